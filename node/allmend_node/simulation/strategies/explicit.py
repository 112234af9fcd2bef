"""A community's members agree on their plans (Medici et al. 2021, 3.1.3)."""

from collections.abc import Callable

from allmend_apps.flexibility.coordination.explicit import plan_explicitly
from allmend_apps.flexibility.coordination.problem import Outcome, Problem
from allmend_apps.flexibility.household import Plan
from allmend_node.simulation.problems import community_problem
from allmend_node.simulation.strategy import Decision, Strategy, View


class Explicit(Strategy):
    def plan(self, view: View, decision: Decision) -> list[Plan]:
        return self.negotiate(community_problem(self.scenario, view), plan_explicitly, decision)

    def negotiate(
        self, problem: Problem, method: Callable[[Problem, Outcome | None], Outcome], decision: Decision
    ) -> list[Plan]:
        outcome = self.outcomes[problem.top.name] = method(problem, self.outcomes.get(problem.top.name))
        decision.unmet_limits |= outcome.unmet_limits
        decision.converged &= outcome.converged
        return list(outcome.plans)


STRATEGY = Explicit
