"""A semi-Markov decision process as a plain one, in which every step has the same length."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.arrays import min_positive
from maintopt.mdp.process import DecisionProcess
from maintopt.numerics.sparse import SparseRows

_MAX_MOVING = 0.9  # some chance of staying put makes the plain chain aperiodic
_INSTANT_SHARE = 1e-6


def uniformised(process: DecisionProcess) -> DecisionProcess:
    """Schweitzer's transformation, or its discounted counterpart: the same rows, optimal policies and values.

    Each row's moves and cost are scaled by step / time, and the rest of the step is spent staying put.
    A row that takes no time has no equivalent and is given a very short one, so the caller must finish on the original.
    Puterman (2005), 11.4.3.
    """
    time, moves = process.effective_time, process.moves
    time = np.maximum(time, _INSTANT_SHARE * min_positive(time))
    speed = moves.sums(moves.data) / time
    rows, count = np.arange(process.row_count), process.row_count
    if process.criterion.is_average:
        step, factor = _MAX_MOVING / max(float(speed.max()), 1 / float(time.max())), 1.0
    else:
        step = _MAX_MOVING / (1 + float(speed.max()))
        factor = 1 - step
    weights = moves.data * (step / time / factor)[moves.entry_rows]
    transitions = SparseRows.from_entries(
        np.concatenate([moves.entry_rows, rows]),
        np.concatenate([moves.indices, process.state_of]),
        np.concatenate([weights, 1 - moves.sums(weights)]),
        (count, process.state_count),
    )
    return replace(
        process,
        transitions=transitions,
        kernel=transitions,
        factor=factor,
        discount_loss=np.broadcast_to(0.0 if process.criterion.is_average else step, count),
        cost=process.cost * (step / time),
        sojourn=np.broadcast_to(step, count),
    )
