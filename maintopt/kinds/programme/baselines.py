"""The rules that ours is measured against, each made as strong as its idea allows.

All keep the same limits and commitments, pass over a job that does not fit, and do only work that pays for itself
over the asset's life. They differ from ours in taking no account of later budgets.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from maintopt.base.options import Progress
from maintopt.base.solution import Baseline
from maintopt.kinds.programme.bound import poor_limits, price_units
from maintopt.kinds.programme.delivery import Delivery, simulated
from maintopt.kinds.programme.futures import Futures, Simulator, standard_error
from maintopt.kinds.programme.pricing import Valuation
from maintopt.kinds.programme.rules import Order, Rule
from maintopt.kinds.programme.target import keeps_target

RANKING = "benefit over cost"
ORDERS: dict[str, Order] = {RANKING: "ratio", "worst first": "worst", "no work": "idle"}
_CHARGES = (1 / 32, 32.0)  # the range tried for a charge on being poor, against the bound's highest
_BISECTIONS = 6


@dataclass(frozen=True)
class Rival(Baseline):
    standard_error: float  # of the saving
    poor: tuple[float, ...]  # the mean share at the end of each period, the look-ahead included
    risk: tuple[float, ...]  # the mean, likewise
    keeps_target: bool | None
    charge: float = field(default=0.0, repr=False)  # per unit of size and period poor, with which it ranks


def rival_rule(delivery: Delivery, name: str, charge: float) -> Rule:
    programme = delivery.programme
    prices = np.zeros(delivery.bound.prices.shape)
    prices[:, -1] = np.where(np.isfinite(poor_limits(programme)), charge * programme.discounts[:-1], 0.0)
    return Rule(Valuation.at(programme, delivery.reference.classes, prices), ORDERS[name])


def rivals(delivery: Delivery, progress: Progress | None) -> Iterator[Rival]:
    programme, simulator = delivery.programme, delivery.simulator()
    for name in ORDERS:
        charge, futures = best_version(delivery, simulator, name, progress)
        keeps = keeps_target(programme, futures)
        objective = max(futures.mean, delivery.bound.value) if keeps else futures.mean
        saving = objective - delivery.objective
        yield Rival(
            name,
            objective,
            saving if abs(saving) > 1e-11 * objective else 0.0,
            standard_error(futures.cost - delivery.futures.cost),
            tuple(futures.poor.mean(axis=0).tolist()),
            tuple(futures.risk.mean(axis=0).tolist()),
            None if programme.target is None else keeps,
            charge,
        )


def best_version(
    delivery: Delivery, simulator: Simulator, name: str, progress: Progress | None
) -> tuple[float, Futures]:
    """A rule that misses the target counts a charge on being poor in its benefits: the least that keeps it."""
    programme, run = delivery.programme, partial(simulated, simulator, f"simulating {name}", progress)
    found = 0.0, run(rival_rule(delivery, name, 0.0))
    if ORDERS[name] == "idle" or keeps_target(programme, found[1]):
        return found
    highest = (delivery.bound.prices[:, -1] / programme.discounts[:-1]).max() or price_units(programme)[0, -1]
    low, high = highest * _CHARGES[0], highest * _CHARGES[1]
    for _ in range(_BISECTIONS):
        charge = math.sqrt(low) * math.sqrt(high)
        if keeps_target(programme, futures := run(rival_rule(delivery, name, charge))):
            found, high = (charge, futures), charge
        else:
            low = charge
    return found
