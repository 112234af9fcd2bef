"""The flags that the billing commands share, and how they print."""

import argparse
import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path

from allmend_node.common.console import print_notes as print_notes
from allmend_node.readings.options import add_reader_flags


def add_billing_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--from", dest="first", type=iso_date, metavar="DATE", help="the first day (default: that of the readings)")
    add("--to", dest="last", type=iso_date, metavar="DATE", help="the last day (default: that of the readings)")
    add(
        "--min-meters",
        type=positive,
        metavar="N",
        help="slots with fewer readings cost the grid's prices, as on chain (default: 3, or all of a smaller group)",
    )
    add("--events", type=Path, action="append", default=[], metavar="FILE", help="event-driven metering; repeatable")
    add_reader_flags(parser)


def iso_date(text: str) -> date:
    try:
        if re.fullmatch(r"(19[7-9]|2[01]\d)\d-\d\d-\d\d", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2025-01-31")


def cents(text: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,9}(\.[0-9]{1,2})?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not an amount such as 12.50")
    return int(Decimal(text) * 100)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """The first column to the left, the others to the right."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = [str(cell).rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        print(str(first).ljust(widths[0]), *cells, sep="  ")


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
