"""The file of power bands that `allmend tariff policies` writes, and what a meter owes under it."""

import re
from datetime import datetime
from pathlib import Path

from allmend_apps.calendar import SLOT_SECONDS, Calendar
from allmend_apps.offline_tariffs.bands import HOUR_SECONDS, Bands, PowerBand, charged_wh
from allmend_chain.errors import InputError
from allmend_node.readings.curves import Curve, known_or_zero
from allmend_node.readings.notes import quoted
from allmend_node.readings.records import read_records

COLUMNS = ("timestamp", "meter", "low_w", "high_w")


def read_bands(path: Path, calendar: Calendar) -> dict[tuple[str, int], PowerBand]:
    bands: dict[tuple[str, int], PowerBand] = {}
    for where, row in read_records(path, COLUMNS):
        hour = instant(where, row["timestamp"])
        if (hour + calendar.offset(hour)) % HOUR_SECONDS:
            raise InputError(f"{where}: a band must start on the full hour")
        band = PowerBand(_watts(where, row["low_w"]), _watts(where, row["high_w"]))
        if not (band.low_watts or 0) <= 0 <= (band.high_watts or 0):
            raise InputError(f"{where}: `low_w` must be zero or below, and `high_w` zero or above")
        if bands.setdefault((row["meter"], hour), band) != band:
            raise InputError(f"{where}: a second band for {quoted(row['meter'])} in this hour")
    return bands


def instant(where: str, cell: str) -> int:
    """An ISO time with its offset, in seconds since 1970."""
    try:
        if (stamp := datetime.fromisoformat(cell)).tzinfo and 1971 <= stamp.year < 2199:
            return int(stamp.timestamp())
    except ValueError:
        pass
    raise InputError(f"{where}: {quoted(cell)} is not a time with its offset, such as 2025-01-31T18:00:00+01:00")


def band_charge(scheme: Bands, meter: str, curve: Curve, calendar: Calendar) -> int:
    """In billionths of the currency, for a curve of whole days. An hour with a gap is not judged."""
    imports, exports, present = known_or_zero(curve.imports), known_or_zero(curve.exports), curve.present()
    width, energy = HOUR_SECONDS // SLOT_SECONDS, 0
    for first in range(0, len(curve.slots), width):
        hour, start = slice(first, first + width), curve.slots[first]
        if not all(present[hour]):
            continue
        if (band := scheme.bands.get((meter, start))) is None:
            raise InputError(
                f"[tariff.bands] has no band for {quoted(meter)} at {calendar.local(start).isoformat()}: "
                "bill other days, or add a row, whose bounds may be empty"
            )
        energy += charged_wh(scheme, band, sum(imports[hour]) - sum(exports[hour]))
    return energy * scheme.price


def _watts(where: str, cell: str) -> int | None:
    if cell and not re.fullmatch(r"[+-]?[0-9]{1,10}([.,]00?)?", cell):
        raise InputError(f"{where}: {quoted(cell)} is not a whole number of watts")
    return int(re.split("[.,]", cell)[0]) if cell else None
