"""Whole commands, against the same job scripted with other packages, or against a smaller job of their own."""

from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import workloads
from benchmarks.measure import Line, agree, faster, fits, maintopt, python, saved, scales, script

JSON = ("--format", "json")


def _whole(run):
    return run.seconds, run.megabytes


def small():
    at = ("--set", "rate=0.02", "--set", "price=10")
    name, theirs = saved(workloads.sweep(2)), script("quantecon_sweep", 1, repeats=4)
    agree(maintopt("solve", name, *at, *JSON).json["objective"], theirs.json["sum"], 1e-9, "small solve")
    yield faster(
        "small solve to tables", _whole(maintopt("solve", name, *at, repeats=5)), "quantecon", _whole(theirs), 3
    )

    rows = np.random.default_rng(6).dirichlet(np.ones(500), 500).tolist()
    matrix = "".join(f"      - [{', '.join(f'{chance:.12f}' for chance in row)}]\n" for row in rows)
    Path("dense.yaml").write_text(
        f"states: 500\nactions:\n  run:\n    cost: {list(range(500))}\n    transitions:\n{matrix}"
    )
    reading = python("-c", "import yaml; yaml.safe_load(open('dense.yaml'))")
    ours = maintopt("solve", "dense.yaml", *JSON, repeats=3)
    yield faster("500 x 500 matrix in place", _whole(ours), "yaml.safe_load", _whole(reading), 5)

    matrices, cost = workloads.chain(100_000)
    for action, each in enumerate(matrices):
        sparse.save_npz(f"{action}.npz", each)
        np.save(f"{action}.npy", cost[:, action])
    actions = {f"a{action}": {"transitions": f"{action}.npz", "cost": f"{action}.npy"} for action in range(3)}
    name = saved({"objective": {"discount": 0.99}, "states": 100_000, "actions": actions})
    yield fits("100,000 states from .npz files", maintopt("solve", name, *JSON), 300)


def sweep():
    grid = ("--param", "rate", "--param", "price", "-o", "out.csv")
    ours, theirs = (
        maintopt("sweep", saved(workloads.sweep(100)), *grid, repeats=3),
        script("quantecon_sweep", 100, repeats=3),
    )
    solving = script("in_process", "sweep").json
    agree(solving["figure"], theirs.json["sum"], 1e-9, "sweep")
    yield faster("sweep, 10,000 points to CSV", _whole(ours), "quantecon", _whole(theirs), 4)
    yield faster("its solving alone", (solving["seconds"],), "quantecon", (theirs.json["seconds"],), 20)
    yield fits("sweep, 1,000,000 points to CSV", maintopt("sweep", saved(workloads.sweep(1000)), *grid), 500)


def _fleet(count):
    scenario, table = workloads.fleet(count)
    Path("assets.csv").write_text(table)
    return saved(scenario)


def fleet():
    _fleet(500)
    ours, theirs = script("in_process", "pareto").json, script("nsga").json
    yield faster("exact front, 500 assets", (ours["seconds"],), "pymoo NSGA-II", (theirs["seconds"],), 100)
    areas = ours["figure"], theirs["hypervolume"]
    higher = areas[0] > areas[1]
    yield Line(
        "its hypervolume",
        f"{areas[0]:.6f}",
        f"pymoo NSGA-II: {areas[1]:.6f}",
        "higher" if higher else "lower",
        "higher",
        higher,
    )
    fewer, more = (maintopt("pareto", _fleet(count), "-o", "front.csv", repeats=2) for count in (100_000, 1_000_000))
    yield scales("1,000,000 assets, CSV to front", _whole(more), "100,000", _whole(fewer), 12)
    yield fits("its memory", more, 1500)


def _against_packages(job, ours, figure, kind, packages):
    peers = {package: script("lifetime_peers", kind, package, repeats=7) for package in packages}
    for package, run in peers.items():
        agree(figure, run.json["figure"], 2e-3, f"{job}, {package}")
    fastest = min(peers, key=lambda package: peers[package].seconds)
    return faster(job, _whole(ours), fastest, _whole(peers[fastest]), 2)


def intervals():
    large, gearbox = (maintopt("solve", name, repeats=5) for name in (saved(workloads.inspection()), "gearbox"))
    yield scales("inspection: 50 states, 4 actions, 200 intervals", _whole(large), "the gearbox", _whole(gearbox), 2)
    law = {"weibull": {"shape": 2.5, "scale": 1000}}
    name = saved({"kind": "lifetime", "lifetime": law, "preventive_cost": 1, "failure_cost": 5})
    ours, interval = maintopt("solve", name, repeats=7), maintopt("solve", name, *JSON).json["interval"]
    yield _against_packages("age replacement", ours, interval, "age", ("relife", "reliability"))


def records():
    Path("lives.csv").write_text(workloads.lives(100_000))
    costs = {"preventive_cost": 1, "failure_cost": 5}
    name = saved({"kind": "lifetime", "records": "lives.csv", "lifetime": {"weibull": "fit"}, **costs})
    ours = maintopt("fit", name, *JSON, repeats=7)
    shape = ours.json["estimates"][0]["value"]
    yield _against_packages("Weibull fit, 100,000 lives", ours, shape, "fit", ("relife", "surpyval"))

    scenario = {"kind": "inspection", "states": 4, "records": "visits.csv", "inspection": {"intervals": [1]}}
    name = saved(scenario | {"rates": {state: {state + 1: "fit"} for state in range(3)}, "actions": {"leave": {}}})
    runs = []
    for count in (100_000, 1_000_000):
        Path("visits.csv").write_text(workloads.visits(count))
        runs.append(maintopt("fit", name, *JSON, repeats=2))
        agree(runs[-1].json["estimates"][0]["value"], 0.15, 0.05, "the first rate")
    yield scales("rate fit, 1,000,000 visits", _whole(runs[1]), "100,000", _whole(runs[0]), 12)
    yield fits("its memory", runs[1], 1000)


def forecast():
    for months in (120, 1200):
        ours, theirs = script("in_process", "simulate", months), script("event_loop", months).json
        agree(ours.json["figure"], theirs["figure"], 0.02, "forecast")
        job = f"forecast, 10,000 runs of {months:,} months"
        yield faster(job, (ours.json["seconds"],), "Python event loop", (theirs["seconds"],), 20)
    short, long = (
        maintopt("simulate", "pump", "--runs", 10_000, "--duration", at, "--period", at // 10) for at in (120, 120_000)
    )
    growth = long.megabytes / short.megabytes
    figures = f"{long.megabytes:,.0f} MB", f"120 months: {short.megabytes:,.0f} MB", f"{growth:.2f}x"
    yield Line("its memory over 120,000 months", *figures, "no growth", growth < 1.05)


SUITES = {suite.__name__: suite for suite in (small, sweep, fleet, intervals, records, forecast)}
