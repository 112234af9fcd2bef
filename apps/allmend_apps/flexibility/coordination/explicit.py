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
    point, agents = start.problem.top, start.agents.values()
    cost, total = point.cost(start.problem.rates), point.power(start.plans)
    # The iteration converges while the price's step times the sum of the members' steps is below 1.
    kw_per_price = sum(agent.step for agent in agents) / 0.99
    while True:
        price = start.prices[point.name]
        changes = np.array([agent.answer(price, agent.step) for agent in agents])
        total = total + changes.sum(axis=0)
        ahead = total + changes.sum(axis=0) + kw_per_price * price
        accepted = cost.prox(ahead, kw_per_price)
        start.prices[point.name] = (ahead - accepted) / kw_per_price
        yield max(typical(total - accepted), typical(np.abs(changes).sum(axis=0)))
