"""Applies the schemes that need clear readings to a community's accounts."""

from bisect import bisect_left
from calendar import monthrange
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from allmend_apps.calendar import SLOT_SECONDS, Calendar, day_date
from allmend_apps.offline_tariffs.apportion import apportion
from allmend_apps.offline_tariffs.bands import Bands
from allmend_apps.offline_tariffs.duration import WATT_SECONDS_PER_WH, DurationOfUse, excess_wh
from allmend_apps.offline_tariffs.events import Segment
from allmend_apps.offline_tariffs.peak import Peak, peak_charges
from allmend_apps.offline_tariffs.rebate import Rebate, saved_wh
from allmend_apps.offline_tariffs.surplus import Surplus, bonuses
from allmend_apps.tariffs.pricing import BILLIONTHS_PER_CENT, Totals, with_vat
from allmend_apps.tariffs.schedule import tariff_on
from allmend_apps.tariffs.tariff_pb2 import Prices
from allmend_chain.errors import InputError
from allmend_node.billing.bands_file import band_charge
from allmend_node.billing.plan import SCHEME_KEYS, Charge, Plan, overlap
from allmend_node.common.sentences import counted
from allmend_node.readings.curves import Curve, known_or_zero
from allmend_node.readings.notes import quoted


@dataclass(frozen=True)
class Account:
    meter: str
    days: range
    history: Curve  # may reach beyond the days
    events: Sequence[Segment]  # in order

    def billed(self, calendar: Calendar) -> Curve:
        return self.history.over(calendar.slots(self.days.start, self.days.stop))


@dataclass(frozen=True)
class Extra:
    """In billionths of the currency."""

    scheme: str
    amount: int
    vat: int
    vat_rate: int = 0
    text: str = ""

    @classmethod
    def of(cls, scheme: type, net: int, rate: int, text: str = "") -> "Extra":
        gross = with_vat(net, rate)
        return cls(SCHEME_KEYS[scheme], gross, gross - net, rate, text)


def scheme_extras(
    plan: Plan,
    calendar: Calendar,
    days: range,
    accounts: Sequence[Account],
    totals: Sequence[Totals | None],
    prices: Sequence[Prices],
) -> tuple[list[list[Extra]], list[str]]:
    """What each account is charged or credited, and notes. `totals` and `prices` are those of the days' slots."""
    extras: list[list[Extra]] = [[] for _ in accounts]
    notes: list[str] = []
    rebates = [scheme for term in plan.terms for scheme in term.schemes if isinstance(scheme, Rebate)]
    event_days = {calendar.day_of(slot) for scheme in rebates for event in scheme.events for slot in event.slots}
    for term in plan.terms:
        own_days = overlap(term.days, days)
        for scheme in term.schemes if own_days else ():
            if isinstance(scheme, Surplus):
                slots = calendar.slots(own_days.start, own_days.stop)
                first = (slots.start - calendar.first_slot(days.start)) // SLOT_SECONDS
                part = slice(first, first + len(slots))
                amounts = _surplus(scheme, calendar, slots, accounts, totals[part], prices[part])
            elif isinstance(scheme, Rebate):
                amounts = [_rebate(scheme, calendar, event_days, account, notes) for account in accounts]
            elif isinstance(scheme, DurationOfUse):
                amounts = [_duration(scheme, calendar, own_days, account) for account in accounts]
                if coarse := sum(not account.events for account in accounts):
                    notes.append(
                        counted(
                            "{count} meter has no --events: its quarter-hours hide short peaks",
                            "{count} meters have no --events: their quarter-hours hide short peaks",
                            coarse,
                        )
                    )
            elif isinstance(scheme, Bands):
                amounts = [_bands(scheme, calendar, own_days, account) for account in accounts]
            elif isinstance(scheme, Peak):
                amounts = _peak(scheme, calendar, own_days, accounts)
            else:
                if isinstance(scheme, Charge) and scheme.day in own_days:
                    for place, cents in _split_charge(plan, scheme, accounts):
                        extras[place].append(Extra.of(Charge, cents * BILLIONTHS_PER_CENT, scheme.vat, scheme.text))
                continue
            rate = tariff_on(plan.tariffs, own_days.start).vat
            for own, net in zip(extras, amounts, strict=True):
                own.append(Extra.of(type(scheme), net, rate))
    return extras, notes


def months_of(days: range) -> Iterator[tuple[range, Fraction]]:
    """The days in each month, and the part of it that they are."""
    for (year, month), group in groupby(days, lambda day: day_date(day).timetuple()[:2]):
        own = list(group)
        yield range(own[0], own[-1] + 1), Fraction(len(own), monthrange(year, month)[1])


def _split_charge(plan: Plan, charge: Charge, accounts: Sequence[Account]) -> Iterator[tuple[int, int]]:
    """The place of each account that has a part in it, and its cents."""
    places = {account.meter: place for place, account in enumerate(accounts) if charge.day in account.days}
    for meter in charge.meters or ([] if places else ["any"]):
        if meter not in places:
            raise InputError(
                f"{plan.name}: the charge {quoted(charge.text)} is for {quoted(meter)}, "
                f"but no such meter is billed on {day_date(charge.day)}"
            )
    chosen = [places[meter] for meter in charge.meters or sorted(places)]
    return zip(chosen, apportion(charge.cents, [1] * len(chosen)), strict=True)


def _peak(scheme: Peak, calendar: Calendar, days: range, accounts: Sequence[Account]) -> list[int]:
    amounts = [0] * len(accounts)
    for month, part in months_of(days):
        slots = calendar.slots(month.start, month.stop)
        curves = (account.billed(calendar).over(slots) for account in accounts)
        members = [(known_or_zero(curve.imports), known_or_zero(curve.exports)) for curve in curves]
        amounts = [sum(both) for both in zip(amounts, peak_charges(scheme, members, part), strict=True)]
    return amounts


def _surplus(
    scheme: Surplus,
    calendar: Calendar,
    slots: range,
    accounts: Sequence[Account],
    totals: Sequence[Totals | None],
    prices: Sequence[Prices],
) -> list[int]:
    curves = (account.billed(calendar).over(slots) for account in accounts)
    members = [(known_or_zero(curve.imports), known_or_zero(curve.exports)) for curve in curves]
    spreads = [each.grid_buy - each.grid_sell for each in prices]
    return [-bonus for bonus in bonuses(scheme, members, [each or Totals(0, 0) for each in totals], spreads)]


def _rebate(scheme: Rebate, calendar: Calendar, event_days: set[int], account: Account, notes: list[str]) -> int:
    saved = Fraction(0)
    for event in scheme.events:
        if calendar.day_of(event.slots.start) in account.days:
            energy = saved_wh(scheme, event, event_days, calendar, lambda slot: account.history.at(slot).import_wh)
            if energy is None:
                notes.append(
                    counted(
                        "{meter} gets no rebate for {time}: that needs the event's readings and {count} "
                        "complete day before it",
                        "{meter} gets no rebate for {time}: that needs the event's readings and {count} "
                        "complete days before it",
                        scheme.of_days,
                        meter=account.meter,
                        time=f"{calendar.local(event.slots.start):%Y-%m-%d %H:%M}",
                    )
                )
            saved += energy or 0
    return -round(saved * scheme.price)


def _bands(scheme: Bands, calendar: Calendar, days: range, account: Account) -> int:
    own = overlap(days, account.days)
    return band_charge(scheme, account.meter, account.history.over(calendar.slots(own.start, own.stop)), calendar)


def _duration(scheme: DurationOfUse, calendar: Calendar, days: range, account: Account) -> int:
    daily = (list(_segments(account, calendar.slots(day, day + 1))) for day in overlap(days, account.days))
    return round(sum(excess_wh(scheme, segments) for segments in daily) * scheme.price)


def _segments(account: Account, slots: range) -> Iterator[Segment]:
    """The recorded segments of each slot that they cover in full, and the slot's reading otherwise."""
    events = account.events
    for slot, wh in zip(slots, known_or_zero(account.history.over(slots).imports), strict=True):
        end = slot + SLOT_SECONDS
        if events:
            first, last = (bisect_left(events, edge, key=lambda event: event.start) for edge in (slot, end))
            if sum(event.seconds for event in events[first:last]) == SLOT_SECONDS:
                yield from events[first:last]
                continue
        yield Segment(slot, end, wh * WATT_SECONDS_PER_WH)
