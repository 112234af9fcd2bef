"""The strategies, a module each."""

from allmend_node.simulation.names import strategy_module
from allmend_node.simulation.problems import COMMON_POINT as COMMON_POINT
from allmend_node.simulation.problems import SHARE_DAYS as SHARE_DAYS
from allmend_node.simulation.problems import community_problem as community_problem
from allmend_node.simulation.problems import joint_problem as joint_problem
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategy import Decision as Decision
from allmend_node.simulation.strategy import Strategy
from allmend_node.simulation.strategy import View as View


def strategy_class(name: str) -> type[Strategy]:
    found: type[Strategy] = strategy_module(name).STRATEGY
    return found


class Controller:
    """The strategy of a name, in one run."""

    def __init__(self, scenario: Scenario, strategy: str) -> None:
        self.strategy = strategy_class(strategy)(scenario)
        self.outcomes, self.batteries_trade = self.strategy.outcomes, self.strategy.trades

    def decide(self, views: list[View]) -> Decision:
        return self.strategy.decide(views)
