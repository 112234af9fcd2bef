"""Actions on billing periods and escrow."""

from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._actions import Actions, AddArgument, Flags, scaled, show
from allmend_node.commands._admin.meters import METER
from allmend_node.commands._flags import iso_date
from allmend_node.common.console import print_notes

if TYPE_CHECKING:
    from allmend_node.admin.office import Office

REASONS = ("meter-fault", "missing-readings", "wrong-tariff", "goodwill", "other")


def configure(actions: Actions) -> None:
    period = actions.group("period", "Close a billing period, and see and correct its bills.")
    add = period.add_task("close", _close)
    add("last_day", type=iso_date, metavar="DATE", help="the period's last day")
    add("--force", action="store_true", help="even though most meters have not reported on all of it")
    period.add_task("list", _list, signs=False)
    _of_period(period.add_task("show", _show, signs=False))
    add = _of_period(period.add_task("bills", _bills, signs=False))
    add("--out", type=Path, metavar="FILE", help="default: periods/LAST-DAY/bills.csv in the admin's folder")
    add("--incomplete", action="store_true", help="even though some days have no bill")
    add = _of_period(period.add_task("correct", _correct))
    add("meter", metavar="METER", help=METER)
    add("--amount", type=scaled(2, signed=True), required=True, help="the member pays it; a refund is negative")
    add("--reason", choices=REASONS, required=True, help="public, like the amount")
    escrow = actions.group("escrow", "Bill a meter from what it has left with the trustee.")
    add = _of_period(escrow.add_task("request", _request, signs=False))
    add("meters", nargs="*", metavar="METER", help=f"{METER} (default: all without a bill)")
    add("--out", type=Path, required=True, metavar="FILE", help="the request, for the trustee")
    escrow.add_task("submit", _submit)("file", type=Path, metavar="FILE", help="the trustee's openings")


def _of_period(add: AddArgument) -> AddArgument:
    add("--period", type=iso_date, metavar="DATE", help="its last day (default: the latest closed period)")
    return add


def _close(flags: Flags, office: "Office") -> object:
    """Close the open period, for good. The meters then prove their bills by themselves.

    This ends the wait for meters that are offline: what they send later costs the grid's prices.
    """
    from allmend_node.admin.periods import close_period
    from allmend_node.admin.rounds import closing_period
    from allmend_node.admin.stand_ins import attend
    from allmend_node.common.times import format_day

    behind = close_period(office, flags.last_day, flags.force)
    print_notes(f"{office.label(meter.address)} has not reported on the whole period" for meter in behind)
    attend(office)
    if period := closing_period(office):
        print_notes(["the rounds that waited vote first, which takes minutes, or a day if one of their meters is away"])
        return {"first_day": format_day(period.first_day), "last_day": format_day(period.period_end - 1)}
    return _list(flags, office)[-1]


def _list(_: Flags, office: "Office") -> list[dict[str, str]]:
    """List the closed periods."""
    from allmend_node.admin.periods import closed_periods
    from allmend_node.common.times import format_day

    return [
        {"first_day": format_day(period.first_day), "last_day": format_day(period.period_end - 1)}
        for period in closed_periods(office)
    ]


def _show(flags: Flags, office: "Office") -> object:
    """Show a closed period's bills, and who has not proved one."""
    from allmend_node.admin.periods import find_period, period_bills

    return [bill.view() for bill in period_bills(office, find_period(office, flags.period).period_end)]


def _bills(flags: Flags, office: "Office") -> object:
    """Write a closed period's bills.csv, with the members' names."""
    from allmend_node.admin.bills_file import write_period_bills
    from allmend_node.admin.periods import find_period

    path = write_period_bills(office, find_period(office, flags.period), flags.out, flags.incomplete)
    return {"file": str(path)}


def _correct(flags: Flags, office: "Office") -> object:
    """Book an amount beside a meter's bill. It stays visible for ever; only another correction undoes it."""
    from allmend_node.admin import periods

    period = periods.find_period(office, flags.period)
    meter = periods.find_billed_meter(office, flags.meter, period)
    periods.correct(office, meter, period, flags.amount, flags.reason)
    return next(
        bill.view() for bill in periods.period_bills(office, period.period_end) if bill.address == meter.address
    )


def _request(flags: Flags, office: "Office") -> object:
    """Add up each unbilled meter's escrows into a request for the trustee."""
    from allmend_chain.errors import CheckFailed
    from allmend_node.admin.escrow import sums_to_open
    from allmend_node.admin.periods import find_billed_meter, find_period
    from allmend_node.trustee.exchange import write_sums

    period = find_period(office, flags.period)
    addresses = dict.fromkeys(find_billed_meter(office, who, period).address for who in flags.meters)
    sums, left_out = sums_to_open(office, period.period_end, addresses)
    if not sums:
        raise CheckFailed(f"there is nothing to open: {'; '.join(left_out) or 'every meter has its bill'}")
    print_notes(left_out)
    write_sums(flags.out, office.genesis.hash, sums)
    return [{"meter": office.label(one.meter), **one.days()} for one in sums]


def _submit(flags: Flags, office: "Office") -> object:
    """Submit the trustee's openings. The chain makes bills of them, or names the meter whose escrow was false."""
    from allmend_chain.errors import CheckFailed
    from allmend_node.admin.escrow import submit_openings
    from allmend_node.trustee.exchange import read_openings

    results = submit_openings(office, read_openings(flags.file, office.genesis.hash))
    if failed := [result for result in results if result["amount"] is None]:
        show(flags, results)
        raise CheckFailed("; ".join(f"{result['meter']}: {result['result']}" for result in failed))
    return results
