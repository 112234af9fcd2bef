"""Texts, numbers and dates in a member's language."""

import tomllib
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from allmend_apps.calendar import day_date
from allmend_node.billing.rows import money

_COLUMNS = ("en", "de", "fr", "it")
TEXTS: dict[str, list[str]] = tomllib.loads(Path(__file__).with_name("texts.toml").read_text(encoding="utf-8"))
_APOSTROPHE, _SPACE = "\N{RIGHT SINGLE QUOTATION MARK}", "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Wording:
    language: str
    is_swiss: bool
    currency: str

    def __call__(self, key: str, **values: object) -> str:
        text = TEXTS[key][_COLUMNS.index(self.language)]
        return (text if self.is_swiss else text.replace("MWST-Nr.", "USt-IdNr.").replace("MWST", "USt.")).format(
            **values
        )

    def number(self, value: Decimal) -> str:
        if self.language == "en":
            return f"{value:,f}"
        thousands, mark = (_APOSTROPHE, ".") if self.is_swiss else (_SPACE if self.language == "fr" else ".", ",")
        return f"{value:,f}".translate({ord(","): thousands, ord("."): mark})

    def amount(self, cents: int) -> str:
        return f"{self.currency}{_SPACE}{self.number(money(cents))}"

    def date(self, day: int) -> str:
        pattern = (
            "%Y-%m-%d"
            if self.language == "en"
            else "%d.%m.%Y"
            if self.is_swiss or self.language == "de"
            else "%d/%m/%Y"
        )
        return day_date(day).strftime(pattern)
