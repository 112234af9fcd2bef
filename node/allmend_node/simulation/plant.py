"""The simulated devices. Each keeps its true state, and hands a controller only what could be measured."""

import numpy as np

from allmend_apps.flexibility.battery import Battery, BatteryTask
from allmend_apps.flexibility.car import CarTask
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.guard import RELEASED
from allmend_apps.flexibility.horizon import SLOT_HOURS
from allmend_apps.flexibility.household import Household, Plan
from allmend_apps.flexibility.thermal import ThermalTask, thermostat
from allmend_node.meter_node.control.devices import Car, Heater
from allmend_node.simulation.device import Device
from allmend_node.simulation.device import Relay as Relay
from allmend_node.simulation.world import Life, Stay

# A plan this close to zero at the meter means zero.
BALANCED_KW = 0.05


class SimulatedHeater(Device):
    """Its controller sees the power it draws, and neither the tank nor the tap.

    While it is blocked or catching up, its need does not show. Once the thermostat opens again, what it drew
    meanwhile is spread back over those slots, so that the forecast does not learn the rebound as a habit.
    """

    def __init__(self, heater: Heater, need_kw: Array) -> None:
        super().__init__(heater)
        self.heater = heater
        self.seen_need_kw = np.full(len(need_kw), np.nan)
        self.longest_wait = 0
        self._need_kw, self._backlog_kwh = need_kw, 0.0
        self._expected_kw = np.zeros(len(need_kw))
        self._hidden_since, self._drawn_since = 0, 0.0

    def task(self, now: int, need_kw: Array) -> ThermalTask:
        heater, past = self.heater, self.relay.past
        need_kw = np.clip(need_kw, 0, heater.power_kw)
        self._expected_kw[now] = need_kw[0]
        owed = max(self._expected_kw[self._hidden_since : now].sum() - self._drawn_since, 0)
        if self._hidden_since < now and not past[-1]:
            owed = max(owed, heater.power_kw / 2)  # it still runs, so it is not done
        return ThermalTask(heater.limits, past, heater.power_kw, need_kw, heater.window, owed * SLOT_HOURS)

    def draw(self, now: int, blocked: bool) -> float:
        drawn, self._backlog_kwh = thermostat(self.heater.power_kw, self._backlog_kwh, self._need_kw[now], blocked)
        self._drawn_since += drawn
        if not blocked and drawn < self.heater.power_kw:
            shape = self._expected_kw[self._hidden_since : now + 1] + 0.1 * self.heater.daily_kwh / 24
            self.seen_need_kw[self._hidden_since : now + 1] = self._drawn_since * shape / shape.sum()
            self._hidden_since, self._drawn_since = now + 1, 0.0
        self.longest_wait = max(self.longest_wait, now + 1 - self._hidden_since)
        return drawn


class SimulatedCar(Device):
    """Its controller learns of a stay when the car is plugged in."""

    def __init__(self, car: Car, stays: list[Stay]) -> None:
        super().__init__(car)
        self.car = car
        self.shortfall_kwh = 0.0
        self._stay_at = {slot: stay for stay in stays for slot in range(stay.arrives, stay.leaves)}
        self._charged_kwh = 0.0

    def task(self, now: int) -> CarTask | None:
        if (stay := self._stay_at.get(now)) is None:
            return None
        missing, urgent = (max(kwh - self._charged_kwh, 0) for kwh in (stay.need_kwh, self.car.urgent_kwh))
        return CarTask(self.car.limits, self.relay.past, self.car.power_kw, missing, stay.leaves - now, urgent)

    def draw(self, now: int, blocked: bool) -> float:
        if (stay := self._stay_at.get(now)) is None:
            return 0.0
        drawn = 0.0 if blocked else min(self.car.power_kw, max(stay.need_kwh - self._charged_kwh, 0) / SLOT_HOURS)
        self._charged_kwh += drawn * SLOT_HOURS
        if now + 1 == stay.leaves:
            self.shortfall_kwh += max(stay.need_kwh - self._charged_kwh, 0)
            self._charged_kwh = 0.0
        return drawn


class Inverter:
    """Holds the planned power, but sees its meter within the slot and never lets that cross zero against the plan."""

    def __init__(self, battery: Battery) -> None:
        self.battery, self.stored_kwh = battery, 0.0

    def task(self, trades: bool) -> BatteryTask:
        return BatteryTask(self.battery, self.stored_kwh, trades)

    def step(self, plan: Plan | None, house_kw: float) -> float:
        wanted = 0.0
        if plan:
            wanted, planned = plan.battery_kw[0], plan.meter_kw[0]
            if planned > -BALANCED_KW:
                wanted = max(wanted, -house_kw)
            if planned < BALANCED_KW:
                wanted = min(wanted, -house_kw)
        power, self.stored_kwh = self.battery.step(self.stored_kwh, wanted)
        return power


class Home:
    def __init__(self, life: Life, battery: Battery | None) -> None:
        self.base_kw = life.load - life.pv
        self.inverter = Inverter(battery) if battery else None
        self.heaters = [SimulatedHeater(*each) for each in life.heaters]
        self.cars = [SimulatedCar(*each) for each in life.cars]

    def histories(self, now: int) -> list[Array]:
        """What is forecast: the meter less the devices, then each heater's need."""
        return [self.base_kw[:now], *(heater.seen_need_kw[:now] for heater in self.heaters)]

    def household(self, now: int, forecasts: Array, trades: bool) -> Household:
        heaters = [heater.task(now, need) for heater, need in zip(self.heaters, forecasts[1:], strict=True)]
        cars = [task for car in self.cars if (task := car.task(now))]
        return Household(forecasts[0], self.inverter.task(trades) if self.inverter else None, (*heaters, *cars))

    def step(self, now: int, plan: Plan | None) -> tuple[float, float]:
        """What the loads behind relays draw, and what the battery does."""
        schedules = iter(plan.schedules if plan else ())
        loads = sum(heater.step(now, next(schedules, RELEASED)) for heater in self.heaters)
        loads += sum(car.step(now, next(schedules, RELEASED) if car.task(now) else RELEASED) for car in self.cars)
        return loads, self.inverter.step(plan, self.base_kw[now] + loads) if self.inverter else 0.0
