"""Deploys a community's contracts, and keeps their addresses in a file."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from allmend_apps.contracts.values import parse_address, parse_hash
from allmend_apps.contracts.votes import Rules
from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.formats import require_readable

FORMAT = 1

# Deploys the named contract with these constructor arguments, and returns its address.
Create = Callable[[str, Sequence[object]], str]


@dataclass(frozen=True)
class Deployment:
    """The addresses of the membership, the assets and their shares are read from these."""

    chain_id: int
    market: str
    asset_manager: str
    governor: str
    token: str
    # The genesis hash of the community's sidechain, and the address of its `ValidatorReferee`, if they are known.
    genesis: str = ""
    referee: str = ""

    def contracts(self) -> list[tuple[str, str]]:
        """The names and the addresses of those that must have our code. The token can be anyone's."""
        names = ("FlexibilityMarket", "AssetManager", "CommunityGovernor", "ValidatorReferee")
        addresses = (self.market, self.asset_manager, self.governor, self.referee)
        return [(name, address) for name, address in zip(names, addresses, strict=True) if address]

    def write(self, path: Path) -> None:
        known = {name: value for name, value in asdict(self).items() if value != ""}
        write_file(path, json.dumps({"format": FORMAT, **known}, indent=2) + "\n")

    @classmethod
    def read(cls, path: Path) -> "Deployment":
        with _reading(path):
            content = json.loads(path.read_bytes())
            found = content["format"]
        require_readable(path, found, FORMAT)
        with _reading(path):
            addresses = (parse_address(content[name]) for name in ("market", "asset_manager", "governor", "token"))
            optional = {"genesis": parse_hash, "referee": parse_address}
            more = {name: parse(content[name]) for name, parse in optional.items() if content.get(name)}
            return cls(int(content["chain_id"]), *addresses, **more)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is not a deployment file: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError, InputError) as error:
        raise InputError(f"{path} is not a deployment file: {error}") from None


def deploy(
    create: Create, chain_id: int, members: Sequence[str], rules: Rules, treasurer: str, token: str | None = None
) -> Deployment:
    """Without a `token`, a new RVT serves for stakes and revenues. The deployer keeps no power."""
    # The governor goes first: it is the one that may refuse its arguments.
    governor = create("CommunityGovernor", [list(members), tuple(rules)])
    token = token or create("RVT", [treasurer])
    market = create("FlexibilityMarket", [token])
    return Deployment(chain_id, market, create("AssetManager", [governor, token]), governor, token)
