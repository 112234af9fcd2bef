"""Meter profiles: the scalers and OBIS codes that a meter leaves out of its messages."""

import tomllib
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from allmend_chain.errors import InputError
from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.values import content_of, value_of
from allmend_node.meters.obis import Obis
from allmend_node.meters.telegram import Value
from allmend_node.meters.text import read_toml

FORMAT = 1
# Stands in a telegram whose scalers are the generic ones because nothing better was known.
GUESSED = "guessed"
_QUANTITIES = ("energy", "power", "current", "voltage", "power_factor", "frequency", "angle")
# Each range spans less than a factor of ten, so at most one scaler fits.
_MAINS = {"voltage": (80, 480), "frequency": (40, 70)}


@dataclass(frozen=True)
class Profile:
    name: str
    marks: tuple[str, ...] = ()
    scalers: dict[str | Obis, int] = field(default_factory=dict)
    layouts: dict[int, tuple[Obis | None, ...]] = field(default_factory=dict)

    def label(self, members: list[axdr.Data]) -> dict[Obis, Value]:
        layout = self.layouts.get(len(members), ())
        return {code: value_of(member) for code, member in zip(layout, members, strict=False) if code}

    def scale(self, values: dict[Obis, Value]) -> dict[Obis, Value]:
        """Gives a unit to each number that has none, where the profile knows its scaler."""
        bare = {code: value.raw for code, value in values.items() if value.raw is not None and value.unit is None}
        scalers = _mains_scalers(bare) | self.scalers
        scaled = dict(values)
        for code, raw in bare.items():
            quantity, unit = _quantity(code)
            if (scaler := scalers.get(code, scalers.get(quantity))) is not None:
                scaled[code] = replace(Value.scaled(raw, scaler, unit, in_frame=False), time=values[code].time)
        return scaled


@cache
def built_in() -> dict[str, Profile]:
    tables = tomllib.loads(files(__package__).joinpath("profiles.toml").read_text())
    return {name: _extend(Profile(name), table) for name, table in tables.items() if name != "format"}


def guessed() -> Profile:
    return replace(built_in()["generic"], name=GUESSED)


def detect(title: bytes, values: dict[Obis, Value], unlabelled: list[axdr.Data]) -> Profile | None:
    contents = [*(value.content for value in values.values()), *map(content_of, unlabelled)]
    texts = [title.decode("latin-1"), *map(str, values), *(text for text in contents if isinstance(text, str))]
    for profile in built_in().values():
        if profile.marks and all(any(text.startswith(mark) for text in texts) for mark in profile.marks):
            return profile
    return None


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """A built-in profile, or the operator's own from a file, which may change one that is built in."""
    if name in built_in():
        return built_in()[name]
    if not name.endswith(".toml"):
        raise InputError(f"no meter profile {name!r}: use one of {', '.join(built_in())}, or a .toml file")
    table = read_toml(folder / name)
    try:
        if table.pop("format", None) != FORMAT:
            raise InputError(f"format: must be {FORMAT}")
        base = table.pop("base", None)
        if base is not None and base not in list(built_in()):
            raise InputError(f"base: must be one of {', '.join(built_in())}")
        return _extend(replace(built_in()[base], name=name) if base else Profile(name), table)
    except InputError as error:
        raise InputError(f"{folder / name}: {error}") from None


def _extend(base: Profile, table: dict[str, Any]) -> Profile:
    if unknown := table.keys() - {"marks", "scalers", "layouts"}:
        raise InputError(f"{min(unknown)}: unknown key")
    scalers, layouts = dict(base.scalers), dict(base.layouts)
    if not isinstance(table.get("scalers", {}), dict):
        raise InputError("scalers: must be a table")
    for key, scaler in table.get("scalers", {}).items():
        if type(scaler) is not int or abs(scaler) > 9:
            raise InputError(f"scalers.{key}: must be a power of ten from -9 to 9 (put an OBIS code in quotes)")
        if key not in _QUANTITIES and not key[:1].isdigit():
            raise InputError(f"scalers.{key}: must be an OBIS code or one of {', '.join(_QUANTITIES)}")
        scalers[key if key in _QUANTITIES else Obis.parse(key)] = scaler
    given = table.get("layouts", [])
    for layout in given if isinstance(given, list) else [given]:
        if not isinstance(layout, list) or not all(isinstance(code, str) for code in layout):
            raise InputError("layouts: must be a list of lists of OBIS codes")
        layouts[len(layout)] = tuple(Obis.parse(code) if code else None for code in layout)
    marks = table.get("marks")
    return Profile(base.name, tuple(marks) if isinstance(marks, list) else (), scalers, layouts)


def _quantity(code: Obis) -> tuple[str, str]:
    """What an electricity code measures, and in which unit. Phases repeat the quantities 1 to 20 in steps of 20."""
    if code.medium != 1 or not 1 <= code.quantity <= 92:
        return "", ""
    kind = code.quantity % 20 if code.quantity <= 80 else {81: 0, 90: 11, 91: 11, 92: 12}.get(code.quantity)
    if kind is not None and kind not in (0, 11, 12, 13, 14):
        unit = "var" if 3 <= kind <= 8 else "VA" if kind in (9, 10) else "W"
        if code.processing in (8, 9, 29):
            return "energy", f"{unit}h"
        return ("power", unit) if code.processing in (4, 5, 6, 7, 24) else ("", "")
    if code.processing not in (7, 24) or kind is None or (kind == 0 and code.quantity != 81):
        return "", ""
    return {
        0: ("angle", "deg"),
        11: ("current", "A"),
        12: ("voltage", "V"),
        13: ("power_factor", ""),
        14: ("frequency", "Hz"),
    }[kind]


def _mains_scalers(raws: dict[Obis, Decimal]) -> dict[str | Obis, int]:
    """Models of one maker differ here, with nothing in the message to tell them apart but the numbers' size."""
    scalers: dict[str | Obis, int] = {}
    for quantity, (low, high) in _MAINS.items():
        largest = max((raw for code, raw in raws.items() if _quantity(code)[0] == quantity), default=Decimal(0))
        for scaler in (0, -1, -2, -3):
            if not largest or low <= largest.scaleb(scaler) <= high:
                scalers.setdefault(quantity, scaler)
    return scalers
