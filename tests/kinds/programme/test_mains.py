"""Assets that are patched: the fit against a simulated truth and a likelihood of its own, and the plan by HiGHS."""

import datetime

import numpy as np
import pytest
from programme_models import linear_optimum
from scipy.optimize import minimize
from scipy.stats import nbinom

import maintopt
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.dual import lower_bound

MAIN = {
    "on_failure": "repair",
    "lifetime": {"weibull": "fit"},
    "records": "breaks.csv",
    "since": 2001,
    "preventive_cost": 1,
    "failure_cost": 30,
}
BASE = {"kind": "programme", "units": {"time": "year"}, "objective": {"interest": 0.05}, "first_period": 2027}
BASE |= {"periods": 4, "look_ahead": 0, "budget": 100, "assets": "mains.csv", "types": {"main": MAIN}}
TRUTH = {"shape": 1.6, "scale": 900, "vintage": 0.03, "spread": 1.2}


def simulate(seed, count, oldest=1950, **truth):
    """Each main's year and size, and the main and the time of each break from 2001 to 2027."""
    shape, scale, vintage, spread = (TRUTH | truth).values()
    random = np.random.default_rng(seed)
    laid, size = random.integers(oldest, 2021, count), random.integers(20, 150, count)
    first, last = ((np.maximum(year - laid, 0) / scale) ** shape for year in (2001, 2027))
    own = random.gamma(1 / spread, spread, count) if spread else 1
    main = np.repeat(
        np.arange(count), random.poisson(size * np.exp(vintage * (laid.max() - laid)) * own * (last - first))
    )
    return laid, size, main, laid[main] + scale * random.uniform(first[main], last[main]) ** (1 / shape)


def saved(write, network, form=str, more="", **keys):
    laid, size, main, time = network
    write("id,installed,size\n" + "".join(f"M{at},{laid[at]},{size[at]}\n" for at in range(len(laid))), "mains.csv")
    write(
        "id,time\n" + "".join(f"M{at},{form(when)}\n" for at, when in zip(main, time, strict=True)) + more, "breaks.csv"
    )
    return write(BASE | {"types": {"main": MAIN | keys}})


def as_date(year):
    return datetime.date(2027, 1, 1) + datetime.timedelta(np.floor((year - 2027) * 365.25))


def estimates(name):
    return {each.name: each for each in maintopt.fit(name).estimates}


def test_the_intervals_cover_the_truth(write):
    fits = [estimates(saved(write, simulate(seed, 500))) for seed in range(20)]
    for name in ("shape", "vintage", "spread"):
        assert sum(fit[name].low < TRUTH[name] < fit[name].high for fit in fits) >= 17
        assert np.median([fit[name].value for fit in fits]) == pytest.approx(TRUTH[name], rel=0.15)


@pytest.mark.parametrize("fixed", [{}, {"shape": 1.5}, {"scale": 800}, {"shape": 1.5, "scale": 800}])
def test_the_fit_is_the_maximum_of_a_negative_binomial_likelihood(write, fixed):
    laid, size, main, time = network = simulate(1, 400)

    def loss(point):
        values = dict(zip(TRUTH, np.exp(point), strict=True)) | fixed
        shape, scale, vintage, spread = values.values()
        gained = np.diff([(np.maximum(year - laid, 0) / scale) ** shape for year in (2001, time.max())], axis=0)[0]
        mean, counts = size * np.exp(vintage * (laid.max() - laid)) * gained, np.bincount(main, minlength=len(laid))
        ages = np.log(shape / scale * ((time - laid[main]) / scale) ** (shape - 1) / gained[main])
        return -nbinom.logpmf(counts, 1 / spread, 1 / (1 + spread * mean)).sum() - ages.sum()

    best = minimize(loss, np.log(list(TRUTH.values())), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    found = estimates(saved(write, network, lifetime={"weibull": {"shape": "fit", "scale": "fit"} | fixed}))
    expected = {name: value for name, value in zip(TRUTH, np.exp(best.x), strict=True) if name not in fixed}
    assert {name: each.value for name, each in found.items()} == pytest.approx(expected, rel=1e-3)


def test_a_vintage_and_a_spread_that_are_not_there_are_not_found(write):
    fits = [estimates(saved(write, simulate(seed, 500, vintage=0, spread=0, scale=400))) for seed in range(10)]
    assert sum(fit["vintage"].value == 0 for fit in fits) >= 9
    assert max(fit["spread"].value for fit in fits) < 0.1
    assert any(fit["spread"].value == 0 < fit["spread"].high for fit in fits)


def test_dates_and_whole_years_give_the_fit_of_exact_times(write):
    network = simulate(2, 600)
    exact, dated, yearly = (estimates(saved(write, network, form)) for form in (str, as_date, int))
    for name in ("shape", "vintage", "spread"):
        assert dated[name].value == pytest.approx(exact[name].value, rel=0.01)
        assert yearly[name].value == pytest.approx(exact[name].value, rel=0.04)


def test_the_origin_of_the_times_and_the_form_of_since_do_not_matter(write):
    laid, size, main, time = network = simulate(2, 300)
    exact = maintopt.fit(saved(write, network)).estimates
    saved(write, (laid - 2027, size, main, time - 2027))
    shifted = maintopt.fit(write(BASE | {"as_of": 0, "types": {"main": MAIN | {"since": -26}}})).estimates
    assert [each.value for each in shifted] == pytest.approx([each.value for each in exact])
    by_year, by_date = (maintopt.fit(saved(write, network, int, since=since)) for since in (2007, "2007-01-01"))
    assert by_date.counts["earlier"] == by_year.counts["earlier"] == (time < 2007).sum()


def test_rows_that_are_no_breaks_of_the_watch_are_counted(write):
    laid, _, main, time = network = simulate(3, 300)
    newest, once = laid.argmax(), maintopt.fit(saved(write, network, as_date))
    more = f"gone,2010-01-01\nM0,1999-05-05\nM{newest},2005-05-05\nm-{main[0]},{as_date(time[0])} 18:00\n"
    fit = maintopt.fit(saved(write, network, as_date, more))
    assert [fit.counts[key] - once.counts[key] for key in ("breaks", "unmatched", "earlier", "repeats")] == [0, 1, 2, 1]
    assert fit.estimates == once.estimates
    assert "'gone'" in fit.warnings[0]


def test_the_bound_is_that_of_the_linear_programme_with_each_factor_until_a_replacement(write):
    laid, size, main, time = network = simulate(4, 12, oldest=2000, shape=2.5, scale=70, vintage=0)
    law = {"weibull": {"shape": 2.5, "scale": 70}}
    saved(write, network)
    random, count = np.random.default_rng(0), np.bincount(main, minlength=12)
    rows = [
        {"id": f"M{at}", "type": "main", "age": int(2027 - laid[at]), "size": int(size[at]), "criticality": weight}
        for at, weight in enumerate(random.lognormal(0, 0.6, 12).tolist())
    ]
    scenario = BASE | {"budget": 160, "assets": rows, "types": {"main": MAIN | {"lifetime": law}}}
    name = write(scenario)
    vintage, spread = (each.value for each in maintopt.fit(name).estimates)
    vintages = np.exp(vintage * (laid.max() - laid))
    gained = np.diff([(np.maximum(year - laid, 0) / 70) ** 2.5 for year in (2001, time.max())], axis=0)[0]
    factors = vintages * (1 + count * spread) / (1 + size * vintages * gained * spread)
    assert np.ptp(factors) > 0.5
    solution = maintopt.solve(name)
    optimum = linear_optimum(scenario | {"assets": [row | {"factor": factors[at]} for at, row in enumerate(rows)]})
    assert solution.lower_bound == pytest.approx(optimum, rel=1e-5)
    assert solution.work
    on_a_grid = lower_bound(classify(solution.programme, ratio=1.6), 5e-7).value
    assert 0.98 * optimum < on_a_grid < solution.lower_bound
    paths = solution.result.paths
    assert paths.plain_cost == pytest.approx(paths.cost)


def test_a_break_leaves_the_age_alone_and_is_counted(write):
    main = {"on_failure": "repair", "lifetime": {"weibull": {"shape": 3, "scale": 60}}, "poor_age": 52}
    main |= {"preventive_cost": 900, "failure_cost": 7}
    assets = [{"id": "M", "age": 50, "size": 40, "criticality": 2}]
    periods = maintopt.solve(write(BASE | {"budget": 0, "assets": assets, "types": {"main": main}})).periods
    breaks = 40 * np.diff((np.arange(50, 55) / 60) ** 3)
    assert [period.failures.mean for period in periods] == pytest.approx(breaks)
    assert [period.risk.mean for period in periods] == pytest.approx(2 * 7 * breaks)
    assert [period.poor.mean for period in periods] == [0, 1, 1, 1]
    assert periods[0].failures.p90 > periods[0].failures.p10


def test_the_backtest_holds_on_a_steady_network_and_misses_a_change(write):
    tests = [maintopt.backtest(saved(write, simulate(seed, 400)), from_=2018) for seed in range(10)]
    assert sum(test.holds for test in tests) >= 8
    assert np.mean([test.top_share for test in tests]) > 0.2
    laid, size, main, time = simulate(0, 400)
    kept = (time < 2018) | (np.arange(len(time)) % 2 == 0)
    test = maintopt.backtest(saved(write, (laid, size, main[kept], time[kept])), from_=2018)
    assert (test.quantity, test.holds) == ("breaks", False)
    assert test.observed == (kept & (time >= 2018) & (laid[main] < 2018)).sum()


def test_several_types_are_summed_and_listed(cli, write):
    laid, size, *_ = network = simulate(5, 400)
    saved(write, network, as_date)
    rows = [f"M{at},{'ab'[at % 2]},{laid[at]},{size[at]}," for at in range(400)]
    write("\n".join(["id,type,installed,size,state", *rows, "R,road,,1,good"]), "mains.csv")
    falls = np.random.default_rng(0).exponential(20, 200) + 2010
    visits = [
        f"R{at},{year},{'worn' if year > falls[at] else 'good'}" for at in range(200) for year in range(2010, 2027, 2)
    ]
    write("\n".join(["id,time,state", *visits]), "visits.csv")
    road = {"states": ["good", "worn"], "rates": {"good": {"worn": 0.05}}, "records": "visits.csv", "treatments": {}}
    name = write(BASE | {"types": {"a": MAIN, "b": MAIN, "road": road}})
    test = cli("backtest", name, "--from", "2018-01-01", "--format", "json").json
    assert [(each["name"], each["quantity"]) for each in test["types"]] == [
        ("a", "breaks"),
        ("b", "breaks"),
        ("road", "falls"),
    ]
    assert test["types"][2]["observed"] == ((falls >= 2016) & (falls < 2026)).sum()
    for key in ("observed", "expected"):
        assert test[key] == pytest.approx(sum(each[key] for each in test["types"]))
    assert sum(each["low"] for each in test["types"]) < test["low"] < test["expected"] < test["high"]
    assert maintopt.backtest(name, from_="2018-01-01").observed == test["observed"]
    assert "By type" in cli("backtest", name).out
    assert cli("fit", name, "--plot", "fit.png").code == 0


def test_a_backtest_names_the_types_that_it_cannot_test(cli, write):
    laid, size, *_ = network = simulate(5, 400)
    saved(write, network, as_date)
    rows = [f"M{at},main,{laid[at]},{size[at]}" for at in range(400)]
    write("\n".join(["id,type,installed,size", *rows, "V,valve,2010,1"]), "mains.csv")
    ages = 30 * np.random.default_rng(0).weibull(3, 40)
    write("\n".join(["time", *(f"{age:.1f}" for age in ages)]), "lives.csv")
    valve = {"lifetime": "fit", "records": "lives.csv", "preventive_cost": 1, "failure_cost": 5}
    name = write(BASE | {"types": {"main": MAIN, "valve": valve}})
    assert cli("backtest", name, "--format", "json").json["left_out"] == ["valve"]
    assert "does not test 'valve'" in " ".join(cli("backtest", name).out.split())


@pytest.mark.parametrize(
    ("keys", "log", "words"),
    [
        ({"since": None}, "", "needs `since`"),
        ({"since": 2030}, "", "after the last break"),
        ({"lifetime": {"gamma": "fit"}}, "", "weibull"),
        ({}, "id,time\nX,2010\nY,2011\nM0,2026\n", "not in `assets`"),
        ({"on_failure": None}, "", "on_failure: repair"),
        ({"on_failure": None, "since": None}, "id,time\nM0,2020-01-05\nM0,2024-02-03\n", "on_failure: repair"),
        ({"on_failure": None, "since": None}, "id,installed,time\nM0,1990,5\nM0,1990,9\n", "on_failure: repair"),
        ({"on_failure": "renew", "since": None}, "id,installed,time\nM0,1990,5\nM0,1990,9\n", "minimal-repair"),
    ],
)
def test_what_is_in_doubt_is_refused(write, keys, log, words):
    saved(write, simulate(0, 100))
    if log:
        write(log, "breaks.csv")
    main = {key: value for key, value in (MAIN | keys).items() if value is not None}
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.load(write(BASE | {"types": {"main": main}}))


def test_a_cheap_failure_renews_only_if_that_is_said(write):
    main = {"lifetime": {"weibull": {"shape": 3, "scale": 60}}, "preventive_cost": 9, "failure_cost": 7}
    scenario = BASE | {"assets": [{"id": "M", "age": 50}], "types": {"main": main}}
    with pytest.raises(maintopt.InputError) as raised:
        maintopt.load(write(scenario))
    assert raised.value.problems[0].option == "on_failure"
    assert maintopt.solve(write(scenario | {"types": {"main": main | {"on_failure": "renew"}}})).work == ()
