"""The coordination problems that views pose."""

from functools import lru_cache

import numpy as np

from allmend_apps.flexibility.coordination.problem import CouplingPoint, Problem, surplus_shares
from allmend_apps.flexibility.cost import PowerLimit
from allmend_apps.flexibility.horizon import HORIZON
from allmend_node.simulation.feeder import Feeder
from allmend_node.simulation.scenario import Community, Scenario
from allmend_node.simulation.strategy import View

# No community can have this name.
COMMON_POINT = "the common coupling point"
SHARE_DAYS = 7


def community_problem(scenario: Scenario, view: View) -> Problem:
    shares = None if scenario.for_community else surplus_shares(view.meter_kw[:, -SHARE_DAYS * HORIZON :])
    point = coupling_point(view, square=scenario.squared_power_price)
    return Problem(view.households, view.grid_rates, point, shares, voltage_points(view.community))


def joint_problem(scenario: Scenario, views: list[View]) -> Problem:
    """The households are those of all views, in their order."""
    firsts = list(zip(views, np.cumsum([0, *(len(view.households) for view in views)]).tolist(), strict=False))
    points = {view.community.name: coupling_point(view, first, scenario.squared_power_price) for view, first in firsts}
    for group in scenario.groups:
        below = tuple(points.pop(name) for name in group.below)
        points[group.name] = CouplingPoint(group.name, (), below, group.limit, billed=False)
    top = CouplingPoint(COMMON_POINT, (), tuple(points.values()), scenario.common_limit, billed=False)
    voltages = tuple(point for view, first in firsts for point in voltage_points(view.community, first))
    return Problem(
        tuple(house for view in views for house in view.households), views[0].grid_rates, top, None, voltages
    )


def coupling_point(view: View, first: int = 0, square: float = 0.0) -> CouplingPoint:
    members = tuple(range(first, first + len(view.households)))
    return CouplingPoint(view.community.name, members, limit=view.community.limit, square=square)


@lru_cache(maxsize=64)
def voltage_points(community: Community, first: int = 0) -> tuple[CouplingPoint, ...]:
    """The voltage at the end of each street, as a limit on the members' power, weighted by the feeder (eq. 39)."""
    if not community.voltage_limits:
        return ()
    (low, high), idle = community.voltage_limits, community.network.supply_volts
    supply = community.supply_volts or (idle,)
    # It is the square of the voltage that falls in step with the power.
    fall, rise = max(min(supply) ** 2 - low**2, 0) / (2 * idle), max(high**2 - max(supply) ** 2, 0) / (2 * idle)
    drops = Feeder(community.network, community.members).sensitivities()
    ends: list[int] = []
    for row in np.argsort(-drops.diagonal()).tolist():
        if not any((drops[end] >= 0.99 * drops[row]).all() for end in ends):
            ends.append(row)
    return tuple(
        CouplingPoint(
            f"the voltage at {community.members[end]}",
            tuple(range(first, first + len(drops))),
            limit=PowerLimit(fall / drops[end, end], rise / drops[end, end]),
            billed=False,
            weights=dict(enumerate((drops[end] / drops[end, end]).tolist(), first)),
        )
        for end in ends
    )
