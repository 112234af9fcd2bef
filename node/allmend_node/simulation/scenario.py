"""Reads a scenario. pilot.toml and docs/planning.md describe every key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any

from allmend_apps.flexibility.cost import NO_LIMIT, PowerLimit
from allmend_node.billing.inputs import MAX_DAYS
from allmend_node.billing.plan import Plan
from allmend_node.billing.tariff_file import load_plan
from allmend_node.common.settings import Section
from allmend_node.meter_node.control.devices import FORECASTS, number
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.reader import read_files
from allmend_node.simulation._keys import file_path, known, texts
from allmend_node.simulation.equipment import Member as Member
from allmend_node.simulation.equipment import equip
from allmend_node.simulation.names import (
    KINDERGARTEN,
    PERFECT,
    SIMILAR_DAY,
    STRATEGIES,
    USUAL_STRATEGIES,
    house_names,
    strategy_module,
)
from allmend_node.simulation.period import simulated_days
from allmend_node.simulation.topology import Community as Community
from allmend_node.simulation.topology import Group, read_communities, read_groups, read_limit
from allmend_node.simulation.weather_file import Place

STEERED_WARM_UP_DAYS = 3


@dataclass(frozen=True)
class Scenario:
    name: str
    plan: Plan
    members: dict[str, Member]
    communities: tuple[Community, ...]
    common_limit: PowerLimit
    days: range
    warm_up_days: int
    strategies: tuple[str, ...]
    forecast: str
    for_community: bool
    fill_gaps: bool
    houses: int
    seed: int
    notes: tuple[str, ...]
    groups: tuple[Group, ...] = ()
    # By strategy, what its `read_settings` made of the table of its name.
    settings: Mapping[str, Any] = field(default_factory=dict)
    place: Place | None = None
    weather: Path | None = None
    steered_warm_up_days: int = STEERED_WARM_UP_DAYS
    load_sensors: bool = False
    steered_percent: float = 100.0
    squared_power_price: float = 0.0
    peak_price: float = 0.0  # for each kW of a month's highest import at a coupling point; the admin bears it
    central_battery_shared: bool = True
    readings: tuple[Path, ...] = ()  # the files and folders

    def file_name(self, strategy: str, community: str) -> str:
        """Of the readings that a strategy comes to."""
        return f"{strategy}.csv" if len(self.communities) == 1 else f"{strategy}-{community}.csv"

    def steered_members(self) -> set[str]:
        """Drawn by the seed from those with a device. A larger part holds every smaller one."""
        names = [name for name, member in self.members.items() if member.battery or member.loads]
        Random(f"{self.seed} steered").shuffle(names)
        return set(names[: round(len(names) * self.steered_percent / 100)])


def load_scenario(
    path: Path,
    options: ReadOptions | None = None,
    readings: Sequence[Path] = (),
    days: int | None = None,
    strategies: Sequence[str] = (),
    year: bool = False,
) -> Scenario:
    """Paths in the file are relative to its folder. `readings`, `days` and `strategies` replace what it says.

    With `year`, its days are all that the readings have, or else 365.
    """
    root, options = Section.load(path), options or ReadOptions()
    tariff = file_path(root, "tariff", path) if "tariff" in root else None
    plan = load_plan(tariff, root.get("timezone", str, options.timezone or "") or None)
    if plan.shared_only:
        root.fail("`tariff` bills shared energy alone, and a simulation needs whole bills: give the grid's prices too")

    files = [file_path(root, "readings", path, name) for name in texts(root, "readings", ())]
    found = read_files(readings or files, options, plan.zone) if readings or files else None
    curves = dict(found.curves) if found else {}
    for name in known(root, "leave_out", curves, ()):
        del curves[name]
    members = {name: Member(name, curve) for name, curve in curves.items()}
    houses = root.whole("synthetic_houses", 0, 1000, 0)
    made_up = [*house_names(houses), *[KINDERGARTEN] * root.get("synthetic_kindergarten", bool, False)]
    for name in members.keys() & made_up:
        root.fail(f"the readings have a meter {name}, which is also the name of a synthetic member")
    members |= {name: Member(name) for name in made_up}
    if not members:
        root.fail("it has no members: give `readings` or `synthetic_houses`")
    equip(root, members)

    chosen = texts(root, "strategies", USUAL_STRATEGIES)
    for name in chosen:
        if name not in STRATEGIES:
            root.fail(f"`strategies` takes {', '.join(STRATEGIES)}, not {name!r}")
    warm_up = root.whole("warm_up_days", 1, 365, 7)
    length = root.whole("days", 1, MAX_DAYS) if "days" in root else None
    if year:
        length = None if curves else 365
    common = root.section("common_limit")
    communities = read_communities(root, list(members), path)
    scenario = Scenario(
        name=root.get("name", str, path.stem),
        plan=plan,
        members=members,
        communities=communities,
        common_limit=read_limit(common, "") if common else NO_LIMIT,
        days=simulated_days(root, curves, plan.zone, warm_up, days or length),
        warm_up_days=warm_up,
        strategies=tuple(dict.fromkeys(["baseline", *(strategies or chosen)])),
        forecast=root.choice("forecast", [*FORECASTS, SIMILAR_DAY, PERFECT], "seasonal"),
        for_community=root.choice("explicit_objective", ["members", "community"], "members") == "community",
        fill_gaps=root.get("fill_gaps", bool, False),
        houses=houses,
        seed=root.whole("seed", 0, 2**32, 0),
        notes=tuple(found.notes) if found else (),
        groups=read_groups(root, communities),
        settings=_settings(root),
        place=_place(root),
        weather=file_path(root, "weather", path) if "weather" in root else None,
        steered_warm_up_days=root.whole("steered_warm_up_days", 0, 365, STEERED_WARM_UP_DAYS),
        load_sensors=root.get("load_sensors", bool, False),
        steered_percent=number(root, "steered_percent", 0, 100, 100.0),
        squared_power_price=number(root, "squared_power_price", 0, 1000, 0.0),
        peak_price=number(root, "peak_price", 0, 10_000, 0.0),
        central_battery_shared=root.get("central_battery_shared", bool, True),
        readings=tuple(readings or files),
    )
    root.refuse_unknown_keys()
    return scenario


def _place(root: Section) -> Place | None:
    if "latitude" not in root and "longitude" not in root:
        return None
    return Place(number(root, "latitude", -90, 90), number(root, "longitude", -180, 180))


def _settings(root: Section) -> dict[str, Any]:
    readers = {name: getattr(strategy_module(name), "read_settings", None) for name in STRATEGIES}
    return {name: read(root.section(name) or Section({}, name)) for name, read in readers.items() if read}
