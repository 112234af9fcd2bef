"""The coordination problem as one program, with every member's data in one place.

It is the yardstick for the distributed methods, so it models the battery in the textbook way and not in theirs.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from allmend_apps.flexibility.battery import BatteryTask, haste
from allmend_apps.flexibility.coordination.problem import Problem
from allmend_apps.flexibility.cost import Cost, Rates
from allmend_apps.flexibility.horizon import HORIZON, SLOT_HOURS
from allmend_apps.flexibility.household import Plan
from allmend_apps.flexibility.solvers import Program, SolverFailed, solve_integer

_SAME = sparse.identity(HORIZON, format="csr")


def plan_jointly(problem: Problem, gap: float = 0.0) -> tuple[Plan, ...]:
    """The optimum, to within `gap` in currency. Batteries must be free to trade."""
    rates, houses = problem.rates, problem.households
    choices = [[r.choices(None, rates, problem.own_weight(i)) for r in h.relays] for i, h in enumerate(houses)]
    fixed = [house.base_kw for house in houses]
    parts: list[tuple[int, Program, sparse.csr_matrix]] = []  # whose device it is, its program and its power
    for member, house in enumerate(houses):
        for choice in choices[member]:
            constant, matrix = choice.linear_power()
            fixed[member] = fixed[member] + constant
            unused = len(choice.program.cost) - matrix.shape[1]
            parts.append((member, choice.program, sparse.csr_matrix(np.pad(matrix, ((0, 0), (0, unused))))))
        if house.battery:
            program = _battery(house.battery, rates, problem.own_weight(member), problem.glut)
            parts.append((member, program, sparse.hstack([_SAME, -_SAME, 0 * _SAME, 0 * _SAME])))

    meters = [({member: 1.0}, problem.meter_cost(member)) for member in range(len(houses))]
    meters += [
        ({each: point.weight(each) for each in point.members()}, point.cost(rates)) for point in problem.points()
    ]
    if any(cost.square for _, cost in meters):
        raise ValueError("the joint problem is linear, and takes no squared power")
    bills = [
        (
            cost.beside(sum((weight * fixed[member] for member, weight in members.items()), np.zeros(HORIZON))),
            sparse.hstack([power * members.get(owner, 0) for owner, _, power in parts], format="csr"),
        )
        for members, cost in meters
    ]
    solution = solve_integer(_assemble([program for _, program, _ in parts], bills), gap / SLOT_HOURS)
    if solution is None:
        raise SolverFailed("the joint problem has no solution")

    answers = iter(np.split(solution, np.cumsum([len(program.cost) for _, program, _ in parts])))
    plans = []
    for house, relays in zip(houses, choices, strict=True):
        schedules, battery_kw = tuple(choice.schedule(next(answers)) for choice in relays), None
        if house.battery:
            charge, discharge, *_ = next(answers).reshape(-1, HORIZON)
            battery_kw, _ = house.battery.battery.follow(house.battery.stored_kwh, charge - discharge)
        plans.append(house.plan(schedules, battery_kw))
    return tuple(plans)


def _battery(task: BatteryTask, rates: Rates, own_weight: float, glut: bool) -> Program:
    """Over charging, discharging, the account that a glut bounds, and stored energy (eq. 16 and 19)."""
    if not task.trades:
        raise ValueError("the joint problem takes only batteries that trade")
    battery = task.battery
    stored, taken = battery.gains
    carry = _SAME - battery.retention * sparse.eye(HORIZON, k=-1)
    rows = sparse.bmat([[-stored * _SAME, stored * _SAME, carry, None], [-stored * _SAME, taken * _SAME, None, carry]])
    start = np.tile(np.append(task.stored_kwh * battery.retention, np.zeros(HORIZON - 1)), 2)
    cost = np.concatenate([haste(rates), haste(rates), np.zeros(2 * HORIZON - 1), [-rates.stored_value / SLOT_HOURS]])
    most = [battery.power_kw, battery.power_kw, battery.capacity_kwh if glut else np.inf, battery.capacity_kwh]
    return Program(own_weight * cost, np.zeros(len(cost)), np.repeat(most, HORIZON).astype(float), rows, start, start)


def _assemble(devices: Sequence[Program], bills: Sequence[tuple[Cost, sparse.csr_matrix]]) -> Program:
    """Each bend of a bill becomes a variable above its two lines (eq. 17 and 18)."""
    bends = [(power, *bend) for cost, power in bills for bend in zip(cost.knots, cost.jumps, strict=True)]
    powers, knots, jumps = zip(*(bend for bend in bends if bend[2].any()), strict=True)
    count = len(powers) * HORIZON
    slopes = sum(power.T @ cost.slope for cost, power in bills)
    own_rows = sparse.block_diag([device.rows for device in devices])
    offsets = np.cumsum([0, *(len(device.cost) for device in devices)])
    return Program(
        cost=np.concatenate([np.concatenate([device.cost for device in devices]) + slopes, *jumps]),
        lower=np.concatenate([*(device.lower for device in devices), np.zeros(count)]),
        upper=np.concatenate([*(device.upper for device in devices), np.full(count, np.inf)]),
        rows=sparse.bmat([[own_rows, None], [sparse.vstack(powers), -sparse.identity(count)]], format="csc"),
        row_lower=np.concatenate([*(device.row_lower for device in devices), np.full(count, -np.inf)]),
        row_upper=np.concatenate([*(device.row_upper for device in devices), *knots]),
        binaries=tuple(int(at + b) for at, device in zip(offsets, devices, strict=False) for b in device.binaries),
    )
