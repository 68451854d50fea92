"""The method that sweeps, draws, groups and the ends of ranges share."""

import pickle

import pytest

import maintopt
from maintopt.base.batch import FOLLOWED
from maintopt.base.options import SolveOptions
from maintopt.kinds.registry import kind_of


def test_each_point_has_its_outcome_or_its_fault_and_all_can_be_pickled():
    scenario = maintopt.load("pump")
    other, solution, kind = scenario.changed({"wear": 0.3}), maintopt.solve(scenario), kind_of(scenario)
    outcomes = kind.solve_many(scenario, [{"wear": 0.3}, {"wear": -1}, other], SolveOptions(), solution)
    outcomes = pickle.loads(pickle.dumps(outcomes))
    assert outcomes.objective[0] == outcomes.whole[2].objective == maintopt.solve(other).objective
    assert outcomes.column(FOLLOWED)[0] == pytest.approx(kind.evaluate(other, solution))
    assert {point: failure.is_invalid for point, failure in outcomes.failures.items()} == {1: True}
