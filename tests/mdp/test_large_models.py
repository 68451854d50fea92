"""Past 2,000 states the solvers iterate. Here they meet plain policy iteration with a sparse LU."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import maintopt
from benchmarks import workloads

COUNT = 2500


def shuffled(count):
    matrices, cost = workloads.chain(count)
    order = np.random.default_rng(0).permutation(count)
    return [matrix[order][:, order] for matrix in matrices], cost[order]


def cycle(count):
    step = sparse.csr_array((np.ones(count), (np.arange(count), (np.arange(count) + 1) % count)))
    return [step, step @ step], np.random.default_rng(1).uniform(-1, 2, (count, 2))


def partly_offered(count):
    matrices, cost = workloads.chain(count)
    matrices[2] = sparse.diags_array(1.0 * (np.arange(count) % 7 == 3)) @ matrices[2]
    return matrices, cost


def reference(matrices, cost, discount):
    count = len(cost)
    cost = np.where(np.transpose([matrix.sum(axis=1) for matrix in matrices]) > 0, cost, np.inf)
    stacked, policy, states = sparse.vstack(matrices, format="csr"), cost.argmin(axis=1), np.arange(count)
    while True:
        chain = stacked[policy * count + states]
        system = (sparse.eye_array(count) - discount * chain).tocsc()
        values = (
            np.linalg.solve(system.toarray(), cost[states, policy])
            if chain.nnz > 8 * count
            else spsolve(system, cost[states, policy])
        )
        totals = cost + discount * (stacked @ values).reshape(-1, count).T
        better = totals.min(axis=1) < totals[states, policy] - 1e-13 * np.abs(values).max()
        if not better.any():
            return values
        policy = np.where(better, totals.argmin(axis=1), policy)


STRUCTURES = [workloads.chain, workloads.wide, workloads.unstructured, shuffled, cycle, partly_offered]


@pytest.mark.parametrize("discount", [0.9, 0.9999])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_discounted_values_are_within_the_bound(structure, discount):
    matrices, cost = structure(COUNT)
    solution, values = (
        maintopt.solve(maintopt.from_arrays(matrices, cost, discount=discount)),
        reference(matrices, cost, discount),
    )
    size = np.abs(values).max()
    assert np.abs(solution.values - values).max() <= solution.error_bound + 1e-9 * size
    assert solution.error_bound <= 1e-6 * size


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_average_is_that_of_the_policy_and_of_a_vanishing_discount(structure):
    matrices, cost = structure(COUNT)
    solution = maintopt.solve(maintopt.from_arrays(matrices, cost, discount=None))
    assert solution.objective == pytest.approx(1e-8 * reference(matrices, cost, 1 - 1e-8)[0], rel=1e-4)
    assert sum(solution.indicators.cost_breakdown.values()) == pytest.approx(solution.objective, rel=3e-6)


@pytest.mark.parametrize("discount", [0.95, None])
@pytest.mark.parametrize("method", ["value-iteration", "policy-iteration", "smdp", "linear-program"])
def test_every_method_agrees_with_unequal_sojourns(method, discount):
    matrices, cost = workloads.wide(COUNT)
    model = maintopt.from_arrays(matrices, cost, np.random.default_rng(2).uniform(0.5, 3, cost.shape), discount)
    ours, other = maintopt.solve(model), maintopt.solve(model, method=method)
    assert np.abs(ours.values - other.values).max() <= ours.error_bound + other.error_bound


def test_separate_large_classes_keep_their_own_rates():
    matrices, cost = workloads.wide(COUNT)
    one = maintopt.solve(maintopt.from_arrays(matrices, cost, discount=None)).objective
    both = maintopt.from_arrays(
        [sparse.block_diag([at, at]) for at in matrices], np.vstack([cost, 2 * cost]), discount=None
    )
    assert maintopt.solve(both).values[[0, -1]] == pytest.approx([one, 2 * one], rel=3e-6)


@pytest.mark.parametrize(
    ("transitions", "cost", "words"),
    [
        ([[[0.5, 0.6], [0, 1]]], [[1], [2]], "sums to 1.1"),
        ([[[-0.5, 1.5], [0, 1]]], [[1], [2]], "not a probability"),
        ([[[1, 0], [0, 0]]], [[1], [2]], "no action is offered"),
        ([np.eye(2)], [[1, 2]], "states by actions"),
        ([np.eye(2)], [[1], [np.nan]], "in state 1"),
        ([np.eye(2), np.eye(3)], 1, "and another 3"),
        (np.eye(2), 1, "one square matrix"),
    ],
)
def test_bad_arrays_are_named(transitions, cost, words):
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.from_arrays(transitions, cost)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    matrices, cost = workloads.chain(50)
    model, before = maintopt.from_arrays(matrices, cost), cost.copy()
    first = maintopt.solve(model).objective
    assert (cost == before).all()
    cost[:], matrices[0].data[:] = 0, 0
    assert maintopt.solve(model).objective == first


def test_a_reset_from_every_state_needs_no_factorising(monkeypatch):
    monkeypatch.delattr("maintopt.numerics.krylov._complete")
    count = 100_000
    ages, hazard = np.arange(count), 1e-3 * (np.arange(count) / count) ** 2
    older = sparse.csr_array((1 - hazard, (ages, np.minimum(ages + 1, count - 1))), shape=(count, count))
    new = sparse.csr_array((np.ones(count), (ages, 0 * ages)), shape=(count, count))
    cost = np.column_stack([5000 * hazard, np.full(count, 100)])
    solution = maintopt.solve(maintopt.from_arrays([older + sparse.diags_array(hazard) @ new, new], cost))
    last = next(age for age, row in enumerate(solution.policy_rows()) if row.action == "1")
    surviving = np.cumprod(np.append(1, 1 - hazard[:last]))
    assert solution.indicators.action_rate["1"] == pytest.approx(surviving[-1] / surviving.sum(), rel=1e-8)


def test_value_iteration_hands_over_once_it_sees_that_it_is_too_slow(monkeypatch):
    monkeypatch.setattr("maintopt.mdp.methods._TRIAL_WORK", 1e7)
    model, shares = maintopt.from_arrays(*workloads.chain(20_000), discount=None), []
    solution = maintopt.solve(model, method="value-iteration", progress=lambda _, share: shares.append(share))
    assert solution.iterations < 1000
    assert "policy iteration took over" in solution.notes[0]
    assert solution.objective == pytest.approx(maintopt.solve(model).objective, rel=2e-6)
    assert 0 < shares[5] < shares[20] < 1
