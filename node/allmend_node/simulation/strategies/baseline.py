"""The community as it is."""

from allmend_node.simulation.strategy import Strategy


class Baseline(Strategy):
    batteries = "left out"
    plans = False


STRATEGY = Baseline
