"""Measures the flexibility app in closed loop.

speed        processor time of a simulated step of 20 members (targets: 0.15 s implicit, 1 s explicit)
gap          how far the distributed methods end from the same problem solved centrally (target: 1%)
paper FILE   the strategies of the paper's table 16 and their variants, on readings, with its four batteries
neighbours   Swiss2Grid's neighbourhoods and shares of steered homes
"""

import argparse
import json
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from allmend_apps.flexibility.coordination.joint import plan_jointly
from allmend_node.simulation.feeder import usual_cables
from allmend_node.simulation.loop import Run
from allmend_node.simulation.names import PILOT, house_names
from allmend_node.simulation.results import evaluate
from allmend_node.simulation.scenario import Scenario, load_scenario
from allmend_node.simulation.strategies import community_problem, joint_problem
from allmend_node.simulation.study import play, with_derived_limits
from allmend_node.simulation.world import build_world

HOUSES = house_names(20)


def table(kind: str, members: Sequence[str], **keys: object) -> str:
    return f"[[{kind}]]\n" + "".join(
        f"{key} = {json.dumps(value)}\n" for key, value in {"members": members, **keys}.items()
    )


TWENTY = "synthetic_houses = 20\nfrom = 2025-07-01\ndays = 1\n"
ONE = table("community", HOUSES, import_limit_kw=25, export_limit_kw=25)
TWO = "[common_limit]\nimport_kw = 15\nexport_kw = 22\n" + "".join(
    table("community", part, name=name, import_limit_kw=12, export_limit_kw=15)
    for name, part in (("west", HOUSES[:10]), ("east", HOUSES[10:]))
)
FOUR = table("pv", HOUSES[::5], kwp=15) + table("battery", HOUSES[::5], capacity_kwh=15, power_kw=7)
EACH = table("pv", HOUSES[::2], kwp=8) + table("battery", HOUSES, capacity_kwh=8, power_kw=4)
BOILERS = table("boiler", HOUSES, power_kw=4, daily_kwh=7)
PILOT_OF_20 = (
    PILOT.read_text(encoding="utf-8").replace("houses = 18", "houses = 19").replace("\ndays = 7", "\ndays = 1")
)
PILOT_OF_20 = PILOT_OF_20.replace("cables = [", 'cables = [{ from = "house18", to = "house19", metres = 25 },')
NIGHT_RATE = """[[tariff]]
grid_buy = 0.144
grid_sell = 0.06
local_buy = 0.10
local_sell = 0.09
period = [{ hours = "22:00-06:00", grid_buy = 0.111 }]
"""


def scenario_of(text: str) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text, encoding="utf-8")
        return load_scenario(path)


def speed() -> None:
    cases = {
        "4 batteries": TWENTY + FOUR + ONE,
        "4 batteries, 11 relays": PILOT_OF_20,
        "20 batteries": TWENTY + EACH + ONE,
        "20 batteries, 20 boilers": TWENTY + EACH + BOILERS + ONE,
    }
    for name, text in cases.items():
        scenario = replace(scenario_of(text), steered_warm_up_days=0)
        for strategy in ("implicit", "explicit"):
            run, started = Run(scenario, build_world(scenario), strategy), time.perf_counter()
            steps = sum(1 for _ in run.steps())
            wall, seconds = (time.perf_counter() - started) / steps, run.step_seconds
            print(f"{name:26}{strategy:10}mean {np.mean(seconds):.3f} s, worst {max(seconds):.3f} s; wall {wall:.3f} s")


def gap() -> None:
    cases = [
        ("4 batteries", "explicit", TWENTY + FOUR + ONE),
        ("20 batteries", "explicit", TWENTY + EACH + ONE),
        ("4 batteries", "hierarchical", TWENTY + FOUR + TWO),
        ("20 batteries", "hierarchical", TWENTY + EACH + TWO),
    ]
    for name, strategy, text in cases:
        scenario = replace(scenario_of(text), steered_warm_up_days=0)
        run, rows = Run(scenario, build_world(scenario), strategy), []
        for views in run.steps():
            problem = (
                community_problem(scenario, views[0]) if strategy == "explicit" else joint_problem(scenario, views)
            )
            idle, agreed = [house.idle() for house in problem.households], run.controller.outcomes[problem.top.name]
            rows.append([*map(problem.objective, (idle, agreed.plans, plan_jointly(problem))), agreed.rounds])
        unsteered, found, best, rounds = np.transpose(rows)
        of_gain, of_objective = (found - best) / (unsteered - best), (found - best).sum() / np.abs(best).sum()
        print(
            f"{name:14}{strategy:14}of the gain: mean {of_gain.mean():.2%}, worst {of_gain.max():.2%}; "
            f"of the objective: {of_objective:.2%}; {rounds.mean():.0f} rounds"
        )


def paper(
    readings: Path, batteries: Sequence[str], leave_out: Sequence[str], strategies: Sequence[str], days: int = 3
) -> None:
    head = f"readings = {json.dumps(str(readings.resolve()))}\nleave_out = {json.dumps(leave_out)}\ndays = {days}\n"
    together, limits = 'explicit_objective = "community"\n', "[[community]]\nderive_limits = true\n"
    squared, no_feed_in = together + "squared_power_price = 0.005\n", "feed_in = false\n"
    # The strategy, what is special about it, and the keys before and after the batteries' table.
    cases = [
        ("baseline", "", "", ""),
        ("none", "", "", ""),
        ("implicit", "no feed-in", "", no_feed_in),
        ("implicit", "", "", ""),
        ("central", "", "", ""),
        ("central", "kept out", "central_battery_shared = false\n", ""),
        ("explicit", "no feed-in", "", no_feed_in),
        ("explicit", "no feed-in, limits", "", no_feed_in + limits),
        ("explicit", "limits", "", limits),
        ("hierarchical", "", "", ""),
        ("hierarchical", "squared power", squared, ""),
        ("hierarchical", "squared power, perfect", squared + 'forecast = "perfect"\n', ""),
    ]
    for strategy, special, before, after in cases:
        if strategy in ("baseline", *strategies):
            scenario = scenario_of(head + before + table("battery", batteries, capacity_kwh=15, power_kw=7) + after)
            world = build_world(scenario)
            result = evaluate(play(with_derived_limits(play(scenario, world, "baseline")), world, strategy))
            owners, it = sum(result.net_costs[name] for name in batteries), result.figures
            print(
                f"{strategy:13}{special:23}members {it.members_net_cost}, owners {owners}, "
                f"admin {it.admin_net_margin}, "
                f"deviation {it.power_deviation_kw:.1f} kW, ramp {it.mean_ramp_kw:.1f} kW, "
                f"losses {it.losses_kwh:.1f} kWh, to the grid {it.discharge_to_grid or 0:.0%}",
                flush=True,
            )


def neighbours() -> None:
    """Two streets of ten homes, 100 m apart, with a car each and a cheap night."""
    cars = table("car", HOUSES, power_kw=11, daily_kwh=12, arrives="18:00", leaves="07:00")
    cables = [f'{{ from = "{each.start}", to = "{each.end}", metres = 100 }}' for each in usual_cables(HOUSES)]
    feeder = f"[[community]]\ncables = [{', '.join(cables)}]\n"
    cases = [("baseline", 2, 0), ("none", 2, 100), ("neighbours", 2, 100), ("voltage", 2, 100)]
    cases += [("neighbours", 20, percent) for percent in (10, 20, 40, 100)]
    with tempfile.TemporaryDirectory() as folder:
        (tariff := Path(folder, "tariff.toml")).write_text(NIGHT_RATE, encoding="utf-8")
        for strategy, size, percent in cases:
            keys = f'tariff = "{tariff}"\nneighbours.size = {size}\nsteered_percent = {percent}\n'
            scenario = scenario_of(TWENTY + keys + "load_sensors = true\nsteered_warm_up_days = 1\n" + cars + feeder)
            it = evaluate(play(scenario, build_world(scenario), strategy)).figures
            print(
                f"{strategy:11}groups of {size:2}, {percent:3}% steered: members {it.members_net_cost}, "
                f"stored {it.stored_change_kwh:.0f} kWh, variance {it.power_deviation_kw**2:.0f} kW², "
                f"{it.meters_breaking_en50160} meters break EN 50160",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("speed", "gap", "paper", "neighbours"))
    parser.add_argument("readings", nargs="?", type=Path, metavar="FILE")
    parser.add_argument("--batteries", nargs=4, default=["house03", "house08", "house13", "house17"], metavar="METER")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="METER")
    parser.add_argument("--strategies", nargs="+", default=["none", "implicit", "explicit", "hierarchical", "central"])
    parser.add_argument("--days", type=int, default=3)
    flags = parser.parse_args()
    if flags.part != "paper":
        {"speed": speed, "gap": gap, "neighbours": neighbours}[flags.part]()
    elif flags.readings:
        paper(flags.readings, flags.batteries, flags.leave_out, flags.strategies, flags.days)
    else:
        parser.error("paper needs a FILE of readings")


if __name__ == "__main__":
    main()
