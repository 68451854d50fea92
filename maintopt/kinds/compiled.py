"""What the kinds markov and inspection share: each compiles to a decision process, whose state may be hidden."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import EXACT_FINISH_STATES, METHODS, ParetoOptions, Progress, SolveOptions
from maintopt.base.results import Front
from maintopt.base.variables import VariableStates
from maintopt.errors import InputError, NoAnswerError, Place, option_name
from maintopt.kinds.base import Kind
from maintopt.mdp.bounds import BoundedPolicy, Log
from maintopt.mdp.evaluate import Valuation
from maintopt.mdp.methods import method_name
from maintopt.mdp.process import DecisionProcess, Policy, ProcessModel
from maintopt.mdp.schema import HidingTemplate
from maintopt.mdp.solution import (
    Answer,
    Corner,
    PolicyFront,
    PolicySolution,
    answer_within,
    find_answer,
    least_cost,
    objective_of,
    option_table,
    unmixed_answer,
)
from maintopt.reports.sections import Outline
from maintopt.scenario.scenario import Scenario, Template

if TYPE_CHECKING:
    from maintopt.mdp.constrained import Blend, Vertex
    from maintopt.pomdp.process import HiddenModel
    from maintopt.pomdp.solution import RuleSolution

ModelT = TypeVar("ModelT", bound=ProcessModel)
LatentT = TypeVar("LatentT")

_WORK_OF_THE_SMALLEST_SOLVE = 2e6
_NO_DOWNTIME = "Nothing in this scenario stops the asset. List its `failed` states, or give actions their downtime."
_NOT_PROVED = "The policy without random choice is the best that a limited search met. A better one may exist."
_NONE_UNMIXED = {
    True: "Only a random choice keeps the limits: every policy without one breaks them. Ease a limit.",
    False: "A random choice keeps the limits, but a long search met no policy that does so without one. Ease a limit.",
}


class ProcessKind(Kind[ModelT, PolicySolution]):
    """A kind whose state is seen at every decision."""

    methods = METHODS
    options = ("trace", "explain")
    front_methods = ("auto", "exact")
    hidden: ClassVar[type[HiddenKind[Any]]]  # the kind that serves a scenario with readings
    shows_mix: ClassVar[bool] = False  # under limits, `solve` gives the optimum even if that chooses at random

    def serving(self, template: Template[Any]) -> Kind[Any, Any]:
        return self.hidden() if isinstance(template, HidingTemplate) else self

    def instead(self) -> Mapping[str, str]:
        return {
            "at": "The policy table has a row for every state.",
            "front": "For the cheapest policy at some availability, add `limits` and run `solve`.",
        }

    def answer(self, model: ModelT, log: Log) -> Answer:
        if model.limits:
            return answer_within(model.process, model.limits, log)
        return find_answer(model.process, log, _warm_start(model.process, log.options))

    def unmixed(self, model: ModelT, blend: Blend, log: Log) -> tuple[Policy | None, bool]:
        """The best policy met that keeps the limits with no random choice, and whether none is better."""
        from maintopt.mdp.unmixed import best_unmixed

        best, is_proved = best_unmixed(blend, log)
        return best.run.taken if best else None, is_proved

    def solve(self, scenario: Scenario[ModelT], options: SolveOptions) -> PolicySolution:
        log, may_mix = Log(options), self.shows_mix and not options.unmixed
        answer = self.answer(scenario.model, log)
        mixes = may_mix and answer.taken.shares is not None
        if not (answer.limited and answer.limited.blend) or (mixes and options.is_swept):
            return _solution(scenario, answer, log, is_bounded=not may_mix)
        taken, is_proved = self.unmixed(scenario.model, answer.limited.blend, log)
        if taken is None and not mixes:
            raise NoAnswerError(_NONE_UNMIXED[is_proved])
        if taken is None or not is_proved:
            log.notes.append(_NOT_PROVED if taken else _NONE_UNMIXED[is_proved])
        followed = _solution(scenario, unmixed_answer(taken, answer, log), log, is_bounded=True) if taken else None
        if followed and not mixes:
            return followed
        return replace(_solution(scenario, answer, log, is_bounded=False), followed=followed)

    def evaluate(self, scenario: Scenario[ModelT], solution: PolicySolution) -> float:
        return evaluate_in(scenario.model.process, solution)

    def effort(self, scenario: Scenario[ModelT], solution: PolicySolution) -> float:
        process = solution.process
        each = (len(process.kernel.data) + 8 * process.row_count) / 2e6
        if not process.criterion.horizon and process.state_count <= EXACT_FINISH_STATES:
            each += 0.1 + process.state_count / 3000
        return 1 + (solution.iterations + solution.searched) * max(each, 0.01)

    def outline(self, scenario: Scenario[ModelT]) -> Outline:
        process = scenario.model.process
        count = process.first_row[process.shown_count]
        summary = f"{process.shown_count:,} states, {count:,} options, {scenario.criterion.name} criterion."
        return Outline(context=scenario.context, summary=summary, table=option_table(process, scenario.context.units))

    def front_process(self, model: ModelT, notes: list[str]) -> DecisionProcess:
        """The process whose corners make the front. It adds to `notes` what a reader should know of that."""
        return model.process

    def front(self, scenario: Scenario[ModelT], options: ParetoOptions) -> Front:
        """Cost against availability, under the average criterion."""
        from maintopt.mdp.constrained import GAP, MAX_CORNERS, MAX_EXACT_CORNERS, Pricer, find_corners

        notes = []
        if not scenario.criterion.is_average:
            notes.append("Availability is a long-run figure, so this front is under the average criterion.")
            scenario = scenario.changed(criterion="average")
        if scenario.model.limits:
            notes.append("The front ignores the scenario's `limits`, so its policies may break them.")
        process = self.front_process(scenario.model, notes)
        relay = _Relay(options.progress) if options.progress else None
        solving = SolveOptions(max_iterations=10**7, progress=relay.repeat if relay else None)
        corners = find_corners(Pricer(replace(process, solved_often=True), Log(solving)), relay.say if relay else None)
        points = corners.vertices
        if len(points) >= MAX_CORNERS - 2:
            notes.append(f"The search stopped at {MAX_CORNERS:,} corners. The error bound covers those left out.")
        elif not corners.is_whole:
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
            error_bound=float(corners.error_bound),
            front=tuple(map(_corner_of, points)),
        )


class HiddenKind(Kind["HiddenModel[LatentT]", "RuleSolution"], Generic[LatentT]):
    """A kind whose state is known only by readings."""

    options = ("trace",)

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "Where the state is hidden there is one method. Leave it out.",
            "explain": "Where the state is hidden, write another rule under `baselines` to see what it costs.",
            "at": "`maintopt plan` gives the next step from an asset's readings.",
        }

    def solve(self, scenario: Scenario[HiddenModel[LatentT]], options: SolveOptions) -> RuleSolution:
        from maintopt.pomdp.solution import solve

        return solve(scenario, options)

    def evaluate(self, scenario: Scenario[HiddenModel[LatentT]], solution: RuleSolution) -> float:
        from maintopt.pomdp.solution import evaluate

        return evaluate(scenario, solution)

    def effort(self, scenario: Scenario[HiddenModel[LatentT]], solution: RuleSolution) -> float:
        work = solution.inspecting.work + (solution.age_rule.search.work if solution.age_rule else 0)
        return 10 + work / _WORK_OF_THE_SMALLEST_SOLVE

    def outline(self, scenario: Scenario[HiddenModel[LatentT]]) -> Outline:
        from maintopt.pomdp.solution import outline

        return outline(scenario)

    def front(self, scenario: Scenario[HiddenModel[LatentT]], options: ParetoOptions) -> Front:
        message = "there is no front where the state is hidden. `maintopt sweep` over `downtime_cost_rate` traces one."
        raise InputError.at(Place(scenario.context.source), message)


def _solution(scenario: Scenario[ModelT], answer: Answer, log: Log, *, is_bounded: bool) -> PolicySolution:
    criterion, options = scenario.criterion, log.options
    process, limited, bias = answer.taken.process, answer.limited, answer.valuation.bias
    prices = {} if limited is None else {"availability": limited.prices[1], "failure_rate": limited.prices[2]}
    cost = process.score(answer.values)
    return PolicySolution(
        scenario=scenario,
        options=options,
        notes=(*log.notes, *_notes(answer, options, is_bounded)),
        method=method_name(process, options),
        iterations=len(log.iterations),
        searched=log.searched,
        objective=criterion.in_goal_terms(cost),
        bound=criterion.in_goal_terms(min(limited.cost, cost)) if limited and is_bounded else None,
        error_bound=float(answer.error_bound),
        values=_shown(process, answer.values),
        relative_values=_shown(process, bias - bias[0]) if criterion.is_average else None,
        trace=tuple(log.iterations),
        limit_prices={name: float(price) for name, price in prices.items() if price},
        taken=answer.taken,
        valuation=answer.valuation,
        solver_comparison=answer.comparison,
    )


def evaluate_in(process: DecisionProcess, solution: PolicySolution) -> float:
    """The solution's objective in a process with the same options, such as one with other fitted rates."""
    own = solution.process
    is_alike = np.array_equal(process.first_row, own.first_row)
    if is_alike and isinstance(own.states, VariableStates):  # a parameter may move states and options in step
        is_alike = own.states == process.states and own.options == process.options
        is_alike = is_alike and np.array_equal(process.option_of, own.option_of)
    if not is_alike:
        raise NoAnswerError("The policy's options are not all offered here.")
    return objective_of(replace(solution.taken, process=process))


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


def _corner_of(point: Vertex) -> Corner:
    taken, (cost, downtime, failure_rate) = point.taken, point.figures.tolist()
    objective = taken.process.criterion.in_goal_terms(cost)
    if point.has_one_class:
        values = np.broadcast_to(objective, taken.process.shown_count)
    else:
        own = taken.as_process()
        values = _shown(own, least_cost(own, SolveOptions())[1].valuation.values(own))
    return Corner(objective, min(1 - downtime, 1.0), failure_rate, taken, values)


def _notes(answer: Answer, options: SolveOptions, is_unmixed: bool) -> Iterator[str]:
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
        yield (
            "An option whose extra cost is below 0 saves money, but taking it every time may break the limits."
            if is_unmixed
            else "Extra costs are the mix's, and count downtime and failures at the prices that the limits put on them."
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
