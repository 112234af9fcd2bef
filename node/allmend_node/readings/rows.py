"""The body of a table as columns of text. All meaning is given elsewhere, so any engine can do the splitting."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, zip_longest
from typing import Protocol

# More rows at once would set off the garbage collector, which then walks every column read so far.
_BATCH_ROWS = 128
_PLAIN_ROW = 2**16  # characters
_PART_CHARACTERS = 2**14
SHARED_ROWS = 200_000
# The first two columns of the last table, where its times mostly are.
_last_columns: list[list[str]] = []


class Rows(Protocol):
    def column(self, index: int) -> list[str]: ...

    def first(self, index: int) -> str: ...

    def distinct(self, index: int) -> set[str]: ...

    def matches(self, other: "Rows", index: int) -> bool:
        """Whether both have the same cells in that column."""

    def split(self, keys: Sequence[int]) -> dict[tuple[str, ...], "Rows"]:
        """The rows for each combination of cells in the columns `keys`, in the file's order."""

    def line(self, row: int) -> int:
        """Where the row is in the file, counted from 1."""


class ListRows:
    def __init__(self, columns: list[list[str]], first_line: int, chosen: Sequence[int] | None = None) -> None:
        self._columns, self._first_line, self._chosen = columns, first_line, chosen

    @classmethod
    def of(cls, rows: Iterable[Sequence[str]], first_line: int, width: int) -> "ListRows":
        """Has one column beyond `width`, which holds whatever a row has in excess."""
        columns: list[list[str]] = [[] for _ in range(width + 1)]
        shared: dict[str, str] = {}
        rows = iter(rows)
        while batch := list(islice(rows, _BATCH_ROWS)):
            if max(map(len, batch)) > width + 1:
                batch = [[*row[:width], "".join(row[width:])] for row in batch]
            for column, cells in zip_longest(columns, zip_longest(*batch, fillvalue="")):
                column.extend(map(shared.setdefault, cells, cells) if cells else [""] * len(batch))
        return cls(columns, first_line)

    @classmethod
    def of_plain(cls, text: str, separator: str, first_line: int, width: int) -> "ListRows | None":
        """As `of`, several times as fast. None unless all rows are equally long, with no quotes or leading spaces."""
        text += "" if text.endswith("\n") else "\n"
        count, length = text.count("\n"), text.count(separator, 0, text.index("\n")) + 1
        if not 1 < length <= width + 1 or '"' in text or len(text) > _PLAIN_ROW * count:
            return None
        columns: list[list[str]] = [[] for _ in range(length)]
        shared: dict[str, str] = {}
        # A folder's files mostly have the same stamps. As the same objects, they are hashed and compared only once.
        earlier = (_last_columns + [[]] * length)[:length]
        for part in _parts(text):
            if not (found := _plain_columns(part, separator, length)):
                return None
            rows = slice(len(columns[0]), len(columns[0]) + len(found[0]))
            for column, cells, before in zip(columns, found, earlier, strict=True):
                column += known if (known := before[rows]) == cells else map(shared.setdefault, cells, cells)
        _last_columns[:] = columns[:2] if count < SHARED_ROWS else []
        return cls(columns + [[""] * count for _ in range(width + 1 - length)], first_line)

    def column(self, index: int) -> list[str]:
        cells = self._columns[index]
        return cells if self._chosen is None else list(map(cells.__getitem__, self._chosen))

    def first(self, index: int) -> str:
        return self._columns[index][self.line(0) - self._first_line]

    def distinct(self, index: int) -> set[str]:
        return set(self.column(index))

    def matches(self, other: Rows, index: int) -> bool:
        return self.column(index) == other.column(index)

    def split(self, keys: Sequence[int]) -> dict[tuple[str, ...], Rows]:
        groups: dict[tuple[str, ...], array[int]] = defaultdict(partial(array, "I"))
        for row, key in enumerate(zip(*(self._columns[index] for index in keys), strict=True)):
            groups[key].append(row)
        return {key: ListRows(self._columns, self._first_line, rows) for key, rows in groups.items()}

    def line(self, row: int) -> int:
        return self._first_line + (row if self._chosen is None else self._chosen[row])


def _parts(text: str) -> Iterator[str]:
    """Whole lines, so few that their cells stay in the processor's cache."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PART_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def _plain_columns(lines: str, separator: str, length: int) -> list[list[str]] | None:
    # Each line's end becomes a cell, and those must make one column.
    text = f"{separator}{lines}".replace("\n", f"{separator}\n{separator}")
    if f"{separator} " in text:
        return None
    cells, count = text.split(separator), (len(text) - len(lines) - 1) // 2
    if len(cells) != count * (length + 1) + 2 or cells[length + 1 :: length + 1].count("\n") != count:
        return None
    return [cells[at + 1 : -1 : length + 1] for at in range(length)]
