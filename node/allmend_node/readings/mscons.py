"""Load curves in EDIFACT MSCONS, as the German market sends them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.common.text import marked_encoding
from allmend_node.readings.notes import Note, quoted
from allmend_node.readings.series import Delivery, Quality, Series
from allmend_node.readings.sources import NotReadings, Source
from allmend_node.readings.values import ValueParser

_QUALITIES = {
    "220": Quality.MEASURED,
    "67": Quality.ESTIMATED,  # a substitute
    "Z18": Quality.PROVISIONAL,
    "201": Quality.PROVISIONAL,  # a proposal
    "187": Quality.PROVISIONAL,  # a forecast
    "20": Quality.MISSING,  # unusable
    "Z30": Quality.MISSING,
}
# Without a unit, the OBIS code of a load curve means kWh.
_UNITS = {"": "kWh", "KWH": "kWh", "MWH": "MWh", "WHR": "Wh", "KWT": "kW", "MAW": "MW"}
_OBIS = re.compile(r"(\d+)-\d+:(\d+)\.(\d+)\.(\d+)")
_DIRECTIONS = {"1": "import", "2": "export"}
# Measured data, and a market location's curve. Others are profiles, sums and forecasts.
_DOCUMENTS = ("7", "Z48")
_TIME = re.compile(r"(20\d{10})(\d\d)?([+-]\d\d)")


@dataclass(frozen=True)
class _Segment:
    elements: list[list[str]]

    def at(self, element: int, component: int = 0) -> str:
        parts = self.elements[element] if element < len(self.elements) else []
        return parts[component].strip() if component < len(parts) else ""


@dataclass
class _Line:
    meter: str
    code: str = ""
    unit: str = ""
    quantities: list[tuple[_Segment, dict[str, str]]] = field(default_factory=list)  # each with its times


def is_edifact(head: bytes) -> bool:
    return bool(re.match(r"UNA[^\w\s]{2}[.,]|UN[BH]\+", _text(head)))


def _text(data: bytes) -> str:
    """Codes and numbers are ASCII, so only a byte-order mark matters."""
    return data.decode(marked_encoding(data[:4096]) or "latin-1", "replace").lstrip("\ufeff \t\r\n").rstrip()


def mscons_series(source: Source, note: Note) -> Iterator[Series]:
    message: list[_Segment] = []
    is_whole = False
    for segment in _segments(_text(source.whole())):
        tag = segment.at(0)
        if tag == "UNB" and segment.at(11) == "1":
            raise InputError("the MSCONS interchange is marked as a test")
        if tag == "UNH" or message:
            message.append(segment)
        if tag == "UNT":
            if segment.at(1).lstrip("0") != str(len(message)):
                raise InputError(f"a message has {len(message)} segments, but its UNT says {quoted(segment.at(1))}")
            yield from _message(message, source.name, note)
            message, is_whole = [], True
    if message or not is_whole:
        raise InputError("the EDIFACT message is cut off: it has no UNT")


def _segments(text: str) -> Iterator[_Segment]:
    """Raw ones, since pydifact's directories lack the German code lists."""
    from pydifact.control.characters import Characters
    from pydifact.exceptions import EDISyntaxError
    from pydifact.parser import Parser
    from pydifact.tokenizer import Tokenizer

    text = re.sub("[\r\n]", "", text)
    try:
        advice, body = (text[:9], text[9:]) if text[:3] == "UNA" else ("UNA:+.? '", text)
        characters = Characters.from_str(advice)
        for raw in Parser().convert_tokens_to_raw_segments(Tokenizer().get_tokens(body, characters)):
            yield _Segment([list(map(str, each)) if isinstance(each, list) else [each or ""] for each in raw])
    except (EDISyntaxError, RuntimeError, AssertionError, IndexError) as error:
        raise InputError(f"the EDIFACT message is damaged or cut off: {quoted(str(error))}") from None


def _message(segments: list[_Segment], source: str, note: Note) -> Iterator[Series]:
    if segments[0].at(2) != "MSCONS":
        raise NotReadings(sentence("an EDIFACT message of the type {kind}, not MSCONS", kind=quoted(segments[0].at(2))))
    created, meter = None, ""
    lines: list[_Line] = []
    line = None
    for segment in segments:
        match segment.at(0), segment.at(1):
            case "BGM", _ if segment.at(3) == "1":
                raise InputError("it cancels an earlier MSCONS message: take both out, and keep the replacement")
            case "BGM", kind if kind not in _DOCUMENTS:
                raise InputError(f"MSCONS documents of the kind {quoted(kind)} are not read, only load curves (7, Z48)")
            case "DTM", "137" if _TIME.fullmatch(segment.at(1, 1)):
                created = _instant(segment.at(1, 1))
            case "LOC", kind:
                meter, line = segment.at(2) if kind == "172" else "", None
            case "LIN", _:
                lines.append(line := _Line(meter))
            case "PIA", "5" if line:
                line.code = (
                    ":".join(part for part in segment.elements[2][:2] if part[:1].isdigit()) if segment.at(2) else ""
                )
            case "MEA", "AAZ" if line:
                line.unit = segment.at(3)
            case "QTY", _:
                if not line or not line.meter:
                    raise InputError("an MSCONS quantity belongs to no metering point (LOC+172) and line (LIN)")
                line.quantities.append((segment, {}))
            case "DTM", kind if line and line.quantities:
                line.quantities[-1][1][kind] = segment.at(1, 1)
    for line in lines:
        yield from _curve(line, Delivery(source, created), note)


def _curve(line: _Line, delivery: Delivery, note: Note) -> Iterator[Series]:
    obis = _OBIS.fullmatch(line.code)
    if not obis:
        raise InputError(f"the MSCONS product {quoted(line.code)} is not an OBIS code such as 1-1:1.29.0")
    medium, quantity, kind, band = obis.groups()
    if medium != "1" or quantity not in _DIRECTIONS or kind not in ("9", "29"):
        note(sentence("left out {code}, which is no curve of active energy", code=line.code))
        return
    starts, seconds, cells, quality, units = [], [], [], bytearray(), set()
    for segment, times in line.quantities:
        status, cell = segment.at(1), segment.at(1, 1).replace(",", ".")
        if status not in _QUALITIES:
            raise InputError(f"the MSCONS status {quoted(status)} is none of {', '.join(_QUALITIES)}")
        start, end = (_instant(times.get(edge, "")) for edge in ("163", "164"))
        if end <= start:
            raise InputError(f"the interval from {times['163']} does not end after it starts")
        if _QUALITIES[status] and not re.fullmatch(r"\d+(\.\d+)?", cell):
            raise InputError(f"{quoted(segment.at(1, 1))} at {times['163']} is not a quantity of 0 or more")
        starts.append(start)
        seconds.append(end - start)
        cells.append(cell if _QUALITIES[status] else "")
        quality.append(_QUALITIES[status])
        units.add(_UNITS.get((segment.at(1, 2) or line.unit).upper(), ""))
    if "" in units or len(units) > 1:
        raise InputError(f"the values of {line.code} are not in one unit of active energy or power")
    for unit in units:
        values = ValueParser(unit, lambda: ".").parse(cells)
        values = values.as_energy(seconds) if unit.endswith("W") else values
        direction, band = _DIRECTIONS[quantity], band.lstrip("0")
        yield Series(
            line.meter, direction, band, delivery, starts, seconds, values.amounts, values.per_wh, bytes(quality)
        )


def _instant(text: str) -> int:
    try:
        if found := _TIME.fullmatch(text):
            day, clock, offset = found[1][:8], found[1][8:] + (found[2] or "00"), found[3]
            return int(datetime.fromisoformat(f"{day}T{clock}{offset}").timestamp())
    except ValueError:
        pass
    raise InputError(f"each MSCONS value needs a start and an end with their offset (format 303), not {quoted(text)}")
