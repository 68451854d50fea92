import queue
import signal
import threading

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog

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


def transport(size):
    """Each of so many sources sends one unit, and each sink takes one: an assignment."""
    cost, ones = np.random.default_rng(0).random((size, size)), np.ones((1, size))
    rows = sparse.vstack([sparse.kron(sparse.eye_array(size), ones), sparse.kron(ones, sparse.eye_array(size))])
    return cost, (cost.ravel(), rows.tocsr(), np.ones(2 * size), np.ones(2 * size))


def test_a_programme_that_is_solved_aside_is_right():
    cost, arguments = transport(60)
    assert minimise(*arguments).value == pytest.approx(cost[linear_sum_assignment(cost)].sum())


def test_ctrl_c_gets_out_of_a_programme_and_stops_the_solver(monkeypatch):
    run, heard, statuses = highspy.Highs.run, threading.Event(), queue.Queue()

    def interrupted(highs):
        assert threading.current_thread() is not threading.main_thread()
        while not heard.wait(0.05) and not signals:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        heard.wait()
        run(highs)
        statuses.put(highs.getModelStatus())

    def ctrl_c(*_):
        if not signals:
            signals.append(1)
            raise KeyboardInterrupt

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    signals, before = [], signal.signal(signal.SIGUSR1, ctrl_c)
    try:
        with pytest.raises(KeyboardInterrupt):
            minimise(*transport(60)[1])
    finally:
        heard.set()
        status = statuses.get(timeout=120)
        signal.signal(signal.SIGUSR1, before)
    assert status == highspy.HighsModelStatus.kInterrupt
