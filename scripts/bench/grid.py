"""Measures the grid operator's tools: python -m scripts.bench.grid PART [FILE]

bands [FILE]    a day's bands for 186 homes (target: 10 s), made of a file's households or of synthetic ones
direct          the paper's case of direct load control, beside `explicit`
forecast FILE   the similar day, with the meter that exports the most as a sensor of the sun
"""

import argparse
import time
from pathlib import Path

import numpy as np

from allmend_apps.flexibility.car import CarTask
from allmend_apps.flexibility.coordination.direct import plan_directly
from allmend_apps.flexibility.coordination.explicit import plan_explicitly
from allmend_apps.flexibility.coordination.problem import CouplingPoint, Problem
from allmend_apps.flexibility.cost import Array, PowerLimit, Rates
from allmend_apps.flexibility.guard import RELEASED, Limits
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.household import Household
from allmend_apps.flexibility.policies import hourly
from allmend_apps.flexibility.relay import RelayTask
from allmend_apps.flexibility.thermal import ThermalTask
from allmend_node.billing.plan import calendar_for
from allmend_node.common.zones import DEFAULT_ZONE
from allmend_node.grid.forecast import SimilarDays, scores
from allmend_node.grid.history import History
from allmend_node.grid.policies import Terms, price_policies
from allmend_node.readings.reader import read_files
from allmend_node.readings.synthetic import synthetic_curves

HOMES = 186
JANUARY = range(20_094, 20_124)
BOILER = Limits(max_blocked=72, max_block=64, min_block=30, min_release=8)
HEAT_PUMP = Limits(max_blocked=16, max_block=8, min_block=4, min_release=8)


def synthetic(count: int, days: range) -> History:
    return History.of(synthetic_curves(count, calendar_for(DEFAULT_ZONE, days), days), DEFAULT_ZONE)


def bands(source: History) -> None:
    """Homes without PV are repeated, each time a day later, as the paper repeats its 62."""
    loads = source.import_kw[~source.export_kw.any(axis=1)]
    repeated = np.vstack([np.roll(loads, shift * HORIZON, axis=1) for shift in range(HOMES // len(loads) + 1)])[:HOMES]
    history = History([f"home{each}" for each in range(HOMES)], source.calendar, source.days, repeated, 0 * repeated)
    days = history.days[-7:]
    # The paper's peak is 120% of the rating, and its cap 90%.
    peaks = {day: hourly(history.recent(day).mean(axis=1)).sum(axis=0).max() for day in days}
    hardest = max(days, key=peaks.__getitem__)
    terms, started = Terms(PowerLimit(round(0.75 * peaks[hardest], 1)), guarantee_hours=0.5), time.process_time()
    outcome = price_policies(history, range(hardest, hardest + 1), terms)
    print(f"{HOMES} homes: {time.process_time() - started:.1f} s of processor time for the hardest day", flush=True)
    print(*outcome.conclusion, *outcome.warnings, sep="\n")
    replay = outcome.summary["replay"]
    assert isinstance(replay, dict)
    print(f"80% of the homes needed under {np.percentile(list(replay['capacity_kwh'].values()), 80):.1f} kWh.")


def papers_homes(count: int = 32, cars: int = 4) -> list[Household]:
    """Kreft et al. 2023, 3.3.4, from 18:00 on a winter's day. The powers and limits are theirs, the needs made up."""
    chance, evening = np.random.default_rng(0), slice(72, 72 + HORIZON)
    history, hours = synthetic(count, JANUARY[:2]), np.arange(72, 72 + HORIZON) / 4
    homes = []
    for number, base_kw in enumerate(history.net_kw(history.days)[:, evening]):
        boiler, pump = chance.uniform(2, 8), chance.uniform(2.5, 7)
        relays: list[RelayTask] = [
            ThermalTask(BOILER, RELEASED, boiler, np.full(HORIZON, boiler * chance.uniform(1.5, 2.5) / 24)),
            ThermalTask(HEAT_PUMP, RELEASED, pump, pump * (0.3 + 0.05 * np.cos(np.pi * (hours - 5) / 12))),
        ]
        if number < cars:
            relays.append(CarTask(Limits(max_switchings=3), RELEASED, (6, 8)[number % 2], chance.uniform(20, 40), 56))
        homes.append(Household(base_kw, relays=tuple(relays)))
    return homes


def explicit_kw(homes: list[Household]) -> Array:
    point = CouplingPoint("transformer", tuple(range(len(homes))))
    rates = Rates(np.full(HORIZON, 0.21), np.full(HORIZON, 0.06))
    return point.power(plan_explicitly(Problem(tuple(homes), rates, point)).plans)


def direct() -> None:
    homes = papers_homes()
    base, relays = np.sum([home.base_kw for home in homes], axis=0), [each for home in homes for each in home.relays]
    started = time.process_time()
    schedules = plan_directly(base, relays)
    seconds = time.process_time() - started
    total = base + sum(relay.power(schedule) for relay, schedule in zip(relays, schedules, strict=True))
    idle = base + sum(relay.power(RELEASED) for relay in relays)
    for name, kw in (("never blocked", idle), ("explicit", explicit_kw(homes)), ("direct", total)):
        print(f"{name:14}{kw.min():6.1f} to {kw.max():5.1f} kW, variance {kw.var():6.1f} kW²")
    print(f"{len(relays)} relays in {seconds:.1f} s of processor time")


def forecast(history: History) -> None:
    sun = history.export_kw[history.export_kw.sum(axis=1).argmax()]
    by_day = np.array([[history.by_clock(history.on(sun, day), day) for day in history.days]])
    for title, weather in (("without weather", None), ("with the sun known", by_day)):
        print(title, *scores(SimilarDays(history, weather), history.days.stop)[0].items(), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("bands", "direct", "forecast"))
    parser.add_argument("readings", nargs="?", type=Path, metavar="FILE")
    flags = parser.parse_args()
    history = History.of(read_files([flags.readings]).curves, DEFAULT_ZONE) if flags.readings else None
    if flags.part == "bands":
        bands(history or synthetic(62, JANUARY))
    elif flags.part == "direct":
        direct()
    elif history:
        forecast(history)
    else:
        parser.error("forecast needs a FILE of readings")


if __name__ == "__main__":
    main()
