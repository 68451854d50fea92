"""Everything that a budget holder would ask about a scenario, for one page.

A report must finish whatever the model, and give the same bytes each time. So each study has an allowance of effort,
which is counted from the model's size and not by the clock. One that would pass it is shortened or left out.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.batch import BASELINE, FOLLOWED, ParameterGrid
from maintopt.base.options import ParetoOptions, Progress, SolveOptions
from maintopt.base.results import FITS_POORLY, WEAR_CHANGED, Backtest, Baseline, Criterion, Front, Result, Solution
from maintopt.errors import InputError, MaintoptError, Place
from maintopt.forecast.report import comparison_blocks, draw_comparison
from maintopt.kinds.registry import kind_of
from maintopt.planning.report import danger_words
from maintopt.planning.schedule import NOT_FOLLOWED
from maintopt.planning.schedule_report import cost_sentence, schedule_headline, shutdown_table
from maintopt.planning.worklist import WorkPlan
from maintopt.reports.figures import COLOURS, draw_bars
from maintopt.reports.format import counted, money, number, per_year, percent, significant
from maintopt.reports.html import Case, Chapter, Dossier, Drawing
from maintopt.reports.sections import Outline, promise
from maintopt.reports.tables import NUMBER, TEXT, Block, Caution, Column, Headline, Note, Paragraph, Presentation, Table
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import plan_under, solve_with
from maintopt.studies.backtest import backtest
from maintopt.studies.fit import fit
from maintopt.studies.group_answers import (
    GroupSolutions,
    Yearly,
    backtest_groups,
    plan_groups,
    saving_of,
    solve_groups,
    todays_practice,
    with_solutions,
)
from maintopt.studies.groups import GroupScenarios
from maintopt.studies.groups_report import backtests_sentence, claim, decision, draw_savings, present_groups, ranking
from maintopt.studies.history_report import backtest_sentence
from maintopt.studies.presenting import present
from maintopt.studies.simulate import ForecastRequest, forecast_of
from maintopt.studies.sweep import Request, grids_in_turn, run_sweep
from maintopt.studies.sweep_workers import Checkpoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MAX_RULES_DRAWN = 4
_MAX_PARAMETERS = 8
_MAX_NOTE_CHARACTERS = 450
_MAX_DECISION = 900
_ON_THE_FIRST_PAGE = 5  # groups
_MAX_GROUPS_IN_FULL = 6
_SHUTDOWNS_ON_THE_FIRST_PAGE = 8
_AT_SHUTDOWNS = (
    "Planned jobs are done only at shutdowns, and a failure is mended at once. The intervals and savings in the "
    "evidence are those of a plant that could stop at any time."
)
_GREY = "#8b96a3"
_WORK_LIST = "The work list"
# In the units of `Kind.effort`.
_SWEEP_ALLOWANCE = 1500
_RANGE_ALLOWANCE = 600
_FRONT_ALLOWANCE = 6000
_MAX_VALUES = 21  # of each ranged parameter
_NO_RANGE = "The saving has no range, since nothing is fitted to records and no parameter has a range."


@dataclass(frozen=True)
class SavingRange:
    """The range of the saving over today's practice, in the objective's unit. `basis` says what varies."""

    low: float
    high: float
    basis: str


def _case(evidence: Evidence, assets: int | None, dangers: str) -> Case:
    """The first page: any assets in danger, the decision, what it saves, and what that rests on."""
    solution = evidence.solution
    yearly, today = Yearly.of(solution, evidence.scenario.criterion), todays_practice(solution)
    instruction, scopes = f"{dangers} {evidence.shown.recommendation}", _scopes(solution, assets)
    advice, test, kind = solution.advice, evidence.backtest, kind_of(evidence.scenario)
    said = [advice.reason if advice else None, backtest_sentence(test) if test else None]
    remarks = list(map(Paragraph, filter(None, said)))
    chart: Drawing | None
    if own := kind.first_page(solution, evidence.front if kind.names_its_front(evidence.scenario) else None):
        saving, chart = [*own[0], *remarks], own[1]
    else:
        table = _saving_table(solution, today, yearly, scopes, evidence.saving_range())
        saving = [Headline(_claim(solution, today, yearly, scopes)), *remarks, table]
        chart = partial(_draw, solution, yearly, scopes[-1]) if today and not _is_kept(solution) else None
    return Case(
        decision=textwrap.shorten(instruction, _MAX_DECISION, placeholder=" ... The evidence has the rest."),
        saving=saving,
        chart=chart,
        assumptions=list(_assumptions(evidence, _MAX_NOTE_CHARACTERS // (3 if own else 1))),
        is_long=own is not None,
    )


def _has_shutdowns(scenario: Scenario) -> bool:
    return getattr(scenario.template, "shutdowns", None) is not None


def _under_shutdowns(case: Case, plan: WorkPlan | None) -> Case:
    """Where jobs wait for shutdowns, the decision is the next list, and the saving is the schedule's own."""
    if plan is None or (schedule := plan.timetable) is None:
        return case
    table = replace(
        shutdown_table(plan, schedule).first(_SHUTDOWNS_ON_THE_FIRST_PAGE, "shutdowns"), remedy="more follow"
    )
    return Case(
        decision=schedule_headline(plan, schedule),
        saving=[
            Headline(cost_sentence(plan, schedule)),
            *(each for each in case.saving if isinstance(each, Paragraph)),
            table,
        ],
        chart=None,
        assumptions=[_AT_SHUTDOWNS, *(each for each in case.assumptions if each != NOT_FOLLOWED)],
    )


def _is_kept(solution: Solution) -> bool:
    return solution.advice is not None and solution.advice.verdict == "keep"


def _scopes(solution: Solution, assets: int | None) -> list[tuple[str, float]]:
    """For how many assets the amounts are given, each with its multiple of the objective."""
    if covered := solution.assets_covered():
        return [("One asset, on average", 1 / covered), (f"All {counted(covered, 'asset')}", 1.0)]
    return [
        (f"One {solution.subject}", 1.0),
        *([(f"All {counted(assets, solution.subject)}", float(assets))] if assets and assets > 1 else []),
    ]


def _claim(solution: Solution, today: Baseline | None, yearly: Yearly, scopes: Sequence[tuple[str, float]]) -> str:
    (who, multiple), units = scopes[-1], solution.context.units

    def amount(value: float) -> str:
        return f"{money(value * multiple * yearly.factor, units, 3)} {yearly.span}"

    verb, scope = "earns" if solution.goal == "profit" else "costs", f"For {who.lower()}"
    if advice := solution.advice:
        promised = promise(advice, lambda value: f"{money(value, units, 3)} {yearly.span}", multiple * yearly.factor)
        return f"{scope}, this {verb} {amount(solution.objective)}. {promised}"
    if today is None:
        return f"{scope}, this {verb} {amount(solution.objective)}. Add today's rule under `baselines` to see a saving."
    saving = saving_of(today, solution)
    share = f" ({percent(abs(saving / today.objective))})" if today.objective else ""
    if saving > 0:
        verb = "gains" if solution.goal == "profit" else "saves"
        return f'{scope}, this {verb} {amount(saving)}{share} over "{today.name}".'
    if saving == 0:
        return f'{scope}, this {verb} {amount(solution.objective)}, as "{today.name}" does. There is nothing to save.'
    return (
        f'{scope}, this is worse than "{today.name}" by {amount(-saving)}{share}. That rule lies outside the options, '
        "limits or model of this scenario, so look into it before changing."
    )


def _saving_table(
    solution: Solution,
    today: Baseline | None,
    yearly: Yearly,
    scopes: Sequence[tuple[str, float]],
    spread: SavingRange | str,
) -> Table:
    """`spread` is the range of the saving, or why there is none."""
    goal, word = solution.goal.capitalize(), "Gain" if solution.goal == "profit" else "Saving"
    rows = {f"{goal} as recommended": solution.objective}
    if today and not _is_kept(solution):
        rows = {f'{goal} under "{today.name}"': today.objective, **rows, word: saving_of(today, solution)}
    if isinstance(spread, SavingRange):
        rows |= {f"{word}, at the least": spread.low, f"{word}, at the most": spread.high}
    columns = [Column(None, f"{solution.context.units.money or 'Amounts'} {yearly.span}", TEXT, list(rows))]
    for who, multiple in scopes:
        amounts = [significant(value * multiple * yearly.factor, 4) for value in rows.values()]
        columns.append(Column(None, who, NUMBER, amounts, 4))  # the first heading gives the unit
    caption = f"{spread.basis if isinstance(spread, SavingRange) else spread} {yearly.remark}"
    return Table(columns, caption=caption.strip())


def _draw(solution: Solution, yearly: Yearly, scope: tuple[str, float], figure: Figure) -> None:
    rules = solution.baselines[: 1 if solution.advice else _MAX_RULES_DRAWN]
    names = ["recommended", *(rule.name for rule in rules)]
    values = [value * scope[1] * yearly.factor for value in (solution.objective, *(rule.objective for rule in rules))]
    figure.set_size_inches(8, 0.75 + 0.27 * len(names))
    unit = f"{solution.context.units.money} {yearly.span}".strip()
    title = f"{solution.goal.capitalize()} for {scope[0].lower()} ({unit})"
    draw_bars(figure, title, names, values, [COLOURS[0], COLOURS[1], *[_GREY] * (len(rules) - 1)], 4)


def _assumptions(evidence: Evidence, room: int) -> Iterator[str]:
    """With as many of the notes as fit in so many characters."""
    solution = evidence.solution
    yield f"The model: {evidence.outline.summary}"
    if fitted := evidence.shown.fitted_words:
        yield f"Wear or life: {fitted}."
    yield _judged(solution, evidence.scenario.criterion)
    if values := [f"{name} = {number(value, 4)}" for name, value in solution.parameters.items()]:
        more = ", and more in the appendix" if len(values) > _MAX_PARAMETERS else ""
        yield f"It takes {', '.join(values[:_MAX_PARAMETERS])}{more}."
    for note in solution.notes:
        if (room := room - len(note)) > 0:
            yield note


def _judged(solution: Solution, criterion: Criterion) -> str:
    units = solution.context.units
    if criterion.is_average:
        return f"Rules are judged by their {criterion.goal} in the long run, undiscounted."
    span = f" over {counted(criterion.horizon, 'decision')}" if criterion.horizon else ""
    discount = "undiscounted"
    if criterion.discount is not None:
        discount = f"discounted by a factor of {number(criterion.discount)} per decision"
    elif (rate := criterion.discount_rate) is not None:
        discount = f"discounted at a continuous rate of {number(rate)} per {units.time_name}"
        if (yearly := per_year(rate, units)) and yearly < 1:
            discount = f"discounted at {percent(math.expm1(yearly))} {units.a_year}"
    return f"Rules are judged by their expected total {criterion.goal}{span}, {discount}."


@dataclass(frozen=True, eq=False)
class Evidence:
    """The studies behind a recommendation. What several parts of the page need is made once."""

    scenario: Scenario
    solution: Solution
    seed: int
    progress: Progress | None
    from_new: bool = False  # there is no work list for the forecast to start from

    @cached_property
    def _effort(self) -> float:
        return max(kind_of(self.scenario).effort(self.scenario, self.solution), 1.0)

    @cached_property
    def _grids(self) -> list[ParameterGrid]:
        return grids_in_turn(self.scenario) if self.scenario.definitions.ranges else []

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        return {
            name: (float(axis.min()), float(axis.max())) for grid in self._grids for name, axis in grid.axes.items()
        }

    def sections(self) -> Iterator[Chapter]:
        yield self.policy()
        if not kind_of(self.scenario).is_a_forecast:
            yield self._attempt("Forecast", self._forecast)
        if self._grids:
            yield self._attempt("Sensitivity", self._sensitivity)
        if kind_of(self.scenario).front_methods:
            yield self._attempt("What more money buys", self._front)
        if self.scenario.records:
            yield self.fit()
        if self.backtest:
            yield self.section("The backtest", self.backtest)

    @cached_property
    def backtest(self) -> Backtest | None:
        """None where the records allow none."""
        is_idle = any(each.code == "no-effect" for each in self.scenario.warnings)
        with suppress(MaintoptError):
            return backtest(self.scenario) if self.scenario.records or is_idle else None
        return None

    def policy(self, heading: str = "The policy, and what it saves") -> Chapter:
        section = self.section(heading, self.solution)
        return replace(section, blocks=[block for block in section.blocks if block not in self._solver_details])

    def fit(self, heading: str = "The fit to the records") -> Chapter:
        def chapter(heading: str) -> Chapter:
            section = self.section(heading, result := fit(self.scenario))
            return section if result.estimates else replace(section, drawing=None)

        return self._attempt(heading, chapter)

    def section(self, heading: str, result: Result) -> Chapter:
        """A result's chapter, without the warnings and notes that the report has given already."""
        shown = self.shown if result is self.solution else present(result)
        said: set[Block] = set(self.shown.cautions(every=True))
        said |= set() if result is self.solution else set(map(Note, self.shown.notes))
        own = [*shown.own_blocks, *shown.cautions(), *map(Note, shown.notes)]
        return Chapter(heading, [block for block in own if isinstance(block, Table) or block not in said], shown.draw)

    @cached_property
    def shown(self) -> Presentation:
        return present(self.solution)

    @cached_property
    def outline(self) -> Outline:
        return kind_of(self.scenario).outline(self.scenario)

    @cached_property
    def _solver_details(self) -> list[Block]:
        return [block for block in self.shown.own_blocks if isinstance(block, Note) and block.is_technical]

    def appendix(self) -> Iterator[Chapter]:
        solution, details = self.solution, self._solver_details
        if solution.assess:  # its own report leaves the number out
            details = [Paragraph(f"Error bound {solution.error_bound:.2g} {solution.objective_unit}, given the fit.")]
        yield Chapter("The calculation", [*details, Paragraph("A bound covers the calculation, not the assumptions.")])
        yield Chapter("The model", list(self._model()))

    def _model(self) -> Iterator[Block]:
        yield Paragraph(f"Kind {self.scenario.kind}: {self.outline.summary}")
        if parameters := self.scenario.parameters:
            ranges = [self._ranges.get(name, (None, None)) for name in parameters]
            columns = [
                Column(None, "Name", TEXT, list(parameters)),
                Column(None, "Value", NUMBER, list(parameters.values())),
                Column(
                    None, "Range", NUMBER, [low for low, _ in ranges], missing="", highs=[high for _, high in ranges]
                ),
            ]
            yield Table(columns, "Parameters", own_decimals=True)
        for block in present(self.outline).own_blocks:
            if isinstance(block, Table):
                yield replace(block.first(), remedy="maintopt check lists the rest")

    def _attempt(self, heading: str, study: Callable[[str], Chapter]) -> Chapter:
        if self.progress:
            self.progress(heading.lower(), None)
        try:
            return study(heading)
        except MaintoptError as error:
            return Chapter(heading, [Paragraph(f"This could not be worked out: {error}")])
        except MemoryError:
            return Chapter(heading, [Paragraph("This is left out: there is not enough memory for it.")])

    def _forecast(self, heading: str) -> Chapter:
        asked = ForecastRequest(from_new=self.from_new, seed=self.seed, bounded=True)
        ours = forecast_of(self.scenario, self.solution, asked, self.progress)
        section = self.section(heading, ours)
        if (today := todays_practice(self.solution)) is None or _is_kept(self.solution):
            return section
        span = ours.periods[-1].end, ours.periods[0].end
        try:
            asked = replace(asked, baseline=today.name, duration=span[0], period=span[1])
            theirs = forecast_of(self.scenario, self.solution, asked, self.progress)
        except MaintoptError as error:
            words = f'"{today.name}" has no forecast: {error}'
            if (
                self.scenario.criterion.is_average
                and ours.from_ == "new"
                and ours.context.units == self.solution.context.units
            ):
                cost = money(self.scenario.criterion.sign * today.objective * span[1], self.scenario.context.units)
                words = f'At its long-run rate, "{today.name}" costs {cost} in each period.'
            return replace(section, blocks=[section.blocks[0], Paragraph(words), *section.blocks[1:]])
        known = set(ours.warnings)
        cautions = [Caution(f'Under "{today.name}": {text}') for text in theirs.warnings if text not in known]
        blocks = [section.blocks[0], *comparison_blocks(ours, theirs), *cautions, *section.blocks[1:]]
        return Chapter(heading, blocks, partial(draw_comparison, ours, theirs))

    def _sensitivity(self, heading: str) -> Chapter:
        count = min(int(_SWEEP_ALLOWANCE / (self._effort * len(self._grids))), _MAX_VALUES)
        if count < 2:
            return Chapter(heading, [Paragraph(_left_out("sweep"))])
        grids = [_thinned(grid, count) for grid in self._grids]
        request = Request(self.scenario, SolveOptions(unmixed=True), grids, True, False)
        section = self.section(heading, run_sweep(request, Checkpoint(None, False), 1, None, self.progress))
        if all(grid.size <= count for grid in self._grids):
            return section
        note = Note(f"This is shortened to {count} values of each parameter. `maintopt sweep` tries them all.")
        return replace(section, blocks=[*section.blocks, note])

    @cached_property
    def front(self) -> Front:
        return kind_of(self.scenario).front(self.scenario, ParetoOptions(progress=self.progress, known=self.solution))

    def _front(self, heading: str) -> Chapter:
        kind = kind_of(self.scenario)
        if kind.names_its_front(self.scenario):
            return replace(self.section(heading, self.front), drawing=None)  # which is on the first page
        if self._effort * kind.solves_in_a_front > _FRONT_ALLOWANCE:
            return Chapter(heading, [Paragraph(_left_out("pareto"))])
        section = self.section(heading, front := self.front)
        return section if len(front.front) > 1 else Chapter(heading, [Paragraph(" ".join(front.notes[-1:]))])

    def saving_range(self) -> SavingRange | str:
        """The range of what keeping to the recommendation saves over today's practice; or why there is none."""
        if (today := todays_practice(self.solution)) is None or _is_kept(self.solution):
            return ""
        if (advice := self.solution.advice) and advice.low is not None and advice.high is not None:
            basis = "The saving is the mean of what the records allow, and its range holds 95% of that."
            return SavingRange(advice.low, advice.high, f"{basis} The costs are at the estimates.")
        if self.solution.uncertainty:
            for spread in self.solution.uncertainty.savings:
                if spread.name == today.name and spread.low is not None and spread.high is not None:
                    return SavingRange(spread.low, spread.high, "The range holds 95% of what the records allow.")
        if not self._grids:
            return "The records give no range for the saving." if self.scenario.records else _NO_RANGE
        if 4 * self._effort * len(self._grids) > _RANGE_ALLOWANCE:
            return "The range of the saving is left out, as it would take too long on a model of this size."
        ends = [{name: end} for name, both in self._ranges.items() for end in both]
        outcomes = kind_of(self.scenario).solve_many(self.scenario, ends, SolveOptions(), self.solution)
        at_ends = self.scenario.criterion.sign * (
            outcomes.column(BASELINE.format(today.name)) - outcomes.column(FOLLOWED)
        )
        savings = at_ends[~np.isnan(at_ends)].tolist()
        if not savings:
            return (
                "The saving has no range: the recommendation cannot be followed at the ends of the parameters' ranges."
            )
        missed = len(ends) - len(savings)
        lost = f" At {missed} of the {len(ends)} ends it could not be found." if missed else ""
        basis = f"The range: keeping to the recommendation, with each parameter in turn at an end of its range.{lost}"
        return SavingRange(min(today.saving, *savings), max(today.saving, *savings), basis)


def _left_out(command: str) -> str:
    return f"This is left out, as it would take too long on a model of this size. `maintopt {command}` gives it."


def _thinned(grid: ParameterGrid, count: int) -> ParameterGrid:
    [(name, values)] = grid.axes.items()
    picks = np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))
    return replace(grid, axes={name: np.sort(values)[picks]})


def compile_dossier(scenario: Scenario, seed: int, progress: Progress | None, assets: int | None = None) -> Dossier:
    """Only the solve must succeed, and the plan for a register. Any other study that fails says why."""
    solution = solve_with(scenario, SolveOptions(progress=progress, unmixed=True))
    if assets and solution.assets_covered():
        raise InputError.at(Place("--assets"), f"kind {scenario.kind} counts its own `assets`. Leave it out.")
    # Doubts about the model come first, as only a few warnings fit on the first page.
    ranked = sorted(solution.diagnostics, key=lambda each: each.code not in (WEAR_CHANGED, FITS_POORLY))
    evidence, work, warnings = Evidence(scenario, solution, seed, progress), [], tuple(map(str, ranked))
    plan = None
    if (
        scenario.register is not None
        or scenario.records
        or getattr(scenario.template, "readings", None)
        or solution.assets_covered()
        or _has_shutdowns(scenario)
    ):
        try:
            plan = plan_under(scenario, solution, progress)
            assets, warnings = assets or plan.assets, tuple(dict.fromkeys([*warnings, *plan.warnings]))
            work = [evidence.section(_WORK_LIST, plan)]
        except MaintoptError as error:
            if scenario.register is not None or _has_shutdowns(scenario):
                raise
            evidence = replace(evidence, from_new=not solution.assets_covered())
            work = [Chapter(_WORK_LIST, [Paragraph(f"There is none: {error}")])]
    return Dossier(
        context=scenario.context,
        case=_under_shutdowns(_case(evidence, assets, danger_words(plan) if plan else ""), plan),
        warnings=warnings,
        work=work,
        evidence=list(evidence.sections()),
        appendix=list(evidence.appendix()),
    )


def compile_group_dossier(scenarios: GroupScenarios, seed: int, progress: Progress | None) -> Dossier:
    scenarios = with_solutions(scenarios, SolveOptions(progress=progress))
    groups, by_name = solve_groups(scenarios, progress), {each.name: each.scenario for each in scenarios.groups}
    evidence = {
        member.group: Evidence(scenario, member.result, seed, progress)
        for member in groups.members[:_MAX_GROUPS_IN_FULL]
        if (scenario := by_name[member.group]) and isinstance(member.result, Solution)
    }
    warnings, plan = groups.warnings, None
    try:
        plans = present_groups(lists := plan_groups(scenarios, progress))
        plan = lists.together
        work = Chapter(_WORK_LIST, _without_cautions(plans.blocks()), plans.draw)
        known = {each.code for each in groups.diagnostics}
        warnings += tuple(str(each) for each in plans.result.diagnostics if each.code not in known)
    except MaintoptError as error:
        if _has_shutdowns(scenarios.whole):
            raise
        work = Chapter(_WORK_LIST, [Paragraph(f"There is none: {error}")])
    shown = present_groups(groups)
    summary = _without_cautions(shown.blocks())
    if len(groups.ranks) > len(evidence):
        summary.append(Note(f"The first {len(evidence)} follow in full. `where` in the scenario picks any other."))
    sections = [Chapter("Every group", summary, shown.draw if _saves(groups) else None)]
    for name, each in evidence.items():
        sections += [each.policy(f"{name}: the policy"), each.fit(f"{name}: the fit to the records")]
    tested = []
    with suppress(MaintoptError):
        tests = backtest_groups(scenarios, None, progress)
        shown, tested = present_groups(tests), [Paragraph(backtests_sentence(tests))]
        sections.insert(1, Chapter("The backtest", shown.own_blocks, shown.draw))
    appendix = [
        replace(chapter, heading=f"{name}: {chapter.heading.lower()}")
        for name, each in evidence.items()
        for chapter in each.appendix()
    ]
    return Dossier(
        context=groups.context,
        case=_under_shutdowns(_group_case(groups, evidence, tested, danger_words(plan) if plan else ""), plan),
        warnings=list(dict.fromkeys(warnings)),
        work=[work],
        evidence=sections,
        appendix=appendix,
    )


def _without_cautions(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if not isinstance(block, Caution)]


def _saves(groups: GroupSolutions) -> bool:
    return any(rank.total for rank in groups.ranks.values())


def _with_ranges(table: Table, groups: GroupSolutions, evidence: dict[str, Evidence]) -> Table:
    ranges: list[Sequence[float | None]] = []
    for member in groups.members[:_ON_THE_FIRST_PAGE]:
        spread = evidence[member.group].saving_range() if member.group in evidence else ""
        if isinstance(spread, SavingRange):
            multiple = groups.ranks[member.group].multiple
            ranges.append([significant(end * multiple, 3) for end in (spread.low, spread.high)])
        else:
            ranges.append((None, None))
    lows, highs = zip(*ranges, strict=True)
    return table.with_columns(Column(None, "95% range", table.columns[-1].quantity, lows, 3, highs=highs))


def _group_case(groups: GroupSolutions, evidence: dict[str, Evidence], tested: Sequence[Block], dangers: str) -> Case:
    first, table = next(iter(evidence.values())), ranking(groups, _ON_THE_FIRST_PAGE, with_laws=False)
    is_advised = first.solution.advice is not None
    table = table if is_advised else _with_ranges(table, groups, evidence)
    return Case(
        decision=textwrap.shorten(f"{dangers} {decision(groups)}", _MAX_DECISION, placeholder=" ..."),
        saving=[Headline(claim(groups)), *tested, replace(table, title="", remedy="the evidence has all")],
        chart=partial(draw_savings, groups, most=_ON_THE_FIRST_PAGE) if _saves(groups) else None,
        assumptions=[
            f"Each {groups.column} is fitted to its own records, and its units are taken to be alike.",
            _judged(first.solution, first.scenario.criterion),
            *groups.notes[:3],
        ],
    )
