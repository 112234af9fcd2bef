"""Play flexibility markets, as DSO, player or referee.

The DSO opens, the player confirms. After the period the DSO settles, and the player accepts or disputes, in which
case the referee rules. Anyone expires a market whose deadline has come. Everyone withdraws.
"""

import argparse

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.markets import Market, Statement, Terms
from allmend_apps.contracts.referee import ValidatorReferee
from allmend_apps.contracts.states import MarketState
from allmend_apps.contracts.values import format_kw
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.commands._steps import (
    Steps,
    add_expect_flags,
    add_record_flags,
    address,
    count,
    duration,
    hash_text,
    note,
    show_first,
    sidechain_of,
    watts,
)
from allmend_node.common.zones import DEFAULT_ZONE, find_zone
from allmend_node.ethereum import periods
from allmend_node.ethereum.views import View, market_row, market_view

VALIDATORS = "validators"
FEE_BPS = 200
PERIODS = {
    "hour": (periods.hour_period, "TIME", "the hour that starts then, such as 2030-06-01T18:00"),
    "day": (periods.day_period, "DATE", "such as 2030-06-01"),
    "month": (periods.month_period, "MONTH", "such as 2030-06"),
    "year": (periods.year_period, "YEAR", "such as 2030"),
    "period": (periods.any_period, "START/END", "any other, such as 2030-06-01/2030-09-01T12:00"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    steps = Steps(parser)
    _add_terms(steps.add("open", _open))
    steps.add("cancel", _cancel, on="market")
    add_expect_flags(steps.add("confirm", _confirm, on="market"), "of its terms, as `show` prints it")
    for name, step in (("settle", _settle), ("accept", _accept), ("dispute", _dispute), ("rule", _rule)):
        stating = steps.add(name, step, on="market")
        source = stating.add_mutually_exclusive_group(required=True)
        source.add_argument("--peak-kw", type=watts, metavar="KW", help="a peak that was measured elsewhere")
        add_record_flags(stating, "audit this record of the sidechain, and take the peak from its tallies", source)
        if step is _accept:
            stating.add_argument("--pay", action="store_true", help="pay both at once: it spares two withdrawals")
        if step is _rule:
            summary = "anyone, where the validators are the referee: take the peak that these gateways sign"
            source.add_argument("--validators", nargs="+", metavar="URL", help=summary)
    steps.add("expire", _expire, on="market")
    steps.add("withdraw", _withdraw).add_argument("--to", type=address, metavar="ADDRESS", help="default: yourself")
    steps.add("show", _show, on="market", signs=False)
    add_record_flags(
        steps.add("verify", _verify, on="market", signs=False), "the record of the sidechain to audit", None
    )
    steps.add("quote", _quote, on="market", signs=False).add_argument(
        "--peak-kw", type=watts, required=True, metavar="KW", help="the peak to suppose"
    )
    listing = steps.add("list", _list, signs=False)
    listing.add_argument("--party", type=address, metavar="ADDRESS", help="only markets in which it has a role")
    listing.add_argument("--waiting", action="store_true", help="only markets that have not closed")


def _add_terms(parser: argparse.ArgumentParser) -> None:
    period = parser.add_mutually_exclusive_group(required=True)
    for name, (_, metavar, summary) in PERIODS.items():
        period.add_argument(f"--{name}", metavar=metavar, help=summary)
    summary = "the genesis hash of the sidechain whose peak counts (default: the deployment's)"
    parser.add_argument("--genesis", type=hash_text, metavar="HASH", help=summary)
    parser.add_argument("--timezone", default=DEFAULT_ZONE, metavar="ZONE", help="of the period (default: %(default)s)")
    for flag, parse, metavar, summary in (
        ("--player", address, "ADDRESS", "who is to keep the peak down"),
        ("--referee", _referee_flag, "ADDRESS", f"who decides a dispute, or `{VALIDATORS}`"),
        ("--dso-stake", str, "TOKENS", "the most that the player can win"),
        ("--player-stake", str, "TOKENS", "the most that the player can lose"),
        ("--lower-kw", watts, "KW", "up to this peak the player wins the DSO's whole stake"),
        ("--upper-kw", watts, "KW", "above this peak the player pays"),
        ("--penalty-per-kw", str, "TOKENS", "what it pays for each kW above"),
    ):
        parser.add_argument(flag, type=parse, required=True, metavar=metavar, help=summary)
    for flag, parse, default, metavar, summary in (
        ("--fee-bps", count, None, "N", f"a referee's basis points of both stakes (default: {FEE_BPS}; validators: 0)"),
        ("--tolerance-kw", watts, None, "KW", "an error that forfeits nothing (default: 1%% of the upper limit)"),
        ("--window", duration, "7d", "DURATION", "each party's time to act after the period (default: 7d)"),
    ):
        parser.add_argument(flag, type=parse, default=default, metavar=metavar, help=summary)


def _referee_flag(text: str) -> str:
    return text if text == VALIDATORS else address(text)


def _open(flags: argparse.Namespace, community: Community) -> View:
    """DSO: offer a market, and stake."""
    zone, token = find_zone(flags.timezone), community.token
    (period,) = (name for name in PERIODS if vars(flags)[name] is not None)
    start, end = PERIODS[period][0](vars(flags)[period], zone)
    if flags.referee == VALIDATORS and not community.deployment.referee:
        raise InputError("this deployment has no validators as referee: run `allmend contracts referee`")
    referee = community.deployment.referee if flags.referee == VALIDATORS else flags.referee
    if validators := _validators(community, referee):
        if flags.fee_bps:
            raise InputError("the validators take no fee: whoever brings their ruling could earn it by its own lie")
        genesis = sidechain_of(flags, validators.genesis)
    elif flags.referee == VALIDATORS:
        raise InputError(f"the referee at {referee} does not serve this deployment's markets")
    else:
        genesis = flags.genesis or (community.deployment.genesis if community.markets.is_current else "")
    penalty_per_watt, remainder = divmod(token.parse(flags.penalty_per_kw), 1000)
    if remainder:
        raise InputError(f"the penalty is kept per watt, so it must be a multiple of {token.format(1000)} per kW")
    terms = Terms(
        player=flags.player,
        referee=referee,
        start=start,
        end=end,
        dso_stake=token.parse(flags.dso_stake),
        player_stake=token.parse(flags.player_stake),
        lower=flags.lower_kw,
        upper=flags.upper_kw,
        penalty_per_watt=penalty_per_watt,
        fee_bps=(0 if validators else FEE_BPS) if flags.fee_bps is None else flags.fee_bps,
        tolerance=flags.upper_kw // 100 if flags.tolerance_kw is None else flags.tolerance_kw,
        window=flags.window,
    )
    if not genesis and community.markets.is_current:
        note("these terms name no sidechain, so each party may bring another record: see --genesis")
    return _view(community, community.markets.get(community.markets.open(terms, genesis)))


def _cancel(flags: argparse.Namespace, community: Community) -> View:
    """DSO: take back an offer that the player has not confirmed."""
    community.markets.cancel(flags.id)
    return _show(flags, community)


def _confirm(flags: argparse.Namespace, community: Community) -> View:
    """Player: take an offer before its start, and stake. It shows the terms first, and stakes on no others."""
    market = community.markets.get(flags.id)
    if market.genesis and community.deployment.genesis not in ("", market.genesis):
        note(f"these terms name another sidechain than the deployment's, {community.deployment.genesis}")
    if validators := _validators(community, market.terms.referee):
        if validators.genesis != market.genesis:
            raise CheckFailed("the referee of this market can never rule, since it serves another sidechain")
        if market.terms.fee_bps:
            raise CheckFailed("the validators can never rule this market, since it has a fee")
        if validators.address != community.deployment.referee:
            note("this is not the deployment's referee: check that its signers are the sidechain's validators")
    show_first(flags, _view(community, market), "Stake on these terms?")
    community.markets.confirm(flags.id, flags.expect or market.terms_hash)
    return _show(flags, community)


def _settle(flags: argparse.Namespace, community: Community) -> View:
    """DSO: state the peak, after the period."""
    community.markets.settle(flags.id, _statement(flags, community, community.markets.get(flags.id)))
    return _show(flags, community)


def _accept(flags: argparse.Namespace, community: Community) -> View:
    """Player: accept the DSO's peak, if it pays about as much as yours, or more."""
    market = community.markets.get(flags.id)
    peak = _statement(flags, community, market).peak
    if market.state is MarketState.STATED:
        own, peak = peak, market.statements["dso"].peak
        if not community.markets.is_acceptable(market, own):
            offered, due = (community.token.format(community.markets.quote(flags.id, each)) for each in (peak, own))
            raise CheckFailed(
                f"the DSO stated {format_kw(peak)} kW, and your peak is {format_kw(own)} kW, "
                f"which pays {due} and not {offered}: "
                f"run `allmend market dispute`, or accept with --peak-kw {format_kw(peak)}"
            )
    community.markets.accept(flags.id, peak, flags.pay)
    return _show(flags, community)


def _dispute(flags: argparse.Namespace, community: Community) -> View:
    """Player: state a peak that pays you more, and so call the referee."""
    community.markets.dispute(flags.id, _statement(flags, community, community.markets.get(flags.id)))
    return _show(flags, community)


def _rule(flags: argparse.Namespace, community: Community) -> View:
    """Referee: state the peak of a disputed market, and earn the fee."""
    market = community.markets.get(flags.id)
    if not flags.validators:
        community.markets.rule(flags.id, _statement(flags, community, market))
    elif referee := _validators(community, market.terms.referee):
        from allmend_node.ethereum.attestations import collect

        referee.rule(flags.id, *collect(flags.validators, referee, market.terms.start, market.terms.end))
    else:
        raise InputError(f"the referee of market {flags.id} is {market.terms.referee}, and not the validators")
    return _show(flags, community)


def _expire(flags: argparse.Namespace, community: Community) -> View:
    """Anyone: close a market whose deadline has come."""
    community.markets.expire(flags.id)
    return _show(flags, community)


def _withdraw(flags: argparse.Namespace, community: Community) -> View:
    """Take your payouts from all closed markets."""
    amount = community.markets.withdraw(community.recipient(flags.to or community.connection.account))
    return {"withdrawn": community.token.format(amount), "token": community.token.symbol}


def _show(flags: argparse.Namespace, community: Community) -> View:
    """Print a market's terms, state, statements and payouts."""
    return _view(community, community.markets.get(flags.id))


def _verify(flags: argparse.Namespace, community: Community) -> View:
    """Check a market's statements against a record: their peaks, and the blocks that they cite."""
    from allmend_node.ethereum.settlement import app_hashes, audited_record, peak_statement

    market = community.markets.get(flags.id)
    with audited_record(flags.record, _sidechain(flags, community, market), flags.resume) as record:
        peak = peak_statement(record, market.terms.start, market.terms.end).peak
        hashes = app_hashes(flags.record, record)
    faults = []
    for role, stated in market.statements.items():
        if abs(stated.peak - peak) > market.terms.tolerance:
            faults.append(f"the {role} stated {format_kw(stated.peak)} kW, and the record shows {format_kw(peak)} kW")
        if stated.height and hashes.get(stated.height) != stated.app_hash:
            faults.append(f"the record has no block {stated.height} with the app hash that the {role} cites")
    if faults:
        raise CheckFailed("; ".join(faults))
    return {"peak_kw": format_kw(peak), "verified": list(market.statements)}


def _quote(flags: argparse.Namespace, community: Community) -> View:
    """Print what the player would receive at a peak."""
    return {"to_player": community.token.format(community.markets.quote(flags.id, flags.peak_kw))}


def _list(flags: argparse.Namespace, community: Community) -> list[View]:
    """Print one line for each market."""
    return [
        market_row(market, community.token)
        for market in map(community.markets.get, community.markets.ids())
        if flags.party in (None, market.dso, market.terms.player, market.terms.referee)
        and not (flags.waiting and market.payouts)
    ]


def _view(community: Community, market: Market) -> View:
    view = market_view(market, community.token)
    if referee := _validators(community, market.terms.referee):
        view["validators"] = {"signers": referee.signers, "needed": referee.threshold}
    return view


def _validators(community: Community, account: str) -> ValidatorReferee | None:
    referee = ValidatorReferee(community.connection, account)
    return referee if referee.serves(community.deployment.market) else None


def _sidechain(flags: argparse.Namespace, community: Community, market: Market) -> str:
    return sidechain_of(flags, market.genesis) or community.deployment.genesis


def _statement(flags: argparse.Namespace, community: Community, market: Market) -> Statement:
    if flags.record is None:
        return Statement(flags.peak_kw)
    from allmend_node.ethereum.settlement import audited_record, peak_statement

    with audited_record(flags.record, _sidechain(flags, community, market), flags.resume) as record:
        return peak_statement(record, market.terms.start, market.terms.end)
