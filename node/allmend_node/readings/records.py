"""Small tables with fixed column names, such as the members, however a spreadsheet saved them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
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


def read_records(path: Path, required: Sequence[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row's place, for messages, and its cells by lower-case title."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: larger than {_MAX_BYTES >> 20} MiB")
    try:
        text = decode_own(path.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for separator in SEPARATORS:
        rows = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            for _, row in zip(range(_TITLE_ROWS), rows, strict=False):
                titles = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in row]
                if set(required) <= set(titles):
                    for cells in rows:
                        if record := _record(f"{path}, line {rows.line_num}", titles, cells):
                            yield record
                    return
        except csv.Error as error:
            raise InputError(f"{path}, line {rows.line_num}: {error}") from None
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
