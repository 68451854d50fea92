"""The key `by`, a sheet of settings for the groups, and the table of their advice."""

import shutil

import pytest
import yaml
from simulated_records import as_csv, log_scenario, simulate_orders

import maintopt
from maintopt.inputs.files import EXAMPLES
from maintopt.numerics.distributions import Weibull

PARTS = [("Bearing", "A"), ("Bearing", "B"), ("Seal", "A")]
KEYS = {"by": ["component", "model"], "parameters": {"lost": 500, "every": 900}, "failure_cost": "500 + lost"}
KEYS |= {"baselines": {"today": {"interval": "every"}}, "group_parameters": "sheet.csv"}


@pytest.fixture
def plant(write):
    rows = [(*part, *row) for at, part in enumerate(PARTS) for row in simulate_orders(Weibull(3, 1000), 900, at, 10)]
    write(as_csv("component,model,id,date,type", rows), "log.csv")

    def call(sheet, **keys):
        write(sheet, "sheet.csv")
        return write(log_scenario(**KEYS | keys))

    return call


def used(documents):
    return {each["group"]: tuple(each["parameters"].values()) for each in documents}


def test_each_group_takes_its_row_and_set_wins(cli, plant):
    name = plant("Model;Component;lost;every;remark\nA;bearing;1.500,5;;ask stores\nB;Bearing;;400;\n")
    assert used(cli("solve", name, "--format", "json").json) == {
        "Bearing / A": (1500.5, 900),
        "Bearing / B": (500, 400),
        "Seal / A": (500, 900),
    }
    assert {lost for lost, _ in used(cli("plan", name, "--set", "lost=7", "--format", "json").json).values()} == {7}


def test_a_row_for_some_of_the_columns_serves_all_their_groups(plant):
    groups = maintopt.load_groups(plant("", group_parameters=[{"component": "Bearing", "every": "2 years"}])).groups
    assert [group.scenario.parameters["every"] for group in groups] == [730.5, 730.5, 900]


@pytest.mark.parametrize(
    ("sheet", "arguments", "words"),
    [
        ("component,lsot\nSeal,5\n", [], "'lsot' is not a parameter"),
        ("component,lost,weight\nSeal,5,12\n", [], "'weight' is not a parameter"),
        ("component,lost\nSael,5\n", [], "no group 'Sael'"),
        ("component,model,lost\nSeal,B,5\n", [], "no group 'Seal / B'"),
        ("component,lost\nSeal,5\nseal,6\n", [], "'Seal' has a row already"),
        ("lost\n5\n", [], "which group a row is for"),
        ("component,lost\nSeal,much\n", [], "sheet.csv:2"),
        ("component,model,lost\nSeal,A,5\n", ["--by", "component"], "'model' tells groups apart"),
    ],
)
def test_a_sheet_that_cannot_be_meant_is_refused(cli, plant, sheet, arguments, words):
    done = cli("solve", plant(sheet), *arguments)
    assert (done.code, words in done.err) == (2, True), done.err


def test_a_calendar_unit_in_a_header_is_converted(plant):
    groups = maintopt.load_groups(plant("component,Every (years),lost (k)\nSeal,2,5\n"))
    assert groups.groups[2].scenario.parameters["every"] == 730.5
    assert [each.code for each in groups.context.warnings] == ["unit-in-header"]


def test_a_sheet_needs_groups(cli, plant):
    assert "`by`" in cli("solve", plant("component,lost\nSeal,5\n", by=None)).err


def test_a_command_without_groups_takes_the_one_that_where_keeps(cli, plant):
    name = plant("component,lost\nSeal,5\nBearing,6\n")
    assert ("`where`" in cli("pareto", name).err, cli("check", name).code) == (True, 0)
    with pytest.raises(maintopt.InputError, match="load_groups"):
        maintopt.solve(name)
    name = plant("component,lost\nSeal,5\nBearing,6\n", work_orders={"file": "log.csv", "where": {"component": "Seal"}})
    assert cli("simulate", name, "--format", "json").json["parameters"]["lost"] == 5


def test_the_headline_sums_the_promised_savings_with_the_losses(cli, plant):
    name = plant("component,every\nBearing,400\nSeal,2000\n", limits={"failure_rate": {"max": 3e-5}})
    savings = [each["saving_per_year"] for each in cli("solve", name, "--format", "json").json]
    assert min(savings) < 0 < sum(savings)
    assert f"saves {sum(savings):.3g} a year" in " ".join(cli("solve", name).out.split())


def test_like_warnings_are_one_line(cli, write):
    rows = [(f"part {at}", *row) for at in range(9) for row in simulate_orders(Weibull(3, 1000), 1e9, at, 2)]
    write(as_csv("component,id,date,type", rows), "log.csv")
    lines = [line for line in cli("solve", write(log_scenario(by="component"))).err.splitlines() if "rough" in line]
    assert (len(lines), "groups in all" in lines[0]) == (1, True)


@pytest.mark.parametrize(
    ("example", "records"), [("inspection-records", "culvert-visits"), ("pipe-records", "pipe-thickness")]
)
def test_the_keys_serve_other_kinds(write, tmp_path, example, records):
    shutil.copy(EXAMPLES / f"{records}.csv", tmp_path)
    scenario = yaml.safe_load((EXAMPLES / f"{example}.yaml").read_text())
    table = scenario["records"] if isinstance(scenario["records"], dict) else {"file": scenario["records"]}
    scenario |= {"records": table | {"set": {"site": "north"}}, "by": "site"}
    scenario |= {
        "parameters": {**scenario.get("parameters", {}), "extra": 1},
        "group_parameters": [{"site": "North", "extra": 4}],
    }
    [group] = maintopt.load_groups(write(scenario)).groups
    assert group.scenario.parameters["extra"] == 4
