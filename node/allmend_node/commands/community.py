"""Start a community."""

import argparse
from pathlib import Path

from allmend_node.commands._actions import Actions, Flags, passphrase
from allmend_node.commands._charter import add_charter_flags, charter_from, warn


def configure(parser: argparse.ArgumentParser) -> None:
    add = Actions(parser, home="admin").add("init", _init, unlocks=True)
    add("--name", required=True, help="the community's name, which is public")
    add("--validators", type=Path, nargs="+", required=True, metavar="FILE", help="their descriptors")
    add("--gateway", action="append", default=[], metavar="URL", help="for the admin (default: the descriptors')")
    add_charter_flags(add)


def _init(flags: Flags) -> object:
    """Write the genesis and the admin's folder, with a new encrypted key.

    Of these settings, only tariffs, factors and validators can change later.
    """
    from allmend_chain.errors import InputError
    from allmend_node.admin.founding import found_community, warnings
    from allmend_node.admin.home import AdminHome
    from allmend_node.validator.descriptor import Descriptor

    if "tariffs" in flags.apps and flags.tariff is None:
        raise InputError("the app tariffs needs --tariff")
    home, charter = AdminHome(flags.home), charter_from(flags)
    validators = list(map(Descriptor.load, flags.validators))

    def warn_and_ask() -> str:
        for text in warnings(charter, len(validators)):
            warn(text)
        return passphrase(flags).new()

    genesis = found_community(home, charter, validators, flags.gateway, warn_and_ask)
    return {
        "genesis": str(home.genesis_file),
        "genesis_hash": genesis.hash,
        "chain_id": genesis.chain_id,
        "peers": str(home.validator_folder),
        "admin": home.keystore.public(),
    }
