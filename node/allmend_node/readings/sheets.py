"""Opens text files and workbooks as sheets of cells."""

import csv
import io
import pickle
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import TextIO
from zipfile import ZipFile

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.common.text import LEGACY, find_encoding, marked_encoding
from allmend_node.readings.notes import Note, quoted
from allmend_node.readings.records import SEPARATORS, clean, numbered_rows
from allmend_node.readings.rows import ListRows, Rows
from allmend_node.readings.sources import NotReadings, Source, TimesAllowance
from allmend_node.readings.stamps import has_date

HEAD_ROWS = 300
MAX_CELLS_IN_WORKBOOK = 30_000_000
# Below this size, loading the dataframe engine takes longer than it saves.
ENGINE_FROM_BYTES = 2**23
# So many cells are read from a file of any size.
_FREE_CELLS = 2_000_000
_HEAD_CHARACTERS = 2**22


@dataclass(frozen=True)
class Sheet:
    head: list[list[str]]  # the first rows, cleaned
    body: Callable[[int, int], Rows]  # from that row on, and for that many columns
    separator: str = ""
    name: str = ""
    times: TimesAllowance | None = None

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
                raise InputError(str(error)) from None

    with opened() as text:
        lines = text.read(_HEAD_CHARACTERS).lstrip("\ufeff").split("\n", HEAD_ROWS)[:HEAD_ROWS]
    used = [separator for separator in SEPARATORS if any(separator in line for line in lines[:80])] or [SEPARATORS[0]]
    separator = used[0] if len(used) == 1 else max(used, key=lambda separator: _fitness(lines, separator))

    def body(first: int, width: int) -> Rows:
        if width > 4 and width * sum(block.count(b"\n") or block.count(b"\r") for block in source.blocks()) > max(
            5 * _FREE_CELLS, 2 * source.size
        ):
            raise InputError(f"it has {width} columns, but most of its many rows are far shorter")
        if source.size >= ENGINE_FROM_BYTES and _has_engine():
            from allmend_node.readings.frames import FrameRows

            with opened() as text:
                list(islice(_reader(text, separator), first))
                if rows := FrameRows.of(text, separator, first + 1, width):
                    return rows
        if source.size < ENGINE_FROM_BYTES:
            with opened() as text:
                list(islice(_reader(text, separator), first))
                if plain := ListRows.of_plain(text.read(), separator, first + 1, width):
                    return plain
        with opened() as text:
            return ListRows.of(islice(_reader(text, separator), first, None), first + 1, width)

    return Sheet(_split(lines, separator), body, separator)


def _has_engine() -> bool:
    """Polars reserves far more addresses than it uses, and ends the process where a limit denies them."""
    return resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY and bool(find_spec("polars"))


def _encoding(source: Source, given: str | None) -> str:
    head = source.head()
    if head.startswith(b"%PDF") or (head.count(0) > 2 and not given and not marked_encoding(head)):
        raise NotReadings(sentence("not a table, a workbook or XML"))
    return find_encoding(source.blocks, given)


def _reader(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    return map(itemgetter(1), numbered_rows(lines, separator, skips_spaces=separator != "\t"))


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """The lines may end within a cell."""
    rows = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        return [list(map(clean, row)) for row in rows]
    except csv.Error:
        return []


def _fitness(lines: list[str], separator: str) -> tuple[int, int]:
    """How many rows it splits into a date and something else, and how many it splits at all."""
    rows = [row for row in _split(lines[:80], separator) if len(row) > 1]
    return sum(any(map(has_date, row[:16])) for row in rows), len(rows)


def workbook_sheets(source: Source) -> list[Sheet]:
    # Empty cells cost the file nothing, but count here: one far cell makes a huge table.
    left = most = min(max(_FREE_CELLS, source.size), MAX_CELLS_IN_WORKBOOK)
    sheets = []
    for name, all_values in _xlsx(source) if _is_xlsx(source) else _xls_or_ods(source, most):
        rows, width = [], 1
        for values in all_values:
            row = [_text(value) for value in values]
            left -= len(row) or 1
            while row and not row[-1]:
                row.pop()
            rows.append(row)
            width = max(width, len(row))
            if left < 0 or len(rows) * width > 2 * most:
                raise InputError(f"more than {most} cells, empty ones included: save it as CSV")
        sheets.append(Sheet.of(rows, name))
    return sheets


def _is_xlsx(source: Source) -> bool:
    with source.open() as file:
        return source.head().startswith(b"PK") and "xl/workbook.xml" in ZipFile(file).namelist()


def _xlsx(source: Source) -> Iterator[tuple[str, Iterable[Sequence[object]]]]:
    """openpyxl streams the rows, so it can be stopped at the limit."""
    import openpyxl

    @contextmanager
    def guarded() -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except MemoryError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise InputError(f"the workbook is damaged: {error}") from None

    def rows(values: Iterable[Sequence[object]]) -> Iterator[Sequence[object]]:
        with guarded():
            yield from values

    with source.open() as file:
        with guarded():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            yield sheet.title, rows(sheet.iter_rows(values_only=True))


def _xls_or_ods(source: Source, most_cells: int) -> Iterator[tuple[str, Iterable[Sequence[object]]]]:
    import_module("python_calamine")  # so that a missing extra is named
    limits = 2**29 + 100 * source.size, 5 + source.size // 2**19, most_cells
    command = [sys.executable, "-P", str(Path(__file__).with_name("calamine_child.py")), *map(str, limits)]
    child = subprocess.run(command, input=source.whole(), capture_output=True, check=False)
    if child.returncode:
        reason = quoted(child.stderr.decode(errors="replace").strip().rpartition("\n")[2].rpartition("Error: ")[2])
        raise InputError(f"the workbook is damaged, encrypted or too large ({reason}): save it as .xlsx or CSV")
    return iter(pickle.loads(child.stdout))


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
