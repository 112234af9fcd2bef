"""A feeder's operating state, and the caps under which it would be normal (Mancini et al., II-B and IV-A)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_node.grid.estimator import Estimate, Estimator
from allmend_node.simulation.feeder import NOMINAL_VOLTS
from allmend_node.simulation.quality import USUAL_VOLTS

STATES = ("normal", "warning", "alarm")
_STRESSED_TIMES = 8


class Margins(NamedTuple):
    loading: float  # as a part of the rating
    volts: float  # either way from the nominal voltage


ALARM = Margins(1.0, USUAL_VOLTS[1] - NOMINAL_VOLTS)
WARNING = Margins(0.95, 0.09 * NOMINAL_VOLTS)
AIM = Margins(0.9, 0.08 * NOMINAL_VOLTS)  # of a cap


def judge(estimator: Estimator, estimate: Estimate) -> tuple[str, str]:
    """The state, and its cause. A doubtful estimate is never normal."""
    loaded, far = int(estimate.loadings.argmax()), int(np.abs(estimate.volts - NOMINAL_VOLTS).argmax())
    for state, margins in (("alarm", ALARM), ("warning", WARNING)):
        causes = []
        if estimate.loadings[loaded] > margins.loading:
            causes.append(f"{estimator.equipment[loaded]} is at {estimate.loadings[loaded]:.0%} of its rating")
        if abs(estimate.volts[far] - NOMINAL_VOLTS) > margins.volts:
            causes.append(f"{estimator.buses[far]} has {estimate.volts[far]:.1f} V")
        if causes:
            return state, " and ".join(causes)
    if estimate.suspects:
        return "warning", f"suspect: {', '.join(map(str, estimate.suspects))}"
    return ("normal", "") if estimate.consistent else ("warning", "the sensors contradict each other")


def cap_kw(estimator: Estimator, estimates: Sequence[Estimate], sign: int) -> float | None:
    """The most that all imports (`sign` 1) or all exports (-1) may come to; None if there were none.

    It holds for loads that are spread over the feeder as they were at its most stressed times, with nothing flowing
    the other way, which is all that power bands can promise.
    """

    def one_way(estimate: Estimate) -> Array:
        return np.where(sign * estimate.load_kva.real > 0, estimate.load_kva, 0)

    def total(estimate: Estimate) -> float:
        return float(np.abs(one_way(estimate).real).sum())

    def stress(estimate: Estimate) -> float:
        return float((sign * (NOMINAL_VOLTS - estimate.volts)).max())

    highest = max(map(total, estimates))
    if highest < 0.01 * estimator.network.transformer_kva:
        return None
    # When little flows, where it flows is mostly the estimate's own error.
    busy = [each for each in estimates if total(each) >= highest / 2]
    orders = (total, stress, lambda each: each.loadings.max())
    chosen = {id(each): each for order in orders for each in sorted(busy, key=order)[-_STRESSED_TIMES:]}
    cap = float(estimator.network.transformer_kva)
    for estimate in chosen.values():
        shape, supply = one_way(estimate) / total(estimate), _supply_volts(estimator, estimate)
        if not _within_aim(estimator, cap * shape, supply, sign):
            low = 0.0
            while cap - low > 0.02:
                middle = (low + cap) / 2
                low, cap = (middle, cap) if _within_aim(estimator, middle * shape, supply, sign) else (low, middle)
            cap = low
    return math.floor(10 * cap) / 10


def _supply_volts(estimator: Estimator, estimate: Estimate) -> float:
    """What the transformer would have given without load."""
    supply = estimator.network.supply_volts
    flow = estimator.flow(estimate.load_kva, supply)
    return supply + float(estimate.volts[0] - flow[0][0]) if flow else supply


def _within_aim(estimator: Estimator, load_kva: Array, supply_volts: float, sign: int) -> bool:
    if (flow := estimator.flow(load_kva, supply_volts)) is None:
        return False
    volts, loadings = flow
    return bool(loadings.max() <= AIM.loading and (sign * (NOMINAL_VOLTS - volts)).max() <= AIM.volts)
