"""Solving and checking the kinds that compile to a decision process: markov and inspection."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats
from maintopt.core.asset_process import compile_asset
from maintopt.core.options import EXACT_FINISH_STATES, SolveOptions
from maintopt.core.outline import Outline
from maintopt.core.policy_solution import Corner, PolicySolution, policy_rows
from maintopt.core.process import DecisionProcess, Policy
from maintopt.core.process_model import ProcessModel, Rule
from maintopt.core.results import Baseline
from maintopt.errors import NoAnswerError, listing, quoted
from maintopt.kinds.scenario import Scenario
from maintopt.solvers.process.answer import Answer, find_answer
from maintopt.solvers.process.chains import Valuation
from maintopt.solvers.process.horizon import all_stages
from maintopt.solvers.process.limits import CannotMixError
from maintopt.solvers.process.long_run import LongRun
from maintopt.solvers.process.optimum import find_optimum, method_name
from maintopt.solvers.process.progress import Log, Optimum

if TYPE_CHECKING:
    from maintopt.solvers.process.priced import Point


def solve(scenario: Scenario, options: SolveOptions) -> PolicySolution:
    options.refuse("at", "this is for kind system. The policy table has a row for every state.")
    model: ProcessModel = scenario.model
    log, criterion = Log(options), scenario.criterion
    answer = _answer(model, log)
    process, limited = answer.taken.process, answer.limited
    objective, relative = criterion.in_goal_terms(process.score(answer.values)), answer.valuation.relative
    prices = {} if limited is None else {"availability": limited.prices[1], "failure_rate": limited.prices[2]}
    return PolicySolution(
        context=scenario.context,
        notes=(*log.notes, *_notes(model, answer, options)),
        criterion=criterion.name,
        goal=criterion.goal,
        method=method_name(process, options),
        iterations=len(log.iterations),
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=float(answer.error_bound),
        values=_shown(process, answer.values),
        relative_values=_shown(process, relative - relative[0]) if criterion.is_average else None,
        trace=tuple(log.iterations),
        unmixed=corner_of(limited.unmixed, options) if limited and limited.unmixed else None,
        limit_prices={name: float(price) for name, price in prices.items() if price},
        traced=options.trace,
        explained=options.explain,
        continuous=model.asset is not None and model.asset.continuous,
        taken=answer.taken,
        find_baselines=partial(_baselines, model, objective, options),
        find_indicators=lambda: LongRun(answer.taken).indicators,
        find_comparison=answer.find_comparison,
        find_stages=partial(all_stages, process) if criterion.horizon else None,
    )


def _answer(model: ProcessModel, log: Log) -> Answer:
    asset = model.asset
    if asset is not None and asset.continuous:
        from maintopt.solvers.process.continuous import answer_over_range

        return answer_over_range(model, log)
    try:
        return find_answer(model.process, model.limits, log, _warm_start(model.process, log.options))
    except CannotMixError:
        if asset is None or not model.process.internal_states or len(asset.intervals) < 2:
            raise
    log.notes.append("`never` is left out: it could keep the limits only by abandoning a share of the assets for good.")
    return find_answer(compile_asset(replace(asset, intervals=asset.intervals[:-1])), model.limits, log)


def _shown(process: DecisionProcess, costs: Floats) -> Floats:
    values = process.criterion.sign * costs[: process.shown_count]
    values += 0.0
    values.flags.writeable = False
    return values


def _warm_start(process: DecisionProcess, options: SolveOptions) -> Optimum | None:
    """A small model gains little, and should give the same digits wherever a sweep starts."""
    before = options.warm_start
    if process.state_count <= EXACT_FINISH_STATES or not isinstance(before, PolicySolution):
        return None
    if before.taken.shares is not None or not np.array_equal(before.process.first_row, process.first_row):
        return None
    values, sign = before.values if before.relative_values is None else before.relative_values, process.criterion.sign
    return Optimum(before.taken.rows, Valuation(sign * before.values[0], sign * (values - values[0])), math.inf)


def _objective(process: DecisionProcess, options: SolveOptions) -> tuple[float, Optimum]:
    plain = SolveOptions(tolerance=options.tolerance, progress=options.progress, max_iterations=10**7)
    found = find_optimum(process, Log(plain))
    return process.criterion.in_goal_terms(process.score(found.valuation.values(process))), found


def evaluate_rule(rule: Rule, options: SolveOptions) -> tuple[float, Policy]:
    """Its objective, and its policy in `rule.process`."""
    try:
        objective, found = _objective(rule.process.restricted(rule.rows), options)
    except NoAnswerError as error:
        raise NoAnswerError(f"For the baseline {quoted(rule.name)}: {error}") from None
    return objective, Policy(rule.process, rule.rows[found.rows])


def _baselines(model: ProcessModel, optimum: float, options: SolveOptions) -> Iterator[Baseline]:
    for rule in model.find_rules():
        yield Baseline.beside(optimum, rule.name, evaluate_rule(rule, options)[0], sign=model.process.criterion.sign)


def follow(scenario: Scenario, solution: PolicySolution) -> float:
    """For a scenario that offers the same options, as one that differs only in its fitted rates does."""
    process, asset = scenario.model.process, scenario.model.asset
    if asset is not None and not np.array_equal(asset.intervals, solution.process.intervals):
        process = compile_asset(replace(asset, intervals=solution.process.intervals))
    if not np.array_equal(process.first_row, solution.process.first_row):
        raise NoAnswerError("The policy's options are not all offered here.")
    return _objective(replace(solution.taken, process=process).as_process(), SolveOptions())[0]


def corner_of(point: Point, options: SolveOptions) -> Corner:
    taken, (cost, downtime, failure_rate) = point.run.taken, point.figures.tolist()
    own = taken.as_process()
    rows = policy_rows(taken, _shown(own, _objective(own, options)[1].valuation.values(own)))
    return Corner(own.criterion.in_goal_terms(cost), min(1 - downtime, 1.0), failure_rate, tuple(rows), taken)


def _notes(model: ProcessModel, answer: Answer, options: SolveOptions) -> Iterator[str]:
    process = answer.taken.process
    criterion = process.criterion
    if criterion.discount is not None and np.ptp(process.sojourn) > 1e-9 * process.sojourn.max():
        yield "`discount` is per decision, though sojourns differ: see `discount_rate` or --criterion average."
    if answer.valuation.rates is not None and np.ptp(answer.values[: process.shown_count]):
        yield "The long-run amount depends on where the asset starts, as some states cannot be left."
    if options.explain and answer.limited and answer.limited.prices[1:].any():
        yield "Extra costs count downtime and failures at the prices that the limits put on them."
    if model.asset is not None and len(model.asset.intervals) > 1:
        yield from _interval_notes(model.asset.intervals, answer.taken)


def _interval_notes(allowed: Floats, taken: Policy) -> Iterator[str]:
    process = taken.process
    for end, word, remedy in ((allowed[0], "shortest", "a shorter one"), (allowed[-1], "longest", "a longer one")):
        rows = [row for row in taken.rows if process.option(row).interval == end]
        if rows and math.isfinite(end):
            states = listing(dict.fromkeys(process.states[state] for state in process.state_of[rows]), 6)
            yield f"In {states} the best interval is the {word} allowed, at the end of the range: {remedy} may pay."


class _OptionRows(Sequence[tuple[str | float | None, ...]]):
    """Made when read, since a model may have millions."""

    def __init__(self, process: DecisionProcess) -> None:
        self._process = process

    def __len__(self) -> int:
        return int(self._process.first_row[self._process.shown_count])

    def __getitem__(self, index: Any) -> Any:
        process, row = self._process, range(len(self))[index]
        if isinstance(row, range):
            return [self[each] for each in row]
        cost = sum(float(part[row]) for part in process.cost_parts.values())
        times = float(process.sojourn[row]), float(process.downtime[row])
        return process.states[process.state_of[row]], process.option(row).label, cost, *times


def outline(scenario: Scenario) -> Outline:
    process = scenario.model.process
    rows = _OptionRows(process)
    summary = f"{process.shown_count:,} states, {len(rows):,} options, {scenario.criterion.name} criterion."
    columns = ("state", "option", "net_cost", "sojourn", "downtime")
    return Outline(context=scenario.context, summary=summary, columns=columns, rows=rows)
