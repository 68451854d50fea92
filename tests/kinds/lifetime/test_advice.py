"""Advice from records, priced in the truth from which they were simulated."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate
from simulated_records import (
    as_csv,
    inspected,
    lives_of,
    log_scenario,
    simulate_lives,
    simulate_machines,
    simulate_orders,
)

import maintopt
from maintopt.kinds.lifetime.draws import Draws
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.optimise import CostCurve, cheapest_up_to
from maintopt.numerics.distributions import Competing, Exponential, Gamma, Lognormal, Weibull
from maintopt.records.bands import BandFit, Bands
from maintopt.records.evidence import Practice

WEAR, NO_WEAR = Weibull(3, 1000), Exponential(1000)
HIDDEN = Competing(("chance", "wear"), (Exponential(3000), Weibull(7, 550)))
BATHTUB = Competing(("early", "wear"), (Weibull(0.4, 20000), Weibull(5, 1000)))
BANDS = Bands((0, 30, 80, 150), (0.004, 0.001, 0.01, 0.03))
AGES = np.arange(20000) + 0.5


@pytest.fixture
def plant(write):
    """The scenario of a simulated log."""

    def call(law, planned, seed=1, units=20, days=3650, slip=0.08, **keys):
        write(as_csv("id,date,type", simulate_orders(law, planned, seed, units, days, slip)), "log.csv")
        return write(log_scenario(days, **keys))

    return call


@pytest.fixture
def table(write):
    """The scenario of a table of lives."""

    def call(lives, columns=None, **keys):
        columns = {"time": lives.time, "event": lives.failed.astype(int), **(columns or {})}
        write(as_csv(",".join(columns), zip(*columns.values(), strict=True)), "lives.csv")
        scenario = log_scenario(records="lives.csv", **keys)
        return write({name: value for name, value in scenario.items() if name not in ("as_of", "work_orders")})

    return call


def true_cost(law, planned, slip=0.0):
    """Per day, by sums over a fine grid."""
    from scipy.special import ndtr

    left_in = ndtr(np.log(planned / AGES) / slip) if slip else planned > AGES
    failing = -np.diff(law.survival(np.append(0, AGES + 0.5)))
    return (100 + 900 * (failing @ left_in)) / (law.survival(AGES) @ left_in)


def test_on_simulated_plants_the_advice_does_no_harm_and_its_saving_comes_true(write):
    # The law, today's planned age, and the least share of the attainable saving that must be had.
    families = [(WEAR, 900, 0.85), (WEAR, 380, None), (Weibull(2, 1000), 150, 0.1), (NO_WEAR, 500, None)]
    families += [(HIDDEN, 300, None), (BATHTUB, 1e9, 0.8)]
    harmed, covered, promised, true = [], [], 0.0, 0.0
    for number, (law, planned, least) in enumerate(families):
        rows = [(at, *row) for at in range(20) for row in simulate_orders(law, planned, 100 * number + at, 30)]
        write(as_csv("component,id,date,type", rows), "log.csv")
        today, gains = true_cost(law, planned, 0.08), []
        for group in maintopt.load_groups(write(log_scenario()), "component").groups:
            advice = maintopt.solve(group.scenario).advice
            gains.append(today - true_cost(law, advice.interval or math.inf) if advice.verdict == "change" else 0.0)
            covered += [advice.low <= gains[-1] <= advice.high] if advice.verdict == "change" else []
            promised += advice.saving / today
        harmed += [gain < -0.05 * today for gain in gains]
        true += sum(gains) / today
        if least:
            assert np.mean(gains) >= least * (today - min(true_cost(law, age) for age in range(100, 1500, 20)))
    assert np.mean(harmed) <= 0.02
    assert np.mean(covered) >= 0.82
    assert 0.85 <= promised / true <= 1.3


@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
@pytest.mark.parametrize("discount", [0, 0.003])
def test_a_draw_s_cost_is_that_of_the_exact_curve(strategy, discount):
    modes = [Competing(("a", "b"), (Weibull(shape, 100), Exponential(300))) for shape in (3, 2, 5)]
    families = [[Weibull(2.5, 100), Weibull(0.7, 300), Weibull(6, 80)], [Gamma(3, 40), Lognormal(4.5, 0.5)], modes]
    families.append([BANDS, replace(BANDS, hazards=(0.001, 0.002, 0.02, 0.01))])
    stops = {"preventive_duration": 1, "failure_duration": 6, "downtime_cost_rate": 2} if strategy == "age" else {}
    for laws in families:
        model = LifetimeModel(laws[0], 1, 5, strategy, discount, surcharges=(9, 0) * (laws is modes), **stops)
        costs = np.arange(len(laws)) + 1.0
        rules = [IntervalRule("soon", 70), IntervalRule("late", 250), IntervalRule("other", 90, "block")]
        rules += [IntervalRule("never", math.inf)] * (strategy != "minimal-repair")
        for rule, rates in zip(rules, Draws(model, laws, costs, 5 * costs).rates(*rules), strict=True):
            models = (
                replace(model, distribution=law, preventive_cost=cost, failure_cost=5 * cost)
                for law, cost in zip(laws, costs, strict=True)
            )
            assert rates[0] == pytest.approx(
                [CostCurve(each.under(rule)).rate(rule.interval)[0] for each in models], rel=3e-4
            )


def test_bands_are_a_distribution():
    ages = np.array([0, 10, 30, 31, 100, 400.0])
    accrued = [integrate.quad(BANDS.hazard, 0, age, points=BANDS.jumps)[0] for age in ages]
    assert BANDS.cumulative_hazard(ages) == pytest.approx(accrued)
    assert BANDS.age_at(np.array(accrued)) == pytest.approx(ages)
    assert BANDS.mean == pytest.approx(integrate.quad(BANDS.survival, 0, 3000, points=BANDS.jumps)[0])


def test_a_band_s_hazard_is_its_failures_over_its_time_at_risk():
    fit = BandFit.of(lives_of([1, 2, 3, 8, 10], [1, 1, 1, 1, 0], entry=[0, 0, 0, 1, 5]))
    assert fit.value == Bands((0, 2), (2 / 6, 2 / 12))
    found = BandFit.of(inspected(NO_WEAR, 4000, 1, step=20))
    assert len(found.starts) == 30
    assert found.failures.sum() / found.exposures.sum() == pytest.approx(0.001, rel=0.05)


@pytest.mark.parametrize("strategy", ["age", "block", "minimal-repair"])
@pytest.mark.parametrize("limit", [None, 0.0028])
def test_the_search_by_costs_finds_the_cheapest_allowed_interval(strategy, limit):
    curve = CostCurve(LifetimeModel(BANDS, 1, 9, strategy, max_failure_rate=limit))
    ages = np.linspace(0, 120, 4801)[1:]
    least = curve.rates(ages)[0][curve.allowed(ages)].min()
    assert least * (1 - 1e-3) <= curve.rate(cheapest_up_to(curve, 120))[0] <= least * (1 + 1e-6)


def test_a_coarse_practice_costs_what_the_whole_one_does():
    ages = np.sort(np.random.default_rng(0).lognormal(6, 0.6, 3000))
    hazards = -np.log1p(-1 / np.arange(3300, 300, -1))
    practice = Practice(np.append(ages, math.inf), np.append(hazards, math.inf), np.ones(3001))
    curve = CostCurve(LifetimeModel(WEAR, 100, 1000))
    assert curve.rate(practice.coarsened(24))[0] == pytest.approx(curve.rate(practice)[0], rel=0.004)


def test_a_change_promises_the_mean_over_the_draws(cli, plant):
    solution = maintopt.solve(name := plant(WEAR, 900))
    advice, scenario = solution.advice, maintopt.load(name)
    assert (advice.verdict, advice.basis, advice.interval) == ("change", "law", solution.optimum.interval)
    curves = [CostCurve(scenario.changed(draw=draw).model) for draw in range(200)]
    savings = [curve.rate(scenario.model.recorded.timing)[0] - curve.rate(advice.interval)[0] for curve in curves]
    assert advice.saving == pytest.approx(np.mean(savings), rel=0.01)
    spread = solution.uncertainty.savings[0]
    assert (advice.low, advice.high) == pytest.approx((spread.low, spread.high), rel=1e-3)
    text = " ".join(cli("solve", name).out.split())
    assert f"it saves {advice.saving:.3g} per day" in text
    assert "Error bound" not in text
    assert pickle.loads(pickle.dumps(solution)).advice.saving == advice.saving


def test_planned_work_that_hides_the_wear_out_is_kept_by_every_command(cli, plant):
    solution = maintopt.solve(name := plant(HIDDEN, 300, slip=0.02))
    assert (solution.advice.verdict, solution.advice.saving, solution.advice.high) == ("keep", 0, 0)
    assert solution.interval == pytest.approx(300, abs=3)
    assert solution.objective == solution.baselines[0].objective
    assert solution.near_best.low is None
    assert all(words in solution.reason for words in ("needless", "renew nothing", "hides", "a few units"))
    plan = maintopt.plan(name)
    assert {job.age + (job.due - plan.as_of).days for job in plan.work} == {solution.interval}
    assert maintopt.simulate(name).exact == solution.objective
    assert cli("report", name, "-o", "-").out.partition("</section>")[0].count("no saving is promised") == 1


def test_a_sweep_keeps_to_the_optimum_and_says_so(plant):
    name = plant(Weibull(2, 1000), 100, units=60, parameters={"dear": 1000}, failure_cost="dear")
    solution, sweep = maintopt.solve(name), maintopt.sweep(name, {"dear": [1000]})
    assert (solution.advice.verdict, solution.interval) == ("change", 1.25 * solution.advice.reach)
    assert sweep.points[0].objective == pytest.approx(solution.optimum.objective) != solution.objective
    assert "optimum of the fitted law" in str(sweep.notes)


@pytest.mark.parametrize(
    "keys",
    [
        {"preventive_duration": 2, "failure_duration": 30, "downtime_cost_rate": 5},
        {"objective": {"interest": "20%"}},
        {"strategy": "block"},
        {"strategy": "minimal-repair", "follow_up": 0},
    ],
)
def test_the_recorded_practice_costs_what_its_simulation_does(plant, keys):
    forecast = maintopt.simulate(plant(WEAR, 700, slip=0.5, **keys), baseline="as recorded", runs=4000)
    assert forecast.objective.mean == pytest.approx(forecast.exact, abs=4 * forecast.objective.standard_error)


def test_a_log_that_is_too_short_needs_a_baseline(cli, plant):
    done = cli("solve", plant(WEAR, 730, units=300, days=500))
    assert (done.code, "`baselines" in done.err) == (2, True)
    assert cli("fit", "case.yaml").code == 0
    solution = maintopt.solve(plant(WEAR, 730, units=300, days=500, baselines={"today": {"interval": 730}}))
    assert [rule.name for rule in solution.baselines] == ["today", "run to failure"]


@pytest.mark.parametrize(("count", "rank"), [(10, 3), (39, 10), (24, 6), (500, 10)])
def test_the_reach_is_the_tenth_oldest_life_or_a_quarter(count, rank):
    assert lives_of(np.arange(count) + 1, np.ones(count)).reach == count + 1 - rank


def test_the_reach_counts_units_and_whole_histories():
    assert replace(lives_of([9, 5, 2], [0, 0, 1]), count=np.array([4, 8, 100.0])).reach == 5
    lives = simulate_machines(WEAR, 8, 1)
    assert lives.reach == np.sort(lives.time[~lives.failed])[-2]


def test_work_that_is_seen_to_be_needless_is_stopped(plant):
    advice = maintopt.solve(plant(Weibull(1, 300), 250, seed=3, units=60, slip=1.2)).advice
    assert advice.verdict == "change"
    assert (advice.interval or math.inf) > 900


def test_a_failure_that_costs_less_than_a_planned_job_is_not_the_same_renewal(write):
    rows = [(*row, 900 if row[2] == "PM" else 50) for row in simulate_orders(WEAR, 700, 1)]
    write(as_csv("id,date,type,cost", rows), "log.csv")
    solution = maintopt.solve(write(log_scenario(preventive_cost="fit", failure_cost="fit")))
    assert (solution.advice.verdict, solution.advice.chance_of_gain) == ("keep", 1)
    assert "not the same renewal" in solution.reason
    assert maintopt.solve(write(log_scenario(preventive_cost=900, failure_cost=50))).advice.verdict == "change"


def test_a_practice_that_breaks_a_limit_is_changed_at_a_loss(cli, plant):
    name = plant(WEAR, 400, units=40, limits={"failure_rate": {"max": 3e-5}})
    solution = maintopt.solve(name)
    assert (solution.advice.verdict, solution.indicators.failure_rate) == ("change", pytest.approx(3e-5))
    assert solution.advice.saving < 0
    assert "at a loss" in " ".join(cli("solve", name).out.split())


@pytest.mark.parametrize(("shape", "verdict"), [(2.5, "change"), (1.03, "keep"), (0.6, "keep")])
def test_against_mending_for_ever_wear_out_alone_decides(cli, table, shape, verdict):
    lives = simulate_machines(Weibull(shape, 300), 12, 2)
    solution = maintopt.solve(name := table(lives, {"id": lives.machine}, strategy="minimal-repair"))
    assert (solution.advice.verdict, solution.advice.saving) == (verdict, None if verdict == "change" else 0)
    if verdict == "keep":  # it goes on failing about as often as it has
        assert solution.objective == pytest.approx(1000 * lives.failures / (lives.time - lives.entry).sum(), rel=0.35)
    for command in ("solve", "plan", "simulate"):
        assert cli(command, name, "--format", "json").json
    assert cli("report", name, "-o", "-").code == 0


@pytest.mark.parametrize("keys", [{}, {"strategy": "block"}, {"objective": {"interest": "10%"}}])
def test_a_rejected_law_decides_nothing(table, keys):
    solution = maintopt.solve(name := table(simulate_lives(BATHTUB, 1500, 1, failing=0.99), **keys))
    assert (solution.advice.basis, solution.advice.verdict) == ("bands", "change")
    truth = CostCurve(replace(solution.scenario.model, distribution=BATHTUB))
    assert truth.rate(solution.interval)[0] < 1.05 * truth.rate(cheapest_up_to(truth, 2000))[0]
    assert solution.objective == pytest.approx(truth.objective(truth.rate(solution.interval)[0]), rel=0.12)
    assert solution.uncertainty.objective.low < solution.objective < solution.uncertainty.objective.high
    forecast = maintopt.simulate(name)
    assert forecast.objective.mean == pytest.approx(solution.objective, abs=4 * forecast.objective.standard_error)


def test_only_a_rejected_mode_gets_bands(table):
    random = np.random.default_rng(1)
    lives = np.array([law.age_at(random.exponential(size=900)) for law in (BATHTUB, Exponential(3000))])
    modes = {"modes": {"own": {"weibull": "fit"}, "shock": {"exponential": "fit"}}}
    columns = {"mode": np.array(["own", "shock"])[lives.argmin(axis=0)]}
    name = table(
        lives_of(lives.min(axis=0), np.ones(900)), columns, lifetime=modes, failure_cost={"own": 1000, "shock": 300}
    )
    solution = maintopt.solve(name)
    assert [mode.name for mode in solution.model.distribution.distributions] == ["bands", "exponential"]
    assert 450 < solution.interval < 750
    assert solution.uncertainty.savings[0].low == pytest.approx(solution.advice.low, rel=1e-3)


def test_a_typed_law_has_no_advice(cli, plant):
    name = plant(WEAR, 900, lifetime={"weibull": {"shape": "k", "scale": 1000}}, parameters={"k": 3})
    document = cli("solve", name, "--format", "json").json
    assert ("advice" in document, document["baselines"][0]["name"]) == (False, "as recorded")
    assert maintopt.sweep(name, {"k": [2, 3]}).points[1].objective == pytest.approx(document["objective"])


def test_a_saving_from_few_failures_carries_a_caution(table):
    solution = maintopt.solve(table(simulate_lives(Weibull(5, 1000), 14, 1, failing=0.9)))
    assert "saving-overstated" in [each.code for each in solution.diagnostics]


@pytest.mark.parametrize("seed", range(3))
def test_wild_draws_do_not_carry_the_saving_past_its_range_or_today_s_cost(table, seed):
    mending = {"today": {"interval": 40_000, "strategy": "minimal-repair"}}
    advice = maintopt.solve(table(simulate_lives(Weibull(6, 1000), 5, seed, 0.99), baselines=mending)).advice
    assert advice.verdict == "change"
    assert advice.low <= advice.saving <= advice.high
    assert advice.saving < 10 * advice.today.objective < advice.savings.mean()
