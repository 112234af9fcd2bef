"""Opens text files and workbooks as sheets of cells."""

import csv
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from importlib.util import find_spec
from itertools import islice
from typing import TextIO

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.common.text import LEGACY, find_encoding, marked_encoding
from allmend_node.readings.notes import Note
from allmend_node.readings.records import SEPARATORS, clean
from allmend_node.readings.rows import ListRows, Rows
from allmend_node.readings.sources import NotReadings, Source
from allmend_node.readings.stamps import has_date

HEAD_ROWS = 300
MAX_CELLS_IN_WORKBOOK = 30_000_000
# Below this size, loading the dataframe engine takes longer than it saves.
ENGINE_FROM_BYTES = 2**23
_HEAD_CHARACTERS = 2**22


@dataclass(frozen=True)
class Sheet:
    head: list[list[str]]  # the first rows, cleaned
    body: Callable[[int, int], Rows]  # from that row on, and for that many columns
    separator: str = ""
    name: str = ""

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], name: str = "") -> "Sheet":
        head = [list(map(clean, row)) for row in rows[:HEAD_ROWS]]
        return cls(head, lambda first, width: ListRows.of(rows[first:], first + 1, width), name=name)

    def transposed(self, first: int) -> "Sheet":
        width = max(map(len, self.head))
        rows = self.body(first, width)
        return Sheet.of([rows.column(index) for index in range(width)], self.name)


def text_sheet(source: Source, given_encoding: str | None, note: Note) -> Sheet:
    encoding = _encoding(source, given_encoding)
    if encoding == LEGACY and not given_encoding:
        note(sentence("not UTF-8, so read as {encoding} (--encoding)", encoding=LEGACY))

    @contextmanager
    def opened() -> Iterator[TextIO]:
        with io.TextIOWrapper(source.open(), encoding) as text:
            try:
                yield text
            except csv.Error as error:
                raise InputError(f"not a valid table, perhaps for an unclosed quote: {error}") from None

    with opened() as text:
        lines = text.read(_HEAD_CHARACTERS).lstrip("\ufeff").split("\n", HEAD_ROWS)[:HEAD_ROWS]
    separator = max(SEPARATORS, key=lambda separator: _fitness(lines, separator))

    def body(first: int, width: int) -> Rows:
        if source.size >= ENGINE_FROM_BYTES and find_spec("polars"):
            from allmend_node.readings.frames import FrameRows

            with opened() as text:
                list(islice(_reader(text, separator), first))
                if rows := FrameRows.of(text, separator, first + 1, width):
                    return rows
        with opened() as text:
            return ListRows.of(islice(_reader(text, separator), first, None), first + 1, width)

    return Sheet(_split(lines, separator), body, separator)


def _encoding(source: Source, given: str | None) -> str:
    head = source.head()
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("an old or encrypted Excel file: save it as .xlsx or CSV")
    if head.startswith(b"%PDF") or (head.count(0) > 2 and not given and not marked_encoding(head)):
        raise NotReadings(sentence("not a table, a workbook or XML"))
    return find_encoding(source.blocks, given)


def _reader(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")


def _split(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return [list(map(clean, row)) for row in _reader((line + "\n" for line in lines), separator)]
    except csv.Error:
        return []


def _fitness(lines: list[str], separator: str) -> tuple[int, int]:
    """How many rows it splits into a date and something else, and how many it splits at all."""
    rows = [row for row in _split(lines[:80], separator) if len(row) > 1]
    return sum(any(map(has_date, row[:16])) for row in rows), len(rows)


def workbook_sheets(source: Source) -> list[Sheet]:
    import openpyxl

    sheets, cells = [], 0
    try:
        with source.open() as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = []
                for values in sheet.iter_rows(values_only=True):
                    rows.append([_text(value) for value in values])
                    cells += len(values) or 1
                    if cells > MAX_CELLS_IN_WORKBOOK:
                        raise InputError(f"more than {MAX_CELLS_IN_WORKBOOK} cells: save it as CSV")
                sheets.append(Sheet.of(rows, sheet.title))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"the workbook is damaged: {error}") from None
    return sheets


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.year <= 1900:
        value = value - datetime.combine(value, time()) + timedelta(days=value.year == 1900)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        # More than three decimals, so that the point cannot be taken for a thousands mark.
        return str(int(value)) if value.is_integer() else f"{value:.10f}"
    return "" if value is None else str(value)
