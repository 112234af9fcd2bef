"""Splits a table's rows by meter and label, and lists what each column holds in each group."""

from dataclasses import replace
from itertools import pairwise

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.candidates import GIVEN, Candidate, ask, candidate, numbers_in
from allmend_node.readings.factors import is_factor_title
from allmend_node.readings.layout import is_label
from allmend_node.readings.notes import quoted, some
from allmend_node.readings.numbers import as_float, is_blank
from allmend_node.readings.questions import Unclear
from allmend_node.readings.records import clean
from allmend_node.readings.row_times import stamp_columns
from allmend_node.readings.stamped_table import StampedTable
from allmend_node.readings.words import DIRECTION, ELECTRICITY, KIND, MEDIUM, is_zone_title, meaning_of, says

MAX_SERIES = 50_000
# The repeated hour lists some times twice in any table.
_REPEATS_BY_CHANCE = 8
_FEW_CODES = 4


def find_candidates(table: StampedTable) -> list[Candidate]:
    layout, header = table.layout, table.header
    titles, is_daily = header.titles, bool(header.clock_columns)
    if not table.format.is_tidy:
        table.fill_down([at for at in (layout.meter, layout.device, *layout.labels) if at is not None])
    meter_column = _meter_column(table)
    keys = [at for at in (meter_column, *layout.labels) if at is not None]
    keys += _telling_apart(table, keys)
    groups = table.rows.split(keys) if keys else {(): table.rows}
    unseen = [] if is_daily else [at for at in layout.values if all(map(is_blank, header.sample[at]))]
    empty = {at for at in unseen if all(map(is_blank, table.rows.distinct(at)))}
    columns = [at for at in layout.values if at not in empty or meaning_of(titles[at]).unit]
    columns = columns[:1] if is_daily else _of_meters(table, columns, empty) if header.meters else columns
    if len(groups) * len(columns) > MAX_SERIES:
        raise InputError(f"more than {MAX_SERIES} series: if a column was mistaken for meters, use --column")
    _note_unused(table, [*keys, *(layout.values if is_daily or header.meters else columns)])
    has_both = {"import", "export"} <= {meaning_of(titles[at]).direction for at in columns}
    found, labels = [], []
    for key, rows in groups.items():
        cells = [clean(cell) for cell in key]
        meter = None if meter_column is None else cells.pop(0)
        if not table.has_stamps(rows):
            continue
        if meter == "":
            raise InputError(f"line {rows.line((table.stamped(rows).kept or [0])[0])}: it names no meter")
        labels.append(cells)
        for at in columns:
            title = "" if is_daily else titles[at]
            own = [header.labels[at]] if header.meters else cells
            each = candidate(meter, rows, at, title, own, table.roles, at in empty, has_both)
            found.append(replace(each, meter=header.meters[at], is_own=True) if header.meters else each)
    _require_electricity(found, labels)
    return found


def _meter_column(table: StampedTable) -> int | None:
    """Failing a known title, a column of text that tells apart the rows of one time."""
    layout = table.layout
    if layout.meter is not None or layout.labels:
        return layout.meter
    varying = [index for index in layout.texts if len(table.rows.distinct(index)) > 1]
    if not varying or len(set(starts := table.stamped(table.rows).starts)) * 1.5 > len(starts):
        return None
    titles = [table.header.titles[index] or str(index + 1) for index in varying]
    if len(varying) > 1:
        message = f"any of {some(list(map(quoted, titles)))} could name the meters: choose with --column TITLE=meter"
        raise Unclear(message, "--column", ("meter", "ignore"), titles)
    if any(says(pattern, titles[0]) for pattern in (KIND, MEDIUM, DIRECTION)):
        return None
    table.note(sentence("the column {title} names the meters (--column)", title=quoted(titles[0])))
    return varying[0]


def _telling_apart(table: StampedTable, keys: list[int]) -> list[int]:
    """Columns of unknown words without which one meter would have several values at a time: they are labels."""
    rows = table.rows
    varying = [at for at in table.layout.texts if at not in keys and len(rows.distinct(at)) > 1]
    if not varying:
        return []
    places = list(zip(*map(rows.column, [*keys, *stamp_columns(table.layout.moments)]), strict=True))
    count = len(set(places)) + _REPEATS_BY_CHANCE
    return [at for at in varying if len(places) > count < len(set(zip(places, rows.column(at), strict=True)))]


def _require_electricity(found: list[Candidate], labels: list[list[str]]) -> None:
    """Beside rows that are said to be electricity, those with an unknown word may be anything."""
    each_group = len(found) // (len(labels) or 1)
    for column in zip(*labels, strict=True):
        if any(says(ELECTRICITY, cell) for cell in set(column)):
            unknown = [
                each
                for group, cell in enumerate(column)
                if cell and not says(ELECTRICITY, cell) and not is_label(cell)
                for each in found[group * each_group : (group + 1) * each_group]
                if each.meaning.certainty < GIVEN and not each.meaning.is_other
            ]
            if unknown:
                raise ask("{} may not be electricity", unknown, numbers_in)


def _of_meters(table: StampedTable, columns: list[int], empty: set[int]) -> list[int]:
    """In a report: without the community's sums, and without the meters that have no values at all."""
    header = table.header
    active = {header.meters[at] for at in columns if at not in empty} - {""}
    if sums := [quoted(header.titles[at]) for at in columns if not header.meters[at]]:
        reason = sentence("of no single meter")
        table.note(sentence("left out {titles}: {reason} (--column)", titles=some(sums, 2), reason=reason))
    meters = {header.meters[at] for at in range(1, len(header.meters)) if at not in table.layout.statuses}
    if silent := sorted(meters - active - {""}):
        table.note(sentence("left out {meters}: the report has no values", meters=some(silent, 20)))
    return [at for at in columns if header.meters[at] in active]


def _may_be_energy(cells: list[str]) -> bool:
    """Numbers other than a few codes, or a count of rows."""
    numbers = [number for number in map(as_float, cells) if number is not None]
    are_codes = len(set(numbers)) <= _FEW_CODES and all(number.is_integer() and number < 1000 for number in numbers)
    counting = sum(abs(later - earlier) == 1 for earlier, later in pairwise(numbers))
    return not are_codes and len(set(numbers)) > 1 and counting < (len(numbers) - 1) * 0.9


def _note_unused(table: StampedTable, used: list[int]) -> None:
    layout, titles = table.layout, table.header.titles
    known = {*used, *stamp_columns(layout.moments), *layout.statuses, *layout.remarks, layout.substitute, layout.device}
    known.update(at for at, title in enumerate(titles) if is_factor_title(title) or is_zone_title(title))
    unused = [at for at in range(len(titles)) if at not in known and not all(map(is_blank, table.rows.distinct(at)))]
    untitled = [at for at in unused if not titles[at] and not table.roles.of("", at)]
    if curves := [at for at in untitled if _may_be_energy(table.rows.column(at))]:
        about = [candidate(None, table.rows, at, "", (), table.roles, False) for at in curves]
        raise ask("the column {} has no title, and may be energy", about, numbers_in)
    if unused:
        names = some([quoted(titles[at] or str(at + 1)) for at in unused], 8)
        table.note(sentence("left out {titles}: {reason} (--column)", titles=names, reason=sentence("no readings")))
