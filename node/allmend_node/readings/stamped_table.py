"""A table whose rows have times, whatever its values are."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.errors import InputError
from allmend_node.common.sentences import counted, sentence
from allmend_node.common.zones import find_zone
from allmend_node.readings.flag_use import Effect, FlagUse
from allmend_node.readings.formats import format_of, known_formats, title_key
from allmend_node.readings.header import Header, find_header
from allmend_node.readings.layout import find_layout
from allmend_node.readings.named_zones import names_zone, zone_meant
from allmend_node.readings.notes import Note, quoted, some, zone_note
from allmend_node.readings.numbering import Numbering
from allmend_node.readings.numbers import as_float, is_blank, is_number, shown_mark
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.questions import Unclear
from allmend_node.readings.records import clean
from allmend_node.readings.report import report_format, report_header
from allmend_node.readings.roles import ColumnRoles
from allmend_node.readings.row_times import (
    Stamped,
    check_skipped,
    edge_of_rows,
    read_stamps,
    stamp_cells,
    stamp_columns,
)
from allmend_node.readings.rows import SHARED_ROWS, ListRows, Rows
from allmend_node.readings.sheets import Sheet
from allmend_node.readings.stamps import Spelling, find_spelling, has_date, offset_in, parse_stamps, undated
from allmend_node.readings.sums import Sums
from allmend_node.readings.timeline import Timing, usual_step
from allmend_node.readings.words import TIME, edge_of, is_zone_title, meaning_of, says

# A day on which the clocks go back has an hour more than the titles of a table with a row a day.
_SPARE_COLUMNS = 12
_ENOUGH_FOR_A_STEP = 4
# Of the different cells that a column has further down. More are no labels.
_LATER_CELLS = 500


class StampedTable:
    def __init__(
        self,
        sheet: Sheet,
        options: ReadOptions,
        roles: ColumnRoles,
        zone: str,
        note: Note,
        earlier: Header | None = None,
    ) -> None:
        """`earlier` is the header of the sheet's first table, if this is another."""
        known = known_formats(options)
        report = report_format(sheet, known)
        self.header = report_header(sheet, report) if report else replace(find_header(sheet), earlier=earlier)
        self.format = report or format_of(self.header.titles, known)
        self.options, self.roles, self.note = self.format.under(options), roles.over(self.format.columns), note
        self._flags, self.flag_uses = options, dict[FlagUse, None]()
        self.zone = self.options.timezone or self.format.zone or zone
        self.width = len(self.header.titles) + (_SPARE_COLUMNS if self.header.clock_columns else 0)
        self.rows = self.header.sheet.body(self.header.first_row, self.width)
        self._has_excess = self._take_in_remarks()
        self.layout = find_layout(self.header, self.roles, self._later_cells)
        self._last: tuple[Rows, Stamped] | None = None
        self._edge: str | None = None
        if self.format.name and not self.format.is_tidy:
            note(sentence("it has the titles of {format}", format=self.format.name))
        self._has_stated_zone = not self.options.timezone and self._take_stated_zone()
        if self.layout.numbered_time is not None:
            self._take_times_from(self.layout.numbered_time)

    def undated_rows(self) -> list[int]:
        column = self.layout.moments[0].date
        cells = undated(self._stamp_cells[column], self._spelling)
        return [row for row, cell in enumerate(self.rows.column(column)) if cell in cells] if cells else []

    def settle_named_zone(self) -> None:
        """Where a title or a stated zone has a short name such as "CET"."""
        header, moments = self.header, self.layout.moments
        if self.options.timezone or self.format.zone or self._has_stated_zone or moments[0].offset is not None:
            return
        texts = [*(header.titles[at] for at in stamp_columns(moments)), *sorted(self._stated_zones())]
        # Beside a date, it is that date's zone.
        texts += [cell for row in header.above for cell in row if says(TIME, cell) and not re.search(r"\d{4}", cell)]
        if not (title := " ".join(dict.fromkeys(filter(names_zone, texts)))):
            return
        # A count of the day's intervals has been placed by the zone already, so only its dates tell.
        moments = (moments[0]._replace(time=None, numbering=None),) if moments[0].numbering else moments
        stamped = read_stamps(stamp_cells(self.rows, moments), moments, self._spelling)
        rows = zip(stamped.kept or range(len(stamped.starts)), stamped.starts, strict=True)
        local = [(row, mark.clock) for row, mark in rows if mark.offset is None]
        columns = cache(self.rows.column)
        energies = [at for at in self.layout.values if not meaning_of(header.titles[at]).is_other]

        def has_energy(index: int) -> bool:
            return any(as_float(columns(at)[local[index][0]]) for at in energies)

        self.zone = zone_meant(title, self.zone, [clock for _, clock in local], has_energy)

    def fill_down(self, columns: Sequence[int]) -> None:
        """Where a name or a label stands only in the first of its rows, as in merged cells."""
        filled = {}
        for at in columns:
            sample = self.header.sample[at]
            if len(sample) > 2 and sample[0] and not any(sample[1:3]):
                skipped, cells, last = set(self.undated_rows()), list(self.rows.column(at)), ""
                for row, cell in enumerate(cells):
                    if row not in skipped:
                        last = cells[row] = cell if cell.strip() else last
                filled[at] = cells
                title = quoted(self.header.titles[at])
                self.note(sentence("under {title}, a cell holds for the empty ones below it", title=title))
        if filled:
            cells_by_column = [filled.get(at) or self.rows.column(at) for at in range(self._columns)]
            self.rows = ListRows(cells_by_column, self.rows.line(0))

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
            if check_skipped(rows, stamped, moments, self.layout.values, self.width, self._adds_up):
                self.note(sentence("rows of totals were left out"))
            self._note_text_rows(rows, stamped)
            self._refuse_excess(rows, stamped)
            self._last = rows, stamped
        return self._last[1]

    def timing(
        self, stamped: Stamped, is_instant: bool = False, usual_seconds: int | None = None, shown: str | None = None
    ) -> Timing:
        """`shown` is the end of their intervals that a register shows the stamps to mark."""
        seconds = self.options.interval * 60 if self.options.interval else usual_seconds
        if is_instant or stamped.ends is not None:
            return Timing(self.zone, "instant" if is_instant else "start", seconds)
        self._edge = self._edge or self._find_edge(stamped, shown)
        if not seconds and len(stamped.starts) < _ENOUGH_FOR_A_STEP:
            seconds = self._step
        return Timing(self.zone, self._edge, seconds)

    def weigh(self, option: str, said: str | None, is_clear: bool = False) -> None:
        """Keeps account of a flag against what the table says. A clear statement wins, and a weak hint does not."""
        if (given := getattr(self.options, option)) is None or self.format.is_tidy:
            return
        flag, effect = f"--{option} {given}", Effect.SETTLES if said is None else Effect.AGREES
        if said not in (None, given):
            effect = Effect.YIELDS if is_clear else Effect.OVERRIDES
            self.note(
                sentence("{flag} is not used, since the titles say otherwise", flag=flag)
                if is_clear
                else sentence("{flag} is used, although the file suggests {said}", flag=flag, said=said)
            )
        # A layout's flags are meant for this very table.
        if getattr(self._flags, option):
            self.flag_uses[FlagUse(flag, effect, said, tuple(map(title_key, self.header.titles)))] = None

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

    def _stated_zones(self) -> set[str]:
        """From a line above the table, or a column of its own."""
        header = self.header
        cells = [cell for at, title in enumerate(header.titles) if is_zone_title(title) for cell in header.sample[at]]
        return set(cells or header.stated(is_zone_title))

    def _take_stated_zone(self) -> bool:
        stated = self._stated_zones()
        name = stated.pop() if len(stated) == 1 else ""
        if name.upper() in ("UTC", "GMT", "Z"):
            self.zone = "UTC"
        elif re.fullmatch(r"[A-Z]\w+/\w+", name) and not names_zone(name):
            self.zone = find_zone(name).key
        else:
            return False
        return True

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

    def _find_edge(self, stamped: Stamped, shown: str | None) -> str:
        titled = self.layout.moments[0].edge
        edge = titled or self.format.stamps or shown or edge_of_rows(stamped, self.zone)
        self.weigh("stamps", edge, is_clear=bool(titled))
        if told := titled or self.options.stamps:
            return told
        if edge is None:
            edge = edge_of_rows(self.stamped(self.rows), self.zone)
        if edge is None:
            message = "a time may mark the start or the end of its interval: pass --stamps start or --stamps end"
            raise Unclear(message, "--stamps", ("start", "end"))
        if not self.format.is_tidy:
            self.note(_edge_note(edge))
        return edge

    @cached_property
    def _step(self) -> int | None:
        """That of the whole table, for a meter with too few rows to show its own."""
        clocks = [mark.clock for mark in self.stamped(self.rows).starts]
        return usual_step(sorted(set(clocks))) if len(clocks) >= _ENOUGH_FOR_A_STEP else None

    @cached_property
    def _stamp_cells(self) -> dict[int, frozenset[str]]:
        found = {at: _distinct_stamps(self.rows, at) for at in stamp_columns(self.layout.moments)}
        if times := self.header.sheet.times:
            longest = max(found.values(), key=len)
            times.count(map(hash, longest))
        return found

    @cached_property
    def _spelling(self) -> Spelling:
        cells, *others = self._stamp_cells.values()
        cells = cells.union(*others) if others else cells
        spelling, assumed = find_spelling(cells, self.options.date_order, self.format.date_order)
        if assumed:
            self.note(assumed)
        return spelling

    def _take_in_remarks(self) -> bool:
        """Makes a column of the words after the last title. Returns whether there is anything else there."""
        header, self._columns = self.header, self.width + 1
        cells = {clean(cell) for cell in self.rows.distinct(self.width)} - {""}
        # A decimal comma without quotes pushes digits there, or the words of the last column.
        may_be_pushed = header.sheet.separator == "," and not any(map(is_number, header.sample[-1]))
        if not cells or header.clock_columns or may_be_pushed or any(re.match(r"[-+.,]?\d", cell) for cell in cells):
            return bool(cells)
        self.header = replace(header, titles=[*header.titles, ""], sample=[*header.sample, [""]])
        self.width += 1
        return False

    def _later_cells(self, column: int) -> list[str]:
        """Those of rows with a date: a row of totals or of titles says nothing about the column."""
        seen = set(self.header.sample[column])
        cells = self.rows.distinct(column) - seen
        if not (cells := {cell for cell in sorted(cells)[-_LATER_CELLS:] if not is_blank(cell)}):
            return []
        dated = [at for at, sample in enumerate(self.header.sample) if has_date(sample[0])]
        at = next((at for at in dated if not is_number(self.header.sample[at][0])), dated[0])
        pairs = zip(self.rows.column(column), self.rows.column(at), strict=True)
        found: set[str] = set()
        found.update(cell for cell, date in pairs if cell in cells and cell not in found and has_date(date))
        return sorted(map(clean, found))

    def _adds_up(self, line: int) -> bool:
        return self._sums.adds_up(line)

    @cached_property
    def _sums(self) -> Sums:
        moments = self.layout.moments
        cells = stamp_cells(self.rows, moments)
        skipped = set(read_stamps(cells, moments, self._spelling).skipped)
        titles = {at: self.header.titles[at] for at in self.layout.values}
        return Sums(self.rows, titles, [row not in skipped for row in range(len(cells[0]))], self.note)

    def _note_text_rows(self, rows: Rows, stamped: Stamped) -> None:
        columns = [rows.column(at) for at in range(self.width)] if stamped.skipped else []
        texts = []
        for row in stamped.skipped:
            cells = [clean(column[row]) for column in columns]
            is_total = any(is_number(cells[at]) for at in self.layout.values) and not cells[0].startswith("#")
            if any(cells) and not is_total and cells[: len(self.header.titles)] != self.header.titles:
                texts.append(quoted(" ".join(filter(None, cells))))
        if texts:
            self.note(sentence("rows of text were left out: {texts}", texts=some(list(dict.fromkeys(texts)), 2)))

    def _refuse_excess(self, rows: Rows, stamped: Stamped) -> None:
        if self._has_excess:
            cells = rows.column(self.width)
            for row in range(len(cells)) if stamped.kept is None else stamped.kept:
                if cells[row].strip():
                    raise InputError(
                        f"line {rows.line(row)}: {quoted(cells[row])} stands under no title; "
                        "a decimal comma needs quotes where commas also separate the cells"
                    )


def _distinct_stamps(rows: Rows, column: int) -> frozenset[str]:
    if isinstance(rows, ListRows) and len(cells := rows.column(column)) < SHARED_ROWS:
        return _shared(tuple(cells))
    return frozenset(rows.distinct(column))


@lru_cache(maxsize=4)
def _shared(cells: tuple[str, ...]) -> frozenset[str]:
    """A folder's files mostly have the same stamps. As one object, later caches need not compare them again."""
    return frozenset(cells)


def _edge_note(edge: str) -> str:
    if edge == "end":
        return sentence("times mark the end of their interval (--stamps)")
    return sentence("times mark the start of their interval (--stamps)")
