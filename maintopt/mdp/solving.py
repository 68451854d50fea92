"""Solving and checking the kinds that compile to a decision process: markov and inspection."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import EXACT_FINISH_STATES, SolveOptions
from maintopt.base.solution import Baseline
from maintopt.errors import NoAnswerError, Problem, quoted
from maintopt.mdp.model import ProcessModel, Rule
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.mdp.solution import Corner, PolicySolution
from maintopt.mdp.solvers.answer import Answer, find_answer
from maintopt.mdp.solvers.chains import Valuation
from maintopt.mdp.solvers.horizon import all_stages
from maintopt.mdp.solvers.long_run import LongRun
from maintopt.mdp.solvers.optimum import find_optimum, method_name
from maintopt.mdp.solvers.progress import BoundedPolicy, Log
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.mdp.solvers.front import Vertex

INSTEAD = MappingProxyType(
    {
        "at": "The policy table has a row for every state.",
        "front": "For the cheapest policy at some availability, add `limits` and run `solve`.",
    }
)


def solve(scenario: Scenario[ProcessModel], options: SolveOptions) -> PolicySolution:
    log = Log(options)
    return solution_of(scenario, answer_for(scenario.model, log), log)


def answer_for(model: ProcessModel, log: Log) -> Answer:
    return find_answer(model.process, model.limits, log, _warm_start(model.process, log.options))


def solution_of(scenario: Scenario[ProcessModel], answer: Answer, log: Log) -> PolicySolution:
    model, criterion, options = scenario.model, scenario.criterion, log.options
    process, limited = answer.taken.process, answer.limited
    objective, bias = criterion.in_goal_terms(process.score(answer.values)), answer.valuation.bias
    prices = {} if limited is None else {"availability": limited.prices[1], "failure_rate": limited.prices[2]}
    return PolicySolution(
        context=scenario.context,
        notes=(*log.notes, *_notes(answer, options)),
        criterion=criterion.name,
        goal=criterion.goal,
        method=method_name(process, options),
        iterations=len(log.iterations),
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=float(answer.error_bound),
        values=_shown(process, answer.values),
        relative_values=_shown(process, bias - bias[0]) if criterion.is_average else None,
        trace=tuple(log.iterations),
        unmixed=_unmixed(answer, options),
        limit_prices={name: float(price) for name, price in prices.items() if price},
        traced=options.trace,
        explained=options.explain,
        taken=answer.taken,
        find_comparisons=partial(_baselines, model, objective, options),
        find_indicators=lambda: LongRun(answer.taken).indicators,
        find_comparison=answer.find_comparison,
        find_stages=partial(all_stages, process) if criterion.horizon else None,
    )


def effort_of(solution: PolicySolution) -> float:
    """In the units of `Kind.effort`, from the size of each iteration."""
    process = solution.process
    each = (len(process.kernel.data) + 8 * process.row_count) / 2e6
    if not process.criterion.horizon and process.state_count <= EXACT_FINISH_STATES:
        each += 0.1 + process.state_count / 3000
    return 1 + solution.iterations * max(each, 0.01)


def _shown(process: DecisionProcess, costs: Floats) -> Floats:
    values = process.criterion.sign * costs[: process.shown_count]
    values += 0.0
    values.flags.writeable = False
    return values


def _warm_start(process: DecisionProcess, options: SolveOptions) -> BoundedPolicy | None:
    """A small model gains little, and should give the same digits wherever a sweep starts."""
    before = options.warm_start
    if process.state_count <= EXACT_FINISH_STATES or not isinstance(before, PolicySolution):
        return None
    if before.taken.shares is not None or not np.array_equal(before.process.first_row, process.first_row):
        return None
    values, sign = before.values if before.relative_values is None else before.relative_values, process.criterion.sign
    return BoundedPolicy(before.taken.rows, Valuation(sign * before.values[0], sign * (values - values[0])), math.inf)


def _objective(process: DecisionProcess, options: SolveOptions) -> tuple[float, BoundedPolicy]:
    plain = SolveOptions(asked_tolerance=options.tolerance, progress=options.progress, max_iterations=10**7)
    found = find_optimum(process, Log(plain))
    return process.criterion.in_goal_terms(process.score(found.valuation.values(process))), found


def evaluate_rule(rule: Rule, options: SolveOptions) -> tuple[float, Policy]:
    """Its objective, and its policy in `rule.process`."""
    try:
        objective, found = _objective(rule.process.restricted(rule.rows), options)
    except NoAnswerError as error:
        raise NoAnswerError(f"For the baseline {quoted(rule.name)}: {error}") from None
    return objective, Policy(rule.process, rule.rows[found.rows])


def _baselines(model: ProcessModel, optimum: float, options: SolveOptions) -> Iterator[Baseline | Problem]:
    for rule in model.find_rules():
        try:
            objective = _objective(rule.process.restricted(rule.rows), options)[0]
        except NoAnswerError as error:
            yield Problem(None, f"the baseline {quoted(rule.name)} is left out, as it could not be evaluated. {error}")
        else:
            yield Baseline.beside(optimum, rule.name, objective, sign=model.process.criterion.sign)


def evaluate(scenario: Scenario[ProcessModel], solution: PolicySolution) -> float:
    return evaluate_in(scenario.model.process, solution)


def evaluate_in(process: DecisionProcess, solution: PolicySolution) -> float:
    """For a process that offers the same options, as one that differs only in its fitted rates does."""
    if not np.array_equal(process.first_row, solution.process.first_row):
        raise NoAnswerError("The policy's options are not all offered here.")
    return objective_of(replace(solution.taken, process=process))


def objective_of(taken: Policy) -> float:
    return _objective(taken.as_process(), SolveOptions())[0]


def _unmixed(answer: Answer, options: SolveOptions) -> Corner | None:
    if not (answer.limited and answer.limited.unmixed):
        return None
    from maintopt.mdp.solvers.front import Vertex

    return corner_of(Vertex.of(answer.limited.unmixed), options)


def corner_of(point: Vertex, options: SolveOptions) -> Corner:
    taken, (cost, downtime, failure_rate) = point.taken, point.figures.tolist()
    objective = taken.process.criterion.in_goal_terms(cost)
    if point.has_one_class:
        values = np.broadcast_to(objective, taken.process.shown_count)
    else:
        own = taken.as_process()
        values = _shown(own, _objective(own, options)[1].valuation.values(own))
    return Corner(objective, min(1 - downtime, 1.0), failure_rate, taken, values)


def _notes(answer: Answer, options: SolveOptions) -> Iterator[str]:
    process = answer.taken.process
    criterion = process.criterion
    if criterion.discount is not None and np.ptp(process.sojourn) > 1e-9 * process.sojourn.max():
        yield "`discount` is per decision, though sojourns differ: see `discount_rate` or --criterion average."
    if answer.valuation.gains is not None and np.ptp(answer.values[: process.shown_count]):
        yield "The long-run amount depends on where the asset starts, as some states cannot be left."
    if options.explain and answer.limited and answer.limited.prices[1:].any():
        yield "Extra costs count downtime and failures at the prices that the limits put on them."
