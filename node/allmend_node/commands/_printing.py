"""Prints a subcommand's result, which is made of dicts, lists, strings and integers."""

import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple


class Shown(NamedTuple):
    """A result with its own way of printing itself for people."""

    result: dict[str, object]
    show: Callable[[], None]


def print_result(result: object, *, as_json: bool) -> int:
    if as_json:
        print(json.dumps(result.result if isinstance(result, Shown) else result, default=str))
    elif isinstance(result, Shown):
        result.show()
    else:
        print("\n".join(_lines(result)))
    return 0


def _lines(value: Any) -> Iterator[str]:
    if _is_plain(value):
        yield _text(value)
    elif isinstance(value, dict):
        for key, item in value.items():
            if _is_plain(item):
                yield f"{key}: {_text(item)}"
            else:
                yield f"{key}:"
                yield from (f"  {line}".rstrip() for line in _lines(item))
    elif all(isinstance(row, dict) and all(map(_is_plain, row.values())) for row in value):
        yield from _table(value)
    else:
        for index, item in enumerate(value):
            if index and not _is_plain(item):
                yield ""
            yield from _lines(item)


def _table(rows: list[dict[str, Any]]) -> Iterator[str]:
    cells = [list(rows[0]), *([_text(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def _is_plain(value: Any) -> bool:
    return not value or not isinstance(value, dict | list)


def _text(value: Any) -> str:
    if value in (None, "", [], {}):
        return "-"
    # Anyone can write a name or a description, and must not get to move the cursor or fake a line with it.
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(value))
