"""One battery for the whole community: first its bill, then its peaks (Medici et al. 2021, 8.4)."""

from allmend_apps.flexibility.battery import BatteryProgram, BatteryTask
from allmend_apps.flexibility.cost import Array, PowerLimit, Rates

# Peak shaving may cost this many price spreads for each kWh it moves. It is just above the scheduler's tie-break.
TOLERANCE = 0.01


def plan_central_battery(task: BatteryTask, community_kw: Array, rates: Rates, limit: PowerLimit) -> Array:
    """The battery's power, given the forecast at the coupling point without it."""
    cost = (rates.cost + limit.cost(rates)).beside(community_kw)
    program = BatteryProgram(task, community_kw, cost, rates)
    return program.flattest_of_cheapest(community_kw, TOLERANCE * rates.spread)
