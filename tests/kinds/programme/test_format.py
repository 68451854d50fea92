import csv
import io
import math

import pytest
import yaml

import maintopt
from maintopt.studies.presenting import present

BASE = yaml.safe_load("""
kind: programme
units: {time: year}
objective: {interest: 4%}
periods: 3
look_ahead: 0
budget: 700
assets: register.csv
types:
  pavement:
    states: [good, fair, poor]
    poor: [poor]
    wear: {good: {fair: 0.2, good: rest}, fair: {poor: 0.25, fair: rest}, poor: poor}
    risk: {fair: 40, poor: 500}
    treatments:
      overlay: {cost: {fair: 200, poor: 550}, transitions: {fair: good, poor: fair}}
  pump: {lifetime: {weibull: {shape: 3.5, scale: 28}}, preventive_cost: 100, failure_cost: 600, poor_age: 25}
""")
REGISTER = "id,type,state,age,size\nA,pavement,fair,,1\nB,pavement,poor,,1\nC,pump,,30.7,1\nD,pavement,good,,1\n"


def changed_type(**keys):
    return {"types": BASE["types"] | {"pavement": BASE["types"]["pavement"] | keys}}


def commit(*rows):
    return {"committed": [dict(zip(("id", "period", "treatment"), row, strict=True)) for row in rows]}


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("B,pavement", "B,pavment", 3, "Did you mean 'pavement'"),
        ("poor,,", "por,,", 3, "Did you mean 'poor'"),
        ("poor,,", ",,", 3, "none is ever left out"),
        ("D,", "A,", 5, "also on line 2"),
        ("30.7", "", 4, "needs an `age`"),
        ("30.7", "-1", 4, "at least 0"),
        ("good,,1", "good,,0", 5, "above 0"),
        ("id,type", "id,sort", 1, "needs a column `type`"),
    ],
)
def test_a_fault_in_the_register_is_located(write, old, new, line, words):
    write(REGISTER.replace(old, new), "register.csv")
    with pytest.raises(maintopt.InputError) as raised:
        maintopt.load(write(BASE))
    [problem] = raised.value.problems
    assert str(problem.place) == f"register.csv:{line}"
    assert words in problem.message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"objective": {}}, "needs `objective: {interest"),
        ({"objective": {"interest": "4%", "horizon": 3}}, "no meaning for kind programme"),
        ({"budget": [1, 2]}, "2 numbers for 3 periods"),
        ({"budget": -1}, "at least 0"),
        ({"budget": "least"}, "keeps a target"),
        ({"periods": 5000}, "from 1 to 400"),
        ({"target": {"poor": 5}}, "Did you mean `5%`"),
        ({"target": {"poor": "5%", "from": 4}}, "no period 4"),
        (changed_type(wear={"good": "fair", "fair": "poor"}), "no row for 'poor'"),
        (changed_type(rates={"good": {"fair": 1}}), "only one of them"),
        (changed_type(risk={"poor": -1}), "cannot be negative"),
        (changed_type(treatments={"none": {"cost": 0, "transitions": {"good": "good"}}}), "always allowed"),
        (commit(("E", 1, "overlay")), "unknown asset 'E'"),
        (commit(("C", 1, "overlay")), "'C' has no treatment 'overlay'"),
        (commit(("C", 4, "replace")), "no period 4"),
        (commit(("C", 2, "replace"), ("C", 2, "none")), "one treatment a period"),
        (commit(("D", 1, "overlay")), "not offered in 'good', where 'D' is now"),
        ({"budget": {"north": 1}}, "name the register's column first"),
        ({"budget": {"zone": {"north": 1}}}, "in register.csv, there is no column 'zone'"),
        ({"budget": {"type": {"pavement": 1, "pump": 1, "valve": 1}}}, "no asset has 'valve' under 'type'"),
        ({"funding": {"more": 900}, "budget": "mor"}, "Did you mean 'more'"),
        ({"funding": {"more": [1, 2]}}, "the budget 'more' has 2 numbers"),
        ({"funding": dict.fromkeys("abcdefghijklm", 1)}, "over 12"),
        ({"inflation": 3}, "Did you mean `3%`"),
        (changed_type(must={"good": "overlay"}), "'overlay' is not offered in 'good'"),
        (changed_type(must={"bad": "overlay"}), "no state 'bad'"),
        (changed_type(must={"poor": "overley"}), "Did you mean 'overlay'"),
        (commit(("B", 1, "overlay")) | {"budget": {"type": {"pavement": 500, "pump": 900}}}, "of 'pavement' is 500"),
        (commit(("B", 3, "overlay")) | {"budget": 600, "inflation": "10%"}, "could take 665.5, but the budget is 600"),
        (commit(("A", 1, "overlay"), ("B", 1, "overlay")), "could take 750, but the budget is 700"),
        (commit(("A", 1, "none"), ("A", 2, "overlay")) | {"budget": 500}, "could take 550, but the budget is 500"),
    ],
)
def test_a_fault_in_the_scenario_is_located(write, keys, words):
    write(REGISTER, "register.csv")
    with pytest.raises(maintopt.InputError) as raised:
        maintopt.load(write(BASE | keys))
    [problem] = raised.value.problems
    assert problem.place.file == "case.yaml"
    assert problem.place.line
    assert words in problem.message


def test_a_type_by_age_fails_by_its_law_and_is_poor_from_its_age(write):
    scenario = BASE | {"budget": 0, "assets": [{"id": "C", "type": "pump", "age": 24.9, "size": 2, "criticality": 3}]}
    [first, *_] = maintopt.solve(write(scenario)).periods
    chance = 1 - math.exp((24 / 28) ** 3.5 - (25 / 28) ** 3.5)
    assert first.risk.mean == pytest.approx(2 * 3 * 600 * chance)
    assert (first.failures.mean, first.poor.mean) == pytest.approx((chance, 1 - chance), abs=0.02)


@pytest.mark.parametrize(
    ("installed", "keys", "ages"),
    [
        (["2016-03-01", "2006-03-02"], {"as_of": "2026-03-01"}, [10, 19]),
        ([2016, 1990], {"as_of": "2026-03-01"}, [10, 36]),
        ([2016, 1990], {"first_period": 2027}, [11, 37]),
        ([4, 10], {"as_of": 12}, [8, 2]),
    ],
)
def test_installed_gives_the_age_in_whole_periods(write, installed, keys, ages):
    write("id,type,installed\n" + "".join(f"P{at},pump,{day}\n" for at, day in enumerate(installed)), "register.csv")
    scenario = maintopt.load(write(BASE | keys))
    assert (scenario.model.state.tolist(), scenario.warnings) == (ages, ())


@pytest.mark.parametrize(
    ("installed", "keys", "age"),
    [
        ("2016-06-01", {"as_of": "2026-03-01"}, 10),
        ("2014-09-01", {"as_of": "2026-03-01"}, 11),
        ("2015", {"first_period": 2027}, 12),
        ("2000-01-01", {}, 10),
        ("2030-01-01", {"as_of": "2026-03-01"}, 10),
        ("unknown", {"as_of": "2026-03-01"}, 10),
        ("2000-01-01", {"as_of": 12}, 10),
    ],
)
def test_only_a_sound_date_overrules_an_age(write, installed, keys, age):
    write(f"id,type,age,installed\nP,pump,10,{installed}\nQ,pump,3,\n", "register.csv")
    scenario = maintopt.load(write(BASE | keys))
    assert scenario.model.state.tolist() == [age, 3]
    assert not scenario.warnings


def test_a_date_after_today_is_refused(write):
    write("id,type,installed\nP,pump,2026-03-02\n", "register.csv")
    with pytest.raises(maintopt.InputError, match="after today"):
        maintopt.load(write(BASE | {"as_of": "2026-03-01"}))


def test_bands_cut_an_index_in_the_register(write):
    write("id,type,state\nA,pavement,80\nB,pavement,79.9\nC,pavement,12\n", "register.csv")
    scenario = maintopt.load(write(BASE | changed_type(bands={"good": 80, "fair": 60, "poor": 0})))
    assert (scenario.model.state.tolist(), scenario.warnings) == ([0, 1, 2], ())


def test_jobs_that_add_up_to_the_budget_exactly_all_fit(write):
    assets = [{"id": name, "type": "pump", "age": 40, "size": size} for name, size in (("A", 0.001), ("B", 0.002))]
    solution = maintopt.solve(write(BASE | {"budget": 0.3, "assets": assets}))
    assert (len(solution.work), solution.periods[0].max_spend) == (2, 0.3)


def test_a_job_dearer_than_the_budget_is_named(cli, write):
    write(REGISTER, "register.csv")
    found = cli("solve", write(BASE), "--budget", 300, "--format", "json").json
    assert "'overlay' on 'B' (needs 550 of the budget)" in found["warnings"][0]
    assert found["not_offered"][0] == {
        "id": "B",
        "action": "overlay",
        "states": ["poor"],
        "limit": "budget",
        "needs": 550,
        "wanted_now": True,
    }
    assert {job["id"] for job in found["work"]} == {"A", "C"}


def test_a_commitment_goes_by_its_label_and_every_asset_is_listed_with_its_own_columns(cli, write):
    lines = REGISTER.splitlines()
    write("\n".join([f"{lines[0]},Site", *(f"{line},={line[0]}" for line in lines[1:])]), "register.csv")
    name = write(BASE | {"first_period": 2027} | commit(("C", 2027, "none"), ("C", 2029, "replace"), ("C", 2, "none")))
    for command in ("solve", "plan"):
        rows = {row["id"]: row for row in csv.DictReader(io.StringIO(cli(command, name, "--format", "csv").out))}
        assert {asset: row["Site"] for asset, row in rows.items()} == {asset: f"'={asset}" for asset in "ABCD"}
        assert [rows["C"][key] for key in ("action", "later_chance", "likeliest_period")] == ["none", "1.0", "2029"]


def test_names_in_the_register_may_be_in_any_case(write):
    write(REGISTER, "register.csv")
    tidy = maintopt.solve(write(BASE))
    write(REGISTER.replace("A,pavement,fair", "A,Pavement,FAIR").replace("pump", "PUMP"), "register.csv")
    assert maintopt.solve(write(BASE)).assets == tidy.assets


@pytest.mark.parametrize(
    ("keys", "mix", "rule"),
    [
        ({"budget": 900}, "That is 2 overlay jobs on pavement assets; 1 replace job on pump assets.", "the 3 jobs"),
        ({"budget": 100}, "That is 1 replace job on pump assets.", "the job that saves most"),
        ({"budget": 200} | commit(("A", 1, "overlay")), "That is 1 overlay job on", "only the committed work"),
        ({"budget": 0}, "Do no work in period 1.", "no job both pays and fits"),
    ],
)
def test_the_recommendation_is_in_plain_words(write, keys, mix, rule):
    write(REGISTER, "register.csv")
    solution = maintopt.solve(write(BASE | keys))
    assert mix in present(solution).recommendation
    assert maintopt.plan(write(BASE | keys)).rule.startswith(rule)


def test_cells_that_lose_to_the_age_are_named(write):
    write("Asset ID,type,state,age,installed\nA,pavement,fair,,\nP,pump,poor,2,1990\nQ,pump,n/a,3,\n", "register.csv")
    solution = maintopt.solve(write(BASE))
    notes = " ".join(solution.notes)
    assert "`installed` (line 3), `age` is used" in notes and "`state` in register.csv (line 3) is not used" in notes
    assert {asset.id for asset in solution.assets} == {"A", "P", "Q"}
