import highspy
import numpy as np
import pytest
from scipy import sparse

from allmend_apps.flexibility.solvers import Program, SolverFailed, solve_integer, solve_linear


def at_most(total):
    """The most of x + 2y, for x and y from 0 to 1."""
    row = sparse.csc_matrix(np.ones((1, 2)))
    return Program(np.array([-1.0, -2.0]), np.zeros(2), np.ones(2), row, np.array([-9.0]), np.array([total]), (0, 1))


def test_a_program_on_which_the_dual_simplex_gives_up_is_solved_by_the_primal(monkeypatch):
    class GivingUp(highspy.Highs):
        def getModelStatus(self):
            is_primal = self.getOptions().simplex_strategy == 4
            return super().getModelStatus() if is_primal else highspy.HighsModelStatus.kUnknown

    monkeypatch.setattr(highspy, "Highs", GivingUp)
    assert solve_linear(at_most(1.5)).values.tolist() == [0.5, 1]
    assert solve_integer(at_most(1.5)).tolist() == [0, 1]
    with pytest.raises(SolverFailed, match="Infeasible"):
        solve_linear(at_most(-1.0))
