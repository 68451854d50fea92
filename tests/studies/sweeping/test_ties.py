"""Rounding noise, which differs between processors, does not choose among points that are equally good."""

import numpy as np
import pytest

from maintopt.base.batch import Outcomes, ParameterGrid
from maintopt.studies.sweep_result import Part, best_point, effect, first_best


def swept(objectives, error_bound):
    outcomes = Outcomes.empty(len(objectives))
    outcomes.put(slice(None), {"objective": np.array(objectives), "error_bound": error_bound}, outcomes.code_of(()))
    return Part(ParameterGrid({"x": np.arange(len(objectives), dtype=float)}), outcomes)


@pytest.mark.parametrize("noise", [-1e-12, 0, 1e-12])
def test_a_tie_goes_to_the_first_point(noise):
    part = swept([np.nan, 5, 1, 1 + noise, 9, 9 + noise], 1e-11)
    ends = effect(part)
    assert (ends.low_at, ends.high_at) == (2, 4)
    assert [best_point(part, sign).parameters["x"] for sign in (1, -1)] == [2, 4]
    assert first_best([part.point(index) for index in (1, 2, 3)], 1) == 1


def test_a_difference_over_the_error_bounds_is_no_tie():
    part = swept([1 + 1e-10, 1, 9, 9 + 1e-10], 1e-11)
    assert (effect(part).low_at, effect(part).high_at, best_point(part, 1).parameters["x"]) == (1, 3, 1)


def test_under_a_loose_bound_the_best_point_still_has_the_least_objective():
    part = swept([1.001, 1, 9], 0.01)
    assert (effect(part).low_at, effect(part).low, best_point(part, 1).objective) == (0, 1, 1)
