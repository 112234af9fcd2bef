"""Several communities under common limits, by ADMM on the grid's tree (Medici et al. 2021, 3.2, eq. 40 to 44).

In a round, prices pass down the tree and add up on the way, and sums of power pass back. A node hears from its
parent and its children alone, and the depth of the tree adds no inner iterations.
"""

from collections.abc import Iterator

import numpy as np

from allmend_apps.flexibility.coordination.problem import CouplingPoint, Outcome, Problem
from allmend_apps.flexibility.coordination.rounds import Start, negotiate, typical
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON


def plan_hierarchically(problem: Problem, before: Outcome | None = None) -> Outcome:
    """`before`, the previous slot's outcome, saves rounds."""
    return negotiate(problem, _admm, before)


def _admm(start: Start) -> Iterator[float]:
    top = _Aggregator(start.problem.top, start)
    while True:
        _, moved = top.round(np.zeros(HORIZON), 0)
        yield max(top.disagreement(), typical(moved))


class _Aggregator:
    def __init__(self, point: CouplingPoint, start: Start) -> None:
        self._name, self._prices = point.name, start.prices
        self._cost = point.cost(start.problem.rates)
        self._agents = [start.agents[member] for member in point.households if member in start.agents]
        self._below = [_Aggregator(below, start) for below in point.below]
        self._total = self._accepted = point.power(start.plans)
        self._kw_per_price = sum(start.agents[member].step for member in point.members() if member in start.agents)
        # A node with no cost, or no battery below it, only passes messages on.
        self._active = bool(self._kw_per_price and len(self._cost.knots))

    def round(self, price: Array, depth: int) -> tuple[Array, Array]:
        """Take the price from above, and return the change of power below, summed with and without its sign."""
        if self._active:
            depth += 1
            price = price + self._prices[self._name] + (self._total - self._accepted) / self._kw_per_price
        changes = [agent.answer(price, agent.step / max(depth, 1)) for agent in self._agents]
        answers = [(change, np.abs(change)) for change in changes] + [node.round(price, depth) for node in self._below]
        change, moved = np.sum(answers, axis=0) if answers else np.zeros((2, HORIZON))
        if self._active:
            self._total = self._total + change
            wanted = self._total + self._kw_per_price * self._prices[self._name]
            self._accepted = self._cost.prox(wanted, self._kw_per_price)
            self._prices[self._name] = (wanted - self._accepted) / self._kw_per_price
        return change, moved

    def disagreement(self) -> float:
        return max([typical(self._total - self._accepted), *(node.disagreement() for node in self._below)])
