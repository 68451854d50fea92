"""Ordinary jobs that could keep a user waiting, as whole processes, in multiples of `maintopt solve pump`."""

from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import workloads
from benchmarks.measure import Line, agree, cost, faster, maintopt, python, saved, script

# Modified policy iteration takes several times as long on this model; the `chains` suite races every method.
PEER_METHOD = "pi"


def _long_chain(count=2000):
    """Its front has a corner for nearly every level at which to replace."""
    levels = np.arange(count)[:, None]
    sparse.save_npz("run.npz", workloads.moves([0.6, 0.3, 0.1], (levels + np.arange(3)).clip(max=count - 1)))
    sparse.save_npz("replace.npz", workloads.moves(1.0, 0 * levels))
    np.save("running.npy", 10 * (np.arange(count) / count) ** 2)
    return {
        "parameters": {"price": {"value": 500, "min": 300, "max": 700, "step": 100}},
        "states": count,
        "failed": [count - 1],
        "actions": {
            "run": {"transitions": "run.npz", "cost": "running.npy"},
            "replace": {"transitions": "replace.npz", "cost": "price", "downtime": 1},
        },
    }


def _inspected(count, intervals):
    """A life of about 20 years in `count` states, with a risk of sudden failure that grows with wear."""
    failed = count - 1
    rates = {state: {failed: 1e-4 + 0.2 * (state / count) ** 3, state + 1: "wear"} for state in range(failed)}
    replace = {"cost": 5000, "duration": "5 days", "transitions": dict.fromkeys(range(1, count), 0)}
    return {
        "kind": "inspection",
        "units": {"time": "year"},
        "parameters": {"wear": count / 20},
        "states": count,
        "failed": [failed],
        "rates": rates,
        "entry_cost": {failed: 50_000},
        "inspection": {"cost": 100, "duration": "1 day", "intervals": intervals},
        "actions": {"leave": {}, "replace": replace},
    }


def _fitted_block():
    Path("lives.csv").write_text(workloads.lives(200))
    prices = {"preventive_cost": 220, "failure_cost": 1500}
    return {"kind": "lifetime", "records": "lives.csv", "lifetime": "fit", **prices, "strategy": "block"}


def _fitted_range():
    Path("visits.csv").write_text(workloads.visits(800))
    return {
        "kind": "inspection",
        "states": 4,
        "failed": [3],
        "hidden": [3],
        "records": "visits.csv",
        "rates": {state: {state + 1: "fit"} for state in range(3)},
        "state_cost_rate": {3: 30_000},
        "inspection": {"cost": 400, "intervals": {"min": 0.5, "max": 10}},
        "actions": {"leave": {}, "reline": {"cost": 5000, "transitions": dict.fromkeys((1, 2, 3), 0)}},
    }


def _many_parts(parts=200, machines=20, days=3120):
    """Simulated orders. Each part is renewed at about its scale, or on failure."""
    random, size = np.random.default_rng(0), (parts, machines, 18)
    shape, scale = random.uniform(1.8, 3.5, (parts, 1, 1)), random.uniform(400, 900, (parts, 1, 1))
    life, planned = scale * random.weibull(shape, size), scale * random.uniform(0.7, 1.3, size)
    day = np.ceil(np.minimum(life, planned)).cumsum(axis=2).astype(int)
    part, machine, _ = logged = np.nonzero(day < days)
    failed, dates = (life < planned)[logged], np.datetime64("2018-01-01") + day[logged]
    costs = (random.uniform(300, 700, len(part)) * np.where(failed, 6, 1)).round(2)
    rows = zip(part, machine, dates, np.where(failed, "CM", "PM"), costs, strict=True)
    lines = ["component,id,date,type,cost", *(",".join(map(str, row)) for row in rows)]
    Path("orders.csv").write_text("\n".join(lines))
    fitted = {"lifetime": {"weibull": "fit"}, "preventive_cost": "fit", "failure_cost": "fit"}
    return {"kind": "lifetime", "units": {"time": "day"}, "work_orders": "orders.csv", **fitted}


def _hourly():
    run = {"ok": {"worn": 1e-5, "failed": 1e-6, "ok": "rest"}, "worn": {"failed": 1e-4, "worn": "rest"}}
    replace = {"transitions": {"worn": "ok", "failed": "ok"}, "cost": 20_000, "sojourn": 8}
    return {
        "units": {"time": "hour", "money": "EUR"},
        "objective": {"interest": "5%"},
        "states": ["ok", "worn", "failed"],
        "failed": ["failed"],
        "entry_cost": {"failed": 1e8},
        "actions": {"run": {"transitions": run}, "replace": replace},
    }


def _in_multiples(job, arguments, most, most_megabytes=None):
    # The reference is timed beside each job, so that a change in the machine's speed affects both.
    unit, run = maintopt("solve", "pump", repeats=5).seconds, maintopt(*arguments, repeats=3)
    ratio = run.seconds / unit
    target = f"at most {most:g}x" + (f", under {most_megabytes} MB" if most_megabytes else "")
    met = ratio <= most and run.megabytes < (most_megabytes or np.inf)
    return Line(
        job, cost(run.seconds, run.megabytes), f"solve pump: {cost(unit)}", f"{ratio:.2g}x the time", target, met
    )


def waits():
    chain = saved(_long_chain(), "chain.yaml")
    yield _in_multiples("pareto, chain of 2,000 states", ("pareto", chain), 8, 300)
    yield _in_multiples("report, the same chain", ("report", chain, "-o", "report.html"), 15, 400)
    stepped = saved(_inspected(50, {"min": 1, "max": 20, "step": 1}))
    yield _in_multiples("pareto, inspection of 50 states", ("pareto", stepped), 4)
    ranged = saved(_inspected(200, {"min": 0.5, "max": 20}))
    yield _in_multiples("solve, inspection of 200 states, continuous range", ("solve", ranged), 10, 500)
    yield _in_multiples("solve, block replacement from 200 lives", ("solve", saved(_fitted_block())), 6)
    by_part = ("solve", saved(_many_parts()), "--by", "component")
    yield _in_multiples("solve, advice for 200 components from work orders", by_part, 8)
    yield _in_multiples("solve, continuous range from 800 visits", ("solve", saved(_fitted_range())), 6)
    yield _in_multiples("solve inspection-records", ("solve", "inspection-records"), 2.5)
    month = ("simulate", saved(_hourly()), "--duration", "1 month")
    yield _in_multiples("simulate, a month of hourly steps", month, 5)


def million(count=1_000_000):
    matrices, costs = workloads.chain(count)
    names = ["run", "repair", "replace"]
    for name, matrix, column in zip(names, matrices, costs.T, strict=True):
        sparse.save_npz(f"{name}.npz", matrix, compressed=False)
        np.save(f"{name}.npy", column)
    actions = {name: {"transitions": f"{name}.npz", "cost": f"{name}.npy"} for name in names}
    scenario = saved({"objective": {"discount": 0.99}, "states": count, "actions": actions})
    ours, theirs = (
        maintopt("solve", scenario, repeats=3),
        script("quantecon_files", 0.99, PEER_METHOD, *names, repeats=3),
    )
    objective = python("-c", f"import maintopt; print(maintopt.solve({scenario!r}).objective)").out
    agree(float(objective), theirs.json["objective"], 1e-5, "chain from files")
    job, share = f"solve, chain of {count:,} states, from .npz to the table", ours.megabytes / theirs.megabytes
    yield faster(job, (ours.seconds, ours.megabytes), "quantecon script", (theirs.seconds, theirs.megabytes), 3)
    figures = f"{ours.megabytes:,.0f} MB", f"quantecon script: {theirs.megabytes:,.0f} MB", f"{share:.0%}"
    yield Line("its memory", *figures, "60%", share <= 0.6)


SUITES = {"waits": waits, "million": million}
