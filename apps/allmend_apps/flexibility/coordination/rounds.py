"""What both distributed methods share: the members' side, and the order in which relays and batteries answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from allmend_apps.flexibility.battery import BatteryProgram, BatteryTask
from allmend_apps.flexibility.coordination.problem import CouplingPoint, Outcome, Problem
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_apps.flexibility.household import Plan
from allmend_apps.flexibility.solvers import solve_linear

MAX_ROUNDS = 100
# Of the batteries' total power.
TOLERANCE = 0.0005
# How far a battery moves in a round, in multiples of its power, when the price is off by a whole spread.
STEP = 0.6
# A relay's move costs the multiplier if the batteries make up for it, and the coupling point's own cost if they do
# not. This is the weight of the former.
PRICE_TRUST = 0.8


class Agent:
    """A member with a battery. It is told a price and tells its plan; its forecast and its costs stay with it."""

    def __init__(self, problem: Problem, member: int, task: BatteryTask, plan: Plan) -> None:
        cost = problem.meter_cost(member).beside(plan.house_kw)
        self.model = BatteryProgram(task, plan.house_kw, cost, problem.rates, problem.own_weight(member), problem.glut)
        self._solver = self.model.quadratic(accuracy=3e-4 * task.battery.power_kw)
        self.size_kw = task.battery.power_kw
        # The more its own bill weighs, the less a member is moved by the common price, and the shorter its steps.
        self.step = STEP * self.size_kw / problem.rates.spread / problem.own_weight(member) ** 0.5
        self.power, self._started = plan.battery_kw, False

    def answer(self, price: Array, step: float) -> Array:
        """Minimise own cost + price.power + (power - last power)^2 / (2 step), and return the change."""
        before = self.power
        if not self._started:
            # From zero, OSQP takes thousands of iterations to find what stored energy is worth. The simplex knows.
            self._solver.start_at(solve_linear(self.model.priced(price, step)))
            self._started = True
        costs = step * self.model.program.cost + self.model.nearness(before - step * price)
        self.power = self.model.power(self._solver.solve(costs))
        return self.power - before

    def final_plan(self) -> Array:
        """Its last answer, made exact."""
        return self.model.feasible(self.model.power(self._solver.refine(1e-4 * self.size_kw)))


@dataclass(frozen=True)
class Start:
    """Where an iteration begins. It keeps `prices` up to date."""

    problem: Problem
    plans: list[Plan]
    agents: dict[int, Agent]
    prices: dict[str, Array]

    def weights(self, point: CouplingPoint) -> list[float]:
        """How much of each agent's power counts at `point`."""
        members = set(point.members())
        return [point.weight(member) if member in members else 0.0 for member in self.agents]


# Yields after each round by how many kW the batteries and the coupling points still disagree.
Method = Callable[[Start], Iterator[float]]


def negotiate(problem: Problem, method: Method, before: Outcome | None) -> Outcome:
    """Batteries that may not trade are let do so only if a limit cannot be kept without."""
    outcome = _take_turns(problem, method, before)
    if outcome.unmet_limits and any(house.battery and not house.battery.trades for house in problem.households):
        lifted = _take_turns(problem.lifted(outcome.plans), method, before)
        best = min(outcome, lifted, key=lambda each: problem.objective(each.plans))
        return replace(best, rounds=outcome.rounds + lifted.rounds)
    return outcome


def _take_turns(problem: Problem, method: Method, before: Outcome | None) -> Outcome:
    """Relays and batteries answer in turns, and the best turn's plans stand."""
    if before:
        plans = [house.carried_over(plan) for house, plan in zip(problem.households, before.plans, strict=True)]
        prices = {name: np.roll(price, -1) for name, price in before.prices.items()}
    else:
        plans = [house.idle() for house in problem.households]
        prices = {point.name: point.cost(problem.rates).price(point.power(plans)) for point in problem.points()}
    trusts = [PRICE_TRUST] * 2 if before else [0, *[PRICE_TRUST] * 3]
    outcomes, rounds = [], 0
    for trust in trusts if any(house.relays for house in problem.households) else [0]:
        _relays_answer(problem, plans, prices, trust)
        taken, converged = _batteries_answer(problem, plans, prices, method)
        rounds += taken
        outcomes.append(Outcome(tuple(plans), problem.unmet_limits(plans), dict(prices), rounds, converged))
    return replace(min(outcomes, key=lambda outcome: problem.objective(outcome.plans)), rounds=rounds)


def _relays_answer(problem: Problem, plans: list[Plan], prices: dict[str, Array], trust: float) -> None:
    """One household at a time: relays that all answered the same price would all switch at once (9.5)."""
    for member, house in enumerate(problem.households):
        if not house.relays:
            continue
        cost = problem.meter_cost(member)
        for point in problem.points():
            if member in (members := point.members()):
                trusted = trust * any(problem.households[other].battery for other in members)
                weight = point.weight(member)
                exact = point.cost(problem.rates).beside(point.power(plans) - weight * plans[member].meter_kw)
                cost += exact.times(1 - trusted).plus_price(trusted * prices[point.name]).weighted(weight)
        plans[member] = house.replan_relays(plans[member], cost, problem.rates, problem.own_weight(member))


def _batteries_answer(
    problem: Problem, plans: list[Plan], prices: dict[str, Array], method: Method
) -> tuple[int, bool]:
    agents = {
        member: Agent(problem, member, household.battery, plans[member])
        for member, household in enumerate(problem.households)
        if household.battery
    }
    if not agents:
        return 0, True
    tolerance = TOLERANCE * sum(agent.size_kw for agent in agents.values())
    rounds = 0
    for residual in method(Start(problem, plans, agents, prices)):
        rounds += 1
        if residual <= tolerance or rounds == MAX_ROUNDS:
            break
    for member, agent in agents.items():
        plans[member] = replace(plans[member], battery_kw=agent.final_plan())
    return rounds, residual <= tolerance


def typical(power: Array) -> float:
    return float(np.sqrt(power @ power / HORIZON))
