"""Direct load control, bands as a strategy, and what the node learns."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from allmend_apps.flexibility.coordination.direct import plan_directly
from allmend_apps.flexibility.guard import RELEASED, Limits, correct
from allmend_apps.flexibility.thermal import ThermalTask
from allmend_node.simulation.loop import Run
from allmend_node.simulation.scenario import load_scenario
from allmend_node.simulation.similar_day import SimilarDay
from allmend_node.simulation.world import build_world
from scripts.bench.grid import explicit_kw, papers_homes
from tests.flexibility.helpers import SLOTS, blocking, offences, scenario_file


def simulated(folder, text, *strategies):
    scenario = load_scenario(scenario_file(folder, text))
    world = build_world(scenario)
    runs = [Run(scenario, world, strategy) for strategy in strategies]
    for run in runs:
        list(run.steps())
    return runs


def billed_kw(run):
    return run.sites[0].coupling_kw[run.world.first :]


@pytest.mark.e2e
def test_the_papers_32_homes_are_flat_and_the_guard_changes_nothing():
    homes = papers_homes()
    base, relays = np.sum([home.base_kw for home in homes], axis=0), [each for home in homes for each in home.relays]
    planned = list(zip(relays, plan_directly(base, relays), strict=True))
    assert len(planned) == 32 * 2 + 4
    for relay, schedule in planned:
        assert correct(relay.limits, relay.past, schedule) == schedule
        assert not offences(relay.limits, relay.past, schedule * 3)
        assert relay.power(schedule).sum() == pytest.approx(relay.power(RELEASED).sum())
    total = base + sum(relay.power(schedule) for relay, schedule in planned)
    assert total.var() < explicit_kw(homes).var() / 10 and np.ptp(total) < 0.1 * total.mean()


def test_no_relay_could_do_better_alone():
    limits = Limits(max_blocked=8, max_block=8, min_block=8, min_release=8)
    base = 6 * np.exp(-(((SLOTS - 40) / 6) ** 2))
    relays = [ThermalTask(limits, RELEASED, kw, np.full(96, kw / 2)) for kw in (3, 4)]
    allowed = [RELEASED, *(blocking((start, start + 8)) for start in range(80))]
    powers = [[relay.power(each) for each in allowed] for relay in relays]
    first, second = map(ThermalTask.power, relays, plan_directly(base, relays))
    alone = [*product(powers[0], [second]), *product([first], powers[1])]
    assert (base + first + second).var() == pytest.approx(min((base + a + b).var() for a, b in alone))
    assert (base + first + second).var() < (base + powers[0][0] + powers[1][0]).var()


STREET = "synthetic_houses = 4\nfrom = 2025-01-15\ndays = 1\nwarm_up_days = 4\nsteered_warm_up_days = 0\n"
ALL = 'members = ["house01", "house02", "house03", "house04"]'


@pytest.mark.e2e
def test_direct_control_is_flatter_than_explicit_in_closed_loop(tmp_path):
    text = f"""{STREET}
        boiler = [{{ members = ["house01", "house03"], power_kw = 3, daily_kwh = 9, window_hours = 4 }}]
        car = [{{ members = "house02", power_kw = 3.7, daily_kwh = 8, arrives = "18:00", leaves = "07:00" }}]
    """
    direct, explicit = simulated(tmp_path, text, "direct", "explicit")
    assert billed_kw(direct).var() < billed_kw(explicit).var()
    for device in (each for home in direct.sites[0].homes for each in home.devices):
        assert any(device.relay.states) and not device.relay.overruled
        assert not offences(device.relay.limits, (), device.relay.states)


@pytest.mark.e2e
def test_bands_lower_what_passes_the_limit(tmp_path):
    text = f"""{STREET}
        battery = [{{ {ALL}, capacity_kwh = 5, power_kw = 3 }}]
        community = [{{ import_limit_kw = 2.5 }}]
    """
    runs = simulated(tmp_path, text, "policies", "none")
    banded, alone = (np.maximum(billed_kw(run).reshape(-1, 4).mean(axis=1) - 2.5, 0).sum() for run in runs)
    assert banded < alone / 2 and not runs[0].best_efforts
    for limit in ("import_limit_kw = 0.9", "transformer_kva = 1"):
        scenario = load_scenario(scenario_file(tmp_path, STREET + f"community = [{{ {limit} }}]"))
        tight = Run(scenario, runs[0].world, "policies")
        tight.sites[0].meter_kw[:] = 1
        decision = tight.controller.decide([tight.sites[0].view(96, True)])
        assert decision.unmet_limits == {"community": pytest.approx(4 - 0.9)}


@pytest.mark.e2e
def test_the_nodes_controller_learns_a_need_that_was_typed_wrong(tmp_path):
    (tmp_path / "tariff.toml").write_text(
        '[[tariff]]\ngrid_buy = 0.3\ngrid_sell = 0\nperiod = [{ hours = "13:00-18:00", grid_buy = 0.1 }]'
    )
    text = """
        tariff = "tariff.toml"
        synthetic_houses = 2
        from = 2025-01-15
        days = 4
        warm_up_days = 1
        [[boiler]]
        members = "house02"
        power_kw = 4
        daily_kwh = 3
        litres = 300
        litres_a_day = 170
        learn_need = true
    """
    scenario = load_scenario(scenario_file(tmp_path, text))
    run = Run(scenario, build_world(scenario), "none")
    expected = [views[0].households[1].relays[0].need_kw.mean() * 24 for views in run.steps()]
    true = run.world.lives["house02"].heaters[0][1].mean() * 24
    assert true > 9 and expected[0] == pytest.approx(3) and expected[-1] == pytest.approx(true, rel=0.3)


@pytest.mark.e2e
def test_the_simulator_can_forecast_by_the_similar_day(tmp_path):
    scenario = load_scenario(scenario_file(tmp_path, STREET + 'forecast = "similar-day"'))
    world = build_world(scenario)
    # Saturday to Wednesday. The Sunday is the nearest, but of another type.
    celsius = np.repeat([0.0, 5, 4, 9, 5], 96)
    world = replace(world, weather=replace(world.weather, celsius=celsius, ghi=0 * celsius))
    forecaster = SimilarDay(world)
    forecaster.move_to(4 * 96)
    assert (forecaster(celsius[None, : 4 * 96]) == 4).all()
    run = Run(scenario, world, "none")
    (view,) = next(run.steps())
    assert view.households[1].base_kw[:95] == pytest.approx(run.sites[0].meter_kw[1, 2 * 96 : 3 * 96 - 1])
