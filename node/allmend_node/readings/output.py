"""Writing files that people open in a spreadsheet, and that must never be left half written."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from allmend_chain.errors import InputError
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


def is_among(path: Path, inputs: Iterable[Path]) -> bool:
    """Whether it is one of these files, or a file within one of these folders."""
    return path.exists() and any(path.resolve().is_relative_to(each.resolve()) for each in inputs)


def refuse_replacing(paths: Iterable[Path], inputs: Sequence[Path]) -> None:
    for path in paths:
        if is_among(path, inputs):
            raise InputError(f"{path} would be replaced, and it is an input: choose another --out")


def write_whole(path: Path, content: str | bytes, private: bool = False) -> None:
    """Replaces `path` in one step, and makes its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, content, private)
