import itertools

import numpy as np
import pytest

from maintopt.allocation.knapsacks import Knapsacks, best_choice, ranked_choice


def random_sacks(seed, items, paths, limits):
    random = np.random.default_rng(seed)
    gain, use = random.uniform(-0.3, 1, (3, items * paths)), random.uniform(0, 1, (limits, 3, items * paths))
    gain[0], use[:, 0] = 0, 0
    capacity = random.uniform(0, 0.4 * items, (limits, paths))
    return Knapsacks(np.repeat(np.arange(paths), items), gain, use, capacity)


@pytest.mark.parametrize("limits", [1, 2])
def test_a_core_that_holds_every_change_finds_the_best_list(limits):
    sacks = random_sacks(limits, 5, 60, limits)
    found = best_choice(sacks, np.ones(limits), core=10)
    best = np.zeros(60)
    for options in itertools.product(range(3), repeat=5):
        choice = np.tile(options, 60)
        best = np.where((sacks.room(choice) >= 0).all(axis=0), np.maximum(best, sacks.total_gain(choice)), best)
    assert (sacks.room(found) >= -1e-12).all()
    assert sacks.total_gain(found) == pytest.approx(best)


@pytest.mark.parametrize("limits", [1, 3])
def test_every_list_fits_and_no_job_that_is_left_out_would(limits):
    sacks, weights = random_sacks(5, 200, 20, limits), np.ones(limits)
    priority = np.random.default_rng(0).random(4000)
    for choice in (
        best_choice(sacks, weights, 8),
        ranked_choice(sacks, weights),
        ranked_choice(sacks, weights, priority),
    ):
        room = sacks.room(choice)
        fits = (sacks.use <= room[:, None, sacks.path]).all(axis=0)
        assert (room >= -1e-9).all()
        assert not (fits & (sacks.gain > 0) & (choice == 0)).any()


def test_by_priority_a_job_that_does_not_fit_is_passed_over():
    gain, use = np.array([[0.0] * 4, [1, 9, 1, 1]]), np.array([[[0.0] * 4, [6, 5, 3, 2]]])
    sacks = Knapsacks(np.zeros(4, dtype=int), gain, use, np.array([[10.0]]))
    assert ranked_choice(sacks, np.ones(1), np.array([4.0, 3, 2, 1])).tolist() == [1, 0, 1, 0]
    assert ranked_choice(sacks, np.ones(1)).tolist() == [0, 1, 1, 1]
