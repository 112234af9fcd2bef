"""What one meter measured in one slot."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Reading:
    """A channel is None where it is unknown. With both unknown, the slot is a gap."""

    slot: int
    import_wh: int | None
    export_wh: int | None
    estimated: bool = False

    @property
    def is_gap(self) -> bool:
        return self.import_wh is None and self.export_wh is None

    @property
    def is_partial(self) -> bool:
        return (self.import_wh is None) != (self.export_wh is None)
