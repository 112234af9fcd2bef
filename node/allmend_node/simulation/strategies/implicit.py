"""Each house alone, at its forecast of the community's prices (Medici et al. 2021, 3.1.4)."""

from allmend_apps.flexibility.household import Plan, plan_alone
from allmend_node.simulation.strategy import Decision, Strategy, View


class Implicit(Strategy):
    def plan(self, view: View, decision: Decision) -> list[Plan]:
        return [plan_alone(house, view.expected_rates) for house in view.households]


STRATEGY = Implicit
