import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from maintopt.numerics.linear import minimise
from maintopt.numerics.sparse import SparseRows


@pytest.mark.parametrize("as_rows", [SparseRows.from_dense, sparse.csr_array])
def test_the_optimum_and_its_duals_agree_with_scipy(as_rows):
    random = np.random.default_rng(0)
    cost, rows = random.normal(size=8), random.random((5, 8))
    upper = rows @ random.random(8)
    found = minimise(cost, as_rows(rows), np.append(np.full(3, -np.inf), upper[3:]), upper)
    expected = linprog(cost, rows[:3], upper[:3], rows[3:], upper[3:])
    assert found.is_optimal
    assert found.value == pytest.approx(expected.fun)
    assert found.x == pytest.approx(expected.x)
    assert found.duals == pytest.approx(np.append(expected.ineqlin.marginals, expected.eqlin.marginals))


@pytest.mark.parametrize(
    ("row", "is_infeasible"),
    [([-1.0, -1.0], True), ([1.0, -1.0], False), ([1e20, 1.0], False)],
    ids=["infeasible", "unbounded", "refused by HiGHS"],
)
def test_only_a_programme_with_no_feasible_point_is_called_infeasible(row, is_infeasible):
    found = minimise(-np.ones(2), sparse.csr_array([row]), np.ones(1), np.ones(1))
    assert (found.is_optimal, found.is_infeasible) == (False, is_infeasible)
