"""From runs to the periods' figures. The percentiles are the runs'; the means are the best that the model allows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.forecast.result import Band, Means, Period
from maintopt.forecast.simulation import Draws, Forecaster, Report, Simulation

_ROUNDING = 1e-11  # of a cumulative amount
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
    amounts = _with_total(draws.amounts)
    method: Means
    if exact is None:
        method, samples = _best_samples(amounts, draws.expected)
        means, errors = samples.mean(axis=0), _standard_errors(samples)
    else:
        method, means, errors = "exact", assets * _by_period(exact), np.zeros(amounts.shape[1:])
    starts, stops = np.concatenate([[0], ends[:-1], [0]]), np.append(ends, ends[-1])
    drawn, time = amounts[:, -1].copy(), assets * (stops - starts)
    for figures in (amounts, means):
        figures[..., 2] = np.clip(1 - figures[..., 2] / time, 0, 1)
    errors[:, 2] /= time
    bands = np.stack([means, *np.percentile(amounts, [10, 50, 90], axis=0), errors], axis=-1) + 0.0
    *periods, total = (
        Period(start, stop, *(Band(*band) for band in figures))
        for start, stop, figures in zip(starts.tolist(), stops.tolist(), bands.tolist(), strict=True)
    )
    return Summary(tuple(periods), total, method, drawn)


def _with_total(amounts: Floats) -> Floats:
    return np.concatenate([amounts, amounts.sum(axis=-2, keepdims=True)], axis=-2)


def _by_period(cumulative: Floats) -> Floats:
    means = np.diff(cumulative, axis=0, prepend=0)
    means[np.abs(means) <= _ROUNDING * np.abs(cumulative)] = 0
    means[:, 1:] = np.maximum(means[:, 1:], 0)
    return _with_total(means)


def _standard_errors(samples: Floats) -> Floats:
    spread = samples.std(axis=0, ddof=1)
    return np.where(spread > _ROUNDING * np.abs(samples[0]), spread, 0) / len(samples) ** 0.5


def _best_samples(amounts: Floats, expected: Floats | None) -> tuple[Means, Floats]:
    """Conditional expectations vary more than the draws where failures come like clockwork."""
    if expected is None:
        return "sampled", amounts
    expected = _with_total(expected)
    is_common = amounts[:, :, 1].sum(axis=0).min() >= _MIN_FAILURES_TO_TRUST
    if is_common and amounts[:, :, 0].var(axis=0).sum() < expected[:, :, 0].var(axis=0).sum():
        return "sampled", amounts
    return "conditional", expected
