"""Systems of like units, which are counted, against the smallest solve and against ten unequal components."""

from benchmarks import workloads
from benchmarks.measure import fits, maintopt, saved, scales

_WEAR = {
    "pump": [[0.92, 0.07, 0.01, 0], [0, 0.88, 0.1, 0.02], [0, 0, 0.85, 0.15], [0, 0, 0, 1]],
    "motor": [[0.96, 0.04, 0, 0], [0, 0.94, 0.05, 0.01], [0, 0, 0.9, 0.1], [0, 0, 0, 1]],
    "valve": [[0.95, 0.05, 0, 0], [0, 0.92, 0.08, 0], [0, 0, 0.88, 0.12], [0, 0, 0, 1]],
}
_COSTS = {
    "pump": {"replace_cost": [1800, 1800, 1800, 4200], "running_cost": [0, 60, 220, 0]},
    "motor": {"replace_cost": [2600, 2600, 2600, 5000], "running_cost": [0, 30, 120, 0]},
    "valve": {"replace_cost": 700},
}


def three_groups(count):
    """Pumps and motors have one spare each, and valves two. Eight of each make 165^3 distinct states."""
    components = {
        name: {"transitions": wear, **_COSTS[name], "count": count, "needs": count - (2 if name == "valve" else 1)}
        for name, wear in _WEAR.items()
    }
    costs = {"setup_cost": 9000, "outage_cost": 40000, "forced_outage": {"cost": 0}}
    return {"kind": "system", "objective": {"discount": 0.99}, **costs, "components": components}


def like_units():
    small, farm = (maintopt("solve", example, repeats=5) for example in ("pump", "wind-farm"))
    yield scales("wind farm, 20 turbines", (farm.seconds, farm.megabytes), "solve pump", (small.seconds,), 4)
    ten, groups = (
        maintopt("solve", saved(each), "--format", "json") for each in (workloads.system(10), three_groups(8))
    )
    figures = groups.seconds, groups.megabytes
    yield scales("24 units in three groups", figures, "10 unequal components", (ten.seconds, ten.megabytes), 3)
    yield fits("24 units in three groups, whole process", groups, 1500)


SUITES = {"like-units": like_units}
