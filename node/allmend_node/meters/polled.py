"""A meter that is asked for each value: DLMS over HDLC, on the optical port or a plain line."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from allmend_chain.errors import AllmendError
from allmend_node.meters.dlms import axdr, client, hdlc
from allmend_node.meters.dlms.client import Client, Denied
from allmend_node.meters.dlms.link import Link
from allmend_node.meters.dlms.sign_on import sign_on
from allmend_node.meters.dlms.values import scaler_unit, value_of
from allmend_node.meters.errors import Incomplete, MeterRefuses, MeterUnreachable
from allmend_node.meters.obis import CLOCK, DEVICE_NAME, SERIAL_NUMBER, Obis
from allmend_node.meters.port import TICK_SECONDS, Port
from allmend_node.meters.settings import MeterSettings
from allmend_node.meters.signals import EXPORT, IMPORT, RELAYS, SIGNALS
from allmend_node.meters.telegram import MeterTime, Telegram, Value

_ENERGY = 8
_TARIFFS = range(1, 9)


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
        self._link = self._new_link(wide=False)
        self._client = Client(lambda message: self._link.request(message))
        self._header: str | None = None
        self._due = 0.0
        try:
            self._connect()
            self._client.associate(login.password)
            self._identity = self._values(
                self._harmless(_Object(client.DATA, DEVICE_NAME), _Object(client.DATA, SERIAL_NUMBER))
            )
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
        try:
            self._link.connect()
        except MeterUnreachable:
            if self._settings.login.physical_device is None:
                raise
            # Some meters hear their address only in four bytes, however small it is.
            self._link = self._new_link(wide=True)
            self._link.connect()

    def _new_link(self, wide: bool) -> Link:
        login = self._settings.login
        server = hdlc.address(login.logical_device, login.physical_device, wide)
        return Link(self._port, hdlc.address(login.client), server)

    @contextmanager
    def _association(self) -> Iterator[None]:
        """A meter that refuses what it granted before has dropped the association, which only a new one mends."""
        try:
            yield
        except MeterRefuses as refusal:
            raise MeterUnreachable(str(refusal)) from None

    def _find_objects(self) -> list[_Object]:
        """Scalers are fixed, so they are asked for once."""
        registers = []
        for code, _ in SIGNALS.values():
            if found := self._register(code):
                registers.append(found)
            elif code.processing == _ENERGY and code.quantity in (IMPORT, EXPORT):
                registers += filter(None, (self._register(code._replace(tariff=tariff)) for tariff in _TARIFFS))
        if not registers:
            raise MeterRefuses("the meter lets this client read no register: ask for a client address and password")
        relays = [_Object(client.DISCONNECT_CONTROL, code) for code in RELAYS.values()]
        return [*self._harmless(*relays), *registers, *self._harmless(_Object(client.CLOCK_CLASS, CLOCK))]

    def _register(self, code: Obis) -> _Object | None:
        """Makers differ on whether a value is on channel 0 or 1."""
        for candidate in (code, code._replace(channel=1 - code.channel)):
            try:
                if answer := self._ask(client.REGISTER, candidate, client.SCALER_UNIT):
                    return _Object(client.REGISTER, candidate, scaler_unit(answer[0]))
            except Denied as denial:
                if not denial.lasting:
                    raise MeterUnreachable(str(denial)) from None
        return None

    def _harmless(self, *objects: _Object) -> list[_Object]:
        """Those that can be asked for without an exception."""

        def is_harmless(item: _Object) -> bool:
            try:
                return any(self._ask(item.class_id, item.code, each) for each in (client.LOGICAL_NAME, client.VALUE))
            except Denied:
                return True

        return list(filter(is_harmless, objects))

    def _ask(self, class_id: int, code: Obis, attribute: int) -> list[axdr.Data]:
        """Nothing where the meter answers with an exception, as some do for an object that they do not know."""
        for _ in range(2):
            try:
                return [self._client.get(class_id, code, attribute)]
            except Denied:
                raise
            except MeterRefuses:
                # If the association had to be renewed, it may have been lost before we asked.
                if not self._renew_association():
                    break
        return []

    def _renew_association(self) -> bool:
        """Only if it is gone. Its own name is the one thing that every client may read."""
        try:
            with suppress(Denied):
                self._client.get(client.ASSOCIATION, client.CURRENT_ASSOCIATION, client.LOGICAL_NAME)
        except MeterRefuses:
            with suppress(MeterRefuses):
                self._client.associate(self._settings.login.password)
                return True
        return False

    def _values(self, objects: list[_Object]) -> dict[Obis, Value]:
        values = {}
        for item in objects:
            try:
                values[item.code] = value_of(self._client.get(item.class_id, item.code, client.VALUE), item.scale)
            except Denied as denial:
                if item.code.processing == _ENERGY and item.code.tariff:
                    raise Incomplete(f"{denial}, and the other tariffs are not the total") from None
        return values
