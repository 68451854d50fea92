"""The likelihood of exact readings: their changes are independent, and gamma distributed."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.levels.paths import Paths


class ExactLikelihood:
    """As a function of the logarithms of `mean` and `sd`. One pass over the readings leaves a sum by length of time."""

    def __init__(self, paths: Paths) -> None:
        lengths, changes = paths.lengths, paths.changes
        self._lengths, self._counts = np.unique(lengths, return_counts=True)
        self._time = float(lengths.sum())
        self.mean = float(changes.sum()) / self._time
        ratios = changes / (self.mean * lengths)
        self.scatter = float(lengths @ (ratios - 1 - np.log(ratios)))
        self._constant = -float(np.log(ratios).sum())

    def _deviance(self, mean: float) -> float:
        rise = self.mean / mean - 1
        return self.scatter + self._time * (rise - math.log1p(rise))

    def __call__(self, logs: Floats) -> float:
        process = GammaProcess(*np.exp(logs))
        at_mean = self._counts @ process.log_density(self._lengths, process.mean * self._lengths)
        moved = self._counts.sum() * math.log(process.mean / self.mean)
        return float(at_mean + moved + self._constant - process.shape_rate * self._deviance(process.mean))

    def gradient(self, logs: Floats) -> Floats:
        from scipy.special import digamma

        process = GammaProcess(*np.exp(logs))
        shapes = process.shape_rate * self._lengths
        gaps = np.where(shapes < 1e3, shapes * (np.log(shapes) - digamma(shapes)), 0.5 + 1 / (12 * shapes))
        by_shape = self._counts @ gaps - process.shape_rate * self._deviance(process.mean)
        by_mean = process.shape_rate * self._time * (self.mean / process.mean - 1)
        return np.array([by_mean + 2 * by_shape, -2 * by_shape])


def normal_scores(paths: Paths, process: GammaProcess) -> Floats:
    """Each change as the standard normal value with the same chance of being exceeded."""
    from scipy.special import ndtri

    below, above = process.chances(paths.lengths, paths.changes)
    return np.sign(below - above) * -ndtri(np.maximum(np.minimum(below, above), 1e-300))
