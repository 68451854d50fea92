"""What every result has, and what every answer of `solve` has."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from maintopt.arrays import Floats
from maintopt.core.context import Context
from maintopt.version import __version__


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    # The module of `reports.views`, and of `reports.plots`, that presents this type.
    view: ClassVar[str]

    context: Context = field(repr=False)
    notes: tuple[str, ...] = ()  # what a reader should know about the answer, a sentence or two each

    @property
    def maintopt(self) -> str:
        return __version__

    @property
    def kind(self) -> str:
        return self.context.kind

    @property
    def input_sha256(self) -> str:
        return self.context.input_sha256

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.context.parameters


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
class Solution(Result):
    """The optimum of a scenario of any kind. What is dear to compute is found when first read."""

    criterion: str
    goal: str = "cost"
    method: str
    iterations: int
    objective: float
    objective_unit: str
    error_bound: float
    values: Floats = field(repr=False)  # by state, in the goal's terms
    find_baselines: Callable[[], Iterable[Baseline]] = field(default=tuple, repr=False)
    find_uncertainty: Callable[[], Result] | None = field(default=None, repr=False)

    @cached_property
    def baselines(self) -> tuple[Baseline, ...]:
        return tuple(self.find_baselines())

    @cached_property
    def uncertainty(self) -> Result | None:
        """How sure the answer is, where the scenario was fitted to records."""
        return self.find_uncertainty() if self.find_uncertainty else None

    def decisions(self) -> Mapping[str, str]:
        """What is decided, as {state or other subject: what to do}. Two answers with equal mappings have one policy.

        A quantity that moves continuously with the input belongs in `figures`, not here.
        """
        raise NotImplementedError

    def brief_decisions(self) -> Mapping[str, str]:
        """As `decisions`, in a form that a sweep can keep for every point."""
        return self.decisions()

    def figures(self) -> Mapping[str, float | None]:
        """The single numbers that describe the policy, such as availability, by their JSON names."""
        raise NotImplementedError
