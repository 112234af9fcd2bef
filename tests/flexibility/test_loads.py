from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allmend_apps.flexibility.car import CarTask
from allmend_apps.flexibility.cost import Rates
from allmend_apps.flexibility.guard import RELEASED, Limits, blocks, correct
from allmend_apps.flexibility.solvers import solve_integer
from allmend_apps.flexibility.thermal import ThermalTask
from tests.flexibility.helpers import FLAT, SLOTS, blocking, during, offences

HEAT_PUMP = Limits(max_blocked=16, max_block=8, min_block=4, min_release=8)
BOILER = Limits(max_blocked=72, max_block=64, min_block=2, min_release=2, max_switchings=3)


def plan(task, buy, base=0.0):
    rates = Rates(buy, FLAT.sell)
    return task.plan(rates.cost.beside(base + np.zeros(96)), rates)


def test_the_papers_boiler_is_blocked_two_and_a_half_hours_of_three():
    task = ThermalTask(BOILER, RELEASED, power_kw=4, need_kw=during(20, 32, 2 / 3), window=12)
    schedule = plan(task, during(30, 32, 0.1, 0.3))
    assert schedule == blocking((20, 30))
    assert task.power(schedule) == pytest.approx(during(30, 32, 4))


def test_a_boiler_waits_for_its_own_sun_and_for_nothing_else():
    task = ThermalTask(BOILER, RELEASED, 3, during(28, 30, 3), window=24)
    assert plan(task, FLAT.buy) == RELEASED
    assert task.power(plan(task, FLAT.buy, base=during(44, 46, -3))) == pytest.approx(during(44, 46, 3))
    assert plan(task, FLAT.buy, base=during(54, 56, -3)) == RELEASED


def test_a_heat_pump_is_blocked_at_the_end_of_the_dear_hours_so_that_its_rebound_is_cheap():
    task = ThermalTask(HEAT_PUMP, RELEASED, 4, np.full(96, 2.0))
    assert plan(task, 0.2 + during(24, 40, 0.1) + during(64, 80, 0.1)) == blocking((32, 40), (72, 80))


def test_a_heat_pump_that_could_not_catch_up_is_not_blocked():
    assert plan(ThermalTask(HEAT_PUMP, RELEASED, 4, np.full(96, 4.0)), during(24, 40, 1.0, 0.2)) == RELEASED


@pytest.mark.e2e
@pytest.mark.parametrize("limits", [HEAT_PUMP, BOILER])
def test_replanning_each_slot_keeps_the_limits_without_the_guard(limits):
    past, backlog = list(blocking((20, 26), (70, 76))), 0.0
    for now in range(50):
        # Dear hours, each more tempting than the next.
        prices = 0.1 + ((now + SLOTS) % 18 < 7) * 0.97**SLOTS
        task = ThermalTask(limits, tuple(past), 4, np.ones(96), 16, backlog)
        schedule = plan(task, prices)
        assert correct(limits, past, schedule)[0] == schedule[0]
        backlog += (1 - task.power(schedule)[0]) / 4
        past.append(schedule[0])
    assert len(list(blocks(past[96:]))) >= 1
    assert not offences(limits, [], past)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([HEAT_PUMP, BOILER]))
def test_a_heater_loses_no_heat_and_its_program_counts_what_the_thermostat_does(seed, limits):
    random = np.random.default_rng(seed)
    task = ThermalTask(limits, blocking((93, 96)), 4, random.uniform(0, 2, 96), 14, backlog_kwh=0.7)
    rates = Rates(random.uniform(0.15, 0.3, 96), FLAT.sell)
    cost = rates.cost.beside(random.normal(-1, 2, 96))
    choices = task.choices(cost, rates)
    best = solve_integer(choices.program)
    schedule, (constant, matrix) = choices.schedule(best), choices.linear_power()

    def objective(each):
        return cost.total(task.power(each)) + task.own_cost(each, rates)

    assert task.power(schedule) == pytest.approx(constant + matrix @ best[: matrix.shape[1]], abs=1e-5)
    assert task.power(schedule).sum() / 4 == pytest.approx(task.need_kw.sum() / 4 + 0.7)
    assert choices.program.cost @ best / 4 == pytest.approx(objective(schedule) - cost.total(task.need_kw))
    assert objective(task.plan(cost, rates)) <= objective(schedule) + 0.005


CAR = CarTask(Limits(max_switchings=3), RELEASED, power_kw=8, missing_kwh=12, leaves_in=56)
DIPS = 0.3 - during(10, 12, 0.1) - during(20, 22, 0.12) - during(40, 42, 0.14) - during(60, 70, 0.2)


def test_a_car_takes_the_cheapest_slots_before_it_leaves():
    schedule = plan(CAR, DIPS)
    assert CAR.power(schedule) == pytest.approx(during(10, 12, 8) + during(20, 22, 8) + during(40, 42, 8))
    assert not any(schedule[42:])


def test_a_car_counts_yesterdays_switchings():
    task = replace(CAR, past=blocking((70, 74), (80, 84)))
    schedule = plan(task, DIPS)
    assert len(list(blocks(schedule))) == 1
    assert task.power(schedule)[40:42].tolist() == [8, 8] and task.power(schedule).sum() / 4 == 12


def test_a_car_charges_at_once_what_is_urgent_or_cannot_wait():
    assert CAR.power(plan(replace(CAR, urgent_kwh=4), DIPS))[:3].tolist() == [8, 8, 0]
    assert plan(replace(CAR, leaves_in=4), DIPS) == RELEASED
    assert plan(CAR, FLAT.buy) == RELEASED


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 3), st.floats(0, 40), st.integers(20, 96))
def test_a_car_is_charged_when_it_leaves_whatever_the_prices(seed, switchings, missing, leaves_in):
    task = CarTask(Limits(max_switchings=switchings), RELEASED, 8, missing, leaves_in)
    schedule = plan(task, np.random.default_rng(seed).uniform(0.1, 0.4, 96))
    assert correct(task.limits, task.past, schedule) == schedule
    assert task.power(schedule).sum() / 4 == pytest.approx(missing, abs=1e-6)
