"""One community, by the preconditioned forward-backward iteration (Medici et al. 2021, 3.1.3, algorithm 1).

The paper follows the gradient of the bill at the coupling point, which jumps where the power crosses zero. Here the
multiplier carries that price along with the limits', so the iteration settles even where the community is balanced.
"""

from collections.abc import Iterator

import numpy as np

from allmend_apps.flexibility.coordination.problem import Outcome, Problem
from allmend_apps.flexibility.coordination.rounds import Start, negotiate, typical


def plan_explicitly(problem: Problem, before: Outcome | None = None) -> Outcome:
    """`before`, the previous slot's outcome, saves rounds."""
    if problem.top.below:
        raise ValueError("the explicit method knows one coupling point; plan_hierarchically takes a tree")
    return negotiate(problem, _forward_backward, before)


def _forward_backward(start: Start) -> Iterator[float]:
    agents, points = start.agents.values(), start.problem.points()
    weights = np.array([start.weights(point) for point in points])
    costs = [point.cost(start.problem.rates) for point in points]
    totals = np.array([point.power(start.plans) for point in points])
    # The iteration converges while each price's step, times the steps of the members that it moves, is below 1.
    kw_per_price = np.maximum(weights @ ([agent.step for agent in agents] * weights.sum(axis=0)), 1e-9) / 0.99
    while True:
        prices = np.array([start.prices[point.name] for point in points])
        changes = np.array(
            [each.answer(price, each.step) for each, price in zip(agents, weights.T @ prices, strict=True)]
        )
        totals = totals + weights @ changes
        aheads = totals + weights @ changes + kw_per_price[:, None] * prices
        residual = typical(np.abs(changes).sum(axis=0))
        for point, cost, total, ahead, step in zip(points, costs, totals, aheads, kw_per_price, strict=True):
            accepted = cost.prox(ahead, step)
            start.prices[point.name] = (ahead - accepted) / step
            residual = max(residual, typical(total - accepted))
        yield residual
