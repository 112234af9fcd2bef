"""Who gets what. The figures are worked out from the rules, on stakes of 10,000 (DSO) and 6,000 (player)."""

import pytest

from allmend_apps.contracts.markets import Statement
from allmend_apps.contracts.states import MarketState as State
from tests.contracts.solidity.helpers import by, travel

MAX_PEAK, MAX_STAKE = 2**32 - 1, 2**96 - 1


def test_the_curve(table, market):
    market_id, _ = table.reach(State.OPEN)
    curve = {0: 16_000, 10_000: 16_000, 10_001: 15_999, 12_500: 13_500, 19_999: 6_001, 20_000: 6_000}
    curve |= {20_001: 5_998, 22_999: 2, 23_000: 0, 23_001: 0, MAX_PEAK: 0}
    assert {peak: market.quote(market_id, peak) for peak in curve} == curve


def test_equal_limits_make_a_step(table, market):
    market_id, _ = table.reach(State.OPEN, lower=20_000)
    assert [market.quote(market_id, peak) for peak in (20_000, 20_001)] == [16_000, 5_998]


@pytest.mark.parametrize(("peak", "to_player"), [(9_000, 16_000), (12_500, 13_500), (21_000, 4_000), (30_000, 0)])
def test_an_agreed_peak_pays_by_the_curve_and_no_fee(table, market, player, peak, to_player):
    market_id, _ = table.reach(State.STATED, dso_peak=peak)
    market.accept(market_id, peak, by(player))
    assert table.owed() == market.payouts(market_id) == (16_000 - to_player, to_player, 0)


@pytest.mark.parametrize(
    ("dso_peak", "player_peak", "truth", "owed"),
    [
        pytest.param(15_000, 12_000, 14_900, (15_600, 0, 400), id="the DSO is just within tolerance"),
        pytest.param(15_000, 12_000, 15_100, (15_600, 0, 400), id="and from the other side"),
        pytest.param(15_000, 12_000, 12_100, (0, 15_600, 400), id="the player is just within tolerance"),
        pytest.param(15_000, 12_000, 12_101, (2_049, 13_551, 400), id="the player is one watt beyond"),
        pytest.param(15_000, 12_000, 14_899, (4_777, 10_823, 400), id="the DSO is one watt beyond"),
        pytest.param(15_001, 15_000, 15_000, (4_600, 11_000, 400), id="one watt is no fraud, but costs the fee"),
        pytest.param(15_000, 14_999, 15_000, (5_000, 10_600, 400), id="and so for the player"),
        pytest.param(15_000, 12_000, 13_000, (2_925, 12_675, 400), id="both err in their own favour"),
        pytest.param(15_000, 12_000, 11_000, (0, 15_600, 400), id="an error against oneself is none"),
        pytest.param(15_000, 14_950, 19_000, (15_600, 0, 400), id="nor is the DSO's"),
        pytest.param(15_000, 0, 5_300, (0, 15_600, 400), id="nor a wrong peak that pays the same"),
        pytest.param(10_150, 9_000, 9_000, (0, 15_850, 150), id="a right player gets no less than it was offered"),
        pytest.param(15_000, 12_000, 30_000, (15_600, 0, 400), id="both far too low"),
        pytest.param(15_000, 12_000, 0, (0, 15_600, 400), id="both far too high"),
    ],
)
def test_a_ruling(table, market, referee, dso_peak, player_peak, truth, owed):
    market_id, _ = table.reach(State.DISPUTED, dso_peak, player_peak)
    market.rule(market_id, Statement(truth), by(referee))
    assert table.owed() == owed


@pytest.mark.parametrize(("fee_bps", "fee"), [(0, 0), (1, 1), (3_333, 5_332), (10_000, 16_000)])
def test_the_fee_is_basis_points_of_both_stakes(table, market, referee, fee_bps, fee):
    market_id, _ = table.reach(State.DISPUTED, fee_bps=fee_bps)
    market.rule(market_id, Statement(15_000), by(referee))
    assert table.owed() == (16_000 - fee, 0, fee)


@pytest.mark.parametrize(
    ("state", "dso_peak", "player_peak", "owed"),
    [
        pytest.param(State.OPEN, 0, 0, (10_000, 0, 0), id="an offer goes back"),
        pytest.param(State.RUNNING, 0, 0, (0, 16_000, 0), id="a silent DSO loses its stake"),
        pytest.param(State.STATED, 21_000, 0, (12_000, 4_000, 0), id="a silent player gets the DSO's peak"),
        pytest.param(State.DISPUTED, MAX_PEAK, 0, (10_000, 6_000, 0), id="no referee: extreme claims win nothing"),
        pytest.param(State.DISPUTED, 15_000, 12_000, (5_000, 11_000, 0), id="no referee: what the DSO concedes"),
        pytest.param(State.DISPUTED, 22_000, 21_000, (12_000, 4_000, 0), id="no referee: what the player concedes"),
    ],
)
def test_silence(table, market, stranger, state, dso_peak, player_peak, owed):
    market_id, _ = table.reach(state, dso_peak, player_peak)
    travel(market.deadline(market_id))
    market.expire(market_id, by(stranger))
    assert table.owed() == owed


def test_the_largest_values_do_not_overflow(table, market, referee):
    largest = {"dso_stake": MAX_STAKE, "player_stake": MAX_STAKE, "penalty_per_watt": 2**80 - 1, "fee_bps": 5_000}
    market_id, _ = table.reach(State.DISPUTED, MAX_PEAK, 0, lower=0, upper=2**31, **largest)
    assert market.quote(market_id, MAX_PEAK) == 0
    market.rule(market_id, Statement(2**31), by(referee))
    assert table.owed() == (MAX_STAKE - MAX_STAKE // 2, MAX_STAKE // 2, MAX_STAKE)
