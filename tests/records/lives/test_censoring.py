"""Counts, failures found later, repairable machines and failure modes, against scipy and known parameters."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from known_laws import LAWS, SCIPY, each_law
from scipy import integrate, optimize, stats
from simulated_records import inspected, lives_of, simulate_lives, simulate_machines

from maintopt.numerics.distributions import Competing, Exponential, Gamma, Weibull
from maintopt.records.lifetime_checks import kaplan_meier, laplace_trend, turnbull
from maintopt.records.lifetime_fit import fit_distribution, fit_modes


def recovers(fit, law):
    return all(abs(at.value - law.parameters[at.name]) < 0.8 * (at.high - at.low) for at in fit.estimates)


@each_law
def test_every_sort_of_censoring_agrees_with_scipy(law):
    lives = simulate_lives(law, 60, seed=1)
    sort = np.where(lives.failed, np.arange(60) % 3, 3)  # exact, left, interval, right
    time = lives.time * np.where((sort == 1) | (sort == 2), 1.3, 1)
    last_good = np.choose(sort, [time, 0, time / 2, time])
    windows = np.transpose([last_good, time])[sort == 2]
    data = stats.CensoredData(time[sort == 0], left=time[sort == 1], interval=windows, right=time[sort == 3])
    truth = SCIPY[law.name](**law.parameters)

    def closely(function, start, args, disp):
        return optimize.fmin(function, start, args, xtol=1e-6, ftol=1e-9, disp=0)

    theirs = truth.dist(*truth.dist.fit(data, *truth.args, floc=0, scale=truth.kwds["scale"], optimizer=closely))
    ours = fit_distribution(replace(lives, time=time, last_good=last_good), law.name, {}).distribution
    assert ours.quantile(np.array([0.05, 0.95])) == pytest.approx(theirs.ppf([0.05, 0.95]), rel=1e-4)


@each_law
def test_inspections_with_late_entry_recover_the_law(law):
    lives = inspected(law, 400, 2, law.mean / 3, late=True)
    assert recovers(fit_distribution(lives, law.name, {}), law)


def test_many_windows_are_searched_in_bins_and_finished_exactly():
    lives = inspected(LAWS[0], 5000, 3, 4)
    fit, found = fit_distribution(lives, "weibull", {}), lives.failed
    law = SCIPY["weibull"](**fit.distribution.parameters)
    plain = (
        np.log(law.cdf(lives.time[found]) - law.cdf(lives.last_good[found])).sum() + law.logsf(lives.time[~found]).sum()
    )
    assert len(lives.condensed.windows.ends) < found.sum()
    assert fit.log_likelihood == pytest.approx(plain, rel=1e-10)
    assert not fit.fits_poorly


@each_law
def test_a_count_is_so_many_rows(law):
    lives, count = simulate_lives(law, 40, seed=3, late=True), np.arange(40) % 4 + 1
    counted, repeated = replace(lives, count=count.astype(float)), lives[np.repeat(np.arange(40), count)]
    ours, theirs = fit_distribution(counted, law.name, {}), fit_distribution(repeated, law.name, {})
    assert [at.high for at in ours.estimates] == pytest.approx([at.high for at in theirs.estimates], rel=1e-5)
    assert ours.goodness.p_value == pytest.approx(theirs.goodness.p_value, rel=1e-4, abs=1e-9)
    assert kaplan_meier(counted).low == pytest.approx(kaplan_meier(repeated).low)
    vast = fit_distribution(replace(lives, count=count * 1e11), law.name, {})
    assert vast.distribution.parameters == pytest.approx(ours.distribution.parameters, rel=1e-5)


def test_a_few_failures_among_a_billion():
    lives = replace(lives_of([300, 700, 900, 1000], [1, 1, 1, 0]), count=np.array([1, 1, 1, 1e9]))
    assert fit_distribution(lives, "weibull", {}).distribution.shape == pytest.approx(
        3 / -np.log(0.3 * 0.7 * 0.9), rel=1e-5
    )


def test_turnbull_is_the_isotonic_regression_of_single_inspections():
    ages, failed, seen = np.arange(1.0, 7), np.array([1, 4, 2, 9, 7, 11]), np.array([20, 15, 18, 16, 17, 14])
    lives = lives_of(np.tile(ages, 2), np.arange(12) < 6)
    lives = replace(lives, count=np.append(failed, seen - failed) * 1.0, last_good=np.append(np.zeros(6), ages))
    assert 1 - turnbull(lives).survival == pytest.approx([1 / 20, 6 / 33, 6 / 33, 16 / 33, 16 / 33, 11 / 14], abs=1e-4)


def test_turnbull_is_kaplan_meier_where_ages_are_known():
    lives = simulate_lives(LAWS[0], 60, seed=1, late=True)
    assert turnbull(lives).survival == pytest.approx(kaplan_meier(lives).survival, abs=1e-5)


@each_law
def test_histories_recover_the_law(law):
    assert recovers(fit_distribution(simulate_machines(law, 60, seed=1), law.name, {}), law)


def test_the_trend_test_is_laplaces():
    lives = replace(
        lives_of([20, 70, 90, 100, 30, 50], [1, 1, 1, 0, 1, 1], [0, 20, 70, 90, 0, 30]),
        machine=np.array([0, 0, 0, 0, 1, 1]),
    )
    assert laplace_trend(lives).statistic == pytest.approx((180 - 150 + 30 - 25) / np.sqrt((3 * 100**2 + 50**2) / 12))
    steady = [laplace_trend(simulate_machines(Exponential(5), 4, seed)).verdict != "none" for seed in range(300)]
    assert 0.02 < np.mean(steady) < 0.08
    verdicts = [laplace_trend(simulate_machines(Weibull(shape, 5), 10, 0)).verdict for shape in (2, 0.5)]
    assert verdicts == ["rising", "falling"]


def two_modes(law, count):
    ends = np.array(
        [
            mode.age_at(np.random.default_rng(seed).exponential(size=count))
            for seed, mode in enumerate(law.distributions)
        ]
    )
    lives = lives_of(np.minimum(ends.min(axis=0), 50), ends.min(axis=0) < 50)
    return replace(lives, mode=np.where(lives.failed, ends.argmin(axis=0), -1))


def fitted(lives, law):
    modes = {
        name: partial(fit_distribution, name=mode.name, fixed={})
        for name, mode in zip(law.names, law.distributions, strict=True)
    }
    return fit_modes(lives, modes, "the records")


@each_law
def test_modes_recover_their_laws(law):
    truth = Competing(("own", "shock"), (law, Exponential(80)))
    assert recovers(fitted(two_modes(truth, 600), truth), truth)


def test_modes_found_at_inspections_are_fitted_jointly():
    truth = Competing(("wear", "early"), (Weibull(3, 40), Gamma(0.7, 150)))
    lives = two_modes(truth, 3000)
    time = np.ceil(lives.time / 12.5) * 12.5
    fit = fitted(replace(lives, time=time, last_good=np.where(lives.failed, time - 12.5, time)), truth)
    total = -np.sum(~lives.failed) * fit.distribution.cumulative_hazard(50)
    for (end, mode), count in zip(
        *np.unique(np.transpose([time, lives.mode])[lives.failed], axis=0, return_counts=True), strict=True
    ):
        own = fit.distribution.distributions[int(mode)]
        total += count * np.log(
            integrate.quad(lambda age, own=own: own.hazard(age) * fit.distribution.survival(age), end - 12.5, end)[0]
        )
    assert fit.log_likelihood == pytest.approx(total, rel=1e-7)
    assert recovers(fit, truth)
    assert not fit.fits_poorly
    shapes = [law.distributions[0].shape for law in fit.draw(np.random.default_rng(0), 200)]
    assert np.quantile(shapes, 0.975) == pytest.approx(fit.estimates[0].high, rel=0.01)
