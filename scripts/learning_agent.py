"""Teaches a household's agent when to block its boiler, and scores it on weeks that it has not seen.

    python -m scripts.learning_agent [SCENARIO MEMBER]

The agent is a weighted sum of what it sees. Any library that speaks Gymnasium can take its place.
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_node.commands._flags import positive
from allmend_node.simulation.environment import HeaterEnv, Observation
from allmend_node.simulation.loop import Run
from allmend_node.simulation.scenario import Scenario, load_scenario

# The shape of the pilot's summer tariff (Kreft et al. 2023, 3.2.4), with made-up prices.
TARIFF = """
timezone = "Europe/Zurich"
[[tariff]]
grid_buy = 0.28
grid_sell = 0.06
period = [{ hours = "00:00-07:00", grid_buy = 0.21 }, { hours = "13:00-18:00", grid_buy = 0.14 }]
"""
SCENARIO = """
tariff = "tariff.toml"
synthetic_houses = 2
from = 2025-05-05
days = 42
boiler = [{ members = ["house02"], power_kw = 4, daily_kwh = 7, window_hours = 8, max_block_hours = 6 }]
"""
TRIED, KEPT = 16, 4  # sets of weights in each generation
Policy = Callable[[Observation], int]


def linear(weights: Array) -> Policy:
    """Blocks each heater whose row of weights gives a positive sum."""

    def policy(observation: Observation) -> int:
        prices, pasts = observation[1 : 1 + HORIZON], observation[1 + HORIZON :].reshape(-1, HORIZON - 1)
        # The oldest prices are yesterday's for the coming hours.
        dearer = [5 * (prices[-1] - prices[:slots].mean()) for slots in (8, 24, HORIZON)]
        sums = (row @ [1, *dearer, past[-1], past[-24:].mean()] for row, past in zip(weights, pasts, strict=True))
        return sum(int(each > 0) << bit for bit, each in enumerate(sums))

    return policy


def train(env: HeaterEnv, generations: int, seed: int = 0) -> Policy:
    """The cross-entropy method: try random weights on the same days, and draw the next around the best."""
    chance, shape = np.random.default_rng(seed), (env.heaters, 6)
    mean, spread = np.zeros(shape), np.ones(shape)
    for generation in range(generations):
        tried = chance.normal(mean, spread, (TRIED, *shape))
        costs, waits = np.transpose([play(env, linear(weights), seed + generation) for weights in tried])
        # The guard limits blocks, but not how long heat is owed. An agent that saves by cold water ranks last.
        best = tried[np.lexsort((costs, np.maximum(waits - env.window_hours, 0)))[:KEPT]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1
    return linear(best[0])


def play(env: HeaterEnv, policy: Policy, seed: int = 0) -> tuple[float, float]:
    """An episode's cost, and its longest wait for heat in hours."""
    observation, _ = env.reset(seed=seed)
    cost, is_over = 0.0, False
    while not is_over:
        observation, reward, _, is_over, info = env.step(np.int64(policy(observation)))
        cost -= reward
    return cost, info["longest_wait_hours"]


def play_implicit(scenario: Scenario, member: str, days: range, env: HeaterEnv) -> tuple[float, float]:
    """The same for the strategy `implicit`, costed as `env` does it."""
    chosen = scenario.days[days.start : days.stop]
    run = Run(
        scenario,
        replace(env.world, first=env.world.slots.index(env.world.calendar.first_slot(chosen.start))),
        "implicit",
    )
    site = next(each for each in run.sites if member in each.community.members)
    row, cost = site.community.members.index(member), 0.0
    home, stored = site.homes[row], 0.0
    for now, _ in enumerate(run.all_steps()):
        if now < run.world.first:
            stored = sum(heater.stored_kwh for heater in home.heaters)
        else:
            cost += env.cost(now, home.base_kw[now] + site.relays_kw[row, now]) - env.cost(now, home.base_kw[now])
    cost += env.worth(stored - sum(heater.stored_kwh for heater in home.heaters))
    return cost, max(heater.comfort.longest_wait for heater in home.heaters) * SLOT_HOURS


def example() -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tariff.toml").write_text(TARIFF, encoding="utf-8")
        Path(folder, "scenario.toml").write_text(SCENARIO, encoding="utf-8")
        return load_scenario(Path(folder, "scenario.toml"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", nargs="?", type=Path, help="of at least 21 days, whose member has heaters alone")
    parser.add_argument("member", nargs="?", default="house02")
    parser.add_argument("--generations", type=positive, default=8, help="of learning (default: 8)")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    scenario = load_scenario(flags.scenario) if flags.scenario else example()
    if scenario.members.get(flags.member) and scenario.members[flags.member].battery:
        parser.error("the environment leaves batteries out, so `implicit` could not be compared")
    known, unseen = range(len(scenario.days) - 14), range(len(scenario.days) - 14, len(scenario.days))
    agent = train(HeaterEnv(scenario, flags.member, known, 2), flags.generations, flags.seed)
    test = HeaterEnv(scenario, flags.member, unseen, len(unseen))
    scores = {"never blocking": play(test, lambda _: 0), "the agent": play(test, agent)}
    scores["implicit"] = play_implicit(scenario, flags.member, unseen, test)
    for name, (cost, wait) in scores.items():
        print(f"{name:16}{scenario.plan.currency} {cost:.2f} in the last two weeks; longest wait for heat {wait:g} h")


if __name__ == "__main__":
    main()
