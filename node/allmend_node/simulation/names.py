"""The names that scenarios, the command line and reports share. Light enough for `--help`."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

PILOT = Path(__file__).with_name("pilot.toml")
KINDERGARTEN = "kindergarten"
CENTRAL_BATTERY = "central-battery"
PERFECT = "perfect"  # a forecast
SIMILAR_DAY = "similar-day"  # another, which needs the weather
# Each is the module of its name in strategies/. See `strategy.Strategy`.
STRATEGIES = {
    "baseline": "No batteries, and no load is blocked.",
    "none": "Each house plans alone at the grid's prices; batteries serve their own house.",
    "implicit": "Each house plans alone at its forecast of the community's prices.",
    "explicit": "The members agree on their plans, within the limits at their coupling point.",
    "hierarchical": "All communities agree on the plans with the lowest grid bills, within every limit.",
    "central": "One battery a community, as large as all of its members', for the bill and then the peaks.",
    "voltage": "As none, with ties broken by each house's forecast of its own voltage.",
    "neighbours": "As none, with ties broken by the plans of a few neighbours.",
    "policies": "Each house plans alone, and pays more outside its own band of the community's limits.",
    "direct": "The grid operator switches every relay, for a flat load; batteries serve their own house.",
}
# Those that run unless a scenario names its own.
USUAL_STRATEGIES = ("baseline", "none", "implicit", "explicit", "hierarchical", "central", "voltage")


def scenario_path(name: str) -> Path:
    return PILOT if name == "pilot" and not Path(name).is_file() else Path(name)


def house_names(count: int) -> list[str]:
    return [f"house{number:0{max(len(str(count)), 2)}}" for number in range(1, count + 1)]


def strategy_module(name: str) -> ModuleType:
    return import_module(f"allmend_node.simulation.strategies.{name}")
