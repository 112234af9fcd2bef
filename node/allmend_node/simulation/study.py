"""A whole simulation: every strategy, the forecasts' scores, and the files."""

import json
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from pathlib import Path

from allmend_apps.calendar import day_date
from allmend_node.common.progress import progress_bar
from allmend_node.readings.output import write_whole
from allmend_node.readings.tidy import tidy_csv
from allmend_node.simulation.findings import assumptions, conclusion, losers
from allmend_node.simulation.limits import derive_limit
from allmend_node.simulation.loop import Run
from allmend_node.simulation.results import Result, evaluate
from allmend_node.simulation.scenario import Scenario
from allmend_node.simulation.scores import Score, score_forecasts
from allmend_node.simulation.world import World

FORMAT = 1
_COMPARED = ("members_cost", "admin_margin", "members_net_cost", "admin_net_margin")


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    world: World
    results: list[Result]  # the baseline first
    scores: list[Score]

    @property
    def warnings(self) -> list[str]:
        return [warning for result in self.results for warning in result.warnings]

    @property
    def conclusion(self) -> list[str]:
        return conclusion(self.scenario, self.results)

    @property
    def assumptions(self) -> list[str]:
        return assumptions(self.scenario, self.world)

    def losers(self, result: Result) -> dict[str, Decimal]:
        """By how much members are worse off than in the baseline."""
        return losers(self.scenario, self.results[0], result)

    def change(self, result: Result, figure: str) -> float | None:
        """By what part a sum of money differs from the baseline's. None if that is zero."""
        before, after = (getattr(each.figures, figure) for each in (self.results[0], result))
        return float((after - before) / abs(before)) if before else None

    def file_name(self, strategy: str, community: str) -> str:
        return self.scenario.file_name(strategy, community)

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
            | {f"{figure}_change": self.change(result, figure) for figure in _COMPARED}
            | {"net_costs": result.net_costs, "losers": self.losers(result)}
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
            "conclusion": self.conclusion,
            "assumptions": self.assumptions,
        }
        return json.dumps(summary, default=str, indent=1)


def run_study(scenario: Scenario, world: World) -> Study:
    baseline = play(scenario, world, "baseline")
    baseline.scenario = scenario = with_derived_limits(baseline)
    results = [evaluate(baseline)]
    results += [evaluate(play(scenario, world, name)) for name in scenario.strategies if name != "baseline"]
    return Study(scenario, world, results, score_forecasts(baseline))


def play(scenario: Scenario, world: World, strategy: str) -> Run:
    run = Run(scenario, world, strategy)
    with progress_bar(f"{strategy:<12}") as advance:
        for done, _ in enumerate(run.all_steps(), 1):
            advance(done, len(world.slots))
    return run


def with_derived_limits(baseline: Run) -> Scenario:
    """Its scenario, in which the communities that ask for it have limits."""
    scenario, world, communities = baseline.scenario, baseline.world, []
    for site in baseline.sites:
        community = site.community
        if community.derive_limits:
            days = [world.calendar.day_of(slot) for slot in world.slots[world.first :]]
            batteries = [battery for name in community.members if (battery := scenario.members[name].battery)]
            limit = derive_limit(site.coupling_kw[world.first :], days, batteries)
            said = (
                f"the limits of {limit.import_kw:.1f} kW in and {limit.export_kw:.1f} kW out "
                "are derived from the baseline of the same days"
            )
            community = replace(community, limit=limit, assumptions=(*community.assumptions, said))
        communities.append(community)
    return replace(scenario, communities=tuple(communities))
