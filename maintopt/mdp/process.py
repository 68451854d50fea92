"""The semi-Markov decision process to which markov and inspection compile, and the model that holds one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints, Mask, inner
from maintopt.base.results import Criterion
from maintopt.numerics.sparse import SparseRows, in_pieces, spans, starts_of

# Parts of the cost, in `cost_parts`. Reports split the first by action.
ACTION_PART = "action"
ROW_AMOUNTS = ("discount_loss", "cost", "sojourn", "downtime", "failures")

MAX_STATES = 10_000_000
MAX_HIDDEN_STATES = 300  # where the state is seen only through readings
MAX_ENTRIES = 200_000_000  # probabilities that are not zero, over all options

_ROWS_AT_ONCE = 1 << 14
_MIN_ROWS_AS_BLOCK = 256
_PIECES = 840  # any number of threads up to eight divides it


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
    def has_intervals(self) -> bool:
        return self.options[0].interval is not None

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
        return inner(self.start, values)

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

    @cached_property
    def decisions(self) -> tuple[Ints, list[tuple[Option, ...]]]:
        """Each state's decision by number, and the options of each decision: one, or those that are mixed."""
        process = self.process
        decisions: list[tuple[Option, ...]] = [(option,) for option in process.options]
        numbers = process.option_of[self.rows[self.first_choice[:-1]]].astype(np.int32)
        for state in np.flatnonzero(np.diff(self.first_choice) > 1).tolist():
            numbers[state] = len(decisions)
            decisions.append(tuple(map(process.option, self.rows[slice(*self.first_choice[state : state + 2])])))
        return numbers, decisions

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


@dataclass(frozen=True)
class Limits:
    min_availability: float | None = None
    max_failure_rate: float | None = None

    def __bool__(self) -> bool:
        return self != Limits()


@dataclass(frozen=True, eq=False)
class RestrictionRule:
    """A baseline: the rows of a process that the rule allows. Where that leaves a choice, the best is taken."""

    name: str
    process: DecisionProcess
    rows: Ints  # of `process`


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessModel:
    """A decision process with all that a scenario says about it: rules to compare, and limits to keep."""

    process: DecisionProcess
    failed: Mask
    limits: Limits = Limits()

    def rules(self) -> Iterable[RestrictionRule]:
        """The baselines: the user's, and then those that the kind adds."""
        return ()


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessBatch:
    """One small process at many points of a sweep. Arrays are dense, with the point on their last axis.

    A row that is not offered at some point has an infinite cost there.
    """

    states: Sequence[str]
    options: Sequence[Option]
    first_row: Ints
    option_of: Ints
    kernel: Floats  # (rows, states, points), with any discount applied
    transitions: Floats | None  # undiscounted; needed only if there is downtime or a failure
    discount_loss: Floats  # (rows, points), as are the next four
    cost: Floats
    sojourn: Floats
    downtime: Floats
    failures: Floats
    criterion: Criterion
    start: Floats  # (states, points)
    terminal: Floats
    accuracy: float = 0.0

    @property
    def state_of(self) -> Ints:
        return np.repeat(np.arange(len(self.states)), np.diff(self.first_row))


class Assembly:
    """Puts rows given action by action into the order of a decision process, which is state by state.

    Each action has rows for some states, ascending, and each row has a number of entries.
    """

    def __init__(self, state_count: int, states: Sequence[Ints], lengths: Sequence[Ints]) -> None:
        self._lengths = lengths
        self.places: Sequence[Ints | slice]
        if all(len(each) == state_count and (each[1:] > each[:-1]).all() for each in states):
            self.first_row: Ints = np.arange(0, (state_count + 1) * len(states), len(states))
            self.places = [slice(action, None, len(states)) for action in range(len(states))]
        else:
            self.first_row, self.places = _places(state_count, states)
        self.starts = np.zeros(self.first_row[-1] + 1, np.int32)
        np.cumsum(self.by_row(lengths, np.int32), out=self.starts[1:], dtype=np.int32)

    def by_row(self, amounts: Sequence[NDArray[Any] | float], dtype: Any = float) -> NDArray[Any]:
        """One number for all rows takes no memory."""
        if all(np.ndim(amount) == 0 and amount == amounts[0] for amount in amounts):
            return np.broadcast_to(np.array(amounts[0], dtype), self.first_row[-1])
        merged = np.empty(self.first_row[-1], dtype)
        for places, amount in zip(self.places, amounts, strict=True):
            merged[places] = amount
        return merged

    def by_entry(self, columns: Sequence[Ints], *amounts: Sequence[Floats]) -> list[NDArray[Any]]:
        """The columns, and then each amount."""
        merged = [np.empty(self.starts[-1], np.int32), *(np.empty(self.starts[-1]) for _ in amounts)]

        def fill(piece: int, next_piece: int) -> None:
            for places, lengths, *sources in zip(self.places, self._lengths, columns, *amounts, strict=True):
                low, high = (len(lengths) * end // _PIECES for end in (piece, next_piece))
                done, starts = int(lengths[:low].sum()), self.starts[:-1][places]
                for first in range(low, high, _ROWS_AT_ONCE):
                    rows = slice(first, min(first + _ROWS_AT_ONCE, high))
                    done += _copy_rows(sources, done, merged, starts[rows], lengths[rows])

        in_pieces(fill, _PIECES, len(merged[0]))
        return merged


def _places(state_count: int, states: Sequence[Ints]) -> tuple[Ints, list[Ints]]:
    """Each state's first row, and where the rows of each action go."""
    counts = [np.bincount(each, minlength=state_count) for each in states]
    first_row, places = starts_of(sum(counts, start=np.zeros(state_count, dtype=int))), []
    free = first_row[:-1].copy()
    for each, count in zip(states, counts, strict=True):
        places.append((free - starts_of(count)[:-1])[each] + np.arange(len(each)))
        free += count
    return first_row, places


def _copy_rows(
    sources: Sequence[NDArray[Any]], first: int, targets: Sequence[NDArray[Any]], starts: Ints, lengths: Ints
) -> int:
    """Copy consecutive rows, from entry `first` of each source, to their `starts`. Gives the number of entries."""
    count, width = len(starts), int(lengths[0])
    step = int(starts[1] - starts[0]) if count > 1 else 0
    if count < _MIN_ROWS_AS_BLOCK or np.ptp(lengths) or np.ptp(np.diff(starts)):
        places = spans(starts, lengths)
        for target, source in zip(targets, sources, strict=True):
            target[places] = source[first : first + len(places)]
        return len(places)
    # Rows of one length at even steps are a strided block, which needs no index.
    for target, source in zip(targets, sources, strict=True):
        block = sliding_window_view(target[starts[0] :], width, writeable=True)[::step][:count]
        rows = np.ascontiguousarray(source[first : first + count * width], target.dtype)
        one_row = np.dtype((np.void, width * target.itemsize))
        block.view(one_row)[:, 0] = rows.view(one_row)
    return count * width
