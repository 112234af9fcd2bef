"""Passes on, at cost, what the grid charges for a month's highest power at the coupling point."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from allmend_apps.calendar import SLOT_SECONDS
from allmend_apps.offline_tariffs.apportion import apportion


@dataclass(frozen=True)
class Peak:
    price: int  # millionths of the currency, per kW and month
    # Split by the month's import, not by that in the quarter-hour of the peak.
    by_energy: bool = False


def peak_charges(scheme: Peak, members: Sequence[tuple[Sequence[int], Sequence[int]]], part: Fraction) -> list[int]:
    """In billionths of the currency, from each member's import and export in the slots of that `part` of a month."""
    imports, exports = ([sum(slot) for slot in zip(*(each[side] for each in members), strict=True)] for side in (0, 1))
    net = [drawn - fed for drawn, fed in zip(imports, exports, strict=True)]
    if (highest := max(net, default=0)) <= 0:
        return [0] * len(members)
    # Slots that tie for the peak count alike.
    counted = [slot for slot, wh in enumerate(net) if scheme.by_energy or wh == highest]
    watts = highest * 3600 // SLOT_SECONDS
    return apportion(round(watts * scheme.price * part), [sum(own[slot] for slot in counted) for own, _ in members])
