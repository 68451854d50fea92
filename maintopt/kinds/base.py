"""What a kind of scenario provides to the studies."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from maintopt.base.options import SolveOption, SolveOptions
from maintopt.base.results import Criterion, Solution
from maintopt.errors import InputError, NoAnswerError, Place, option_name
from maintopt.scenario.scenario import Format, Scenario, Template

if TYPE_CHECKING:
    from maintopt.arrays import Floats
    from maintopt.base.batch import Outcomes
    from maintopt.base.options import FrontOption, ParetoOptions
    from maintopt.base.results import Drawn, Front
    from maintopt.forecast.simulator import OwnForecast, Simulation
    from maintopt.planning.worklist import WorkPlan
    from maintopt.reports.sections import Outline


ModelT = TypeVar("ModelT")
SolutionT = TypeVar("SolutionT", bound=Solution)


class Kind(ABC, Generic[ModelT, SolutionT]):
    """A kind of scenario. A method imports what it alone needs, since start-up is most of a small job."""

    format: Format[ModelT]
    # What it takes, beyond what every kind does. The rest is refused, with the advice of `instead`.
    methods: ClassVar[tuple[str, ...]] = ("auto",)
    options: ClassVar[tuple[SolveOption, ...]] = ()
    front_methods: ClassVar[tuple[str, ...]] = ()  # none if it has no front
    front_options: ClassVar[tuple[FrontOption, ...]] = ()
    solves_in_a_front: ClassVar[int] = 100  # about; a report goes by it

    def instead(self) -> Mapping[str, str]:
        """What to tell a user who gives an option that this kind does not take, by the option's name."""
        return {}

    def serving(self, template: Template[Any]) -> Kind[Any, Any]:
        """Itself; or, where some keys give the scenario a model of another type, the kind for that."""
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

    def plan(self, scenario: Scenario[ModelT], solution: SolutionT) -> WorkPlan:
        """The work for each asset of the register or the records. See `planning.listing`."""
        raise InputError.at(Place(scenario.context.source), f"kind {scenario.kind} has no work list.")

    def effort(self, scenario: Scenario[ModelT], solution: SolutionT) -> float:
        """About how many times the work of the smallest solve this one took, from its size. A report goes by it."""
        return 1 + len(solution.values) / 2000

    def front(self, scenario: Scenario[ModelT], options: ParetoOptions) -> Front:
        message = f"kind {scenario.kind} has no front. `maintopt sweep` shows how its cost moves with a parameter."
        raise InputError.at(Place(scenario.context.source), message)

    def batch_size(self, scenario: Scenario[ModelT], options: SolveOptions) -> int:
        """How many points of a sweep to solve together; 0 if that does not apply."""
        return 0

    def solve_batch(
        self, scenario: Scenario[ModelT], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
    ) -> None:
        """Points that it leaves unsolved are then solved one by one."""

    def solve_draws(
        self, scenario: Scenario[ModelT], solution: SolutionT, options: SolveOptions
    ) -> Mapping[int, Drawn]:
        """Draws from a fitted scenario's estimates, solved together, by number. The rest are solved one by one."""
        return {}

    def check_json(self, scenario: Scenario[ModelT]) -> None:
        """Refuse, before any work, a scenario whose answer would be too long to write as JSON."""

    def check_options(self, scenario: Scenario[ModelT], options: SolveOptions) -> None:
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


def checked_objective(criterion: Criterion, cost: float) -> float:
    """The optimum's cost in the goal's terms. Raises NoAnswerError if it overflows."""
    if not math.isfinite(cost):
        raise NoAnswerError(
            f"The present value overflows. Try a larger discount rate, or {option_name('criterion', 'average')}."
        )
    return criterion.in_goal_terms(cost)
