"""A whole simulation: every strategy, the forecasts' scores, and the files."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from allmend_apps.calendar import day_date
from allmend_node.common.progress import progress_bar
from allmend_node.readings.output import write_whole
from allmend_node.readings.tidy import tidy_csv
from allmend_node.simulation.loop import Run
from allmend_node.simulation.results import Result, evaluate
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.scores import Score, score_forecasts
from allmend_node.simulation.world import World

FORMAT = 1


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    world: World
    results: list[Result]  # the baseline first
    scores: list[Score]

    @property
    def warnings(self) -> list[str]:
        return [warning for result in self.results for warning in result.warnings]

    def change(self, result: Result, figure: str) -> float | None:
        """By what part a sum of money differs from the baseline's. None if that is zero."""
        before, after = (getattr(each.figures, figure) for each in (self.results[0], result))
        return float((after - before) / abs(before)) if before else None

    def file_name(self, strategy: str, community: str) -> str:
        return f"{strategy}.csv" if len(self.scenario.communities) == 1 else f"{strategy}-{community}.csv"

    def write_readings(self, folder: Path) -> None:
        for result in self.results:
            for community, curves in result.curves.items():
                text = "".join(tidy_csv(curves, self.scenario.plan.zone))
                write_whole(folder / self.file_name(result.strategy, community), text)

    def summary(self) -> str:
        """JSON, with money as decimal strings."""
        scenario = self.scenario
        strategies = {
            result.strategy: asdict(result.figures)
            | {f"{figure}_change": self.change(result, figure) for figure in ("members_cost", "admin_margin")}
            | {"costs": result.costs, "readings": [self.file_name(result.strategy, name) for name in result.curves]}
            for result in self.results
        }
        summary = {
            "format": FORMAT,
            "name": scenario.name,
            "from": day_date(scenario.days[0]),
            "to": day_date(scenario.days[-1]),
            "members": len(scenario.members),
            "currency": scenario.plan.currency,
            "strategies": strategies,
            "forecasts": [asdict(score) for score in self.scores],
            "warnings": self.warnings,
        }
        return json.dumps(summary, default=str, indent=1)


def run_study(scenario: Scenario, world: World) -> Study:
    results, scores = [], []
    for strategy in scenario.strategies:
        run = Run(scenario, world, strategy)
        with progress_bar(f"{strategy:<12}") as advance:
            for done, _ in enumerate(run.steps(), 1):
                advance(done, len(world.slots) - world.first)
        results.append(evaluate(run))
        if strategy == "baseline":
            scores = score_forecasts(run)
    return Study(scenario, world, results, scores)
