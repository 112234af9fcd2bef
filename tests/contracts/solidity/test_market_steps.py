"""Who may do what to a market, in which state, and until which second."""

from dataclasses import replace

import pytest

from allmend_apps.contracts.markets import Market, Statement
from allmend_apps.contracts.states import MarketState as State
from tests.contracts.solidity.helpers import BALANCE, DAY, HOUR, ZERO, by, now, reverts, travel

ROLES = ("dso", "player", "referee", "stranger")
# Each step: its role, the state before and after, and its arguments.
STEPS = {
    "cancel": ("dso", State.OPEN, State.CANCELLED, ()),
    "confirm": ("player", State.OPEN, State.RUNNING, ()),
    "settle": ("dso", State.RUNNING, State.STATED, (Statement(15_000),)),
    "accept": ("player", State.STATED, State.AGREED, (15_000,)),
    "acceptAndPay": ("player", State.STATED, State.AGREED, (15_000,)),
    "dispute": ("player", State.STATED, State.DISPUTED, (Statement(12_000),)),
    "rule": ("referee", State.DISPUTED, State.RULED, (Statement(13_000),)),
}
AFTER_SILENCE = {
    State.OPEN: State.CANCELLED,
    State.RUNNING: State.DSO_SILENT,
    State.STATED: State.PLAYER_SILENT,
    State.DISPUTED: State.REFEREE_SILENT,
}


def deadline_of(terms, state):
    windows = {State.RUNNING: 1, State.STATED: 2, State.DISPUTED: 3}
    return terms.start if state is State.OPEN else terms.end + windows[state] * terms.window


def take(table, step, market_id, role=None):
    own_role, _, _, arguments = STEPS[step]
    return getattr(table.market, step)(market_id, *arguments, by(getattr(table, role or own_role)))


def test_opening_stores_the_terms_and_takes_the_stake(table, market, token, dso):
    market_id, terms = table.reach(State.OPEN)
    stored = market.getMarket(market_id).dict()
    names = "player referee start end dsoStake playerStake lower upper penaltyPerWatt feeBps tolerance window"
    assert tuple(stored[name] for name in names.split()) == terms
    assert (market_id, stored["dso"], stored["state"], market.nextId()) == (1, dso, State.OPEN, 2)
    assert (token.balanceOf(market), token.balanceOf(dso)) == (10_000, BALANCE - 10_000)
    assert market.payouts(market_id) == (0, 0, 0)


@pytest.mark.parametrize("step", STEPS)
def test_a_step_is_for_its_role_alone_and_works_in_its_last_second(table, step):
    role, before, after, _ = STEPS[step]
    market_id, terms = table.reach(before)
    travel(deadline_of(terms, before) - 1)
    for other in set(ROLES) - {role}:
        with reverts("WrongCaller", getattr(table, other), getattr(table, role)):
            take(table, step, market_id, other)
    with reverts("TooEarly", deadline_of(terms, before)):
        table.market.expire(market_id, by(table.stranger))
    take(table, step, market_id)
    assert table.state(market_id) is after


@pytest.mark.parametrize("state", AFTER_SILENCE, ids=lambda state: state.name)
def test_at_the_deadline_the_step_is_refused_and_anyone_closes_the_market(table, market, state):
    market_id, terms = table.reach(state)
    deadline = deadline_of(terms, state)
    assert market.deadline(market_id) == deadline
    travel(deadline)
    for step in (step for step in STEPS if STEPS[step][1] is state and step != "cancel"):
        with reverts("TooLate", deadline):
            take(table, step, market_id)
    market.expire(market_id, by(table.stranger))
    assert (table.state(market_id), market.deadline(market_id)) == (AFTER_SILENCE[state], 0)


@pytest.mark.parametrize("state", list(State)[1:], ids=lambda state: state.name)
def test_every_step_is_refused_in_every_other_state(table, market, state):
    silent = {outcome: waiting for waiting, outcome in AFTER_SILENCE.items()}
    if state in AFTER_SILENCE:
        market_id, _ = table.reach(state)
    elif state in silent:
        market_id, _ = table.reach(silent[state])
        travel(market.deadline(market_id))
        market.expire(market_id, by(table.stranger))
    else:
        closing = "accept" if state is State.AGREED else "rule"
        market_id, _ = table.reach(STEPS[closing][1])
        take(table, closing, market_id)
    for step, (_, expected, _, _) in STEPS.items():
        if expected is not state:
            with reverts("WrongState", state, expected):
                take(table, step, market_id)
    if state not in AFTER_SILENCE:
        with reverts("AlreadyClosed", state):
            market.expire(market_id, by(table.stranger))


def test_the_dso_can_still_cancel_after_the_start(table):
    market_id, terms = table.reach(State.OPEN)
    travel(terms.start + DAY)
    take(table, "cancel", market_id)
    assert table.owed() == (10_000, 0, 0)


def test_the_peak_is_stated_from_the_end_on(table):
    market_id, terms = table.reach(State.OPEN)
    take(table, "confirm", market_id)
    travel(terms.end - 1)
    with reverts("TooEarly", terms.end):
        take(table, "settle", market_id)
    travel(terms.end)
    take(table, "settle", market_id)
    assert table.state(market_id) is State.STATED


def test_a_market_opens_until_the_second_before_its_start(table, market, dso):
    terms = table.terms()
    travel(terms.start - 1)
    market.open(terms, by(dso))
    travel(terms.start)
    with reverts("TooLate", terms.start):
        market.open(terms, by(dso))


def test_the_player_accepts_only_the_stated_peak_and_disputes_only_with_another(table, market, player):
    market_id, _ = table.reach(State.STATED)
    with reverts("OtherPeak", 14_999, 15_000):
        market.accept(market_id, 14_999, by(player))
    with reverts("SamePeak", 15_000):
        market.dispute(market_id, Statement(15_000), by(player))


@pytest.mark.parametrize(("stated", "answer"), [(100_300, 100_000), (5_300, 5_000), (12_000, 15_000)])
def test_a_dispute_that_cannot_raise_the_payout_is_refused(table, market, player, stated, answer):
    market_id, _ = table.reach(State.STATED, stated)
    with reverts("NothingToGain", answer, stated):
        market.dispute(market_id, Statement(answer), by(player))


def test_a_confirmation_is_bound_to_the_dso_every_term_and_the_sidechain(table, market, dso, player, stranger):
    terms, genesis = table.terms(), "ab" * 32
    market.openOn(terms, f"0x{genesis}", by(dso))
    named = terms._replace(player=player.address, referee=terms.referee.address)
    seen = Market(1, dso.address, named, State.OPEN, {}, None, None, genesis)
    others = [replace(seen, dso=stranger.address), replace(seen, genesis="")]
    for name, value in named._asdict().items():
        others.append(replace(seen, terms=named._replace(**{name: value + 1 if isinstance(value, int) else ZERO})))
    for other in others:
        with reverts("OtherTerms"):
            market.confirmTerms.call(1, f"0x{other.terms_hash}", by(player))
    market.confirmTerms(1, f"0x{seen.terms_hash}", by(player))
    assert (table.state(1), market.genesisOf(1)) == (State.RUNNING, f"0x{genesis}")


def test_an_unknown_market_is_refused_everywhere(table, market):
    for step in STEPS:
        with reverts("UnknownMarket", 1):
            take(table, step, 1)
    for view in (market.getMarket, market.deadline, market.payouts, market.expire.call):
        with reverts("UnknownMarket", 0):
            view(0)


def test_every_change_is_announced_and_every_statement_stored(table, market, dso, player, referee, stranger):
    terms = table.terms()
    assert market.open(terms, by(dso)).events["Opened"].values() == [1, dso, player, referee]
    assert market.confirm(1, by(player)).events["Confirmed"]["id"] == 1
    travel(terms.end)
    for step, event, role, peak in (
        (market.settle, "Settled", "dso", 15_000),
        (market.dispute, "Disputed", "player", 12_000),
        (market.rule, "Ruled", "referee", 12_001),
    ):
        statement = (peak, peak + 7, f"0x{peak:064x}")
        events = step(1, statement, by(getattr(table, role))).events
        assert events[event].values() == [1, statement]
        stored = market.getMarket(1)
        assert tuple(stored[role + field] for field in ("Peak", "Height", "AppHash")) == statement
    assert events["Closed"].values() == [1, State.RULED, 0, 15_600, 400]
    assert market.withdraw(stranger, by(referee)).events["Withdrawn"].values() == [referee, stranger, 400]


def test_invalid_terms_are_refused(table, market, dso, player, referee):
    start = table.terms().start
    lengths = (0, -HOUR, 899)
    faults = {
        "InvalidParties": [{"player": who} for who in (ZERO, dso, referee)] + [{"referee": ZERO}, {"referee": dso}],
        "InvalidPeriod": [{"end": start + length} for length in (*lengths, DAY + 1)]
        + [{"start": start + 1, "end": start + DAY}],
        "ZeroStake": [{"dso_stake": 0}, {"player_stake": 0}],
        "InvalidLimits": [{"lower": 20_001}],
        "InvalidTolerance": [{"tolerance": 1_001}, {"tolerance": 2**32 - 1}],
        "InvalidFee": [{"fee_bps": 10_001}],
        "InvalidWindow": [{"window": HOUR - 1}, {"window": 90 * DAY + 1}],
    }
    for error, changes in faults.items():
        for change in changes:
            with reverts(error):
                market.open.call(table.terms(**change), by(dso))


def test_terms_at_their_limits_are_taken(table, market, dso):
    start = (now() // HOUR + 2) * HOUR + 900
    lengths = (900, 25 * HOUR, 7 * DAY, 366 * DAY)
    changes = [{"start": start, "end": start + length} for length in lengths]
    changes += [{"tolerance": 1_000}]
    changes += [{"lower": 20_000}, {"fee_bps": 0}, {"fee_bps": 10_000}, {"window": HOUR}, {"window": 90 * DAY}]
    assert [market.open.call(table.terms(**change), by(dso)) for change in changes] == [1] * 10


def test_a_stake_must_be_approved_and_covered(table, market, token, dso, player, stranger):
    token.approve(market, 10_000, by(stranger))
    with reverts("ERC20InsufficientBalance", stranger):
        market.open(table.terms(), by(stranger))
    market_id, _ = table.reach(State.OPEN)
    token.approve(market, 5_999, by(player))
    with reverts("ERC20InsufficientAllowance", market):
        market.confirm(market_id, by(player))
    assert table.state(market_id) is State.OPEN


def test_payouts_wait_add_up_and_are_withdrawn_once(table, market, token, dso, stranger):
    for _ in range(2):
        take(table, "cancel", table.reach(State.OPEN)[0])
    assert token.balanceOf(dso) == BALANCE - 20_000
    for recipient in (ZERO, market):
        with reverts("InvalidRecipient", recipient):
            market.withdraw(recipient, by(dso))
    with reverts("NothingOwed", stranger):
        market.withdraw(dso, by(stranger))
    market.withdraw(dso, by(dso))
    assert (token.balanceOf(dso), token.balanceOf(market)) == (BALANCE, 0)
    with reverts("NothingOwed", dso):
        market.withdraw(dso, by(dso))


def test_the_token_must_be_a_contract(FlexibilityMarket, stranger):
    with reverts("NotAContract", stranger):
        FlexibilityMarket.deploy(stranger, by(stranger))
