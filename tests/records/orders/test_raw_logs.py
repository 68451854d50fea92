"""Logs as they are: rules that class the orders, follow-ups, machines that leave, and failures recorded late."""

import csv
import io

import numpy as np
import pytest
from simulated_records import as_csv, log_scenario, on, simulate_machines, simulate_orders

import maintopt
from maintopt.numerics.distributions import Weibull

WEAR = Weibull(3, 500)
TYPED = {"weibull": {"shape": 3, "scale": 500}}
RULES = [
    {"where": {"Text": {"contains": ["lube", "grease"]}}, "type": "ignore"},
    {"where": {"Text": {"contains": "tighten"}}, "type": "repair"},
    {"where": {"Text": {"contains": "scrap"}}, "type": "retired"},
]
RAW = [
    ("A", 0, "PM", "seal", "new seal", "Closed", 100),
    ("A", 50, "PM", "motor", "Grease, then tighten", "Closed", 5),
    ("A", 200, "CM", "seal", "tighten gland", "Closed", 30),
    ("A", 300, "CM", "seal", "#NAME?", "Closed", 900),
    ("A", 303, "CM", "seal", "still leaks", "Closed", 50),
    ("B", 10, "CM", "seal", "leak", "Closed", 800),
    ("B", 20, "PM", "belt", "new belt", "Closed", 40),
    ("B", 100, "XX", "", "scrap it", "Cancelled", ""),
    ("B", 410, "XX", "", "scrapped", "Closed", ""),
    ("C", 390, "CM", "seal", "tighten", "Closed", 10),
]


@pytest.fixture
def raw(write):
    rows = [(unit, on(day), kind, part, f'"{text}"', *rest) for unit, day, kind, part, text, *rest in RAW]
    write(as_csv("id,date,type,component,Text,Status,cost", rows), "log.csv")
    seals = {"file": "log.csv", "where": {"component": "seal"}}
    return lambda **keys: write(log_scenario(450, **{"jobs": RULES, "work_orders": seals, "lifetime": TYPED} | keys))


@pytest.fixture
def logged(write):
    def call(rows, days=3650, **keys):
        write(as_csv("id,date,type", rows), "log.csv")
        return maintopt.load(write(log_scenario(days, **keys)))

    return call


def lives(scenario):
    own = scenario.records.watched(scenario.records.groups[None], scenario.build_context()).lives
    return list(zip(own.entry.tolist(), own.time.tolist(), own.failed.tolist(), strict=True))


def codes(result):
    return [each.code for each in result.context.warnings]


def test_every_row_is_listed_with_its_type_and_the_life_that_it_ended(cli, raw):
    listed = cli("orders", raw(work_orders="log.csv"), "--format", "json").json
    types = "preventive ignore repair corrective corrective corrective preventive ignore retired repair"
    assert [order["type"] for order in listed["orders"]] == types.split()
    assert [order["line"] for order in listed["orders"]] == list(range(2, 12))
    assert [order["life"] for order in listed["orders"]] == [None] * 3 + [300] + [None] * 6
    whys = [order["why"] for order in listed["orders"]]
    assert ("rule 1" in whys[1], "follow-up" in whys[4], "cancelled" in whys[7]) == (True, True, True)
    assert listed["counts"] == {"preventive": 2, "corrective": 3, "repair": 2, "retired": 1, "ignore": 2}
    assert listed["machines"][0] == {"name": "A", "orders": 4, "failures": 3, "cost": 1080}
    assert [(each["name"], each["cost"]) for each in listed["components"]] == [("seal", 1890), ("belt", 40)]


def test_rows_that_are_left_out_are_listed_as_ignored(cli, raw):
    rows = list(csv.DictReader(io.StringIO(cli("orders", raw(as_of=str(on(395))), "--format", "csv").out)))
    assert [(row["type"], row["date"]) for row in rows[6:9]] == [("ignore", str(on(day))) for day in (20, 100, 410)]
    assert ("`where`" in rows[6]["why"], "`as_of`" in rows[8]["why"]) == (True, True)


def test_without_costs_the_ranking_is_by_failures(cli, write):
    write(as_csv("id,date,type", [("A", on(0), "PM"), ("A", on(90), "PM"), ("B", on(5), "CM")]), "log.csv")
    listed = cli("orders", write(log_scenario()), "--format", "json").json
    assert [(each["name"], each["cost"]) for each in listed["machines"]] == [("B", None), ("A", None)]
    assert cli("orders", "case.yaml", "-o", "orders.xlsx", "--plot", "orders.svg").code == 0


def test_a_machine_s_end_counts_for_the_component_that_where_keeps(raw):
    scenario = maintopt.load(raw(failure_cost="fit + lost", parameters={"lost": 1000}))
    assert lives(scenario) == [(7, 300, True), (7, 150, False), (7, 400, False)]
    assert scenario.model.failure_cost == (950 + 800) / 2 + 1000
    plan = maintopt.plan(scenario)
    assert ([job.id for job in plan.work], plan.unplanned) == (["A"], ("C",))
    assert "Repairs renew nothing" in str(plan.notes)


def test_ignored_and_retiring_orders_form_no_group_and_retired_machines_are_no_units(raw):
    groups = maintopt.load_groups(raw(work_orders="log.csv"), "component").groups
    assert {group.name: group.units for group in groups} == {"seal": 2, "belt": 0}


def test_cancelled_orders_are_found_where_other_rows_are_left_out(raw):
    kept = {"file": "log.csv", "where": {"id": "B"}, "values": {"type": {"XX": "CM"}}, "columns": {"component": None}}
    assert [life for _, life, _ in lives(maintopt.load(raw(work_orders=kept, jobs=None)))] == [10, 390, 40]


def test_cancelled_orders_stay_out_though_a_rule_reads_their_status(cli, raw):
    name = raw(work_orders="log.csv", jobs=[{"where": {"Status": {"not": None}}, "type": "corrective"}])
    assert cli("orders", name, "--format", "json").json["counts"]["ignore"] == 1


@pytest.mark.parametrize("columns", [{}, {"type": None}])
def test_an_order_with_no_type_is_refused(cli, raw, columns):
    done = cli("orders", raw(work_orders={"file": "log.csv", "columns": columns}, jobs=RULES[:2]))
    assert (done.code, "`jobs`" in done.err) == (2, True)


def test_a_rule_that_classes_nothing_is_named(raw):
    assert "rule-not-used" in codes(
        maintopt.load(raw(jobs=[*RULES, {"where": {"Text": {"contains": "oil"}}, "type": "ignore"}]))
    )


def test_follow_ups_count_from_a_job_s_first_day(logged):
    rows = [("A", on(day), kind) for day, kind in ((0, "PM"), (5, "CM"), (10, "CM"), (500, "PM"), (507, "CM"))]
    assert lives(logged(rows, 510, lifetime=TYPED, follow_up="1 week")) == [
        (7, 10, True),
        (7, 490, False),
        (7, 10, False),
    ]
    assert [life for _, life, _ in lives(logged(rows, 510, lifetime=TYPED, follow_up=0))] == [5, 5, 490, 7, 3]
    in_months = lives(logged(rows, 510, lifetime=TYPED, follow_up="1 week", units={"time": "month"}))
    assert [failed for *_, failed in in_months] == [True, False, False]


def test_the_default_for_follow_ups_shrinks_with_the_time_between_jobs(logged):
    rows = [("A", on(day), "PM") for day in (0, 40, 80, 83, 120, 160, 162, 200)]
    assert lives(logged(rows, 200, lifetime=TYPED, follow_up=None))[0][0] == 0  # 5% of 38 days is under 2
    assert lives(logged([*rows, ("A", on(41), "CM")], 200, lifetime=TYPED))[0][0] == pytest.approx(0.05 * 37.5)


def test_follow_ups_and_machines_that_left_do_not_bend_the_fit(logged):
    rows, random = simulate_orders(WEAR, 450, 1, units=200), np.random.default_rng(1)
    ends = {f"U{unit}": on(random.uniform(800, 2500)) for unit in range(50)}
    rows = [row for row in rows if row[1] < ends.get(row[0], on(3640))]
    rows += [(unit, day + (on(2) - on(0)), "CM") for unit, day, _ in rows[::10]]
    scenario = logged(rows)
    assert [each.value for each in maintopt.fit(scenario).estimates] == pytest.approx([3, 500], rel=0.08)
    assert ({"follow-ups", "silent-machines"} <= set(codes(scenario)), len(scenario.records.in_service)) == (True, 150)


def monthly(unit, first, last):
    return [(unit, on(day), "PM") for day in range(first, last, 30)]


def test_silence_is_judged_on_all_orders_and_never_for_a_registered_machine(logged, write):
    rows = [*monthly("A", 0, 1500), *monthly("B", 0, 700)]
    assert logged(rows, 1500, lifetime=TYPED).records.in_service == ["A"]
    assert logged(rows, 860, lifetime=TYPED).records.in_service == ["A", "B"]  # not yet six months
    assert logged(rows, 1500, lifetime=TYPED, register=[{"id": "b", "age": 5}]).records.in_service == ["A", "B"]
    kept = {"file": "log.csv", "where": {"type": "PM"}}
    scenario = logged([*rows, ("B", on(1400), "INSP")], 1500, lifetime=TYPED, work_orders=kept)
    assert scenario.records.in_service == ["A", "B"]
    assert [job.id for job in maintopt.plan(scenario, as_of=on(3000)).work] == ["B", "A"]


def test_a_machine_with_few_orders_borrows_the_others_gaps_unless_that_retires_most(logged):
    rows = [*monthly("A", 0, 1500), *monthly("B", 0, 100)]
    assert logged(rows, 1500, lifetime=TYPED).records.in_service == ["A"]
    assert len(logged([*rows, *monthly("C", 0, 100)], 1500, lifetime=TYPED).records.in_service) == 3
    assert len(logged([*monthly("A", 1200, 1500), *monthly("B", 0, 100)], 1500, lifetime=TYPED).records.in_service) == 2


def test_lives_are_watched_from_when_failures_were_recorded(logged):
    rows = simulate_orders(WEAR, 450, 1, units=100)
    late = logged([(unit, day, "PM" if day < on(1800) else kind) for unit, day, kind in rows])
    assert [each.value for each in maintopt.fit(late).estimates] == pytest.approx([3, 500], rel=0.1)
    assert "failures-recorded-late" in codes(late)
    assert "failures-recorded-late" not in codes(logged(rows))


def test_under_minimal_repair_only_preventive_jobs_renew(logged):
    rows = [("A", on(day), kind) for day, kind in ((0, "CM"), (10, "PM"), (60, "CM"), (90, "repair"), (90, "PM"))]
    scenario = logged(rows, 100, lifetime=TYPED, strategy="minimal-repair", follow_up=0)
    assert [life for life in lives(scenario) if life[1] > life[0]] == [(0, 50, True), (50, 80, True), (0, 10, False)]
    assert maintopt.plan(scenario).work[0].age == 10


def test_a_mended_machine_s_law_is_recovered_from_its_log(logged):
    histories = simulate_machines(Weibull(2.5, 1000), 120, 1)
    rows = [(f"M{machine}", on(0), "PM") for machine in range(120)]
    ends = zip(histories.machine, histories.time, histories.failed, strict=True)
    rows += [(f"M{machine}", on(age), "CM" if failed else "retired") for machine, age, failed in ends]
    fit = maintopt.fit(logged(rows, strategy="minimal-repair"))
    assert [each.value for each in fit.estimates] == pytest.approx([2.5, 1000], rel=0.07)


def test_a_group_of_nothing_but_repairs_has_an_error_and_its_ranking(cli, write):
    rows = [(*row, "seal") for row in simulate_orders(WEAR, 450, 1)] + [
        ("U1", on(day), "repair", "belt") for day in (9, 99)
    ]
    write(as_csv("id,date,type,component", rows), "log.csv")
    _, belt = cli("solve", write(log_scenario(by="component")), "--format", "json").json
    assert "no life has begun" in belt["error"]
    assert belt["machines"] == [{"name": "U1", "orders": 2, "failures": 2, "cost": None}]
