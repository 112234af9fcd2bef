"""`allmend forecast`: coming days as the most similar past ones, scored beside the other methods."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from allmend_apps.calendar import day_date
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS, seasonal, yesterday
from allmend_apps.flexibility.similar_day import day_type, distances, most_similar
from allmend_chain.errors import InputError
from allmend_node.grid.history import History, span_text
from allmend_node.grid.outcome import Outcome, Table, points
from allmend_node.readings.notes import some
from allmend_node.reports.page import Chart, Line
from allmend_node.simulation.weather_file import read_weather

SCORED_DAYS = 14
_LEARNT_DAYS = 7  # before the first scored one


@dataclass
class SimilarDays:
    history: History
    # Temperature and sun, by quantity, day from the history's first, and the clock.
    weather: Array | None = None
    holidays: Collection[int] = ()

    def __post_init__(self) -> None:
        history = self.history
        both = np.array([history.import_kw, history.export_kw])
        self._by_day = np.stack([history.by_clock(history.on(both, day), day) for day in history.days], axis=2)
        self._complete = np.asarray(np.isfinite(self._by_day).all(axis=(0, 3)))

    def ranked(self, day: int) -> list[int]:
        """The days before `day`, the best match first."""
        first = self.history.days.start
        past = range(first, min(day, self.history.days.stop))
        apart = None if self.weather is None else distances(self.weather[:, : len(past)], self.weather[:, day - first])
        return most_similar(day, past, apart, self.holidays)

    def taken(self, day: int) -> list[int]:
        """For each meter its best day without a gap. Each must have one."""
        ranked = np.array(self.ranked(day), int)
        return list(ranked[self._complete[:, ranked - self.history.days.start].argmax(axis=1)].tolist())

    def forecast(self, day: int, count: int = 1) -> Array:
        """Import and export, by meter and slot: the mean of its best days without a gap. NaN if it has none."""
        history, found = self.history, np.full(self._by_day[:, :, 0].shape, np.nan)
        ranked = np.array(self.ranked(day), int) - history.days.start
        for row, complete in enumerate(self._complete):
            if best := ranked[complete[ranked]][:count].tolist():
                types = [day_type(history.days[each], self.holidays) for each in best]
                found[:, row] = self._by_day[:, row, best[: types.count(types[0])]].mean(axis=1)
        return found[..., history.quarters(day)]


def weather_by_day(history: History, path: Path, until: int, notes: list[str]) -> Array:
    days = range(history.days.start, max(until, history.days.stop))
    measured = read_weather(path, history.slots_of(days), history.zone, notes)
    if measured.place:
        raise InputError(f"{path} is a typical year: give a table of the real weather, and its forecast")
    edges = np.cumsum([len(history.slots_of(day)) for day in days])[:-1]
    parts = np.split(np.array([measured.celsius, measured.ghi]), edges, axis=1)
    return np.stack([history.by_clock(part, day) for part, day in zip(parts, days, strict=True)], axis=1)


def scores(similar: SimilarDays, before: int) -> tuple[dict[str, dict[str, float]], int]:
    """Each method's errors in kW on the last days before `before`, each forecast at its midnight; and how many days."""
    history = similar.history

    def from_means(method: Callable[[Array], Array]) -> Callable[[int], Array]:
        return lambda day: method(history.recent(day).reshape(len(history.meters), -1))[:, history.quarters(day)]

    methods = {
        "similar-day": lambda day: np.subtract(*similar.forecast(day)),
        "similar-day, mean of 5": lambda day: np.subtract(*similar.forecast(day, 5)),
        "seasonal": from_means(seasonal),
        "yesterday": from_means(yesterday),
    }
    end = min(before, history.days.stop)
    days = range(max(end - SCORED_DAYS, history.days.start + _LEARNT_DAYS), end)
    by_day = [np.array([method(day) for method in methods.values()]) - history.net_kw(day) for day in days]
    if not (by_day := [each for each in by_day if np.isfinite(each).all()]):
        return {}, 0
    return {
        name: {
            "total_rmse_kw": round(float(np.sqrt((errors.sum(axis=0) ** 2).mean())), 3),
            "total_mae_kw": round(float(np.abs(errors.sum(axis=0)).mean()), 3),
            "meter_rmse_kw": round(float(np.sqrt((errors**2).mean())), 3),
        }
        for name, errors in zip(methods, np.concatenate(by_day, axis=2), strict=True)
    }, len(by_day)


def forecast_days(
    history: History, days: range, weather: Path | None, holidays: Collection[int], count: int
) -> Outcome:
    notes: list[str] = []
    similar = SimilarDays(history, weather_by_day(history, weather, days.stop, notes) if weather else None, holidays)
    if days.start <= history.days.start:
        raise InputError(f"no readings come before {day_date(days.start)}: choose a later day with --from")
    imports, exports = np.concatenate([similar.forecast(day, count) for day in days], axis=2)
    if lacking := [meter for meter, own in zip(history.meters, imports, strict=True) if np.isnan(own).any()]:
        raise InputError(f"no day before {day_date(days.start)} is without a gap for {some(lacking)}: --exclude them")
    taken = {day: similar.taken(day) for day in days}
    matches = {day: min(taken[day], key=similar.ranked(day).index) for day in days}
    scored, scored_days = scores(similar, days.start)
    total, slots = (imports - exports).sum(axis=0), history.slots_of(days)
    lines = [Line("Forecast", points(total), "blue")]
    if np.isfinite(actual := history.net_kw(days).sum(axis=0)).any():
        lines.append(Line("As metered", points(actual), "grey"))

    first = f"{day_date(days[0]):%A} {day_date(days[0])}"
    conclusion = [
        f"The day most like {first} is {day_date(matches[days[0]])}.",
        f"The forecast of net import ranges from {total.min():.1f} to {total.max():.1f} kW.",
    ]
    if scored:
        errors = "; ".join(f"{each['total_rmse_kw']:.1f} kW for {name}" for name, each in scored.items())
        conclusion.append(f"On {scored_days} earlier days the total's RMSE was {errors}.")
    warnings = [] if weather else ["Without --weather, the latest day of the same type is taken."]
    if other := [str(day_date(day)) for day in days if day_type(day, holidays) != day_type(matches[day], holidays)]:
        warnings.append(f"No past day is of the same type as {some(other)}.")
    if gaps := [
        name for row, name in enumerate(history.meters) if any(taken[day][row] != matches[day] for day in days)
    ]:
        warnings.append(f"For a gap on the most similar day, another is taken for {some(gaps)}.")
    if not weather and days[-1] - history.days.stop > SEASONAL_DAYS:
        warnings.append(f"The readings end on {day_date(history.days[-1])}, over two weeks before the last day.")
    if weather and scored:
        notes.append("the scores take the weather file's past as a forecast, which flatters the similar day")
    return Outcome(
        "Forecast",
        f"{span_text(days)} · {len(history.meters)} meters · times in {history.zone}",
        conclusion,
        {
            "similar_days": {str(day_date(day)): day_date(match) for day, match in matches.items()},
            "scored_days": scored_days,
            "scores": scored,
        },
        {"forecast.csv": history.tidy(history.meters, slots, imports, exports)},
        [Chart("Net import of all meters", "kW", list(map(history.label, slots)), lines)],
        [
            Table(
                "Errors on days that the method had not seen, in kW",
                ["Method", "RMSE of the total", "MAE of the total", "RMSE of a meter"],
                [[name, *(f"{value:.2f}" for value in each.values())] for name, each in scored.items()],
            )
        ],
        warnings,
        notes,
    )
