"""The general table reader: any long or wide sheet to series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.allocation import allocated
from allmend_node.readings.candidates import GIVEN, Candidate
from allmend_node.readings.choice import choose
from allmend_node.readings.clocks import clock_text
from allmend_node.readings.columns import MAX_SERIES as MAX_SERIES
from allmend_node.readings.columns import find_candidates
from allmend_node.readings.evidence import Witness, daily_totals
from allmend_node.readings.header import Header
from allmend_node.readings.hints import Hints
from allmend_node.readings.notes import Note, quoted, some
from allmend_node.readings.numbers import as_float, is_blank, is_number
from allmend_node.readings.options import DIRECTIONS, ReadOptions
from allmend_node.readings.quality import parse_quality
from allmend_node.readings.questions import Unclear
from allmend_node.readings.records import clean
from allmend_node.readings.registers import compact, differences
from allmend_node.readings.roles import ColumnRoles
from allmend_node.readings.row_times import Stamped, day_stamps, timeline_of
from allmend_node.readings.series import FINE, Delivery, Quality, Series
from allmend_node.readings.sheets import Sheet
from allmend_node.readings.sources import NotReadings
from allmend_node.readings.stacks import Stacked, later_tables
from allmend_node.readings.stamped_table import StampedTable
from allmend_node.readings.statuses import Statuses
from allmend_node.readings.timeline import Timeline, Timing
from allmend_node.readings.values import Amounts, BadCell, Values

_ROWS_OF_A_CURVE = 12  # on one day


class NoEnergy(Unclear, NotReadings):
    """Passed over in a folder, and a question where the file was named."""


class ReadingsTable(StampedTable):
    def __init__(
        self,
        sheet: Sheet,
        stem: str,
        options: ReadOptions,
        roles: ColumnRoles,
        zone: str,
        note: Note,
        earlier: Header | None = None,
    ) -> None:
        """`stem` is the name of the meter where nothing else gives one. Raises `Stacked` for several tables."""
        super().__init__(sheet, options, roles, zone, note, earlier)
        if not self.format.is_readings:
            raise NotReadings(sentence("it is {format}, not readings", format=self.format.name))
        if sheets := later_tables(self):
            raise Stacked(sheets)
        if medium := self.header.other_medium():
            raise NotReadings(sentence("it is {format}, not readings", format=quoted(medium)))
        self.settle_named_zone()
        self._candidates = find_candidates(self)
        self._chosen = choose(self._candidates, note, self._numbers_of)
        if not self._chosen:
            titles = [title for title in self.header.titles if title]
            message = sentence(
                "found no column of energy among {titles}: name one with --column TITLE=import",
                titles=some(list(map(quoted, titles)), 8),
            )
            raise NoEnergy(message, "--column", (*DIRECTIONS, "ignore"), (each.title for each in self._candidates))
        self._hints, self._statuses = Hints(self, stem, self._chosen, self._plain_cells), Statuses(self)
        self.name: str | None = None  # of the meter, where that tells the table from others in its sheet

    def names(self) -> set[tuple[str | None, str]]:
        """What the titles or the caption would call the meter of each direction, where nothing else names it."""
        unnamed = [each.meaning for each in self._chosen if each.meter is None]
        return {(each.direction, name) for each in unnamed if (name := each.name or self.header.caption())}

    def role_of_meter(self, meter: str) -> str | None:
        """What the flags or the layout say about its name, or about the column that it is named after."""
        is_given = any(each.meaning.name == meter and each.meaning.certainty == GIVEN for each in self._chosen)
        return "meter" if is_given else self.roles.of(meter)

    def series(self, delivery: Delivery) -> Iterator[Series]:
        parts: dict[tuple[str | None, str | None], list[Candidate]] = defaultdict(list)
        for each in self._chosen:
            if each.meaning.part:
                parts[each.meter, each.meaning.direction].append(each)
        for chosen in (each for each in self._chosen if not each.meaning.part):
            found = self._checked(chosen, delivery)
            yield from found
            if own := parts.pop((chosen.meter, chosen.meaning.direction or "import"), None):
                channels = {each.meaning.part: self._checked(each, delivery)[0] for each in own}
                yield from allocated(None if chosen.meaning.band else found[0], channels)

    def _checked(self, chosen: Candidate, delivery: Delivery) -> list[Series]:
        try:
            return list(self._read(chosen, delivery))
        except BadCell as error:
            columns = self.header.clock_columns or [chosen.column]
            found = (cells.index(error.cell) for cells in map(chosen.rows.column, columns) if error.cell in cells)
            raise error.in_line(chosen.rows.line(min(found, default=0))) from None

    def _read(self, chosen: Candidate, delivery: Delivery) -> Iterator[Series]:
        hints, is_part = self._hints, bool(chosen.meaning.part)
        unit, is_register = hints.unit(chosen), hints.is_register(chosen)
        direction = (is_part and chosen.meaning.direction) or hints.direction(chosen)
        stamped, cells, quality = self._cells(chosen)
        _require_times(stamped)
        values = hints.parser(unit, hints.factor(chosen)).parse(cells)
        if not is_register and not is_part:
            hints.require_direction(chosen, stamped.starts, values.amounts)
        registers = [] if is_register or is_part else self._registers_beside(chosen, unit)
        witness = _witness(stamped, values, registers)
        shown = witness.edge if witness else None
        timing = self.timing(stamped, is_register, SLOT_SECONDS if self.format.is_tidy else None, shown)
        timeline = timeline_of(stamped, timing)
        for text in timeline.notes:
            self.note(text)
        if witness and (completed := witness.completed()) != values.amounts:
            self.note(sentence("empty cells are zeros where the register beside them stands still"))
            values = replace(values, amounts=completed)
        if timeline.exists:
            self._check_missing_hour(timeline.exists, stamped, values.amounts)
            values, cells = replace(values, amounts=timeline.existing(values.amounts)), timeline.existing(cells)
            quality = bytes(timeline.existing(quality))
        if unit.endswith("W"):
            self.note(sentence("values in {unit} are the mean power over their interval", unit=unit))
            values = values.as_energy(timeline.seconds)
        meter, seconds = hints.meter(chosen, self.name), None if is_register else timeline.seconds
        opening = witness and witness.opening_row()
        for channel, amounts in values.without(quality).by_direction(direction, cells, self.note):
            band = chosen.meaning.band
            series = Series(meter, channel, band, delivery, timeline.starts, seconds, amounts, values.per_wh, quality)
            if is_register:
                yield from self._by_device(series, chosen, timeline)
            else:
                yield series if opening is None else _cut(series, slice(1, None) if opening == 0 else slice(-1))
            for register, counts in registers if direction != "net" else ():
                edge = shown or ("end" if stamped.ends else timing.edge)
                yield from self._totals(series, register, counts, timeline, edge)

    def _cells(self, chosen: Candidate) -> tuple[Stamped, Sequence[str], bytes]:
        layout, titles, stamped = self.layout, self.header.titles, self.stamped(chosen.rows)

        def column(index: int) -> list[str]:
            return self._column(chosen, index)

        if clock_columns := self.header.clock_columns:
            spare = range(len(titles), self.width) if clock_columns[-1] == len(titles) - 1 else ()
            by_day = list(zip(*map(column, [*clock_columns, *spare]), strict=True))
            timing = Timing(self.zone, self.title_edge(), None)
            quality = self._statuses.quality(chosen.column, column, len(by_day))
            times = [titles[index] for index in clock_columns]
            days, (stamped, cells) = stamped.starts, day_stamps(stamped.starts, times, by_day, timing)
            if set(quality) <= {Quality.MEASURED}:
                return stamped, cells, bytes([Quality.MEASURED]) * len(cells)
            counts = (len(day_stamps([day], times, [row], timing)[1]) for day, row in zip(days, by_day, strict=True))
            return stamped, cells, b"".join(bytes([each]) * count for each, count in zip(quality, counts, strict=True))
        cells = column(chosen.column)
        quality = self._statuses.quality(chosen.column, column, len(cells))
        if layout.substitute is not None:
            others = column(layout.substitute)
            quality = bytes(map(min, quality, parse_quality(others, titles[layout.substitute], self.note)))
            cells = [
                other if is_blank(cell) and is_number(other) else cell
                for cell, other in zip(cells, others, strict=True)
            ]
        return stamped, cells, quality

    def _column(self, chosen: Candidate, index: int) -> list[str]:
        """In the candidate's rows that have a stamp."""
        cells, kept = chosen.rows.column(index), self.stamped(chosen.rows).kept
        return cells if kept is None else [cells[row] for row in kept]

    def _plain_cells(self, chosen: Candidate) -> list[str]:
        if clock_columns := self.header.clock_columns:
            return [
                cell for row in zip(*(self._column(chosen, at) for at in clock_columns), strict=True) for cell in row
            ]
        return self._column(chosen, chosen.column)

    def _numbers_of(self, chosen: Candidate) -> Iterable[float | None]:
        return map(as_float, self._plain_cells(chosen))

    @cached_property
    def _spare_registers(self) -> dict[int, list[Candidate]]:
        """By the id of their rows."""
        found, used = defaultdict(list), {each.column for each in self._chosen}
        for each in self._candidates:
            meaning = each.meaning
            if meaning.is_register and not meaning.is_other and not each.is_empty and each.column not in used:
                found[id(each.rows)].append(each)
        return found

    def _registers_beside(self, chosen: Candidate, unit: str) -> list[tuple[Candidate, Values]]:
        """Those that count the same energy as the curve. One that never moves shows nothing."""
        found = []
        for each in self._spare_registers.get(id(chosen.rows), []):
            meaning, own = each.meaning, chosen.meaning
            rivals = [other for other in self._chosen if other.rows is chosen.rows and not other.meaning.part]
            is_own = len({other.meter for other in rivals}) == 1 or meaning.name == own.name
            is_sole = len({other.meaning.direction for other in rivals}) == 1
            is_alike = meaning.direction == own.direction or (is_sole and None in (meaning.direction, own.direction))
            if is_own and is_alike and (not own.band or own.band == meaning.band):
                cells = [cell if is_number(cell) else "" for cell in self._plain_cells(each)]
                own_unit = meaning.unit or unit.removesuffix("h") + "h"
                counts = self._hints.parser(own_unit, self._hints.factor(each)).parse(cells)
                if len(set(counts.amounts) - {None}) > 1:
                    found.append((each, counts))
        return [pair for pair in found if pair[0].meaning.band == chosen.meaning.band][:1] or found

    def _totals(
        self, curve: Series, register: Candidate, counts: Values, timeline: Timeline, edge: str
    ) -> Iterator[Series]:
        """The register's rise, for the curve to be held against."""
        instants = [
            start + (edge == "end") * length for start, length in zip(timeline.starts, timeline.seconds, strict=True)
        ]
        readings = replace(
            curve,
            band=register.meaning.band,
            starts=instants,
            seconds=None,
            values=timeline.existing(counts.amounts),
            per_wh=counts.per_wh,
            quality=bytes([Quality.MEASURED]) * len(instants),
        )
        title = quoted(register.title)
        try:
            parts = list(map(compact, self._by_device(readings, register, timeline)))
            yield daily_totals(differences(parts, None, self.zone, self.note))
            self.note(sentence("the register {title} is a check on the values beside it", title=title))
        except Unclear:
            self.note(sentence("{title} does not count up, so it is no check on the values beside it", title=title))

    def _by_device(self, readings: Series, chosen: Candidate, timeline: Timeline) -> Iterator[Series]:
        if self.layout.device is None or self.header.clock_columns:
            yield readings
            return
        first = 0
        for device, run in groupby(timeline.existing(self._column(chosen, self.layout.device))):
            end = first + len(list(run))
            yield replace(_cut(readings, slice(first, end)), device=clean(device))
            first = end

    def _check_missing_hour(self, exists: list[bool], stamped: Stamped, amounts: Amounts) -> None:
        for is_real, mark, amount in zip(exists, stamped.starts, amounts, strict=True):
            if amount and not is_real:
                raise Unclear(
                    f"{clock_text(mark.clock)} has a value but does not exist in {self.zone}: "
                    "if the file ignores summer time, pass --timezone Etc/GMT-1 (that is UTC+1) or UTC",
                    "--timezone",
                    ("Etc/GMT-1", "UTC"),
                )
        self.note(sentence("rows in the missing hour are empty or zero, and were left out"))


def _witness(stamped: Stamped, curve: Values, registers: list[tuple[Candidate, Values]]) -> Witness | None:
    if not registers:
        return None
    bands = ([count and count * (FINE // own.per_wh) for count in own.amounts] for _, own in registers)
    counts = [None if None in row else sum(filter(None, row)) for row in zip(*bands, strict=True)]
    return Witness(curve.amounts, counts, stamped.starts[0].clock > stamped.starts[-1].clock)


def _cut(series: Series, rows: slice) -> Series:
    seconds = series.seconds and series.seconds[rows]
    return replace(
        series, starts=series.starts[rows], seconds=seconds, values=series.values[rows], quality=series.quality[rows]
    )


def _require_times(stamped: Stamped) -> None:
    """Without their times, a day's rows would pass for one daily total that was delivered many times."""
    starts = stamped.starts
    has_dates_only = starts and not any(mark.clock % DAY_SECONDS for mark in starts)
    if has_dates_only and (each_day := len(starts) // len(set(starts))) >= _ROWS_OF_A_CURVE:
        raise InputError(
            f"a day has {each_day} rows, but no column holds times such as 13:45: "
            "add one, or if the rows are different meters', pass --column TITLE=meter"
        )
