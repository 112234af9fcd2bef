"""`allmend tariff policies`: each day's bands from the days before it, and how the real days would have fared."""

import json
import math
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import numpy as np

from allmend_apps.calendar import day_date
from allmend_apps.flexibility.cost import Array, PowerLimit
from allmend_apps.flexibility.guard import blocks
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS, SLOTS_AN_HOUR
from allmend_apps.flexibility.policies import (
    CapTooLow,
    ContractTooLow,
    Homes,
    Policies,
    daily_use_kwh,
    follow,
    hourly,
    least_capacity,
    make_policies,
    usual_contract_kw,
)
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS, daily_profile
from allmend_chain.errors import InputError
from allmend_chain.formats import require_readable
from allmend_node.billing.bands_file import COLUMNS
from allmend_node.common.progress import progress_bar
from allmend_node.grid.history import History, per_meter, span_text
from allmend_node.grid.outcome import FORMAT, Outcome, Table, cell, points
from allmend_node.grid.tariff_text import GridPrices, tariff_head
from allmend_node.readings.notes import some
from allmend_node.readings.output import csv_text
from allmend_node.reports.page import Chart, Line

USUAL_RATE_KW = 2.0


@dataclass(frozen=True)
class Terms:
    cap: PowerLimit
    contracts: list[tuple[str | None, float]] = field(default_factory=list)
    rates: list[tuple[str | None, float]] = field(default_factory=list)
    guarantee_hours: float = 1.0
    prices: GridPrices = field(default_factory=GridPrices)
    surcharge: Decimal = Decimal("0.10")


@dataclass(frozen=True)
class Day:
    hours: range  # their first slots
    homes: Homes
    policies: Policies

    @property
    def least_kwh(self) -> Array:
        return least_capacity(self.homes.forecast_kw, self.policies.low_kw, self.policies.high_kw, self.homes.rate_kw)


def read_cap(path: Path) -> PowerLimit:
    """From the summary.json of `allmend grid estimate`."""
    try:
        summary = json.loads(path.read_bytes())
        require_readable(str(path), summary["format"], FORMAT)
        caps = [math.inf if (kw := summary[f"{way}_cap_kw"]) is None else float(kw) for way in ("import", "export")]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: --cap takes kW, or the summary.json of `allmend grid estimate`") from None
    if not all(kw > 0 for kw in caps) or min(caps) == math.inf:
        raise InputError(f"{path}: the estimate found no cap that would help")
    return PowerLimit(*caps)


def plan_day(history: History, day: int, terms: Terms) -> Day:
    """It sees nothing of `day` or after it."""
    recent, slots, meters = history.recent(day), history.slots_of(day), history.meters
    if new := [
        meter for meter, own in zip(meters, recent, strict=True) if np.isfinite(own).sum() < HORIZON - SLOTS_AN_HOUR
    ]:
        raise InputError(
            f"no bands for {day_date(day)}: in the {SEASONAL_DAYS} days before it there is less than a day of readings "
            f"for {some(new)}; choose other days, or --exclude them"
        )
    if len(slots) % SLOTS_AN_HOUR:
        raise InputError(f"{day_date(day)} has no whole number of hours in {history.zone}")
    homes = Homes(
        hourly(daily_profile(recent)[:, history.quarters(day)]),
        daily_use_kwh(recent, terms.cap),
        per_meter("--contract", terms.contracts, meters, usual_contract_kw(recent)),
        per_meter("--rate", terms.rates, meters, np.full(len(meters), USUAL_RATE_KW)),
        terms.guarantee_hours,
    )
    hours = slots[::SLOTS_AN_HOUR]
    try:
        return Day(hours, homes, make_policies(homes, terms.cap))
    except CapTooLow as error:
        raise InputError(
            f"the cap on {error.way} cannot be kept on {day_date(day)}, {_hours_text(history, hours, error.hours)}: "
            f"it takes {math.ceil(10 * error.least_kw) / 10} kW, or else a higher --rate or a lower --guarantee"
        ) from None
    except ContractTooLow as error:
        raise InputError(
            f"{meters[error.home]} cannot keep to its --contract of {homes.contract_kw[error.home]:g} kW "
            f"on {day_date(day)}, {_hours_text(history, hours, error.hours)}"
        ) from None


def price_policies(history: History, days: range, terms: Terms) -> Outcome:
    planned = []
    with progress_bar("bands") as advance:
        for day in days:
            planned.append(plan_day(history, day, terms))
            advance(len(planned), len(days))
    meters, cap = history.meters, terms.cap
    hours = [hour for each in planned for hour in each.hours]
    forecast = np.hstack([each.homes.forecast_kw for each in planned])
    low, high, charging = (
        np.hstack([getattr(each.policies, name) for each in planned]) for name in ("low_kw", "high_kw", "charging_kw")
    )
    # Whole watts, towards zero so that their sum keeps the cap.
    low, high = np.ceil(1000 * low - 1e-4) / 1000, np.floor(1000 * high + 1e-4) / 1000
    asked = np.max([each.policies.capacity_kwh for each in planned], axis=0)
    least = np.max([each.least_kwh for each in planned], axis=0)
    before, after = (np.maximum(kw, 0).sum(axis=0) for kw in (forecast, forecast + charging))

    labels, example = (
        list(map(history.label, hours)),
        int((np.abs(charging) / np.ptp(forecast, axis=1, keepdims=True).clip(0.1)).sum(axis=1).argmax()),
    )
    lines = [Line("Forecast", points(before), "sun"), Line("Planned", points(after), "green")]
    own = [Line("Forecast", points(forecast[example]), "sun")]
    own += [Line("Planned", points((forecast + charging)[example]), "green")]
    own += [Line("Upper bound", points(high[example]), "red", dashed=True)]
    own += [Line("Lower bound", points(low[example]), "violet", dashed=True)] * bool(np.isfinite(cap.export_kw))
    capped = [f"{way}s stay under {kw:g} kW" for way, kw in _caps(cap).items() if kw is not None]
    outcome = Outcome(
        "Power bands",
        f"{span_text(days)} · {len(meters)} meters · times in {history.zone}",
        [
            f"If all keep their bands, each hour's {' and '.join(capped)}.",
            f"The forecast of all imports peaks at {before.max():.1f} kW, and the plans at {after.max():.1f} kW. "
            f"They take an ideal battery of at most {asked.max():.1f} kWh a home.",
        ],
        {
            "from": day_date(days[0]),
            "to": day_date(days[-1]),
            **{f"{way}_cap_kw": kw for way, kw in _caps(cap).items()},
            "forecast_peak_kw": round(before.max(), 3),
            "planned_peak_kw": round(after.max(), 3),
            "capacity_kwh": dict(zip(meters, points(asked, 3), strict=True)),
            "least_capacity_kwh": dict(zip(meters, points(least, 3), strict=True)),
        },
        {
            "tariff.toml": tariff_head(terms.prices, history.zone, days[0])
            + f'\n[tariff.bands]\nfile = "bands.csv"\nprice = {terms.surcharge}\n',
            "bands.csv": _by_hour(history, hours, COLUMNS, low, high),
            "plans.csv": _by_hour(
                history,
                hours,
                ("timestamp", "meter", "forecast_w", "charging_w", "stored_wh", "capacity_wh"),
                forecast,
                charging,
                np.hstack([each.policies.stored_kwh[:, :-1] for each in planned]),
                np.hstack([np.tile(each.policies.capacity_kwh[:, None], len(each.hours)) for each in planned]),
            ),
        },
        [],
        notes=[f"each day's forecast is the mean of the {SEASONAL_DAYS} days before it"],
        outdated=["followed.csv"],
    )
    if not any(meter is None for meter, _ in terms.contracts):
        outcome.notes.append("where no --contract is given, it is the meter's highest power then, and at least 3 kW")
    columns = {
        "Contract, kW": planned[-1].homes.contract_kw,
        "Battery asked, kWh": asked,
        "Least that does, kWh": least,
    }
    outcome.charts.append(_under_cap("All imports, as planned", labels, lines, cap.import_kw))
    if np.isfinite(cap.export_kw):
        exports = [np.maximum(-kw, 0).sum(axis=0) for kw in (forecast, forecast + charging)]
        lines = [Line("Forecast", points(exports[0]), "sun"), Line("Planned", points(exports[1]), "green")]
        peaks = [each.max() for each in exports]
        outcome.conclusion.append(
            f"The forecast of all exports peaks at {peaks[0]:.1f} kW, the plans at {peaks[1]:.1f} kW."
        )
        outcome.charts.append(_under_cap("All exports, as planned", labels, lines, cap.export_kw))
    if np.isfinite(actual := history.net_kw(days)).all():
        lines = _replay(outcome, history, days, actual, low, high, planned[0].homes.rate_kw, cap, columns)
        outcome.charts.append(_under_cap("All imports on the real days", labels, lines, cap.import_kw))
    elif np.isfinite(actual).any():
        outcome.notes.append("the bands are not replayed against the readings, which cover these days only in part")
    outcome.charts.append(Chart(f"The band of {meters[example]}", "kW", labels, own, "steps"))
    rows = [[meter, *(f"{values[row]:.1f}" for values in columns.values())] for row, meter in enumerate(meters)]
    outcome.tables = [Table("Each home, on its hardest day", ["Meter", *columns], rows)]
    return outcome


def _replay(
    outcome: Outcome,
    history: History,
    days: range,
    actual: Array,
    low: Array,
    high: Array,
    rate_kw: Array,
    cap: PowerLimit,
    columns: dict[str, Array],
) -> list[Line]:
    """Adds what the days' own readings show, with nobody reacting and with everybody doing so."""
    power, owed = follow(
        actual, low.repeat(SLOTS_AN_HOUR, axis=1), high.repeat(SLOTS_AN_HOUR, axis=1), rate_kw, SLOT_HOURS
    )
    metered, followed = hourly(actual), hourly(power)
    outside = [((kw > high + 1e-9) | (kw < low - 1e-9)).mean(axis=1) for kw in (metered, followed)]
    totals = [np.maximum(kw, 0).sum(axis=0) for kw in (metered, followed)]
    needed = np.ptp(np.pad(owed, ((0, 0), (1, 0))), axis=1)
    waiting = float(np.maximum(owed[:, -1], 0).sum() / max(np.maximum(actual, 0).sum() * SLOT_HOURS, 1e-9))
    columns |= {"Hours outside as metered, %": 100 * outside[0], "Battery for the real days, kWh": needed}
    outcome.conclusion.append(
        f"As metered, imports peaked at {totals[0].max():.1f} kW, and homes were outside their bands in "
        f"{outside[0].mean():.0%} of the hours. Had each put off what its band does not allow, at no more than its "
        f"rate, the peak would be {totals[1].max():.1f} kW. That takes batteries of up to {needed.max():.1f} kWh, "
        f"and leaves {waiting:.1%} of the demand waiting at the end."
    )
    too_much = (totals[1] > cap.import_kw + 1e-6) | (np.maximum(-followed, 0).sum(axis=0) > cap.export_kw + 1e-6)
    if over := int(too_much.sum()):
        outcome.warnings.append(f"Even then the cap is passed in {over} hours, as homes need more than their --rate.")
    outcome.summary["replay"] = {
        "metered_peak_kw": round(totals[0].max(), 3),
        "followed_peak_kw": round(totals[1].max(), 3),
        "part_outside": round(outside[0].mean(), 4),
        "part_waiting": round(waiting, 4),
        "hours_over_cap": over,
        "capacity_kwh": dict(zip(history.meters, points(needed, 3), strict=True)),
    }
    before = history.net_kw(range(history.days.start, days.start))
    slots = history.slots_of(range(history.days.start, days.stop))
    outcome.files["followed.csv"] = history.tidy(history.meters, slots, np.hstack([before, power]))
    return [Line("As metered", points(totals[0]), "grey"), Line("Had all followed", points(totals[1]), "blue")]


def _under_cap(title: str, labels: list[str], lines: list[Line], cap_kw: float) -> Chart:
    cap = [Line("Cap", [cap_kw] * len(labels), "red", dashed=True)] if np.isfinite(cap_kw) else []
    return Chart(title, "kW", labels, [*lines, *cap], "steps")


def _caps(cap: PowerLimit) -> dict[str, float | None]:
    return {way: kw if np.isfinite(kw) else None for way, kw in (("import", cap.import_kw), ("export", cap.export_kw))}


def _by_hour(history: History, hours: list[int], titles: tuple[str, ...], *kilo: Array) -> str:
    rows = [
        [stamp, meter, *(cell(1000 * values[row, column], 0) for values in kilo)]
        for column, stamp in enumerate(map(history.stamp, hours))
        for row, meter in enumerate(history.meters)
    ]
    return csv_text([titles, *rows])


def _hours_text(history: History, hours: range, chosen: list[int]) -> str:
    if len(chosen) in (0, len(hours)):
        return "all day"
    runs = blocks([index in chosen for index in range(len(hours))])
    edges = ([history.calendar.local(hours.start + index * hours.step) for index in run] for run in runs)
    return ", ".join(f"{start:%H:%M}-{end:%H:%M}" for start, end in edges)
