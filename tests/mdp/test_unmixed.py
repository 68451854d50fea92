"""Under limits, what is acted on chooses nothing at random."""

import itertools
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from markov_models import random_scenario
from scipy.optimize import brentq

import maintopt
from maintopt.base.batch import Outcomes, ParameterGrid
from maintopt.base.options import SolveOptions
from maintopt.kinds.registry import kind_of
from maintopt.mdp import unmixed

PUMP = """
    states: [good, worn, failed]
    failed: [failed]
    parameters: {target: {value: 0.95, min: 0.94, max: 0.96, step: 0.01}}
    limits: {availability: {min: target}}
    actions:
      wait: {transitions: {good: {worn: 0.1, good: rest}, worn: {failed: 0.2, worn: rest}}}
      renew: {transitions: {worn: good, failed: good}, cost: 10}
    register: [{id: P1, state: worn}]
"""
PUMP_UNMIXED = 10 / 11  # renewed when worn, after ten steps


def trip(intervals, **more):
    return {
        "kind": "inspection",
        "states": ["ok", "dead"],
        "failed": ["dead"],
        "hidden": ["dead"],
        "rates": {"ok": {"dead": 0.01}},
        "inspection": {"cost": 100, "intervals": intervals},
        "actions": {"leave": {}, "repair": {"cost": 300, "transitions": {"dead": "ok"}}},
        "parameters": {"target": 0.98},
        "limits": {"availability": {"min": "target"}},
    } | more


def trip_cost(interval):
    return (100 - 300 * math.expm1(-0.01 * interval)) / interval


def wearing(seed, intervals):
    random, states = np.random.default_rng(seed), ["new", "worn", "failed"]
    rates, prices, times = random.uniform(0.03, 0.3, 2), random.uniform(10, 30, 2), random.uniform(0.05, 0.4, 2)
    renew = {
        "cost": dict(zip(states[1:], prices.tolist(), strict=True)),
        "duration": dict(zip(states[1:], (times * (1, 6)).tolist(), strict=True)),
        "transitions": dict.fromkeys(states[1:], "new"),
    }
    return {
        "kind": "inspection",
        "states": states,
        "failed": ["failed"],
        "rates": {"new": {"worn": float(rates[0]), "failed": 0.004}, "worn": {"failed": float(rates[1])}},
        "inspection": {"cost": random.uniform(0.5, 4), "intervals": intervals},
        "actions": {"leave": {}, "renew": renew},
    }


def every_policy(process):
    """The cost, downtime and failure rate of each, from a high power of its uniformised chain."""
    moves, still = np.zeros((process.row_count, process.state_count)), np.eye(process.state_count)
    moves[process.transitions.entry_rows, process.transitions.indices] = process.transitions.data
    rows = np.array(list(itertools.product(*map(range, process.first_row, process.first_row[1:]))))
    times = process.sojourn[rows]
    power = still + (moves[rows] - still) * (times.min() / times / 2)[..., None]
    for _ in range(45):
        power = power @ power
        power /= power.sum(axis=2, keepdims=True)
    rates = process.start @ power / times
    return np.transpose(
        [(rates * each[rows]).sum(axis=1) for each in (process.cost, process.downtime, process.failures)]
    )


@pytest.mark.parametrize("seed", range(45))
def test_no_policy_without_random_choice_is_better(write, seed):
    scenario = random_scenario(seed, connected=seed % 2, states=5) if seed < 30 else wearing(seed, [1, 2, 4, 8, 16])
    figures = every_policy(maintopt.load(write(scenario)).model.process)
    least, free = figures.min(axis=0), figures[figures[:, 0].argmin()]
    caps = (least + np.random.default_rng(seed).uniform(0.2, 0.9, 3) * (free - least)).tolist()
    limits = {1: ("availability", {"min": max(1 - caps[1], 0)}), 2: ("failure_rate", {"max": caps[2]})}
    used = [[1], [2], [1, 2]][seed % 3]
    keeping = figures[(figures <= np.add(caps, 1e-10))[:, used].all(axis=1), 0]
    register = [{"id": "A", "state": scenario["failed"][0]} | ({"seen": 0} if seed >= 30 else {})]
    name = write(scenario | {"limits": dict(map(limits.get, used)), "register": register, "as_of": 0})
    if len(keeping):
        assert maintopt.plan(name).objective == pytest.approx(keeping.min(), rel=2e-6, abs=1e-9)
    else:
        with pytest.raises(maintopt.NoAnswerError):
            maintopt.plan(name)


def test_markov_leads_with_the_unmixed_policy_and_keeps_the_mix_in_its_fields(cli, write):
    text = " ".join(cli("solve", write(PUMP)).out.split())
    document = cli("solve", "case.yaml", "--format", "json").json
    assert text.index("Long-run cost: 0.9091") < text.index("worn renew") < text.index("choosing at random")
    assert sum(document["policy"][1]["mix"].values()) == pytest.approx(1)
    assert document["objective"] < document["unmixed"]["objective"] == pytest.approx(PUMP_UNMIXED)
    assert "lower_bound" not in document
    assert pickle.loads(pickle.dumps(maintopt.solve("case.yaml"))).unmixed.objective == pytest.approx(PUMP_UNMIXED)
    assert maintopt.sweep("case.yaml", "target=0.95").best.objective == document["objective"]


def test_a_plan_and_a_forecast_follow_the_unmixed_policy(cli, write):
    plan = cli("plan", write(PUMP), "--format", "json").json
    assert (plan["objective"], plan["work"][0]["action"]) == (pytest.approx(PUMP_UNMIXED), "renew")
    assert "worn or failed: renew" in plan["rule"]
    forecast = maintopt.simulate("case.yaml", runs=100)
    assert (forecast.exact, forecast.total.failures.mean) == pytest.approx((PUMP_UNMIXED, 0))


def test_where_only_a_mix_keeps_the_limits_nothing_is_planned(cli, write):
    both = PUMP.replace("cost: 10", "cost: 10, downtime: {worn: 1}").replace(
        "target}}", "0.92}, failure_rate: {max: 0.05}}"
    )
    assert "Only a random choice keeps the limits" in maintopt.solve(write(both)).notes[0]
    for command in ("plan", "simulate"):
        outcome = cli(command, "case.yaml")
        assert (outcome.code, "Only a random choice" in outcome.err) == (3, True)


def test_giving_up_a_share_of_the_assets_is_no_answer_but_a_plain_policy_is(write):
    idle = PUMP.replace("worn: rest}}}", "worn: rest}, failed: failed}}").replace("state: worn", "state: failed")
    solution = maintopt.solve(
        write(idle.replace("failed: [failed]", "failed: [failed]\n    entry_cost: {failed: 100}"))
    )
    assert (solution.objective, solution.lower_bound < solution.objective) == (pytest.approx(PUMP_UNMIXED), True)
    # The policy never reaches that state, but this asset is there.
    assert maintopt.plan("case.yaml").work[0].action == "renew"


def test_inspection_answers_with_no_mix_and_gives_the_mix_as_its_bound(cli, write):
    name = write(trip([3, 6], baselines={"yearly": {"every": 12, "if_found": {"dead": "repair"}}}))
    document = cli("solve", name, "--format", "json").json
    assert not any("mix" in row for row in document["policy"])
    assert document["indicators"]["availability"] >= 0.98
    assert document["objective"] == pytest.approx(document["unmixed"]["objective"])
    downtimes = [1 + math.expm1(-0.01 * interval) / (0.01 * interval) for interval in (3, 6)]
    assert document["lower_bound"] == pytest.approx(np.interp(0.02, downtimes, [trip_cost(3), trip_cost(6)]))
    assert document["lower_bound"] < document["objective"] <= trip_cost(3)
    assert document["baselines"][0]["saving"] == pytest.approx(trip_cost(12) - document["objective"])
    assert "That rule breaks the limits." in " ".join(cli("solve", name).out.split())
    point = maintopt.sweep(name, "target=0.98").best
    assert (point.objective, point.indicators["lower_bound"]) == (document["objective"], document["lower_bound"])


def test_a_profit_has_an_upper_bound(cli, write):
    document = cli("solve", write(trip([3, 6], objective={"goal": "profit"})), "--format", "json").json
    assert document["objective"] < document["upper_bound"] < 0


def test_a_continuous_range_meets_the_limit_with_one_interval(write):
    solution = maintopt.solve(write(trip({"min": 1, "max": 50})))
    interval = brentq(lambda at: -math.expm1(-0.01 * at) / (0.01 * at) - 0.98, 1, 50)
    assert (solution.objective, solution.lower_bound) == pytest.approx([trip_cost(interval)] * 2, rel=3e-6)
    assert not any(row.mix for row in solution.policy)


def test_where_actions_would_be_mixed_the_intervals_of_a_range_are_tuned(write):
    hidden = {"hidden": ["failed"], "state_cost_rate": {"failed": 0.5}}
    scenario = wearing(7, {"min": 0.5, "max": 8}) | hidden
    cap = 0.9 * maintopt.solve(write(scenario)).indicators.failure_rate
    solution = maintopt.solve(write(scenario | {"limits": {"failure_rate": {"max": cap}}}))
    grid = every_policy(maintopt.load(write(wearing(7, np.linspace(0.5, 8, 16).tolist()) | hidden)).model.process)
    assert 1.01 * solution.lower_bound < solution.objective < grid[grid[:, 2] <= cap, 0].min()
    assert solution.indicators.failure_rate == pytest.approx(cap, rel=1e-8)


def test_a_search_that_is_cut_short_keeps_the_limits_and_says_so(write, monkeypatch):
    monkeypatch.setattr(unmixed, "_ALLOWANCE", 0)
    solution = maintopt.solve(write(trip([3, 6])))
    assert solution.objective == pytest.approx(trip_cost(3))
    assert "A better one may exist" in solution.notes[0]


def test_the_mixes_of_a_stored_sweep_are_solved_again(write):
    scenario, stored = maintopt.load(write(trip([3, 6]))), Outcomes.empty(1)
    solution = maintopt.solve(scenario)
    stored.put(0, {"objective": solution.lower_bound}, stored.code_of(()))
    kind_of(scenario).migrate(scenario, ParameterGrid({"target": np.array([0.98])}, listed=True), stored)
    assert stored.objective[0] == solution.objective


def test_a_report_follows_the_unmixed_policy_on_every_page(cli, write):
    assert cli("report", write(PUMP), "-o", "page.html").code == 0
    page = Path("page.html").read_text("utf-8")
    assert "In worn or failed: renew." in page
    assert not any(words in page for words in ("at random", "wait or renew"))


def test_a_draw_over_a_range_takes_fewer_iterations_for_nearly_the_same_answer(write):
    scenario = maintopt.load(write(trip({"min": 1, "max": 50})))
    fine, rough = (kind_of(scenario).solve(scenario, SolveOptions(is_draw=is_draw)) for is_draw in (False, True))
    assert rough.iterations < fine.iterations / 1.5 and rough.indicators.availability >= 0.98 - 1e-9
    assert rough.objective == pytest.approx(fine.objective, rel=2e-4)


def test_the_headline_names_an_interval_that_breaks_the_limit_by_itself(cli, write):
    def headline(intervals):
        return " ".join(cli("solve", write(trip(intervals))).out.partition("Policy")[0].split())

    lapse = f"not in every interval: after dead is found, availability is {-math.expm1(-0.06) / 0.06:.2%}"
    assert lapse in headline([3, 6])
    assert "every interval" not in headline([3, 50]) + headline({"min": 1, "max": 50})
