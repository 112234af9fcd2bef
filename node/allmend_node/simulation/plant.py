"""The simulated devices. Each keeps its true state, and hands a controller only what could be measured."""

from allmend_apps.flexibility.battery import Battery, BatteryTask
from allmend_apps.flexibility.car import CarTask
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.guard import RELEASED
from allmend_apps.flexibility.horizon import SLOT_HOURS
from allmend_apps.flexibility.household import BALANCED_KW as BALANCED_KW
from allmend_apps.flexibility.household import OWN_MODE, Household, Plan
from allmend_node.meter_node.control.devices import Car
from allmend_node.simulation.device import Device
from allmend_node.simulation.device import Relay as Relay
from allmend_node.simulation.heater import SimulatedHeater as SimulatedHeater
from allmend_node.simulation.world import Life, Stay


class SimulatedCar(Device):
    """With a sensor, its controller learns of a stay when the car is plugged in."""

    def __init__(self, car: Car, stays: list[Stay]) -> None:
        super().__init__(car)
        self.car = car
        self._stay_at = {slot: stay for stay in stays for slot in range(stay.arrives, stay.leaves)}
        self._charged_kwh = 0.0

    @property
    def shortfall_kwh(self) -> float:
        return self.comfort.shortfall_kwh

    @property
    def stored_kwh(self) -> float:
        return self._charged_kwh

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
            self.comfort.shortfall_kwh += max(stay.need_kwh - self._charged_kwh, 0)
            self._charged_kwh = 0.0
        return drawn


class Inverter:
    """Sees its meter within the slot, and balances it as far as the plan's window allows. With no plan, in full."""

    def __init__(self, battery: Battery) -> None:
        self.battery, self.stored_kwh, self._foreseen_kwh = battery, 0.0, 0.0

    def task(self, trades: bool, planned_ahead: bool = False) -> BatteryTask:
        """A plan made ahead knows the charge of a slot ago, and what was planned for that slot."""
        return BatteryTask(self.battery, self._foreseen_kwh if planned_ahead else self.stored_kwh, trades)

    def step(self, plan: Plan | None, house_kw: float) -> float:
        least, most = plan.window if plan else OWN_MODE
        _, self._foreseen_kwh = self.battery.step(self.stored_kwh, plan.battery_kw[0] if plan else 0.0)
        low, high = plan.band if plan else OWN_MODE
        wanted = min(max(-house_kw, least), most)
        power, self.stored_kwh = self.battery.step(self.stored_kwh, min(max(wanted, low - house_kw), high - house_kw))
        return power

    def run(self, house_kw: Array) -> Array:
        """Many slots in its own mode."""
        power, self.stored_kwh = self.battery.follow(self.stored_kwh, -house_kw)
        return power


class Home:
    def __init__(self, life: Life, battery: Battery | None, feeds_in: bool = True, is_steered: bool = True) -> None:
        self.base_kw, self.is_steered, self._feeds_in = life.load - life.pv, is_steered, feeds_in
        self.inverter = Inverter(battery) if battery else None
        self.heaters = [life.models.get(index, SimulatedHeater)(*each) for index, each in enumerate(life.heaters)]
        self.cars = [SimulatedCar(*each) for each in life.cars]
        self.devices: list[Device] = [*self.heaters, *self.cars]
        self.planned: list[Device] = []  # those that the next plan has schedules for

    def battery_task(self, trades: bool, planned_ahead: bool = False) -> BatteryTask | None:
        return self.inverter.task(trades and self._feeds_in, planned_ahead) if self.inverter else None

    def histories(self, now: int) -> list[Array]:
        """What is forecast with a sensor on each load: the meter less the devices, then each heater's need."""
        return [self.base_kw[:now], *(heater.seen_need_kw[:now] for heater in self.heaters)]

    def household(self, now: int, forecasts: Array, trades: bool) -> Household:
        heaters = [heater.task(now, need) for heater, need in zip(self.heaters, forecasts[1:], strict=True)]
        cars = {car: task for car in self.cars if (task := car.task(now))}
        self.planned = [*self.heaters, *cars]
        return Household(forecasts[0], self.battery_task(trades), (*heaters, *cars.values()))

    def step(self, now: int, plan: Plan | None) -> tuple[float, float]:
        """What the loads behind relays draw, and what the battery does."""
        plan = plan if self.is_steered else None
        schedules = dict(zip(self.planned or self.devices, plan.schedules if plan else (), strict=False))
        loads = sum(device.step(now, schedules.get(device, RELEASED)) for device in self.devices)
        return loads, self.inverter.step(plan, self.base_kw[now] + loads) if self.inverter else 0.0
