"""A hot-water tank in layers, with a thermostat (Medici et al. 2021, annex A.3)."""

from dataclasses import dataclass

import numpy as np

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import Heater, above_zero, number
from allmend_node.simulation.heater import SimulatedHeater

LAYERS = 10
KWH_PER_LITRE_KELVIN = 4.186 / 3600
# Water below this is too cold for a shower.
COLD_CELSIUS = 40.0
_WATER_W_PER_M_K = 0.64
# The thermostat's layer, from the bottom, where the element is.
_SENSOR = 2


@dataclass(frozen=True)
class Tank:
    litres: float
    litres_a_day: float  # drawn at the middle of the thermostat's range
    loss_w_per_k: float = 2.0
    min_celsius: float = 57.0
    max_celsius: float = 63.0
    inlet_celsius: float = 12.0
    room_celsius: float = 20.0
    even_draws: bool = False

    @property
    def usual_celsius(self) -> float:
        return (self.min_celsius + self.max_celsius) / 2

    @property
    def loss_kw(self) -> float:
        return self.loss_w_per_k * (self.usual_celsius - self.room_celsius) / 1000

    @property
    def kwh_per_litre(self) -> float:
        return KWH_PER_LITRE_KELVIN * (self.usual_celsius - self.inlet_celsius)

    def need_kw(self, habit: Array) -> Array:
        """The draws and the losses. `habit` is the use of hot water, around a mean of 1."""
        drawn = np.ones(len(habit)) if self.even_draws else habit
        return self.loss_kw + drawn * self.litres_a_day * self.kwh_per_litre / 24


def read_tank(section: Section, heater: Heater) -> Tank | None:
    """Unless `litres_a_day` says otherwise, as much is drawn as takes the heater's `daily_kwh`."""
    if "litres" not in section:
        return None
    tank = Tank(
        number(section, "litres", 10, 100_000),
        0.0,
        number(section, "loss_w_per_k", 0, 100, Tank.loss_w_per_k),
        number(section, "min_celsius", 41, 95, Tank.min_celsius),
        number(section, "max_celsius", 41, 95, Tank.max_celsius),
        number(section, "inlet_celsius", 0, 35, Tank.inlet_celsius),
        number(section, "room_celsius", -10, 40, Tank.room_celsius),
        section.get("even_draws", bool, False),
    )
    if tank.min_celsius >= tank.max_celsius:
        section.fail("`min_celsius` must be below `max_celsius`")
    usual = (heater.daily_kwh - 24 * tank.loss_kw) / tank.kwh_per_litre
    if usual <= 0 and "litres_a_day" not in section:
        section.fail(f"the tank loses {24 * tank.loss_kw:.1f} kWh a day, which is all of `daily_kwh`")
    return Tank(**vars(tank) | {"litres_a_day": above_zero(section, "litres_a_day", 100_000, usual)})


class SimulatedTank(SimulatedHeater):
    """A tap takes the heat that it needs, so it draws more water the cooler that is.

    Water that is warmer than the layer above rises within the slot, so the two are mixed at once. That is eq. 71 and
    72 with a large coefficient, and it can neither add nor lose heat.
    """

    def __init__(self, heater: Heater, need_kw: Array, tank: Tank, start: float = 0.5) -> None:
        """`start` is where in its range the thermostat begins, from 0 to 1."""
        super().__init__(heater, need_kw)
        self.tank, self._heating = tank, False
        self.celsius = [tank.min_celsius + start * (tank.max_celsius - tank.min_celsius)] * LAYERS  # from the bottom
        self._layer_kwh_per_k = tank.litres / LAYERS * KWH_PER_LITRE_KELVIN
        # A cylinder three times as high as it is wide.
        width = (4 * tank.litres / 1000 / (3 * np.pi)) ** (1 / 3)
        between_w_per_k = _WATER_W_PER_M_K * (np.pi * width**2 / 4) / (3 * width / LAYERS)
        per_watt = SLOT_SECONDS / 3.6e6 / self._layer_kwh_per_k
        self._conducted = min(float(between_w_per_k * per_watt), 0.5)
        self._lost = 1 - float(np.exp(-tank.loss_w_per_k / LAYERS * per_watt))

    @property
    def stored_kwh(self) -> float:
        return (sum(self.celsius) - LAYERS * self.tank.usual_celsius) * self._layer_kwh_per_k

    def heat(self, now: int, blocked: bool) -> tuple[float, bool]:
        tank = self.tank
        tapped_kwh = max(float(self.need_kw[now]) - tank.loss_kw, 0) * SLOT_HOURS
        self._tap(tapped_kwh)
        self.comfort.feel(self.celsius[-1], self.celsius[-1] < COLD_CELSIUS and tapped_kwh > 0)
        flows = [0, *(self._conducted * (b - a) for a, b in zip(self.celsius, self.celsius[1:], strict=False)), 0]
        self.celsius = [
            each + flows[i + 1] - flows[i] - self._lost * (each - tank.room_celsius)
            for i, each in enumerate(self.celsius)
        ]
        self._heating |= self.celsius[_SENSOR] < tank.min_celsius
        kwh = 0.0
        if self._heating and not blocked:
            wanted = sum(max(tank.max_celsius - each, 0) for each in self.celsius) * self._layer_kwh_per_k
            kwh = min(wanted, self.heater.power_kw * SLOT_HOURS)
            self.celsius[0] += kwh / self._layer_kwh_per_k
            self._heating = kwh < wanted
        self._rise()
        return kwh / SLOT_HOURS, self._heating

    def _tap(self, kwh: float) -> None:
        """Cold water pushes the layers up, by at most one layer at a time."""
        inlet = self.tank.inlet_celsius
        for _ in range(HORIZON):
            in_top = (self.celsius[-1] - inlet) * self._layer_kwh_per_k
            if kwh <= 1e-12 or in_top <= 1e-6:
                return
            part = min(kwh / in_top, 1)
            below = [inlet, *self.celsius[:-1]]
            self.celsius = [each + part * (under - each) for each, under in zip(self.celsius, below, strict=True)]
            kwh -= part * in_top

    def _rise(self) -> None:
        mixed: list[tuple[float, int]] = []  # the temperature and the number of layers of each body of water
        for each in self.celsius:
            count = 1
            while mixed and mixed[-1][0] > each:
                under, layers = mixed.pop()
                each, count = (each * count + under * layers) / (count + layers), count + layers
            mixed.append((each, count))
        self.celsius = [each for each, count in mixed for _ in range(count)]
