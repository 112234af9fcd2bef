"""A study in words: what it concludes, who loses, and what it had to assume."""

from collections.abc import Sequence
from decimal import Decimal

from allmend_node.meter_node.control.devices import Heater
from allmend_node.simulation.building import Building
from allmend_node.simulation.equipment import USUAL_TILT
from allmend_node.simulation.names import PERFECT, SIMILAR_DAY
from allmend_node.simulation.results import Result, stored_prices
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.strategies import strategy_class
from allmend_node.simulation.weather import SYSTEM_LOSSES
from allmend_node.simulation.world import World

# A smaller loss, for each day, is rounding or the chance of when a thermostat switches.
NOTICEABLE = Decimal("0.02")
# That tell a year: one of readings, less its warm-up and a few days.
LEAST_DAYS = 350
_NAMED = 5


def losers(scenario: Scenario, baseline: Result, result: Result) -> dict[str, Decimal]:
    """By how much members are worse off than in the baseline, the worst first."""
    losses = {name: cost - baseline.net_costs[name] for name, cost in result.net_costs.items()}
    least = NOTICEABLE * len(scenario.days)
    return {name: losses[name] for name in sorted(losses, key=lambda each: -losses[each]) if losses[name] > least}


def conclusion(scenario: Scenario, results: Sequence[Result]) -> list[str]:
    """Sentences. `results` begin with the baseline."""
    baseline, *steered = results
    currency, days = scenario.plan.currency, len(scenario.days)

    def saving(result: Result) -> Decimal:
        return baseline.figures.members_net_cost - result.figures.members_net_cost

    said = []
    if steered and saving(best := max(steered, key=saving)) > 0:
        said.append(
            f"'{best.strategy}' costs the members least: {currency} {saving(best)} less than the baseline "
            f"in {days} day{'s' * (days > 1)}, before the price of any device."
        )
        harmless = [
            each for each in steered if not (losers(scenario, baseline, each) or each.faults) and saving(each) > 0
        ]
        if harmless and (safe := max(harmless, key=saving)) is not best:
            said.append(
                f"Of those with no losing member and no fault, '{safe.strategy}' saves most: {currency} {saving(safe)}."
            )
    elif steered:
        said.append("No strategy costs the members less than the baseline.")
    losses = [loss for result in steered for loss in _losses(scenario, baseline, result)]
    said += losses or ["Nobody is noticeably worse off than in the baseline."] * bool(steered)
    if faulty := [f"'{each.strategy}'" for each in results if each.faults]:
        said.append(f"The grid or the comfort suffers under {', '.join(faulty)}: see the warnings.")
    else:
        said.append("Voltages keep EN 50160, and no cable or transformer passes its rating.")
    if scenario.forecast == PERFECT:
        said.append("The forecasts are perfect: this is a yardstick, which no real controller reaches.")
    if scenario.forecast == SIMILAR_DAY:
        said.append("The forecasts know the next 24 hours' weather, as no weather service does.")
    if days < LEAST_DAYS:
        said.append("These days do not tell a year: 'allmend size' gives yearly savings and payback.")
    return said


def _losses(scenario: Scenario, baseline: Result, result: Result) -> list[str]:
    currency, found = scenario.plan.currency, losers(scenario, baseline, result)
    at_home = strategy_class(result.strategy).batteries == "at home"
    named = [
        f"{name} ({currency} {loss}{', and owns a battery' * bool(at_home and scenario.members[name].battery)})"
        for name, loss in list(found.items())[:_NAMED]
    ]
    named += [f"{len(found) - _NAMED} more members"] * (len(found) > _NAMED)
    margin = baseline.figures.admin_net_margin - result.figures.admin_net_margin
    named += [f"the admin ({currency} {margin})"] * (margin > NOTICEABLE * len(scenario.days))
    return [f"Worse off under '{result.strategy}' than in the baseline: {', '.join(named)}."] if named else []


def assumptions(scenario: Scenario, world: World, is_steered: bool = True) -> list[str]:
    """All that was made up or simplified, as far as this scenario rests on it."""
    members, said = list(scenario.members.values()), list(world.notes)
    if synthetic := sum(member.curve is None for member in members):
        said.append(f"the curves of {synthetic} of the {len(members)} members are made up")
    if scenario.plan.is_default:
        said.append("the prices are those of the Lugaggia pilot: 21 / 6 cts at the grid, and 16 / 9 cts within")
    roofs = [roof for member in members if member.pv_kwp for roof in member.roofs]
    stores = [store for member in members for store in member.stores if store]
    has_buildings = any(isinstance(store, Building) for store in stores)
    if world.weather and (roofs or has_buildings):
        said += world.weather.assumptions
    if roofs:
        said.append(f"added PV has no shade and no snow, and loses {SYSTEM_LOSSES:.0%} before its inverter")
    if any(roof.tilt is None or roof.azimuth is None for roof in roofs):
        said.append(f"where the scenario is silent, PV is tilted by {USUAL_TILT:g}° and faces the equator")
    loads = [load for member in members for load in member.loads]
    if loads:
        said.append("the use of hot water and cars is made up, and is added to the members' curves")
    if plain := sum(isinstance(load, Heater) for load in loads) - len(stores):
        said.append(f"{plain} heaters have no temperature and no season, so nobody can be seen to go cold by them")
    if has_buildings:
        said.append("a building has one temperature, no warmth from its people, and an air-source heat pump")
    for community in scenario.communities:
        where = f"in {community.name}, " * (len(scenario.communities) > 1)
        said += [where + each for each in community.assumptions]
    said.append("the power flow is balanced and at unity power factor, and only the cables' losses are counted")
    said.append("voltages are judged on means of 15 minutes, where EN 50160 takes 10")
    return said + (_of_control(scenario, world) if is_steered else [])


def _of_control(scenario: Scenario, world: World) -> list[str]:
    if scenario.forecast == PERFECT:
        said = ["controllers know load, sun and the need for heat in advance, and have a sensor on every load"]
    elif scenario.load_sensors:
        said = ["controllers have a sensor on every load, which a meter node has not"]
    else:
        said = ["each house runs the meter node's controller, which sees its meter and its battery but no load"]
    if scenario.steered_percent < 100:
        said.append(f"only {scenario.steered_percent:g}% of the houses with a device are steered")
    steered = min(scenario.steered_warm_up_days, scenario.warm_up_days - 1)
    said.append(f"{steered} of the {scenario.warm_up_days} days of warm-up are steered, and none is billed")
    in_battery, in_load = stored_prices(world)
    said.append(
        f"a kWh more or less at the end than at the start is worth {scenario.plan.currency} {in_battery:.3f} "
        f"in a battery, and {in_load:.3f} in a heater or a car"
    )
    said.append("the admin pays the grid's bill and owns a central battery; no device's price or wear is counted")
    said.append("self-consumption and autarky leave out the solar power that is used behind a real meter")
    return said
