"""What one step under an action costs and takes, from the action's numbers and the scenario's own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.criterion import Criterion
from maintopt.kinds.markov.actions import ActionNumbers
from maintopt.mdp.process import ACTION_PART
from maintopt.numerics.sparse import run_sums


@dataclass(frozen=True, eq=False)
class StateNumbers:
    """Each array is (points, 1, states)."""

    failed: Mask
    cost: Floats | None
    cost_rate: Floats | None
    entry_cost: Floats | None
    downtime_price: Any


def _total(amounts: Iterable[Any]) -> Any:
    """Their sum. Adding a plain 0 would only copy a large array."""
    first, *others = amounts
    return sum((amount for amount in others if np.ndim(amount) or amount != 0), first)


class Steps:
    """Everything broadcasts to (points, choices, rows), or to (points, choices, entries) where that is said."""

    def __init__(self, action: ActionNumbers, states: StateNumbers, criterion: Criterion) -> None:
        self.action, self.rows = action, action.spec.transitions
        self._states, self._criterion, self._given = states, criterion, action.amounts

    def _mean(self, amount: Any) -> Any:
        if not self.action.spec.by_entry or np.shape(amount)[-1:] in ((), (1,)):
            return amount
        return self._expected(amount)

    def _expected(self, by_entry: Any) -> Floats:
        return run_sums(self.action.chances * by_entry, self.rows.starts)

    def _spread(self, amount: Any) -> Any:
        """By entry."""
        if self.action.spec.by_entry or np.shape(amount)[-1:] in ((), (1,)):
            return amount
        return amount[..., self.rows.entry_rows]

    def _at_source(self, by_state: Floats | None) -> Any:
        return 0.0 if by_state is None else by_state[..., self.action.spec.sources]

    @cached_property
    def _closing_cost(self) -> Any:
        """By entry."""
        rows, entry_cost = self.rows, self._states.entry_cost
        if entry_cost is None:
            return 0.0
        return np.where(rows.columns != rows.states[rows.entry_rows], entry_cost[..., rows.columns], 0)

    @property
    def _opening_cost(self) -> Any:
        return self._given["cost"] - self._given["reward"] + self._at_source(self._states.cost)

    @property
    def _cost_rate(self) -> Any:
        return self._given["cost_rate"] - self._given["reward_rate"] + self._at_source(self._states.cost_rate)

    @cached_property
    def sojourn(self) -> Any:
        return self._mean(self._given["sojourn"])

    @cached_property
    def downtime(self) -> Any:
        return self._mean(np.minimum(self._given["downtime"], self._given["sojourn"]))

    @cached_property
    def failures(self) -> Any:
        failed = self._states.failed
        return np.where(failed[self.rows.states], 0, self._expected(failed[self.rows.columns])) if failed.any() else 0.0

    @cached_property
    def cost_parts(self) -> dict[str, Any]:
        given, states = self._given, self._states
        time = given["sojourn"]
        return {
            ACTION_PART: self._mean(_total([given["cost"], given["cost_rate"] * time])),
            "state": self._mean(self._at_source(states.cost) + self._at_source(states.cost_rate) * time)
            if states.cost is not None or states.cost_rate is not None
            else 0.0,
            "entry": 0.0 if states.entry_cost is None else self._expected(self._closing_cost),
            "downtime": states.downtime_price * self.downtime if np.any(states.downtime_price) else 0.0,
            "reward": 0.0 - self._mean(given["reward"] + given["reward_rate"] * time),
        }

    def _discounting(self, time: Any) -> tuple[Floats, Floats, Floats]:
        """The discount factor over this mean time, 1 less that, and the time's present length."""
        rate: Any = self._criterion.discount_rate
        laws = self.action.laws
        scaled = np.ones((1, len(laws), 1)) * rate * time
        if len(laws) == 1:
            factor, lost = laws[0].discounting(scaled)
        else:
            factor, lost = np.stack([law.discounting(scaled[:, at]) for at, law in enumerate(laws)], axis=2)
        return factor, lost, time * np.where(scaled > 0, lost / np.where(scaled > 0, scaled, 1), 1)

    @cached_property
    def valued(self) -> tuple[Any, Any, Floats | None]:
        """The cost and the discount loss; and by entry the discounted chances, if a rate weighs each differently."""
        criterion = self._criterion
        if criterion.discount_rate is None:
            return _total(self.cost_parts.values()), 1 - criterion.factor, None
        factor, lost, length = self._discounting(self._given["sojourn"])
        cost = self._opening_cost + self._cost_rate * length
        if np.any(self._states.downtime_price):
            cost = cost + self._states.downtime_price * self._discounting(self._given["downtime"])[2]
        kernel, cost = self.action.chances * self._spread(factor), self._mean(cost)
        if self._states.entry_cost is not None:
            cost = cost + run_sums(kernel * self._closing_cost, self.rows.starts)
        return cost, self._mean(lost), kernel

    @property
    def events(self) -> dict[str, Any]:
        """By entry, the fields of `Events`."""
        amounts = {"opening_cost": self._opening_cost, "cost_rate": self._cost_rate}
        amounts |= {name: self._given[name] for name in ("sojourn", "downtime")}
        return {name: self._spread(amount) for name, amount in amounts.items()} | {"closing_cost": self._closing_cost}
