"""Kind lifetime, as the studies see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import finite_or_none
from maintopt.base.options import DEFAULT_MAX_ITERATIONS, Progress, SolveOptions, silently
from maintopt.base.results import Advice, Units
from maintopt.errors import Diagnostic, InputError, NoAnswerError, Place, option_name, quoted
from maintopt.kinds.base import Kind, checked_objective
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.optimise import BestInterval, best_allowed, curve_of, why_never
from maintopt.kinds.lifetime.schema import AS_RECORDED, FORMAT, LifetimeTemplate
from maintopt.kinds.lifetime.solution import LifetimeSolution, Optimum, grows_without_limit
from maintopt.planning.schedule import NOT_FOLLOWED
from maintopt.reports.format import counted, duration, percent
from maintopt.reports.sections import Outline, quantity_table
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes
    from maintopt.forecast.simulator import Simulation
    from maintopt.kinds.base import Batch
    from maintopt.kinds.lifetime.advice import Verdict
    from maintopt.planning.worklist import WorkPlan


_MAJORITY = 0.5
_ENOUGH_FAILURES = 20
_OUTLINED = (0.1, 0.5, 0.9)  # quantiles of the life
_BATCH_POINTS = 1024
_MIN_BATCH_TOLERANCE = 1e-8


class LifetimeKind(Kind[LifetimeModel, LifetimeSolution]):
    format = FORMAT
    options = ("explain",)

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "It has one method, a bracketed search over the interval. Leave it out.",
            "trace": f"It has no policy to iterate on. {option_name('explain')} and --plot show the cost curve.",
            "at": "To see what an interval costs, add it under `baselines`.",
        }

    def gives_advice(self, scenario: Scenario[LifetimeModel]) -> bool:
        return scenario.model.evidence is not None

    def solve(self, scenario: Scenario[LifetimeModel], options: SolveOptions) -> LifetimeSolution:
        model, units, evidence = scenario.model, scenario.context.units, scenario.model.evidence
        is_advised = evidence is not None and not (options.is_swept or options.is_draw)
        best, optimum, advice = None, None, None
        try:
            best = best_allowed(curve_of(model), options.tolerance, options.max_iterations)
            cost = checked_objective(scenario.criterion, curve_of(model).objective(best.rate))
            optimum = Optimum(finite_or_none(best.interval), cost)
        except NoAnswerError:
            if not (is_advised and evidence and evidence.fits_poorly):  # a rejected law need not have an optimum
                raise
        iterations = best.iterations if best else 0
        if is_advised:
            verdict = _verdict(scenario, best)
            model, rule, advice = verdict.priced_in, verdict.rule, verdict.advice(scenario.criterion.sign)
            is_optimum = verdict.best and verdict.is_change and verdict.best.interval == rule.interval
            best, reason = verdict.best if is_optimum else None, advice.reason
        else:
            assert best is not None
            rule = IntervalRule("the optimum", best.interval)
            reason = why_never(curve_of(model), best, evidence) if rule.is_never else None
        curve = curve_of(model.under(rule))
        rate, error = (best.rate, best.error) if best else curve.rate(rule.timing)
        objective = checked_objective(scenario.criterion, curve.objective(rate))
        solution = LifetimeSolution(
            scenario=scenario,
            options=options,
            notes=(*_notes(model, units), *_unrecorded(scenario, options), *_of_the_plant(scenario)),
            own_warnings=(*_extrapolations(model, rule, advice, units), *_overstatement(model, advice)),
            method="bracketed-search",
            iterations=iterations,
            objective=objective,
            error_bound=curve.objective(error),
            values=np.array([objective]),
            advice=advice,
            model=model,
            rule=rule,
            best=best,
            optimum=optimum,
            reason=reason,
        )
        if advice:  # while the curve is at hand, since many groups may be solved before any is shown
            _ = solution.comparisons, solution.indicators
        return solution

    def batch_size(self, scenario: Scenario[LifetimeModel], options: SolveOptions) -> int:
        is_ordinary = options.tolerance >= _MIN_BATCH_TOLERANCE and options.max_iterations == DEFAULT_MAX_ITERATIONS
        return _BATCH_POINTS if is_ordinary else 0

    def solve_together(
        self, scenario: Scenario[LifetimeModel], points: Batch, options: SolveOptions, into: Outcomes
    ) -> None:
        from maintopt.kinds.lifetime.batch import sweep_together
        from maintopt.kinds.lifetime.draws import Draws

        if not isinstance(points, range):
            sweep_together(scenario, points.axes, options, into)
        elif isinstance(solution := options.warm_start, LifetimeSolution):
            draws, compared = Draws.of(scenario).take(points), {rule.name for rule in solution.baselines}
            draws = draws if draws.model.distribution == solution.model.distribution else draws.steadied()
            baselines = [rule for rule in draws.model.rules if rule.name in compared]
            draws.compare(solution.rule, baselines, scenario.criterion.sign, into)

    def evaluate(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> float:
        curve = curve_of(scenario.model.under(solution.rule))
        return scenario.criterion.in_goal_terms(curve.objective(curve.rate(solution.rule.timing)[0]))

    def outline(self, scenario: Scenario[LifetimeModel]) -> Outline:
        model = scenario.model
        distribution = model.distribution
        prefix = "" if model.mode_costs else f"{distribution.name} "
        rows = [
            *((prefix + name, value) for name, value in distribution.parameters.items()),
            ("mean life", distribution.mean),
            *((f"age by which {share:.0%} have failed", float(distribution.quantile(share))) for share in _OUTLINED),
            *model.amounts.items(),
        ]
        life = counted(len(model.mode_costs), "failure mode") if model.mode_costs else f"{distribution.name} lifetime"
        summary = f"one unit, {life}, {model.strategy} strategy, {scenario.criterion.name} criterion."
        return Outline(context=scenario.context, summary=summary, table=quantity_table(rows))

    def simulation(
        self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None
    ) -> Simulation:
        from maintopt.kinds.lifetime.simulate import simulation

        plain = simulation(scenario, solution, baseline)
        if scenario.template.shutdowns is None:
            return plain
        from maintopt.kinds.lifetime.shutdown_plan import under_shutdowns

        return under_shutdowns(scenario, solution, baseline, plain, None)

    def from_today(
        self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution, baseline: str | None, from_new: Simulation
    ) -> Simulation:
        from maintopt.kinds.lifetime.assets import in_service
        from maintopt.kinds.lifetime.simulate import from_today

        assets = in_service(scenario)
        if scenario.template.shutdowns is None:
            return from_new.started(from_today(from_new.simulator, assets), assets.register.all_warnings)
        from maintopt.kinds.lifetime.shutdown_plan import under_shutdowns

        return under_shutdowns(scenario, solution, baseline, from_new, assets)

    def plan(self, scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> WorkPlan:
        from maintopt.kinds.lifetime.plan import plan

        return plan(scenario, solution)

    def plan_together(
        self, planned: Sequence[tuple[Scenario[LifetimeModel], LifetimeSolution, WorkPlan]], progress: Progress | None
    ) -> list[WorkPlan]:
        template, plans, tell = planned[0][0].template, [plan for _, _, plan in planned], progress or silently
        if not (template.shutdowns or template.stock):
            return plans
        from maintopt.kinds.lifetime.assets import in_service
        from maintopt.kinds.lifetime.shutdown_plan import Member, scheduled, scheduling_of
        from maintopt.kinds.lifetime.stock import stocked

        members = [Member(scenario, solution, in_service(scenario)) for scenario, solution, _ in planned]
        scheduling = None
        if template.shutdowns:
            scheduling, listed = scheduling_of(members, tell)
            plans = scheduled(members, plans, scheduling, listed)
        return list(stocked(members, plans, scheduling, tell)) if template.stock else plans


def _verdict(scenario: Scenario[LifetimeModel, LifetimeTemplate], best: BestInterval | None) -> Verdict:
    from maintopt.kinds.lifetime.advice import Verdict
    from maintopt.kinds.lifetime.draws import Draws

    model, template = scenario.model, scenario.template
    assert model.evidence is not None
    if template.orders and not (model.recorded or model.baselines):
        message = (
            "the log is too short to show today's practice: most jobs are planned, but over half the units are not "
            "seen to reach their planned age. Say what it is, as in `baselines: {today: {interval: 2 years}}`."
        )
        raise InputError.at(Place(model.evidence.place.file), message, "log-too-short", "baselines")
    trusted = None if model.evidence.fits_poorly else best
    return Verdict(Draws.of(scenario), model.evidence, trusted, bool(template.fitted_costs), scenario.context.units)


def _extrapolations(
    model: LifetimeModel, rule: IntervalRule, advice: Advice | None, units: Units
) -> Iterator[Diagnostic]:
    if (evidence := model.evidence) is None or (advice and advice.verdict == "keep"):
        return
    oldest = f"the oldest age in the records, {duration(evidence.oldest, units)}"
    interval, subject = rule.interval, f"the {'new' if advice else 'best'} interval, {duration(rule.interval, units)},"
    outliving = float(model.distribution.survival(evidence.oldest))
    rests_on_never = rule.is_never or bool(advice and advice.saving is not None and model.rules[0].is_never)
    if evidence.oldest < interval < math.inf:
        fault = f"{subject} lies beyond {oldest}."
    elif interval < evidence.youngest:
        fault = f"{subject} lies below the youngest age watched, {duration(evidence.youngest, units)}."
    elif rests_on_never and outliving > _MAJORITY:
        fault = f"by the fitted law, {percent(outliving, 0)} of units last beyond {oldest}."
    else:
        return
    what = "saving" if advice and not rule.is_never and evidence.youngest <= interval <= evidence.oldest else "answer"
    message = f"So the {what} is an extrapolation: it rests on the form of the law, which no record checks there."
    yield Diagnostic.warning("extrapolation", evidence.place, f"{fault} {message}")


def _overstatement(model: LifetimeModel, advice: Advice | None) -> Iterator[Diagnostic]:
    """Of small samples, those that look best by chance are the ones that pass the test."""
    if model.evidence and advice and (advice.saving or 0) > 0 and advice.failures < _ENOUGH_FAILURES:
        message = (
            f"the saving rests on only {counted(advice.failures, 'failure')}. On so few, a saving that passes the "
            "test tends to be overstated, so budget on no more than the low end of its range."
        )
        yield Diagnostic.warning("saving-overstated", model.evidence.place, message)


def _unrecorded(scenario: Scenario[LifetimeModel, LifetimeTemplate], options: SolveOptions) -> Iterator[str]:
    if scenario.template.orders and not (scenario.model.recorded or options.is_swept):
        yield f'The log is too short to show the ages at planned renewal, so "{AS_RECORDED}" is left out.'


def _of_the_plant(scenario: Scenario[LifetimeModel, LifetimeTemplate]) -> Iterator[str]:
    if (usage := (units := scenario.context.units).usage) is not None:
        each = duration(usage, units, 3)
        yield f"Ages and intervals are running time. A year is counted at the mean usage, {each} a day."
    if scenario.template.shutdowns:
        yield NOT_FOLLOWED


def _notes(model: LifetimeModel, units: Units) -> Iterator[str]:
    evidence = model.evidence
    for rule in model.rules:
        own, name = model.under(rule), quoted(rule.name)
        if grows_without_limit(model, rule):
            yield f"The baseline {name} is left out: its repair costs grow without limit."
            continue
        if own is not model and (model.preventive_duration or model.failure_duration):
            yield f"In the baseline {name}, downtime is priced, but takes no time off the calendar."
        if (rule in model.baselines or rule is model.recorded) and not curve_of(own).allows(rule.timing):
            yield f"The baseline {name} breaks a limit."
        if evidence and evidence.oldest < rule.interval and model.distribution.survival(evidence.oldest) > _MAJORITY:
            yield (
                f"The cost of {name} is an extrapolation: most units outlast the oldest age in the records, "
                f"{duration(evidence.oldest, units)}."
            )
