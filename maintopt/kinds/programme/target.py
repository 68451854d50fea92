"""A rule that keeps the condition target in simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.programme.bound import PriceSearch, poor_limits, price_units
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.futures import Futures, Simulator
from maintopt.kinds.programme.model import ROUNDING, Programme
from maintopt.kinds.programme.pricing import Valuation
from maintopt.kinds.programme.rules import Rule

_GAINS = (1.0, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)  # of each tightening, on the miss that was measured
_MAX_EASINGS = 2
_RULE_TOLERANCE = 2e-5
_RULE_PASSES = 150
_RULE_RATIO = 1.08
_MAX_POOR_PRICE = 300  # in natural units: past it, cost no longer matters


@dataclass(frozen=True, eq=False)
class Attempt:
    rule: Rule
    futures: Futures


def keeps_target(programme: Programme, futures: Futures) -> bool:
    return bool((futures.poor.mean(axis=0) <= ROUNDING * poor_limits(programme)).all())


def tightened(simulator: Simulator, run: Callable[[Rule], Futures]) -> Attempt | None:
    """The cheapest rule found whose simulated mean keeps the target in every period.

    Hard budgets lose a little of what the linear programme can do on average. So the rule's own target is lowered,
    period by period, by what the simulation missed. The bound's target never is.
    """
    programme, prices = simulator.programme, simulator.reference.prices
    first = Attempt(rule := Rule(simulator.reference), run(rule))
    best = first if keeps_target(programme, first.futures) else None
    if best is not None and not _is_wasteful(programme, first.futures, prices):
        return best
    classes = classify(programme, ratio=_RULE_RATIO, break_ties=True)
    search, target = PriceSearch(programme, classes, prices), poor_limits(programme)
    ceiling = np.maximum(_MAX_POOR_PRICE * price_units(programme)[:, -1], 4 * prices[:, -1])
    cut, last, easings = np.zeros(programme.horizon), first, 0
    for gain in _GAINS:
        poor = last.futures.poor
        miss = poor.mean(axis=0) + poor.std(axis=0, ddof=1) / math.sqrt(len(poor)) - target
        cut = np.clip(cut + np.where(miss > 0, gain if best is None else 1.0, 0.5) * miss, 0, target)
        found = search.maximise(target - cut, _RULE_TOLERANCE, _RULE_PASSES, max_poor_price=ceiling)
        if np.array_equal(found.prices, last.rule.valuation.prices) and last is not first:
            continue
        last = Attempt(rule := Rule(Valuation.at(programme, classes, found.prices)), run(rule))
        if keeps_target(programme, last.futures) and (best is None or last.futures.mean < best.futures.mean):
            best = last
        elif best is None and (found.prices[:, -1] >= 0.99 * ceiling)[last.futures.poor.mean(axis=0) > target].any():
            break  # it missed although cost was no object
        if best is not None:
            easings += 1
            if easings > _MAX_EASINGS or not _is_wasteful(programme, best.futures, best.rule.valuation.prices):
                break
    return best


def _is_wasteful(programme: Programme, futures: Futures, prices: Floats) -> bool:
    """Whether the rule pays for much more condition than the target asks."""
    priced = prices[:, -1] > 0
    spare = (poor_limits(programme) - futures.poor.mean(axis=0))[priced]
    return bool(prices[priced, -1] @ spare * programme.total_size > 1e-3 * futures.mean)
