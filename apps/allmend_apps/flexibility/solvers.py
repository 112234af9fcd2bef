"""The calls to HiGHS and OSQP. Effort is capped by counts and never by the clock, so that runs repeat exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np
import osqp
from scipy import sparse

from allmend_apps.flexibility.cost import Array
from allmend_chain.errors import AllmendError

_WHOLE = 1e-6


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


def solve_linear(program: Program) -> tuple[Array, Array]:
    """The optimum of a feasible program without binaries, and its reduced costs."""
    highs = _load(program)
    if not _run(highs):
        raise SolverFailed(f"HiGHS ended with: {highs.modelStatusToString(highs.getModelStatus())}")
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.col_dual)


def solve_integer(program: Program, gap: float = 0.0) -> Array | None:
    """An answer within `gap` of the optimum, by branch and bound, or None if there is none."""
    highs = _load(program)
    whole = np.array(program.binaries, np.int32)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
    for option, value in {"presolve": "on", "mip_rel_gap": 0.0, "mip_abs_gap": gap}.items():
        highs.setOptionValue(option, value)
    return np.array(highs.getSolution().col_value) if _run(highs) else None


def dive(program: Program) -> Array | None:
    """A good answer to a binary program, fast: relax it, set the largest fraction to 1, and solve again.

    The relays' programs relax to whole numbers or nearly so. Branch and bound takes over where the dive gets stuck.
    """
    highs = _load(program)
    if not _run(highs):
        return None
    whole = np.array(program.binaries, np.intp)
    while True:
        values = np.array(highs.getSolution().col_value)
        binary = values[whole]
        fractions = np.where(binary < 1 - _WHOLE, binary, 0)
        if fractions.max(initial=0) < _WHOLE:
            return values
        column = int(whole[fractions.argmax()])
        for value in (1, 0):
            highs.changeColBounds(column, value, value)
            if _run(highs):
                break
        else:
            return solve_integer(program)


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
            adaptive_rho_interval=100,
        )

    def solve(self, cost: Array) -> Array:
        self._solver.update(q=cost)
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
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
