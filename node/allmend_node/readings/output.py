"""Writing files that people open in a spreadsheet, and that must never be left half written."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from allmend_chain.files import write_file

# A spreadsheet runs a cell that starts like this. Quotes in front are matched too, so that guarding can be undone.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
Cell = str | int | Decimal | None


def guard(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_text(rows: Iterable[Sequence[Cell]]) -> str:
    """Strings stay text in a spreadsheet, so pass numbers as numbers."""
    buffer = io.StringIO()
    guarded = ([guard(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(guarded)
    return buffer.getvalue()


def write_whole(path: Path, content: str | bytes, private: bool = False) -> None:
    """Replaces `path` in one step, and makes its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, content, private)
