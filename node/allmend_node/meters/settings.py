"""How a meter is reached, and which protocol it speaks."""

from dataclasses import dataclass, field
from typing import Literal

from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.port import LineSettings
from allmend_node.meters.profiles import Profile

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
