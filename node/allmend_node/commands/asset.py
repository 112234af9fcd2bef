"""Own plants together: vote on them, set their revenue, and claim it.

Members propose, vote and execute. An asset's oracle sets its revenue, which freezes the shares. Holders claim, and
the asset is defrosted.
"""

import argparse

from allmend_apps.contracts.assets import RevenueSource
from allmend_apps.contracts.community import Community
from allmend_chain.errors import CheckFailed
from allmend_node.commands._flags import iso_date
from allmend_node.commands._steps import Steps, add_record_flags, address, count
from allmend_node.commands._votes import add_vote_steps
from allmend_node.ethereum.views import View, asset_row, asset_view, holding_row, revenue_row


def configure(parser: argparse.ArgumentParser) -> None:
    steps = Steps(parser)
    add_vote_steps(steps)
    revenue = steps.add("revenue", _revenue, on="asset")
    source = revenue.add_mutually_exclusive_group(required=True)
    source.add_argument("--amount", metavar="TOKENS", help="a revenue from elsewhere; 0 divides what has rolled over")
    add_record_flags(revenue, "audit this record of the sidechain, and pay out the meter's unpaid bills", source)
    revenue.add_argument("--since", type=iso_date, metavar="DATE", help="give up on the bills before this day")
    revenue.add_argument("--skip-unproved", action="store_true", help="give up on earlier bills that are not proved")
    whom = steps.add("claim", _claim, on="asset").add_mutually_exclusive_group()
    whom.add_argument("--holder", type=address, metavar="ADDRESS", help="claim on its behalf; it is the one paid")
    whom.add_argument("--all", action="store_true", help="claim on behalf of every holder who has not")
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
        with audited_record(flags.record, flags.genesis, flags.resume) as record:
            deposit, source = unpaid_revenue(record, asset, community.token.decimals, flags.skip_unproved, flags.since)
    return revenue_row(community.assets.set_revenue(flags.id, deposit, source), community.token)


def _claim(flags: argparse.Namespace, community: Community) -> list[View]:
    """Anyone: have a holder's part of the revenue paid out; by default your own."""
    from allmend_apps.contracts.reverts import Reverted

    assets, token = community.assets, community.token
    if not flags.all:
        holder = flags.holder or community.connection.account
        return [{"holder": holder, "paid": token.format(assets.claim(flags.id, holder))}]
    paid, refused = [], []
    for holder in [holding.holder for holding in assets.holdings(flags.id) if holding.claimable]:
        try:
            paid.append({"holder": holder, "paid": token.format(assets.claim(flags.id, holder))})
        except Reverted as refusal:
            # A holder whom the token has blocked must not keep the rest waiting.
            refused.append(f"{holder} ({refusal})")
    if refused:
        raise CheckFailed(f"paid {len(paid)} holders, but not {', '.join(refused)}")
    return paid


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
    asset = assets.get(flags.id)
    return {
        **asset_view(asset),
        "token": token.symbol,
        "undistributed_shares": assets.holding(flags.id, asset.address).shares,
        "holders": [holding_row(holding, token) for holding in assets.holdings(flags.id)],
        "revenues": [revenue_row(revenue, token) for revenue in assets.revenues(flags.id)],
    }


def _list(_: argparse.Namespace, community: Community) -> list[View]:
    """Print one line for each asset."""
    return [asset_row(community.assets.get(asset_id)) for asset_id in community.assets.ids()]
