"""A simulated boiler or heat pump that has no temperature, and what a sensor on any heater shows."""

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import SLOT_HOURS
from allmend_apps.flexibility.thermal import ThermalTask, thermostat
from allmend_node.meter_node.control.devices import Heater
from allmend_node.simulation.device import Device


class SimulatedHeater(Device):
    """It owes the heat that it could not make. Tanks and buildings override `heat`.

    A sensor sees the power it draws, and neither the tank nor the tap. While it is blocked or catching up, its need
    does not show. Once the thermostat opens again, what it drew meanwhile is spread back over those slots, so that
    the forecast does not learn the rebound as a habit.
    """

    def __init__(self, heater: Heater, need_kw: Array) -> None:
        super().__init__(heater)
        self.heater, self.need_kw = heater, need_kw
        self.seen_need_kw = np.full(len(need_kw), np.nan)
        self._backlog_kwh, self._waited = 0.0, 0
        self._expected_kw = np.zeros(len(need_kw))
        self._hidden_since, self._drawn_since = 0, 0.0

    @property
    def longest_wait(self) -> int:
        return self.comfort.longest_wait

    @property
    def stored_kwh(self) -> float:
        return -self._backlog_kwh

    def heat(self, now: int, blocked: bool) -> tuple[float, bool]:
        """The kW that it draws, and whether its thermostat still calls for heat afterwards."""
        drawn, self._backlog_kwh = thermostat(self.heater.power_kw, self._backlog_kwh, self.need_kw[now], blocked)
        return drawn, blocked or drawn >= self.heater.power_kw

    def task(self, now: int, need_kw: Array) -> ThermalTask:
        heater, past = self.heater, self.relay.past
        need_kw = np.clip(need_kw, 0, heater.power_kw)
        self._expected_kw[now] = need_kw[0]
        owed = max(self._expected_kw[self._hidden_since : now].sum() - self._drawn_since, 0)
        if self._hidden_since < now and not past[-1]:
            owed = max(owed, heater.power_kw / 2)  # it still runs, so it is not done
        return ThermalTask(heater.limits, past, heater.power_kw, need_kw, heater.window, owed * SLOT_HOURS)

    def draw(self, now: int, blocked: bool) -> float:
        drawn, calls = self.heat(now, blocked)
        self._drawn_since += drawn
        if not blocked and drawn < self.heater.power_kw:
            shape = self._expected_kw[self._hidden_since : now + 1] + 0.1 * self.heater.daily_kwh / 24
            self.seen_need_kw[self._hidden_since : now + 1] = self._drawn_since * shape / shape.sum()
            self._hidden_since, self._drawn_since = now + 1, 0.0
        # A wait begins when heat is denied, and lasts until the thermostat is content.
        self._waited = self._waited + 1 if calls and (blocked or self._waited) else 0
        self.comfort.longest_wait = max(self.comfort.longest_wait, self._waited)
        return drawn
