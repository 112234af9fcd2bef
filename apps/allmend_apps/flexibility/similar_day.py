"""The past days that were most like a coming one (Kreft et al. 2023, 3.3.1)."""

from collections.abc import Collection, Sequence

import numpy as np

from allmend_apps.calendar import day_date
from allmend_apps.flexibility.cost import Array


def day_type(day: int, holidays: Collection[int] = ()) -> int:
    """0 for a weekday, 1 for a Saturday, 2 for a Sunday or a holiday."""
    return 2 if day in holidays else max(day_date(day).weekday() - 4, 0)


def distances(past: Array, coming: Array) -> Array:
    """Eq. 11. `past` is by quantity, day and time of day, and `coming` by quantity and time of day.

    Each quantity is scaled to 0..1 over all the days. Scaled day by day, a cold day would equal a warm one.
    """
    spans = np.ptp(np.concatenate([past, coming[:, None]], axis=1), axis=(1, 2))
    return np.asarray(
        (np.linalg.norm(past - coming[:, None], axis=2) / np.where(spans, spans, 1)[:, None]).mean(axis=0)
    )


def most_similar(
    day: int, past_days: Sequence[int], apart: Array | None = None, holidays: Collection[int] = ()
) -> list[int]:
    """`past_days`, the best match first: by type of day, then by their `distances`, then the latest."""
    scores = dict(zip(past_days, np.zeros(len(past_days)) if apart is None else apart, strict=True))
    wanted = day_type(day, holidays)
    return sorted(past_days, key=lambda each: (abs(day_type(each, holidays) - wanted), scores[each], -each))
