import csv
import itertools
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import maintopt
from benchmarks import workloads


def small_fleet(seed):
    luck = np.random.default_rng(seed)
    prices = luck.choice([0, 0.1, 0.2, 0.3, 1.25, 7.99], luck.integers(1, 5))
    assets = [
        {
            "id": at,
            "age": int(luck.integers(0, 3) * 4),
            "group": "g",
            "failure_cost": int(luck.integers(0, 4) * 5),
            "cost_factor": factor,
        }
        for at, factor in enumerate(luck.choice([0, 1, 1, 1.5], 5).tolist())
    ]
    plans = {
        f"p{at}": {"cost": price, "ageing": float(luck.choice([0.5, 1, 1.5, 2]))}
        for at, price in enumerate(prices.tolist())
    }
    return {
        "kind": "fleet",
        "horizon": 3,
        "assets": assets,
        "groups": {"g": {"weibull": {"shape": 2, "scale": 10}}},
        "plans": plans,
    }


def totals(scenario, plans):
    cost, risk = Fraction(0), 0.0
    for asset, plan in zip(scenario["assets"], map(scenario["plans"].get, plans), strict=True):
        cost += Fraction(str(plan["cost"])) * Fraction(asset["cost_factor"])
        risk += asset["failure_cost"] * (
            1 - np.exp((asset["age"] ** 2 - (asset["age"] + 3 * plan["ageing"]) ** 2) / 100)
        )
    return float(cost), round(risk, 11)


def enumerated(scenario):
    front = []
    for point in sorted({totals(scenario, plans) for plans in itertools.product(scenario["plans"], repeat=5)}):
        if not front or point[1] < front[-1][1] - 1e-10:
            front.append(point)
    return np.array(front)


@pytest.mark.parametrize("seed", range(25))
def test_fronts_gaps_and_plans_match_enumeration(cli, write, seed):
    scenario = small_fleet(seed)
    name, true = write(scenario), enumerated(scenario)
    for method in ("exact", "supported", "naive", *["composite"] * (len(scenario["plans"]) == 3)):
        found = cli("pareto", name, "--method", method, "--plans", "plans.csv", "--format", "json").json
        points = np.array([list(point.values()) for point in found["front"]])
        rows = list(csv.reader(Path("plans.csv").read_text().splitlines()))[1:]
        assert np.array([totals(scenario, row[2:-1]) for row in rows]) == pytest.approx(points, abs=1e-9)
        for cost, risk in true:
            assert points[points[:, 0] <= cost + 1e-12, 1].min() <= risk + found["gap"] + 1e-9
        if method == "exact":
            assert points == pytest.approx(true, abs=1e-9)
        if method in ("exact", "supported"):
            assert found["chosen"]["weighted"] == pytest.approx(true.sum(axis=1).min())
    assert maintopt.solve(name).objective == pytest.approx(true.sum(axis=1).min())


def test_a_budget_or_a_risk_chooses_and_the_work_list_adds_up(cli):
    front = maintopt.pareto("fleet").front
    chosen = cli("pareto", "fleet", "--budget", 100_250, "--worklist", "work.csv", "--format", "json").json["chosen"]
    assert chosen["failure_cost"] == pytest.approx(
        min(at.failure_cost for at in front if at.maintenance_cost <= 100_250)
    )
    rows = list(csv.DictReader(Path("work.csv").read_text().splitlines()))
    removed = [float(row["risk_removed"]) for row in rows]
    assert removed == sorted(removed, reverse=True)
    assert sum(removed) == pytest.approx(front[0].failure_cost - chosen["failure_cost"])
    assert sum(float(row["cost"]) for row in rows) == chosen["maintenance_cost"]
    assert (
        maintopt.pareto("fleet", max_risk=chosen["failure_cost"]).chosen.maintenance_cost == chosen["maintenance_cost"]
    )
    impossible = cli("pareto", "fleet", "--max-risk", 5)
    assert impossible.code == 3
    assert f"{front[-1].failure_cost:.1f}"[:-1] in impossible.err


def test_solve_plan_and_pareto_give_one_work_list(cli):
    assert cli("pareto", "fleet", "--worklist", "work.csv").code == 0
    planned = cli("plan", "fleet", "--format", "csv").out
    assert planned == cli("solve", "fleet", "--format", "csv").out == Path("work.csv").read_text()
    solution = pickle.loads(pickle.dumps(maintopt.solve("fleet")))
    assert solution.worklist == maintopt.plan("fleet").work == maintopt.pareto("fleet").worklist
    assert sum(row.expected_failure_cost for row in solution.worklist) == pytest.approx(solution.chosen.failure_cost)


def test_auto_says_when_it_takes_the_hull(write):
    scenario, table = workloads.fleet(20_000)
    write(table, "assets.csv")
    found = maintopt.pareto(write(scenario))
    assert (found.method, found.exact) == ("supported", False)
    assert 0 < found.gap < 10
    assert "convex hull" in found.notes[0]


@pytest.mark.parametrize(
    ("law", "hazard"),
    [
        ({"weibull": {"shape": 3, "scale": 1}}, 3e6),
        ({"exponential": {"mean": 2}}, 0.5),
        ({"gamma": {"shape": 2, "scale": 1}}, 1000 / 1001),
        ({"gompertz": {"shape": 1e-3, "rate": 0.01}}, 1e-5 * np.exp(10)),
        (
            {"lognormal": {"mu": 0, "sigma": 0.1}},
            np.exp(stats.norm.logpdf(69.0775527898) - stats.norm.logsf(69.0775527898)) / 100,
        ),
    ],
)
def test_an_asset_far_older_than_its_scale_keeps_its_digits(write, law, hazard):
    assets = [{"id": "a", "age": 1000, "group": "g", "failure_cost": 1}]
    scenario = {
        "kind": "fleet",
        "horizon": 1e-9,
        "assets": assets,
        "groups": {"g": law},
        "plans": {"p": {"cost": 0, "ageing": 1}},
    }
    assert maintopt.solve(write(scenario)).objective == pytest.approx(-np.expm1(-1e-9 * hazard), rel=1e-8)


def test_a_register_as_a_spreadsheet_saves_it_keeps_its_ids(write):
    scenario = workloads.fleet(1)[0]
    write("id,age,group,failure_cost\n007,1.5,g0,1200.5\nNA,9,g1,3\n", "assets.csv")
    clean = maintopt.solve(write(scenario))
    write(
        "Register\r\n\r\nID;Age;Group;Failure Cost;Note\r\n007;1,5;g0;1.200,5;é\r\nNA;9;g1;3;\r\n".encode("cp1252"),
        "assets.csv",
    )
    assert maintopt.solve("case.yaml").worklist == clean.worklist
    assert [item.id for item in clean.worklist] == ["007", "NA"]


def test_the_faults_of_a_register_come_together(cli, write):
    write("id,age,group,failure_cost\na,1,g0,1\na,-2,g9,x\n", "assets.csv")
    outcome = cli("pareto", write(workloads.fleet(1)[0]))
    assert outcome.code == 2
    assert all(words in outcome.err for words in ("assets.csv:3", "duplicate", "unknown group", "at least 0", "'x'"))


def test_a_long_id_stays_on_one_line_among_the_other_plans(cli, write):
    scenario = small_fleet(1)
    scenario["assets"][0]["id"] = name = " / ".join(["NORTH STATION"] * 5)
    assert name in cli("solve", write(scenario), "--explain").out.partition("What the other plans would cost")[2]
