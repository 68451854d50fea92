"""Run to failure, worked out from a process that does not say which of its actions is doing nothing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.base.solution import RUN_TO_FAILURE
from maintopt.mdp.model import Rule
from maintopt.mdp.process import ACTION_PART, DecisionProcess
from maintopt.numerics.classes import closed_classes
from maintopt.numerics.sparse import SparseRows


def run_to_failure(process: DecisionProcess, failed: Mask) -> Iterator[Rule]:
    """The rule, if one action stands out: wherever there is a choice it only lets the asset wear, and costs least.

    A failed state takes the best of the actions that can leave it.
    """
    if not failed.any() or failed.all() or process.row_count == process.state_count:
        return
    numbers: dict[str, int] = {}
    action_of = np.array([numbers.setdefault(option.action, len(numbers)) for option in process.options])
    action_of, state_of = action_of[process.option_of], process.state_of
    is_forced = (process.least(action_of) == -process.least(-action_of))[state_of]
    found = []
    for action in numbers.values():
        allowed = (action_of == action) | is_forced | failed[state_of]
        if np.logical_or.reduceat(allowed, process.first_row[:-1]).all():
            rows = process.best_rows(np.where(allowed, 0.0, 1.0))
            if _only_wears(process.transitions.take(rows), failed, ~is_forced[rows]):
                found.append((allowed, process.cost_parts[ACTION_PART][rows][~failed]))
    for allowed, cost in found:
        if all((cost <= other).all() for _, other in found):
            yield Rule(RUN_TO_FAILURE, process, _with_repairs(process, allowed, failed))
            return


def _only_wears(chain: SparseRows, failed: Mask, chosen: Mask) -> bool:
    """Do the chosen moves go one way along the list of states, and does every path end in a failure?"""
    sources = chain.entry_rows
    weights = np.where(failed[sources], 0, chain.data)
    steps = (chain.indices - sources)[(weights > 0) & chosen[sources] & ~failed[chain.indices]]
    if steps.min(initial=0) < 0 < steps.max(initial=0):
        return False
    return bool(failed[closed_classes(SparseRows(chain.indptr, chain.indices, weights, chain.width)) >= 0].all())


def _with_repairs(process: DecisionProcess, allowed: Mask, failed: Mask) -> Ints:
    moves = process.transitions.without(process.state_of, 1.0)
    leaves = moves.sums(moves.data) > 0
    must_leave = failed & np.logical_or.reduceat(leaves, process.first_row[:-1])
    return np.flatnonzero(allowed & (leaves | ~must_leave[process.state_of]))
