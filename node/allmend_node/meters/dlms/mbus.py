"""Wired M-Bus long frames (EN 13757-2) that carry DLMS in numbered segments."""

from dataclasses import dataclass

from allmend_node.meters.errors import Damaged
from allmend_node.meters.framing import NeedMore

START, _STOP = 0x68, 0x16
_BROADCAST = b"\x53\xff"
_LAST = 0x10
# The two transport addresses that follow the control information.
ACCESS_POINTS = b"\x01\x67"


@dataclass(frozen=True, slots=True)
class MbusFrame:
    number: int
    last: bool
    data: bytes

    def encode(self) -> bytes:
        body = _BROADCAST + bytes([self.number % 16 | _LAST * self.last]) + self.data
        return bytes([START, len(body) % 256, len(body) % 256, START]) + body + bytes([sum(body) % 256, _STOP])


def read_frame(buffer: bytes, start: int) -> tuple[MbusFrame, int] | None:
    if len(buffer) < start + 4:
        raise NeedMore
    _, length, length_again, start_again = buffer[start : start + 4]
    if length != length_again or start_again != START:
        return None
    if length < 3:  # Too short for any frame. Sagemcom's T210-D sends 257 bytes, and only the low byte of that.
        length += 256
    end = start + length + 6
    if len(buffer) < end:
        raise NeedMore
    body = buffer[start + 4 : end - 2]
    if buffer[end - 2 : end] != bytes([sum(body) % 256, _STOP]):
        raise Damaged("an M-Bus frame fails its checksum")
    if body[2] >= 0x20:  # Plain M-Bus records, as from a heat meter.
        return None
    return MbusFrame(body[2] & 0x0F, bool(body[2] & _LAST), body[3:]), end
