"""The optimum of a whole model: with its limits, and over a continuous range of intervals if it has one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.core.policy_solution import Comparison
from maintopt.core.process import DecisionProcess, Policy
from maintopt.core.process_model import Limits, ProcessModel
from maintopt.errors import NoAnswerError
from maintopt.solvers.process.bounds import Residuals
from maintopt.solvers.process.chains import Valuation
from maintopt.solvers.process.horizon import solve_horizon
from maintopt.solvers.process.optimum import checked, find_optimum
from maintopt.solvers.process.progress import Log, Optimum

if TYPE_CHECKING:
    from maintopt.solvers.process.limits import Limited

_MOST_REFINEMENTS = 100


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


def find_answer(model: ProcessModel, log: Log, start: Optimum | None = None) -> Answer:
    """Raises NoAnswerError."""
    if model.asset is not None and model.asset.continuous:
        return _over_all_intervals(model, log)
    return _answer(model.process, model.limits, log, start)


def _answer(process: DecisionProcess, limits: Limits, log: Log, start: Optimum | None = None) -> Answer:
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
    from maintopt.solvers.process.limits import solve_limited
    from maintopt.solvers.process.priced import Pricer

    limited = solve_limited(Pricer(process, log), limits)
    taken, proof = limited.run.taken, limited.certificate
    own = find_optimum(taken.as_process(), Log(replace(log.options, method="auto", trace=False)))
    bound = own.error_bound + abs(limited.cost - (proof.floor - limited.charge))
    checked(process, log, replace(own, error_bound=bound))

    def compare() -> Comparison:
        priced = Residuals(proof.priced, proof.optimum.valuation).comparison(proof.optimum.rows)
        if not limited.prices[1:].any():
            return priced
        # An option that ties at the limits' prices need not keep the limits.
        return replace(priced, tied=np.isin(np.arange(process.row_count), taken.rows))

    return Answer(taken, own.valuation, bound, compare, limited)


def _over_all_intervals(model: ProcessModel, log: Log) -> Answer:
    """Policy iteration in which each improvement searches the whole range, and adds what it finds to the options."""
    from maintopt.core.asset_process import compile_asset
    from maintopt.solvers.process.intervals import search_intervals

    assert model.asset is not None
    asset, process, grid = model.asset, model.process, model.asset.intervals
    start = None
    for _ in range(_MOST_REFINEMENTS):
        first = len(log.iterations)
        answer = _answer(process, model.limits, log, start)
        limited = answer.limited
        valuation = limited.certificate.optimum.valuation if limited else answer.valuation
        if valuation.rates is not None:
            raise NoAnswerError(
                "The long-run cost depends on the starting state, and then no bound covers a continuous range of "
                "intervals. Give `intervals` a `step`."
            )
        search = search_intervals(asset, valuation, limited.prices if limited else (1, 0, 0))
        # The bounds so far held only for the intervals tried.
        log.iterations[first:] = [replace(step, error_bound=None) for step in log.iterations[first:]]
        if math.isfinite(bound := answer.error_bound + search.shortfall):
            log.iterations[-1] = replace(log.iterations[-1], error_bound=bound)
        fresh = np.setdiff1d(search.intervals, asset.intervals)
        if not len(fresh):
            break
        offers, which = np.divmod(answer.taken.rows, len(asset.intervals))
        used, kept = asset.intervals[which], asset.intervals if limited else grid
        asset = replace(asset, intervals=np.unique(np.concatenate([kept, used, fresh])))
        process = compile_asset(asset)
        start = Optimum(offers * len(asset.intervals) + np.searchsorted(asset.intervals, used), valuation, math.inf)
    checked(process, log, Optimum(answer.taken.rows, answer.valuation, bound, settled=True))
    return replace(answer, error_bound=bound)
