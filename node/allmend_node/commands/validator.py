"""Set up, run and look after a validator: the consensus engine, the application and the gateway."""

import argparse
from pathlib import Path

from allmend_node.commands._actions import Actions, Flags, show
from allmend_node.commands._validator import add_validator_flags, has_validator_flags, validator_from
from allmend_node.common.console import print_notes


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, home="validator")
    add_validator_flags(actions.add("init", _init))
    add = actions.add("join", _join)
    add("invitation", nargs="?", metavar="INVITATION", help="from `allmend admin validator invite`")
    add_validator_flags(add)
    add("--genesis", metavar="FILE", help="without an invitation: genesis.json, or the URL of a gateway")
    add("--genesis-hash", metavar="HASH", help="as the admin has told you, apart from the file")
    add("--peers", nargs="+", default=[], metavar="PEER", help="descriptors, a folder of them, or id@host:port")
    add("--sync-from", nargs="+", default=[], metavar="URL", help="start from a snapshot, checked at these nodes' RPC")
    actions.add("run", _run, prints=False)
    actions.add("status", _status, prints=False)("--json", action="store_true", help="print the result as JSON")
    actions.add("unit", _unit, prints=False)
    actions.add("backup", _backup)("--out", type=Path, required=True, metavar="FILE", help="the ZIP file to write")
    actions.add("restore", _restore)("backup", type=Path, metavar="FILE", help="any node's backup of this community")
    actions.add("compact", _compact)


def _init(flags: Flags) -> object:
    """Make a validator's folder with its keys, and a public descriptor for the admin."""
    from allmend_node.validator.home import ValidatorHome

    descriptor = validator_from(flags, flags.home)
    return {
        "descriptor": str(ValidatorHome(flags.home).descriptor_file),
        "id": descriptor.id,
        "peer": descriptor.peer,
        "gateway": descriptor.gateway or None,
    }


def _join(flags: Flags) -> object:
    """Take a community's genesis, after checking its hash, and name the peers. An invitation makes the folder too."""
    from allmend_chain.errors import InputError
    from allmend_node.common.invitation import VALIDATOR, Invitation
    from allmend_node.validator.descriptor import Descriptor
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.joining import fetch_genesis, join, read_peers

    home, peers = ValidatorHome(flags.home), read_peers(flags.peers)
    if not bool(flags.genesis) == bool(flags.genesis_hash) != bool(flags.invitation):
        raise InputError("give either an invitation, or --genesis and --genesis-hash")
    if flags.invitation:
        invitation = Invitation.read(VALIDATOR, flags.invitation)
        genesis, peers = invitation.fetch_genesis()[0], [*invitation.peers, *peers]
    else:
        genesis = fetch_genesis(flags.genesis, flags.genesis_hash)
    if not home.settings_file.exists() and (flags.invitation or has_validator_flags(flags)):
        validator_from(flags, flags.home)
    elif has_validator_flags(flags):
        raise InputError(f"this validator is made already: leave those flags out, and edit {home.settings_file}")
    settings = join(home, genesis, peers, flags.sync_from)
    in_genesis = home.engine.validator_key in genesis.validators
    joined: dict[str, object] = {"chain_id": genesis.chain_id, "in_genesis": in_genesis, "peers": list(settings.peers)}
    if flags.sync_from:
        joined |= {"trusted_height": settings.sync_height, "trusted_hash": settings.sync_hash}
    if flags.invitation:
        joined["send_to_admin"] = Descriptor.load(home.descriptor_file).line()
    return joined


def _run(flags: Flags) -> None:
    """Run until SIGTERM or Ctrl-C."""
    import logging

    from allmend_node.services.validator import run_validator

    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("allmend_node").setLevel(logging.INFO)
    run_validator(flags.home)


def _status(flags: Flags) -> None:
    """Show how the running validator does. It exits with 1 unless it is healthy."""
    from allmend_chain.errors import CheckFailed
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.upkeep import status

    found = status(ValidatorHome(flags.home))
    show(flags, found)
    if not found["healthy"]:
        raise CheckFailed("this validator is not healthy: see `attention`")


def _unit(flags: Flags) -> None:
    """Print a systemd unit that runs this validator."""
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.unit import systemd_unit

    print(systemd_unit(ValidatorHome(flags.home)), end="")


def _backup(flags: Flags) -> object:
    """Save a stopped validator's blocks and state. The file holds no key, and all of it is public."""
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.upkeep import back_up

    return {"file": str(flags.out), "height": back_up(ValidatorHome(flags.home), flags.out)}


def _restore(flags: Flags) -> object:
    """Replace a stopped validator's blocks and state. Its key and what it has signed stay as they are."""
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.upkeep import last_signed, restore

    home = ValidatorHome(flags.home)
    height, aside = restore(home, flags.backup)
    if (signed := last_signed(home)) > height:
        print_notes([f"this key has signed up to block {signed}: it signs again once a peer has sent what is missing"])
    return {"height": height, "former_data": aside and str(aside)}


def _compact(flags: Flags) -> object:
    """Give the disk space of pruned blocks back. The validator must be stopped."""
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.upkeep import compact

    before, after = compact(ValidatorHome(flags.home))
    return {"bytes_before": before, "bytes_after": after}
