"""A-XDR (IEC 61334-6), the encoding of COSEM data."""

import struct
from datetime import datetime
from typing import TypeAlias

from allmend_node.meters.errors import Incomplete, Malformed
from allmend_node.meters.telegram import MeterTime

Data: TypeAlias = "int | float | bool | bytes | str | list[Data] | None"

NULL, ARRAY, STRUCTURE, BOOLEAN, OCTETS = 0, 1, 2, 3, 9
UINT32, INT8, INT16, UINT16, ENUM = 6, 15, 16, 18, 22
_BITS, _VISIBLE, _UTF8, _COMPACT_ARRAY, _DONT_CARE = 4, 10, 12, 19, 255
_NUMBERS = {
    tag: struct.Struct(f">{code}")
    for tag, code in {
        BOOLEAN: "?", 5: "i", UINT32: "I", 13: "B", INT8: "b", INT16: "h", 17: "B", UINT16: "H",
        20: "q", 21: "Q", ENUM: "B", 23: "f", 24: "d",
    }.items()
}  # fmt: skip
_CLOCK_SIZES = {25: 12, 26: 5, 27: 4}
_DATE_TIME = struct.Struct(">HBBBBBBBhB")
_UNKNOWN_DEVIATION, _SUMMER = -0x8000, 0x80
_MAX_DEPTH = 12
_MAX_ELEMENTS = 20_000

# A compact array's element type: a tag, or the types of the members.
_Shape: TypeAlias = "int | list[_Shape]"


class Narrow(int):
    """A number that was sent in 16 bits or fewer."""


class Reader:
    def __init__(self, data: bytes, position: int = 0) -> None:
        self._data = data
        self.position = position
        self._elements = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def peek(self, count: int) -> bytes:
        return self._data[self.position : self.position + count]

    def take(self, count: int) -> bytes:
        if count > self.remaining:
            raise Incomplete("a message ends too early")
        self.position += count
        return self._data[self.position - count : self.position]

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size))

    def length(self) -> int:
        first = self.number()
        if first > 0x84:
            raise Malformed("a message has an impossible length")
        return first if first < 0x80 else self.number(first - 0x80)

    def octets(self) -> bytes:
        return self.take(self.length())

    def data(self, depth: int = 0) -> Data:
        self._count(depth)
        tag = self.number()
        if tag in (ARRAY, STRUCTURE):
            return self.members(self.length(), depth + 1)
        if tag == _COMPACT_ARRAY:
            shape = self._shape(depth + 1)
            end = self.length() + self.position
            rows = []
            while self.position < end:
                rows.append(self._shaped(shape))
            return rows
        return self._simple(tag)

    def members(self, count: int, depth: int) -> list[Data]:
        return [self.data(depth) for _ in range(count)]

    def _count(self, depth: int = 0) -> None:
        self._elements += 1
        if depth > _MAX_DEPTH or self._elements > _MAX_ELEMENTS:
            raise Malformed("a message is nested too deeply or has too many elements")

    def _simple(self, tag: int) -> Data:
        if layout := _NUMBERS.get(tag):
            number: int | float = layout.unpack(self.take(layout.size))[0]
            if layout.size <= 2 and tag != BOOLEAN:
                return Narrow(number)
            # Seven digits are all that a 32-bit float holds.
            return float(f"{number:.7g}") if layout.format == ">f" else number
        if tag == OCTETS:
            return self.octets()
        if tag in (_VISIBLE, _UTF8):
            return self.octets().decode(errors="replace").rstrip("\0")
        if tag == _BITS:
            bits = self.length()
            return "".join(f"{byte:08b}" for byte in self.take((bits + 7) // 8))[:bits]
        if tag in _CLOCK_SIZES:
            return self.take(_CLOCK_SIZES[tag])
        if tag in (NULL, _DONT_CARE):
            return None
        raise Malformed(f"a message has data of unknown type {tag}")

    def _shape(self, depth: int) -> _Shape:
        self._count(depth)
        tag = self.number()
        if tag == STRUCTURE:
            return [self._shape(depth + 1) for _ in range(self.length())]
        if tag == ARRAY:
            count = self.number(2)
            self._elements += count
            return [self._shape(depth + 1)] * count
        return tag

    def _shaped(self, shape: _Shape) -> Data:
        self._count()
        return self._simple(shape) if isinstance(shape, int) else [self._shaped(member) for member in shape]


def read_time(data: bytes) -> MeterTime | None:
    """The date-time in these bytes, if they are one that names a moment."""
    if len(data) != _DATE_TIME.size:
        return None
    year, month, day, _, hour, minute, second, _, deviation, status = _DATE_TIME.unpack(data)
    try:
        local = datetime(year, month, day, hour, minute, 0 if second == 0xFF else second)  # noqa: DTZ001
    except ValueError:
        return None
    if not 1970 <= year < 2200:
        return None
    summer = None if status == 0xFF else bool(status & _SUMMER)
    return MeterTime(local, deviation if abs(deviation) <= 14 * 60 else None, status, summer)


def write_time(moment: datetime) -> bytes:
    offset = moment.utcoffset()
    deviation = _UNKNOWN_DEVIATION if offset is None else -int(offset.total_seconds()) // 60
    day = moment.year, moment.month, moment.day, moment.isoweekday()
    status = _SUMMER if moment.dst() else 0
    return _DATE_TIME.pack(*day, moment.hour, moment.minute, moment.second, 0xFF, deviation, status)


def sized(data: bytes) -> bytes:
    return _length(len(data)) + data


def octets(data: bytes) -> bytes:
    return bytes([OCTETS]) + sized(data)


def number(tag: int, value: int) -> bytes:
    return bytes([tag]) + _NUMBERS[tag].pack(value)


def group(tag: int, *members: bytes) -> bytes:
    return bytes([tag]) + _length(len(members)) + b"".join(members)


def _length(length: int) -> bytes:
    size = (length.bit_length() + 7) // 8
    return bytes([length]) if length < 0x80 else bytes([0x80 + size]) + length.to_bytes(size)
