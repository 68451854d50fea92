"""Wear from ratings that also improve: against a simulated truth, and a sum over every hidden path."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm
from simulated_ratings import RATES, SCENARIO, simulate_ratings
from simulated_records import simulate_visits, visits_of, wear_of

import maintopt
from maintopt.numerics.mle import numerical_gradient
from maintopt.records.misrating import Model
from maintopt.records.rates_data import in_order, pair_visits

YEARS = list(range(2004, 2024, 2))


def history(write, *given, scenario=SCENARIO, **named):
    write(simulate_ratings(*given, **named), "ratings.csv")
    return write(scenario)


@pytest.mark.parametrize(
    ("years", "plant"),
    [(YEARS[:5], {}), (YEARS[::5], {}), (YEARS[:5], {"repairs": 0, "misrating": 0.1}), (YEARS[:5], {"misrating": 0.1})],
    ids=["repairs", "two visits", "misrating", "both"],
)
def test_the_intervals_cover_the_true_rates(write, years, plant):
    fits = [maintopt.fit(history(write, seed, 1000, years, **plant)) for seed in range(8)]
    for at, truth in enumerate(RATES):
        assert sum(fit.estimates[at].low < truth < fit.estimates[at].high for fit in fits) >= 6
        assert np.median([fit.estimates[at].value for fit in fits]) == pytest.approx(truth, rel=0.12)
    assert np.median([fit.misrating for fit in fits]) == pytest.approx(plant.get("misrating", 0), abs=0.035)
    assert not any(each.code == "fits-poorly" for fit in fits for each in fit.diagnostics)


# Units, times and states found; with work at some visits, a visit without a rating, and announced failures in state 3.
RECORDS = [
    *[(0, 0, 0), (0, 1, 1), (0, 3, 0), (0, 4, 2), (0, 4.5, 3, 0), (0, 7, 1)],
    *[(1, 0, 0), (1, 1, 1), (1, 2, 2, 1), (1, 5, 0), (1, 6, -1, 1), (1, 8, 1)],
    *[(2, 2, 2), (2, 3, 1), (2, 6, 3)],
]


def model():
    rates = np.diag([0.3, 0.25, 0.4], 1)
    visits, wear = visits_of(RECORDS), wear_of(rates, (3,))
    spells = pair_visits(visits, in_order(visits, wear.states, wear.announced), wear.announced)
    built = Model(wear, spells, np.array([4.0]), (0, 1))
    return built, np.random.default_rng(0).normal(-1, 0.5, 6 + len(built.usual))


def test_the_likelihood_is_the_sum_over_all_true_states():
    built, point = model()
    process, total = built.process(point), 0.0
    half = process.misrating / 2
    rated = np.array([[1 - half, half, 0], [half, 1 - 2 * half, half], [0, half, 1 - half]])
    # Each run starts at a first visit or at work, which is exact.
    runs = [(RECORDS[:5], None), (RECORDS[4:6], 0), (RECORDS[6:9], None), (RECORDS[8:10], 1), (RECORDS[10:12], 1)]
    for run, known in [*runs, (RECORDS[12:], None)]:
        chance = 0.0
        for path in itertools.product(range(3), repeat=len(run)):
            own = process.shares[path[0]] * rated[path[0], run[0][2]] if known is None else path[0] == known
            for (earlier, later), (start, end) in zip(itertools.pairwise(run), itertools.pairwise(path), strict=True):
                rates = (process.wear + process.work)[int(later[1] >= 4)]
                own *= expm((later[1] - earlier[1]) * (rates - np.diag(rates.sum(axis=1))))[start, end]
                own *= rates[end, 3] if later[2] == 3 else rated[end, later[2]]
            chance += own
        total += np.log(chance)
    assert built.histories.log_likelihood(process) == pytest.approx(total)


def test_the_gradient_is_the_slope():
    built, point = model()
    assert built._gradient(point) == pytest.approx(numerical_gradient(built._log_posterior)(point), abs=1e-7)


def test_the_later_half_is_used_where_wear_has_changed_and_not_where_only_repairs_have(write):
    changed = maintopt.fit(history(write, 0, 1500, YEARS, change=(2014, 2, 1)))
    assert [each.value for each in changed.estimates] == pytest.approx(2 * np.array(RATES), rel=0.12)
    assert "before 2016" in changed.warnings[0]
    steady = maintopt.fit(history(write, 0, 1500, YEARS, change=(2014, 1, 6)))
    assert [each.value for each in steady.estimates] == pytest.approx(RATES, rel=0.1)
    assert [each.code for each in steady.diagnostics] == ["unrecorded-work"]


def test_the_later_half_is_used_where_the_earlier_shows_no_wear(write, monkeypatch):
    monkeypatch.setattr("simulated_ratings.RATES", 1e-6 * np.array(RATES))
    name = history(write, 0, 1500, YEARS, change=(2014, 1e6, 1))
    assert [each.value for each in maintopt.fit(name).estimates] == pytest.approx(RATES, rel=0.12)
    longer = history(write, 0, 1500, [*YEARS, 2028, 2030], change=(2014, 1e6, 1))
    assert maintopt.backtest(longer, from_=2028).holds


def test_a_rate_that_the_later_half_leaves_open_is_refused(write):
    with pytest.raises(maintopt.InputError, match=r"before 2016.*cannot determine '0->1', '1->2'"):
        maintopt.fit(history(write, 0, 1500, YEARS, change=(2014, 1e-6, 1)))


@pytest.mark.parametrize(("change", "holding"), [((1, 1), range(5, 7)), ((1, 6), range(5, 7)), ((1.5, 1), [0])])
def test_the_backtest_blames_the_model_for_wear_and_not_for_repairs(write, change, holding):
    names = (history(write, seed, 800, YEARS, misrating=0.05, change=(2014, *change)) for seed in range(6))
    tests = [maintopt.backtest(name, from_=2016) for name in names]
    assert sum(test.holds for test in tests) in holding
    assert [period.start for period in tests[0].periods] == YEARS[6:]


def test_typed_rates_are_tested_as_they_stand(cli, write):
    typed = SCENARIO | {"rates": {0: {1: 0.1}, 1: {2: 0.3}}}
    write("id,2010,2012,2014\nA,0,0,1\nB,0,1,1\nC,1,2,2\n", "ratings.csv")
    test = cli("backtest", write(typed), "--from", 2014, "--format", "json").json
    assert (test["quantity"], test["observed"]) == ("falls", 1)
    assert test["expected"] == pytest.approx(2 - np.exp(-0.2) - np.exp(-0.6))
    assert not maintopt.backtest(history(write, 0, 500, YEARS, scenario=typed)).holds
    strict = {key: value for key, value in typed.items() if key != "on_improvement"}
    assert "on_improvement" in cli("backtest", write(strict)).err


def test_announced_failures_count_as_falls(write):
    records = simulate_visits(np.diag([0.3, 0.25], 1), 600, 0, announced=(2,), visits=12)
    write(
        "id,time,state,after\n" + "".join(",".join(map(str, [*row, ""][:4])) + "\n" for row in records), "ratings.csv"
    )
    test = maintopt.backtest(write({key: value for key, value in SCENARIO.items() if key != "hidden"}))
    assert test.observed > 100
    assert test.holds


def test_records_that_only_improve_after_the_cut_can_be_tested(write):
    test = maintopt.backtest(history(write, 2, 800, YEARS, repairs=1e-9, change=(2014, 1, 1e9)), from_=2016)
    assert test.holds
    assert maintopt.fit(history(write, 1, 100, YEARS, repairs=0)).misrating is None
