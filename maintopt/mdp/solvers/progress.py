"""What a solver has reached, and its record of the way there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.indicators import Change, Iteration
from maintopt.base.options import SolveOptions
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.chains import Valuation

_MAX_TRACED_NUMBERS = 5_000_000
_MAX_CHANGES_TRACED = 100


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
        self._last: tuple[DecisionProcess, Ints] | None = None

    @property
    def left(self) -> int:
        return self.options.max_iterations - len(self.iterations)

    def add(
        self, process: DecisionProcess, step: str, rows: Ints, values: Floats, bound: float, share: float | None = None
    ) -> None:
        """`share` is how much of the work is done, if that is known."""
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
        objective, known = criterion.in_goal_terms(process.score(values)), bound if math.isfinite(bound) else None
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
        """For a side calculation, which is neither traced nor counted."""
        return Log(SolveOptions(asked_tolerance=tolerance, progress=self.options.progress))

    def is_met(self, process: DecisionProcess, found: BoundedPolicy) -> bool:
        """Whether the bound is within the tolerance of the largest value."""
        largest, bound = found.valuation.largest(process), found.error_bound
        if found.settled and largest <= bound:
            # Values that are all zero have no size for the tolerance to be relative to, but the costs do.
            timed = process.effective_time > 0
            sizes = np.abs(process.cost[timed]) / process.effective_time[timed]
            return bound <= self.options.tolerance * float(sizes.max())
        return bound <= self.options.tolerance * (largest - bound)
