"""A scenario from matrices that are already in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from maintopt.kinds.markov.from_arrays import scenario_from_arrays
from maintopt.scenario.scenario import Scenario


def from_arrays(transitions: Sequence[Any], cost: Any, sojourn: Any = None, discount: float | None = 0.99) -> Scenario:
    """A `markov` scenario whose states and actions are named 0, 1, ...

    `transitions` has one dense or scipy sparse matrix per action; the action is not offered where a row is all zero.
    `cost` and `sojourn` are (states, actions). `discount` is per decision; None means the long-run average.
    Raises InputError.
    """
    return scenario_from_arrays(transitions, cost, sojourn, discount)
