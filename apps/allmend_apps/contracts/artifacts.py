"""The compiled contracts that ship with the package. `make artifacts` writes them."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

FORMAT = 1
FOLDER = Path(__file__).with_name("compiled")
# The compiler's input, libraries included, with each source as a list of its lines.
SOURCES = FOLDER / "sources" / "input.json"
SOLC_VERSION = "0.8.39"
# We deploy these. They deploy the others, whose bytecode we do not need.
DEPLOYED = ("RVT", "FlexibilityMarket", "CommunityGovernor", "AssetManager", "ValidatorReferee")
NAMES = (*DEPLOYED, "Membership", "Asset", "SHT", "RevenueClaiming")


@dataclass(frozen=True)
class Artifact:
    abi: list[Any]
    bytecode: str | None
    # Of the code at a deployed contract's address.
    fingerprint: dict[str, Any] | None = None


@cache
def artifact(name: str) -> Artifact:
    content = json.loads((FOLDER / f"{name}.json").read_bytes())
    return Artifact(content["abi"], content.get("bytecode"), content.get("fingerprint"))
