"""What a row of a work list stands for, and what a later or earlier today changes."""

import csv
import datetime
import io
import re

import numpy as np
import pytest

import maintopt

COSTS = {"kind": "lifetime", "units": {"time": "day"}, "preventive_cost": 100, "failure_cost": 800}
KNOWN = COSTS | {"lifetime": {"weibull": {"shape": 3, "scale": 900}}, "register": "r.csv"}
FITTED = COSTS | {"lifetime": {"weibull": "fit"}}
START = datetime.date(2020, 1, 1)


def day(number):
    return START + datetime.timedelta(int(number))


@pytest.mark.parametrize(
    ("source", "header", "cells"),
    [
        ("bearing", "installed", ["2020-01-01", "2026-09-01", "2026-09-03"]),
        ("pump", "state", ["poor", "failed", "good"]),
        ("pipe-records", "level,seen", ["9,2020-01-01", "11,2026-09-01", "11,2026-09-03"]),
    ],
)
def test_a_row_with_a_count_weighs_as_so_many_rows(cli, write, source, header, cells):
    counts = [4, 1, 3]
    write(f"id,{header},Qty\n" + "".join(f"A{at},{cells[at]},{'4 3'[at]}\n" for at in range(3)), "short.csv")
    write(f"id,{header}\n" + "".join(f"A{at}-{n},{cells[at]}\n" for at in range(3) for n in range(counts[at])), "l.csv")
    short, long = (maintopt.plan(source, register=file, as_of="2027-01-04") for file in ("short.csv", "l.csv"))
    assert {row.id: row.count for row in short.work} == {"A0": 4, "A1": 1, "A2": 3}
    assert short.overdue == long.overdue
    assert [(load.jobs, round(load.cost)) for load in short.load] == [
        (each.jobs, round(each.cost)) for each in long.load
    ]
    shown = [cli("plan", source, "--register", file, "--as-of", "2027-01-04").out for file in ("short.csv", "l.csv")]
    counted = [re.findall(r"\d+ of \d+ \w+|for [\d,]+", " ".join(each.split("\n\n")[0].split())) for each in shown]
    assert counted[0] == counted[1] != []


def test_a_column_that_is_no_count_is_refused_until_it_is_declined(cli, write):
    write("id,age,count\nA,900,2\nB,900,2.5\n", "r.csv")
    done = cli("plan", write(KNOWN))
    assert (done.code, "r.csv:3" in done.err, "`columns: {count: null}`" in done.err) == (2, True, True)
    name = write(KNOWN | {"register": {"file": "r.csv", "columns": {"count": None}}})
    assert maintopt.plan(name).overdue == 2


def test_the_counts_of_records_go_into_the_list_and_the_report(cli, write):
    write("time,event,count\n" + "".join(f"{300 + 40 * at},{at < 9:d},{at + 1}\n" for at in range(12)), "lives.csv")
    name = write(FITTED | {"records": "lives.csv"})
    assert maintopt.plan(name).overdue == 10 + 11 + 12
    assert list(next(csv.reader(io.StringIO(cli("plan", name, "--format", "csv").out))))[-2:] == ["count", "warnings"]
    assert "For all 33 " in cli("report", name, "-o", "-").out


def orders(write, word=day, **keys):
    """A scenario with a log that ends on day 2,200, and the days of P0's orders."""
    days = np.random.default_rng(1).weibull(3, (6, 7)).cumsum(axis=1) * 300
    rows = [f"P{unit},{word(at)},CM,belt\n" for unit, own in enumerate(days.astype(int)) for at in own]
    write(f"id,date,type,component\n{''.join(rows)}Q,{word(2100)},PM,seal\nP0,{word(2200)},PM,seal\n", "log.csv")
    table = {"file": "log.csv", "where": {"component": "belt"}}
    return write(FITTED | {"work_orders": table} | keys), days[0].astype(int)


def age(plan, name="P0"):
    return next(row.age for row in plan.work if row.id == name)


@pytest.mark.parametrize("word", [day, int])
@pytest.mark.parametrize("stated", [None, 2300])
def test_a_later_today_ages_the_units_and_leaves_the_fit_alone(write, word, stated):
    name, days = orders(write, word, **({"as_of": str(word(stated))} if stated else {}))
    later = maintopt.plan(name, as_of=word(5000))
    assert (later.as_of, age(later)) == (word(5000), 5000 - days[-1])
    assert later.objective == maintopt.solve(name).objective
    assert later.objective == maintopt.solve(maintopt.load(name, as_of=word(5000))).objective


@pytest.mark.parametrize("word", [day, int])
@pytest.mark.parametrize("stated", [None, 2300])
def test_an_earlier_today_gives_the_list_of_that_day(cli, write, word, stated):
    name, days = orders(write, word, **({"as_of": str(word(stated))} if stated else {}))
    earlier = maintopt.plan(name, as_of=word(1200))
    [grouped] = cli("plan", name, "--by", "component", "--as-of", str(word(1200)), "--format", "json").json
    assert age(earlier) == 1200 - days[days <= 1200][-1]
    assert earlier.objective == maintopt.solve(orders(write, word, as_of=str(word(1200)))[0]).objective
    assert grouped["objective"] == pytest.approx(earlier.objective)


def test_an_earlier_time_leaves_out_the_lives_that_begin_after_it(write):
    write("installed,time,event\n" + "".join(f"{50 * at},{200 + 13 * at},{at % 2}\n" for at in range(12)), "l.csv")
    earlier = maintopt.plan(write(FITTED | {"records": "l.csv"}), as_of=420)
    stated = maintopt.plan(write(FITTED | {"records": "l.csv", "as_of": 420}))
    assert (len(earlier.work), earlier.objective) == (5, stated.objective)


def test_an_age_in_a_register_grows_from_the_scenario_s_own_today(write):
    write("id,age,installed\nP0,100,\nP1,200,2019-06-15\n", "r.csv")
    name = write(KNOWN | {"as_of": str(START)})
    later = maintopt.plan(name, as_of=day(400))
    assert (age(later), age(later, "P1"), later.warnings) == (500, 600, ())
    write("id,age\nP0,100\n", "new.csv")
    assert age(maintopt.plan(name, register="new.csv", as_of=day(400))) == 100


def test_units_that_run_to_an_unknown_day_need_the_key(cli, write):
    write("installed,time\n" + "".join(f"{at},{300 + 40 * at if at < 9 else ''}\n" for at in range(12)), "lives.csv")
    done = cli("plan", write(FITTED | {"records": "lives.csv"}), "--as-of", "900")
    assert (done.code, "only ages the work list" in done.err) == (2, True)
    assert cli("plan", write(FITTED | {"records": "lives.csv", "as_of": 900})).code == 0


def test_units_with_orders_only_for_other_components_are_named(cli, write):
    name, _ = orders(write)
    assert maintopt.plan(name).unplanned == ("Q",)
    assert "other components (1: 'Q')" in " ".join(cli("plan", name).out.split())
    picked = {"file": "log.csv", "where": {"component": "belt", "id": {"not": "P0"}}}
    assert maintopt.plan(write(FITTED | {"work_orders": picked}, "picked.yaml")).unplanned == ("Q",)
    write("id,age\nq,5\n", "r.csv")
    assert maintopt.plan(name, register="r.csv").unplanned == ()
    groups = cli("plan", write(FITTED | {"work_orders": "log.csv"}), "--by", "component", "--format", "json").json
    assert {each["group"]: (each["units"], sorted(each["unplanned"])) for each in groups} == {
        "belt": (6, ["Q"]),
        "seal": (2, ["P0", "Q"]),
    }


@pytest.mark.parametrize("cells", [{"age": 4}, {"installed": "2016-01-01"}, {"age": 4, "installed": "2016-01-01"}])
@pytest.mark.parametrize("kind", ["fleet", "programme"])
def test_a_later_today_ages_a_kind_s_own_assets_and_leaves_its_fit_alone(write, kind, cells):
    rows = [f"{2000 + at}-01-01,{f'{2006 + at + at % 4}-06-01' if at < 9 else ''}\n" for at in range(14)]
    write("installed,time\n" + "".join(rows), "lives.csv")

    def scenario(cells):
        own = {"horizon": 1, "plans": {"none": {"ageing": 1, "cost": 0}}, "groups": {"g": {"weibull": "fit"}}}
        own |= {"records": "lives.csv", "assets": [{"id": "A", "group": "g", "failure_cost": 900} | cells]}
        if kind == "programme":
            aged = {"lifetime": {"weibull": "fit"}, "records": "lives.csv", "preventive_cost": 100, "failure_cost": 900}
            own = {"types": {"t": aged}, "periods": 2, "budget": 0, "objective": {"discount": 0.9}}
            own["assets"] = [{"id": "A", "type": "t"} | cells]
        return write({"kind": kind, "units": {"time": "year"}, "as_of": "2020-01-01"} | own)

    later = maintopt.plan(scenario(cells), as_of="2024-01-01").objective
    assert later == pytest.approx(maintopt.plan(scenario({"age": 8})).objective)
    assert later > 1.1 * maintopt.plan(scenario(cells)).objective
