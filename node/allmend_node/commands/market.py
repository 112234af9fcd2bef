"""Play flexibility markets, as DSO, player or referee.

The DSO opens, the player confirms. After the period the DSO settles, and the player accepts or disputes, in which
case the referee rules. Anyone expires a market whose deadline has come. Everyone withdraws.
"""

import argparse

from allmend_apps.contracts.community import Community
from allmend_apps.contracts.markets import Market, Statement, Terms
from allmend_apps.contracts.states import MarketState
from allmend_apps.contracts.values import format_kw
from allmend_chain.errors import CheckFailed, InputError
from allmend_node.commands._steps import Steps, add_record_flags, address, count, duration, watts
from allmend_node.common.zones import DEFAULT_ZONE, find_zone
from allmend_node.ethereum import periods
from allmend_node.ethereum.views import View, market_row, market_view


def configure(parser: argparse.ArgumentParser) -> None:
    steps = Steps(parser)
    _add_terms(steps.add("open", _open))
    steps.add("cancel", _cancel, on="market")
    steps.add("confirm", _confirm, on="market")
    for name, step in (("settle", _settle), ("accept", _accept), ("dispute", _dispute), ("rule", _rule)):
        stating = steps.add(name, step, on="market")
        source = stating.add_mutually_exclusive_group(required=True)
        source.add_argument("--peak-kw", type=watts, metavar="KW", help="a peak that was measured elsewhere")
        add_record_flags(stating, "audit this record of the sidechain, and take the peak from its tallies", source)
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
    period.add_argument("--hour", metavar="TIME", help="the hour that starts then, such as 2030-06-01T18:00")
    period.add_argument("--day", metavar="DATE", help="such as 2030-06-01")
    period.add_argument("--month", metavar="MONTH", help="such as 2030-06")
    parser.add_argument("--timezone", default=DEFAULT_ZONE, metavar="ZONE", help="of the period (default: %(default)s)")
    for flag, parse, metavar, summary in (
        ("--player", address, "ADDRESS", "who is to keep the peak down"),
        ("--referee", address, "ADDRESS", "who decides a dispute"),
        ("--dso-stake", str, "TOKENS", "the most that the player can win"),
        ("--player-stake", str, "TOKENS", "the most that the player can lose"),
        ("--lower-kw", watts, "KW", "up to this peak the player wins the DSO's whole stake"),
        ("--upper-kw", watts, "KW", "above this peak the player pays"),
        ("--penalty-per-kw", str, "TOKENS", "what it pays for each kW above"),
    ):
        parser.add_argument(flag, type=parse, required=True, metavar=metavar, help=summary)
    for flag, parse, default, metavar, summary in (
        ("--fee-bps", count, "200", "N", "the referee's part of both stakes, in basis points (default: 200)"),
        ("--tolerance-kw", watts, None, "KW", "how far off a right peak may be (default: 1%% of the upper limit)"),
        ("--window", duration, "7d", "DURATION", "each party's time to act after the period (default: 7d)"),
    ):
        parser.add_argument(flag, type=parse, default=default, metavar=metavar, help=summary)


def _open(flags: argparse.Namespace, community: Community) -> View:
    """DSO: offer a market, and stake."""
    zone, token = find_zone(flags.timezone), community.token
    if flags.hour is not None:
        start, end = periods.hour_period(flags.hour, zone)
    elif flags.day is not None:
        start, end = periods.day_period(flags.day, zone)
    else:
        start, end = periods.month_period(flags.month, zone)
    penalty_per_watt, remainder = divmod(token.parse(flags.penalty_per_kw), 1000)
    if remainder:
        raise InputError(f"the penalty is kept per watt, so it must be a multiple of {token.format(1000)} per kW")
    terms = Terms(
        player=flags.player,
        referee=flags.referee,
        start=start,
        end=end,
        dso_stake=token.parse(flags.dso_stake),
        player_stake=token.parse(flags.player_stake),
        lower=flags.lower_kw,
        upper=flags.upper_kw,
        penalty_per_watt=penalty_per_watt,
        fee_bps=flags.fee_bps,
        tolerance=flags.upper_kw // 100 if flags.tolerance_kw is None else flags.tolerance_kw,
        window=flags.window,
    )
    return market_view(community.markets.get(community.markets.open(terms)), token)


def _cancel(flags: argparse.Namespace, community: Community) -> View:
    """DSO: take back an offer that the player has not confirmed."""
    community.markets.cancel(flags.id)
    return _show(flags, community)


def _confirm(flags: argparse.Namespace, community: Community) -> View:
    """Player: take an offer before its start, and stake."""
    community.markets.confirm(flags.id)
    return _show(flags, community)


def _settle(flags: argparse.Namespace, community: Community) -> View:
    """DSO: state the peak, after the period."""
    community.markets.settle(flags.id, _statement(flags, community.markets.get(flags.id)))
    return _show(flags, community)


def _accept(flags: argparse.Namespace, community: Community) -> View:
    """Player: accept the DSO's peak, if yours is within the tolerance of it or higher."""
    market = community.markets.get(flags.id)
    peak = _statement(flags, market).peak
    if market.state is MarketState.STATED:
        own, peak = peak, market.statements["dso"].peak
        if peak > own + market.terms.tolerance:
            raise CheckFailed(
                f"the DSO stated {format_kw(peak)} kW, and your peak is {format_kw(own)} kW: "
                f"run `allmend market dispute`, or accept with --peak-kw {format_kw(peak)}"
            )
    community.markets.accept(flags.id, peak)
    return _show(flags, community)


def _dispute(flags: argparse.Namespace, community: Community) -> View:
    """Player: state another peak, and so call the referee."""
    community.markets.dispute(flags.id, _statement(flags, community.markets.get(flags.id)))
    return _show(flags, community)


def _rule(flags: argparse.Namespace, community: Community) -> View:
    """Referee: state the peak of a disputed market, and earn the fee."""
    community.markets.rule(flags.id, _statement(flags, community.markets.get(flags.id)))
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
    return market_view(community.markets.get(flags.id), community.token)


def _verify(flags: argparse.Namespace, community: Community) -> View:
    """Check a market's statements against a record: their peaks, and the blocks that they cite."""
    from allmend_node.ethereum.settlement import app_hashes, audited_record, peak_statement

    market = community.markets.get(flags.id)
    with audited_record(flags.record, flags.genesis, flags.resume) as record:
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


def _statement(flags: argparse.Namespace, market: Market) -> Statement:
    if flags.record is None:
        return Statement(flags.peak_kw)
    from allmend_node.ethereum.settlement import audited_record, peak_statement

    with audited_record(flags.record, flags.genesis, flags.resume) as record:
        return peak_statement(record, market.terms.start, market.terms.end)
