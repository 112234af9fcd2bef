"""The flags that the billing commands share, and the inputs that they name."""

import argparse
import re
import sys
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from allmend_node.files.options import add_reader_flags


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


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print("note:", note, file=sys.stderr)


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
