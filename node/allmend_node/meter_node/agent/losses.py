"""The days with a seal that this node can neither remember nor derive. They outlast a restart."""

import json
from dataclasses import astuple, dataclass, replace

from allmend_node.common.times import format_day
from allmend_node.meter_node.agent.store import NodeStore

_NOTE = "lost days"


@dataclass(frozen=True)
class LostDay:
    # One such seal, by which to check again.
    slot: int
    reported: bool = False
    corrected: bool = False


class Losses:
    """One thread writes. `days` is replaced and never changed, so others may read it."""

    def __init__(self, store: NodeStore) -> None:
        self._store = store
        self.days = {int(day): LostDay(*entry) for day, entry in json.loads(store.note(_NOTE) or "{}").items()}

    @property
    def open_days(self) -> list[int]:
        """Those that the admin has not made good."""
        return sorted(day for day, lost in self.days.items() if not lost.corrected)

    @property
    def problem(self) -> str | None:
        if not (days := self.open_days):
            return None
        return (
            f"this node cannot open its seals of {len(days)} day(s) from {format_day(days[0])} on, so it cannot prove "
            "that bill: try `allmend node recover`, and tell the admin"
        )

    def add(self, day: int, slot: int) -> None:
        if day not in self.days:
            self._save(self.days | {day: LostDay(slot)})

    def mark(self, days: list[int], reported: bool = False, corrected: bool = False) -> None:
        marked = {
            day: replace(lost, reported=lost.reported or reported, corrected=lost.corrected or corrected)
            for day, lost in self.days.items()
            if day in days
        }
        self._save(self.days | marked)

    def drop(self, days: list[int]) -> None:
        self._save({day: lost for day, lost in self.days.items() if day not in days})

    def _save(self, days: dict[int, LostDay]) -> None:
        if days != self.days:
            self._store.set_note(_NOTE, json.dumps({day: astuple(lost) for day, lost in days.items()}))
            self.days = days
