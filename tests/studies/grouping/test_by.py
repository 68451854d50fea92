import csv
import io
from pathlib import Path

import pytest

import maintopt


@pytest.fixture
def pumps(cli):
    cli("init", "work-orders")
    Path("one.yaml").write_text(text := Path("scenario.yaml").read_text())
    Path("scenario.yaml").write_text(
        "".join(line for line in text.splitlines(True) if "component: bearing" not in line)
    )
    with open("work-orders.csv", "a") as stream:
        stream.write("1,2026-01-05,P-101,coupling,PM,40\n")
    return "scenario.yaml"


def test_components_are_never_pooled_unasked(cli, pumps):
    done = cli("solve", pumps)
    assert done.code == 2
    assert "--by" in done.err


@pytest.mark.parametrize("column", ["component", "Part"])
def test_a_group_s_answer_is_that_of_its_rows_alone(cli, pumps, column):
    rows = list(csv.DictReader(io.StringIO(cli("solve", pumps, "--by", column, "--format", "csv").out)))
    alone, bearing = maintopt.solve("one.yaml"), next(row for row in rows if row["group"] == "bearing")
    assert float(bearing["interval"]) == alone.interval
    assert float(bearing["saving_per_year"]) == pytest.approx(alone.advice.saving * 12 * 365.25)
    savings = [float(row["saving_per_year"]) for row in rows[:3]]
    assert savings == sorted(savings, reverse=True)
    assert (rows[3]["group"], bool(rows[3]["error"])) == ("coupling", True)


def test_a_group_with_too_few_records_does_not_stop_the_others(cli, pumps):
    documents = cli("fit", pumps, "--by", "component", "--format", "json").json
    assert {each["group"]: "error" in each for each in documents} == {
        "bearing": False,
        "seal": False,
        "impeller": False,
        "coupling": True,
    }
    assert "No answer for 'coupling'" in " ".join(cli("solve", pumps, "--by", "component").out.split())


def test_one_command_goes_from_the_export_to_one_dated_list(cli, pumps):
    rows = list(csv.DictReader(io.StringIO(cli("plan", pumps, "--by", "component", "--format", "csv").out)))
    dates = [row["due"] for row in rows if row["due"]]
    assert len(dates) == 36
    assert dates == sorted(dates)
    assert (rows[-1]["id"], rows[-1]["group"]) == ("P-101", "coupling")


def test_a_register_is_split_by_the_same_column(cli, write, pumps):
    write("id,part,installed\nX,seal,2026-01-01\nX,bearing,2026-02-01\nY,shaft,2026-02-01\n", "r.csv")
    done = cli("plan", pumps, "--by", "Part", "--register", "r.csv", "--format", "json")
    assert {each["group"]: len(each["work"]) for each in done.json if "work" in each} == {"seal": 1, "bearing": 1}
    assert "'shaft'" in done.err


def test_a_bad_cell_stops_every_group(cli, pumps):
    with open("work-orders.csv", "a") as stream:
        stream.write("2,someday,P-101,seal,PM,40\n")
    done = cli("solve", pumps, "--by", "component")
    assert (done.code, done.err.count("error:")) == (2, 1)


@pytest.mark.parametrize(("source", "column", "words"), [("pump", "x", "neither"), ("work-orders", "Prat", "'Part'")])
def test_what_cannot_be_split_is_refused(cli, source, column, words):
    done = cli("solve", source, "--by", column)
    assert done.code == 2
    assert words in done.err


def test_the_report_ranks_the_groups(cli, pumps):
    assert cli("report", pumps, "--by", "component", "-o", "r.html").code == 0
    first_page = Path("r.html").read_text().partition("</section>")[0]
    assert first_page.index('<td class="l">bearing') < first_page.index('<td class="l">seal')
    assert "There is no answer for 1 more." in first_page
    assert "The groups with no answer" in Path("r.html").read_text()


def test_a_later_day_for_the_list_adds_no_orders_to_the_ranking(cli, pumps):
    with open("work-orders.csv", "a") as orders:
        orders.write("2,2026-07-05,P-101,coupling,PM,7000\n")  # after the scenario's `as_of`
    assert cli("report", pumps, "--by", "component", "--as-of", "2026-08-01", "-o", "r.html").code == 0
    assert 'coupling</td><td class="r">1</td><td class="r">0</td><td class="r">40<' in Path("r.html").read_text()


def test_python_gets_a_scenario_for_each_group(pumps):
    groups = {group.name: group for group in maintopt.load_groups(pumps, "component").groups}
    assert maintopt.solve(groups["bearing"].scenario).interval == maintopt.solve("one.yaml").interval
    assert isinstance(groups["coupling"].error, maintopt.InputError)


def test_the_groups_of_a_scenario_keep_its_changes_and_never_ignore_a_discount(write):
    write("time,event,site\n" + "".join(f"{life},1,{site}\n" for life in range(5, 25) for site in "ab"), "lives.csv")
    costs = {"parameters": {"loss": 9}, "preventive_cost": 1, "failure_cost": "loss"}
    name = write({"kind": "lifetime", "records": "lives.csv", "lifetime": {"weibull": "fit"}} | costs)

    def objective(source, *parameters, **keys):
        return maintopt.solve(maintopt.load_groups(source, "site", *parameters, **keys).groups[0].scenario).objective

    assert objective(maintopt.load(name, {"loss": 20})) == objective(name, {"loss": 20}) != objective(name)
    with pytest.raises(maintopt.InputError, match="`discount` has no meaning"):
        objective(maintopt.load(name), discount=0.9)


def test_every_asset_of_the_register_is_in_the_list_with_or_without_an_answer(cli, write, pumps):
    write("id,part,installed\nW,seal,2026-01-01\nX,seals,2026-02-01\nY,coupling,2026-02-01\nZ,,2026-02-01\n", "r.csv")
    asked = ("plan", pumps, "--by", "Part", "--register", "r.csv")
    actions = {row["id"]: row["action"] for row in csv.DictReader(io.StringIO(cli(*asked, "--format", "csv").out))}
    assert {name: action[:7] for name, action in actions.items()} == {"W": "replace"} | dict.fromkeys("XYZ", "no answ")
    assert "Did you mean 'seal'?" in actions["X"]
    shown = " ".join(cli(*asked).out.split())
    assert "no answer for 3 more" in shown
    assert shown.count("`where` leaves out") == 1


def test_rows_filed_under_no_name_are_pointed_out(cli, pumps):
    with open("work-orders.csv", "a") as stream:
        stream.write("2,2026-01-05,P-101,,CM,40\n")
    assert "rows with no 'Part' (1 of" in cli("fit", pumps, "--by", "component").err


def test_a_row_s_count_goes_into_the_group_s_units_and_its_saving(cli, write):
    lives = "".join(f"U{at},{50 + 7 * at},{at % 4 > 1:d},{1 + 2 * (at % 2)},{'ab'[at % 2]}\n" for at in range(24))
    write(f"id,time,event,qty,make\n{lives}", "lives.csv")
    scenario = {"kind": "lifetime", "units": {"time": "year"}, "records": "lives.csv", "lifetime": "fit"}
    name = write(scenario | {"preventive_cost": 1, "failure_cost": 9})
    for each in cli("solve", name, "--by", "make", "--format", "json").json:
        assert each["units"] == {"a": 6, "b": 18}[each["group"]]
        assert each["saving_per_year"] == pytest.approx(each["units"] * each["advice"]["saving"])
    assert "Law" in cli("fit", name, "--by", "make").out


def test_a_fault_that_every_group_has_is_told_once(cli, pumps):
    assert cli("solve", pumps, "--by", "component", "--set", "x=1").err.count("error:") == 1


def test_a_register_s_columns_do_not_displace_the_group_or_the_warnings(cli, write, pumps):
    write("id,part,installed,group,warnings\nX,seal,2026-01-01,north,hot\nY,shaft,2026-01-01,south,\n", "r.csv")
    done = cli("plan", pumps, "--by", "Part", "--register", "r.csv", "--format", "csv")
    row = next(csv.DictReader(io.StringIO(done.out)))
    assert (row["group"], row["register.group"], row["register.warnings"]) == ("seal", "north", "hot")
    assert "'shaft'" in row["warnings"]


def test_a_fleet_is_fitted_by_group_but_planned_only_through_its_own_groups(cli, write):
    write("time,event,site\n" + "".join(f"{50 + 7 * at},1,{'ab'[at % 2]}\n" for at in range(24)), "lives.csv")
    write("id,age,group,site,failure_cost\nA,99,g,a,90\nB,99,g,b,90\n", "assets.csv")
    plans = {"none": {"ageing": 1, "cost": 0}, "care": {"ageing": 0.1, "cost": 1}}
    fleet = {"kind": "fleet", "horizon": 9, "plans": plans, "records": "lives.csv", "assets": "assets.csv"}
    name = write(fleet | {"groups": {"g": {"weibull": "fit"}}})
    assert len(cli("fit", name, "--by", "site", "--format", "json").json) == 2
    for command in (["solve"], ["plan"], ["report", "-o", "-"]):
        done = cli(*command, name, "--by", "site")
        assert (done.code, "`columns: {group: site}`" in done.err) == (2, True)
    with pytest.raises(maintopt.InputError, match="not split"):
        maintopt.load_groups(name, "site")
    mapped = {key: {"file": fleet[key], "columns": {"group": "site"}} for key in ("records", "assets")}
    name = write(fleet | mapped | {"groups": {site: {"weibull": "fit"} for site in "ab"}})
    assert {row.id: row.group for row in maintopt.plan(name).work} == {"A": "a", "B": "b"}


@pytest.mark.parametrize("command", [["plan"], ["fit"], ["report", "-o", "-"]], ids=lambda command: command[0])
def test_an_empty_column_name_asks_for_no_groups(cli, command):
    done = cli(*command, "work-orders", "--by", "")
    assert (done.code, done.out) == (0, cli(*command, "work-orders").out)
