import pickle

import numpy as np
import pytest
from scipy import stats
from simulated_records import inspected, lives_of, simulate_lives, simulate_machines

import maintopt
from maintopt.errors import InputError
from maintopt.numerics.distributions import Exponential, Gompertz, Lognormal, Weibull
from maintopt.records.lifetime_checks import chi_squared_tail
from maintopt.records.lifetime_fit import choose_distribution, fit_distribution
from maintopt.studies.presenting import present

WEAR = Weibull(2.5, 400)
GOOD = {
    "censored": lambda seed: simulate_lives(WEAR, 40, seed, failing=0.5),
    "late entry": lambda seed: simulate_lives(WEAR, 400, seed, late=True),
    "inspected": lambda seed: inspected(WEAR, 80, seed, 100),
    "repaired": lambda seed: simulate_machines(WEAR, 10, seed),
}


@pytest.fixture
def scenario(write):
    def call(lives, **keys):
        write(
            "time,event\n" + "".join(f"{a},{int(b)}\n" for a, b in zip(lives.time, lives.failed, strict=True)),
            "lives.csv",
        )
        costs = {"preventive_cost": 1, "failure_cost": 6}
        return write({"kind": "lifetime", "records": "lives.csv", "lifetime": {"weibull": "fit"}} | costs | keys)

    return call


def test_the_chi_squared_tail():
    for degrees in range(1, 15):
        for value in (0.3, 9, 200):
            assert chi_squared_tail(value, degrees) == pytest.approx(stats.chi2(degrees).sf(value), rel=1e-10)


@pytest.mark.parametrize("design", GOOD)
def test_good_fits_are_seldom_called_poor(design):
    assert sum(fit_distribution(GOOD[design](seed), "weibull", {}).fits_poorly for seed in range(20)) <= 1


@pytest.mark.parametrize(
    ("lives", "name", "fixed"),
    [
        (simulate_lives(Lognormal(3, 1), 800, 0, failing=0.95), "weibull", {}),
        (simulate_lives(WEAR, 60, 0), "exponential", {}),
        (simulate_lives(WEAR, 150, 0), "weibull", {"shape": 1.5}),
        (inspected(WEAR, 150, 0, 100), "exponential", {}),
        (simulate_machines(Gompertz(1, 0.1), 150, 0, failures=12), "weibull", {}),
        (lives_of([*range(10, 40), *[500] * 100], [1] * 30 + [0] * 100), "weibull", {}),
    ],
)
def test_a_wrong_law_is_caught(lives, name, fixed):
    assert any("fits poorly" in warning.message for warning in fit_distribution(lives, name, fixed).warnings)


def test_nothing_claims_certainty_where_no_law_fits(cli, scenario):
    ages = np.append(np.linspace(28, 32, 60), np.linspace(150, 250, 60))
    name = scenario(lives_of(ages, np.ones(120)), lifetime="fit")
    for command in ("fit", "solve"):
        said = " ".join(cli(command, name).out.split())
        assert "fits poorly" in said
        assert not any(
            claim in said for claim in ("Weight of evidence", "Stays best", "expected to lose", "records fit")
        )
    assert cli("solve", name, "--format", "json").json["uncertainty"]["fits_poorly"]


@pytest.mark.parametrize(
    ("lives", "law"),
    [
        (lives_of([61, 74, 88, 90, 96], [0, 0, 0, 0, 1]), "fit"),
        (simulate_lives(Exponential(30), 25, 2), "fit"),
        (simulate_lives(Exponential(30), 25, 2), {"weibull": "fit"}),
        (simulate_lives(Exponential(30), 25, 2), {"gamma": "fit"}),
    ],
)
def test_records_that_cannot_tell_say_so(scenario, lives, law):
    solution = maintopt.solve(scenario(lives, lifetime=law))
    assert any("cannot tell" in warning for warning in solution.warnings)
    assert "does not rise" not in (solution.reason or "")
    assert solution.uncertainty.decisions[0].stays_best < 0.99


def test_a_typed_distribution_does_not_inherit_the_doubts_of_the_same_one_fitted(scenario, write):
    fitted = maintopt.solve(scenario(simulate_lives(Exponential(30), 25, 2), failure_cost=1.2))
    model = fitted.model
    costs = {"preventive_cost": model.preventive_cost, "failure_cost": model.failure_cost}
    lifetime = {"weibull": {"shape": float(model.distribution.shape), "scale": float(model.distribution.scale)}}
    typed = maintopt.solve(write({"kind": "lifetime", "lifetime": lifetime, **costs}))
    assert typed.model == model
    assert ("records cannot tell" in fitted.reason, "records" in typed.reason) == (True, False)


def test_ages_in_whole_years_are_no_misfit():
    ages = np.round(Weibull(4, 6).quantile((np.arange(20_000) + 0.5) / 20_000))
    assert not fit_distribution(lives_of(ages[ages > 0], ages[ages > 0] > 0), "weibull", {}).fits_poorly


def test_a_repaired_machine_is_not_given_a_hazard_that_dies_away():
    fit = choose_distribution(simulate_machines(Lognormal(3, 0.5), 200, 0), sound=True)
    assert fit.distribution.name != "lognormal"
    assert "lognormal law is passed over" in fit.warnings[0].message


def test_clear_records_get_no_warning(scenario):
    assert maintopt.solve(scenario(simulate_lives(WEAR, 100, 1))).warnings == ()


@pytest.mark.parametrize(
    ("name", "fixed", "free", "side"),
    [
        ("weibull", {"shape": 2}, "scale", "least"),
        ("exponential", {}, "mean", "least"),
        ("gamma", {"shape": 3}, "scale", "least"),
        ("lognormal", {"sigma": 0.5}, "mu", "least"),
        ("gompertz", {"rate": 0.002}, "shape", "most"),
        ("gompertz", {"shape": 0.1}, "rate", "most"),
    ],
)
def test_without_a_failure_the_refusal_gives_the_95_per_cent_limit(name, fixed, free, side):
    lives = lives_of([800, 950, 1200, 1700], np.zeros(4))
    with pytest.raises(InputError, match=f"the {free} is at {side}") as refusal:
        fit_distribution(lives, name, fixed)
    limit = float(str(refusal.value).split(f"at {side} ")[1].split(". ")[0])
    law = maintopt.numerics.distributions.DISTRIBUTIONS[name](**fixed, **{free: limit})
    assert law.survival(lives.time).prod() == pytest.approx(0.05, rel=2e-3)


def test_a_law_that_cannot_be_used_is_passed_over():
    lives = lives_of([0.1, 0.3, 0.4, 1, 2, 6, 15, 40, 90, 300, *[2000] * 1200], [1] * 10 + [0] * 1200)
    assert choose_distribution(lives).distribution.flaw
    fit = choose_distribution(lives, sound=True)
    assert not fit.distribution.flaw
    assert "lognormal law is passed over" in fit.warnings[0].message


def test_an_answer_beyond_the_records_is_called_an_extrapolation(scenario):
    early = simulate_lives(WEAR, 2000, 1, failing=0.02)
    today = {"today": {"interval": float(early.time.max()) / 3}}
    assert "lies beyond the oldest age" in str(maintopt.solve(scenario(early, baselines=today)).warnings)
    assert "the saving is an extrapolation" in str(maintopt.solve(scenario(early, failure_cost=500)).warnings)
    assert maintopt.solve(scenario(early, failure_cost=500, baselines=today)).warnings == ()


def test_the_plot_has_weibull_paper_with_bounds_and_the_hazard(scenario):
    from matplotlib.figure import Figure

    fit, figure = maintopt.fit(scenario(simulate_lives(WEAR, 100, 1), lifetime={"exponential": "fit"})), Figure()
    present(fit).draw(figure)
    assert [axes.get_title() or axes.get_title("left") for axes in figure.axes][1:] == [
        "Weibull probability plot",
        "Hazard",
    ]
    low, high = fit.laws[0].bounds.hazard
    assert (1 / high[0], 1 / low[0]) == pytest.approx((fit.estimates[0].low, fit.estimates[0].high))


def test_a_fit_names_its_laws_and_gives_their_curves_after_a_pickle(cli, write):
    lives = simulate_lives(Weibull(3, 100), 80, 0)
    records = [
        {"time": float(time), "event": int(failed)} for time, failed in zip(lives.time, lives.failed, strict=True)
    ]
    name = write({"kind": "lifetime", "preventive_cost": 1, "failure_cost": 6, "lifetime": "fit", "records": records})
    fit = maintopt.fit(name)
    (fitted,), (copy,) = fit.laws, pickle.loads(pickle.dumps(fit)).laws
    assert copy.law == fitted.law
    assert np.array_equal(copy.steps.survival, fitted.steps.survival)
    assert np.array_equal(copy.bounds.hazard, fitted.bounds.hazard)
    (written,) = cli("fit", name, "--format", "json").json["laws"]
    assert written["law"] == written["candidates"][0]["law"] == fitted.candidates[0].law == fitted.law.name
