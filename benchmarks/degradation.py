"""Measured wear: whole commands against the smallest solve, and the fit against a tenth of its records."""

from pathlib import Path

import numpy as np

from benchmarks.measure import agree, maintopt, saved, scales

MEAN, SD, VISITS = 0.25, 0.3, 10
SCENARIO = {
    "kind": "degradation",
    "units": {"time": "year"},
    "level": {"unit": "mm", "new": 40, "failed": 10},
    "wear": {"gamma": "fit"},
    "records": "readings.csv",
    "inspection": {"cost": 800, "intervals": [1, 2, 4, 8, 16]},
    "preventive_cost": 20_000,
    "failure_cost": 250_000,
}


def _readings(count):
    """Exact, simulated readings at irregular dates, and the scenario that fits them."""
    random, units = np.random.default_rng(0), count // VISITS
    days = random.integers(900, 1500, (units, VISITS))
    levels = 40 - np.cumsum(random.gamma((MEAN / SD) ** 2 * days / 365.25, SD**2 / MEAN), axis=1)
    dates = np.datetime64("1985-01-01") + np.cumsum(days, axis=1)
    rows = zip(
        np.repeat(np.arange(units), VISITS).tolist(), dates.ravel().tolist(), levels.ravel().tolist(), strict=True
    )
    Path("readings.csv").write_text(
        "id,time,level\n" + "".join(f"L{at},{day},{level:.9f}\n" for at, day, level in rows)
    )
    return saved(SCENARIO)


def _fit(count):
    run = maintopt("fit", _readings(count), "--format", "json", repeats=2)
    agree(run.json["estimates"][1]["value"], SD, 6 / count**0.5, "the fitted sd")
    return run.seconds, run.megabytes


def _plan(count):
    """Simulated locations with their own rates and a noisy gauge, read six times each. A fit and a plan of them."""
    random = np.random.default_rng(0)
    years = np.pad(random.uniform(1, 3, (count, 5)), ((0, 0), (1, 0)))
    lost = random.gamma((MEAN / 0.1) ** 2 * years * random.lognormal(0, 0.5, (count, 1)), 0.1**2 / MEAN).cumsum(axis=1)
    levels = 16 - lost + random.normal(0, 0.1, lost.shape)
    rows = zip(np.repeat(np.arange(count), 6), years.cumsum(axis=1).ravel(), levels.ravel(), strict=True)
    Path("readings.csv").write_text("id,time,level\n" + "".join("L{},{:.3f},{:.3f}\n".format(*row) for row in rows))
    scenario = saved(SCENARIO | {"level": {"new": 16, "failed": 6}, "reading_error": "fit"})
    run = maintopt("plan", scenario, "--format", "json", repeats=2)
    rates = np.log([row["relative_rate"] for row in run.json["work"]])
    agree(rates.std(), 0.5, 0.25, "the spread of the locations' rates")
    return run


def degradation(count=1_000_000):
    pump = (maintopt("solve", "pump", repeats=5).seconds,)
    yield scales("solve pipe", (maintopt("solve", "pipe", repeats=5).seconds,), "solve pump", pump, 3)
    fitted = (maintopt("solve", "pipe-records", repeats=3).seconds,)
    yield scales("solve pipe-records: noisy readings, with 200 draws", fitted, "solve pump", pump, 10)
    for locations, target in ((60, 16), (5000, 100)):
        run = _plan(locations)
        job = f"fit and plan of {locations:,} locations with their own rates ({run.megabytes:.0f} MB)"
        yield scales(job, (run.seconds,), "solve pump", pump, target)
    yield scales(f"fit of {count:,} exact readings", _fit(count), f"{count // 10:,}", _fit(count // 10), 12)


SUITES = {"degradation": degradation}
