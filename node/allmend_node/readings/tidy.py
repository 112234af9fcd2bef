"""Writes the tidy CSV."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import chain

from allmend_node.common.zones import find_zone
from allmend_node.readings.curves import UNKNOWN, Curve, slots_of
from allmend_node.readings.output import csv_text

COLUMNS = ("timestamp", "meter", "import_wh", "export_wh")
_SLOTS_AT_ONCE = 672


def tidy_csv(curves: Mapping[str, Curve], zone: str, mark_estimates: bool = False) -> Iterator[str]:
    """The text in pieces, by time and then meter. A gap within a meter's span is a row with empty values."""
    yield csv_text([(*COLUMNS, "estimated") if mark_estimates else COLUMNS])
    info, slots = find_zone(zone), slots_of(curves)
    names = {meter: csv_text([[meter]])[:-1] for meter in sorted(curves)}
    endings = (",\n", ",yes\n") if mark_estimates else ("\n", "\n")
    for first in range(0, len(slots), _SLOTS_AT_ONCE):
        week = slots[first : first + _SLOTS_AT_ONCE]
        stamps = [datetime.fromtimestamp(slot, info).isoformat() for slot in week]
        by_meter = [_lines(name, curves[meter], week, stamps, endings) for meter, name in names.items()]
        yield "".join(chain.from_iterable(zip(*by_meter, strict=True)))


def _lines(name: str, curve: Curve, slots: range, stamps: list[str], endings: tuple[str, str]) -> list[str]:
    part = curve.over(slots)
    imports, exports = (["" if wh == UNKNOWN else wh for wh in values] for values in (part.imports, part.exports))
    return [
        f"{stamp},{name},{imported},{exported}{endings[mark]}" if slot in curve.slots else ""
        for slot, stamp, imported, exported, mark in zip(slots, stamps, imports, exports, part.estimated, strict=True)
    ]
