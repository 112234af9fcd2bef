"""What every simulated load behind a relay is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from allmend_apps.flexibility.guard import RELEASED, Limits, Schedule, correct, last_day
from allmend_node.meter_node.control.devices import Car, Heater


class Relay:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.states: list[bool] = []
        self.overruled = 0  # slots in which the guard changed the relay's state

    @property
    def past(self) -> Schedule:
        return last_day(self.states)

    def switch(self, wanted: Schedule) -> bool:
        # With no block in sight there is nothing to check, and a year has many such slots.
        is_idle = wanted == RELEASED and not any(self.states[-1:])
        blocked = not is_idle and correct(self.limits, self.states, wanted)[0]
        self.overruled += blocked != wanted[0]
        self.states.append(blocked)
        return blocked


@dataclass
class Comfort:
    """What a device's users had to bear since the billing began."""

    longest_wait: int = 0  # in slots, for heat that was wanted
    shortfall_kwh: float = 0.0  # in a car that left
    cold_slots: int = 0
    coldest_water: float | None = None  # in °C, at the tap
    coldest_room: float | None = None

    def feel(self, celsius: float, is_cold: bool, is_room: bool = False) -> None:
        self.cold_slots += is_cold
        if is_room:
            self.coldest_room = celsius if self.coldest_room is None else min(self.coldest_room, celsius)
        else:
            self.coldest_water = celsius if self.coldest_water is None else min(self.coldest_water, celsius)


class Device(ABC):
    """It keeps its true state. A controller is told `load`, and sees the relay's past and the house's meter."""

    def __init__(self, load: Heater | Car) -> None:
        self.load, self.relay, self.comfort = load, Relay(load.limits), Comfort()

    def step(self, now: int, wanted: Schedule) -> float:
        """The kW that it draws in column `now`. The schedule passes the guard first."""
        return self.draw(now, self.relay.switch(wanted))

    @property
    @abstractmethod
    def stored_kwh(self) -> float:
        """The electricity that it has taken ahead of its use, but for a constant."""

    @abstractmethod
    def draw(self, now: int, blocked: bool) -> float: ...
