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

from allmend_apps.contracts.deployment import deploy
from allmend_apps.contracts.reverts import decode_revert
from allmend_apps.contracts.values import parse_address, parse_count, parse_duration
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import AllmendError, InputError
from allmend_node.ethereum.keystore import unlock

RULES = {
    "voting_delay": parse_duration,
    "voting_period": parse_duration,
    "quorum_percent": parse_count,
    "majority_percent": parse_count,
}
SETTINGS = ("keystore", "members", "treasurer", "token", "out", *RULES)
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
    if token and not network.web3.eth.get_code(token):
        raise InputError(f"there is no token at {token}")
    deployer = accounts.add(unlock(Path(settings["keystore"])).key) if "keystore" in settings else accounts[0]
    treasurer = parse_address(settings.get("treasurer", deployer.address))
    out.parent.mkdir(parents=True, exist_ok=True)

    def create(name: str, arguments: Sequence[object]) -> str:
        try:
            return str(deployer.deploy(project.get_loaded_projects()[0][name], *arguments).address)
        except ContractLogicError as error:
            raise decode_revert(error.data) from None
        except (VirtualMachineError, Web3Exception, ValueError, OverflowError) as error:
            raise InputError(f"{name} was not deployed: {str(error).strip().splitlines()[0]}") from None

    deploy(create, chain.id, members, rules, treasurer, token).write(out)
    return out


def _parse(arguments: Sequence[str]) -> dict[str, str]:
    settings = {}
    for argument in arguments:
        name, _, value = argument.partition("=")
        if name not in SETTINGS or name in settings or not value:
            raise InputError(f"cannot use the setting {name!r}: give NAME=VALUE once, for any of {', '.join(SETTINGS)}")
        settings[name] = value
    return settings
