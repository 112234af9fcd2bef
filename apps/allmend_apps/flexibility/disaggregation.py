"""Finds a heat pump and a boiler in a home's meter (Kreft et al. 2023, 3.3.1). Arrays have an entry a slot."""

import numpy as np
from numpy.typing import NDArray

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.guard import blocks
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS

Marks = NDArray[np.bool_]
_RUNNING = 0.3  # of the nameplate's power
_BOILING = 0.6
_LEARNT_DAYS = (3, 7)  # the fewest and the most


def heat_pump_kw(meter_kw: Array, reactive_kvar: Array | None, blocked: Marks, nameplate_kw: float) -> Array:
    """Eq. 5 and 6, for one day. All is NaN if the day has no reading of a blocked slot."""
    rest = _while_blocked(meter_kw, blocked)
    running = (meter_kw > _RUNNING * nameplate_kw) & ~blocked
    if reactive_kvar is not None:
        known = np.isfinite(reactive_kvar)
        running &= reactive_kvar > (reactive_kvar[known].mean() if known.any() else np.inf)
        meter_kw = np.where(known, meter_kw, np.nan)
    return np.asarray(running * np.clip(meter_kw - rest, 0, nameplate_kw))


def boiler_kw(meter_kw: Array, blocked: Marks, nameplate_kw: float) -> Array:
    """Eq. 7 to 9, for one day of the meter less the heat pump. All is NaN if it has no reading of a blocked slot."""
    rest = _while_blocked(meter_kw, blocked)
    running = meter_kw > (2 if nameplate_kw < 3 else 3 if nameplate_kw <= 7 else 4) * rest
    for start, end in blocks(running.tolist()):
        if blocked[start:end].any():
            running[start:end] = False
    return np.asarray(running * np.maximum(meter_kw - rest, 0))


def learnt_need_kw(meter_kw: Array, blocked: Marks, nameplate_kw: float, is_boiler: bool) -> Array | None:
    """A heater's need in the 24 hours after these slots, for a node that has no reactive power; None until it knows.

    It learns from the days with a block, few gaps, and no export, under which a heater would hide. What a run drew is
    spread over the time since the run before, or a rebound would be learnt as a habit.
    """
    count = min(len(meter_kw) // HORIZON, SEASONAL_DAYS)
    needs = []
    for first in range(len(meter_kw) - count * HORIZON, len(meter_kw), HORIZON):
        meter, marked = meter_kw[first : first + HORIZON], blocked[first : first + HORIZON]
        known = np.isfinite(meter)
        if known.mean() < 0.9 or not (marked & known).any() or meter[known].min() < 0:
            continue
        drawn = boiler_kw(meter, marked, nameplate_kw) if is_boiler else heat_pump_kw(meter, None, marked, nameplate_kw)
        drawn = np.minimum(np.nan_to_num(drawn), nameplate_kw)
        runs = list(blocks((drawn > 0).tolist()))
        # Outside a ripple control's short window, eq. 7 would also take every stove for the boiler.
        runs = [
            (start, end) for start, end in runs if drawn[start:end].max() > _BOILING * nameplate_kw or not is_boiler
        ]
        need = np.zeros(2 * HORIZON)
        for (start, end), (_, before) in zip(runs, runs[-1:] + runs, strict=False):
            since = slice(before if before >= end else before + HORIZON, end + HORIZON)
            need[since] = drawn[start:end].sum() / (since.stop - since.start)
        needs.append(need[:HORIZON] + need[HORIZON:])
    return np.mean(needs[-_LEARNT_DAYS[1] :], axis=0) if len(needs) >= _LEARNT_DAYS[0] else None


def teca(truth_kw: Array, found_kw: Array) -> float:
    """The total energy correctly assigned (eq. 10): 1 is perfect, and finding nothing scores 0.5."""
    return float(1 - np.abs(truth_kw - found_kw).sum() / (2 * truth_kw.sum()))


def _while_blocked(meter_kw: Array, blocked: Marks) -> float:
    known = meter_kw[blocked & np.isfinite(meter_kw)]
    return float(known.mean()) if len(known) else np.nan
