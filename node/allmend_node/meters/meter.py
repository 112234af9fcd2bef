"""The one interface behind which all protocols stand."""

from dataclasses import dataclass, field
from typing import Literal, Protocol

from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.port import LineSettings
from allmend_node.meters.profiles import Profile
from allmend_node.meters.telegram import Telegram

ProtocolName = Literal["p1", "dlms-push", "dlms-unframed", "dlms-optical", "dlms-hdlc"]
USUAL_LINE: dict[ProtocolName, LineSettings] = {
    "p1": LineSettings(115_200),
    "dlms-push": LineSettings(2400, parity="E"),
    "dlms-unframed": LineSettings(9600),
    "dlms-optical": LineSettings(9600),
    "dlms-hdlc": LineSettings(9600),
}
POLLED: tuple[ProtocolName, ...] = ("dlms-optical", "dlms-hdlc")


@dataclass(frozen=True)
class Login:
    """Who we are to a meter that is polled. Client 16 is the public one."""

    client: int = 16
    logical_device: int = 1
    physical_device: int | None = None
    password: bytes | None = field(default=None, repr=False)


@dataclass(frozen=True)
class MeterSettings:
    port: str
    protocol: ProtocolName
    line: LineSettings
    keys: Keys = field(default_factory=Keys)
    profile: Profile | None = None
    login: Login = field(default_factory=Login)
    poll_seconds: float = 5


class Meter(Protocol):
    """An open line to a meter, for use by one thread. After MeterUnreachable, close it and open a new one."""

    def read(self) -> Telegram | None:
        """The next telegram, or None after a tick without one. A bad message raises InputError; read on."""

    def set_relay(self, number: int, connected: bool) -> None:
        """Returns once the meter has confirmed the new state. Raises MeterRefuses if it will not."""

    def close(self) -> None: ...


def open_meter(settings: MeterSettings) -> Meter:
    from allmend_node.meters.polled import PolledMeter
    from allmend_node.meters.pushing import PushingMeter

    return PolledMeter(settings) if settings.protocol in POLLED else PushingMeter(settings)
