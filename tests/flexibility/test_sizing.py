"""`allmend size`."""

import json
from dataclasses import replace

import pytest

from allmend_chain.errors import InputError
from allmend_node.cli import main
from allmend_node.simulation import sizing
from allmend_node.simulation.loop import Run
from allmend_node.simulation.results import evaluate
from allmend_node.simulation.scenario import load_scenario
from allmend_node.simulation.sizing import Investment, size
from allmend_node.simulation.study import play
from allmend_node.simulation.world import build_world
from tests.flexibility.helpers import curves_for, scenario_file, write_readings
from tests.support.cli import allmend
from tests.support.community import DAY

HOUSES = "synthetic_houses = 3\nfrom = 2025-06-01\ndays = 1\nwarm_up_days = 2\nsteered_warm_up_days = 0\n"
PV = '[[pv]]\nmembers = "house01"\nkwp = 6\n'
BATTERY = '[[battery]]\nmembers = "house01"\ncapacity_kwh = 10\npower_kw = 5\n'
PRICED = "price_per_kwh = 515\nlifetime_years = 10\n"


def test_the_papers_battery_pays_back_in_8_9_years():
    assert round(Investment("owner", 5150, 579, 515).payback_years, 1) == 8.9
    assert Investment("owner", 5150, -1, 515).payback_years is None


def test_one_season_and_a_device_without_a_price_are_refused(tmp_path):
    write_readings(tmp_path, curves_for(range(DAY, DAY + 9)))
    with pytest.raises(InputError, match=r"needs every season.* only 2 days: give readings of at least 357"):
        size(load_scenario(scenario_file(tmp_path, 'readings = "readings.csv"\n' + BATTERY + PRICED), year=True))
    scenario = load_scenario(scenario_file(tmp_path, HOUSES + PV + BATTERY), year=True)
    for sizes, key in (({}, "price_per_kwh"), ({"pv_kwp": [3]}, "price_per_kwp")):
        with pytest.raises(InputError, match=key):
            size(scenario, **sizes)


@pytest.mark.e2e
def test_the_quick_run_is_the_closed_loop_without_plans_and_near_none(tmp_path):
    boiler = '[[boiler]]\nmembers = "house02"\npower_kw = 3\ndaily_kwh = 6\nlitres = 200\n'
    scenario = load_scenario(scenario_file(tmp_path, HOUSES + PV + BATTERY + boiler))
    world = build_world(scenario)
    loads, quick = Run(scenario, world, "baseline"), Run(scenario, world, "none")
    loads.sites[0].run_unsteered()
    quick.sites[0].run_unsteered(loads.sites[0])
    unplanned = evaluate(play(replace(scenario, steered_percent=0), world, "none"))
    found = evaluate(quick)
    assert (found.curves, found.net_costs) == (unplanned.curves, unplanned.net_costs)
    assert found.figures.min_volts == pytest.approx(unplanned.figures.min_volts)
    planned = evaluate(play(scenario, world, "none"))
    assert float(found.net_costs["house01"]) == pytest.approx(float(planned.net_costs["house01"]), abs=0.1)


@pytest.mark.e2e
def test_a_year_gives_each_size_its_saving_and_payback(tmp_path):
    path = scenario_file(tmp_path, HOUSES.replace("= 3", "= 1") + PV + BATTERY + PRICED)
    summary = json.loads(allmend("size", path, "--battery-kwh", 4, 10, "--out", tmp_path, "--json").stdout)
    small, large = (option["investments"][0] for option in summary["sizes"])
    assert (summary["from"], summary["to"], large["owner"], large["price"]) == (
        "2025-06-01",
        "2026-05-31",
        "house01",
        5150,
    )
    assert small["yearly_saving"] < large["yearly_saving"] and small["payback_years"] < large["payback_years"]
    assert large["payback_years"] == pytest.approx(5150 / large["yearly_saving"], abs=0.01)
    assert large["yearly_gain"] == pytest.approx(large["yearly_saving"] - 515, abs=0.01)

    # By hand: each kWh that it gives spares 21 cts, and took 1 / 0.95² kWh that would have earned 6.
    world = build_world(load_scenario(path, year=True))
    stored = given = 0
    for kwh in ((world.lives["house01"].pv - world.lives["house01"].load) / 4)[world.first :].tolist():
        after = min(max(stored + (min(kwh, 1.25) * 0.95 if kwh > 0 else max(kwh, -1.25) / 0.95), 0), 10)
        stored, given = after, given + max(stored - after, 0) * 0.95
    assert large["yearly_saving"] == pytest.approx(given * (0.21 - 0.06 / 0.95**2), rel=0.01)
    assert "no size pays back in its lifetime" in (tmp_path / "report.html").read_text()


@pytest.mark.e2e
def test_pv_a_central_battery_and_a_strategy_are_sized_too(tmp_path, monkeypatch):
    for name in ("YEAR_DAYS", "LEAST_DAYS"):
        monkeypatch.setattr(sizing, name, 1)
    pv = PV + "price_per_kwp = 1000\nfixed_price = 500\n"
    scenario = load_scenario(scenario_file(tmp_path, HOUSES + pv + BATTERY + PRICED))
    small, large, _, both = size(scenario, [0, 10], [6, 400], is_central=True).options
    assert [(each.owner, each.price, each.yearly_wear) for each in both.investments] == [
        ("house01", 400_500, 16_020),
        ("the admin", 5150, 515),
    ]
    assert not small.warnings and large.warnings[0].startswith("400 kWp, 0 kWh: ") and small.others_saving > 0

    def cost(text):
        plain = load_scenario(scenario_file(tmp_path, text))
        return evaluate(play(plain, build_world(plain), "baseline")).net_costs["house01"]

    assert small.investments[0].yearly_saving == float(cost(HOUSES) - cost(HOUSES + pv))
    (steered,) = size(scenario, [10], strategy="implicit").options
    (quick,) = size(scenario, [10]).options
    assert steered.others_saving > quick.others_saving


@pytest.mark.e2e
def test_the_command_says_what_it_had_to_estimate(tmp_path, monkeypatch, capsys):
    for name in ("YEAR_DAYS", "LEAST_DAYS"):
        monkeypatch.setattr(sizing, name, 1)
    curves = curves_for(range(DAY, DAY + 2))
    curves["house01"].imports[100] = -1
    write_readings(tmp_path, curves)
    path = scenario_file(tmp_path, 'readings = "readings.csv"\nwarm_up_days = 1\nfill_gaps = true\n' + BATTERY + PRICED)
    assert main(["size", str(path), "--battery-kwh", "5", "--out", str(tmp_path / "out")]) == 0
    assert "house01: 1 missing readings are estimated" in capsys.readouterr().err
