"""Simulated condition histories with repairs that nobody recorded, and ratings that may be one state off."""

import numpy as np
from scipy.linalg import expm

RATES = (0.1, 0.08)
SCENARIO = {
    "kind": "inspection",
    "units": {"time": "year"},
    "states": [0, 1, 2],
    "failed": [2],
    "hidden": [2],
    "records": "ratings.csv",
    "on_improvement": "skip",
    "rates": {0: {1: "fit"}, 1: {2: "fit"}},
    "inspection": {"cost": 10, "intervals": [1, 2]},
    "actions": {"leave": {}, "renew": {"cost": 100, "transitions": {2: 0}}},
}


def simulate_ratings(seed, units, years, *, repairs=1.0, misrating=0.0, change=(np.inf, 1, 1)):
    """A table with a column per year. After the year in `change`, wear and repairs are so many times as fast."""
    random, ratings = np.random.default_rng(seed), []
    state = random.choice(3, units, p=[0.5, 0.35, 0.15])
    for before, year in zip([years[0], *years], years, strict=False):
        wear, work = change[1:] if year > change[0] else (1, 1)
        rates = wear * np.diag(RATES, 1)
        rates[1:, 0] = repairs * work * np.array([0.02, 0.1])
        chances = expm((year - before) * (rates - np.diag(rates.sum(axis=1)))).cumsum(axis=1)
        state = (random.random((units, 1)) > chances[state, :2]).sum(axis=1)
        ratings.append(
            np.clip(state + random.choice([-1, 0, 1], units, p=[misrating / 2, 1 - misrating, misrating / 2]), 0, 2)
        )
    return "\n".join(",".join(map(str, row)) for row in [("id", *years), *zip(range(units), *ratings, strict=True)])
