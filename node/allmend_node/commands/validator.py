"""Set up, run and look after a validator: the consensus engine, the application and the gateway."""

import argparse
from pathlib import Path

from allmend_node.commands._actions import Actions, Flags, add_genesis_flags, show, whole
from allmend_node.common.console import print_notes

_SETTINGS = ("gateway_listen", "p2p_listen", "rpc_listen", "index_transactions", "retain_blocks")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, home="validator")
    add = actions.add("init", _init)
    add("--host", help="the name or address under which the other validators reach this one")
    add("--p2p-listen", metavar="HOST:PORT", help="default: 127.0.0.1:26656, or 0.0.0.0:26656 with a remote --host")
    add("--gateway-listen", metavar="HOST:PORT", help="default: 127.0.0.1:1317")
    add("--gateway-url", metavar="URL", help="how others reach the gateway, if through a proxy")
    add("--rpc-listen", metavar="HOST:PORT", help="default: 127.0.0.1:26657; keep it off the internet")
    add("--retain-blocks", type=whole(0, 10**12), metavar="N", help="prune all older blocks (default: keep all)")
    add("--index-transactions", action="store_true", help="for CosmJS; it doubles their cost on disk")
    add = actions.add("join", _join)
    add_genesis_flags(add)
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
    from allmend_node.validator.home import Settings, ValidatorHome
    from allmend_node.validator.joining import create_validator, is_loopback

    given = {name: getattr(flags, name) for name in _SETTINGS if getattr(flags, name)}
    if flags.host and not is_loopback(flags.host.strip("[]")):
        given.setdefault("p2p_listen", "[::]:26656" if ":" in flags.host else "0.0.0.0:26656")
    home = ValidatorHome(flags.home)
    descriptor = create_validator(home, Settings(**given), flags.host, flags.gateway_url)
    return {
        "descriptor": str(home.descriptor_file),
        "id": descriptor.id,
        "peer": descriptor.peer,
        "gateway": descriptor.gateway or None,
    }


def _join(flags: Flags) -> object:
    """Take a community's genesis, after checking its hash, and name the peers."""
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.joining import fetch_genesis, join, read_peers

    home, genesis = ValidatorHome(flags.home), fetch_genesis(flags.genesis, flags.genesis_hash)
    settings = join(home, genesis, read_peers(flags.peers), flags.sync_from)
    trusted = {"trusted_height": settings.sync_height, "trusted_hash": settings.sync_hash} if flags.sync_from else {}
    in_genesis = home.engine.validator_key in genesis.validators
    return {"chain_id": genesis.chain_id, "in_genesis": in_genesis, "peers": list(settings.peers), **trusted}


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
