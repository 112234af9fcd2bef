"""Individual price policies: a band of power for each home and hour, such that the bands add up to a cap.

Mancini et al., section III, give four conditions and no equations. docs/grid.md lists what is our choice. Arrays have
a row a home and a column an hour, so a kW is also a kWh.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from allmend_apps.flexibility.cost import Array, PowerLimit
from allmend_apps.flexibility.horizon import SLOT_HOURS, SLOTS_AN_HOUR
from allmend_apps.flexibility.seasonal import daily_profile
from allmend_apps.flexibility.solvers import Program, SolverFailed, solve_linear
from allmend_chain.errors import InputError

_TOLERANCE_KW = 1e-6


@dataclass(frozen=True)
class Homes:
    forecast_kw: Array  # net import
    daily_kwh: Array  # by which flexibility is asked of each, and spare power given
    contract_kw: Array
    rate_kw: Array  # of each home's ideal battery
    guarantee_hours: float  # a band allows at least the contract's power for so long


@dataclass(frozen=True)
class Policies:
    low_kw: Array  # minus infinity where export has no cap
    high_kw: Array
    capacity_kwh: Array  # in proportion to daily use
    charging_kw: Array  # a plan that keeps the forecast in the band
    stored_kwh: Array  # at the start of each hour, and of the next day


class CapTooLow(InputError):
    def __init__(self, way: str, hours: list[int], least_kw: float) -> None:
        super().__init__(f"the cap on {way} must be at least {least_kw:.3f} kW")
        self.way, self.hours, self.least_kw = way, hours, least_kw


class ContractTooLow(InputError):
    def __init__(self, home: int, hours: list[int]) -> None:
        super().__init__(f"home {home} needs more than its contract")
        self.home, self.hours = home, hours


def hourly(slots_kw: Array) -> Array:
    return np.asarray(slots_kw.reshape(len(slots_kw), -1, SLOTS_AN_HOUR).mean(axis=2))


def daily_use_kwh(recent_kw: Array, cap: PowerLimit) -> Array:
    """Of each home, from its net import by day and slot. Exports count too where they have a cap."""
    used = np.abs(recent_kw) if np.isfinite(cap.export_kw) else np.maximum(recent_kw, 0)
    return np.asarray(daily_profile(used).sum(axis=1) * SLOT_HOURS)


def usual_contract_kw(recent_kw: Array) -> Array:
    """Where the contract is not known: each home's highest import in its days and slots, and at least 3 kW."""
    return np.asarray(np.maximum(np.ceil(np.nanmax(recent_kw, axis=(1, 2))), 3.0))


def make_policies(homes: Homes, cap: PowerLimit) -> Policies:
    """The bands that ask the least capacity, and of those the ones that shift the least energy."""
    _require_contracts(homes)
    shape = homes.forecast_kw.shape
    program = _BandProgram(homes, cap)
    try:
        factor = program.least_factor()
    except SolverFailed:
        program.require_feasible()
        # The cap falls short by no more than the tolerance.
        program = _BandProgram(homes, PowerLimit(cap.import_kw + 2 * _TOLERANCE_KW, cap.export_kw + 2 * _TOLERANCE_KW))
        factor = program.least_factor()
    charging, allowed = program.gentlest_plan(factor)
    power, contract = homes.forecast_kw + charging, np.broadcast_to(homes.contract_kw[:, None], shape)
    needed = np.clip(power, 0, contract)
    high, guarantee = (
        _widen(needed, contract, cap.import_kw, homes.daily_kwh),
        homes.guarantee_hours * homes.contract_kw,
    )
    if (high.sum(axis=1) < guarantee - _TOLERANCE_KW).any():
        # The solver's bounds keep the guarantee, but in arbitrary hours. So no more is taken from them than it needs.
        short, granted = np.maximum(guarantee - needed.sum(axis=1), 0), np.maximum(allowed - needed, 0)
        needed += granted * (short / np.maximum(granted.sum(axis=1), 1e-12)).clip(max=1)[:, None]
        high = _widen(needed, contract, cap.import_kw, homes.daily_kwh)
    low = np.full(shape, -np.inf)
    if np.isfinite(cap.export_kw):
        exports = np.maximum(-power, 0)
        # Mostly to those who feed in, and a little to all, so that no first panel is outside at once.
        weights = exports.sum(axis=1) + 0.01 * homes.daily_kwh
        low = -_widen(exports, -low, cap.export_kw, weights)
    stored = np.pad(charging.cumsum(axis=1), ((0, 0), (1, 0)))
    return Policies(low, high, factor * program.weights, charging, stored - stored.min(axis=1, keepdims=True))


def least_capacity(demand_kw: Array, low_kw: Array, high_kw: Array, rate_kw: Array) -> Array:
    """For each home the smallest ideal battery that keeps it in its band, day after day; infinite if none does."""
    rate = rate_kw[:, None]
    least, most = np.maximum(low_kw - demand_kw, -rate), np.minimum(high_kw - demand_kw, rate)
    needed = np.zeros(len(demand_kw))
    possible = (least <= most + _TOLERANCE_KW).all(axis=1)
    # It must hold the most that any run of hours forces out of it, or into it.
    for forced in (-most, least):
        running = np.pad(np.tile(forced, 2).cumsum(axis=1), ((0, 0), (1, 0)))
        needed = np.maximum(needed, (running - np.minimum.accumulate(running, axis=1)).max(axis=1))
        possible &= forced.sum(axis=1) <= _TOLERANCE_KW * forced.shape[1]
    return np.where(possible, needed, np.inf)


class Followed(NamedTuple):
    power_kw: Array
    owed_kwh: Array  # after each step: demand that still waits, or if negative, own power that is stored


def follow(demand_kw: Array, low_kw: Array, high_kw: Array, rate_kw: Array, step_hours: float) -> Followed:
    """Homes that know no future: each puts off what its band does not allow, and catches up as soon as it may."""
    power, owed = np.zeros((2, *demand_kw.shape))
    waiting = np.zeros(len(demand_kw))
    for step, demand in enumerate(demand_kw.T):
        wanted = np.clip(demand + waiting / step_hours, low_kw[:, step], high_kw[:, step])
        power[:, step] = np.clip(wanted, demand - rate_kw, demand + rate_kw)
        owed[:, step] = waiting = waiting + (demand - power[:, step]) * step_hours
    return Followed(power, owed)


def _require_contracts(homes: Homes) -> None:
    contract = homes.contract_kw[:, None]
    needed = least_capacity(homes.forecast_kw, np.full_like(homes.forecast_kw, -np.inf), contract, homes.rate_kw)
    for home in np.flatnonzero(np.isinf(needed)).tolist():
        raise ContractTooLow(home, np.flatnonzero(homes.forecast_kw[home] > contract[home]).tolist())


def _widen(bounds: Array, most: Array, cap_kw: float, weights: Array) -> Array:
    """Hands out what each hour's bounds leave of the cap, by weight, to those that are not yet at their `most`."""
    if np.isinf(cap_kw):
        return np.array(most)
    for _ in bounds:
        shares = np.maximum(weights, 1e-3)[:, None] * (bounds < most)
        spare = np.maximum(cap_kw - bounds.sum(axis=0), 0) * shares.any(axis=0)
        if spare.max() < _TOLERANCE_KW:
            break
        bounds = np.minimum(bounds + spare * shares / np.maximum(shares.sum(axis=0), 1e-12), most)
    return bounds


class _BandProgram:
    """Over, for each home and hour: charging, discharging, the charge, the upper bound and the negated lower one.

    After these come the capacity for each kWh of daily use, and by how much the two caps are exceeded.
    """

    def __init__(self, homes: Homes, cap: PowerLimit) -> None:
        self._homes, self._cap = homes, cap
        count, hours = homes.forecast_kw.shape
        self._size = size = count * hours
        # A home that has used nothing yet must still be able to have a battery.
        self.weights = np.maximum(homes.daily_kwh, 0.01)
        same, demand, free = sparse.identity(size), homes.forecast_kw.ravel(), np.full(size, np.inf)
        next_hour = sparse.kron(sparse.identity(count), np.roll(np.eye(hours), 1, axis=1))
        each_hour = sparse.kron(np.ones((1, count)), sparse.identity(hours))
        each_home = sparse.kron(sparse.identity(count), np.ones((1, hours)))
        excess, capacity = -np.ones((hours, 1)), -np.repeat(self.weights, hours)[:, None]
        any_hour, guarantee = np.full(hours, np.inf), homes.guarantee_hours * homes.contract_kw
        blocks = [
            ([None, None, None, each_hour, None, None, excess, None], -any_hour, np.full(hours, cap.import_kw)),
            ([None, None, None, None, each_hour, None, None, excess], -any_hour, np.full(hours, cap.export_kw)),
            ([same, -same, same - next_hour, None, None, None, None, None], np.zeros(size), np.zeros(size)),
            ([same, -same, None, -same, None, None, None, None], -free, -demand),
            ([None, None, same, None, None, capacity, None, None], -free, np.zeros(size)),
            ([None, None, None, each_home, None, None, None, None], guarantee, np.full(count, np.inf)),
        ]
        if np.isfinite(cap.export_kw):
            blocks.append(([same, -same, None, None, same, None, None, None], -demand, free))
        rows, row_lower, row_upper = zip(*blocks, strict=True)
        rate, contract = np.repeat(homes.rate_kw, hours), np.repeat(homes.contract_kw, hours)
        upper = np.concatenate([rate, rate, free, contract, free, [np.inf, 0, 0]])
        zero = np.zeros(len(upper))
        matrix = sparse.csc_matrix(sparse.bmat(rows))
        matrix.eliminate_zeros()
        self._program = Program(zero, zero, upper, matrix, np.concatenate(row_lower), np.concatenate(row_upper))

    def require_feasible(self) -> None:
        """At fault are the hours that the batteries' rates cannot bring under the cap, or that set the least one."""
        homes, program = self._homes, self._program
        cost, upper = np.append(program.cost[:-2], [1, 1]), np.append(program.upper[:-2], [np.inf, np.inf])
        optimum = solve_linear(replace(program, cost=cost, upper=upper))
        binding = np.abs(optimum.row_prices[: 2 * homes.forecast_kw.shape[1]]).reshape(2, -1) > 1e-9
        ways = (("import", 1, self._cap.import_kw), ("export", -1, self._cap.export_kw))
        for (way, sign, cap_kw), excess, bound in zip(ways, optimum.values[-2:], binding, strict=True):
            if excess > _TOLERANCE_KW:
                beyond_rate = np.maximum(sign * homes.forecast_kw - homes.rate_kw[:, None], 0).sum(axis=0) > cap_kw
                raise CapTooLow(way, np.flatnonzero(bound | beyond_rate).tolist(), cap_kw + float(excess))

    def least_factor(self) -> float:
        program = self._program
        return float(solve_linear(replace(program, cost=np.append(program.cost[:-3], [1, 0, 0]))).values[-3])

    def gentlest_plan(self, factor: float) -> tuple[Array, Array]:
        """The charging, and upper bounds that allow it."""
        program, size = self._program, self._size
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[-3] = upper[-3] = factor + 1e-9
        cost = np.append(np.ones(2 * size), program.cost[2 * size :])
        values = solve_linear(replace(program, cost=cost, lower=lower, upper=upper)).values
        charge, discharge, _, high, _ = values[:-3].reshape(5, *self._homes.forecast_kw.shape)
        return charge - discharge, high
