"""Start a community."""

import argparse
from pathlib import Path

from allmend_node.billing.regimes import REGIMES, misfit_notes
from allmend_node.commands._actions import Actions, Flags, passphrase
from allmend_node.commands._charter import add_charter_flags, charter_from, given_chain_flags, warn
from allmend_node.commands._validator import add_validator_flags, validator_from


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, home="admin")
    add = actions.add("init", _init, unlocks=True)
    add("--name", required=True, help="the community's name, which is public")
    add("--validators", type=Path, nargs="+", metavar="FILE", help="their descriptors")
    add("--no-chain", action="store_true", help="bill from the grid operator's files; a chain can be added later")
    add("--regime", choices=REGIMES, help="with --no-chain: the kind of community, which sets currency and time zone")
    add("--issuer", type=Path, metavar="FILE", help="with --no-chain: the invoices' sender and bank account")
    add("--gateway", action="append", default=[], metavar="URL", help="for the admin (default: the descriptors')")
    add_charter_flags(add)
    add = actions.add("add-chain", _add_chain)
    add("--validator-home", type=Path, default=Path("validator"), metavar="DIR", help="default: validator")
    add_validator_flags(add)
    add_charter_flags(add)


def _init(flags: Flags) -> object:
    """Write the admin's folder with a new encrypted key, and the genesis unless it is --no-chain.

    Of a chain's settings, only tariffs, factors and validators can change later.
    """
    from allmend_chain.errors import InputError
    from allmend_node.admin.founding import found_community, warnings
    from allmend_node.admin.home import AdminHome
    from allmend_node.validator.descriptor import Descriptor

    if flags.no_chain:
        return _init_without_chain(flags)
    if not flags.validators:
        raise InputError("name the chain's --validators, or start with --no-chain")
    if flags.regime or flags.issuer:
        raise InputError("--regime and --issuer go with --no-chain")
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


def _add_chain(flags: Flags) -> object:
    """Start a chain for a community that has none, with a first validator on this machine.

    The name, the tariff, the members and the key are the folder's. Further validators and nodes join by invitation.
    """
    from allmend_chain.errors import InputError
    from allmend_node.admin.founding import add_chain, warnings
    from allmend_node.admin.home import AdminHome
    from allmend_node.admin.paperwork import own_plan
    from allmend_node.common.folders import emptied_on_failure
    from allmend_node.validator.home import ValidatorHome
    from allmend_node.validator.joining import is_loopback

    home, validator = AdminHome(flags.home), ValidatorHome(flags.validator_home)
    if home.has_chain:
        raise InputError(f"{home.path} has a chain already, the genesis with the hash {home.genesis().hash}")
    if validator.path.resolve().is_relative_to(home.path.resolve()):
        raise InputError("no backup may hold a validator's key: name a --validator-home outside the admin's folder")
    if flags.host and not (is_loopback(flags.host.strip("[]")) or flags.gateway_listen or flags.gateway_url):
        raise InputError("nodes must reach the first gateway: give --gateway-listen 0.0.0.0:1317, or --gateway-url")
    community = home.community()
    for name, own in (("currency", community.currency), ("timezone", community.zone)):
        if getattr(flags, name) not in (None, own):
            raise InputError(f"--{name} cannot change what the community has, which is {own}")
        setattr(flags, name, own)
    if "tariffs" in flags.apps and flags.tariff is None:
        own_plan(home)
        flags.tariff = home.tariff_file
    flags.name = community.name
    charter = charter_from(flags)
    validator_from(flags, validator.path)
    with emptied_on_failure(validator.path):
        genesis = add_chain(home, charter, validator)
    for text in warnings(charter, validators=1):
        warn(text)
    return {"genesis_hash": genesis.hash, "chain_id": genesis.chain_id, "validator": str(validator.path)}


def _init_without_chain(flags: Flags) -> object:
    from allmend_chain.errors import InputError
    from allmend_chain.keys import Key
    from allmend_node.admin.community import community_for
    from allmend_node.admin.home import AdminHome
    from allmend_node.admin.paperwork import install_issuer, install_tariff, with_named_files
    from allmend_node.billing.tariff_file import load_plan
    from allmend_node.common.console import print_notes
    from allmend_node.common.folders import emptied_on_failure, require_unused

    for name in given_chain_flags(flags, "validators", "gateway"):
        raise InputError(f"{name} is for a chain, and does not go with --no-chain")
    home, plan = AdminHome(flags.home), load_plan(flags.tariff, flags.timezone) if flags.tariff else None
    currency, zone = flags.currency or (plan and plan.currency), flags.timezone or (plan and plan.zone)
    community = community_for(flags.name, flags.regime or "", currency or "", zone or "")
    require_unused(home.path)
    home.create_without_chain(community, Key(), passphrase(flags).new())
    with emptied_on_failure(home.path):
        if flags.tariff:
            install_tariff(home, *with_named_files(flags.tariff))
        if flags.issuer:
            install_issuer(home, *with_named_files(flags.issuer))
    if plan:
        print_notes(misfit_notes(flags.regime, plan.shared_only))
    return {"home": str(home.path), "currency": community.currency, "timezone": community.zone}
