"""HDLC frames of type 3 (IEC 62056-46). They carry their length, and no byte is escaped."""

from dataclasses import dataclass

from allmend_node.meters.checksums import hdlc_check
from allmend_node.meters.errors import Damaged
from allmend_node.meters.framing import NeedMore

FLAG = 0x7E
LLC_REQUEST = b"\xe6\xe6\x00"
LLC_RESPONSE = b"\xe6\xe7\x00"
DEFAULT_INFORMATION_SIZE = 128

# Control bytes, with the poll/final bit set.
FINAL = 0x10
SNRM, UA, DISC, DM, UI = 0x93, 0x73, 0x53, 0x1F, 0x13
_RECEIVE_READY = 0x11
_FORMAT, _SEGMENTED = 0xA0, 0x08


class DamagedFrame(Damaged):
    """Its header was sound, so this was a frame and not noise."""


@dataclass(frozen=True, slots=True)
class HdlcFrame:
    destination: bytes
    source: bytes
    control: int
    information: bytes = b""
    segmented: bool = False

    @property
    def is_information(self) -> bool:
        return not self.control & 1

    @property
    def is_receive_ready(self) -> bool:
        return self.control & 0x0F == _RECEIVE_READY & 0x0F

    @property
    def send_number(self) -> int:
        return self.control >> 1 & 7

    @property
    def receive_number(self) -> int:
        return self.control >> 5

    def encode(self) -> bytes:
        addressed = self.destination + self.source + bytes([self.control])
        length = len(addressed) + 4 + (len(self.information) + 2 if self.information else 0)
        frame = ((_FORMAT | _SEGMENTED * self.segmented) << 8 | length).to_bytes(2) + addressed
        if self.information:
            frame += hdlc_check(frame) + self.information
        return bytes([FLAG]) + frame + hdlc_check(frame) + bytes([FLAG])


def information_control(send_number: int, receive_number: int) -> int:
    return receive_number % 8 << 5 | FINAL | send_number % 8 << 1


def receive_ready_control(receive_number: int) -> int:
    return receive_number % 8 << 5 | _RECEIVE_READY


def address(logical: int, physical: int | None = None, wide: bool = False) -> bytes:
    """Seven bits a byte; the low bit marks the last. `wide` takes four bytes where fewer would do."""
    parts = [logical] if physical is None else [logical, physical]
    if wide or max(parts) > 0x7F:
        parts = [half for part in (logical, physical or 0) for half in divmod(part, 0x80)]
    return bytes(part << 1 | (index == len(parts)) for index, part in enumerate(parts, 1))


def address_parts(encoded: bytes) -> list[int]:
    parts = [byte >> 1 for byte in encoded]
    return [parts[0] << 7 | parts[1], parts[2] << 7 | parts[3]] if len(parts) == 4 else parts


def read_frame(buffer: bytes, start: int) -> tuple[HdlcFrame, int] | None:
    """The frame whose opening flag is at `start`. It ends before its closing flag, which may open the next."""
    body = start + 1
    if _byte(buffer, body) & 0xF0 != _FORMAT:
        return None
    end = body + ((buffer[body] & 7) << 8 | _byte(buffer, body + 1))
    source = _address_end(buffer, body + 2)
    control = source and _address_end(buffer, source)
    if not source or not control:
        return None
    information = control + 3
    _byte(buffer, information - 1)
    # The header has its own check, so noise never makes us wait for a length that it made up.
    if end < information or buffer[control + 1 : information] != hdlc_check(buffer[body : control + 1]):
        return None
    _byte(buffer, end - 1)
    if buffer[end - 2 : end] != hdlc_check(buffer[body : end - 2]):
        raise DamagedFrame("an HDLC frame fails its checksum")
    addresses = buffer[body + 2 : source], buffer[source:control]
    return HdlcFrame(*addresses, buffer[control], buffer[information : end - 2], bool(buffer[body] & _SEGMENTED)), end


def _byte(buffer: bytes, position: int) -> int:
    if position >= len(buffer):
        raise NeedMore
    return buffer[position]


def _address_end(buffer: bytes, start: int) -> int | None:
    return next((position + 1 for position in range(start, start + 4) if _byte(buffer, position) & 1), None)
