"""The optimum when the next inspection may come after any interval in a range.

It is policy iteration in which each improvement searches the whole range, and adds what it finds to the options. It
stops when the search finds nothing new. The bound is that over the options tried, plus what `intervals` proves of the
rest.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import NoAnswerError
from maintopt.kinds.inspection.intervals import Prices, search_intervals
from maintopt.kinds.inspection.model import InspectionModel
from maintopt.kinds.inspection.process import choices_of, process_of
from maintopt.kinds.inspection.rows import grid_rows, paired_rows
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.mdp.model import Limits
from maintopt.mdp.solvers.answer import Answer, find_answer
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.priced import Pricer
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.mdp.solvers.refusal import checked

_MAX_REFINEMENTS = 100
_MAX_SHARED_ENTRIES = 100_000

Choice = tuple[int, float]  # an offer and its interval


def answer_over_range(model: InspectionModel, log: Log) -> Answer:
    options, start = _Options(model), None
    _add_safest_intervals(options, model.limits, log)
    for _ in range(_MAX_REFINEMENTS):
        first, process = len(log.iterations), options.process
        answer = find_answer(process, model.limits, log, start)
        limited = answer.limited
        valuation = limited.certificate.optimum.valuation if limited else answer.valuation
        if valuation.gains is not None:
            raise NoAnswerError(
                "The long-run cost depends on the starting state, and then no bound covers a continuous range of "
                "intervals. Give `intervals` a `step`."
            )
        fresh, shortfall = options.search(valuation, limited.prices if limited else (1, 0, 0))
        # The bounds so far held only for the intervals tried.
        log.iterations[first:] = [replace(step, error_bound=None) for step in log.iterations[first:]]
        if math.isfinite(bound := answer.error_bound + shortfall):
            log.iterations[-1] = replace(log.iterations[-1], error_bound=bound)
        if not fresh:
            break
        used = _paired(*choices_of(model.asset, process, answer.taken.rows))
        options.offer({*(options.added if limited else used), *fresh})
        start = None if limited else BoundedPolicy(options.rows_of(used), valuation, math.inf)
    at_rounding = not fresh and shortfall <= 1e4 * answer.error_bound
    checked(process, log, BoundedPolicy(answer.taken.rows, answer.valuation, bound, True, at_rounding))
    return replace(answer, error_bound=bound)


class _Options:
    """The first grid of intervals, and those that have been added to it."""

    def __init__(self, model: InspectionModel) -> None:
        self._asset, self._stack = model.asset, AssetStack.of(model.asset)
        self._grid = grid_rows(self._stack, model.asset.intervals[None])
        self._row_of = {choice: row for row, choice in enumerate(_paired(self._grid.offers, self._grid.intervals))}
        self.process = model.process
        self.added: set[Choice] = set()

    def search(self, valuation: Valuation, prices: Prices) -> tuple[list[Choice], float]:
        """The choices that are new and would improve on these values, and the most that any could."""
        ends = self._asset.intervals[None, [0, -1]]
        found = search_intervals(self._stack, ends, np.array([valuation.gain]), valuation.bias[None], prices)
        offers = np.flatnonzero(np.isfinite(found.intervals[0]))
        better = _paired(offers, found.intervals[0, offers])
        return [choice for choice in better if choice not in self._row_of], float(found.shortfall[0])

    def offer(self, choices: set[Choice]) -> None:
        asset, grid = self._asset, set(self._asset.intervals.tolist())
        self.added = {choice for choice in choices if choice[1] not in grid}
        lengths, count = {length for _, length in self.added}, len(asset.offers.states)
        # Where that is cheap, every state gets every interval, so that the other options can be compared at them.
        is_small = count * len(lengths) * len(asset.states) <= _MAX_SHARED_ENTRIES
        offers, intervals = zip(*sorted(product(range(count), lengths) if is_small else self.added), strict=True)
        rows = self._grid.with_those_of(paired_rows(self._stack, np.array(offers), np.array([intervals])))
        self._row_of = {choice: row for row, choice in enumerate(_paired(rows.offers, rows.intervals))}
        self.process = process_of(self._stack, rows)

    def rows_of(self, choices: list[Choice]) -> Ints:
        return np.array([self._row_of[choice] for choice in choices])


def _paired(offers: Ints, intervals: Floats) -> list[Choice]:
    return list(zip(offers.tolist(), intervals.ravel().tolist(), strict=True))


def _add_safest_intervals(options: _Options, limits: Limits, log: Log) -> None:
    """Those with the least downtime and the fewest failures, so that a limit is refused only if none keeps it."""
    for weights, limit in (((0, 1, 0), limits.min_availability), ((0, 0, 1), limits.max_failure_rate)):
        for _ in range(0 if limit is None else _MAX_REFINEMENTS):
            valuation = Pricer(options.process, log).best(weights).optimum.valuation
            if valuation.gains is not None or not (fresh := options.search(valuation, weights)[0]):
                break
            options.offer({*options.added, *fresh})
