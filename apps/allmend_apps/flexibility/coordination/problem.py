"""The problem that the explicit and the hierarchical method solve (Medici et al. 2021, eq. 1 and 38)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from allmend_apps.flexibility.cost import FREE, NO_LIMIT, Array, Cost, PowerLimit, Rates
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.household import Household, Plan

# A member with no share at all would ignore the limits too.
LEAST_SHARE = 0.02
# Smaller excesses are the iteration's own inaccuracy.
LIMIT_TOLERANCE_KW = 0.25


@dataclass(frozen=True)
class CouplingPoint:
    """A node of the grid's tree, with households and further nodes below it."""

    name: str
    households: tuple[int, ...] = ()
    below: tuple["CouplingPoint", ...] = ()
    limit: PowerLimit = NO_LIMIT
    billed: bool = True  # the grid's prices apply to the power through it
    square: float = 0.0  # by how much a kWh costs more for each kW through it, which flattens the power (eq. 37)
    # How much of each household's power counts, if not all. A voltage is such a weighted sum (eq. 39).
    weights: Mapping[int, float] | None = None

    def weight(self, member: int) -> float:
        return self.weights[member] if self.weights else 1.0

    def points(self) -> Iterator["CouplingPoint"]:
        yield self
        for point in self.below:
            yield from point.points()

    def members(self) -> list[int]:
        return [member for point in self.points() for member in point.households]

    def power(self, plans: Sequence[Plan]) -> Array:
        return sum((self.weight(member) * plans[member].meter_kw for member in self.members()), np.zeros(HORIZON))

    def cost(self, rates: Rates) -> Cost:
        cost = self.limit.cost(rates) + rates.cost if self.billed else self.limit.cost(rates)
        return cost + replace(FREE, square=self.square) if self.square else cost

    def unmet_limit(self, power: Array) -> dict[str, float]:
        """Its name and the worst excess in kW, if `power` passes the limit."""
        excess = float(self.limit.excess(power).max())
        return {self.name: excess} if excess > LIMIT_TOLERANCE_KW else {}


@dataclass(frozen=True)
class Problem:
    """Member i minimises its bill at the grid's prices, less the share a_i of the community's surplus (eq. 4).

    Divided by a_i, all these objectives are one and the same, but for terms that the member cannot change. So the
    game's equilibrium is the minimum of `objective`. With all shares at 1, that is the bill at the coupling point.
    """

    households: tuple[Household, ...]
    rates: Rates
    top: CouplingPoint
    shares: tuple[float, ...] | None = None
    voltages: tuple[CouplingPoint, ...] = ()  # weighted points beside the tree

    def points(self) -> list[CouplingPoint]:
        return [*self.top.points(), *self.voltages]

    @cached_property
    def glut(self) -> bool:
        """Whether there is a slot with too much export or a negative price. See `BatteryProgram`."""
        idle = [house.idle() for house in self.households]
        paid = any(point.cost(self.rates).pays_at(point.power(idle)) for point in self.points())
        return paid or bool(self.rates.cost.slope.min() < 0)

    def own_weight(self, member: int) -> float:
        return 1 / self.shares[member] if self.shares else 1.0

    def meter_cost(self, member: int) -> Cost:
        return self.rates.cost.times(self.own_weight(member) - 1)

    def objective(self, plans: Sequence[Plan]) -> float:
        shared = sum(point.cost(self.rates).total(point.power(plans)) for point in self.points())
        return shared + sum(
            self.meter_cost(member).total(plan.meter_kw) + self.own_weight(member) * house.own_cost(plan, self.rates)
            for member, (house, plan) in enumerate(zip(self.households, plans, strict=True))
        )

    def unmet_limits(self, plans: Sequence[Plan]) -> dict[str, float]:
        unmet = (point.unmet_limit(point.power(plans)) for point in self.points())
        return {name: excess for each in unmet for name, excess in each.items()}

    def lifted(self, plans: Sequence[Plan]) -> "Problem":
        """Batteries that may not trade now may, where and as far as `plans` pass a limit (eq. 33 and 34)."""
        lifts = np.zeros((len(self.households), 2, HORIZON))
        for point in self.points():
            power = point.power(plans)
            over = np.array([-power - point.limit.export_kw, power - point.limit.import_kw])
            over = np.where(over > LIMIT_TOLERANCE_KW, over, 0)
            for member in point.members():
                lifts[member] = np.maximum(lifts[member], over / point.weight(member))
        households = tuple(
            replace(house, battery=replace(house.battery, lifted_kw=(draw, feed))) if house.battery else house
            for house, (draw, feed) in zip(self.households, lifts, strict=True)
        )
        return replace(self, households=households)


@dataclass(frozen=True)
class Outcome:
    plans: tuple[Plan, ...]
    unmet_limits: dict[str, float]  # empty unless the plans are only a best effort
    prices: dict[str, Array]  # the multiplier at each coupling point
    rounds: int
    converged: bool


def surplus_shares(meter_kw: Array) -> tuple[float, ...]:
    """Each member's part in making the surplus, from past readings with a row a member (eq. 6 and 7)."""
    # The surplus is the price spread times the energy shared. The spread is taken as even, and so cancels.
    imported, exported = np.maximum(meter_kw, 0), np.maximum(-meter_kw, 0)
    all_in, all_out = imported.sum(axis=0), exported.sum(axis=0)
    made = (np.minimum(all_in, all_out) - np.minimum(all_in - imported, all_out - exported)).sum(axis=1)
    shares = made / made.sum() if made.sum() > 0 else np.full(len(made), 1 / len(made))
    return tuple(np.maximum(shares, LEAST_SHARE).tolist())
