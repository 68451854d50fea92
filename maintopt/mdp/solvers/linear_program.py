"""The optimal policy from a linear programme over how often each row is taken, solved by HiGHS's dual simplex.

Discounted: least cost @ x with (leave - moves)' x = 1. On average it is Hordijk and Kallenberg's programme for several
classes: x is the long-run rate of each row, and y counts the decisions on the way to a class. HiGHS stops at its own
tolerances, so policy iteration checks and bounds the policy afterwards. Puterman (2005), 6.9 and 9.3.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from maintopt.arrays import Ints
from maintopt.errors import InputError, Place
from maintopt.mdp.process import DecisionProcess
from maintopt.numerics.linear_programme import minimise

MAX_STATES = 20_000
MAX_ENTRIES = 4_000_000


def programmed_policy(process: DecisionProcess) -> Ints | None:
    """None if HiGHS finds no optimum, as it may not where numbers differ by many orders of magnitude."""
    count = process.state_count
    if count > MAX_STATES or len(process.kernel.data) > MAX_ENTRIES:
        raise InputError.at(
            Place("--method"),
            f"a linear programme is limited to {MAX_STATES:,} states and {MAX_ENTRIES:,} transitions. Use auto.",
        )
    moves, rows, time = process.moves, np.arange(process.row_count), process.effective_time
    average = process.criterion.is_average
    leave = moves.sums(moves.data) + (0 if average else time)
    own = sparse.csr_array((np.ones(len(rows)), (process.state_of, rows)), shape=(count, len(rows)))
    time = time / time.max()
    scale = 1 / (np.maximum(leave, time) if average else leave)
    balance = (own * leave - moves.to_scipy().T) * scale
    cost, inflow = process.cost * scale, np.ones(count)
    if average:
        balance = sparse.block_array([[balance, None], [own * (time * scale), balance]])
        cost, inflow = np.append(cost, np.zeros(len(rows))), np.append(np.zeros(count), inflow)
    result = minimise(cost / (np.abs(cost).max() or 1), balance.tocsr(), inflow, inflow)
    if not result.is_optimal:
        return None
    rates = result.x[: len(rows)]
    if average:
        rates = np.where((own @ rates)[process.state_of] > 0, rates, result.x[len(rows) :])
    return process.best_rows(-rates)
