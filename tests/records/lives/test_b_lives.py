"""B lives and reliability with their bounds, and the fit of a plain table."""

import numpy as np
import pytest
from simulated_records import as_csv, lives_of, simulate_lives

import maintopt
from maintopt.numerics.distributions import Competing, Exponential, Weibull
from maintopt.numerics.mle import maximise, numerical_gradient
from maintopt.records.lifetime import _fitted_distribution
from maintopt.records.lifetime_fit import at_points, fit_distribution

WEAR = Weibull(2.5, 900)


@pytest.mark.parametrize("law", [WEAR, Weibull(0.5, 1e-3), Weibull(40, 1e7)])
@pytest.mark.parametrize("late", [False, True])
def test_the_exact_derivatives_find_what_the_general_search_does(law, late):
    lives = simulate_lives(law, 150, 1, late=late)
    coordinates = fit_distribution(lives, "weibull", {}).coordinates
    quick, likelihood = (
        lives.exact.weibull_maximum(coordinates.typical_age),
        at_points(lives.exact, coordinates.distribution),
    )
    general = maximise(likelihood, numerical_gradient(likelihood), max(coordinates.starts(), key=likelihood))
    assert (*quick.point, quick.log_likelihood) == pytest.approx((*general.point, general.log_likelihood), abs=1e-6)
    assert quick.information == pytest.approx(general.information, rel=1e-4)


def test_the_bounds_hold_the_truth_95_times_in_100():
    fits = [fit_distribution(simulate_lives(WEAR, 100, seed), "weibull", {}) for seed in range(300)]
    laws = [_fitted_distribution(None, fit, None).at_ages([400]) for fit in fits]
    assert 0.91 < np.mean([law.b_lives[1].low < WEAR.quantile(0.1) < law.b_lives[1].high for law in laws]) < 0.98
    assert (
        0.91 < np.mean([law.reliability[0].low < WEAR.survival(400) < law.reliability[0].high for law in laws]) < 0.98
    )


def test_modes_have_bounds_together_and_each_alone(cli, write):
    truth = Competing(("wear", "shock"), (WEAR, Exponential(2000)))
    ages = np.array(
        [law.age_at(np.random.default_rng(at).exponential(size=400)) for at, law in enumerate(truth.distributions)]
    )
    write(as_csv("time,event,mode", ((min(both), 1, truth.names[both.argmin()]) for both in ages.T)), "lives.csv")
    modes = {"modes": {"wear": {"weibull": "fit"}, "shock": {"exponential": "fit"}}}
    name = write(
        {"kind": "lifetime", "records": "lives.csv", "lifetime": modes, "preventive_cost": 1, "failure_cost": 5}
    )
    [law] = cli("fit", name, "--age", "500", "--age", "1e9", "--format", "json").json["laws"]
    assert law["b_lives"][2]["low"] < truth.quantile(0.5) < law["b_lives"][2]["high"]
    assert law["reliability"][0]["value"] == pytest.approx(
        np.prod([mode["reliability"][0]["value"] for mode in law["modes"]])
    )
    assert law["reliability"][1] == {"age": 1e9, "value": 0, "low": 0, "high": 0}


@pytest.fixture
def plain(write):
    lives = simulate_lives(WEAR, 60, 1)
    rows = zip(lives.time, np.where(lives.failed, "failed", "running"), "ab" * 30, strict=True)
    return write(as_csv("hours,status,make", rows), "my lives.csv"), lives


def test_a_plain_table_needs_no_scenario(cli, plain):
    name, lives = plain
    fit = maintopt.fit(name, age="2 weeks")
    assert fit.laws[0].law.shape == pytest.approx(
        fit_distribution(lives_of(lives.time, lives.failed), "weibull", {}).distribution.shape
    )
    assert fit.laws[0].reliability[0].age == 336
    assert "B10" in cli("fit", name).out
    assert "reliability at 400" in cli("fit", name, "--age", "400", "--format", "csv").out
    assert [each["group"] for each in cli("fit", name, "--by", "make", "--format", "json").json] == ["a", "b"]
    assert "would be overwritten" in cli("fit", name, "-o", name).err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,date,type\nA,2020-01-01,PM\nA,2020-05-01,CM\nA,2020-09-01,CM\n", "holds work orders"),
        ("time,censor\n5,1\n6,0\n9,1\n", "l.csv"),
        ("x,y,event\n5,7,1\n6,8,0\n9,12,1\n", "maintopt init"),
    ],
)
def test_a_table_that_is_not_plain_is_refused(cli, write, text, words):
    done = cli("fit", write(text, "l.csv"))
    assert (done.code, words in done.err) == (2, True), done.err


@pytest.mark.parametrize("arguments", [["inspection-records", "--age", "5"], ["lifetime-records", "--age", "-1"]])
def test_an_age_that_has_no_meaning_is_refused(cli, arguments):
    done = cli("fit", *arguments)
    assert (done.code, "--age" in done.err) == (2, True)
