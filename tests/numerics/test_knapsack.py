import itertools

import numpy as np
import pytest

from maintopt.numerics import knapsack as search
from maintopt.numerics.knapsack import best_packing, indexed


def lumpy(seed, count, options=3):
    """Whole weights over three orders of magnitude. In every third case all yields are nearly one, which is hard."""
    luck = np.random.default_rng(seed)
    sizes = np.ceil(luck.lognormal(1, 1.5, (count, 1))).clip(max=400)
    weights = sizes * np.arange(options) + luck.integers(0, 3, (count, options))
    if seed % 3 == 0:
        return weights, weights.max(axis=1, keepdims=True) - weights + 0.01 * luck.random((count, options))
    return weights, sizes * luck.lognormal(0, 1, (count, 1)) * -np.sort(-(luck.random((count, options)) ** 3))


def least_by_capacity(weights, values):
    """The textbook dynamic programme over whole weights."""
    least = np.zeros(int(weights.max(axis=1).sum()) + 1)
    for row, worth in zip(weights.astype(int), values, strict=True):
        shifted = [np.append(np.full(weight, np.inf), least[: len(least) - weight]) for weight in row]
        least = (np.array(shifted) + worth[:, None]).min(axis=0)
    return least


def assert_sound(found, weights, values, capacity, least):
    assert indexed(weights, found.choice).sum() <= capacity * (1 + 1e-12)
    assert indexed(values, found.choice).sum() == pytest.approx(found.value)
    assert found.bound <= least * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_a_small_knapsack_is_solved_exactly_either_way_round(seed):
    for weights, values in itertools.permutations(lumpy(seed, 7)):
        totals = np.array([[sum(choice) for choice in itertools.product(*at.tolist())] for at in (weights, values)])
        for capacity in np.quantile(totals[0], [0, 0.02, 0.3, 0.7, 1]) * (1 + 1e-13):
            found, least = best_packing(weights, values, capacity), totals[1, totals[0] <= capacity].min()
            assert_sound(found, weights, values, capacity, least)
            assert found.bound == found.value == pytest.approx(least)


@pytest.mark.parametrize("seed", range(9))
def test_a_large_knapsack_is_within_a_thousandth_of_dynamic_programming(seed):
    weights, values = lumpy(seed, 250)
    least = least_by_capacity(weights, values)
    for capacity in np.linspace(weights.min(axis=1).sum(), len(least) - 1, 7).astype(int)[1:-1]:
        found = best_packing(weights, values, capacity)
        assert_sound(found, weights, values, capacity, least[capacity])
        assert found.value <= 1.001 * found.bound
        # The other way round: the least weight for that value.
        swapped = best_packing(values, weights, least[capacity] * (1 + 1e-12))
        assert_sound(swapped, values, weights, least[capacity] * (1 + 1e-12), capacity)
        assert swapped.value <= 1.001 * capacity


@pytest.mark.parametrize(("limit", "value"), [("_MAX_PARTIAL_CHOICES", 8), ("_MAX_WORK", 0)])
def test_a_search_that_is_cut_short_still_has_a_true_bound(monkeypatch, limit, value):
    monkeypatch.setattr(search, limit, value)
    gaps = []
    for seed in range(12):
        weights, values = lumpy(seed, 30)
        least = least_by_capacity(weights, values)
        found = best_packing(weights, values, len(least) // 2)
        assert_sound(found, weights, values, len(least) // 2, least[len(least) // 2])
        gaps.append(found.value - found.bound)
    assert max(gaps) > 0
