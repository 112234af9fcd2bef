"""Own plants together: vote on them, set their revenue, and claim it.

Members propose, vote and execute. An asset's oracle sets its revenue, which freezes the shares. Holders claim, then
or later, and the asset is defrosted.
"""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from allmend_apps.contracts.assets import Asset, RevenueSource
from allmend_apps.contracts.community import Community
from allmend_apps.contracts.states import AssetState
from allmend_apps.contracts.values import format_time
from allmend_chain.errors import CheckFailed
from allmend_node.commands._flags import iso_date
from allmend_node.commands._steps import Steps, add_record_flags, address, count, note
from allmend_node.commands._votes import add_vote_steps
from allmend_node.ethereum.views import View, asset_row, asset_view, holding_row, reassignment_row, revenue_row

if TYPE_CHECKING:
    from allmend_node.audit import Audited


def configure(parser: argparse.ArgumentParser) -> None:
    steps = Steps(parser)
    add_vote_steps(steps)
    revenue = steps.add("revenue", _revenue, on="asset")
    source = revenue.add_mutually_exclusive_group(required=True)
    source.add_argument("--amount", metavar="TOKENS", help="a revenue from elsewhere; 0 divides what is nobody's yet")
    add_record_flags(revenue, "audit this record of the sidechain, and pay out the meter's unpaid bills", source)
    revenue.add_argument("--since", type=iso_date, metavar="DATE", help="give up on the bills before this day")
    revenue.add_argument("--skip-unproved", action="store_true", help="give up on earlier bills that are not proved")
    whom = steps.add("claim", _claim, on="asset").add_mutually_exclusive_group()
    whom.add_argument("--holder", type=address, metavar="ADDRESS", help="claim on its behalf; it is the one paid")
    whom.add_argument("--all", action="store_true", help="claim on behalf of every holder who has not")
    whom.add_argument("--to", type=address, metavar="ADDRESS", help="have your own paid to another address")
    steps.add("object", _object, on="asset")
    steps.add("reassign", _reassign, on="asset").add_argument(
        "holder", type=address, metavar="ADDRESS", help="the holder whose key is lost"
    )
    steps.add("defrost", _defrost, on="asset")
    transfer = steps.add("transfer", _transfer, on="asset")
    transfer.add_argument("--to", type=address, required=True, metavar="ADDRESS", help="the new holder")
    transfer.add_argument("--shares", type=count, required=True, metavar="N", help="how many, of the asset's 1000")
    steps.add("show", _show, on="asset", signs=False)
    steps.add("list", _list, signs=False)


def _revenue(flags: argparse.Namespace, community: Community) -> View:
    """Oracle: pay in a revenue, which freezes the asset."""
    if flags.record is None:
        deposit, source = community.token.parse(flags.amount), RevenueSource()
    else:
        from allmend_node.ethereum.settlement import audited_record, unpaid_revenue

        asset = community.assets.get(flags.id)
        with audited_record(flags.record, flags.genesis or community.deployment.genesis, flags.resume) as record:
            asset = _less_what_others_paid(asset, community, record)
            deposit, source = unpaid_revenue(record, asset, community.token.decimals, flags.skip_unproved, flags.since)
    return revenue_row(community.assets.set_revenue(flags.id, deposit, source), community.token)


def _less_what_others_paid(asset: Asset, community: Community, record: "Audited") -> Asset:
    """The contracts know nothing of a meter's successors, and those of format 1 nothing of each other."""
    from allmend_node.ethereum.settlement import share_a_meter

    for other in map(community.assets.get, community.assets.ids()):
        if other.id != asset.id and share_a_meter(record, asset, other):
            if other.state is not AssetState.INACTIVE:
                raise CheckFailed(f"asset {other.id} pays out the same meter's bills: a vote must change one of them")
            if other.paid_until > asset.paid_until:
                note(f"asset {other.id} has paid out this meter's bills up to {format_time(other.paid_until)}")
                asset = replace(asset, paid_until=other.paid_until)
    return asset


def _claim(flags: argparse.Namespace, community: Community) -> list[View]:
    """Anyone: have a holder's unclaimed revenue paid out; by default your own."""
    from allmend_apps.contracts.reverts import Reverted

    assets, token = community.assets, community.token
    if flags.to:
        paid_out = assets.claim_to(flags.id, community.recipient(flags.to))
        return [{"holder": community.connection.account, "to": flags.to, "paid": token.format(paid_out)}]
    if not flags.all:
        holder = flags.holder or community.connection.account
        return [{"holder": holder, "paid": token.format(assets.claim(flags.id, holder))}]
    paid, refused = [], []
    for holder in [holding.holder for holding in assets.holdings(flags.id) if holding.claimable]:
        if holder != community.connection.account and assets.reassignment(flags.id, holder):
            note(f"the revenue of {holder} waits, since a vote has taken its key for lost")
            continue
        try:
            paid.append({"holder": holder, "paid": token.format(assets.claim(flags.id, holder, decisive=False))})
        except Reverted as refusal:
            # A holder whom the token has blocked must not keep the rest waiting.
            refused.append(f"{holder} ({refusal})")
    if refused:
        raise CheckFailed(f"paid {len(paid)} holders, but not {', '.join(refused)}")
    return paid


def _object(flags: argparse.Namespace, community: Community) -> View:
    """Holder: show that your key is not lost, which stops the reassignment of your shares."""
    community.assets.object_to_reassignment(flags.id)
    return _show(flags, community)


def _reassign(flags: argparse.Namespace, community: Community) -> View:
    """Anyone: move a lost key's shares and revenue as a vote has decided, once the holder's time to object is over."""
    community.assets.complete_reassignment(flags.id, flags.holder)
    return _show(flags, community)


def _defrost(flags: argparse.Namespace, community: Community) -> View:
    """End the claim period: the oracle after its minimum, anyone after its maximum."""
    community.assets.defrost(flags.id)
    return asset_row(community.assets.get(flags.id))


def _transfer(flags: argparse.Namespace, community: Community) -> list[View]:
    """Holder: hand over shares, while the asset is ACTIVE."""
    community.assets.transfer_shares(flags.id, community.recipient(flags.to), flags.shares)
    holders = (community.connection.account, flags.to)
    return [holding_row(community.assets.holding(flags.id, holder), community.token) for holder in holders]


def _show(flags: argparse.Namespace, community: Community) -> View:
    """Print an asset with its holders, what each can claim, and its revenues."""
    assets, token = community.assets, community.token
    asset, holdings, unclaimed = assets.get(flags.id), assets.holdings(flags.id), assets.unclaimed(flags.id)
    reassignments = (assets.reassignment(flags.id, holding.holder) for holding in holdings)
    return {
        **asset_view(asset),
        "token": token.symbol,
        "undistributed_shares": assets.holding(flags.id, asset.address).shares,
        "holders": [holding_row(holding, token) for holding in holdings],
        "unclaimed": None if unclaimed is None else token.format(unclaimed),
        "reassignments": [reassignment_row(each) for each in reassignments if each],
        "revenues": [revenue_row(revenue, token) for revenue in assets.revenues(flags.id)],
    }


def _list(_: argparse.Namespace, community: Community) -> list[View]:
    """Print one line for each asset."""
    return [asset_row(community.assets.get(asset_id)) for asset_id in community.assets.ids()]
