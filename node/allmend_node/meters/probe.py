"""Finds out what is on a port. It listens first, and only then greets; it changes nothing in the meter."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

from allmend_chain.errors import InputError
from allmend_node.meters.decoder import Decoder
from allmend_node.meters.errors import Damaged, Incomplete, MeterUnreachable, WrongKey
from allmend_node.meters.meter import open_meter
from allmend_node.meters.port import LineSettings, Port
from allmend_node.meters.settings import POLLED, USUAL_LINE, MeterSettings, ProtocolName
from allmend_node.meters.telegram import Telegram

_LINES = [LineSettings.parse(line) for line in ("115200 8N1", "2400 8E1", "2400 8N1", "9600 8N1", "9600 7E1")]
_PROTOCOLS: dict[str, ProtocolName] = {
    "p1": "p1",
    "dlms-hdlc": "dlms-push",
    "dlms-mbus": "dlms-push",
    "dlms-unframed": "dlms-unframed",
}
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
                    return Finding(_PROTOCOLS[event.protocol], settings.line, event), count
                if not isinstance(event, Damaged | Incomplete):
                    # The first message may be one that we joined halfway.
                    obstacle = Finding(protocol, settings.line, obstacle=str(event))
                    if isinstance(event, WrongKey):
                        return obstacle, count
    return obstacle, count


def _poll(settings: MeterSettings, every_line: bool, say: Callable[[str], None]) -> Iterator[Finding]:
    for protocol in POLLED:
        line = USUAL_LINE[protocol] if every_line else settings.line
        say(f"trying {protocol}")
        try:
            with closing(open_meter(replace(settings, protocol=protocol, line=line))) as meter:
                finding = Finding(protocol, line, meter.read())
        except InputError as refusal:
            finding = Finding(protocol, line, obstacle=str(refusal))
        except MeterUnreachable:
            continue
        yield finding
