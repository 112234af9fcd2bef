"""What the stateful tests share. ALLMEND_STATEFUL_RUNS makes them longer and truly random."""

import os

import brownie
from hypothesis import strategies as st

_RUNS = os.environ.get("ALLMEND_STATEFUL_RUNS")
SETTINGS = {"max_examples": int(_RUNS or 8), "stateful_step_count": 6, "derandomize": not _RUNS, "database": None}


class Machine:
    """One rule draws among the weighted `moves`.

    With a rule for each, Hypothesis would turn most off and favour the smallest values, and a short run on a real
    chain would hardly get past the first step.
    """

    random = st.randoms(use_true_random=True)

    def rule_move(self, random):
        for move in random.choices(list(self.moves), self.moves.values(), k=5):
            getattr(self, move)(random)


def attempt(allowed, function, *arguments):
    """Sends a transaction, which must succeed exactly if the model allows it."""
    if allowed:
        function(*arguments)
    else:
        with brownie.reverts():
            function.call(*arguments)
    return allowed
