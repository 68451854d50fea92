"""The studies behind a recommendation.

A report must finish whatever the model, and give the same bytes each time. So each study has an allowance of effort,
which is counted from the model's size and not by the clock. One that would pass it is shortened or left out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from maintopt.base.blocks import MAX_ROWS_SHOWN, Block, Caution, Note, Paragraph, Table, omitted
from maintopt.base.options import Progress, SolveOptions
from maintopt.base.outcomes import Grid
from maintopt.base.results import Result
from maintopt.base.solution import Solution
from maintopt.errors import MaintoptError
from maintopt.forecast.comparison import comparison_blocks, draw_comparison
from maintopt.kinds.registry import kind_of
from maintopt.reports.html.dossier import Section
from maintopt.reports.presenting import Presentation
from maintopt.reports.views import outline
from maintopt.reports.wording import money, number
from maintopt.scenario.scenario import Scenario
from maintopt.studies.fit import fit
from maintopt.studies.pareto import pareto
from maintopt.studies.presenting import present
from maintopt.studies.reporting.case import SavingRange
from maintopt.studies.savings import todays_practice
from maintopt.studies.simulate import forecast_of
from maintopt.studies.sweeping.checkpoint import Checkpoint
from maintopt.studies.sweeping.design import grids_in_turn
from maintopt.studies.sweeping.running import Request, run_sweep

# In the units of `Kind.effort`.
_SWEEP_ALLOWANCE = 1500
_RANGE_ALLOWANCE = 600
_FRONT_ALLOWANCE = 6000
_MAX_VALUES = 21  # of each ranged parameter
_NO_RANGE = "The saving has no range, since nothing is fitted to records and no parameter has a range."


@dataclass(frozen=True, eq=False)
class Evidence:
    scenario: Scenario
    solution: Solution
    seed: int
    progress: Progress | None

    @cached_property
    def _effort(self) -> float:
        return max(kind_of(self.scenario).effort(self.scenario, self.solution), 1.0)

    @cached_property
    def _grids(self) -> list[Grid]:
        return list(grids_in_turn(self.scenario)) if self.scenario.definitions.ranges else []

    def sections(self) -> Iterator[Section]:
        yield self.policy()
        yield self._attempt("Forecast", self._forecast)
        if self._grids:
            yield self._attempt("Sensitivity", self._sensitivity)
        if kind_of(self.scenario).front_methods:
            yield self._attempt("What more money buys", self._front)
        if self.scenario.records:
            yield self.fit()

    def policy(self, heading: str = "The policy, and what it saves") -> Section:
        section = self.section(heading, self.solution)
        return replace(section, blocks=[at for at in section.blocks if at not in self._solver_details])

    def fit(self, heading: str = "The fit to the records") -> Section:
        return self._attempt(heading, lambda heading: self.section(heading, fit(self.scenario)))

    def section(self, heading: str, result: Result) -> Section:
        """Without the warnings and notes that the report has given already."""
        shown = self._shown if result is self.solution else present(result)
        said: set[Block] = set(self._shown.cautions(every=True))
        said |= set() if result is self.solution else set(map(Note, self._shown.notes))
        own = [*shown.own_blocks, *shown.cautions(), *map(Note, shown.notes)]
        return Section(heading, [at for at in own if isinstance(at, Table) or at not in said], shown.draw)

    @cached_property
    def _shown(self) -> Presentation:
        return present(self.solution)

    @cached_property
    def _solver_details(self) -> list[Block]:
        return [at for at in self._shown.own_blocks if isinstance(at, Note) and at.is_technical]

    def appendix(self) -> Iterator[Section]:
        yield Section(
            "The calculation",
            [*self._solver_details, Paragraph("A bound covers the calculation, not the assumptions.")],
        )
        yield Section("The model", list(self._model()))

    def _model(self) -> Iterator[Block]:
        found = kind_of(self.scenario).outline(self.scenario)
        yield Paragraph(f"Kind {self.scenario.kind}: {found.summary}")
        tried = {name: (at.min(), at.max()) for grid in self._grids for name, at in grid.axes.items()}
        if parameters := self.scenario.parameters:
            rows = [
                [name, str(number(at)), " to ".join(map(number, tried.get(name, ())))]
                for name, at in parameters.items()
            ]
            yield Table("Parameters", ["Name", "Value", "Range"], rows, "lll")
        for block in outline.blocks(found):
            if isinstance(block, Table):
                rows_shown = block.rows[:MAX_ROWS_SHOWN]
                caption = omitted(len(rows_shown), len(found.rows), remedy="maintopt check lists the rest")
                yield replace(block, rows=rows_shown, caption=caption)

    def _attempt(self, heading: str, study: Callable[[str], Section]) -> Section:
        if self.progress:
            self.progress(heading.lower(), None)
        try:
            return study(heading)
        except MaintoptError as error:
            return Section(heading, [Paragraph(f"This could not be worked out: {error}")])
        except MemoryError:
            return Section(heading, [Paragraph("This is left out: there is not enough memory for it.")])

    def _forecast(self, heading: str) -> Section:
        ours = forecast_of(self.scenario, self.solution, seed=self.seed, bounded=True, progress=self.progress)
        section = self.section(heading, ours)
        if (today := todays_practice(self.solution)) is None:
            return section
        span = ours.periods[-1].end, ours.periods[0].end
        try:
            theirs = forecast_of(
                self.scenario,
                self.solution,
                *span,
                seed=self.seed,
                baseline=today.name,
                bounded=True,
                progress=self.progress,
            )
        except MaintoptError as error:
            words = f'"{today.name}" has no forecast: {error}'
            if self.scenario.criterion.is_average:
                cost = money(self.scenario.criterion.sign * today.objective * span[1], self.scenario.context.units)
                words = f'At its long-run rate, "{today.name}" costs {cost} in each period.'
            return replace(section, blocks=[section.blocks[0], Paragraph(words), *section.blocks[1:]])
        known = set(ours.warnings)
        cautions = [Caution(f'Under "{today.name}": {text}') for text in theirs.warnings if text not in known]
        blocks = [section.blocks[0], *comparison_blocks(ours, theirs), *cautions, *section.blocks[1:]]
        return Section(heading, blocks, partial(draw_comparison, ours, theirs))

    def _sensitivity(self, heading: str) -> Section:
        count = min(int(_SWEEP_ALLOWANCE / (self._effort * len(self._grids))), _MAX_VALUES)
        if count < 2:
            return Section(heading, [Paragraph(_left_out("sweep"))])
        request = Request(self.scenario, SolveOptions(), [_thinned(at, count) for at in self._grids], True, False)
        section = self.section(heading, run_sweep(request, Checkpoint(None, False), 1, None, self.progress))
        if all(grid.size <= count for grid in self._grids):
            return section
        note = Note(f"This is shortened to {count} values of each parameter. `maintopt sweep` tries them all.")
        return replace(section, blocks=[*section.blocks, note])

    def _front(self, heading: str) -> Section:
        if self._effort * kind_of(self.scenario).solves_in_a_front > _FRONT_ALLOWANCE:
            return Section(heading, [Paragraph(_left_out("pareto"))])
        front = pareto(self.scenario, progress=self.progress)
        section = self.section(heading, front)
        return section if len(front.front) > 1 else Section(heading, [Paragraph(" ".join(front.notes[-1:]))])

    def saving_range(self) -> SavingRange | str:
        """Of keeping to the recommendation, over today's practice; or why there is none."""
        if (today := todays_practice(self.solution)) is None:
            return ""
        if self.solution.uncertainty:
            for spread in self.solution.uncertainty.savings:
                if spread.name == today.name and spread.low is not None and spread.high is not None:
                    return SavingRange(spread.low, spread.high, "The range holds 95% of what the records allow.")
        if not self._grids:
            return "The records give no range for the saving." if self.scenario.records else _NO_RANGE
        if 4 * self._effort * len(self._grids) > _RANGE_ALLOWANCE:
            return "The range of the saving is left out, as it would take too long on a model of this size."
        ends = [
            {name: float(end)} for grid in self._grids for name, at in grid.axes.items() for end in (at.min(), at.max())
        ]
        found = [saving for end in ends if (saving := self._saving_at(end, today.name)) is not None]
        if not found:
            return (
                "The saving has no range: the recommendation cannot be followed at the ends of the parameters' ranges."
            )
        lost = (
            f" At {len(ends) - len(found)} of the {len(ends)} ends it could not be found."
            if len(found) < len(ends)
            else ""
        )
        basis = f"The range: keeping to the recommendation, with each parameter in turn at an end of its range.{lost}"
        return SavingRange(min(today.saving, *found), max(today.saving, *found), basis)

    def _saving_at(self, parameters: dict[str, float], baseline: str) -> float | None:
        kind = kind_of(self.scenario)
        try:
            changed = self.scenario.changed(parameters)
            rules = {rule.name: rule.objective for rule in kind.solve(changed, SolveOptions()).baselines}
            return (
                changed.criterion.sign * (rules[baseline] - kind.evaluate(changed, self.solution))
                if baseline in rules
                else None
            )
        except MaintoptError:
            return None


def _left_out(command: str) -> str:
    return f"This is left out, as it would take too long on a model of this size. `maintopt {command}` gives it."


def _thinned(grid: Grid, count: int) -> Grid:
    [(name, values)] = grid.axes.items()
    picks = np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))
    return replace(grid, axes={name: np.sort(values)[picks]})
