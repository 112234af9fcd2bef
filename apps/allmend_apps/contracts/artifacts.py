"""The compiled contracts that ship with the package. `make artifacts` writes them."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

FORMAT = 1
FOLDER = Path(__file__).with_name("compiled")
# We deploy these. They deploy the others, of which we need the ABI alone.
DEPLOYED = ("RVT", "FlexibilityMarket", "CommunityGovernor", "AssetManager")
NAMES = (*DEPLOYED, "Membership", "Asset", "SHT", "RevenueClaiming")


@dataclass(frozen=True)
class Artifact:
    abi: list[Any]
    bytecode: str | None


@cache
def artifact(name: str) -> Artifact:
    content = json.loads((FOLDER / f"{name}.json").read_bytes())
    return Artifact(content["abi"], content.get("bytecode"))
