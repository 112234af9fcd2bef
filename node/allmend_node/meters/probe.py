"""Finds out what is on a port. It listens first, and only then greets; it changes nothing in the meter."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_node.meters.decoder import Decoder
from allmend_node.meters.dlms.sign_on import NoModeE
from allmend_node.meters.errors import Damaged, Incomplete, MeterUnreachable, WrongKey
from allmend_node.meters.meter import open_meter
from allmend_node.meters.port import LineSettings, Port
from allmend_node.meters.profiles import GUESSED
from allmend_node.meters.settings import POLLED, USUAL_LINE, Login, MeterSettings, ProtocolName, check_address
from allmend_node.meters.signals import EXPORT, IMPORT
from allmend_node.meters.sources import SOURCES
from allmend_node.meters.telegram import Telegram

_LINES = [
    LineSettings.parse(line)
    for line in ("115200 8N1", "2400 8E1", "2400 8N1", "9600 8N1", "9600 7E1", "1200 7E1", "2400 7E1")
]
_PROTOCOLS: dict[str, ProtocolName] = {
    "dlms-hdlc": "dlms-push",
    "dlms-mbus": "dlms-push",
    "readout": "mode-d",
    "sml": "sml-push",
}
# A read-out at 300 baud, after one that the meter began for another client.
_READOUT_SECONDS = 600
_MAX_BURST = 65_536


@dataclass(frozen=True)
class Finding:
    """How to talk to the meter, and either what it said or what still stands in the way."""

    protocol: ProtocolName
    line: LineSettings
    telegram: Telegram | None = None
    obstacle: str | None = None


def probe(settings: MeterSettings, seconds: float, every_line: bool, say: Callable[[str], None]) -> Finding:
    """Tries the usual line settings if `every_line`, else those in `settings`, whose protocol is ignored."""
    for name, source in SOURCES.items():
        if settings.port.partition("://")[0] in source.schemes:
            check_address(name, settings.port)
            return _read(replace(settings, protocol=name), seconds)
    # A plain TCP gateway keeps its own line settings, whatever we ask for.
    lines = _LINES if every_line and not settings.port.startswith("socket://") else [settings.line]
    heard = 0
    for attempt, line in enumerate(lines):
        say(f"listening at {line} for up to {seconds:g} s")
        finding, count = _listen(replace(settings, line=line), seconds)
        heard += count
        # At a wrong speed a meter that pushes still makes noise, so after silence polling is the likelier.
        if not finding and not heard and attempt == 0:
            finding = next(_poll(settings, every_line, say), None)
        if finding:
            return finding
    if heard:
        raise MeterUnreachable(
            f"{settings.port}: {heard} bytes came, but no frame: try another --line; a P1 signal must be inverted"
        )
    raise MeterUnreachable(f"{settings.port}: silence: check the cable, and that the grid operator enabled the port")


def _listen(settings: MeterSettings, seconds: float) -> tuple[Finding | None, int]:
    decoder, burst, count = Decoder(settings.keys, settings.profile), b"", 0
    obstacle = None
    deadline = time.monotonic() + seconds
    with closing(Port(settings.port, settings.line)) as port:
        while time.monotonic() < deadline:
            data = port.read()
            count += len(data)
            burst = (burst + data)[-_MAX_BURST:]
            protocol: ProtocolName = "dlms-push"
            events = decoder.feed(data)
            if not data and not decoder.frames:
                protocol, events = "dlms-unframed", Decoder(settings.keys, settings.profile).feed_unframed(burst)
            for event in events:
                if isinstance(event, Telegram):
                    return Finding(_PROTOCOLS.get(event.protocol, event.protocol), settings.line, event), count
                if not isinstance(event, Damaged | Incomplete):
                    # The first message may be one that we joined halfway.
                    obstacle = Finding(protocol, settings.line, obstacle=str(event))
                    if isinstance(event, WrongKey):
                        return obstacle, count
    return obstacle, count


def _read(settings: MeterSettings, seconds: float) -> Finding:
    deadline, obstacle = time.monotonic() + seconds, None
    with closing(open_meter(settings)) as meter:
        while time.monotonic() < deadline:
            try:
                if telegram := meter.read():
                    return Finding(settings.protocol, settings.line, telegram)
            except InputError as fault:
                if obstacle:
                    break
                obstacle = str(fault)
    if not obstacle:
        raise MeterUnreachable(f"no telegram came in {seconds:g} s")
    return Finding(settings.protocol, settings.line, obstacle=obstacle)


def _poll(settings: MeterSettings, every_line: bool, say: Callable[[str], None]) -> Iterator[Finding]:
    for protocol in POLLED:
        line = USUAL_LINE[protocol] if every_line else settings.line
        say(f"trying {protocol}")
        try:
            try:
                with closing(open_meter(replace(settings, protocol=protocol, line=line))) as meter:
                    finding = Finding(protocol, line, meter.read())
            except NoModeE:
                say("trying mode-c")
                protocol, line = "mode-c", replace(USUAL_LINE["mode-c"], baud=line.baud)
                finding = _read(replace(settings, protocol=protocol, line=line), _READOUT_SECONDS)
        except InputError as refusal:
            finding = Finding(protocol, line, obstacle=str(refusal))
        except MeterUnreachable:
            continue
        yield finding


def config_table(settings: MeterSettings, finding: Finding, profile: str | None, factor: int) -> str:
    """The [meter] table with which a node reads what was found. It has the keys and the password that were given."""
    keys, login, telegram = settings.keys, settings.login, finding.telegram
    pushes = finding.protocol not in POLLED
    registers = {code.quantity for code in telegram.values if code.processing == 8} if telegram else set()
    table = {
        "port": settings.port if "://" in settings.port else str(Path(settings.port).absolute()),
        "protocol": finding.protocol,
        "line": None if SOURCES[finding.protocol].schemes else str(finding.line),
        "key": keys.key.hex() if keys.key and pushes else None,
        "auth_key": keys.auth_key.hex() if keys.key and keys.auth_key and pushes else None,
        "skip_tag": keys.skip_tag or None,
        "profile": str(Path(profile).absolute()) if profile and profile.endswith(".toml") else profile,
        "factor": factor if factor != 1 else None,
        "exports": False if IMPORT in registers and EXPORT not in registers else None,
        "client": login.client if login.client != Login.client else None,
        "physical_device": login.physical_device,
        "username": login.username,
        "password": login.password.decode(errors="replace") if login.password else None,
    }
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items() if value is not None]
    if telegram and telegram.profile == GUESSED:
        lines.append('profile = "generic"  # a guess: keep it only if the energy above is what the display shows')
    return "\n".join(["[meter]", *lines])
