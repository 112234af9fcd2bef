"""Keep an Ethereum key in an encrypted file, and handle the community's token."""

import argparse
from pathlib import Path

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.values import format_units
from allmend_node.commands._printing import print_result
from allmend_node.commands._steps import Steps, add_passphrase_flag, add_setting, add_signing_flags, address, signing
from allmend_node.ethereum.views import View

NATIVE_DECIMALS = 18


def configure(parser: argparse.ArgumentParser) -> None:
    steps = Steps(parser)
    for name, run in (("new", _new), ("import", _import), ("address", _address)):
        offline = steps.group(name, run.__doc__ or "")
        offline.add_argument("keystore", type=Path, metavar="FILE", help="the keystore")
        offline.add_argument("--json", action="store_true", help="print the result as JSON")
        if run is not _address:
            add_passphrase_flag(offline)
        offline.set_defaults(run=run)
    steps.add("balance", _balance, signs=False).add_argument("account", type=address, metavar="ADDRESS", help="whose")
    for name, step in (("send", _send), ("mint", _mint), ("burn", _burn)):
        moving = steps.add(name, step)
        moving.add_argument("--amount", required=True, metavar="TOKENS", help="such as 12.5")
        if step is not _burn:
            moving.add_argument("--to", type=address, required=True, metavar="ADDRESS", help="who receives them")
    cancel = steps.printing("cancel", _cancel.__doc__, _cancel)
    add_setting(cancel, "rpc", "URL", "the Ethereum node")
    add_signing_flags(cancel)


def _new(flags: argparse.Namespace) -> int:
    """Make a key, and print its address. Back up the file and the passphrase: neither can be recovered."""
    from allmend_node.ethereum.keystore import create, passphrase_from

    return _print_address(flags, create(flags.keystore, passphrase_from(flags.passphrase_file)))


def _import(flags: argparse.Namespace) -> int:
    """Encrypt a private key from a prompt or standard input, and print its address."""
    from allmend_node.ethereum.keystore import create, passphrase_from, read_private_key

    return _print_address(flags, create(flags.keystore, passphrase_from(flags.passphrase_file), read_private_key()))


def _address(flags: argparse.Namespace) -> int:
    """Print a keystore's address."""
    from allmend_node.ethereum.keystore import address_of

    return _print_address(flags, address_of(flags.keystore))


def _print_address(flags: argparse.Namespace, account: str) -> int:
    return print_result({"address": account} if flags.json else account, as_json=flags.json)


def _balance(flags: argparse.Namespace, community: Community) -> View:
    """Print an account's tokens, what the markets owe it, and what it has for gas."""
    return _account_view(community, flags.account)


def _send(flags: argparse.Namespace, community: Community) -> View:
    """Send tokens."""
    community.token.transfer(community.recipient(flags.to), community.token.parse(flags.amount))
    return _account_view(community, community.connection.account)


def _mint(flags: argparse.Namespace, community: Community) -> View:
    """Treasurer: issue RVT, against money received."""
    community.token.mint(community.recipient(flags.to), community.token.parse(flags.amount))
    return _account_view(community, flags.to)


def _burn(flags: argparse.Namespace, community: Community) -> View:
    """Destroy RVT of your own, as the treasurer does with those handed back for money."""
    community.token.burn(community.token.parse(flags.amount))
    return _account_view(community, community.connection.account)


def _cancel(flags: argparse.Namespace) -> View:
    """Replace your transaction that is stuck with one that does nothing, or give up one that left no receipt."""
    with signing(flags) as (connection, journal):
        connection.sender.begin(journal, "cancel")
        if hashes := connection.sender.give_up():
            return {"given_up": hashes}
        return {"cancelled_by": connection.sender.cancel()}


def _account_view(community: Community, account: str) -> View:
    token = community.token
    return {
        "address": account,
        "token": token.symbol,
        "balance": token.format(token.balance(account)),
        "owed_by_markets": token.format(community.markets.owed(account)),
        "for_gas": format_units(community.connection.native_balance(account), NATIVE_DECIMALS),
    }
