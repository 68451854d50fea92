"""What a policy means in the long run, from the start."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.indicators import Indicators
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.errors import NoAnswerError
from maintopt.mdp.process import ACTION_PART, DecisionProcess, Policy
from maintopt.mdp.solvers.chains import Chain
from maintopt.numerics.classes import closed_prefix
from maintopt.numerics.linear.interface import IllConditionedError
from maintopt.numerics.sparse import SparseRows


class LongRun:
    """`rates` holds the decisions per time unit for each of the policy's rows."""

    def __init__(self, taken: Policy) -> None:
        self.taken, process = taken, taken.process
        try:
            self.state_rates = self._state_rates()
        except IllConditionedError:
            raise NoAnswerError(
                "The long-run shares of time cannot be found: some states are left so rarely that rounding hides it. "
                "Set the smallest probabilities to 0, or use --format csv, which needs no long-run figures."
            ) from None
        rates = self.state_rates
        self.rates = rates if taken.shares is None else rates[process.state_of[taken.rows]] * taken.shares

    @cached_property
    def chain(self) -> Chain:
        taken, process = self.taken, self.taken.process
        return _chain(taken.chain(process.transitions), taken.expected(process.sojourn), process)

    def _state_rates(self) -> Floats:
        """On a long wear scale the start never leads to most states, which then need not be looked at."""
        taken, process = self.taken, self.taken.process
        if process.state_count > EXACT_FINISH_STATES and taken.shares is None:
            matrix = process.transitions
            highest = matrix.indices.take(matrix.indptr[1:].take(taken.rows) - 1)
            stop = max(closed_prefix(highest), int(np.flatnonzero(process.start)[-1]) + 1)
            if stop < process.state_count / 2 and (first := matrix.take(taken.rows[:stop])).indices.max() < stop:
                chain = _chain(replace(first, width=stop), process.sojourn[taken.rows[:stop]], process)
                return np.pad(chain.decision_rates(process.start[:stop]), (0, process.state_count - stop))
        return self.chain.decision_rates(process.start)

    @property
    def has_one_class(self) -> bool:
        classes = self.chain.class_of
        return bool(classes.min(where=classes >= 0, initial=len(classes)) == classes.max())

    @cached_property
    def _in_use(self) -> tuple[Floats, Ints]:
        """The rates and rows, up to the last that is ever taken."""
        stop = len(self.rates) - int(np.argmax(self.rates[::-1] != 0))
        return self.rates[:stop], self.taken.rows[:stop]

    def rate_of(self, by_row: Floats) -> float:
        rates, rows = self._in_use
        return float((rates * by_row[rows]).sum()) + 0.0

    @cached_property
    def indicators(self) -> Indicators:
        process = self.taken.process
        (rates, rows), breakdown = self._in_use, dict[str, float]()
        for name, part in process.cost_parts.items():
            if name == ACTION_PART:
                by_action = self._by_action(rates * part[rows])
                breakdown |= {f"{ACTION_PART}: {action}": cost for action, cost in by_action.items()}
            elif part.any():
                breakdown[name] = self.rate_of(part)
        availability = min(max(1 - self.rate_of(process.downtime), 0.0), 1.0)
        failure_rate = self.rate_of(process.failures)
        return Indicators(availability, failure_rate, self._by_action(rates), breakdown, self._time_share)

    def _by_action(self, amounts: Floats) -> dict[str, float]:
        process = self.taken.process
        totals = np.bincount(process.option_of[self._in_use[1]], amounts, len(process.options))
        found: dict[str, float] = {}
        for option, total in zip(process.options, totals.tolist(), strict=True):
            if option.action:
                found[option.action] = found.get(option.action, 0.0) + total
        return found

    def _time_share(self) -> dict[str, float]:
        process = self.taken.process
        if process.occupancy is None:
            shares = self.state_rates * self.taken.expected(process.sojourn)
        else:
            shares = self.rates @ process.occupancy[self.taken.rows]
        return dict(zip(process.states, shares.tolist(), strict=False))


def _chain(transitions: SparseRows, sojourn: Floats, process: DecisionProcess) -> Chain:
    return Chain(transitions.without(np.arange(len(sojourn)), 1.0), sojourn, often=process.solved_often)
