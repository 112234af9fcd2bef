"""Reads prices over time from a table, such as an exchange's download."""

from collections.abc import Sequence
from pathlib import Path

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.zones import DEFAULT_ZONE
from allmend_node.readings.clocks import instant_text
from allmend_node.readings.layout import ColumnRoles
from allmend_node.readings.notes import Note, quoted, some
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.row_times import timeline_of
from allmend_node.readings.sheets import text_sheet, workbook_sheets
from allmend_node.readings.sources import find_sources
from allmend_node.readings.stamped_table import StampedTable
from allmend_node.readings.values import BadCell, parse_cell
from allmend_node.readings.words import fold


def read_prices(
    path: Path, titles: Sequence[str], options: ReadOptions, note: Note, noun: str = "price"
) -> list[dict[int, int]]:
    """For each of the columns `titles`, its number in each slot, in units of 1 / ONE."""
    sources = list(find_sources([path]))
    if len(sources) != 1:
        raise InputError("expected one file")
    sheet = workbook_sheets(sources[0])[0] if sources[0].is_workbook else text_sheet(sources[0], None, note)
    roles = ColumnRoles(tuple((title, "net") for title in titles))
    table = StampedTable(sheet, options, roles, DEFAULT_ZONE, note)
    known = [fold(title) for title in table.header.titles]
    for title in titles:
        if fold(title) not in known:
            raise InputError(f"no column {quoted(title)} among {some(list(map(quoted, table.header.titles)), 8)}")
    return [_by_slot(table, known.index(fold(title)), noun) for title in titles]


def _by_slot(table: StampedTable, column: int, noun: str) -> dict[int, int]:
    stamped = table.stamped(table.rows)
    timeline = timeline_of(stamped, table.timing(stamped))
    cells = table.rows.column(column)
    prices: dict[int, int] = {}
    rows = timeline.existing(stamped.kept or range(len(cells)))
    for row, start, seconds in zip(rows, timeline.starts, timeline.seconds, strict=True):
        try:
            value = parse_cell(cells[row], lambda: table.decimal_mark("price"))
        except BadCell as error:
            raise error.in_line(table.rows.line(row)) from None
        if value is None:
            continue
        if start % SLOT_SECONDS or seconds % SLOT_SECONDS or seconds > 366 * DAY_SECONDS:
            raise InputError(f"line {table.rows.line(row)}: a {noun} must hold for whole quarter-hours, up to a year")
        for slot in range(start, start + seconds, SLOT_SECONDS):
            if prices.setdefault(slot, value) != value:
                raise InputError(f"line {table.rows.line(row)}: a second {noun} for {instant_text(slot, table.zone)}")
    return prices
