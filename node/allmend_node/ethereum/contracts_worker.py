"""The child process of `contracts`: takes its order on stdin, and prints JSON."""

import json
import sys
from pathlib import Path

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.deployment import Deployment
from allmend_apps.contracts.values import parse_address
from allmend_chain.errors import AllmendError
from allmend_node.ethereum.views import View, asset_view, holding_row, market_view, proposal_view

# Of markets and proposals, a page shows only the newest.
NEWEST = 30


def read(rpc: str, deployment: str, holder: str | None) -> View:
    from allmend_apps.contracts.connection import Connection

    addresses = Deployment.read(Path(deployment))
    community = Community.attach(Connection(rpc), addresses)
    assets, markets, votes, token = community.assets, community.markets, community.votes, community.token
    found: View = {"token": token.symbol, "assets": [asset_view(assets.get(number)) for number in assets.ids()]}
    if holder is None:
        found["markets"] = [market_view(markets.get(number), token) for number in markets.ids()[::-1][:NEWEST]]
        found["proposals"] = [proposal_view(votes.get(number)) for number in votes.numbers()[::-1][:NEWEST]]
    else:
        for asset in found["assets"]:
            asset |= holding_row(assets.holding(asset["id"], parse_address(holder)), token)
    return found


if __name__ == "__main__":
    try:
        print(json.dumps(read(*json.load(sys.stdin))))
    except (AllmendError, OSError) as error:
        sys.exit(str(error))
    except ModuleNotFoundError:
        sys.exit("this needs the `contracts` extra: run `pip install '.[contracts]'` in Allmend's source folder")
