"""Scenarios of measured wear, simulated readings, and a path simulation that shares nothing with the solver."""

import math

import numpy as np

PIPE = {
    "kind": "degradation",
    "units": {"time": "year"},
    "level": {"unit": "mm", "new": 12, "failed": 6},
    "wear": {"gamma": {"mean": 0.25, "sd": 0.3}},
    "inspection": {"cost": 800, "intervals": [1, 2, 3, 4, 6, 8, 10, 12, 15]},
    "preventive_cost": 20_000,
    "failure_cost": 250_000,
}
HIDDEN = {"failure": "hidden", "downtime_cost_rate": 30_000}
DISCOUNTED = {"objective": {"discount_rate": 0.05}}


def wear(sd, mean=0.25):
    return {"wear": {"gamma": {"mean": mean, "sd": sd}}}


def own(**keys):
    return {"wear": PIPE["wear"] | keys}


def looks(intervals, cost=800):
    return {"inspection": {"cost": cost, "intervals": intervals}}


def required(scenario):
    return scenario | {"inspection": scenario["inspection"] | {"required": True}}


def simulate_lives(scenario, interval_at, tick, lives=30_000, inspection_cost=None):
    """The objective and its standard error, for a falling level that is drawn every `tick`.

    `interval_at` gives the interval for each level, which is a whole number of ticks, or 0 to replace.
    """
    random, gamma, level = np.random.default_rng(0), scenario["wear"]["gamma"], scenario["level"]
    shape, scale = (gamma["mean"] / gamma["sd"]) ** 2 * tick, gamma["sd"] ** 2 / gamma["mean"]
    rate, hidden = scenario.get("objective", {}).get("discount_rate", 0), scenario.get("failure") == "hidden"
    look = scenario["inspection"]["cost"] if inspection_cost is None else inspection_cost
    cost, end, alive = np.zeros(lives), np.zeros(lives), np.arange(lives)
    levels = np.full(lives, float(level["new"]))
    due, now = np.round(interval_at(levels, is_new=True) / tick), 0
    while len(alive):
        now += 1
        was_up = levels > level["failed"]
        levels = levels - random.gamma(shape, scale, len(alive))
        is_down, middle = levels <= level["failed"], (now - 0.5) * tick
        is_seen = (due == now) & (hidden | ~is_down)
        wait = np.zeros(len(alive))
        wait[is_seen] = interval_at(levels[is_seen])
        replaced = is_seen & ~is_down & (wait == 0)
        paid = look * is_seen + scenario["preventive_cost"] * replaced
        if hidden:
            down = is_down * np.where(was_up, 0.5, 1) * tick * scenario["downtime_cost_rate"]
            paid, ends = paid + scenario["failure_cost"] * (is_seen & is_down), replaced | (is_seen & is_down)
        else:
            down, ends = scenario["failure_cost"] * is_down, replaced | is_down
        cost[alive] += paid * math.exp(-rate * now * tick) + down * math.exp(-rate * middle)
        end[alive] = np.where(is_down & (not hidden), middle, now * tick)
        due = np.where(is_seen, now + np.round(wait / tick), due)
        alive, levels, due = alive[~ends], levels[~ends], due[~ends]
    share = -np.expm1(-rate * end) if rate else end
    objective = cost.sum() / share.sum()
    return objective, np.std(cost - objective * share) / share.mean() / math.sqrt(lives)


def by_schedule(solution):
    def interval_at(levels, is_new=False):
        found = np.zeros(len(levels))
        for band in solution.schedule:
            found[(levels <= band.start) & (levels > band.end)] = band.interval
        return found

    return interval_at


def by_limit(every, limit):
    return lambda levels, is_new=False: np.where((levels > limit) | is_new, every, 0.0)


def readings(units=30, visits=7, mean=0.25, sd=0.3, error=0.0, unlike=0.0, seed=0, gaps=(1.0, 2.0, 3.5)):
    """Rows of id, time and level, falling from 12."""
    random = np.random.default_rng(seed)
    lengths = random.choice(gaps, (units, visits - 1))
    losses = random.gamma((mean / sd) ** 2 * lengths, sd**2 / mean) * np.exp(unlike * random.normal(size=(units, 1)))
    times, lost = (np.cumsum(np.pad(each, ((0, 0), (1, 0))), axis=1) for each in (lengths, losses))
    levels = 12 - lost + error * random.normal(size=lost.shape)
    return [(f"L{unit}", *row) for unit in range(units) for row in np.c_[times[unit], levels[unit]].tolist()]


def histories(count, spread, error=0.0, level_at=lambda share: 12 - 6 * share, seed=0):
    """Rows of locations read every 2 years up to an age of 10, and the true life that each had left then."""
    random, step = np.random.default_rng(seed), 0.05
    clock = random.lognormal(0, spread, (count, 1)) * step / 30
    worn = np.pad(random.gamma(clock / 0.01, 0.01, (count, 8000)), ((0, 0), (1, 0))).cumsum(axis=1)
    left = {f"L{unit}": step * np.searchsorted(path, 1) - 10 for unit, path in enumerate(worn) if path[200] < 1}
    levels = level_at(worn[:, :201:40]) + error * random.normal(size=(count, 6))
    return [(name, 2 * visit, float(levels[int(name[1:]), visit])) for name in left for visit in range(6)], left


def table(rows, header="id,time,level"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def fitted(**keys):
    level = {"unit": "mm", "new": 12, "failed": 0}
    return PIPE | {"level": level, "wear": {"gamma": "fit"}, "records": "readings.csv"} | keys
