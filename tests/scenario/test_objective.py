"""The criterion and the amounts, on an asset that goes from `a` to `b` and back."""

import math

import pytest

import maintopt


def cycle(objective=None, **run):
    actions = {"run": {"transitions": {"a": "b", "b": "a"}, "cost": [10, 30], **run}}
    return {"units": {"time": "year"}, "objective": objective, "states": ["a", "b"], "actions": actions}


def present_value(factor, first=10, second=30):
    return (first + factor * second) / (1 - factor**2)


@pytest.mark.parametrize(
    ("objective", "flags", "criterion", "value"),
    [
        (None, {}, "average", 20),
        ({"goal": "profit"}, {}, "average", -20),
        ({"discount": 0.5}, {}, "discounted", present_value(0.5)),
        ({"discount": 0}, {}, "discounted", 10),
        ({"discount_rate": 0.1}, {}, "discounted", present_value(math.exp(-0.1))),
        ({"interest": "25%"}, {}, "discounted", present_value(0.8)),
        ({"discount": 0.5, "start": "b"}, {}, "discounted", present_value(0.5, 30, 10)),
        ({"discount": 0.5, "start": {"a": 0.5, "b": 0.5}}, {}, "discounted", 40),
        ({"discount": 0.5, "score": "sum"}, {}, "discounted", 80),
        ({"horizon": 3}, {}, "horizon", 50),
        ({"horizon": 3, "discount": 1}, {}, "horizon", 50),
        ({"horizon": 3, "discount": 0.5, "terminal": {"b": 8}}, {}, "horizon", 10 + 15 + 2.5 + 1),
        ({"criterion": "average", "horizon": 3, "discount": 0.5}, {}, "average", 20),
        ({"discount": 0.5}, {"criterion": "average"}, "average", 20),
        ({"discount": 0.5}, {"horizon": 2}, "horizon", 25),
        ({"horizon": 2, "discount": 0.5}, {"criterion": "discounted"}, "discounted", present_value(0.5)),
        ({"interest": "25%"}, {"discount": 0.5}, "discounted", present_value(0.5)),
        ({"criterion": "average"}, {"discount": 0.5}, "discounted", present_value(0.5)),
        ({"horizon": 1}, {"start": "b"}, "horizon", 30),
    ],
)
def test_the_criterion_follows_from_the_keys_and_flags(cli, write, objective, flags, criterion, value):
    name = write(cycle(objective))
    solution = maintopt.solve(maintopt.load(name, **flags))
    assert (solution.criterion, solution.objective) == (criterion, pytest.approx(value))
    words = [f"--{flag}={given}" for flag, given in flags.items()]
    assert cli("solve", name, *words, "--format", "json").json["objective"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("objective", "flags", "words"),
    [
        ({"discount": 1}, "", "case.yaml:4: a discount of 1 makes the total infinite"),
        ({"discount": 1.5}, "", "is 1.5, but must be at most 1"),
        ({"discount": -0.5}, "", "is -0.5, but must be at least 0"),
        ({"discount_rate": 0}, "", "the total is infinite"),
        ({"discount": 0.9, "interest": 0.1}, "", "case.yaml:5: give only one of discount and interest"),
        ({"horizon": 2.5}, "", "whole number from 1 to 1,000,000"),
        ({"horizon": 0}, "", "whole number from 1 to 1,000,000"),
        ({"horizon": 1_000_001}, "", "whole number from 1 to 1,000,000"),
        ({"criterion": "discounted"}, "", "needs one of `discount`"),
        ({"criterion": "horizon"}, "", "needs a `horizon`"),
        ({"goal": "profits"}, "", "Did you mean 'profit'?"),
        ({"start": "c"}, "", "no state 'c'"),
        (None, "--criterion avrage", "Did you mean 'average'?"),
        (None, "--criterion average --horizon 2", "Drop one of them"),
        (None, "--criterion average --discount 0.9", "Drop one of them"),
        (None, "--discount 2", "--discount: "),
        (None, "--budget 5", "--budget: kind markov does not take this"),
    ],
)
def test_a_senseless_objective_is_refused(cli, write, objective, flags, words):
    done = cli("solve", write(cycle(objective)), *flags.split())
    assert (done.code, done.out) == (2, "")
    assert words in " ".join(done.err.split())


def test_interest_is_per_year_whatever_the_time_unit(write):
    scenario = cycle({"interest": "25%"})
    monthly = maintopt.solve(write(scenario | {"units": {"time": "month"}}))
    assert monthly.objective == pytest.approx(present_value(0.8 ** (1 / 12)))
    with pytest.raises(maintopt.InputError, match="needs a calendar unit"):
        maintopt.load(write(scenario | {"units": {"time": "km"}}))


@pytest.mark.parametrize(
    ("run", "average"),
    [
        ({"cost": 7}, 7),
        ({"cost": {"b": 8}}, 4),
        ({"cost": [None, "2 * 4"]}, 4),
        ({"cost": {"a": {"a": 99, "b": 2}, "b": 4}}, 3),
        ({"cost": [[99, 2], [4, 99]]}, 3),
        ({"cost": "cost.csv"}, 6),
        ({"reward": {"a": 50}}, -5),
        ({"sojourn": {"a": 3}}, 40 / 4),
        ({"sojourn": "6 months"}, 40),
        ({"sojourn": [3, 1], "cost_rate": {"a": 4}}, (40 + 12) / 4),
    ],
)
def test_an_amount_is_one_number_or_by_state_or_by_transition(write, run, average):
    write("state,cost\nb,9\na,3\n", "cost.csv")
    assert maintopt.solve(write(cycle(**run))).objective == pytest.approx(average)


def test_an_infinite_cost_takes_the_action_away(write):
    scenario = cycle()
    scenario["actions"]["rest"] = {"transitions": {"a": "a", "b": "a"}, "cost": ["inf", 2]}
    solution = maintopt.solve(write(scenario))
    assert ([row.action for row in solution.policy], solution.objective) == (["run", "rest"], pytest.approx(6))


@pytest.mark.parametrize(
    ("run", "words"),
    [
        ({"cost": [1, 2, 3]}, "3 amounts for 2 states"),
        ({"cost": {"c": 1}}, "no state 'c'"),
        ({"cost": [1, 1e101]}, "past the limit of 1e"),
        ({"cost": "absent.csv"}, "absent.csv"),
        ({"reward": "inf"}, "is infinite"),
        ({"sojourn": [1, -2]}, "-2"),
        ({"transitions": [[0.5, 0.6], [1, 0]]}, r"1\.1"),
        ({"transitions": [[-0.5, 1.5], [1, 0]]}, r"-0\.5"),
    ],
)
def test_a_bad_amount_is_refused(write, run, words):
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.load(write(cycle(**run)))
