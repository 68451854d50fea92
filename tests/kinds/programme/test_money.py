"""Funding options, regions, inflation and forced work, in the rule and in what is reported."""

import re

import numpy as np
import openpyxl
import pytest
from programme_models import least_level, limits_of, linear_optimum, random_programme, with_keys, with_regions

import maintopt
from maintopt.allocation.regret import standard_error
from maintopt.kinds.programme.optimise import ORDERS, baseline_rule
from maintopt.kinds.programme.paths import Simulator

PLAIN = random_programme(3, 120, periods=4, look_ahead=2, share=0.06)
OPTIONS = {key: value for key, value in PLAIN.items() if key != "budget"} | {
    "funding": {"today": 7, "more": [9, 10, 11, 12], "nothing": 0}
}
ROAD = {
    "states": ["good", "fair", "worn", "poor"],
    "poor": "poor",
    "wear": {state: state for state in ("good", "fair", "worn", "poor")},
    "risk": {"poor": 0.01},
    "treatments": {
        "seal": {"cost": 2, "transitions": {"fair": "good"}},
        "mend": {"cost": {"fair": 3, "poor": 7}, "transitions": {"fair": "good", "poor": "fair"}},
        "patch": {"cost": 5, "transitions": {"poor": "worn"}},
    },
}


def roads(*states, **keys):
    """Roads that never wear, and on which no work pays."""
    assets = [{"id": f"R{at}", "state": state} for at, state in enumerate(states)]
    return PLAIN | {"periods": 2, "look_ahead": 0, "budget": 20, "assets": assets, "types": {"road": ROAD}} | keys


def test_each_option_is_the_solve_at_its_budget_and_its_jobs_are_set_against_the_first(cli, write):
    name = write(OPTIONS)
    rows = cli("pareto", name, "--format", "json").json["front"]
    assert [row["name"] for row in rows] == ["today", "more", "nothing"]
    first = {(job.id, job.action) for job in maintopt.solve(name).work}
    for row in rows:
        solution = maintopt.solve(maintopt.load(name, budget=row["name"]))
        jobs = {(job.id, job.action) for job in solution.work}
        assert row["objective"] == solution.objective
        assert [period["states"] for period in row["periods"]] == [period.states for period in solution.periods]
        assert [period["budget"] for period in row["periods"]] == [period.budget for period in solution.periods]
        assert {(job["id"], job["action"]) for job in row["added"]} == jobs - first
        assert {(job["id"], job["action"]) for job in row["dropped"]} == first - jobs
    assert rows[1]["added"]
    assert len(rows[2]["dropped"]) == len(first)


def test_an_option_may_be_the_least_and_a_grid_still_gives_the_curve(write):
    name = write(OPTIONS | {"target": {"poor": 0.1, "from": 3}, "funding": {"needed": "least", "cut": 1}})
    needed, cut = maintopt.pareto(name).front
    assert (needed.budget, needed.keeps_target, cut.keeps_target) == (maintopt.solve(name).budget, True, False)
    assert [point.budget for point in maintopt.pareto(name, grid=3).front] == pytest.approx(
        [0, needed.budget, 2 * needed.budget]
    )


def test_an_option_that_cannot_pay_for_the_commitments_stops_only_the_comparison(cli, write):
    name = write(OPTIONS | {"committed": [{"id": "A0", "period": 2, "treatment": "renew"}]})
    assert cli("solve", name).code == 0
    assert "the budget 'nothing' is 0" in " ".join(cli("pareto", name).err.split())


def test_the_workbook_has_each_option_by_period_and_the_jobs_that_differ(cli, write, tmp_path):
    assert cli("pareto", write(OPTIONS), "-o", "options.xlsx", "--plot", "options.png").code == 0
    book = openpyxl.load_workbook(tmp_path / "options.xlsx")
    header, *rows = book["By period"].values
    assert (header[:3], len(rows)) == (("option", "period", "poor"), 12)
    assert any(row[:2] == ("nothing", "dropped") for sheet in book for row in sheet.values)


def test_the_first_page_is_about_condition_and_the_report_has_one_forecast(cli, write, tmp_path):
    assets = [row | {"zone": "A", "street": f"Street <{row['id']}> lane"} for row in OPTIONS["assets"]]
    name = write(OPTIONS | {"assets": assets})
    assert cli("report", name, "-o", "report.html").code == 0
    page, solution = (tmp_path / "report.html").read_text("utf-8"), maintopt.solve(name)
    first = page[: page.index("Approved by")]
    assert f"to {solution.periods[-1].poor.mean:.1%} after period 4" in first
    assert first.index("Worst first would") < first.index("nothing") < first.index("proven bound")
    assert all(f"{point.poor:.1%}" in first for point in maintopt.pareto(name).front)
    assert "Forecast" not in page
    assert f"Street &lt;{solution.work[0].id}&gt; lane" in page
    assert set(re.findall(r"no effect on the plan: ([^<]*)", page)) == {"&#39;zone&#39;."}


@pytest.mark.parametrize("crew", [None, 0.07])
def test_no_path_takes_more_than_a_region_has_under_any_rule(write, crew):
    scenario = with_regions(random_programme(5, 90, crew=crew, look_ahead=2), 0.6, 0.1, 0.3) | {"inflation": 0.06}
    solution, limits = maintopt.solve(write(scenario)), limits_of(scenario)
    simulator = Simulator(solution.result.reference, 300, seed=3)
    for rule in (*(baseline_rule(solution.result, name, 0.0) for name in ORDERS), solution.result.rule):
        paths = simulator.run(rule)
        assert np.all(paths.use.max(axis=1) <= limits.T * (1 + 1e-11))
    assert (paths.use.max(axis=1) > 0.98 * limits.T)[1, 1:].all()
    luck = paths.plain_cost - paths.cost
    assert abs(luck.mean()) < 4 * standard_error(luck)
    assert 0 < solution.gap < 0.03


def test_a_period_gives_its_regions_in_cash(write):
    scenario = with_regions(PLAIN, 0.8, 0.2) | {"inflation": 0.1}
    solution, sizes = maintopt.solve(write(scenario)), {"r0": 0, "r1": 0}
    for row in scenario["assets"]:
        sizes[row["region"]] += row["size"]
    for at, period in enumerate(solution.periods):
        assert {each.name: each.budget for each in period.budgets} == scenario["budget"]["region"]
        assert sum(each.spend for each in period.budgets) == pytest.approx(period.spend.mean)
        assert sum(period.spend_by_treatment.values()) == pytest.approx(period.spend.mean)
        assert 0.9 * period.budgets[1].budget < period.budgets[1].spend <= period.budgets[1].budget
        assert period.max_spend <= period.budget
        assert period.cost.mean == pytest.approx(period.spend.mean / 1.1**at + period.risk.mean)
        poor = sum(each.poor * sizes[each.name] for each in period.budgets) / sum(sizes.values())
        assert poor == pytest.approx(period.poor.mean)
    assert solution.periods[0].budgets[1].price > solution.periods[0].budgets[0].price


def test_where_nothing_can_be_poor_the_headline_gives_the_risk(cli, write):
    name = write(roads("poor", types={"road": {key: value for key, value in ROAD.items() if key != "poor"}}))
    assert "the expected risk goes from 0.01 in period 1 to 0.01 in period 2" in " ".join(
        cli("solve", name).out.split()
    )
    assert cli("report", name, "-o", "report.html").code == 0


def test_an_asset_of_a_region_without_a_budget_is_refused(write):
    scenario = with_regions(PLAIN, 0.5, 0.5)
    with pytest.raises(maintopt.InputError, match=r"unknown region.*'r1'"):
        maintopt.load(write(scenario | {"budget": {"region": {"r0": 5}}}))


def test_inflation_is_per_year_and_leaves_the_backlog_in_cash(write):
    scenario = roads("poor", types={"road": ROAD | {"risk": {"poor": 9}}}, budget=0, inflation=0.21)
    periods = maintopt.solve(write(scenario | {"periods": 3, "units": {"time": "quarter"}})).periods
    assert periods[2].backlog.mean / periods[0].backlog.mean == pytest.approx(1.1)
    assert periods[2].risk.mean == periods[0].risk.mean == 9


@pytest.mark.parametrize(
    ("state", "treatment", "cost", "left"),
    [
        ("good", "seal", 2, "good"),
        ("poor", "seal", 2, "poor"),
        ("worn", "mend", 7, "fair"),
        ("good", "mend", 3, "good"),
        ("fair", "patch", 5, "fair"),
    ],
)
def test_later_work_is_done_whatever_the_state(write, state, treatment, cost, left):
    scenario = roads(state, committed=[{"id": "R0", "period": 2, "treatment": treatment}])
    second = maintopt.solve(write(scenario)).periods[1]
    assert (second.spend.mean, second.states[left]) == (cost, 1)


def test_worse_goes_by_wear_and_not_by_the_order_of_the_states(write):
    wear = {"good": {"fair": 1e-9, "good": "rest"}, "fair": {"worn": 1e-9, "fair": "rest"}, "poor": "poor"}
    road = ROAD | {"states": ["worn", "poor", "good", "fair"], "wear": wear | {"worn": {"poor": 1e-9, "worn": "rest"}}}
    scenario = roads("worn", committed=[{"id": "R0", "period": 2, "treatment": "mend"}], types={"road": road})
    assert maintopt.solve(write(scenario)).periods[1].states["fair"] == pytest.approx(1)


def test_what_must_be_done_comes_after_commitments_and_before_what_pays(write):
    road = ROAD | {"must": {"poor": "patch"}, "risk": {"fair": 50}}
    committed = [{"id": "R1", "period": 1, "treatment": "none"}]
    solution = maintopt.solve(write(roads("poor", "poor", "fair", types={"road": road}, budget=6, committed=committed)))
    assert [(job.id, job.action) for job in solution.work] == [("R0", "patch")]
    assert (solution.must_met, solution.periods[1].poor.mean) == (1, 0)
    assert [rule.poor[-1] for rule in solution.baselines] == [0, 0, 0]


MUST = with_keys(random_programme(15, 60, types=1, share=0.2), "t0", must={"poor": "renew"})


@pytest.mark.parametrize("budget", [0, 0.3, 3])
def test_work_that_cannot_be_afforded_is_refused_with_the_budget_that_it_needs(cli, write, budget):
    refused = cli("solve", name := write(MUST), "--budget", budget)
    needed = float(re.search(r"level budget of ([\d.]+) ", " ".join(refused.err.split()))[1])
    assert (refused.code, needed) == (3, pytest.approx(least_level(MUST), rel=2e-3))
    assert cli("solve", name, "--budget", needed).code == 0


def test_jobs_that_do_not_fit_wait_and_are_counted(write):
    assets = [row | {"state": "s0"} for row in MUST["assets"]]
    scenario = MUST | {"assets": assets, "types": {"t0": MUST["types"]["t0"] | {"must": {"s1": "renew"}}}}
    scenario["budget"] = 1.02 * least_level(scenario)
    solution = maintopt.solve(write(scenario))
    assert solution.lower_bound == pytest.approx(linear_optimum(scenario), rel=1e-6)
    assert 0 < solution.must_met < 0.8
    assert max(period.max_spend for period in solution.periods) <= scenario["budget"]
    assert maintopt.solve(write(scenario | {"budget": 3 * scenario["budget"]})).must_met == 1


def test_an_option_too_small_for_what_must_be_done_spends_on_that_first(write):
    scenario = {key: value for key, value in MUST.items() if key != "budget"} | {"funding": {"ample": 40, "short": 2}}
    ample, short = maintopt.pareto(write(scenario)).front
    assert (ample.must_met, short.must_met) == (1, 0)
    assert short.periods[0].spend > 1.8
