"""Exact costs against a simulation, event by event, that knows only the scenario format's words."""

import math
import random
import statistics

import pytest

from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import CostCurve
from maintopt.numerics.distributions import DISTRIBUTIONS

DRAWS = {
    ("weibull", 2.2, 10): lambda dice: dice.weibullvariate(10, 2.2),
    ("exponential", 9): lambda dice: dice.expovariate(1 / 9),
    ("gamma", 3, 4): lambda dice: dice.gammavariate(3, 4),
    ("lognormal", 2.2, 0.6): lambda dice: dice.lognormvariate(2.2, 0.6),
    ("gompertz", 0.2, 0.15): lambda dice: math.log(1 + dice.expovariate(1) / 0.2) / 0.15,
}
PLANNED, FAILURE, DOWNTIME_PRICE = 3, 11, 2


def age_events(draw, interval):
    """(time, cost, downtime) of each replacement."""
    now = 0
    while True:
        life = draw()
        cost, stop = (FAILURE, 2.0) if life < interval else (PLANNED, 0.5)
        now += min(life, interval)
        yield now, cost, stop
        now += stop


def calendar_events(next_failure, interval):
    start = 0
    while True:
        elapsed = next_failure(0)
        while elapsed < interval:
            yield start + elapsed, FAILURE, 0
            elapsed = next_failure(elapsed)
        start += interval
        yield start, PLANNED, 0


def events(strategy, draw, interval):
    def as_bad_as_old(age):
        while (life := draw()) <= age:
            pass
        return life

    if strategy == "age":
        return age_events(draw, interval)
    return calendar_events(as_bad_as_old if strategy == "minimal-repair" else lambda now: now + draw(), interval)


def totals(history, discount, end):
    spent = down = failures = 0
    for time, cost, stop in history:
        if time > end:
            return spent, down, failures
        stop_worth = (1 - math.exp(-discount * stop)) / discount if discount else stop
        spent += math.exp(-discount * time) * (cost + DOWNTIME_PRICE * stop_worth)
        down, failures = down + stop, failures + (cost == FAILURE)
    raise AssertionError("the history ended")


def assert_mean(samples, exact):
    standard_error = statistics.stdev(samples) / math.sqrt(len(samples))
    assert abs(statistics.fmean(samples) - exact) <= 4 * standard_error <= 0.06 * exact


def curve_of(law, strategy, discount):
    stops = (0.5, 2.0, DOWNTIME_PRICE) if strategy == "age" else ()
    return CostCurve(LifetimeModel(DISTRIBUTIONS[law[0]](*law[1:]), PLANNED, FAILURE, strategy, discount, *stops))


CASES = [("age", 8), ("age", math.inf), ("block", 25), ("minimal-repair", 12.5)]


@pytest.mark.parametrize("law", DRAWS, ids=lambda law: law[0])
@pytest.mark.parametrize(("strategy", "interval"), CASES)
def test_long_run_rates(law, strategy, interval):
    dice, end = random.Random(1), 10_000
    runs = [totals(events(strategy, lambda: DRAWS[law](dice), interval), 0, end) for _ in range(25)]
    spent, down, failures = ([amount / end for amount in amounts] for amounts in zip(*runs, strict=True))
    curve = curve_of(law, strategy, 0)
    assert_mean(spent, curve.rate(interval)[0])
    assert_mean(down, curve.long_run(interval).downtime_share)
    assert_mean(failures, curve.long_run(interval).failure_rate)


@pytest.mark.parametrize("law", DRAWS, ids=lambda law: law[0])
@pytest.mark.parametrize(("strategy", "interval"), CASES)
def test_present_values(law, strategy, interval):
    dice, discount = random.Random(2), 0.06
    spent = [totals(events(strategy, lambda: DRAWS[law](dice), interval), discount, 200)[0] for _ in range(2000)]
    curve = curve_of(law, strategy, discount)
    assert_mean(spent, curve.objective(curve.rate(interval)[0]))
