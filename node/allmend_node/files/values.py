"""Turns a column's cells into energy."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from operator import sub

from allmend_apps.tariffs.pricing import divide
from allmend_chain.errors import InputError
from allmend_node.files.notes import Note, quoted
from allmend_node.files.numbers import ONE, AmbiguousNumber, is_blank, parse_number
from allmend_node.files.series import FINE, Quality
from allmend_node.files.words import ESTIMATED, MEASURED, MISSING, PROVISIONAL, STATUS, fold, says

Values = list[int | None]
_FACTORS = {"W": 1, "k": 10**3, "M": 10**6}
_MAX_WH = 10**12
# No household or small plant moves this much in one interval.
_LARGE_WH = 50_000


class BadCell(InputError):
    def __init__(self, cell: str, reason: str) -> None:
        super().__init__(f"{quoted(cell)} {reason}")
        self.cell = cell


def parse_values(cells: Sequence[str], unit: str, mark: Callable[[], str | None]) -> tuple[Values, int]:
    """In Wh or W, and in how many parts of one. `mark` finds the decimal mark when a cell needs it."""
    fine: dict[str, int | None] = {}
    for cell in dict.fromkeys(cells):
        try:
            try:
                number = parse_number(cell, None)
            except AmbiguousNumber:
                number = parse_number(cell, mark())
        except AmbiguousNumber:
            raise BadCell(cell, "may have decimals or thousands: pass --decimal point or --decimal comma") from None
        except ValueError:
            raise BadCell(cell, "is not a number") from None
        if number is not None and abs(number) * _FACTORS[unit[0]] > _MAX_WH * ONE:
            raise BadCell(cell, f"is too large for a reading in {unit}")
        fine[cell] = number and divide(number * _FACTORS[unit[0]] * FINE, ONE)
    if any(value % FINE for value in fine.values() if value):
        return list(map(fine.__getitem__, cells)), FINE
    whole = {cell: value and value // FINE for cell, value in fine.items()}
    return list(map(whole.__getitem__, cells)), 1


def energy_of_power(watts: Values, per_watt: int, seconds: Sequence[int]) -> Values:
    """In FINE parts of a Wh."""
    scale = FINE // per_watt
    return [value and divide(value * scale * length, 3600) for value, length in zip(watts, seconds, strict=True)]


def by_direction(values: Values, direction: str, cells: Sequence[str], note: Note) -> Iterator[tuple[str, Values]]:
    """Without signs."""
    if direction == "net":
        yield "import", [value and max(value, 0) for value in values]
        yield "export", [value and max(-value, 0) for value in values]
    elif (lowest := min(filter(None, values), default=0)) >= 0:
        yield direction, values
    elif direction == "export" and max(filter(None, values)) < 0 and len(values) > 1:
        note("export is written with a minus sign")
        yield direction, [value and -value for value in values]
    else:
        raise BadCell(
            cells[values.index(lowest)], "is negative: if that means export, pass --direction net or --column TITLE=net"
        )


def register_evidence(values: Values, per_wh: int) -> str | None:
    """Gives "clear" for values that can only be a register's, and "some" for those that might be."""
    known = [value for value in values if value is not None]
    if len(known) > 1 and known[0] > known[-1]:
        known.reverse()
    steps = list(map(sub, known[1:], known))
    if len(known) < 3 or sum(step < 0 for step in steps) > len(steps) // 50 or known[-1] < _LARGE_WH * per_wh // 5:
        return None
    typical = sorted(steps)[len(steps) * 9 // 10]
    if known[0] >= _LARGE_WH * per_wh and known[0] >= 20 * typical and known[-1] > known[0]:
        return "clear"
    return "some" if sum(earlier < later for earlier, later in pairwise(known)) >= 20 else None


def parse_quality(cells: Sequence[str], title: str, note: Note) -> bytes:
    """From a column of statuses, or one that is titled "estimated" and ticked."""
    qualities: dict[str, Quality] = {}
    for cell in dict.fromkeys(cells):
        if is_blank(cell):
            quality = Quality.MEASURED
        elif not says(STATUS, title):
            is_ticked = fold(cell.strip()) not in ("0", "no", "n", "false", "nein", "falsch", "non", "nee")
            quality = Quality.ESTIMATED if is_ticked else Quality.MEASURED
        else:
            kinds = ((MISSING, Quality.MISSING), (PROVISIONAL, Quality.PROVISIONAL), (ESTIMATED, Quality.ESTIMATED))
            quality = next((kind for pattern, kind in kinds if says(pattern, cell)), Quality.MEASURED)
            if quality == Quality.MEASURED and not says(MEASURED, cell) and len(qualities) < 8:
                note(f"the status {quoted(cell)} is taken to mean measured")
        qualities[cell] = quality
    return bytes(map(qualities.__getitem__, cells))
