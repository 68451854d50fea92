"""Howard's policy iteration: solve cost - gain * time + kernel @ bias = bias exactly, then improve.

It stops when no option improves on the policy by more than rounding, which takes finitely many steps with any number of
closed classes. The guarantee is the residual bound of `bounds`. Puterman (2005), 6.4, 9.2 and 11.4.
"""

from __future__ import annotations

import hashlib

import numpy as np

from maintopt.arrays import Ints, min_positive
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.bounds import Bounds, Residuals
from maintopt.mdp.solvers.chains import evaluate
from maintopt.mdp.solvers.progress import BoundedPolicy, Log


def first_policy(process: DecisionProcess) -> Ints:
    """The cheapest options, judged by one step alone."""
    time = process.effective_time
    return process.best_rows(process.cost / np.maximum(time, min_positive(time)))


def iterate_policies(process: DecisionProcess, rows: Ints, log: Log) -> BoundedPolicy:
    """Of options that are tied at the end, the first in the scenario is taken. Raises IllConditionedError."""
    bounds, seen = Bounds(process), set()
    while True:
        residuals = Residuals(process, evaluate(process, rows))
        better = residuals.improved(rows)
        seen.add(_fingerprint(rows))
        # Only rounding can bring an earlier policy back. The bound then tells how much that matters.
        settled = _fingerprint(better) in seen
        bound = residuals.error_bound(bounds, rows)
        if settled:
            first = process.best_rows(np.where(residuals.comparison(rows).tied, 0.0, 1.0))
            if not np.array_equal(first, rows):
                tied_bound = residuals.error_bound(bounds, first)
                if log.is_met(process, BoundedPolicy(first, residuals.valuation, tied_bound, settled)):
                    rows, bound = first, tied_bound
        log.add(process, "evaluation", rows, residuals.valuation.values(process), bound)
        if settled or log.left <= 0:
            return BoundedPolicy(rows, residuals.valuation, bound, settled, at_rounding=settled)
        rows = better


def _fingerprint(rows: Ints) -> bytes:
    return hashlib.blake2b(rows.astype(np.int64).tobytes(), digest_size=16).digest()
