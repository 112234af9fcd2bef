"""`allmend readings split`: each meter's import as a heat pump, a boiler and the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.disaggregation import boiler_kw, heat_pump_kw, teca
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS, WH_PER_KW
from allmend_chain.errors import InputError
from allmend_node.billing.bands_file import instant
from allmend_node.grid.cells import Numbers
from allmend_node.grid.history import History, span_text
from allmend_node.grid.outcome import Outcome, Table, points
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.records import read_records
from allmend_node.reports.page import Chart, Line

KINDS = ("heat_pump", "boiler")
SIGNALS = ("reactive_varh", "heat_pump_blocked", "boiler_blocked")
_MARKS = {"1": 1.0, "yes": 1.0, "true": 1.0, "0": 0.0, "no": 0.0, "false": 0.0, "": np.nan}
_SHOWN_DAYS = 3


@dataclass(frozen=True)
class Signals:
    """Shaped like the history's arrays, with NaN for what is not known."""

    reactive_kvar: Array
    blocked: Array  # 1 or 0, for each of KINDS


def read_signals(paths: Sequence[Path], history: History, nameplates: Array, marks_end: bool = False) -> Signals:
    """`nameplates` is by kind and meter, and NaN where a meter has no such device."""
    wanted = [np.isfinite(each).any() for each in nameplates]
    titles = [title for title, needed in zip(SIGNALS, [wanted[0], *wanted], strict=True) if needed]
    values, slots = np.full((len(SIGNALS), *history.import_kw.shape), np.nan), history.slots
    rows = {meter: row for row, meter in enumerate(history.meters)}
    for path in paths:
        records = list(read_records(path, ("timestamp", "meter", *titles)))
        numbers = Numbers((row.get(SIGNALS[0], "") for _, row in records), may_be_large=True)
        for where, row in records:
            slot = instant(where, row["timestamp"]) - marks_end * SLOT_SECONDS
            if slot % SLOT_SECONDS:
                raise InputError(f"{where}: the time must be the start of a quarter-hour")
            if row["meter"] not in rows or slot not in slots:
                continue
            for title in titles:
                value, place = _signal(where, title, row[title], numbers), (rows[row["meter"]], slots.index(slot))
                known = values[SIGNALS.index(title)]
                if abs(known[place] - value) > 0:
                    raise InputError(f"{where}: a second `{title}` for {quoted(row['meter'])} at this time")
                known[place] = np.fmax(known[place], value)
    return Signals(values[0], values[1:])


def _signal(where: str, title: str, cell: str, numbers: Numbers) -> float:
    if title == SIGNALS[0]:
        return np.nan if (varh := numbers.parse(where, cell)) is None else varh / WH_PER_KW
    mark = cell.lower().removesuffix(".0")
    if mark not in _MARKS:
        raise InputError(f"{where}: `{title}` must be 1, 0 or empty, not {quoted(cell)}")
    return _MARKS[mark]


def find_parts(history: History, signals: Signals, nameplates: Array) -> Array:
    """By kind, meter and slot, in whole Wh a slot. NaN where a day has no blocked slot, or something is missing."""
    parts, first = np.zeros(signals.blocked.shape), 0
    for day in history.days:
        today = slice(first, first := first + len(history.slots_of(day)))
        for row, (heat_pump, boiler) in enumerate(nameplates.T):
            meter, blocked = history.import_kw[row, today], signals.blocked[:, row, today]
            if np.isfinite(heat_pump):
                known = np.where(np.isnan(blocked[0]), np.nan, meter)
                found = heat_pump_kw(known, signals.reactive_kvar[row, today], blocked[0] == 1, heat_pump)
                parts[0, row, today] = _whole_wh(found)
            if np.isfinite(boiler):
                known = np.where(np.isnan(blocked[1]), np.nan, meter - parts[0, row, today])
                parts[1, row, today] = _whole_wh(boiler_kw(known, blocked[1] == 1, boiler))
    return parts


def _whole_wh(power_kw: Array) -> Array:
    """Downwards, so that the rest is never negative."""
    return np.floor(power_kw * WH_PER_KW + 1e-6) / WH_PER_KW


def split_readings(history: History, signals: Signals, nameplates: Array, truth: Array | None = None) -> Outcome:
    """`truth` is shaped like the parts, if they are known."""
    parts, meters, has = find_parts(history, signals, nameplates), history.meters, np.isfinite(nameplates)
    rest, equipped = history.import_kw - parts.sum(axis=0), np.flatnonzero(has.any(axis=0))
    if hopeless := [meters[row] for row in equipped if np.isnan(rest[row]).all()]:
        raise InputError(
            f"cannot split {some(hopeless)}: no day has its signals, with each of its relays blocked for a time"
        )
    lost = (np.isnan(rest) & np.isfinite(history.import_kw)).sum(axis=1)
    daily = np.nanmean(parts, axis=2) * HORIZON * SLOT_HOURS
    heads = ["Meter", "Heat pump, kWh a day", "Boiler, kWh a day", "Rest, kWh a day"]
    by_meter: dict[str, dict[str, float]] = {
        meters[row]: {f"{kind}_daily_kwh": round(daily[at, row], 2) for at, kind in enumerate(KINDS)}
        | {"rest_daily_kwh": round(np.nanmean(rest[row]) * HORIZON * SLOT_HOURS, 2)}
        for row in equipped
    }
    found = [
        f"the {count} {kind.replace('_', ' ')}{'s' * (count > 1)} {own.sum():.1f} kWh"
        for kind, own, count in zip(KINDS, daily, has.sum(axis=1).tolist(), strict=True)
        if count
    ]
    example, shown = equipped[0], slice(-_SHOWN_DAYS * HORIZON, None)
    lines = [Line("Meter", points(history.import_kw[example, shown]), "grey")]
    lines += [Line("Heat pump", points(parts[0, example, shown]), "blue", fill=True)] * bool(has[0, example])
    lines += [Line("Boiler", points(parts[1, example, shown]), "red", fill=True)] * bool(has[1, example])
    labels = list(map(history.label, history.slots[shown]))
    outcome = Outcome(
        "Heat pumps and boilers in the readings",
        f"{span_text(history.days)} · {len(equipped)} of {len(meters)} meters · times in {history.zone}",
        [f"Found on the mean day: {' and '.join(found)}."],
        {"meters": by_meter},
        {"rest.csv": history.tidy(meters, history.slots, rest, history.export_kw)},
        [Chart(f"The last days of {meters[example]}", "kW", labels, lines, "steps")],
        outdated=[*(f"{kind}s.csv" for kind in KINDS)],
    )
    for kind, own, present in zip(KINDS, parts, has, strict=True):
        if names := [f"{meters[row]} {kind}" for row in np.flatnonzero(present)]:
            outcome.files[f"{kind}s.csv"] = history.tidy(names, history.slots, own[present])
    if lost.any():
        outcome.warnings.append(
            f"{lost.sum()} readings of {some([meters[row] for row in np.flatnonzero(lost)])} are left empty: "
            "a signal is missing, or a relay was not blocked on that day."
        )
    if truth is not None:
        heads += ["TECA", "MAE, kW"]
        true, estimated = truth.sum(axis=0), parts.sum(axis=0)
        for row in equipped:
            known = np.isfinite(estimated[row])
            pair = true[row, known], estimated[row, known]
            by_meter[meters[row]] |= {
                "teca": round(teca(*pair), 3),
                "mae_kw": round(np.abs(np.subtract(*pair)).mean(), 3),
            }
        marks = [each["teca"] for each in by_meter.values()]
        outcome.conclusion.append(
            f"Against the truth, TECA is {min(marks):.2f} to {max(marks):.2f}, and {np.mean(marks):.2f} on average. "
            "1 is perfect, and finding nothing scores 0.5."
        )
        both = [
            Line("True", points(true[example, shown]), "green"),
            Line("Found", points(estimated[example, shown]), "sun"),
        ]
        outcome.charts.append(replace(outcome.charts[0], title="Its heat pump and boiler together", lines=both))
    rows = [[meter, *(f"{value:.2f}" for value in each.values())] for meter, each in by_meter.items()]
    outcome.tables.append(Table("Each meter", heads, rows))
    return outcome
