"""What the admin dates ahead: tariffs, pre-paid factors and the table of clock changes."""

import time
from collections.abc import Sequence

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, SLOT_SECONDS, Calendar
from allmend_apps.calendar_pb2 import Offset, Zone
from allmend_apps.prepaid.messages_pb2 import Factors, MsgSetFactors
from allmend_apps.registry.messages_pb2 import MsgSetZone
from allmend_apps.tariffs.messages_pb2 import MsgPublishTariff
from allmend_apps.tariffs.schedule import tariff_on
from allmend_apps.tariffs.state_pb2 import TariffList
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_node.admin.office import Office
from allmend_node.admin.rounds import require_patient
from allmend_node.billing.plan import Plan
from allmend_node.common.times import format_day
from allmend_node.common.zones import zone_table

# The chain allows a change from two days ahead. The hour is for the transaction to get there.
_ZONE_NOTICE_SECONDS = 2 * DAY_SECONDS + 3600
# It also wants any two changes more than two days apart.
_ZONE_GAP_SECONDS = 2 * DAY_SECONDS + SLOT_SECONDS


def tariffs_from(office: Office, day: int) -> list[Tariff]:
    """The chain's tariff on that day, and all later ones."""
    office.require_app("tariffs")
    found: list[Tariff] = []
    while day <= LAST_DAY:
        page = office.gateway.query("/tariffs", TariffList, start=day).tariffs
        fresh = [tariff for tariff in page if not found or tariff.first_day > found[-1].first_day]
        if not fresh:
            break
        found += fresh
        day = found[-1].first_day + 1
    return found


def check_plan(plan: Plan, currency: str, calendar: Calendar, first_day: int) -> None:
    """Refuse a plan that this community cannot use from that day on."""
    if (plan.currency, plan.zone) != (currency, calendar.zone.name):
        raise InputError(
            f"{plan.name} is in {plan.currency} and {plan.zone}, and the community in {currency} and "
            f"{calendar.zone.name}: set `currency` and `timezone` in the tariff file"
        )
    plan.require_provable()
    # A price file ends somewhere, but it must have no hole before that.
    last_priced = max((calendar.day_of(max(term.priced)) for term in plan.terms if term.priced), default=0)
    plan.require_prices(calendar, range(first_day, max(last_priced, first_day + 1)))


def publish_tariffs(office: Office, plan: Plan, first_day: int | None = None) -> list[int]:
    """Make the chain follow the plan from `first_day`, or from tomorrow. Returns the days that changed."""
    today = office.today()
    current = tariffs_from(office, today)
    if first_day is None:
        in_force = plan.tariffs[0].first_day <= today
        if in_force and _starting(plan.tariffs, today) != _starting(current, today):
            raise InputError(
                f"{plan.name} differs from the tariff that holds today, and none is ever backdated: "
                "give its entry a later `from`, or give --from"
            )
        first_day = max(today + 1, plan.tariffs[0].first_day)
    require_ahead(office, first_day)
    check_plan(plan, office.charter.currency, office.calendar, first_day)
    if plan.shared_only:
        require_patient(office)
    changed = []
    # A published tariff cannot be deleted, so one that the plan no longer has is overwritten.
    for day in sorted({first_day, *(t.first_day for t in (*plan.tariffs, *current) if t.first_day > first_day)}):
        if (wanted := _starting(plan.tariffs, day)) != _starting(current, day):
            office.send(MsgPublishTariff(tariff=wanted))
            current = sorted([wanted, *(t for t in current if t.first_day != day)], key=lambda t: t.first_day)
            changed.append(day)
    return changed


def set_factors(office: Office, factors: Factors) -> None:
    office.require_app("prepaid")
    require_ahead(office, factors.first_day)
    office.send(MsgSetFactors(factors=factors))


def require_ahead(office: Office, day: int) -> None:
    if day <= office.today():
        raise InputError(f"nothing is backdated: the earliest day is {format_day(office.today() + 1)}")


def renewed_zone(zone: Zone, now: int) -> Zone:
    """The chain's table as far as it is settled, and this host's time zone data from there on."""
    cut = (now + _ZONE_NOTICE_SECONDS) // SLOT_SECONDS * SLOT_SECONDS
    fresh = zone_table(zone.name, now // DAY_SECONDS)
    offsets = [offset for offset in zone.offsets if offset.since < cut] or [zone.offsets[0]]
    start = max(cut, offsets[-1].since + _ZONE_GAP_SECONDS)
    later = [offset for offset in fresh.offsets if offset.since > start]
    if not later or later[0].since >= start + _ZONE_GAP_SECONDS:
        later.insert(0, Offset(since=start, seconds=Calendar(fresh).offset(start)))
    for offset in later:
        if offset.seconds != offsets[-1].seconds:
            offsets.append(offset)
    return Zone(name=zone.name, offsets=offsets)


def first_difference(zone: Zone, other: Zone) -> int | None:
    calendars = Calendar(zone), Calendar(other)
    changes = sorted(offset.since for offset in (*zone.offsets, *other.offsets))
    return next((at for at in changes if calendars[0].offset(at) != calendars[1].offset(at)), None)


def update_zone(office: Office) -> int | None:
    """Returns the first instant whose local time has changed, if any has."""
    zone = office.community().zone
    renewed = renewed_zone(zone, int(time.time()))
    if (differs_from := first_difference(zone, renewed)) is not None:
        office.send(MsgSetZone(zone=renewed))
    return differs_from


def _starting(tariffs: Sequence[Tariff], day: int) -> Tariff:
    """The tariff that holds on a day, as if it started then."""
    tariff = Tariff.FromString(tariff_on(tariffs, day).SerializeToString())
    tariff.first_day = day
    return tariff
