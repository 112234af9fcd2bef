"""Readings from files, from a script's own numbers, or made up."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Self

from allmend._arguments import Day, File, Moment, optional_path, require_whole, to_day, to_slot
from allmend_apps.calendar import DAY_SECONDS, LAST_DAY, SLOT_SECONDS, Calendar, day_date
from allmend_apps.reading import Reading
from allmend_chain.errors import InputError
from allmend_node.billing.inputs import MAX_DAYS, days_of
from allmend_node.billing.plan import Plan, calendar_for
from allmend_node.billing.tariff_file import load_plan
from allmend_node.common.console import Parser, print_notes
from allmend_node.common.zones import DEFAULT_ZONE
from allmend_node.readings import reader
from allmend_node.readings.curves import Curve
from allmend_node.readings.options import ReadOptions, add_reader_flags
from allmend_node.readings.synthetic import synthetic_curves

Option = str | int | bool | Mapping[str, str] | list[str] | tuple[str, ...] | None


@dataclass(frozen=True, kw_only=True)
class Readings:
    """Each meter's Wh, in and out, for each quarter-hour."""

    curves: Mapping[str, Curve]
    # The zone that was named for local times. None stands for Europe/Zurich.
    zone: str | None = None
    # What the reader assumed.
    notes: tuple[str, ...] = ()
    # All that the files held, such as registers and the main meter, for `bill` to check the curves against.
    evidence: reader.Readings | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(
        cls, start: Moment, wh: Mapping[str, Iterable[tuple[int | None, int | None]]], *, zone: str | None = None
    ) -> Self:
        """For each meter, (import, export) in the quarter-hours from `start` on. None is an unknown value."""
        first = to_slot(start, _calendar_on(to_day(str(start).strip()[:10]), zone))
        curves = {
            meter: Curve.of(
                Reading(first + index * SLOT_SECONDS, _energy(meter, imported), _energy(meter, exported))
                for index, (imported, exported) in enumerate(pairs)
            )
            for meter, pairs in wh.items()
        }
        return cls(curves=curves, zone=zone)

    @property
    def meters(self) -> list[str]:
        return list(self.curves)

    @property
    def first_day(self) -> date:
        return day_date(self._days[0])

    @property
    def last_day(self) -> date:
        return day_date(self._days[-1])

    def between(self, since: Moment | None = None, until: Moment | None = None) -> Self:
        """The quarter-hours from `since` up to, but without, `until`."""
        calendar = calendar_for(self.zone or DEFAULT_ZONE, self._days)
        start = 0 if since is None else to_slot(since, calendar)
        slots = range(start, LAST_DAY * DAY_SECONDS if until is None else to_slot(until, calendar), SLOT_SECONDS)

        def cut(curves: Mapping[str, Curve]) -> dict[str, Curve]:
            return {name: curve.within(slots) for name, curve in curves.items()}

        curves = cut(self.curves)
        if not any(curve.slots for curve in curves.values()):
            raise InputError(f"the readings are from {self.first_day} to {self.last_day}: no quarter-hour is in range")
        if not (evidence := self.evidence):
            return replace(self, curves=curves)
        # Where the operator's allocation is billed, it is that which must be cut.
        findings = {
            meter: replace(found, parts=cut(found.parts), community=cut(found.community))
            for meter, found in evidence.findings.items()
        }
        return replace(self, curves=curves, evidence=replace(evidence, findings=findings, main=cut(evidence.main)))

    @property
    def _days(self) -> range:
        return days_of(self.curves, self.zone or DEFAULT_ZONE)


def read_files(*paths: File, zone: str | None = None, **options: Option) -> Readings:
    """Read files and folders of any supported format. `options` are the reader's flags, such as `unit="kWh"`."""
    chosen = read_options({"timezone": zone} | options)
    found = reader.read_files([Path(path) for path in paths], chosen)
    print_notes(found.notes)
    return Readings(curves=found.curves, zone=chosen.timezone, notes=found.notes, evidence=found)


def synthetic_readings(
    meters: int, first_day: Day, *, days: int = 1, zone: str | None = None, seed: int = 0
) -> Readings:
    """The demo's made-up households, from house01 on. Every fourth has PV, the first among them."""
    require_whole("meters", meters, 1, 100_000)
    require_whole("days", days, 1, MAX_DAYS)
    span = range(to_day(first_day), to_day(first_day) + days)
    return Readings(curves=synthetic_curves(meters, calendar_for(zone or DEFAULT_ZONE, span), span, seed), zone=zone)


def read_options(options: Mapping[str, Option]) -> ReadOptions:
    """Through the commands' own parser, so that a misspelt value is refused here too."""
    parser = Parser(prog="allmend bill", add_help=False, allow_abbrev=False)
    add_reader_flags(parser)
    return ReadOptions.from_flags(parser.parse_args(list(_flags(options))))


def plan_for(readings: Readings, tariff: File | None) -> Plan:
    plan = load_plan(optional_path(tariff), readings.zone)
    require_same_clock(readings, plan.zone)
    return plan


def require_same_clock(readings: Readings, zone: str) -> None:
    """A command reads local times in the community's zone. Here they were read before that was known."""
    if readings.zone is None and zone != DEFAULT_ZONE:
        raise InputError(f'the community is in {zone}, and the readings name no zone: make them with zone="{zone}"')


def _flags(options: Mapping[str, Option]) -> Iterator[str]:
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, Mapping):
            yield from (f"{flag}={left}={right}" for left, right in value.items())
        elif isinstance(value, list | tuple):
            yield from (f"{flag}={each}" for each in value)
        elif value is not None and value is not False:
            yield flag if value is True else f"{flag}={value}"


def _calendar_on(day: int, zone: str | None) -> Calendar:
    return calendar_for(zone or DEFAULT_ZONE, range(day, day + 1))


def _energy(meter: str, wh: object) -> int | None:
    if wh is None:
        return None
    if not isinstance(wh, Integral) or not 0 <= int(wh) < 2**63:
        raise InputError(f"{meter}: {wh!r} is not a whole number of Wh, 0 or more")
    return int(wh)
