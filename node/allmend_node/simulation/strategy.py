"""What every strategy is: something that turns what is known before a slot into plans."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from allmend_apps.calendar import Calendar
from allmend_apps.flexibility.battery import BatteryTask
from allmend_apps.flexibility.coordination.problem import Outcome
from allmend_apps.flexibility.cost import Array, Rates
from allmend_apps.flexibility.household import Household, Plan
from allmend_apps.flexibility.implicit import Outlook
from allmend_node.simulation.scenario import Community, Scenario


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
    slot: int = 0  # the one to plan, in seconds since 1970
    calendar: Calendar | None = None
    coupling_kw: Array = field(default_factory=lambda: np.zeros(0))
    outlooks: tuple[Outlook, ...] = ()  # `households`, with the prices that each expects


@dataclass
class Decision:
    plans: list[list[Plan]] = field(default_factory=list)  # by community and member, a central battery last
    unmet_limits: dict[str, float] = field(default_factory=dict)
    converged: bool = True


class Strategy:
    """To add one, give it a line in `names.STRATEGIES`, and a module in strategies/ that calls its class `STRATEGY`.

    If the module has `read_settings(section)`, that reads the scenario's table of the strategy's name, and its answer
    is in `scenario.settings`. Override `plan`, or `decide` to plan for all communities at once. The guard comes after.
    """

    batteries: ClassVar[Literal["at home", "pooled", "left out"]] = "at home"
    trades: ClassVar[bool] = True  # whether its batteries may exchange power with the grid, if the scenario lets them
    plans: ClassVar[bool] = True  # if not, no load is blocked and batteries are left to their own mode

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.outcomes: dict[str, Outcome] = {}  # of the latest negotiation, by coupling point

    def decide(self, views: list[View]) -> Decision:
        decision = Decision()
        decision.plans = [self.plan(view, decision) for view in views]
        return decision

    def plan(self, view: View, decision: Decision) -> list[Plan]:
        """A plan for each household. What could not be kept is noted in `decision`."""
        return [house.idle() for house in view.households]
