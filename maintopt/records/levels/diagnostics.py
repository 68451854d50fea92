"""Whether one gamma process suits all the units, and whether noise explains the levels that move back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Mask
from maintopt.base.uncertainty import FITS_POORLY
from maintopt.errors import Place, Problem
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.levels.exact import normal_scores
from maintopt.records.levels.noisy import NoisyLikelihood
from maintopt.records.levels.paths import Paths

_SIGNIFICANT = 0.01


@dataclass(frozen=True)
class UnitSpread:
    """The test of whether all units wear alike: its p-value, and the 10th and 90th percentiles of their own rates."""

    p_value: float
    slow: float
    fast: float

    @property
    def is_significant(self) -> bool:
        return self.p_value < _SIGNIFICANT


def setback(paths: Paths, which: Mask, error: float) -> Problem:
    rows = paths.rows[which]
    return Problem(
        rows.place,
        f"a level moves back towards `new` by up to {paths.setbacks[which].max():.3g} ({rows}), which a "
        f"`reading_error` of {error:.3g} does not explain. If work was done, give the level it left under `after`; "
        "if not, check the reading.",
    )


def unit_spread(paths: Paths, process: GammaProcess, error: float) -> UnitSpread | None:
    """One-way analysis of variance, by unit, of scores that are uncorrelated and alike if one process holds."""
    from scipy.special import fdtrc

    units = paths.unit[paths.later]
    sizes = np.bincount(units)
    if (count := np.count_nonzero(sizes)) < 2 or len(units) == count:
        return None
    if error:
        logs = np.log([process.mean, process.sd, error])
        scores = NoisyLikelihood(paths, logs).surprises(logs)
    else:
        scores = normal_scores(paths, process)
    means = (np.bincount(units, scores) / np.maximum(sizes, 1))[units]
    between, within = np.sum((means - scores.mean()) ** 2) / (count - 1), np.sum((scores - means) ** 2)
    p_value = fdtrc(count - 1, len(units) - count, between / max(within / (len(units) - count), 1e-300))
    change, time = np.bincount(units, paths.changes), np.bincount(units, paths.lengths)
    return UnitSpread(float(p_value), *np.quantile(change[time > 0] / time[time > 0], [0.1, 0.9]).tolist())


def _usual_error(paths: Paths) -> float:
    """At most the error that the bulk of the readings show. Unrecorded work inflates a fitted one, but not this."""
    timed = paths.lengths > 0
    residuals = paths.changes - np.median(paths.changes[timed] / paths.lengths[timed]) * paths.lengths
    scatter = max(np.median(np.abs(residuals)) / 0.6745, np.diff(np.unique(paths.wear)).min())
    return float(scatter / math.sqrt(2) * (1.1 + 5 / math.sqrt(len(residuals))))


def doubts(paths: Paths, error: float, spread: UnitSpread | None) -> Iterator[Problem]:
    if error:
        # Two readings differ by more than this in fewer than one sound set of records in a thousand.
        unlikely, usual = 2 * math.sqrt(math.log(100 * len(paths.later))), _usual_error(paths)
        far = np.zeros(len(paths.starts), dtype=bool)
        far[paths.later] = -paths.changes > unlikely * usual
        if usual < error and far.any():
            problem = setback(paths, far, usual)
            yield replace(problem, message=f"the wear {FITS_POORLY}, and may be far too slow: {problem.message}")
        elif (far := paths.setbacks > unlikely * error).any():
            yield setback(paths, far, error)
    if spread and spread.is_significant:
        chance = f"p = {spread.p_value:.1g}" if spread.p_value > 1e-6 else "p < 1e-6"
        yield Problem(
            Place(paths.rows.file),
            f"the wear {FITS_POORLY}: the units differ more than one gamma process allows ({chance}). "
            f"A tenth wear at under {spread.slow:.3g} "
            f"per time unit, and a tenth at over {spread.fast:.3g}. So the fast ones will fail sooner than this model "
            "says, and its ranges are too narrow. Fit like units apart, or set `mean` to the fast rate.",
        )
