"""The optimum of a process under any criterion, within its limits if it has any."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.mdp.model import Limits
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.mdp.solution import Comparison
from maintopt.mdp.solvers.bounds import Residuals
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.horizon import solve_horizon
from maintopt.mdp.solvers.optimum import best_effort, find_optimum
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.mdp.solvers.refusal import checked

if TYPE_CHECKING:
    from maintopt.mdp.solvers.limits import Limited


@dataclass(frozen=True, eq=False)
class Answer:
    taken: Policy
    valuation: Valuation
    error_bound: float
    find_comparison: Callable[[], Comparison]
    limited: Limited | None = None

    @property
    def values(self) -> Floats:
        return self.valuation.values(self.taken.process)


def find_answer(process: DecisionProcess, limits: Limits, log: Log, start: BoundedPolicy | None = None) -> Answer:
    if limits:
        return _within(process, limits, log)
    if process.criterion.horizon:
        found, comparison = solve_horizon(process, log)
        checked(process, log, found)
        return Answer(Policy(process, found.rows), found.valuation, found.error_bound, lambda: comparison)
    found = find_optimum(process, log, start)
    compare = partial(Residuals(process, found.valuation).comparison, found.rows)
    return Answer(Policy(process, found.rows), found.valuation, found.error_bound, compare)


def _within(process: DecisionProcess, limits: Limits, log: Log) -> Answer:
    from maintopt.mdp.solvers.limits import solve_limited
    from maintopt.mdp.solvers.priced import Pricer

    limited = solve_limited(Pricer(process, log), limits)
    taken, proof = limited.run.taken, limited.certificate
    alone = taken.as_process()
    own = checked(alone, log, best_effort(alone, log.aside(log.options.tolerance / 4)))
    bound = own.error_bound + limited.gap
    at_rounding = proof.optimum.at_rounding and limited.gap <= 4 * proof.optimum.error_bound
    checked(process, log, replace(own, error_bound=bound, at_rounding=at_rounding))

    def compare() -> Comparison:
        priced = Residuals(proof.priced, proof.optimum.valuation).comparison(proof.optimum.rows)
        if not limited.prices[1:].any():
            return priced
        # An option that ties at the limits' prices need not keep the limits.
        return replace(priced, tied=np.isin(np.arange(process.row_count), taken.rows))

    return Answer(taken, own.valuation, bound, compare, limited)
