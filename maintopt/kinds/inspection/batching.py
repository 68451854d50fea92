"""The points of a sweep, and the draws from fitted rates, solved together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.options import SolveOptions
from maintopt.base.outcomes import Outcomes
from maintopt.base.uncertainty import DRAWS, Drawn
from maintopt.kinds.inspection.model import AssetRule, InspectionModel
from maintopt.kinds.inspection.process import choices_of
from maintopt.kinds.inspection.rows import grid_rows, paired_rows
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.kinds.inspection.stacking import drawn_rates, swept_stack
from maintopt.kinds.inspection.template import InspectionTemplate
from maintopt.kinds.inspection.together import StackOptimum, StackSolver
from maintopt.mdp.batching import MAX_BATCH_POINTS, MAX_BATCH_STATES, put_batch
from maintopt.mdp.process import Option
from maintopt.mdp.solution import PolicySolution
from maintopt.scenario.scenario import Scenario

_BATCH_NUMBERS = 2_000_000
_MIN_POINTS = 16
_SEARCH_ROWS_PER_STATE = 32  # what the exponential and the search of a range hold, as rows


def batch_size(model: InspectionModel, options: SolveOptions) -> int:
    process = model.process
    if options.method != "auto" or process.state_count > MAX_BATCH_STATES or model.limits or process.internal_states:
        return 0
    rows = process.row_count + _SEARCH_ROWS_PER_STATE * process.state_count
    fitting = _BATCH_NUMBERS // (rows * process.state_count)
    return min(fitting, MAX_BATCH_POINTS) if fitting >= _MIN_POINTS else 0


def solve_batch(
    scenario: Scenario[InspectionModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
) -> None:
    assert isinstance(scenario.template, InspectionTemplate)
    asset = scenario.changed(with_baselines=False).model.asset
    with np.errstate(all="ignore"):
        points, stack, intervals, start = swept_stack(scenario.template, asset, scenario.batch_setting(swept))
    if not len(points):
        return
    best = StackSolver(stack, start, options).optimum(intervals)
    lengths, which = np.unique(
        np.zeros_like(best.intervals) if asset.continuous else best.intervals, return_inverse=True
    )
    choices, taken = np.unique(
        asset.offers.works[best.offers] * len(lengths) + which.reshape(best.offers.shape), return_inverse=True
    )
    labels = [
        Option(asset.works[work].name, interval=None if asset.continuous else float(lengths[at])).label
        for work, at in zip(*np.divmod(choices, len(lengths)), strict=True)
    ]
    policies = taken.reshape(best.offers.shape).T
    put_batch(
        into, points, best.found, asset.criterion.sign, asset.states, labels, policies, _interval_figures(stack, best)
    )


def solve_draws(
    scenario: Scenario[InspectionModel], solution: PolicySolution, options: SolveOptions
) -> dict[int, Drawn]:
    model, drawn = scenario.model, dict[int, Drawn]()
    size, rules = batch_size(model, options), list(model.find_rules())
    if not size or any(rule.process.internal_states for rule in rules):
        return {}
    assert isinstance(scenario.template, InspectionTemplate)
    draws, rates = drawn_rates(scenario.template, model.asset, scenario.setting())
    for first in range(0, len(draws), size):
        if options.progress:
            options.progress("solving again at draws from the estimates", first / DRAWS)
        part = slice(first, first + size)
        drawn |= {int(draws[part][at]): each for at, each in _drawn(model, rules, solution, rates[part], options)}
    return drawn


def _drawn(
    model: InspectionModel, rules: list[AssetRule], solution: PolicySolution, rates: Floats, options: SolveOptions
) -> Iterator[tuple[int, Drawn]]:
    asset, sign = model.asset, model.asset.criterion.sign
    start = np.broadcast_to(asset.start, (len(rates), len(asset.start)))

    def objective(rule: AssetRule) -> Floats:
        """NaN where it is not settled."""
        stack, (offers, intervals) = (
            replace(AssetStack.of(rule.asset), rates=rates),
            choices_of(rule.asset, rule.process, rule.rows),
        )
        if np.isfinite(intervals).all():
            rows = paired_rows(stack, offers, intervals[None])
        else:
            rows = grid_rows(stack, rule.asset.intervals[None]).only(rule.rows)
        found = StackSolver(stack, start, options).among(rows).found
        return np.where(found.solved, sign * found.objective + 0.0, math.nan)

    stack = replace(AssetStack.of(asset), rates=rates)
    best = StackSolver(stack, start, options).optimum(asset.intervals[None])
    followed = objective(AssetRule("", solution.process, solution.taken.rows, asset))
    baselines, found = {rule.name: objective(rule) for rule in rules}, best.found
    figures = {"availability": found.availability, "failure_rate": found.failure_rate} | _interval_figures(stack, best)
    works: Ints = asset.offers.works[best.offers]
    for at in np.flatnonzero(found.solved & np.isfinite(followed + sum(baselines.values()))).tolist():
        yield (
            at,
            Drawn(
                followed=float(followed[at]),
                objective=asset.criterion.in_goal_terms(found.objective[at]),
                error_bound=float(found.error_bound[at]),
                baselines={name: float(each[at]) for name, each in baselines.items()},
                figures={name: float(each[at]) for name, each in figures.items()},
                decisions={state: asset.works[work].name for state, work in zip(asset.states, works[at], strict=True)},
                intervals=dict(zip(asset.states, best.intervals[at].tolist(), strict=True)),
            ),
        )


def _interval_figures(stack: AssetStack, best: StackOptimum) -> dict[str, Floats]:
    if not stack.asset.continuous:
        return {}
    return {f"interval.{state}": each for state, each in zip(stack.asset.states, best.intervals.T, strict=True)}
