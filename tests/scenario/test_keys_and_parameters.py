"""The keys that every scenario has, their bounds, and parameters."""

import pytest

import maintopt

MODEL = "states: [a]\nactions: {run: {transitions: {a: a}, cost: 1}}\n"
PRICED = """
    units: {time: day}
    parameters: {total: parts + 2 * labour, parts: 100, labour: parts / 10}
    states: [a]
    actions: {run: {transitions: {a: a}, cost: total}}
"""
LIFETIME = """
    kind: lifetime
    parameters: {shape: 2, scale: 10, planned: 1}
    lifetime:
      weibull:
        shape: shape
        scale: scale
    preventive_cost: planned
    failure_cost: 9
"""


def faults(name, parameters=None):
    with pytest.raises(maintopt.InputError) as caught:
        maintopt.load(name, parameters)
    return [(problem.place.line, problem.message) for problem in caught.value.problems]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("objectve: {}", "Did you mean 'objective'?"),
        ("Name: x", "Did you mean 'name'?"),
        ("zzz: 1", "Use one of 'kind', "),
        ("units: {time:day}", "Put a space after the colon"),
        ("units: day", "must be a mapping"),
        ("name:", "`name` has no value"),
        ("name: [x]", "not a list"),
        ("kind: lifetme", "Did you mean 'lifetime'?"),
        ("version: 2", "upgrade maintopt"),
        ("version: 0", "no format version 0"),
        ("parameters: [x]", "must be a mapping"),
        ("parameters: {rest: 1}", "'rest' cannot be used in expressions"),
        ("parameters: {seal price: 1}", "'seal price' cannot be used in expressions"),
        ("parameters: {x: {min: 1, max: 2}}", "needs `value`"),
        ("parameters: {x: y, y: x + 1}", "in a circle"),
    ],
)
def test_a_bad_key_is_one_fault_with_a_remedy(write, text, words):
    [(line, message)] = faults(write(f"{MODEL}{text}\n"))
    assert (line, words in message) == (3, True), message


def test_a_missing_key_is_named(write):
    assert "needs `actions`" in faults(write("states: [a]"))[0][1]


def test_a_scenario_is_a_mapping(write):
    assert "not a list" in faults(write("- states"))[0][1]


def test_all_faults_come_together_in_the_file_s_order(cli, write):
    name = write(
        """
        states: [a, b]
        actions:
          run:
            transitions:
              a: {a: 0.5, b: 0.7}
              b: {c: 1}
            cost: price
        objective: {discount: 3}
        colour: red
        """
    )
    assert [line for line, _ in faults(name)] == [5, 6, 7, 8, 9]
    done = cli("check", name)
    assert (done.code, done.err.count("case.yaml:")) == (2, 5)


def test_a_flood_of_faults_is_cut_short(cli, write):
    name = write(MODEL + "".join(f"key{number}: 1\n" for number in range(70)))
    error = cli("check", name).err
    assert (len(faults(name)), error.count("case.yaml:"), "and 20 more" in error) == (70, 50, True)


@pytest.mark.parametrize(
    ("settings", "total"),
    [({}, 120), ({"parts": 50}, 60), ({"labour": 1, "parts": "2 weeks"}, 16), ({"labour": 5, "parts": "labour"}, 15)],
)
def test_setting_a_parameter_moves_those_that_depend_on_it(cli, write, settings, total):
    name = write(PRICED)
    assert maintopt.solve(maintopt.load(name, settings)).objective == pytest.approx(total)
    found = cli("solve", name, *(f"--set={key}={value}" for key, value in settings.items()), "--format", "json").json
    assert (found["objective"], found["parameters"]["total"]) == pytest.approx((total, total))


def test_changing_a_scenario_leaves_the_first_as_it_was(write):
    first = maintopt.load(write(PRICED), {"labour": 1})
    second = maintopt.load(first, {"parts": 5})
    assert [maintopt.solve(each).objective for each in (first, second)] == pytest.approx([102, 7])


@pytest.mark.parametrize(
    ("setting", "words"),
    [("part=1", "Did you mean 'parts'?"), ("parts=1,5", "ambiguous"), ("parts=total", "circle"), ("parts", "=")],
)
def test_a_bad_setting_is_refused(cli, write, setting, words):
    done = cli("solve", write(PRICED), "--set", setting)
    assert (done.code, words in done.err) == (2, True), done.err


def test_bounds_hold_for_set_values_and_point_at_the_key(write):
    found = faults(write(LIFETIME), {"shape": 0, "scale": -3, "planned": -1})
    assert [line for line, _ in found] == [5, 6, 7]
    assert "is -3, but must be above 0" in found[1][1]


def test_a_sweep_loses_only_the_points_that_are_out_of_bounds(write):
    name = write(LIFETIME)
    bad, single, double = maintopt.sweep(name, {"scale": [-3, 10, 20]}).points
    assert "must be above 0" in bad.error
    assert single.objective == pytest.approx(maintopt.solve(name).objective)
    assert double.objective == pytest.approx(single.objective / 2)


def test_paths_start_from_the_scenario_s_folder(write, tmp_path):
    (tmp_path / "site").mkdir()
    write("99\n", "cost.csv")
    write("4\n", "site/cost.csv")
    name = write(MODEL.replace("cost: 1", "cost: cost.csv"), "site/case.yaml")
    assert maintopt.solve(name).objective == pytest.approx(4)
