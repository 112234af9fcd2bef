"""Markets, assets and proposals as the commands print them. Amounts and powers are exact decimal strings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from allmend_apps.contracts.assets import Asset, Holding, Reassignment, Revenue
from allmend_apps.contracts.markets import Market
from allmend_apps.contracts.token import Token
from allmend_apps.contracts.values import format_kw, format_time
from allmend_apps.contracts.votes import Proposal

if TYPE_CHECKING:
    from web3.types import TxReceipt

    from allmend_apps.contracts.connection import Connection

View = dict[str, Any]


def market_row(market: Market, token: Token) -> View:
    latest = list(market.statements.values())[-1:]
    return {
        "id": market.id,
        "state": market.state.name,
        "start": format_time(market.terms.start),
        "end": format_time(market.terms.end),
        "deadline": format_time(market.deadline) if market.deadline else None,
        "peak_kw": format_kw(latest[0].peak) if latest else None,
        "to_player": token.format(market.payouts.player) if market.payouts else None,
    }


def market_view(market: Market, token: Token) -> View:
    terms, payouts = market.terms, market.payouts
    return {
        **{key: value for key, value in market_row(market, token).items() if key != "to_player"},
        "dso": market.dso,
        "player": terms.player,
        "referee": terms.referee,
        "token": token.symbol,
        "dso_stake": token.format(terms.dso_stake),
        "player_stake": token.format(terms.player_stake),
        "lower_kw": format_kw(terms.lower),
        "upper_kw": format_kw(terms.upper),
        "penalty_per_kw": token.format(terms.penalty_per_watt * 1000),
        "fee_bps": terms.fee_bps,
        "tolerance_kw": format_kw(terms.tolerance),
        "window_seconds": terms.window,
        "genesis": market.genesis or None,
        "terms_hash": market.terms_hash,
        "statements": [
            {"by": role, "peak_kw": format_kw(stated.peak), **_evidence(stated.height, stated.app_hash)}
            for role, stated in market.statements.items()
        ],
        "payouts": {role: token.format(amount) for role, amount in payouts._asdict().items()} if payouts else None,
    }


def asset_row(asset: Asset) -> View:
    return {"id": asset.id, "name": asset.terms.name, "state": asset.state.name, "oracle": asset.terms.oracle}


def asset_view(asset: Asset) -> View:
    return {
        **asset_row(asset),
        "description": asset.terms.description,
        "meter": asset.terms.meter,
        "address": asset.address,
        "shares_address": asset.shares_address,
        "min_claim_seconds": asset.terms.min_claim_period,
        "max_claim_seconds": asset.terms.max_claim_period,
    }


def holding_row(holding: Holding, token: Token) -> View:
    return {"holder": holding.holder, "shares": holding.shares, "claimable": token.format(holding.claimable)}


def reassignment_row(reassignment: Reassignment) -> View:
    return {"holder": reassignment.holder, "to": reassignment.to, "from": format_time(reassignment.allowed_from)}


def revenue_row(revenue: Revenue, token: Token) -> View:
    source = revenue.source
    return {
        "set_at": format_time(revenue.set_at),
        "deposit": token.format(revenue.deposit),
        "amount": token.format(revenue.amount),
        "claimed": token.format(revenue.claimed),
        "period_start": format_time(source.period_start) if source.period_end else None,
        "period_end": format_time(source.period_end) if source.period_end else None,
        **_evidence(source.height, source.app_hash),
    }


def proposal_view(proposal: Proposal) -> View:
    return {
        "number": proposal.number,
        "hash": f"{proposal.id:064x}",
        "state": proposal.state.name,
        "proposer": proposal.proposer,
        "description": proposal.description,
        "actions": [{action.function: _plain(action.arguments)} for action in proposal.actions],
        "voting_starts": format_time(proposal.voting_starts),
        "voting_ends": format_time(proposal.voting_ends),
        "executable_from": format_time(proposal.executable_from),
        "for": proposal.votes_for,
        "against": proposal.votes_against,
        "abstain": proposal.abstentions,
        "quorum": proposal.quorum,
        "majority_percent": proposal.majority_percent,
    }


def receipt_view(receipt: "TxReceipt", connection: "Connection") -> View:
    """What can be said of a step from its receipt alone. Amounts are in the token's smallest unit."""
    return {
        "mined": receipt["transactionHash"].to_0x_hex(),
        "block": receipt["blockNumber"],
        "events": [{name: _plain(arguments)} for name, arguments in connection.events(receipt)],
    }


def _evidence(height: int, app_hash: bytes) -> View:
    return {"height": height or None, "app_hash": app_hash.hex() if height else None}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return f"0x{value.hex()}" if isinstance(value, bytes) else value
