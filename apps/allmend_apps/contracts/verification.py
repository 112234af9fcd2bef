"""Compiles the sources that ship with the package, and compares the result with what is deployed."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import solcx
from solcx.exceptions import SolcError, SolcNotInstalled

from allmend_apps.contracts.artifacts import NAMES, SOLC_VERSION, SOURCES
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.origin import Origin, fingerprint, matches, origin_of
from allmend_chain.errors import InputError

_WANTED = ["evm.deployedBytecode.object", "evm.deployedBytecode.immutableReferences"]


def compile_sources(solc: Path | None = None) -> dict[str, Any]:
    """Each contract's runtime code, and where its immutables lie. Nothing is downloaded."""
    order = json.loads(SOURCES.read_bytes())
    order["sources"] = {path: {"content": "\n".join(lines)} for path, lines in order["sources"].items()}
    wanted = {path: {Path(path).stem: _WANTED} for path in order["sources"] if Path(path).stem in NAMES}
    order["settings"]["outputSelection"] = wanted
    try:
        binary = solc or solcx.install.get_executable(SOLC_VERSION)
        if (version := str(solcx.wrapper.get_solc_version(binary))) != SOLC_VERSION:
            raise InputError(f"{binary} is solc {version}, and only {SOLC_VERSION} gives the same code")
        output = solcx.compile_standard(order, solc_binary=binary)
    except SolcNotInstalled:
        raise InputError(
            f"solc {SOLC_VERSION} is missing: give --solc FILE, or run `python -m solcx.install v{SOLC_VERSION}`"
        ) from None
    except (SolcError, ValueError) as error:
        raise InputError(f"the compiler failed: {str(error).strip().splitlines()[0]}") from None
    return {
        name: found["evm"]["deployedBytecode"] for file in output["contracts"].values() for name, found in file.items()
    }


def deployed(community: Community) -> Iterator[tuple[str, str]]:
    """The name and the address of each contract of a deployment."""
    deployment = community.deployment
    yield from deployment.contracts()
    yield "Membership", community.votes.membership.address
    yield "RVT", deployment.token
    for asset in map(community.assets.get, community.assets.ids()):
        yield from (("Asset", asset.address), ("SHT", asset.shares_address))


def compare(name: str, code: bytes, compiled: dict[str, Any]) -> Origin:
    """CURRENT only if the sources give this code. Format 1 is known by its fingerprint."""
    if not matches(code, fingerprint(bytes.fromhex(compiled[name]["object"]))):
        return Origin.FORMAT_1 if origin_of(name, code) is Origin.FORMAT_1 else Origin.FOREIGN
    # Another constructor could give a getter one token, and the transfers another.
    for places in compiled[name]["immutableReferences"].values():
        if len({code[place["start"] : place["start"] + place["length"]] for place in places}) > 1:
            return Origin.FOREIGN
    return Origin.CURRENT
