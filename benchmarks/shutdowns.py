"""Schedules of simulated plants, as whole processes; and one part beside RePyability."""

import datetime
import json
from pathlib import Path

import numpy as np

from benchmarks.measure import Line, agree, faster, fits, maintopt, saved, scales, script

_TODAY = datetime.date(2027, 1, 4)
# Weibull shape and scale in running hours, the two costs, and the crew hours of a planned job.
_PARTS = {
    "seal": (2.4, 14_000, 2200, 9000, 6),
    "bearing": (3.0, 26_000, 1500, 12_000, 8),
    "impeller": (3.5, 40_000, 4500, 15_000, 16),
    "coupling": (2.0, 30_000, 600, 5000, 3),
    "valve": (2.2, 20_000, 1200, 10_000, 10),
}


def _date(days):
    return str(_TODAY + datetime.timedelta(int(days)))


def plant(parts, seed=0):
    """Each machine has a usage of its own, from its meter. Two of the eight shutdowns are large."""
    random, orders, readings = np.random.default_rng(seed), ["id,date,component,type"], ["id,date,reading"]
    for machine, usage in enumerate(random.uniform(3, 23, parts // len(_PARTS))):
        readings += [f"M{machine},{_date(-days)},{usage * (4000 - days):.0f}" for days in (4000, 365, 0)]
        for name, (_, scale, *_) in _PARTS.items():
            orders.append(f"M{machine},{_date(-min(0.6 * scale * random.random() / usage, 3900))},{name},PM")
    Path("orders.csv").write_text("\n".join(orders))
    Path("meters.csv").write_text("\n".join(readings))
    names = ("beta", "eta", "planned", "breakdown", "labour")
    return {
        "kind": "lifetime",
        "units": {"time": "hour"},
        "as_of": _date(0),
        "work_orders": "orders.csv",
        "meters": "meters.csv",
        "by": "component",
        "parameters": dict.fromkeys(names, 1),
        "group_parameters": [{"component": name, **dict(zip(names, own, strict=True))} for name, own in _PARTS.items()],
        "lifetime": {"weibull": {"shape": "beta", "scale": "eta"}},
        "preventive_cost": "planned",
        "failure_cost": "breakdown",
        "preventive_hours": "labour",
        "shutdowns": [{"date": _date(45 + 182 * k), "hours": parts * (0.5 if k % 4 else 2)} for k in range(8)],
    }


def _one_part(gap, count):
    dates = [{"date": _date(gap * (k + 1))} for k in range(count)]
    scenario = {"kind": "lifetime", "units": {"time": "day"}, "as_of": _date(0), "register": [{"id": "A", "age": 0}]}
    scenario |= {"lifetime": {"weibull": {"shape": 2.5, "scale": 1000}}, "preventive_cost": 1, "failure_cost": 8}
    return maintopt("plan", saved(scenario | {"shutdowns": dates}), "--format", "json", repeats=3)


def shutdowns():
    small = maintopt("solve", "pump", repeats=7).seconds
    for parts, most in ((300, 8), (10_000, 100)):
        run = maintopt("plan", saved(plant(parts)), "--format", "json", repeats=3 if parts < 1000 else 1)
        schedule, job = json.loads(run.out)[0]["schedule"], f"plan, {parts:,} parts over 8 shutdowns"
        yield scales(job, (run.seconds, run.megabytes), "solve pump", (small,), most)
        saving = f"due first: {schedule['due_first_cost'] / schedule['lower_bound'] - 1:.2%} over"
        yield Line(
            "its cost", f"{schedule['gap']:.2%} over the bound", saving, "", "at most 1%", schedule["gap"] <= 0.01
        )
    yield fits("its memory", run, 1000)
    for gap in (182, 28):
        # What a longer plan costs more, over the time that it adds, is the long-run rate.
        count = 4000 // gap // 2
        short, long = _one_part(gap, count), _one_part(gap, 2 * count)
        rate = (long.json["schedule"]["cost"] - short.json["schedule"]["cost"]) / (count * gap)
        peer = script("shutdown_peer", 2.5, 1000, 1, 8, gap, repeats=3)
        agree(rate, peer.json["figure"], 1e-3, "the cost rate")
        job = f"plan, one part, {2 * count} shutdowns {gap} days apart"
        yield faster(job, (long.seconds,), "repyability", (peer.seconds,), 1)
        apart = f"{abs(rate / peer.json['figure'] - 1):.3%} apart"
        yield Line("its cost rate", f"{rate:.5g}", f"repyability: {peer.json['figure']:.5g}", apart, "0.1%", True)


SUITES = {"shutdowns": shutdowns}
