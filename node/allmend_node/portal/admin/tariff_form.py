"""One entry of a tariff file as a form. Prices are typed in cents, and what the form does not show stays as it is."""

import copy
import re
import tomllib
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import tomlkit
from tomlkit.items import AoT

from allmend_apps.calendar import day_date
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_node.admin.community import Community
from allmend_node.billing.regimes import example_values
from allmend_node.common.sentences import sentence
from allmend_node.common.settings import FORMAT
from allmend_node.portal.admin.forms import day_field, decimal_field
from allmend_node.portal.language import Language
from allmend_node.portal.visit import Visit

Table = dict[str, Any]
WEEKDAYS = ("", "mon-fri", "mon-sat", "sat-sun", "sun")
FEES = ("monthly_fee", "grid_monthly_fee")
_LOCAL, _RELATIVE, _GRID = ("local_buy", "local_sell"), ("local_discount", "local_premium"), ("grid_buy", "grid_sell")
_SHOWN = {"from", "band", "period", "charge", "vat_percent", "vat_registered", "shared_grid_fee", *FEES}
# They lie on days of their own entry, so a later one does not take them over.
_DATED = ("from", "charge", "critical_peak", "slot_prices", "real_time", "rebate")


class Price(NamedTuple):
    """A field. `part` is the name of one part of the grid's price."""

    name: str
    key: str
    part: str
    cents: Decimal | None


def read_values(text: str) -> Table:
    """With its entries as a list, in the order of their days."""
    values = tomllib.loads(text, parse_float=Decimal)
    entries = values.get("tariff", [])
    return values | {"tariff": sorted(entries if isinstance(entries, list) else [entries], key=_first_day)}


def blank_values(community: Community) -> Table:
    usual = example_values(community.regime) if community.regime else {}
    return usual | {"format": FORMAT, "currency": community.currency, "timezone": community.zone, "tariff": []}


def new_entry(t: Language, community: Community, values: Table) -> Table:
    """Like the last one. The first has the regime's rules, and none of its example's prices."""
    if values["tariff"]:
        return {key: copy.deepcopy(value) for key, value in values["tariff"][-1].items() if key not in _DATED}
    usual = example_values(community.regime)["tariff"][0] if community.regime else {}
    entry = {key: usual[key] for key in ("vat_percent", "vat_registered", "key") if key in usual}
    if values.get("bills") != "shared":
        entry["grid_buy"] = dict.fromkeys(t(f"prices.part_{part}") for part in ("energy", "grid", "levies"))
    return entry


def entry_of(tariff: Tariff) -> Table:
    """A chain's plain prices."""
    local = dict(zip(_LOCAL, (tariff.local_buy, tariff.local_sell), strict=True))
    if tariff.local_follows_grid:
        local = dict(zip(_RELATIVE, (-tariff.local_buy, tariff.local_sell), strict=True))
    entry = {key: getattr(tariff, key) for key in (*FEES, "power") if getattr(tariff, key)} | local
    if not tariff.shared_only or tariff.grid_buy:
        entry |= {key: getattr(tariff, key) for key in _GRID}
    if tariff.HasField("shared_grid_fee"):
        entry["shared_grid_fee"] = tariff.shared_grid_fee
    scaled: Table = {key: Decimal(value).scaleb(-6).normalize() for key, value in entry.items()}
    vat = {"vat_percent": Decimal(tariff.vat).scaleb(-4).normalize()} if tariff.vat else {}
    return scaled | vat | ({"best_accounting": True} if tariff.best_accounting else {})


class EntryForm:
    def __init__(self, values: Table, entry: Table) -> None:
        self.entry, self.shared_only = entry, values.get("bills") == "shared"
        is_relative = any(key in entry for key in _RELATIVE)
        self._local = _RELATIVE if is_relative else () if "surplus" in entry else _LOCAL
        self.periods, self.charges = ([*_listed(entry, key), {}] for key in ("period", "charge"))

    @property
    def local(self) -> list[Price]:
        return self._prices(self.entry, self._local)

    @property
    def grid(self) -> list[Price]:
        return self._prices(self.entry, (*_GRID, "shared_grid_fee") if self.shared_only else _GRID)

    @property
    def fees(self) -> tuple[str, ...]:
        return FEES[:1] if self.shared_only else FEES

    @property
    def asks_for_key(self) -> bool:
        return self.shared_only and self.entry.get("key", {}).keys() <= {"equal"}

    @property
    def unshown(self) -> list[str]:
        return sorted(self.entry.keys() - {*_SHOWN, *self._local, *_GRID, *["key"] * self.asks_for_key})

    def period_prices(self, index: int) -> list[Price]:
        return self._prices(
            self.periods[index], (*(_LOCAL if self._local == _LOCAL else ()), *_GRID), f"period.{index}."
        )

    def period_hours(self, index: int) -> list[str]:
        clocks = re.findall(r"(\d\d?):(\d\d)", self.periods[index].get("hours", ""))
        return [f"{int(hour) % 24:02}:{minute}" for hour, minute in clocks] or ["", ""]

    def _prices(self, table: Table, keys: tuple[str, ...], prefix: str = "") -> list[Price]:
        def cents(value: Any) -> Decimal | None:
            return None if value is None else Decimal(f"{Decimal(value).scaleb(2).normalize():f}")

        prices = []
        for key in keys:
            value, usual = table.get(key), self.entry.get(key)
            parts = dict.fromkeys(usual) if value is None and isinstance(usual, dict) else value
            if isinstance(parts, dict):
                prices += [Price(f"{prefix}{key}.{at}", key, part, cents(parts[part])) for at, part in enumerate(parts)]
            else:
                prices.append(Price(prefix + key, key, "", cents(value)))
        return prices

    def filled(self, visit: Visit) -> Table:
        entry = _with_prices(visit, self.entry, self.local + self.grid)
        first, rate = day_field(visit, "from"), decimal_field(visit, "vat_percent")
        if visit.field("vat_registered") and not rate:
            raise InputError(sentence("a community that is registered for VAT needs its rate"))
        if self.shared_only and len({key in entry for key in (*_GRID, "shared_grid_fee")}) > 1:
            raise InputError(sentence("to show a saving, give all three of the supplier's prices; else give none"))
        changes = {
            "from": None if first is None else day_date(first),
            "band": visit.field("band") or None,
            "vat_percent": rate or None,
            "vat_registered": False if rate and not visit.field("vat_registered") else None,
            "period": list(self._periods(visit, entry)) or None,
            "charge": list(self._charges(visit)) or None,
            **{key: decimal_field(visit, key) for key in self.fees},
            **({"key": {"equal": True} if visit.field("equal") else None} if self.asks_for_key else {}),
        }
        return _present({"from": None} | entry | changes)

    def _periods(self, visit: Visit, entry: Table) -> Iterator[Table]:
        for index, before in enumerate(self.periods):
            prices = self.period_prices(index)
            period = _with_prices(visit, before, prices)
            # A part that is left empty stays the same too. In the file, it would be gone.
            if isinstance(own := period.get("grid_buy"), dict) and isinstance(usual := entry.get("grid_buy"), dict):
                period["grid_buy"] = {each.part: usual[each.part] for each in prices if each.part in usual} | own
            name, days, start, end = (visit.field(f"period.{index}.{key}") for key in ("name", "days", "start", "end"))
            hours = f"{start}-{'24:00' if end == '00:00' else end}" if start or end else None
            period = _present(period | {"name": name or None, "days": days or None, "hours": hours})
            if period and not visit.field(f"period.{index}.drop"):
                if not period.keys() & {"days", "hours", "months"}:
                    raise InputError(sentence("other prices need their days or their hours"))
                yield period

    def _charges(self, visit: Visit) -> Iterator[Table]:
        for index, before in enumerate(self.charges):
            day, text = day_field(visit, f"charge.{index}.date"), visit.field(f"charge.{index}.text")
            typed = {
                "date": day and day_date(day),
                "text": text or None,
                "amount": decimal_field(visit, f"charge.{index}.amount"),
            }
            if _present(typed) and not visit.field(f"charge.{index}.drop"):
                if None in typed.values():
                    raise InputError(sentence("a one-off cost needs a date, a text and an amount"))
                yield before | typed


def _with_prices(visit: Visit, table: Table, prices: list[Price]) -> Table:
    changed = {key: value for key, value in table.items() if key not in {price.key for price in prices}}
    for price in prices:
        if (cents := decimal_field(visit, price.name)) is None:
            continue
        if price.part:
            changed.setdefault(price.key, {})[price.part] = cents.scaleb(-2)
        else:
            changed[price.key] = cents.scaleb(-2)
    for key in ("local_buy", "grid_buy"):
        value = changed.get(key, 0)
        if 0 < (sum(value.values()) if isinstance(value, dict) else value) < Decimal("0.01"):
            raise InputError(sentence("prices are in cents here: write 14.5, not 0.145"))
    return changed


def with_entries(text: str, values: Table, entries: list[Table]) -> str:
    """The file's text with these entries. Comments stay where nothing has changed."""
    entries = sorted(map(dict, entries), key=_first_day)
    charges = [charge for entry in entries for charge in _listed(entry, "charge")]
    for entry in entries:
        entry.pop("charge", None)
    for charge in charges:
        fitting = [entry for entry in entries if _first_day(entry) <= charge["date"]] or entries[:1]
        fitting[-1].setdefault("charge", []).append(charge)
    wanted, file = values | {"tariff": entries}, tomlkit.parse(text)
    if isinstance(before := file.get("tariff"), AoT):
        kept = list(zip(tomllib.loads(text, parse_float=Decimal)["tariff"], before, strict=True))
        file["tariff"] = AoT([next((raw for old, raw in kept if old == each), None) or _toml(each) for each in entries])
        if read_values(edited := tomlkit.dumps(file)) == wanted:
            return edited
    return tomlkit.dumps(_toml(wanted))


def _toml(value: Any) -> Any:
    if isinstance(value, dict):
        return tomlkit.item({key: _toml(each) for key, each in value.items()})
    if isinstance(value, list):
        parts = list(map(_toml, value))
        return AoT(parts) if value and all(isinstance(each, dict) for each in value) else parts
    return tomlkit.value(f"{value:f}") if isinstance(value, Decimal) else value


def _first_day(entry: Table) -> date:
    day: date = entry.get("from", date.min)
    return day


def _listed(table: Table, key: str) -> list[Table]:
    found = table.get(key, [])
    return found if isinstance(found, list) else [found]


def _present(table: Table) -> Table:
    return {key: value for key, value in table.items() if value is not None}
