"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from unicodedata import normalize

from allmend_node.readings.options import UNITS
from allmend_node.readings.records import clean

PLACES = 9
ONE: int = 10**PLACES
_BLANKS = {
    "",
    "-",
    "--",
    "---",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "n.a.",
    "nan",
    "null",
    "none",
    "\\n",
}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[' \u2019]\d{3})+(?:[.,]\d*)?")
_UNIT = re.compile(r"(?<=\d) ?([km]?wh?)$", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d{1,20}(?P<mark>[.,])?\d{0,30}|(?P<lead>[.,])\d{1,30})(?:e[+-]?\d\d?)?", re.ASCII)
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}


class AmbiguousNumber(ValueError):
    """Such as 1.234, without a decimal mark to go by."""


def is_blank(cell: str) -> bool:
    return clean(cell).lower() in _BLANKS


@lru_cache(maxsize=2**14)
def is_number(cell: str) -> bool:
    try:
        return parse_number(cell, ".") is not None
    except ValueError:
        return False


@lru_cache(maxsize=2**16)
def parse_number(cell: str, mark: str | None) -> int | None:
    """In units of 1 / ONE; None for a blank. `mark` is the decimal mark, for a number that does not show its own."""
    if cell.isascii() and cell.isdigit() and len(cell) <= 20:
        return int(cell) * ONE
    if is_blank(cell):
        return None
    text, own = _normal(cell)
    if own is None and _EITHER_WAY.fullmatch(text):
        if mark is None:
            raise AmbiguousNumber(cell)
        own = mark
    if own:
        text = text.replace("," if own == "." else ".", "").replace(",", ".")
    return round(Decimal(text).scaleb(PLACES))


@lru_cache(maxsize=2**14)
def needs_mark(cell: str) -> bool:
    """Whether it may have decimals or thousands."""
    try:
        parse_number(cell, None)
    except AmbiguousNumber:
        return True
    return False


@lru_cache(maxsize=2**14)
def as_float(cell: str, mark: str | None = None) -> float | None:
    """To compare columns by, never to bill. Without `mark`, 1.234 and 1,234 both have decimals."""
    try:
        number = parse_number(cell, mark or ("," if "," in cell else "."))
    except ValueError:
        return None
    return None if number is None else number / ONE


def unit_in(cell: str) -> str | None:
    """Of a cell such as "0.25 kWh"."""
    found = _UNIT.search(normalize("NFKC", clean(cell)))
    return found and next(unit for unit in UNITS if unit.lower() == found[1].lower())


def shown_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells show, if they show just one."""
    marks = set()
    for cell in cells:
        try:
            marks.add(_normal(cell)[1])
        except ValueError:
            continue
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


@lru_cache(maxsize=2**14)
def _normal(cell: str) -> tuple[str, str | None]:
    """The number without padding, and the decimal mark that it shows."""
    text = _UNIT.sub("", normalize("NFKC", clean(cell))).lower().replace("\u2212", "-")
    if _EITHER_WAY.fullmatch(text):
        return text, None
    if _GROUPED.fullmatch(text):
        text = re.sub(r"[^\d.,-]", "", text)
    if plain := _PLAIN.fullmatch(text):
        return text, plain["mark"] or plain["lead"]
    for mark, pattern in _THOUSANDS.items():
        if pattern.fullmatch(text):
            return text, mark
    raise ValueError(cell)
