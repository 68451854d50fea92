"""Levels that are named by numbers: a number is then a name, in what is read and in what is written."""

import pytest

import maintopt

WEAR = [[0.91, 0.07, 0.01, 0.01], [0, 0.87, 0.1, 0.03], [0, 0, 0.85, 0.15], [0, 0, 0, 1]]
WORDS = ["good", "worn", "poor", "failed"]
SCALES = pytest.mark.parametrize("levels", [[3, 2, 1, 0], [1, 2, 3, 4], [100, 1.5, 1, "out"]], ids=str)


def station(levels, pump=(), **keys):
    own = {"count": 2, "needs": 1, "levels": levels, "transitions": WEAR, "replace_cost": 1800} | dict(pump)
    costs = {"setup_cost": 4000, "outage_cost": 80000, "forced_outage": {"cost": 100000}}
    return {"kind": "system", "components": {"pump": own}, **costs, **keys}


@SCALES
def test_at_takes_and_gives_names(cli, write, levels):
    by_words = maintopt.solve(write(station(WORDS)), at={"pump.1": "failed", "pump.2": "poor"}).at
    scenario, at = write(station(levels)), {"pump.1": levels[3], "pump.2": levels[2]}
    found = maintopt.solve(scenario, at=at).at
    assert (found.levels, found.replace, found.value) == (at, by_words.replace, by_words.value)
    assert f"pump.2 at {levels[2]}: replace" in cli("solve", scenario, "--at", f"pump.2={levels[2]}").out.replace(
        ", the rest new", ""
    )


def test_a_number_that_names_no_level_is_refused(cli, write):
    outcome = cli("solve", write(station([1, 2, 3, 4])), "--at", "pump.1=0")
    assert outcome.code == 2 and "from new to failed, are named '1', '2', '3', '4'" in outcome.err


@SCALES
def test_a_baseline_goes_by_names_also_through_a_parameter(write, levels):
    by_words = maintopt.solve(write(station(WORDS, baselines={"a": {"pump": {"alone": "poor", "when_open": "worn"}}})))
    rules = {"a": {"pump": {"alone": levels[2], "when_open": "grade"}}}
    found = maintopt.solve(write(station(levels, baselines=rules, parameters={"grade": levels[1]})))
    assert found.baselines == by_words.baselines


def test_a_register_goes_by_names(write):
    write("id,pump.1,pump.2\nA,3,3.0\nB,0,0\n", "grades.csv")
    plan = maintopt.plan(write(station([3, 2, 1, 0], register="grades.csv")))
    assert [(row.id, row.replace) for row in plan.work] == [("B", ("pump.1", "pump.2")), ("A", ())]
    assert not plan.warnings


def test_files_give_the_names_that_at_takes(cli, write):
    scenario = write(station([9, 7, 5, 1], {"count": 1}, parameters={"x": 1}))
    found = cli("solve", scenario, "--format", "json", "--plot", "rule.png").json
    actions = {row["state"]: row["action"] for row in found["policy"]}
    assert actions == {"pump=9": "none", "pump=7": "replace pump", "pump=5": "replace pump", "pump=1": "replace pump"}
    [rule] = found["summary"]["rules"]
    assert (rule["triggers"][0]["level"], rule["when_open"]) == (7, 7)
    assert maintopt.sweep(scenario, "x=1").points[0].policy["pump"].startswith("act when at level 7 or worse")


@pytest.mark.parametrize("grades", [[3, 2, 1, 0], [0, 1, 2, 3], [1, 2, 3, 4]], ids=str)
def test_the_labels_of_the_rows_name_the_levels(write, grades):
    known = maintopt.solve(write(station(WORDS)), at={"pump.1": "poor"}).at.value
    rows = {grade: dict(zip(grades, row, strict=True)) for grade, row in zip(grades, WEAR, strict=True)}
    at = {"pump.1": grades[2]}
    assert maintopt.solve(write(station(None, {"transitions": rows})), at=at).at.value == known
    if 0 in grades:
        lines = [["from", *grades], *([grade, *row] for grade, row in zip(grades, WEAR, strict=True))]
        write("\n".join(",".join(map(str, line)) for line in lines), "wear.csv")
        assert maintopt.solve(write(station(None, {"transitions": "wear.csv"})), at=at).at.value == known


@pytest.mark.parametrize("typed", [[1, 2, 3, 4], [4, 3, 2, 1], [4, 1, 2, 3], [2, 4, 1, 3]], ids=str)
@pytest.mark.parametrize("grades", [[4, 3, 2, 1], [1, 2, 3, 4]], ids=str)
def test_numbered_rows_may_be_typed_in_any_order(write, grades, typed):
    rows = {grade: dict(zip(grades, row, strict=True)) for grade, row in zip(grades, WEAR, strict=True)}
    scenario = maintopt.load(write(station(None, {"transitions": {grade: rows[grade] for grade in typed}})))
    assert scenario.model.system.components[0].level_names == tuple(map(str, grades))
