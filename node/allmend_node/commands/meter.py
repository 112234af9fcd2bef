"""Decode what a smart meter sent, find out what is on a port, or simulate a meter."""

import argparse
import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from datetime import datetime
from pathlib import Path

from allmend_chain.errors import CheckFailed, InputError
from allmend_node.commands._probing import (
    PORT,
    add_decoding_flags,
    add_key_flags,
    add_probe_flags,
    keys_from,
    probe_settings,
    within,
)

STYLES = ("p1", "dlms-push", "dlms-push-segments", "dlms-push-mbus", "dlms-unframed", "dlms-optical", "dlms-hdlc")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, run: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        added = actions.add_parser(name, help=run.__doc__, description=run.__doc__)
        added.set_defaults(run=run, skip_tag=False)
        add_key_flags(added)
        return added

    decoding, probing, simulating = action("decode", decode), action("probe", probe), action("simulate", simulate)
    decoding.add_argument("file", metavar="FILE", help="hex lines, raw bytes or P1 text; - for standard input")
    probing.add_argument("port", metavar="PORT", help=PORT)
    for reader in (decoding, probing):
        add_decoding_flags(reader)
        reader.add_argument("--factor", type=within(1, 100_000, int), default=1, help="the transformers' ratio")
        reader.add_argument("--json", action="store_true", help="print JSON")
    add_probe_flags(probing)

    add = simulating.add_argument
    add("--protocol", choices=STYLES, default="p1", help="what the meter speaks (default: p1)")
    add("--password", type=os.fsencode, help="demand this password when polled")
    add("--interval", type=within(0.001, 86_400), default=5, metavar="SECONDS", help="between pushes (default: 5)")
    add("--seed", type=within(0, 10**8 - 1, int), default=1, help="the serial number, and which household it is")
    add("--solar-kw", type=within(0, 50), default=0, metavar="KW", help="the household's solar power (default: 0)")
    add("--start", metavar="TIME", help="what the meter's clock shows at first, as ISO 8601 (default: now)")
    add("--speed", type=within(0, 10**6), default=1, help="how many times too fast its clock runs (default: 1)")
    add("--timezone", metavar="ZONE", help="the zone of its clock (default: Europe/Zurich)")
    where = simulating.add_mutually_exclusive_group().add_argument
    where("--link", type=Path, metavar="PATH", help="make PATH a link to the pseudo-terminal")
    where("--tcp", type=within(0, 65_535, int), metavar="PORT", help="listen on this loopback port; 0 takes any")


def decode(options: argparse.Namespace) -> int:
    """Print the readings in a capture."""
    from allmend_node.meters.capture import decode_capture
    from allmend_node.meters.corrections import with_factor
    from allmend_node.meters.profiles import load_profile
    from allmend_node.meters.report import telegram_json, telegram_text

    keys, profile = keys_from(options), load_profile(options.profile) if options.profile else None
    data = sys.stdin.buffer.read() if options.file == "-" else Path(options.file).read_bytes()
    try:
        decoded = decode_capture(data, keys, profile)
    except InputError as error:
        raise InputError(f"{options.file}: {error}") from None
    for fault, count in Counter(decoded.faults).most_common(10):
        _say(f"skipped: {fault}" + (f" ({count} times)" if count > 1 else ""))
    for finding in decoded.findings[:10]:
        _say(finding)
    if decoded.dialogue:
        _say(decoded.dialogue.summary())
    elif not decoded.telegrams:
        _say(f"{decoded.frames} good frames, but no whole message")
    if any(not telegram.values for telegram in decoded.telegrams):
        _say("some messages have no OBIS codes: name their values with --profile")
    telegrams = [with_factor(telegram, options.factor) for telegram in decoded.telegrams]
    if options.json:
        print(json.dumps(list(map(telegram_json, telegrams)), indent=2))
    elif telegrams:
        print("\n\n".join(map(telegram_text, telegrams)))
    return 0


def probe(options: argparse.Namespace) -> int:
    """Find the protocol and line settings of the meter on a port, and print its first reading."""
    from allmend_node.meters.corrections import with_factor
    from allmend_node.meters.probe import config_table
    from allmend_node.meters.probe import probe as probe_port
    from allmend_node.meters.report import telegram_json, telegram_text

    settings = probe_settings(options)
    finding = probe_port(settings, options.seconds, every_line=not options.line, say=_say)
    found = {"port": options.port, "protocol": finding.protocol, "line": str(finding.line)}
    telegram = finding.telegram and with_factor(finding.telegram, options.factor)
    table = config_table(settings, finding, options.profile, options.factor)
    if options.json:
        reading = telegram and telegram_json(telegram)
        print(json.dumps(found | {"reading": reading, "obstacle": finding.obstacle}, indent=2))
    else:
        if telegram:
            print(telegram_text(telegram), end="\n\n")
        print(table)
    if finding.obstacle:
        raise CheckFailed(finding.obstacle)
    return 0


def simulate(options: argparse.Namespace) -> int:
    """Play a meter on a pseudo-terminal or on TCP until stopped. Prints the port to connect to."""
    from allmend_node.common.zones import DEFAULT_ZONE, find_zone
    from allmend_node.meter_node.process import stop_on_signals
    from allmend_node.meters.simulator.household import Household
    from allmend_node.meters.simulator.lines import PseudoTerminal, TcpLine
    from allmend_node.meters.simulator.running import SimulatedMeter

    zone = find_zone(options.timezone or DEFAULT_ZONE)
    try:
        start = datetime.fromisoformat(options.start) if options.start else datetime.now(zone)
    except ValueError:
        raise InputError(f"--start: {options.start!r} is not a time such as 2026-06-01T12:00") from None
    if not 2020 <= start.year < 2100:
        raise InputError("--start: the year must be from 2020 to 2099")
    first, began = start.replace(tzinfo=start.tzinfo or zone).timestamp(), time.monotonic()
    meter = SimulatedMeter(
        options.protocol,
        Household(options.seed, options.solar_kw, zone),
        lambda: first + (time.monotonic() - began) * options.speed,
        options.interval,
        keys_from(options),
        options.password,
    )
    stop = stop_on_signals()
    with closing(PseudoTerminal(options.link) if options.tcp is None else TcpLine(options.tcp)) as line:
        print(line.name, flush=True)
        meter.run(line, stop)
    return 0


def _say(text: str) -> None:
    print(text, file=sys.stderr)
