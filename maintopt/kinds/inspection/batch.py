"""A small inspection model at many points of a sweep, or draws from a fit, solved by the batch solver of `mdp`.

A continuous range is searched as for one point, with the same bound. Points that are faulty, change the model's shape
or are not settled are left to the general solver.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.batch import FOLLOWED, Outcomes
from maintopt.base.options import SolveOptions
from maintopt.errors import Diagnostics, InputError
from maintopt.kinds.base import DRAWING
from maintopt.kinds.inspection.build import Rows, accuracy, choices_of, grid_rows, paired_rows, search_intervals, totals
from maintopt.kinds.inspection.model import Asset, AssetRule, AssetStack
from maintopt.kinds.inspection.template import MAX_RATE_RATIO, ActionSpec, InspectionModel, InspectionTemplate
from maintopt.mdp.batch import BatchOptimum, batch_size, put_batch, solve_together
from maintopt.mdp.process import Option, ProcessBatch
from maintopt.mdp.solution import PolicySolution
from maintopt.numerics.sparse import starts_of
from maintopt.scenario.amounts import IndexedValues
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Scenario

_MAX_REFINEMENTS = 12
_BATCH_NUMBERS = 2_000_000
_SEARCH_ROWS_PER_STATE = 32  # what the exponential and the search of a range hold, as rows


class Swept(NamedTuple):
    points: Ints
    stack: AssetStack
    intervals: Floats  # a row for each point, or one for all
    start: Floats


def swept_stack(template: InspectionTemplate, asset: Asset, context: BuildContext) -> Swept:
    """The numbers at a batch's sound points. `asset` is the model at any one point. Raises UnevenBatchError."""
    assert context.invalid is not None
    shared, count, invalid = template.shared, len(asset.states), context.invalid
    actions = [_action(spec, count, context) for spec in template.actions]
    for (chances, *_), action in zip(actions, asset.actions, strict=True):
        invalid |= ((chances.sum(axis=2) > 0) != action.is_available).any(axis=1)
    by_action = (
        np.stack(np.broadcast_arrays(*each), axis=1)[:, asset.available.actions, asset.available.states]
        for each in zip(*actions, strict=True)
    )
    stack = AssetStack(
        asset=asset,
        rates=template.as_matrices(_rates(template, context)),
        entry_cost=_by_state(shared.amounts.get("entry_cost"), count, context),
        state_cost_rate=_by_state(shared.amounts.get("state_cost_rate"), count, context),
        inspection_cost=_by_state(template.inspection.get("cost"), count, context),
        inspection_duration=_by_state(template.inspection.get("duration"), count, context),
        downtime_cost_rate=np.reshape(shared.price(context), (-1, 1, 1)),
        discount_rate=np.reshape(context.criterion.discount_rate if asset.discount_rate else 0.0, (-1, 1, 1)),  # type: ignore[arg-type]
        **dict(zip(("chances", "cost", "duration"), by_action, strict=True)),
    )
    intervals, start = _intervals(template, asset, context), shared.start(context)
    context.problems.raise_errors()
    invalid |= _is_irregular(stack.rates, asset)
    if (given := shared.amounts.get("state_cost_rate")) and given.cells is not None:
        invalid |= stack.state_cost_rate[:, 0, asset.announced].any(axis=1)
    points = np.flatnonzero(~invalid)

    def valid(numbers: Floats) -> Floats:
        return numbers if len(numbers) == 1 else numbers[points]

    stack = replace(stack, **{field.name: valid(vars(stack)[field.name]) for field in fields(stack)[1:]})  # type: ignore[arg-type]
    return Swept(points, stack, valid(intervals), np.broadcast_to(valid(start), (len(points), count)))


def _by_state(given: IndexedValues | None, count: int, context: BuildContext) -> Floats:
    numbers = np.zeros((1, 1, 1)) if given is None else given.evaluate(context)
    return np.broadcast_to(numbers, (len(numbers), 1, count))


def _action(spec: ActionSpec, count: int, context: BuildContext) -> list[Floats]:
    """The chances, the cost and the duration, by point and by state before and after."""
    rows, given = spec.transitions, spec.transitions.evaluate(context)[0]
    chances = np.zeros((len(given), count, count))
    chances[:, rows.sources(), rows.columns] = given[:, 0]
    amounts = (_by_state(spec.amounts.get(key), count**2, context) for key in ("cost", "duration"))
    return [chances, *(amount.reshape(-1, count, count) for amount in amounts)]


def _rates(template: InspectionTemplate, context: BuildContext) -> Floats:
    """The rates by point, in file order."""
    given = [context.value(spec.rate) for spec in template.rates]
    rates = np.array(np.broadcast_arrays(*map(np.ravel, [0.0, *given])))[1:].T  # the 0 allows for no rates
    if template.records is None:
        return rates
    return template.records.rates(rates[0] if len(rates) == 1 else rates, context)[None]


def _is_irregular(rates: Floats, asset: Asset) -> Mask:
    """Where other moves are possible than in `asset`, or a rate is past the limits."""
    least, most = rates.min(axis=(1, 2), where=rates > 0, initial=np.inf), rates.max(axis=(1, 2))
    within = (least >= np.maximum(most / MAX_RATE_RATIO, 1e-100)) & np.isfinite(most)
    return ((rates > 0) != (asset.rates > 0)).any(axis=(1, 2)) | ~within


def _intervals(template: InspectionTemplate, asset: Asset, context: BuildContext) -> Floats:
    assert context.invalid is not None
    if not any(np.ndim(context.values[name]) for name in template.intervals.names):
        return asset.intervals[None]
    rows = np.zeros((len(context.invalid), len(asset.intervals)))
    columns = {name: np.broadcast_to(np.ravel(context.values[name]), len(rows)) for name in template.intervals.names}
    for point, row in enumerate(rows):
        values = {name: float(column[point]) for name, column in columns.items()}
        alone = replace(context, values=values, problems=Diagnostics(), invalid=None)
        with suppress(InputError):
            allowed = template.allowed_intervals(alone)
            if len(allowed) == len(row) and not alone.problems.error_count:
                row[:] = allowed
    context.invalid[~(rows[:, 0] > 0)] = True
    return rows


@dataclass(frozen=True, eq=False)
class StackOptimum:
    result: BatchOptimum
    pairs: Ints  # by point and state, as are the intervals
    intervals: Floats

    def numbers(self, asset: Asset) -> dict[str, Floats]:
        """The columns of `Outcomes`. Over a continuous range, each state's interval is one."""
        intervals = zip(asset.states, self.intervals.T, strict=True) if asset.continuous else ()
        return self.result.numbers(asset.criterion.sign) | {f"interval.{state}": each for state, each in intervals}


@dataclass(frozen=True, eq=False)
class StackSolver:
    stack: AssetStack
    start: Floats  # by point and state
    options: SolveOptions

    def optimum(self, intervals: Floats) -> StackOptimum:
        """The optimum at each point. `intervals` has a row for each point, or one for all."""
        best = self.among(grid_rows(self.stack, intervals))
        return self._over_range(best, intervals[:, [0, -1]]) if self.stack.asset.continuous else best

    def among(self, rows: Rows) -> StackOptimum:
        """The best of these rows. They are in order of their pairs, and every state has one."""
        asset, points = self.stack.asset, len(self.start)

        def point_last(numbers: Floats) -> Floats:
            return np.moveaxis(np.broadcast_to(numbers, (points, *numbers.shape[1:])), 0, -1).copy()

        batch = ProcessBatch(
            states=asset.states,
            options=(),
            first_row=starts_of(np.bincount(asset.available.states[rows.pairs])),
            option_of=rows.pairs,
            kernel=point_last(rows.kernel),
            transitions=point_last(rows.transitions),
            **{name: point_last(amount) for name, amount in totals(self.stack, rows.pairs, rows.amounts)[0].items()},
            criterion=asset.criterion,
            start=self.start.T,
            terminal=np.zeros(self.start.T.shape),
            accuracy=accuracy(len(asset.states), len(asset.intervals)),
        )
        result = solve_together(batch, self.options.tolerance, self.options.max_iterations)
        intervals = np.broadcast_to(rows.intervals, (points, len(rows.pairs)))
        return StackOptimum(result, rows.pairs[result.rows.T], np.take_along_axis(intervals, result.rows.T, axis=1))

    def _over_range(self, best: StackOptimum, ends: Floats) -> StackOptimum:
        """Each pair keeps four intervals: the two ends of the range, that in use, and the latest found."""
        count = len(self.stack.asset.available.states)
        offered = np.empty((len(self.start), count, 4))
        offered[..., :3], offered[..., 3] = ends[:, :1, None], ends[:, 1:]
        for left in reversed(range(_MAX_REFINEMENTS)):
            result = best.result
            with np.errstate(invalid="ignore"):  # a point that is not settled may be NaN throughout
                search = search_intervals(self.stack, ends, result.gain, result.bias.T)
            is_fresh = np.isfinite(search.intervals) & (search.intervals != offered[..., 2]) & result.solved[:, None]
            if not (left and is_fresh.any()):
                break
            np.put_along_axis(offered[..., 1], best.pairs, best.intervals, axis=1)
            offered[..., 2] = np.where(is_fresh, search.intervals, offered[..., 2])
            best = self.among(paired_rows(self.stack, np.arange(count).repeat(4), offered.reshape(len(offered), -1)))
        bound = result.error_bound + search.shortfall
        solved = result.solved & (bound <= self.options.tolerance * (np.abs(result.objective) - bound))
        return replace(best, result=replace(result, error_bound=bound, solved=solved))


def inspection_batch_size(model: InspectionModel, options: SolveOptions) -> int:
    return 0 if model.process.internal_states else batch_size(model, options, _BATCH_NUMBERS, _SEARCH_ROWS_PER_STATE)


def sweep_together(
    scenario: Scenario[InspectionModel, InspectionTemplate],
    swept: Mapping[str, Floats],
    options: SolveOptions,
    into: Outcomes,
) -> None:
    asset = scenario.changed(with_baselines=False).model.asset
    with np.errstate(all="ignore"):
        points, stack, intervals, start = swept_stack(scenario.template, asset, scenario.batch_context(swept))
    if not len(points):
        return
    best = StackSolver(stack, start, options).optimum(intervals)
    lengths, which = np.unique(
        np.zeros_like(best.intervals) if asset.continuous else best.intervals, return_inverse=True
    )
    choices, taken = np.unique(
        asset.available.actions[best.pairs] * len(lengths) + which.reshape(best.pairs.shape),
        return_inverse=True,
    )
    labels = [
        Option(asset.actions[action].name, interval=None if asset.continuous else float(lengths[length])).label
        for action, length in zip(*np.divmod(choices, len(lengths)), strict=True)
    ]
    policies = taken.reshape(best.pairs.shape).T
    put_batch(into, points, best.result.solved, best.numbers(asset), asset.states, labels, policies)


def draws_together(
    scenario: Scenario[InspectionModel, InspectionTemplate],
    draws: range,
    options: SolveOptions,
    solution: PolicySolution,
    into: Outcomes,
) -> None:
    model, template, context = scenario.model, scenario.template, scenario.build_context()
    size, rules = inspection_batch_size(model, options), list(model.rules())
    if not size or any(rule.process.internal_states for rule in rules):
        return
    rates = template.as_matrices(np.concatenate([_rates(template, replace(context, draw=draw)) for draw in draws]))
    regular = np.flatnonzero(~_is_irregular(rates, model.asset))
    for first in range(0, len(regular), size):
        if options.progress:
            options.progress(DRAWING, first / len(draws))
        points = regular[first : first + size]
        _put_draws(model, rules, solution, rates[points], options, points, into)


def _put_draws(
    model: InspectionModel,
    rules: list[AssetRule],
    solution: PolicySolution,
    rates: Floats,
    options: SolveOptions,
    points: Ints,
    into: Outcomes,
) -> None:
    asset, sign = model.asset, model.asset.criterion.sign
    start = np.broadcast_to(asset.start, (len(rates), len(asset.start)))

    def objective(rule: AssetRule) -> Floats:
        """The rule's objective in each draw; NaN where it is not settled."""
        stack = replace(AssetStack.of(rule.asset), rates=rates)
        pairs, intervals = choices_of(rule.asset, rule.process, rule.rows)
        if np.isfinite(intervals).all():
            rows = paired_rows(stack, pairs, intervals[None])
        else:
            rows = grid_rows(stack, rule.asset.intervals[None]).only(rule.rows)
        result = StackSolver(stack, start, options).among(rows).result
        return np.where(result.solved, sign * result.objective + 0.0, math.nan)

    stack = replace(AssetStack.of(asset), rates=rates)
    best = StackSolver(stack, start, options).optimum(asset.intervals[None])
    followed = objective(AssetRule("", solution.process, solution.taken.rows, asset))
    baselines = {rule.name: objective(rule) for rule in rules}
    solved = best.result.solved & np.isfinite(followed + sum(baselines.values()))
    names, taken = asset.action_names, asset.available.actions[best.pairs[solved]]
    into.put_compared(
        points[solved],
        {name: each[solved] for name, each in {FOLLOWED: followed, **best.numbers(asset)}.items()},
        {name: each[solved] for name, each in baselines.items()},
        dict(zip(asset.states, best.intervals[solved].T, strict=True)),
        ({state: names[action] for state, action in zip(asset.states, row, strict=True)} for row in taken),
    )
