"""The meter's side of DLMS polling: sign-on, HDLC, association, GET and ACTION."""

import time
from collections.abc import Callable

from allmend_node.meters.dlms import axdr, client, hdlc, sign_on
from allmend_node.meters.dlms.client import ber, ber_fields
from allmend_node.meters.dlms.hdlc import HdlcFrame
from allmend_node.meters.errors import Malformed
from allmend_node.meters.framing import Scanner
from allmend_node.meters.obis import CLOCK, DEVICE_NAME, SERIAL_NUMBER, Obis
from allmend_node.meters.signals import RELAYS
from allmend_node.meters.simulator.household import Household
from allmend_node.meters.simulator.messages import device_name, pieces, registers

_IDENTIFICATION = b"/LGZ5\\2simulator\r\n"
_ACKNOWLEDGEMENTS = {sign_on.acknowledgement(baud): baud for baud in sign_on.BAUD_RATES if baud <= 9600}
_INACTIVITY_SECONDS = 120
_INITIATE_RESPONSE = bytes.fromhex("08 00 06 5f 1f 04 00 00 10 11 04 00 00 07")
_NOT_ALLOWED = bytes([client.EXCEPTION, 1, 1])
_WRONG_PASSWORD, _NEEDS_PASSWORD, _NO_SUCH_OBJECT = 13, 14, 4


class CosemServer:
    """Answers one request at a time. Answers longer than `block_size` go in blocks."""

    def __init__(self, household: Household, password: bytes | None = None, block_size: int = 1024) -> None:
        self.household = household
        self.associated = False
        self._password = password
        self._block_size = block_size
        self._blocks: list[tuple[bytes, bool]] = []
        self._asked: set[tuple[Obis, int]] = set()
        self._instant = 0.0

    def answer(self, request: bytes, instant: float) -> bytes:
        try:
            if request[:1] == bytes([client.AARQ]):
                return self._associate(ber_fields(request))
            return self._serve(axdr.Reader(request), instant) if self.associated else _NOT_ALLOWED
        except Malformed:
            return _NOT_ALLOWED

    def attribute(self, class_id: int, code: Obis, attribute: int, instant: float) -> bytes | None:
        if class_id == client.REGISTER:
            found = next((item for item in registers(self.household, instant) if item.code == code), None)
            return {client.VALUE: found.value, client.SCALER_UNIT: found.scaler_unit}.get(attribute) if found else None
        values = {
            (client.DATA, DEVICE_NAME): axdr.octets(device_name(self.household)),
            (client.DATA, SERIAL_NUMBER): axdr.octets(self.household.serial_number.encode()),
            (client.CLOCK_CLASS, CLOCK): axdr.octets(axdr.write_time(self.household.local(instant))),
        }
        for number, connected in self.household.relays.items():
            values[client.DISCONNECT_CONTROL, RELAYS[number]] = axdr.number(axdr.BOOLEAN, connected)
        return values.get((class_id, code)) if attribute == client.VALUE else None

    def _associate(self, fields: dict[int, bytes]) -> bytes:
        self._asked = set()
        given = fields.get(client.PASSWORD, b"")[2:]
        self.associated = not self._password or given == self._password
        reason = 0 if self.associated else _WRONG_PASSWORD if given else _NEEDS_PASSWORD
        answer = [
            ber(client.CONTEXT, client.LOGICAL_NAMES),
            ber(client.RESULT, bytes([2, 1, not self.associated])),
            ber(client.DIAGNOSTIC, ber(0xA1, bytes([2, 1, reason]))),
            ber(client.USER_INFORMATION, ber(0x04, _INITIATE_RESPONSE)),
        ]
        return ber(client.AARE, b"".join(answer))

    def _serve(self, reader: axdr.Reader, instant: float) -> bytes:
        tag, kind, invocation = reader.take(3)
        if (tag, kind) == (client.GET_REQUEST, client.IN_BLOCKS):
            return self._block(invocation, reader.number(4) + 1)
        class_id, code, member = reader.number(2), Obis(*reader.take(6)), reader.number()
        if (tag, kind) == (client.ACTION_REQUEST, client.NORMAL):
            relay = next((number for number in self.household.relays if RELAYS[number] == code), None)
            result = _NO_SUCH_OBJECT
            if relay and class_id == client.DISCONNECT_CONTROL and member in (client.DISCONNECT, client.RECONNECT):
                self.household.relays[relay], result = member == client.RECONNECT, 0
            return bytes([client.ACTION_RESPONSE, kind, invocation, result, 0])
        if (tag, kind) != (client.GET_REQUEST, client.NORMAL):
            return _NOT_ALLOWED
        # The values of one round of polling belong to one instant, however fast the clock runs.
        if not self._asked or (code, member) in self._asked:
            self._asked, self._instant = set(), instant
        self._asked.add((code, member))
        data = self.attribute(class_id, code, member, self._instant)
        if data and len(data) > self._block_size:
            self._blocks = pieces(data, self._block_size)
            return self._block(invocation, 1)
        return bytes([client.GET_RESPONSE, kind, invocation]) + (b"\0" + data if data else bytes([1, _NO_SUCH_OBJECT]))

    def _block(self, invocation: int, number: int) -> bytes:
        if number > len(self._blocks):
            return _NOT_ALLOWED
        piece, last = self._blocks[number - 1]
        head = bytes([client.GET_RESPONSE, client.IN_BLOCKS, invocation, last])
        return head + number.to_bytes(4) + b"\0" + axdr.sized(piece)


class HdlcServer:
    """With `optical`, HDLC begins only after the sign-on, and ends with the connection."""

    def __init__(
        self, cosem: CosemServer, clock: Callable[[], float], optical: bool, size: int = hdlc.DEFAULT_INFORMATION_SIZE
    ) -> None:
        self._cosem, self._clock, self._optical, self._size = cosem, clock, optical, size
        self._scanner = Scanner[HdlcFrame]({hdlc.FLAG: hdlc.read_frame})
        self._heard = time.monotonic()
        self._hang_up()

    def respond(self, data: bytes, baud: int | None) -> bytes:
        """`baud` is the client's speed, where the line shows it. At a wrong speed a meter hears nothing."""
        if time.monotonic() - self._heard > _INACTIVITY_SECONDS:
            self._hang_up()
        if self._optical and self._baud is None:
            self._heard = time.monotonic()
            return self._greet(data, baud)
        if self._optical and baud not in (None, self._baud):
            return b""
        frames = [frame for frame in self._scanner.feed(data) if isinstance(frame, HdlcFrame)]
        return b"".join(self._answer(frame).encode() for frame in frames)

    def _hang_up(self) -> None:
        self._baud: int | None = None
        self._greeting = b""
        self._reset(connected=False)

    def _reset(self, connected: bool) -> None:
        self._connected, self._cosem.associated = connected, False
        self._sent = self._received = 0
        self._request = b""
        self._unsent: list[tuple[bytes, bool]] = []
        self._last: tuple[int, bytes, bool] | None = None

    def _greet(self, data: bytes, baud: int | None) -> bytes:
        self._greeting = (self._greeting + data)[-4096:]
        for acknowledgement, agreed in _ACKNOWLEDGEMENTS.items():
            if acknowledgement in self._greeting:
                self._baud = agreed
                return self.respond(self._greeting.partition(acknowledgement)[2], baud)
        if sign_on.REQUEST in self._greeting and baud in (None, sign_on.GREETING_LINE.baud):
            self._greeting = b""
            return _IDENTIFICATION
        return b""

    def _answer(self, frame: HdlcFrame) -> HdlcFrame:
        self._heard = time.monotonic()
        return HdlcFrame(frame.source, frame.destination, *self._reply(frame))

    def _reply(self, frame: HdlcFrame) -> tuple[int, bytes, bool]:
        if frame.control == hdlc.SNRM:
            self._reset(connected=True)
            sizes = b"".join(bytes([name, 2]) + self._size.to_bytes(2) for name in (5, 6))
            return hdlc.UA, b"\x81\x80" + axdr.sized(sizes), False
        if frame.control == hdlc.DISC or not self._connected:
            control = hdlc.UA if self._connected else hdlc.DM
            self._hang_up()
            return control, b"", False
        if self._last and frame.receive_number != self._sent:
            return self._last
        if frame.is_information and frame.send_number == self._received and len(frame.information) <= self._size:
            self._received = (self._received + 1) % 8
            self._request = (self._request + frame.information)[-4096:]
            if not frame.segmented:
                answer = self._cosem.answer(self._request.removeprefix(hdlc.LLC_REQUEST), self._clock())
                self._request, self._unsent = b"", pieces(hdlc.LLC_RESPONSE + answer, self._size)
        if not self._unsent:
            return hdlc.receive_ready_control(self._received), b"", False
        piece, last = self._unsent.pop(0)
        self._last = hdlc.information_control(self._sent, self._received), piece, not last
        self._sent = (self._sent + 1) % 8
        return self._last
