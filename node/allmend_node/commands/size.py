"""Try sizes of batteries and PV over a year, and print each owner's yearly saving and payback.

The owners and prices are those of the scenario's [[battery]] and [[pv]]. Writes report.html and summary.json.
`allmend size pilot` tries batteries of 2 to 20 kWh in the shipped scenario.
"""

import argparse
import re
from pathlib import Path

from allmend_node.commands._flags import print_table
from allmend_node.common.console import print_notes
from allmend_node.readings.options import add_reader_flags
from allmend_node.simulation.names import STRATEGIES, scenario_path


def configure(parser: argparse.ArgumentParser) -> None:
    add, either = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("scenario", metavar="SCENARIO", help="a TOML file as for `allmend simulate`, or `pilot`")
    add("--battery-kwh", type=_size, nargs="+", default=[], metavar="KWH", help="capacities to try, for each owner")
    add("--pv-kwp", type=_size, nargs="+", default=[], metavar="KWP", help="sizes of PV to try, with each capacity")
    either("--central", action="store_true", help="the admin buys the batteries, as one for each community")
    either(
        "--strategy",
        choices=STRATEGIES,
        metavar="NAME",
        help="steer as `allmend simulate` does, which takes up to hours a size (default: batteries serve their house)",
    )
    add("--out", type=Path, default=Path("sizes"), metavar="DIR", help="the folder to write to (default: sizes)")
    add("--readings", type=Path, nargs="+", default=[], metavar="FILE", help="instead of the scenario's readings")
    add("--json", action="store_true", help="print summary.json")
    add_reader_flags(parser)
    parser.set_defaults(run=_run)


def _size(text: str) -> float:
    if not re.fullmatch(r"[0-9]{1,4}(\.[0-9]{1,2})?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size below 10000, such as 7.5")
    return float(text)


def _run(flags: argparse.Namespace) -> int:
    from allmend_node.readings.options import ReadOptions
    from allmend_node.readings.output import write_whole
    from allmend_node.simulation.report import write_sizing_report
    from allmend_node.simulation.scenario import load_scenario
    from allmend_node.simulation.sizing import size

    scenario = load_scenario(scenario_path(flags.scenario), ReadOptions.from_flags(flags), flags.readings, year=True)
    sizing = size(scenario, flags.battery_kwh, flags.pv_kwp, flags.strategy, flags.central)
    flags.out.mkdir(parents=True, exist_ok=True)
    write_sizing_report(flags.out / "report.html", sizing)
    write_whole(flags.out / "summary.json", sizing.summary() + "\n")
    print_notes([*sizing.notes, *sizing.warnings, *sizing.conclusion])
    if flags.json:
        print(sizing.summary())
        return 0
    currency = scenario.plan.currency
    rows = [["owner", "size", f"price, {currency}", "saving a year", "after wear", "payback, years"]]
    for owner, tried in sizing.owners.items():
        for option, each in tried:
            amounts = (f"{amount:.0f}" for amount in (each.price, each.yearly_saving, each.yearly_gain))
            rows.append(
                [owner, option.label, *amounts, "never" if each.payback_years is None else f"{each.payback_years:.1f}"]
            )
    print_table(rows)
    print(f"Open {flags.out / 'report.html'}")
    return 0
