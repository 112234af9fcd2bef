from dataclasses import replace

import numpy as np
import pytest

from allmend_apps.flexibility.battery import Battery, BatteryProgram, BatteryTask
from allmend_apps.flexibility.car import CarTask
from allmend_apps.flexibility.coordination.explicit import plan_explicitly
from allmend_apps.flexibility.coordination.hierarchy import plan_hierarchically
from allmend_apps.flexibility.coordination.joint import plan_jointly
from allmend_apps.flexibility.coordination.problem import CouplingPoint, Problem, surplus_shares
from allmend_apps.flexibility.cost import NO_LIMIT, PowerLimit, Rates
from allmend_apps.flexibility.guard import RELEASED, Limits
from allmend_apps.flexibility.household import Household, plan_alone
from allmend_apps.flexibility.thermal import ThermalTask
from allmend_node.readings.reader import read_files
from allmend_node.readings.synthetic import synthetic_houses
from allmend_node.simulation.feeder import Feeder, Network, usual_cables
from allmend_node.simulation.problems import voltage_points
from allmend_node.simulation.topology import Community
from tests.flexibility.helpers import FLAT, during
from tests.support.community import CALENDAR, DAY

EVERYONE = tuple(range(20))
TIME_OF_USE = Rates(during(28, 80, 0.28, 0.17), FLAT.sell)


def households(meter_kw):
    return tuple(
        Household(kw, BatteryTask(Battery(10 + number, 4 + number / 4), 2) if number % 4 == 0 else None)
        for number, kw in enumerate(meter_kw)
    )


def synthetic(seed):
    houses = synthetic_houses(20, CALENDAR, range(DAY, DAY + 1), seed)
    return np.roll([np.subtract(house.load, house.pv) / 250 for house in houses], -17 * seed, axis=1)


def tree(limit):
    street = CouplingPoint("street", EVERYONE[:5], limit=PowerLimit(3, 4), billed=False)
    west = CouplingPoint("west", EVERYONE[5:10], (street,), PowerLimit(6, 8))
    return CouplingPoint("top", (), (west, CouplingPoint("east", EVERYONE[10:])), limit, billed=False)


def assert_near_the_optimum(problem, outcome):
    """Within 1% of what steering can gain, as the objective itself is a balance of bills and credits, of any size."""
    idle = problem.objective([house.idle() for house in problem.households])
    best, found = problem.objective(plan_jointly(problem)), problem.objective(outcome.plans)
    assert idle - best > 0.5
    assert -1e-4 <= (found - best) / (idle - best) < 0.01


@pytest.mark.parametrize(
    ("seed", "rates", "limit", "with_shares"),
    [
        (0, FLAT, NO_LIMIT, False),
        (1, TIME_OF_USE, PowerLimit(10, 10), False),
        (2, FLAT, PowerLimit(10, 10), True),
        (3, TIME_OF_USE, NO_LIMIT, True),
        (4, Rates(400 * FLAT.buy, 400 * FLAT.sell), PowerLimit(10, 10), False),
    ],
)
def test_forward_backward_comes_within_one_percent_of_the_joint_optimum(seed, rates, limit, with_shares):
    meter_kw = synthetic(seed)
    shares = surplus_shares(meter_kw) if with_shares else None
    problem = Problem(households(meter_kw), rates, CouplingPoint("all", EVERYONE, limit=limit), shares)
    assert_near_the_optimum(problem, plan_explicitly(problem))


@pytest.mark.parametrize(("seed", "limit"), [(0, NO_LIMIT), (1, PowerLimit(10, 10)), (2, PowerLimit(12, 9))])
def test_admm_on_three_levels_comes_within_one_percent_of_the_joint_optimum(seed, limit):
    problem = Problem(households(synthetic(seed)), TIME_OF_USE, tree(limit))
    assert_near_the_optimum(problem, plan_hierarchically(problem))


@pytest.mark.e2e
@pytest.mark.parametrize("name", ["2019-06.csv", "2019-10-21_dst-week.csv"])
def test_both_come_within_one_percent_on_real_curves(samples, name):
    curves = read_files([samples / "community" / name]).curves.values()
    meter_kw = np.array([np.subtract(curve.imports, curve.exports) / 250 for curve in curves])
    for start in (100, 333):
        houses, limit = households(meter_kw[:, start : start + 96]), PowerLimit(15, 60)
        one = Problem(houses, FLAT, CouplingPoint("all", EVERYONE, limit=limit), surplus_shares(meter_kw[:, :start]))
        assert_near_the_optimum(one, plan_explicitly(one))
        several = Problem(houses, FLAT, tree(limit))
        assert_near_the_optimum(several, plan_hierarchically(several))


def test_no_member_gains_by_leaving_the_agreed_plan():
    meter_kw = synthetic(0)
    problem = Problem(households(meter_kw), FLAT, CouplingPoint("all", EVERYONE), surplus_shares(meter_kw))
    plans = plan_explicitly(problem).plans
    for member in EVERYONE[::4]:
        house, plan, share = problem.households[member], plans[member], problem.shares[member]
        # Eq. 5, as the member's battery sees it.
        others = problem.top.power(plans) - plan.battery_kw
        cost = FLAT.cost.beside(plan.house_kw).times(1 - share) + FLAT.cost.beside(others).times(share)
        selfish = BatteryProgram(house.battery, plan.house_kw, cost, FLAT).cheapest()
        agreed, alone = (cost.total(kw) + house.battery.own_cost(kw, FLAT) for kw in (plan.battery_kw, selfish))
        assert agreed - alone < 0.01


def test_shares_follow_who_makes_the_surplus():
    # Without the producer nothing is shared; without a consumer, its part is not.
    assert surplus_shares(np.array([[-9.0], [3], [1], [0]])) == pytest.approx([0.5, 0.375, 0.125, 0.02])


@pytest.mark.parametrize("method", [plan_explicitly, plan_hierarchically])
def test_a_limit_is_kept_if_it_can_be_and_else_missed_by_the_least(method):
    def excess_and_outcome(export_kw):
        house = Household(during(40, 56, -10.0, 1.0), BatteryTask(Battery(10, 8, 1, 0), 0))
        top = CouplingPoint("village", (0, 1), limit=PowerLimit(export_kw=export_kw))
        outcome = method(Problem((house, house), FLAT, top))
        return top.limit.excess(top.power(outcome.plans)).sum() / 4, outcome

    excess, outcome = excess_and_outcome(15.5)
    assert excess < 0.1 and outcome.unmet_limits == {} and outcome.converged
    # 80 kWh of surplus, 20 for the batteries and 40 within the limit.
    excess, outcome = excess_and_outcome(10)
    assert excess == pytest.approx(20, abs=0.1) and outcome.unmet_limits["village"] >= 4.9


def test_a_common_limit_lets_one_community_make_room_for_the_other():
    sunny = Household(during(40, 48, -10.0))
    stores = Household(np.zeros(96), BatteryTask(Battery(10, 8), 0))
    below = CouplingPoint("sunny", (0,)), CouplingPoint("stores", (1,))
    top = CouplingPoint("top", (), below, PowerLimit(export_kw=6), billed=False)
    outcome = plan_hierarchically(Problem((sunny, stores), FLAT, top))
    assert outcome.plans[1].battery_kw[40:48] == pytest.approx(4, abs=0.1) and not outcome.unmet_limits


def test_cars_that_would_all_start_at_once_take_turns():
    car = Household(np.zeros(96), relays=(CarTask(Limits(max_switchings=3), RELEASED, 10, 10, 60),))
    rates, top = Rates(during(20, 40, 0.1, 0.3), FLAT.sell), CouplingPoint("all", (0, 1, 2), limit=PowerLimit(12))
    assert top.power([plan_alone(car, rates)] * 3).max() == 30
    power = top.power(plan_explicitly(Problem((car,) * 3, rates, top)).plans)
    assert power == pytest.approx(during(20, 32, 10))


@pytest.mark.e2e
def test_with_relays_the_agreed_plans_come_within_one_percent_too():
    houses = list(households(synthetic(0)))
    loads = [
        ThermalTask(Limits(72, 64, 2, 2, 6), RELEASED, 4, during(26, 32, 2) + during(78, 82, 2), 16),
        ThermalTask(Limits(16, 8, 4, 8), RELEASED, 3, np.full(96, 0.8)),
        CarTask(Limits(max_switchings=3), RELEASED, 8, 12, 70),
    ]
    for member, load in enumerate(loads):
        houses[member] = replace(houses[member], relays=(load,))
    problem = Problem(tuple(houses), TIME_OF_USE, CouplingPoint("all", EVERYONE, limit=PowerLimit(12, 12)))
    best = problem.objective(plan_jointly(problem, gap=0.01))
    assert problem.objective(plan_explicitly(problem).plans) == pytest.approx(best, rel=0.01)


@pytest.mark.e2e
def test_a_tree_of_four_levels_is_solved_near_the_optimum():
    below = CouplingPoint("street", EVERYONE[:5], limit=PowerLimit(3, 4))
    for level in (1, 2, 3):
        side = CouplingPoint(f"side {level}", EVERYONE[5 * level : 5 * level + 5])
        below = CouplingPoint(f"level {level}", (), (below, side), PowerLimit(4 + 2 * level, 3 + 3 * level), False)
    problem = Problem(households(synthetic(1)), FLAT, below)
    assert_near_the_optimum(problem, plan_hierarchically(problem))


@pytest.mark.e2e
@pytest.mark.parametrize("method", [plan_explicitly, plan_hierarchically])
def test_voltage_limits_hold_in_the_power_flow_and_are_kept_near_the_optimum(method):
    names = tuple(map(str, EVERYONE))
    network = Network(250, tuple(replace(cable, metres=150) for cable in usual_cables(names)))
    voltages = voltage_points(Community("c", names, NO_LIMIT, network, "transformer", voltage_limits=(228.0, 231.0)))
    assert sorted(point.name for point in voltages) == ["the voltage at 19", "the voltage at 9"]
    free = Problem(households(synthetic(0)), FLAT, CouplingPoint("c", EVERYONE))
    limited = replace(free, voltages=voltages)

    def lowest(outcome):
        return Feeder(network, names).states(np.array([p.meter_kw for p in outcome.plans]), np.full(96, 230.0))[1].min()

    outcome = method(limited)
    assert lowest(method(free)) < 227 and 227.9 < lowest(outcome) < 228.2 and not outcome.unmet_limits
    assert_near_the_optimum(limited, outcome)


def test_the_prox_of_a_cost_with_a_square_is_its_minimum():
    cost = (CouplingPoint("c", limit=PowerLimit(3, 4), square=0.05).cost(FLAT)).beside(np.full(96, 1.0)).weighted(0.5)
    power, tried = np.linspace(-20, 20, 96), np.linspace(-25, 25, 2001)[:, None]
    values = np.array([cost.at(np.full(96, x)) for x in tried.ravel()]) + (tried - power) ** 2 / (2 * 7)
    assert cost.prox(power, 7) == pytest.approx(tried[values.argmin(axis=0), 0], abs=0.03)
