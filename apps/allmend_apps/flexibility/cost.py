"""What power costs in each slot: a convex function, piecewise linear but for an optional square."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

# Per kWh beyond a limit, in spreads between the buying and the selling price. It outweighs any trade, and being
# finite it turns a limit that cannot be kept into a best effort (Medici et al. 2021, 9.5).
EXCESS_PENALTY = 4.0


@dataclass(frozen=True)
class Cost:
    """The price starts at `slope` and rises by `jumps[k]` as power passes `knots[k]`. Columns are slots.

    It also rises by `square` with each kW, which costs the squared power. A linear program cannot take that.
    """

    slope: Array
    knots: Array
    jumps: Array
    square: float = 0.0

    def at(self, power: Array, slots: Indices | slice = slice(None)) -> Array:
        """The cost per hour of each slot's power, but for a constant."""
        bends = self.jumps[:, slots] * np.maximum(power - self.knots[:, slots], 0)
        return np.asarray((self.slope[slots] + self.square / 2 * power) * power + bends.sum(axis=0))

    def total(self, power: Array) -> float:
        return float((self.at(power) - self.at(np.zeros(HORIZON))).sum() * SLOT_HOURS)

    def price(self, power: Array) -> Array:
        """The price of a little more power."""
        return np.asarray(self.slope + self.square * power + (self.jumps * (power >= self.knots)).sum(axis=0))

    def pays_at(self, power: Array) -> bool:
        """Whether, in some slot, taking more than `power` lowers the cost."""
        return bool(self.price(power).min() < 0)

    def beside(self, other_power: Array) -> "Cost":
        """The cost as a device sees it that shares the meter with `other_power`."""
        return replace(self, slope=self.slope + self.square * other_power, knots=self.knots - other_power)

    def times(self, factor: float) -> "Cost":
        return Cost(self.slope * factor, self.knots, self.jumps * factor, self.square * factor)

    def plus_price(self, price: Array) -> "Cost":
        return replace(self, slope=self.slope + price)

    def __add__(self, other: "Cost") -> "Cost":
        knots, jumps = np.vstack([self.knots, other.knots]), np.vstack([self.jumps, other.jumps])
        rising = knots.argsort(axis=0)
        knots, jumps = np.take_along_axis(knots, rising, 0), np.take_along_axis(jumps, rising, 0)
        return Cost(self.slope + other.slope, knots, jumps, self.square + other.square)

    def weighted(self, weight: float) -> "Cost":
        """As a cost of a power of which only `weight`, above zero, counts."""
        return Cost(self.slope * weight, self.knots / weight, self.jumps * weight, self.square * weight**2)

    def prox(self, power: Array, step: float) -> Array:
        """The x that minimises cost(x) + (x - power)^2 / (2 step)."""
        power, step = power / (1 + step * self.square), step / (1 + step * self.square)
        nearest = power - step * self.slope
        for knot, jump in zip(self.knots, self.jumps, strict=True):
            nearest = nearest - np.clip(nearest - knot, 0, step * jump)
        return nearest


FREE = Cost(np.zeros(HORIZON), np.zeros((0, HORIZON)), np.zeros((0, HORIZON)))


@dataclass(frozen=True)
class Rates:
    """The prices for buying and selling in each slot of the horizon."""

    buy: Array
    sell: Array

    @property
    def cost(self) -> Cost:
        # Selling above the buying price would not be convex. Such a slot is planned as if both were the lower.
        sell = np.minimum(self.sell, self.buy)
        return Cost(sell, np.zeros((1, HORIZON)), (self.buy - sell)[None])

    @property
    def spread(self) -> float:
        """The size of the prices at stake. Tie-breaks, penalties and steps follow it, so any currency will do."""
        return float(max(self.buy.max() - self.sell.min(), np.abs(self.buy).max() / 10)) or 1.0

    @property
    def stored_value(self) -> float:
        """What a kWh is worth that is left in a battery: more than selling it, much less than buying it."""
        return float(0.75 * self.sell.mean() + 0.25 * self.buy.min())


@dataclass(frozen=True)
class PowerLimit:
    """The most that may flow through a coupling point."""

    import_kw: float = np.inf
    export_kw: float = np.inf

    def cost(self, rates: Rates) -> Cost:
        penalty = np.full(HORIZON, EXCESS_PENALTY * rates.spread)
        cost = FREE
        if np.isfinite(self.export_kw):
            cost += Cost(-penalty, np.full((1, HORIZON), -self.export_kw), penalty[None])
        if np.isfinite(self.import_kw):
            cost += Cost(np.zeros(HORIZON), np.full((1, HORIZON), self.import_kw), penalty[None])
        return cost

    def excess(self, power: Array) -> Array:
        return np.maximum(power - self.import_kw, 0) + np.maximum(-power - self.export_kw, 0)


NO_LIMIT = PowerLimit()
