"""The grid operator switches every relay, for a flat load at the transformer (Kreft et al. 2023, 3.3.4)."""

import numpy as np

from allmend_apps.flexibility.coordination.direct import ROUNDS, plan_directly
from allmend_apps.flexibility.household import Household, Plan, plan_alone
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategy import Decision, Strategy, View


class Direct(Strategy):
    """Batteries are not the operator's, and serve their own house."""

    trades = False

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._latest: dict[str, list[Plan]] = {}

    def plan(self, view: View, decision: Decision) -> list[Plan]:
        houses, before = view.households, self._latest.get(view.community.name)
        plans = list(map(Household.carried_over, houses, before or [house.idle() for house in houses]))
        inflexible = np.sum(
            [house.base_kw + plan.battery_kw for house, plan in zip(houses, plans, strict=True)], axis=0
        )
        relays = [relay for house in houses for relay in house.relays]
        # From the last slot's schedules, one round a slot keeps up with the forecast.
        start = [schedule for plan in plans for schedule in plan.schedules]
        schedules = iter(plan_directly(inflexible, relays, start, 1 if before else ROUNDS))
        plans = []
        for house in houses:
            plan = house.plan(tuple(next(schedules) for _ in house.relays))
            battery_kw = plan_alone(Household(plan.house_kw, house.battery), view.grid_rates).battery_kw
            plans.append(Plan(plan.house_kw, battery_kw, plan.schedules))
        self._latest[view.community.name] = plans
        return plans


STRATEGY = Direct
