"""The optimum when the next inspection may come after any interval in a range."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.errors import NoAnswerError
from maintopt.kinds.inspection.intervals import search_intervals
from maintopt.kinds.inspection.model import Asset, InspectionModel
from maintopt.kinds.inspection.process import compile_asset
from maintopt.mdp.model import Limits
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.answer import Answer, find_answer
from maintopt.mdp.solvers.priced import Pricer
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.mdp.solvers.refusal import checked

_MAX_REFINEMENTS = 100


def answer_over_range(model: InspectionModel, log: Log) -> Answer:
    """Policy iteration in which each improvement searches the whole range, and adds what it finds to the options."""

    asset, process, grid = model.asset, model.process, model.asset.intervals
    start = None
    if model.limits:
        asset, process = _with_safest_intervals(asset, process, model.limits, log)
    for _ in range(_MAX_REFINEMENTS):
        first = len(log.iterations)
        answer = find_answer(process, model.limits, log, start)
        limited = answer.limited
        valuation = limited.certificate.optimum.valuation if limited else answer.valuation
        if valuation.gains is not None:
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
        start = BoundedPolicy(
            offers * len(asset.intervals) + np.searchsorted(asset.intervals, used), valuation, math.inf
        )
    checked(process, log, BoundedPolicy(answer.taken.rows, answer.valuation, bound, settled=True))
    return replace(answer, error_bound=bound)


def _with_safest_intervals(
    asset: Asset, process: DecisionProcess, limits: Limits, log: Log
) -> tuple[Asset, DecisionProcess]:
    """Add those with the least downtime and the fewest failures, so that a limit is refused only if none keeps it."""

    for weights, limit in (((0, 1, 0), limits.min_availability), ((0, 0, 1), limits.max_failure_rate)):
        for _ in range(0 if limit is None else _MAX_REFINEMENTS):
            valuation = Pricer(process, log).best(weights).optimum.valuation
            fresh = np.setdiff1d(search_intervals(asset, valuation, weights).intervals, asset.intervals)
            if valuation.gains is not None or not len(fresh):
                break
            asset = replace(asset, intervals=np.union1d(asset.intervals, fresh))
            process = compile_asset(asset)
    return asset, process
