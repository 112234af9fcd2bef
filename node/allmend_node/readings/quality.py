"""Reads the column that says how good each value is."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache

from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import Note, quoted, some
from allmend_node.readings.numbers import is_blank
from allmend_node.readings.options import STATUSES
from allmend_node.readings.roles import ColumnRoles
from allmend_node.readings.rows import Rows
from allmend_node.readings.series import Quality
from allmend_node.readings.words import (
    ESTIMATED,
    MEASURED,
    MISSING,
    NEGATION,
    PROVISIONAL,
    fold,
    is_tick_title,
    says,
    words,
)

_UNTICKED = ("0", "no", "n", "false", "nein", "falsch", "non", "nee")
_KINDS = (
    (MISSING, Quality.MISSING),
    (PROVISIONAL, Quality.PROVISIONAL),
    (ESTIMATED, Quality.ESTIMATED),
    (MEASURED, Quality.MEASURED),
)
_VALUE = ("data", "daten", "value", "values", "wert", "werte", "messwert", "donnees", "dati", "datos", "gegevens")
_ENERGY = ("consumption", "verbruik")


def parse_quality(cells: Sequence[str], title: str, note: Note) -> bytes:
    """From a column of statuses, or one that is titled "estimated" and ticked."""
    known = {cell: _quality(cell, title) for cell in set(cells)}
    return bytes(map(_settled(known, cells, note).__getitem__, cells))


def qualities_in(
    rows: Rows, column: int, title: str, roles: ColumnRoles, note: Note, undated: Callable[[], list[int]]
) -> dict[str, Quality]:
    """What each cell of a column of statuses means. Those in `undated` rows, such as totals, are no statuses."""
    known = {cell: _quality(cell, title) for cell in rows.distinct(column)}
    known |= {cell: Quality[role.upper()] for cell in known if (role := roles.of(cell.strip())) and role in STATUSES}
    if None not in known.values():
        return _settled(known, (), note)
    skipped = set(undated())
    cells = [cell for row, cell in enumerate(rows.column(column)) if row not in skipped]
    return _settled({cell: known[cell] for cell in set(cells)}, cells, note)


def casts_doubt(remark: str) -> bool:
    """In free text, where a short word is no code."""
    text = " ".join(word for word in words(remark) if len(word) > 3 or NEGATION.fullmatch(word))
    return any(says(pattern, text) for pattern, _ in _KINDS[:3]) and status_of(text) != Quality.MEASURED


@lru_cache(maxsize=1024)
def status_of(cell: str) -> Quality | None:
    """The worst that the words say. "Not valid" is no measurement, and "not estimated" is one."""
    found, previous = [], ""
    for word in words(cell):
        quality = next((kind for pattern, kind in _KINDS if pattern.fullmatch(word)), None)
        if NEGATION.fullmatch(previous) and word not in _ENERGY:
            opposite = Quality.ESTIMATED if quality in (Quality.MEASURED, None) else Quality.MEASURED
            quality = Quality.MISSING if word in _VALUE else opposite
        found += [] if quality is None else [quality]
        previous = word
    return min(found, default=None)


def _quality(cell: str, title: str) -> Quality | None:
    if is_blank(cell):
        return Quality.MEASURED
    if is_tick_title(title):
        return Quality.MEASURED if fold(cell.strip()) in _UNTICKED else Quality.ESTIMATED
    return status_of(cell)


def _settled(known: dict[str, Quality | None], cells: Sequence[str], note: Note) -> dict[str, Quality]:
    """An unknown status passes for measured only as the usual one of a column that has no known word for that."""
    unknown = sorted(cell for cell, quality in known.items() if quality is None)
    settled = {cell: Quality.ESTIMATED if quality is None else quality for cell, quality in known.items()}
    has_word = any(quality == Quality.MEASURED and not is_blank(cell) for cell, quality in known.items())
    if unknown and not has_word and (usual := Counter(cells).most_common(1)[0][0]) in unknown:
        note(sentence("the status {status} is taken to mean measured", status=quoted(usual)))
        settled[usual] = Quality.MEASURED
        unknown.remove(usual)
    if unknown:
        note(
            sentence(
                "values with the unknown status {status} count as estimated (--column STATUS=measured)",
                status=some(list(map(quoted, unknown))),
            )
        )
    return settled
