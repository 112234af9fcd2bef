"""Numbers in the small tables that the tools read."""

from collections.abc import Iterable

from allmend_chain.errors import InputError
from allmend_node.readings.notes import quoted
from allmend_node.readings.numbers import ONE, AmbiguousNumber, parse_number, shown_mark

_LARGEST = 10**9


class Numbers:
    def __init__(self, cells: Iterable[str], may_be_large: bool = False) -> None:
        """`cells` are a file's numbers, and show its decimal mark. Unless they `may_be_large`, 1.234 has decimals."""
        self._mark, self._may_be_large = shown_mark(set(cells)), may_be_large

    def parse(self, where: str, cell: str) -> float | None:
        """None for an empty cell."""
        try:
            number = parse_number(cell, self._mark or (None if "," in cell or self._may_be_large else "."))
        except AmbiguousNumber:
            raise InputError(f"{where}: {quoted(cell)} may have decimals or thousands: write 1234, or 1.2340") from None
        except ValueError:
            raise InputError(f"{where}: {quoted(cell)} is not a number") from None
        if number is not None and (cell[-1].isalpha() or abs(number) > _LARGEST * ONE):
            raise InputError(f"{where}: {quoted(cell)} must be a number without a unit, of at most nine digits")
        return None if number is None else number / ONE
