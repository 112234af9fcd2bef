"""Writes the tidy CSV."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import chain

from allmend_node.files.curves import UNKNOWN, Curve, slots_of
from allmend_node.files.output import csv_text
from allmend_node.zones import find_zone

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
        by_meter = []
        for meter, name in names.items():
            span, part = curves[meter].slots, curves[meter].over(week)
            by_meter.append(
                [
                    f"{stamp},{name},{'' if bought == UNKNOWN else bought},{'' if sold == UNKNOWN else sold}{endings[mark]}"
                    if span.start <= slot < span.stop
                    else ""
                    for slot, stamp, bought, sold, mark in zip(
                        week, stamps, part.imports, part.exports, part.estimated, strict=True
                    )
                ]
            )
        yield "".join(chain.from_iterable(zip(*by_meter, strict=True)))
