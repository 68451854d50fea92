"""kind: programme, on simulated registers of four types over 20 periods."""

import itertools
import json
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import maintopt as product
from benchmarks.measure import Line, agree, cost, faster, fits, maintopt, python, quickest, saved, scales
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.dual import lower_bound
from tests.programme_models import whole_programme

_SHARED = Path(__file__).resolve().parents[2] / "shared"
_HEADER = ("id", "type", "state", "size", "criticality")
_BUDGET_SHARE = 0.0132  # of the cost of replacing everything


def _type(onward, risk, treatments, poor=1, sudden=None):
    """A chain of states. A treatment maps each state where it is offered to its cost and the state left."""
    states = [f"c{at}" for at in range(len(risk))]
    wear = {a: {b: chance} for (a, b), chance in zip(itertools.pairwise(states), onward, strict=True)}
    for state, chance in zip(states, sudden or (), strict=False):
        wear[state][states[-1]] = chance
    treatments = treatments | {"replace": dict.fromkeys(range(len(states)), (1.0, 0))}
    return {
        "states": states,
        "poor": states[-poor:],
        "wear": {state: wear.get(state, {}) | {state: "rest"} for state in states},
        "risk": dict(zip(states, risk, strict=True)),
        "treatments": {
            name: {
                "cost": {states[at]: price for at, (price, _) in own.items()},
                "transitions": {states[at]: states[left] for at, (_, left) in own.items()},
            }
            for name, own in treatments.items()
        },
    }


TYPES = {
    "bridge": _type(
        [0.26, 0.4, 0.46, 0.064, 0.144, 0.24],
        [0, 0, 0, 0, 0.005, 0.02, 0.1],
        {"repair": {4: (0.08, 3), 5: (0.12, 4)}, "rehab": {4: (0.2, 1), 5: (0.3, 1), 6: (0.6, 2)}},
    ),
    "pavement": _type(
        [0.2, 0.22, 0.25, 0.3],
        [0, 0.004, 0.015, 0.05, 0.14],
        {"seal": {1: (0.05, 0), 2: (0.07, 1)}, "overlay": {2: (0.2, 0), 3: (0.3, 0), 4: (0.55, 2)}},
    ),
    "transformer": _type(
        [1 / 6] * 8 + [0.1],
        [0.0012, 0.0024, 0.0036, 0.006, 0.0108, 0.0192, 0.036, 0.066, 0.12, 0.6],
        {"refurbish": {at: (0.22, at - 3) for at in range(4, 8)}},
        poor=2,
        sudden=[0.001, 0.002, 0.003, 0.005, 0.009, 0.016, 0.03, 0.055],
    ),
    "main": _type(
        [0.04, 0.05, 0.07, 0.1, 0.12],
        [0, 0.001, 0.004, 0.015, 0.05, 0.16],
        {"reline": {2: (0.3, 0), 3: (0.35, 0), 4: (0.45, 1)}},
    ),
}


def programme(count):
    """The scenario, whose register is written to assets.csv; and the register's rows."""
    random, names = np.random.default_rng(14), list(TYPES)
    kinds = random.integers(len(names), size=count)
    states = (random.beta(1.3, 1.9, count) * np.array([len(TYPES[name]["states"]) for name in names])[kinds]).astype(
        int
    )
    sizes, criticalities = random.lognormal(np.log(100), 1, count).round(1), random.lognormal(0, 0.7, count).round(4)
    columns = (kinds.tolist(), states.tolist(), sizes.tolist(), criticalities.tolist())
    rows = [
        (f"A{at}", names[kind], f"c{state}", *rest)
        for at, (kind, state, *rest) in enumerate(zip(*columns, strict=True))
    ]
    Path("assets.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in [_HEADER, *rows]))
    scenario = {
        "kind": "programme",
        "units": {"time": "year"},
        "objective": {"interest": 0.04},
        "periods": 20,
        "look_ahead": 0,
        "budget": round(_BUDGET_SHARE * float(sizes.sum()), 1),
        "assets": "assets.csv",
        "types": TYPES,
    }
    return scenario, rows


def bound():
    scenario, rows = programme(100)
    model = product.load(saved(scenario)).model
    ours, found = quickest(lambda: lower_bound(classify(model), 5e-7))
    whole = whole_programme(scenario | {"assets": [dict(zip(_HEADER, row, strict=True)) for row in rows]})
    began = time.perf_counter()
    optimum, theirs = linprog(**whole).fun, time.perf_counter() - began
    agree(found.value, optimum, 1e-6, "programme bound")
    yield faster("programme, 100 assets: the bound", (ours,), "HiGHS on the whole programme", (theirs,), 8)


def gaps():
    for count, most in ((1000, 0.01), (10_000, 0.001)):
        run = maintopt("solve", saved(programme(count)[0]), "--format", "json")
        found = run.json
        ranking = found["baselines"][0]["objective"] / found["lower_bound"] - 1
        yield Line(
            f"programme, {count:,} assets",
            cost(run.seconds, run.megabytes),
            f"benefit over cost: gap {ranking:.2%}",
            f"gap {found['gap']:.3%}",
            f"under {most:.1%}",
            found["gap"] < most,
        )


def large(count=1_000_000):
    small, big = (maintopt("plan", saved(programme(size)[0]), "-o", "work.csv") for size in (count // 10, count))
    job = f"programme, {count:,} assets: bound and work list"
    yield scales(job, (big.seconds, big.megabytes), f"{count // 10:,}", (small.seconds, small.megabytes), 12)
    yield fits(job, big, 1500)


_ONTARIO = """
kind: programme
units: {time: year, money: CAD}
objective: {interest: 4%}
first_period: 2014
periods: 10
funding: {today: 40000000, more: 60000000, cut: 20000000}
assets:
  file: FILE
  columns: {id: ID, state: CURRENTBCI, size: DECK LENGTH, seen: LAST INSPECTION DATE}
  where: {CURRENTBCI: {min: 1}}
types:
  bridge:
    states: [good, fair, poor]
    poor: [poor]
    bands: {good: 70, fair: 60, poor: 0}
    records: {file: FILE, values: {state: {0: null}}}
    on_improvement: skip
    rates: {good: {fair: fit}, fair: {poor: fit}}
    risk: {fair: 500, poor: 6000}
    treatments:
      rehabilitate: {cost: 15000, transitions: {fair: good}}
      replace: {cost: 60000, transitions: {poor: good}}
"""


def agency():
    """The least budgets of the shared jobs, and Ontario's bridges at made-up prices from the file to the report."""
    if not _SHARED.is_dir():
        return
    python(_SHARED / "bench" / "jobs.py")
    Path("ontario.yaml").write_text(_ONTARIO.replace("FILE", json.dumps(str(_SHARED / "data" / "ontario_bridges.csv"))))
    for job, words, most in (
        ("least budget, 500 assets by condition", "solve least-500.yaml", 20),
        ("least budget, 3,000 assets of 30 types by age", "solve least-3000.yaml", 100),
        ("Ontario's 2,779 bridges, three options, to the report", "report ontario.yaml -o report.html", 60),
    ):
        small, run = maintopt("solve", "pump", repeats=7), maintopt(*words.split(), repeats=3)
        yield scales(job, (run.seconds, run.megabytes), "solve pump", (small.seconds,), most)


SUITES = {"programme-bound": bound, "programme-gaps": gaps, "programme-large": large, "agency": agency}
