"""A grid operator's file of measurements, and made-up ones for a trial."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_chain.errors import InputError
from allmend_node.billing.bands_file import instant
from allmend_node.grid.cells import Numbers
from allmend_node.grid.estimator import Estimator, Measured, Sensor, Snapshot
from allmend_node.grid.history import History
from allmend_node.grid.outcome import cell
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.output import csv_text
from allmend_node.readings.records import read_records
from allmend_node.simulation.feeder import NOMINAL_VOLTS, TRANSFORMER, Feeder

COLUMNS = ("timestamp", "place", "unit", "value")
_UNITS = {unit.lower(): unit for unit in ("V", "kW", "kvar")}


class Trial(NamedTuple):
    snapshots: dict[int, Snapshot]
    true_volts: Array  # by time and member


def usual_deviation(unit: str, value: float) -> float:
    return 0.002 * NOMINAL_VOLTS if unit == "V" else 0.01 * abs(value) + 0.05


def read_sensors(path: Path, estimator: Estimator) -> dict[int, Snapshot]:
    """By time, in order."""
    records = list(read_records(path, COLUMNS))
    numbers = Numbers(row.get(title, "") for _, row in records for title in ("value", "deviation"))
    found: dict[int, dict[Sensor, Measured]] = defaultdict(dict)
    for where, row in records:
        place, unit = row["place"], _UNITS.get(row["unit"].lower())
        if unit is None:
            raise InputError(f"{where}: the unit must be V, kW or kvar, not {quoted(row['unit'])}")
        places = list(dict.fromkeys([TRANSFORMER, *estimator.members, *(estimator.buses if unit == "V" else ())]))
        if place not in places and place.lower() == TRANSFORMER:
            place = TRANSFORMER
        if place not in places:
            raise InputError(f"{where}: {unit} cannot be measured at {quoted(place)}, but at {some(places)}")
        snapshot = found[instant(where, row["timestamp"])]
        value, deviation = (numbers.parse(where, row.get(title, "")) for title in ("value", "deviation"))
        if deviation is not None and deviation < 0.001:
            raise InputError(f"{where}: the deviation must be at least 0.001, or empty")
        if value is not None:
            measured = Measured(value, deviation or usual_deviation(unit, value))
            if snapshot.setdefault(Sensor(place, unit), measured) != measured:
                raise InputError(f"{where}: a second value in {unit} for {quoted(place)} at this time")
    if not found:
        raise InputError(f"{path}: it holds no measurement")
    return dict(sorted(found.items()))


def sensors_csv(history: History, snapshots: dict[int, Snapshot]) -> str:
    rows = [
        [history.stamp(time), *sensor, cell(value, 4), cell(deviation, 4)]
        for time, snapshot in snapshots.items()
        for sensor, (value, deviation) in snapshot.items()
    ]
    return csv_text([(*COLUMNS, "deviation"), *rows])


def trial_sensors(estimator: Estimator, slots: range, load_kw: Array, voltages: int, seed: int = 0) -> Trial:
    """What a meter at the transformer and so many voltage sensors would show, with their usual errors."""
    places = [TRANSFORMER, *estimator.members]
    feeder, noise = Feeder(estimator.network, places), np.random.default_rng(seed)
    chosen = _far_apart(feeder.sensitivities(), voltages)
    snapshots: dict[int, Snapshot] = {}
    truth = []
    for slot, loads in zip(slots, load_kw.T, strict=True):
        flow = feeder.flow(np.append(0, loads))
        exact = {Sensor(places[at], "V"): flow.volts[at] for at in chosen} | {
            Sensor(TRANSFORMER, "kW"): flow.coupling_kw
        }
        deviations = {sensor: usual_deviation(sensor.unit, value) for sensor, value in exact.items()}
        snapshots[slot] = {
            sensor: Measured(round(noise.normal(exact[sensor], deviation), 4), round(deviation, 4))
            for sensor, deviation in deviations.items()
        }
        truth.append(flow.volts[1:])
    return Trial(snapshots, np.array(truth))


def _far_apart(sensitivities: Array, count: int) -> list[int]:
    """The transformer, then each time the place with the most resistance between it and the nearest one chosen."""
    own = sensitivities.diagonal()
    apart, chosen = own[:, None] + own - sensitivities - sensitivities.T, [0]
    while len(chosen) < count and (best := int(apart[chosen].min(axis=0).argmax())) not in chosen:
        chosen.append(best)
    return chosen
