"""Each refusal has its code and its line, and the keys that it shows do settle it."""

import datetime

import numpy as np
import pytest
from record_tables import FITTED, IN_2026, MONTHS, OF_FLEET, REPAIRED, ROAD, YEARS

import maintopt
from maintopt.records.checks import has_stray_zeros


def day(number):
    return datetime.date(2020, 1, 1) + datetime.timedelta(int(number))


def log(days, written=day):
    rows = (f"P{at % 3},{written(each)},{'CM' if at % 4 else 'PM'}" for at, each in enumerate(days))
    return " / ".join(["id,date,type", *rows])


STEADY = [20 * at + at * at % 17 for at in range(30)]  # up to 2021-08-11
LOG = log(STEADY)
LIVES = "installed,time / " + " / ".join(f"{day(each)},{day(each + 90) if each % 3 else ''}" for each in STEADY)
SEEN = "id,state,seen" + "".join(f" / A{each},good,{day(each)}" for each in STEADY)
ENGINES = "engine,time,event / " + " / ".join(
    f"E{engine},{engine + 100 * at},{'F' if at < 4 else 'S'}" for engine in range(7) for at in range(1, 5)
)
INDEX = "id,time,state / a,0,90 / a,1,85 / a,2,0 / a,3,60 / b,0,88 / b,1,80 / b,3,65"
BANDS = {"bands": ROAD["bands"], "on_improvement": "skip"}
ONLY_GOOD = {"table": {"where": {"state": "good"}}}

REFUSED = [
    ("late-date", 32, "orders", f"{LOG} / P1,2041-03-01,CM", {}, ["as_of: 2021-08-11"]),
    ("late-date", 32, "orders", f"{log(STEADY, int)} / P1,9000,CM", {}, ["as_of: 588"]),
    (
        "late-date",
        32,
        "orders",
        f"{LOG} / Q,2041-03-01,X",
        {"table": {"where": {"type": ["PM", "CM"]}}},
        ["as_of: 2021-08-11"],
    ),
    ("late-date", 32, "lives", f"{LIVES} / 2020-05-05,2040-08-08", {}, ["as_of: 2021-10-14"]),
    ("late-date", 32, "last visits", SEEN + " / Z,good,2041-03-01", {}, ["as_of: 2021-08-11"]),
    ("late-date", 32, "last visits", SEEN + " / Z,poor,2041-03-01", ONLY_GOOD, ["as_of: 2021-08-11"]),
    (
        "early-date",
        32,
        "orders",
        log([*STEADY, -900], lambda each: each + 1000).replace("date", "date (days)"),
        YEARS,
        ["where: {date: {min: 1000}}"],
    ),
    ("early-date", 32, "orders", f"{LOG} / P1,2001-03-01,CM", {}, ["where: {date: {min: 2020-01-01}}"]),
    (
        "hole-in-log",
        32,
        "orders",
        log(STEADY + [each + 1461 for each in STEADY]),
        {},
        ["where: {date: {min: 2024-01-01}}"],
    ),
    ("dates-as-numbers", 2, "orders", log(STEADY, lambda each: each + 43831), MONTHS, ["date_format: excel"]),
    ("dates-as-numbers", 2, "orders", log(range(2001, 2020), int), MONTHS, ['date_format: "%Y"']),
    ("dates-as-numbers", 2, "orders", log(range(2001, 2020), int), {}, ["as_of: 2019"]),
    (
        "dates-as-numbers",
        2,
        "visits",
        "id,time,state / a,43000,good / a,43400,good / a,44000,poor",
        {},
        ["date_format: excel"],
    ),
    ("dates-as-numbers", 2, "last visits", "id,state,seen / a,good,45730", {}, ["date_format: excel"]),
    ("dates-as-numbers", 2, "register", "id,installed / a,45730", MONTHS | IN_2026, ["date_format: excel"]),
    ("dates-as-numbers", 2, "lives", "installed,time / 45000,7 / 45730,", MONTHS | IN_2026, ["date_format: excel"]),
    ("ends-as-ages", 2, "lives", "installed,time,event / 1990,2010,F / 2000,2020,S", YEARS, ['date_format: "%Y"']),
    ("ends-as-ages", 2, "lives", "installed,time,event / 43000,43500,F / 43100,44000,S", {}, ["date_format: excel"]),
    ("ends-as-ages", 2, "lives", "installed,time / 20200101,20200301", {}, ['date_format: "%Y%m%d"']),
    ("ends-as-ages", 2, "lives", "installed,time / 1990,2500", {}, ["columns: {installed: null}"]),
    ("no-today", 2, "register", "id,installed / a,2020-01-01 / b,2021-06-01", {}, ["as_of: 2021-06-01"]),
    ("no-today", 2, "pumps", "id,installed / a,2001", {}, ["as_of: 2001"]),
    ("year-as-age", 2, "register", "id,Age / a,1987", YEARS | IN_2026, ["columns: {installed: Age, age: null}"]),
    (
        "year-as-age",
        2,
        "register",
        "id,Age (years) / a,1987",
        IN_2026,
        ['columns: {installed: "Age (years)", age: null}'],
    ),
    ("year-as-age", 2, "pumps", "id,age / a,1987", IN_2026, ["columns: {installed: age, age: null}"]),
    ("year-as-age", 2, "fleet", f"{OF_FLEET},age / a,g,9,1987", IN_2026, ["columns: {installed: age, age: null}"]),
    (
        "two-ages",
        3,
        "register",
        "id,installed,age / a,2025-12-01,30 / b,2025-12-01,200",
        IN_2026,
        ["columns: {age: null}"],
    ),
    ("two-ages", 2, "pumps", "id,installed,age / a,2000,2", IN_2026, ["columns: {installed: null}"]),
    ("two-ages", 2, "fleet", f"{OF_FLEET},installed,age / a,g,9,2000-01-01,2", IN_2026, ["columns: {age: null}"]),
    ("undated-failures", 32, "orders", f"{LOG} / P1,,CM / P2,,CM", {}, ["where: {date: {not: null}}"]),
    (
        "several-components",
        3,
        "orders",
        "id,date,type,Part / a,1,PM,seal / a,2,PM,belt / a,9,CM,seal",
        {},
        ["where: {Part: seal}"],
    ),
    (
        "several-components",
        3,
        "orders",
        "id,date,type,part,assembly / a,1,PM,x,m / a,9,CM,y,m",
        {},
        ["columns: {component: null}"],
    ),
    ("several-groups", 3, "lives", "time,event,group / 5,F,a / 7,F,b", {}, ["columns: {group: null}"]),
    (
        "survivors-not-read",
        302,
        "lives",
        "time,Why" + " / 5,broke" * 300 + " / 9,In service",
        {},
        ["columns: {event: Why}", "values: {event: {broke: failed}}"],
    ),
    (
        "unclear-flag",
        2,
        "lives",
        "time,censor / 5,1 / 7,0",
        {"table": {"columns": {"event": "censor"}}},
        ["values: {event: {1: running, 0: failed}}"],
    ),
    ("unclear-flag", 2, "lives", "time,cens / 5,1 / 7,0", {}, ["values: {censoring: {1: running, 0: failed}}"]),
    (
        "unclear-flag",
        2,
        "lives",
        "time,censor / 5,1 / 7,0",
        {"table": {"columns": {"censored": "censor"}}},
        ["values: {censored: {1: running, 0: failed}}"],
    ),
    ("events-not-read", 2, "lives", "time,status / 5,F / 7,S", {}, ["columns: {event: status}"]),
    ("two-events", 3, "lives", "time,event,censored / 5,F,0 / 7,F,1", {}, ["columns: {censored: null}"]),
    ("count-not-read", 3, "lives", "time,event,Pcs / 5,F,1 / 7,S,20", {}, ["columns: {count: Pcs}"]),
    ("machine-not-named", 2, "lives", "time,event / 5,F / 7,S", REPAIRED, ["set: {id: machine}"]),
    ("machine-not-named", 2, "lives", "time,event / 5,F / 7,S", REPAIRED, ["columns: {id: null}"]),
    ("machine-not-named", 3, "lives", "id,time,event / a,5,F / ,7,S", REPAIRED, ["where: {id: {not: null}}"]),
    ("overlapping-entry", 3, "lives", "id,entry,time,event / a,0,5,F / a,0,7,S", REPAIRED, ["columns: {entry: null}"]),
    (
        "failures-in-window",
        2,
        "lives",
        "id,last_good,time,event,count / a,2,5,F,3 / a,,7,S,0",
        REPAIRED,
        ["columns: {last_good: null}"],
    ),
    (
        "repair-histories",
        2,
        "lives",
        "id,installed,time / a,2020-01-01,2020-03-01 / a,2020-01-01,2020-09-01",
        {},
        ["strategy: minimal-repair"],
    ),
    ("repair-histories", 2, "lives", ENGINES, {}, ["strategy: minimal-repair", "columns: {id: engine}"]),
    ("repair-histories", 2, "lives", ENGINES.replace("engine", "id"), {}, ["columns: {id: null}"]),
    ("stray-zeros", 4, "visits", INDEX, BANDS, ["values: {state: {0: null}}"]),
    ("stray-zeros", 3, "roads", "id,state / a,75 / b,0 / c,62 / d,81", {}, ["values: {state: {0: 0}}"]),
    ("blank-size", 3, "roads", "id,state,size / a,good,3 / b,poor,", {}, ['values: {size: {"": 1}}']),
    ("size-not-read", 2, "roads", "id,state,Length km / a,good,3", {}, ["columns: {size: Length km}"]),
    ("size-not-read", 2, "roads", "id,state,deck_area / a,good,3", {}, ["columns: {size: null}"]),
]


@pytest.mark.parametrize(("code", "line", "sort", "text", "keys", "remedies"), REFUSED, ids=[row[0] for row in REFUSED])
def test_a_fault_is_refused_and_the_keys_shown_settle_it(run, code, line, sort, text, keys, remedies):
    with pytest.raises(maintopt.InputError) as refusal:
        run(sort, text, keys)
    [problem] = refusal.value.problems
    assert (problem.code, str(problem.place), bool(problem.option)) == (code, f"t.csv:{line}", True)
    assert all(f"`{remedy}`" in problem.message for remedy in remedies)
    run(sort, text, keys, remedies)


SOUND = [
    ("orders", f"{LOG} / P1,2022-06-01,CM", {}),
    ("orders", f"{LOG} / P1,2031-03-01,CM / P1,2031-04-01,CM / P2,2031-05-01,CM", {}),
    ("orders", log([0, 0, 0, *(each + 1000 for each in STEADY)]), {}),
    ("orders", log(STEADY, lambda each: each + 43831), {}),
    ("orders", log(range(2001, 2020), int), YEARS),
    ("orders", log(shutdown + each for shutdown in (0, 730, 1460, 2555) for each in range(12)), {}),
    ("orders", f"{LOG} / P1,,CM / P1,,PM / P2,,PM", {}),
    (
        "orders",
        "id,date,type,Part / a,1,PM,seal / a,9,CM,Seal ring",
        {"table": {"where": {"Part": ["seal", "Seal ring"]}}},
    ),
    ("lives", "installed,time / " + " / ".join(f"{day(each)},{day(each + 90)}" for each in [*STEADY, 9000]), {}),
    ("lives", "installed,time,event / 1990,200,F / 2000,2020,S", MONTHS),
    ("lives", "time,event,censored / 5,F,0 / 7,S,1 / 8,left,1 / 9,F,", {}),
    ("lives", "time,event,Frequency (Hz),pcs / 5,F,50,1 / 7,S,60,1", {}),
    ("lives", "id,installed,entry,time,event / a,2020-01-01,0,5,S / a,2020-01-01,5,9,F", {}),
    ("lives", "installed,time,Use / 2020-01-01,2020-05-01,retired / 2020-01-01,,active", {}),
    ("lives", "entry,time,event / 0,5,F / 5,7,S", REPAIRED),
    ("lives", ENGINES.replace("E3,103,F", "E3,903,F"), {}),
    ("lives", ENGINES[: ENGINES.index(" / E6")], {}),
    ("last visits", SEEN + " / Z,good,2022-06-01", {}),
    ("visits", INDEX.replace("a,3,60", "a,3,9"), BANDS),
    ("register", "id,installed,age / a,2025-01-01,340 / b,2025-12-31,3", IN_2026),
    ("register", "id,installed,Age (years) / a,2024-02-01,1", IN_2026),
    ("register", "id,installed,age / a,2020-01-01,4", IN_2026 | YEARS),
    ("pumps", "id,installed,age / a,2021-01-01,3", IN_2026),
    ("roads", "id,state,Gear each / a,good,4", {}),
    ("fleet", f"{OF_FLEET},installed,age / a,g,9,unknown,2", IN_2026),
    ("roads", "id,state,Area / a,good,north / b,good,south", {}),
    ("roads", "id,state,Area / a,good,4 / b,good,5", {"table": {"where": {"Area": 4}}}),
]


@pytest.mark.parametrize(("sort", "text", "keys"), SOUND, ids=range(len(SOUND)))
def test_input_just_short_of_a_trigger_is_answered(run, sort, text, keys):
    answer = run(sort, text, keys)
    assert answer.work if sort in ("register", "last visits") else answer.model


def test_a_group_is_not_refused_for_what_is_usual_in_the_whole_file(cli, write):
    rows = [f"P1,{day(each)},CM,seal" for each in STEADY] + [f"P1,{day(each)},CM,belt" for each in range(0, 4000, 50)]
    write("\n".join(["id,date,type,component", *rows, f"P1,{day(3990)},CM,seal"]), "t.csv")
    fits = cli("fit", write(FITTED | {"work_orders": "t.csv"}), "--by", "component", "--format", "json").json
    assert [fit["counts"]["failures"] for fit in fits] == [30, 79]


def test_simulated_logs_and_lives_pass(run):
    random = np.random.default_rng(5)
    for _ in range(15):
        shape, scale, units = random.uniform(1, 4), random.uniform(150, 900), random.integers(4, 20)
        ends = np.cumsum(scale * random.weibull(shape, (units, 60)), axis=1)
        starts = np.column_stack([np.zeros(units), ends[:, :-1]])
        begun = list(zip(*np.nonzero(starts < 2500), strict=True))
        orders = [f"U{unit},{day(starts[unit, at])},CM" for unit, at in begun]
        assert run("orders", " / ".join(["id,date,type", *orders])).records.jobs.lives.failures > 0
        lives = [f"U{at[0]},{min(ends[at], 2500) - starts[at]},{int(ends[at] < 2500)}" for at in begun]
        assert run("lives", " / ".join(["id,time,event", *lives])).records.units().running.sum() == units


def test_zeros_belong_to_an_index_that_runs_down_to_them():
    assert not has_stray_zeros(np.array([0, 0, 0, 0, 2, 3, 4, 5.0]))
    assert not has_stray_zeros(np.array([0, 0, 0, 15, 70, 71, 72, 73, 90.0]))
    assert has_stray_zeros(np.array([0, 0, 0, 0, 15, 70, 71, 72, 73, 90.0]))


def test_a_stray_date_is_found_in_one_of_several_files(write):
    write(LOG.replace(" / ", "\n"), "a.csv")
    write("id;date;type\nP1;25.09.2021;PM\nP2;25.09.2041;CM\n", "b.csv")
    with pytest.raises(maintopt.InputError, match=r"b.csv:3: .*`as_of: 2021-09-25`"):
        maintopt.load(write(FITTED | {"work_orders": {"file": ["a.csv", "b.csv"]}}))


def test_a_work_list_does_not_take_a_stray_date_in_the_lives_for_today(run):
    rows = [f"2020-01-01,2021-{month:02}-01,{month % 2}" for month in range(1, 13)]
    scenario = run("lives", " / ".join(["installed,time,event", *rows, "2020-01-01,2041-01-01,0"]))
    with pytest.raises(maintopt.InputError, match=r"t.csv:14: .*`as_of: 2021-12-01`"):
        maintopt.plan(scenario)
    assert maintopt.plan("case.yaml", as_of="2021-12-01").as_of == datetime.date(2021, 12, 1)


def test_a_register_does_not_take_a_stray_date_for_today(run, write):
    lives = " / ".join(["installed,time", *(f"{day(each)},{day(each + 90)}" for each in STEADY)])
    visits = " / ".join(["id,time,state", *(f"A,{day(each)},good" for each in STEADY), "A,2021-11-09,poor"])
    for sort, text, register, place in [
        ("lives", f"{lives} / 2020-01-01,2041-01-01", "id,installed\na,2020-01-01", "t.csv:32"),
        ("lives", lives, "id,installed" + "".join(f"\n{each},{day(each)}" for each in [*STEADY, 9000]), "r.csv:32"),
        ("visits", f"{visits} / B,2041-01-01,good", "id,state,seen\na,good,2021-01-01", "t.csv:33"),
    ]:
        scenario = run(sort, text, {"register": write(register, "r.csv")})
        with pytest.raises(maintopt.InputError, match=f"{place}: .*`as_of: 2021-11-09`"):
            maintopt.plan(scenario)
        assert maintopt.plan(scenario, as_of="2021-11-09").work


def test_the_last_visits_are_judged_among_all_visits(run):
    """Ten units are visited in turn every other year, and the next round has only begun."""
    rows = [
        f"U{unit},{2010 + 2 * turn}-05-{unit + 1:02},{'poor' if turn > unit else 'good'}"
        for turn in range(7)
        for unit in range(10 if turn < 6 else 1)
    ]
    text = " / ".join(["id,time,state", *rows])
    assert maintopt.plan(run("visits", text)).as_of == datetime.date(2022, 5, 1)
    with pytest.raises(maintopt.InputError, match=r"t.csv:62: .*`as_of: 2020-05-10`"):
        maintopt.plan(run("visits", text.replace("2022", "2202")))


def test_histories_are_found_however_their_rows_are_ordered(run):
    rows = [
        (at, f"E{engine},{engine + 100 * at},{'F' if at < 3 else 'S'}") for engine in range(150) for at in (1, 2, 3)
    ]
    for ordered in (rows, sorted(rows), sorted(rows, reverse=True)):
        with pytest.raises(maintopt.InputError, match="histories of machines"):
            run("lives", " / ".join(["engine,time,event", *(row for _, row in ordered)]))


def test_a_fleet_s_work_list_carries_installed(run):
    scenario = run("fleet", f"{OF_FLEET},installed,age / a,g,9,2024-01-01,2", IN_2026)
    assert "installed" in maintopt.plan(scenario).carried
