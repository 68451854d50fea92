"""The best policy when downtime and failures carry a price. Limits and fronts are both built from these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.mdp.solvers.long_run import LongRun
from maintopt.mdp.solvers.optimum import best_effort
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.mdp.solvers.refusal import checked

COST, DOWNTIME, FAILURES = range(3)


@dataclass(frozen=True, eq=False)
class Point:
    """A policy that mixes nothing. `figures` are its long-run cost, share of downtime and failure rate."""

    run: LongRun
    figures: Floats
    weights: Floats  # of the figures, at which it is best
    priced: DecisionProcess
    optimum: BoundedPolicy

    @property
    def floor(self) -> float:
        """No policy has a lower weighted sum of figures."""
        return self.priced.score(self.optimum.valuation.values(self.priced)) - self.optimum.error_bound


def figures_of(run: LongRun) -> Floats:
    process = run.taken.process
    return np.array([run.rate_of(amount) for amount in (process.cost, process.downtime, process.failures)])


class Pricer:
    def __init__(self, process: DecisionProcess, log: Log) -> None:
        self.process, self.log = process, log
        # Answers are differences of priced figures, so those need a finer tolerance.
        self.tolerance = log.options.tolerance / (1 if process.state_count <= EXACT_FINISH_STATES else 30)
        self._last: BoundedPolicy | None = None

    def best(self, weights: Sequence[float] | Floats, start: BoundedPolicy | None = None) -> Point:
        """From `start`, or else from the last one found. Raises NoAnswerError."""
        process = self.process
        cost = weights[COST] * process.cost + weights[DOWNTIME] * process.downtime
        priced = process.with_cost(cost + weights[FAILURES] * process.failures)
        with self.log.aiming_at(self.tolerance):
            found = best_effort(priced, self.log, start or self._last)
        self._last = checked(priced, self.log, found)
        run = LongRun(Policy(process, self._last.rows))
        return Point(run, figures_of(run), np.array(weights, dtype=float), priced, self._last)
