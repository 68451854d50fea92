import math

import numpy as np
import pytest
from markov_models import random_scenario

import maintopt
from maintopt.numerics.sparse import AliasSampler
from maintopt.studies.api import list_examples
from maintopt.studies.simulate import ForecastRequest, forecast_of


def assert_agrees(scenario, **options):
    found = maintopt.simulate(scenario, runs=600, **options)
    assert abs(found.objective.mean - found.exact) <= 4.5 * found.objective.standard_error + 1e-9 * (
        1 + abs(found.exact)
    )
    return found


@pytest.mark.parametrize("example", [name for name, *_ in list_examples() if name != "shutdown"])
def test_every_example_and_baseline_simulates_to_its_exact_figure(example):
    loaded = maintopt.load(example)
    solution = maintopt.solve(loaded)
    assert assert_agrees(loaded).exact == solution.objective
    for rule in (rule for rule in solution.baselines if rule.name != "as recorded"):  # a log is no rule to follow
        assert assert_agrees(loaded, baseline=rule.name).exact == pytest.approx(rule.objective)


@pytest.mark.parametrize(
    "objective",
    [
        {},
        {"discount": 0.8, "score": "sum"},
        {"discount_rate": 0.2, "goal": "profit"},
        {"horizon": 4, "terminal": {1: 50}},
    ],
)
@pytest.mark.parametrize("seed", range(8))
def test_random_processes_with_sojourn_laws_agree(write, seed, objective):
    scenario = random_scenario(seed) | {"objective": objective, "entry_cost": {0: 6}, "downtime_cost_rate": 4}
    laws = ["exponential", {"lognormal": {"sigma": 0.7}}, {"weibull": {"shape": 2}}, {"gamma": {"shape": 0.5}}, "fixed"]
    for index, action in enumerate(scenario["actions"].values()):
        action |= {"cost_rate": 2, "sojourn_law": laws[(seed + index) % 5]}
    assert_agrees(write(scenario))


def bundled(cli, example, added):
    cli("init", example)
    with open("scenario.yaml", "a") as stream:
        stream.write(added + "\n")
    return "scenario.yaml"


@pytest.mark.parametrize(
    ("example", "added"),
    [
        ("pump", "limits: {availability: {min: 0.9935}}"),
        ("relief-valve", "limits: {availability: {min: 0.995}}"),
        ("relief-valve", "objective: {interest: 20%}"),
        ("bearing", "objective: {interest: 20%}"),
        ("pump-station", "objective: {discount: 0.9, score: sum}"),
        ("pump-station", "objective: {horizon: 20, terminal: 100}"),
    ],
)
def test_mixed_discounted_and_finite_policies_agree(cli, example, added):
    assert_agrees(bundled(cli, example, added))


@pytest.mark.parametrize("objective", [{}, {"discount_rate": 0.2}])
@pytest.mark.parametrize("shape", [1, 2.5])
@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
def test_every_replacement_strategy_agrees(write, strategy, shape, objective):
    scenario = {"kind": "lifetime", "lifetime": {"weibull": {"shape": shape, "scale": 3}}, "strategy": strategy}
    assert_agrees(write(scenario | {"preventive_cost": 1, "failure_cost": 6, "objective": objective}))


@pytest.mark.parametrize("objective", ["{}", "{discount_rate: 0.1}"])
def test_an_asset_that_is_never_seen_again_agrees(write, objective):
    found = assert_agrees(
        write(f"""
        kind: inspection
        objective: {objective}
        states: [up, down, worse]
        failed: [down, worse]
        hidden: [down, worse]
        rates: {{up: {{down: 0.2}}, down: {{worse: 1}}, worse: {{down: 0.5}}}}
        state_cost_rate: [0, 1, 3]
        inspection: {{intervals: [never]}}
        actions: {{leave: {{transitions: {{up: up, down: down, worse: worse}}}}}}
    """),
        duration=5,
        period=5,
    )
    assert found.total.availability.mean == pytest.approx(1 - math.exp(-1), abs=0.05)


def test_a_step_is_split_exactly_over_the_periods_that_it_spans(write):
    name = write("""
        states: [a, b]
        failed: [b]
        entry_cost: {b: 1000}
        downtime_cost_rate: 10
        actions:
          run: {transitions: {a: b}, cost: 100, cost_rate: 1, sojourn: 2.5, downtime: 1.5}
          mend: {transitions: {b: a}, cost: 7, sojourn: 0.5}
    """)
    periods = maintopt.simulate(name, duration=3.5, period=1, assets=3, runs=2).periods
    assert [period.cost.mean / 3 for period in periods] == pytest.approx([111, 6, 1012.5, 105.5])
    assert [period.failures.p90 for period in periods] == [0, 0, 3, 0]
    assert [period.availability.p10 for period in periods] == pytest.approx([0, 0.5, 0.5, 0])


@pytest.mark.parametrize(
    ("example", "period"), [("pump", 600), ("gearbox", 5e5), ("bearing", 2e4), ("pump-station", 600)]
)
def test_a_late_period_has_the_long_run_figures(example, period):
    solution, late = (
        maintopt.solve(example),
        maintopt.simulate(example, period=period, duration=2 * period, runs=500).periods[1],
    )
    assert late.cost.mean / period == pytest.approx(solution.objective, rel=0.04)
    assert late.failures.mean / period == pytest.approx(solution.indicators.failure_rate, rel=0.08)
    assert 1 - late.availability.mean == pytest.approx(1 - solution.indicators.availability, rel=0.06)


def test_a_fleets_periods_add_up_to_its_plan():
    solution, found = maintopt.solve("fleet"), maintopt.simulate("fleet")
    assert found.total.failures.mean == pytest.approx(solution.figures()["expected_failures"], rel=0.02)
    assert sum(period.cost.mean for period in found.periods) == pytest.approx(solution.objective, rel=0.02)
    assert found.periods[1].failures.mean == pytest.approx(found.total.failures.mean / 5, rel=0.1)


def test_the_seed_alone_decides_the_bytes(cli):
    first, again, other = (cli("simulate", "pump", "--seed", seed, "--format", "json").out for seed in (7, 7, 8))
    assert first == again != other


@pytest.mark.parametrize("lengths", [[3, 1, 4], [1] * 300 + [200]])
def test_a_lottery_draws_each_entry_as_often_as_its_chance(lengths):
    luck, starts = np.random.default_rng(0), np.cumsum([0, *lengths])
    weights = luck.integers(0, 4, starts[-1]) + np.isin(np.arange(starts[-1]), starts)
    counts = np.bincount(
        AliasSampler(starts, 1.0 * weights).draw(np.full(200_000, len(lengths) - 1), luck), minlength=starts[-1]
    )
    expected = 200_000 * weights[starts[-2] :] / weights[starts[-2] :].sum()
    assert (np.abs(counts[starts[-2] :] - expected) <= 5 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("pump", "--baseline", "run to falure"), "Did you mean"),
        (("pump", "--duration", "1e12", "--period", "1e11"), "limits are"),
        (("pump", "--duration", "1e6", "--period", "1"), "periods"),
        (("pump", "--runs", "1"), "at least 2"),
        (("pump", "--duration", "0"), "above 0"),
        (("fleet", "--duration", "9 years"), "horizon"),
        (("fleet", "--assets", "2"), "its own `assets`"),
        (("programme", "--from-new"), "its own `assets`"),
        (("work-orders", "--assets", "2"), "--from-new"),
    ],
)
def test_what_cannot_be_simulated_is_refused(cli, arguments, words):
    outcome = cli("simulate", *arguments)
    assert outcome.code == 2
    assert words in outcome.err


def test_a_check_that_is_cut_short_still_agrees(monkeypatch):
    monkeypatch.setattr("maintopt.forecast.estimate._BOUNDED_CHECK_EVENTS", 100_000)
    loaded = maintopt.load("relief-valve")
    full, short = (
        forecast_of(loaded, maintopt.solve(loaded), ForecastRequest(bounded=bounded), None) for bounded in (False, True)
    )
    assert short.objective.standard_error > 1.5 * full.objective.standard_error
    assert abs(short.objective.mean - short.exact) < 4 * short.objective.standard_error
