"""What a policy means in the long run, from the start."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.indicators import Indicators
from maintopt.errors import NoAnswerError
from maintopt.mdp.process import ACTION_PART, Policy
from maintopt.mdp.solvers.chains import Chain
from maintopt.numerics.linear.interface import IllConditionedError


class LongRun:
    """`rates` holds the decisions per time unit for each of the policy's rows."""

    def __init__(self, taken: Policy) -> None:
        self.taken, process = taken, taken.process
        moves = taken.chain(process.transitions).without(np.arange(process.state_count), 1.0)
        self.chain = Chain(moves, taken.expected(process.sojourn), often=process.solved_often)
        try:
            self.state_rates = self.chain.decision_rates(process.start)
        except IllConditionedError:
            raise NoAnswerError(
                "The long-run shares of time cannot be found: some states are left so rarely that rounding hides it. "
                "Set the smallest probabilities to 0, or use --format csv, which needs no long-run figures."
            ) from None
        rates = self.state_rates
        self.rates = rates if taken.shares is None else rates[process.state_of[taken.rows]] * taken.shares

    @property
    def has_one_class(self) -> bool:
        classes = self.chain.class_of
        return bool(classes.min(where=classes >= 0, initial=len(classes)) == classes.max())

    def rate_of(self, by_row: Floats) -> float:
        return float((self.rates * by_row[self.taken.rows]).sum()) + 0.0

    @cached_property
    def indicators(self) -> Indicators:
        process = self.taken.process
        breakdown: dict[str, float] = {}
        for name, part in process.cost_parts.items():
            if name == ACTION_PART:
                by_action = self._by_action(self.rates * part[self.taken.rows])
                breakdown |= {f"{ACTION_PART}: {action}": cost for action, cost in by_action.items()}
            elif part.any():
                breakdown[name] = self.rate_of(part)
        availability = min(max(1 - self.rate_of(process.downtime), 0.0), 1.0)
        failure_rate = self.rate_of(process.failures)
        return Indicators(availability, failure_rate, self._by_action(self.rates), breakdown, self._time_share)

    def _by_action(self, amounts: Floats) -> dict[str, float]:
        process = self.taken.process
        totals = np.bincount(process.option_of[self.taken.rows], amounts, len(process.options))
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
