"""Takes telegrams or numbers from an MQTT broker, as amsreader, dsmr-reader and Tasmota publish them."""

import time
from collections import deque
from urllib.parse import unquote, urlsplit

from allmend_chain.errors import Unreachable
from allmend_node.common.mqtt import Broker, Message, Session
from allmend_node.meters.bridges.payloads import MAX_PAYLOAD, decode_payload, named_values
from allmend_node.meters.decoder import Decoder, Event
from allmend_node.meters.errors import Malformed, MeterRefuses, MeterUnreachable
from allmend_node.meters.obis import Obis
from allmend_node.meters.port import TICK_SECONDS
from allmend_node.meters.pushing import accepted
from allmend_node.meters.settings import MeterSettings
from allmend_node.meters.telegram import Telegram, Value

# Numbers that come on several topics within this time are one telegram.
_BURST_SECONDS = 0.3


class MqttMeter:
    def __init__(self, settings: MeterSettings) -> None:
        self._settings = settings
        self._topic = unquote(urlsplit(settings.port).path[1:])
        self._decoder = Decoder(settings.keys, settings.profile)
        self._events: deque[Event] = deque()
        self._registers: dict[Obis, Value] = {}
        self._burst: dict[Obis, Value] = {}
        self._burst_began = 0.0
        password = settings.login.password.decode() if settings.login.password else None
        topics = {each.topic or self._topic for each in settings.values} or {self._topic}
        try:
            self._session = Session(Broker(settings.port, settings.login.username, password), sorted(topics))
        except Unreachable as error:
            raise MeterUnreachable(str(error)) from None

    def read(self) -> Telegram | None:
        if not self._events:
            try:
                messages = self._session.receive(TICK_SECONDS)
            except Unreachable as error:
                raise MeterUnreachable(str(error)) from None
            for message in messages:
                self._take(message)
            if self._burst and time.monotonic() - self._burst_began >= _BURST_SECONDS:
                self._end_burst()
        return accepted(self._events.popleft(), self._settings.keys) if self._events else None

    def set_relay(self, number: int, connected: bool) -> None:
        raise MeterRefuses("a reader on MQTT cannot switch the meter's relays")

    def close(self) -> None:
        self._session.close()

    def _take(self, message: Message) -> None:
        """A retained message may be days old. It is never a reading, but may stand in for a register at rest."""
        if len(message.payload) > MAX_PAYLOAD:
            self._events.append(Malformed(f"a payload has more than {MAX_PAYLOAD} bytes"))
        elif self._settings.values:
            wanted = [each for each in self._settings.values if (each.topic or self._topic) == message.topic]
            values = named_values(message.payload, wanted)
            for each in (each for each in wanted if each.is_register):
                if each.code in values:
                    self._registers[each.code] = values[each.code]
            if not message.retained:
                if self._burst.keys() & values.keys():
                    self._end_burst()
                if not self._burst:
                    self._burst_began = time.monotonic()
                self._burst |= values
        elif not message.retained:
            self._events += decode_payload(self._decoder, message.payload)

    def _end_burst(self) -> None:
        values, self._burst = self._burst, {}
        if values.keys() & self._registers.keys():
            # Only all of them together are the meter's total.
            if missing := [
                each for each in self._settings.values if each.is_register and each.code not in self._registers
            ]:
                self._events.append(Malformed(f"no number for {missing[0].code} has come yet"))
                return
            values |= self._registers
        self._events.append(Telegram("mqtt", values))
