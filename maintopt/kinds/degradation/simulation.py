"""One unit through its inspections, failures and replacements. The level is drawn exactly, on no grid."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.shapes import with_accruing_failures
from maintopt.forecast.simulation import DOWNTIME, TIME, Step
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, Rule

_HALVINGS = 20


class LevelSimulator:
    """A replication is its wear, and the downtime still to pass before a hidden failure is found."""

    def __init__(self, model: DegradationModel, rule: Rule) -> None:
        self._model, self._rule, self.downtime_price = model, rule, model.downtime_cost_rate
        self._inspection_cost = 0.0 if rule.blind else model.inspection_cost
        # A failure that is never found passes in steps of this length.
        self._stride = max(model.mean_life, 1 / model.discount_rate if model.discount_rate else 0)

    def enter(self, states: Ints) -> Floats:
        return np.zeros((len(states), 2))

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        model, process, (wear, waiting) = self._model, self._model.process, replications.T
        is_down = waiting > 0
        interval = np.where(wear > 0, self._rule.at(wear), self._rule.intervals[0])
        running = np.where(is_down, 0.0, np.minimum(interval, 2 * model.longest_life))
        change = random.gamma(process.shape_rate * running, 1 / process.rate)
        fails = wear + change >= 1
        running[fails] = self._failure_time(running[fails], change[fails], 1 - wear[fails], random)
        margin, wear = 1 - wear, np.maximum(wear + change, np.finfo(float).tiny)  # only a new unit has none
        is_seen = ~is_down & ~fails
        replaced = is_seen & (self._rule.at(wear) == REPLACE)
        is_found = is_down & np.isfinite(waiting)
        is_mended = is_found if model.hidden else fails
        prices = np.array([self._inspection_cost, model.preventive_cost, model.failure_cost])
        cost = prices @ np.array([is_seen | is_found, replaced, is_mended])
        downtime = np.where(np.isfinite(waiting), waiting, self._stride)
        after = np.zeros_like(replications)
        after[:, 0] = np.where(is_seen & ~replaced, wear, 0.0)
        if model.hidden:
            after[fails, 1] = np.maximum(interval - running, np.finfo(float).tiny)[fails]
            after[is_down & ~is_found, 1] = math.inf
        step = Step.of(
            running + downtime,
            closing=cost,
            failures=fails,
            downtime=downtime,
            downtime_price=self.downtime_price,
            decides=replaced | is_mended,
        )
        return replace(step, find_expected=partial(self._expected, step, cost, margin, is_down, fails)), after

    def _expected(self, step: Step, cost: Floats, margin: Floats, is_down: Mask, fails: Mask) -> Step:
        """With the failure replaced by its cumulative hazard. A hidden one is paid for later, as drawn."""
        price = 0.0 if self._model.hidden else self._model.failure_cost

        def hazard(some: Ints | slice, elapsed: Floats) -> Floats:
            runs = (elapsed > 0) & ~is_down[some]
            surviving, failing = self._model.process.chances(np.where(runs, elapsed, 1.0), margin[some])
            with np.errstate(divide="ignore"):
                return np.where(runs, -np.where(failing < 0.5, np.log1p(-failing), np.log(surviving)), 0.0)

        planned = Step.of(
            step.totals[:, TIME],
            closing=np.where(fails, cost - price, cost),
            downtime=step.totals[:, DOWNTIME],
            downtime_price=self.downtime_price,
            decides=step.decides,
        )
        return with_accruing_failures(planned, hazard, price, self.downtime_price, like=step)

    def _failure_time(self, length: Floats, change: Floats, margin: Floats, random: np.random.Generator) -> Floats:
        """Given a span's whole change, the share of it in the first half is beta distributed."""
        start = np.zeros(len(length))
        for _ in range(_HALVINGS if len(length) else 0):
            length = length / 2
            shape = self._model.process.shape_rate * length
            first = change * random.beta(shape, shape)
            is_later = first < margin
            start, margin = np.where(is_later, start + length, start), np.where(is_later, margin - first, margin)
            change = np.where(is_later, change - first, first)
        return start + length / 2
