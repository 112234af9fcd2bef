"""A period's bills.csv: the usual columns, then who it is, the corrections and how far the bill is proved."""

import csv
import io
from pathlib import Path

from allmend_apps.tariffs.state_pb2 import ClosedPeriod
from allmend_chain.errors import CheckFailed
from allmend_chain.files import write_file
from allmend_node.admin.copies import BILLS, note_copy
from allmend_node.admin.office import Office
from allmend_node.admin.periods import period_bills
from allmend_node.billing.members import MemberBill
from allmend_node.billing.rows import BILL_COLUMNS, bill_cells, money
from allmend_node.common.times import format_day
from allmend_node.readings.output import Cell, csv_text

COLUMNS = (*BILL_COLUMNS, "member", "name", "address", "correction", "total", "state", "unbilled_from")


def write_period_bills(
    office: Office, period: ClosedPeriod, path: Path | None = None, incomplete: bool = False
) -> Path:
    """Into the admin's folder, unless `path` says otherwise."""
    bills = period_bills(office, period.period_end)
    if not incomplete and (unbilled := [office.label(bill.address) for bill in bills if bill.unbilled]):
        raise CheckFailed(f"some days have no bill, for {', '.join(unbilled)}: wait, use escrow, or give --incomplete")
    if path is None:
        path = office.home.path / "periods" / format_day(period.period_end - 1) / "bills.csv"
    elif path.is_dir():
        path /= "bills.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, csv_text([COLUMNS, *map(_cells, bills)]), private=True)
    note_copy(office.home, office.members, path, BILLS, [bill.member.number for bill in bills if bill.member])
    return path


def without_member(text: str, number: int) -> str:
    """A file that we wrote, with that member's rows under their addresses alone."""
    rows = list(csv.reader(io.StringIO(text, newline="")))
    meter, member, name, address = map(rows[0].index, ("meter", "member", "name", "address"))
    for row in rows:
        if row[member] == str(number):
            row[meter], row[member], row[name] = row[address], "", ""
    buffer = io.StringIO()
    # Its cells are guarded already.
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def _cells(bill: MemberBill) -> list[Cell]:
    row, member = bill.row, bill.member
    usual: list[Cell] = bill_cells(row) if row else [bill.meter, *[None] * (len(BILL_COLUMNS) - 1)]
    who = (member.number, member.person.name) if member else (None, None)
    total = None if bill.total is None else money(bill.total)
    return [*usual, *who, bill.address, money(bill.correction), total, bill.state, bill.unbilled_from]
