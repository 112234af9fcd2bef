"""The coordination problems that views pose."""

import numpy as np

from allmend_apps.flexibility.coordination.problem import CouplingPoint, Problem, surplus_shares
from allmend_apps.flexibility.horizon import HORIZON
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategy import View

# No community can have this name.
COMMON_POINT = "the common coupling point"
SHARE_DAYS = 7


def community_problem(scenario: Scenario, view: View) -> Problem:
    shares = None if scenario.for_community else surplus_shares(view.meter_kw[:, -SHARE_DAYS * HORIZON :])
    return Problem(view.households, view.grid_rates, coupling_point(view), shares)


def joint_problem(scenario: Scenario, views: list[View]) -> Problem:
    """The households are those of all views, in their order."""
    firsts = np.cumsum([0, *(len(view.households) for view in views)]).tolist()
    points = {point.name: point for point in map(coupling_point, views, firsts)}
    for group in scenario.groups:
        below = tuple(points.pop(name) for name in group.below)
        points[group.name] = CouplingPoint(group.name, (), below, group.limit, billed=False)
    top = CouplingPoint(COMMON_POINT, (), tuple(points.values()), scenario.common_limit, billed=False)
    return Problem(tuple(house for view in views for house in view.households), views[0].grid_rates, top)


def coupling_point(view: View, first: int = 0) -> CouplingPoint:
    members = tuple(range(first, first + len(view.households)))
    return CouplingPoint(view.community.name, members, limit=view.community.limit)
