"""The pages that compare strategies and sizes."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, day_date
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_node.readings.output import write_whole
from allmend_node.reports.page import Chart, Line, render_page
from allmend_node.simulation.names import STRATEGIES, USUAL_STRATEGIES
from allmend_node.simulation.results import Result
from allmend_node.simulation.sizing import Investment, Sizing
from allmend_node.simulation.study import Study

SHOWN_DAYS = 3
SHOWN_OWNERS = 6
_COLOURS: dict[str, Literal["blue", "sun", "green", "red", "violet", "grey"]] = {
    "baseline": "grey",
    "none": "red",
    "implicit": "sun",
    "explicit": "blue",
    "hierarchical": "green",
    "central": "violet",
    "voltage": "red",
}


def write_report(path: Path, study: Study) -> None:
    scenario = study.scenario
    members = scenario.members.values()
    page = render_page(
        Path(__file__).with_name("report.html"),
        scenario.name,
        study=study,
        scenario=scenario,
        currency=scenario.plan.currency,
        first=day_date(scenario.days[0]),
        last=day_date(scenario.days[-1]),
        synthetic=sum(member.curve is None for member in members),
        storage_kwh=sum(member.battery.capacity_kwh for member in members if member.battery),
        loads=sum(len(member.loads) for member in members),
        strategies=STRATEGIES,
        charts=_charts(study),
    )
    write_whole(path, page)


def write_sizing_report(path: Path, sizing: Sizing) -> None:
    scenario, labels = sizing.scenario, [option.label for option in sizing.options]

    def lines(value: Callable[[Investment], float | None]) -> list[Line]:
        found = []
        for owner, tried in list(sizing.owners.items())[:SHOWN_OWNERS]:
            by_label = {option.label: value(each) for option, each in tried}
            found.append(Line(owner, [None if (it := by_label.get(each)) is None else round(it, 1) for each in labels]))
        return found

    some = f", for the first {SHOWN_OWNERS} owners" * (len(sizing.owners) > SHOWN_OWNERS)
    page = render_page(
        Path(__file__).with_name("sizing.html"),
        scenario.name,
        sizing=sizing,
        currency=scenario.plan.currency,
        first=day_date(scenario.days[0]),
        last=day_date(scenario.days[-1]),
        charts=[
            Chart(
                f"Gain a year, after wear{some}",
                scenario.plan.currency,
                labels,
                lines(lambda it: it.yearly_gain),
                "bars",
            ),
            Chart(f"Payback{some}", "years", labels, lines(lambda it: it.payback_years), "bars"),
        ],
    )
    write_whole(path, page)


def _charts(study: Study) -> list[Chart]:
    results, world = study.results, study.world
    slots = world.slots[world.first :]
    quarters = np.array([(slot + world.calendar.offset(slot)) % DAY_SECONDS // SLOT_SECONDS for slot in slots])
    seen = np.unique(quarters)
    times = [f"{quarter // 4:02}:{quarter % 4 * 15:02}" for quarter in seen]
    shown = [f"{world.calendar.local(slot):%a %H:%M}" for slot in slots[: SHOWN_DAYS * HORIZON]]
    percents = range(101)

    def mean_day(power: Array) -> Array:
        return np.array([power[quarters == quarter].mean() for quarter in seen])

    def lines(values: Callable[[Result], Array]) -> list[Line]:
        return [
            Line(
                each.strategy,
                values(each).round(2).tolist(),
                _COLOURS.get(each.strategy),
                dashed=each.strategy not in USUAL_STRATEGIES or each.strategy == "voltage",
            )
            for each in results
        ]

    money = [
        Line("Members' net cost", [float(result.figures.members_net_cost) for result in results], "blue"),
        Line("Admin's net margin", [float(result.figures.admin_net_margin) for result in results], "green"),
    ]
    return [
        Chart("Money", study.scenario.plan.currency, [result.strategy for result in results], money, "bars"),
        Chart("Import from the grid on the mean day", "kW", times, lines(lambda each: mean_day(each.coupling_kw))),
        Chart("Battery charging on the mean day", "kW", times, lines(lambda each: mean_day(each.battery_kw))),
        Chart(
            "Import from the grid on the first days", "kW", shown, lines(lambda each: each.coupling_kw[: len(shown)])
        ),
        Chart(
            "Import from the grid, by the part of the time it is exceeded",
            "kW",
            [f"{percent}%" for percent in percents],
            lines(lambda each: np.percentile(each.coupling_kw, percents[::-1])),
        ),
    ]
