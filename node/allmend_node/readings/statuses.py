"""Finds the columns that say how good a column's values are."""

from collections.abc import Callable
from functools import cache

from allmend_node.readings.quality import casts_doubt, qualities_in
from allmend_node.readings.series import Quality
from allmend_node.readings.stamped_table import StampedTable
from allmend_node.readings.words import meaning_of


class Statuses:
    def __init__(self, table: StampedTable) -> None:
        self._table, self._layout, self._titles = table, table.layout, table.header.titles
        self._meanings = cache(self._meanings_in)

    def quality(self, value: int, cells: Callable[[int], list[str]], count: int) -> bytes:
        """The worst that any of them says. `cells` gives a column's, in the `count` rows in question."""
        found = []
        for at in (*self._beside(value), *self._layout.remarks):
            meanings = self._meanings(at)
            if set(meanings.values()) != {Quality.MEASURED}:
                found.append(bytes(map(meanings.__getitem__, cells(at))))
        if len(found) > 1:
            return bytes(map(min, *found))
        return found[0] if found else bytes([Quality.MEASURED]) * count

    def _beside(self, value: int) -> list[int]:
        """Those that name its direction, else the next ones; or those before it, where statuses come first."""
        statuses, values = self._layout.statuses, self._layout.values
        direction = meaning_of(self._titles[value]).direction
        statuses = [
            at for at in statuses if not direction or meaning_of(self._titles[at]).direction in (None, direction)
        ]
        if not statuses:
            return []
        if len(statuses) > 1 and statuses[-1] < values[-1] and statuses[0] < values[0]:
            return [at for at in statuses if at < value][-1:]
        following = [at for at in statuses if at > value]
        # In a report, a column's status stands right after it, or it has none.
        first = value if self._table.header.meters or not following else following[0]
        end = next((at for at in values if at > first), len(self._titles))
        own = [at for at in following if at < end]
        return own if own or self._table.header.meters else statuses[-1:]

    def _meanings_in(self, at: int) -> dict[str, Quality]:
        table = self._table
        if at in self._layout.remarks:
            return {
                cell: Quality.ESTIMATED if casts_doubt(cell) else Quality.MEASURED for cell in table.rows.distinct(at)
            }
        return qualities_in(table.rows, at, self._titles[at], table.roles, table.note, table.undated_rows)
