"""Proven bounds on the distance of any values from the optimum, and the log that holds a solve to its tolerance.

A row's residual is cost + kernel @ v - v, less gain * sojourn under the average criterion. Raising all values (or the
gain) by x lowers it by x times the row's effective time. No policy beats values at which every residual is at least 0,
and the chosen policy is no worse than values at which its own are at most 0. So the optimum lies in

    v + [min over all rows of residual / time, max over the chosen rows of residual / time],

whatever the periods and classes of the chain. Rounding is added to each residual before it is divided. These are the
bounds of MacQueen and of Odoni; Puterman (2005), 6.6.3 and 8.5.5. Every solver of `mdp` takes its bound from here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask, finite_or_none, max_norm
from maintopt.base.options import SolveOptions
from maintopt.base.results import Change, Iteration
from maintopt.errors import NoAnswerError, option_name
from maintopt.mdp.evaluate import SAME_GAIN, Valuation, expected_change
from maintopt.mdp.process import DecisionProcess, states_that_can_keep_to

_MAX_TRACED_NUMBERS = 5_000_000
_MAX_CHANGES_TRACED = 100
_BRIEF_SHARES = (1e-4, 1e-8, 0.0)  # of the longest step
_MAX_BRIEF_STEPS = 200
_MAX_USEFUL_BOUND = 0.04  # of the largest value


@dataclass(frozen=True, eq=False)
class BoundedPolicy:
    """A policy, and values within `error_bound` of the optimum."""

    rows: Ints
    valuation: Valuation
    error_bound: float
    settled: bool = False  # no option improves on it
    at_rounding: bool = False  # most of the bound is rounding, so that iterating further cannot lower it


class Log:
    """Counts the iterations of one solve, over all the methods that take part in it."""

    def __init__(self, options: SolveOptions) -> None:
        self.options = options
        self.iterations: list[Iteration] = []
        self.notes: list[str] = []
        self.searched = 0  # iterations in the search for an unmixed policy, which are neither traced nor limited
        self._last: tuple[DecisionProcess, Ints] | None = None

    @property
    def left(self) -> int:
        return self.options.max_iterations - len(self.iterations)

    def add(
        self, process: DecisionProcess, step: str, rows: Ints, values: Floats, bound: float, share: float | None = None
    ) -> None:
        """Record one iteration. `share` is how much of the solve is done, if that is known."""
        number, criterion = len(self.iterations) + 1, process.criterion
        before = self._last[1] if self._last and self._last[0].first_row is process.first_row else rows
        moved = before != rows
        shown, changes = None, []
        if self.options.trace:
            if number * len(values) <= _MAX_TRACED_NUMBERS:
                shown = criterion.sign * values[: process.shown_count] + 0.0
            for state in np.flatnonzero(moved)[:_MAX_CHANGES_TRACED]:
                labels = (process.option(taken[state]).label for taken in (before, rows))
                changes.append(Change(process.states[state], *labels))
        objective, known = criterion.in_goal_terms(process.score(values)), finite_or_none(bound)
        changed = int(np.count_nonzero(moved))
        self.iterations.append(Iteration(number, step, objective, known, changed, shown, tuple(changes)))
        self._last = process, rows
        if self.options.progress:
            self.options.progress(f"iteration {number:,}, error bound {bound:.2g}", share)

    @contextmanager
    def aiming_at(self, tolerance: float) -> Iterator[None]:
        options, self.options = self.options, replace(self.options, asked_tolerance=tolerance)
        try:
            yield
        finally:
            self.options = options

    def aside(self, tolerance: float) -> Log:
        """A log for a side calculation, which is neither traced nor counted."""
        return Log(SolveOptions(asked_tolerance=tolerance, progress=self.options.progress))

    def is_met(self, process: DecisionProcess, policy: BoundedPolicy) -> bool:
        """Whether the bound is within the tolerance of the largest value."""
        largest, bound = policy.valuation.largest(process), policy.error_bound
        if policy.settled and largest <= bound:
            # Values that are all zero have no size for the tolerance to be relative to, but the costs do.
            timed = process.effective_time > 0
            sizes = np.abs(process.cost[timed]) / process.effective_time[timed]
            sizes = sizes if timed.any() else np.abs(process.cost)  # under a horizon with no discount
            return bound <= self.options.tolerance * float(sizes.max())
        return bound <= self.options.tolerance * (largest - bound)


def max_quotient(excess: Floats, time: Floats | float, noise: float = 0.0) -> Any:
    """The least x with excess + noise <= x * time in every row. Rows are the first axis."""
    if isinstance(time, float):
        return (excess.max(axis=0) + noise) / time
    return ((excess + noise if noise else excess) / time).max(axis=0)


class Bounds:
    """Divides residuals by their rows' times. A row that takes almost no time is charged to the timed row after it."""

    def __init__(self, process: DecisionProcess) -> None:
        self._process, time = process, process.effective_time
        self.common_time = float(time[0]) if time.strides == (0,) or not np.ptp(time) else None
        self._brief, self._run = (None, 0.0) if self.common_time else _brief_rows(process)

    def shift_range(
        self, lowest: Floats, highest_chosen: Floats, rows: Ints, noise: float = 0.0
    ) -> tuple[float, float]:
        """The range of the error, from the least of each residual and the most of each chosen one, but for `noise`."""
        below = -lowest.min(keepdims=True) if self.common_time else -lowest
        return -self.max_shift(below, slice(None), noise), self.max_shift(highest_chosen, rows, noise)

    def max_shift(self, excess: Floats, rows: Ints | slice, noise: float = 0.0) -> float:
        if self._brief is None:
            return float(max_quotient(excess, self.common_time or self._process.effective_time[rows], noise))
        brief, time = self._brief[rows], self._process.effective_time[rows]
        carried = self._run * float((excess + noise).max(where=brief, initial=0))
        shift = 0.0 if brief.all() else max(float(max_quotient(excess[~brief], time[~brief], noise + carried)), 0.0)
        return shift if self._process.criterion.is_average else shift + carried


def centred(
    process: DecisionProcess, rows: Ints, bias: Floats, low: float, high: float, noise: float = 0.0, slack: float = 0.0
) -> BoundedPolicy:
    """The middle of a range for the gain. `noise` is the rounding within either end, and `slack` is rounding beyond."""
    size = max(-low, high) if process.criterion.is_average else max(-low, high) + max_norm(bias)
    stored = input_rounding(size, 1 - process.factor or 1.0) + slack
    bound = (high - low) / 2 + stored
    return BoundedPolicy(rows, Valuation((low + high) / 2, bias), bound, at_rounding=bound < 1.5 * (noise + stored))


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


def input_rounding(largest_value: Any, discount_loss: Any) -> Any:
    """What storing the answer, and a typed discount such as 0.9999, as floats can change. Undiscounted, give 1."""
    return EPSILON * largest_value * (8 + 1 / discount_loss)


def tie_margin(noise: Floats, leaving: Floats, discount_loss: Floats | None, gain: Any) -> Floats:
    """The margin within which residuals are tied. Under discounting, the rounding of a row's sum is a loss too."""
    if discount_loss is None:
        return 2 * noise
    return 2 * noise + np.minimum(32 * EPSILON * leaving, 1e-8 * discount_loss) * np.abs(gain)


@dataclass(frozen=True, eq=False)
class Comparison:
    """By row of the process: its cost over the best, any lasting rise in the average, and whether it is as good."""

    extra: Floats
    drift: Floats | None
    tied: Mask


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
        loss = None if self.process.criterion.is_average else self.process.discount_loss
        return tie_margin(self.noise, self._leave, loss, self.valuation.gain)

    @cached_property
    def drift(self) -> Floats | None:
        """Where the gain depends on the state: what each row adds to it for good, or 0 within rounding."""
        process, gains = self.process, self.valuation.gains
        if gains is None:
            return None
        moves = process.moves
        own, other = np.repeat(gains[process.state_of], moves.lengths), gains[moves.indices]
        size = moves.sums(np.where(own != other, moves.data * np.maximum(np.abs(own), np.abs(other)), 0))
        drift = expected_change(moves, gains, process.state_of)
        return np.where(np.abs(drift) > 16 * SAME_GAIN * size, drift, 0.0)

    @cached_property
    def _eligible_residual(self) -> Floats:
        return self.residual if self.drift is None else np.where(self.drift > 0, np.inf, self.residual)

    def improved(self, rows: Ints) -> Ints:
        """Howard's step: first lower the gain, and only if that cannot be done, the bias."""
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
        """The most by which these values differ from the optimum, or from those of the policy that takes `rows`."""
        lowest, highest_chosen = self._eligible_residual - self.noise, self.residual[rows] + self.noise[rows]
        return self.bound_between(*bounds.shift_range(lowest, highest_chosen, rows), rows)

    def bound_between(self, low: float, high: float, rows: Ints) -> float:
        """The error bound for a range of the error, with what residuals cannot see added."""
        process = self.process
        largest = self.valuation.largest(process)
        bound = max(-low, high) + input_rounding(largest, 1 - process.factor or 1.0)
        if self.drift is None:
            return bound + 4 * SAME_GAIN * largest if process.criterion.is_average else bound
        if self.drift.min() < 0 or self.drift[rows].any():
            return math.inf
        return bound + 32 * SAME_GAIN * largest * (1 + self.valuation.gain_changes)


def checked(process: DecisionProcess, log: Log, policy: BoundedPolicy | None) -> BoundedPolicy:
    """The policy, if it meets the tolerance. Otherwise a NoAnswerError names the cause, and a remedy that works."""
    if policy is not None and log.is_met(process, policy):
        return policy
    largest = 0.0 if policy is None else policy.valuation.largest(process)
    share, reached = math.inf, "there is no useful bound on the error yet"
    if policy is not None and policy.error_bound < largest:
        share = policy.error_bound / largest
        reached = f"the error bound is {share:.2g} of the largest value"
    raise NoAnswerError(
        f"The tolerance of {log.options.tolerance:g} was not met: at iteration {len(log.iterations):,} {reached}. "
        + _advice(process, log, share, policy is None or policy.at_rounding)
    )


def _advice(process: DecisionProcess, log: Log, share: float, at_rounding: bool) -> str:
    criterion = process.criterion
    if log.left <= 0 and not criterion.horizon:
        otherwise = "" if log.options.method == "auto" else f", or use {option_name('method', 'auto')}"
        return f"Raise {option_name('max_iterations')}{otherwise}."
    if at_rounding:
        cause = "Rounding allows no better for this model."
    else:
        cause = "The bound stopped falling before rounding set in."
    if share <= _MAX_USEFUL_BOUND:
        remedy = f"Raise {option_name('tolerance')} to {10.0 ** math.ceil(math.log10(2 * share)):g}"
    elif not at_rounding:
        remedy = f"Try another {option_name('method')}"
    else:
        remedy = "Set the smallest probabilities to 0, or bring the largest costs and times nearer to the rest"
    if not (criterion.is_average or criterion.horizon):
        remedy += f", or try {option_name('criterion', 'average')}"
    return f"{cause} {remedy}."
