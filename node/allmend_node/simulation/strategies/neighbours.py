"""Small groups swap their plans, with no centre (Rudel et al. 2014, 5.1)."""

import numpy as np

from allmend_apps.flexibility.coordination.neighbours import plan_beside
from allmend_apps.flexibility.household import Plan
from allmend_node.common.settings import Section
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategy import Decision, Strategy, View

USUAL_SIZE = 3


def read_settings(section: Section) -> int:
    return section.whole("size", 2, 1000, USUAL_SIZE)


class Neighbours(Strategy):
    """Members form groups in their order. They answer one after the other, each to the others' latest plans."""

    trades = False

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._size: int = scenario.settings.get("neighbours", USUAL_SIZE)
        self._latest: dict[str, list[Plan]] = {}

    def plan(self, view: View, decision: Decision) -> list[Plan]:
        houses = view.households
        before = self._latest.get(view.community.name) or [house.idle() for house in houses]
        plans = [house.carried_over(plan) for house, plan in zip(houses, before, strict=True)]
        for group in np.array_split(range(len(houses)), max(len(houses) // self._size, 1)):
            for member in (each for each in group if houses[each].battery or houses[each].relays):
                others = np.sum([plans[each].meter_kw for each in group], axis=0) - plans[member].meter_kw
                plans[member] = plan_beside(houses[member], plans[member], others, view.grid_rates)
        self._latest[view.community.name] = plans
        return plans


STRATEGY = Neighbours
