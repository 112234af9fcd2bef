"""How each strategy turns what is known at the start of a slot into plans."""

from dataclasses import dataclass, field

import numpy as np

from allmend_apps.flexibility.battery import BatteryTask
from allmend_apps.flexibility.coordination.central import plan_central_battery
from allmend_apps.flexibility.coordination.explicit import plan_explicitly
from allmend_apps.flexibility.coordination.hierarchy import plan_hierarchically
from allmend_apps.flexibility.coordination.problem import CouplingPoint, Outcome, Problem, surplus_shares
from allmend_apps.flexibility.coordination.voltage import rates_from_voltage
from allmend_apps.flexibility.cost import Array, Rates
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.household import Household, Plan, plan_alone
from allmend_node.simulation.scenario import Community, Scenario

# No community can have this name.
COMMON_POINT = "the common coupling point"
SHARE_DAYS = 7


@dataclass(frozen=True)
class View:
    """What one community's controllers know. The arrays are the past, with a row a member."""

    community: Community
    households: tuple[Household, ...]
    grid_rates: Rates
    expected_rates: Rates
    meter_kw: Array
    steered_kw: Array
    volts: Array
    central_battery: BatteryTask | None


@dataclass
class Decision:
    plans: list[list[Plan]] = field(default_factory=list)  # by community and member, a central battery last
    unmet_limits: dict[str, float] = field(default_factory=dict)
    converged: bool = True


class Controller:
    def __init__(self, scenario: Scenario, strategy: str) -> None:
        self._scenario, self._strategy = scenario, strategy
        self._noise = np.random.default_rng(scenario.seed)
        self.outcomes: dict[str, Outcome] = {}  # the latest, by coupling point
        self.batteries_trade = strategy not in ("none", "voltage")

    def decide(self, views: list[View]) -> Decision:
        decision = Decision()
        if self._strategy == "hierarchical":
            problem = joint_problem(self._scenario, views)
            plans = self._negotiated(
                problem, plan_hierarchically(problem, self.outcomes.get(problem.top.name)), decision
            )
            decision.plans = [[plans[member] for member in point.households] for point in problem.top.below]
        else:
            decision.plans = [self._plan_community(view, decision) for view in views]
        return decision

    def _plan_community(self, view: View, decision: Decision) -> list[Plan]:
        if self._strategy == "explicit":
            problem = community_problem(self._scenario, view)
            return self._negotiated(problem, plan_explicitly(problem, self.outcomes.get(problem.top.name)), decision)
        plans = [
            plan_alone(house, self._own_rates(view, member)) if house.battery or house.relays else house.idle()
            for member, house in enumerate(view.households)
        ]
        if view.central_battery:
            point, total = _point(view, 0), np.sum([plan.meter_kw for plan in plans], axis=0)
            battery_kw = plan_central_battery(view.central_battery, total, view.grid_rates, point.limit)
            decision.unmet_limits |= point.unmet_limit(total + battery_kw)
            plans.append(Plan(total, battery_kw, ()))
        return plans

    def _own_rates(self, view: View, member: int) -> Rates:
        if self._strategy == "voltage":
            past = view.volts[member], view.meter_kw[member], view.steered_kw[member]
            return rates_from_voltage(view.grid_rates, *past, self._noise)
        return view.expected_rates if self._strategy == "implicit" else view.grid_rates

    def _negotiated(self, problem: Problem, outcome: Outcome, decision: Decision) -> list[Plan]:
        self.outcomes[problem.top.name] = outcome
        decision.unmet_limits |= outcome.unmet_limits
        decision.converged &= outcome.converged
        return list(outcome.plans)


def community_problem(scenario: Scenario, view: View) -> Problem:
    shares = None if scenario.for_community else surplus_shares(view.meter_kw[:, -SHARE_DAYS * HORIZON :])
    return Problem(view.households, view.grid_rates, _point(view, 0), shares)


def joint_problem(scenario: Scenario, views: list[View]) -> Problem:
    firsts = np.cumsum([0, *(len(view.households) for view in views)]).tolist()
    top = CouplingPoint(COMMON_POINT, (), tuple(map(_point, views, firsts)), scenario.common_limit, billed=False)
    return Problem(tuple(house for view in views for house in view.households), views[0].grid_rates, top)


def _point(view: View, first: int) -> CouplingPoint:
    members = tuple(range(first, first + len(view.households)))
    return CouplingPoint(view.community.name, members, limit=view.community.limit)
