"""`init FILE`: the scenario runs once its open items are settled, and means what the file does."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
import yaml

EXAMPLES = Path(__file__).parents[2] / "scenarios"
COSTS = {"preventive_cost": 100, "failure_cost": 900, "cost": 50}
HOURS = [120, 340, 200, 260, 410, 95, 150, 380]


def drafted(cli, file, *flags):
    outcome = cli("init", file, *flags)
    assert outcome.code == 0, outcome.err
    return Path("scenario.yaml").read_text("utf-8")


def settled(cli, text, *flags, **answers):
    """The fit, given an answer to each open item and to nothing else."""
    answers, asked = COSTS | answers, re.findall(r"(\w+): <fill in>", text)
    assert set(answers) - set(COSTS) <= set(asked)
    Path("scenario.yaml").write_text(
        re.sub(r"(\w+): <fill in>", lambda at: f"{at[1]}: {answers[at[1]]}", text), "utf-8"
    )
    return cli("fit", *flags, "--format", "json").json


def lives(header, failed, running, separator=","):
    rows = (f"P{row}{separator}{hours}{separator}{running if row % 3 else failed}" for row, hours in enumerate(HOURS))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("content", "answers"),
    [
        (lives("Pump,Hours run,Outcome", "Failed", "Suspended"), {}),
        (lives("Export of 2024\n\ntag;Age (h);censored", 0, 1, ";"), {}),
        (lives("Pump,Hours,Status", "B", "OK"), {"B": "failed", "OK": "running"}),
        (lives("Pump,Hours,censoring", 1, 0), {"1": "failed", "0": "running"}),
        (lives("Pump,Hours,Status", 0, 1), {"0": "failed", "1": "running"}),
    ],
)
def test_lives(cli, write, content, answers):
    text = drafted(cli, write(content, "my lives.csv"))
    assert yaml.safe_load(text)["units"] == {"time": "hour"}
    fit = settled(cli, text.replace("{weibull: fit}", "{exponential: fit}"), **answers)
    assert fit["log_likelihood"] == pytest.approx(3 * np.log(3 / sum(HOURS)) - 3)


def test_open_items_stop_every_command_with_their_questions(cli, write):
    drafted(cli, write(lives("Pump,Hours,Status", "B", "OK"), "l.csv"))
    outcome = cli("solve")
    assert outcome.code == 2
    assert "`OK` is still to be filled in: failed or running? 5 of the rows." in outcome.err
    assert len(outcome.err.splitlines()) == 4
    assert "already exists" in cli("init", "l.csv").err


def test_what_is_ambiguous_is_asked(cli, write):
    rows = "a,01/02/2020,03/04/2021,F\nb,01/02/2020,05/06/2022,F\na,03/04/2021,,S\nc,02/02/2020,07/07/2021,F\n"
    text = drafted(cli, write(f"unit,Installed,Removed,event\n{rows}", "l.csv"))
    assert settled(cli, text, date_order="day-first", strategy="age")["counts"]["failures"] == 3
    Path("scenario.yaml").unlink()
    text = drafted(cli, write("time\tsite\n1.171\ta\n379\tb\n1.205\ta\n", "l.tsv"))
    assert settled(cli, text, decimal="comma", event="null")["estimates"][1]["value"] > 379


def test_a_header_that_reads_like_a_message_does_not_change_the_question(cli, write):
    text = drafted(cli, write("time (a: `date_order`)\tsite\n1.171\ta\n379\tb\n1.205\ta\n", "l.tsv"))
    assert re.search(r"  decimal: <fill in> +# point or comma\? '1.171' is ambiguous: it could be 1.171 or 1171", text)


def test_work_orders_need_nothing_settled(cli):
    text = drafted(cli, EXAMPLES / "work-orders.csv")
    assert re.search(r"type: \[PM, CM\] +# CHECK: 'INSP'", text)
    assert [fit["group"] for fit in settled(cli, text, "--by", "component")].count("bearing") == 1


def test_unknown_types_of_job_are_asked(cli, write):
    content = (EXAMPLES / "work-orders.csv").read_text("utf-8").replace(",PM,", ",ZM1,").replace(",CM,", ",ZM2,")
    ours = settled(cli, drafted(cli, write(content, "o.csv")), "--by", "component", ZM1="preventive", ZM2="corrective")
    bearing = next(fit for fit in ours if fit["group"] == "bearing")
    Path("scenario.yaml").write_text(re.sub("as_of.*", "", (EXAMPLES / "work-orders.yaml").read_text("utf-8")))
    write((EXAMPLES / "work-orders.csv").read_bytes(), "work-orders.csv")
    assert bearing["estimates"] == cli("fit", "--format", "json").json["estimates"]


def test_ratings_are_put_in_the_order_of_wear(cli):
    text = drafted(cli, EXAMPLES / "culvert-visits.csv")
    assert yaml.safe_load(text)["states"] == ["sound", "cracked", "spalling", "blocked"]
    example = cli("fit", "inspection-records", "--format", "json").json
    assert settled(cli, text, blocked=1000)["log_likelihood"] == pytest.approx(example["log_likelihood"])


def test_an_index_with_a_column_per_year_in_a_workbook(cli, write):
    index = 100 - np.cumsum(np.random.default_rng(0).exponential(8, (30, 6)), axis=1).round(1)
    with xlsxwriter.Workbook(stream := io.BytesIO()) as book:
        book.add_worksheet("Read me").write("A1", "Simulated")
        sheet = book.add_worksheet("Bridges")
        sheet.merge_range("A1:G1", "Condition")
        for row, cells in enumerate(
            [["No.", *range(2010, 2016)], *([f"B{at}", *each] for at, each in enumerate(index))]
        ):
            sheet.write_row(row + 1, 0, cells)
    fit = settled(cli, drafted(cli, write(stream.getvalue(), "b.xlsx")), good=80, fair=60, poor=1000)
    assert fit["counts"]["spells"] == 150


def test_levels(cli):
    text = drafted(cli, EXAMPLES / "pipe-thickness.csv")
    assert "CHECK" in next(line for line in text.splitlines() if line.startswith("reading_error: fit"))
    ours, example = settled(cli, text, failed=6), cli("fit", "pipe-records", "--format", "json").json
    assert ours["estimates"][0]["value"] == pytest.approx(example["estimates"][0]["value"], rel=0.02)


def test_levels_by_monitoring_location(cli, write):
    rows = "".join(f"L{unit},{2010 + at},{9.5 - at * (unit + 2) / 10:.1f}\n" for unit in range(4) for at in range(5))
    assert "id: CML" in drafted(cli, write(f"CML,Year,Wall thickness (mm)\n{rows}", "survey.csv"))


def test_the_scenario_finds_its_file_from_another_folder(cli, write):
    Path("out").mkdir()
    cli("init", write(lives('"a: #b",Hours,event', "F", "S"), "l.csv"), "-o", "out/s.yaml")
    assert yaml.safe_load(Path("out/s.yaml").read_text())["records"]["file"] == "../l.csv"


@pytest.mark.parametrize(
    ("content", "words"), [("a,b\nx,y\n", "--as"), ("1,0\n2,1\n", "no header"), ("", "empty"), ("a,b\n", "no rows")]
)
def test_what_is_no_records_is_refused(cli, write, content, words):
    outcome = cli("init", write(content, "x.csv"))
    assert (outcome.code, Path("scenario.yaml").exists()) == (2, False)
    assert words in outcome.err


@pytest.mark.parametrize("command", ["solve", "check"])
def test_a_table_given_as_the_scenario_points_to_init(cli, write, command):
    assert "`maintopt init l.csv`" in cli(command, write("time,event\n1,F\n", "l.csv")).err


@pytest.mark.parametrize(
    ("times", "offered"),
    [
        (["2015-03-01", "2017-04-11", "2019-05-30", "2021-06-02"], "1, 2, 3, 4, 6, 8, 12"),
        (["2020-01-01", "2020-04-01", "2020-07-01", "2020-10-01"], "2 months, 3 months, 4 months, 6 months, 9 months"),
        ([0, 250, 500, 750], "125, 250, 375, 500, 750, 1000, 1500"),
        ([0, 37, 71, 113], "20, 40, 60, 80, 120, 160, 240"),
    ],
)
def test_the_intervals_offered_are_round(cli, write, times, offered):
    rows = [
        f"U{unit},{time},{(at + 1) ** 1.2 + unit * at / 3:.2f}" for unit in range(4) for at, time in enumerate(times)
    ]
    text = drafted(cli, write("\n".join(["id,time,level", *rows]), "wear.csv"))
    assert f"intervals: [{offered}" in text
    assert settled(cli, text, failed=30)["estimates"]


@pytest.mark.parametrize("cell", ["a: b #c", "it's {x}", "a\u2028\x7f🚧", "y" * 1100], ids=range(4))
def test_any_cell_can_be_a_code_or_a_state(cli, write, cell):
    orders = [f"P{at % 3},2020-{at + 1:02}-15,{[cell, 'PM', 'CM'][at // 4]}" for at in range(12)]
    text = drafted(cli, write("\n".join(["id,date,type", *orders]), "log.csv"))
    assert list(yaml.safe_load(text)["work_orders"]["values"]["type"]) == [cell]
    Path("scenario.yaml").unlink()
    visits = [f"U{unit},{at},{['good', cell, 'bad'][(at + unit % 2) // 2]}" for unit in range(4) for at in range(5)]
    text = drafted(cli, write("\n".join(["id,time,state", *visits]), "visits.csv"))
    assert len(settled(cli, text, bad=5)["estimates"]) == 2
    assert yaml.safe_load(text)["rates"] == {"good": {cell: "fit"}, cell: {"bad": "fit"}}


@pytest.mark.parametrize(("stray", "words"), [(2041, "`as_of: 2021-11-15`"), (2001, "min: 2021-01-15"), (2021, None)])
def test_a_draft_points_out_a_date_for_which_the_log_is_refused(cli, write, stray, words):
    orders = [f"P{at % 2},{2021 if at < 12 else stray}-{at:02}-15,{'CM' if at % 3 else 'PM'}" for at in range(1, 13)]
    text = drafted(cli, write("\n".join(["id,date,type", *orders]), "log.csv"))
    assert words in text if words else "is long" not in text


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("time,event,entery", lambda at: f"{100 + at},{at % 2},{at}", "`columns: {entry: entery}`"),
        ("engine,time,event", lambda at: f"E{at % 8},{100 + at},{at < 24:d}", "`strategy: minimal-repair`"),
        (
            "id,date,type,part",
            lambda at: f"P{at % 3},{f'2021-03-{at:02}' * (at % 8 > 0)},{'PM' if at % 5 == 1 else 'CM'},{'ab'[at % 2]}",
            "`where: {date: {not: null}}`",
        ),
        ("id,date,type,part", lambda at: f"P{at % 3},2021-03-{at // 2 + 1:02},CM,{'ab'[at % 2]}", None),
        ("time,make", lambda at: f"{100 + at},maker {at}", None),
    ],
)
def test_a_draft_says_for_what_its_records_would_be_refused(cli, write, header, row, words):
    Path("plans").mkdir()
    assert cli("init", write("\n".join([header, *map(row, range(32))]), "t.csv"), "-o", "plans/s.yaml").code == 0
    text = Path("plans/s.yaml").read_text("utf-8")
    assert words in text if words else "t.csv:" not in text
