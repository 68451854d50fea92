"""Readings that can be wrong: whole commands against the smallest solve, and the gap that hard models are left with.

The models are made up, but for the bridge of Ellis, Jiang and Corotis (1995). That is `bridge-repair.POMDP` of
pomdp-solve, which may not be passed on: set BRIDGE_POMDP to its path.
"""

import os
from pathlib import Path

import numpy as np

from benchmarks.measure import Line, cost, maintopt, saved, scales

BRIDGE = Path(os.environ["BRIDGE_POMDP"]).resolve() if "BRIDGE_POMDP" in os.environ else None


def weld():
    """Three actions, five intervals and two techniques."""
    visual = {
        "sound": {"nothing": 0.95, "mark": 0.05},
        "small": {"nothing": 0.75, "mark": 0.25},
        "large": {"nothing": 0.3, "mark": 0.45, "crack": 0.25},
    }
    ultrasonic = {
        "sound": {"nothing": 0.97, "mark": 0.03},
        "small": {"nothing": 0.15, "mark": 0.75, "crack": 0.1},
        "large": {"mark": 0.1, "crack": 0.9},
    }
    states = [*visual, "broken"]
    return {
        "kind": "inspection",
        "states": states,
        "failed": ["broken"],
        "rates": {"sound": {"small": 0.12}, "small": {"large": 0.2}, "large": {"broken": 0.35}},
        "state_cost_rate": {"large": 1.5},
        "entry_cost": {"broken": 120},
        "downtime_cost_rate": 40,
        "inspection": {
            "intervals": [0.5, 1, 2, 3, 5],
            "techniques": {
                "visual": {"cost": 0.4, "readings": visual},
                "ultrasonic": {"cost": 1.6, "duration": 0.005, "readings": ultrasonic},
            },
        },
        "actions": {
            "leave": {},
            "grind": {"cost": 7, "duration": 0.01, "transitions": {"small": {"sound": 0.9, "small": 0.1}}},
            "renew": {"cost": [25, 25, 25, 60], "duration": 0.05, "transitions": dict.fromkeys(states, "sound")},
        },
    }


def _readings(count, shown, spread):
    """Three readings, each likeliest near its own level of wear."""
    weights = np.exp(-0.5 * ((np.linspace(0, 1, count)[:shown, None] - [0.15, 0.5, 0.85]) / spread) ** 2)
    rows = (weights / weights.sum(axis=1, keepdims=True)).tolist()
    return {str(state): dict(zip(("fine", "doubtful", "bad"), row, strict=True)) for state, row in enumerate(rows)}


def wear(count, life=25, hidden=False, **objective):
    """Wear jumps by Poisson counts, and fails after about `life` steps. Run, inspect in two ways, or replace."""
    pace, level = (count - 1) / life, np.linspace(0, 1, count)
    jumps = np.cumprod(np.append(np.exp(-pace), pace / np.arange(1, count)))
    run = np.array([np.append(np.zeros(state), jumps[: count - state]) for state in range(count)])
    run[:, -1] = np.maximum(1 - run[:, :-1].sum(axis=1), 0)
    running = np.append(100 / life * level[:-1] ** 2, 20 if hidden else 60)
    actions = {"run": {"transitions": run.tolist(), "cost": running.tolist()}}
    for name, price, spread in (("visual", 0.5, 0.25), ("ndt", 1.5, 0.08)):
        readings = _readings(count, count if hidden else count - 1, spread)
        actions[name] = actions["run"] | {"cost": (running + price).tolist(), "readings": readings}
    actions["replace"] = {"transitions": [run[0].tolist()] * count, "cost": [30] * (count - 1) + [130]}
    last = [str(count - 1)]
    return {
        "states": count,
        "failed": last,
        "announced": [] if hidden else last,
        "objective": objective,
        "actions": actions,
    }


def weak_sensor():
    """The hardest sort of model: a long life, a hidden failure, cheap and vague readings, and short intervals."""
    rates = [0.33, 0.06, 0.028, 0.89, 0.18]
    return {
        "kind": "inspection",
        "states": 6,
        "failed": ["5"],
        "hidden": ["5"],
        "rates": {str(state): {str(state + 1): rate} for state, rate in enumerate(rates)},
        "downtime_cost_rate": 100,
        "entry_cost": {"5": 150},
        "inspection": {"cost": 0.3, "intervals": [0.25, 1, 3], "readings": _readings(6, 6, 0.55)},
        "actions": {"leave": {}, "renew": {"cost": 30, "transitions": dict.fromkeys("012345", "0")}},
    }


def _solved(*arguments, repeats):
    run = maintopt("solve", *arguments, "--format", "json", repeats=repeats)
    return run, run.json["error_bound"] / run.json["objective"]


def _timed(job, pump, most, tolerance, *arguments):
    run, gap = _solved(*arguments, repeats=3)
    if gap > tolerance:
        raise RuntimeError(f"{job}: the gap is {gap:.2g}")
    return scales(f"{job}, to {tolerance:g}", (run.seconds,), "solve pump", pump, most)


def _gap(job, scenario):
    run, gap = _solved(saved(scenario), repeats=1)
    return Line(job, cost(run.seconds, run.megabytes), "", f"{gap:.2%} from the bound", "none", True)


def readings():
    pump = (maintopt("solve", "pump", repeats=5).seconds,)
    yield _timed("weld, with the worth of its techniques", pump, 10, 1e-3, saved(weld()))
    for discount in (0.99, 0.999) if BRIDGE else ():
        flags = "--discount", discount, "--start", "less-5", "--tolerance", 1e-4
        yield _timed(f"bridge from new, discount {discount}", pump, 4, 1e-4, BRIDGE, *flags)
    yield _timed("wear in 20 states, with the worth of two techniques", pump, 15, 1e-3, saved(wear(20, discount=0.99)))
    yield _gap("wear in 50 states", wear(50, discount=0.99))
    yield _gap("slow wear, hidden failure: 5 states, 300 steps", wear(5, 300, hidden=True))
    yield _gap("slow wear, hidden failure: 10 states, 300 steps", wear(10, 300, hidden=True, discount=0.999))
    yield _gap("slow wear, hidden failure, vague readings", weak_sensor())


SUITES = {"readings": readings}
