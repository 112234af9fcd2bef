"""Turns a column's cells into energy."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from allmend_apps.tariffs.pricing import divide
from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import Note, quoted
from allmend_node.readings.numbers import ONE, AmbiguousNumber, needs_mark, parse_number, unit_in
from allmend_node.readings.questions import Question, Unclear
from allmend_node.readings.series import FINE, Quality

Amounts = Sequence[int | None]
_REMEMBERED = 2**18
_FACTORS = {"W": 1, "k": 10**3, "M": 10**6}
_MAX_WH = 10**12
# No household or small plant moves this much in one interval.
_LARGE_WH = 50_000


class BadCell(InputError):
    def __init__(self, cell: str, reason: str, question: Question | None = None) -> None:
        super().__init__(f"{quoted(cell)} {reason}")
        self.cell, self.question = cell, question

    def in_line(self, line: int) -> InputError:
        message = f"line {line}: {self}"
        return Unclear(message, self.question.option, self.question.choices) if self.question else InputError(message)


def parse_cell(cell: str, mark: Callable[[], str | None]) -> int | None:
    """In units of 1 / ONE. `mark` finds the decimal mark, if the cell needs it."""
    try:
        return parse_number(cell, mark() if needs_mark(cell) else None)
    except AmbiguousNumber:
        reason = "may have decimals or thousands: pass --decimal point or --decimal comma"
        raise BadCell(cell, reason, Question("--decimal", ("point", "comma"))) from None
    except ValueError:
        raise BadCell(cell, "is not a number") from None


@dataclass(frozen=True)
class Values:
    amounts: Amounts  # of Wh, or of W until `as_energy`
    per_wh: int
    may_be_negative: bool

    def as_energy(self, seconds: Sequence[int]) -> "Values":
        scale = FINE // self.per_wh
        pairs = zip(self.amounts, seconds, strict=True)
        return replace(
            self, amounts=[watts and divide(watts * scale * length, 3600) for watts, length in pairs], per_wh=FINE
        )

    def without(self, quality: bytes) -> "Values":
        """Those whose status says that they are missing."""
        if Quality.MISSING not in quality:
            return self
        return replace(
            self, amounts=[each if known else None for each, known in zip(self.amounts, quality, strict=True)]
        )

    def by_direction(self, direction: str, cells: Sequence[str], note: Note) -> Iterator[tuple[str, Amounts]]:
        """Without signs."""
        amounts = self.amounts
        if direction == "net":
            yield "import", [each and max(each, 0) for each in amounts]
            yield "export", [each and max(-each, 0) for each in amounts]
        elif not self.may_be_negative or (lowest := min(filter(None, amounts), default=0)) >= 0:
            yield direction, amounts
        elif direction == "export" and max(filter(None, amounts)) < 0 and len(list(filter(None, amounts))) > 1:
            note(sentence("export is written with a minus sign"))
            yield direction, [each and -each for each in amounts]
        else:
            reason = "is negative: if that means export, pass --direction net or --column TITLE=net"
            raise BadCell(cells[amounts.index(lowest)], reason, Question("--direction", ("net",)))

    def never_fall(self) -> bool:
        """But for the odd reset, and in either order of time."""
        steps = [later - earlier for earlier, later in pairwise(self._known())]
        return sum(step < 0 for step in steps) <= max(len(steps) // 50, len(steps) >= 8)

    def mostly_rise(self) -> bool:
        steps = [later - earlier for earlier, later in pairwise(self._known())]
        falls = sum(step < 0 for step in steps)
        return not falls or sum(step > 0 for step in steps) > 4 * falls

    def register_evidence(self) -> str | None:
        """Gives "clear" for values that can only be a register's, and "some" for those that might be."""
        if not self.never_fall():
            return None
        known, large = list(filter(None, self._known())), _LARGE_WH * self.per_wh
        steps = sorted(later - earlier for earlier, later in pairwise(known))
        rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        if len(known) < 3 or (falls and rises <= 4 * falls):
            return None
        # A restart or a new meter leaves only a part of the readings high.
        level = sorted(known)[len(known) * 3 // 4] if falls else known[0]
        if rises and level >= max(large, 20 * steps[(len(steps) - 1) * 9 // 10]):
            return "clear"
        return "some" if rises >= 20 or level >= large else None

    def _known(self) -> list[int]:
        """In the order in which they mostly rise."""
        known = [each for each in self.amounts if each is not None]
        return (
            known
            if sum((later > earlier) - (later < earlier) for earlier, later in pairwise(known)) >= 0
            else known[::-1]
        )


class ValueParser(dict[str, int | None]):
    """Reads each distinct cell once, so that a column of millions costs one look-up a cell."""

    def __init__(self, unit: str, mark: Callable[[], str | None], factor: Fraction = Fraction(1)) -> None:
        self._unit, self._mark, self._factor = unit, mark, factor
        self._per_wh, self._has_negative = 1, False

    def parse(self, cells: Sequence[str]) -> Values:
        if len(self) > _REMEMBERED:
            self.clear()
        per_wh = self._per_wh
        amounts = list(map(self.__getitem__, cells))
        return Values(amounts, per_wh, self._has_negative) if per_wh == self._per_wh else self.parse(cells)

    def __missing__(self, cell: str) -> int | None:
        amount = parse_cell(cell, self._mark)
        if amount:
            unit = (cell.rstrip()[-1].isalpha() and unit_in(cell)) or self._unit
            if unit[-1] != self._unit[-1]:
                raise BadCell(cell, f"does not fit a column of {self._unit}")
            fine = divide(amount * _FACTORS[unit[0]] * FINE * self._factor.numerator, ONE * self._factor.denominator)
            if abs(fine) > _MAX_WH * FINE:
                raise BadCell(cell, f"is too large for a reading in {self._unit}")
            if fine % FINE and self._per_wh == 1:
                self._per_wh = FINE
                self.clear()
            self._has_negative |= fine < 0
            amount = fine * self._per_wh // FINE
        self[cell] = amount
        return amount
