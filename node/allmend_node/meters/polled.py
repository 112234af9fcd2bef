"""A meter that is asked for each value: DLMS over HDLC, on the optical port or a plain line."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from allmend_chain.errors import AllmendError
from allmend_node.meters.dlms import client, hdlc
from allmend_node.meters.dlms.client import Client, Denied
from allmend_node.meters.dlms.link import Link
from allmend_node.meters.dlms.sign_on import sign_on
from allmend_node.meters.dlms.values import scaler_unit, value_of
from allmend_node.meters.errors import MeterRefuses, MeterUnreachable
from allmend_node.meters.obis import CLOCK, DEVICE_NAME, SERIAL_NUMBER, Obis
from allmend_node.meters.port import TICK_SECONDS, Port
from allmend_node.meters.settings import MeterSettings
from allmend_node.meters.signals import RELAYS, SIGNALS
from allmend_node.meters.telegram import MeterTime, Telegram, Value


@dataclass(frozen=True)
class _Object:
    class_id: int
    code: Obis
    scale: tuple[int, str] | None = None


class PolledMeter:
    def __init__(self, settings: MeterSettings) -> None:
        self._settings = settings
        self._port = Port(settings.port, settings.line)
        login = settings.login
        server = hdlc.address(login.logical_device, login.physical_device)
        self._link = Link(self._port, hdlc.address(login.client), server)
        self._client = Client(self._link.request)
        self._header: str | None = None
        self._due = 0.0
        try:
            self._connect()
            self._client.associate(login.password)
            self._identity = self._values([_Object(client.DATA, DEVICE_NAME), _Object(client.DATA, SERIAL_NUMBER)])
            self._objects = self._find_objects()
        except AllmendError:
            self.close()
            raise

    def read(self) -> Telegram | None:
        if (wait := self._due - time.monotonic()) > 0:
            time.sleep(min(wait, TICK_SECONDS))
            return None
        self._due = time.monotonic() + self._settings.poll_seconds
        with self._association():
            values = self._identity | self._values(self._objects)
        clock = values[CLOCK].content if CLOCK in values else None
        meter_time = clock if isinstance(clock, MeterTime) else None
        return Telegram(self._settings.protocol, values, meter_time, header=self._header)

    def set_relay(self, number: int, connected: bool) -> None:
        if number not in RELAYS:
            raise MeterRefuses(f"there is no relay {number}")
        method = client.RECONNECT if connected else client.DISCONNECT
        self._client.act(client.DISCONNECT_CONTROL, RELAYS[number], method)
        self._due = 0.0
        for _ in range(10):  # The contact takes a moment to move.
            if self._client.get(client.DISCONNECT_CONTROL, RELAYS[number], client.VALUE) == connected:
                return
            time.sleep(TICK_SECONDS)
        raise MeterRefuses(f"relay {number} did not move: the meter may wait for its button to be pressed")

    def close(self) -> None:
        self._link.disconnect()
        self._port.close()

    def _connect(self) -> None:
        if self._settings.protocol == "dlms-optical":
            # A meter whose last client died stays deaf to the sign-on for minutes, unless that connection is ended.
            self._link.disconnect()
            self._header = sign_on(self._port, self._settings.line.baud)
        self._link.connect()

    @contextmanager
    def _association(self) -> Iterator[None]:
        """A meter that refuses what it granted before has dropped the association, which only a new one mends."""
        try:
            yield
        except MeterRefuses as refusal:
            raise MeterUnreachable(str(refusal)) from None

    def _find_objects(self) -> list[_Object]:
        """Scalers are fixed, so they are asked for once. Makers differ on whether a value is on channel 0 or 1."""
        registers = []
        for code, _ in SIGNALS.values():
            for candidate in (code, code._replace(channel=1 - code.channel)):
                try:
                    scale = scaler_unit(self._client.get(client.REGISTER, candidate, client.SCALER_UNIT))
                except Denied as denial:
                    if not denial.lasting:
                        raise MeterUnreachable(str(denial)) from None
                else:
                    registers.append(_Object(client.REGISTER, candidate, scale))
                    break
        if not registers:
            raise MeterRefuses("the meter lets this client read no register: ask for a client address and password")
        relays = [_Object(client.DISCONNECT_CONTROL, code) for code in RELAYS.values()]
        return [*relays, *registers, _Object(client.CLOCK_CLASS, CLOCK)]

    def _values(self, objects: list[_Object]) -> dict[Obis, Value]:
        values = {}
        for item in objects:
            with suppress(Denied):
                values[item.code] = value_of(self._client.get(item.class_id, item.code, client.VALUE), item.scale)
        return values
