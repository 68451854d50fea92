"""From runs to the periods' figures. The percentiles are the runs'; the means are the best that the model allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.forecast.result import Band, Means, Period
from maintopt.forecast.simulation import Draws, Forecaster, Report, Simulation

_ROUNDING = 1e-11  # of a cumulative amount
_CELLS_AT_ONCE = 1_000_000
_MIN_FAILURES_TO_TRUST = 100  # drawn in each period


@dataclass(frozen=True, eq=False)
class Summary:
    periods: tuple[Period, ...]
    total: Period
    means: Means
    drawn: Floats  # cost, failures and downtime by run, over all the periods


def summarise(
    simulation: Simulation, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report
) -> Summary:
    exact = simulation.exact_means(ends) if simulation.exact_means else None
    if isinstance(simulation.forecast, Forecaster):
        draws = simulation.forecast.draw(ends, runs, assets, random, report, exact is None)
    else:
        draws = Draws(simulation.forecast(ends, runs, assets, random))
    method: Means = "exact" if exact is not None else "conditional" if _expected_is_better(draws) else "sampled"
    if exact is None:
        samples = draws.expected if method == "conditional" and draws.expected is not None else draws.amounts
        means = _each(lambda part: part.mean(axis=0), samples)
        errors = _each(_standard_errors, samples)
    else:
        means = assets * _by_period(exact)
        errors = np.zeros_like(means)
    # A high downtime is a low availability, so that band is turned round.
    bands = np.stack([means, *_each(lambda part: np.percentile(part, [10, 50, 90], axis=0), draws.amounts), errors], -1)
    starts, stops = np.concatenate([[0], ends[:-1], [0]]), np.append(ends, ends[-1])
    bands[:, 2] /= assets * (stops - starts)[:, None]
    bands[:, 2, :4] = np.clip(1 - bands[:, 2, [0, 3, 2, 1]], 0, 1)
    *periods, total = (
        Period(start, stop, *(Band(*band) for band in figures))
        for start, stop, figures in zip(starts.tolist(), stops.tolist(), (bands + 0.0).tolist(), strict=True)
    )
    return Summary(tuple(periods), total, method, draws.amounts.sum(axis=1))


def _each(statistic: Callable[[Floats], Floats], by_run: Floats) -> Floats:
    """Over the runs, for each period and then for their total. A few periods at a time, since a statistic copies."""
    size = max(_CELLS_AT_ONCE // len(by_run), 1)
    parts = [by_run[:, first : first + size] for first in range(0, by_run.shape[1], size)]
    return np.concatenate([*map(statistic, parts), statistic(by_run.sum(axis=1, keepdims=True))], axis=-2)


def _by_period(cumulative: Floats) -> Floats:
    means = np.diff(cumulative, axis=0, prepend=0)
    means[np.abs(means) <= _ROUNDING * np.abs(cumulative)] = 0
    means[:, 1:] = np.maximum(means[:, 1:], 0)
    return np.vstack([means, means.sum(axis=0)])


def _standard_errors(samples: Floats) -> Floats:
    spread = samples.std(axis=0, ddof=1)
    return np.where(spread > _ROUNDING * np.abs(samples[0]), spread, 0) / len(samples) ** 0.5


def _expected_is_better(draws: Draws) -> bool:
    """Conditional expectations vary more than the draws where failures come like clockwork."""
    if draws.expected is None:
        return False
    if draws.amounts[:, :, 1].sum(axis=0).min() < _MIN_FAILURES_TO_TRUST:
        return True
    plain, expected = (_each(_standard_errors, by_run)[:, 0] for by_run in (draws.amounts, draws.expected))
    return bool(expected @ expected <= plain @ plain)
