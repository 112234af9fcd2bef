"""A study of batteries and loads, as `allmend simulate` runs it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from allmend._arguments import File, optional_path, require_whole
from allmend._readings import Option, read_options
from allmend_chain.errors import InputError
from allmend_node.billing.inputs import MAX_DAYS
from allmend_node.common.console import print_notes
from allmend_node.simulation.names import PILOT, STRATEGIES
from allmend_node.simulation.scenario import load_scenario
from allmend_node.simulation.study import Study, run_study
from allmend_node.simulation.world import build_world


def simulate(
    scenario: File | None = None,
    *,
    days: int | None = None,
    strategies: Sequence[str] = (),
    files: Sequence[File] = (),
    zone: str | None = None,
    steered_warm_up_days: int | None = None,
    **options: Option,
) -> Study:
    """Run a scenario's file, or the shipped pilot. The arguments replace what it says.

    `zone` and `options` are those of `read_files`. It needs the `flexibility` extra.
    """
    if days is not None:
        require_whole("days", days, 1, MAX_DAYS)
    if not set(strategies) <= STRATEGIES.keys():
        raise InputError(f"`strategies` takes a list of {', '.join(STRATEGIES)}, not {strategies!r}")
    chosen = read_options({"timezone": zone} | options)
    loaded = load_scenario(optional_path(scenario) or PILOT, chosen, [Path(file) for file in files], days, strategies)
    if steered_warm_up_days is not None:
        require_whole("steered_warm_up_days", steered_warm_up_days, 0, 365)
        loaded = replace(loaded, steered_warm_up_days=steered_warm_up_days)
    world = build_world(loaded)
    print_notes(world.notes)
    study = run_study(loaded, world)
    print_notes(study.warnings)
    return study
