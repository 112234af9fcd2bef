"""Hold the key to a community's escrow, and open the sum for a meter that cannot prove its bill."""

import argparse
from pathlib import Path

from allmend_node.commands._actions import (
    Actions,
    Flags,
    add_genesis_flags,
    add_new_passphrase_flag,
    new_passphrase,
    passphrase,
)


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser, home="trustee")
    actions.add("init", _init, unlocks=True)
    add = actions.add("join", _join)
    add_genesis_flags(add)
    add(
        "--gateway", action="append", default=[], metavar="URL", help="one that the admin does not run; repeat for more"
    )
    add = actions.add("open", _open, unlocks=True)
    add("request", type=Path, metavar="REQUEST", help="from `allmend admin escrow request`")
    add("--out", type=Path, default=Path("openings.json"), metavar="FILE", help="default: openings.json")
    add("--gateway", action="append", default=[], metavar="URL", help="in place of those in trustee.toml")
    add("--record", type=Path, metavar="FILE", help="check against an audit of this record, and ask no gateway")
    add("--check", action="store_true", help="only check the request, and show its days")
    add("--again", action="store_true", help="even if a sum over some of the same days was opened before")
    add_new_passphrase_flag(actions.add("passphrase", _passphrase, unlocks=True))


def _init(flags: Flags) -> object:
    """Make a Paillier key of 3072 bits, encrypted at rest, and its public part for the admin."""
    from allmend_node.trustee.home import TrusteeHome

    home = TrusteeHome(flags.home)
    home.create(passphrase(flags).new)
    return {"public_key": str(home.public_file)}


def _join(flags: Flags) -> object:
    """Tie the key to its one community, after checking the genesis."""
    from allmend_node.trustee.home import TrusteeHome
    from allmend_node.validator.joining import fetch_genesis

    genesis = fetch_genesis(flags.genesis, flags.genesis_hash)
    TrusteeHome(flags.home).join(genesis, flags.gateway)
    return {"chain_id": genesis.chain_id, "gateways": flags.gateway}


def _open(flags: Flags) -> object:
    """Check a request against the chain, and only then decrypt its sums."""
    from allmend_apps.charter import Charter
    from allmend_node.commands._charter import warn
    from allmend_node.common.gateways import load_gateways
    from allmend_node.common.progress import progress_bar
    from allmend_node.trustee import opening
    from allmend_node.trustee.exchange import read_sums, write_openings
    from allmend_node.trustee.home import TrusteeHome

    home = TrusteeHome(flags.home)
    genesis = home.genesis()
    sums = read_sums(flags.request, genesis.hash)
    if flags.record:
        with progress_bar("Audit") as progress:
            opening.check_with_record(home, sums, flags.record, progress)
    else:
        opening.check_with_gateways(genesis, sums, flags.gateway or load_gateways(home.settings_file))
    for one in sums:
        if (days := one.end_day - one.first_day) < Charter.of(genesis).min_period_days:
            warn(f"the sum for {one.meter} makes its totals over only {days} day(s) public")
    if not flags.check:
        write_openings(flags.out, genesis.hash, opening.open_sums(home, sums, passphrase(flags).existing, flags.again))
    return [{"meter": one.meter, **one.days(), "opened": not flags.check} for one in sums]


def _passphrase(flags: Flags) -> object:
    """Change the key's passphrase."""
    from allmend_node.trustee.home import TrusteeHome

    keystore = TrusteeHome(flags.home).keystore
    secret = keystore.unlock(passphrase(flags).existing())
    keystore.save(keystore.public(), secret, new_passphrase(flags))
    return {"key": str(keystore.path)}
