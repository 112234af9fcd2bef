"""The general table reader: any long or wide sheet to series."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, compress
from typing import TypeVar

from allmend_apps.calendar import SLOT_SECONDS
from allmend_chain.errors import InputError
from allmend_node.files.choice import Candidate, candidate, choose
from allmend_node.files.clocks import clock_text
from allmend_node.files.layout import ColumnRoles
from allmend_node.files.notes import Note, quoted, some
from allmend_node.files.numbers import decimal_mark, is_blank, is_number
from allmend_node.files.options import ReadOptions
from allmend_node.files.records import clean
from allmend_node.files.row_times import Stamped, day_stamps, timeline_of
from allmend_node.files.series import FINE, Delivery, Quality, Series
from allmend_node.files.sheets import Sheet
from allmend_node.files.sources import NotReadings
from allmend_node.files.stamped_table import StampedTable
from allmend_node.files.timeline import Timing
from allmend_node.files.values import (
    BadCell,
    Values,
    by_direction,
    energy_of_power,
    parse_quality,
    parse_values,
    register_evidence,
)
from allmend_node.files.words import meaning_of

T = TypeVar("T")
MAX_SERIES = 50_000
_PROBED = 6


class ReadingsTable(StampedTable):
    def __init__(
        self, sheet: Sheet, stem: str, options: ReadOptions, roles: ColumnRoles, zone: str, note: Note
    ) -> None:
        """`stem` is the name of the meter where nothing else gives one."""
        super().__init__(sheet, options, roles, zone, note)
        if not self.format.is_readings:
            raise NotReadings(f"it is {self.format.name}, not readings")
        self._stem = stem
        self._chosen = choose(self._candidates(roles), note)
        if not self._chosen:
            titles = some([quoted(title) for title in self.header.titles if title], 8)
            raise NotReadings(f"found no column of energy among {titles}: name one with --column TITLE=import")

    def series(self, delivery: Delivery) -> Iterator[Series]:
        for chosen in self._chosen:
            try:
                yield from self._read(chosen, delivery)
            except BadCell as error:
                columns = self.header.clock_columns or [chosen.column]
                found = (cells.index(error.cell) for cells in map(chosen.rows.column, columns) if error.cell in cells)
                raise InputError(f"line {chosen.rows.line(min(found, default=0))}: {error}") from None

    def _candidates(self, roles: ColumnRoles) -> list[Candidate]:
        layout, titles = self.layout, self.header.titles
        meter_column = self._meter_column()
        keys = [index for index in (meter_column, *layout.labels) if index is not None]
        groups = self.rows.split(keys) if keys else {(): self.rows}
        is_daily = bool(self.header.clock_columns)
        columns = layout.values[:1] if is_daily else [index for index in layout.values if self._is_used(index)]
        if len(groups) * len(columns) > MAX_SERIES:
            raise InputError(f"more than {MAX_SERIES} series: if a column was mistaken for meters, use --column")
        found = []
        for key, rows in groups.items():
            cells = [clean(cell) for cell in key]
            meter = None if meter_column is None else cells.pop(0)
            if self.has_stamps(rows):
                if meter == "":
                    raise InputError(f"line {rows.line((self.stamped(rows).kept or [0])[0])}: it names no meter")
                found += [candidate(meter, rows, at, "" if is_daily else titles[at], cells, roles) for at in columns]
        return found

    def _is_used(self, column: int) -> bool:
        meaning = meaning_of(self.header.titles[column])
        return bool(meaning.unit or meaning.direction) or any(map(is_number, self.rows.distinct(column)))

    def _meter_column(self) -> int | None:
        """Failing a known title, a column of text that tells apart the rows of one time."""
        if self.layout.meter is not None or self.layout.labels:
            return self.layout.meter
        varying = [index for index in self.layout.texts if len(self.rows.distinct(index)) > 1]
        if not varying or len(set(starts := self.stamped(self.rows).starts)) * 1.5 > len(starts):
            return None
        titles = [quoted(self.header.titles[index]) for index in varying]
        if len(varying) > 1:
            raise InputError(f"any of {some(titles)} could name the meters: choose with --column TITLE=meter")
        self.note(f"the column {titles[0]} names the meters (--column)")
        return varying[0]

    def _read(self, chosen: Candidate, delivery: Delivery) -> Iterator[Series]:
        unit, direction, is_register = self._unit(chosen), self._direction(chosen), self._is_register(chosen)
        stamped, cells, quality = self._cells(chosen)
        step = SLOT_SECONDS if self.format.is_tidy else None
        timeline = timeline_of(stamped, self.timing(stamped, is_register, step))
        for text in timeline.notes:
            self.note(text)
        values, per_wh = parse_values(cells, unit, partial(self._mark, unit))
        if Quality.MISSING in quality:
            values = [value if known else None for value, known in zip(values, quality, strict=True)]
        if unit.endswith("W"):
            self.note(f"values in {unit} are the mean power over their interval")
            values, per_wh = energy_of_power(values, per_wh, timeline.seconds), FINE
        exists = self._existing(timeline.starts, stamped, values, is_register)
        meter = self._meter(chosen)
        for channel, own in by_direction(values, direction, cells, self.note):
            yield Series(
                meter,
                channel,
                chosen.meaning.band,
                delivery,
                [start for start in timeline.starts if start is not None] if exists else timeline.starts,  # type: ignore[arg-type]
                None if is_register else _kept(timeline.seconds, exists),
                _kept(own, exists),
                per_wh,
                bytes(_kept(quality, exists)),
            )

    def _cells(self, chosen: Candidate) -> tuple[Stamped, Sequence[str], bytes]:
        rows, layout, titles = chosen.rows, self.layout, self.header.titles
        stamped = self.stamped(rows)

        def column(index: int) -> list[str]:
            cells = rows.column(index)
            return cells if stamped.kept is None else [cells[row] for row in stamped.kept]

        if clock_columns := self.header.clock_columns:
            spare = range(len(titles), self.width) if clock_columns[-1] == len(titles) - 1 else ()
            by_day = list(zip(*map(column, [*clock_columns, *spare]), strict=True))
            timing = Timing(self.zone, self.title_edge(), None)
            stamped, cells = day_stamps(stamped.starts, [titles[index] for index in clock_columns], by_day, timing)
            return stamped, cells, bytes([Quality.MEASURED]) * len(cells)
        cells = column(chosen.column)
        quality = bytes([Quality.MEASURED]) * len(cells)
        if layout.statuses:
            status = next((index for index in layout.statuses if index > chosen.column), layout.statuses[0])
            quality = parse_quality(column(status), titles[status], self.note)
        if layout.substitute is not None:
            others = column(layout.substitute)
            quality = bytes(map(min, quality, parse_quality(others, "", self.note)))
            cells = [
                other if is_blank(cell) and is_number(other) else cell
                for cell, other in zip(cells, others, strict=True)
            ]
        return stamped, cells, quality

    def _existing(
        self, starts: Sequence[int | None], stamped: Stamped, values: Values, is_register: bool
    ) -> list[bool] | None:
        """Which rows lie outside the missing hour; None if all do."""
        if None not in starts:
            return None
        for start, mark, value in zip(starts, stamped.starts, values, strict=True):
            if start is None and value:
                raise InputError(
                    f"{clock_text(mark.clock)} has a {'reading' if is_register else 'value'} but does not exist in "
                    f"{self.zone}: if the file ignores summer time, pass --timezone Etc/GMT-1 (that is UTC+1) or UTC"
                )
        self.note("rows in the missing hour are empty or zero, and were left out")
        return [start is not None for start in starts]

    def _meter(self, chosen: Candidate) -> str:
        meter = chosen.meter or self.header.meter() or self.options.meter
        if meter is None:
            self.note("no meter is named, so the file's name is used (--meter)")
        elif chosen.meter and self.layout.meter is None and chosen.meter == chosen.meaning.name:
            self.note("the columns' titles name the meters (--rename)")
        return meter or self._stem

    def _unit(self, chosen: Candidate) -> str:
        unit = chosen.meaning.unit or self.options.unit
        if unit is None:
            unit = self.header.unit() or self.format.unit
            if unit is None:
                raise InputError(f"{quoted(chosen.title)} has no unit: pass --unit kWh, Wh, kW or W")
            self.note(f"values are in {unit} (--unit)")
        return unit

    def _direction(self, chosen: Candidate) -> str:
        meaning, given = chosen.meaning, self.options.direction
        if meaning.direction and not (given and meaning.certainty < 2 and len(self._titles) == 1):
            if meaning.direction == "net":
                self.note(f"in {quoted(chosen.title)}, positive is import and negative export (--column)")
            elif not self.format.is_tidy and not meaning.name:
                self.note(f"{quoted(chosen.title)} is {meaning.direction} (--column)")
            return meaning.direction
        if given:
            return given
        hinted = self.header.directions()
        by_name = meaning_of(re.sub("(?i)export", "", self._stem)).direction
        if len(hinted) > 1 or meaning.certainty or (not hinted and by_name == "export"):
            raise InputError(f"{quoted(chosen.title)} may be import or export: pass --direction import, export or net")
        direction = min(hinted, default="import")
        self.note(f"values {'are' if hinted else 'name no direction and are taken as'} {direction} (--direction)")
        return direction

    def _is_register(self, chosen: Candidate) -> bool:
        if self._unit(chosen).endswith("W") or (self.format.is_tidy and not self.options.values):
            return False
        if self.options.values:
            return self.options.values == "register"
        if chosen.meaning.is_register or self._rises:
            self.note("values are readings of a register, whose differences are the energy (--values)")
            return True
        return False

    @cached_property
    def _titles(self) -> set[str]:
        return {chosen.title for chosen in self._chosen}

    @cached_property
    def _rises(self) -> bool:
        """Whether columns that do not say so hold registers. One that stands still all day can only tell by others."""
        evidence = set()
        for chosen in [each for each in self._chosen if not each.meaning.is_register][:_PROBED]:
            cells = [cell for cell in self._cells(chosen)[1][:3000] if is_number(cell)]
            if not (unit := self._unit(chosen)).endswith("W"):
                evidence.add(register_evidence(*parse_values(cells, unit, partial(self._mark, unit))))
        if "some" in evidence and "clear" not in evidence:
            raise InputError(
                "the values never fall, as a register's would: pass --values register or --values interval"
            )
        return "clear" in evidence

    def _mark(self, unit: str) -> str | None:
        if self.options.decimal:
            return "." if self.options.decimal == "point" else ","
        shown, written = self._marks
        if shown is None and len(written) == 1 and unit[0] != "W":
            self.note(f"numbers such as 1{min(written)}234 {unit} have decimals, not thousands (--decimal)")
            return min(written)
        return shown

    @cached_property
    def _marks(self) -> tuple[str | None, set[str]]:
        """The decimal mark that the values show, and the marks that they hold at all."""
        cells = set(chain.from_iterable(map(self.rows.distinct, self.layout.values)))
        shown = decimal_mark(cells)
        return shown, set() if shown else {mark for cell in filter(is_number, cells) for mark in ".," if mark in cell}


def _kept(items: Sequence[T], mask: list[bool] | None) -> Sequence[T]:
    return items if mask is None else list(compress(items, mask))
