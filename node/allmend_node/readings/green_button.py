"""Green Button: an Atom feed of NAESB ESPI resources, which links tie together."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from allmend_apps.calendar import DAY_SECONDS, LAST_DAY
from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import Note, quoted
from allmend_node.readings.series import FINE, Delivery, Quality, Series
from allmend_node.readings.sources import Source
from allmend_node.readings.values import Values

_WH = "72"
_DIRECTIONS = {"1": "import", "19": "export", "4": "net"}
_DELTA = "4"
_ELECTRICITY = ("", "0", "1", "2")  # as a commodity: unsaid, or metered at low or high voltage
# Valid, raw, validated, verified and of revenue quality; then edited, estimated in two ways, derived and mixed.
# Any other, such as questionable or forecast, is provisional.
_QUALITIES = dict.fromkeys(("", "0", "14", "17", "18", "19"), Quality.MEASURED) | dict.fromkeys(
    ("7", "8", "9", "11", "13"), Quality.ESTIMATED
)


@dataclass(frozen=True, eq=False)
class _Entry:
    resource: Element
    own: str
    up: str
    related: frozenset[str]

    def owns(self, other: "_Entry") -> bool:
        return bool(self.related & {other.own, other.up}) or bool(self.own and other.own.startswith(self.own + "/"))


def is_green_button(root: Element) -> bool:
    return root.tag == "feed" and root.find("entry/content/IntervalBlock") is not None


def green_button_series(root: Element, source: Source, name: str | None, note: Note) -> Iterator[Series]:
    points, readings, types = (_entries(root, tag) for tag in ("UsagePoint", "MeterReading", "ReadingType"))
    blocks: dict[_Entry, list[Element]] = {}
    for block in _entries(root, "IntervalBlock"):
        reading = _the([each for each in readings if each.owns(block)], readings, "MeterReading")
        blocks.setdefault(reading, []).extend(block.resource.iterfind("IntervalReading"))
    for reading, rows in blocks.items():
        point = _the([each for each in points if each.owns(reading)], points, "UsagePoint")
        kind = _the([each for each in types if each.own in reading.related], types, "ReadingType").resource
        is_electric = (
            _text(point.resource, "ServiceCategory/kind") in ("", "0") and _text(kind, "commodity") in _ELECTRICITY
        )
        if not is_electric or _text(kind, "uom") != _WH:
            note(
                sentence(
                    "left out a curve in {unit}",
                    unit=f"uom {quoted(_text(kind, 'uom'))}, commodity {quoted(_text(kind, 'commodity'))}",
                )
            )
            continue
        if _text(kind, "accumulationBehaviour") not in ("", _DELTA):
            note(
                sentence(
                    "left out {code}, which is no curve of active energy",
                    code=f"accumulationBehaviour {quoted(_text(kind, 'accumulationBehaviour'))}",
                )
            )
            continue
        # Utilities number the points of each download from 1, so such an id names no meter.
        number = point.own.rpartition("/")[2]
        meter = number if len(number) > 4 else name or source.stem
        if len(number) <= 4 and len(points) > 1:
            meter = f"{meter} {points.index(point) + 1}"
        if rows:
            yield from _series(meter, kind, rows, Delivery(source.name), note)


def _series(meter: str, kind: Element, rows: Sequence[Element], delivery: Delivery, note: Note) -> Iterator[Series]:
    direction = _DIRECTIONS.get(_text(kind, "flowDirection"))
    if direction is None:
        raise InputError(f"flowDirection {quoted(_text(kind, 'flowDirection'))} is none of 1, 19 and 4 (net)")
    power = _whole(_text(kind, "powerOfTenMultiplier") or "0", "powerOfTenMultiplier")
    if not -6 <= power <= 6:
        raise InputError(f"powerOfTenMultiplier {power} is beyond any meter")
    starts = [_whole(_text(row, "timePeriod/start"), "start") for row in rows]
    seconds = [_whole(_text(row, "timePeriod/duration") or _text(kind, "intervalLength"), "duration") for row in rows]
    for start, length in zip(starts, seconds, strict=True):
        if not 2 * DAY_SECONDS <= start < start + length < (LAST_DAY - 2) * DAY_SECONDS:
            raise InputError(f"{length} seconds from {start} are not a valid interval")
    cells = [_text(row, "value") for row in rows]
    amounts = [_whole(cell, "value") * 10 ** (power + 6) if cell else None for cell in cells]
    quality = bytes(
        min(_QUALITIES.get(code, Quality.PROVISIONAL) for code in codes or [_text(kind, "defaultQuality")])
        for row in rows
        for codes in [[_text(each, "quality") for each in row.iterfind("ReadingQuality")]]
    )
    for each, own in Values(amounts, FINE, may_be_negative=True).by_direction(direction, cells, note):
        yield Series(meter, each, "", delivery, starts, seconds, own, FINE, quality)


def _entries(root: Element, tag: str) -> list[_Entry]:
    def links(entry: Element, relation: str) -> list[str]:
        return [link.get("href", "").rstrip("/") for link in entry.iterfind("link") if link.get("rel") == relation]

    return [
        _Entry(
            resource,
            own,
            "".join(links(entry, "up")[:1]) or own.rpartition("/")[0],
            frozenset(filter(None, links(entry, "related"))),
        )
        for entry in root.iterfind("entry")
        for own in ["".join(links(entry, "self")[:1])]
        for resource in entry.iterfind(f"content/{tag}")
    ]


def _the(linked: Sequence[_Entry], everyone: Sequence[_Entry], tag: str) -> _Entry:
    """A feed with only one needs no link to it."""
    found = linked or everyone
    if len(found) != 1:
        raise InputError(f"the Green Button feed does not link its values to one {tag}")
    return found[0]


def _text(parent: Element, path: str) -> str:
    return (parent.findtext(path) or "").strip()


def _whole(text: str, name: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,15}", text):
        raise InputError(f"the {name} {quoted(text)} is not a whole number")
    return int(text)
