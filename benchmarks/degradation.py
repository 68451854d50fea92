"""Measured wear: whole commands against the smallest solve, and the fit against a tenth of its records."""

from pathlib import Path

import numpy as np

from benchmarks.measure import agree, maintopt, saved, scales

MEAN, SD, VISITS = 0.25, 0.3, 10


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
    return saved(
        {
            "kind": "degradation",
            "units": {"time": "year"},
            "level": {"unit": "mm", "new": 40, "failed": 10},
            "wear": {"gamma": "fit"},
            "records": "readings.csv",
            "inspection": {"cost": 800, "intervals": [1, 2, 4, 8, 16]},
            "preventive_cost": 20_000,
            "failure_cost": 250_000,
        }
    )


def _fit(count):
    run = maintopt("fit", _readings(count), "--format", "json", repeats=2)
    agree(run.json["estimates"][1]["value"], SD, 6 / count**0.5, "the fitted sd")
    return run.seconds, run.megabytes


def degradation(count=1_000_000):
    pump = (maintopt("solve", "pump", repeats=5).seconds,)
    yield scales("solve pipe", (maintopt("solve", "pipe", repeats=5).seconds,), "solve pump", pump, 3)
    fitted = (maintopt("solve", "pipe-records", repeats=3).seconds,)
    yield scales("solve pipe-records: noisy readings, with 200 draws", fitted, "solve pump", pump, 10)
    yield scales(f"fit of {count:,} exact readings", _fit(count), f"{count // 10:,}", _fit(count // 10), 12)


SUITES = {"degradation": degradation}
