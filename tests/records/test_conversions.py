"""Input that is converted gives the answer of the same input written out in full."""

import numpy as np
import pytest
from record_tables import FITTED, IN_2026, MONTHS, OF_FLEET, REPAIRED

import maintopt
from maintopt.inputs.table import Rows
from maintopt.numerics.distributions import Weibull
from maintopt.records.lifetime_checks import goodness_of_fit
from maintopt.records.lives import Lives

PRICED = {"preventive_cost": "fit", "failure_cost": "fit"}


def lives(scenario):
    return scenario.records.groups[None].lives


def test_spellings_of_an_id_are_one_unit_under_the_commonest(run):
    text = "id,date,type / p1,0,PM / P-01,10,CM / P-01,30,CM / 1-23,0,PM / 12-3,0,PM / P 10,0,PM"
    scenario = run("orders", text)
    assert list(scenario.records.units().ids) == ["P-01", "1-23", "12-3", "P 10"]
    assert "'p1' is read as 'P-01'" in " ".join(scenario.context.notes)
    apart = run("orders", text, remedies=["values: {id: {p1: p1}}"])
    assert maintopt.fit(apart).counts["units"] == 5


def test_spellings_are_merged_in_every_sort_of_record(run):
    assert maintopt.fit(run("lives", "id,time,event / a1,5,F / A-1,7,S / b,3,S", REPAIRED)).counts["machines"] == 2
    visits = "id,time,state / a1,0,good / A01,1,good / a 1,2,poor"
    assert maintopt.fit(run("visits", visits)).counts["spells"] == 2


def test_a_register_of_readings_has_one_spelling_and_may_have_bare_years(run):
    readings = {"good": {"alarm": 0.1, "quiet": "rest"}, "poor": {"alarm": 0.8, "quiet": "rest"}}
    keys = {"inspection": {"cost": 1, "intervals": [1, 2], "readings": readings}}
    text = "id,installed,seen,reading / {0},{1},2024-01-21,quiet / P-1,{1},2025-01-01,alarm"
    loose, exact = (run("last visits", text.format(*cells), keys) for cells in (("p01", 2024), ("P-1", "2024-01-11")))
    assert [row.chance_worn for row in loose.work] == pytest.approx([exact.work[0].chance_worn], rel=1e-12)


def test_groups_share_their_spellings_and_name_the_ids_of_other_components(write):
    rows = "A1,0,PM,seal,x / A1,9,CM,seal,x / a-1,0,PM,belt,x / B,0,PM,seal,x / C,0,PM,seal,y"
    rows += " / A1,7,CM,belt,x / B,,PM,belt,x"
    write("id,date,type,Part,site\n" + rows.replace(" / ", "\n"), "t.csv")
    table = {"file": "t.csv", "where": {"component": "belt", "site": "x"}}
    orders = maintopt.load(write(FITTED | {"work_orders": table})).records
    assert (orders.units().ids, orders.unplanned()) == (["A1"], ("B",))


def test_cancelled_orders_are_left_out_unless_where_picks_by_status(run):
    text = "id,date,type,WO status / a,0,PM,done / a,4,CM,CAN / ,,?,Void / a,10,CM,done"
    assert lives(run("orders", text)).time.tolist() == [10]
    kept = run("orders", text, remedies=["where: {WO status: [done, CAN]}"])
    assert lives(kept).time.tolist() == [4, 6]


def test_a_where_on_the_status_decides_only_for_its_own_file(write):
    write("id,date,type,Status,Part\na,0,PM,done,x\na,4,CM,CAN,y\n", "a.csv")
    write("id,date,type,STATUS,Part\na,7,CM,CAN,x\na,10,CM,done,x\n", "b.csv")
    files = [{"file": "a.csv", "where": {"Status": ["done", "CAN"], "Part": ["x", "y"]}}, "b.csv"]
    assert lives(maintopt.load(write(FITTED | {"work_orders": {"file": files}}))).time.tolist() == [4, 6]


def test_a_job_that_costs_nothing_is_left_out_of_the_mean_unless_it_is_said_to_be_free(run):
    text = "id,date,type,cost / a,0,PM,0 / a,5,PM,30 / a,9,CM,0 / a,9,PM,80 / b,0,CM,50 / b,0,CM,-50"
    for remedies, costs in (([], (30, 80)), (["values: {cost: {0: 0}}"], (15, 80))):
        model = run("orders", text, PRICED, remedies).model
        assert (model.preventive_cost, model.failure_cost) == costs


def test_a_max_on_times_ends_the_watch(run):
    scenario = run("orders", "id,date,type / a,0,PM / a,10,CM / a,90,CM", remedies=["where: {date: {max: 25}}"])
    assert lives(scenario).time.tolist() == [10, 15]


def test_today_is_the_latest_visit_before_where(run):
    text = "id,state,seen / a,good,2024-01-01 / b,poor,2024-06-01"
    assert str(run("last visits", text, remedies=["where: {id: a}"]).as_of) == "2024-06-01"
    assert str(run("last visits", text, remedies=["where: {seen: {max: 2024-03-01}}"]).as_of) == "2024-03-01"


def test_units_that_were_never_rated_are_counted(run):
    assert maintopt.fit(run("visits", "id,time,state / a,0,good / a,1,good / a,2,poor / b,0,N")).counts["units"] == 2


def test_lives_are_cut_off_at_as_of(run):
    text = (
        "id,installed,last_good,time,event / a,2025-12-01,,2026-01-01 18:00,F / b,2025-12-01,,2026-02-01,F / "
        "c,2025-12-01,2025-12-11,2026-02-01,F / d,2025-12-01,2026-01-15,2026-02-01,F / b,2026-02-01,,,S"
    )
    scenario = run("lives", text, IN_2026)
    found, units = lives(scenario), scenario.records.units()
    assert (found.time.tolist(), found.failed.tolist()) == ([31.75, 31, 10, 31], [True, False, False, False])
    assert (units.running.tolist(), maintopt.fit(scenario).counts["units"]) == ([False, True, True, True], 4)


def test_left_means_at_any_age_up_to_time(run):
    found = lives(run("lives", "last_good,time,event / 3,3,left / 2,3,left / 3,3,F"))
    assert found.survived.tolist() == [0, 2, 3]


def test_a_count_that_varies_within_a_machine_counts_failures(run):
    keys = REPAIRED | {"lifetime": {"weibull": "fit"}}
    counted = run("lives", "id,time,event,count / a,5,F,3 / a,8,F,1 / a,9,S,0 / b,4,F,0 / b,6,F,2 / b,12,S,", keys)
    listed = run("lives", "id,time,event" + " / a,5,F" * 3 + " / a,8,F / a,9,S / b,6,F / b,6,F / b,12,S", keys)
    one, other = maintopt.fit(counted), maintopt.fit(listed)
    assert [each.value for each in one.estimates] == pytest.approx([each.value for each in other.estimates])
    assert one.laws[0].trend.statistic == pytest.approx(other.laws[0].trend.statistic)
    assert one.laws[0].steps.accrued.tolist() == other.laws[0].steps.accrued.tolist() == [1.5, 2.5, 3]
    assert [one.counts[name] for name in ("rows", "failures", "machines", "units")] == [6, 6, 2, 2]
    assert counted.records.units().counts is None


def test_a_count_that_is_the_same_within_each_machine_counts_machines(run):
    scenario = run("lives", "id,time,event,count / a,5,F,3 / a,9,S,3 / b,12,S,2", REPAIRED)
    assert maintopt.fit(scenario).estimates[0].value == pytest.approx((27 + 24) / 3)
    assert scenario.records.units().counts.tolist() == [3, 2]


def test_a_bare_year_is_its_first_of_july_or_halfway_to_the_end(run):
    scenario = run(
        "lives", "installed,time / 2020,2021-07-01 / 2020,2020-01-21 / 2025, / 2026, / 2027,", {"as_of": "2026-01-11"}
    )
    assert lives(scenario).time.tolist() == [365, 10, 194, 5]
    plan = run("register", "id,installed / a,2025 / b,2026", {"as_of": "2026-01-11"})
    assert {row.id: row.age for row in plan.work} == {"a": 194, "b": 5}
    assert run("fleet", f"{OF_FLEET},installed / a,g,9,2022", {"as_of": "2026-07-01"}).model.ages.tolist() == [4]


@pytest.mark.parametrize("tail", ["", "-07-01"])
def test_today_is_the_latest_date_in_the_file_though_the_rows_in_use_have_none(run, tail):
    text = f"installed,time,site / 2019{tail},2021-07-01,a / 2020{tail},,b / 2018{tail},50,b"
    assert lives(run("lives", text, remedies=["where: {site: b}"])).time.tolist() == [365, 50]


def test_by_component_finds_a_column_headed_part(cli, write):
    write("id,date,type,Part\na,0,PM,x\na,5,CM,x\na,1,PM,y\na,7,CM,y\n", "t.csv")
    fits = cli("fit", write(FITTED | {"work_orders": "t.csv"}), "--by", "component", "--format", "json").json
    assert [fit["group"] for fit in fits] == ["x", "y"]


def test_all_dates_of_a_life_count_from_one_day_of_its_bare_year(run):
    found = lives(run("lives", "installed,entry,time / 2020,2020-07-31,2021-07-01 / 2020,2020-02-01,2021-07-01"))
    assert (found.entry.tolist(), found.time.tolist()) == ([30, 0], [365, 365])


def test_ages_stay_ages_beside_a_spreadsheet_s_day_numbers(run):
    keys = {"units": {"time": "hour"}, "table": {"date_format": "excel"}}
    ages = run("lives", "installed,time / 44000,12000 / 44100,15000 / 44990, / 45000,300", keys)
    assert lives(ages).time.tolist() == [12000, 15000, 240, 300]
    assert lives(run("lives", "installed,time / 44000,44010 / 44005,", keys)).time.tolist() == [240, 120]
    with pytest.raises(maintopt.InputError, match="before the unit was installed"):
        run("lives", "installed,time / 44010,44000 / 44020,43000", keys)


def test_a_programme_counts_whole_years(run):
    assert run("pumps", "id,installed / a,2025", IN_2026).model.state.tolist() == [1]
    assert run("pumps", "id,installed / a,2025", IN_2026 | MONTHS).model.state.tolist() == [12]


def test_compact_dates_are_dates_beside_plain_ones(run):
    assert lives(run("lives", "installed,time / 2020-01-01,20200131")).time.tolist() == [30]


def test_rounded_ages_with_many_still_running_fit_their_own_law():
    law, ages = Weibull(3.0, 12.0), np.arange(1.0, 13)
    survival = np.exp(-law.cumulative_hazard(np.append(0, ages + 0.5)))
    watched = 4000 * (13 - ages)  # for at least so long
    counts = np.round(np.append(watched * -np.diff(survival), 4000 * survival[1:]))
    rows = Rows("t.csv", np.arange(24))
    records = Lives(np.tile(ages, 2), np.arange(24) < 12, np.zeros(24), rows, counts)
    assert not goodness_of_fit(records, law).fits_poorly
    assert goodness_of_fit(records, Weibull(2.0, 12.0)).fits_poorly
