"""The steps of every action, gathered into one decision process, or into a batch of small ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.criterion import Criterion
from maintopt.kinds.markov.model import Events
from maintopt.kinds.markov.steps import Steps
from maintopt.mdp.assembly import Assembly
from maintopt.mdp.model import ProcessBatch
from maintopt.mdp.process import ACTION_PART, DecisionProcess
from maintopt.numerics.sojourn_laws import QUADRATURE_ACCURACY
from maintopt.numerics.sparse import SparseRows, spans


class _Offered:
    """An action's rows at one point: by state, and within a state by choice."""

    def __init__(self, steps: Steps) -> None:
        self._layout, self._count = steps.rows, len(steps.action.options)
        offered = np.broadcast_to(steps.action.offered[0], (self._count, len(steps.rows.states)))
        self._is_whole = self._count == 1 and bool(offered.all())
        self._rows: Ints | slice
        self.choices: Ints | int
        self._rows, self.choices = (slice(None), 0) if self._is_whole else np.nonzero(offered.T)
        self.states, self.lengths = steps.rows.states[self._rows], steps.rows.lengths[self._rows]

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
    integrated = any(law.needs_quadrature for steps in actions for law in steps.action.laws)
    return QUADRATURE_ACCURACY if integrated and criterion.discount_rate is not None else 0.0


class Gathered:
    def __init__(self, actions: Sequence[Steps], states: Sequence[str]) -> None:
        self._actions, self._states = actions, states
        self._offered = [_Offered(steps) for steps in actions]
        self._assembly = Assembly(
            len(states), *zip(*((each.states, each.lengths) for each in self._offered), strict=True)
        )

    def _by_row(self, amounts: Sequence[Any]) -> Floats:
        return self._assembly.by_row([each.rows(amount) for each, amount in zip(self._offered, amounts, strict=True)])

    def _by_entry(self, *amounts: Sequence[Any]) -> list[Any]:
        listed = [[steps.rows.columns for steps in self._actions], *amounts]
        return self._assembly.by_entry(*([*map(_Offered.entries, self._offered, each)] for each in listed))

    def process(self, criterion: Criterion, start: Floats, terminal: Floats | None) -> DecisionProcess:
        actions, assembly = self._actions, self._assembly
        cost, discount_loss, kernel = zip(*(steps.valued for steps in actions), strict=True)
        chances = [steps.action.chances for steps in actions]
        columns, *weights = self._by_entry(*([chances] if kernel[0] is None else [chances, kernel]))
        matrices = [SparseRows(assembly.starts, columns, each, len(self._states)) for each in weights]
        firsts = np.cumsum([0, *(len(steps.action.options) for steps in actions)])
        option_of = [first + each.choices for first, each in zip(firsts, self._offered, strict=False)]
        parts = {name: self._by_row([steps.cost_parts[name] for steps in actions]) for name in actions[0].cost_parts}
        is_one_part = all(each is steps.cost_parts[ACTION_PART] for each, steps in zip(cost, actions, strict=True))
        return DecisionProcess(
            states=self._states,
            options=[option for steps in actions for option in steps.action.options],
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

    def events(self, downtime_price: float) -> Events:
        each = [steps.events for steps in self._actions]
        merged = self._by_entry(*([amounts[name] for amounts in each] for name in each[0]))[1:]
        numbers = [steps.action for steps in self._actions]
        laws = [law for action in numbers for law in action.laws * (len(action.options) // len(action.laws))]
        return Events(**dict(zip(each[0], merged, strict=True)), downtime_cost_rate=downtime_price, laws=laws)


def gather_batch(
    actions: Sequence[Steps], states: Sequence[str], criterion: Criterion, start: Floats, terminal: Floats, points: int
) -> ProcessBatch:
    counts = [len(steps.action.options) for steps in actions]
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
        cost = np.where(steps.action.offered, cost, np.inf)
        # A row that is not offered must still look like one that takes time.
        sojourn, discount_loss = (
            np.where(steps.action.offered, amount, 1.0) for amount in (steps.sojourn, discount_loss)
        )
        for vector, amount in zip(vectors, (discount_loss, cost, sojourn, steps.downtime, steps.failures), strict=True):
            vector[places] = np.broadcast_to(amount, (points, count, len(places))).T
        entries = places[layout.entry_rows], layout.columns[:, None]
        if transitions is not None:
            transitions[entries] = steps.action.chances.T
        kernel[entries] = (steps.action.chances * criterion.factor if discounted is None else discounted).T
    return ProcessBatch(
        states=states,
        options=[option for steps in actions for option in steps.action.options],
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
