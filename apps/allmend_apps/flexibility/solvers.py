"""The calls to HiGHS and OSQP. Effort is capped by counts and never by the clock, so that runs repeat exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
import osqp
from scipy import sparse

from allmend_apps.flexibility.cost import Array
from allmend_chain.errors import AllmendError

# On programs this small, these cost more time than they save.
_BRANCHING = {
    "presolve": "on",
    "mip_rel_gap": 0.0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
}
_PRIMAL = 4


class SolverFailed(AllmendError):
    """A solver found no answer to a problem that has one."""


@dataclass(frozen=True)
class Program:
    """Minimise cost.x with lower <= x <= upper and row_lower <= rows x <= row_upper."""

    cost: Array
    lower: Array
    upper: Array
    rows: sparse.csc_matrix
    row_lower: Array
    row_upper: Array
    binaries: Sequence[int] = ()


class Optimum(NamedTuple):
    values: Array
    reduced_costs: Array
    row_prices: Array


def solve_linear(program: Program) -> Optimum:
    """For a feasible program without binaries."""
    highs = _load(program)
    if not _run(highs):
        raise SolverFailed(f"HiGHS ended with: {highs.modelStatusToString(highs.getModelStatus())}")
    solution = highs.getSolution()
    return Optimum(np.array(solution.col_value), np.array(solution.col_dual), np.array(solution.row_dual))


def solve_integer(program: Program, gap: float = 0.0, nodes: int = 10**9) -> Array | None:
    """An answer within `gap` of the optimum, or the best found in so many `nodes`, or None.

    The relays' programs mostly relax to whole numbers, which spares the start-up of branch and bound.
    """
    highs = _load(program)
    if not _run(highs):
        return None
    values, binaries = np.array(highs.getSolution().col_value), np.array(program.binaries, np.int32)
    if np.abs(values[binaries] - values[binaries].round()).max(initial=0) < 1e-6:
        return values
    highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
    for option, value in (_BRANCHING | {"mip_abs_gap": gap, "mip_max_nodes": nodes}).items():
        highs.setOptionValue(option, value)
    highs.run()
    solution = highs.getSolution()
    return np.array(solution.col_value) if solution.value_valid else None


class Quadratic:
    """A program plus curvature.x^2 / 2, solved again and again for new linear costs, each time from the last answer."""

    def __init__(self, program: Program, curvature: Array, accuracy: float) -> None:
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(
            sparse.diags(curvature, format="csc"),
            program.cost,
            sparse.vstack([program.rows, sparse.identity(len(curvature), format="csc")], format="csc"),
            np.concatenate([program.row_lower, program.lower]),
            np.concatenate([program.row_upper, program.upper]),
            verbose=False,
            eps_abs=accuracy,
            eps_rel=0,
            rho=1.0,
            scaling=0,
            check_termination=10,
            check_dualgap=False,
            # The programs are well scaled as they are. Adapting made the answers erratic where prices are large.
            adaptive_rho=False,
        )

    def start_at(self, optimum: Optimum) -> None:
        self._solver.warm_start(x=optimum.values, y=-np.append(optimum.row_prices, optimum.reduced_costs))

    def solve(self, cost: Array) -> Array:
        self._solver.update(q=cost)
        return self._run()

    def refine(self, accuracy: float) -> Array:
        self._solver.update_settings(eps_abs=accuracy)
        return self._run()

    def _run(self) -> Array:
        result = self._solver.solve(raise_error=False)
        # Running out of iterations still leaves a near answer, and every plan is replayed through the physics.
        if "infeasible" in result.info.status or not np.isfinite(result.x).all():
            raise SolverFailed(f"OSQP ended with: {result.info.status}")
        return np.array(result.x)


def _load(program: Program) -> highspy.Highs:
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "presolve": "off", "threads": 1}.items():
        highs.setOptionValue(option, value)
    rows = program.rows
    highs.passModel(
        *(rows.shape[1], rows.shape[0], rows.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(rows.indptr, rows.indices, rows.data, np.zeros(rows.shape[1], np.int32)),
    )
    return highs


def _run(highs: highspy.Highs) -> bool:
    highs.run()
    # On rare programs with many ties, the dual simplex stops just short of the optimum.
    if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
        highs.clearSolver()
        highs.setOptionValue("simplex_strategy", _PRIMAL)
        highs.run()
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
