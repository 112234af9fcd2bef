"""`allmend tariff design`: a time-of-use tariff that moves boilers to where they make the lowest peak."""

import tempfile
from decimal import Decimal
from itertools import groupby
from pathlib import Path

import numpy as np

from allmend_apps.calendar import day_date
from allmend_apps.flexibility.cost import Array, Indices
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.time_of_use import Boilers, design
from allmend_apps.tariffs.schedule import rates_at
from allmend_chain.errors import InputError
from allmend_node.billing.tariff_file import load_plan
from allmend_node.grid.history import History, span_text
from allmend_node.grid.outcome import Outcome, Table, points
from allmend_node.grid.tariff_text import GridPrices, tariff_head
from allmend_node.reports.page import Chart, Line


def design_tariff(
    history: History,
    days: range,
    typed: list[tuple[int, float, float]],
    metered: History | None,
    prices: GridPrices,
    ratio: Decimal,
) -> Outcome:
    """Boilers are `typed` as a count, kW and kWh a day, or `metered`. `ratio` is of the highest price to the lowest."""
    sources = [history, metered] if metered else [history]
    used = [
        day
        for day in days
        if len(history.slots_of(day)) == HORIZON and all(np.isfinite(each.net_kw(day)).all() for each in sources)
    ]
    if not used:
        raise InputError(f"no day from {span_text(days)} has 24 hours of readings for every meter and boiler")
    inflexible = np.array([history.net_kw(day).sum(axis=0) for day in used])
    boilers = _boilers(typed, metered, used)
    levels = design(inflexible, boilers)
    designed, flat = (inflexible + boilers.answer(each) for each in (levels, 0 * levels))

    span = range(used[0], used[-1] + 1)
    load = history.tidy(["all"], history.slots_of(span), history.on(history.import_kw, span).sum(axis=0)[None])
    text = _tariff(levels, prices, ratio, history.zone, used[0])
    buying = _buying_prices(text, load, history, used[0])
    periods = [(f"{start:02}:00-{end:02}:00", buying[start]) for start, end in _periods(levels)]
    peaks = {name: float(np.abs(kw).max()) for name, kw in (("alone", inflexible), ("flat", flat), ("new", designed))}
    worst = int(np.abs(designed).max(axis=1).argmax())
    times = [f"{quarter // 4:02}:{quarter % 4 * 15:02}" for quarter in range(HORIZON)]

    def lines(rows: slice) -> list[Line]:
        named = (
            ("Without the boilers", inflexible, "grey"),
            ("Flat price", flat, "red"),
            ("Designed", designed, "green"),
        )
        return [Line(name, points(kw[rows].mean(axis=0)), colour) for name, kw, colour in named]  # type: ignore[arg-type]

    start = int(levels.argmin())
    notes = [
        "the readings are taken to hold none of these boilers, which start each day as cheaply and early as they can"
    ]
    if len(used) < len(days):
        notes.append(f"left out, for a gap or a change of the clocks: {len(days) - len(used)} of the days")
    return Outcome(
        "A time-of-use tariff",
        f"{span_text(span)} · {len(history.meters)} meters · {len(boilers.power_kw)} boilers · times in {history.zone}",
        [
            f"The boilers should start at {start:02}:00." if levels.any() else "No profile beats a flat price.",
            f"The peak, in either direction, is then {peaks['new']:.1f} kW. It is {peaks['flat']:.1f} kW at a flat "
            f"price, where they start at midnight, and {peaks['alone']:.1f} kW without them.",
            f"In {prices.currency} per kWh: " + ", ".join(f"{hours} {price:.4f}" for hours, price in periods) + ".",
        ],
        {
            "from": day_date(used[0]),
            "to": day_date(used[-1]),
            "levels": levels.tolist(),
            "prices": {hours: str(price) for hours, price in periods},
            "peak_kw": round(peaks["new"], 3),
            "flat_peak_kw": round(peaks["flat"], 3),
            "inflexible_peak_kw": round(peaks["alone"], 3),
        },
        {"tariff.toml": text, "load.csv": load},
        [
            Chart(
                "The price",
                f"{prices.currency} per kWh",
                times,
                [Line("Buying", [float(buying[quarter // 4]) for quarter in range(HORIZON)], "blue", fill=True)],
                "steps",
            ),
            Chart("Net import on the mean day", "kW", times, lines(slice(None))),
            Chart(
                f"Net import on {day_date(used[worst])}, the day of the peak",
                "kW",
                times,
                lines(slice(worst, worst + 1)),
            ),
        ],
        [
            Table(
                "Periods",
                ["Hours", f"{prices.currency} per kWh"],
                [[hours, f"{price:.4f}"] for hours, price in periods],
            )
        ],
        notes=notes,
    )


def _boilers(typed: list[tuple[int, float, float]], metered: History | None, days: list[int]) -> Boilers:
    each = np.array([(kw, kwh) for count, kw, kwh in typed for _ in range(count)]).reshape(-1, 2)
    if (each[:, 1] > 24 * each[:, 0]).any():
        raise InputError("--boilers: the kWh are more than the kW deliver in a day")
    power, energy = each[:, 0], np.tile(each[:, 1], (len(days), 1))
    if metered:
        drawn: Array = np.array([metered.on(metered.import_kw, day) for day in days])
        # The median of the days' highest power, which a stove that was taken for the boiler does not move.
        highest = drawn.max(axis=2)
        usual = np.array([np.median(own[own > 0]) if own.any() else 0.0 for own in highest.T])
        power = np.append(power, np.maximum(usual, drawn.mean(axis=2).max(axis=0)))
        energy = np.hstack([energy, drawn.sum(axis=2) * SLOT_HOURS])
    if not energy.any():
        raise InputError("no boiler uses energy: give --boilers COUNT KW KWH, or --boiler-readings")
    return Boilers(power, energy)


def _periods(levels: Indices) -> list[tuple[int, int]]:
    runs = [list(run) for _, run in groupby(range(len(levels)), lambda hour: levels[hour])]
    return [(run[0], run[-1] + 1) for run in runs]


def _tariff(levels: Indices, prices: GridPrices, ratio: Decimal, zone: str, first_day: int) -> str:
    top = int(levels.max())
    text = tariff_head(prices, zone, first_day)
    for start, end in _periods(levels):
        if level := int(levels[start]):
            price = round(prices.buy * (1 + (ratio - 1) * level / top), 6)
            text += f'\n[[tariff.period]]\nname = "{"high" if level == top else "middle"}"\n'
            text += f'hours = "{start:02}:00-{end:02}:00"\ngrid_buy = {price}\n'
    text += "\n# Scales the buying prices above, so that this load pays what it would at the flat price.\n"
    return text + f'[tariff.cost_neutral]\nreadings = "load.csv"\nprice = {prices.buy}\n'


def _buying_prices(text: str, load: str, history: History, day: int) -> list[Decimal]:
    """Each hour's, as the billing reads them from the files."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "load.csv").write_text(load, encoding="utf-8")
        (path := Path(folder, "tariff.toml")).write_text(text, encoding="utf-8")
        try:
            tariff = load_plan(path).tariffs[0]
        except InputError as error:
            raise InputError(f"no tariff can be made: {str(error).removeprefix(str(path)).lstrip(',: ')}") from None
    return [
        Decimal(rates_at(tariff, history.calendar, slot).grid_buy).scaleb(-6) for slot in history.slots_of(day)[::4]
    ]
