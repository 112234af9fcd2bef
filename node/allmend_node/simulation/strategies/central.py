"""One battery for the community (Medici et al. 2021, 8.4)."""

import numpy as np

from allmend_apps.flexibility.coordination.central import plan_central_battery
from allmend_apps.flexibility.household import Plan
from allmend_node.simulation.problems import coupling_point
from allmend_node.simulation.strategies.none import Alone
from allmend_node.simulation.strategy import Decision, View


class Central(Alone):
    batteries = "pooled"

    def plan(self, view: View, decision: Decision) -> list[Plan]:
        plans = super().plan(view, decision)
        if view.central_battery:
            point, total = coupling_point(view), np.sum([plan.meter_kw for plan in plans], axis=0)
            battery_kw = plan_central_battery(view.central_battery, total, view.grid_rates, point.limit)
            decision.unmet_limits |= point.unmet_limit(total + battery_kw)
            plans.append(Plan(total, battery_kw, ()))
        return plans


STRATEGY = Central
