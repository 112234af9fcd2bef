"""Deploys a community's contracts through Brownie, and writes their addresses to a file.

contracts/tools/brownie run deploy main [SETTING=VALUE ...] [--network NAME]

It does what `allmend contracts deploy` does, on one of Brownie's networks. docs/contracts.md lists
the settings. On a development chain none is needed.
"""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from brownie import accounts, chain, network, project
from brownie._config import CONFIG
from eth_account import Account
from eth_account.signers.local import LocalAccount

from allmend_apps.contracts.connection import Connection
from allmend_apps.contracts.journal import Journal
from allmend_apps.contracts.sending import Limits
from allmend_apps.contracts.values import parse_address, parse_count, parse_duration, parse_gwei, parse_hash
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import AllmendError, InputError
from allmend_node.ethereum.deploying import deploy_community
from allmend_node.ethereum.dev_chain import AwaitReceipts
from allmend_node.ethereum.journals import journal_of
from allmend_node.ethereum.keystore import passphrase_from, unlock

RULES = {
    "voting_delay": parse_duration,
    "voting_period": parse_duration,
    "quorum_percent": parse_count,
    "majority_percent": parse_count,
}
SETTINGS = ("keystore", "passphrase_file", "members", "treasurer", "token", "genesis", "max_fee_gwei", "out", *RULES)
DEVELOPMENT_MEMBERS = 3
GAS_MONEY = "1 ether"


def main(*arguments: str) -> None:
    try:
        print("The addresses are in", run(_parse(arguments)))
    except (AllmendError, OSError) as error:
        print("deploy:", error, file=sys.stderr)
        sys.exit(2)


def run(settings: dict[str, str]) -> Path:
    out = Path(settings.get("out", f"out/deployment-{network.show_active()}.json"))
    is_live = CONFIG.network_type == "live"
    if is_live and (missing := [name for name in ("keystore", "members") if name not in settings]):
        raise InputError(f"a live network needs {' and '.join(f'{name}=...' for name in missing)}")
    founders = settings["members"].split(",") if "members" in settings else accounts[:DEVELOPMENT_MEMBERS]
    key = _unlocked(settings) if "keystore" in settings else _funded_key()
    treasurer = settings.get("treasurer", key.address if "keystore" in settings else accounts[0].address)
    limits = Limits(parse_gwei(settings["max_fee_gwei"])) if "max_fee_gwei" in settings else Limits()
    connection = Connection(network.web3.provider.endpoint_uri, key, lambda sent: print("sent", sent), limits)
    with journal_of(connection) if "keystore" in settings else nullcontext(Journal()) as journal:
        deployment = deploy_community(
            connection,
            journal,
            out,
            chain_id=int(CONFIG.active_network["chainid"]) if is_live else chain.id,
            members=[parse_address(str(founder)) for founder in founders],
            rules=Rules(**{name: parse(settings[name]) for name, parse in RULES.items() if name in settings}),
            treasurer=parse_address(treasurer),
            token=parse_address(settings["token"]) if "token" in settings else None,
            genesis=parse_hash(settings["genesis"]) if "genesis" in settings else "",
            overwrite=not is_live,
        )
    # So that the console knows them.
    for name, address in deployment.contracts() + ([] if "token" in settings else [("RVT", deployment.token)]):
        project.get_loaded_projects()[0][name].at(address)
    return out


def _unlocked(settings: dict[str, str]) -> LocalAccount:
    file = Path(settings["passphrase_file"]) if "passphrase_file" in settings else None
    return unlock(Path(settings["keystore"]), passphrase_from(file, "passphrase_file=FILE"))


def _funded_key() -> LocalAccount:
    """A development chain keeps its accounts' keys to itself. The deployer keeps no power, so any key will do."""
    if network.web3.client_version.startswith("anvil") and AwaitReceipts not in network.web3.middleware_onion:
        network.web3.middleware_onion.inject(AwaitReceipts, layer=0)
    key: LocalAccount = Account.create()
    # Gas is free on the anvil that Brownie starts, but not on one that runs already.
    accounts[0].transfer(key.address, GAS_MONEY, silent=True, **({"priority_fee": "auto"} if chain.base_fee else {}))
    return key


def _parse(arguments: Sequence[str]) -> dict[str, str]:
    settings = {}
    for argument in arguments:
        name, _, value = argument.partition("=")
        if name not in SETTINGS or name in settings or not value:
            raise InputError(f"cannot use the setting {name!r}: give NAME=VALUE once, for any of {', '.join(SETTINGS)}")
        settings[name] = value
    return settings
