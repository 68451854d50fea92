"""A hidden model that wears between inspections, and so could do without them."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from maintopt.arrays import Floats
from maintopt.pomdp.process import HiddenModel, Latent
from maintopt.pomdp.simplify import Goal, SearchResult


@dataclass(frozen=True, eq=False)
class AgeRule:
    """A rule that never inspects. Its intervals are the waits between jobs, and its bound covers all such rules."""

    model: HiddenModel[Any]  # in which nothing is read
    search: SearchResult
    age: float | None  # after which its jobs repeat, if nothing fails; None where they come to an end
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class InspectedModel(HiddenModel[Latent]):
    must_inspect: bool

    @abstractmethod
    def unseen(self, waits: Floats) -> HiddenModel[Latent]:
        """The model in which each of these waits ends with nothing read, and nothing paid."""

    @abstractmethod
    def by_age(self, goal: Goal) -> AgeRule:
        """The best rule that never inspects."""

    @abstractmethod
    def watched(self) -> float:
        """The least cost if every change of state or stage were seen at once, for nothing."""
