"""Finds where a table starts in a sheet, its titles, and what the rows above them say."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.formats import Format
from allmend_node.readings.numbering import with_clock_titles
from allmend_node.readings.numbers import is_blank, is_number
from allmend_node.readings.sheets import Sheet
from allmend_node.readings.sources import NotReadings
from allmend_node.readings.stamps import has_date, has_time, read_loosely
from allmend_node.readings.words import (
    DIRECTION,
    ELECTRICITY,
    MEDIUM,
    METERING_POINT,
    OTHER_MEDIUM,
    TIME,
    TOTAL,
    UNIT,
    meaning_of,
    meter_rank,
    says,
    words,
)

MAX_COLUMNS = 4096
_HOURS_A_DAY = 23


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    first_row: int
    titles: list[str]
    sample: list[list[str]]  # the first rows of data, by column
    above: list[list[str]]
    earlier: "Header | None" = None  # of the sheet's first table, whose facts hold unless this one has its own
    # Where rows above each column name its meter and direction:
    format: Format | None = None
    meters: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    @cached_property
    def clock_columns(self) -> list[int]:
        """The columns of a table that has one row a day and the times in its titles."""
        stamps = [() if is_number(title) else read_loosely(title) for title in self.titles]
        found = [index for index, each in enumerate(stamps) if each and each[0].day is None]
        return found if len(found) >= _HOURS_A_DAY else []

    def meter(self) -> str | None:
        ranked = [(rank, value) for key, value in self._facts() if (rank := meter_rank(key)) is not None and rank < 2]
        points = {found[0] for row in self.above for cell in row if (found := METERING_POINT.search(cell))}
        own = points.pop() if len(points) == 1 else min(ranked)[1] if ranked else None
        return own or (self.earlier.meter() if self.earlier else None)

    def caption(self) -> str:
        """A name in the row above the titles, such as "Flat 2"."""
        cells = [cell for row in self.above[-1:] for cell in row if cell]
        is_name = 0 < len(cells) < 3 and any(meter_rank(word) is not None for word in cells[0].split())
        return meaning_of(" ".join(cells)).name if is_name else ""

    def stated_unit(self) -> str | None:
        units = {meaning_of(value).unit for key, value in self._facts() if says(UNIT, key)} - {None}
        return units.pop() if len(units) == 1 else None

    def stated(self, is_key: Callable[[str], bool]) -> list[str]:
        # A number beside its key is no title, though its row may look like that of a small table.
        beside = [pair for row in self.above for pair in pairwise(filter(None, row)) if is_number(pair[1])]
        own = [value for key, value in dict.fromkeys(self._facts() + beside) if is_key(key)]
        return own or (self.earlier.stated(is_key) if self.earlier else [])

    def other_medium(self) -> str | None:
        """Gas is billed in kWh too."""
        media = [value for key, value in self._facts() if says(MEDIUM, key) and not says(ELECTRICITY, value)]
        media += [row[0] for row in self.above if len(words(" ".join(row))) == 1]
        is_mixed = any(says(ELECTRICITY, cell) for row in (*self.above, self.titles) for cell in row)
        return None if is_mixed else next((medium for medium in media if says(OTHER_MEDIUM, medium)), None)

    def unit(self) -> str | None:
        # Only where it stands alone or is said to be the unit: "9 kW" may be the size of a plant.
        cells = (cell for row in self.above for cell in row if not re.search(r"\d ?[kKM]?W", cell))
        units = {meaning_of(cell).unit for cell in cells} - {None}
        if not units and self.earlier:
            return self.earlier.unit()
        return units.pop() if len(units) == 1 else self.stated_unit()

    def directions(self) -> set[str]:
        # In a title row, "export" is more often about the file than about the energy.
        texts = [re.sub(r"(?i)\w*(ex|im)port\w*", "", cell) for row in self.above for cell in row]
        if self.earlier:  # between two tables it can only be about the energy
            texts = [cell for row in self.above for cell in row]
        texts += [value for key, value in self._facts() if says(DIRECTION, key)]
        meanings = [meaning for meaning in map(meaning_of, texts) if meaning.direction in ("import", "export")]
        if not meanings and self.earlier:
            return self.earlier.directions()
        best = max((meaning.certainty for meaning in meanings), default=0)
        return {meaning.direction for meaning in meanings if meaning.direction and meaning.certainty == best}

    def _facts(self) -> list[tuple[str, str]]:
        """Keys and values: side by side, in one cell, or as a small table of their own."""
        facts = []
        for row, below in pairwise([*self.above, []]):
            cells = [cell for cell in row if cell]
            if len(cells) > 2 and len(below) >= len(cells):
                facts += list(zip(row, below, strict=False))
            else:
                facts += pairwise(cells)
            facts += [(key, value.strip()) for key, _, value in (cell.partition(":") for cell in cells)]
        return [(key, value) for key, value in facts if value]


def find_header(sheet: Sheet) -> Header:
    first = _first_data_row(sheet.head)
    dates = [cell for cell in sheet.head[first] if has_date(cell) and not is_number(cell)]
    below = [row for row in sheet.head[first + 1 :] if any(row)]
    if len(dates) > 4 and below and not any(has_date(cell) and not is_number(cell) for cell in below[0]):
        sheet = sheet.transposed(first)
        first = _first_data_row(sheet.head)
    data = [row for row in sheet.head[first:] if any(map(has_date, row))]
    above = [row for row in sheet.head[:first] if any(row) and not row[0].lower().startswith("sep=")]
    width = max(_filled(row) for row in data)
    if width > MAX_COLUMNS:
        raise InputError(f"more than {MAX_COLUMNS} columns")
    date_column = next(index for index, cell in enumerate(data[0]) if has_date(cell))
    near = [at for at in range(len(above))[::-1][:4] if _filled(above[at]) > 1 and not _is_sum(above[at])]
    with_time = [index for index in near if says(TIME, "".join(above[index][date_column : date_column + 1]))]
    if near:
        at = (with_time or near)[0]
        # Rows between the titles and the data, such as units, belong to the titles.
        titles = _joined([above[at], *(row for row in above[at + 1 :] if _filled(row) > 1 and not _is_sum(row))])
        above = above[:at]
        titles += [""] * (min(map(_filled, data)) - len(titles) if not with_time else 0)
    else:
        titles = [""] * width
    if not any(has_time(cell) for row in data for cell in row[date_column:][:1]):
        titles = with_clock_titles(titles)
    sample = [[row[index] if index < len(row) else "" for row in data] for index in range(len(titles))]
    header = Header(sheet, first, titles, sample, above)
    return header if header.clock_columns else _with_upper_titles(header)


def _first_data_row(head: list[list[str]]) -> int:
    """The start of the longest run of rows that have a date in the same column."""

    def date_column(row: list[str], numeric: bool) -> int | None:
        return next((at for at, cell in enumerate(row) if (numeric or not is_number(cell)) and has_date(cell)), None)

    filled = [(index, row) for index, row in enumerate(head) if any(row)]
    runs = []
    for numeric in (False, True):
        columns = [(date_column(row, numeric) if _filled(row) > 1 or numeric else None, at) for at, row in filled]
        for column, run in groupby(columns, key=lambda pair: pair[0]):
            rows = [at for _, at in run]
            titled = column is not None and any(says(TIME, "".join(row[column:][:1])) for row in head[: rows[0]][-3:])
            if column is not None and (titled or not numeric):
                runs.append((rows, column))
    if not runs:
        raise NotReadings(
            sentence("found no table with dates in its first rows") if filled else sentence("it is empty")
        )
    longest, column = max(runs, key=lambda run: (len(run[0]), run[0][0]))
    # A subtotal or a bad date may have cut the table in two. Rows above its titles are shaped differently.
    shape = _shape(head[longest[0]])
    dated = sorted(at for rows, own in runs if own == column for at in rows)
    return next(at for at in dated if _starts_table(head, at, longest[0], shape))


def _is_sum(row: list[str]) -> bool:
    """Of a row above the data. Whole numbers alone may be meters' ids."""
    numbers = [cell for cell in row if is_number(cell)]
    texts = [cell for cell in row if cell and not is_number(cell)]
    is_sum = says(TOTAL, texts[0]) if len(texts) == 1 else not texts and not all(map(str.isdecimal, numbers))
    return bool(numbers) and is_sum


def _shape(row: list[str]) -> list[str]:
    return ["" if is_blank(cell) else "n" if is_number(cell) else "d" if has_date(cell) else "t" for cell in row]


def _starts_table(head: list[list[str]], at: int, known: int, shape: list[str]) -> bool:
    own = _shape(head[at])
    alike = all(mine == theirs or "d" not in (mine, theirs) for mine, theirs in zip(own, shape, strict=False))
    return at == known or (alike and "n" in own and len(own) >= _filled(head[known]))


def _filled(row: list[str]) -> int:
    """The row's length without empty cells at its end."""
    if row and row[-1]:
        return len(row)
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)


def _joined(rows: list[list[str]]) -> list[str]:
    width = max(map(_filled, rows))
    return [" ".join(row[index] for row in rows if index < len(row) and row[index]) for index in range(width)]


def _with_upper_titles(header: Header) -> Header:
    """Where titles repeat, the rows above them tell the columns apart, perhaps in merged cells."""
    titles, above = header.titles, list(header.above)
    numeric = [index for index, cells in enumerate(header.sample) if any(map(is_number, cells))]
    while len({titles[index] for index in numeric}) < len(numeric) and above and _filled(above[-1]) > numeric[0]:
        upper = above.pop() + [""] * len(titles)
        titles, last = list(titles), ""
        for index in numeric:
            last = upper[index] or last
            titles[index] = f"{titles[index]} {last}".strip()
    return replace(header, titles=titles, above=above)
