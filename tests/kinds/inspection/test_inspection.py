"""Closed forms, and a simulation that reads the scenario's own dictionary and shares no code with the builder."""

import math
import random

import numpy as np
import pytest
from markov_models import METHODS
from scipy import linalg, optimize

import maintopt
from maintopt.numerics.expm import CTMC

VALVE = {
    "kind": "inspection",
    "states": ["good", "worn", "stuck", "burst"],
    "failed": ["stuck", "burst"],
    "hidden": ["stuck"],
    "rates": {"good": {"worn": 0.6, "burst": 0.05}, "worn": {"stuck": 0.7, "burst": 0.2}, "stuck": {"burst": 0.3}},
    "entry_cost": {"burst": 60, "worn": 1},
    "state_cost_rate": {"worn": 2, "stuck": 15},
    "downtime_cost_rate": 20,
    "inspection": {"cost": 0.8, "duration": 0.02, "intervals": [0.25, 0.5, 1, 2, "never"]},
    "actions": {
        "leave": {},
        "patch": {"cost": 3, "duration": 0.03, "transitions": {"worn": {"good": 0.7, "worn": 0.2, "burst": 0.1}}},
        "renew": {
            "cost": 25,
            "duration": 0.2,
            "transitions": {state: {"good": 1} for state in ("worn", "stuck", "burst")},
        },
    },
}


def one_life(scenario, decide, length, rate, luck):
    """Present cost, downtime and failures."""
    now, state, cost, down, failures = 0.0, "good", 0.0, 0.0, 0
    announced = set(scenario["failed"]) - set(scenario["hidden"])

    def spend(time, cost_rate, is_down):
        nonlocal now, cost, down
        present = (math.exp(-rate * now) - math.exp(-rate * (now + time))) / rate if rate else time
        cost += (cost_rate + scenario["downtime_cost_rate"] * is_down) * present
        now, down = now + time, down + time * is_down

    def move(weights):
        nonlocal state, failures
        before, [state] = state, luck.choices(list(weights), list(weights.values()))
        failures += state in scenario["failed"] and before not in scenario["failed"]

    while now < length:
        name, left = decide(state)
        action = scenario["actions"][name]
        cost += action.get("cost", 0) * math.exp(-rate * now)
        spend(action.get("duration", 0), 0, True)
        move(action.get("transitions", {}).get(state, {state: 1}))
        while state not in announced:
            wait = luck.expovariate(sum(scenario["rates"][state].values()))
            spend(min(wait, left), scenario["state_cost_rate"].get(state, 0), state in scenario["hidden"])
            if (left := left - wait) < 0:
                cost += scenario["inspection"]["cost"] * math.exp(-rate * now)
                spend(scenario["inspection"]["duration"], 0, True)
                break
            move(scenario["rates"][state])
            cost += scenario["entry_cost"].get(state, 0) * math.exp(-rate * now)
    return (cost, down, failures) if rate else (cost / now, 1 - down / now, failures / now)


def assert_simulates_to(expected, decide, rate):
    luck = random.Random(1)
    lives = np.array([one_life(VALVE, decide, 20 if rate else 1000, rate, luck) for _ in range(3000 if rate else 60)])
    errors = lives.std(axis=0) / math.sqrt(len(lives))
    assert (np.abs(lives.mean(axis=0)[: len(expected)] - expected) < 4 * errors[: len(expected)]).all()


@pytest.mark.parametrize("rate", [0, 0.5])
def test_the_optimum_and_a_calendar_rule_match_a_simulation(write, rate):
    objective = {"discount_rate": rate} if rate else {}
    solution = maintopt.solve(
        write(VALVE | {"objective": objective, "baselines": {"now": {"every": 0.7, "do": "patch"}}})
    )
    policy = {row.state: (row.action, row.interval or math.inf) for row in solution.policy}
    assert_simulates_to([solution.objective, *([] if rate else solution.figures().values())], policy.get, rate)
    assert_simulates_to(
        [solution.baselines[0].objective], lambda at: ("renew" if at in VALVE["failed"] else "patch", 0.7), rate
    )


def hidden_failure(intervals, **more):
    return {
        "kind": "inspection",
        "states": ["up", "down"],
        "failed": ["down"],
        "hidden": ["down"],
        "rates": {"up": {"down": 0.2}},
        "state_cost_rate": {"down": 50},
        "inspection": {"cost": 1, "intervals": intervals},
        "actions": {"leave": {}, "mend": {"cost": 10, "transitions": {"down": "up"}}},
    } | more


def closed_form(interval):
    failing = -math.expm1(-0.2 * interval)
    return (1 + 10 * failing + 50 * (interval - failing / 0.2)) / interval


@pytest.mark.parametrize("method", METHODS)
def test_a_continuous_range_finds_the_closed_forms_minimum(write, method):
    best = optimize.minimize_scalar(closed_form, bounds=(0.01, 100), options={"xatol": 1e-10})
    solution = maintopt.solve(write(hidden_failure({"min": 0.01, "max": 100})), method=method)
    assert solution.objective == pytest.approx(best.fun, abs=solution.error_bound + 1e-13)
    assert [row.interval for row in solution.policy] == pytest.approx([best.x] * 2, rel=1e-5)


@pytest.mark.parametrize(
    "more", [{}, {"objective": {"discount_rate": 0.1}}, {"limits": {"availability": {"min": 0.8952}}}]
)
def test_no_fine_grid_beats_a_continuous_range(write, more):
    def solved(intervals):
        return maintopt.solve(write(VALVE | more | {"inspection": VALVE["inspection"] | {"intervals": intervals}}))

    whole, grid = solved({"min": 0.05, "max": 5}), solved({"min": 0.05, "max": 5, "step": 0.005})
    assert grid.objective * (1 - 1e-4) < whole.objective <= grid.objective + whole.error_bound


def test_a_limit_in_a_continuous_range_shortens_the_interval(write):
    solution = maintopt.solve(write(hidden_failure({"min": 0.01, "max": 100}, limits={"availability": {"min": 0.98}})))
    interval = optimize.brentq(lambda at: -math.expm1(-0.2 * at) / (0.2 * at) - 0.98, 0.01, 1)
    assert solution.objective == pytest.approx(closed_form(interval), abs=solution.error_bound + 1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_never_lets_a_hidden_failure_last_for_ever(write, method):
    cheap = hidden_failure([1, "never"], state_cost_rate={"down": 0.5})
    solution = maintopt.solve(write(cheap), method=method)
    assert (solution.objective, solution.indicators.availability) == pytest.approx((0.5, 0))
    assert solution.indicators.time_share == pytest.approx({"up": 0, "down": 1})
    discounted = maintopt.solve(write(cheap | {"objective": {"discount_rate": 0.1}}), method=method)
    assert discounted.objective == pytest.approx(0.5 / 0.1 * 0.2 / 0.3)
    assert [row.interval for row in discounted.policy] == [None, None]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_rates_six_orders_apart_keep_their_digits_in_any_unit(write, unit):
    name = write(
        {
            "kind": "inspection",
            "states": 3,
            "failed": [2],
            "rates": {0: {1: 1e-3 / unit}, 1: {2: 1e3 / unit}},
            "inspection": {"intervals": [0.001 * unit, 50 * unit, 1e5 * unit, "never"]},
            "actions": {"leave": {}, "mend": {"cost": 7, "transitions": {2: 0}}},
        }
    )
    solution = maintopt.solve(name)
    assert solution.objective * unit == pytest.approx(7 / (1e3 + 1e-3), rel=1e-12)


def test_the_exponential_and_its_integrals_match_scipy():
    luck = np.random.default_rng(0)
    rates, exits = (
        luck.uniform(0, 1, (5, 5)) * (1 - np.eye(5)) * 10.0 ** luck.integers(-3, 3, (5, 5)),
        luck.uniform(0, 0.1, 5),
    )
    generator, span = rates - np.diag(rates.sum(axis=1) + exits), CTMC(rates, exits, 0.3).over(7)
    assert span.ending == pytest.approx(linalg.expm(7 * generator), rel=1e-9)
    for found, matrix in ((span.time, generator), (span.present_time, generator - 0.3 * np.eye(5))):
        assert found == pytest.approx(np.linalg.solve(matrix, linalg.expm(7 * matrix) - np.eye(5)), rel=1e-9)


def test_a_limit_is_not_kept_by_abandoning_some_assets(write):
    free = {"state_cost_rate": 0, "limits": {"availability": {"min": 0.7}}}
    with_never, without = (maintopt.solve(write(hidden_failure([1, 2, *more], **free))) for more in (["never"], []))
    assert with_never.objective == pytest.approx(without.objective)
    assert with_never.lower_bound == pytest.approx(without.lower_bound)
    assert not any("depends on where" in note for note in maintopt.solve(write(hidden_failure([1, "never"]))).notes)
    found = maintopt.simulate(write(hidden_failure([1, 2, "never"], **free)))
    assert found.objective.mean == pytest.approx(without.objective, abs=4 * found.objective.standard_error)


def test_an_interval_at_the_end_of_the_range_is_pointed_out(write):
    assert "shortest allowed" in maintopt.solve(write(hidden_failure([2, 3]))).notes[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"state_cost_rate": {"burst": 5}}, "downtime_cost_rate"),
        ({"hidden": ["worn"]}, "not `failed`"),
        ({"rates": {"good": {"worn": -1}}}, "at least 0"),
        ({"rates": {"good": {"good": 1}}}, "to itself"),
        ({"inspection": {"intervals": [0, 1]}}, "above 0"),
        ({"objective": {"discount": 0.9}}, "discount_rate"),
        ({"actions": {"leave": {}}}, "no action is offered in 'stuck', 'burst'"),
        ({"actions": VALVE["actions"] | {"stare": {"transitions": {"burst": "burst"}}}}, "no time passes"),
        (
            {
                "actions": VALVE["actions"] | {"swap": VALVE["actions"]["renew"]},
                "baselines": {"a": {"every": 1, "do": "patch"}},
            },
            "on_failure",
        ),
        ({"baselines": {"a": {"good": "leave"}}}, "interval"),
    ],
)
def test_a_fault_is_named(cli, write, change, words):
    outcome = cli("solve", write(VALVE | change))
    assert outcome.code == 2
    assert words in outcome.err
