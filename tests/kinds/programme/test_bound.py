"""The bound against HiGHS on the whole linear programme."""

import numpy as np
import pytest
from programme_models import linear_optimum, random_programme, with_keys, with_regions

import maintopt
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.dual import lower_bound


def bound_of(write, scenario, **grid):
    programme = maintopt.load(write(scenario)).model
    return lower_bound(classify(programme, **grid), 5e-7)


CASES = {
    "plain": random_programme(1, 12),
    "look-ahead": random_programme(2, 8, look_ahead=4),
    "crew": random_programme(3, 12, crew=0.08),
    "by age": random_programme(4, 6, by_age=True, periods=3),
    "barred jobs": random_programme(5, 4, share=0.12),
    "uneven budget": random_programme(6, 10) | {"budget": [1.5, 0, 0.3, 2, 1]},
    "target": random_programme(7, 15, share=0.15, look_ahead=2) | {"target": {"poor": 0.06, "from": 3}},
    "committed": random_programme(8, 10, share=0.09)
    | {"committed": [{"id": "A0", "period": 2, "treatment": "renew"}, {"id": "A1", "period": 1, "treatment": "none"}]},
    "committed whatever the state": random_programme(8, 10, share=0.09)
    | {"committed": [{"id": f"A{at}", "period": 2 + at % 4, "treatment": "patch"} for at in range(6)]},
    "regions": with_regions(random_programme(12, 18), 0.6, 0.15, 0.25),
    "regions that share a crew and a target": with_regions(random_programme(13, 16, share=0.2, crew=0.15), 0.7, 0.3)
    | {"target": {"poor": 0.1, "from": 3}},
    "inflation": random_programme(14, 12, look_ahead=3) | {"inflation": 0.08},
    "must": with_keys(random_programme(15, 14, share=0.17, look_ahead=3), "t0", must={"poor": "renew", "s1": "none"}),
    "must, by age": with_keys(random_programme(4, 6, by_age=True, share=0.2), "aged", must={"poor": "replace"}),
    "patched": with_keys(random_programme(16, 9, by_age=True, share=0.08), "aged", on_failure="repair"),
    "old ratings": (plain := random_programme(17, 12))
    | {"first_period": 2027, "assets": [row | {"seen": 2027 - at % 5} for at, row in enumerate(plain["assets"])]},
}


@pytest.mark.parametrize("name", CASES)
def test_the_bound_is_the_optimum_of_the_whole_linear_programme(write, name):
    found, optimum = bound_of(write, CASES[name]), linear_optimum(CASES[name])
    assert found.is_converged
    assert found.prices.any()
    assert optimum * (1 - 1e-6) <= found.value <= optimum * (1 + 1e-8)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_unit_of_size_does_not_matter(write, scale):
    plain = CASES["plain"]
    scaled = plain | {"budget": plain["budget"] * scale}
    scaled["assets"] = [row | {"size": row["size"] * scale} for row in plain["assets"]]
    assert bound_of(write, scaled).value == pytest.approx(scale * linear_optimum(plain), rel=1e-6)


def test_a_price_is_what_one_more_unit_of_budget_saves(write):
    scenario = random_programme(9, 15, share=0.06, periods=3)
    budgets = np.full(3, scenario["budget"])
    prices = [period.price for period in maintopt.solve(write(scenario)).periods]
    for step, price in zip(1e-4 * np.eye(3), prices, strict=True):
        more, less = (linear_optimum(scenario | {"budget": budgets + sign * step}) for sign in (1, -1))
        assert price == pytest.approx((less - more) / 2e-4, rel=0.02)


def test_a_grid_of_criticalities_keeps_a_bound_and_loses_little(write):
    scenario = random_programme(10, 400)
    exact, fine, coarse = (bound_of(write, scenario, ratio=ratio).value for ratio in (None, 1.04, 2.0))
    assert coarse < fine < exact * (1 + 1e-6)
    assert fine > exact * (1 - 1e-4)


def test_a_register_of_like_assets_converges(write):
    """One class gives one cut a pass, unless it is split by age."""
    scenario = random_programme(11, 60, types=0, by_age=True, periods=20, look_ahead=20, share=0.04)
    scenario["assets"] = [row | {"size": 1, "criticality": 1} for row in scenario["assets"]]
    found = bound_of(write, scenario)
    assert found.is_converged
    assert found.passes < 200


def test_a_target_that_no_mixture_keeps_is_proved_so(write):
    scenario = random_programme(7, 15, share=0.03) | {"target": {"poor": 0.01, "from": 2}}
    assert linear_optimum(scenario) is None
    assert bound_of(write, scenario).is_infeasible


def test_too_few_passes_are_no_answer(write):
    with pytest.raises(maintopt.NoAnswerError, match="max_iterations"):
        maintopt.solve(write(CASES["plain"]), max_iterations=2)
