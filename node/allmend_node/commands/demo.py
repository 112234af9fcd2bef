"""Run a community on a real chain on this machine, from readings to audited bills.

Starts validators on free loopback ports, enrols the meters, replays the days, has every meter prove its bill, and
audits the record. Writes record, bills.csv, tallies.csv, pseudonyms.csv and report.html. With --serve it then
goes on, with the pages of the community, the members and the admin open.

With synthetic curves, one meter is offline from 10:00 to 16:00 on the first day unless you say otherwise. The demo
fails if a tally or a bill differs from those of `allmend bill`.
"""

import argparse
import contextlib
import json
import signal
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from allmend_node.commands._flags import iso_date, positive
from allmend_node.common.console import print_notes
from allmend_node.readings.options import add_reader_flags

if TYPE_CHECKING:
    from allmend_node.devnet.demo import Demo
    from allmend_node.devnet.fleet import Fleet

DEFAULT_METERS = 20
DEFAULT_START = "2025-06-21"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    add("--readings", type=Path, nargs="+", metavar="FILE", help="files or folders; default: synthetic curves")
    add("--meters", type=positive, metavar="N", help=f"default: {DEFAULT_METERS}, or all in the readings")
    add("--start", type=iso_date, metavar="DATE", help=f"default: {DEFAULT_START}, or the readings' first day")
    add("--days", type=positive, default=1, metavar="D", help="default: 1")
    add("--validators", type=positive, default=4, metavar="V", help="default: 4")
    add("--tariff", type=Path, metavar="FILE", help="default: grid 21 / 6, local 16 / 9 cts per kWh")
    outages = parser.add_mutually_exclusive_group().add_argument
    outages("--offline", action="append", metavar="METER=START/END", help="cut its link; local times, END excluded")
    outages("--no-outage", action="store_true", help="leave out the default outage")
    add("--private", action="store_true", help="Auditable Tariffs alone: no Metering or Pre-paid, no reading in clear")
    add("--serve", action="store_true", help="keep running with the web pages open, until Ctrl-C")
    add("--json", action="store_true", help="print the summary as JSON")
    add_reader_flags(parser)
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from allmend_chain.errors import CheckFailed, InputError
    from allmend_chain.limits import MAX_VALIDATORS
    from allmend_node.devnet.fleet import Fleet
    from allmend_node.devnet.network import Devnet

    if options.validators > MAX_VALIDATORS:
        raise InputError(f"--validators may be {MAX_VALIDATORS} at most")
    demo = _plan(options)
    charter = demo.charter(options.validators)
    options.out.mkdir(parents=True, exist_ok=True)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _interrupt)
    if charter.in_clear and not demo.synthetic:
        print_notes(["Metering and Pre-paid put these readings in the record in clear; --private leaves them out"])
    source = "synthetic meters" if demo.synthetic else "meters"
    print(f"Starting {options.validators} validator(s) and {len(demo.curves)} {source}.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="allmend-demo-") as folder:
        devnet = Devnet.create(Path(folder), charter, options.validators, demo.settings(options.validators))
        with devnet, Fleet(devnet, list(demo.curves)) as fleet:
            demo.replay(fleet)
            devnet.gateway.download_record(options.out / "record")
            summary = demo.report(options.out, {home.key.address: home.name for home in fleet.households})
            if not summary["exact"]:
                raise CheckFailed(f"the tallies or bills in {options.out} differ from those of `allmend bill`")
            if options.serve:
                _serve(options, demo, fleet, summary)
                return 0
    print(json.dumps({"ok": True} | summary) if options.json else _describe(summary, options.out))
    return 0


def _serve(options: argparse.Namespace, demo: "Demo", fleet: "Fleet", summary: dict[str, Any]) -> None:
    from allmend_node.services.demo import Showcase, describe

    showcase = Showcase(demo, fleet)
    with showcase.opened(options.out) as pages, contextlib.suppress(KeyboardInterrupt):
        text = _describe(summary, options.out) + "\n" + describe(pages)
        print(json.dumps({"ok": True} | summary | {"pages": pages}) if options.json else text, flush=True)
        showcase.play_on()


def _plan(options: argparse.Namespace) -> "Demo":
    from allmend_apps.calendar import Calendar, day_date, day_number
    from allmend_apps.charter import APPS
    from allmend_apps.tariffs.bills import MAX_PERIOD_DAYS
    from allmend_chain.errors import InputError
    from allmend_node.billing.inputs import days_of
    from allmend_node.billing.tariff_file import load_plan
    from allmend_node.common.zones import zone_table
    from allmend_node.devnet.demo import Demo, producers_of
    from allmend_node.devnet.outages import Outage
    from allmend_node.readings.options import ReadOptions
    from allmend_node.readings.reader import read_files
    from allmend_node.readings.synthetic import synthetic_curves

    if options.days > MAX_PERIOD_DAYS:
        raise InputError(f"--days may be {MAX_PERIOD_DAYS} at most")
    plan = load_plan(options.tariff, options.timezone)
    if options.readings:
        readings = read_files(options.readings, ReadOptions.from_flags(options), plan.zone)
        print_notes(readings.notes)
        if (options.meters or 0) > len(readings.curves):
            raise InputError(f"--meters is {options.meters}, and the readings have {len(readings.curves)}")
        curves = dict(list(readings.curves.items())[: options.meters])
        first = day_number(options.start) if options.start else days_of(curves, plan.zone).start
        days = range(first, first + options.days)
    else:
        first = day_number(options.start or iso_date(DEFAULT_START))
        days = range(first, first + options.days)
        curves = synthetic_curves(options.meters or DEFAULT_METERS, Calendar(zone_table(plan.zone, first)), days)
    calendar, offline = Calendar(zone_table(plan.zone, first)), options.offline or []
    if not (offline or options.readings or options.no_outage):
        offline = [f"{[*producers_of(curves), *curves][0]}={day_date(first)}T10:00/{day_date(first)}T16:00"]
    outages = [Outage.parse(text, curves, calendar, calendar.slots(days.start, days.stop)) for text in offline]
    return Demo(curves, days, plan, ("tariffs",) if options.private else APPS, not options.readings, outages)


def _interrupt(*_: object) -> None:
    # A second signal must not cut the clean-up short.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _describe(summary: dict[str, Any], out: Path) -> str:
    from allmend_node.devnet.demo import outage_remarks

    remarks = outage_remarks(summary["outages"], summary["exact"]) if summary["outages"] else []
    kwh = {name: f"{summary[f'{name}_wh'] / 1000:.1f} kWh" for name in ("import", "export", "shared")}
    return (
        "{meters} {kind} used {import}, fed in {export} and shared {shared}.\n"
        "They pay {currency} {amount} together{alone}.\n"
        "{remarks}"
        "The audit passed: {blocks} blocks, {tallies} tallies, {bills} proved bills.\n"
        "Open {report}, or check it yourself: allmend audit {record}"
    ).format(
        **summary | kwh,
        alone=", and would pay {currency} {grid_amount} alone".format(**summary) if summary["grid_amount"] else "",
        kind="synthetic meters" if summary["synthetic"] else "meters",
        remarks="".join(f"{remark}\n" for remark in remarks),
        report=out / "report.html",
        record=out / "record",
    )
