"""Surplus repartition: members pay the grid's prices and get back part of what sharing saved.

Equations 2, 4, 6 and 7 of Medici et al., SUPSI for SFOE, 2021.
"""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import add, sub

from allmend_apps.tariffs.pricing import MILLION, Totals


@dataclass(frozen=True)
class Surplus:
    returned: int  # the part that goes back to the members, in millionths
    window: int  # over how many slots a member's contribution is averaged


def bonuses(
    scheme: Surplus,
    members: Sequence[tuple[Sequence[int], Sequence[int]]],
    totals: Sequence[Totals],
    spreads: Sequence[int],
) -> list[int]:
    """Each member's bonus in billionths of the currency, from its import and export in each slot.

    `totals` are the sums of those, and `spreads` the grid's buying less its selling prices.
    """
    shared = array("q", map(min, totals))
    sharing = [index for index, energy in enumerate(shared) if energy and spreads[index] > 0]

    def contributions(imports: Sequence[int], exports: Sequence[int]) -> list[int]:
        """How much smaller the surplus would have been without this member, over the window up to each slot."""
        marginal = [0] * len(totals)
        for index in sharing:
            consumed, produced = totals[index]
            shared_without = min(consumed - imports[index], produced - exports[index])
            marginal[index] = (shared[index] - shared_without) * spreads[index]
        running = list(accumulate(marginal))
        return list(map(sub, running, [0] * min(scheme.window, len(running)) + running))

    # Computed twice rather than kept: a year of them would take more memory than the readings.
    everyone = [0] * len(totals)
    for member in members:
        everyone = list(map(add, everyone, contributions(*member)))
    pots = [(index, shared[index] * spreads[index] * scheme.returned, everyone[index] * MILLION) for index in sharing]
    return [
        sum(pot * own[index] // whole for index, pot, whole in pots)
        for own in (contributions(*member) for member in members)
    ]
