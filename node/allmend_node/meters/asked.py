"""A meter that gives a read-out when it is asked: IEC 62056-21 mode C, and the simpler modes A and B."""

import time
from dataclasses import replace

from allmend_node.meters.decoder import Decoder
from allmend_node.meters.dlms.sign_on import BAUD_RATES, TURN_SECONDS, agreed_baud, greet
from allmend_node.meters.errors import Incomplete, MeterRefuses, MeterUnreachable
from allmend_node.meters.port import Port
from allmend_node.meters.readout import MAX_READOUT
from allmend_node.meters.settings import MeterSettings
from allmend_node.meters.telegram import Telegram

# No meter pauses for longer than 1.5 s inside its answer.
QUIET_SECONDS = 2.5
_MODE_B = "ABCDEF"


class ReadoutMeter:
    """A read-out can take minutes, so each `read` takes only what has come."""

    def __init__(self, settings: MeterSettings) -> None:
        self._settings = settings
        self._port = Port(settings.port, settings.line)
        self._decoder: Decoder | None = None
        self._heard = time.monotonic()
        self._due = 0.0
        self._count = 0

    def read(self) -> Telegram | None:
        data = self._port.read()
        if data:
            self._heard, self._count = time.monotonic(), self._count + len(data)
        if self._count > 2 * MAX_READOUT:
            raise MeterUnreachable(f"{self._port.name}: the meter sends without end: is its protocol mode-d?")
        is_quiet = time.monotonic() - self._heard > QUIET_SECONDS
        if self._decoder is None:
            # The meter may still be answering an earlier client.
            if is_quiet and time.monotonic() >= self._due:
                self._ask()
            return None
        events = self._decoder.feed(bytes(byte & 0x7F for byte in data))
        if not events and not is_quiet:
            return None
        self._decoder = None
        event = events[0] if events else Incomplete("the meter's read-out broke off: try a slower `line`")
        if not isinstance(event, Telegram):
            raise event
        return event

    def set_relay(self, number: int, connected: bool) -> None:
        raise MeterRefuses("a read-out cannot switch relays")

    def close(self) -> None:
        self._port.close()

    def _ask(self) -> None:
        self._due = time.monotonic() + self._settings.poll_seconds
        identification, rest = greet(self._port)
        offer, line = identification[3], self._settings.line
        if offer.isdigit():
            baud = agreed_baud(offer, line.baud)
            time.sleep(TURN_SECONDS)
            self._port.write(b"\x060%d0\r\n" % BAUD_RATES.index(baud))
            # The acknowledgement takes 0.2 s to send, and the meter answers no sooner than 0.2 s after it.
            time.sleep(TURN_SECONDS * 1.5)
            self._port.set_line(replace(line, baud=baud))
        elif offer in _MODE_B:
            self._port.set_line(replace(line, baud=BAUD_RATES[1 + _MODE_B.index(offer)]))
        self._decoder, self._heard, self._count = Decoder(profile=self._settings.profile), time.monotonic(), 0
        self._decoder.feed(f"/{identification}\r\n".encode() + rest)
