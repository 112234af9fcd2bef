"""Each house alone, at its forecast of the community's prices (Medici et al. 2021, 3.1.4)."""

from allmend_apps.flexibility.household import Plan
from allmend_apps.flexibility.implicit import Outlook
from allmend_node.simulation.strategy import Decision, Strategy, View


class Implicit(Strategy):
    def plan(self, view: View, decision: Decision) -> list[Plan]:
        outlooks = view.outlooks or [Outlook(house, view.expected_rates, view.grid_rates) for house in view.households]
        return [outlook.plan() for outlook in outlooks]


STRATEGY = Implicit
