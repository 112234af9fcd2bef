"""What the schedulers of loads behind a relay have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from allmend_apps.flexibility.cost import Array, Cost, Indices, Rates
from allmend_apps.flexibility.guard import RELEASED, Limits, Schedule, last_day
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.solvers import Program, solve_integer

# How far from the optimum a schedule may be, in price spreads times kW.
GAP = 0.05
MAX_NODES = 200


@dataclass(frozen=True)
class RelayTask(ABC):
    """A load whose relay can be blocked, as it stands at the start of the current slot."""

    limits: Limits
    past: Schedule

    @abstractmethod
    def power(self, schedule: Schedule) -> Array:
        """What the load is expected to draw under a schedule."""

    @abstractmethod
    def own_cost(self, schedule: Schedule, rates: Rates) -> float:
        """The part of the objective that is on no bill."""

    @abstractmethod
    def choices(self, cost: Cost | None, rates: Rates, own_weight: float = 1.0) -> "Choices":
        """The binary program, in cost per hour. Without a `cost` it holds the own cost alone, and every choice."""

    def plan(self, cost: Cost, rates: Rates, own_weight: float = 1.0) -> Schedule:
        """The cheapest schedule for the `cost` of this load's power. It has yet to pass the guard."""
        choices = self.choices(cost, rates, own_weight)
        solution = solve_integer(choices.program, GAP * rates.spread * own_weight, MAX_NODES)
        return RELEASED if solution is None else choices.schedule(solution)

    def switchings_left(self) -> Array:
        """How many releases may fall from now up to each slot."""
        past = np.array(last_day(self.past))
        return allowance(self.limits.max_switchings, np.append(False, past[:-1] & ~past[1:]).astype(float))


class Choices(ABC):
    program: Program

    @abstractmethod
    def schedule(self, solution: Array) -> Schedule: ...

    @abstractmethod
    def linear_power(self) -> tuple[Array, Array]:
        """The load's power as a constant plus a matrix times the program's binary variables."""


def allowance(cap: int, past: Array) -> Array:
    """What a cap on any 24 hours leaves for the time from now up to each slot."""
    return np.asarray(np.maximum(cap - (past.sum() - past.cumsum()), 0))


def binding(left: Array) -> Indices:
    """The slots at which an allowance must be checked: the last before it grows, unless it exceeds the time."""
    return np.flatnonzero((np.diff(left, append=np.inf) > 0) & (left <= np.arange(HORIZON)))
