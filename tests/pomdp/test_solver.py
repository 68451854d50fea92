"""The solver against the whole belief tree, the plain solver, enumerated ages and a linear programme."""

from dataclasses import replace

import numpy as np
import pytest
from hidden_models import at_random, hidden, wear

from maintopt.pomdp.lower_bound import bracket
from maintopt.pomdp.mixes import Stops, best_mixes
from maintopt.pomdp.process import Controller
from maintopt.pomdp.simplify import Goal, find_rule, rule_cost, simplified
from maintopt.pomdp.upper_bound import Effort, Evaluation


def tree(process, belief, left):
    """The optimum by trying every option after every history."""
    if not left or not belief.any():
        return 0.0 if process.seen.terminal is None else belief @ process.seen.terminal
    return min(
        belief @ cost + sum(tree(process, belief @ moves * chances, left - 1) for chances in likelihood.T)
        for cost, moves, likelihood in zip(process.cost, process.kernel, process.likelihood, strict=True)
    )


def dense_value(process, rule):
    """A discounted controller's value, from one equation for each node and state."""
    count = process.state_count
    matrix = np.eye(len(rule) * count).reshape(len(rule), count, len(rule), count)
    for node, option in enumerate(rule.options):
        for reading in np.flatnonzero(rule.edges[node] >= 0):
            matrix[node, :, rule.edges[node, reading]] -= (
                process.kernel[option] * process.likelihood[option, :, reading]
            )
    values = np.linalg.solve(matrix.reshape(len(rule) * count, -1), process.cost[rule.options].ravel())
    return float((values.reshape(-1, count)[rule.first] * process.starts).sum())


@pytest.mark.parametrize("seed", range(8))
def test_a_short_horizon_matches_the_whole_belief_tree(seed):
    terminal = np.random.default_rng(seed).normal(0, 5, 3)
    process = at_random(seed, horizon=4, discount=[None, 0.9][seed % 2], terminal=terminal)
    best, found = tree(process, process.starts[0], 4), find_rule(process, Goal(1e-7))
    assert found.bound <= best <= found.cost <= found.bound + 1e-7 * abs(best)


@pytest.mark.parametrize("seed", range(4))
def test_a_steep_discount_matches_the_tree_within_its_tail(seed):
    process = at_random(seed, options=2, discount=0.05)
    found, best = find_rule(process, Goal(1e-8)), tree(process, process.starts[0], 6)
    assert best <= found.cost <= best + 11 * 0.05**6 + 1e-7 and found.bound <= best + 11 * 0.05**6


@pytest.mark.parametrize("objective", [{}, {"discount": 0.97}, {"horizon": 12}])
@pytest.mark.parametrize("seed", range(3))
def test_perfect_readings_match_the_plain_solver(seed, objective):
    plain = at_random(seed, states=4, **objective)
    process = hidden(plain.transitions, [np.eye(4)] * 3, plain.cost, **objective)
    found, (low, high) = find_rule(process, Goal(1e-8)), bracket(process.seen)
    assert found.bound <= high and low <= found.cost == pytest.approx(high, rel=1e-8)


@pytest.mark.parametrize("may_wait", [True, False])
def test_useless_readings_match_the_best_age(may_wait):
    told = wear(4, life=30, announced=False)
    process = hidden(told.transitions, np.full((4, 4, 2), 0.5), told.cost).only(np.array([True, False, False, True]))
    process = replace(process, likelihood=np.tile([1.0, 0], (4, 4, 1))) if may_wait else process
    belief, spent, rates = process.transitions[3, 0], 0.0, []
    for age in range(200):
        rates.append((spent + belief @ process.cost[3]) / (age + 1))
        spent, belief = spent + belief @ process.cost[0], belief @ process.transitions[0]
    found = find_rule(process, Goal(1e-6, may_wait=may_wait))
    assert (found.waits is not None) == may_wait
    assert found.bound <= min(rates) <= found.cost <= min(rates) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_the_bounds_never_cross_however_early_it_stops(seed):
    objective = [{}, {"discount": 0.9}, {"discount": 0.999}, {"horizon": 7}][seed % 4]
    process = at_random(100 + seed, 2 + seed % 3, 2 + seed % 2, 1 + seed // 8, **objective)
    rough, fine = find_rule(process, Goal(1e-4, max_rounds=1)), find_rule(process, Goal(1e-4))
    assert max(rough.bound, fine.bound) <= min(rough.cost, fine.cost)
    assert fine.cost - fine.bound <= 1e-4 * fine.cost
    if "discount" in objective:
        assert fine.cost == pytest.approx(dense_value(process, fine.controller), rel=1e-9)


def test_a_hidden_type_that_never_changes_has_a_long_run_cost_for_each():
    """Each type has an option that suits it, and a costly test tells them apart for good."""
    test = [[[1, 0], [1, 0]]] * 2 + [np.eye(2)]
    found = find_rule(hidden([np.eye(2)] * 3, test, [[1, 9], [9, 4], [50, 50]], start=[0.3, 0.7]), Goal(1e-6))
    assert found.bound <= 0.3 + 0.7 * 4 <= found.cost <= found.bound + 1e-5


def test_no_edge_is_moved_into_a_loop_that_waits_for_ever():
    """Never replacing costs 20, and so does any wait before a replacement that never comes."""
    found = find_rule(wear(3, life=20, announced=False), Goal(1e-2, may_wait=False))
    assert found.cost < 1.011 * found.bound < 5


def test_beliefs_that_tie_with_their_mix_or_come_back_into_use_do_not_stall_the_bound():
    found = find_rule(wear(5, discount=0.99), Goal(1e-6, may_wait=False))
    assert found.cost - found.bound <= 1e-6 * found.cost


def test_long_steps_give_the_cost_of_the_same_rule_in_single_ones():
    process = wear(4, life=40, discount=0.98)
    found, plain = find_rule(process, Goal(1e-3)), find_rule(process, Goal(1e-2, may_wait=False))
    assert found.waits and found.cost == pytest.approx(dense_value(process, found.controller), rel=1e-9)
    assert plain.bound <= found.cost and found.bound <= plain.cost


@pytest.mark.parametrize("objective", [{}, {"horizon": 10}, {"horizon": 25}])
def test_the_short_rule_is_shorter_and_within_one_percent(objective):
    process = wear(4, life=12, **objective)
    found = find_rule(process, Goal(1e-3))
    short = simplified(found)
    assert len(short.rule) < len(found.rule) and found.bound <= short.cost <= 1.01 * found.cost
    assert short.cost == pytest.approx(rule_cost(process, short.controller), rel=1e-9)


@pytest.mark.parametrize(("most_dense", "error"), [(2500, 1e-11), (0, 1e-9)])
@pytest.mark.parametrize("seed", range(3))
def test_cutting_a_large_controller_gives_its_dense_value(monkeypatch, seed, most_dense, error):
    monkeypatch.setattr("maintopt.pomdp.upper_bound._MAX_DENSE", most_dense)
    process, random = at_random(seed, states=4, discount=0.95), np.random.default_rng(seed)
    forward = np.minimum(np.arange(60)[:, None] + random.integers(1, 4, (60, 2)), 59)
    edges = np.where(random.random((60, 2)) < 0.2, random.integers(0, 60, (60, 2)), forward)
    rule = Controller(random.integers(0, 3, 60), edges, np.array([0]))
    found = Evaluation(process, rule, Effort(np.inf))
    assert found.objective == pytest.approx(dense_value(process, rule), rel=error)
    other = replace(rule, first=np.array([17]))
    assert found.gain + process.starts[0] @ found.bias[17] == pytest.approx(dense_value(process, other), rel=error)


@pytest.mark.parametrize("objective", [{}, {"discount": 0.95}, {"horizon": 12}])
@pytest.mark.parametrize("limit", ["lower_bound._MAX_NUMBERS", "upper_bound._MAX_DENSE"])
def test_the_bounds_hold_with_no_room_for_mixes_or_for_a_dense_solve(monkeypatch, limit, objective):
    process = wear(4, life=12, **objective)
    best = find_rule(process, Goal(1e-4))
    monkeypatch.setattr(f"maintopt.pomdp.{limit}", 120 * limit.endswith("NUMBERS"))
    cramped = find_rule(process, Goal(1e-3, 3e8))
    assert cramped.bound <= best.cost and best.bound <= cramped.cost <= 1.05 * best.cost


@pytest.mark.parametrize("is_warm", [False, True])
def test_mixes_are_exact_and_as_good_as_a_linear_programme_finds(is_warm):
    from scipy.optimize import linprog

    random = np.random.default_rng(0)
    points = random.dirichlet(np.full(6, 0.3), 52) * (random.random((52, 6)) < 0.85) + np.eye(6)[0] * 1e-9
    beliefs, targets = np.vstack([np.eye(6), points[:40]]), points[40:]
    gains = np.append(np.zeros(6), np.sqrt(points[:40]).sum(axis=1))
    stops = Stops(1e-12, np.arange(12), np.full(12, np.inf))
    basis = np.tile(np.arange(6), (12, 1))
    if is_warm:
        basis = best_mixes(targets, beliefs, gains * random.random(46), basis, stops, Effort(np.inf)).basis
    found = best_mixes(targets, beliefs, gains, basis, stops, Effort(np.inf))
    assert found.weights.min() >= 0 and found.rest.min() >= 0
    assert np.einsum("nk,nks->ns", found.weights, beliefs[found.basis]) + found.rest == pytest.approx(
        targets, rel=1e-13
    )
    for target, gain in zip(targets, (found.weights * gains[found.basis]).sum(axis=1), strict=True):
        usable, rows = ~beliefs[:, target == 0].any(axis=1), target > 0
        best = linprog(-gains[usable], A_eq=(beliefs[usable][:, rows] / target[rows]).T, b_eq=np.ones(rows.sum()))
        assert gain == pytest.approx(-best.fun, abs=1e-6)
