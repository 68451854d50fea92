import subprocess
import sys

import numpy as np
import pytest
from known_laws import LAWS, SCIPY, each_law
from scipy import optimize, stats
from simulated_records import lives_of, simulate_lives

from maintopt.errors import InputError, NoAnswerError
from maintopt.numerics import mle as maximum
from maintopt.numerics.distributions import Gamma, Lognormal, Weibull
from maintopt.records.lifetime_checks import kaplan_meier
from maintopt.records.lifetime_fit import choose_distribution, fit_distribution


def plain_log_likelihood(lives, name, parameters):
    law = SCIPY[name](**parameters)
    ends = law.logpdf(lives.time[lives.failed]).sum() + law.logsf(lives.time[~lives.failed]).sum()
    return ends - law.logsf(lives.entry).sum()


@each_law
def test_agrees_with_scipys_censored_fit(law):
    lives = simulate_lives(law, 150, seed=1)
    truth = SCIPY[law.name](**law.parameters)
    data = stats.CensoredData.right_censored(lives.time, ~lives.failed)

    def closely(function, start, args, disp):
        return optimize.fmin(function, start, args, xtol=1e-7, ftol=1e-10, disp=0)

    theirs = truth.dist(*truth.dist.fit(data, *truth.args, floc=0, scale=truth.kwds["scale"], optimizer=closely))
    shares = np.array([0.05, 0.5, 0.95])
    assert fit_distribution(lives, law.name, {}).distribution.quantile(shares) == pytest.approx(
        theirs.ppf(shares), rel=1e-5
    )


@each_law
@pytest.mark.parametrize("failing", [0.05, 0.8])
def test_many_rows_with_late_entry_give_the_true_maximum_and_recover_the_law(law, failing):
    lives = simulate_lives(law, 8000, seed=2, failing=failing, late=True)
    fit = fit_distribution(lives, law.name, {})
    best = plain_log_likelihood(lives, law.name, fit.distribution.parameters)
    assert fit.maximum.log_likelihood == pytest.approx(best, rel=1e-9)
    for estimate in fit.estimates:
        assert abs(estimate.value - law.parameters[estimate.name]) < estimate.high - estimate.low
        for factor in (1 - 1e-5, 1 + 1e-5):
            moved = fit.distribution.parameters | {estimate.name: estimate.value * factor}
            assert plain_log_likelihood(lives, law.name, moved) < best


@each_law
@pytest.mark.parametrize("unit", [1e-4, 1e8])
def test_the_unit_of_time_does_not_matter(law, unit):
    lives = simulate_lives(law, 600, seed=3, failing=0.05)
    scaled = fit_distribution(lives_of(lives.time * unit, lives.failed), law.name, {})
    assert scaled.distribution.quantile(0.1) == pytest.approx(
        unit * fit_distribution(lives, law.name, {}).distribution.quantile(0.1), rel=1e-6
    )


@pytest.mark.parametrize("law", [Weibull(0.2, 1e4), Weibull(400, 1e9), Lognormal(7, 4), Gamma(0.3, 1), Gamma(900, 1)])
def test_very_wide_and_very_narrow_laws(law):
    lives = simulate_lives(law, 3000, seed=4)
    fit = fit_distribution(lives, law.name, {})
    assert fit.maximum.log_likelihood == pytest.approx(
        plain_log_likelihood(lives, law.name, fit.distribution.parameters)
    )
    assert fit.distribution.parameters == pytest.approx(law.parameters, rel=0.3)


@pytest.mark.parametrize(
    ("law", "held"), [(law, name) for law in LAWS if law.name != "exponential" for name in law.parameters]
)
def test_any_parameter_may_be_held(law, held):
    lives, fixed = simulate_lives(law, 200, seed=5, late=True), {held: law.parameters[held] * 1.1}
    fit = fit_distribution(lives, law.name, fixed)
    (estimate,) = fit.estimates
    theirs = optimize.minimize_scalar(
        lambda value: -plain_log_likelihood(lives, law.name, fixed | {estimate.name: value}),
        bounds=(estimate.value / 3, estimate.value * 3),
        options={"xatol": 1e-9},
    )
    assert estimate.value == pytest.approx(theirs.x, rel=1e-5)
    assert fit.distribution.parameters[held] == fixed[held]


def test_closed_forms_for_a_known_shape():
    time, failed = np.geomspace(1e-3, 1e9, 40), np.arange(40) % 4 == 0
    (scale,) = fit_distribution(lives_of(time, failed), "weibull", {"shape": 2}).estimates
    assert scale.value == pytest.approx(np.sqrt((time**2).sum() / 10), rel=1e-8)
    assert scale.high / scale.value == pytest.approx(np.exp(1.959964 / 2 / np.sqrt(10)), rel=1e-4)


@each_law
def test_the_lowest_aic_finds_the_true_law(law):
    fit = choose_distribution(simulate_lives(law, 4000, seed=7, failing=0.9))
    assert fit.distribution.name == fit.candidates[0].law == law.name
    assert len(fit.candidates) == 5


def test_a_law_with_no_maximum_is_refused_alone_and_listed_in_a_comparison():
    lives = simulate_lives(Weibull(0.6, 10), 300, seed=1)
    with pytest.raises(InputError, match=r"lines 2 to 301.*cannot determine the gompertz rate"):
        fit_distribution(lives, "gompertz", {})
    assert [candidate.law for candidate in choose_distribution(lives).candidates if candidate.aic is None] == [
        "gompertz"
    ]


@pytest.mark.parametrize(
    ("time", "failed", "entry", "message"),
    [
        ([1, 2, 3], [0, 0, 0], None, r"lines 2 to 4\) hold no failure"),
        ([5, 2, 5], [1, 0, 1], None, r"at the age 5 \(lines 2, 4\)"),
        ([1, 2], [1, 1], [1, 2], "no unit was watched"),
    ],
)
def test_too_little_data_is_said(time, failed, entry, message):
    with pytest.raises(InputError, match=message):
        fit_distribution(lives_of(time, failed, entry), "weibull", {})


def test_few_failures_give_a_warning():
    warning = fit_distribution(lives_of([1, 2, 3, 4], [1, 0, 1, 0]), "weibull", {}).warnings[0]
    assert "2 failures (lines 2, 4)" in warning.message


def test_an_unfinished_search_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(maximum, "_MAX_STEPS", 1)
    with pytest.raises(NoAnswerError, match="did not converge"):
        fit_distribution(simulate_lives(LAWS[0], 100, seed=1), "gamma", {})


def test_kaplan_meier_agrees_with_scipy():
    lives = simulate_lives(LAWS[0], 80, seed=1, failing=0.5)
    lives = lives_of(np.ceil(lives.time), lives.failed)
    curve = kaplan_meier(lives)
    theirs = stats.ecdf(stats.CensoredData.right_censored(lives.time, ~lives.failed)).sf
    assert curve.survival == pytest.approx(theirs.evaluate(curve.ages))
    assert curve.low == pytest.approx(theirs.confidence_interval(method="log-log").low.evaluate(curve.ages))


def test_kaplan_meier_counts_a_unit_only_after_its_entry():
    curve = kaplan_meier(lives_of([2, 4, 5, 6], [1, 1, 0, 1], [1, 1, 2, 4.5]))
    assert (curve.start, curve.survival.tolist()) == (1, [0.5, 0.25, 0])


def test_draws_are_seeded_and_keep_to_the_likelihood_when_few_have_failed():
    lives = simulate_lives(LAWS[0], 600, seed=1, failing=0.03)
    fit = fit_distribution(lives, "weibull", {})
    laws = fit.draw(np.random.default_rng(0), 400)
    assert laws == fit.draw(np.random.default_rng(0), 400)
    inside = [2 * (fit.maximum.log_likelihood - lives.exact(law)) < stats.chi2(2).ppf(0.95) for law in laws]
    assert np.mean(inside) == pytest.approx(0.95, abs=0.03)


def test_a_weibull_fit_needs_numpy_alone():
    script = (
        "import sys; from simulated_records import *; from maintopt.records.lifetime_fit import fit_distribution;"
        "fit_distribution(lives_of([1, 2, 4], [1, 1, 0]), 'weibull', {}).estimates; sys.exit('scipy' in sys.modules)"
    )
    folder = sys.modules["simulated_records"].__file__.removesuffix("simulated_records.py")
    assert subprocess.run([sys.executable, "-c", script], cwd=folder).returncode == 0
