"""What every answer of `solve` has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from maintopt.arrays import Floats
from maintopt.base.criterion import Criterion
from maintopt.base.indicators import LongRunFigures
from maintopt.base.results import Result
from maintopt.errors import Problem

if TYPE_CHECKING:
    from maintopt.base.uncertainty import Uncertainty


@dataclass(frozen=True)
class Baseline:
    """A rule evaluated beside the optimum. `saving` is how much better the optimum is."""

    name: str
    objective: float
    saving: float

    @classmethod
    def beside(cls, optimum: float, name: str, objective: float, *, sign: float = 1.0) -> Baseline:
        """Both figures are in the goal's terms; `sign` is -1 for profit."""
        return cls(name, objective, sign * (objective - optimum) + 0.0)

    @property
    def saving_percent(self) -> float | None:
        return 100 * self.saving / abs(self.objective) if self.objective else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Result, ABC):
    """The optimum of a scenario of any kind. What is dear to compute is found when first read."""

    subject: ClassVar[str] = "asset"  # what the objective is the cost of

    criterion: str
    goal: str = "cost"
    method: str
    iterations: int
    objective: float
    objective_unit: str
    error_bound: float
    values: Floats = field(repr=False)  # by state, in the goal's terms
    # A rule that cannot be evaluated gives a warning in its place, so that it does not cost the answer.
    find_comparisons: Callable[[], Iterable[Baseline | Problem]] = field(default=tuple, repr=False)
    find_uncertainty: Callable[[], Uncertainty] | None = field(default=None, repr=False)

    if TYPE_CHECKING:

        @property
        def policy(self) -> Sequence[PolicyRow]:
            """For the kinds that have states: markov, inspection and system; and fleet, by asset."""

        @property
        def indicators(self) -> LongRunFigures:
            """For the kinds that have a long run: all but fleet and programme."""

    @cached_property
    def comparisons(self) -> tuple[Baseline | Problem, ...]:
        return tuple(self.find_comparisons())

    @cached_property
    def baselines(self) -> tuple[Baseline, ...]:
        return tuple(each for each in self.comparisons if isinstance(each, Baseline))

    def all_warnings(self) -> tuple[Problem, ...]:
        return *super().all_warnings(), *(each for each in self.comparisons if isinstance(each, Problem))

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        """How sure the answer is, where the scenario was fitted to records."""
        return self.find_uncertainty() if self.find_uncertainty else None

    @abstractmethod
    def decisions(self) -> Mapping[str, str]:
        """What is decided, as {state or other subject: what to do}. Two answers with equal mappings have one policy.

        A quantity that moves continuously with the input belongs in `figures`, not here.
        """

    def bare_decisions(self) -> Mapping[str, str]:
        """As `decisions`, without the time to the next inspection."""
        return self.decisions()

    def decided_intervals(self) -> Mapping[str, float]:
        """The time to the next inspection, for each subject of `decisions` that has one. Infinite for never."""
        return {}

    def assets_covered(self) -> int | None:
        """The size of the register, where the objective is that of all its assets and not of one."""
        return None

    def level_rate(self, criterion: Criterion) -> float | None:
        """The steady amount per time unit that is worth 1 of the objective; None where there is no such thing."""
        if criterion.is_average:
            return 1.0
        return None if criterion.horizon or criterion.is_summed else criterion.discount_rate

    def brief_decisions(self) -> Mapping[str, str]:
        """As `decisions`, in a form that a sweep can keep for every point."""
        return self.decisions()

    @abstractmethod
    def figures(self) -> Mapping[str, float | None]:
        """The single numbers that describe the policy, such as availability, by their JSON names."""


@dataclass(frozen=True, slots=True)
class PolicyRow:
    """What to do in one state. In a mixed decision, `action` is the likeliest and `mix` has them all."""

    state: str
    action: str
    value: float
    choices: Mapping[str, float] | None = None
    interval: float | None = None  # None also for never
    ties: tuple[str, ...] = ()
    mix: Mapping[str, float] | None = None
    relative_value: float | None = None


RUN_TO_FAILURE = "run to failure"
