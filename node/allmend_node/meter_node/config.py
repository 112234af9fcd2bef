"""Reads node.toml. node.toml.in describes every key."""

import re
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar, cast, get_args
from zoneinfo import ZoneInfo

from allmend_chain.errors import InputError
from allmend_chain.transport import Http
from allmend_node.common.settings import Section
from allmend_node.common.zones import DEFAULT_ZONE, find_zone
from allmend_node.ethereum.contracts import Contracts
from allmend_node.meter_node.clock import Source
from allmend_node.meter_node.control.settings import Control, read_control
from allmend_node.meter_node.smart_home import SmartHome, read_smart_home
from allmend_node.meters.bridges.settings import read_named_values
from allmend_node.meters.corrections import MAX_FACTOR
from allmend_node.meters.dlms.ciphering import Keys, parse_key
from allmend_node.meters.port import LineSettings
from allmend_node.meters.profiles import load_profile
from allmend_node.meters.settings import POLLED, USUAL_LINE, Login, MeterSettings, check_address
from allmend_node.meters.signals import RELAYS

T = TypeVar("T")
DEFAULT_LISTEN = "127.0.0.1:8750"
# Twice what a meter for 5 A measures on three phases.
_KW_A_FACTOR = 7
KEY_FILE, TOKEN_FILE, GENESIS_FILE = "node.key", "api.token", "genesis.json"


@dataclass(frozen=True)
class Connection:
    """The grid connection behind the meter, and how its samples are timed."""

    max_watts: int
    exports: bool
    clock: Source
    zone: ZoneInfo
    cross_check: bool = True


@dataclass(frozen=True)
class InfluxTarget:
    url: str
    bucket: str
    org: str
    token: str = field(repr=False)
    node: str
    flush_seconds: int
    buffer_bytes: int


@dataclass(frozen=True)
class PrepaidPolicy:
    low_balance: int
    cut_relay: int | None
    cut_above_debt: int


@dataclass(frozen=True)
class Config:
    file: Path
    data: Path
    key_file: Path
    token_file: Path
    genesis_file: Path
    gateways: tuple[str, ...]
    timeout_seconds: int
    meter: MeterSettings
    connection: Connection
    record_events: bool
    listen: tuple[str, int]
    influx: tuple[InfluxTarget, ...]
    prepaid: PrepaidPolicy
    webhook: str | None = field(repr=False)
    control: Control
    shares: Contracts | None
    home: SmartHome = field(default_factory=SmartHome)
    # Where the admin serves the members' private links.
    invoices_url: str | None = None


def load_config(path: Path) -> Config:
    """Paths in the file are relative to its folder."""
    root, folder = Section.load(path), path.absolute().parent

    def table(key: str) -> Section:
        return root.section(key) or Section({}, f"{path}, {key}")

    def file(section: Section, key: str, default: str) -> Path:
        return folder / _parsed(section, key, _file_name, default)

    chain, meter, api, alerts = map(table, ("chain", "meter", "api", "alerts"))
    settings = _meter(meter, folder)
    gateways, prepaid = _gateways(chain), _prepaid(table("prepaid"), settings)
    home = read_smart_home(root, prepaid.cut_relay)
    config = Config(
        file=path.absolute(),
        data=file(root, "data", "data"),
        key_file=file(chain, "key_file", KEY_FILE),
        token_file=file(api, "token_file", TOKEN_FILE),
        genesis_file=file(chain, "genesis", GENESIS_FILE),
        gateways=gateways,
        timeout_seconds=chain.whole("timeout_seconds", 1, 60, 15),
        meter=settings,
        connection=Connection(
            max_watts=meter.scaled("max_kw", 3, 1, 100_000, min(max(70, _KW_A_FACTOR * settings.factor), 100_000)),
            exports=meter.get("exports", bool, True),
            clock=cast(Source, meter.choice("clock", list(get_args(Source)), "auto")),
            zone=_parsed(meter, "timezone", find_zone, DEFAULT_ZONE),
            cross_check=meter.get("cross_check", bool, True),
        ),
        record_events=meter.get("record_events", bool, False),
        listen=_parsed(api, "listen", host_and_port, DEFAULT_LISTEN),
        influx=_influx_targets(root),
        prepaid=prepaid,
        webhook=_parsed(alerts, "webhook", check_url) if "webhook" in alerts else None,
        control=_control(table("control"), settings, home, bool(gateways), prepaid.cut_relay),
        home=home,
        invoices_url=_parsed(table("invoices"), "url", check_url) if "invoices" in root else None,
        shares=Contracts.of_holder(table("shares"), folder) if "shares" in root else None,
    )
    root.refuse_unknown_keys()
    return config


def _meter(section: Section, folder: Path) -> MeterSettings:
    protocol = section.choice("protocol", list(USUAL_LINE))
    port = _parsed(section, "port", lambda text: check_address(protocol, text))
    key, auth_key = (_parsed(section, name, parse_key) if name in section else None for name in ("key", "auth_key"))
    if auth_key and not key:
        section.fail("`auth_key` needs `key`")
    if key and protocol in POLLED:
        section.fail(f"`key` is for meters that push; {protocol} takes a `password`")
    password = section.get("password", str, "").encode()
    if len(password) > 64 and protocol in POLLED:
        section.fail("`password` has more than 64 bytes")
    return MeterSettings(
        port=port if "://" in port else str(folder / port),
        protocol=protocol,
        line=_parsed(section, "line", LineSettings.parse, str(USUAL_LINE[protocol])),
        keys=Keys(key, auth_key, section.get("skip_tag", bool, False)),
        profile=_parsed(section, "profile", lambda name: load_profile(name, folder)) if "profile" in section else None,
        login=Login(
            client=section.whole("client", 1, 127, Login.client),
            logical_device=section.whole("logical_device", 1, 16_383, Login.logical_device),
            physical_device=section.whole("physical_device", 0, 16_383) if "physical_device" in section else None,
            password=password or None,
            username=section.get("username", str, "") or None,
        ),
        poll_seconds=section.scaled("poll_seconds", 3, 0, 60, 5) / 1000,
        factor=section.whole("factor", 1, MAX_FACTOR, 1),
        values=read_named_values(section, protocol, port),
    )


def _control(section: Section, meter: MeterSettings, home: SmartHome, has_chain: bool, cut: int | None) -> Control:
    is_polled = meter.protocol in POLLED
    control = read_control(section, is_polled or bool(home.shellies), has_chain, cut)
    if control.mode == "on" and not is_polled and (unwired := control.loads.keys() - home.shellies.keys()):
        section.fail(f"relay {min(unwired)} needs a [[shelly]]: this meter cannot switch relays")
    if home.boost and home.boost.block_relay and not is_polled and home.boost.block_relay not in home.shellies:
        section.fail("sg_ready.block_relay needs a [[shelly]]: this meter cannot switch relays")
    if (
        home.boost
        and not home.boost.block_relay
        and any(getattr(it, "kind", "") == "heat_pump" for it in control.loads.values())
    ):
        section.fail("a heat pump that is blocked and boosted needs sg_ready.block_relay")
    return control


def _gateways(section: Section) -> tuple[str, ...]:
    urls = section.get("gateways", list, [])
    if not all(isinstance(url, str) for url in urls):
        section.fail('`gateways` must list addresses, such as ["http://host:1317"]')
    return tuple(_checked(section, "gateways", check_url, url) for url in urls)


def _influx_targets(root: Section) -> tuple[InfluxTarget, ...]:
    targets = tuple(
        InfluxTarget(
            url=_parsed(section, "url", check_url),
            bucket=section.get("bucket", str),
            org=section.get("org", str, "-"),
            token=_parsed(section, "token", _header_text, ""),
            node=_parsed(section, "node", _tag, socket.gethostname()),
            flush_seconds=section.whole("flush_seconds", 1, 3600, 10),
            buffer_bytes=section.whole("buffer_mb", 1, 10_000, 20) * 10**6,
        )
        for section in root.sections("influx")
    )
    if len({(target.url, target.bucket) for target in targets}) < len(targets):
        root.fail("`influx` names the same url and bucket twice")
    return targets


def _prepaid(section: Section, meter: MeterSettings) -> PrepaidPolicy:
    relay = section.whole("cut_relay", min(RELAYS), max(RELAYS)) if "cut_relay" in section else None
    if relay and meter.protocol not in POLLED:
        section.fail(f"`cut_relay` needs a meter that is polled ({' or '.join(POLLED)})")
    return PrepaidPolicy(
        section.whole("low_balance", 0, 2**63, 10_000), relay, section.whole("cut_above_debt", 0, 2**63, 0)
    )


def _parsed(section: Section, key: str, parse: Callable[[str], T], default: str | None = None) -> T:
    return _checked(section, key, parse, section.get(key, str, default))


def _checked(section: Section, key: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except (InputError, OSError) as error:
        section.fail(f"`{key}`: {error}")


def check_url(text: str) -> str:
    Http(text, timeout=1).close()
    return text


def _matching(pattern: str, complaint: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise InputError(complaint)
        return text

    return check


_file_name = _matching(r"[^\0]+", "must be a path")
_header_text = _matching(r"[ -~]*", "may have only printable ASCII")
_tag = _matching(r"[\w .-]{1,100}", "may have only letters, digits, blanks, dots and dashes")


def host_and_port(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)]|([\w.-]+)):(\d{1,5})", text, re.ASCII)
    if not match or int(match[3]) > 65_535:
        raise InputError(f"must be HOST:PORT, such as {DEFAULT_LISTEN}")
    return match[1] or match[2], int(match[3])


def read_token(path: Path) -> str:
    try:
        token = path.read_text(errors="replace").strip()
    except OSError as error:
        raise InputError(f"api.token_file: {path}: {error.strerror}") from None
    if not re.fullmatch(r"[!-~]{16,512}", token):
        raise InputError(f"api.token_file: {path} must hold one token of 16 or more letters, digits and signs")
    return token
