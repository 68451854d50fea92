"""From a scenario to its solution or its front."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import EXACT_FINISH_STATES, ParetoOptions, Progress, SolveOptions
from maintopt.base.results import Baseline
from maintopt.errors import Diagnostic, NoAnswerError, option_name, quoted
from maintopt.mdp.bounds import BoundedPolicy, Log, Residuals, checked
from maintopt.mdp.evaluate import LongRun, Valuation
from maintopt.mdp.methods import all_stages, best_effort, find_optimum, method_name, solve_horizon
from maintopt.mdp.process import DecisionProcess, Limits, Policy, ProcessModel, RestrictionRule
from maintopt.mdp.solution import Comparison, Corner, PolicyFront, PolicySolution
from maintopt.reports.sections import Outline
from maintopt.reports.tables import Column, Table, measured_in
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.mdp.constrained import Limited, Vertex


# The optimum of a process under any criterion, within its limits if it has any.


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
    from maintopt.mdp.constrained import Pricer, solve_limited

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


# Solving and checking the kinds that compile to a decision process: markov and inspection.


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


def evaluate_rule(rule: RestrictionRule, options: SolveOptions) -> tuple[float, Policy]:
    """Its objective, and its policy in `rule.process`."""
    try:
        objective, found = _objective(rule.process.restricted(rule.rows), options)
    except NoAnswerError as error:
        raise NoAnswerError(f"For the baseline {quoted(rule.name)}: {error}") from None
    return objective, Policy(rule.process, rule.rows[found.rows])


def _baselines(model: ProcessModel, optimum: float, options: SolveOptions) -> Iterator[Baseline | Diagnostic]:
    for rule in model.find_rules():
        try:
            objective = _objective(rule.process.restricted(rule.rows), options)[0]
        except NoAnswerError as error:
            yield Diagnostic.warning(
                "baseline-left-out",
                None,
                f"the baseline {quoted(rule.name)} is left out, as it could not be evaluated. {error}",
            )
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
    from maintopt.mdp.constrained import Vertex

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
        yield (
            f"`discount` is per decision, though sojourns differ: see `discount_rate` or "
            f"{option_name('criterion', 'average')}."
        )
    if answer.valuation.gains is not None and np.ptp(answer.values[: process.shown_count]):
        yield "The long-run amount depends on where the asset starts, as some states cannot be left."
    if options.explain and answer.limited and answer.limited.prices[1:].any():
        yield "Extra costs count downtime and failures at the prices that the limits put on them."


# Cost against availability, for the kinds that compile to a decision process.


ModelT = TypeVar("ModelT", bound=ProcessModel)
_NO_DOWNTIME = "Nothing in this scenario stops the asset. List its `failed` states, or give actions their downtime."


def find_front(scenario: Scenario[ProcessModel], options: ParetoOptions) -> PolicyFront:
    scenario, notes = in_the_long_run(scenario)
    return front_of(scenario, scenario.model.process, options, notes)


def in_the_long_run(scenario: Scenario[ModelT]) -> tuple[Scenario[ModelT], list[str]]:
    """The scenario under the average criterion, and what a reader should know about its front."""
    notes = []
    if not scenario.criterion.is_average:
        notes.append("Availability is a long-run figure, so this front is under the average criterion.")
        scenario = scenario.changed(criterion="average")
    if scenario.model.limits:
        notes.append("The front shows every policy worth having, also those outside the scenario's `limits`.")
    return scenario, notes


def front_of(
    scenario: Scenario[ProcessModel], process: DecisionProcess, options: ParetoOptions, notes: list[str]
) -> PolicyFront:
    from maintopt.mdp.constrained import GAP, MAX_CORNERS, MAX_EXACT_CORNERS, Pricer, find_corners

    relay = _Relay(options.progress) if options.progress else None
    solving = SolveOptions(max_iterations=10**7, progress=relay.repeat if relay else None)
    found = find_corners(Pricer(replace(process, solved_often=True), Log(solving)), relay.say if relay else None)
    points = found.vertices
    if len(points) >= MAX_CORNERS - 2:
        notes.append(f"The search stopped at {MAX_CORNERS:,} corners. The error bound covers those left out.")
    elif not found.is_whole:
        notes.append(
            f"This front has over {MAX_EXACT_CORNERS} corners, so not all are listed. No policy is more than "
            f"{GAP:.1%} better than the lines between those that are; the error bound gives the most in money."
        )
    if len(points) == 1:
        has_downtime = process.downtime.any()
        notes.append("The cheapest policy is also the most available." if has_downtime else _NO_DOWNTIME)
    return PolicyFront(
        context=scenario.context,
        notes=tuple(notes),
        goal=scenario.criterion.goal,
        objective_unit=scenario.objective_unit,
        error_bound=float(found.error_bound),
        front=tuple(corner_of(point, SolveOptions()) for point in points),
    )


class _Relay:
    """Shows the front's own progress while a corner is being solved."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._latest: tuple[str, float | None] = "the ends of the front", 0.0

    def say(self, activity: str, share: float | None) -> None:
        self._latest = activity, share

    def repeat(self, detail: str, share: float | None) -> None:
        self._progress(*self._latest)


def outline(scenario: Scenario[ProcessModel]) -> Outline:
    """What `check` shows of a decision process. The rows are made when read, since a model may have millions."""
    process, units = scenario.model.process, scenario.context.units
    count = int(process.first_row[process.shown_count])

    def rows() -> Iterator[tuple[str | float, ...]]:
        for row in range(count):
            cost = sum(float(part[row]) for part in process.cost_parts.values())
            times = float(process.sojourn[row]), float(process.downtime[row])
            yield process.states[process.state_of[row]], process.option(row).label, cost, *times

    columns = [
        Column("state", "State"),
        Column("option", "Option"),
        Column("net_cost", "Net cost", measured_in(units.money)),
        Column("sojourn", "Sojourn", measured_in(units.time)),
        Column("downtime", "Downtime", measured_in(units.time)),
    ]
    summary = f"{process.shown_count:,} states, {count:,} options, {scenario.criterion.name} criterion."
    return Outline(context=scenario.context, summary=summary, table=Table.from_stream(columns, count, rows))
