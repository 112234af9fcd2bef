"""Finds a factor that a file states beside its values: a current transformer's, or a multiple of the unit."""

import re
from collections.abc import Callable, Iterable
from fractions import Fraction

from allmend_chain.errors import InputError
from allmend_node.readings.notes import quoted
from allmend_node.readings.numbers import ONE, is_blank, needs_mark, parse_number
from allmend_node.readings.questions import Unclear
from allmend_node.readings.words import words

_TITLE = re.compile(
    r"((strom)?wandler ?|ablese|z(a|ae)hler|mess)?(faktor|konstante)|(strom)?wandler ?verh(a|ae)ltnis"
    r"|((meter|ct|transformer) )?(multiplier|factor)|(ct|transformer) ratio|facteur|multiplicateur|costante( k)?"
)
_NUMBER = r"\d{1,6}(?:[.,]\d{1,15})?"
_MULTIPLE = re.compile(
    rf"[(\[] ?({_NUMBER}|1/10+) ?[x*\u00d7]? ?[km]?wh ?[)\]]|wh?[)\]]? ?[(\[]?[x*\u00d7] ?(10+)\b", re.IGNORECASE
)


def is_factor_title(title: str) -> bool:
    return bool(_TITLE.fullmatch(" ".join(words(title))))


def stated_factor(title: str, cells: Iterable[str], decimal_mark: Callable[[], str | None]) -> Fraction:
    """`title` is that of the values, and `cells` are what stands under or beside a factor's title."""
    factors = {_factor(cell, decimal_mark) for cell in cells if not is_blank(cell)} - {None}
    if len(factors) > 1:
        raise InputError(f"the factor of {quoted(title)} changes within the file: split it there")
    multiple = _MULTIPLE.search(title)
    of_unit = multiple and _factor(multiple[1] or multiple[2], decimal_mark)
    return (next(iter(factors), None) or Fraction(1)) * (of_unit or 1)


def _factor(text: str, decimal_mark: Callable[[], str | None]) -> Fraction | None:
    """Such as 40, x40 or 200/5. Whether 1.000 is one or a thousand, only the values can tell."""
    bare = text.strip().strip("xX*\u00d7 ")
    found = re.fullmatch(rf"({_NUMBER})(?: ?a? ?[/:] ?([1-9]\d{{0,5}}) ?a?)?", bare, re.IGNORECASE)
    if found and not needs_mark(found[1]):
        return Fraction(found[1].replace(",", ".")) / int(found[2] or 1) or None
    if found and (mark := decimal_mark()):
        return Fraction(parse_number(found[1], mark) or 0, ONE * int(found[2] or 1))
    if re.search("[1-9]", text):
        advice = "write a plain number, or pass --factor included if the values hold it already"
        raise Unclear(f"cannot read the factor {quoted(text)}: {advice}", "--factor", ("included",))
    return None
