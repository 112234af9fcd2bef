"""Bill a community from files of readings, with no chain.

Writes bills.csv, tallies.csv and report.html, with the numbers that the chain would give. Where the grid operator's
allocation is billed, allocation.csv compares it with Allmend's own.
"""

import argparse
import atexit
import gc
import json
from pathlib import Path

from allmend_node.commands._flags import add_billing_flags
from allmend_node.common.console import print_notes


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("readings", nargs="+", type=Path, metavar="READINGS", help="files or folders of readings")
    parser.add_argument("--tariff", type=Path, metavar="FILE", help="default: grid 21 / 6, local 16 / 9 cts per kWh")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_billing_flags(parser)
    parser.set_defaults(run=run)


def run(flags: argparse.Namespace) -> int:
    # A large community's readings are a great many objects, which the collector need not walk again and again.
    atexit.register(gc.freeze)
    try:
        return _bill(flags)
    finally:
        gc.unfreeze()


def _bill(flags: argparse.Namespace) -> int:
    from allmend_apps.calendar import day_date
    from allmend_node.billing.allocation import write_comparisons
    from allmend_node.billing.inputs import read_inputs
    from allmend_node.billing.rows import money, total_grid_amount, write_bills, write_tallies
    from allmend_node.billing.tariff_file import load_plan
    from allmend_node.reports.community import write_report

    plan = load_plan(flags.tariff, flags.timezone)
    inputs = read_inputs(flags, plan.zone)
    gc.freeze()
    billing = inputs.bill(plan)
    bills = billing.bills
    write_bills(flags.out / "bills.csv", bills)
    write_tallies(flags.out / "tallies.csv", billing.tallies, billing.calendar)
    comparisons = billing.allocation.comparisons if billing.allocation else ()
    write_comparisons(flags.out / "allocation.csv", comparisons, billing.calendar)
    write_report(
        flags.out / "report.html",
        *(billing.tallies, bills, billing.calendar, billing.days, plan.currency),
        remarks=[f"To check: {doubt.reason}" for doubt in billing.doubts],
        comparisons=comparisons,
    )
    alone = total_grid_amount(bills)
    summary = {
        "meters": len(bills),
        "from": str(day_date(billing.days[0])),
        "to": str(day_date(billing.days[-1])),
        "currency": plan.currency,
        "amount": str(money(sum(bill.charges.amount for bill in bills))),
        "grid_amount": None if alone is None else str(money(alone)),
        "coupling_point": str(money(billing.coupling_point.charges.amount)),
        "margin": str(money(billing.balance.margin)),
        "gaps": sum(bill.gaps for bill in bills),
        "partial": sum(bill.partial for bill in bills),
        "estimated": sum(bill.estimated for bill in bills),
        "bills": "shared" if billing.plan.shared_only else "all",
        "doubts": [doubt.name for doubt in billing.doubts],
    }
    one_way = {meter for meter, curve in inputs.curves.items() if curve.is_one_way}
    if summary["gaps"] or any(bill.partial for bill in bills if bill.meter not in one_way):
        print_notes(["{gaps} readings are missing and {partial} lack a channel; bills.csv has whose".format(**summary)])
    elif summary["partial"]:
        print_notes([f"{len(one_way)} of the meters have only one direction, so the other counts as not metered"])
    sentence = (
        "{meters} meters, {from} to {to}: members pay {currency} {amount} instead of {grid_amount} alone.\n"
        "The coupling point costs {coupling_point}, which leaves a margin of {margin}."
    )
    if billing.plan.shared_only:
        paid = str(money(sum(bill.charges.amount for bill in bills if bill.charges.amount > 0)))
        credited = str(money(-sum(bill.charges.amount for bill in bills if bill.charges.amount < 0)))
        saving = "" if alone is None else f" Members save {money(alone - billing.balance.members)}."
        sentence = (
            f"{{meters}} meters, {{from}} to {{to}}, shared energy alone: members pay {{currency}} {paid} "
            f"and get {credited}.\nThat leaves a margin of {{margin}}.{saving}"
        )
    print(json.dumps(summary) if flags.json else sentence.format(**summary))
    return 0
