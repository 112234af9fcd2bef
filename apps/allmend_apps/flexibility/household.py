"""One meter's devices, and their plan when the household looks at nothing but its own prices."""

import math
from dataclasses import dataclass

import numpy as np

from allmend_apps.flexibility.battery import BatteryProgram, BatteryTask
from allmend_apps.flexibility.cost import Array, Cost, Rates
from allmend_apps.flexibility.guard import RELEASED, Schedule
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.relay import RelayTask

# A plan this close to zero at the meter means zero.
BALANCED_KW = 0.05
# The least and the most kW that a battery may take. Between them it is in its own mode, and balances its meter.
Window = tuple[float, float]
OWN_MODE: Window = (-math.inf, math.inf)


@dataclass(frozen=True)
class Plan:
    house_kw: Array  # everything but the battery
    battery_kw: Array
    schedules: tuple[Schedule, ...]  # in the order of the household's relays
    band: Window = OWN_MODE  # the kW at the meter that the battery defends in the first slot, whatever was planned

    @property
    def meter_kw(self) -> Array:
        return self.house_kw + self.battery_kw

    @property
    def window(self) -> Window:
        """For the first slot: hold the planned power, but never let the meter cross zero against the plan."""
        wanted, planned = float(self.battery_kw[0]), self.meter_kw[0]
        return wanted if planned >= BALANCED_KW else -math.inf, wanted if planned <= -BALANCED_KW else math.inf


@dataclass(frozen=True)
class Household:
    base_kw: Array  # the forecast of what cannot be steered, less PV
    battery: BatteryTask | None = None
    relays: tuple[RelayTask, ...] = ()

    def plan(self, schedules: tuple[Schedule, ...], battery_kw: Array | None = None) -> Plan:
        house = sum((relay.power(s) for relay, s in zip(self.relays, schedules, strict=True)), self.base_kw)
        return Plan(house, np.zeros(HORIZON) if battery_kw is None else battery_kw, schedules)

    def idle(self) -> Plan:
        return self.plan((RELEASED,) * len(self.relays))

    def carried_over(self, plan: Plan) -> Plan:
        """The previous slot's plan, a slot on."""
        schedules = tuple((*schedule[1:], False) for schedule in plan.schedules)
        if len(schedules) != len(self.relays):  # a car came or left
            schedules = self.idle().schedules
        return self.plan(schedules, np.roll(plan.battery_kw, -1) if self.battery else None)

    def own_cost(self, plan: Plan, rates: Rates) -> float:
        """The part of the objective that is on no bill."""
        relays = sum(relay.own_cost(s, rates) for relay, s in zip(self.relays, plan.schedules, strict=True))
        return relays + (self.battery.own_cost(plan.battery_kw, rates) if self.battery else 0.0)

    def replan_relays(self, plan: Plan, meter_cost: Cost, rates: Rates, own_weight: float = 1.0) -> Plan:
        """Each relay in turn answers to what all else behind the meter does."""
        house, schedules = plan.house_kw, []
        for relay, before in zip(self.relays, plan.schedules, strict=True):
            rest = house - relay.power(before)
            schedules.append(relay.plan(meter_cost.beside(rest + plan.battery_kw), rates, own_weight))
            house = rest + relay.power(schedules[-1])
        return Plan(house, plan.battery_kw, tuple(schedules))


def plan_alone(household: Household, rates: Rates) -> Plan:
    """Loads first, since moving them loses no energy, then the battery."""
    cost = rates.cost
    plan = household.replan_relays(household.idle(), cost, rates)
    if household.battery is None:
        return plan
    program = BatteryProgram(household.battery, plan.house_kw, cost.beside(plan.house_kw), rates)
    return Plan(plan.house_kw, program.cheapest(), plan.schedules)
