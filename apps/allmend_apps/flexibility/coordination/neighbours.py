"""A few households tell each other their plans, and flatten their sum (Rudel et al. 2014, 5.1).

There is no centre. Each takes, of the plans that are about equally cheap for itself, the one that fits the others'.
"""

from dataclasses import replace

import numpy as np

from allmend_apps.flexibility.battery import BatteryProgram
from allmend_apps.flexibility.coordination.central import TOLERANCE
from allmend_apps.flexibility.cost import FREE, Array, Rates
from allmend_apps.flexibility.household import Household, Plan

# By how many price spreads a kWh seems dearer at the group's highest power than at none.
SHADING = 0.1


def plan_beside(household: Household, before: Plan, others_kw: Array, rates: Rates) -> Plan:
    """`others_kw` is the sum of the neighbours' latest plans, and `before` the household's own."""
    own_kw = max(float(np.ptp(household.idle().meter_kw)), 1.0)
    square = SHADING * rates.spread / (float(np.ptp(others_kw)) + own_kw)
    plan = household.replan_relays(before, rates.cost + replace(FREE, square=square).beside(others_kw), rates)
    if household.battery is None:
        return plan
    program = BatteryProgram(household.battery, plan.house_kw, rates.cost.beside(plan.house_kw), rates)
    return replace(plan, battery_kw=program.flattest_of_cheapest(plan.house_kw + others_kw, TOLERANCE * rates.spread))
