"""Known layouts: what is true of some tables beyond what they say. The operators' are in layouts.toml."""

import json
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.common.text import decode_own
from allmend_node.common.zones import find_zone
from allmend_node.readings.notes import quoted
from allmend_node.readings.options import DIRECTIONS, FACTOR_USES, ROLES, UNITS, ReadOptions
from allmend_node.readings.words import METERING_POINT, words

_MAX_BYTES = 2**20
# The keys that mean the same as a flag, and their values.
_FLAGS: dict[str, Sequence[object] | None] = {
    "timezone": None,
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "stamps": ("start", "end"),
    "interval": range(1, 1441),
    "unit": UNITS,
    "values": ("interval", "register"),
    "direction": DIRECTIONS,
    "factor": FACTOR_USES,
}
_TYPES = dict.fromkeys([*_FLAGS, "name", "sheet"], str) | {
    "interval": int,
    "titles": list,
    "columns": dict,
    "rows": dict,
}
_ROWS = ("meter", "direction", "title", "status")


@dataclass(frozen=True)
class Format:
    name: str = ""
    titles: tuple[str, ...] = ()  # all must be there, whatever their case, accents, spaces and punctuation
    zone: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    unit: str | None = None
    direction: str | None = None
    is_tidy: bool = False
    is_readings: bool = True
    flags: tuple[tuple[str, Any], ...] = ()  # hold as if they were given, unless others are
    columns: tuple[tuple[str, str], ...] = ()
    rows: tuple[tuple[str, str], ...] = ()  # where each column is described by rows that the first column names
    sheet: str | None = None  # a workbook's other sheets only sum this one up

    def under(self, options: ReadOptions) -> ReadOptions:
        return replace(options, **{key: value for key, value in self.flags if getattr(options, key) is None})


def load_layouts(path: Path, is_own: bool = True) -> tuple[Format, ...]:
    """A user's own say what flags would. An operator's are defaults, which are noted and yield to the file."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError("it is too large for a layout")
        described = tomllib.loads(decode_own(path.read_bytes()))
        return tuple(_layout(key, table, is_own) for key, table in described.items())
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _layout(key: str, table: Any, is_own: bool) -> Format:
    if not isinstance(table, dict) or not table.get("titles"):
        raise InputError(f"{quoted(key)} must be a table with `titles`")
    for name, value in table.items():
        if name not in _TYPES:
            raise InputError(f"[{key}]: {quoted(name)} is none of {', '.join(_TYPES)}")
        if type(value) is not _TYPES[name] or not _is_valid(name, value):
            raise InputError(f"[{key}]: {name} cannot be {quoted(str(value))}")
    return Format(
        table.get("name", key),
        tuple(table["titles"]),
        zone=table.get("timezone"),
        date_order=table.get("date_order"),
        stamps=table.get("stamps"),
        unit=table.get("unit"),
        direction=table.get("direction"),
        flags=tuple(
            (name, table[name]) for name in (_FLAGS if is_own else ("decimal", "interval", "values")) if name in table
        ),
        columns=tuple(table.get("columns", {}).items()),
        rows=tuple(table.get("rows", {}).items()),
        sheet=table.get("sheet"),
    )


def _is_valid(name: str, value: Any) -> bool:
    if name == "timezone":
        return bool(find_zone(value))
    if name == "titles":
        return all(isinstance(title, str) and words(title) for title in value)
    if name == "columns":
        return all(role in ROLES for role in value.values())
    if name == "rows":
        is_text = all(isinstance(title, str) for title in value.values())
        return is_text and {"meter", "title"} <= value.keys() <= set(_ROWS)
    return value in (_FLAGS.get(name) or (value,))


FORMATS = (
    Format(sentence("Allmend's tallies.csv"), ("timestamp", "meters", "buy price"), is_readings=False),
    Format("the tidy CSV", ("timestamp", "meter", "import wh"), stamps="start", is_tidy=True),
    Format("the tidy CSV", ("timestamp", "meter", "export wh"), stamps="start", is_tidy=True),
    *load_layouts(Path(__file__).with_name("layouts.toml"), is_own=False),
)


def known_formats(options: ReadOptions) -> tuple[Format, ...]:
    """The user's own come first."""
    return (*(own for path in options.layout for own in load_layouts(Path(path))), *FORMATS)


def format_of(titles: Iterable[str], known: Sequence[Format] = FORMATS) -> Format:
    found = set(map(title_key, titles))
    return next((each for each in known if found.issuperset(map(title_key, each.titles))), Format())


def title_key(title: str) -> str:
    """Without the metering point, which differs between the files of one layout."""
    return "".join(words(METERING_POINT.sub("", title)))


def save_layouts(path: Path, tables: Iterable[Sequence[str]], options: ReadOptions) -> list[str]:
    """Describes the tables with these titles as `options` read them. Returns what to tell the user."""
    name = path.stem
    distinct = {tuple(map(title_key, titles)): titles for titles in tables}
    if not distinct or not all(map(any, distinct)):
        raise InputError("--save-layout: only a table with titles can be recognised again")
    # A layout would also match a table that has its titles and more.
    ordered = sorted(distinct.values(), key=len, reverse=True)
    keys = [name if len(ordered) == 1 else f"{name} {number + 1}" for number in range(len(ordered))]
    text = "\n".join("".join(_lines(key, titles, options)) for key, titles in zip(keys, ordered, strict=True))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"--save-layout: {path}: {error.strerror}") from None
    saved = (*_FLAGS, "column")
    others = [f"--{name.replace('_', '-')}" for name, value in vars(options).items() if value and name not in saved]
    return [f"saved: pass --layout {path} from now on" + "".join(f", and still {flag}" for flag in others)]


def _lines(key: str, titles: Sequence[str], options: ReadOptions) -> Iterator[str]:
    def toml(value: object) -> str:
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    yield f"[{toml(key)}]\n"
    yield f"titles = {toml([METERING_POINT.sub('', title).strip() for title in titles if title_key(title)])}\n"
    yield from (f"{name} = {toml(value)}\n" for name in _FLAGS if (value := getattr(options, name)))
    # A number would mean another column in a table that has more.
    names = {str(at + 1): title for at, title in enumerate(titles) if title and titles.count(title) == 1}
    if roles := {names.get(title, title): role for title, role in options.column}:
        yield f"columns = {{ {', '.join(f'{toml(title)} = {toml(role)}' for title, role in roles.items())} }}\n"
