import pickle

import numpy as np
import pytest

import maintopt
from maintopt.errors import InputError

BASE = {"kind": "lifetime", "lifetime": {"exponential": "fit"}, "preventive_cost": 1, "failure_cost": 5}
DAYS = {"units": {"time": "day"}}
REPAIRED = {"strategy": "minimal-repair"}
MODES = {"lifetime": {"modes": {"wear": {"exponential": "fit"}, "shock": {"exponential": "fit"}}}}


@pytest.fixture
def load(write):
    def call(text, table=None, **keys):
        records = {"file": write(text.replace(" / ", "\n") + "\n", "lives.csv")} | (table or {})
        return maintopt.load(write(BASE | {"records": records} | keys))

    return call


def lives(scenario):
    return scenario.records.groups[None].lives


def warned(scenario):
    return " ".join(map(str, scenario.warnings))


def test_lives_as_a_spreadsheet_saves_them(load):
    found = lives(load("Time;Event;Entry / 1,5;Failed; / 2;0,0;0,5 / 3;TRUE;0 / 4;suspended;4"))
    assert found.time.tolist() == [1.5, 2, 3, 4]
    assert (found.failed.tolist(), found.entry.tolist()) == ([True, False, True, False], [0, 0.5, 0, 4])


def test_the_usual_event_codes(load):
    codes = ["F", "fail", "Failure", "Left", "S", "c", "suspension", "Right", "right-censored"]
    found = lives(load("time,event / " + " / ".join(f"{age},{code}" for age, code in enumerate(codes, 1))))
    assert found.failed.tolist() == [True] * 4 + [False] * 5
    assert found.survived.tolist()[2:5] == [3, 0, 5]


@pytest.mark.parametrize(
    ("header", "cells", "table", "failed"),
    [
        ("censored", "1 0 0", {}, [0, 1, 1]),
        ("Suspended", "yes no no", {}, [0, 1, 1]),
        ("running", "True False False", {"columns": {"event": "running"}}, [0, 1, 1]),
        ("censored", "failed censored 0", {}, [1, 0, 1]),
        ("censored", "x o o", {"values": {"censored": {"x": 1, "o": 0}}}, [1, 0, 0]),
        ("censoring", "F S S", {}, [1, 0, 0]),
        ("censor", "1 0 0", {"values": {"censor": {1: "running", 0: "failed"}}}, [0, 1, 1]),
    ],
)
def test_a_flag_for_still_running(load, header, cells, table, failed):
    rows = " / ".join(f"{age},{cell}" for age, cell in enumerate(cells.split(), 1))
    scenario = load(f"time,{header} / {rows}", table)
    assert lives(scenario).failed.tolist() == failed


def test_without_events_all_have_failed_unless_another_column_may_say(load):
    assert "taken as a failure" in warned(load("time,site / 1,a / 2,b"))
    with pytest.raises(InputError, match=r"columns: \{event: status\}"):
        load("time,status / 1,broken / 2,ok")
    declined = load("time,status / 1,broken / 2,ok", {"columns": {"event": None}})
    assert (lives(declined).failures, "event" in warned(declined)) == (2, False)


def test_counts_under_any_header_or_declined(load):
    text = "time,event,Qty / 10,F,2 / 20,S,3 / 99,F,0"
    fit = maintopt.fit(load(text))
    assert fit.estimates[0].value == pytest.approx(40)
    assert (fit.counts["units"], fit.counts["unused"], fit.counts["rows"]) == (5, 1, 3)
    assert maintopt.fit(load(text, {"columns": {"count": None}})).estimates[0].value == pytest.approx(64.5)
    assert lives(load("time,event,qty / 10,F, / 20,S,")).count is None
    assert "columns: {count: n}" in warned(load(text.replace("Qty", "n")))


def test_dates_count_from_installed_and_a_blank_is_running_today(load):
    text = (
        "installed,time,last_good,event / 2024-01-01,2024-01-31,,F / 2024-01-01,,, / 2024-01-11,7,,F / "
        "2024-01-01,2024-03-01,2024-02-10,F / 2024-01-01,,2024-01-06,"
    )
    found = lives(load(text, **DAYS))
    assert (found.time.tolist(), found.survived.tolist()) == ([30, 60, 7, 60, 5], [30, 60, 7, 40, 5])
    assert found.failed.tolist() == [True, False, True, True, False]
    assert lives(load(text, as_of="2024-03-11", units={"time": "week"})).time[1] == pytest.approx(10)


def test_today_is_the_latest_date_before_where(load):
    text = "site,installed,time / a,2024-01-01,2024-01-31 / a,2024-01-01, / b,2024-01-01,2024-03-01"
    assert lives(load(text, {"where": {"site": "a"}}, **DAYS)).time.tolist() == [30, 60]


def test_years_may_be_called_dates(load):
    text = "installed,time,event / 1990,2010,F / 2000,2020,S"
    assert lives(load(text, {"date_format": "%Y"}, units={"time": "year"})).time == pytest.approx([20, 20], abs=0.01)


def test_a_machine_is_watched_from_its_previous_row_in_any_order(load):
    text = "machine,time,event,entry / a,50,S, / b,40,F,25 / a,30,F, / a,10,F, / b,60,S, / a,30,F,"
    assert lives(load(text, **REPAIRED)).entry.tolist() == [30, 25, 10, 0, 40, 30]
    assert lives(load(text)).entry.tolist() == [0, 25, 0, 0, 0, 0]


def test_several_ids_are_refused_only_where_one_is_needed(load):
    text = "tag,serial,time,event / a,x,5,F / a,y,9,S"
    assert lives(load(text)).failures == 1
    with pytest.raises(InputError, match="'tag', 'serial' could each be 'id'"):
        load(text, **REPAIRED)


def test_the_mode_column_is_used_only_with_modes(load):
    text = "time,event,mode / 10,F,wear / 20,F,shock / 30,F,wear / 40,S,"
    assert maintopt.fit(load(text)).unused_columns == ("mode",)
    fit = pickle.loads(pickle.dumps(maintopt.fit(load(text, **MODES))))
    assert {at.name: at.value for at in fit.estimates} == pytest.approx({"wear.mean": 50, "shock.mean": 100})
    assert lives(load("time,mode / 10,wear / 20,shock / 40,", **MODES)).failures == 2


def test_each_unit_has_its_last_row(load):
    text = "id,installed,time / a,2024-02-01, / a,2024-01-01,2024-02-01 / b,2024-01-01,2024-03-01"
    units = load(text, **DAYS).records.units()
    assert (units.ids, units.running.tolist(), units.ages.tolist()) == (["a", "b"], [True, False], [29, 60])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,event / 1,2 / 2,1", {}, r"(?s):2: .*'2' does not say.*values"),
        ("time,event / 1,-1 / 2,1", {}, "'-1' does not say"),
        ("time,event / 1,1 / -1,1", {}, ":3: .*negative"),
        ("time,event / 1,1 / ,1", {}, ":3: .*empty, but the unit failed"),
        ("time,event / 1,1 / ,0", {}, ":3: .*empty.*`installed`"),
        ("time,event,entry / 0,1,0 / 1,1,2", {}, r"(?s):2: .*age 0.*:3: .*after it ended"),
        ("time,event / 2024-01-01,1", DAYS, "holds dates, but a life is an age"),
        ("time,event / 1e300,1", {}, "above the limit"),
        ("time,censoring / 1,1 / 2,0", {}, r"values: \{censoring: \{1: running, 0: failed\}\}"),
        ("time,event,count / 1,1,1.5", {}, "not a number of units"),
        ("time,event,qty,quantity / 1,1,1,2", {}, "could each be 'count'"),
        ("time,last_good / 5,6", {}, "still worked at the age 6"),
        ("time,event / 5,left / 7,left", {}, "no unit is known to have worked"),
        ("time,event / 5,interval", {}, "needs a `last_good`"),
        ("installed,time / 2024-02-01,2024-01-01", DAYS, ":2: .*before the unit was installed"),
        ("installed,time / ,2024-01-01 / 2023-01-01,2024-01-01", DAYS, ":2: .*is no date"),
        ("installed,time / 2023-01-01,2024-01-01", {}, r"units: \{time: day\}"),
        ("installed,time / 2025-01-01,", DAYS | {"as_of": "2024-01-01"}, ":2: every life begins after `as_of`"),
        ("time,event / 1,1", MODES, "no column 'mode'"),
        ("time,event,mode / 1,1,waer / 2,1,", MODES, "Did you mean 'wear'"),
        ("time,event,mode / 1,1,wear", MODES, "mode 'shock'.*mean is at least 0.3338"),
    ],
)
def test_bad_lives_are_located(load, text, keys, message):
    with pytest.raises(InputError, match=message):
        load(text, **keys)


def test_a_fleet_has_counts_windows_and_modes_by_group(write):
    rows = "a,10,,F,wear,3 / a,20,,F,shock,1 / a,25,,S,,2 / b,6,2,F,,4 / b,6,,S,,9"
    write("group,time,last_good,event,mode,count\n" + rows.replace(" / ", "\n"), "lives.csv")
    assets = [{"id": group, "age": age, "group": group, "failure_cost": 10} for group, age in (("a", 1), ("b", 9))]
    plans = {"none": {"ageing": 1, "cost": 0}, "care": {"ageing": 0.5, "cost": 0.2}}
    groups = {"a": MODES["lifetime"], "b": {"exponential": "fit"}}
    name = write(
        {"kind": "fleet", "horizon": 1, "records": "lives.csv", "assets": assets, "groups": groups, "plans": plans}
    )
    expected = {"a.wear.mean": 100 / 3, "a.shock.mean": 100, "b.mean": 4 / np.log1p(16 / 62)}
    assert {at.name: at.value for at in maintopt.fit(name).estimates} == pytest.approx(expected)
    solution = maintopt.solve(name)
    assert solution.uncertainty.objective.low < solution.objective < solution.uncertainty.objective.high
    assert any("1 asset ('b') may age beyond the oldest age" in warning for warning in solution.warnings)
