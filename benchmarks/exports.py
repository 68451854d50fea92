"""Long exports and registers, each against a tenth of its size."""

from pathlib import Path

import numpy as np

from benchmarks.measure import agree, fits, maintopt, saved, scales

SIZES = (100_000, 1_000_000)
_SHAPE, _SCALE, _JOBS_EACH = 2.5, 300, 20


def _orders(count):
    """Simulated: each unit is replaced at 250 days, or on failure."""
    random = np.random.default_rng(1)
    lives = _SCALE * random.weibull(_SHAPE, (count // _JOBS_EACH, _JOBS_EACH))
    days = np.ceil(np.minimum(lives, 250)).cumsum(axis=1).astype(int)
    dates = (np.datetime64("2026-06-30") - days[:, -1:] + days).astype(str).ravel()
    failed, costs = (lives < 250).ravel(), random.gamma(9, 100, count).round(2)
    costs[failed] *= 6
    rows = (
        f"{at},U{at // _JOBS_EACH},{dates[at]},{'CM' if failed[at] else 'PM'},{costs[at]:.2f}\n"
        for at in np.argsort(dates, kind="stable").tolist()
    )
    Path("orders.csv").write_text("order,id,date,type,cost\n" + "".join(rows))


def orders():
    costs = {"preventive_cost": "fit", "failure_cost": "fit", "units": {"time": "day"}}
    name = saved({"kind": "lifetime", "work_orders": "orders.csv", "lifetime": {"weibull": "fit"}, **costs})
    runs = []
    for count in SIZES:
        _orders(count)
        runs.append(maintopt("solve", name, "--format", "json", repeats=2))
        agree(runs[-1].json["lifetime"]["weibull"]["scale"], _SCALE, 0.02, "the scale")
    fewer, more = ((run.seconds, run.megabytes) for run in runs)
    yield scales("1,000,000 work orders to an interval", more, "100,000", fewer, 12)
    yield fits("its memory", runs[1], 1000)


def due():
    random, runs = np.random.default_rng(2), []
    for count in SIZES:
        dates = (np.datetime64("2026-06-30") - random.integers(900, size=count)).astype(str)
        Path("register.csv").write_text("id,installed\n" + "".join(f"A{at},{day}\n" for at, day in enumerate(dates)))
        run = maintopt(
            "plan", "bearing", "--register", "register.csv", "--as-of", "2026-06-30", "-o", "work.csv", repeats=2
        )
        runs.append((run.seconds, run.megabytes))
    yield scales("due list for 1,000,000 assets, to CSV", runs[1], "100,000", runs[0], 12)


SUITES = {suite.__name__: suite for suite in (orders, due)}
