from itertools import pairwise

import numpy as np
import pytest
from scipy import linalg, stats
from simulated_records import simulate_visits, visits_of, wear_of

from maintopt.errors import InputError, NoAnswerError
from maintopt.numerics import mle as maximum
from maintopt.numerics.expm import TransitionMatrices
from maintopt.records import rates_fit
from maintopt.records.rates_data import in_order, pair_visits


def fit_rates(visits, wear):
    return rates_fit.fit_rates(pair_visits(visits, in_order(visits, wear.states, wear.announced), wear.announced), wear)


def chain(*rates):
    return np.diag(rates, 1)


SHOCKS = np.array([[0, 0.3, 0, 0.05], [0.1, 0, 0.4, 0], [0, 0, 0, 0.5], [0, 0, 0, 0]])
MODELS = {
    "equal rates, hidden failure": (chain(0.3, 0.3, 0.3), {"repaired": (3,)}),
    "shocks, recovery, dated failure": (SHOCKS, {"announced": (3,)}),
    "far apart": (chain(1e3, 1e-3), {"repaired": (1, 2), "gaps": (1e-4, 1e4)}),
    "hidden, then announced": (chain(0.4, 0.2), {"announced": (2,)}),
}


def plain_log_likelihood(records, rates, announced=()):
    pairs = [(one, two) for one, two in pairwise(records) if one[0] == two[0]]
    lengths = np.array([two[1] - one[1] for one, two in pairs])
    chances = linalg.expm((rates - np.diag(rates.sum(axis=1))) * lengths[:, None, None])
    return sum(
        np.log(chance[one[3]] @ rates[:, two[2]] if two[2] in announced else chance[one[3], two[2]])
        for chance, (one, two) in zip(chances, pairs, strict=True)
    )


@pytest.mark.parametrize("model", MODELS)
def test_finds_the_true_maximum_and_recovers_the_rates(model):
    rates, plan = MODELS[model]
    records, announced = simulate_visits(rates, 250, seed=1, **plan), plan.get("announced", ())
    wear = wear_of(rates, announced)
    fit = fit_rates(visits_of(records), wear)
    best = plain_log_likelihood(records, wear.rates(fit.value), announced)
    assert fit.maximum.log_likelihood == pytest.approx(best, rel=1e-8)
    for step in 1e-3 * np.eye(len(wear.free)):
        up, down = (plain_log_likelihood(records, wear.rates(fit.value * np.exp(s)), announced) for s in (step, -step))
        assert abs(up - down) < 0.01 * (2 * best - up - down)
        assert 2 * best - up - down == pytest.approx(step @ fit.maximum.information @ step, rel=1e-3)
    for estimate, truth in zip(fit.estimates, rates[wear.free_cells], strict=True):
        assert abs(estimate.value - truth) < estimate.high - estimate.low


def test_tiny_chances_keep_their_digits():
    times = np.array([1e-9, 1, 300])
    chances = TransitionMatrices(chain(*[1.0] * 8), times).chances
    assert chances[:, 0, :8] == pytest.approx(stats.poisson.pmf(np.arange(8), times[:, None]), rel=1e-11, abs=0)
    stiff = TransitionMatrices(chain(1e6, 1e-6), np.array([1e6])).chances[0]
    assert stiff[0, 1] == pytest.approx(np.exp(-1), rel=1e-10)


def test_dated_failures_give_failures_over_time_at_risk():
    records = [(0, 0, 0), (0, 4, 1, 0), (0, 7, 0), (1, 1, 0), (1, 3, 1), (1, 9, 1)]
    fit = fit_rates(visits_of(records), wear_of(chain(1), announced=(1,)))
    assert fit.value == pytest.approx([2 / 9])
    assert fit.spells.counts == {
        "rows": 6,
        "units": 2,
        "spells": 3,
        "repeats": 1,
        "dated_failures": 2,
        "repairs": 1,
    } | {"unrated": 0, "unexplained": 0}


def test_order_unit_of_time_and_repeated_rows_do_not_matter():
    records, wear = simulate_visits(SHOCKS, 150, seed=2, announced=(3,)), wear_of(SHOCKS, (3,))
    others = np.random.default_rng(0).permutation(records + records[:2]) * [1, 1e7, 1, 1]
    fit = fit_rates(visits_of(others), wear)
    assert fit.value * 1e7 == pytest.approx(fit_rates(visits_of(records), wear).value, rel=1e-6)
    assert "recorded twice" in fit.spells.warnings[0].message


def test_a_held_rate_is_kept():
    records = simulate_visits(chain(0.3, 0.5), 200, seed=3, repaired=(2,))
    wear = wear_of(chain(0.9, 0.5), fixed=[(0, 1)])
    fit = fit_rates(visits_of(records), wear)
    assert [estimate.name for estimate in fit.estimates] == ["s1->s2"]
    assert fit.maximum.log_likelihood == pytest.approx(plain_log_likelihood(records, chain(0.9, fit.value[0])))


def test_many_rates():
    rates = chain(*np.linspace(0.5, 1.5, 11))
    rates[:10, 11] = 0.1
    wear = wear_of(rates, (11,))
    fit = fit_rates(visits_of(simulate_visits(rates, 500, seed=4, announced=(11,), visits=12)), wear)
    assert (
        np.mean([each.low < true < each.high for each, true in zip(fit.estimates, rates[wear.free_cells], strict=True)])
        > 0.8
    )


def test_expected_states_match_the_right_model_and_not_a_wrong_one():
    visits = visits_of(simulate_visits(SHOCKS, 800, seed=5, announced=(3,)))

    def worst_score(wear):
        counts = fit_rates(visits, wear).state_counts()
        assert sum(count.observed for count in counts) == 800 * 6
        return max(abs(count.observed - count.expected) / np.sqrt(count.expected) for count in counts)

    assert worst_score(wear_of(SHOCKS, (3,))) < 3
    assert worst_score(wear_of(np.where(SHOCKS == 0.5, 1.0, SHOCKS), (3,), fixed=[(2, 3)])) > 6


def test_rows_of_one_time_are_put_in_the_order_that_makes_sense():
    records = [(0, 0, 0), (0, 2, 0), (0, 2, 1, 0), (0, 5, 0), (0, 5, 1)]
    assert fit_rates(visits_of(records), wear_of(chain(1), announced=(1,))).value == pytest.approx([2 / 5])


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (
            [(0, 0, 1), (0, 1, 0), (1, 0, 1), (1, 1, 0)],
            r"records.csv:3: .*'s1' is next found in 's0'.*\(lines 3, 5\).*after",
        ),
        ([(0, 0, 0), (0, 1, 1), (0, 3, 1)], r"rate 's1->s2': units stayed in 's1' \(line 4\).*below 1.5"),
        ([(0, 0, 1), (0, 1, 1), (0, 3, 2)], r"rate 's0->s1': no visit"),
        ([(0, 0, 0), (0, 1, 0), (0, 2, 2), (1, 0, 0), (1, 1, 1, 0), (1, 2, 1), (1, 3, 0)], "forbids"),
        ([(0, 0, 0), (0, 1, 0), (0, 2, 2), (1, 0, 0), (1, 1, 2)], r"'s1->s2': units leave 's1' too fast"),
        ([(0, 0, 0), (0, 0, 1)], r"disagree at the same time \(lines 2, 3"),
        ([(0, 0, 0), (1, 1, 1)], "no unit was visited at two different times"),
    ],
)
def test_too_little_or_impossible_data_is_said(records, message):
    with pytest.raises(InputError, match=message):
        fit_rates(visits_of(records), wear_of(chain(1, 1)))


def test_a_rate_whose_best_value_is_zero_is_named():
    records = [(unit, time, state) for unit in range(30) for time, state in enumerate([0, 0, 1, 1, 2])]
    records += [(30, 0, 0), (30, 1, 2)]
    with pytest.raises(InputError, match="'s0->s2': they are best explained without") as caught:
        fit_rates(visits_of(records), wear_of([[0, 1, 1], [0, 0, 1], [0, 0, 0]]))
    assert len(caught.value.problems) == 1


def test_a_row_that_a_held_rate_rules_out_is_not_dropped():
    records = [(0, 0, 0), (0, 1, 0), (0, 2, 1), (0, 3, 1), (0, 4, 2)]
    with pytest.raises(InputError, match=r"records.csv:3: .*all but impossible"):
        fit_rates(visits_of(records), wear_of(chain(1e4, 1), fixed=[(0, 1)]))


def test_an_unfinished_search_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(maximum, "_MAX_STEPS", 1)
    with pytest.raises(NoAnswerError, match="did not converge"):
        fit_rates(visits_of(simulate_visits(SHOCKS, 50, seed=1, announced=(3,))), wear_of(SHOCKS, (3,)))
