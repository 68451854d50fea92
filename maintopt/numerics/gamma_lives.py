"""The times until some margins are used up by gamma wear: where all is known, and where it is in doubt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.gamma_process import LOG_NEGLIGIBLE, GammaProcess

_KNOTS = np.linspace(-1, 1, 37)
_REACH = 7.0  # of the knots, in the logarithm of the time
_SURE = 7.0  # a normal score
NINETIETH = 1.2815515655446004  # the normal score of that percentile


@dataclass(frozen=True, eq=False)
class KnownLives:
    process: GammaProcess
    margins: Floats

    def take(self, chosen: Ints | Mask) -> KnownLives:
        return replace(self, margins=self.margins[chosen])

    def failed_by(self, time: Floats) -> Floats:
        """The chance that each life has ended by a time. The lives are along the last axis."""
        return self.process.failed_by(time, self.margins)

    def window(self, discount_rate: float = 0.0) -> tuple[Floats, Floats]:
        """The times between which each life is all but sure to end."""
        return self.process.life_window(self.margins, discount_rate)

    def summary(self) -> dict[str, Floats]:
        """The `mean`, `p10`, `p50` and `p90` of each life."""
        return self.process.life_summary(self.margins)


@dataclass(frozen=True, eq=False)
class MixedLives:
    """Lives that are mixtures of known ones, with the same methods. Life i has row `rows[i]` of the tables.

    `scores` are the normal scores of the chance of having ended, at knots that are dense around the median. They are
    nearly straight in the logarithm of the time, and are interpolated in it.
    """

    log_times: Floats
    scores: Floats
    rows: Ints

    @classmethod
    def of(cls, process: GammaProcess, margins: Floats, weights: Floats) -> MixedLives:
        """From a process and a margin for each life and case, and the cases' weights."""
        from scipy.special import ndtri

        shapes = process.rate * margins + 0.5
        low, centre, high = np.quantile(np.log(shapes / process.shape_rate), [0.25, 0.5, 0.75], axis=1)
        width = np.hypot(high - low, 2 / np.sqrt(np.median(shapes, axis=1)))[:, None]
        log_times = centre[:, None] + width * np.sinh(_KNOTS * np.arcsinh(_REACH / width))
        failed = np.column_stack([process.chances(np.exp(logs)[:, None], margins)[1] @ weights for logs in log_times.T])
        scores = np.maximum.accumulate(ndtri(np.clip(failed, 1e-300, 1)).clip(max=_SURE), axis=1)
        return cls(log_times, scores, np.arange(len(margins)))

    @classmethod
    def joined(cls, parts: Sequence[MixedLives]) -> MixedLives:
        log_times, scores = np.vstack([each.log_times for each in parts]), np.vstack([each.scores for each in parts])
        return cls(log_times, scores, np.arange(len(scores)))

    def take(self, chosen: Ints | Mask) -> MixedLives:
        return replace(self, rows=self.rows[chosen])

    def failed_by(self, time: Floats) -> Floats:
        from scipy.special import ndtr

        log_time, first = np.log(np.maximum(time, 1e-300)), self.log_times[self.rows, 0]
        chance = ndtr(_interpolated(log_time, self.log_times, self.scores, self.rows))
        return np.where(time > 0, chance * np.exp(np.minimum(log_time - first, 0)), 0.0)

    def window(self, discount_rate: float = 0.0) -> tuple[Floats, Floats]:
        """The tails are long, so these leave out more than those of a known life."""
        early, late = (self._at_score(score)[self.rows] for score in (-_SURE, 3.5))
        early = np.where(self.scores[self.rows, 0] > -_SURE, 0.0, early)
        return early, np.minimum(late, early + LOG_NEGLIGIBLE / discount_rate) if discount_rate else late

    def summary(self) -> dict[str, Floats]:
        scores = np.linspace(-4, 4, 33)
        weights = np.exp(-(scores**2) / 2)
        mean = weights @ list(map(self._at_score, scores)) / weights.sum()
        early, median, late = map(self._at_score, (-NINETIETH, 0, NINETIETH))
        figures = {"mean": mean, "p10": early, "p50": median, "p90": late}
        return {name: figure[self.rows] for name, figure in figures.items()}

    def _at_score(self, score: float) -> Floats:
        rows = np.arange(len(self.scores))
        return np.exp(_interpolated(np.full(len(rows), score), self.scores, self.log_times, rows))


def _interpolated(wanted: Floats, knots: Floats, values: Floats, rows: Ints) -> Floats:
    """Linear interpolation in each of these rows of two tables, by bisection. It is level beyond the ends."""
    low = np.zeros(np.broadcast_shapes(np.shape(wanted), rows.shape), dtype=np.intp)
    for power in range(int(math.log2(len(_KNOTS))), -1, -1):
        further = np.minimum(low + 2**power, len(_KNOTS) - 2)
        low = np.where(knots[rows, further] <= wanted, further, low)
    start, end = knots[rows, low], knots[rows, low + 1]
    share = (np.clip(wanted, start, end) - start) / np.maximum(end - start, 1e-300)
    return values[rows, low] * (1 - share) + values[rows, low + 1] * share


Lives: TypeAlias = KnownLives | MixedLives
