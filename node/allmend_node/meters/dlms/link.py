"""The client's end of an HDLC connection, with a window of one frame."""

import time
from contextlib import suppress

from allmend_node.meters.dlms import axdr, hdlc
from allmend_node.meters.dlms.hdlc import HdlcFrame
from allmend_node.meters.dlms.reassembly import Parts
from allmend_node.meters.errors import Malformed, MeterUnreachable
from allmend_node.meters.framing import Scanner
from allmend_node.meters.port import Port

ANSWER_SECONDS = 2.0
_TRIES = 3
_MAX_RECEIVE_SIZE = 6


def receive_size(parameters: bytes) -> int:
    """How much the meter takes in one frame, from the parameters in its UA."""
    reader = axdr.Reader(parameters[3:])
    while reader.remaining:
        name, value = reader.number(), reader.take(reader.number())
        if name == _MAX_RECEIVE_SIZE:
            return min(max(int.from_bytes(value), 32), 2030)
    return hdlc.DEFAULT_INFORMATION_SIZE


class Link:
    def __init__(self, port: Port, client: bytes, server: bytes) -> None:
        self._port = port
        self._client, self._server = client, server
        self._sent = self._received = 0
        self.size = hdlc.DEFAULT_INFORMATION_SIZE

    def connect(self) -> None:
        for _ in range(_TRIES):
            answer = self._exchange(self._frame(hdlc.SNRM))
            if answer and answer.control == hdlc.UA:
                self._sent = self._received = 0
                self.size = receive_size(answer.information)
                return
            if answer:  # Some meters refuse while they think that an earlier connection stands.
                self.disconnect()
        raise MeterUnreachable(f"{self._port.name}: the meter takes no HDLC connection at this address")

    def disconnect(self) -> None:
        with suppress(MeterUnreachable):
            self._exchange(self._frame(hdlc.DISC), seconds=0.5)

    def request(self, message: bytes) -> bytes:
        rest = hdlc.LLC_REQUEST + message
        while True:
            part, rest = rest[: self.size], rest[self.size :]
            frame = self._frame(hdlc.information_control(self._sent, self._received), part, bool(rest))
            self._sent = (self._sent + 1) % 8
            answer = self._insist(frame, needs_information=not rest)
            if not rest:
                break
        parts = Parts()
        while True:
            self._received = (self._received + 1) % 8
            parts.add(answer.information)
            if not answer.segmented:
                break
            answer = self._insist(self._poll(), needs_information=True)
        if not parts.data.startswith(hdlc.LLC_RESPONSE):
            raise Malformed("the meter's answer has no LLC header")
        return parts.data[len(hdlc.LLC_RESPONSE) :]

    def _insist(self, frame: HdlcFrame, needs_information: bool) -> HdlcFrame:
        """After silence it polls, so that a request whose answer was lost is not carried out twice."""
        attempt, silences = frame, 0
        deadline = time.monotonic() + 2 * _TRIES * ANSWER_SECONDS
        while silences < _TRIES and time.monotonic() < deadline:
            answer, attempt = self._exchange(attempt), self._poll()
            if answer is None:
                silences += 1
            elif answer.is_information:
                if answer.send_number == self._received and answer.receive_number == self._sent and answer.information:
                    return answer
            elif answer.control & 3 == 3:
                raise MeterUnreachable(f"{self._port.name}: the meter ended the connection")
            elif answer.receive_number != self._sent:
                attempt = frame
            elif answer.is_receive_ready and not needs_information:
                return answer
            else:  # It has the request and is still working on it.
                time.sleep(0.05)
        raise MeterUnreachable(f"{self._port.name}: the meter stopped answering")

    def _poll(self) -> HdlcFrame:
        return self._frame(hdlc.receive_ready_control(self._received))

    def _frame(self, control: int, information: bytes = b"", segmented: bool = False) -> HdlcFrame:
        return HdlcFrame(self._server, self._client, control, information, segmented)

    def _exchange(self, frame: HdlcFrame, seconds: float | None = None) -> HdlcFrame | None:
        scanner = Scanner[HdlcFrame]({hdlc.FLAG: hdlc.read_frame})
        self._port.discard_input()
        self._port.write(frame.encode())
        deadline = time.monotonic() + (seconds or ANSWER_SECONDS)
        while time.monotonic() < deadline:
            for answer in scanner.feed(self._port.read()):
                # The address also tells the answer from the echo of our own frame.
                if isinstance(answer, HdlcFrame) and answer.destination == self._client != answer.source:
                    return answer
        return None
