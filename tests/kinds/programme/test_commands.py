import pickle

import numpy as np
import pytest
from programme_models import random_programme

import maintopt

SCENARIO = random_programme(3, 60, periods=3, share=0.05)


def test_the_list_is_within_the_budget_in_order_of_benefit_and_plan_gives_the_same(cli, write):
    name = write(SCENARIO)
    solved, planned = (cli(command, name, "--budget", 2, "--format", "json").json for command in ("solve", "plan"))
    work = solved["work"]
    assert 1.9 < sum(job["cost"] for job in work) == pytest.approx(solved["periods"][0]["spend"]["mean"])
    assert max(period["max_spend"] for period in solved["periods"]) <= 2
    assert [job["benefit"] for job in work] == sorted((job["benefit"] for job in work), reverse=True)
    assert [(row["id"], row["action"]) for row in planned["work"]] == [(r["id"], r["action"]) for r in solved["assets"]]
    assert [row["id"] for row in planned["work"] if row["action"] != "none"] == [job["id"] for job in work]
    assert (len(planned["work"]), planned["gap"]) == (60, solved["gap"])
    assert f"{solved['gap']:.2%}" in cli("solve", name, "--budget", 2).out.split("\n\n")[0]


def test_the_front_passes_through_the_solve_and_falls(write):
    name = write(SCENARIO)
    front = maintopt.pareto(name, grid=3).front
    assert [point.budget for point in front] == pytest.approx(np.array([0, 1, 2]) * SCENARIO["budget"])
    assert front[1].objective == maintopt.solve(name).objective
    assert front[0].objective > front[1].objective > front[2].objective
    assert front[0].poor > front[2].poor


def test_a_sweep_solves_each_budget(write):
    name = write(SCENARIO | {"parameters": {"funds": 1}, "budget": "funds"})
    points = maintopt.sweep(name, {"funds": [1, 3]}).points
    assert points[1].objective == maintopt.solve(maintopt.load(name, {"funds": 3})).objective < points[0].objective


@pytest.mark.parametrize("baseline", [None, "worst first"])
def test_fresh_futures_confirm_the_solve(write, baseline):
    forecast = maintopt.simulate(write(SCENARIO), runs=500, seed=4, baseline=baseline)
    assert abs(forecast.objective.mean - forecast.exact) < 4 * forecast.objective.standard_error
    assert max(period.max_spend for period in forecast.periods) <= SCENARIO["budget"]
    for period in forecast.periods:
        assert sum(period.spend_by_treatment.values()) == pytest.approx(period.spend.mean)


@pytest.mark.parametrize("flags", [("--assets", 5), ("--period", 2), ("--duration", 9), ("--runs", 10**7)])
def test_simulate_refuses_what_has_no_meaning_here(cli, write, flags):
    refused = cli("simulate", write(SCENARIO), *flags)
    assert refused.code == 2
    assert flags[0] in refused.err


def test_the_report_has_the_list_the_gap_and_the_budget_curve(cli, write, tmp_path):
    assert cli("report", write(SCENARIO), "-o", "report.html").code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("The list for period 1", "proven bound", "What each budget buys"))


def test_results_can_be_pickled(write):
    solution = maintopt.solve(write(SCENARIO))
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.work, copy.periods, copy.baselines) == (solution.work, solution.periods, solution.baselines)


def test_types_are_fitted_to_their_own_records(cli, write):
    # Of 40 good units, 10 are worn a year later; and 20 lives sum to 210 years.
    write("id,2020,2021\n" + "".join(f"U{at},good,{'worn' if at < 10 else 'good'}\n" for at in range(40)), "visits.csv")
    write("time,event\n" + "".join(f"{life},1\n" for life in range(1, 21)), "lives.csv")
    road = {
        "states": ["good", "worn"],
        "risk": {"worn": 1},
        "treatments": {"mend": {"cost": 2, "transitions": {"worn": "good"}}},
    }
    pump = {"preventive_cost": 1, "failure_cost": 5}
    assets = [{"id": "R", "type": "road", "state": "worn"}, {"id": "P", "type": "pump", "age": 3}]
    histories = {"records": "visits.csv", "rates": {"good": {"worn": "fit"}}}
    fitted = {"road": road | histories, "pump": pump | {"records": "lives.csv", "lifetime": {"exponential": "fit"}}}
    given = {
        "road": road | {"wear": {"good": [0.75, 0.25], "worn": "worn"}},
        "pump": pump | {"lifetime": {"exponential": {"mean": 10.5}}},
    }
    name = write(SCENARIO | {"types": fitted, "assets": assets})
    estimates = cli("fit", name, "--format", "json", "--plot", "fit.png").json["estimates"]
    assert {at["name"]: at["value"] for at in estimates} == pytest.approx(
        {"road.good->worn": -np.log(0.75), "pump.mean": 10.5}, rel=3e-3
    )
    solution, known = (
        maintopt.solve(name),
        maintopt.solve(write(SCENARIO | {"types": given, "assets": assets}, "b.yaml")),
    )
    assert solution.objective == pytest.approx(known.objective, rel=3e-3)
    assert solution.uncertainty.objective.low < solution.objective < solution.uncertainty.objective.high


def test_a_sweep_sees_a_change_that_is_smaller_than_the_gap(write):
    scenario = random_programme(3, 10, share=0.05)
    name = write(scenario | {"parameters": {"rate": 0.05}, "objective": {"interest": "rate"}})
    sweep = maintopt.sweep(name, {"rate": [0.05, 0.0503]})
    first, second = sweep.points
    assert 0 < first.objective - second.objective < 2 * second.error_bound
    assert not any("same at every point" in note for note in sweep.notes)


def test_a_bad_flag_is_told_once(cli, write):
    assert cli("solve", write(SCENARIO), "--budget", -1).err.count("error: --budget") == 1
