"""Deploys a community's contracts through Brownie, and writes their addresses to a file.

contracts/tools/brownie run deploy main [SETTING=VALUE ...] [--network NAME]

docs/contracts.md lists the settings. On a development chain none is needed.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from brownie import accounts, chain, network, project
from brownie._config import CONFIG
from brownie.exceptions import VirtualMachineError
from web3.exceptions import ContractLogicError, Web3Exception

from allmend_apps.contracts.artifacts import artifact
from allmend_apps.contracts.deployment import deploy
from allmend_apps.contracts.reverts import decode_revert
from allmend_apps.contracts.values import parse_address, parse_count, parse_duration
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import AllmendError, InputError
from allmend_node.ethereum.dev_chain import AwaitReceipts
from allmend_node.ethereum.keystore import passphrase_from, unlock

RULES = {
    "voting_delay": parse_duration,
    "voting_period": parse_duration,
    "quorum_percent": parse_count,
    "majority_percent": parse_count,
}
SETTINGS = ("keystore", "passphrase_file", "members", "treasurer", "token", "out", *RULES)
DEVELOPMENT_MEMBERS = 3


def main(*arguments: str) -> None:
    try:
        print("The addresses are in", run(_parse(arguments)))
    except (AllmendError, OSError) as error:
        print("deploy:", error, file=sys.stderr)
        sys.exit(2)


def run(settings: dict[str, str]) -> Path:
    out = Path(settings.get("out", f"out/deployment-{network.show_active()}.json"))
    if CONFIG.network_type == "live":
        if missing := [name for name in ("keystore", "members") if name not in settings]:
            raise InputError(f"a live network needs {' and '.join(f'{name}=...' for name in missing)}")
        if out.exists():
            raise InputError(f"{out} exists, and may be the only note of an earlier deployment: give another out=...")
    rules = Rules(**{name: parse(settings[name]) for name, parse in RULES.items() if name in settings})
    founders = settings["members"].split(",") if "members" in settings else accounts[:DEVELOPMENT_MEMBERS]
    members = [parse_address(str(founder)) for founder in founders]
    token = parse_address(settings["token"]) if "token" in settings else None
    if token:
        _check_token(token)
    deployer = accounts.add(_private_key(settings)) if "keystore" in settings else accounts[0]
    treasurer = parse_address(settings.get("treasurer", deployer.address))
    out.parent.mkdir(parents=True, exist_ok=True)
    if network.web3.client_version.startswith("anvil"):
        network.web3.middleware_onion.inject(AwaitReceipts, layer=0)

    def create(name: str, arguments: Sequence[object]) -> str:
        try:
            return str(deployer.deploy(project.get_loaded_projects()[0][name], *arguments, **_fees()).address)
        except ContractLogicError as error:
            raise decode_revert(error.data) from None
        except (VirtualMachineError, Web3Exception, ValueError, OverflowError) as error:
            raise InputError(f"{name} was not deployed: {str(error).strip().splitlines()[0]}") from None

    deploy(create, chain.id, members, rules, treasurer, token).write(out)
    return out


def _fees() -> dict[str, object]:
    """Gas is free on the anvil that Brownie starts, but not on one that runs already."""
    if CONFIG.network_type == "live" or not chain.base_fee:
        return {}
    return {"priority_fee": "auto"}


def _private_key(settings: dict[str, str]) -> bytes:
    file = Path(settings["passphrase_file"]) if "passphrase_file" in settings else None
    return unlock(Path(settings["keystore"]), passphrase_from(file, "passphrase_file=FILE")).key


def _check_token(address: str) -> None:
    """The contracts take any address with code, and keep it for good. The commands need its decimals."""
    try:
        network.web3.eth.contract(address, abi=artifact("RVT").abi).functions.decimals().call()
    except Web3Exception:
        raise InputError(f"there is no token at {address} that tells its decimals") from None


def _parse(arguments: Sequence[str]) -> dict[str, str]:
    settings = {}
    for argument in arguments:
        name, _, value = argument.partition("=")
        if name not in SETTINGS or name in settings or not value:
            raise InputError(f"cannot use the setting {name!r}: give NAME=VALUE once, for any of {', '.join(SETTINGS)}")
        settings[name] = value
    return settings
