"""Meter profiles: the scalers and OBIS codes that a meter leaves out of its messages."""

import tomllib
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from importlib.resources import files
from pathlib import Path

from allmend_chain.errors import InputError
from allmend_node.common.settings import Section
from allmend_node.meters.dlms import axdr
from allmend_node.meters.dlms.values import content_of, value_of
from allmend_node.meters.obis import Obis
from allmend_node.meters.telegram import Value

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
    return {
        name: _extend(Profile(name, tuple(table.get("marks", ()))), Section(table, name))
        for name, table in tables.items()
        if name != "format"
    }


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
    section = Section.load(folder / name)
    base = section.get("base", str, "")
    if base and base not in built_in():
        section.fail(f"`base` must be one of {', '.join(built_in())}")
    profile = _extend(replace(built_in()[base], name=name) if base else Profile(name), section)
    section.refuse_unknown_keys()
    return profile


def _extend(base: Profile, section: Section) -> Profile:
    def code(text: object, key: str) -> Obis:
        try:
            return Obis.parse(str(text))
        except InputError as error:
            section.fail(f"`{key}`: {error}")

    scalers, layouts = dict(base.scalers), dict(base.layouts)
    for key, scaler in section.get("scalers", dict, {}).items():
        if type(scaler) is not int or abs(scaler) > 9:
            section.fail(f"`scalers.{key}` must be a power of ten from -9 to 9 (put an OBIS code in quotes)")
        if key not in _QUANTITIES and not key[:1].isdigit():
            section.fail(f"`scalers.{key}` must be an OBIS code or one of {', '.join(_QUANTITIES)}")
        scalers[key if key in _QUANTITIES else code(key, "scalers")] = scaler
    for layout in section.get("layouts", list, []):
        if not isinstance(layout, list):
            section.fail("`layouts` must be a list of lists of OBIS codes")
        layouts[len(layout)] = tuple(code(text, "layouts") if text else None for text in layout)
    return replace(base, scalers=scalers, layouts=layouts)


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
