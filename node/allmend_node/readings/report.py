"""The header of a report in which rows above each column name its meter, direction and quantity, as EDA's do."""

from collections.abc import Sequence

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.formats import Format, format_of, title_key
from allmend_node.readings.header import MAX_COLUMNS, Header
from allmend_node.readings.sheets import Sheet
from allmend_node.readings.sources import NotReadings
from allmend_node.readings.stamps import has_date
from allmend_node.readings.words import TOTAL, says

_HEADER_ROWS = 40


def report_format(sheet: Sheet, known: Sequence[Format]) -> Format | None:
    names = [row[0] for row in sheet.head[:_HEADER_ROWS] if row]
    found = format_of(names, [each for each in known if each.rows])
    needed = {title_key(name) for role, name in found.rows if role in ("meter", "title")}
    return found if found.rows and needed <= set(map(title_key, names)) else None


def report_header(sheet: Sheet, described: Format) -> Header:
    names = {role: title_key(name) for role, name in described.rows}
    places = {title_key(row[0]): at for at, row in reversed(list(enumerate(sheet.head[:_HEADER_ROWS]))) if row}
    last = max(places[names["meter"]], places[names["title"]])
    dated = [at for at, row in enumerate(sheet.head) if at > last and row and has_date(row[0])]
    if not dated:
        raise NotReadings(sentence("found no table with dates in its first rows"))
    width = max(len(sheet.head[places[names[role]]]) for role in ("meter", "title"))
    if width > MAX_COLUMNS:
        raise InputError(f"more than {MAX_COLUMNS} columns")

    def cells(at: int | None) -> list[str]:
        return [*([] if at is None else sheet.head[at]), *[""] * width][:width]

    meters, titles, labels = (cells(places.get(names.get(role, "?"))) for role in ("meter", "title", "direction"))
    for at, column in enumerate(zip(*map(cells, range(dated[0])), strict=True)):
        if names.get("status", "?") in (title_key(cell) for cell in column if cell):
            titles[at] = "Status"
        elif says(TOTAL, meters[at]):
            meters[at], titles[at] = "", f"{meters[at]} {titles[at]}"
    sample = [list(column) for column in zip(*map(cells, dated), strict=True)]
    return Header(sheet, dated[0], ["Time", *titles[1:]], sample, [], None, described, tuple(meters), tuple(labels))
