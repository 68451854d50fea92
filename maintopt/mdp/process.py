"""The decision process to which the `markov` and `inspection` kinds compile."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.criterion import Criterion
from maintopt.numerics.sparse import SparseRows, starts_of

# Parts of the cost, in `cost_parts`. Reports split the first by action.
ACTION_PART = "action"
ROW_AMOUNTS = ("discount_loss", "cost", "sojourn", "downtime", "failures")


@dataclass(frozen=True)
class Option:
    """An action with all that is chosen along with it. An infinite interval means "never"."""

    action: str
    choices: tuple[tuple[str, float], ...] = ()
    interval: float | None = None

    @property
    def label(self) -> str:
        details = [f"{name}={value:.10g}" for name, value in self.choices]
        if self.interval is not None:
            details.append("never inspect" if math.isinf(self.interval) else f"inspect after {self.interval:.7g}")
        return f"{self.action} ({', '.join(details)})" if details else self.action


@dataclass(frozen=True, eq=False, kw_only=True)
class DecisionProcess:
    """One row per option offered in a state; the rows of state s are first_row[s] up to first_row[s + 1].

    The value of a row is cost + factor * kernel @ values. Rows of `transitions` sum to 1. `kernel` is the same
    object unless a discount rate weighs each transition by its own length.
    """

    states: Sequence[str]
    options: Sequence[Option]
    first_row: Ints
    option_of: Ints
    transitions: SparseRows
    kernel: SparseRows
    factor: float
    discount_loss: Floats  # 1 - factor * (row sum of kernel), computed without cancellation
    cost: Floats  # costs less rewards, discounted to the start of the step
    sojourn: Floats
    downtime: Floats
    failures: Floats
    cost_parts: Mapping[str, Floats]  # undiscounted
    criterion: Criterion
    start: Floats  # probability by state
    terminal: Floats | None = None
    occupancy: Floats | None = None  # (rows, shown states): time spent in each, where not all in the row's own
    internal_states: int = 0  # the last states are the model's own, and not shown to the user
    accuracy: float = 0.0  # relative error of the numbers above, where they come from a series or a quadrature
    solved_often: bool = False  # so that importing scipy pays even at a few hundred states

    @property
    def state_count(self) -> int:
        return len(self.first_row) - 1

    @property
    def shown_count(self) -> int:
        return self.state_count - self.internal_states

    @property
    def row_count(self) -> int:
        return len(self.cost)

    @cached_property
    def state_of(self) -> Ints:
        return np.repeat(np.arange(self.state_count), np.diff(self.first_row))

    @cached_property
    def moves(self) -> SparseRows:
        """factor * kernel, less the weight of staying put: 1 - stay would lose the digits of a rare move."""
        return self.kernel.without(self.state_of, self.factor)

    @property
    def effective_time(self) -> Floats:
        """By row, the fall in its Bellman residual when the gain, or every discounted value, rises by 1."""
        return self.sojourn if self.criterion.is_average else self.discount_loss

    @property
    def intervals(self) -> Floats:
        """The inspection intervals among the options, ascending."""
        return np.array(sorted({option.interval for option in self.options if option.interval is not None}))

    def with_cost(self, cost: Floats) -> DecisionProcess:
        priced = replace(self, cost=cost)
        priced.__dict__.update(state_of=self.state_of, moves=self.moves)
        return priced

    def option(self, row: int) -> Option:
        return self.options[self.option_of[row]]

    def least(self, by_row: Floats) -> Floats:
        """The smallest of each state's numbers."""
        return np.minimum.reduceat(by_row, self.first_row[:-1])

    def best_rows(self, by_row: Floats) -> Ints:
        """Each state's first row with the smallest number."""
        candidates = np.flatnonzero(~(by_row > self.least(by_row)[self.state_of]))
        return candidates[np.searchsorted(candidates, self.first_row[:-1])]

    def score(self, values: Floats) -> float:
        """The one figure reported as the objective, in the terms of `values`."""
        if self.criterion.is_summed:
            return float(values[: self.shown_count].sum())
        # Not by BLAS, whose threads would go on spinning beside those of a large solve.
        return float(np.einsum("i,i", self.start, values))

    def restricted(self, rows: Ints) -> DecisionProcess:
        """The process with only these rows: ascending, and at least one for each state."""
        transitions = self.transitions.take(rows)
        return replace(
            self,
            first_row=np.searchsorted(rows, self.first_row),
            option_of=self.option_of[rows],
            transitions=transitions,
            kernel=transitions if self.kernel is self.transitions else self.kernel.take(rows),
            discount_loss=self.discount_loss[rows],
            cost=self.cost[rows],
            sojourn=self.sojourn[rows],
            downtime=self.downtime[rows],
            failures=self.failures[rows],
            cost_parts={name: part[rows] for name, part in self.cost_parts.items()},
            occupancy=None if self.occupancy is None else self.occupancy[rows],
        )


@dataclass(frozen=True, eq=False)
class Policy:
    """The rows taken, ascending: one for each state, or several with `shares` where the decision is mixed."""

    process: DecisionProcess
    rows: Ints
    shares: Floats | None = None

    @cached_property
    def first_choice(self) -> Ints:
        """Where each state's rows start in `rows`."""
        if self.shares is None:
            return np.arange(len(self.rows) + 1)
        return starts_of(np.bincount(self.process.state_of[self.rows]))

    def expected(self, by_row: Floats) -> Floats:
        """A number per row, as a number per state."""
        if self.shares is None:
            return by_row[self.rows]
        return np.add.reduceat(by_row[self.rows] * self.shares, self.first_choice[:-1])

    def as_process(self) -> DecisionProcess:
        """The process that has this policy as its only one."""
        process = self.process
        if self.shares is None:
            return process.restricted(self.rows)
        transitions = self.chain(process.transitions)
        return replace(
            process.restricted(self.rows[self.first_choice[:-1]]),
            transitions=transitions,
            kernel=transitions if process.kernel is process.transitions else self.chain(process.kernel),
            cost_parts={},
            occupancy=None,
            **{name: self.expected(getattr(process, name)) for name in ROW_AMOUNTS},  # type: ignore[arg-type]
        )

    def chain(self, matrix: SparseRows) -> SparseRows:
        """The process's `transitions` or `kernel`, as a square matrix."""
        taken = matrix.take(self.rows)
        if self.shares is None:
            return taken
        choice = taken.entry_rows
        states = self.process.state_of[self.rows][choice]
        size = self.process.state_count
        return SparseRows.from_entries(states, taken.indices, taken.data * self.shares[choice], (size, size))


def states_that_can_keep_to(process: DecisionProcess, rows: Ints) -> Mask:
    """The states from which some policy uses only these rows for ever."""
    keeping = np.zeros(process.state_count, dtype=bool)
    while len(rows):
        keeping[:] = False
        keeping[process.state_of[rows]] = True
        taken = process.transitions.take(rows)
        staying = taken.sums(np.where(keeping[taken.indices], 0, taken.data)) == 0
        if staying.all():
            return keeping
        rows = rows[staying]
    return np.zeros(process.state_count, dtype=bool)
