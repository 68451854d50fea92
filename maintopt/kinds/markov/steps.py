"""What each step of a markov model costs and takes, and those steps as the rows of a decision process."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import Criterion
from maintopt.mdp.process import ACTION_PART, Assembly, DecisionProcess, Option, ProcessBatch
from maintopt.numerics.sojourns import QUADRATURE_ACCURACY, SojournDistribution
from maintopt.numerics.sparse import SparseRows, run_sums, spans
from maintopt.scenario.transitions import Layout

DEFAULT_AMOUNTS = {"cost": 0.0, "reward": 0.0, "cost_rate": 0.0, "reward_rate": 0.0, "sojourn": 1.0, "downtime": 0.0}


@dataclass(frozen=True, eq=False)
class StateNumbers:
    """The scenario's amounts by state. Each array is (points, 1, states)."""

    failed: Mask
    cost: Floats | None
    cost_rate: Floats | None
    downtime_cost_rate: Any


@dataclass(frozen=True, eq=False)
class Events:
    """What happens on each move of a process. Sojourn and downtime are means.

    The amounts are named as the fields of the forecast's `Moves`. One goes by entry of `transitions` only if it must.
    """

    by_row: Mapping[str, Floats]
    by_entry: Mapping[str, Floats]
    downtime_price: float
    distributions: Sequence[SojournDistribution]  # by option

    def at(self, rows: Ints, entries: Ints) -> dict[str, Floats]:
        """The amounts of these entries, which are in these rows."""
        amounts = {name: amount[rows] for name, amount in self.by_row.items()}
        return amounts | {name: amount[entries] for name, amount in self.by_entry.items()}


def _total(amounts: Iterable[Any]) -> Any:
    """The sum of the amounts. Adding a plain 0 would only copy a large array."""
    first, *others = amounts
    return sum((amount for amount in others if np.ndim(amount) or amount != 0), first)


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps:
    """What one step under an action costs and takes, from the action's numbers and the scenario's own.

    Everything broadcasts to (points, choices, rows), or to (points, choices, entries) where that is said. Where the
    choices differ in their rows, each row has its own `choice_of`, and the axis of choices has one place.
    """

    rows: Layout
    options: Sequence[Option]
    chances: Floats  # by entry
    is_available: Mask
    given: Mapping[str, Any]  # as DEFAULT_AMOUNTS
    by_entry: bool = False  # of those amounts
    closing_cost: Floats | None  # by entry, the cost of entering another state
    distributions: Sequence[SojournDistribution]  # one for all choices, or one for each
    choice_of: Ints | None = None
    states: StateNumbers
    criterion: Criterion

    def _mean(self, amount: Any) -> Any:
        if not self.by_entry or np.shape(amount)[-1:] in ((), (1,)):
            return amount
        return self._expected(amount)

    def _expected(self, by_entry: Any) -> Floats:
        return run_sums(self.chances * by_entry, self.rows.starts)

    def spread(self, amount: Any) -> Any:
        """An amount by row, repeated for each entry."""
        if self.by_entry or np.shape(amount)[-1:] in ((), (1,)):
            return amount
        return amount[..., self.rows.entry_rows]

    def _at_source(self, by_state: Floats | None) -> Any:
        return 0.0 if by_state is None else by_state[..., self.rows.sources(self.by_entry)]

    @property
    def _opening_cost(self) -> Any:
        return self.given["cost"] - self.given["reward"] + self._at_source(self.states.cost)

    @property
    def _cost_rate(self) -> Any:
        return self.given["cost_rate"] - self.given["reward_rate"] + self._at_source(self.states.cost_rate)

    @cached_property
    def sojourn(self) -> Any:
        return self._mean(self.given["sojourn"])

    @cached_property
    def downtime(self) -> Any:
        return self._mean(np.minimum(self.given["downtime"], self.given["sojourn"]))

    @cached_property
    def failures(self) -> Any:
        failed = self.states.failed
        return np.where(failed[self.rows.states], 0, self._expected(failed[self.rows.columns])) if failed.any() else 0.0

    @cached_property
    def cost_parts(self) -> dict[str, Any]:
        given, states = self.given, self.states
        time = given["sojourn"]
        return {
            ACTION_PART: self._mean(_total([given["cost"], given["cost_rate"] * time])),
            "state": self._mean(self._at_source(states.cost) + self._at_source(states.cost_rate) * time)
            if states.cost is not None or states.cost_rate is not None
            else 0.0,
            "entry": 0.0 if self.closing_cost is None else self._expected(self.closing_cost),
            "downtime": states.downtime_cost_rate * self.downtime if np.any(states.downtime_cost_rate) else 0.0,
            "reward": 0.0 - self._mean(given["reward"] + given["reward_rate"] * time),
        }

    def _discounting(self, time: Any) -> tuple[Floats, Floats, Floats]:
        """The discount factor over this mean time, 1 less that, and the time's present length."""
        rate: Any = self.criterion.discount_rate
        distributions = self.distributions
        choices = np.arange(len(distributions))[:, None] if self.choice_of is None else self.choice_of
        scaled = np.ones((1, 1, 1)) * rate * time
        if len(distributions) == 1:
            factor, lost = distributions[0].discounting(scaled)
        else:
            scaled, choices = np.broadcast_arrays(scaled, choices)
            factor, lost = np.empty((2, *scaled.shape))
            by_choice = np.argsort(choices, axis=None, kind="stable")
            parts = np.split(by_choice, np.cumsum(np.bincount(choices.ravel()))[:-1])
            for distribution, own in zip(distributions, parts, strict=True):
                factor.flat[own], lost.flat[own] = distribution.discounting(scaled.flat[own])
        return factor, lost, time * np.where(scaled > 0, lost / np.where(scaled > 0, scaled, 1), 1)

    @cached_property
    def valued(self) -> tuple[Any, Any, Floats | None]:
        """The cost and the discount loss; and by entry the discounted chances, if a rate weighs each differently."""
        criterion = self.criterion
        if criterion.discount_rate is None:
            return _total(self.cost_parts.values()), 1 - criterion.factor, None
        factor, lost, length = self._discounting(self.given["sojourn"])
        cost = self._opening_cost + self._cost_rate * length
        if np.any(self.states.downtime_cost_rate):
            cost = cost + self.states.downtime_cost_rate * self._discounting(self.given["downtime"])[2]
        kernel, cost = self.chances * self.spread(factor), self._mean(cost)
        if self.closing_cost is not None:
            cost = cost + run_sums(kernel * self.closing_cost, self.rows.starts)
        return cost, self._mean(lost), kernel

    @property
    def events(self) -> dict[str, Any]:
        """The amounts of `Events` but the closing cost, as they are given."""
        amounts = {"opening": self._opening_cost, "rate": self._cost_rate}
        return amounts | {name: self.given[name] for name in ("sojourn", "downtime")}


class _AvailableRows:
    """An action's rows at one point: by state, and within a state by choice."""

    def __init__(self, steps: Steps) -> None:
        self._layout, self._count = steps.rows, len(steps.options) if steps.choice_of is None else 1
        is_available = np.broadcast_to(steps.is_available[0], (self._count, len(steps.rows.states)))
        self._is_whole = self._count == 1 and bool(is_available.all())
        self._rows: Ints | slice
        self.choices: Ints | int
        self._rows, self.choices = (slice(None), 0) if self._is_whole else np.nonzero(is_available.T)
        self.states, self.lengths = steps.rows.states[self._rows], steps.rows.lengths[self._rows]
        self.options = self.choices if steps.choice_of is None else steps.choice_of

    def rows(self, amount: Any) -> Any:
        if np.size(amount) == 1:
            return float(np.ravel(amount)[0])
        return np.broadcast_to(amount, (1, self._count, len(self._layout.states)))[0, self.choices, self._rows]

    def entries(self, amount: Any) -> Any:
        whole = np.broadcast_to(amount, (1, self._count, len(self._layout.columns)))[0]
        if self._is_whole:
            return whole[0]
        return whole[np.repeat(self.choices, self.lengths), spans(self._layout.starts[:-1][self._rows], self.lengths)]


def _accuracy(actions: Sequence[Steps], criterion: Criterion) -> float:
    integrated = any(distribution.needs_quadrature for steps in actions for distribution in steps.distributions)
    return QUADRATURE_ACCURACY if integrated and criterion.discount_rate is not None else 0.0


class Gathered:
    """The steps of every action at one point, as the rows of a decision process."""

    def __init__(self, actions: Sequence[Steps], states: Sequence[str]) -> None:
        self._actions, self._states = actions, states
        self._available = rows = [_AvailableRows(steps) for steps in actions]
        self._assembly = Assembly(len(states), [each.states for each in rows], [each.lengths for each in rows])

    def _by_row(self, amounts: Sequence[Any]) -> Floats:
        return self._assembly.by_row([each.rows(amount) for each, amount in zip(self._available, amounts, strict=True)])

    def _by_entry(self, *amounts: Sequence[Any]) -> list[Any]:
        listed = [[steps.rows.columns for steps in self._actions], *amounts]
        return self._assembly.by_entry(*([*map(_AvailableRows.entries, self._available, each)] for each in listed))

    def process(self, criterion: Criterion, start: Floats, terminal: Floats | None) -> DecisionProcess:
        actions, assembly = self._actions, self._assembly
        cost, discount_loss, kernel = zip(*(steps.valued for steps in actions), strict=True)
        chances = [steps.chances for steps in actions]
        columns, *weights = self._by_entry(*([chances] if kernel[0] is None else [chances, kernel]))
        matrices = [SparseRows(assembly.starts, columns, each, len(self._states)) for each in weights]
        firsts = np.cumsum([0, *(len(steps.options) for steps in actions)])
        option_of = [first + each.options for first, each in zip(firsts, self._available, strict=False)]
        parts = {name: self._by_row([steps.cost_parts[name] for steps in actions]) for name in actions[0].cost_parts}
        is_one_part = all(each is steps.cost_parts[ACTION_PART] for each, steps in zip(cost, actions, strict=True))
        return DecisionProcess(
            states=self._states,
            options=[option for steps in actions for option in steps.options],
            first_row=assembly.first_row,
            option_of=assembly.by_row(option_of, np.int32),
            transitions=matrices[0],
            kernel=matrices[-1],
            factor=criterion.factor,
            discount_loss=self._by_row(discount_loss),
            cost=parts[ACTION_PART] if is_one_part else self._by_row(cost),
            sojourn=self._by_row([steps.sojourn for steps in actions]),
            downtime=self._by_row([steps.downtime for steps in actions]),
            failures=self._by_row([steps.failures for steps in actions]),
            cost_parts=parts,
            criterion=criterion,
            start=start,
            terminal=terminal,
            accuracy=_accuracy(actions, criterion),
        )

    def events(self) -> Events:
        actions, each = self._actions, [steps.events for steps in self._actions]
        by_row, by_entry = {name: [own[name] for own in each] for name in each[0]}, {}
        if any(steps.by_entry for steps in actions):
            by_row, by_entry = {}, {name: list(map(Steps.spread, actions, own)) for name, own in by_row.items()}
        if actions[0].closing_cost is None:
            by_row["closing"] = [0.0] * len(actions)
        else:
            by_entry["closing"] = [steps.closing_cost for steps in actions]
        merged = dict(zip(by_entry, self._by_entry(*by_entry.values())[1:], strict=True)) if by_entry else {}
        distributions = [
            distribution
            for steps in self._actions
            for distribution in [*steps.distributions] * (len(steps.options) // len(steps.distributions))
        ]
        price = actions[0].states.downtime_cost_rate
        return Events({name: self._by_row(own) for name, own in by_row.items()}, merged, price, distributions)


def gather_batch(
    actions: Sequence[Steps], states: Sequence[str], criterion: Criterion, start: Floats, terminal: Floats, points: int
) -> ProcessBatch:
    counts = [len(steps.options) for steps in actions]
    sources = [np.repeat(steps.rows.states, count) for steps, count in zip(actions, counts, strict=True)]
    assembly = Assembly(len(states), sources, [np.ones(len(each), dtype=int) for each in sources])
    size = int(assembly.first_row[-1])
    option_of, kernel = np.empty(size, dtype=int), np.zeros((size, len(states), points))
    stops = any(np.any(steps.downtime) or np.any(steps.failures) for steps in actions)
    transitions = np.zeros_like(kernel) if stops else None
    vectors = np.empty((5, size, points))
    for index, (steps, count) in enumerate(zip(actions, counts, strict=True)):
        places, layout = np.arange(size)[assembly.places[index]].reshape(-1, count), steps.rows
        option_of[places] = sum(counts[:index]) + np.arange(count)
        cost, discount_loss, discounted = steps.valued
        cost = np.where(steps.is_available, cost, np.inf)
        # A row that is not available must still look like one that takes time.
        sojourn, discount_loss = (np.where(steps.is_available, each, 1.0) for each in (steps.sojourn, discount_loss))
        for vector, amount in zip(vectors, (discount_loss, cost, sojourn, steps.downtime, steps.failures), strict=True):
            vector[places] = np.broadcast_to(amount, (points, count, len(places))).T
        entries = places[layout.entry_rows], layout.columns[:, None]
        if transitions is not None:
            transitions[entries] = steps.chances.T
        kernel[entries] = (steps.chances * criterion.factor if discounted is None else discounted).T
    return ProcessBatch(
        states=states,
        options=[option for steps in actions for option in steps.options],
        first_row=assembly.first_row,
        option_of=option_of,
        transitions=transitions,
        kernel=kernel,
        **dict(zip(("discount_loss", "cost", "sojourn", "downtime", "failures"), vectors, strict=True)),
        criterion=criterion,
        start=np.broadcast_to(start.T, (len(states), points)),
        terminal=np.broadcast_to(terminal.T, (len(states), points)),
        accuracy=_accuracy(actions, criterion),
    )
