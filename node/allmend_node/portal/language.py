"""Words, numbers and dates in a visitor's language."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import cache
from pathlib import Path

from allmend_apps.calendar import SLOT_SECONDS, Calendar, day_date
from allmend_node.billing.rows import per_kwh
from allmend_node.common.amounts import amount_text, number_text
from allmend_node.common.catalogues import LANGUAGES as LANGUAGES
from allmend_node.common.catalogues import form_for, keyed_texts, translate
from allmend_node.common.sentences import Sentence

# The English of each key.
TEXTS = Path(__file__).with_name("texts")
_SPACE = "\N{NO-BREAK SPACE}"
# What a note says in brackets for the command line.
_FLAG = re.compile(r"\s\(--[a-z][^()]*\)")
# Wide enough for any token amount.
_EXACT = Context(prec=120, rounding=ROUND_HALF_UP)
Texts = Mapping[str, list[str]]


@cache
def load_texts(*names: str) -> Texts:
    """Each `table.key` of those files, with its wording in every language."""
    return {key: text for name in names for key, text in keyed_texts(TEXTS / f"{name}.toml", name).items()}


def preferred_language(accept_language: str) -> str:
    offers = re.findall(r"(?:^|,)\s*([a-z]{2})\b[^,;]*(?:;\s*q=([01](?:\.[0-9]*)?))?", accept_language[:500].lower())
    weighted = [(code, float(weight or 1)) for code, weight in offers if code in LANGUAGES and float(weight or 1)]
    return max(weighted, key=lambda offer: offer[1], default=("en", 0))[0]


@dataclass(frozen=True)
class Language:
    """Templates know it as `t`. All that it gives is plain text, which they escape."""

    code: str
    texts: Texts
    calendar: Calendar
    currency: str

    def __call__(self, key: str, **values: object) -> str:
        return form_for(self.texts[key][list(LANGUAGES).index(self.code)], values).format_map(values)

    def note(self, text: str) -> str:
        """A note or a reason from below the pages. It stays in English unless it was made as a `Sentence`."""
        return _FLAG.sub("", translate(text, self.code))

    def language_of(self, note: str) -> str:
        return self.code if isinstance(note, Sentence) else "en"

    @property
    def tag(self) -> str:
        return f"{self.code}-CH" if self.currency == "CHF" else self.code

    def number(self, value: Decimal | int | str, places: int | None = 0) -> str:
        """With `places` None, as many decimals as it has."""
        exact = Decimal(value) if places is None else _EXACT.quantize(Decimal(value), Decimal(1).scaleb(-places))
        return number_text(exact, self.code, self.currency)

    def kwh(self, wh: int, places: int = 1) -> str:
        return f"{self.number(Decimal(wh).scaleb(-3), places)}{_SPACE}kWh"

    def money(self, cents: int, currency: str = "") -> str:
        return amount_text(cents, self.code, currency or self.currency)

    def price(self, millionths: int, exact: bool = False) -> str:
        places = 4 if exact and millionths % 100 else 2
        return f"{self.number(per_kwh(millionths) * 100, places)}{_SPACE}{self.price_unit}"

    @property
    def price_unit(self) -> str:
        cents = {"CHF": self("format.centimes"), "EUR": "ct"}.get(self.currency, f"{self.currency}/100")
        return f"{cents}/kWh"

    def percent(self, part: int, whole: int) -> str:
        return self("format.percent", value=self.number(Decimal(100 * part) / whole)) if whole else "\N{EN DASH}"

    def month_name(self, month: int, short: bool = False) -> str:
        return self("format.short_months" if short else "format.months").split()[month - 1]

    def month(self, day: date) -> str:
        return f"{self.month_name(day.month)} {day.year}"

    def day(self, day: int) -> str:
        return self.date(day_date(day))

    def date(self, day: date) -> str:
        return self("format.day", day=day.day, month=self.month_name(day.month), year=day.year)

    def days(self, first_day: int, end_day: int) -> str:
        if end_day - first_day <= 1:
            return self.day(first_day)
        return self("format.days", first=self.day(first_day), last=self.day(end_day - 1))

    def period(self, first_day: int, end_day: int) -> str:
        """A whole month goes by its name."""
        first, end = day_date(first_day), day_date(end_day)
        is_month = first.day == end.day == 1 and 0 < end_day - first_day <= 31
        return self.month(first) if is_month else self.days(first_day, end_day)

    def clock(self, instant: int) -> str:
        """An hour that comes twice, when summer time ends, is told apart by its offset."""
        local, offset = self.calendar.local(instant), self.calendar.offset(instant)
        shifts = {offset - self.calendar.offset(instant + seconds) for seconds in (-7200, 7200)} - {0}
        twice = any(self.calendar.offset(instant + shift) == offset - shift for shift in shifts)
        return f"{local:%H:%M} ({local.tzname()})" if twice else f"{local:%H:%M}"

    def moment(self, instant: int) -> str:
        return f"{self.day(self.calendar.day_of(instant))}, {self.clock(instant)}"

    def stamp(self, iso: str) -> str:
        return self.moment(int(datetime.fromisoformat(iso).timestamp()))

    def slot(self, slot: int) -> str:
        return f"{self.moment(slot)}\N{EN DASH}{self.calendar.local(slot + SLOT_SECONDS):%H:%M}"
