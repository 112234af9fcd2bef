"""What a planner must not be misled about, and the papers' variants of control."""

from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from itertools import islice, pairwise

import numpy as np
import pytest

from allmend_apps.flexibility.battery import Battery
from allmend_apps.reading import Reading
from allmend_apps.tariffs.pricing import Totals
from allmend_node.meter_node.agent.store import NodeStore
from allmend_node.meter_node.control.market import Market
from allmend_node.meter_node.control.planner import Planner
from allmend_node.meter_node.control.settings import Control
from allmend_node.simulation.limits import derive_limit
from allmend_node.simulation.loop import Run
from allmend_node.simulation.report import write_report
from allmend_node.simulation.results import evaluate
from allmend_node.simulation.scenario import load_scenario
from allmend_node.simulation.study import Study, play, run_study
from allmend_node.simulation.world import build_world
from tests.flexibility.helpers import scenario_file

pytestmark = pytest.mark.e2e


def table(kind, *numbers, **keys):
    members = [f"house{number:02}" for number in numbers]
    return f"[[{kind}]]\nmembers = {members}\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def head(houses, warm_up=2, steered=0, more=""):
    days = f"days = 1\nwarm_up_days = {warm_up}\nsteered_warm_up_days = {steered}\n"
    return f"synthetic_houses = {houses}\nfrom = 2025-07-01\n{days}{more}\n"


SOLAR = table("pv", 1, 2, kwp=10) + table("battery", 1, 2, capacity_kwh=15, power_kw=7)
NIGHT_RATE = """
[[tariff]]
grid_buy = 0.144
grid_sell = 0.06
local_buy = 0.10
local_sell = 0.09
[[tariff.period]]
hours = "22:00-06:00"
grid_buy = 0.111
"""


@pytest.fixture
def load(tmp_path):
    def of(text):
        scenario = load_scenario(scenario_file(tmp_path, text))
        return scenario, build_world(scenario)

    return of


def figures(scenario, world, strategy, **changes):
    return evaluate(play(replace(scenario, **changes), world, strategy)).figures


def test_the_warm_up_fills_the_batteries_and_what_they_gain_or_lose_is_valued(load):
    scenario, world = load(head(3, steered=1) + SOLAR)
    # The billed day is dull, so the batteries live on the day before.
    dull = np.where(np.arange(len(world.slots)) < world.first, 1, 0.05)
    world = replace(world, lives={name: replace(life, pv=life.pv * dull) for name, life in world.lives.items()})
    run = Run(scenario, world, "none")
    steered = [bool(views) for views in run.all_steps()]
    assert steered == [False] * 96 + [True] * 192
    result, site = evaluate(run), run.sites[0]
    assert (site.battery_kw[:2, world.first] < 0).all()

    power = site.battery_kw[:, world.first :]
    gained = (0.95 * np.maximum(power, 0) + np.minimum(power, 0) / 0.95).sum() / 4
    assert result.figures.stored_change_kwh == pytest.approx(0.95 * gained, abs=0.04) and gained < -5
    worth = float(result.figures.members_cost - result.figures.members_net_cost)
    assert worth == pytest.approx(0.0975 * result.figures.stored_change_kwh, abs=0.011)


def test_implicit_batteries_serve_the_neighbours_without_a_cycle(load):
    scenario, world = load(head(8, warm_up=3, steered=1) + SOLAR)
    result = evaluate(play(scenario, world, "implicit"))
    jumps = [step > 0 for step in np.diff(result.battery_kw) if abs(step) > 3]
    # At noon they begin to charge, and end once they are full.
    assert (
        sum(one != other for one, other in pairwise(jumps)) <= 3 and np.abs(np.diff(result.battery_kw[76:])).max() < 3
    )
    assert result.figures.discharge_to_grid < 0.15
    fed = sum(sum(result.curves["community"][name].exports[88:]) for name in ("house01", "house02"))
    assert fed > 500


def test_the_simulator_plans_what_the_node_plans(load, tmp_path):
    boiler = table("boiler", 1, power_kw=3, daily_kwh=6, litres=200, window_hours=8)
    car = table("car", 1, power_kw=7, daily_kwh=8, arrives='"00:30"', leaves='"15:00"')
    scenario, world = load(head(3) + table("pv", 2, kwp=10) + boiler + car)
    run = Run(scenario, world, "implicit")
    view = list(islice(run.steps(), 30))[-1][0]
    now, site = world.first + 29, run.sites[0]

    market = Market([], 1, world.calendar, 3600)
    market.tariffs = scenario.plan.tariffs
    with closing(NodeStore(tmp_path / "node.sqlite", durable=False)) as store:
        for column, slot in enumerate(world.slots[: now - 1]):
            drawn, fed = (250 * each for each in site.channels_kw(column))
            store.add_reading(Reading(slot, round(drawn[0]), round(fed[0])))
            market.totals[slot] = Totals(round(drawn.sum()), round(fed.sum()))
        loads = dict(enumerate(scenario.members["house01"].loads, 1))
        pasts = {n: [False] * 1440 + each.relay.states[:now] for n, each in enumerate(site.homes[0].devices, 1)}
        planned = Planner(Control("on", loads, "seasonal", 3600), store, market).plan(world.slots[now], pasts)
    assert tuple(planned.values()) == view.outlooks[0].plan().schedules and all(map(any, planned.values()))


def test_the_report_opens_with_who_loses_and_warns_of_a_weak_feeder(load, tmp_path):
    cars = table("car", 1, 2, 3, power_kw=22, daily_kwh=40, arrives='"18:00"', leaves='"07:00"')
    scenario, world = load(head(3, more="strategies = []") + cars + "[[community]]\ntransformer_kva = 10\n")
    study = run_study(scenario, world)
    (baseline,) = study.results
    assert baseline.figures.meters_breaking_en50160 == 3 and baseline.figures.max_loading > 4
    assert ["breaks EN 50160" in study.warnings[0], "the transformer reaches" in study.warnings[1]] == [True] * 2

    costs = baseline.net_costs | {"house01": baseline.net_costs["house01"] + 3}
    owner = replace(scenario.members["house01"], battery=Battery(5, 5))
    worse = replace(baseline, strategy="hierarchical", net_costs=costs)
    study = Study(replace(scenario, members=scenario.members | {"house01": owner}), world, [baseline, worse], [])
    write_report(tmp_path / "report.html", study)
    page = (tmp_path / "report.html").read_text()
    loser = "under &#39;hierarchical&#39; than in the baseline: house01 (CHF 3.00, and owns a battery)."
    assert page.index(loser) < page.index("EN 50160 at 3") < page.index("<table") < page.index("feeder is made up")


def test_without_feed_in_no_discharge_is_planned_across_the_meter_unless_a_limit_needs_it(load):
    def crossings(text, strategy):
        run = Run(*load(head(6) + SOLAR + text), strategy)
        *_, (view,) = islice(run.steps(), 1)
        plans = run.controller.decide([view]).plans[0]
        total = sum(plan.meter_kw for plan in plans)
        return max(np.minimum(-plan.battery_kw, -plan.meter_kw).max() for plan in plans), total.max()

    for strategy in ("implicit", "explicit", "hierarchical"):
        assert crossings("", strategy)[0] > 0.1
        assert crossings("feed_in = false\n", strategy)[0] < 1e-9
    free_peak = crossings("feed_in = false\n", "explicit")[1]
    crossed, peak = crossings(f"feed_in = false\n[[community]]\nimport_limit_kw = {free_peak - 1:.2f}\n", "explicit")
    assert 0.3 < crossed < 1.1 and peak < free_peak - 0.75


def test_squared_power_and_perfect_forecasts_flatten_the_curve(load):
    scenario, world = load(head(4, more="explicit_objective = 'community'") + SOLAR)
    plain = figures(scenario, world, "explicit")
    squared = figures(scenario, world, "explicit", squared_power_price=0.01)
    perfect = figures(scenario, world, "explicit", squared_power_price=0.01, forecast="perfect")
    assert perfect.power_deviation_kw < squared.power_deviation_kw < 0.95 * plain.power_deviation_kw
    assert squared.losses_kwh < plain.losses_kwh
    baseline = evaluate(play(scenario, world, "baseline"))
    assert "yardstick" in " ".join(Study(replace(scenario, forecast="perfect"), world, [baseline], []).conclusion)


def test_a_central_battery_that_is_kept_out_leaves_every_bill_as_it_was(load):
    boiler = table("boiler", 1, power_kw=3, daily_kwh=6, window_hours=12)
    scenario, world = load(head(4, more="central_battery_shared = false") + SOLAR + boiler)
    before, after = (evaluate(play(scenario, world, name)) for name in ("baseline", "central"))
    assert after.costs == before.costs and after.curves == before.curves
    assert after.figures.admin_net_margin > before.figures.admin_net_margin + 1


def test_neighbours_keep_the_saving_and_flatten_the_night(load, tmp_path):
    (tmp_path / "tariff.toml").write_text(NIGHT_RATE)
    cars = table("car", 1, 2, 3, 4, power_kw=11, daily_kwh=12, arrives='"17:00"', leaves='"07:00"')
    more = 'tariff = "tariff.toml"\nneighbours.size = 2\nload_sensors = true'
    scenario, world = load(head(4, warm_up=2, steered=1, more=more) + cars)
    runs = [play(scenario, world, name) for name in ("baseline", "none", "neighbours")]
    baseline, alone, together = (evaluate(run).figures for run in runs)
    assert together.power_deviation_kw**2 < 0.8 * min(baseline.power_deviation_kw, alone.power_deviation_kw) ** 2
    by_day = [run.sites[0].relays_kw[:, world.first + 24 : world.first + 88].sum() for run in runs]
    assert by_day[0] > 100 and by_day[1:] == [0, 0] and together.car_shortfall_kwh == 0


def test_the_more_homes_are_steered_the_fewer_meters_break_en_50160(load):
    cars = table("car", *range(1, 7), power_kw=11, daily_kwh=25, arrives='"18:00"', leaves='"07:00"')
    ends = ["transformer", *(f"house{number:02}" for number in range(1, 7))]
    cables = ", ".join(f"{{ from = '{a}', to = '{b}', metres = 230 }}" for a, b in pairwise(ends))
    text = head(6, more="neighbours.size = 6\nload_sensors = true") + cars + f"[[community]]\ncables = [{cables}]\n"
    scenario, world = load(text)
    parts = [replace(scenario, steered_percent=percent) for percent in (0, 50, 100)]
    assert [len(each.steered_members()) for each in parts] == [0, 3, 6]
    none, half, every = (figures(each, world, "neighbours").meters_breaking_en50160 for each in parts)
    assert none > half >= every == 0


def test_the_supply_moves_with_the_hour_and_the_peak_is_charged_once(load, tmp_path):
    (tmp_path / "tariff.toml").write_text(NIGHT_RATE + "[tariff.peak]\nprice = 31\n")
    supply = f"[[community]]\nsupply_volts = {[230] * 12 + [240] * 12}\n"
    plain, borne, passed_on = (
        figures(*load(head(3, more=more) + supply), "baseline")
        for more in ("", "peak_price = 31", 'tariff = "tariff.toml"')
    )
    assert (plain.min_volts, plain.max_volts) == pytest.approx((230, 240), abs=0.5)
    # One day of July is a 31st of the month.
    assert float(borne.grid_bill - plain.grid_bill) == pytest.approx(plain.peak_import_kw, abs=0.02)
    assert borne.members_cost == plain.members_cost and abs(passed_on.admin_margin) < Decimal("0.05")


def test_limits_are_as_low_as_the_batteries_energy_and_power_allow():
    power = np.zeros((3, 96))
    power[0, :16], power[1, :8], power[2, 40:44] = 30, 34, -50
    days = np.repeat([7, 8, 9], 96)
    limit = derive_limit(power.ravel(), days, [Battery(20, 12), Battery(20, 12)])
    # 40 kWh hold 10 kW for the four hours of the worst day. The export's hour fits, but 24 kW do not reach below 26.
    assert (limit.import_kw, limit.export_kw) == pytest.approx((20, 26))
