"""A car that must be charged when it leaves, with a cap on switchings (Kreft et al. 2023, 3.3.2)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from allmend_apps.flexibility.battery import haste
from allmend_apps.flexibility.cost import Array, Cost, Rates
from allmend_apps.flexibility.guard import RELEASED, Schedule, last_day
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.relay import Choices, RelayTask, binding
from allmend_apps.flexibility.solvers import Program

_SAME = sparse.identity(HORIZON, format="csr")
# Over the variables "charges" and "is switched on": the slots charged, then each slot's switching.
_ROWS = sparse.bmat([[np.ones((1, HORIZON)), None], [sparse.eye(HORIZON, k=-1) - _SAME, _SAME]], format="csr")


@dataclass(frozen=True)
class CarTask(RelayTask):
    """The car is plugged in, and charges whenever its relay is released until it has `missing_kwh`."""

    power_kw: float
    missing_kwh: float
    leaves_in: int  # slots
    urgent_kwh: float = 0.0  # the part that may not wait, for a trip nobody planned

    def slots_for(self, energy_kwh: float) -> int:
        """The slots it takes to charge, as far as the time to the departure allows."""
        return max(min(math.ceil(energy_kwh / self.power_kw / SLOT_HOURS - 1e-9), self.leaves_in, HORIZON), 0)

    def power(self, schedule: Schedule) -> Array:
        charging = ~np.array(schedule) & (np.arange(HORIZON) < self.leaves_in)
        return np.diff(np.minimum(charging.cumsum() * self.power_kw, self.missing_kwh / SLOT_HOURS), prepend=0)

    def own_cost(self, schedule: Schedule, rates: Rates) -> float:
        return float(haste(rates) @ self.power(schedule) * SLOT_HOURS)

    def choices(self, cost: Cost | None, rates: Rates, own_weight: float = 1.0) -> Choices:
        costs = own_weight * haste(rates) * self.power_kw
        if cost is not None:
            costs = costs + cost.at(np.full(HORIZON, self.power_kw)) - cost.at(np.zeros(HORIZON))
        return _Charging(self, costs)


class _Charging(Choices):
    def __init__(self, task: CarTask, costs: Array) -> None:
        self._task = task
        slots, needed = np.arange(HORIZON), task.slots_for(task.missing_kwh)
        left = task.switchings_left()
        counted = binding(left)
        caps = np.hstack([np.zeros((len(counted), HORIZON)), slots <= counted[:, None]])
        switched = np.zeros(HORIZON)
        switched[0] = 0 if last_day(task.past)[-1] else -1
        self.program = Program(
            cost=np.append(costs, np.zeros(HORIZON)),
            lower=np.append(slots < min(task.slots_for(task.urgent_kwh), needed), np.zeros(HORIZON)),
            upper=np.append(slots < task.leaves_in, np.ones(HORIZON)),
            rows=sparse.vstack([_ROWS, sparse.csr_matrix(caps)]).tocsc(),
            row_lower=np.concatenate([[needed], switched, np.zeros(len(counted))]),
            row_upper=np.concatenate([[needed], np.full(HORIZON, np.inf), left[counted]]),
            binaries=range(HORIZON),
        )

    def schedule(self, solution: Array) -> Schedule:
        charging = solution[:HORIZON] > 0.5
        # Once the car is charged, there is nothing left to block.
        done = int(np.flatnonzero(charging).max(initial=0))
        return tuple((~charging[:done]).tolist()) + RELEASED[done:]

    def linear_power(self) -> tuple[Array, Array]:
        return np.zeros(HORIZON), self._task.power_kw * np.eye(HORIZON)
