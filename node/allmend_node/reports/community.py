"""report.html: a community's energy, prices and bills over some days."""

from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path

from allmend_apps.calendar import SLOT_SECONDS, Calendar, day_date
from allmend_node.billing.allocation import Comparison
from allmend_node.billing.rows import BillRow, TallyRow, money, total_grid_amount
from allmend_node.readings.output import write_whole
from allmend_node.reports.page import TEMPLATES, Chart, Line, render_page


def write_report(
    path: Path,
    tallies: Sequence[TallyRow],
    bills: Sequence[BillRow],
    calendar: Calendar,
    days: range,
    currency: str,
    synthetic: bool = False,
    remarks: Sequence[str] = (),
    comparisons: Sequence[Comparison] = (),
) -> None:
    """`remarks` are sentences for the top of the page, such as the result of an audit."""
    bills = sorted(bills, key=lambda bill: bill.meter)
    grid_amount, shared_only = total_grid_amount(bills), any(tally.prices.shared_only for tally in tallies)
    amounts = [Line("In the community", [bill.charges.amount / 100 for bill in bills], "green")]
    if grid_amount is not None:
        amounts.append(Line("Alone, at the grid's prices", [bill.charges.grid_amount / 100 for bill in bills], "grey"))
    title = "Each member's bill" + ("" if grid_amount is None else " against the grid")
    page = render_page(
        TEMPLATES / "community.html",
        "Community report",
        period=period_text(days),
        zone=calendar.zone.name,
        synthetic=synthetic,
        remarks=remarks,
        currency=currency,
        consumed=sum(bill.sums.import_wh for bill in bills),
        produced=sum(bill.sums.export_wh for bill in bills),
        shared=sum(tally.shared_wh for tally in tallies),
        shared_only=shared_only,
        comparisons=comparisons,
        amount=sum(bill.charges.amount for bill in bills),
        grid_amount=grid_amount,
        bills=bills,
        money=money,
        charts=[
            *_time_charts(tallies, calendar, days, currency),
            Chart(title, currency, [bill.meter for bill in bills], amounts, "rows"),
        ],
    )
    write_whole(path, page)


def period_text(days: range) -> str:
    return str(day_date(days[0])) + (f" to {day_date(days[-1])}" if len(days) > 1 else "")


def _time_charts(tallies: Sequence[TallyRow], calendar: Calendar, days: range, currency: str) -> list[Chart]:
    if len(days) <= 7:
        pattern, mean_of = "%H:%M" if len(days) == 1 else "%d %b %H:%M", "quarter-hour"
    else:
        pattern, mean_of = ("%d %b %H:00", "hour") if len(days) <= 31 else ("%d %b %Y", "day")
    any_late = any(tally.late for tally in tallies)
    by_slot = {tally.slot: tally for tally in tallies}
    labels, groups = [], []
    by_day = ((day_date(day).strftime(pattern), calendar.slots(day, day + 1)) for day in days)
    by_time = groupby(calendar.slots(days.start, days.stop), lambda slot: calendar.local(slot).strftime(pattern))
    for label, slots in by_day if mean_of == "day" else by_time:
        labels.append(label)
        groups.append([by_slot[slot] for slot in slots if slot in by_slot])

    def means(value: Callable[[TallyRow], int], scale: float) -> list[float | None]:
        return [round(sum(map(value, group)) * scale / len(group), 4) if group else None for group in groups]

    kilowatts = 3.6 / SLOT_SECONDS
    energy = [
        Line("Consumption", means(lambda tally: tally.totals.import_wh, kilowatts), "blue"),
        Line("Production", means(lambda tally: tally.totals.export_wh, kilowatts), "sun"),
        Line("Shared", means(lambda tally: tally.shared_wh, kilowatts), "green", fill=True),
    ]
    prices = [
        Line("Members pay", means(lambda tally: tally.prices.buy, 1e-6), "blue"),
        Line("Members get", means(lambda tally: tally.prices.sell, 1e-6), "sun"),
        Line("The grid asks", means(lambda tally: tally.prices.grid_buy, 1e-6), "blue", dashed=True),
        Line("The grid pays", means(lambda tally: tally.prices.grid_sell, 1e-6), "sun", dashed=True),
    ]
    if any(tally.prices.shared_only for tally in tallies):
        del prices[2:]
    late = [Line("Meters that were late", means(lambda tally: tally.late, 1), "grey", fill=True)]
    return [
        Chart(f"Production and consumption by the {mean_of}", "kW", labels, energy),
        Chart(f"Prices by the {mean_of}", f"{currency} per kWh", labels, prices, "steps"),
        *([Chart("Late, and in the total all the same", "meters", labels, late, "steps")] if any_late else []),
    ]
