"""Cuts a sheet that holds several tables, above or beside each other, into one sheet for each."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from allmend_chain.errors import InputError
from allmend_node.readings.header import MAX_COLUMNS, Header
from allmend_node.readings.numbers import is_number
from allmend_node.readings.records import clean
from allmend_node.readings.rows import ListRows, Rows
from allmend_node.readings.sheets import HEAD_ROWS, Sheet
from allmend_node.readings.stamped_table import StampedTable
from allmend_node.readings.stamps import has_date, read_loosely
from allmend_node.readings.words import METERING_POINT, TIME, TOTAL, edge_of, meaning_of, meter_rank, says

_LEAST_ROWS = 3


class Stacked(InputError):
    def __init__(self, sheets: Sequence[Sheet]) -> None:
        super().__init__("it holds several tables")
        self.sheets = sheets


def side_by_side(sheet: Sheet) -> list[Sheet]:
    """Empty unless columns of values have times of their own."""
    head = sheet.head
    first = next((at for at, row in enumerate(head[:60]) if at and len(_starts(row)) > 1), None)
    titles = next((row for row in head[:first][::-1][:3] if any(says(TIME, cell) for cell in row)), None)
    if first is None or titles is None:
        return []
    titles = [*titles, *[""] * len(head[first])]
    starts = _starts(head[first])
    # The end of the same interval, or the time of its peak, starts no other table.
    edges = {edge_of(titles[starts[0]]), None}
    starts = [at for at in starts if edge_of(titles[at]) in edges and not meaning_of(titles[at]).is_other]
    if len(starts) < 2:
        return []
    rows, line = _all_rows(sheet)
    cells = [*head[first], ""]
    clocks = {at: at + bool(read_loosely(cells[at + 1]) and not is_number(cells[at + 1])) for at in starts}
    times = {at: ["".join(row[at : clocks[at] + 1]) for row in rows[first:]] for at in starts}
    # A date that is the same in every row is that of the export.
    starts = [at for at in starts if len(set(times[at]) - {""}) > 1 or times[at].count("") * 2 > len(times[at])]
    if len({tuple(times[at]) for at in starts}) < 2:
        return []
    # The columns before a table's times, such as its meter's, are known by the first table's titles.
    lead = starts[0] if all(titles[at - starts[0] : at] == titles[: starts[0]] for at in starts) else 0
    cuts = [0, *(at - lead for at in starts[1:]), len(rows[0])]
    return [_sheet([row[start:end] for row in rows], line, sheet) for start, end in pairwise(cuts)]


def later_tables(table: StampedTable) -> list[Sheet]:
    """Empty unless other titles or a caption stand between rows of readings."""
    header = table.header
    earlier, undated = _end_of_earlier(header), table.undated_rows()
    if header.meters or not (earlier or (undated and _has_text(table.rows, undated, header))):
        return []
    rows, line = _all_rows(header.sheet)
    if earlier:
        return [_sheet(rows[:earlier], line, header.sheet), _sheet(rows[earlier:], line + earlier, header.sheet)]
    cuts = list(_cuts(rows, [header.first_row + row for row in undated], header))
    sheets = [_sheet(rows[: cuts[0][0]], line, header.sheet)] if cuts else []
    titles = header.titles
    for (start, data, has_titles), (end, _, _) in pairwise([*cuts, (len(rows), 0, False)]):
        # Under a mere caption, the titles are those above.
        added = [] if has_titles else [titles]
        sheets.append(_sheet([*rows[start:data], *added, *rows[data:end]], line + start - len(added), header.sheet))
        if has_titles:
            titles = next(list(row) for row in rows[start:data][::-1] if _is_titles(row))
    return sheets


def _starts(row: Sequence[str]) -> list[int]:
    """The first of each run of dates that numbers follow."""
    kinds = [(at, is_number(cell)) for at, cell in enumerate(row) if is_number(cell) or has_date(cell)]
    runs = [next(run) for _, run in groupby(kinds, key=lambda kind: kind[1])]
    return [at for at, is_value in runs[:-1] if not is_value]


def _is_reading(row: Sequence[str]) -> bool:
    return any(map(is_number, row)) and any(has_date(cell) and not is_number(cell) for cell in row)


def _is_titles(row: Sequence[str]) -> bool:
    texts = [cell for cell in row if cell.strip() and not is_number(cell) and not has_date(cell)]
    return len(texts) > 1 and any(says(TIME, cell) for cell in texts) and not _is_reading(row)


def _is_caption(row: Sequence[str]) -> bool:
    """It says something about the readings below it."""
    cells = [cell for cell in map(clean, row) if cell]
    if not cells or _is_reading(cells):
        return False
    if any(map(is_number, cells[1:])) and (says(TOTAL, cells[0]) or meter_rank(cells[0].rstrip(":")) is None):
        return False
    meaning, text = meaning_of(" ".join(cells)), " ".join(cells)
    names_meter = METERING_POINT.search(text) or any(meter_rank(word) is not None for word in cells[0].split())
    return bool(names_meter or meaning.direction or meaning.unit or meaning.is_other)


def _end_of_earlier(header: Header) -> int:
    """Where a shorter table ends that would pass for facts above the titles."""
    head, end = header.sheet.head[: header.first_row], 0
    for is_reading, run in groupby(head, key=_is_reading):
        start, end = end, end + len(rows := list(run))
        is_table = is_reading and len(set(map(tuple, rows))) >= _LEAST_ROWS and any(map(_is_titles, head[:start]))
        if is_table and any(map(_is_titles, head[end:])):
            return end
    return 0


def _has_text(rows: Rows, undated: list[int], header: Header) -> bool:
    columns = [rows.column(at) for at in range(len(header.titles))]
    return any(column[row].strip() for column in columns for row in undated if row + 1 < len(column))


def _cuts(rows: Sequence[Sequence[str]], undated: list[int], header: Header) -> Iterator[tuple[int, int, bool]]:
    """Where each later table starts, where its readings do, and whether it has titles."""
    own = [cell for cell in header.titles if cell]
    is_first = True
    for _, run in groupby(enumerate(undated), key=lambda pair: pair[1] - pair[0]):
        block = [row for _, row in run]
        data = next((at for at in [*block, block[-1] + 1] if at < len(rows) and _is_reading(rows[at])), None)
        if data is None and block[-1] + 1 < len(rows):
            data = block[-1] + 1
        marked = [at for at in block if data and at < data and (_is_titles(rows[at]) or _is_caption(rows[at]))]
        # The same titles again, and nothing else, are those of a new page.
        is_page = is_first and all([cell for cell in map(clean, rows[at]) if cell] == own for at in marked)
        if data and marked and not is_page:
            is_first = False
            yield marked[0], data, any(_is_titles(rows[at]) for at in marked)


def _all_rows(sheet: Sheet) -> tuple[list[tuple[str, ...]], int]:
    """All of the same length, however wide the tables further down are, and the line of the first."""
    width = max(map(len, sheet.head))
    while any((rows := sheet.body(0, width)).distinct(width)):
        width *= 2
        if width > 2 * MAX_COLUMNS:
            raise InputError(f"more than {MAX_COLUMNS} columns")
    return list(zip(*map(rows.column, range(width)), strict=True)), rows.line(0)


def _sheet(rows: Sequence[Sequence[str]], line: int, whole: Sheet) -> Sheet:
    """Its first row is at `line` of the file."""
    head = [list(map(clean, row)) for row in rows[:HEAD_ROWS]]

    def body(first: int, width: int) -> Rows:
        return ListRows.of(rows[first:], line + first, width)

    return Sheet(head, body, whole.separator, whole.name, whole.times)
