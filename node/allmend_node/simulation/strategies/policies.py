"""Each house alone, with a surcharge outside its own band of power (Mancini et al., section III)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.flexibility.battery import BatteryProgram
from allmend_apps.flexibility.cost import NO_LIMIT, Array, Cost, PowerLimit, Rates
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.household import Household, Plan
from allmend_apps.flexibility.policies import (
    CapTooLow,
    Homes,
    Policies,
    daily_use_kwh,
    hourly,
    make_policies,
    usual_contract_kw,
)
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS, by_day, daily_profile
from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import number
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategy import Decision, Strategy, View

# Of the transformer's rating, where the community has no limit. It is the paper's.
USUAL_CAP = 0.9


@dataclass(frozen=True)
class Settings:
    surcharge: float = 0.1
    guarantee_hours: float = 1.0
    reserve: float = 0.4  # of a battery's capacity


def read_settings(section: Section) -> Settings:
    return Settings(
        number(section, "surcharge", 0, 1000, Settings.surcharge),
        number(section, "guarantee_hours", 0, 23, Settings.guarantee_hours),
        number(section, "reserve_percent", 0, 95, 100 * Settings.reserve) / 100,
    )


class _Issued(NamedTuple):
    slot: int
    policies: Policies
    excess_kw: float  # by which the community's limit had to be raised


class WithinBands(Strategy):
    """The bands are made each midnight from the meters' past, for the community's limits."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._settings: Settings = scenario.settings.get("policies", Settings())
        self._issued: dict[str, _Issued] = {}

    def plan(self, view: View, decision: Decision) -> list[Plan]:
        assert view.calendar
        name, day_of = view.community.name, view.calendar.day_of
        if name not in self._issued or day_of(self._issued[name].slot) != day_of(view.slot):
            self._issued[name] = self._issue(view)
        since, policies, excess_kw = self._issued[name]
        if excess_kw:
            decision.unmet_limits[name] = excess_kw
        # Tomorrow's bands are not out yet, and are expected to be today's.
        hours = (((view.slot - since) // SLOT_SECONDS + np.arange(HORIZON)) * SLOT_HOURS).astype(int) % 24
        bands = zip(view.households, policies.low_kw[:, hours], policies.high_kw[:, hours], strict=True)
        return [self._within(house, view.grid_rates, low, high) for house, low, high in bands]

    def _issue(self, view: View) -> _Issued:
        limit = view.community.limit
        cap = limit = PowerLimit(USUAL_CAP * view.community.network.transformer_kva) if limit == NO_LIMIT else limit
        recent, steered = by_day(view.meter_kw, SEASONAL_DAYS), self.scenario.steered_members()
        rates = [
            (member.name in steered) * sum(each.power_kw for each in (member.battery, *member.loads) if each)
            for member in map(self.scenario.members.__getitem__, view.community.members)
        ]
        daily_kwh, contracts = daily_use_kwh(recent, cap), usual_contract_kw(recent)
        homes = Homes(
            hourly(daily_profile(recent)), daily_kwh, contracts, np.array(rates, float), self._settings.guarantee_hours
        )
        excess_kw = 0.0
        while True:
            try:
                return _Issued(view.slot, make_policies(homes, cap), excess_kw)
            except CapTooLow as error:
                excess_kw = max(excess_kw, error.least_kw - getattr(limit, f"{error.way}_kw"))
                cap = replace(cap, **{f"{error.way}_kw": error.least_kw + 0.01})

    def _within(self, house: Household, rates: Rates, low_kw: Array, high_kw: Array) -> Plan:
        """A scheduler needs a convex cost, so it takes the surcharge to be on the excess of each slot."""
        price = np.full((1, HORIZON), self._settings.surcharge)
        cost = rates.cost + Cost(np.zeros(HORIZON), high_kw[None], price)
        if np.isfinite(low_kw).all():
            cost += Cost(-price[0], low_kw[None], price)
        plan = house.replan_relays(house.idle(), cost, rates)
        if (task := house.battery) is None:
            return plan
        # A forecast has no stove in it, so the battery keeps a reserve for what it cannot plan.
        reserve = self._settings.reserve * task.battery.capacity_kwh
        upper_part = replace(task.battery, capacity_kwh=task.battery.capacity_kwh - reserve)
        planned = replace(task, battery=upper_part, stored_kwh=max(task.stored_kwh - reserve, 0))
        battery_kw = BatteryProgram(planned, plan.house_kw, cost.beside(plan.house_kw), rates).cheapest()
        if task.trades and task.stored_kwh < reserve:
            battery_kw[0] = min(battery_kw[0] + (reserve - task.stored_kwh) / SLOT_HOURS, task.battery.power_kw)
        return Plan(plan.house_kw, battery_kw, plan.schedules, (low_kw[0], high_kw[0]))


STRATEGY = WithinBands
