"""What the sample paths say about each period, in the terms of the scenario: its cash, its regions and its states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.allocation.regret import standard_error
from maintopt.arrays import Floats, Ints
from maintopt.forecast.simulator import Band, Period
from maintopt.kinds.programme.dual import poor_limits
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.paths import SamplePaths

_FIRST_LABEL = 1000  # a period called 2027 needs no word before it
POOR, NOT_POOR = "poor", "not poor"  # the states of a type by age, as far as they are reported


@dataclass(frozen=True)
class ResourceUse:
    limit: float
    used: Band
    max_used: float
    price: float  # what one more unit in this period would save, in present value


@dataclass(frozen=True)
class RegionFigures:
    """`spend` and `poor` are means, and `poor` is a share of the region's own size."""

    name: str
    budget: float
    spend: float
    poor: float
    price: float


@dataclass(frozen=True)
class PeriodFigures(Period):
    """One period. Budgets, spend and backlog are its cash; `risk` and `cost` are at the first period's prices.

    `cost` is spend and risk together, `failures` counts the assets that turn poor or fail by age and the breaks of
    those that are patched, and `availability` is the share that is not poor. Only the prices are discounted.
    """

    period: int  # its label
    budget: float
    spend: Band
    max_spend: float  # on any path
    risk: Band
    poor: Band  # the share by size, at the end of the period
    backlog: Band  # the work that would be done with no budget, and is not
    price: float  # what one more unit of this period's budget would save, in the region where that is most
    target_met: float | None  # the share of paths that kept the target, where it applies
    resources: Mapping[str, ResourceUse]
    spend_by_treatment: Mapping[str, float]  # means
    states: Mapping[str, float]  # mean shares by size, at the end of the period
    budgets: tuple[RegionFigures, ...]  # none where there is one budget


def period_name(programme: Programme, period: int) -> str:
    label = programme.first_period + period
    return str(label) if programme.first_period >= _FIRST_LABEL else f"period {label}"


def measure_of(programme: Programme) -> str:
    """The figure by which budgets are compared: the poor share or, where nothing can be poor, the next best."""
    return "poor" if programme.has_poor else "failures" if all(kind.by_age for kind in programme.types) else "risk"


def band(sample: Floats, mean: float | None = None, *, is_exact: bool = False) -> Band:
    """`mean` stands in for the sample's own, where a better estimate is known."""
    mean = float(np.clip(sample.mean(), sample.min(), sample.max()) if mean is None else mean)
    low, median, high = (np.percentile(sample, [10, 50, 90]) + 0.0).tolist()
    mean = median if abs(mean - median) <= 1e-12 * median else mean
    return Band(mean, low, median, high, 0.0 if is_exact else standard_error(sample - sample[0]))


def shown_states(programme: Programme) -> tuple[list[str], Ints]:
    """The names under which states are reported, and each inner state's. Those of one name count together."""
    names: dict[str, int] = {}
    codes = []
    for kind in programme.types:
        own = (NOT_POOR, POOR)[: 1 + kind.can_be_poor] if kind.by_age else kind.states
        positions = np.array([names.setdefault(name, len(names)) for name in own])
        codes.append(positions[kind.poor.astype(int) if kind.by_age else kind.band])
    return list(names), np.concatenate(codes)


def state_shares(programme: Programme, sizes: Floats) -> dict[str, float]:
    """From the size in each inner state, the share in each that is reported."""
    names, codes = shown_states(programme)
    return dict(zip(names, (np.bincount(codes, sizes, len(names)) / programme.total_size).tolist(), strict=True))


def is_poor(programme: Programme) -> Floats:
    return np.concatenate([kind.poor for kind in programme.types]).astype(float)


def rated_poor(programme: Programme) -> float:
    """The share that is poor as the register has it."""
    return float(is_poor(programme)[programme.start] @ programme.size) / programme.total_size


def period_figures(programme: Programme, paths: SamplePaths, prices: Floats) -> tuple[PeriodFigures, ...]:
    return tuple(_figures(programme, paths, prices[period], period) for period in range(programme.periods))


def _figures(programme: Programme, paths: SamplePaths, prices: Floats, period: int) -> PeriodFigures:
    regions, level, condition = programme.budget_count, float(programme.price_level[period]), paths.condition
    limits = np.append(programme.funding.cash[period], programme.limits[period, regions:])[:, None]
    use = paths.use[:, :, period].copy()
    use[:regions] *= level
    # Only what rounding adds to an exact fit is taken off, so a true excess would show.
    use = np.where(use <= ROUNDING**4 * limits, np.minimum(use, limits), use)
    spend, risk, poor = use[:regions].sum(axis=0), paths.risk[:, period], condition.poor[:, period]
    is_exact, target = not paths.use[:, :, 1 : period + 1].any(), poor_limits(programme)[period]
    sizes, mean_poor, mean_risk = condition.sizes[period], condition.mean_poor[period], paths.mean_risk[period]
    by_region = programme.funding.cash[period], use[:regions].mean(axis=1), sizes @ is_poor(programme) / sizes.sum(1)
    regional = np.array([*by_region, prices[:regions] / level]).T.tolist()
    return PeriodFigures(
        period=programme.first_period + period,
        start=float(period),
        end=period + 1.0,
        budget=float(programme.budget[period]),
        spend=band(spend),
        max_spend=float(spend.max()),
        risk=band(risk, mean_risk, is_exact=is_exact),
        cost=band(spend / level + risk, spend.mean() / level + mean_risk, is_exact=is_exact),
        failures=band(paths.failures[:, period], paths.mean_failures[period], is_exact=is_exact),
        availability=band(1 - poor, 1 - mean_poor, is_exact=is_exact),
        poor=band(poor, mean_poor, is_exact=is_exact),
        backlog=band(level * paths.backlog[:, period]),
        price=float(prices[:regions].max() / level),
        target_met=float((poor <= ROUNDING * target).mean()) if target <= 1 else None,
        resources={
            name: ResourceUse(float(limits[index, 0]), band(use[index]), float(use[index].max()), float(prices[index]))
            for index, name in enumerate(programme.resources, regions)
        },
        spend_by_treatment=_by_treatment(programme, level * paths.spend_by_job[period]),
        states=state_shares(programme, sizes.sum(axis=0)),
        budgets=tuple(
            RegionFigures(name, *own) for name, own in zip(programme.funding.regions, regional, strict=False)
        ),
    )


def _by_treatment(programme: Programme, spend_by_job: Floats) -> dict[str, float]:
    """The mean spend on each treatment. Those of one name count together, whatever the type."""
    by_name: dict[str, float] = {}
    by_type = np.add.reduceat(spend_by_job, programme.offsets[:-1], axis=1).T.tolist()
    for kind, spend in zip(programme.types, by_type, strict=True):
        for action, name in enumerate(kind.actions[1:], 1):
            by_name[name] = by_name.get(name, 0.0) + spend[action]
    return by_name


def target_met(programme: Programme, paths: SamplePaths, periods: int) -> float | None:
    """The share of paths that kept the target in every one of the first periods."""
    if programme.target is None:
        return None
    return float((paths.condition.poor[:, :periods] <= ROUNDING * poor_limits(programme)[:periods]).all(axis=1).mean())


def must_met(programme: Programme, paths: SamplePaths) -> float | None:
    """The share of paths on which no work that must be done had to wait."""
    return 1 - float(paths.has_waited.mean()) if programme.has_must else None
