"""Meter profiles: the scalers and OBIS codes that a meter leaves out of its messages."""

import re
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
from allmend_node.meters.obis import CLOCK, Obis
from allmend_node.meters.quantities import QUANTITIES, quantity_of
from allmend_node.meters.telegram import MeterTime, Value

# Stands in a telegram whose scalers are the generic ones because nothing better was known.
GUESSED = "guessed"
# Each range spans less than a factor of ten, so at most one scaler fits.
_MAINS = {"voltage": (80, 480), "frequency": (40, 70)}
_PRINTED_NUMBER = re.compile(r"[-+]?\d{1,20}(\.\d{1,12})?", re.ASCII)

# The code of each value in a message that has none. None skips a value.
Layout = tuple[Obis | None, ...]


@dataclass(frozen=True)
class Profile:
    name: str
    marks: tuple[str, ...] = ()
    scalers: dict[str | Obis, int] = field(default_factory=dict)
    # The operator's own, by their length. They are taken on trust.
    layouts: dict[int, Layout] = field(default_factory=dict)
    # Those built in. One is taken only if every value fits its code.
    known_layouts: tuple[Layout, ...] = ()
    unit_varies: bool = False

    def label(self, members: list[axdr.Data]) -> dict[Obis, Value]:
        fitting = [layout for layout in self.known_layouts if _fits(layout, members)]
        layout = self.layouts.get(len(members)) or (fitting[0] if len(fitting) == 1 else ())
        return {code: value_of(member) for code, member in zip(layout, members, strict=False) if code}

    def scale(self, values: dict[Obis, Value]) -> dict[Obis, Value]:
        """Gives a unit to each number that has none, where the profile knows its scaler."""
        bare = {code: value.raw for code, value in values.items() if value.raw is not None and value.unit is None}
        scalers = _mains_scalers(bare) | self.scalers
        scaled = dict(values)
        for code, raw in bare.items():
            quantity, unit = quantity_of(code)
            if (scaler := scalers.get(code, scalers.get(quantity))) is not None:
                scaled[code] = replace(Value.scaled(raw, scaler, unit, in_frame=False), time=values[code].time)
        return scaled

    def scale_text(self, values: dict[Obis, Value]) -> dict[Obis, Value]:
        """The same for energy and power that a text telegram prints without a unit."""
        scaled = dict(values)
        for code, value in values.items():
            quantity, unit = quantity_of(code)
            scaler = self.scalers.get(code, self.scalers.get(quantity))
            number = _PRINTED_NUMBER.fullmatch(value.content) if isinstance(value.content, str) else None
            # No meter prints parts of a Wh without saying so.
            if number and scaler is not None and quantity in ("energy", "power") and (scaler or not number[1]):
                scaler, unit = (0, f"k{unit}") if scaler == 3 else (scaler, unit)
                scaled[code] = Value.scaled(Decimal(number[0]), scaler, unit, in_frame=False)
        return scaled


@cache
def built_in() -> dict[str, Profile]:
    tables = tomllib.loads(files(__package__).joinpath("profiles.toml").read_text())
    return {
        name: Profile(
            name,
            tuple(table.get("marks", ())),
            _scalers(Section(table, name)),
            known_layouts=_layouts(Section(table, name)),
            unit_varies=table.get("unit_varies", False),
        )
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
    profile = built_in()[base] if base else Profile(name)
    scalers, layouts = _scalers(section), {len(layout): layout for layout in _layouts(section)}
    section.refuse_unknown_keys()
    return replace(profile, name=name, scalers=profile.scalers | scalers, layouts=layouts)


def _code(section: Section, key: str, text: object) -> Obis:
    try:
        return Obis.parse(str(text))
    except InputError as error:
        section.fail(f"`{key}`: {error}")


def _scalers(section: Section) -> dict[str | Obis, int]:
    scalers: dict[str | Obis, int] = {}
    for key, scaler in section.get("scalers", dict, {}).items():
        if type(scaler) is not int or abs(scaler) > 9:
            section.fail(f"`scalers.{key}` must be a power of ten from -9 to 9 (put an OBIS code in quotes)")
        if key not in QUANTITIES and not key[:1].isdigit():
            section.fail(f"`scalers.{key}` must be an OBIS code or one of {', '.join(QUANTITIES)}")
        scalers[key if key in QUANTITIES else _code(section, "scalers", key)] = scaler
    return scalers


def _layouts(section: Section) -> tuple[Layout, ...]:
    layouts = section.get("layouts", list, [])
    if not all(isinstance(layout, list) for layout in layouts):
        section.fail("`layouts` must be a list of lists of OBIS codes")
    return tuple(tuple(_code(section, "layouts", text) if text else None for text in layout) for layout in layouts)


def _fits(layout: Layout, members: list[axdr.Data]) -> bool:
    """Utilities set up lists of one length with other values, so the length alone proves nothing."""
    if len(layout) != len(members):
        return False
    found = {code: member for code, member in zip(layout, members, strict=True) if code}
    if not all(_may_be(code, member) for code, member in found.items()):
        return False
    numbers = {code: Decimal(raw) for code, raw in found.items() if isinstance(raw, int)}
    if "voltage" not in _mains_scalers(numbers):
        return False
    energy = {code: raw for code, raw in numbers.items() if quantity_of(code)[0] == "energy"}
    for total in (code for code in energy if not code.tariff):
        tariffs = [raw for code, raw in energy.items() if code.tariff and code._replace(tariff=0) == total]
        if tariffs and abs(energy[total] - sum(tariffs)) > len(tariffs) + energy[total] // 100:
            return False
    return True


def _may_be(code: Obis, member: axdr.Data) -> bool:
    quantity, _ = quantity_of(code)
    if code == CLOCK:
        return member is None or isinstance(content_of(member), MeterTime | str)
    if not quantity:
        # Names and serial numbers are text.
        return code[2:4] not in ((42, 0), (96, 1), (0, 2)) or not isinstance(member, int | float)
    if not isinstance(member, int | float):
        return member is None
    # A register of 16 bits would be full in days.
    return quantity != "energy" or not isinstance(member, axdr.Narrow)


def _mains_scalers(raws: dict[Obis, Decimal]) -> dict[str | Obis, int]:
    """Models of one maker differ here, with nothing in the message to tell them apart but the numbers' size."""
    scalers: dict[str | Obis, int] = {}
    for quantity, (low, high) in _MAINS.items():
        largest = max((raw for code, raw in raws.items() if quantity_of(code)[0] == quantity), default=Decimal(0))
        for scaler in (0, -1, -2, -3):
            if not largest or low <= largest.scaleb(scaler) <= high:
                scalers.setdefault(quantity, scaler)
    return scalers
