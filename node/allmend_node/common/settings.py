"""Typed access to a TOML file, with errors that name the key, and no key left unread."""

import difflib
import tomllib
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from allmend_apps.calendar import LAST_DAY, day_number
from allmend_chain.errors import InputError
from allmend_chain.formats import DocumentMigrations, migrated
from allmend_node.common.console import print_notes
from allmend_node.common.text import code_page_notes, decode_own

T = TypeVar("T")
FORMAT = 1
_MAX_BYTES = 2**20
_KINDS = {str: "text in quotes", bool: "true or false", int: "a whole number", list: "a list", dict: "a table"}


def toml_text(data: bytes) -> str:
    """However an editor has saved it."""
    return decode_own(data).replace("\r\n", "\n").replace("\r", "\n")


class Section:
    """A getter without a default requires its key."""

    def __init__(self, values: dict[str, Any], where: str) -> None:
        self._values, self._where = values, where
        self._asked: set[str] = set()
        self._children: dict[str, Section] = {}

    @classmethod
    def load(cls, path: Path, current: int = FORMAT, migrations: DocumentMigrations | None = None) -> "Section":
        """The file as it would be in the `current` format. One that names no format has the first."""
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"{path}: larger than 1 MiB")
        try:
            values = {"format": 1} | tomllib.loads(toml_text(data), parse_float=Decimal)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        except ArithmeticError:
            raise InputError(f"{path}: a number's exponent is too large") from None
        print_notes(code_page_notes(path.name, data))
        root = cls(values, str(path))
        root.get("format", int)
        root._values = migrated(path, values, current, migrations)
        return root

    def __contains__(self, key: str) -> bool:
        self._asked.add(key)
        return key in self._values

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"{self._where}: {reason}")

    def raw(self, key: str, default: object = None) -> Any:
        if key in self:
            return self._values[key]
        if default is None:
            alike = difflib.get_close_matches(key, self._values.keys() - self._asked, 1, 0.85)
            self.fail(f"`{key}` is missing" + (f" (there is `{alike[0]}`)" if alike else ""))
        return default

    def get(self, key: str, kind: type[T], default: T | None = None) -> T:
        value = self.raw(key, default)
        if type(value) is not kind:
            self.fail(f"`{key}` must be {_KINDS[kind]}")
        return value

    def texts(self, key: str, default: Sequence[str] | None = None) -> tuple[str, ...]:
        values = self.get(key, list, None if default is None else list(default))
        if not all(isinstance(value, str) for value in values):
            self.fail(f"`{key}` must be a list of texts in quotes")
        return tuple(values)

    def choice(self, key: str, choices: list[str], default: str | None = None) -> str:
        value = self.get(key, str, default)
        if value not in choices:
            self.fail(f"`{key}` must be one of " + ", ".join(f'"{each}"' for each in choices))
        return value

    def whole(self, key: str, low: int, high: int, default: int | None = None) -> int:
        value = self.get(key, int, default)
        if not low <= value <= high:
            self.fail(f"`{key}` must be from {low} to {high}")
        return value

    def scaled(self, key: str, places: int, low: int, high: int, default: int | None = None) -> int:
        """A decimal number from `low` to `high`, times ten to the power of `places`."""
        value = self.raw(key, default)
        if type(value) not in (int, Decimal) or not Decimal(value).is_finite():
            self.fail(f"`{key}` must be a number, without quotes")
        if not low <= value <= high:
            self.fail(f"`{key}` must be from {low} to {high}")
        if value != round(Decimal(value), places):
            self.fail(f"`{key}` has more than {places} decimals")
        return int(value * 10**places)

    def day(self, key: str, value: object = None) -> int:
        """The date under `key`, or `value` where that comes from a list under it."""
        value = self.raw(key) if value is None else value
        if not isinstance(value, date) or isinstance(value, datetime) or not 0 <= day_number(value) < LAST_DAY:
            self.fail(f"`{key}` takes dates such as 2025-01-31, without quotes, from 1970 to 2199")
        return day_number(value)

    def section(self, key: str) -> "Section | None":
        return self._child(self.get(key, dict), key) if key in self else None

    def sections(self, key: str) -> Iterator["Section"]:
        found = self.raw(key, [])
        for number, values in enumerate(found if isinstance(found, list) else [found], 1):
            if not isinstance(values, dict):
                self.fail(f"`{key}` must be a list of tables")
            yield self._child(values, f"{key} {number}")

    def refuse_unknown_keys(self) -> None:
        """A misspelt key would otherwise cost somebody money, unnoticed."""
        for key in sorted(self._values.keys() - self._asked):
            alike = difflib.get_close_matches(key, self._asked, 1)
            self.fail(f"unknown key `{key}`" + (f": did you mean `{alike[0]}`?" if alike else ""))
        for child in self._children.values():
            child.refuse_unknown_keys()

    def _child(self, values: dict[str, Any], name: str) -> "Section":
        return self._children.setdefault(name, Section(values, f"{self._where}, {name}"))
