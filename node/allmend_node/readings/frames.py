"""`Rows` on Polars, for large files."""

from collections.abc import Sequence
from typing import TextIO

import polars as pl

from allmend_node.readings.rows import Rows

_CHUNK_CHARACTERS = 2**23


class FrameRows:
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame

    @classmethod
    def of(cls, text: TextIO, separator: str, first_line: int, width: int) -> "FrameRows | None":
        """As `ListRows.of`. None for a file with odd quoting or overlong rows, which that one reads and explains."""
        names = [str(index) for index in range(width + 1)]
        parts = []
        while chunk := text.read(_CHUNK_CHARACTERS) + text.readline():
            chunk = f"{separator.join(names)}\n{chunk}" + ("" if chunk.endswith("\n") else "\n")
            if not _is_plainly_quoted(chunk, separator):
                return None
            try:
                part = pl.read_csv(chunk.encode(), separator=separator, infer_schema=False)
            except pl.exceptions.PolarsError:
                return None
            if part.height != chunk.count("\n") - 1:
                return None
            parts.append(part.select(pl.all().fill_null("").cast(pl.Categorical)))
        return cls(pl.concat(parts, rechunk=True).with_row_index("line", first_line))

    def column(self, index: int) -> list[str]:
        return self._frame[str(index)].to_list()

    def first(self, index: int) -> str:
        return str(self._frame[str(index)][0])

    def distinct(self, index: int) -> set[str]:
        return set(self._frame[str(index)].unique().to_list())

    def matches(self, other: Rows, index: int) -> bool:
        return isinstance(other, FrameRows) and self._frame[str(index)].equals(other._frame[str(index)])

    def split(self, keys: Sequence[int]) -> dict[tuple[str, ...], Rows]:
        groups = self._frame.partition_by([str(index) for index in keys], as_dict=True, maintain_order=True)
        return {key: FrameRows(frame) for key, frame in groups.items()}

    def line(self, row: int) -> int:
        return int(self._frame["line"][row])


def _is_plainly_quoted(chunk: str, separator: str) -> bool:
    """Quotes stand only at the edges of cells, where every CSV parser treats them alike."""
    if '"' not in chunk:
        return True
    return chunk.count('"') == sum(chunk.count(edge + '"') + chunk.count('"' + edge) for edge in (separator, "\n"))
