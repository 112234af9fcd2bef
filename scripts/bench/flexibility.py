"""Measures the flexibility app in closed loop.

speed        processor time of a simulated step of 20 members (targets: 0.15 s implicit, 1 s explicit)
gap          how far the distributed methods end from the same problem solved centrally (target: 1%)
paper FILE   the strategies of the paper's table 16 on a month of readings, with its four batteries
"""

import argparse
import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from allmend_apps.flexibility.coordination.joint import plan_jointly
from allmend_node.simulation.loop import Run
from allmend_node.simulation.names import PILOT, house_names
from allmend_node.simulation.scenario import Scenario, load_scenario
from allmend_node.simulation.strategies import community_problem, joint_problem
from allmend_node.simulation.study import run_study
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
        scenario = scenario_of(text)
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
        scenario = scenario_of(text)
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


def paper(readings: Path, batteries: Sequence[str], leave_out: Sequence[str], strategies: Sequence[str]) -> None:
    keys = {"readings": str(readings.resolve()), "leave_out": leave_out, "strategies": strategies}
    head = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    scenario = scenario_of(head + table("battery", batteries, capacity_kwh=15, power_kw=7))
    print(run_study(scenario, build_world(scenario)).summary())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("speed", "gap", "paper"))
    parser.add_argument("readings", nargs="?", type=Path, metavar="FILE")
    parser.add_argument("--batteries", nargs=4, default=["house03", "house08", "house13", "house17"], metavar="METER")
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="METER")
    parser.add_argument("--strategies", nargs="+", default=["none", "implicit", "explicit", "hierarchical", "central"])
    flags = parser.parse_args()
    if flags.part != "paper":
        {"speed": speed, "gap": gap}[flags.part]()
    elif flags.readings:
        paper(flags.readings, flags.batteries, flags.leave_out, flags.strategies)
    else:
        parser.error("paper needs a FILE of readings")


if __name__ == "__main__":
    main()
