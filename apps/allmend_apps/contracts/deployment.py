"""Deploys a community's contracts, and keeps their addresses in a file."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from allmend_apps.contracts.values import parse_address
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

    def write(self, path: Path) -> None:
        write_file(path, json.dumps({"format": FORMAT, **asdict(self)}, indent=2) + "\n")

    @classmethod
    def read(cls, path: Path) -> "Deployment":
        with _reading(path):
            content = json.loads(path.read_bytes())
            found = content["format"]
        require_readable(path, found, FORMAT)
        with _reading(path):
            addresses = (parse_address(content[name]) for name in ("market", "asset_manager", "governor", "token"))
            return cls(int(content["chain_id"]), *addresses)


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
