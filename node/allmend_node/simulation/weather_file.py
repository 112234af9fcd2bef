"""Reads sun and temperature: a typical year as EPW or TMY3, or a table of the simulated days themselves."""

import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, day_date
from allmend_apps.flexibility.cost import Array
from allmend_chain.errors import InputError
from allmend_node.common.text import decode_own
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.numbers import ONE
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.price_table import read_prices

_HOURS = 365 * 24
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
# Beyond these lie the formats' marks for a missing value.
_RANGES = {"ghi": (-20, 1500), "temp_air": (-70, 60), "dhi": (-20, 1500)}
_UNCHANGED = "give the file as it was downloaded, not as a spreadsheet has sorted or saved it"


class Place(NamedTuple):
    latitude: float  # degrees north
    longitude: float  # degrees east


class Measured(NamedTuple):
    """By slot. Irradiance is on the horizontal, in W/m²."""

    ghi: Array
    celsius: Array
    dhi: Array | None = None
    place: Place | None = None  # only a typical year has one


def read_weather(path: Path, slots: range, zone: str, notes: list[str]) -> Measured:
    """`zone` is that of a table whose times name none."""
    try:
        data = path.read_bytes()
        text = "" if data.startswith((b"PK", b"\xd0\xcf")) else decode_own(data)
        is_epw = bool(re.match(r'"?LOCATION"?[,;\t]', text))
        if is_epw or "Date (MM/DD/YYYY)" in text[:300]:
            return _typical_year(text, is_epw, slots)
        return _table(path, slots, zone, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _table(path: Path, slots: range, zone: str, notes: list[str]) -> Measured:
    def note(text: str) -> None:
        notes.append(f"{path.name}: {text}")

    titles, columns = ("ghi", "temp_air"), []
    for title, known in zip(titles, read_prices(path, titles, ReadOptions(zone), note, "value"), strict=True):
        if missing := [slot for slot in slots if slot not in known]:
            first = instant_text(missing[0], zone)
            raise InputError(f"`{title}` is missing in {len(missing)} slots, warm-up included, the first at {first}")
        columns.append(_checked(title, np.array([known[slot] / ONE for slot in slots])))
    return Measured(columns[0], columns[1])


def _typical_year(text: str, is_epw: bool, slots: range) -> Measured:
    """Its hours are in the place's standard time. A 29 February has the weather of 1 March."""
    from pvlib import iotools

    try:
        table, head = (iotools.read_epw if is_epw else iotools.read_tmy3)(io.StringIO(text, newline=None))
        columns = {title: _checked(title, table[title].to_numpy(float)) for title in _RANGES}
        place, offset = Place(head["latitude"], head["longitude"]), round(head["TZ"] * 3600)
        # pvlib gives an EPW hour by its start, and a TMY3 hour by its end.
        columns["hour"] = (table.index.hour.to_numpy() - (not is_epw)) % 24
        columns["day"] = _DAYS_BEFORE_MONTH[table.index.month - 1] + table.index.day.to_numpy() - 1
    except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError) as error:
        kind, cause = "EPW" if is_epw else "TMY3", str(error).partition("\n")[0][:80]
        raise InputError(f"not a whole {kind} file ({cause}): {_UNCHANGED}") from None
    if len(table) == _HOURS + 24:
        columns = {title: np.delete(values, slice(59 * 24, 60 * 24)) for title, values in columns.items()}
    if len(columns["ghi"]) != _HOURS:
        raise InputError(f"a typical year has {_HOURS} hours from 1 January, and this has {len(table)} rows")
    # Rows are taken by their number. A day's date is checked at noon, as midnight's differs between the formats.
    day, hour = np.divmod(np.arange(_HOURS), 24)
    if (misplaced := (columns["hour"] != hour) | (columns["day"] != day) & (hour == 12)).any():
        raise InputError(f"the year's hour {misplaced.argmax() + 1} is out of place: {_UNCHANGED}")
    if not (abs(place.latitude) <= 90 and abs(place.longitude) <= 180):
        raise InputError("its first line names no place on earth")
    days, seconds = np.divmod(np.array(slots) + offset, DAY_SECONDS)
    dates = map(day_date, days.tolist())
    hours = np.array([_DAYS_BEFORE_MONTH[date.month - 1] + date.day - 1 for date in dates]) * 24 + seconds // 3600
    return Measured(columns["ghi"][hours], columns["temp_air"][hours], columns["dhi"][hours], place)


def _checked(title: str, values: Array) -> Array:
    low, high = _RANGES[title]
    if len(wrong := values[~((low <= values) & (values <= high))]):
        unit = "°C" if title == "temp_air" else "W/m²"
        raise InputError(
            f"`{title}` is in {unit}, from {low} to {high}, and {len(wrong)} values such as {wrong[0]:g} are not"
        )
    return values if title == "temp_air" else np.maximum(values, 0)
