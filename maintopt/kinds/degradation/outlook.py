"""Each location's remaining life, and what each interval would cost it, looking one step ahead.

The cost of inspecting after a time t, over that of replacing now, has two parts. That of replacing unseen at t is from
the location's own life, with all its doubt. The rest is what the time and the inspection gain. It moves gently with the
rate, so it is averaged over tables for a few rates, each with the best rule for exact readings after the step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.degradation.grid import (
    DOWNTIME,
    FAILURES,
    INSPECTIONS,
    build_grid,
    ladder,
    one_step_values,
    relative_values,
)
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule
from maintopt.kinds.degradation.optimise import ROUGH_TOLERANCE, best_age, rate_of, rough_rule, search_cells, usable
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.kinds.degradation.unseen import FOR_EVER, waiting_cost
from maintopt.numerics.gamma_lives import KnownLives, Lives, MixedLives
from maintopt.records.evidence import Scale
from maintopt.records.gamma_data import Paths
from maintopt.records.gamma_forecast import Cases, Foresight

_RATE_STEP, _FURTHEST_RATE = 1 / 3, 15  # between the tables' log r, and in steps
_MAX_SPANS = 6
_MAX_CELLS = 1024
_MAX_TIMES, _MAX_TIMES_WITH_RATES = 100, 16  # at which a delay's cost is found
_MAX_UNLIKE, _ALIKE = 2000, 0.002  # past so many different margins, those within this share of each other count as one
_CASES, _FEWER_CASES, _MANY = 512, 128, 1000  # for each location, and if there are so many


@dataclass(frozen=True, eq=False)
class Tables:
    """What is solved for one rate and one way to failure, when it is first needed."""

    solution: DegradationSolution
    intervals: Floats
    times: Floats  # of jobs that may be put off by `delay`
    delay: float
    cells: int
    _solved: dict[tuple[int, float], tuple[Floats, Floats]] = field(default_factory=dict)

    def at(self, step: int, span: float) -> tuple[Floats, Floats]:
        """The two tables at a step of log r.

        The first is by node: the gain of each interval, and of a delay at each time. The second is for a new unit: the
        cost rate, and each interval's cost and chance of failure.
        """
        if (step, span) not in self._solved:
            whole, is_answer = self.solution.model, (step, span) == (0, 1)
            offered = replace(whole.intervals, never=math.inf in self.intervals)
            model = replace(whole.paced(math.exp(step * _RATE_STEP)), reading_error=0.0, intervals=offered)
            model = replace(model, scale=Scale(0, span * whole.scale.span))
            self._solved[step, span] = self._solve(model, is_answer and not (whole.spread or whole.error))
        return self._solved[step, span]

    def _solve(self, model: DegradationModel, is_answer: bool) -> tuple[Floats, Floats]:
        rule, rate = self.solution.optimum.rule, self.solution.optimum.rate
        if not len(self.intervals):
            rate = rate if is_answer else rate_of(model, best_age(model, ROUGH_TOLERANCE), ROUGH_TOLERANCE)
            return np.zeros((self.cells + 1, 0)), np.array([rate])
        parts = self.intervals, self.times, self.times + self.delay
        grid = build_grid(model, np.unique(np.concatenate(parts)), self.cells)
        if not is_answer:
            start = InspectionRule.fixed(REPLACE)
            best = rough_rule(model, grid.only(self.intervals), self.solution.options.max_iterations, start)
            rule, rate = best.rule, best.rate
        costs, amounts = one_step_values(grid, rate, relative_values(grid, rule, rate)), grid.amounts * grid.leaving
        surviving = amounts[INSPECTIONS] - model.hidden * amounts[FAILURES]
        unseen = model.failure_cost * amounts[FAILURES] + model.downtime_cost_rate * amounts[DOWNTIME]
        gains = costs - unseen - model.preventive_cost * surviving
        offered, now, later = (np.searchsorted(grid.intervals, part) for part in parts)
        failing = model.process.failed_by(np.minimum(self.intervals, 2 * model.longest_life), np.ones(1))
        return np.vstack([gains[offered], gains[later] - gains[now]]).T, np.hstack([rate, costs[offered, 0], failing])

    def averaged(self, cases: Cases, spans: Floats, solved_spans: Floats) -> tuple[Floats, Floats]:
        """Both tables by location. A case stands at its own level, with the rate that makes its life as long."""
        model, count, nodes = self.solution.model, len(spans), self.cells + 1
        curve = model.scale.curve
        margin = np.maximum(spans[:, None] - curve.bent(cases.straight(np.minimum(cases.wear, cases.fails_at))), 1e-12)
        steps = np.log(cases.process.mean / cases.margin * margin / model.process.mean) / _RATE_STEP
        steps = steps.round(9).clip(-_FURTHEST_RATE, _FURTHEST_RATE)
        place = (1 - margin / solved_spans[:, None]).clip(0, 1 - 1e-12)
        (step, up), (node, on) = np.divmod(steps, 1), np.divmod(place * self.cells, 1)
        width = int(step.max() - (lowest := int(step.min()))) + 2
        index = ((np.arange(count)[:, None] * width + step - lowest) * nodes + node).astype(np.intp)
        corners = {0: (1 - up) * (1 - on), 1: (1 - up) * on, nodes: up * (1 - on), nodes + 1: up * on}
        weights = np.bincount(
            np.ravel([index + shift for shift in corners]),
            np.ravel([cases.weight * share for share in corners.values()]),
            count * width * nodes,
        ).reshape(count, width, nodes)
        gains = np.zeros((count, len(self.intervals) + len(self.times)))
        when_new = np.zeros((count, 1 + 2 * len(self.intervals)))
        for span in np.unique(solved_spans).tolist():
            rows = solved_spans == span
            for position in np.flatnonzero(weights[rows].any(axis=(0, 2))).tolist():
                by_node, new = self.at(lowest + position, span)
                gains[rows] += weights[rows, position] @ by_node
                when_new[rows] += np.outer(weights[rows, position].sum(axis=1), new)
        return gains, when_new


@dataclass(frozen=True, eq=False)
class Outlook:
    """Locations that nothing tells apart are of one `sort`. All is by sort, but for that and `lives`."""

    tables: Tables
    sort: Ints
    example: Ints  # a location of each sort
    lives: Lives
    has_own_rate: Mask
    relative_rate: Floats
    changed: Floats  # the chance that the rate has changed
    gains: Floats
    when_new: Floats

    @property
    def cost_rate(self) -> Floats:
        return self.when_new[:, 0]

    def waits(self) -> tuple[Floats, Floats]:
        """The cheapest interval that the limit allows, or else REPLACE; and its cost over that of replacing now."""
        model, intervals, lives = self.tables.solution.model, self.tables.intervals, self.lives.take(self.example)
        ends = np.minimum(intervals[:, None], FOR_EVER * lives.window()[1])
        costs = waiting_cost(model, 0.0, lives, np.vstack([0 * ends[0], ends[:-1]]), ends).cumsum(axis=0)
        costs = np.where(lives.failed_by(ends) > model.max_chance, math.inf, costs + self.gains.T[: len(intervals)])
        return np.where(np.isinf(costs).all(axis=0), REPLACE, intervals[costs.argmin(axis=0)]), costs.min(axis=0)

    def first_intervals(self) -> tuple[Floats, Mask]:
        """That of a new unit in each location's place; and whether it is the shortest, as the limit bars them all."""
        costs, failing = np.split(self.when_new[:, 1:], 2, axis=1)
        barred = failing > self.tables.solution.model.max_chance
        return self.tables.intervals[np.where(barred, math.inf, costs).argmin(axis=1)], np.asarray(barred.all(axis=1))

    def delay_gain(self, rows: Ints, times: Floats) -> Floats:
        """What an inspection's delay costs these locations at these times, apart from their own risk."""
        knots, table = self.tables.times, self.gains[:, len(self.tables.intervals) :]
        before, share = np.divmod(np.interp(times, knots, np.arange(len(knots))), 1)
        before, sort = before.astype(np.intp), self.sort[rows]
        return table[sort, before] * (1 - share) + table[sort, np.minimum(before + 1, len(knots) - 1)] * share


def outlook(
    solution: DegradationSolution, foresight: Foresight, paths: Paths, elapsed: Floats, delay: float
) -> Outlook:
    """`elapsed` is the time since each location was last seen, and `delay` that by which a job may be put off."""
    model, curve, is_own = solution.model, solution.model.scale.curve, foresight.has_own_rate(paths)
    spans, wear = curve.bent(paths.span[paths.last]), curve.bent(paths.wear[paths.last])
    example, sort = _sorts(np.maximum(spans - wear, 1e-12), spans, (is_own | bool(model.error)) & (paths.sizes > 0))
    paths, spans, is_own = paths.take(np.isin(paths.location, example)), spans[example], is_own[example]
    knots = np.unique(spans)
    knots = knots if len(knots) <= _MAX_SPANS else np.geomspace(knots[0], knots[-1], _MAX_SPANS + 1)[1:]
    solved_spans = knots[np.searchsorted(knots, spans)]
    tables = _tables(solution, elapsed, delay, _MAX_TIMES_WITH_RATES if is_own.any() else _MAX_TIMES)
    count = 1 if foresight.is_sure else _CASES if len(example) < _MANY else _FEWER_CASES
    parts, mixed = [], []
    for here, cases in foresight.cases(paths, is_own, count):
        figures = np.median(cases.rate, axis=1), cases.changed, *tables.averaged(cases, spans[here], solved_spans[here])
        parts.append((here, *figures))
        if not foresight.is_sure:
            mixed.append(cases.lives())
    positions, *by_sort = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(positions)
    if foresight.is_sure:
        lives: Lives = KnownLives(model.process, np.maximum(spans[sort] - wear, 1e-12))
    else:
        lives = MixedLives.joined(mixed).take(order[sort])
    return Outlook(tables, sort, example, lives, is_own, *(figure[order] for figure in by_sort))


def _sorts(margins: Floats, spans: Floats, has_history: Mask) -> tuple[Ints, Ints]:
    """One location of each sort, in their order; and the sort of each location."""
    if len(np.unique(margins[~has_history])) > _MAX_UNLIKE:
        margins = np.round(np.log(margins) / _ALIKE)
    keys = np.where(has_history, -1 - np.arange(len(spans)), spans) + 1j * margins
    _, firsts, sort = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[sort]


def _tables(solution: DegradationSolution, elapsed: Floats, delay: float, most: int) -> Tables:
    model, rule = solution.model, solution.optimum.rule
    intervals: Floats = np.zeros(0)
    times = intervals
    if not (solution.by_age or (model.never_ends and math.inf in rule.intervals)):
        offered = [*ladder(model.intervals, model.mean_life), *rule.intervals, *[math.inf] * model.intervals.never]
        intervals = usable(model, np.setdiff1d(offered, REPLACE))
    if delay and len(finite := intervals[np.isfinite(intervals)]):
        if len(late := np.unique(elapsed[elapsed > finite[0]])) > most:
            late = np.geomspace(late[0], late[-1], most)
        times = np.union1d(finite, late)
    return Tables(solution, intervals, times, delay, int(np.clip(search_cells(model), 256, _MAX_CELLS)))
