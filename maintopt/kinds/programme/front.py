"""A programme solved at one budget, at each of its funding options, or at levels from nothing to twice its budget."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.arrays import Ints
from maintopt.base.options import ParetoOptions, SolveOptions
from maintopt.base.results import Front
from maintopt.errors import Diagnostic, Diagnostics, InputError, NoAnswerError, Place
from maintopt.kinds.programme.commitments import CommittedRows
from maintopt.kinds.programme.dual import peak_uses
from maintopt.kinds.programme.least import least_budget, least_result, least_share
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.optimise import RuleResult, solve_at_budget, tuned
from maintopt.kinds.programme.periods import PeriodFigures, must_met, period_figures, period_name
from maintopt.kinds.programme.schema import ProgrammeTemplate
from maintopt.reports.format import number, percent, rounded_down
from maintopt.scenario.scenario import Scenario

DEFAULT_LEVELS = 9
MAX_LEVELS = 200
_TOP = 2.0  # times the scenario's budget


def solve_programme(programme: Programme, options: SolveOptions) -> tuple[RuleResult, float | None]:
    """The rule to deliver and, under `budget: least`, the budget below which no rule keeps the target.

    Raises NoAnswerError.
    """
    search = cache(partial(least_budget, programme, options.progress))
    if not programme.seeks_least and (result := solve_at_budget(programme, options, lambda: search().prices)):
        return tuned(result), None
    least, terms = search(), _terms(programme)
    if least.floor is None:
        raise NoAnswerError(f"No budget can {terms}. {_beyond_any_budget(programme)}")
    proved = f"no rule can do so with less than {rounded_down(least.floor)}"
    if options.is_swept and not programme.seeks_least:
        raise NoAnswerError(f"No programme was found that can {terms} within the budget; {proved} a period.")
    if (result := least_result(programme, least, options)) is None:
        raise NoAnswerError(
            f"No programme was found that can {terms} in simulation, at any budget. It is too near the best that "
            f"the treatments{' and resources' * bool(programme.resources)} can do. Raise the target, or start it later."
        )
    if programme.seeks_least:
        return tuned(result), least.floor
    divided = ", divided among the regions as it is now" * (programme.budget_count > 1)
    remedy = ", write `budget: least`, or ease the target" if programme.target else ", or ease `must`"
    raise NoAnswerError(
        f"No programme was found that can {terms} within the budget. It needs a level budget of "
        f"{number(result.programme.budget[0], 10)} a period{divided}; {proved}. Raise the budget{remedy}."
    )


def _terms(programme: Programme) -> str:
    terms = ["pay on average for the work under `must`"] * programme.has_must
    if target := programme.target:
        terms.append(f"keep the target of {percent(target.share)} poor from {period_name(programme, target.start)}")
    return " and ".join(terms)


def _beyond_any_budget(programme: Programme) -> str:
    if not (programme.funding.shares > 0).all():
        return "That is while a region has no share of it. Give each region some money."
    if programme.target is None or (share := least_share(programme)) is None:
        return "The resources are too few for the work that is forced. Raise them."
    limits = "the treatments, resources and commitments" if programme.resources else "the treatments"
    least = f"at least {math.floor(1e4 * share + 0.02) / 100:g}%"  # the search ends a hair below a round share
    return f"With {limits} as they are, {least} will be poor. Raise the target, or start it later."


@dataclass(frozen=True)
class ChangedJob:
    id: str
    action: str


@dataclass(frozen=True)
class BudgetPoint:
    """`budget`, `spend` and `risk` are means over the shown periods; `poor` and `backlog` are those of the last."""

    budget: float
    objective: float
    standard_error: float
    lower_bound: float
    gap: float | None
    spend: float
    risk: float
    poor: float
    backlog: float
    keeps_target: bool | None  # where it cannot be kept, the point is solved without it
    name: str | None  # of a funding option
    must_met: float | None
    periods: tuple[PointPeriod, ...] = field(repr=False)
    # The first period's jobs that differ from the first option's. Levels of budget have none.
    added: tuple[ChangedJob, ...] = field(repr=False)
    dropped: tuple[ChangedJob, ...] = field(repr=False)


@dataclass(frozen=True)
class PointPeriod:
    """The means of one period."""

    period: int
    budget: float
    spend: float
    backlog: float
    poor: float
    failures: float
    risk: float
    states: Mapping[str, float]

    @classmethod
    def of(cls, own: PeriodFigures) -> PointPeriod:
        means = {name: getattr(own, name).mean for name in ("spend", "backlog", "poor", "failures", "risk")}
        return cls(period=own.period, budget=own.budget, states=own.states, **means)


@dataclass(frozen=True, eq=False, kw_only=True)
class BudgetFront(Front):
    """What each funding option buys, or each level of budget."""

    shown_as = "programme front"

    points: tuple[BudgetPoint, ...]  # the options in their order; levels from the least
    budget: float  # the scenario's own
    objective_unit: str
    programme: Programme = field(repr=False)

    @property
    def front(self) -> tuple[BudgetPoint, ...]:
        return self.points

    @property
    def has_options(self) -> bool:
        return self.points[0].name is not None


def budget_front(
    scenario: Scenario[Programme, ProgrammeTemplate], options: ParetoOptions, known: RuleResult | None
) -> BudgetFront:
    """All points meet the same random numbers. The result at the scenario's own budget may be `known`."""
    programme, notes = scenario.model, list[str]()
    if has_options := bool(programme.options) and options.grid is None and options.budget is None:
        variants = _options(programme, scenario.template.committed)
    else:
        if options.budget is None and programme.seeks_least:
            known = known or solve_programme(programme, SolveOptions(progress=options.progress))[0]
            programme = known.programme
        programme, variants = _levels(programme, options)
        if len(variants) < (options.grid or DEFAULT_LEVELS):
            notes.append("Lower levels cannot pay for the committed work.")
    points, first, budget, is_converged = list[BudgetPoint](), None, float(programme.budget.mean()), True
    for index, variant in enumerate(variants):
        if options.progress:
            options.progress("solving at each budget", index / len(variants))
        is_own = variant.funding is programme.funding
        result = known if known and is_own else _best_within(variant)
        first = first if has_options and first is not None else result.paths.first_actions
        points.append(_point(variant, result, first, variant.funding.name if has_options else None))
        budget, is_converged = points[-1].budget if is_own else budget, is_converged and result.bound.is_converged
    unsettled = "at some budgets the prices had not settled. Those lower bounds hold, but higher ones may exist."
    warnings = () if is_converged else (Diagnostic.warning("not-settled", Place(scenario.context.source), unsettled),)
    return BudgetFront(
        context=scenario.context,
        notes=tuple(notes),
        own_warnings=warnings,
        points=tuple(points),
        budget=budget if math.isfinite(budget) else points[0].budget,
        objective_unit=scenario.objective_unit,
        programme=programme,
    )


def _options(programme: Programme, committed: CommittedRows | None) -> list[Programme]:
    """The programme under each funding option. Raises InputError if one cannot pay for the commitments."""
    variants, problems = [replace(programme, funding=each) for each in programme.options], Diagnostics()
    if committed:
        for variant in variants:
            committed.check_limits(variant, problems)
    problems.raise_errors()
    return variants


def _levels(programme: Programme, options: ParetoOptions) -> tuple[Programme, list[Programme]]:
    """The programme at the middle level, and at each multiple of that which pays for the commitments."""
    if (count := options.grid or DEFAULT_LEVELS) > MAX_LEVELS:
        raise InputError.at(
            Place.of_option("grid"), f"each level is a whole solve, so the limit is {MAX_LEVELS}. Use fewer."
        )
    if options.budget is not None:
        if options.budget <= 0:
            raise InputError.at(Place.of_option("budget"), "the levels are multiples of it, so give a number above 0.")
        programme = programme.with_budget(options.budget)
    # With no budget to scale, the levels run up to a twentieth of the dearest work on every asset.
    dearest = peak_uses(programme)[: programme.budget_count].sum()
    middle = programme if programme.budget.any() else programme.with_budget(dearest / 40)
    multiples = np.linspace(0, _TOP, count).tolist()
    levels = [middle if multiple == 1 else middle.with_cash(multiple * middle.funding.cash) for multiple in multiples]
    if not (payable := [each for each in levels if (each.committed_use <= ROUNDING * each.limits).all()]):
        raise InputError.at(Place.of_option("budget"), "even twice this cannot pay for the committed work. Raise it.")
    return programme, payable


def _best_within(programme: Programme) -> RuleResult:
    """What the budget cannot keep is given up: first the target, and then the bound's demand that no job waits."""
    if programme.seeks_least:
        return solve_programme(programme, SolveOptions())[0]
    eased = replace(programme, target=None)
    result = (
        solve_at_budget(programme, SolveOptions(), lambda: least_budget(programme, None).prices)
        or (solve_at_budget(eased, SolveOptions()) if programme.target else None)
        or solve_at_budget(replace(eased, bound_keeps_must=False), SolveOptions())
    )
    assert result is not None
    return tuned(result)


def _point(programme: Programme, result: RuleResult, first: Ints, name: str | None) -> BudgetPoint:
    paths, own = result.paths, result.paths.first_actions
    periods = period_figures(result.programme, paths, result.bound.prices)
    return BudgetPoint(
        budget=float(result.programme.budget.mean()),
        objective=result.objective,
        standard_error=paths.standard_error,
        lower_bound=result.bound.value,
        gap=result.gap,
        spend=float(np.mean([period.spend.mean for period in periods])),
        risk=float(paths.mean_risk.mean()),
        poor=periods[-1].poor.mean,
        backlog=periods[-1].backlog.mean,
        keeps_target=None if programme.target is None else paths.condition.keeps_target(programme),
        name=name,
        must_met=must_met(programme, paths),
        periods=tuple(map(PointPeriod.of, periods)),
        added=tuple(_jobs(programme, own, first)),
        dropped=tuple(_jobs(programme, first, own)),
    )


def _jobs(programme: Programme, actions: Ints, others: Ints) -> Iterator[ChangedJob]:
    """Those of the `actions` that are not among the `others`."""
    for asset in np.flatnonzero((actions > 0) & (actions != others)).tolist():
        yield ChangedJob(programme.ids[asset], programme.types[programme.type_of[asset]].actions[actions[asset]])
