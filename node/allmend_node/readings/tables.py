"""Reads all tables of a sheet, and chooses among a workbook's sheets."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.flag_use import FlagUse
from allmend_node.readings.formats import known_formats
from allmend_node.readings.header import Header
from allmend_node.readings.notes import Note, quoted, some
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.report import report_format
from allmend_node.readings.roles import ColumnRoles
from allmend_node.readings.series import Delivery, Series
from allmend_node.readings.sheets import Sheet
from allmend_node.readings.sources import NotReadings
from allmend_node.readings.stacks import Stacked, side_by_side
from allmend_node.readings.table import ReadingsTable
from allmend_node.readings.words import SUM, says

# How often a part of a sheet may turn out to be several tables again. Each time, its rows are copied.
_MAX_CUTS = 100


class Tables:
    def __init__(self, options: ReadOptions, zone: str) -> None:
        self._options, self._zone, self._known = options, zone, known_formats(options)
        self.roles = ColumnRoles(options.column)
        self.titles: dict[tuple[str, ...], None] = {}  # of those that were read
        self.flag_uses: dict[FlagUse, str] = {}  # with the first file of each
        self.totals: dict[str, str] = {}  # the roles given to meters that are named like a total

    def add(self, other: "Tables") -> None:
        """As if this had read the other's files too."""
        self.roles.add(other.roles)
        self.titles |= other.titles
        self.totals |= other.totals
        for use, file in other.flag_uses.items():
            self.flag_uses.setdefault(use, file)

    def of_readings(self, sheets: Sequence[Sheet], note: Note) -> list[Sheet]:
        """A report's other sheets sum up the one that holds its readings."""
        reports = [(sheet, found) for sheet in sheets if (found := report_format(sheet, self._known)) and found.sheet]
        chosen = [sheet for sheet, found in reports if sheet.name == found.sheet] or [sheet for sheet, _ in reports]
        if chosen and (others := [quoted(sheet.name) for sheet in sheets if not any(sheet is own for own in chosen)]):
            note(sentence("left out the sheets {names}: they sum up the report", names=some(others)))
        return chosen or list(sheets)

    def series(self, sheet: Sheet, stem: str, delivery: Delivery, note: Note) -> Iterator[Series]:
        tables = self._tables(sheet, stem, note)
        if len(tables) > 1:
            note(sentence("it holds {count} tables, and each is read on its own", count=len(tables)))
            _name_apart(tables)
        for table in tables:
            if not table.format.is_tidy and not table.format.rows:
                self.titles[tuple(table.header.titles)] = None
            for series in table.series(delivery):
                if says(SUM, series.meter) and (role := table.role_of_meter(series.meter)):
                    self.totals[series.meter] = role
                yield series
            for use in table.flag_uses:
                self.flag_uses.setdefault(use, delivery.source)

    def _tables(self, sheet: Sheet, stem: str, note: Note) -> list[ReadingsTable]:
        tables: list[ReadingsTable] = []
        waiting, failures, cuts = [sheet], [], 0
        while waiting:
            sheet = waiting.pop()
            earlier: Header | None = tables[0].header if tables else None
            try:
                if parts := side_by_side(sheet):
                    raise Stacked(parts)
                tables.append(ReadingsTable(sheet, stem, self._options, self.roles, self._zone, note, earlier))
            except Stacked as stacked:
                waiting += stacked.sheets[::-1]
                if (cuts := cuts + 1) > _MAX_CUTS:
                    raise InputError("it holds too many different tables: save them as several files") from None
            except NotReadings as error:
                failures.append(error)
        if not tables:
            raise failures[0]
        for failure in failures:
            note(sentence("one of its tables was passed over: {reason}", reason=failure))
        return tables


def _name_apart(tables: list[ReadingsTable]) -> None:
    """Tables of one direction under different names are different meters'."""
    names = defaultdict(set)
    for table in tables:
        for direction, name in table.names():
            names[direction].add(name)
    if any(len(own) > 1 for own in names.values()) and len({table.header.meter() for table in tables}) == 1:
        for table in tables:
            table.name = min((name for _, name in table.names()), default=None)
