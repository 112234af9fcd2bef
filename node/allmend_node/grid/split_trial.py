"""Simulated heaters added to real readings, so that a split has a truth to be scored against."""

from dataclasses import replace

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.guard import Limits
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS, WH_PER_KW
from allmend_node.grid.history import History
from allmend_node.grid.outcome import Outcome, cell
from allmend_node.grid.split import KINDS, SIGNALS, Signals, split_readings
from allmend_node.meter_node.control.devices import Heater
from allmend_node.readings.output import csv_text
from allmend_node.simulation.building import Building, SimulatedBuilding
from allmend_node.simulation.heater import SimulatedHeater
from allmend_node.simulation.tank import SimulatedTank, Tank
from allmend_node.simulation.weather import Weather
from allmend_node.simulation.weather_file import Place

# The hours in which ripple control blocks each of KINDS.
_BLOCKED = ((11, 12, 18, 19), range(6, 24))
# Reactive for active power: a compressor's, and the range of a household's.
_COMPRESSOR, _HOUSEHOLD = 0.6, (0.0, 0.4)


def split_trial(history: History, nameplates: Array, seed: int = 0) -> Outcome:
    chance, shape = np.random.default_rng(seed), history.import_kw.shape
    hours = np.array([history.quarter(slot) * SLOT_HOURS for slot in history.slots])
    blocked = np.array([np.tile(np.isin(hours.astype(int), each), (shape[0], 1)) for each in _BLOCKED])
    winter = 4 + 4 * np.cos(2 * np.pi * (hours - 15) / 24) + 3 * np.sin(np.arange(shape[1]) / HORIZON)
    dark = np.zeros(shape[1])
    weather = Weather(Place(0, 0), winter, dark, dark, dark, dark, ())
    truth = np.zeros(blocked.shape)
    for kind, row in np.argwhere(np.isfinite(nameplates)):
        device = _device(KINDS[kind], nameplates[kind, row], weather, hours, chance)
        truth[kind, row] = [device.heat(now, each)[0] for now, each in enumerate(blocked[kind, row].tolist())]
    truth = np.rint(truth * WH_PER_KW) / WH_PER_KW
    heat = truth.sum(axis=0)
    from_own = np.minimum(heat, history.export_kw)
    composed = replace(history, import_kw=history.import_kw + heat - from_own, export_kw=history.export_kw - from_own)
    reactive = _COMPRESSOR * truth[0] + chance.uniform(*_HOUSEHOLD, shape) * history.import_kw
    signals = Signals(np.rint(reactive * WH_PER_KW) / WH_PER_KW, blocked.astype(float))

    outcome = split_readings(composed, signals, nameplates, truth)
    outcome.warnings.insert(0, "A trial: the heaters, their winter, their relays and all reactive power are simulated.")
    energies = WH_PER_KW * np.array([composed.import_kw, composed.export_kw, signals.reactive_kvar])
    columns = np.concatenate([energies, signals.blocked]).T.tolist()
    rows = [
        (stamp, meter, *(cell(value, 0) for value in values))
        for stamp, of_slot in zip(map(history.stamp, history.slots), columns, strict=True)
        for meter, values in zip(history.meters, of_slot, strict=True)
    ]
    outcome.files["composed.csv"] = csv_text([("timestamp", "meter", "import_wh", "export_wh", *SIGNALS), *rows])
    return outcome


def _device(kind: str, power_kw: float, weather: Weather, hours: Array, chance: np.random.Generator) -> SimulatedHeater:
    """Sized by its power, and a little different in each home."""
    heater, size = Heater(kind, power_kw, power_kw, Limits(), HORIZON), power_kw * chance.uniform(0.7, 1.1)
    if kind == "heat_pump":
        house = Building(100 * size, 10 * size, 0)
        return SimulatedBuilding(heater, house.need_kw(weather), house, weather, chance.random())
    tank = Tank(75 * power_kw, 30 * size)
    habit = chance.gamma(0.5, 3, len(hours)) * ((hours >= 6) & (hours < 22))
    return SimulatedTank(heater, tank.need_kw(habit), tank, chance.random())
