"""Simulate a community with batteries, boilers, heat pumps and cars, and compare ways to steer them.

Writes report.html, summary.json and, for each strategy, a tidy CSV that `allmend demo --readings` settles on chain.
`allmend simulate pilot --out DIR` runs the shipped scenario, and `allmend simulate --example` prints it to start from.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._flags import positive, print_table
from allmend_node.common.console import print_notes
from allmend_node.readings.options import add_reader_flags
from allmend_node.simulation.names import PILOT, STRATEGIES, scenario_path

if TYPE_CHECKING:
    from allmend_node.simulation.study import Study


def configure(parser: argparse.ArgumentParser) -> None:
    add, either = parser.add_argument, parser.add_mutually_exclusive_group(required=True).add_argument
    either("scenario", nargs="?", metavar="SCENARIO", help="a TOML file, or `pilot` for the shipped one")
    either("--example", action="store_true", help="print the shipped scenario")
    add(
        "--out",
        type=Path,
        default=Path("simulation"),
        metavar="DIR",
        help="the folder to write to (default: simulation)",
    )
    add("--readings", type=Path, nargs="+", default=[], metavar="FILE", help="instead of the scenario's readings")
    add("--days", type=positive, metavar="D", help="instead of the scenario's days")
    add(
        "--strategy",
        choices=STRATEGIES,
        action="append",
        default=[],
        metavar="NAME",
        help=f"instead of the scenario's strategies; may be repeated: {', '.join(STRATEGIES)}",
    )
    add("--steered-warm-up", type=int, choices=range(366), metavar="D", help="instead of `steered_warm_up_days`")
    add("--json", action="store_true", help="print summary.json")
    add_reader_flags(parser)
    parser.set_defaults(run=_run)


def _run(flags: argparse.Namespace) -> int:
    if flags.example:
        print(PILOT.read_text(encoding="utf-8"), end="")
        return 0

    from allmend_node.readings.options import ReadOptions
    from allmend_node.readings.output import refuse_replacing, write_whole
    from allmend_node.simulation.report import write_report
    from allmend_node.simulation.scenario import load_scenario
    from allmend_node.simulation.study import run_study
    from allmend_node.simulation.world import build_world

    path = scenario_path(flags.scenario)
    scenario = load_scenario(path, ReadOptions.from_flags(flags), flags.readings, flags.days, flags.strategy)
    if flags.steered_warm_up is not None:
        scenario = replace(scenario, steered_warm_up_days=flags.steered_warm_up)
    written = {
        flags.out / scenario.file_name(name, each.name) for name in scenario.strategies for each in scenario.communities
    }
    refuse_replacing(sorted(written), scenario.readings)
    world = build_world(scenario)
    print_notes(world.notes)
    flags.out.mkdir(parents=True, exist_ok=True)
    study = run_study(scenario, world)
    study.write_readings(flags.out)
    write_report(flags.out / "report.html", study)
    write_whole(flags.out / "summary.json", study.summary() + "\n")
    # They may have taken hours, so they are not removed.
    earlier = {path for name in STRATEGIES for end in (".csv", "-*.csv") for path in flags.out.glob(name + end)}
    if names := sorted(path.name for path in earlier - written):
        print_notes([f"in {flags.out}, these are not of this run, and left as they were: {', '.join(names)}"])
    print_notes(study.warnings)
    print_notes(study.conclusion)
    if flags.json:
        print(study.summary())
    else:
        print_table(_rows(study))
        print(f"Open {flags.out / 'report.html'}")
    return 0


def _rows(study: "Study") -> list[list[str]]:
    def percent(value: float | None, sign: str = "") -> str:
        return "-" if value is None else f"{value:{sign}.1%}"

    currency = study.scenario.plan.currency
    rows = [["strategy", f"members, {currency}", "net", "change", f"margin, {currency}", "autarky", "kW in", "kW out"]]
    for result in study.results:
        figures, change = result.figures, percent(study.change(result, "members_net_cost"), "+")
        rows.append(
            [
                result.strategy,
                str(figures.members_cost),
                str(figures.members_net_cost),
                change,
                str(figures.admin_margin),
            ]
        )
        rows[-1] += [percent(figures.autarky), f"{figures.peak_import_kw:.1f}", f"{figures.peak_export_kw:.1f}"]
    return rows
