"""What the simulated futures say about each period."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.forecast.result import Band, Period
from maintopt.kinds.programme.bound import poor_limits
from maintopt.kinds.programme.futures import Futures, standard_error
from maintopt.kinds.programme.model import ROUNDING, Programme


@dataclass(frozen=True)
class ResourceUse:
    limit: float
    used: Band
    max_used: float
    price: float  # what one more unit in this period would save, in present value


@dataclass(frozen=True)
class PeriodFigures(Period):
    """Amounts are not discounted, except the prices.

    `cost` is spend and risk together, `failures` counts the assets that turn poor or fail by age, and `availability`
    is the share that is not poor.
    """

    period: int  # its label
    budget: float
    spend: Band
    max_spend: float  # in any future
    risk: Band
    poor: Band  # the share by size, at the end of the period
    backlog: Band  # the work that would be done with no budget, and is not
    price: float  # what one more unit of this period's budget would save, in present value
    target_met: float | None  # the share of futures that kept the target, where it applies
    resources: Mapping[str, ResourceUse]
    spend_by_treatment: Mapping[str, float]  # means


def band(sample: Floats) -> Band:
    mean = np.clip(sample.mean(), sample.min(), sample.max())
    low, median, high = (np.percentile(sample, [10, 50, 90]) + 0.0).tolist()
    return Band(float(mean), low, median, high, standard_error(sample - sample[0]))


def period_figures(programme: Programme, futures: Futures, prices: Floats) -> tuple[PeriodFigures, ...]:
    limits, targets = programme.limits.T[:, None], poor_limits(programme)
    # Only what rounding adds to an exact fit is taken off, so a true excess would show.
    use = np.where(futures.use <= ROUNDING**4 * limits, np.minimum(futures.use, limits), futures.use)
    by_treatment = _by_treatment(programme, futures)
    return tuple(
        PeriodFigures(
            period=programme.first_period + at,
            start=float(at),
            end=at + 1.0,
            budget=float(programme.budget[at]),
            spend=band(use[0, :, at]),
            max_spend=float(use[0, :, at].max()),
            risk=band(futures.risk[:, at]),
            cost=band(use[0, :, at] + futures.risk[:, at]),
            failures=band(futures.failures[:, at]),
            availability=band(1 - futures.poor[:, at]),
            poor=band(futures.poor[:, at]),
            backlog=band(futures.backlog[:, at]),
            price=float(prices[at, 0]),
            target_met=float((futures.poor[:, at] <= ROUNDING * targets[at]).mean()) if targets[at] <= 1 else None,
            resources={
                name: ResourceUse(limit, band(used), float(used.max()), price)
                for name, limit, used, price in zip(
                    programme.resources,
                    programme.limits[at, 1:].tolist(),
                    use[1:, :, at],
                    prices[at, 1:-1].tolist(),
                    strict=True,
                )
            },
            spend_by_treatment={name: float(spend[at]) for name, spend in by_treatment.items()},
        )
        for at in range(programme.periods)
    )


def _by_treatment(programme: Programme, futures: Futures) -> dict[str, Floats]:
    """Treatments of one name count together, whatever the type."""
    found: dict[str, Floats] = {}
    start = 0
    for kind in programme.types:
        spend = futures.spend_by_job[:, :, start : (start := start + len(kind.states))].sum(axis=2)
        for action, name in enumerate(kind.actions[1:], 1):
            found[name] = found.get(name, 0.0) + spend[:, action]
    return found


def target_met(programme: Programme, futures: Futures, periods: int) -> float | None:
    """The share of futures that kept the target in every one of the first periods."""
    if programme.target is None:
        return None
    return float((futures.poor <= ROUNDING * poor_limits(programme))[:, :periods].all(axis=1).mean())
