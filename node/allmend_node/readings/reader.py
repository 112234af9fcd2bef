"""The one way in: files and folders of any supported format to each meter's curve."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.common.zones import DEFAULT_ZONE, find_zone
from allmend_node.readings.curves import Curve
from allmend_node.readings.flag_use import require_sound
from allmend_node.readings.mscons import is_edifact, mscons_series
from allmend_node.readings.notes import Notes, quoted, some
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.pool import Findings, Pool, meter_key
from allmend_node.readings.questions import error_at
from allmend_node.readings.series import REST, SHARED, Delivery, Series
from allmend_node.readings.sheets import ENGINE_FROM_BYTES, text_sheet, workbook_sheets
from allmend_node.readings.sources import NotReadings, Source, find_sources
from allmend_node.readings.swiss import is_xml, xml_series
from allmend_node.readings.tables import Tables
from allmend_node.readings.total_meters import is_ignored_total, require_no_totals
from allmend_node.readings.workers import ahead

WORKERS_AFTER_BYTES = 2**19
# These bound a worker's memory, and how long it reads a member that takes its archive over the limit of times.
_WORKER_PACKED_BYTES, _WORKER_VALUES = 2**21, 10**6


@dataclass(frozen=True)
class Readings:
    curves: dict[str, Curve]  # in the order of the meters' names
    findings: dict[str, Findings]
    notes: tuple[str, ...]  # what was assumed, for the user to see
    main: dict[str, Curve] = field(default_factory=dict)  # the meter of --main-meter, which is not among the curves
    titles: tuple[tuple[str, ...], ...] = ()  # of each kind of table, by which a saved layout knows it again

    @property
    def provisional(self) -> dict[str, list[int]]:
        return {meter: findings.provisional for meter, findings in self.findings.items()}

    @property
    def shared(self) -> dict[str, Curve]:
        """What the grid operator has allocated to the community, for the meters whose files say so."""
        return self._parts(SHARED)

    @property
    def rest(self) -> dict[str, Curve]:
        """What it has left to each member's supplier."""
        return self._parts(REST)

    def _parts(self, product: str) -> dict[str, Curve]:
        return {meter: each.parts[product] for meter, each in self.findings.items() if product in each.parts}


class _Apart(NamedTuple):
    """What a worker has made of a file."""

    series: list[Series]
    tables: Tables
    notes: Notes
    times: Sequence[int]


def read_files(
    paths: Sequence[Path],
    options: ReadOptions | None = None,
    zone: str = DEFAULT_ZONE,
    keep: Callable[[Source, Series], None] = lambda *_: None,
) -> Readings:
    """`zone` is that of local times where neither the options nor the format say. `keep` sees each series as read."""
    try:
        return _read(paths, options or ReadOptions(), zone, keep)
    except MemoryError:
        pass  # what was read is freed only once the handler is left
    raise InputError(f"not enough memory for {some([str(path) for path in paths])}: read fewer files at once")


def merge_series(kept: Iterable[Series], options: ReadOptions, zone: str) -> Readings:
    """Series that were read earlier, put together as if their files came at once."""
    notes = Notes()
    pool = Pool(options, zone, notes)
    for series in kept:
        pool.add(series)
    meters = pool.finish()
    return Readings(
        {meter: curve for meter, (curve, _) in meters.items()},
        {meter: findings for meter, (_, findings) in meters.items()},
        notes.lines(),
    )


def _read(paths: Sequence[Path], options: ReadOptions, zone: str, keep: Callable[[Source, Series], None]) -> Readings:
    zone = find_zone(options.timezone or zone).key
    notes, tables = Notes(), Tables(options, zone)
    pool = Pool(options, zone, notes)
    for source, found in _each_file(paths, options, tables, zone, notes):
        try:
            for series in found:
                if not is_ignored_total(series.meter, tables, notes):
                    pool.add(series)
                    keep(source, series)
        except InputError as error:
            if source.named or not isinstance(error, NotReadings):
                raise error_at(source.name, error) from None
            notes.about(source.name)(sentence("passed over: {reason}", reason=error))
    for title in tables.roles.unused():
        raise InputError(f"--column: no file has a column or label {quoted(title)}")
    require_sound(tables.flag_uses)
    meters = pool.finish()
    main = {}
    if options.main_meter:
        main = {name: meters.pop(name)[0] for name in list(meters) if meter_key(name) == meter_key(options.main_meter)}
        if not main:
            raise InputError(f"--main-meter: no file has a meter named {quoted(options.main_meter)}")
    if not meters:
        reasons = f" ({some(list(notes.lines()), 2)})" if notes.lines() else ""
        raise InputError(f"found no readings in {some([str(path) for path in paths])}{reasons}")
    curves = {meter: curve for meter, (curve, _) in meters.items()}
    require_no_totals(curves, tables, options)
    return Readings(
        curves,
        {meter: findings for meter, (_, findings) in meters.items()},
        notes.lines(),
        main,
        tuple(tables.titles),
    )


def _each_file(
    paths: Sequence[Path], options: ReadOptions, tables: Tables, zone: str, notes: Notes
) -> Iterator[tuple[Source, Iterable[Series]]]:
    """Every file is judged on its own. The first are read here, so that the workers find their times worked out."""
    seen = 0

    def is_for_worker(source: Source) -> bool:
        nonlocal seen
        is_late, seen = seen >= WORKERS_AFTER_BYTES, seen + source.size
        is_packed = source.is_workbook or source.times is not None
        return is_late and source.size < (_WORKER_PACKED_BYTES if is_packed else ENGINE_FROM_BYTES)

    def taken_over(source: Source, result: _Apart) -> Iterator[Series]:
        tables.add(result.tables)
        notes.add(result.notes)
        if source.times:
            source.times.count(result.times)
        yield from result.series

    work = partial(_read_apart, options, Tables(options, zone), zone)
    with closing(ahead(work, find_sources(paths), is_for_worker)) as results:
        for source, result in results:
            yield source, taken_over(source, result) if result else _series(source, options, tables, zone, notes)


def _read_apart(options: ReadOptions, tables: Tables, zone: str, source: Source) -> _Apart | None:
    """None for a file with too many values to hand back at once."""
    notes, found, count = Notes(), [], 0
    for series in _series(source, options, tables, zone, notes):
        found.append(series.packed())
        if (count := count + len(series.values)) > _WORKER_VALUES:
            return None
    return _Apart(found, tables, notes, source.times.counted() if source.times else ())


def _series(source: Source, options: ReadOptions, tables: Tables, zone: str, notes: Notes) -> Iterator[Series]:
    note = notes.about(source.name)
    if source.is_workbook:
        yield from _workbook_series(source, tables, notes)
    elif is_xml(source.head()):
        yield from xml_series(source, options.encoding, zone, note, options.meter)
    elif is_edifact(source.head()):
        yield from mscons_series(source, note)
    else:
        sheet = replace(text_sheet(source, options.encoding, note), times=source.times)
        yield from tables.series(sheet, source.stem, Delivery(source.name), note)


def _workbook_series(source: Source, tables: Tables, notes: Notes) -> Iterator[Series]:
    sheets = [sheet for sheet in workbook_sheets(source) if any(map(any, sheet.head))]
    sheets = tables.of_readings(sheets, notes.about(source.name))
    found, failure = False, NotReadings(sentence("it is empty"))
    for sheet in sheets:
        place = sentence("{file}, sheet {sheet}", file=source.name, sheet=quoted(sheet.name))
        name = place if len(sheets) > 1 else source.name
        try:
            yield from tables.series(sheet, source.stem, Delivery(name), notes.about(name))
            found = True
        except NotReadings as error:
            failure = error
            notes.about(name)(sentence("passed over: {reason}", reason=error))
        except InputError as error:
            raise error_at(f"sheet {quoted(sheet.name)}", error) from None
    if not found:
        raise failure
