"""Fitted lifetimes: the draws behind an answer, sweeps, counts, and how often the test of fit cries wolf."""

from pathlib import Path

import numpy as np

from benchmarks.measure import Line, agree, maintopt, saved, scales
from maintopt.errors import MaintoptError
from maintopt.inputs.table import Rows
from maintopt.numerics.distributions import Exponential, Gamma, Gompertz, Lognormal, Weibull
from maintopt.records.lifetime_fit import fit_distribution
from maintopt.records.lives import Lives

COSTS = {"kind": "lifetime", "preventive_cost": 220, "failure_cost": 1500}
LAWS = (Weibull(2.5, 40), Exponential(30), Gamma(3, 12), Lognormal(3, 0.6), Gompertz(0.05, 0.08))
DESIGNS = ("complete", "censored", "late entry", "inspected")


def _against_pump(job, run, pump, most):
    return scales(job, (run.seconds, run.megabytes), "solve pump", (pump.seconds, pump.megabytes), most)


def _write_records(count=200):
    random = np.random.default_rng(0)
    wear, shock, end = (
        850 * random.weibull(2.5, count),
        random.exponential(4000, count),
        random.uniform(100, 1500, count),
    )
    ends = np.array([wear, shock, end])
    cells = ("1,wear", "1,shock", "0,")
    rows = (f"{time:.3f},{cells[cause]}\n" for time, cause in zip(ends.min(axis=0), ends.argmin(axis=0), strict=True))
    Path("lives.csv").write_text("time,event,mode\n" + "".join(rows))


def lifetime_draws(repeats=3):
    _write_records()
    pump, fitted = maintopt("solve", "pump", repeats=repeats), COSTS | {"records": "lives.csv", "lifetime": "fit"}
    modes = {"modes": {"wear": {"weibull": "fit"}, "shock": {"exponential": "fit"}}}
    jobs = {
        "block": {"strategy": "block"},
        "block, discounted": {"strategy": "block", "objective": {"discount_rate": 0.0003}},
        "block, with a limit": {"strategy": "block", "limits": {"failure_rate": {"max": 0.0004}}},
        "block, two modes": {"strategy": "block", "lifetime": modes, "failure_cost": {"wear": 1500, "shock": 600}},
        "age": {},
    }
    for name, keys in jobs.items():
        run = maintopt("solve", saved(fitted | keys), repeats=repeats)
        yield _against_pump(f"solve a fitted lifetime with 200 draws: {name}", run, pump, 6)


def lifetime_sweeps(repeats=3):
    pump = maintopt("solve", "pump", repeats=repeats)
    law = {"lifetime": {"weibull": {"shape": "beta", "scale": 1000}}, "failure_cost": "price"}
    scenario = COSTS | law | {"parameters": {"beta": 2.5, "price": 1500}}
    grid = ("--param", "beta=1.525:4:0.025", "--param", "price=550:5500:50", "-o", "out.csv")
    for strategy in ("age", "block"):
        run = maintopt("sweep", saved(scenario | {"strategy": strategy}), *grid, repeats=repeats)
        yield _against_pump(f"sweep 10,000 lifetime models: {strategy}", run, pump, 6)


def counts(repeats=5):
    runs = []
    for count in (1, 1_000_000):
        rows = "".join(f"{100 * 1.1**row:.1f},{row % 2},{count}\n" for row in range(30))
        Path("lives.csv").write_text(f"time,event,count\n{rows}")
        name = saved(COSTS | {"records": "lives.csv", "lifetime": {"weibull": "fit"}})
        runs.append(maintopt("fit", name, "--format", "json", repeats=repeats))
    agree(*(run.json["estimates"][0]["value"] for run in runs), 1e-6, "the shape")
    single, million = ((run.seconds, run.megabytes) for run in runs)
    yield scales("fit 30 rows with counts of a million", million, "counts of 1", single, 1.2)


def simulated(law, count, design, random):
    entry = law.quantile(random.uniform(0, 0.6, count)) if design == "late entry" else np.zeros(count)
    life = entry + law.remaining_life(entry, random.exponential(size=count))
    end = np.inf if design == "complete" else entry + law.remaining_life(entry, random.uniform(0.1, 1.5, count))
    rows, failed = Rows("simulated", np.arange(count)), life <= end
    if design != "inspected":
        return Lives(np.minimum(life, end), failed, entry, rows)
    step = law.mean / 6
    found, end = np.ceil(life / step) * step, np.ceil(end / step) * step
    failed = found <= end
    return Lives(np.minimum(found, end), failed, entry, rows, last_good=np.where(failed, found - step, end))


def _alarm_rate(truth, name, count, design, samples, random):
    alarms = []
    while len(alarms) < samples:
        try:
            alarms.append(fit_distribution(simulated(truth, count, design, random), name, {}).fits_poorly)
        except MaintoptError:
            continue  # no maximum, so no answer to warn of
    return np.mean(alarms)


def false_alarms(samples=80):
    random = np.random.default_rng(0)
    for design in DESIGNS:
        sizes = (30, 150, 1000)
        rates = [np.mean([_alarm_rate(law, law.name, size, design, samples, random) for size in sizes]) for law in LAWS]
        found = f"{np.mean(rates):.1%} of {samples * len(rates) * len(sizes):,} fits"
        worst = f"{max(rates):.1%} for the worst law"
        yield Line(f'"fits poorly" on good fits: {design}', found, "", worst, "at most 5%", max(rates) <= 0.05)
    for count in (150, 1000):
        rate = _alarm_rate(LAWS[3], "weibull", count, "complete", samples, random)
        yield Line(f"the same for a Weibull law on {count:,} lognormal lives", f"{rate:.0%}", "", "", "none", True)


SUITES = {suite.__name__: suite for suite in (lifetime_draws, lifetime_sweeps, counts, false_alarms)}
