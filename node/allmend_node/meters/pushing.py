"""A meter that talks by itself: DLMS push, P1, SML, TIC and mode D."""

import time
from collections import deque

from allmend_node.meters.decoder import Decoder, Event
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.dlms.reassembly import MAX_MESSAGE
from allmend_node.meters.errors import MeterRefuses, WrongKey
from allmend_node.meters.port import Port
from allmend_node.meters.settings import MeterSettings
from allmend_node.meters.telegram import Telegram

# Longer than the pause between a message's frames, shorter than that between DLMS messages.
_QUIET_SECONDS = 2.5
_END_OF_BURST_SECONDS = 0.25
_MAX_BURST = 4 * MAX_MESSAGE


class PushingMeter:
    def __init__(self, settings: MeterSettings) -> None:
        self._port = Port(settings.port, settings.line)
        self._decoder = Decoder(settings.keys, settings.profile)
        self._unframed = settings.protocol == "dlms-unframed"
        self._keys = settings.keys
        self._burst = b""
        self._events: deque[Event] = deque()
        self._heard = time.monotonic()

    def read(self) -> Telegram | None:
        if not self._events:
            self._listen()
        return accepted(self._events.popleft(), self._keys) if self._events else None

    def set_relay(self, number: int, connected: bool) -> None:
        raise MeterRefuses("this port only sends: relays need protocol dlms-optical or dlms-hdlc")

    def close(self) -> None:
        self._port.close()

    def _listen(self) -> None:
        data = self._port.read()
        if data:
            self._heard = time.monotonic()
        quiet = 0 if data else time.monotonic() - self._heard
        if self._unframed:
            self._burst += data
            if quiet > _END_OF_BURST_SECONDS or len(self._burst) > _MAX_BURST:
                self._events += self._decoder.feed_unframed(self._burst)
                self._burst = b""
        else:
            self._events += self._decoder.feed(data)
        if quiet > _QUIET_SECONDS:
            self._events += self._decoder.flush()


def accepted(event: Event, keys: Keys) -> Telegram:
    """The telegram, or its fault raised."""
    if not isinstance(event, Telegram):
        raise event
    # Or anyone on the wire could get round the tag by leaving it out.
    if keys.auth_key is not None and not keys.skip_tag and not (event.security and event.security.tag_verified):
        raise WrongKey("an authentication key is set, but the meter's message has no tag")
    return event
