"""Records simulated from known parameters, event by event."""

import datetime

import numpy as np

from maintopt.inputs.table import Rows
from maintopt.records.lives import Lives
from maintopt.records.rates_data import Wear
from maintopt.records.visits import Visits


def rows(count):
    return Rows("records.csv", np.arange(count) + 2)


def lives_of(time, failed, entry=None):
    time = np.asarray(time, float)
    entry = np.zeros(len(time)) if entry is None else np.asarray(entry, float)
    return Lives(time, np.asarray(failed, bool), entry, rows(len(time)))


def simulate_lives(law, count, seed, failing=0.7, late=False):
    """About the share `failing` of units fail while watched. With `late`, half are first seen when already old."""
    random = np.random.default_rng(seed)
    entry = law.quantile(random.uniform(0, 0.6, count)) * (random.random(count) < 0.5) * late
    life = law.remaining_life(entry, random.exponential(size=count))
    watched = law.remaining_life(entry, -np.log1p(-failing) * random.uniform(0.5, 1.5, count))
    return lives_of(entry + np.minimum(life, watched), life <= watched, entry)


def wear_of(rates, announced=(), fixed=()):
    """States are named s0, s1, ...; every positive rate is free unless it is listed in `fixed`."""
    rates = np.asarray(rates, float)
    free = tuple(cell for cell in map(tuple, np.argwhere(rates > 0).tolist()) if cell not in fixed)
    states = np.arange(len(rates))
    return Wear(tuple(f"s{state}" for state in states), np.isin(states, announced), rates, free)


def visits_of(records):
    """From (unit, time, state) or (unit, time, state, after)."""
    unit, time, state, after = np.array([(*row, row[2])[:4] for row in records], float).T
    return Visits(unit.astype(int), time, state.astype(int), after.astype(int), rows(len(time)))


def simulate_visits(rates, units, seed, announced=(), repaired=(), gaps=(0.5, 3.0), visits=6):
    """Rows (unit, time, state, after). Announced failures and the `repaired` states are restored to state 0."""
    rates, random = np.asarray(rates, float), np.random.default_rng(seed)
    leaving, records = rates.sum(axis=1), []
    for unit in range(units):
        time, state = 0.0, 0
        records.append((unit, time, state, state))
        for _ in range(visits):
            due = time + np.exp(random.uniform(*np.log(gaps)))
            while state not in announced:
                time += random.exponential(1 / leaving[state]) if leaving[state] else np.inf
                if time > due:
                    time = due
                    break
                state = int(np.searchsorted(np.cumsum(rates[state]), random.random() * leaving[state]))
            after = 0 if state in announced or state in repaired else state
            records.append((unit, time, state, after))
            state = after
    return records


def inspected(law, count, seed, step, late=False):
    """Each unit is inspected `step` apart, from a start of its own, and a failure is found at the next inspection."""
    random = np.random.default_rng(seed)
    entry = law.quantile(random.uniform(0, 0.6, count)) if late else np.zeros(count)
    life, first = (
        entry + law.remaining_life(entry, random.exponential(size=count)),
        entry + random.uniform(0, step, count),
    )
    end = entry + law.remaining_life(entry, random.uniform(0.5, 2, count))
    found, last = (first + np.ceil((age - first) / step) * step for age in (life, end))
    time, failed = np.minimum(found, last), found <= last
    return Lives(time, failed, entry, rows(count), last_good=np.where(failed, np.maximum(time - step, entry), time))


def simulate_machines(law, count, seed, failures=6):
    """Machines that are mended to as bad as before, each watched until it expects about so many failures."""
    random, records = np.random.default_rng(seed), []
    for machine in range(count):
        expected = failures * random.uniform(0.5, 1.5)
        ages = law.age_at(np.append(np.sort(random.uniform(0, expected, random.poisson(expected))), expected))
        records += zip(ages, ages < ages[-1], np.append(0, ages[:-1]), [machine] * len(ages), strict=True)
    time, failed, entry, machine = map(np.array, zip(*records, strict=True))
    return Lives(time, failed, entry, rows(len(time)), machine=machine)


START = datetime.date(2010, 1, 1)


def on(day):
    return START + datetime.timedelta(int(day))


def simulate_orders(law, planned, seed, units=20, days=3650, slip=0.08):
    """Rows (id, date, type) of parts that are renewed on failure or at about the `planned` age, from a steady state."""
    random = np.random.default_rng(seed)
    size = units, int(20 + 3 * (days + 4000) / min(law.mean, planned))
    life, due = law.age_at(random.exponential(size=size)), planned * np.exp(slip * random.standard_normal(size))
    ends = np.cumsum(np.minimum(life, due), axis=1) - random.uniform(2000, 4000, (units, 1))
    kept = zip(*np.nonzero((ends >= 0) & (ends < days)), strict=True)
    return [(f"U{at[0]}", on(ends[at]), "CM" if life[at] < due[at] else "PM") for at in kept]


def as_csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def log_scenario(days=3650, **keys):
    """A scenario for the orders in log.csv."""
    fitted = {"kind": "lifetime", "units": {"time": "day"}, "as_of": str(on(days)), "work_orders": "log.csv"}
    return fitted | {"lifetime": {"weibull": "fit"}, "preventive_cost": 100, "failure_cost": 1000} | keys
