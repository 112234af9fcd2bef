"""The general table reader: any long or wide sheet to series."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.choice import Candidate, candidate, choose
from allmend_node.readings.clocks import clock_text
from allmend_node.readings.layout import ColumnRoles
from allmend_node.readings.notes import Note, direction_word, quoted, some
from allmend_node.readings.numbers import is_blank, is_number, unit_in
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.quality import parse_quality
from allmend_node.readings.records import clean
from allmend_node.readings.row_times import Stamped, day_stamps, timeline_of
from allmend_node.readings.series import Delivery, Quality, Series
from allmend_node.readings.sheets import Sheet
from allmend_node.readings.sources import NotReadings
from allmend_node.readings.stamped_table import StampedTable
from allmend_node.readings.timeline import Timing
from allmend_node.readings.values import Amounts, BadCell, ValueParser, Values
from allmend_node.readings.words import METERING_POINT, meaning_of

MAX_SERIES = 50_000
_ROWS_OF_A_CURVE = 12  # on one day
_PROBED = 6
_PROBED_ROWS = 1000


class ReadingsTable(StampedTable):
    def __init__(
        self, sheet: Sheet, stem: str, options: ReadOptions, roles: ColumnRoles, zone: str, note: Note
    ) -> None:
        """`stem` is the name of the meter where nothing else gives one."""
        super().__init__(sheet, options, roles, zone, note)
        if not self.format.is_readings:
            raise NotReadings(sentence("it is {format}, not readings", format=self.format.name))
        self._stem = stem
        self._parsers: dict[str, ValueParser] = {}
        self._chosen = choose(self._candidates(roles), note)
        if not self._chosen:
            titles = some([quoted(title) for title in self.header.titles if title], 8)
            raise NotReadings(
                sentence("found no column of energy among {titles}: name one with --column TITLE=import", titles=titles)
            )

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
        empty = set() if is_daily else {at for at in layout.values if all(map(is_blank, self.rows.distinct(at)))}
        columns = [at for at in layout.values if at not in empty or meaning_of(titles[at]).unit]
        columns = columns[:1] if is_daily else columns
        if len(groups) * len(columns) > MAX_SERIES:
            raise InputError(f"more than {MAX_SERIES} series: if a column was mistaken for meters, use --column")
        found = []
        for key, rows in groups.items():
            cells = [clean(cell) for cell in key]
            meter = None if meter_column is None else cells.pop(0)
            if self.has_stamps(rows):
                if meter == "":
                    raise InputError(f"line {rows.line((self.stamped(rows).kept or [0])[0])}: it names no meter")
                found += [
                    candidate(meter, rows, at, "" if is_daily else titles[at], cells, roles, at in empty)
                    for at in columns
                ]
        return found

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
        self.note(sentence("the column {title} names the meters (--column)", title=titles[0]))
        return varying[0]

    def _read(self, chosen: Candidate, delivery: Delivery) -> Iterator[Series]:
        unit, direction, is_register = self._unit(chosen), self._direction(chosen), self._is_register(chosen)
        stamped, cells, quality = self._cells(chosen)
        _require_times(stamped)
        step = SLOT_SECONDS if self.format.is_tidy else None
        timeline = timeline_of(stamped, self.timing(stamped, is_register, step))
        for text in timeline.notes:
            self.note(text)
        values = self._parser(unit).parse(cells)
        if timeline.exists:
            self._check_missing_hour(timeline.exists, stamped, values.amounts)
            values, cells = replace(values, amounts=timeline.existing(values.amounts)), timeline.existing(cells)
            quality = bytes(timeline.existing(quality))
        if unit.endswith("W"):
            self.note(sentence("values in {unit} are the mean power over their interval", unit=unit))
            values = values.as_energy(timeline.seconds)
        meter, seconds = self._meter(chosen), None if is_register else timeline.seconds
        for channel, amounts in values.without(quality).by_direction(direction, cells, self.note):
            band = chosen.meaning.band
            yield Series(meter, channel, band, delivery, timeline.starts, seconds, amounts, values.per_wh, quality)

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
            quality = bytes(map(min, quality, parse_quality(others, titles[layout.substitute], self.note)))
            cells = [
                other if is_blank(cell) and is_number(other) else cell
                for cell, other in zip(cells, others, strict=True)
            ]
        return stamped, cells, quality

    def _check_missing_hour(self, exists: list[bool], stamped: Stamped, amounts: Amounts) -> None:
        for is_real, mark, amount in zip(exists, stamped.starts, amounts, strict=True):
            if amount and not is_real:
                raise InputError(
                    f"{clock_text(mark.clock)} has a value but does not exist in {self.zone}: "
                    "if the file ignores summer time, pass --timezone Etc/GMT-1 (that is UTC+1) or UTC"
                )
        self.note(sentence("rows in the missing hour are empty or zero, and were left out"))

    def _meter(self, chosen: Candidate) -> str:
        meter = chosen.meter or self.header.meter() or self.options.meter
        if meter is None:
            self.note(sentence("no meter is named, so the file's name is used (--meter)"))
        elif chosen.meter == chosen.meaning.name and not METERING_POINT.fullmatch(meter):
            self.note(sentence("the columns' titles name the meters (--rename)"))
        return meter or self._stem

    def _unit(self, chosen: Candidate) -> str:
        in_cells = map(unit_in, self.header.sample[chosen.column])
        unit = chosen.meaning.unit or next(filter(None, in_cells), self.options.unit)
        if unit is None:
            unit = self.header.unit() or self.format.unit
            if unit is None:
                raise InputError(f"{quoted(chosen.title)} has no unit: pass --unit kWh, Wh, kW or W")
            self.note(sentence("values are in {unit} (--unit)", unit=unit))
        return unit

    def _direction(self, chosen: Candidate) -> str:
        meaning, given = chosen.meaning, self.options.direction
        if meaning.direction and not (given and meaning.certainty < 2 and len(self._titles) == 1):
            if meaning.direction == "net":
                self.note(
                    sentence(
                        "in {title}, positive is import and negative export (--column)", title=quoted(chosen.title)
                    )
                )
            elif not self.format.is_tidy and not meaning.name:
                self.note(
                    sentence(
                        "{title} is {direction} (--column)",
                        title=quoted(chosen.title),
                        direction=direction_word(meaning.direction),
                    )
                )
            return meaning.direction
        if given:
            return given
        hinted = {self.format.direction} if self.format.direction else self.header.directions()
        by_name = meaning_of(re.sub("(?i)export", "", self._stem)).direction
        if len(hinted) > 1 or meaning.certainty or (not hinted and by_name == "export"):
            raise InputError(f"{quoted(chosen.title)} may be import or export: pass --direction import, export or net")
        direction = min(hinted, default="import")
        word = direction_word(direction)
        if hinted:
            self.note(sentence("values are {direction} (--direction)", direction=word))
        else:
            self.note(sentence("values name no direction and are taken as {direction} (--direction)", direction=word))
        return direction

    def _is_register(self, chosen: Candidate) -> bool:
        if self._unit(chosen).endswith("W") or (self.format.is_tidy and not self.options.values):
            return False
        if self.options.values:
            return self.options.values == "register"
        meaning = chosen.meaning
        if meaning.is_register or (self._probe(chosen).never_fall() if meaning.has_register_code else self._rises):
            self.note(sentence("values are readings of a register, whose differences are the energy (--values)"))
            return True
        return False

    @cached_property
    def _titles(self) -> set[str]:
        return {chosen.title for chosen in self._chosen}

    @cached_property
    def _rises(self) -> bool:
        """Whether columns that do not say so hold registers. One that stands still all day can only tell by others."""
        silent = [each for each in self._chosen if not each.meaning.is_register and self._unit(each).endswith("h")]
        evidence = {self._probe(chosen).register_evidence() for chosen in silent[:_PROBED]}
        if "some" in evidence and "clear" not in evidence:
            raise InputError(
                "the values never fall, as a register's would: pass --values register or --values interval"
            )
        return "clear" in evidence

    def _probe(self, chosen: Candidate) -> Values:
        cells = self._cells(chosen)[1][:_PROBED_ROWS]
        return self._parser(self._unit(chosen)).parse(list(filter(is_number, cells)))

    def _parser(self, unit: str) -> ValueParser:
        return self._parsers.setdefault(unit, ValueParser(unit, partial(self.decimal_mark, unit)))


def _require_times(stamped: Stamped) -> None:
    """Without their times, a day's rows would pass for one daily total that was delivered many times."""
    starts = stamped.starts
    has_dates_only = starts and not any(mark.clock % DAY_SECONDS for mark in starts)
    if has_dates_only and (each_day := len(starts) // len(set(starts))) >= _ROWS_OF_A_CURVE:
        raise InputError(
            f"a day has {each_day} rows, but no column holds times such as 13:45: "
            "add one, or if the rows are different meters', pass --column TITLE=meter"
        )
