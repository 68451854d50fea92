"""Models by formula, against the same models written out, and what they refuse."""

import csv
import io
import math
import pickle
import random
from dataclasses import replace

import numpy as np
import pytest
import yaml
from formula_models import label, random_condition, random_model, random_number, written_out

import maintopt
from maintopt.errors import InputError, Place
from maintopt.inputs.expressions import Vocabulary, parse_expression
from maintopt.kinds.compiled import evaluate_in
from maintopt.kinds.markov.formulas import template
from maintopt.studies.presenting import present

MACHINE = """
    units: {time: week}
    parameters: {wear: 0.1, price: 400, top: 6}
    variables: {age: {min: 0, max: top}, grade: [good, worn, failed]}
    lookups: {upkeep: [0, 30]}
    failed: grade == failed
    actions:
      run:
        when: grade != failed and age < top
        cost: upkeep(grade) + 5 * age
        next: {age: age + 1, grade: {grade + 1: wear, grade: rest}}
      replace: {cost: 900 if grade == failed else price, next: {age: 0, grade: good}}
    baselines:
      today: {replace: age >= 3, run: otherwise}
"""


def machine(**changes):
    scenario = yaml.safe_load(MACHINE)
    run = changes.pop("run", {})
    scenario["actions"]["run"] |= run
    return scenario | changes


def assert_alike(ours, theirs):
    assert [row.state for row in ours.policy] == [row.state for row in theirs.policy]
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-8, abs=1e-8)
    assert ours.values == pytest.approx(theirs.values, rel=1e-8, abs=1e-8)
    assert ours.baselines[0].objective == pytest.approx(theirs.baselines[0].objective, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_model_is_the_same_written_out(write, seed):
    scenario = random_model(random.Random(seed))
    ours, theirs = maintopt.solve(write(scenario)), maintopt.solve(write(written_out(scenario), "plain.yaml"))
    assert_alike(ours, theirs)
    extras = [
        {(each.state, label(each.action, (each.choices or {}).items())): each for each in own.explain}
        for own in (ours, theirs)
    ]
    assert extras[0].keys() == extras[1].keys()


@pytest.mark.parametrize("step_work", [1, 10**9])
@pytest.mark.parametrize("seed", range(100, 106))
def test_both_ways_of_searching_find_the_same_states_in_any_pieces(write, monkeypatch, seed, step_work):
    monkeypatch.setattr(template, "_STEP_WORK", step_work)
    monkeypatch.setattr(template, "_CASES_AT_ONCE", 7)
    monkeypatch.setattr(template, "_OUTCOMES_AT_ONCE", 20)
    monkeypatch.setattr("maintopt.numerics.sparse._MAX_EDGES_WITHOUT_SCIPY", seed % 2 * 10**6)
    monkeypatch.setattr("maintopt.numerics.sparse._MIN_WORK", 1)
    scenario = random_model(random.Random(seed))
    assert_alike(maintopt.solve(write(scenario)), maintopt.solve(write(written_out(scenario), "plain.yaml")))


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration", "linear-program"])
def test_every_method_and_a_forecast_agree_with_the_written_out_model(write, method):
    ours, theirs = write(machine()), write(written_out(machine()), "plain.yaml")
    assert maintopt.solve(ours, method=method).objective == pytest.approx(maintopt.solve(theirs).objective, rel=1e-5)
    assert [each.name for each in maintopt.solve(ours).baselines] == ["today"]
    forecasts = [maintopt.simulate(each, duration=30, runs=200) for each in (ours, theirs)]
    assert forecasts[0].periods == forecasts[1].periods


@pytest.mark.parametrize("seed", range(4))
def test_expressions_bind_and_chain_as_in_python(seed):
    luck, vocabulary = random.Random(seed), Vocabulary({"grade": ("good", "worn"), "x": ()}, {"table": 1})
    for _ in range(150):
        text = luck.choice([random_number, random_condition])(luck, ["x", "grade"], 3)[:2000]
        names = {"x": luck.randint(-2, 2), "grade": luck.randint(0, 1), "price": 3, "table": lambda at: 2 + at}
        if len(text) < 2000:
            ours = vocabulary.placed(parse_expression(text, Place("case"), names.keys() - {"table"}, "", vocabulary))
            assert ours.evaluate(names) == eval(text, {"worn": 1} | names), text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 and 3", 1),
        ("0 or -5", 1),
        ("not 2", 0),
        ("not not 7 == 7", 1),
        ("1 < 2 < 2", 0),
        ("3 > 2 > 1 != 0", 1),
        ("1 if 0 else 2 if 0 else 3", 3),
        ("1 + (2 if true else 3) * 2", 5),
        ("0 and 0/0", 0),
        ("1 or log(-1)", 1),
        ("5 if 1 else 0/0", 5),
        ("2 < 1 < 0/0", 0),
        ("2 days if 1 \u2264 1 else 0", 48),
        ("1 and 0/0", math.nan),
        ("0/0 or 1", math.nan),
        ("not 0/0", math.nan),
        ("0/0 != 1", math.nan),
        ("1 if 0/0 else 1", math.nan),
    ],
)
def test_truths_and_branches_not_taken(text, value):
    found = parse_expression(text, Place("case"), (), "hour", Vocabulary()).evaluate({})
    assert found == pytest.approx(value, nan_ok=True)


def test_conditions_need_variables():
    with pytest.raises(InputError, match="'<' is not expected"):
        parse_expression("1 < 2", Place("case"), ())


def one_cost(write, cost, **keys):
    """The value of an expression in the first state of a model that stays there."""
    scenario = {"variables": {"x": {"min": 3, "max": 4}}, "actions": {"stay": {"cost": cost}}} | keys
    return maintopt.solve(write(scenario)).objective


def test_lookups(write):
    write("Age;fee;note\n5;7,5;a\n3;2,25;b\n-1;;c\n", "fees.csv")
    lookups = {
        "fee": {"file": "fees.csv", "by": "age"},
        "grid": [[1, 2], [3, "2 * price", 5]],
        "life": {"weibull": {"shape": 2, "scale": "price"}},
    }
    keys = {"lookups": lookups, "parameters": {"price": "6 if 2 > 1 else 0"}}
    assert one_cost(write, "fee(x) + fee(x + 2)", **keys) == pytest.approx(9.75)
    assert one_cost(write, "grid(1, x - 2) + grid(0, 0.1 * 10)", **keys) == pytest.approx(14)
    assert one_cost(write, "life(x)", **keys) == pytest.approx(math.exp(-0.25))
    for cost, call in {"fee(-1)": "fee(-1)", "grid(0, 2)": "grid(0, 2)", "fee(x + 0.5)": "fee(3.5)"}.items():
        with pytest.raises(InputError) as caught:
            one_cost(write, f"(life(-1) if x > 3 else 1) * (0 and fee(9)) + {cost}", **keys)
        assert f"in 'x=3', under 'stay', the lookup has no entry {call}." in str(caught.value)


def test_a_word_counts_in_the_list_of_the_variable_that_it_meets(write):
    variables = {"pump": ["good", "worn", "failed"], "valve": ["good", "failed"]}
    keys = {"variables": variables, "formulas": {"bad": "failed"}, "objective": {"start": "pump=failed, valve=failed"}}
    assert one_cost(write, "(pump == bad) + 2 * (bad == valve) + 4 * worn + 8 * (good < valve)", **keys) == 15
    keys["objective"] = {"start": {"pump": "min(5, bad)", "valve": "good if 0 else bad"}}
    assert one_cost(write, "10 * pump + valve", **keys) == 21


def test_a_parameter_and_a_choice_may_be_a_word(write):
    repair = {"choices": {"to": ["worn", "poor"]}, "cost": "10 * to + limit", "next": {"grade": "to"}}
    scenario = {"parameters": {"limit": "poor"}, "variables": {"grade": ["good", "worn", "poor"]}}
    assert maintopt.solve(write(scenario | {"actions": {"repair": repair}})).objective == pytest.approx(12)


def test_declared_names_win_over_units(write):
    keys = {"units": {"time": "hour"}, "variables": {"day": {"min": 5, "max": 5}, "shift": ["early", "week"]}}
    assert one_cost(write, "day + week + 2 days", **keys) == 54


def test_an_entry_cost_is_paid_where_its_condition_becomes_true(write):
    scenario = {
        "variables": {"x": {"min": 0, "max": 3}},
        "entry_cost": {"x >= 2": "100 * x / (x != 3)", "x == 0": 8},
        "actions": {"turn": {"next": {"x": "x + 1 if x < 3 else 0"}}},
    }
    assert maintopt.solve(write(scenario)).objective == pytest.approx(208 / 4)
    discounted = maintopt.solve(write(scenario | {"objective": {"discount_rate": 0.1}})).objective
    assert discounted == pytest.approx((200 * math.exp(-0.2) + 8 * math.exp(-0.4)) / (1 - math.exp(-0.4)))


def test_chances_follow_the_rules_for_a_row(write):
    def solved(outcomes):
        return maintopt.solve(write(machine(run={"next": {"age": "age + 1", "grade": outcomes}})))

    exact = solved({"good": "1/3", "worn": "1/3", "failed": "rest"})
    rounded = solved({"good": 0.333, "worn": 0.333, "failed": 0.333})
    assert rounded.objective == pytest.approx(exact.objective)
    assert [each.code for each in rounded.diagnostics] == ["rows-rescaled"]
    assert solved({"good": 90, "failed": 10}).objective == pytest.approx(
        solved({"good": 0.9, "failed": "10%"}).objective
    )
    assert solved({"good": 0.7, "worn": "0.3 - 1e-13", "7": "rest", "9": "1 - 0.9 - 0.1"}).objective > 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"run": {"when": "grade != failed"}},
            ["in 'age=6,grade=good', under 'run'", "min(age + 1, 6)", "`when`"],
        ),
        ({"run": {"next": {"age": "age + 0.5"}}}, ["'age=0,grade=good'", "0.5", "`floor` and `ceil`"]),
        ({"run": {"next": {"age": "age - 1"}}}, ["to -1", "max(age - 1, 0)"]),
        ({"run": {"next": {"age": {"1": "0.5 - age", "0": "rest"}}}}, ["'age=1,grade=good'", "is -0.5"]),
        ({"run": {"next": {"age": {"1": 0.5, "0": 0.4}}}}, ["'age=0,grade=good'", "sum to 0.9, not 1"]),
        ({"run": {"next": {"age": {"1": "0.5000", "0": "0.4990"}}}}, ["sum to 0.999"]),
        ({"run": {"next": {"age": {"1": 0, "0": 0}}}}, ["sum to 0, not 1"]),
        ({"run": {"next": {"age": {"1": "rest", "0": "rest"}}}}, ["`rest` more than once"]),
        ({"run": {"next": [{"age": 1}]}}, ["needs its `chance`"]),
        ({"run": {"next": {"aeg": 1}}}, ["no variable 'aeg'", "'age'"]),
        ({"run": {"next": {"age": [1, 2]}}}, ["`age` needs an expression"]),
        ({"run": {"next": {"age": "worn"}}}, ["'worn' is not a value of 'age'"]),
        ({"run": {"cost": "1 / (age - 2)"}}, ["'age=2,grade=good'", "not a finite number"]),
        ({"run": {"cost": "upkeep(age)"}}, ["'age=2,grade=good'", "no entry upkeep(2)"]),
        ({"run": {"cost": "upkeep"}}, ["needs its arguments"]),
        ({"run": {"cost": "upkeep(0, 1)"}}, ["is 1, not 2"]),
        ({"run": {"cost": {"good": 1}}}, ["`cost` is one expression"]),
        ({"run": {"sojourn": "1 - age"}}, ["'age=2,grade=good'", "cannot be negative"]),
        ({"run": {"downtime": "age"}}, ["'age=2,grade=good'", "longer than its sojourn of 1"]),
        ({"run": {"sojourn": 0, "next": {}}}, ["no time passes"]),
        ({"run": {"when": "grade = good"}}, ["Compare with =="]),
        ({"run": {"when": "age / age"}}, ["'age=0,grade=good'", "not a finite number"]),
        ({"run": {"when": "grade == good or worn"}}, ["the word 'worn' is no condition"]),
        ({"run": {"when": "1 if age"}}, ["lacks its `else`"]),
        ({"run": {"transitions": {}}}, ["`transitions` does not go with `variables`"]),
        ({"run": {"choices": {"age": [1]}}}, ["'age' is both a variable and a choice"]),
        ({"run": {"choices": {"t": [1, 2]}}}, ["'age=0,grade=good'", "needs a value for `t`"]),
        ({"failed": "failed"}, ["the word 'failed' is no condition", "grade == failed"]),
        ({"failed": ["failed"]}, ["a condition is needed"]),
        ({"states": ["a"]}, ["`states` does not go with `variables`"]),
        ({"entry_cost": 5}, ["{CONDITION: AMOUNT}"]),
        ({"formulas": {"a": "b + 1", "b": "a"}}, ["in a circle"]),
        ({"formulas": {"wear": "1"}}, ["'wear' is both a parameter and a formula"]),
        ({"formulas": {"worn": "1"}}, ["'worn' is both a formula and a word"]),
        ({"formulas": {"f": "t"}, "state_cost": "f", "run": {"choices": {"t": [1]}}}, ["the formula 'f' uses 't'"]),
        ({"lookups": {"upkeep": [0, [1]]}}, ["equally many brackets"]),
        ({"lookups": {"upkeep": 3}}, ["belongs under `parameters`"]),
        ({"lookups": {"upkeep": {"weibull": "fit"}}}, ["cannot be fitted"]),
        ({"lookups": {"upkeep": {"file": "x.csv"}}}, ["needs `by`"]),
        ({"lookups": {"exp": [1]}}, ["a lookup cannot be called 'exp'"]),
        ({"variables": {"value": ["a"]}}, ["a variable cannot be called 'value'"]),
        ({"variables": {"x": [1, 2]}}, ["{min: 1, max: 5}"]),
        ({"variables": {"x": ["a", "a"]}}, ["listed twice"]),
        ({"variables": {}}, ["from 1 to 30 variables"]),
        ({"parameters": {"wear": 0, "price": 1, "top": 2.5}}, ["must be a whole number"]),
        ({"parameters": {"wear": 0, "price": 1, "top": -1}}, ["from 0 down to -1"]),
        ({"parameters": {"wear": 0, "price": 1, "top": 4e6}}, ["12,000,003 combinations", "10,000,000"]),
        ({"objective": {"start": "age=9"}}, ["in `start`", "outside its range"]),
        ({"objective": {"start": "good"}}, ["is no state"]),
        ({"baselines": {"today": {"replace": "age > 0"}}}, ["'age=0,grade=good'", "no entry that holds"]),
        ({"baselines": {"today": {"run": {"t": 1}}}}, ["'t' does not go with 'run'"]),
        (
            {"baselines": {"today": {"run": {"t": "1 + age"}}}, "run": {"choices": {"t": [1, 2]}}},
            ["'age=2,grade=good'", "the value 3, which is not among the `choices`"],
        ),
    ],
)
def test_a_fault_is_told_with_its_line_and_first_state(cli, write, changes, words):
    outcome = cli("solve", write(machine(**changes)))
    assert outcome.code == 2
    assert "case.yaml:" in outcome.err
    assert all(each in outcome.err for each in words), outcome.err


def test_the_keys_of_formulas_need_variables(cli, write):
    scenario = {"states": ["a"], "lookups": {"x": [1]}, "actions": {"go": {"next": {"a": 1}}}}
    error = cli("solve", write(scenario)).err
    assert "`lookups` needs `variables`" in error
    assert "`next` needs `variables`" in error


def test_a_word_whose_lists_disagree_is_refused_where_no_variable_settles_it(write):
    with pytest.raises(InputError, match="different positions in the lists of 'a', 'b'"):
        one_cost(write, "failed + 1", variables={"a": ["good", "failed"], "b": ["failed"]})


def test_nothing_is_at_fault_where_no_policy_goes(write):
    scenario = machine(run={"cost": "1 / (age > 0 or grade == good)"}, state_cost="log(age + 1 - grade)")
    scenario["actions"]["never"] = {"when": "age == 0 and grade == worn", "next": {"age": -5}}
    solution = maintopt.solve(write(scenario))
    assert len(solution.policy) == 18
    assert [each.code for each in solution.diagnostics] == ["no-effect"]


def test_limits_are_refused_quickly(write, monkeypatch):
    doubled = {"f0": "x"} | {f"f{level}": f"f{level - 1} + f{level - 1}" for level in range(1, 60)}
    with pytest.raises(InputError, match="limit of 10,000 terms"):
        one_cost(write, "f59", formulas=doubled)
    coins = {f"c{at}": {"min": 0, "max": 1} for at in range(21)}
    with pytest.raises(InputError, match="2,097,152 outcomes"):
        maintopt.load(write({"variables": coins, "actions": {"toss": {"next": {c: {0: 0.5, 1: 0.5} for c in coins}}}}))
    for limit, words in {"MAX_ENTRIES": "40 outcomes", "MAX_STATES_TIMES_ACTIONS": "40 states times options"}.items():
        with monkeypatch.context() as patch, pytest.raises(InputError, match=words):
            patch.setattr(template, limit, 40)
            maintopt.load(write(machine()))


def test_a_long_chain_in_a_wide_grid(write):
    variables = {"age": {"min": 0, "max": 59_999}, "idle": {"min": 0, "max": 4}}
    actions = {"run": {"cost": "age", "next": {"age": "age + 1 if age < 49999 else 0"}}}
    process = maintopt.load(write({"variables": variables, "actions": actions})).model.process
    assert (len(process.states), process.states[-1]) == (50_000, "age=49999,idle=0")


def test_a_sweep_searches_again_only_where_the_states_can_change(write, monkeypatch):
    searches, search = [], template._Search.from_start
    monkeypatch.setattr(template._Search, "from_start", lambda *given: searches.append(1) or search(*given))
    scenario = maintopt.load(write(machine(lookups={"upkeep": [0, "price / 10"], "wears": ["wear"]})))
    points = maintopt.sweep(scenario, {"price": [100, 200, 300]}, jobs=1).points
    assert len(searches) == 1
    for point in points:
        alone = maintopt.solve(
            write(
                written_out(
                    machine(lookups={"upkeep": [0, point.parameters["price"] / 10]})
                    | {"parameters": {"wear": 0.1, "top": 6} | point.parameters}
                )
            )
        )
        assert point.objective == pytest.approx(alone.objective)
    through_lookup = machine(lookups={"upkeep": [0, 30], "wears": ["wear"]})
    through_lookup["actions"]["run"]["next"]["grade"] = {"grade + 1": "wears(0)", "grade": "rest"}
    scenario = maintopt.load(write(through_lookup))
    assert [len(scenario.changed({"wear": wear}).model.process.states) for wear in (0, 0.1)] == [7, 18]


def test_a_solution_can_be_pickled(write):
    solution = maintopt.solve(write(machine()))
    assert solution.regions
    assert pickle.loads(pickle.dumps(solution)).regions == solution.regions


def rows(outcome):
    assert outcome.code == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out)))


def test_csv_has_a_column_for_each_variable(cli, write):
    last = rows(cli("solve", write(machine()), "--format", "csv"))[-1]
    assert (last["state"], last["age"], last["grade"]) == ("age=6,grade=failed", "6", "failed")
    clashing = {"variables": {"objective": {"min": 7, "max": 7}}, "actions": {"stay": {"cost": 2}}}
    [row] = rows(cli("solve", write(clashing), "--format", "csv"))
    assert (float(row["objective"]), row["variables.objective"]) == (2, "7")


@pytest.mark.parametrize(
    "register",
    [
        "id,age,grade\nA,2,worn\nB,0,good\n",
        "ID;Grade;Age\nA; Worn ;2,0\nB;GOOD;0\n",
        'id,state\nA,"age=2,grade=worn"\nB,"grade=good, age=0"\n',
        'id,state,age\nA,"age=2,grade=worn",2\nB,"age=0,grade=good",0\n',
    ],
)
def test_a_register_has_the_variables_or_the_state(cli, write, register):
    work = rows(cli("plan", write(machine()), "--register", write(register, "assets.csv"), "--format", "csv"))
    found = {row["id"]: (row["state"], row["age"], row["grade"]) for row in work}
    assert found == {"A": ("age=2,grade=worn", "2", "worn"), "B": ("age=0,grade=good", "0", "good")}


@pytest.mark.parametrize(
    ("register", "words"),
    [
        ("id,age,grade\nA,1,good\nB,0,worn\n", "assets.csv:3: column 'age': no policy reaches 'age=0,grade=worn'"),
        ("id,age,grade\nA,7,good\n", "range of 0 to 6"),
        ("id,age,grade\nA,1.5,good\n", "not a whole number"),
        ("id,age,grade\nA,1,new\n", "unknown value of grade 'new'"),
        ("id,age\nA,1\n", "It lacks 'grade'"),
        ("id,age (years),grade\nA,1,good\n", "never converted"),
        ("id,state\nA,age=1\n", "as in 'age=0,grade=good'"),
        ('id,state,age\nA,"age=1,grade=good",2\n', "disagrees with `state`"),
    ],
)
def test_a_faulty_register(cli, write, register, words):
    outcome = cli("plan", write(machine()), "--register", write(register, "assets.csv"))
    assert outcome.code == 2
    assert words in outcome.err


def test_a_header_in_another_time_unit_is_converted_for_a_lookup_and_refused_for_a_variable(cli, write):
    scenario = {
        "units": {"time": "week"},
        "variables": {"eta": {"min": 3, "max": 3}},
        "lookups": {"takes": {"file": write("eta,takes (days)\n3,14\n", "times.csv"), "by": "eta"}},
        "actions": {"go": {"cost": 100, "sojourn": "takes(eta)"}},
    }
    assert maintopt.solve(write(scenario)).objective == pytest.approx(50)
    assert cli("plan", "case.yaml", "--register", write("id,eta (weeks)\nA,3\n", "assets.csv")).code == 0
    assert "never converted" in cli("plan", "case.yaml", "--register", write("id,eta (days)\nA,3\n", "assets.csv")).err
    write("eta (days),takes\n3,2\n", "times.csv")
    assert "never converted" in cli("solve", "case.yaml").err


def test_a_variable_called_count_counts_no_assets(cli, write):
    actions = {"add": {"cost": "1 + count", "next": {"count": "min(count + 1, 5)"}}}
    scenario = write({"variables": {"count": {"min": 0, "max": 5}}, "actions": actions})
    register = write("id,count\nA,4\nB,0\n", "assets.csv")
    work = rows(cli("plan", scenario, "--register", register, "--format", "csv"))
    assert {row["id"]: (row["count"], row["variables.count"]) for row in work} == {"A": ("1", "4"), "B": ("1", "0")}
    assert "of 2 assets" in cli("simulate", scenario, "--register", register, "--duration", 3).out


WELD = {
    "objective": {"discount": 0.9},
    "variables": {"crack": ["none", "small", "broken"]},
    "failed": "crack == broken",
    "announced": "crack == broken",
    "actions": {
        "run": {
            "choices": {"look": [0, 1]},
            "when": "crack != broken",
            "cost": "2 * look",
            "next": {"crack": {"crack + 1": 0.15, "crack": "rest"}},
            "readings": {
                "probe": {"echo": "look * (0.8 if crack == small else 0.1) / (crack != broken)", "quiet": "rest"},
                "eye": {"rust": "0.3 * crack", "clean": "rest"},
            },
        },
        "grind": {"when": "crack != broken", "cost": 10, "next": {"crack": "none"}},
        "renew": {"when": "crack == broken", "cost": 100, "next": {"crack": "none"}},
    },
}


def test_readings_by_formula_are_the_same_written_out(write):
    def readings(look):
        chances = {"none": (0.1 * look, 0), "small": (0.8 * look, 0.3)}
        return {
            f"crack={state}": {
                f"probe={probe},eye={eye}": (echo if probe == "echo" else 1 - echo)
                * (rust if eye == "rust" else 1 - rust)
                for probe in ("echo", "quiet")
                for eye in ("rust", "clean")
            }
            for state, (echo, rust) in chances.items()
        }

    plain = written_out(WELD) | {"announced": ["crack=broken"]}
    for look in (0, 1):
        plain["actions"][f"run (look={look})"]["readings"] = readings(look)
    plain["actions"]["renew"] = {"cost": 100, "transitions": dict.fromkeys(plain["states"], "crack=none")}
    ours, theirs = maintopt.solve(write(WELD)), maintopt.solve(write(plain, "plain.yaml"))
    assert ours.objective == pytest.approx(theirs.objective, abs=ours.error_bound + theirs.error_bound + 1e-9)
    assert ours.is_within_tolerance
    assert any("probe=quiet,eye=rust" in step.next for step in ours.rule)
    assert all(each.objective >= ours.lower_bound for each in ours.baselines)


def test_a_worth_that_the_gaps_leave_open_is_shown_as_a_range(write):
    solution = maintopt.solve(write(WELD))
    [technique] = solution.techniques
    solution.__dict__["techniques"] = (replace(technique, worth=50.0, error_bound=30.0),)
    cells = [
        each.columns[-1].values for each in present(solution).blocks() if "technique" in getattr(each, "title", "")
    ]
    assert cells == [["20 to 50"]]


def test_baselines_and_every_command_with_readings(cli, write):
    baselines = {
        "believe": {"grind": "crack == small", "run": {"look": 1}},
        "calendar": {"every": 4, "do": "grind", "between": "grind", "if_found": {"crack=broken": "renew"}},
    }
    scenario = write(WELD | {"baselines": baselines})
    found = {each["name"]: each["objective"] for each in cli("solve", scenario, "--format", "json").json["baselines"]}
    assert found["calendar"] == pytest.approx(100)
    assert "believe" in found
    assert "run to failure" not in found
    register = write('id,seen,reading,technique\nA,3,"probe=echo,eye=rust",run (look=1)\n', "log.csv")
    assert cli("plan", scenario, "--register", register, "--format", "json").json["work"][0]["action"] == "grind"
    for command in (["check"], ["simulate", "--runs", 50], ["solve", "--horizon", 5]):
        assert cli(command[0], scenario, *command[1:]).code == 0


@pytest.mark.parametrize(
    ("action", "changes", "words"),
    [
        ("grind", {"when": "crack == small"}, "in 'crack=none', 'grind' is not offered"),
        (
            "run",
            {"readings": {"eye": {"rust": "2 * crack", "clean": "rest"}}},
            "in 'crack=small', under 'run (look=0)'",
        ),
        ("run", {"readings": {"eye": 0.5}}, "an instrument needs"),
        ("run", {"readings": {f"i{at}": {"a": 0.5, "b": 0.5} for at in range(8)}}, "256 readings"),
        ("", {"announced": "1"}, "none is hidden"),
        ("", {"baselines": {"b": {"every": 2, "do": "renew"}}}, "'renew' is offered in no state that is not"),
        ("", {"baselines": {"b": {"every": 2, "do": "grind", "if_found": {"echo": "grind"}}}}, "no reading or state"),
    ],
)
def test_faults_with_readings(cli, write, action, changes, words):
    changes = {"actions": WELD["actions"] | {action: WELD["actions"][action] | changes}} if action else changes
    outcome = cli("solve", write(WELD | changes))
    assert outcome.code == 2
    assert words in outcome.err


def test_a_report_prices_a_policy_only_where_its_states_are_the_same(write):
    actions = {"stay": {"cost": "x"}}
    scenario = {"parameters": {"low": 1}, "variables": {"x": {"min": "low", "max": "low"}}, "actions": actions}
    loaded = maintopt.load(write(scenario))
    solution = maintopt.solve(loaded)
    assert np.isclose(evaluate_in(loaded.changed({"low": 1}).model.process, solution), 1)
    with pytest.raises(maintopt.NoAnswerError):
        evaluate_in(loaded.changed({"low": 2}).model.process, solution)
