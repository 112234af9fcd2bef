"""Holds a table's rows of totals against the rows that they sum up."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

from allmend_node.common.sentences import sentence
from allmend_node.readings.notes import Note, quoted
from allmend_node.readings.numbers import as_float
from allmend_node.readings.rows import Rows
from allmend_node.readings.words import fold, meaning_of

_SUM = re.compile(r"\b(tota|sum|som|gesamt)")


class Sums:
    def __init__(self, rows: Rows, titles: dict[int, str], has_stamp: Sequence[bool], note: Note) -> None:
        """`titles` are those of the columns of values."""
        self._rows, self._has_stamp, self._note = rows, has_stamp, note
        self._titles = {at: title for at, title in titles.items() if not meaning_of(title).is_other}

    def adds_up(self, line: int) -> bool:
        """To the whole column, or to the rows since the last one without a stamp."""
        row = first = line - self._rows.line(0)
        while first and self._has_stamp[first - 1]:
            first -= 1
        stated, wrong = 0, []
        for at, (numbers, running) in self._columns.items():
            if total := numbers[row]:
                stated += 1
                sums = [running[-1], *([running[row] - running[first]] if row - first > 1 else [])]
                if not any(abs(abs(total) - abs(each)) <= abs(each) / 500 + 0.006 for each in sums):
                    wrong.append((at, total, running[-1]))
        if row >= self._last_stamp and _SUM.search(fold(self._labels[row])):
            self._note_wrong(wrong)
        return stated > 0 and not wrong and sum(self._has_stamp[:1000]) > 1

    def _note_wrong(self, wrong: list[tuple[int, float, float]]) -> None:
        for at, total, found in wrong:
            meaning = meaning_of(self._titles[at])
            if (meaning.unit or "").endswith("h") and not meaning.is_register:
                self._note(
                    sentence(
                        "the total under {title} is {total}, but its rows add up to {found}",
                        title=quoted(self._titles[at]),
                        total=f"{total:.10g}",
                        found=f"{found:.10g}",
                    )
                )

    @cached_property
    def _labels(self) -> list[str]:
        return self._rows.column(0)

    @cached_property
    def _last_stamp(self) -> int:
        return max((row for row, has in enumerate(self._has_stamp) if has), default=0)

    @cached_property
    def _columns(self) -> dict[int, tuple[list[float | None], list[float]]]:
        """Each one's numbers, and their sum before each row."""
        found = {}
        for at in self._titles:
            numbers = list(map(as_float, self._rows.column(at)))
            counted = ((has and number) or 0.0 for number, has in zip(numbers, self._has_stamp, strict=True))
            found[at] = numbers, list(accumulate(counted, initial=0.0))
        return found
