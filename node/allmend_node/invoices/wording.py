"""Texts, numbers and dates in a member's language."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from allmend_apps.calendar import day_date
from allmend_node.common.amounts import amount_text, number_text
from allmend_node.common.catalogues import LANGUAGES, form_for, keyed_texts

TEXTS = keyed_texts(Path(__file__).with_name("texts.toml"), "invoices")


@dataclass(frozen=True)
class Wording:
    language: str
    is_swiss: bool
    currency: str

    def __call__(self, key: str, **values: object) -> str:
        text = form_for(TEXTS[key][list(LANGUAGES).index(self.language)], values)
        if not self.is_swiss:
            text = text.replace("MWST-Nr.", "USt-IdNr.").replace("MWST", "USt.")
        return text.format_map(values)

    def number(self, value: Decimal) -> str:
        return number_text(value, self.language, self.currency)

    def amount(self, cents: int) -> str:
        return amount_text(cents, self.language, self.currency)

    def date(self, day: int) -> str:
        pattern = (
            "%Y-%m-%d"
            if self.language == "en"
            else "%d.%m.%Y"
            if self.is_swiss or self.language == "de"
            else "%d/%m/%Y"
        )
        return day_date(day).strftime(pattern)
