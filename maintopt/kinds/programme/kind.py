"""Kind programme, as the studies see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.allocation.regret import standard_error
from maintopt.arrays import Ints
from maintopt.base.options import ParetoOptions, Progress, SolveOptions
from maintopt.base.results import FITS_POORLY, INCONCLUSIVE, Spread, Stability, Uncertainty
from maintopt.errors import Diagnostic, InputError, MaintoptError, NoAnswerError, Place, option_name, quoted
from maintopt.forecast.simulator import OwnForecast, Period, Simulated
from maintopt.kinds.base import Kind
from maintopt.kinds.programme.allocate import AllocationRule, Chooser, StateTables
from maintopt.kinds.programme.dual import Valuation, peak_uses
from maintopt.kinds.programme.model import AssetType, Programme, classify
from maintopt.kinds.programme.optimise import (
    RuleResult,
    baseline_rule,
    keeps_target,
    least_result,
    proved_floor,
    solve_at_budget,
    tuned,
)
from maintopt.kinds.programme.paths import Simulator, band, period_figures, target_met
from maintopt.kinds.programme.report import period_name, rounded_down, unused_note
from maintopt.kinds.programme.schema import FORMAT
from maintopt.kinds.programme.solution import (
    BarredJob,
    BudgetFront,
    BudgetPoint,
    ProgrammeForecast,
    ProgrammeSolution,
    WorkList,
)
from maintopt.reports.format import counted, money, number, percent
from maintopt.reports.sections import Outline
from maintopt.reports.tables import COUNT, Column, Table, measured_in
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.results import Front
    from maintopt.planning.worklist import WorkPlan


_SMALL_REGISTER = 200
_FEW_PATHS = 30
_MAX_JOBS_NAMED = 5
_DRAWS = 40
MAX_RUN_ASSETS = 100_000_000
MAX_RUN_PERIODS = 10_000_000
DEFAULT_LEVELS = 9
MAX_LEVELS = 200
_TOP = 2.0  # times the scenario's budget


class ProgrammeKind(Kind[Programme, ProgrammeSolution]):
    format = FORMAT
    front_methods = ("auto",)
    solves_in_a_front = DEFAULT_LEVELS
    front_options = ("grid", "budget")

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "A programme has one method, which puts a price on each period's limits.",
            "trace": "The answer gives each period's price, and the gap to the bound.",
            "explain": "--format csv gives each job's benefit, and every other asset's likeliest work.",
            "at": "--format csv gives every asset's work.",
            "front": (
                f"Its front is over levels of budget: {option_name('budget')} sets the middle one, and "
                f"{option_name('grid')} how many."
            ),
        }

    def answer_rows(self, scenario: Scenario[Programme]) -> int:
        return len(scenario.model)

    def solve(self, scenario: Scenario[Programme], options: SolveOptions) -> ProgrammeSolution:
        result, floor = solve_programme(scenario.model, options)
        work_list = WorkList(result)
        return ProgrammeSolution(
            scenario=scenario,
            options=options,
            notes=(*_notes(work_list), *unused_note(result.programme)),
            own_warnings=tuple(_warnings(work_list, Place(scenario.context.source))),
            method="lagrangian-relaxation",
            iterations=result.bound.passes,
            objective=result.objective,
            error_bound=result.objective - result.bound.value,
            values=np.array([result.objective]),
            lower_bound=result.bound.value,
            standard_error=result.paths.standard_error,
            gap=result.gap,
            budget=float(result.programme.budget[0]),
            budget_lower_bound=floor,
            work_list=work_list,
            assess=assess if scenario.records else None,
        )

    def evaluate(self, scenario: Scenario[Programme], solution: ProgrammeSolution) -> float:
        """The simulated cost of ranking with the solution's prices."""
        programme = scenario.model.with_budget(solution.budget) if scenario.model.seeks_least else scenario.model
        valuation = Valuation.at(programme, classify(programme), solution.result.rule.valuation.prices)
        return Simulator(valuation, solution.runs).run(AllocationRule(valuation, solution.result.rule.order)).mean

    def effort(self, scenario: Scenario[Programme], solution: ProgrammeSolution) -> float:
        """The work, from the steps of simulation and of pricing, each weighted by its usual time."""
        programme = scenario.model
        cells = sum(block.start.size for block in solution.result.reference.classes.blocks)
        steps = solution.runs * len(programme) * (3 if programme.resources else 1) / 20_000
        one = programme.horizon * (steps + solution.iterations * (len(programme.types) / 100 + cells / 100_000))
        # A target is met by trial, and so is the least budget.
        return one * (4 if programme.target else 1) * (8 if programme.seeks_least else 1)

    def outline(self, scenario: Scenario[Programme]) -> Outline:
        programme, budget = scenario.model, scenario.model.budget
        amount = money(budget.max(), scenario.context.units, 8)
        if programme.seeks_least:
            amount = "the least that keeps the target"
        elif budget.min() < budget.max():
            amount = f"{number(budget.min())} to {amount}"
        summary = (
            f"{counted(len(programme), 'asset')} of {counted(len(programme.types), 'type')}, over "
            f"{counted(programme.periods, 'period')} and {programme.horizon - programme.periods} of look-ahead. "
            f"The budget per period is {amount}."
        )
        if programme.resources:
            summary += f" Also limited: {', '.join(programme.resources)}."
        if len(programme.committed):
            summary += f" Committed: {counted(len(programme.committed), 'job')}."
        if target := programme.target:
            summary += f" The target is {percent(target.share)} poor from {period_name(programme, target.start)}."
        rows = [
            row
            for kind, assets in zip(programme.types, programme.members, strict=True)
            for row in _rows(kind, np.bincount(programme.state[assets], minlength=len(kind.states)).tolist())
        ]
        columns = [
            Column("type", "Type"),
            Column("state", "State"),
            Column("poor", "Poor"),
            Column("assets", "Assets", COUNT),
            Column("risk", "Risk", measured_in(scenario.context.units.money)),
            Column("treatments", "Treatments"),
        ]
        table = Table.from_rows(columns, rows)
        return Outline(context=scenario.context, notes=unused_note(programme), summary=summary, table=table)

    def simulation(
        self, scenario: Scenario[Programme], solution: ProgrammeSolution, baseline: str | None
    ) -> OwnForecast:
        return ProgrammeSimulation(solution, baseline)

    def plan(self, scenario: Scenario[Programme], solution: ProgrammeSolution) -> WorkPlan:
        from maintopt.kinds.programme.plan import plan

        return plan(scenario, solution)

    def front(self, scenario: Scenario[Programme], options: ParetoOptions) -> Front:
        """The programme solved at several multiples of its budget."""
        programme, count = scenario.model, options.grid or DEFAULT_LEVELS
        if count > MAX_LEVELS:
            raise InputError.at(
                Place.of_option("grid"), f"each level is a whole solve, so the limit is {MAX_LEVELS}. Use fewer."
            )
        if options.budget is not None:
            if options.budget <= 0:
                raise InputError.at(
                    Place.of_option("budget"), "the levels are multiples of it, so give a number above 0."
                )
            programme = programme.with_budget(options.budget)
        elif programme.seeks_least:
            programme = solve_programme(programme, SolveOptions(progress=options.progress))[0].programme
        # With no budget to scale, the levels run up to a twentieth of the dearest work on every asset.
        profile = (
            programme.budget if programme.budget.any() else np.full(programme.horizon, peak_uses(programme)[0] / 40)
        )
        floor = np.zeros(programme.horizon) if programme.committed_use is None else programme.committed_use[:, 0]
        budgets = [share * profile for share in np.linspace(0, _TOP, count).tolist()]
        if not (payable := [budget for budget in budgets if (floor <= ROUNDING * budget).all()]):
            raise InputError.at(
                Place.of_option("budget"), "even twice this cannot pay for the committed work. Raise it."
            )
        points, is_converged = [], True
        for level, budget in enumerate(payable):
            if options.progress:
                options.progress("solving at each level of budget", level / len(payable))
            result = _result(programme.with_budget(budget))
            points.append(_point(programme, result))
            is_converged &= result.bound.is_converged
        left_out = count - len(payable)
        unsettled = "at some levels the prices had not settled. Those lower bounds hold, but higher ones may exist."
        return BudgetFront(
            context=scenario.context,
            notes=("Lower levels cannot pay for the committed work.",) if left_out else (),
            own_warnings=()
            if is_converged
            else (Diagnostic.warning("not-settled", Place(scenario.context.source), unsettled),),
            points=tuple(points),
            budget=float(programme.budget[: programme.periods].mean()),
            objective_unit=scenario.objective_unit,
            programme=programme,
        )


def solve_programme(programme: Programme, options: SolveOptions) -> tuple[RuleResult, float | None]:
    """The rule to deliver and, under `budget: least`, the budget below which no rule keeps the target.

    Raises NoAnswerError.
    """
    if not programme.seeks_least and (result := solve_at_budget(programme, options)):
        return tuned(result), None
    assert programme.target is not None
    target = (
        f"the target of {percent(programme.target.share)} poor from {period_name(programme, programme.target.start)}"
    )
    floor = proved_floor(programme)
    if floor.budget is None:
        limits = "the treatments, resources and commitments" if programme.resources else "the treatments"
        least = "" if floor.share is None else f" With {limits} as they are, {_at_least(floor.share)} will be poor."
        raise NoAnswerError(f"No budget can keep {target}.{least} Raise the target, or start it later.")
    proved = f"no rule can keep it with less than {rounded_down(floor.budget)}"
    if options.is_swept and not programme.seeks_least:
        raise NoAnswerError(f"No programme was found that keeps {target} within the budget; {proved} a period.")
    given = 0.0 if programme.seeks_least else float(programme.budget.min())
    is_level = programme.seeks_least or given == programme.budget.max()
    result = least_result(programme, max(floor.budget, given if is_level else 0.0), options)
    if result is None:
        raise NoAnswerError(
            f"No programme was found that keeps {target} in simulation, at any budget. It is too near the best that "
            f"the treatments{' and resources' * bool(programme.resources)} can do. Raise it, or start it later."
        )
    if programme.seeks_least:
        return tuned(result), floor.budget
    raise NoAnswerError(
        f"No programme was found that keeps {target} within the budget. It needs a level budget of "
        f"{number(result.programme.budget[0], 10)} a period; {proved}. Raise the budget, write `budget: least`, or "
        "ease the target."
    )


def _at_least(share: float) -> str:
    return f"at least {math.floor(1e4 * share) / 100:g}%"


def _warnings(work_list: WorkList, place: Place) -> Iterator[Diagnostic]:
    bound = work_list.result.bound
    if not bound.is_converged:
        yield Diagnostic.warning(
            "not-settled",
            place,
            f"the prices had not settled after {bound.passes:,} passes. The lower bound holds, but a higher one may "
            "exist, and the worth of more budget is approximate.",
        )
    if count := work_list.wanted_barred_count():
        yield Diagnostic.warning(
            "job-too-large",
            place,
            f"{counted(count, 'job')} that would pay now cannot be offered, being larger than the period's whole "
            f"limit: {_named(work_list.barred(), count)}. Split such an asset into parts, or fund it separately.",
        )


def _notes(work_list: WorkList) -> Iterator[str]:
    programme, result = work_list.programme, work_list.result
    wanted = work_list.wanted_barred_count()
    if count := work_list.barred_count() - wanted:
        named = (
            _named(islice(work_list.barred(), wanted, None), count) if wanted < 10_000 else counted(count, "more job")
        )
        yield f"Not offered in a period whose whole limit they exceed: {named}."
    if len(programme) < _SMALL_REGISTER and (result.gap or 0) > 0.005:
        yield (
            "With few assets the bound is loose, since it lets a budget be kept on average. The programme is "
            "probably much nearer the best possible than the gap says."
        )
    if len(result.paths) < _FEW_PATHS:
        yield (
            f"A register this large is simulated in {len(result.paths)} futures. That is enough for its totals, "
            "but the bands and each asset's chances are coarse."
        )


def _named(jobs: Iterator[BarredJob], count: int) -> str:
    names = [
        f"{quoted(job.action)} on {quoted(job.id)} (needs {number(job.needs)} of the {job.limit})"
        for job in islice(jobs, min(count, _MAX_JOBS_NAMED))
    ]
    return ", ".join(names) + (f" and {count - len(names):,} more, under `not_offered` in JSON" * (count > len(names)))


def assess(solution: ProgrammeSolution) -> Uncertainty:
    """Value the register again at each draw, at the same prices: to first order, that is how the optimum moves."""
    scenario, progress = solution.scenario, solution.options.progress
    listed, shifts = solution.work_list.listed, []
    stays = np.zeros(len(listed))
    for draw in range(_DRAWS):
        if progress:
            progress("valuing the register at draws from the estimates", draw / _DRAWS)
        with suppress(MaintoptError):  # counted as unsolved
            total, actions = _at_draw(scenario.changed(draw=draw).model, solution)
            shifts.append(total - solution.result.reference.total)
            stays += actions[listed] == solution.work_list.actions[listed]
    low = high = None
    if 2 * len(shifts) >= _DRAWS:
        low, high = (solution.objective + np.quantile(shifts, [0.025, 0.975], method="hazen")).tolist()
    shares = zip(solution.work_list.jobs(), (stays / _DRAWS).tolist(), strict=True)
    codes = {warning.code for warning in scenario.warnings}
    return Uncertainty(
        context=solution.context,
        goal=solution.goal,
        objective_unit=solution.objective_unit,
        draws=_DRAWS,
        unsolved=_DRAWS - len(shifts),
        objective=Spread("objective", solution.objective, low, high),
        savings=(),
        figures=(),
        decisions=tuple(Stability(job.id, job.action, share) for job, share in shares),
        expected_loss=None,
        fits_poorly=FITS_POORLY in codes,
        inconclusive=INCONCLUSIVE in codes,
        notes=(
            "This range is approximate: each draw keeps the prices of the limits that were found at the estimates.",
        ),
    )


def _at_draw(drawn: Programme, solution: ProgrammeSolution) -> tuple[float, Ints]:
    programme, result = drawn.with_budget(solution.programme.budget), solution.result
    valuation = ranking = Valuation.at(programme, classify(programme), result.bound.prices)
    if result.rule.valuation is not result.reference:
        ranking = Valuation.at(programme, valuation.classes, result.rule.valuation.prices)
    tables = StateTables(programme)
    chooser = Chooser(AllocationRule(ranking, result.rule.order), tables, 0)
    return valuation.total, chooser.actions(tables.start[None])[0]


def _rows(kind: AssetType, counts: list[int]) -> Iterator[tuple[str | float | None, ...]]:
    """A row per state, with each treatment's cost per unit of size. A type by age has one row."""
    if kind.by_age:
        ages, poor = np.flatnonzero(counts), f"from {kind.poor.argmax()}" if kind.poor.any() else ""
        yield kind.name, f"age {ages[0]} to {ages[-1]}", poor, sum(counts), None, f"replace {number(kind.cost[1, 0])}"
        return
    for state, name in enumerate(kind.states):
        offered = np.flatnonzero(kind.available[:, state])[1:].tolist()
        treatments = ", ".join(f"{kind.actions[action]} {number(kind.cost[action, state])}" for action in offered)
        yield kind.name, name, "yes" * bool(kind.poor[state]), counts[state], float(kind.risk[state]), treatments


@dataclass(frozen=True, eq=False)
class ProgrammeSimulation(OwnForecast):
    solution: ProgrammeSolution
    baseline: str | None

    def forecast(
        self,
        duration: float | None,
        period: float | None,
        *,
        runs: int | None,
        seed: int,
        progress: Progress,
    ) -> ProgrammeForecast:
        solution, programme, result = self.solution, self.solution.programme, self.solution.result
        runs = runs or solution.runs
        count = self._period_count(duration, period, runs)
        rule, exact = result.rule, solution.objective
        if self.baseline is not None:
            baseline = next(each for each in solution.comparisons if each.name == self.baseline)
            rule, exact = baseline_rule(result, baseline.name, baseline.charge), baseline.objective
        # Seed 0 is that of the solve, whose futures a target was tuned on.
        paths = Simulator(result.reference, runs, seed + 1).run(rule, progress)
        cost, failures = ((each[:, :count]).sum(axis=1) for each in (paths.use[0] + paths.risk, paths.failures))
        return ProgrammeForecast(
            context=solution.context,
            own_warnings=solution.own_warnings,
            baseline=self.baseline,
            runs=runs,
            assets=len(programme),
            seed=seed,
            periods=period_figures(programme, paths, result.bound.prices)[:count],
            total=Period(0.0, float(count), band(cost), band(failures), band(1 - paths.poor[:, :count].mean(axis=1))),
            objective=Simulated(float(paths.plain_cost.mean()), standard_error(paths.plain_cost)),
            objective_unit=solution.objective_unit,
            exact=exact,
            target_met=target_met(programme, paths, count),
            programme=programme,
        )

    def _period_count(self, duration: float | None, period: float | None, runs: int) -> int:
        programme = self.solution.programme
        if period is not None and abs(period - 1) > 1e-9:
            raise InputError.at(Place.of_option("period"), "a programme's period is one time unit. Leave it out.")
        if duration is not None and not (
            abs(duration - round(duration)) < 1e-9 and 1 <= round(duration) <= programme.periods
        ):
            message = f"give a whole number of periods, up to the scenario's {programme.periods}; or raise `periods`."
            raise InputError.at(Place.of_option("duration"), message)
        if runs > (most := min(MAX_RUN_ASSETS // len(programme), MAX_RUN_PERIODS // programme.horizon)):
            raise InputError.at(
                Place.of_option("runs"), f"the limit for this register and its periods is {most:,}. Use fewer."
            )
        return programme.periods if duration is None else round(duration)


def _result(programme: Programme) -> RuleResult:
    result = solve_at_budget(programme, SolveOptions()) or solve_at_budget(
        replace(programme, target=None), SolveOptions()
    )
    assert result is not None  # only a target can fail
    return tuned(result)


def _point(programme: Programme, result: RuleResult) -> BudgetPoint:
    paths, shown = result.paths, programme.periods
    return BudgetPoint(
        budget=float(result.programme.budget[:shown].mean()),
        objective=result.objective,
        standard_error=paths.standard_error,
        lower_bound=result.bound.value,
        gap=result.gap,
        spend=float(paths.use[0, :, :shown].mean()),
        risk=float(paths.risk[:, :shown].mean()),
        poor=float(paths.poor[:, shown - 1].mean()),
        backlog=float(paths.backlog[:, shown - 1].mean()),
        keeps_target=None if programme.target is None else keeps_target(programme, paths),
    )
