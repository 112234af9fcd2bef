"""Judges voltages by EN 50160, and loadings by their ratings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_node.simulation.feeder import NOMINAL_VOLTS

# For all but TOLERATED of each week, and for all of the time.
USUAL_VOLTS = (0.9 * NOMINAL_VOLTS, 1.1 * NOMINAL_VOLTS)
EXTREME_VOLTS = (0.85 * NOMINAL_VOLTS, 1.1 * NOMINAL_VOLTS)
TOLERATED = 0.05
_WEEK = 7 * HORIZON


@dataclass(frozen=True)
class VoltageBreach:
    meter: str
    part_outside: float  # of its worst week
    min_volts: float
    max_volts: float


@dataclass(frozen=True)
class Overload:
    equipment: str
    peak: float  # as a part of the rating
    hours: float


def voltage_breaches(meters: Sequence[str], volts: Array) -> list[VoltageBreach]:
    """The meters that break EN 50160, the worst first. `volts` has a row a meter and a column a slot.

    The standard takes means of ten minutes, and these are of fifteen. Less than a week is judged as if it were one.
    """
    week = min(_WEEK, volts.shape[1])
    outside = np.pad(((volts < USUAL_VOLTS[0]) | (volts > USUAL_VOLTS[1])).cumsum(axis=1), ((0, 0), (1, 0)))
    parts = (outside[:, week:] - outside[:, :-week]).max(axis=1) / week
    found = [
        VoltageBreach(meter, float(part), float(low), float(high))
        for meter, part, low, high in zip(meters, parts, volts.min(axis=1), volts.max(axis=1), strict=True)
        if part > TOLERATED or low < EXTREME_VOLTS[0] or high > EXTREME_VOLTS[1]
    ]
    return sorted(found, key=lambda each: -max(NOMINAL_VOLTS - each.min_volts, each.max_volts - NOMINAL_VOLTS))


def overloads(equipment: Sequence[str], loadings: Array) -> list[Overload]:
    """What passes its rating, the worst first. `loadings` has a row for each of `equipment`."""
    found = [
        Overload(name, float(row.max()), float((row > 1).sum()) * SLOT_HOURS)
        for name, row in zip(equipment, loadings, strict=True)
        if row.max() > 1
    ]
    return sorted(found, key=lambda each: -each.peak)


def grid_warnings(breaches: Sequence[VoltageBreach], overloaded: Sequence[Overload]) -> list[str]:
    """A sentence for the voltages and one for the loadings, if they have a fault."""
    warnings = []
    if breaches:
        worst = breaches[0]
        warnings.append(
            f"the voltage breaks EN 50160 at {len(breaches)} of the meters; {worst.meter} has {worst.min_volts:.1f} to "
            f"{worst.max_volts:.1f} V, and is outside 230 V ± 10% for {worst.part_outside:.1%} of its worst week"
        )
    if overloaded:
        named = [f"{each.equipment} reaches {each.peak:.0%} and is over for {each.hours:g} h" for each in overloaded]
        more = f"; {len(named) - 3} more are over" if len(named) > 3 else ""
        warnings.append(f"ratings are exceeded: {'; '.join(named[:3])}{more}")
    return warnings
