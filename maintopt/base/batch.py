"""The points of a sweep, and what was found at them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints

MAX_SUBJECTS_LISTED = 40  # past this, neighbours with one decision are merged
UNSOLVED = -1
SOME_POINTS = -1  # of a batch, which does not tell which
MAX_WARNINGS = 20


@dataclass(frozen=True, eq=False)
class ParameterGrid:
    """Every combination of some values; the last parameter changes fastest. With `listed`, they pair up instead."""

    axes: Mapping[str, Floats]
    listed: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))[: 1 if self.listed else None]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def columns(self, points: Ints) -> dict[str, Floats]:
        indices = [points] * len(self.axes) if self.listed else np.unravel_index(points, self.shape)
        return {name: values[at] for (name, values), at in zip(self.axes.items(), indices, strict=True)}

    def point(self, index: int) -> dict[str, float]:
        return {name: float(column[0]) for name, column in self.columns(np.array([index])).items()}


class Stretch(NamedTuple):
    """Neighbouring states, or other subjects, with one decision."""

    start: int
    first: str
    last: str
    action: str

    @property
    def subject(self) -> str:
        return self.first if self.first == self.last else f"{self.first} to {self.last}"


Decisions: TypeAlias = tuple[Stretch, ...]


def condensed(decisions: Mapping[str, str]) -> Decisions:
    names = list(decisions)
    if len(names) <= MAX_SUBJECTS_LISTED:
        return tuple(Stretch(at, name, name, decisions[name]) for at, name in enumerate(names))
    found, start = [], 0
    for action, run in groupby(decisions.values()):
        stop = start + len(list(run))
        found.append(Stretch(start, names[start], names[stop - 1], action))
        start = stop
    return tuple(found)


def differences(before: Decisions, after: Decisions) -> Iterator[tuple[str, str, str]]:
    """The subject, and its action before and after; of a stretch that changes together, its first subject."""
    starts = [{stretch.start: stretch for stretch in each} for each in (before, after)]
    old, new = before[0], after[0]
    for start in sorted(starts[0].keys() | starts[1].keys()):
        old, new = starts[0].get(start, old), starts[1].get(start, new)
        if old.action != new.action:
            yield (old if old.start == start else new).first, old.action, new.action


class Failure(NamedTuple):
    is_invalid: bool  # the input is wrong there; otherwise there is no answer
    reason: str


@dataclass(eq=False)
class Outcomes:
    """By point. A number that is missing is NaN, and `policy_of` is UNSOLVED where there is no answer."""

    policy_of: Ints
    numbers: dict[str, Floats]  # objective, error_bound, and the solutions' figures
    policies: list[Decisions] = field(default_factory=list)
    failures: dict[int, Failure] = field(default_factory=dict)
    warnings: dict[str, int] = field(default_factory=dict)  # each with the first point at which it arose
    _known: dict[Decisions, int] = field(default_factory=dict, repr=False)

    @classmethod
    def empty(cls, size: int) -> Outcomes:
        numbers = {name: np.full(size, math.nan) for name in ("objective", "error_bound")}
        return cls(np.full(size, UNSOLVED, dtype=np.int32), numbers)

    @property
    def objective(self) -> Floats:
        return self.numbers["objective"]

    @property
    def resolution(self) -> Floats:
        """How closely each objective is known. A simulated one is known better than its distance from the optimum."""
        return self.numbers.get("standard_error", self.numbers["error_bound"])

    def code_of(self, policy: Decisions) -> int:
        if policy not in self._known:
            self._known[policy] = len(self.policies)
            self.policies.append(policy)
        return self._known[policy]

    def put(self, where: int | slice | Ints, numbers: Mapping[str, Floats | float | None], codes: Ints | int) -> None:
        self.policy_of[where] = codes
        for name, values in numbers.items():
            if name not in self.numbers:
                self.numbers[name] = np.full(len(self.policy_of), math.nan)
            self.numbers[name][where] = math.nan if values is None else values

    def insert(self, first: int, part: Outcomes) -> None:
        codes = np.array([*map(self.code_of, part.policies), UNSOLVED])
        self.put(slice(first, first + len(part.policy_of)), part.numbers, codes[part.policy_of])
        self.failures |= {first + at: failure for at, failure in part.failures.items()}
        for text, at in part.warnings.items():
            self.warn(text, at if at == SOME_POINTS else first + at)

    def warn(self, text: str, point: int) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.setdefault(text, point)

    def policy(self, point: int) -> Decisions:
        return () if self.policy_of[point] == UNSOLVED else self.policies[self.policy_of[point]]


def figure_names(parts: Sequence[Outcomes]) -> list[str]:
    return list(dict.fromkeys(name for part in parts for name in part.numbers))[2:]
