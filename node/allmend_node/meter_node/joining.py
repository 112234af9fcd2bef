"""Makes a node of an invitation: finds the meter, pins the genesis, and enrols with a key that never leaves."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from allmend_apps.charter import Charter
from allmend_apps.registry import state_pb2 as registry
from allmend_apps.registry.invitations import consent
from allmend_apps.registry.messages_pb2 import MsgJoin
from allmend_chain.client import Gateway
from allmend_chain.errors import AllmendError, CheckFailed, InputError
from allmend_chain.files import write_file
from allmend_chain.genesis import Genesis
from allmend_node.common.invitation import Invitation
from allmend_node.common.zones import DEFAULT_ZONE
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.config import host_and_port, load_config
from allmend_node.meter_node.setup import create_node
from allmend_node.meters.probe import Finding, probe
from allmend_node.meters.settings import MeterSettings
from allmend_node.meters.signals import IMPORT, energy_registers
from allmend_node.meters.telegram import Telegram

# The names under by-id stay the same when a cable moves, so they come first.
SERIAL_PORTS = ("/dev/serial/by-id/*", "/dev/ttyUSB*", "/dev/ttyACM*", "/dev/serial0")


def serial_ports() -> list[str]:
    devices: dict[Path, str] = {}
    for pattern in map(Path, SERIAL_PORTS):
        for path in sorted(pattern.parent.glob(pattern.name)):
            devices.setdefault(path.resolve(), str(path))
    return list(devices.values())


def find_meter(
    settings: MeterSettings, seconds: float, every_line: bool, say: Callable[[str], None]
) -> tuple[MeterSettings, Finding]:
    """At the port of `settings`, or without one at every serial port. Of two meters it guesses at neither."""
    found, faults = [], []
    for port in [settings.port] if settings.port else serial_ports():
        say(f"looking for a meter at {port}")
        there = replace(settings, port=port)
        try:
            found.append((there, probe(there, seconds, every_line, say)))
        except AllmendError as error:
            faults.append(str(error))
    if len(found) > 1:
        raise CheckFailed(f"there are meters at {' and '.join(at.port for at, _ in found)}: name yours with --port")
    if not found:
        raise CheckFailed("; ".join(faults) or "this host has no serial port: plug the meter in, or give --port")
    if obstacle := found[0][1].obstacle:
        raise CheckFailed(f"{found[0][0].port}: {obstacle}")
    return found[0]


def without_guess(finding: Finding, telegram: Telegram) -> Finding:
    """A guessed unit can be wrong by a power of ten, so only someone who has seen the display may confirm it."""
    try:
        energy_registers(telegram, IMPORT)
    except InputError:
        raise CheckFailed(
            "the meter does not say in which unit it counts energy: if the energy above is what its display shows, "
            "add --profile generic, and else a profile that fits"
        ) from None
    return replace(finding, telegram=replace(telegram, profile=""))


def join(
    config: Path, invitation: Invitation, meter_table: Callable[[], str], listen: str | None
) -> tuple[Genesis, registry.Meter]:
    """`meter_table` gives the [meter] table of a new config. A folder that is there keeps its key and its meter.

    The key is on the disk before the invitation is used, so a run that broke off can be repeated.
    """
    assert invitation.key
    if listen:
        try:
            host_and_port(listen)
        except InputError as error:
            raise InputError(f"--listen {error}") from None
    genesis, url = invitation.fetch_genesis()
    own = load_key(load_config(config).key_file).address if config.exists() else None
    with closing(Gateway(url)) as gateway:
        known = gateway.find(f"/invitations/{invitation.key.address}", registry.Invitation)
        if known is None:
            raise CheckFailed("this invitation was withdrawn: ask the admin for a new one")
        if known.meter not in ("", own):
            raise CheckFailed("this invitation is used already: if that was not you, tell the admin at once")
        if not known.meter:
            if known.terms.expires_at <= time.time():
                raise CheckFailed("this invitation has expired: ask the admin for a new one")
            if own and gateway.find(f"/meters/{own}", registry.Meter):
                raise InputError(f"the node of {config} is enrolled already: join in a new folder, with --config")
        _configure(config, genesis, invitation, meter_table, listen)
        key = load_key(load_config(config).key_file)
        if not known.meter:
            signature = key.sign(consent(genesis.chain_id, invitation.key.address))
            gateway.submit(invitation.key, genesis.chain_id, [MsgJoin(public_key=key.public_key, signature=signature)])
        return genesis, gateway.query(f"/meters/{key.address}", registry.Meter)


def _configure(
    config: Path, genesis: Genesis, invitation: Invitation, meter_table: Callable[[], str], listen: str | None
) -> None:
    meter: dict[str, Any] = {}
    gateways = invitation.gateways
    if not config.exists():
        meter = tomlkit.parse(meter_table()).unwrap()["meter"]
        if (zone := Charter.of(genesis).zone.name) != DEFAULT_ZONE:
            meter["timezone"] = zone
        create_node(config, meter["port"], meter["protocol"], gateways, genesis)
    before = load_config(config)
    if before.genesis_file.exists() and Genesis.load(before.genesis_file).hash != genesis.hash:
        raise InputError(f"{before.genesis_file} is another community's genesis: join in a new folder")
    genesis.save(before.genesis_file)
    text = _with_settings(config.read_text("utf-8-sig"), "meter", meter)
    text = _with_settings(text, "chain", {"gateways": list(dict.fromkeys((*before.gateways, *gateways)))})
    text = _with_settings(text, "invoices", {"url": invitation.invoices_url} if invitation.invoices_url else {})
    write_file(config, _with_settings(text, "api", {"listen": listen} if listen else {}), private=True)


def _with_settings(text: str, table: str, settings: Mapping[str, Any]) -> str:
    """A new one goes under the table's title, since the comments at a table's end may be the next table's."""
    for name, value in settings.items():
        document, title = tomlkit.parse(text), f"\n[{table}]\n"
        if title in text and name not in document.unwrap()[table]:
            text = text.replace(title, title + tomlkit.dumps({name: value}).rstrip("\n") + "\n", 1)
        else:
            document.setdefault(table, tomlkit.table())[name] = value
            text = tomlkit.dumps(document)
    return text
