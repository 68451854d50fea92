"""A backtest holds where the plant stays as it was, and misses where it does not."""

import datetime

import numpy as np
import pytest
from scipy import stats
from simulated_records import as_csv, log_scenario, on, simulate_orders

import maintopt
from maintopt.numerics.distributions import Weibull
from maintopt.numerics.mle import poisson_range

WEAR = Weibull(3, 500)
TYPED = {"weibull": {"shape": 2, "scale": 100}}
LIVES = (
    "installed,time,event\n2010-01-01,2010-04-11,1\n2010-01-21,,0\n2010-05-01,2010-05-31,1\n2010-01-01,2010-02-01,1\n"
)


def lives_scenario(**keys):
    scenario = log_scenario(200, records="lives.csv", lifetime=TYPED) | keys
    return {name: value for name, value in scenario.items() if name != "work_orders" and value is not None}


def test_a_typed_law_expects_its_hazard_over_the_ages_that_were_run(cli, write):
    write(LIVES, "lives.csv")
    name = write(lives_scenario())
    test = maintopt.backtest(name, from_=on(100))
    assert (test.cut, test.quantity, test.observed) == (on(100), "failures", 2)  # one of them on the day of the cut
    assert test.expected == pytest.approx(1.8**2 - 0.8**2 + 0.3**2)
    assert (test.low, test.high) == stats.poisson.interval(0.95, test.expected)
    assert (len(test.periods), test.periods[0].start) == (20, on(100))
    assert np.sum([(each.observed, each.expected) for each in test.periods], axis=0) == pytest.approx(
        [2, test.expected]
    )
    assert maintopt.backtest(maintopt.load(name)).cut == on(133)
    assert "The backtest holds" in cli("report", name, "-o", "-").out.partition("</section>")[0]


def test_times_that_are_numbers_have_a_period_for_each_unit(write):
    write("installed,time,event\n0,2.5,1\n1,8,0\n3,4.5,1\n", "lives.csv")
    test = maintopt.backtest(write(lives_scenario(as_of=None, units={"time": "year"})))
    assert (test.cut, [(each.start, each.observed) for each in test.periods]) == (6, [(6, 0), (7, 1), (8, 0)])


def test_the_fit_is_that_of_the_log_as_it_stood(write):
    rows = simulate_orders(WEAR, 450, 1)
    write(as_csv("id,date,type", [row for row in rows if row[1] < on(2000)]), "log.csv")
    law = maintopt.load(write(log_scenario(2000))).model.distribution
    write(as_csv("id,date,type", rows), "log.csv")
    fitted = maintopt.backtest(write(log_scenario()), from_=str(on(2000)))
    typed = maintopt.backtest(write(log_scenario(lifetime=law.written)), from_=on(2000))
    assert fitted.expected == pytest.approx(typed.expected)
    assert fitted.low <= typed.low < typed.high < fitted.high
    assert fitted.observed == sum(day >= on(2000) and kind == "CM" for _, day, kind in rows)


def test_steady_plants_seldom_miss_and_changed_ones_do(cli, write):
    rows = [(f"steady {at}", *row) for at in range(60) for row in simulate_orders(WEAR, 450, at, 15)]
    for at in range(5):
        rows += [(f"worse {at}", *row) for row in simulate_orders(WEAR, 450, at, 15) if row[1] < on(2400)]
        rows += [(f"worse {at}", *row) for row in simulate_orders(Weibull(3, 250), 450, at, 15) if row[1] >= on(2400)]
    write(as_csv("component,id,date,type", rows), "log.csv")
    tests = cli("backtest", write(log_scenario()), "--by", "component", "--format", "json", "--plot", "b.svg").json
    assert {test["cut"] for test in tests} == {str(on(2433))}
    assert sum(not test["holds"] for test in tests[:60]) <= 6
    assert not any(test["holds"] for test in tests[60:])


def test_a_fleet_s_groups_are_summed(write):
    write("installed,time,event,group\n0,2,1,a\n0,9,0,a\n0,8,1,b\n", "lives.csv")
    groups = {name: {"exponential": {"mean": mean}} for name, mean in (("a", 10), ("b", 4))}
    fleet = {"kind": "fleet", "horizon": 1, "records": "lives.csv", "groups": groups}
    fleet |= {
        "assets": [{"id": 1, "age": 1, "group": "a", "failure_cost": 5}],
        "plans": {"none": {"ageing": 1, "cost": 0}},
    }
    assert maintopt.backtest(write(fleet)).expected == pytest.approx(3 / 10 + 2 / 4)


def test_the_range_is_that_of_a_mixture():
    means = np.linspace(5, 40, 200)
    counts = np.random.default_rng(0).poisson(np.tile(means, 2000))
    assert poisson_range(means) == tuple(np.quantile(counts, [0.025, 0.975]))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["work-orders", "--from", "2019-03-01"], "too few records lie before"),
        (["work-orders", "--from", "2030-01-01"], "nothing to predict"),
        (["work-orders", "--from", "300"], "have dates"),
        (["work-orders", "--from", "soon"], "--from"),
        (["lifetime-records"], "'installed'"),
        (["pump"], "a backtest needs"),
        (["pipe-records", "--from", "1990-01-01"], "too few records lie before"),
    ],
)
def test_what_cannot_be_tested_is_refused(cli, arguments, words):
    done = cli("backtest", *arguments)
    assert (done.code, words in done.err) == (2, True)


def test_a_miss_is_an_answer_and_stands_on_the_report_s_first_page(cli, write):
    write(as_csv("id,date,type", simulate_orders(WEAR, 450, 1)), "log.csv")
    name = write(log_scenario(lifetime={"weibull": {"shape": 3, "scale": 900}}))
    test = cli("backtest", name, "--format", "json", "--plot", "b.png").json
    assert (test["holds"], datetime.date.fromisoformat(test["cut"]) > on(2400)) == (False, True)
    assert "The backtest misses" in cli("report", name, "-o", "-").out.partition("</section>")[0]
