from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from allmend_apps.flexibility.time_of_use import Boilers, design
from allmend_node.billing.community import bill_community
from allmend_node.billing.tariff_file import load_plan
from allmend_node.readings.curves import Curve
from tests.grid.helpers import MONDAY, refusal, run, street
from tests.support.community import CALENDAR
from tests.support.files import write_tidy

pytestmark = pytest.mark.e2e

HOURS = 6


def small_case(seed):
    chance = np.random.default_rng(seed)
    return chance.uniform(-9, 9, (2, HOURS)).repeat(4, axis=1) + chance.normal(0, 1, (2, 4 * HOURS)), Boilers(
        chance.uniform(2, 4, 3), chance.uniform(1, 9, (2, 3))
    )


def cheapest_and_earliest(levels, power, energy):
    load = [0.0] * (4 * len(levels))
    for slot in sorted(range(len(load)), key=lambda slot: (levels[slot // 4], slot)):
        load[slot] = min(power, 4 * energy)
        energy -= load[slot] / 4
    return load


def test_a_boilers_answer_solves_the_customers_linear_program():
    levels, boilers = np.array([1, 2, 0, 1, 1, 0]), Boilers(np.array([3.0]), np.array([[8.2]]))
    costs = levels.repeat(4) + 1e-3 * np.arange(24)
    best = linprog(costs, A_eq=np.full((1, 24), 0.25), b_eq=[8.2], bounds=(0, 3))
    assert boilers.answer(levels)[0] == pytest.approx(best.x)


@pytest.mark.parametrize("seed", range(5))
def test_the_design_equals_an_exhaustive_search(seed):
    inflexible, boilers = small_case(seed)

    def peak(levels):
        loads = [
            [cheapest_and_earliest(levels, *each) for each in zip(boilers.power_kw, day, strict=True)]
            for day in boilers.daily_kwh
        ]
        return np.abs(inflexible + np.sum(loads, axis=1)).max()

    allowed = [
        each for each in product(range(3), repeat=HOURS) if sum(each[at] != each[at - 1] for at in range(HOURS)) <= 4
    ]
    found = tuple(design(inflexible, boilers))
    assert found in allowed
    assert peak(found) == pytest.approx(min(map(peak, allowed)))


def valley(folder):
    """10 kW, but 2 kW from 11:00 to 13:00."""
    slots = CALENDAR.slots(MONDAY, MONDAY + 2)
    curves = {"all": Curve.of_net(slots, ([2500] * 44 + [500] * 8 + [2500] * 44) * 2)}
    return curves, write_tidy(folder / "readings.csv", curves)


def test_the_tariff_fills_the_valley_costs_the_same_and_is_provable(tmp_path):
    curves, path = valley(tmp_path)
    summary = run("tariff", "design", path, "--boilers", 2, 4, 8, "--price", "0.30", "--ratio", 3, out=tmp_path / "out")
    assert (summary["peak_kw"], summary["flat_peak_kw"], summary["levels"].index(0)) == (10, 18, 11)
    high, low = map(float, summary["prices"].values())
    assert high / low == pytest.approx(3, abs=1e-4)
    plan = load_plan(tmp_path / "out/tariff.toml")
    plan.require_provable()
    assert bill_community(curves, plan, range(MONDAY, MONDAY + 2)).bills[0].charges.amount == 2 * 224 * 30


def test_boilers_can_come_from_their_own_readings(tmp_path):
    boiler = Curve.of_net(CALENDAR.slots(MONDAY, MONDAY + 2), ([2000] * 8 + [0] * 88) * 2)
    flags = "--boiler-readings", write_tidy(tmp_path / "boilers.csv", {"one": boiler})
    summary = run("tariff", "design", valley(tmp_path)[1], *flags, out=tmp_path / "out")
    assert (summary["peak_kw"], summary["flat_peak_kw"]) == (10, 18)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "no boiler uses energy"),
        (["--boilers", 1, 1, 30], "more than the kW deliver"),
        (["--boilers", 1.5, 1, 3], "whole number"),
        (["--boilers", 1, 1, 3, "--ratio", 1], "--ratio must be"),
        (["--boilers", 1, 1, 3, "--from", "2024-03-01", "--to", "2024-03-02"], "no day from 2024-03-01"),
    ],
)
def test_refusals(tmp_path, capsys, flags, message):
    assert message in refusal(capsys, "tariff", "design", street(tmp_path, 1, 2), *flags, out=tmp_path / "out")
