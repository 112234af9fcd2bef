"""A battery's physics and its schedule (Medici et al. 2021, 3.1.1)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from allmend_apps.flexibility.cost import Array, Cost, Rates
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.solvers import Program, Quadratic, solve_linear

# Of plans that cost the same, the one that acts soonest depends least on the forecast. In price spreads per kWh.
_HASTE = np.linspace(0, 0.005, HORIZON)


@dataclass(frozen=True)
class Battery:
    capacity_kwh: float  # usable
    power_kw: float
    efficiency: float = 0.95  # each way
    self_discharge: float = 0.001  # the part of the charge that a day takes

    @cached_property
    def retention(self) -> float:
        """The part of the charge that outlasts a slot."""
        return float((1 - self.self_discharge) ** (1 / HORIZON))

    @cached_property
    def gains(self) -> tuple[float, float]:
        """The kWh stored by charging at 1 kW for a slot, and those taken by discharging (eq. 23)."""
        hours = SLOT_HOURS * ((self.retention - 1) / math.log(self.retention) if self.retention < 1 else 1)
        return hours * self.efficiency, hours / self.efficiency

    def step(self, stored_kwh: float, wanted_kw: float) -> tuple[float, float]:
        """The power that the battery really takes in a slot, and what it then holds."""
        stored, taken = self.gains
        kept = stored_kwh * self.retention
        power = max(min(wanted_kw, self.power_kw, (self.capacity_kwh - kept) / stored), -self.power_kw, -kept / taken)
        return power, min(max(kept + power * (stored if power > 0 else taken), 0), self.capacity_kwh)

    def follow(self, stored_kwh: float, wanted_kw: Array) -> tuple[Array, float]:
        """The nearest to `wanted_kw` that the battery can do, slot by slot, and what it holds at the end."""
        powers = []
        for wanted in wanted_kw.tolist():
            power, stored_kwh = self.step(stored_kwh, wanted)
            powers.append(power)
        return np.array(powers), stored_kwh


@dataclass(frozen=True)
class BatteryTask:
    battery: Battery
    stored_kwh: float
    # If not, it only stores its house's surplus and covers its house's demand (eq. 20 to 22).
    trades: bool = True
    # The kW that it may draw and feed in all the same, to keep a limit of the grid (eq. 33 and 34).
    lifted_kw: tuple[Array, Array] | None = None

    def reach(self, house_kw: Array) -> tuple[Array, Array]:
        """The most it may charge and discharge in each slot, beside the rest of the house."""
        full = np.full(len(house_kw), float(self.battery.power_kw))
        if self.trades:
            return full, full
        draw, feed = self.lifted_kw or (0.0, 0.0)
        return np.minimum(np.maximum(-house_kw, 0) + draw, full), np.minimum(np.maximum(house_kw, 0) + feed, full)

    def own_cost(self, power: Array, rates: Rates) -> float:
        """The part of the objective that is on no bill: the tie-break, less the worth of the charge left."""
        _, left = self.battery.follow(self.stored_kwh, power)
        return float(haste(rates) @ np.abs(power) * SLOT_HOURS - rates.stored_value * left)


def haste(rates: Rates) -> Array:
    return _HASTE * rates.spread


class BatteryProgram:
    """The battery's problem as a linear program with one row a slot.

    Charging and discharging are cut into bands at the cost's knots, each a variable with one price. As the prices
    rise, the bands fill in order, which spares the paper's epigraph variables and their rows. The last variables
    are the stored energy. The objective is the cost per hour.

    In a glut, where taking power pays, such a program would get rid of energy by charging and discharging at once.
    So the capacity then bounds a second account too, in which nothing is lost by doing both. That spares the binary
    variables, and errs on the safe side by the losses of the discharge ahead.
    """

    def __init__(
        self, task: BatteryTask, house_kw: Array, cost: Cost, rates: Rates, own_weight: float = 1.0, glut: bool = False
    ) -> None:
        """`cost` is that of the battery's power alone. `own_weight` scales `BatteryTask.own_cost`."""
        self._task = task
        battery, zero = task.battery, np.zeros(HORIZON)
        self._reach = most_in, most_out = task.reach(house_kw)
        edges_in = np.vstack([zero, np.clip(cost.knots, 0, most_in), most_in])
        edges_out = np.vstack([zero, np.clip(-cost.knots[::-1], 0, most_out), most_out])
        prices = np.cumsum(np.vstack([cost.slope, cost.jumps]), axis=0)
        self._signs = np.repeat([1.0, -1.0], len(prices))[:, None]
        self._band_starts = np.vstack([edges_in[:-1], edges_out[:-1]])
        widths = np.vstack([np.diff(edges_in, axis=0), np.diff(edges_out, axis=0)])
        band_costs = np.vstack([prices, -prices[::-1]]) + own_weight * haste(rates)
        accounts = 2 if glut or cost.pays_at(zero) else 1
        stored_costs, start = np.zeros(accounts * HORIZON), np.zeros(accounts * HORIZON)
        stored_costs[-1] = -own_weight * rates.stored_value / SLOT_HOURS
        start[::HORIZON] = task.stored_kwh * battery.retention
        upper = np.append(widths, np.full(len(start), battery.capacity_kwh))
        rows = _dynamics(battery, len(prices), accounts)
        self.program = Program(np.append(band_costs, stored_costs), np.zeros(len(upper)), upper, rows, start, start)

    def power(self, solution: Array) -> Array:
        return np.asarray((self._signs * solution[: self._band_starts.size].reshape(-1, HORIZON)).sum(axis=0))

    def feasible(self, power: Array) -> Array:
        """A plan replayed through the physics, which removes the solver's inaccuracy."""
        most_in, most_out = self._reach
        return self._task.battery.follow(self._task.stored_kwh, np.clip(power, -most_out, most_in))[0]

    def cheapest(self) -> Array:
        return self.feasible(self.power(solve_linear(self.program).values))

    def priced(self, price: Array, scale: float) -> Program:
        """The program with a further price on its power, and all costs times `scale`."""
        extra = np.append(self._signs * price, np.zeros(len(self.program.row_lower)))
        return replace(self.program, cost=scale * (self.program.cost + extra))

    def nearness(self, target_kw: Array) -> Array:
        """The linear terms of (power - target)^2 / 2. A band is in use only once those before it are full."""
        return np.append(self._band_starts - self._signs * target_kw, np.zeros(len(self.program.row_lower)))

    def quadratic(self, accuracy: float, program: Program | None = None) -> Quadratic:
        """The solver that adds the squares belonging to `nearness`."""
        curvature = np.append(np.ones(self._band_starts.size), np.zeros(len(self.program.row_lower)))
        return Quadratic(program or self.program, curvature, accuracy)

    def flattest_of_cheapest(self, other_kw: Array, tolerance: float) -> Array:
        """Of the cheapest plans, the one with the least squared power at the meter (eq. 51 to 53).

        The cheapest plans are those that leave every variable with a reduced cost at its bound. Reduced costs
        within `tolerance` count as none, or self-discharge alone would leave nothing to choose from.
        """
        solution, reduced, _ = solve_linear(self.program)
        pinned = np.abs(reduced) > tolerance
        lower, upper = (np.where(pinned, solution, bound) for bound in (self.program.lower, self.program.upper))
        solver = self.quadratic(1e-3, replace(self.program, lower=lower, upper=upper))
        return self.feasible(self.power(solver.solve(self.nearness(-other_kw))))


@lru_cache(maxsize=256)
def _dynamics(battery: Battery, bands: int, accounts: int) -> sparse.csc_matrix:
    stored, taken = battery.gains
    same = sparse.identity(HORIZON)
    carry = same - battery.retention * sparse.eye(HORIZON, k=-1)
    flows = [sparse.hstack([-stored * same] * bands + [out * same] * bands) for out in (stored, taken)[-accounts:]]
    return sparse.csc_matrix(sparse.hstack([sparse.vstack(flows), sparse.block_diag([carry] * accounts)]))
