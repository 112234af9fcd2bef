"""Start, check, compare and design tariff files."""

import argparse
import json
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_node.billing.regimes import REGIMES, example_text
from allmend_node.commands._flags import add_billing_flags, print_table
from allmend_node.commands._grid import configure_design, configure_policies
from allmend_node.common.console import print_notes


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    action = actions.add_parser("example", help="print a commented tariff file with every scheme")
    action.add_argument("--for", dest="regime", choices=REGIMES, help="print one for this kind of community instead")
    action.set_defaults(run=lambda flags: example(flags, flags.regime))

    action = actions.add_parser("check", help="read a tariff file, and say whether the chain can prove its bills")
    action.add_argument("tariff", type=Path, metavar="FILE", help="the tariff file")
    action.set_defaults(run=check)

    action = actions.add_parser("compare", help="each member's cost and the admin's margin under several tariffs")
    add = action.add_argument
    add("readings", nargs="+", type=Path, metavar="READINGS", help="files or folders of readings")
    add("--tariff", type=Path, action="extend", nargs="+", required=True, metavar="FILE", help="may be repeated")
    add("--out", type=Path, metavar="DIR", help="write comparison.html, with charts, and comparison.csv here")
    add("--json", action="store_true", help="print the comparison as JSON")
    add_billing_flags(action)
    action.set_defaults(run=compare)

    configure_policies(
        actions.add_parser("policies", help="a daily power band for each home, under a substation's cap")
    )
    configure_design(actions.add_parser("design", help="time-of-use prices under which boilers make the lowest peak"))


def example(_: argparse.Namespace, regime: str | None = None) -> int:
    print(example_text(regime), end="")
    return 0


def check(flags: argparse.Namespace) -> int:
    from allmend_apps.calendar import day_date
    from allmend_apps.tariffs.schedule import tariff_on
    from allmend_node.billing.plan import SCHEME_KEYS
    from allmend_node.billing.rows import per_kwh
    from allmend_node.billing.tariff_file import load_plan

    plan = load_plan(flags.tariff)
    print_notes([*plan.notes, *plan.unchecked_on_chain()])
    side = "local" if plan.shared_only else "grid"
    rows: list[list[object]] = [["from", f"{side} buy", f"{side} sell", "periods", "priced slots", "provable on chain"]]
    for term in plan.terms:
        tariff = tariff_on(plan.tariffs, term.days.start)
        clear = ", ".join(dict.fromkeys(SCHEME_KEYS[type(scheme)] for scheme in term.schemes))
        prices = per_kwh(tariff.grid_buy), per_kwh(tariff.grid_sell)
        if plan.shared_only:
            follows = tariff.local_follows_grid
            local = tariff.local_buy + follows * tariff.grid_buy, tariff.local_sell + follows * tariff.grid_sell
            prices = per_kwh(local[0]), per_kwh(local[1])
        counts = len(tariff.periods), len(term.priced or ())
        rows.append([day_date(term.days.start), *prices, *counts, f"no: {clear}" if clear else "yes"])
    print(f"{plan.name}: {plan.currency} per kWh, {plan.zone}" + (", shared energy alone" if plan.shared_only else ""))
    print_table(rows)
    return 0


def compare(flags: argparse.Namespace) -> int:
    from dataclasses import replace

    from allmend_node.billing.inputs import read_inputs
    from allmend_node.billing.rows import money
    from allmend_node.billing.tariff_file import load_plan
    from allmend_node.reports.comparison import comparison_rows, summary_of, write_comparison

    plans = [load_plan(path, flags.timezone) for path in flags.tariff]
    if len({(plan.currency, plan.zone) for plan in plans}) > 1:
        raise InputError("the tariffs differ in currency or time zone, so their amounts cannot be compared")
    if len({plan.shared_only for plan in plans}) > 1:
        raise InputError("one tariff bills all energy and another shared energy alone: compare their savings instead")
    if len({plan.name for plan in plans}) < len(plans):
        plans = [replace(plan, name=str(path)) for plan, path in zip(plans, flags.tariff, strict=True)]
    inputs = read_inputs(flags, plans[0].zone)
    billings = [inputs.bill(plan) for plan in plans]
    if flags.out:
        write_comparison(flags.out, billings)
    if flags.json:
        keys = ("amount", "grid_amount", "coupling_point", "vat_due", "margin")
        tariffs = [
            {"name": each.plan.name, "members": {bill.meter: money(bill.charges.amount) for bill in each.bills}}
            | dict(zip(keys, summary_of(each), strict=True))
            for each in billings
        ]
        print(json.dumps({"currency": plans[0].currency, "tariffs": tariffs}, default=str))
    else:
        print_table([["-" if cell is None else cell for cell in row] for row in comparison_rows(billings)])
    return 0
