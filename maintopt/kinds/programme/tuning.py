"""With few assets the prices of the average are a poor guide, so other rules are tried in simulation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from maintopt.kinds.programme.baselines import RANKING, best_version, rival_rule
from maintopt.kinds.programme.delivery import Delivery
from maintopt.kinds.programme.futures import Futures, standard_error
from maintopt.kinds.programme.pricing import Valuation
from maintopt.kinds.programme.rules import Rule
from maintopt.kinds.programme.target import keeps_target

_MAX_ASSETS = 50
_PRICE_SCALES = (1.5, 0.5, 0.0)


def tuned(delivery: Delivery) -> Delivery:
    """Another rule takes its place only if it is clearly cheaper."""
    if len(delivery.programme) > _MAX_ASSETS or delivery.gap == 0:
        return delivery
    best = delivery
    for rule, futures in _candidates(delivery):
        saving = best.futures.cost - futures.cost
        if saving.mean() > 2 * standard_error(saving) + 1e-9 * futures.mean and keeps_target(best.programme, futures):
            best = replace(best, rule=rule, futures=futures)
    return best


def _candidates(delivery: Delivery) -> Iterator[tuple[Rule, Futures]]:
    simulator, valuation = delivery.simulator(), delivery.rule.valuation
    for scale in _PRICE_SCALES if valuation.prices.any() else ():
        rule = Rule(Valuation.at(delivery.programme, valuation.classes, scale * valuation.prices))
        yield rule, simulator.run(rule)
    charge, futures = best_version(delivery, simulator, RANKING, None)
    yield rival_rule(delivery, RANKING, charge), futures
