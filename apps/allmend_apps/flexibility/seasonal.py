"""Forecasts from the last days' mean. `forecast` describes a history."""

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON

SEASONAL_DAYS = 14
_YESTERDAYS_WEIGHT = 0.9 * np.arange(1, HORIZON + 1) ** -0.3


def by_day(history: Array, days: int) -> Array:
    """The last `days` as series x day x slot, each day beginning at the current time of day."""
    recent = history[:, max(history.shape[1] - days * HORIZON, 0) :]
    missing = np.full((len(history), days * HORIZON - recent.shape[1]), np.nan)
    return np.hstack([missing, recent]).reshape(len(history), days, HORIZON)


def known_mean(values: Array, axis: int) -> Array:
    """The mean of what is known; NaN where nothing is."""
    counts = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(counts, counts, np.nan))


def daily_profile(days: Array) -> Array:
    """The mean day. A time of day never seen gets the series' mean, and a series never seen gets zero."""
    profile = known_mean(days, axis=1)
    return np.where(np.isnan(profile), np.nan_to_num(known_mean(profile, axis=1))[:, None], profile)


def yesterday(history: Array) -> Array:
    """The same as yesterday: the forecast to beat."""
    days = by_day(history, SEASONAL_DAYS)
    return np.where(np.isnan(days[:, -1]), daily_profile(days), days[:, -1])


def seasonal(history: Array) -> Array:
    """The mean of the last days, with both of the error corrections of Rudel et al. 2014.

    The near slots take on the latest error (9.2.1), the far ones a part of yesterday's at their time (eq. 3.5). The
    paper fixes how fast the former fades, for voltages. Here it fades as fast as the series' own errors have: within
    the hour for a kettle, over hours for a cloudy day.
    """
    days = by_day(history, SEASONAL_DAYS)
    profile = daily_profile(days)
    errors = np.nan_to_num(days - profile[:, None])
    in_order = errors.reshape(len(history), -1)
    persistence = (in_order[:, 1:] * in_order[:, :-1]).sum(axis=1) / np.maximum((in_order**2).sum(axis=1), 1e-12)
    near = np.clip(persistence, 0, 1)[:, None] ** np.arange(1, HORIZON + 1)
    # The latest error shrinks at times of day that are quieter than the present, such as dusk for PV.
    level = daily_profile(np.abs(days))
    latest = in_order[:, -1:] * np.minimum(level / np.maximum(level[:, -1:], 1e-9), 1)
    return within_experience(profile + near * latest + (1 - near) * _YESTERDAYS_WEIGHT * errors[:, -1], days)


def within_experience(forecast: Array, days: Array) -> Array:
    """No forecast leaves the range that its series has had, which keeps PV above zero and shares below one."""
    low, high = (np.nan_to_num(extreme.reduce(days, axis=(1, 2)))[:, None] for extreme in (np.fmin, np.fmax))
    return np.asarray(np.clip(forecast, low, high))
