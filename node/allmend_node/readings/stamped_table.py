"""A table whose rows have times, whatever its values are."""

from dataclasses import replace
from functools import cached_property

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.sentences import counted, sentence
from allmend_node.readings.formats import format_of
from allmend_node.readings.header import find_header
from allmend_node.readings.layout import ColumnRoles, find_layout
from allmend_node.readings.notes import Note, quoted, zone_note
from allmend_node.readings.numbering import Numbering
from allmend_node.readings.numbers import is_number, shown_mark
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.row_times import (
    Stamped,
    check_skipped,
    edge_of_rows,
    read_stamps,
    stamp_cells,
    stamp_columns,
)
from allmend_node.readings.rows import Rows
from allmend_node.readings.sheets import Sheet
from allmend_node.readings.stamps import Spelling, find_spelling, offset_in, parse_stamps
from allmend_node.readings.timeline import Timing, usual_step
from allmend_node.readings.words import edge_of

# A day on which the clocks go back has an hour more than the titles of a table with a row a day.
_SPARE_COLUMNS = 12
_ENOUGH_FOR_A_STEP = 4


class StampedTable:
    def __init__(self, sheet: Sheet, options: ReadOptions, roles: ColumnRoles, zone: str, note: Note) -> None:
        self.options, self.note = options, note
        self.header = find_header(sheet)
        self.format = format_of(self.header.titles)
        self.layout = find_layout(self.header, roles)
        self.zone = options.timezone or self.format.zone or zone
        self.width = len(self.header.titles) + (_SPARE_COLUMNS if self.header.clock_columns else 0)
        self.rows = self.header.sheet.body(self.header.first_row, self.width)
        self._last: tuple[Rows, Stamped] | None = None
        self._edge: str | None = None
        if self.format.name and not self.format.is_tidy:
            note(sentence("it has the titles of {format}", format=self.format.name))
        if self.layout.numbered_time is not None:
            self._take_times_from(self.layout.numbered_time)

    def has_stamps(self, rows: Rows) -> bool:
        """False for a group of rows that is all totals, repeated titles and the like."""
        first = rows.first(self.layout.moments[0].date)
        return bool(parse_stamps(first, self._spelling) or self.stamped(rows).starts)

    def stamped(self, rows: Rows) -> Stamped:
        if self._last is None or self._last[0] is not rows:
            moments = self.layout.moments
            if self._last and all(rows.matches(self._last[0], index) for index in stamp_columns(moments)):
                stamped = self._last[1]
            else:
                stamped = read_stamps(stamp_cells(rows, moments), moments, self._spelling)
            if check_skipped(rows, stamped, moments, self.layout.values, self.width):
                self.note(sentence("rows of totals were left out"))
            self._refuse_excess(rows, stamped)
            self._last = rows, stamped
        return self._last[1]

    def timing(self, stamped: Stamped, is_instant: bool = False, usual_seconds: int | None = None) -> Timing:
        seconds = self.options.interval * 60 if self.options.interval else usual_seconds
        if is_instant or stamped.ends is not None:
            return Timing(self.zone, "instant" if is_instant else "start", seconds)
        self._edge = self._edge or self.layout.moments[0].edge or self.options.stamps or self._assumed_edge(stamped)
        if not seconds and len(stamped.starts) < _ENOUGH_FOR_A_STEP:
            seconds = self._step
        return Timing(self.zone, self._edge, seconds)

    def title_edge(self) -> str:
        """Which end the titles mark in a table with a row a day."""
        first = parse_stamps(self.header.titles[self.header.clock_columns[0]], Spelling())
        self.note(zone_note(self.zone))
        if len(first) > 1 or self.options.stamps:
            return self.options.stamps or "start"
        edge = "end" if (first[0].second or 0) % DAY_SECONDS else "start"
        self.note(_edge_note(edge))
        return edge

    def decimal_mark(self, unit: str) -> str | None:
        """For a number such as 1.234, which does not show its own."""
        if self.options.decimal:
            return "." if self.options.decimal == "point" else ","
        if self._shown_mark or self._unsure_mark is None:
            return self._shown_mark
        mark, wholes = self._unsure_mark
        if len(wholes) >= 3 and 10 <= max(wholes) < 1000:
            self.note(
                sentence(
                    "beside whole numbers below 1000, such as {whole}, 1{mark}234 is 1234 (--decimal)",
                    whole=max(wholes),
                    mark=mark,
                )
            )
            return "," if mark == "." else "."
        if max(wholes, default=0) < 10 and not unit.startswith("W"):
            self.note(
                sentence(
                    "numbers such as 1{mark}234 {unit} have decimals, not thousands (--decimal)", mark=mark, unit=unit
                )
            )
            return mark
        return None

    @cached_property
    def _numbers(self) -> set[str]:
        return set().union(*map(self.rows.distinct, self.layout.values))

    @cached_property
    def _shown_mark(self) -> str | None:
        return shown_mark(self._numbers)

    @cached_property
    def _unsure_mark(self) -> tuple[str, set[int]] | None:
        """The one mark that the values hold, and those that have none."""
        marks = {mark for cell in filter(is_number, self._numbers) for mark in ".," if mark in cell}
        wholes = {int(cell) for cell in map(str.strip, self._numbers) if cell.isdecimal() and len(cell) < 20}
        return (marks.pop(), wholes - {0}) if len(marks) == 1 else None

    def _take_times_from(self, column: int) -> None:
        title, dated = self.header.titles[column], self.layout.moments[0]
        numbering = Numbering.of(title, self.rows.distinct(column), self.zone, self.options.interval)
        offset = offset_in(title) if dated.offset is None else dated.offset
        moment = dated._replace(time=column, edge=edge_of(title), offset=offset, numbering=numbering)
        self.layout = replace(self.layout, moments=(moment,))
        if numbering.seconds:
            self.note(
                counted(
                    "{title} counts the day's intervals of {count} minute (--interval)",
                    "{title} counts the day's intervals of {count} minutes (--interval)",
                    numbering.seconds // 60,
                    title=quoted(title),
                )
            )
            if offset is None:
                self.note(zone_note(self.zone))

    def _assumed_edge(self, stamped: Stamped) -> str:
        edge = self.format.stamps or edge_of_rows(stamped, self.zone)
        if edge is None:
            edge = edge_of_rows(self.stamped(self.rows), self.zone)
        if edge is None:
            raise InputError(
                "a time may mark the start or the end of its interval: pass --stamps start or --stamps end"
            )
        if not self.format.is_tidy:
            self.note(_edge_note(edge))
        return edge

    @cached_property
    def _step(self) -> int | None:
        """That of the whole table, for a meter with too few rows to show its own."""
        clocks = [mark.clock for mark in self.stamped(self.rows).starts]
        return usual_step(sorted(set(clocks))) if len(clocks) >= _ENOUGH_FOR_A_STEP else None

    @cached_property
    def _spelling(self) -> Spelling:
        cells = frozenset().union(*map(self.rows.distinct, stamp_columns(self.layout.moments)))
        spelling, assumed = find_spelling(cells, self.options.date_order, self.format.date_order)
        if assumed:
            self.note(assumed)
        return spelling

    @cached_property
    def _has_excess(self) -> bool:
        return any(map(str.strip, self.rows.distinct(self.width)))

    def _refuse_excess(self, rows: Rows, stamped: Stamped) -> None:
        if self._has_excess:
            cells = rows.column(self.width)
            for row in range(len(cells)) if stamped.kept is None else stamped.kept:
                if cells[row].strip():
                    raise InputError(
                        f"line {rows.line(row)}: {quoted(cells[row])} stands under no title; "
                        "a decimal comma needs quotes where commas also separate the cells"
                    )


def _edge_note(edge: str) -> str:
    if edge == "end":
        return sentence("times mark the end of their interval (--stamps)")
    return sentence("times mark the start of their interval (--stamps)")
