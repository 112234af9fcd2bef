"""Forecasts of the next 24 hours, and their scores.

A history has a row a series and a column a slot, and ends with the slot before the current one. NaN marks a gap.
A forecaster is handed nothing else, so it cannot see the future.
"""

from collections.abc import Callable, Iterator

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS as SEASONAL_DAYS
from allmend_apps.flexibility.seasonal import by_day as by_day
from allmend_apps.flexibility.seasonal import daily_profile as daily_profile
from allmend_apps.flexibility.seasonal import known_mean as known_mean
from allmend_apps.flexibility.seasonal import seasonal as seasonal
from allmend_apps.flexibility.seasonal import within_experience as within_experience
from allmend_apps.flexibility.seasonal import yesterday as yesterday

Forecaster = Callable[[Array], Array]


def forecaster(method: str | Forecaster) -> Forecaster:
    """A fresh one of the methods yesterday, seasonal and lightgbm, or the one that is given."""
    if not isinstance(method, str):
        return method
    if method == "lightgbm":
        from allmend_apps.flexibility.boosted import Boosted  # slow to load, and large for a meter

        return Boosted()
    return {"yesterday": yesterday, "seasonal": seasonal}[method]


def held_out(method: str, series: Array, first: int) -> Iterator[tuple[int, Array, Array]]:
    """Walk forward from slot `first`: each origin, the forecast made from what was before it, and the truth."""
    predict = forecaster(method)
    # Seven shares no factor with a day's slots, so the origins come to fall on all times of day.
    for origin in range(first, series.shape[1] - HORIZON + 1, 7):
        yield origin, predict(series[:, :origin]), series[:, origin : origin + HORIZON]
