"""How a meter is reached, and which protocol it speaks."""

import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from allmend_chain.errors import InputError
from allmend_node.meters.dlms.ciphering import Keys
from allmend_node.meters.obis import Obis
from allmend_node.meters.port import LineSettings, check_port_name
from allmend_node.meters.profiles import Profile
from allmend_node.meters.sources import SOURCES

# A key of SOURCES.
ProtocolName = str
USUAL_LINE = {name: LineSettings.parse(source.line) for name, source in SOURCES.items()}
POLLED = tuple(name for name, source in SOURCES.items() if source.has_relays)


@dataclass(frozen=True)
class Login:
    """Who we are to a meter that is polled, or to a bridge. Client 16 is the public one."""

    client: int = 16
    logical_device: int = 1
    physical_device: int | None = None
    password: bytes | None = field(default=None, repr=False)
    username: str | None = None


@dataclass(frozen=True)
class NamedValue:
    """Where a bridge has the number for a code: at `path` in its JSON, or with no path as the whole payload."""

    code: Obis
    unit: str
    path: tuple[str, ...] = ()
    topic: str | None = None

    @property
    def is_register(self) -> bool:
        return self.unit.endswith("Wh")


@dataclass(frozen=True)
class MeterSettings:
    port: str
    protocol: ProtocolName
    line: LineSettings
    keys: Keys = field(default_factory=Keys)
    profile: Profile | None = None
    login: Login = field(default_factory=Login)
    poll_seconds: float = 5
    factor: int = 1
    values: tuple[NamedValue, ...] = ()


def check_address(protocol: ProtocolName, port: str) -> str:
    schemes = SOURCES[protocol].schemes
    return check_web_address(port, schemes) if schemes else check_port_name(port)


def check_web_address(text: str, schemes: tuple[str, ...]) -> str:
    """The errors do not repeat the text, which may hold a password."""
    try:
        url = urlsplit(text)
        fits = url.scheme in schemes and re.fullmatch(r"[\w.:%-]+", url.hostname or "") and url.port != 0
    except ValueError:
        fits = False
    if not fits or not text.isprintable() or "#" in text:
        raise InputError(f"must be an address such as {schemes[0]}://HOST:PORT, with no #")
    if "@" in url.netloc:
        raise InputError("must hold no name or password: they have keys of their own")
    return text
