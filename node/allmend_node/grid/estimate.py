"""`allmend grid estimate`: a feeder's state at each time of its sensors, with alarms and a cap."""

from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.seasonal import SEASONAL_DAYS, daily_profile
from allmend_chain.errors import InputError
from allmend_node.common.progress import progress_bar
from allmend_node.common.settings import Section
from allmend_node.grid.alarms import AIM, STATES, cap_kw, judge
from allmend_node.grid.estimator import Estimate, Estimator, Snapshot, Unobservable
from allmend_node.grid.history import History, span_text
from allmend_node.grid.outcome import Outcome, Table, cell, points
from allmend_node.grid.sensors import read_sensors, sensors_csv, trial_sensors
from allmend_node.readings.notes import some
from allmend_node.readings.output import csv_text
from allmend_node.reports.page import Chart, Line
from allmend_node.simulation.feeder import NOMINAL_VOLTS
from allmend_node.simulation.quality import USUAL_VOLTS
from allmend_node.simulation.topology import Community, read_communities

_LEAST_SPREAD_KW = 0.5


def read_feeder(path: Path | None, meters: list[str]) -> Community:
    """From the [[community]] of a scenario, or of a file that holds nothing else. Without a file it is made up."""
    root = Section.load(path) if path else Section({}, "the feeder")
    sections = list(root.sections("community"))
    if path and len(sections) != 1:
        root.fail("it must have one [[community]], with `cables` or a `network`")
    # Members that have no readings are loads of which nothing is known.
    named = [name for each in sections for name in each.texts("members", ())]
    community = read_communities(root, list(dict.fromkeys([*meters, *named])), path or Path())[0]
    for section in sections:
        section.refuse_unknown_keys()
    return community


def rough_loads(history: History, day: int, members: list[str]) -> tuple[Array, Array]:
    """Each member's mean and spread at each quarter of the clock, from the days before. NaN without a day of them."""
    recent = history.recent(day)
    usual = daily_profile(recent)
    spread = np.maximum(np.sqrt(daily_profile((recent - usual[:, None]) ** 2)), _LEAST_SPREAD_KW)
    usual[np.isfinite(recent).sum(axis=(1, 2)) < HORIZON - 4] = np.nan
    rows = [history.meters.index(member) if member in history.meters else -1 for member in members]
    unknown = np.full(HORIZON, np.nan)
    return np.vstack([usual, unknown])[rows], np.vstack([spread, unknown])[rows]


def estimate_all(history: History, estimator: Estimator, snapshots: dict[int, Snapshot]) -> list[Estimate]:
    loads_on = cache(lambda day: rough_loads(history, day, estimator.members))
    estimates: list[Estimate] = []
    faults: dict[str, list[int]] = defaultdict(list)
    with progress_bar("estimate") as advance:
        for time, snapshot in snapshots.items():
            usual, spread = (each[:, history.quarter(time)] for each in loads_on(history.calendar.day_of(time)))
            try:
                estimates.append(estimator.estimate(snapshot, usual, spread))
            except Unobservable as error:
                faults[str(error)].append(time)
            advance(len(estimates), len(snapshots))
    for reason, times in faults.items():
        raise Unobservable(f"the feeder is unobservable at {some(list(map(history.stamp, times)), 2)}: {reason}")
    return estimates


def from_sensors(history: History, community: Community, path: Path, days: range) -> Outcome:
    estimator = Estimator(community.network, community.members)
    snapshots = {
        time: each for time, each in read_sensors(path, estimator).items() if history.calendar.day_of(time) in days
    }
    if not snapshots:
        raise InputError(f"{path}: it has no measurement between --from and --to")
    return _outcome(history, community, estimator, snapshots, estimate_all(history, estimator, snapshots))


def from_trial(history: History, community: Community, days: range, voltages: int) -> Outcome:
    estimator, loads = Estimator(community.network, community.members), history.net_kw(days)
    complete = {meter for meter, own in zip(history.meters, loads, strict=True) if np.isfinite(own).all()}
    if lacking := [member for member in community.members if member not in complete]:
        raise InputError(f"a trial needs all readings of {span_text(days)}, and some are missing for {some(lacking)}")
    loads = loads[[history.meters.index(member) for member in community.members]]
    snapshots, truth = trial_sensors(estimator, history.slots_of(days), loads, voltages)
    estimates = estimate_all(history, estimator, snapshots)
    nodes = [estimator.node_of(member) or 0 for member in community.members]
    error = float(np.abs(np.array([each.volts[nodes] for each in estimates]) / truth - 1).max())
    outcome = _outcome(history, community, estimator, snapshots, estimates)
    outcome.warnings.insert(0, "A trial: the sensors' values are computed from the readings, with random errors.")
    outcome.conclusion.append(f"The estimated voltages differ from the trial's true ones by at most {error:.2%}.")
    outcome.summary["voltage_error"] = round(error, 5)
    outcome.files["sensors.csv"] = sensors_csv(history, snapshots)
    return outcome


def _outcome(
    history: History,
    community: Community,
    estimator: Estimator,
    snapshots: dict[int, Snapshot],
    estimates: list[Estimate],
) -> Outcome:
    times, verdicts = list(snapshots), [judge(estimator, each) for each in estimates]
    stamps, labels = list(map(history.stamp, times)), list(map(history.label, times))
    volts, loadings = np.array([each.volts for each in estimates]), np.array([each.loadings for each in estimates])
    strain = np.maximum(loadings.max(axis=1), np.abs(volts / NOMINAL_VOLTS - 1).max(axis=1) * 10)
    worst = max(range(len(times)), key=lambda at: (STATES.index(verdicts[at][0]), strain[at]))
    state, cause = verdicts[worst]
    counts = Counter(each for each, _ in verdicts)
    suspects = Counter(str(sensor) for each in estimates for sensor in each.suspects)
    caps = {way: cap_kw(estimator, estimates, sign) for way, sign in (("import", 1), ("export", -1))}
    advice = " and ".join(f"all {way}s come to at most {kw:g} kW" for way, kw in caps.items() if kw)

    conclusion = [
        f"{state.capitalize()} at {counts[state]} of {len(times)} times"
        + (f". On {labels[worst]}, {cause}." if cause else "."),
        f"Voltages range from {volts.min():.1f} to {volts.max():.1f} V, and loadings reach {loadings.max():.0%}.",
    ]
    if advice:
        conclusion.append(
            f"With the load spread as it was, the feeder stays within {AIM.loading:.0%} of its ratings and "
            f"{AIM.volts / NOMINAL_VOLTS:.0%} of its voltage if {advice}."
        )
    warnings = [f"The sensor at {name} is suspect at {count} times." for name, count in suspects.most_common()]
    warnings += [f"No cap on {way} helps: the supply's own voltage is off." for way, kw in caps.items() if kw == 0]
    if unchecked := sum(each.redundancy < 1 for each in estimates):
        warnings.append(f"At {unchecked} times no sensor could be checked against another.")
    steady = [[limit] * len(times) for limit in (*USUAL_VOLTS, 100.0)]
    cables = loadings[:, 1:].max(axis=1, initial=0)
    highest = np.argsort(-loadings.max(axis=0), kind="stable")[:10]
    return Outcome(
        "The feeder's state",
        f"{labels[0]} to {labels[-1]} · {len(estimator.buses)} buses · {max(map(len, snapshots.values()))} sensors",
        conclusion,
        {
            "state": state,
            "cause": cause,
            "times": {each: counts[each] for each in STATES},
            "min_volts": round(volts.min(), 2),
            "max_volts": round(volts.max(), 2),
            "max_loading": round(loadings.max(), 4),
            "suspects": dict(suspects),
            **{f"{way}_cap_kw": kw for way, kw in caps.items()},
        },
        {
            "states.csv": csv_text(
                [("timestamp", "state", "cause", "transformer_kw", "suspects")]
                + [
                    (stamp, *verdict, cell(each.transformer_kw, 2), "; ".join(map(str, each.suspects)))
                    for stamp, verdict, each in zip(stamps, verdicts, estimates, strict=True)
                ]
            ),
            "voltages.csv": _long(("bus", "volts"), stamps, estimator.buses, volts),
            "loadings.csv": _long(("equipment", "percent"), stamps, estimator.equipment, 100 * loadings),
        },
        [
            Chart(
                "Loading",
                "% of the rating",
                labels,
                [
                    Line("Transformer", points(100 * loadings[:, 0], 1), "blue"),
                    Line("Most loaded cable", points(100 * cables, 1), "sun"),
                    Line("Rating", steady[2], "red", dashed=True),
                ],
            ),
            Chart(
                "Voltage",
                "V",
                labels,
                [
                    Line("Highest", points(volts.max(axis=1), 1), "sun"),
                    Line("Lowest", points(volts.min(axis=1), 1), "blue"),
                    Line("Upper limit", steady[1], "red", dashed=True),
                    Line("Lower limit", steady[0], "red", dashed=True),
                ],
            ),
            Chart(
                "Each bus's range",
                "V",
                estimator.buses,
                [
                    Line("Highest", points(volts.max(axis=0), 1), "sun"),
                    Line("Lowest", points(volts.min(axis=0), 1), "blue"),
                ],
            ),
        ],
        [
            Table(
                "The most loaded equipment",
                ["Equipment", "Highest loading", "When"],
                [
                    [estimator.equipment[at], f"{loadings[:, at].max():.0%}", labels[loadings[:, at].argmax()]]
                    for at in highest
                ],
            )
        ],
        warnings,
        [
            f"a load without a sensor is taken from the same time of the {SEASONAL_DAYS} days before",
            *(each for each in community.assumptions if not each.startswith("the supply is steady")),
        ],
        exit_code=int(state == "alarm"),
    )


def _long(titles: tuple[str, str], stamps: list[str], names: list[str], values: Array) -> str:
    rows = [
        (stamp, name, cell(value, 2))
        for stamp, row in zip(stamps, values.tolist(), strict=True)
        for name, value in zip(names, row, strict=True)
    ]
    return csv_text([("timestamp", *titles), *rows])
