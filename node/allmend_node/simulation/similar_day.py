"""The similar-day forecast for a simulation, whose weather stands in for a weather forecast."""

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS, by_day, daily_profile
from allmend_apps.flexibility.similar_day import distances, most_similar
from allmend_node.simulation.world import World


class SimilarDay:
    """A forecaster that repeats the most similar 24 hours of the last two weeks. Call `move_to` before it."""

    def __init__(self, world: World) -> None:
        assert world.weather
        self._world, self._days_back = world, 1
        weather = np.array([world.weather.celsius, world.weather.ghi])
        self._weather = np.hstack([weather, weather[:, -HORIZON:]])

    def move_to(self, now: int) -> None:
        if count := min(now // HORIZON, SEASONAL_DAYS):
            windows = by_day(self._weather[:, : now + HORIZON], count + 1)
            # The 24 hours count as the day that has most of them.
            day = self._world.calendar.day_of(self._world.slots[now] + 12 * 3600)
            apart = distances(windows[:, :-1], windows[:, -1])
            self._days_back = day - most_similar(day, range(day - count, day), apart)[0]

    def __call__(self, history: Array) -> Array:
        days = by_day(history, SEASONAL_DAYS)
        return np.where(np.isnan(days[:, -self._days_back]), daily_profile(days), days[:, -self._days_back])
