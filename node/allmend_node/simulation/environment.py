"""One simulated home's heaters as a Gymnasium environment, with the agent's view of Kreft et al. 2023, 3.3.2."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from allmend_apps.calendar import DAY_SECONDS
from allmend_apps.flexibility.guard import RELEASED, Schedule
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_chain.errors import InputError
from allmend_node.simulation.device import Comfort, Relay
from allmend_node.simulation.plant import Home
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.world import build_world

Observation = NDArray[np.float32]


class HeaterEnv(gymnasium.Env[Observation, np.int64]):
    """A step is a slot. Bit i of the action asks to block heater i, and the guard has the last word.

    The observation is the time of day from 0 to 1, the grid's buying price of the last 95 slots and of the next, as
    parts of the highest, and for each heater whether it was blocked in the last 95 slots. The reward is minus what the
    heaters add to the bill at the grid's prices. The last one also settles the heat that was put off or made ahead.
    Cars charge at once, and a battery is left out.
    """

    def __init__(self, scenario: Scenario, member: str, days: range | None = None, episode_days: int = 7) -> None:
        """Episodes lie within `days`, counted from the scenario's first, so that others can be kept for a test."""
        self.world = world = build_world(scenario)
        if member not in world.lives or not world.lives[member].heaters:
            raise InputError(f"the scenario has no member {member!r} with a boiler or a heat pump")
        self._life, self._length = world.lives[member], episode_days
        self._days = range(len(scenario.days)) if days is None else days
        if not 0 < episode_days <= len(self._days) or self._days.start < 0 or self._days.stop > len(scenario.days):
            raise InputError(f"an episode of {episode_days} days must fit into `days`, and those into the scenario's")
        midnights = (world.calendar.first_slot(day) for day in range(scenario.days.start, scenario.days.stop + 1))
        self._midnights = [(slot - world.slots.start) // world.slots.step for slot in midnights]
        rates = [world.tariff.grid(column) for column in range(len(world.slots) + 1)]
        self._buy, self._sell = np.array([(each.buy[0], each.sell[0]) for each in rates]).T
        self._scaled = np.pad(self._buy / (np.abs(self._buy).max() or 1), (HORIZON - 1, 0), "edge")
        self.heaters = heaters = len(self._life.heaters)
        # The longest that heat should be owed. Nothing enforces it.
        self.window_hours = max(heater.window for heater, _ in self._life.heaters) * SLOT_HOURS
        self.action_space = gymnasium.spaces.Discrete(2**heaters)
        self.observation_space = gymnasium.spaces.Box(-1, 1, (1 + HORIZON + heaters * (HORIZON - 1),))
        self._home, self._now, self._end, self._stored_kwh = Home(self._life, None), 0, 0, 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """The option `day` picks the first day, which is otherwise random."""
        super().reset(seed=seed)
        firsts = self._days[: len(self._days) - self._length + 1]
        day = (options or {}).get("day", firsts[self.np_random.integers(len(firsts))])
        if day not in firsts:
            raise InputError(f"an episode can begin on the days {firsts[0]} to {firsts[-1]}, not on {day}")
        self._home, self._now, self._end = (
            Home(self._life, None),
            self._midnights[day],
            self._midnights[day + self._length],
        )
        for column in range(max(self._now - HORIZON, 0), self._now):
            self._home.step(column, None)
        for heater in self._home.heaters:
            heater.comfort = Comfort()
        self._stored_kwh = sum(heater.stored_kwh for heater in self._home.heaters)
        return self._observation(), {"day": day}

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._now >= self._end:
            raise gymnasium.error.ResetNeeded("the episode is over, or has not begun")
        if not 0 <= action < 2 ** len(self._home.heaters):
            raise gymnasium.error.InvalidAction(f"{action} is not in {self.action_space}")
        now, heaters = self._now, self._home.heaters
        rest_kw = self._home.base_kw[now] + sum(car.step(now, RELEASED) for car in self._home.cars)
        heat_kw = sum(each.step(now, _wanted(each.relay, bool(action >> bit & 1))) for bit, each in enumerate(heaters))
        cost = self.cost(now, rest_kw + heat_kw) - self.cost(now, rest_kw)
        self._now += 1
        if is_over := self._now == self._end:
            cost += self.worth(self._stored_kwh - sum(heater.stored_kwh for heater in heaters))
        info = {
            "heater_kwh": heat_kw * SLOT_HOURS,
            "price": float(self._buy[now]),
            "overruled": sum(heater.relay.overruled for heater in heaters),
            "longest_wait_hours": max(heater.comfort.longest_wait for heater in heaters) * SLOT_HOURS,
        }
        return self._observation(), -cost, False, is_over, info

    def cost(self, column: int, meter_kw: float) -> float:
        return float(meter_kw * SLOT_HOURS * (self._buy if meter_kw > 0 else self._sell)[column])

    def worth(self, owed_kwh: float) -> float:
        """Heat that is still owed counts at the highest price, and heat made ahead at the lowest."""
        return float(owed_kwh * (self._buy.max() if owed_kwh > 0 else self._buy.min()))

    def _observation(self) -> Observation:
        slot = self.world.slots.start + self._now * self.world.slots.step
        time = (slot + self.world.calendar.offset(slot)) % DAY_SECONDS / DAY_SECONDS
        pasts = [heater.relay.past[1:] for heater in self._home.heaters]
        return np.concatenate([[time], self._scaled[self._now : self._now + HORIZON], *pasts]).astype(np.float32)


def _wanted(relay: Relay, blocked: bool) -> Schedule:
    """The guard takes whole days, so a new block is asked for as the shortest one allowed."""
    slots = 0 if not blocked else 1 if relay.past[-1] else relay.limits.min_block
    return (True,) * slots + RELEASED[slots:]
