"""The closed loop and the command."""

import json
from dataclasses import replace
from decimal import Decimal
from itertools import islice

import numpy as np
import pytest

from allmend_node.cli import main
from allmend_node.simulation.loop import Run
from allmend_node.simulation.names import STRATEGIES, USUAL_STRATEGIES
from allmend_node.simulation.results import evaluate
from allmend_node.simulation.scenario import load_scenario
from allmend_node.simulation.world import build_world
from tests.flexibility.helpers import curves_for, offences, scenario_file, write_readings
from tests.support.cli import allmend
from tests.support.community import DAY
from tests.support.files import rows

pytestmark = pytest.mark.e2e

READINGS = 'readings = "readings.csv"\nwarm_up_days = 3\nsteered_warm_up_days = 0\n'
BATTERY = '[[battery]]\nmembers = "house01"\ncapacity_kwh = 8\npower_kw = 4\n'
LOADS = """
[[pv]]
members = "house01"
kwp = 10
[[boiler]]
members = "house02"
power_kw = 3
daily_kwh = 6
window_hours = 5
[[heat_pump]]
members = "house03"
power_kw = 3
daily_kwh = 15
[[car]]
members = "house03"
power_kw = 7
daily_kwh = 8
arrives = "00:00"
leaves = "15:00"
"""


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village")
    write_readings(folder, curves_for(range(DAY, DAY + 4)))
    scenario = load_scenario(scenario_file(folder, READINGS + BATTERY + LOADS))
    return scenario, build_world(scenario)


@pytest.mark.parametrize(
    ("strategy", "forecast", "sensors"),
    [
        *((name, "seasonal", False) for name in list(STRATEGIES)[1:]),
        ("implicit", "lightgbm", False),
        ("explicit", "seasonal", True),
    ],
)
def test_no_plan_depends_on_the_slot_it_is_made_for_or_on_a_later_one(village, strategy, forecast, sensors):
    scenario, world = village
    world = replace(world, first=world.first + 40)

    def plans(changed_from):
        later = np.arange(len(world.slots)) >= changed_from
        lives = {
            name: replace(
                life,
                load=life.load + 2 * later,
                pv=life.pv * ~later,
                heaters=[(heater, need + later) for heater, need in life.heaters],
            )
            for name, life in world.lives.items()
        }
        run = Run(replace(scenario, forecast=forecast, load_sensors=sensors), replace(world, lives=lives), strategy)
        made, decide = [], run.controller.decide
        run.controller.decide = lambda views: made.append(decide(views)) or made[-1]
        list(islice(run.steps(), 4 - sensors))
        return [[plan.meter_kw.tolist() for plan in decision.plans[0]] for decision in made]

    usual, changed = plans(10**6), plans(world.first + 1)
    assert usual[:2] == changed[:2]
    assert usual[-1] != changed[-1]
    if strategy == "implicit":
        # A node plans during the slot before, so it hears of a change one slot later than a sensor does.
        assert usual[2] == changed[2]


def test_steering_saves_money_keeps_every_limit_and_makes_no_energy(village):
    runs = [Run(*village, strategy) for strategy in ("baseline", "hierarchical")]
    for run in runs:
        assert len(list(run.steps())) == 96
    before, after = (evaluate(run).figures for run in runs)
    assert after.members_cost < before.members_cost - Decimal("0.5")
    assert after.autarky > before.autarky + 0.1 and after.self_consumption > before.self_consumption + 0.1
    assert after.car_shortfall_kwh == 0 and after.longest_heater_wait_hours <= 6

    site = runs[1].sites[0]
    relays = [load.relay for home in site.homes for load in (*home.heaters, *home.cars)]
    assert [any(relay.states) and not offences(relay.limits, [], relay.states) for relay in relays] == [True] * 3
    charged, discharged = (np.maximum(sign * site.battery_kw[0], 0).cumsum() for sign in (1, -1))
    assert discharged[-1] > 4 and (discharged <= 0.95**2 * charged + 1e-9).all()
    assert site.relays_kw.sum() / 4 == pytest.approx(runs[0].sites[0].relays_kw.sum() / 4, abs=1)


def test_the_readings_it_writes_settle_on_chain_to_the_bills_it_reports(tmp_path):
    curves = curves_for(range(DAY, DAY + 4))
    curves["house01"].imports[3 * 96 + 50] += 40  # both channels in one slot
    curves["<i>3</i>"] = curves.pop("house03")
    write_readings(tmp_path, curves)
    path, out = scenario_file(tmp_path, 'name = "<b>Dorf</b>"\n' + READINGS + BATTERY), tmp_path / "out"
    summary = json.loads(allmend("simulate", path, "--out", out, "--json").stdout)
    assert summary == json.loads((out / "summary.json").read_text())
    assert list(summary["strategies"]) == list(USUAL_STRATEGIES)
    assert len(summary["forecasts"]) == 4 * 3 and summary["warnings"] == []
    assert rows(out / "baseline.csv") == rows(tmp_path / "readings.csv")[-3 * 96 :]
    assert "central-battery" in {row["meter"] for row in rows(out / "central.csv")}
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;Dorf" in page and "&lt;i&gt;3" in page and "<b>Dorf" not in page and "<i>3" not in page
    for figures in summary["strategies"].values():
        assert figures["members_cost"] in page
        assert Decimal(figures["members_cost"]) - Decimal(figures["grid_bill"]) == Decimal(figures["admin_margin"])

    allmend("demo", "--readings", out / "explicit.csv", "--validators", 1, "--private", "--out", tmp_path / "chain")
    proved = {row["meter"]: row["amount"] for row in rows(tmp_path / "chain/bills.csv")}
    assert proved == summary["strategies"]["explicit"]["costs"] != summary["strategies"]["baseline"]["costs"]


def test_two_communities_under_a_limit_they_cannot_keep_on_a_day_of_25_hours(tmp_path):
    text = f"""
        synthetic_houses = 4
        from = 2025-10-26
        days = 1
        warm_up_days = 1
        strategies = "hierarchical"
        common_limit = {{ import_kw = 0.3 }}
        community = [{{ name = "west", members = ["house01", "house02"] }}, {{ name = "east" }}]
        {BATTERY}
    """
    done = allmend("simulate", scenario_file(tmp_path, text), "--out", tmp_path)
    assert "limit of the common coupling point" in done.stderr and "best effort" in done.stderr
    assert "Best effort" in (tmp_path / "report.html").read_text()
    east = rows(tmp_path / "hierarchical-east.csv")
    assert len(east) == 2 * 100 and {row["meter"] for row in east} == {"house03", "house04"}


def test_it_replaces_none_of_its_inputs_and_names_the_results_of_an_earlier_run(tmp_path, capsys):
    write_readings(tmp_path, curves_for(range(DAY, DAY + 2)))
    own = (tmp_path / "readings.csv").rename(tmp_path / "baseline.csv").read_text()
    path = scenario_file(tmp_path, 'readings = "baseline.csv"\nwarm_up_days = 1\nstrategies = []')
    assert main(["simulate", str(path), "--out", str(tmp_path)]) == 2
    assert "it is an input" in capsys.readouterr().err and (tmp_path / "baseline.csv").read_text() == own

    (out := tmp_path / "out").mkdir()
    for name in ("explicit.csv", "none-west.csv", "mine.csv"):
        (out / name).write_text("old")
    assert main(["simulate", str(path), "--out", str(out)]) == 0
    assert "not of this run, and left as they were: explicit.csv, none-west.csv\n" in capsys.readouterr().err


def test_the_pilot_runs_from_anywhere_and_prints_as_an_example(tmp_path):
    done = allmend("simulate", "pilot", "--days", 1, "--strategy", "central", "--steered-warm-up", 0, cwd=tmp_path)
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["strategy", "baseline", "central", "Open"]
    assert len(rows(tmp_path / "simulation/central.csv")) == 20 * 96
    assert len(load_scenario(scenario_file(tmp_path, allmend("simulate", "--example").stdout)).members) == 19
    assert "nowhere.toml" in allmend("simulate", "nowhere.toml", expect=2, cwd=tmp_path).stderr
