"""A community's dated tariffs, with what the chain's messages cannot hold."""

from dataclasses import dataclass, replace

from allmend_apps.calendar import LAST_DAY, Calendar, day_date
from allmend_apps.offline_tariffs.bands import Bands
from allmend_apps.offline_tariffs.duration import DurationOfUse
from allmend_apps.offline_tariffs.keys import Key
from allmend_apps.offline_tariffs.peak import Peak
from allmend_apps.offline_tariffs.rebate import Rebate
from allmend_apps.offline_tariffs.surplus import Surplus
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_node.common.zones import DEFAULT_ZONE, zone_table


@dataclass(frozen=True)
class Charge:
    """An amount that is due once."""

    day: int
    cents: int  # without VAT
    vat: int  # in millionths
    text: str
    meters: tuple[str, ...]  # which split it equally; none stands for all


ClearScheme = Surplus | Rebate | DurationOfUse | Bands | Key | Peak | Charge
SCHEME_KEYS: dict[type, str] = {
    Surplus: "surplus",
    Rebate: "rebate",
    DurationOfUse: "duration_of_use",
    Bands: "bands",
    Key: "key",
    Peak: "peak",
    Charge: "charge",
}


@dataclass(frozen=True)
class Band:
    """What an invoice calls the times of a price, and the named parts of the grid's price then."""

    name: str = ""
    parts: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True)
class TenantLimit:
    """The most that a tenant may pay for local energy and fees: Swiss Energy Ordinance, art. 16b."""

    # Of the standard product's price, in millionths. It does not count where the `cost` of a local kWh is given.
    part: int
    cost: int | None
    with_base_fee: bool
    owners: tuple[str, ...]  # meters


@dataclass(frozen=True)
class Term:
    """What one entry of a tariff file adds to its `Tariff`, on the days that it holds."""

    days: range
    schemes: tuple[ClearScheme, ...] = ()
    # The slots that its price file or forecast covers, if it has one.
    priced: frozenset[int] | None = None
    # Outside all periods, then for each period.
    bands: tuple[Band, ...] = ()
    # The file says that the community is not registered for VAT, which its invoices must state.
    is_exempt: bool = False


@dataclass(frozen=True)
class Plan:
    name: str
    currency: str
    zone: str
    tariffs: tuple[Tariff, ...]
    terms: tuple[Term, ...] = ()
    notes: tuple[str, ...] = ()
    # Where shared energy alone is billed: whether the grid operator's allocation holds, if the files have one.
    follows_operator: bool = True
    limit: TenantLimit | None = None
    # No tariff file was given.
    is_default: bool = False

    @property
    def shared_only(self) -> bool:
        return any(tariff.shared_only for tariff in self.tariffs)

    def term_on(self, day: int) -> Term:
        return next((term for term in self.terms if day in term.days), Term(range(LAST_DAY)))

    def for_shared_energy(self) -> "Plan":
        """Its first local prices, for shared energy alone."""
        first = self.tariffs[0]
        tariff = Tariff(local_buy=first.local_buy, local_sell=first.local_sell, shared_only=True)
        return replace(self, tariffs=(tariff,))

    def require_provable(self) -> None:
        """Refuse a plan that the chain cannot bill."""
        for term in self.terms:
            for scheme in term.schemes:
                if isinstance(scheme, Charge):
                    raise InputError(f"{self.name}: on chain, a [[tariff.charge]] is booked as a correction")
                raise InputError(
                    f"{self.name}: [tariff.{SCHEME_KEYS[type(scheme)]}] needs readings in clear, "
                    "so the chain cannot prove it: bill it with `allmend bill`"
                )

    def unchecked_on_chain(self) -> list[str]:
        """What a chain passes over, though its amounts are the same."""
        return ["[tenant_limit] is checked in bills from files, and not on chain"] if self.limit else []

    def require_prices(self, calendar: Calendar, days: range) -> None:
        """Refuse days for which the plan has no prices."""
        if days.start < self.tariffs[0].first_day:
            raise InputError(
                f"{self.name}: no tariff holds on {day_date(days.start)}; "
                f"the first is from {day_date(self.tariffs[0].first_day)}"
            )
        for term in self.terms:
            if term.priced is not None and (shared := overlap(term.days, days)):
                for slot in calendar.slots(shared.start, shared.stop):
                    if slot not in term.priced:
                        stamp = calendar.local(slot).isoformat()
                        raise InputError(f"{self.name}: its price file or forecast has nothing for {stamp}")


def overlap(one: range, other: range) -> range:
    start = max(one.start, other.start)
    return range(start, max(min(one.stop, other.stop), start), one.step)


def calendar_for(zone: str, days: range) -> Calendar:
    """Reaches a year back, for baselines."""
    return Calendar(zone_table(zone, days.start - 366, years=min(len(days), LAST_DAY) // 366 + 3))


def default_plan(zone: str = DEFAULT_ZONE) -> Plan:
    """The prices of the Lugaggia pilot."""
    tariff = Tariff(grid_buy=210_000, grid_sell=60_000, local_buy=160_000, local_sell=90_000)
    return Plan("default", "CHF", zone, (tariff,), is_default=True)
