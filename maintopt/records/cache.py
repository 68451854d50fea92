"""A scenario's records are fitted once for each set of the numbers that are held fixed."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from maintopt.base.uncertainty import DRAWS
from maintopt.errors import Problem
from maintopt.scenario.setting import Setting, UnevenBatchError

_MAX_FITS_KEPT = 256


class Drawable(Protocol):
    @property
    def warnings(self) -> Sequence[Problem]: ...

    def draw(self, random: np.random.Generator, count: int, /) -> Any:
        """So many draws from the estimates' distribution."""


Found = TypeVar("Found", bound=Drawable)


@dataclass(frozen=True, eq=False)
class CachedFit(Generic[Found]):
    fit: Found
    seed: int

    @cached_property
    def draws(self) -> Any:
        return self.fit.draw(np.random.default_rng(self.seed), DRAWS)


@dataclass(frozen=True, eq=False)
class FitCache(Generic[Found]):
    """The latest fits to one set of records, by the numbers held fixed."""

    seed: int
    kept: dict[Hashable, CachedFit[Found]] = field(default_factory=dict)

    def at(self, fixed: Iterable[Any], setting: Setting, find: Callable[[], Found]) -> CachedFit[Found]:
        key = tuple(fixed)
        if any(map(np.ndim, key)):
            raise UnevenBatchError
        if any(map(math.isnan, key)):
            setting.problems.raise_errors()
            raise UnevenBatchError  # in a batch, a faulty number is not among the problems
        if key not in self.kept:
            self.kept[key] = CachedFit(find(), self.seed)
            if len(self.kept) > _MAX_FITS_KEPT:
                del self.kept[next(iter(self.kept))]
        for warning in self.kept[key].fit.warnings:
            setting.problems.warn(warning.place, warning.message)
        return self.kept[key]
