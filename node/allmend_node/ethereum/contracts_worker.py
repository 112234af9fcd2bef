"""The child process of `contracts`: takes its order on stdin, and prints JSON."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.deployment import Deployment
from allmend_apps.contracts.origin import Origin
from allmend_apps.contracts.states import ProposalState, Support
from allmend_apps.contracts.values import format_time, parse_address
from allmend_apps.contracts.votes import Proposal
from allmend_chain.errors import AllmendError
from allmend_node.ethereum.views import View, asset_view, holding_row, market_view, proposal_view, reassignment_row

if TYPE_CHECKING:
    from allmend_apps.contracts.connection import Call

# Of markets and decided proposals, a page shows only the newest. No flood of proposals hides an open one.
NEWEST = 30


def read(rpc: str, deployment: str, holder: str | None) -> View:
    """A `call` in the result is a transaction for a browser's wallet to sign."""
    from allmend_apps.contracts.connection import Connection

    addresses = Deployment.read(Path(deployment))
    community = Community.attach(Connection(rpc), addresses)
    assets, markets, votes, token = community.assets, community.markets, community.votes, community.token
    found: View = {
        "chain_id": addresses.chain_id,
        "format_1": Origin.FORMAT_1 in community.origins,
        "token": token.symbol,
        "assets": [asset_view(assets.get(number)) for number in assets.ids()],
    }
    if holder is None:
        found["markets"] = [market_view(markets.get(number), token) for number in markets.ids()[::-1][:NEWEST]]
        shown = sorted({*votes.numbers()[-NEWEST:], *votes.undecided()}, reverse=True)
        return found | {"proposals": [_proposal(community, votes.get(number), None) for number in shown]}
    holder = parse_address(holder)
    for asset in found["assets"]:
        asset |= _holding(community, asset, holder)
    undecided = map(votes.get, votes.undecided()[::-1]) if holder in votes.members() else ()
    if removable_from := votes.removable_from(holder):
        found["report"] = {
            "from": format_time(removable_from),
            "call": _call(votes.membership.encode("objectToReport")),
        }
    return found | {"holder": holder, "proposals": [_proposal(community, each, holder) for each in undecided]}


def _holding(community: Community, asset: View, holder: str) -> View:
    contract = community.connection.contract("Asset", asset["address"])
    view = holding_row(community.assets.holding(asset["id"], holder), community.token)
    if reassignment := community.assets.reassignment(asset["id"], holder):
        view["reassignment"] = reassignment_row(reassignment) | {"call": _call(contract.encode("objectToReassignment"))}
    return view | {"call": _call(contract.encode("claimFor", holder))}


def _proposal(community: Community, proposal: Proposal, voter: str | None) -> View:
    governor = community.votes.governor
    voted = bool(voter and governor.read("hasVoted", proposal.id, voter))
    choices = (Support.FOR, Support.AGAINST, Support.ABSTAIN) if proposal.state is ProposalState.ACTIVE else ()
    calls = {each.name.lower(): _call(governor.encode("castVote", proposal.id, int(each))) for each in choices}
    return proposal_view(proposal) | {"voted": voted, "calls": {} if voted else calls}


def _call(call: "Call") -> View:
    return {"to": call.to, "data": f"0x{call.data.hex()}"}


if __name__ == "__main__":
    try:
        print(json.dumps(read(*json.load(sys.stdin))))
    except (AllmendError, OSError) as error:
        sys.exit(str(error))
    except ModuleNotFoundError:
        sys.exit("this needs the `contracts` extra: run `pip install '.[contracts]'` in Allmend's source folder")
