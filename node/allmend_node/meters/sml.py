"""SML 1.04 in transport version 1 (BSI TR-03109-1), as German meters push it on the optical port."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeAlias

from allmend_node.meters.checksums import hdlc_check, kermit_check
from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.values import UNITS, value_of
from allmend_node.meters.errors import Damaged, Malformed
from allmend_node.meters.framing import NeedMore
from allmend_node.meters.obis import SERIAL_NUMBER, Obis
from allmend_node.meters.telegram import Telegram, Value

START = 0x1B
MAX_FILE = 8192
_ESCAPE = bytes([START]) * 4
_OPENING = _ESCAPE + b"\1\1\1\1"
_CLOSING = 0x1A
_OCTETS, _BOOLEAN, _SIGNED, _UNSIGNED, _LIST = 0, 4, 5, 6, 7
_GET_LIST_RESPONSE = 0x0701
_MAX_DEPTH = 12
_NET_POWER = Obis(1, 0, 16, 7, 0)
# DZG's DVS74 with these serial numbers marks its power as signed, but leaves out the byte that the sign would need.
_DZG = b"\x0a\x01DZG\0"
_UNSIGNED_POWER = (range(42_000_000, 49_000_000), range(55_000_000, 59_000_000))

_Data: TypeAlias = "int | bytes | list[_Data] | None"


class _ShortSigned(int):
    """A signed number of under four bytes, and what those bytes would be without a sign."""

    unsigned: int


@dataclass(frozen=True, slots=True)
class SmlFrame:
    messages: bytes

    def encode(self) -> bytes:
        padding = -len(self.messages) % 4
        body = self.messages.replace(_ESCAPE, 2 * _ESCAPE) + bytes(padding)
        frame = _OPENING + body + _ESCAPE + bytes([_CLOSING, padding])
        return frame + hdlc_check(frame)


def read_frame(buffer: bytes, start: int) -> tuple[SmlFrame, int] | None:
    if not _OPENING.startswith(buffer[start : start + len(_OPENING)]):
        return None
    position, limit = start + len(_OPENING), start + MAX_FILE
    while (escape := buffer.find(_ESCAPE, position, limit)) >= 0:
        if len(buffer) < escape + 8:
            raise NeedMore
        command = buffer[escape + 4 : escape + 8]
        if command[0] == _CLOSING:
            # Holley's DTZ541 takes another CRC, and sends it the other way round.
            summed = buffer[start : escape + 6]
            if command[2:] != hdlc_check(summed) and kermit_check(summed) not in (command[2:], command[:1:-1]):
                raise Damaged("an SML file fails its checksum")
            return SmlFrame(buffer[start + len(_OPENING) : escape].replace(2 * _ESCAPE, _ESCAPE)), escape + 8
        if command == _OPENING[4:]:
            return None
        position = escape + (8 if command == _ESCAPE else 1)
    if len(buffer) < limit:
        raise NeedMore
    return None


def read_telegram(frame: SmlFrame) -> Telegram:
    values: dict[Obis, Value] = {}
    for server, entries in _lists(frame.messages):
        for entry in entries:
            match entry:
                case [bytes(name), _, _, unit, scaler, int() | bytes() as data, *_] if len(name) == 6:
                    code = Obis(*name)
                    if code == _NET_POWER and isinstance(data, _ShortSigned) and _has_unsigned_power(server):
                        data = data.unsigned
                    values[code] = _value(data, unit, scaler)
        if server:
            values.setdefault(SERIAL_NUMBER, Value(server.hex()))
    if not values:
        raise Malformed("an SML file has no list of values")
    return Telegram("sml", values)


def _lists(messages: bytes) -> Iterator[tuple[bytes, list[_Data]]]:
    """The server's name and the entries of each SML_GetList.Res. The file's CRC covers those of the messages."""
    reader = axdr.Reader(messages)
    while reader.remaining:
        match _read(reader, 0):
            case [_, _, _, [int(tag), [_, server, _, _, list(entries), *_]], *_] if tag == _GET_LIST_RESPONSE:
                yield server if isinstance(server, bytes) else b"", entries


def _read(reader: axdr.Reader, depth: int) -> _Data:
    byte, head = reader.number(), 1
    if not byte:  # The end of a message, or padding.
        return None
    kind, length = byte >> 4 & 7, byte & 0x0F
    while byte & 0x80 and head < 4:
        byte, head = reader.number(), head + 1
        length = length << 4 | byte & 0x0F
    if kind == _LIST and depth < _MAX_DEPTH:
        return [_read(reader, depth + 1) for _ in range(length)]
    size = length - head
    if kind == _OCTETS and size >= 0:
        return reader.take(size) or None
    if kind not in (_BOOLEAN, _SIGNED, _UNSIGNED) or not 0 <= size <= 8:
        raise Malformed("an SML message has data of an unknown type, or is nested too deeply")
    data = reader.take(size)
    if kind == _SIGNED and 0 < size < 4:
        number = _ShortSigned.from_bytes(data, signed=True)
        number.unsigned = int.from_bytes(data)
        return number
    return int.from_bytes(data, signed=kind == _SIGNED) if data else None


def _value(data: int | bytes, unit: _Data, scaler: _Data) -> Value:
    if isinstance(data, bytes) or not isinstance(unit, int) or not unit:
        return value_of(data)
    # A scaler is a signed byte, whichever type it was sent as. One that is left out is 0.
    power = (scaler + 128) % 256 - 128 if isinstance(scaler, int) else 0
    return Value.scaled(Decimal(data), power, UNITS.get(unit, f"unit {unit}"), in_frame=True)


def _has_unsigned_power(server: bytes) -> bool:
    serial = int.from_bytes(server[len(_DZG) :])
    return server.startswith(_DZG) and any(serial in serials for serials in _UNSIGNED_POWER)
