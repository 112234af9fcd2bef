"""Given an honest referee, stating the true peak is never worse than lying, for either party.

The game is searched in full on the model. The last test ties the model's rulings to the contract's.
"""

from functools import cache
from itertools import product

from allmend_apps.contracts.markets import Statement, Terms
from allmend_apps.contracts.states import MarketState
from tests.contracts.solidity.helpers import by
from tests.contracts.solidity.market_model import MarketModel

# Every watt, from below the lower limit to beyond where the player has lost its stake.
PEAKS = range(34, 48)
TERMS = [
    Terms("player", "referee", 0, 0, 1000, 600, lower, 40, penalty, fee_bps, tolerance, 0)
    for lower, penalty, fee_bps, tolerance in product((36, 40), (0, 7, 150), (0, 200, 3000, 10_000), (0, 1, 2))
]


class Game:
    """An outcome is what the DSO and the player get."""

    def __init__(self, terms, truth):
        self.model, self.truth = MarketModel("dso", terms), truth
        self.model.curve = cache(self.model.curve)
        self.pot = terms.dso_stake + terms.player_stake

    def outcome(self, stated, answer):
        """A player whose answer would gain it nothing cannot dispute, and accepts."""
        offered = self.model.curve(stated)
        if self.model.curve(answer) <= offered:
            return self.pot - offered, offered
        to_player, fee = self.model.ruling(stated, answer, self.truth)
        assert 0 <= to_player <= to_player + fee <= self.pot
        return self.pot - to_player - fee, to_player


def test_whatever_the_dso_states_no_answer_pays_the_player_more_than_the_truth():
    for terms, truth in product(TERMS, PEAKS):
        game = Game(terms, truth)
        for stated in PEAKS:
            # Accepting is among the answers: it is to repeat what was stated.
            best = max(game.outcome(stated, answer)[1] for answer in PEAKS)
            assert game.outcome(stated, truth)[1] == best, (terms, truth, stated)


def test_no_statement_pays_the_dso_more_than_the_truth():
    """Against a player who answers with the truth, as is best for it, and one who always disputes with a lower peak."""
    for terms, truth in product(TERMS, PEAKS):
        game = Game(terms, truth)
        assert game.outcome(truth, truth)[0] == max(game.outcome(stated, truth)[0] for stated in PEAKS), (terms, truth)
        for answer in range(PEAKS.start, truth):
            disputed = [stated for stated in PEAKS if game.model.curve(stated) < game.model.curve(answer)]
            best = max((game.outcome(stated, answer)[0] for stated in disputed), default=0)
            assert game.outcome(truth, answer)[0] >= best, (terms, truth, answer)


def test_the_contract_rules_as_the_model_does(table, market, referee):
    changes = {"dso_stake": 1000, "player_stake": 600, "lower": 36, "upper": 40, "tolerance": 1, "fee_bps": 3000}
    for stated, answer in ((37, 34), (39, 38), (46, 41), (42, 37)):
        for truth in sorted({answer - 1, answer, answer + 1, stated - 1, stated, stated + 1}):
            market_id, terms = table.reach(MarketState.DISPUTED, stated, answer, penalty_per_watt=150, **changes)
            market.rule(market_id, Statement(truth), by(referee))
            assert market.payouts(market_id)[1:] == MarketModel("dso", terms).ruling(stated, answer, truth)
