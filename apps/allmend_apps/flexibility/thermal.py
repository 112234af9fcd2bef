"""Boilers and heat pumps: loads that can be blocked but never forced on.

Heat that is not made during a block is made right after it, at full power. So each possible block has a known
effect, rebound included, and the scheduler picks the best set of blocks that do not overlap. The limits are those
of Kreft et al. 2023, 3.3.4; the boiler's window is that of Medici et al. 2021, 3.1.2.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from allmend_apps.flexibility.cost import Array, Cost, Indices, Rates
from allmend_apps.flexibility.guard import Schedule, blocks, last_day
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.relay import Choices, RelayTask, allowance, binding
from allmend_apps.flexibility.solvers import Program

# A block must gain as much as moving this many kWh from the buying to the selling price. It spares the relay.
SWITCHING_KWH = 0.01
# The same for each slot of it, so that of two blocks that save as much, the shorter is taken.
WAITING_KWH = 0.0002


def thermostat(power_kw: float, backlog_kwh: float, need_kw: float, blocked: bool) -> tuple[float, float]:
    """What the load draws in a slot, and the energy it still owes afterwards."""
    wanted = need_kw + backlog_kwh / SLOT_HOURS
    drawn = 0.0 if blocked else min(wanted, power_kw)
    return drawn, (wanted - drawn) * SLOT_HOURS


@dataclass(frozen=True)
class ThermalTask(RelayTask):
    power_kw: float
    need_kw: Array  # what it would draw if it were never blocked; at most `power_kw`
    window: int = HORIZON  # the slots within which a block and its rebound must be over
    backlog_kwh: float = 0.0

    def power(self, schedule: Schedule) -> Array:
        backlog, powers = self.backlog_kwh, []
        for need, blocked in zip(self.need_kw.tolist(), schedule, strict=True):
            drawn, backlog = thermostat(self.power_kw, backlog, need, blocked)
            powers.append(drawn)
        return np.array(powers)

    def own_cost(self, schedule: Schedule, rates: Rates) -> float:
        begun = sum(start > 0 or not last_day(self.past)[-1] for start, _ in blocks(schedule))
        return (begun * SWITCHING_KWH + sum(schedule) * WAITING_KWH) * rates.spread

    def choices(self, cost: Cost | None, rates: Rates, own_weight: float = 1.0) -> Choices:
        return _Blocks(self, cost, own_weight * rates.spread / SLOT_HOURS)


class _Blocks(Choices):
    """A path through the day. Its first arc ends what is going on now; the others are new blocks, or idle slots."""

    def __init__(self, task: ThermalTask, cost: Cost | None, own_price: float) -> None:
        self._task = task
        limits, past = task.limits, last_day(task.past)
        self._need_before = np.append(0, task.need_kw.cumsum())
        self._spare_before = np.append(0, np.maximum(task.power_kw - task.need_kw, 0).cumsum())
        held = next((age for age, blocked in enumerate(reversed(past)) if blocked != past[-1]), HORIZON)
        longest = min(limits.max_block, limits.max_blocked, task.window)

        soonest = max(limits.min_block - held, 0) if past[-1] else 0
        rests = np.arange(soonest, max(longest - held, soonest) + 1 if past[-1] else 1)
        starts, lengths = (grid.ravel() for grid in np.mgrid[:HORIZON, limits.min_block : longest + 1])
        inside = starts + lengths < HORIZON
        starts, ends = np.append(0 * rests, starts[inside]), np.append(rests, (starts + lengths)[inside])
        first = np.arange(len(starts)) < len(rests)

        owed = self._need_before[ends] - self._need_before[starts] + first * task.backlog_kwh / SLOT_HOURS
        recovered = np.maximum(np.searchsorted(self._spare_before, self._spare_before[ends] + owed - 1e-9), ends)
        keep = (recovered - starts + first * held <= task.window) & (recovered <= HORIZON)
        keep[0] = True  # releasing as soon as the limits allow is always a choice
        costs = (~first * SWITCHING_KWH + (ends - starts) * WAITING_KWH) * own_price
        if cost is not None:
            costs = costs + self._extra_cost(cost, starts, ends, owed, np.minimum(recovered, HORIZON))
            keep &= first | (costs < 0)
        free_from = np.maximum(recovered, ends + limits.min_release - first * (0 if past[-1] else held))
        self._starts, self._ends, self._first, self._owed = starts[keep], ends[keep], first[keep], owed[keep]
        self.program = self._program(costs[keep], np.minimum(free_from[keep], HORIZON), past)

    def _extra_cost(self, cost: Cost, starts: Indices, ends: Indices, owed: Array, recovered: Indices) -> Array:
        """What each block and its rebound cost more than meeting the need at once."""
        task = self._task
        usual = cost.at(task.need_kw)
        off, full = (np.append(0, (cost.at(np.full(HORIZON, kw)) - usual).cumsum()) for kw in (0.0, task.power_kw))
        last = np.maximum(recovered - 1, ends)
        rest = owed - (self._spare_before[last] - self._spare_before[ends])
        last_cost = cost.at(task.need_kw[last] + rest, last) - usual[last]
        return np.asarray(off[ends] - off[starts] + full[last] - full[ends] + last_cost)

    def _program(self, costs: Array, free_from: Indices, past: Schedule) -> Program:
        task, count = self._task, len(costs)
        # Node t is the start of slot t, node HORIZON the end of the day, and the one after it the source.
        tails = np.append(np.where(self._first, HORIZON + 1, self._starts), np.arange(HORIZON))
        heads = np.append(free_from, np.arange(1, HORIZON + 1))
        balance = np.append(np.zeros(HORIZON), [1, -1])

        time_left = allowance(task.limits.max_blocked, np.array(past, float))
        switchings_left = task.switchings_left()
        timed, counted = binding(time_left), binding(switchings_left)
        blocked_by = np.maximum(np.minimum(self._ends, timed[:, None] + 1) - self._starts, 0)
        released_by = (self._ends <= counted[:, None]) & (~self._first | past[-1])
        caps = np.vstack([blocked_by, released_by])
        cap_rows, cap_columns = caps.nonzero()

        arcs = np.arange(count + HORIZON)
        values = np.concatenate([np.repeat([-1.0, 1.0], len(arcs)), caps[cap_rows, cap_columns]])
        places = np.concatenate([tails, heads, cap_rows + len(balance)]), np.concatenate([arcs, arcs, cap_columns])
        return Program(
            cost=np.append(costs, np.zeros(HORIZON)),
            lower=np.zeros(len(arcs)),
            upper=np.ones(len(arcs)),
            rows=sparse.csc_matrix((values, places), shape=(len(balance) + len(caps), len(arcs))),
            row_lower=np.append(balance, np.zeros(len(caps))),
            row_upper=np.concatenate([balance, time_left[timed], switchings_left[counted]]),
            binaries=range(count),
        )

    def schedule(self, solution: Array) -> Schedule:
        blocked = np.zeros(HORIZON, bool)
        for arc in np.flatnonzero(solution[: len(self._starts)] > 0.5):
            blocked[self._starts[arc] : self._ends[arc]] = True
        return tuple(blocked.tolist())

    def linear_power(self) -> tuple[Array, Array]:
        need, slots = self._task.need_kw, np.arange(HORIZON)[:, None]
        repaid = np.clip(self._spare_before[:, None] - self._spare_before[self._ends], 0, self._owed)
        return need, np.diff(repaid, axis=0) - need[:, None] * ((slots >= self._starts) & (slots < self._ends))
