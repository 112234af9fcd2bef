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
    voltages = [(_Node(point, start), start.weights(point)) for point in start.problem.voltages]
    while True:
        # A voltage's price goes to the members directly, each by its weight.
        asides = {
            member: (
                sum((weights[i] * node.price() for node, weights in voltages), np.zeros(HORIZON)),
                sum(weights[i] for _, weights in voltages),
            )
            for i, member in enumerate(start.agents)
        }
        before = np.array([agent.power for agent in start.agents.values()])
        _, moved = top.round(np.zeros(HORIZON), 0, asides)
        for node, weights in voltages:
            node.hear(weights @ (np.array([agent.power for agent in start.agents.values()]) - before))
        yield max(top.disagreement(), typical(moved), *(node.disagreement() for node, _ in voltages))


class _Node:
    """A point's own side: the power that it would accept, and its multiplier."""

    def __init__(self, point: CouplingPoint, start: Start) -> None:
        self._name, self._prices = point.name, start.prices
        self._cost = point.cost(start.problem.rates)
        self._total = self._accepted = point.power(start.plans)
        self._kw_per_price = float(np.dot(start.weights(point), [agent.step for agent in start.agents.values()]))
        # A node with no cost, or no battery below it, only passes messages on.
        self.active = bool(self._kw_per_price and (len(self._cost.knots) or self._cost.square))

    def price(self) -> Array:
        if not self.active:
            return np.zeros(HORIZON)
        return self._prices[self._name] + (self._total - self._accepted) / self._kw_per_price

    def hear(self, change: Array) -> None:
        if self.active:
            self._total = self._total + change
            wanted = self._total + self._kw_per_price * self._prices[self._name]
            self._accepted = self._cost.prox(wanted, self._kw_per_price)
            self._prices[self._name] = (wanted - self._accepted) / self._kw_per_price

    def disagreement(self) -> float:
        return typical(self._total - self._accepted)


class _Aggregator(_Node):
    def __init__(self, point: CouplingPoint, start: Start) -> None:
        super().__init__(point, start)
        self._agents = {member: start.agents[member] for member in point.households if member in start.agents}
        self._below = [_Aggregator(below, start) for below in point.below]

    def round(self, price: Array, depth: int, asides: dict[int, tuple[Array, float]]) -> tuple[Array, Array]:
        """Take the price from above, and return the change of power below, summed with and without its sign.

        `asides` has each member's price from the voltages, and the sum of its weights in them.
        """
        depth, price = depth + self.active, price + self.price()
        changes = [
            agent.answer(price + asides[member][0], agent.step / max(depth + asides[member][1], 1))
            for member, agent in self._agents.items()
        ]
        answers = [(change, np.abs(change)) for change in changes]
        answers += [node.round(price, depth, asides) for node in self._below]
        change, moved = np.sum(answers, axis=0) if answers else np.zeros((2, HORIZON))
        self.hear(change)
        return change, moved

    def disagreement(self) -> float:
        return max([super().disagreement(), *(node.disagreement() for node in self._below)])
