"""All communities agree on their plans (Medici et al. 2021, 3.2)."""

from allmend_apps.flexibility.coordination.hierarchy import plan_hierarchically
from allmend_node.simulation.problems import joint_problem
from allmend_node.simulation.strategies.explicit import Explicit
from allmend_node.simulation.strategy import Decision, View


class Hierarchical(Explicit):
    def decide(self, views: list[View]) -> Decision:
        decision = Decision()
        plans = iter(self.negotiate(joint_problem(self.scenario, views), plan_hierarchically, decision))
        decision.plans = [[next(plans) for _ in view.households] for view in views]
        return decision


STRATEGY = Hierarchical
