"""What a user can tell the reader where a file leaves it open."""

import argparse
from dataclasses import dataclass, fields
from typing import Any

UNITS = ("Wh", "kWh", "MWh", "W", "kW", "MW")
DIRECTIONS = ("import", "export", "net")
FACTOR_USES = ("apply", "included")
STATUSES = ("measured", "estimated", "missing")
# Bands add up. The shared part and the rest are a grid operator's split of a community member's energy.
_PARTS = tuple(f"{direction}-{part}" for part in ("band", "shared", "rest") for direction in ("import", "export"))
ROLES = (*DIRECTIONS, "meter", "status", "ignore", *_PARTS, *STATUSES)


@dataclass(frozen=True)
class ReadOptions:
    timezone: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    interval: int | None = None
    unit: str | None = None
    values: str | None = None
    direction: str | None = None
    column: tuple[tuple[str, str], ...] = ()
    meter: str | None = None
    rename: tuple[tuple[str, str], ...] = ()
    on_conflict: str | None = None
    spread: bool = False
    exclude: tuple[str, ...] = ()
    main_meter: str | None = None
    layout: tuple[str, ...] = ()  # files of layouts
    factor: str | None = None

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> "ReadOptions":
        given: dict[str, Any] = {field.name: getattr(flags, field.name, field.default) for field in fields(cls)}
        return cls(**given | {name: tuple(given[name]) for name in ("column", "rename", "exclude", "layout")})


def add_reader_flags(parser: argparse.ArgumentParser, may_name_files: bool = True) -> None:
    """A server, whose users must not open its files, passes False."""
    group = parser.add_argument_group("reading files", "Needed only where a file leaves it open; the error says which.")
    add = group.add_argument
    add("--timezone", metavar="ZONE", help="the zone of times that have no offset, such as Europe/Vienna")
    add("--encoding", metavar="NAME", help="the code page of text that is not Unicode, such as cp1250")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/03")
    add("--stamps", choices=("start", "end"), help="which end of its interval a time marks")
    add("--interval", type=_minutes, metavar="MINUTES", help="how long a row's interval is")
    add("--unit", type=_unit, choices=UNITS, help="the unit of values that name none; W, kW and MW are mean power")
    add("--values", choices=("interval", "register"), help="energy per interval, or readings of a rising register")
    add(
        "--factor",
        choices=FACTOR_USES,
        help="whether the values must still be multiplied by a factor that the file states",
    )
    add("--direction", choices=DIRECTIONS, help="of values that name none; net: import is positive, export negative")
    add(
        "--column",
        type=_column,
        action="append",
        default=[],
        metavar="TITLE=ROLE",
        help="what a column holds: import, export, net, import-band, export-band, meter, status or ignore; or what a "
        "status means: measured, estimated or missing; may be repeated",
    )
    add("--meter", metavar="NAME", help="the meter of files that name none (default: the file's name)")
    add("--rename", type=_pair, action="append", default=[], metavar="OLD=NEW", help="rename a meter; may be repeated")
    add("--exclude", action="append", default=[], metavar="METER", help="leave a meter out; may be repeated")
    add("--main-meter", metavar="METER", help="the meter at the coupling point: no member, but a check on their sum")
    add("--on-conflict", choices=("first", "last"), help="which of two different values for one time wins")
    add("--spread", action="store_true", help="fill gaps evenly from daily or monthly totals, marked as estimated")
    if may_name_files:
        add("--layout", action="append", default=[], metavar="FILE", help="flags for the tables with certain titles")


def _minutes(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 1440:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of minutes from 1 to 1440")
    return int(text)


def _unit(text: str) -> str:
    return next((unit for unit in UNITS if unit.lower() == text.lower()), text)


def _pair(text: str) -> tuple[str, str]:
    left, _, right = (part.strip() for part in text.rpartition("="))
    if not left or not right:
        raise argparse.ArgumentTypeError(f"{text!r} needs a name on both sides of =")
    return left, right


def _column(text: str) -> tuple[str, str]:
    title, role = _pair(text)
    if role not in ROLES:
        raise argparse.ArgumentTypeError(f"{role!r} is none of {', '.join(ROLES)}")
    return title, role
