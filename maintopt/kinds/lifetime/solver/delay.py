"""What it costs to put off a replacement that is due.

For a unit still running at age a, replacing it at a + d instead costs, against the policy's own rate g,
    integral over t from 0 to d of  exp(-r t) S(a + t) / S(a) * (stake * h(a + t) - running)  dt,
where `stake` is what a failure costs over a planned replacement and `running` is what a time unit of service is worth.
This is the marginal cost of Berg (1980), summed over the delay. Under minimal repair a failure does not end the
wait, so S is left out. The integrals are by Gauss-Legendre, and have no proved bound.
"""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.lifetime.model import LifetimeModel, discounted_time
from maintopt.kinds.lifetime.solver.costs import curve_of, quietly
from maintopt.numerics.modes import Competing

_NODES = 24
_AGES_AT_ONCE = 16384
_LAST_HAZARD = 30.0  # by which all but 1e-13 of the units have failed


@quietly
def delay_costs(model: LifetimeModel, interval: float, ages: Floats, delay: float) -> Floats:
    distinct, age_of = np.unique(ages, return_inverse=True)
    parts = np.array_split(distinct, -(-len(distinct) // _AGES_AT_ONCE))
    return np.concatenate([_delay_costs(model, interval, part, delay) for part in parts])[age_of]


def _delay_costs(model: LifetimeModel, interval: float, ages: Floats, delay: float) -> Floats:
    curve, law, rate = curve_of(model), model.law, model.discount_rate
    gain = curve.rate(interval)[0]
    planned_stop, failure_stop = (
        float(discounted_time(at, rate)) for at in (model.preventive_duration, model.failure_duration)
    )
    running = rate * curve.planned_price + gain * (1 - rate * planned_stop)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    span = np.full(len(ages), delay)
    if model.strategy == "age":
        span = np.minimum(span, law.remaining_life(ages, _LAST_HAZARD))
    times = span[:, None] * (nodes + 1) / 2
    weights = span[:, None] * weights / 2 * np.exp(-rate * times)
    accrued, in_all = law.hazard_between(ages[:, None], times), law.hazard_between(ages, delay)
    # Integration by parts gives the discounted number of failures without the hazard itself, which may be steep.
    if model.strategy == "age":
        served = (weights * np.exp(-accrued)).sum(axis=1)
        failures = -np.expm1(-rate * delay - in_all) - rate * served
        stake = curve.failure_price - curve.planned_price - gain * (failure_stop - planned_stop)
        surcharge = 0.0
        if model.surcharges and isinstance(law, Competing):
            extra = law.weighted_hazard(model.surcharges, ages[:, None] + times)
            surcharge = (weights * np.exp(-accrued) * extra).sum(axis=1)
        return stake * failures + surcharge - running * served
    costs = -running * weights.sum(axis=1)
    for mode, cost in model.priced_laws:
        earlier = rate * (weights * mode.hazard_between(ages[:, None], times)).sum(axis=1)
        costs += cost * (np.exp(-rate * delay) * mode.hazard_between(ages, delay) + earlier)
    return costs
