"""What a kind of scenario provides to the studies."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

from maintopt.base.options import FrontOption, ParetoOptions, Progress, SolveOption, SolveOptions
from maintopt.base.results import Criterion, Front, Solution
from maintopt.errors import Diagnostics, InputError, MaintoptError, NoAnswerError, Place, option_name
from maintopt.scenario.parameters import UnevenBatchError
from maintopt.scenario.scenario import Format, Scenario, Template

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes, ParameterGrid
    from maintopt.forecast.simulator import OwnForecast, Simulation
    from maintopt.planning.worklist import WorkPlan
    from maintopt.reports.html import Drawing
    from maintopt.reports.sections import Outline
    from maintopt.reports.tables import Block


ModelT = TypeVar("ModelT")
SolutionT = TypeVar("SolutionT", bound=Solution)

# Values of parameters, the number of a draw from the estimates, or another scenario of the kind, such as a group's.
Point: TypeAlias = Mapping[str, float] | int | Scenario
# The forms of points that a kind may solve together: values of parameters as columns, and a run of draws.
Batch: TypeAlias = "ParameterGrid | range"

DRAWING = "solving again at draws from the estimates"


class Kind(ABC, Generic[ModelT, SolutionT]):
    """A kind of scenario. A method imports what it alone needs, since start-up is most of a small job."""

    format: Format[ModelT]
    # What it takes, beyond what every kind does. The rest is refused, with the advice of `instead`.
    methods: ClassVar[tuple[str, ...]] = ("auto",)
    options: ClassVar[tuple[SolveOption, ...]] = ()
    front_methods: ClassVar[tuple[str, ...]] = ()  # none if it has no front
    front_options: ClassVar[tuple[FrontOption, ...]] = ()
    solves_in_a_front: ClassVar[int] = 100  # about; a report goes by it
    is_a_forecast: ClassVar[bool] = False  # a solution has its own futures, so a report draws no others

    def instead(self) -> Mapping[str, str]:
        """What to tell a user who gives an option that this kind does not take, by the option's name."""
        return {}

    def serving(self, template: Template[Any]) -> Kind[Any, Any]:
        """This kind; or, where some keys give the scenario a model of another type, the kind for that."""
        return self

    @abstractmethod
    def solve(self, scenario: Scenario[ModelT], options: SolveOptions) -> SolutionT: ...

    @abstractmethod
    def evaluate(self, scenario: Scenario[ModelT], solution: SolutionT) -> float:
        """The objective of keeping to `solution`, which may have been found at other parameters."""

    @abstractmethod
    def outline(self, scenario: Scenario[ModelT]) -> Outline:
        """What `check` shows."""

    @abstractmethod
    def simulation(
        self, scenario: Scenario[ModelT], solution: SolutionT, baseline: str | None
    ) -> Simulation | OwnForecast:
        """What `simulate` runs: the solution's policy, or one of its baselines."""

    def from_today(
        self, scenario: Scenario[ModelT], solution: SolutionT, baseline: str | None, from_new: Simulation
    ) -> Simulation:
        """The simulation, with its forecast started from the assets that `plan` lists. Raises InputError."""
        return from_new

    def plan(self, scenario: Scenario[ModelT], solution: SolutionT) -> WorkPlan:
        """The work for each asset of the register or the records. See `planning.worklist`."""
        raise InputError.at(Place(scenario.context.source), f"kind {scenario.kind} has no work list.")

    def plan_together(
        self, planned: Sequence[tuple[Scenario[ModelT], SolutionT, WorkPlan]], progress: Progress | None
    ) -> list[WorkPlan]:
        """The work lists of one or more groups, with one today, under what they share, such as shutdowns."""
        return [plan for _, _, plan in planned]

    def gives_advice(self, scenario: Scenario[ModelT]) -> bool:
        """Whether `solve` follows what the records support, so that a sweep's optimum may be something else."""
        return False

    def effort(self, scenario: Scenario[ModelT], solution: SolutionT) -> float:
        """About how many times the work of the smallest solve this one took, from its size. A report goes by it."""
        return 1 + len(solution.values) / 2000

    def front(self, scenario: Scenario[ModelT], options: ParetoOptions) -> Front:
        message = f"kind {scenario.kind} has no front. `maintopt sweep` shows how its cost moves with a parameter."
        raise InputError.at(Place(scenario.context.source), message)

    def names_its_front(self, scenario: Scenario[ModelT]) -> bool:
        """Whether the scenario lists the options to compare, so that a report's first page has to show them."""
        return False

    def first_page(self, solution: SolutionT, front: Front | None) -> tuple[list[Block], Drawing] | None:
        """A report's headline, tables and chart, where those are not about a saving over today's practice."""
        return None

    def solve_many(
        self,
        scenario: Scenario[ModelT],
        points: Sequence[Point] | Batch,
        options: SolveOptions,
        recommended: SolutionT | None = None,
    ) -> Outcomes:
        """Each point's optimum or its fault, and what keeping to `recommended` gives there.

        Points that `solve_together` leaves are built and solved one by one. In a sweep each starts from its neighbour,
        and a draw starts from `recommended`. Give a grid only where there is a `batch_size`.
        """
        from maintopt.base.batch import FOLLOWED, SOME_POINTS, UNSOLVED, Failure, Outcomes, ParameterGrid

        if options.is_draw:
            options = replace(options, warm_start=recommended)
        size = points.size if isinstance(points, ParameterGrid) else len(points)
        outcomes = Outcomes.empty(size, recommended.bare_decisions() if recommended and options.is_draw else None)
        if isinstance(points, ParameterGrid | range):
            with suppress(UnevenBatchError, InputError):  # each point then has its own fault, or none
                problems = Diagnostics()
                self.solve_together(replace(scenario, batch_problems=problems), points, options, outcomes)
                outcomes.warn((each for each in problems.warnings if each not in scenario.warnings), SOME_POINTS)
        alone = replace(options, progress=None) if options.is_draw else options
        for index in outcomes.untried():
            point = points.point(index) if isinstance(points, ParameterGrid) else points[index]
            if options.progress:
                options.progress(DRAWING if options.is_draw else f"group {index + 1:,} of {size:,}", index / size)
            try:
                if isinstance(point, Scenario):
                    outcomes.whole[index] = self.solve(point, alone)
                    continue
                values, draw = (None, point) if isinstance(point, int) else (point, None)
                changed = scenario.changed(values, draw=draw, with_baselines=not options.is_swept)
                if recommended:
                    outcomes.put(index, {FOLLOWED: self.evaluate(changed, recommended)}, UNSOLVED)
                if options.is_swept:
                    alone = replace(options, warm_start=(solution := self.solve(changed, alone)))
                    outcomes.put_swept(index, solution)
                    warnings = *changed.warnings, *solution.own_warnings
                    outcomes.warn((each for each in warnings if each not in scenario.warnings), index)
                else:
                    outcomes.put_solution(index, self.solve(changed, alone))
            except MaintoptError as error:
                if options.is_swept and _is_about_method(error):
                    raise
                outcomes.failures[index] = Failure.of(error)
                if isinstance(point, Scenario):
                    outcomes.whole[index] = error
        return outcomes

    def batch_size(self, scenario: Scenario[ModelT], options: SolveOptions) -> int:
        """How many points of a sweep to solve together; 0 if that does not apply."""
        return 0

    def solve_together(self, scenario: Scenario[ModelT], points: Batch, options: SolveOptions, into: Outcomes) -> None:
        """Record the points that a batch solver can settle. In draws, the recommendation is the `warm_start`."""

    def migrate(self, scenario: Scenario[ModelT], points: ParameterGrid, stored: Outcomes) -> None:
        """Put the policies of a checkpoint's chunk in today's words, or the change would pass for a switch."""

    def answer_rows(self, scenario: Scenario[ModelT]) -> int:
        """The rows of a solution's table, where they may be very many and are known before the work."""
        return 0

    def check_json(self, scenario: Scenario[ModelT]) -> None:
        """Refuse, before any work, a scenario whose answer would be too long to write as JSON."""

    def check_prices(self, scenario: Scenario[ModelT]) -> None:
        """Refuse a scenario that lacks a price which its optimum needs, though a fit or a front does not."""
        if hasattr(scenario.template, "check_prices"):
            scenario.template.check_prices(scenario.build_context())

    def check_options(self, scenario: Scenario[ModelT], options: SolveOptions) -> None:
        self.check_prices(scenario)
        if options.method not in self.methods:
            raise self._refusal(scenario, "method", f"the method {options.method}", self.instead().get("method"))
        for name in options.given():
            if name not in self.options:
                raise self._refusal(scenario, name, "this", self.instead().get(name))

    def check_front_options(self, scenario: Scenario[ModelT], options: ParetoOptions) -> None:
        if self.front_methods and options.method not in self.front_methods:
            raise self._refusal(scenario, "method", f"the method {options.method}", self.instead().get("front"))
        for name in options.given():
            if self.front_methods and name not in self.front_options:
                raise self._refusal(scenario, name, "this", self.instead().get("front"))

    def _refusal(self, scenario: Scenario[ModelT], option: str, what: str, advice: str | None) -> InputError:
        message = f"kind {scenario.kind} does not take {what}. {advice or 'Leave it out.'}"
        return InputError.at(Place.of_option(option), message)


def _is_about_method(error: MaintoptError) -> bool:
    return isinstance(error, InputError) and any(problem.option == "method" for problem in error.problems)


def checked_objective(criterion: Criterion, cost: float) -> float:
    """The optimum's cost in the goal's terms. Raises NoAnswerError if it overflows."""
    if not math.isfinite(cost):
        raise NoAnswerError(
            f"The present value overflows. Try a larger discount rate, or {option_name('criterion', 'average')}."
        )
    return criterion.in_goal_terms(cost)
