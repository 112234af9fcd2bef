"""Small tables with fixed column names, such as the members, however a spreadsheet saved them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from unicodedata import normalize

from allmend_chain.errors import InputError
from allmend_node.common.text import decode_own
from allmend_node.readings.output import unguard

SEPARATORS = ";\t,|"
CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e]")
_MAX_BYTES = 256 * 2**20
_TITLE_ROWS = 20


def clean(cell: str) -> str:
    """Without padding, and without the guards that keep a spreadsheet from reading it as a number or a formula."""
    cell = normalize("NFC", cell).strip()
    if cell[:1] not in "='":
        return cell
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else unguard(cell)


def numbered_rows(lines: Iterable[str], separator: str, skips_spaces: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each with its first line. On its own, `csv` takes all that follows an unclosed quote for one cell."""
    has_ended, line = False, 1

    def watched() -> Iterator[str]:
        nonlocal has_ended
        has_ended = True
        yield from ()

    rows = csv.reader(chain(lines, watched()), delimiter=separator, skipinitialspace=skips_spaces)
    try:
        for row in rows:
            if has_ended:
                raise csv.Error
            yield line, row
            line = rows.line_num + 1
    except csv.Error as error:
        fault = "a quote is never closed" if has_ended else f"not a valid table, perhaps for an unclosed quote: {error}"
        raise csv.Error(f"line {line}: {fault}") from None


def read_records(path: Path, required: Sequence[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row's place, for messages, and its cells by lower-case title."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: larger than {_MAX_BYTES >> 20} MiB")
    try:
        text = decode_own(path.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for separator in SEPARATORS:
        rows, titles = numbered_rows(io.StringIO(text, newline=None), separator), []
        try:
            for _, row in islice(rows, _TITLE_ROWS):
                titles = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in row]
                if set(required) <= set(titles):
                    for line, cells in rows:
                        if record := _record(f"{path}, line {line}", titles, cells):
                            yield record
                    return
        except csv.Error as error:
            # Under another separator, the quotes may be in order.
            if set(required) <= set(titles):
                raise InputError(f"{path}, {error}") from None
    raise InputError(f"{path}: expected a CSV with the columns {', '.join(required)}")


def _record(where: str, titles: list[str], row: list[str]) -> tuple[str, dict[str, str]] | None:
    cells = [clean(cell) for cell in row]
    if any(cells[len(titles) :]):
        raise InputError(f"{where}: more cells than titles: put quotes around a cell that holds the separator")
    record: dict[str, str] = {}
    for number, (title, cell) in enumerate(zip(titles, cells + [""] * len(titles), strict=False), 1):
        name = title or f"column_{number}"
        if cell and record.get(name) not in (None, "", cell):
            raise InputError(f"{where}: two columns have the title {name!r}, and their cells differ")
        if title or cell:
            record[name] = cell or record.get(name, "")
    return (where, record) if any(cells) else None
