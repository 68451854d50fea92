"""From the Bellman residual of any values to a proven bound on their distance from the optimum.

Let residual = cost + kernel @ v - v by row, less rate * sojourn under the average criterion. Raising all values (or the
rate) by x lowers each row's residual by x * time. No policy beats values at which every residual is at least 0, and the
chosen policy is no worse than values at which its own residuals are at most 0. So the optimum lies in

    v + [min over all rows of residual / time, max over the chosen rows of residual / time],

whatever the periods and classes of the chain. Rounding is added to each residual before it is divided.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.mdp.process import DecisionProcess, states_that_can_keep_to
from maintopt.mdp.solution import Comparison
from maintopt.mdp.solvers.chains import SAME_GAIN, Valuation, expected_change

_BRIEF_SHARES = (1e-4, 1e-8, 0.0)  # of the longest step
_MAX_BRIEF_STEPS = 200


class Bounds:
    """A row that takes almost no time cannot be divided by its time, so it is charged to the timed row after it."""

    def __init__(self, process: DecisionProcess) -> None:
        self._process = process
        self._brief, self._run = _brief_rows(process)

    def shift_range(self, lowest: Floats, highest_chosen: Floats, rows: Ints) -> tuple[float, float]:
        """Given the least that each row's residual can be, and the most that each chosen row's can be."""
        return -self.max_shift(-lowest, slice(None)), self.max_shift(highest_chosen, rows)

    def max_shift(self, excess: Floats, rows: Ints | slice) -> float:
        time = self._process.effective_time[rows]
        if self._brief is None:
            return float((excess / time).max())
        brief = self._brief[rows]
        carried = self._run * float(excess.max(where=brief, initial=0))
        shift = float(((excess[~brief] + carried) / time[~brief]).max(initial=0))
        return shift if self._process.criterion.is_average else shift + carried


def _brief_rows(process: DecisionProcess) -> tuple[Mask | None, float]:
    """The rows counted as brief, and a bound on how many of them any policy is expected to take in a row."""
    time = process.effective_time
    for share in _BRIEF_SHARES:
        brief = time <= share * time.max()
        rows = np.flatnonzero(brief)
        if not len(rows):
            break
        if share and states_that_can_keep_to(process, rows).any():
            continue
        taken, lasting = process.transitions.take(rows), np.ones(process.state_count)
        for steps in range(1, _MAX_BRIEF_STEPS + 1 + (0 if share else process.state_count)):
            onward, lasting = taken @ lasting, np.zeros(process.state_count)
            np.maximum.at(lasting, process.state_of[rows], onward)
            if lasting.max() <= 0.5 or (steps >= _MAX_BRIEF_STEPS and lasting.max() < 1 - 1e-12):
                return brief, steps / (1 - float(lasting.max()))
        if not share:
            return brief, 1e100
    return None, 0.0


def step_rounding(process: DecisionProcess) -> float:
    """A bound on the rounding error of any row's Bellman step, relative to the size of its terms."""
    return (int(process.kernel.lengths.max()) + 8) * EPSILON + process.accuracy


def input_rounding(process: DecisionProcess, largest_value: Any) -> Any:
    """What storing the answer, and a typed discount such as 0.9999, as floats can change."""
    return EPSILON * largest_value * (8 + (1 / (1 - process.factor) if process.factor < 1 else 0))


@dataclass(frozen=True, eq=False)
class Residuals:
    """How every row compares with some values."""

    process: DecisionProcess
    valuation: Valuation

    @cached_property
    def _leave(self) -> Floats:
        process = self.process
        moving = process.moves.sums(process.moves.data)
        return moving if process.criterion.is_average else moving + process.discount_loss

    @cached_property
    def _charge(self) -> Floats:
        gains = self.valuation.gains
        return self.process.effective_time * (self.valuation.gain if gains is None else gains[self.process.state_of])

    @cached_property
    def residual(self) -> Floats:
        process, bias = self.process, self.valuation.bias
        return process.cost - self._charge + (process.moves @ bias - self._leave * bias[process.state_of])

    @cached_property
    def noise(self) -> Floats:
        """A bound on the rounding error in `residual`."""
        process, sizes = self.process, np.abs(self.valuation.bias)
        terms = np.abs(process.cost) + np.abs(self._charge) + process.moves @ sizes
        terms += self._leave * sizes[process.state_of]
        return terms * ((process.moves.lengths + 8) * EPSILON + process.accuracy)

    @cached_property
    def _margin(self) -> Floats:
        """Residuals closer than this are tied."""
        process = self.process
        if process.criterion.is_average:
            return 2 * self.noise
        return 2 * self.noise + np.minimum(32 * EPSILON * self._leave, 1e-8 * process.discount_loss) * abs(
            self.valuation.gain
        )

    @cached_property
    def drift(self) -> Floats | None:
        """Where the long-run rate depends on the state: what each row adds to it for good, or 0 within rounding."""
        process, gains = self.process, self.valuation.gains
        if gains is None:
            return None
        moves = process.moves
        own, other = np.repeat(gains[process.state_of], moves.lengths), gains[moves.indices]
        doubt = 16 * SAME_GAIN * moves.sums(moves.data * (own != other) * np.maximum(np.abs(own), np.abs(other)))
        drift = expected_change(moves, gains, process.state_of)
        return np.where(np.abs(drift) > doubt, drift, 0.0)

    @cached_property
    def _eligible_residual(self) -> Floats:
        return self.residual if self.drift is None else np.where(self.drift > 0, np.inf, self.residual)

    def improved(self, rows: Ints) -> Ints:
        """Howard's step: first lower the long-run rate, and only if that cannot be done, the relative values."""
        process = self.process
        if self.drift is not None:
            best = process.best_rows(self.drift)
            if (lowers := self.drift[best] < np.minimum(self.drift[rows], 0)).any():
                return np.where(lowers, best, rows)
        pessimistic = self._eligible_residual + self._margin
        best = process.best_rows(pessimistic)
        return np.where(pessimistic[best] < self.residual[rows] - self._margin[rows], best, rows)

    def comparison(self, rows: Ints) -> Comparison:
        state_of = self.process.state_of
        residual = self.residual - self.residual[rows][state_of]
        tied = np.abs(residual) <= self._margin + self._margin[rows][state_of]
        if self.drift is not None:
            tied &= self.drift == 0
            tied[rows] = True
        return Comparison(residual, self.drift, tied)

    def error_bound(self, bounds: Bounds, rows: Ints) -> float:
        """Between these values and both the optimum and the values of the policy that takes `rows`."""
        low, high = bounds.shift_range(
            self._eligible_residual - self.noise, self.residual[rows] + self.noise[rows], rows
        )
        largest = float(np.abs(self.valuation.values(self.process)).max())
        bound = max(-low, high) + input_rounding(self.process, largest)
        if self.drift is None:
            return bound + 4 * SAME_GAIN * largest * self.process.criterion.is_average
        if self.drift.min() < 0 or self.drift[rows].any():
            return math.inf
        return bound + 32 * SAME_GAIN * largest * (1 + self.valuation.gain_changes)
