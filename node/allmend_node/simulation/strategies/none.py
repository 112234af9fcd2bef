"""Each house alone, at the grid's prices (Medici et al. 2021, 3.1.1)."""

from allmend_apps.flexibility.cost import Rates
from allmend_apps.flexibility.household import Plan, plan_alone
from allmend_node.simulation.strategy import Decision, Strategy, View


class Alone(Strategy):
    trades = False

    def plan(self, view: View, decision: Decision) -> list[Plan]:
        return [
            plan_alone(house, self.rates(view, member)) if house.battery or house.relays else house.idle()
            for member, house in enumerate(view.households)
        ]

    def rates(self, view: View, member: int) -> Rates:
        return view.grid_rates


STRATEGY = Alone
