"""Joins frames into messages: HDLC segments, M-Bus segments and general block transfer."""

from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.hdlc import FINAL, LLC_REQUEST, LLC_RESPONSE, UI, HdlcFrame
from allmend_node.meters.dlms.mbus import ACCESS_POINTS, MbusFrame
from allmend_node.meters.errors import Incomplete, Malformed

GENERAL_BLOCK = 0xE0
LAST_BLOCK, STREAMING = 0x80, 0x40
MAX_MESSAGE = 16_384


class Parts:
    """The parts of one message so far."""

    def __init__(self) -> None:
        self.count = 0
        self.data = b""

    def add(self, part: bytes) -> None:
        if len(self.data) + len(part) > MAX_MESSAGE:
            self.take()
            raise Malformed(f"a message is longer than {MAX_MESSAGE} bytes")
        self.count += 1
        self.data += part

    def take(self) -> bytes:
        data = self.data
        self.count, self.data = 0, b""
        return data


class Reassembler:
    """A message with a part missing or out of order is dropped whole: its rest might belong to another."""

    def __init__(self) -> None:
        self._segments = Parts()
        self._blocks = Parts()
        self._last_block = b""

    @property
    def buffered(self) -> int:
        return len(self._segments.data) + len(self._blocks.data)

    def add(self, frame: HdlcFrame | MbusFrame) -> bytes | None:
        """The message that this frame completes."""
        message = self._add_hdlc(frame) if isinstance(frame, HdlcFrame) else self._add_mbus(frame)
        return self.add_block(message) if message else None

    def drop_segments(self) -> None:
        self._segments.take()

    def add_block(self, block: bytes) -> bytes | None:
        """The message that this block completes. What is not a block is a message already."""
        if block[0] != GENERAL_BLOCK:
            return block
        reader = axdr.Reader(block, 1)
        control, number, _ = reader.number(), reader.number(2), reader.number(2)
        if number == 1:
            self._blocks.take()
        elif number == self._blocks.count and block == self._last_block:
            return None
        elif number != self._blocks.count + 1:
            due = self._blocks.count + 1
            self._blocks.take()
            raise Incomplete(f"block {number} of a message came where block {due} was due")
        self._last_block = block
        self._blocks.add(reader.octets())
        return self._blocks.take() if control & LAST_BLOCK else None

    def _add_hdlc(self, frame: HdlcFrame) -> bytes | None:
        part = frame.information
        if not part or not (frame.is_information or frame.control | FINAL == UI):
            return None
        # Pushed segments have no numbers. Only a first one has the LLC header, though not every first one.
        if part.startswith((LLC_RESPONSE, LLC_REQUEST)):
            self._segments.take()
            part = part[len(LLC_RESPONSE) :]
        self._segments.add(part)
        return None if frame.segmented else self._segments.take()

    def _add_mbus(self, frame: MbusFrame) -> bytes | None:
        if frame.number != self._segments.count % 16:
            self._segments.take()
            if frame.number:
                raise Incomplete(f"M-Bus segment {frame.number} came without the one before it")
        self._segments.add(frame.data[len(ACCESS_POINTS) :])
        return self._segments.take() if frame.last else None
