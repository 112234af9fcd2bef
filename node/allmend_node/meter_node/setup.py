"""Lays out a new node's folder."""

import json
import secrets
import sys
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.genesis import Genesis
from allmend_node.common.systemd import quoted
from allmend_node.meter_node.agent.key_file import create_key, load_key
from allmend_node.meter_node.config import GENESIS_FILE, KEY_FILE, TOKEN_FILE, check_url
from allmend_node.meter_node.enrolment_request import REQUEST_FILE, write_request
from allmend_node.meters.settings import USUAL_LINE, ProtocolName, check_address

UNIT_FILE, DASHBOARD_FILE = "allmend-node.service", "grafana-dashboard.json"


def create_node(
    config: Path, port: str, protocol: ProtocolName, gateways: Sequence[str], genesis: Genesis | None, factor: int = 1
) -> str:
    """Returns the node's address. A key or token that is there already stays, so a broken-off run can be repeated."""
    if config.exists():
        raise InputError(f"{config} already exists, and is never overwritten")
    if config.name in (KEY_FILE, TOKEN_FILE, GENESIS_FILE, REQUEST_FILE, UNIT_FILE, DASHBOARD_FILE):
        raise InputError(f"{config.name} is the name of another of the node's files: call the config node.toml")
    if not str(config.absolute()).isprintable():
        raise InputError(f"the path {str(config.absolute())!r} cannot be written into a systemd unit: choose another")
    device = port if "://" in check_address(protocol, port) else str(Path(port).absolute())
    settings = {"gateways": list(map(check_url, gateways)), "port": device, "protocol": protocol}
    folder = config.absolute().parent
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if genesis and (folder / GENESIS_FILE).exists() and Genesis.load(folder / GENESIS_FILE).hash != genesis.hash:
        raise InputError(f"{folder / GENESIS_FILE} is another chain's genesis")
    key = (load_key if (folder / KEY_FILE).exists() else create_key)(folder / KEY_FILE)
    if not (folder / TOKEN_FILE).exists():
        write_file(folder / TOKEN_FILE, secrets.token_urlsafe(32) + "\n", private=True)
    write_request(folder / REQUEST_FILE, key, genesis.hash if genesis else "")
    if genesis:
        genesis.save(folder / GENESIS_FILE)
    # Only in a command line does systemd expand variables.
    command = {"python": sys.executable, "config": str(config.absolute())}
    paths = {name: quoted(path).replace("$", "$$") for name, path in command.items()} | {"folder": quoted(folder)}
    write_file(folder / UNIT_FILE, Template(_shipped(f"{UNIT_FILE}.in")).substitute(paths))
    write_file(folder / DASHBOARD_FILE, _shipped(DASHBOARD_FILE))
    values = {name: json.dumps(value, ensure_ascii=False) for name, value in settings.items()}
    text = Template(_shipped("node.toml.in")).substitute(values, line=USUAL_LINE[protocol])
    if factor != 1:
        text = text.replace("\n# factor = 1", f"\nfactor = {factor}")
    # It may come to hold the meter's keys.
    write_file(config, text, private=True)
    return key.address


def _shipped(name: str) -> str:
    return files(__package__).joinpath(name).read_text()
