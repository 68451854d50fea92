"""Kind programme, as the studies see it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from maintopt.allocation.regret import standard_error
from maintopt.arrays import Ints
from maintopt.base.options import ParetoOptions, Progress, SolveOptions
from maintopt.base.results import FITS_POORLY, INCONCLUSIVE, Spread, Stability, Uncertainty
from maintopt.errors import Diagnostic, InputError, MaintoptError, Place, option_name, quoted
from maintopt.forecast.simulator import OwnForecast, Period, Simulated
from maintopt.kinds.base import Kind
from maintopt.kinds.programme.allocate import AllocationRule, Chooser, StateTables
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.dual import Valuation
from maintopt.kinds.programme.front import DEFAULT_LEVELS, budget_front, solve_programme
from maintopt.kinds.programme.model import FREE, AssetType, Programme
from maintopt.kinds.programme.optimise import baseline_rule
from maintopt.kinds.programme.paths import Simulator
from maintopt.kinds.programme.periods import band, must_met, period_figures, period_name, target_met
from maintopt.kinds.programme.report import budget_words, unused_note
from maintopt.kinds.programme.schema import FORMAT
from maintopt.kinds.programme.solution import BarredJob, ProgrammeForecast, ProgrammeSolution, WorkList
from maintopt.reports.format import counted, number, percent
from maintopt.reports.sections import Outline
from maintopt.reports.tables import COUNT, Block, Column, Table, measured_in
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.results import Front
    from maintopt.planning.worklist import WorkPlan
    from maintopt.reports.html import Drawing


_SMALL_REGISTER = 200
_FEW_PATHS = 30
_MAX_JOBS_NAMED = 5
_DRAWS = 40
MAX_RUN_ASSETS = 100_000_000
MAX_RUN_PERIODS = 10_000_000


class ProgrammeKind(Kind[Programme, ProgrammeSolution]):
    format = FORMAT
    front_methods = ("auto",)
    solves_in_a_front = DEFAULT_LEVELS
    is_a_forecast = True
    front_options = ("grid", "budget")

    def instead(self) -> Mapping[str, str]:
        return {
            "method": "A programme has one method, which puts a price on each period's limits.",
            "trace": "The answer gives each period's price, and the gap to the bound.",
            "explain": "--format csv gives each job's benefit, and every other asset's likeliest work.",
            "at": "--format csv gives every asset's work.",
            "front": (
                f"Its front is over `funding`, or over levels of budget: {option_name('budget')} sets the middle one, "
                f"and {option_name('grid')} how many."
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
            error_bound=max(result.objective - result.bound.value, 0.0),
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
        valuation = Valuation.at(classify(programme), solution.result.rule.valuation.prices)
        return Simulator(valuation, solution.runs).run(AllocationRule(valuation, solution.result.rule.order)).mean

    def effort(self, scenario: Scenario[Programme], solution: ProgrammeSolution) -> float:
        """The work, from the steps of simulation and of pricing, each weighted by its usual time."""
        programme = scenario.model
        cells = solution.result.reference.classes.cell_count
        steps = solution.runs * len(programme) * (3 if programme.resources else 1) / 20_000
        one = programme.horizon * (steps + solution.iterations * (len(programme.types) / 100 + cells / 100_000))
        # A target is met by trial, and so is the least budget.
        return one * (3 if programme.target else 1) * (1.5 if programme.seeks_least else 1)

    def outline(self, scenario: Scenario[Programme]) -> Outline:
        programme, funding = scenario.model, scenario.model.funding
        amount = "the least that keeps the target"
        if not programme.seeks_least:
            amount = budget_words(programme.budget.tolist(), scenario.context.units)
        if funding.regions:
            amount += f", divided among {counted(len(funding.regions), 'value')} of {funding.column}"
        summary = (
            f"{counted(len(programme), 'asset')} of {counted(len(programme.types), 'type')}, over "
            f"{counted(programme.periods, 'period')} and {programme.horizon - programme.periods} of look-ahead. "
            f"The budget is {amount}."
        )
        if programme.inflation:
            summary += f" Prices rise by {percent(programme.inflation, 2)} a period."
        if programme.options:
            summary += f" The funding options are {', '.join(each.name or '' for each in programme.options)}."
        if programme.resources:
            summary += f" Also limited: {', '.join(programme.resources)}."
        if len(programme.committed):
            summary += f" Committed: {counted(len(programme.committed), 'job')}."
        if target := programme.target:
            summary += f" The target is {percent(target.share)} poor from {period_name(programme, target.start)}."
        rows = [
            row
            for kind, assets in zip(programme.types, programme.members, strict=True)
            for row in _rows(kind, programme.state[assets])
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
        known = options.known.result if isinstance(options.known, ProgrammeSolution) else None
        return budget_front(scenario, options, known)

    def names_its_front(self, scenario: Scenario[Programme]) -> bool:
        return bool(scenario.model.options)

    def first_page(self, solution: ProgrammeSolution, front: Front | None) -> tuple[list[Block], Drawing]:
        from maintopt.kinds.programme.funding_report import first_page

        return first_page(solution, front)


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
    if any(kind.depth.any() for kind in programme.types):
        yield "Wear is at the same rates at every age, so the forecast understates the decline of a young network."
    wanted = work_list.wanted_barred_count()
    if count := work_list.barred_count() - wanted:
        named = (
            _named(islice(work_list.barred(), wanted, None), count) if wanted < 10_000 else counted(count, "more job")
        )
        prices = f", at the prices of {period_name(programme, 0)}" * bool(programme.inflation)
        yield f"Not offered in a period whose whole limit they exceed{prices}: {named}."
    if len(programme) < _SMALL_REGISTER and (result.gap or 0) > 0.005:
        yield (
            "With few assets the bound is loose, since it lets a budget be kept on average. The programme is "
            "probably much nearer the best possible than the gap says."
        )
    if len(result.paths) < _FEW_PATHS and any(kind.wear.lengths.max() > 1 for kind in programme.types):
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
    programme, result = replace(drawn, funding=solution.programme.funding), solution.result
    valuation = ranking = Valuation.at(classify(programme), result.bound.prices)
    if result.rule.valuation is not result.reference:
        ranking = Valuation.at(valuation.classes, result.rule.valuation.prices)
    tables = StateTables(programme)
    chooser = Chooser(AllocationRule(ranking, result.rule.order), tables, 0)
    return valuation.total, chooser.actions(tables.start[None])[0]


def _rows(kind: AssetType, states: Ints) -> Iterator[tuple[str | float | None, ...]]:
    """A row per state, with its assets and each treatment's cost per unit of size. A type by age has one row."""
    bands = kind.band[states]

    def treatments(state: int) -> str:
        must, offered = kind.must[state], np.flatnonzero(kind.available[:, state])[1:].tolist()
        costs = [f"{kind.actions[action]} {number(kind.cost[action, state])}" for action in offered]
        return ", ".join(costs) + ("" if must == FREE else f"; must: {kind.actions[must]}")

    if kind.ageing:
        poor = f"from {number(kind.ageing.poor_age)}" if kind.can_be_poor else ""
        yield (
            kind.name,
            f"age {bands.min()} to {bands.max()}",
            poor,
            len(bands),
            None,
            treatments(int(kind.poor.argmax())),
        )
        return
    counts = np.bincount(bands, minlength=len(kind.states)).tolist()
    for name, count, state in zip(
        kind.states, counts, np.unique(kind.band, return_index=True)[1].tolist(), strict=True
    ):
        yield kind.name, name, "yes" * bool(kind.poor[state]), count, float(kind.risk[state]), treatments(state)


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
        periods = period_figures(programme, paths, result.bound.prices)[:count]
        cost = (paths.use[: programme.budget_count].sum(axis=0) + paths.risk)[:, :count].sum(axis=1)
        totals = (
            band(cost, sum(period.cost.mean for period in periods)),
            band(paths.failures[:, :count].sum(axis=1), paths.mean_failures[:count].sum()),
            band(1 - paths.condition.poor[:, :count].mean(axis=1), 1 - paths.condition.mean_poor[:count].mean()),
        )
        return ProgrammeForecast(
            context=solution.context,
            own_warnings=solution.own_warnings,
            baseline=self.baseline,
            runs=runs,
            assets=len(programme),
            seed=seed,
            periods=periods,
            total=Period(0.0, float(count), *totals),
            objective=Simulated(float(paths.plain_cost.mean()), standard_error(paths.plain_cost)),
            objective_unit=solution.objective_unit,
            exact=exact,
            target_met=target_met(programme, paths, count),
            must_met=must_met(programme, paths),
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
