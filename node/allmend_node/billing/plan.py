"""A community's dated tariffs, with what the chain's messages cannot hold."""

from dataclasses import dataclass

from allmend_apps.calendar import LAST_DAY, Calendar, day_date
from allmend_apps.offline_tariffs.duration import DurationOfUse
from allmend_apps.offline_tariffs.rebate import Rebate
from allmend_apps.offline_tariffs.surplus import Surplus
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_node.common.zones import DEFAULT_ZONE, zone_table

ClearScheme = Surplus | Rebate | DurationOfUse
SCHEME_KEYS: dict[type, str] = {Surplus: "surplus", Rebate: "rebate", DurationOfUse: "duration_of_use"}


@dataclass(frozen=True)
class Term:
    """What one entry of a tariff file adds to its `Tariff`, on the days that it holds."""

    days: range
    schemes: tuple[ClearScheme, ...] = ()
    # The slots that its price file or forecast covers, if it has one.
    priced: frozenset[int] | None = None


@dataclass(frozen=True)
class Plan:
    name: str
    currency: str
    zone: str
    tariffs: tuple[Tariff, ...]
    terms: tuple[Term, ...] = ()
    notes: tuple[str, ...] = ()

    def require_provable(self) -> None:
        """Refuse a plan that the chain cannot bill."""
        for term in self.terms:
            for scheme in term.schemes:
                raise InputError(
                    f"{self.name}: [tariff.{SCHEME_KEYS[type(scheme)]}] needs readings in clear, "
                    "so the chain cannot prove it: bill it with `allmend bill`"
                )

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
    return Plan("default", "CHF", zone, (tariff,))
