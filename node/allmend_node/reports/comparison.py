"""Several tariffs on the same readings, side by side."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from allmend_node.billing.community import Billing
from allmend_node.billing.rows import money, money_if_known, total_grid_amount
from allmend_node.readings.output import Cell, csv_text, write_whole
from allmend_node.reports.community import period_text
from allmend_node.reports.page import TEMPLATES, Chart, Line, render_page

SUMMARY = ("all members", "all members alone", "coupling point", "VAT due", "admin's margin")


def summary_of(billing: Billing) -> list[Decimal | None]:
    balance = billing.balance
    amounts = (balance.members, total_grid_amount(billing.bills), balance.coupling_point, balance.vat_due)
    return list(map(money_if_known, (*amounts, balance.net_margin)))


def comparison_rows(billings: Sequence[Billing]) -> list[list[Cell]]:
    """A row of titles, one for each member, and those of SUMMARY."""
    rows: list[list[Cell]] = [["meter", *(billing.plan.name for billing in billings)]]
    for bills in zip(*(billing.bills for billing in billings), strict=True):
        rows.append([bills[0].meter, *(money(bill.charges.amount) for bill in bills)])
    return rows + [list(row) for row in zip(SUMMARY, *map(summary_of, billings), strict=True)]


def write_comparison(folder: Path, billings: Sequence[Billing]) -> None:
    rows, currency = comparison_rows(billings), billings[0].plan.currency
    names = [billing.plan.name for billing in billings]
    costs = [Line(each.plan.name, [bill.charges.amount / 100 for bill in each.bills]) for each in billings]
    totals = [
        Line("Members pay", [billing.balance.members / 100 for billing in billings], "blue"),
        Line("The admin's margin", [billing.balance.net_margin / 100 for billing in billings], "green"),
    ]
    page = render_page(
        TEMPLATES / "comparison.html",
        "Tariffs compared",
        period=period_text(billings[0].days),
        currency=currency,
        names=names,
        members=rows[1 : -len(SUMMARY)],
        summary=rows[-len(SUMMARY) :],
        charts=[
            Chart("All members and the admin", currency, names, totals, "bars"),
            Chart("Each member's cost", currency, [bill.meter for bill in billings[0].bills], costs, "rows"),
        ],
    )
    write_whole(folder / "comparison.csv", csv_text(rows))
    write_whole(folder / "comparison.html", page)
