"""What every result has, and the options of a solve."""

import math
import pickle
import weakref

import pytest

import maintopt
from maintopt.base.options import SolveOptions
from maintopt.kinds.registry import kind_of

# Running on costs 30 for two periods in three. Mending costs 9 for one period in three.
MACHINE = """
    units: {time: day, money: EUR}
    parameters: {repair: 9}
    states: [good, worn]
    actions:
      run: {transitions: {good: {good: 0.5, worn: 0.5}, worn: {good: 0.25, worn: 0.75}}, cost: {worn: 30}}
      mend: {transitions: {worn: good}, cost: repair}
    baselines: {leave it: {worn: run}}
"""


@pytest.mark.parametrize(("goal", "sign"), [("cost", 1), ("profit", -1)])
def test_a_saving_is_positive_under_either_goal(write, goal, sign):
    solution = maintopt.solve(write(f"{MACHINE}    objective: {{goal: {goal}}}"))
    [baseline] = solution.baselines
    assert (solution.goal, solution.objective_unit, baseline.name) == (goal, "EUR/day", "leave it")
    assert (solution.objective, baseline.objective) == pytest.approx((3 * sign, 20 * sign))
    assert (baseline.saving, baseline.saving_percent) == pytest.approx((17, 85))


def test_a_saving_on_nothing_has_no_percentage(cli, write):
    found = cli("solve", write(MACHINE.replace("worn: 30", "worn: 0")), "--format", "json").json
    assert (found["baselines"][0]["saving"], found["baselines"][0]["saving_percent"]) == (0, None)


def test_a_result_and_its_parts_are_frozen(write):
    scenario = maintopt.load(write(MACHINE))
    solution = maintopt.solve(scenario)
    for part, name in [(solution, "objective"), (solution.policy[0], "action"), (solution.baselines[0], "saving")]:
        with pytest.raises(AttributeError):
            setattr(part, name, 0)


@pytest.mark.parametrize("read_first", [False, True])
def test_a_pickle_holds_what_is_found_when_first_read(write, tmp_path, read_first):
    solution = maintopt.solve(write(MACHINE))
    if read_first:
        assert solution.baselines and solution.policy and solution.indicators
    (tmp_path / "case.yaml").unlink()
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(solution))))
    assert [row.action for row in copy.policy] == ["run", "mend"]
    assert (copy.baselines[0].saving, copy.indicators.time_share["worn"]) == pytest.approx((17, 1 / 3))
    assert (dict(copy.parameters), copy.kind, copy.maintopt) == ({"repair": 9}, "markov", maintopt.__version__)


def test_a_solution_does_not_keep_the_one_that_it_started_from(write):
    scenario = maintopt.load(write(MACHINE))
    first = maintopt.solve(scenario)
    second, watched = kind_of(scenario).solve(scenario, SolveOptions(warm_start=first)), weakref.ref(first)
    del first
    assert (watched(), second.objective) == (None, pytest.approx(3))


def test_an_error_crosses_a_pickle_with_its_places(write):
    with pytest.raises(maintopt.InputError) as caught:
        maintopt.load(write(MACHINE.replace("cost: repair", "cost: repairs")))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.problems, str(copy)) == (caught.value.problems, str(caught.value))
    assert str(copy).startswith("case.yaml:6: ")


def test_the_digest_follows_the_scenario_and_its_files(write):
    def digest(cost):
        write(f"0\n{cost}\n", "cost.csv")
        return maintopt.solve(write(MACHINE.replace("{worn: 30}", "cost.csv"))).input_sha256

    assert digest(30) == digest(30) != digest(31)


def test_a_warning_from_reading_is_in_the_result_once(write):
    solution = maintopt.solve(write(MACHINE.replace("worn: 0.75", "worn: 0.749")))
    [warning] = solution.warnings
    assert (warning.startswith("case.yaml:5: "), "0.999" in warning) == (True, True)
    assert pickle.loads(pickle.dumps(solution)).warnings == (warning,)


@pytest.mark.parametrize("method", ["auto", "value-iteration", "policy-iteration", "linear-program"])
def test_every_method_is_within_its_own_bound(write, method):
    solution = maintopt.solve(write(MACHINE), method=method, tolerance=1e-4)
    assert abs(solution.objective - 3) <= solution.error_bound + 1e-12 < 1e-2
    assert method in ("auto", solution.method)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "policy"}, "no method 'policy'"),
        ({"method": "value iteration"}, "Did you mean 'value-iteration'"),
        ({"tolerance": 0}, "above 0 and below 1"),
        ({"tolerance": 1}, "above 0 and below 1"),
        ({"tolerance": math.nan}, "above 0 and below 1"),
        ({"max_iterations": 0}, "at least 1"),
    ],
)
def test_a_bad_option_is_refused(cli, options, words):
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.solve("pump", **options)
    [(name, value)] = options.items()
    flag = f"--{name.replace('_', '-')}"
    done = cli("solve", "pump", flag, value)
    assert (done.code, flag in done.err) == (2, True)


def test_too_few_iterations_give_no_answer(cli):
    with pytest.raises(maintopt.NoAnswerError):
        maintopt.solve("pump", method="value-iteration", max_iterations=1)
    done = cli("solve", "pump", "--method", "value-iteration", "--max-iterations", 1)
    assert (done.code, done.out) == (3, "")
