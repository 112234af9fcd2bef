"""A house of one temperature, whose floor a heat pump warms (Medici et al. 2021, eq. 50 and annex A.1, A.2)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import Heater, above_zero, number
from allmend_node.simulation.heater import SimulatedHeater
from allmend_node.simulation.weather import Weather

# A room this far below its set point is cold.
COLD_KELVIN = 1.5
_HYSTERESIS_KELVIN = 1.0
_DESIGN_CELSIUS, _GROUND_CELSIUS = -4.0, 12.0
# The water's temperature at the design point, and how far it cools in the floor.
_DESIGN_SUPPLY_CELSIUS, _DESIGN_DROP_KELVIN = 35.0, 5.0
# The floor can give this many times the steady need, or a room that has cooled would never catch up.
_RESERVE = 1.5
# From a metre of pipe to the room and to the ground, in K m/W.
_R_UP, _R_DOWN = 0.8, 12.0
_PART_OF_CARNOT = 0.45


@dataclass(frozen=True)
class Building:
    loss_w_per_k: float
    capacity_kwh_per_k: float
    window_m2: float  # times the irradiance on the horizontal, it is the sun's gain
    room_celsius: float = 20.0
    heats_below_celsius: float = 15.0  # the mean of the last seven days

    @cached_property
    def _floor(self) -> tuple[float, float]:
        """The pipe's metres and the water's flow in W/K, sized for the design point (eq. 68 and 69)."""
        watts = _RESERVE * self.loss_w_per_k * (self.room_celsius - _DESIGN_CELSIUS)
        flow = watts / _DESIGN_DROP_KELVIN
        metres = brentq(lambda m: _pipe(m, flow, _DESIGN_SUPPLY_CELSIUS, self.room_celsius)[0] - watts, 0, watts)
        return float(metres), flow

    def supply_celsius(self, outside: float) -> float:
        """The heating curve."""
        part = min(max((self.room_celsius - outside) / (self.room_celsius - _DESIGN_CELSIUS), 0.3), 1.3)
        return self.room_celsius + part * (_DESIGN_SUPPLY_CELSIUS - self.room_celsius)

    def floor_kw(self, outside: float, room: float) -> tuple[float, float]:
        """The heat that the room gets while the water runs, and the heat that the water gives up."""
        up, whole = _pipe(*self._floor, self.supply_celsius(outside), room)
        return max(up, 0) / 1000, max(whole, 0) / 1000

    def cop(self, outside: float) -> float:
        """Of an air-to-water heat pump, with 5 K lost in each exchanger."""
        hot = self.supply_celsius(outside) + 5
        return _PART_OF_CARNOT * (hot + 273.15) / max(hot - (outside - 5), 20)

    def in_season(self, weather: Weather) -> Array:
        """1 in the slots in which it heats (eq. 55)."""
        sums, ends = np.append(0, weather.celsius.cumsum()), np.arange(1, len(weather.celsius) + 1)
        starts = np.maximum(ends - 7 * HORIZON, 0)
        return np.asarray((sums[ends] - sums[starts]) / (ends - starts) < self.heats_below_celsius, float)

    def need_kw(self, weather: Weather) -> Array:
        """About the electric power that would hold the room at its set point."""
        heat = self.loss_w_per_k * (self.room_celsius - weather.celsius) - self.window_m2 * weather.ghi
        cops = np.array([self.cop(each) for each in weather.celsius.tolist()])
        return np.asarray(self.in_season(weather) * np.maximum(heat, 0) / 1000 / cops)


def read_building(section: Section) -> Building | None:
    if "loss_w_per_k" not in section:
        return None
    loss = number(section, "loss_w_per_k", 10, 100_000)
    return Building(
        loss,
        # A massive house, which takes 100 hours to lose two thirds of its warmth.
        above_zero(section, "capacity_kwh_per_k", 100_000, loss / 10),
        number(section, "window_m2", 0, 10_000, loss / 50),
        number(section, "room_celsius", 10, 26, Building.room_celsius),
        number(section, "heats_below_celsius", 0, 30, Building.heats_below_celsius),
    )


def _pipe(metres: float, flow_w_per_k: float, inlet: float, room: float) -> tuple[float, float]:
    """The watts that go up into the room, and all that leave the water (eq. 60 to 67)."""
    conductance = 1 / _R_UP + 1 / _R_DOWN
    far = (room / _R_UP + _GROUND_CELSIUS / _R_DOWN) / conductance
    whole = flow_w_per_k * (inlet - far) * (1 - math.exp(-metres * conductance / flow_w_per_k))
    return ((far - room) * metres + whole / conductance) / _R_UP, whole


class SimulatedBuilding(SimulatedHeater):
    """The heat pump feeds the floor directly, with no buffer tank, and never cools."""

    def __init__(
        self, heater: Heater, need_kw: Array, building: Building, weather: Weather, start: float = 0.5
    ) -> None:
        """`start` is where in its range the thermostat begins, from 0 to 1."""
        super().__init__(heater, need_kw)
        self.building, self._weather, self._season = building, weather, building.in_season(weather)
        self.celsius, self._heating = building.room_celsius + (start - 0.5) * _HYSTERESIS_KELVIN, False
        self._kept = math.exp(-building.loss_w_per_k / 1000 * SLOT_HOURS / building.capacity_kwh_per_k)
        self._cop = building.cop(float(weather.celsius.mean()))

    @property
    def stored_kwh(self) -> float:
        """Warmth above the thermostat's range is the sun's, and spares no power for certain."""
        above = min(self.celsius - self.building.room_celsius, _HYSTERESIS_KELVIN / 2)
        return above * self.building.capacity_kwh_per_k / self._cop if self._season.any() else 0.0

    def heat(self, now: int, blocked: bool) -> tuple[float, bool]:
        house, outside = self.building, float(self._weather.celsius[now])
        band = _HYSTERESIS_KELVIN / 2 if self._heating else -_HYSTERESIS_KELVIN / 2
        self._heating = bool(self._season[now]) and self.celsius < house.room_celsius + band
        drawn_kw = gain_kw = 0.0
        if self._heating and not blocked:
            up, whole = house.floor_kw(outside, self.celsius)
            drawn_kw = min(whole / house.cop(outside), self.heater.power_kw)
            gain_kw = drawn_kw * house.cop(outside) * up / whole if whole else 0.0
        watts = 1000 * gain_kw + house.window_m2 * float(self._weather.ghi[now])
        settled = outside + watts / house.loss_w_per_k
        self.celsius = settled + (self.celsius - settled) * self._kept
        self.comfort.feel(self.celsius, self.celsius < house.room_celsius - COLD_KELVIN, is_room=True)
        return drawn_kw, self._heating
