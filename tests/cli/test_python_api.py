import io
import pickle

import pytest

import maintopt
from maintopt.inputs.files import example_paths
from maintopt.reports.writers import write_json
from maintopt.studies.presenting import present


def as_json(result):
    write_json(present(result).document(), stream := io.StringIO())
    return stream.getvalue()


@pytest.mark.parametrize("example", example_paths())
def test_every_solution_comes_back_whole_from_a_pickle(example):
    scenario = maintopt.load_groups(example).groups[0].scenario if example == "shutdown" else maintopt.load(example)
    solution = maintopt.solve(pickle.loads(pickle.dumps(scenario)))
    assert as_json(pickle.loads(pickle.dumps(solution))) == as_json(solution)


@pytest.mark.parametrize(
    "study",
    [
        lambda: maintopt.sweep("pump", "wear"),
        lambda: maintopt.pareto("pump"),
        lambda: maintopt.pareto("fleet", method="supported", budget=200_000),
        lambda: maintopt.pareto("fleet", method="naive"),
        lambda: maintopt.simulate("pump", runs=20),
        lambda: maintopt.fit("lifetime-records"),
        lambda: maintopt.fit("inspection-records"),
        lambda: maintopt.plan("work-orders"),
        lambda: maintopt.solve("telecom-line", horizon=3, progress=lambda *_: None),
        lambda: maintopt.solve(maintopt.from_arrays([[[1.0]]], [[2.0]])),
    ],
)
def test_every_other_result_does_too(study):
    result = study()
    assert as_json(pickle.loads(pickle.dumps(result))) == as_json(result)


def test_rows_that_were_read_are_pickled_too():
    plan = maintopt.plan("work-orders")
    assert plan.work == pickle.loads(pickle.dumps(plan)).work


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: maintopt.solve("pump", tolerance=2), "tolerance"),
        (lambda: maintopt.solve("pump", at={"a": 1}), "at"),
        (lambda: maintopt.load("pump", {"ware": 1}), "parameters"),
        (lambda: maintopt.pareto("fleet", max_risk=0), "max_risk"),
        (lambda: maintopt.plan("bearing"), "register"),
        (lambda: maintopt.load("pump", budget=3), "budget"),
    ],
)
def test_an_error_names_the_argument_and_not_a_flag(call, name):
    with pytest.raises(maintopt.MaintoptError) as caught:
        call()
    assert (name in str(caught.value), "--" in str(caught.value)) == (True, False)


def test_a_user_s_own_name_is_left_as_it_is():
    with pytest.raises(maintopt.InputError, match="'--tolerance'"):
        maintopt.load("pump", {"--tolerance": 1})
