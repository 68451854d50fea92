"""Large decision processes and systems, against every method of the general solvers: solving alone."""

import sys

import numpy as np

from benchmarks import workloads
from benchmarks.measure import Line, cost, faster, fits, maintopt, saved, scales, script

TOLERANCE = 1e-6
PATIENCE = 30  # seconds for a peer's solve, until one has finished
PEER_METHODS = (
    "quantecon:pi",
    "quantecon:mpi-20",
    "quantecon:mpi-100",
    "mdpsolver:mpi-standard",
    "mdpsolver:mpi-gs",
    "mdpsolver:pi-standard",
    "stormpy:VALUE_ITERATION",
    "stormpy:POLICY_ITERATION",
)


def _race(workload, size, discount):
    """Our figures, and those of each peer's method that agrees with our values."""
    run = script("solve_arrays", "maintopt:auto", workload, size, discount, TOLERANCE, 3600)
    values, peers = np.load("values.npy"), {}
    ours, allowed = (run.json["seconds"], run.megabytes), TOLERANCE * np.abs(values).max()
    for method in PEER_METHODS:
        if discount == "average" and method.startswith("quantecon"):
            continue
        limit = min([PATIENCE, *(1 + 1.2 * seconds for seconds, _ in peers.values())])
        run = script("solve_arrays", method, workload, size, discount, allowed, limit, may_fail=True)
        if run.code:
            verdict = f"stopped after {limit:.3g} s" if run.code == -14 else f"failed: {run.err.strip()[-200:]}"
        elif (error := np.abs(np.load("values.npy") - values).max()) <= 3 * allowed:
            peers[method] = run.json["seconds"], run.megabytes
            verdict = f"{run.json['seconds']:.3g} s"
        else:
            verdict = f"wrong by {error:.3g}"
        print(f"  {workload} {size} {discount}, {method}: {verdict}", file=sys.stderr)
    return ours, peers


def _against_fastest(job, ours, peers, least):
    job += ", solving alone"
    if not peers:
        ratio, against = PATIENCE / ours[0], f"no peer is right within {PATIENCE} s"
        return Line(job, cost(*ours), against, f"over {int(ratio)}x as fast", f"{least:g}x", ratio >= least)
    fastest = min(peers, key=peers.get)
    return faster(job, ours, fastest, peers[fastest], least)


def chains():
    for size in (100_000, 1_000_000):
        job, (ours, peers) = f"chain, {size:,} states, discount 0.99", _race("chain", size, 0.99)
        yield _against_fastest(job, ours, peers, 5)
        theirs = min(figures for method, figures in peers.items() if method.startswith("quantecon"))[1]
        share = ours[1] / theirs
        yield Line(
            "its memory",
            f"{ours[1]:,.0f} MB",
            f"quantecon's fastest: {theirs:,.0f} MB",
            f"{share:.0%}",
            "60%",
            share <= 0.6,
        )
    for discount, name in ((0.9999, "discount 0.9999"), ("average", "average")):
        yield _against_fastest(f"chain, 100,000 states, {name}", *_race("chain", 100_000, discount), 5)


def structures():
    for workload in ("wide", "unstructured"):
        yield _against_fastest(f"{workload}, 100,000 states", *_race(workload, 100_000, 0.99), 2)


def systems():
    yield _against_fastest("system, 6 components", *_race("flat_system", 6, 0.99), 30)
    runs = [script("solve_arrays", "maintopt:auto", "flat_system", count, 0.99, TOLERANCE, 3600) for count in (8, 9)]
    eight, nine = ((run.json["seconds"], run.megabytes) for run in runs)
    yield scales("system, 9 components", nine, "8 components", eight, 12)
    whole = maintopt("solve", saved(workloads.system(10)), "--format", "json")
    yield fits("system, 10 components, with baselines, whole process", whole, 1500)


SUITES = {"chains": chains, "structures": structures, "systems": systems}
