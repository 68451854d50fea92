"""A decision process whose state is hidden (a POMDP), as dense arrays by option and state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask, max_norm
from maintopt.mdp.process import DecisionProcess

MAX_STATES = 200
MAX_READINGS = 200
MAX_ENTRIES = 10_000_000  # options times states times states
MAX_OUTCOMES = 200_000  # options times readings times states

# What the average criterion is discounted by in a typical step while searching. The answer is certified without it.
_DRAG = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenProcess:
    """`seen` is the process as it would be with every state in view. A reading is drawn from the state reached.

    States of one `group` can be mistaken for each other, and offer the same options. No reading can come from two
    groups, so an announced state is a group of its own, with a reading of its own.
    """

    seen: DecisionProcess
    readings: Sequence[str]
    likelihood: Floats  # (options, states reached, readings)
    group: Ints
    announcements: int = 0  # the last readings are states that show themselves, whatever the option
    summed: Floats | None = None  # the starts whose values are added up, where these are not the scenario's one start

    @property
    def state_count(self) -> int:
        return self.seen.state_count

    @property
    def option_count(self) -> int:
        return len(self.seen.options)

    @cached_property
    def row_of(self) -> Ints:
        """By option and state, the row of `seen`; -1 where the option is not offered."""
        rows = np.full((self.option_count, self.state_count), -1)
        rows[self.seen.option_of, self.seen.state_of] = np.arange(self.seen.row_count)
        return rows

    @cached_property
    def offered(self) -> Mask:
        return self.row_of >= 0

    def by_option(self, by_row: Floats) -> Floats:
        """Numbers by row of `seen`, arranged by option and state, with 0 where the option is not offered."""
        found = by_row[self.row_of]
        found[~self.offered] = 0
        return found

    @cached_property
    def kernel(self) -> Floats:
        """(options, states, states reached), with the discount inside."""
        return self.by_option(self.seen.factor * self.seen.kernel.to_dense())

    @cached_property
    def transitions(self) -> Floats:
        return self.by_option(self.seen.transitions.to_dense())

    @cached_property
    def cost(self) -> Floats:
        return self.by_option(self.seen.cost)

    @cached_property
    def effective_time(self) -> Floats:
        return self.by_option(self.seen.effective_time)

    @cached_property
    def cost_scale(self) -> float:
        """The objective of paying the largest cost at every step."""
        timed = self.effective_time[self.effective_time > 0]
        return max_norm(self.cost) * (self.seen.criterion.horizon or 1 / float(timed.max()))

    @cached_property
    def drag(self) -> float:
        """A vanishing discount rate. It keeps the equations of every rule regular, whatever its closed classes."""
        if not self.seen.criterion.is_average:
            return 0.0
        timed = np.sort(self.effective_time[self.effective_time > 0])
        return _DRAG / float(timed[len(timed) // 2])

    @cached_property
    def possible(self) -> Mask:
        """By option, the readings that can follow it."""
        return np.einsum("as,aso->ao", self.transitions.sum(axis=1), self.likelihood) > 0

    @cached_property
    def groups(self) -> Floats:
        """A row for each group, with 1 for each of its states."""
        return 1.0 * (self.group == np.flatnonzero(np.bincount(self.group))[:, None])

    @cached_property
    def starts(self) -> Floats:
        """A row for each thing that can be known at the start: its chance, spread over the states."""
        if self.summed is not None:
            return self.summed
        return (self.groups * self.seen.start)[self.groups @ self.seen.start > 0]

    @property
    def is_announcement(self) -> Mask:
        """By reading."""
        return np.arange(len(self.readings)) >= len(self.readings) - self.announcements

    def successors(self, beliefs: Floats, options: Ints) -> Floats:
        """(beliefs, readings, states): the discounted chance of each reading together with each state reached."""
        return times_each(beliefs, self.kernel, options)[:, None, :] * self.likelihood[options].transpose(0, 2, 1)

    def offered_at(self, beliefs: Floats) -> Mask:
        """(beliefs, options)."""
        return self.offered.T[beliefs.argmax(axis=1)]

    def only(self, options: Mask) -> HiddenProcess:
        """With these options alone on offer. All keep their numbers, so a rule carries over."""
        return replace(self, seen=self.seen.restricted(np.flatnonzero(options[self.seen.option_of])))


def normalised(beliefs: Floats) -> Floats:
    """Rows of zeros stay so."""
    return beliefs / np.maximum(beliefs.sum(axis=-1, keepdims=True), 1e-300)


def times_each(rows: Floats, matrices: Floats, which: Ints) -> Floats:
    """Each row times its own matrix. Copies of large matrices would cost more than a product for each of them."""
    distinct = np.flatnonzero(np.bincount(which))
    if len(rows) * matrices[0].size < 5000 * len(distinct):
        return (rows[:, None, :] @ matrices[which])[:, 0]
    found = np.empty_like(rows)
    for index in distinct.tolist():
        found[which == index] = rows[which == index] @ matrices[index]
    return found


def sums_by(positions: Ints, amounts: Floats, size: int = 0) -> Floats:
    """The amounts added up by position."""
    return np.bincount(positions, amounts, size).astype(float, copy=False)
