import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_apps.flexibility.battery import Battery, BatteryTask
from allmend_apps.flexibility.coordination.central import plan_central_battery
from allmend_apps.flexibility.coordination.explicit import plan_explicitly
from allmend_apps.flexibility.coordination.joint import plan_jointly
from allmend_apps.flexibility.coordination.problem import CouplingPoint, Problem
from allmend_apps.flexibility.cost import NO_LIMIT, PowerLimit, Rates
from allmend_apps.flexibility.household import Household, plan_alone
from tests.flexibility.helpers import FLAT, during

batteries = st.builds(Battery, st.floats(0.1, 100), st.floats(0.1, 50), st.floats(0.5, 1), st.floats(0, 0.5))
SUNNY = during(40, 60, -4.0, 0.5)


def assert_makes_no_energy(battery, stored, powers):
    """By its own books, in which nothing leaks."""
    assert np.abs(powers).max() <= battery.power_kw + 1e-9
    flows = np.where(powers > 0, powers * battery.efficiency, powers / battery.efficiency) / 4
    # What leaks within a slot is spared the energy that leaves in it.
    assert (stored + flows.cumsum()).min() >= -1e-9 - battery.capacity_kwh * (1 - battery.retention) ** 2


@given(batteries, st.floats(0, 1), st.lists(st.floats(-200, 200), min_size=1, max_size=30))
def test_no_orders_make_energy_or_overfill(battery, level, orders):
    stored = level * battery.capacity_kwh
    for order in orders:
        power, after = battery.step(stored, order)
        assert 0 <= after <= battery.capacity_kwh
        assert power * order >= 0 and abs(power) <= min(abs(order), battery.power_kw)
        assert after - stored <= min(power * battery.efficiency, power / battery.efficiency) / 4 + 1e-9
        stored = after


@pytest.mark.e2e
@settings(max_examples=20)
@given(batteries, st.floats(0, 1), st.integers(0, 999), st.booleans())
def test_no_plan_makes_energy_even_at_negative_prices(battery, level, seed, trades):
    random = np.random.default_rng(seed)
    buy = random.uniform(-0.2, 0.4, 96)
    rates, base = Rates(buy, buy - random.uniform(-0.05, 0.2, 96)), random.normal(0, 4, 96)
    task = BatteryTask(battery, level * battery.capacity_kwh, trades)
    house, limit = Household(base, task), PowerLimit(2, 1)
    together = plan_explicitly(Problem((house,), rates, CouplingPoint("all", (0,), limit=limit)))
    alone = plan_alone(house, rates).battery_kw
    for powers in (alone, together.plans[0].battery_kw, plan_central_battery(task, base, rates, limit)):
        assert_makes_no_energy(battery, task.stored_kwh, powers)
        assert battery.follow(task.stored_kwh, powers)[0] == pytest.approx(powers)
    if not trades:
        assert (np.abs(base + alone) <= np.abs(base) + 1e-6).all()


def test_a_round_trip_loses_the_efficiency_twice():
    battery = Battery(10, 40, efficiency=0.9, self_discharge=0)
    assert battery.step(0, 20) == pytest.approx((20, 4.5))
    assert battery.step(4.5, -40) == pytest.approx((-16.2, 0))
    assert Battery(10, 5, self_discharge=0.1).follow(10, np.zeros(96))[1] == pytest.approx(9)


def test_it_stores_the_surplus_for_the_evening():
    plan = plan_alone(Household(SUNNY, BatteryTask(Battery(10, 5, 1, 0), 0, trades=False)), FLAT)
    assert plan.battery_kw == pytest.approx(during(40, 50, 4) + during(60, 96, -0.5))


def test_at_negative_prices_it_fills_at_the_lowest_and_does_not_count_on_wasting_energy():
    buy = 0.2 - during(8, 40, 0.3) - during(32, 40, 0.01)
    plan = plan_alone(Household(np.zeros(96), BatteryTask(Battery(9, 5, 0.9, 0), 0)), Rates(buy, buy - 0.1))
    assert plan.battery_kw[:40] == pytest.approx(during(32, 40, 5)[:40])


def test_it_trades_only_if_allowed_and_worth_the_losses():
    def bought(high, trades):
        rates = Rates(during(0, 48, 0.20, high), FLAT.sell)
        task = BatteryTask(Battery(10, 5, 0.9, 0), 0, trades)
        return plan_alone(Household(np.ones(96), task), rates).battery_kw[:48].sum() / 4

    assert [bought(0.26, True), bought(0.24, True), bought(0.26, False)] == pytest.approx([10 / 0.9, 0, 0])


@pytest.mark.parametrize("seed", range(3))
def test_the_bands_give_the_optimum_of_the_textbook_program(seed):
    random = np.random.default_rng(seed)
    rates = Rates(random.uniform(0.15, 0.4, 96), random.uniform(0.02, 0.15, 96))
    house = Household(random.normal(0, 3, 96), BatteryTask(Battery(12, 4), 5))
    problem = Problem((house,), rates, CouplingPoint("house", (0,)))
    assert problem.objective([plan_alone(house, rates)]) == pytest.approx(problem.objective(plan_jointly(problem)))


def test_the_central_battery_shaves_peaks_at_no_cost():
    community = during(36, 64, -20.0, 6.0) + during(48, 52, -15) + during(76, 80, 14)
    task = BatteryTask(Battery(40, 60), 0)
    flat = community + plan_central_battery(task, community, FLAT, NO_LIMIT)
    cheap = plan_alone(Household(community, task), FLAT).meter_kw
    assert FLAT.cost.total(flat) == pytest.approx(FLAT.cost.total(cheap), abs=0.02)
    assert cheap.min() == pytest.approx(-35, abs=0.01)
    # 155 kWh of surplus less the 42 that fit, spread evenly over seven hours.
    assert flat.min() == pytest.approx(-(155 - 40 / 0.95) / 7, abs=0.2) and flat.max() < 6.1
