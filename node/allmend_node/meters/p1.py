"""DSMR P1 telegrams, and the IEC 62056-21 mode D text that they derive from."""

import re
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from allmend_node.meters.checksums import p1_check
from allmend_node.meters.errors import Damaged, Malformed
from allmend_node.meters.framing import NeedMore
from allmend_node.meters.obis import CLOCK, Obis
from allmend_node.meters.telegram import MeterTime, Telegram, Value

START = ord("/")
MAX_TELEGRAM = 16_384

_HEADER = re.compile(rb"/[^/!\x00-\x1f\x7f-\xff]{0,96}")
_BODY_END = re.compile(rb"[\r\n)]!|/[A-Za-z]{3}[^/!()\r\n]{0,96}\r?\n|[\x01-\x08\x0e-\x1f]")
_TRAILER = re.compile(rb"[0-9A-Fa-f]{0,4}")
_DATA_SET = re.compile(r"([^()\s]{0,32})((?:\s*\([^()]*\))+)\s*")
_NUMBER = re.compile(r" *([-+]?\d{1,20}(?:\.\d{1,12})?) *(?:\*([^*]*)|(kWh))?", re.ASCII)
_TIME = re.compile(r"(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)([SW]?)", re.ASCII)
# These say that the meter follows DSMR 4 or later, or Belgium's e-MUCS, which all have the CRC.
_VERSIONS = (b"1-3:0.2.8(", b"0-0:96.1.4(")
_OLD_GAS = (24, 3, 0)


@dataclass(frozen=True, slots=True)
class P1Frame:
    header: str
    body: str
    has_crc: bool


def read_frame(buffer: bytes, start: int) -> tuple[P1Frame, int] | None:
    header = _HEADER.match(buffer, start)
    if not header or header.end() == len(buffer):
        raise NeedMore
    if buffer[header.end()] not in b"\r\n" or len(header[0]) < 4:
        return None
    body_end = _BODY_END.search(buffer, header.end(), start + MAX_TELEGRAM)
    if not body_end and len(buffer) < start + MAX_TELEGRAM:
        raise NeedMore
    if not body_end or not body_end[0].endswith(b"!"):
        return None
    trailer = _TRAILER.match(buffer, body_end.end())
    if not trailer or (len(trailer[0]) < 4 and trailer.end() == len(buffer)):
        raise NeedMore
    text, crc = buffer[start : body_end.end()], trailer[0]
    if crc:
        # Some gateways and every editor change line ends; the meter summed over CR LF.
        if int(crc, 16) != p1_check(text) and int(crc, 16) != p1_check(
            re.sub(rb"(?<![ \t])[ \t]*+\r*+\n", b"\r\n", text)
        ):
            raise Damaged("a P1 telegram fails its CRC")
    elif buffer[trailer.end()] not in b"\r\n \t" or text[-2] not in b"\r\n" or any(mark in text for mark in _VERSIONS):
        raise Damaged("a P1 telegram lacks its CRC")
    elif not header[0][1:4].isalpha():  # No maker's name: a damaged byte has turned into the slash.
        raise Damaged("a P1 telegram with no CRC has a garbled line")
    body = text[len(header[0]) : -1].replace(b"\0", b"").decode("latin-1")
    return P1Frame(header[0][1:].decode().rstrip(), body, bool(crc)), trailer.end()


def read_telegram(frame: P1Frame) -> Telegram:
    values = {}
    # An old gas reading goes on in the next line.
    for line in re.sub(r"[\r\n]+(?=\()", "", frame.body).splitlines():
        try:
            values.update(_read_line(line.strip()))
        except Malformed:
            # Under a good CRC an odd line is the maker's own. With no CRC it is the only sign of damage.
            if not frame.has_crc:
                raise Damaged("a P1 telegram with no CRC has a garbled line") from None
    if not values:
        raise Malformed("a P1 telegram has no values")
    clock = values[CLOCK].content if CLOCK in values else None
    return Telegram("p1", values, read_time(clock) if isinstance(clock, str) else None, header=frame.header)


def _read_line(line: str) -> dict[Obis, Value]:
    values, position = {}, 0
    while position < len(line):
        match = _DATA_SET.match(line, position)
        if not match:
            raise Malformed("not a data line")
        code = Obis.parse(match[1])
        values[code] = _read_value(code, re.findall(r"\(([^()]*)\)", match[2]))
        position = match.end()
    return values


def _read_value(code: Obis, fields: list[str]) -> Value:
    time = None
    if code[2:5] == _OLD_GAS and len(fields) == 7:
        time, fields = fields[0], [f"{fields[6]}*{fields[5]}"]
    elif len(fields) == 2 and _TIME.fullmatch(fields[0]):
        time, fields = fields[0], fields[1:]
    elif len(fields) == 2 and "*" in fields[0] and fields[1].isdigit():  # A maximum, and when it was reached.
        time, fields = fields[1], fields[:1]
    if len(fields) > 1:
        return Value(tuple(fields))
    number = _NUMBER.fullmatch(fields[0])
    if number and (unit := number[3] or number[2]) is not None:
        return Value(Decimal(number[1]), unit.strip(), time=time)
    return Value(fields[0], time=time)


def read_time(text: str) -> MeterTime | None:
    if not (match := _TIME.fullmatch(text)):
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    try:
        local = datetime(2000 + year, month, day, hour, minute, second)  # noqa: DTZ001
    except ValueError:
        return None
    return MeterTime(local, summer=match[7] == "S" if match[7] else None)
