"""The optimum and the baselines, against simulated paths, closed forms and finer grids."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from worn_paths import DISCOUNTED, HIDDEN, PIPE, by_limit, by_schedule, looks, required, simulate_lives, wear

import maintopt

CHEAP_FAILURE = {"failure_cost": 60_000}  # so that a simulation meets enough failures


def costs(solution):
    return {rule.name: rule.objective for rule in solution.baselines}


def agrees(exact, simulated):
    mean, error = simulated
    return abs(exact - mean) < 4 * error + 2e-4 * exact and error < 0.01 * exact


@pytest.mark.parametrize(
    ("changes", "tick"),
    [
        ({}, 0.5),
        (DISCOUNTED, 0.5),
        (HIDDEN, 0.5),
        (HIDDEN | DISCOUNTED, 0.5),
        (wear(0.0025), 1),
        (wear(1.2) | HIDDEN, 0.5),
        (wear(1.2) | DISCOUNTED, 0.5),
        (looks([0.125], 10), 0.125),
        (looks([20, 80]), 0.5),
    ],
)
def test_the_schedule_and_today_s_rule_cost_what_simulated_paths_do(write, changes, tick):
    scenario = PIPE | CHEAP_FAILURE | changes | {"baselines": {"today": {"every": 5, "replace_at": 7.5}}}
    solution = maintopt.solve(write(required(scenario)))
    assert solution.error_bound <= 1e-4 * solution.objective
    assert agrees(solution.objective, simulate_lives(scenario, by_schedule(solution), tick))
    assert agrees(costs(solution)["today"], simulate_lives(scenario, by_limit(5, 7.5), max(tick, 0.5)))


@pytest.mark.parametrize("changes", [{}, HIDDEN | DISCOUNTED])
def test_the_simple_rules_cost_what_simulated_paths_do(write, changes):
    scenario = (
        PIPE | CHEAP_FAILURE | changes | {"baselines": {"old": {"age": 18}, "always": {"every": 8, "replace_at": 12}}}
    )
    solution = maintopt.solve(write(scenario))
    fixed = solution.fixed_interval
    assert agrees(fixed.objective, simulate_lives(scenario, by_limit(fixed.interval, fixed.replace_at), 0.5))
    assert agrees(costs(solution)["old"], simulate_lives(scenario, by_limit(18, 12), 0.5, inspection_cost=0))
    assert agrees(costs(solution)["always"], simulate_lives(scenario, by_limit(8, 12), 0.5))


@pytest.mark.parametrize("sd", [0.0025, 0.3, 1.5, 30])
def test_run_to_failure_is_the_closed_form(write, sd):
    """The mean life is (z + 1/2 - an integral) / shape rate, by inverting its Laplace transform in the level."""
    shape_rate, z = (0.25 / sd) ** 2, 6 * 0.25 / sd**2
    rest = integrate.quad(lambda t: math.exp(-z * (1 + math.exp(t))) * special.expit(t) / (math.pi**2 + t**2), -60, 30)
    life = (z + 0.5 - rest[0]) / shape_rate
    solution = maintopt.solve(write(required(PIPE | wear(sd) | looks(["never"]))))
    assert solution.objective == pytest.approx(250_000 / life, rel=1e-7)
    assert costs(solution)["run to failure"] == pytest.approx(250_000 / life, rel=1e-7)


def test_discounted_run_to_failure_is_the_closed_form(write):
    ratio, z = 0.05 / (0.25 / 0.1) ** 2, 6 * 0.25 / 0.1**2
    factor = ratio / math.expm1(ratio) * math.exp(z * math.expm1(-ratio))
    solution = maintopt.solve(write(PIPE | wear(0.1) | DISCOUNTED))
    assert costs(solution)["run to failure"] == pytest.approx(250_000 * factor / (1 - factor), rel=1e-7)


def test_an_interval_far_beyond_the_life_is_run_to_failure(write):
    solution = maintopt.solve(write(required(PIPE | looks([1e9]))))
    assert solution.objective == pytest.approx(costs(solution)["run to failure"], rel=1e-9)


def test_a_free_and_all_but_constant_watch_is_the_closed_form(write):
    """A jump past the limit fails with a chance given by the Lévy measure, weighted by the time spent at each level."""
    shape_rate, rate = (0.25 / 0.3) ** 2, 0.25 / 0.3**2

    def cost(limit):
        def failing(time):
            law = stats.gamma(shape_rate * time, scale=1 / rate)
            shares = law.cdf(limit) * (np.arange(400) + 0.5) / 400
            return law.cdf(limit) * np.mean(shape_rate * special.exp1(rate * (6 - law.ppf(shares))))

        life = integrate.quad(lambda time: special.gammainc(shape_rate * time, rate * limit), 0, 100)[0]
        return (20_000 + 230_000 * integrate.fixed_quad(np.vectorize(failing), 0, 60, n=40)[0]) / life

    solution = maintopt.solve(write(PIPE | looks([1e-9], 0)))
    assert solution.objective == pytest.approx(cost(12 - solution.replace_at), rel=2e-4)
    assert solution.objective < min(cost(12 - solution.replace_at + step) for step in (-0.1, 0.1))


def test_the_best_age_is_that_of_a_direct_search(write):
    def cost(age):
        def surviving(time):
            return special.gammainc((0.25 / 0.3) ** 2 * time, 6 * 0.25 / 0.09)

        return (250_000 - 230_000 * surviving(age)) / integrate.quad(surviving, 0, age)[0]

    best, solution = optimize.minimize_scalar(cost, bounds=(5, 30)), maintopt.solve(write(PIPE))
    assert costs(solution)["replace by age"] == pytest.approx(best.fun, rel=2e-5)
    assert solution.replacement_age == pytest.approx(best.x, rel=0.01)


def test_no_fixed_rule_beats_the_best_one_nor_that_the_optimum(write):
    rules = {f"{every} {limit}": {"every": every, "replace_at": limit} for every in (3, 4, 6) for limit in (8, 8.5, 9)}
    solution = maintopt.solve(write(PIPE | {"baselines": rules}))
    least = min(costs(solution)[name] for name in rules)
    assert solution.objective < solution.fixed_interval.objective <= least * (1 + 1e-4)
    single = maintopt.solve(write(PIPE | looks([4])))
    assert single.objective == pytest.approx(solution.fixed_interval.objective, rel=1e-4)
    assert single.baselines[0].saving >= 0


@pytest.mark.parametrize("seed", range(12))
def test_the_measured_bound_covers_a_much_finer_answer(write, seed):
    random = np.random.default_rng(seed)
    sd, shortest, failure = np.exp(random.uniform(np.log([0.05, 0.1, 2e4]), np.log([5, 15, 1e7]))).tolist()
    scenario = PIPE | wear(sd) | looks([shortest, 3 * shortest]) | {"failure_cost": failure}
    name = write(required(scenario) | (HIDDEN if seed % 2 else {}) | (DISCOUNTED if seed % 3 else {}))
    usual, fine = maintopt.solve(name), maintopt.solve(name, tolerance=3e-6)
    assert fine.error_bound <= 3e-6 * fine.objective
    assert abs(usual.objective - fine.objective) <= usual.error_bound + fine.error_bound


def test_the_units_of_level_and_time_do_not_matter(write):
    """Microns lost and days, in the place of millimetres left and years."""
    days = [365 * years for years in PIPE["inspection"]["intervals"]]
    other = PIPE | wear(300 / math.sqrt(365), 250 / 365) | looks(days) | {"level": {"new": -500, "failed": 5500}}
    first, second = maintopt.solve(write(PIPE)), maintopt.solve(write(other))
    assert second.objective * 365 == pytest.approx(first.objective, rel=1e-9)
    for ours, theirs in zip(first.schedule, second.schedule, strict=True):
        assert (theirs.end, theirs.interval) == pytest.approx((11_500 - 1000 * ours.end, 365 * ours.interval))
    assert [365 * cost for cost in costs(second).values()] == pytest.approx(list(costs(first).values()), rel=1e-4)


def test_a_range_of_intervals_is_as_good_as_a_dense_list(write):
    dense = maintopt.solve(write(PIPE | looks(np.geomspace(1.2, 10, 40).tolist())))
    for offered in ({"min": 0.01, "max": 1000}, {"min": 0.5, "max": 30, "step": 0.01}):
        found = maintopt.solve(write(PIPE | looks(offered)))
        assert 0 < dense.objective - found.objective + found.error_bound < 4e-4 * dense.objective
    assert [band.interval for band in found.schedule] == [round(band.interval, 2) for band in found.schedule]


def test_a_hidden_failure_is_left_for_good_only_where_that_is_cheaper(write):
    scenario = PIPE | HIDDEN | looks([4, "never"])
    kept, left = (maintopt.solve(write(scenario | {"downtime_cost_rate": rate})) for rate in (30_000, 500))
    assert (kept.first_interval, left.first_interval) == (4, None)
    assert (left.objective, left.indicators.availability) == (500, 0)


def test_a_tolerance_out_of_reach_is_no_answer(write, monkeypatch):
    monkeypatch.setattr("maintopt.kinds.degradation.grid.MAX_CELLS", 256)
    with pytest.raises(maintopt.NoAnswerError, match="finest grid"):
        maintopt.solve(write(PIPE))


def test_a_worn_unit_keeps_its_limit_where_a_new_one_is_never_inspected(write):
    solution = maintopt.solve(write(required(PIPE | looks([2, "never"], 100_000))))
    assert (solution.first_interval, solution.replace_at) == (None, solution.schedule[-1].end)
