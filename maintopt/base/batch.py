"""Many points of one scenario, and what was found at them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import BEST_INSPECTING, Solution
from maintopt.base.variables import changes_between
from maintopt.errors import Diagnostic, InputError, MaintoptError, problem_lines

MAX_SUBJECTS_LISTED = 40  # past this, neighbours with one decision are merged
UNSOLVED = -1
SOME_POINTS = -1  # of a batch, which does not tell which

# Columns of `Outcomes.numbers` where a recommendation is kept to. The last two take a name.
FOLLOWED = "followed"  # the recommendation's objective
BREAKS_LIMIT = "breaks_limit"  # 1 where the recommendation is known to
BASELINE = "baseline {}"  # a baseline's objective
INTERVAL_IN = "interval in {}"  # a state's time to the next inspection

# What makes warnings at different points one warning: the code, the place, and the position among any others of the
# point that share both.
WarningKey: TypeAlias = tuple[str, str, int]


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
        return {name: values[rows] for (name, values), rows in zip(self.axes.items(), indices, strict=True)}

    def point(self, index: int) -> dict[str, float]:
        return {name: float(column[0]) for name, column in self.columns(np.array([index])).items()}


class Stretch(NamedTuple):
    """Neighbouring states, or other subjects, with one decision."""

    start: int
    first: str
    last: str
    action: str
    packed: str = ""  # where the stretches are regions, the first has every state's decision

    @property
    def subject(self) -> str:
        return self.first if self.first == self.last else f"{self.first} to {self.last}"


Decisions: TypeAlias = tuple[Stretch, ...]


def condensed(decisions: Mapping[str, str], packed: str = "") -> Decisions:
    names = list(decisions)
    if len(names) <= MAX_SUBJECTS_LISTED or packed:
        return tuple(Stretch(at, name, name, decisions[name], "" if at else packed) for at, name in enumerate(names))
    stretches, start = [], 0
    for action, run in groupby(decisions.values()):
        stop = start + len(list(run))
        stretches.append(Stretch(start, names[start], names[stop - 1], action))
        start = stop
    return tuple(stretches)


def differences(before: Decisions, after: Decisions) -> Iterator[tuple[str, str, str]]:
    """The subject, and its action before and after; of a stretch that changes together, its first subject."""
    if before[0].packed:
        states, changed, changes = changes_between(before[0].packed, after[0].packed)
        is_first = (np.diff(changed, prepend=0) != 0) | (len(states) <= MAX_SUBJECTS_LISTED)
        yield from ((states[state], *changes[changed[state]]) for state in np.flatnonzero(is_first & (changed > 0)))
        return
    starts = [{stretch.start: stretch for stretch in each} for each in (before, after)]
    old, new = before[0], after[0]
    for start in sorted(starts[0].keys() | starts[1].keys()):
        old, new = starts[0].get(start, old), starts[1].get(start, new)
        if old.action != new.action:
            yield (old if old.start == start else new).first, old.action, new.action


def differ(before: Decisions, after: Decisions) -> bool:
    """Regions may be unlike only in the states that they cover, which is no change of policy."""
    return before != after and (not (before and before[0].packed) or any(differences(before, after)))


class Failure(NamedTuple):
    is_invalid: bool  # the input is wrong there; otherwise there is no answer
    reason: str

    @classmethod
    def of(cls, error: MaintoptError) -> Failure:
        if not isinstance(error, InputError):
            return cls(False, str(error))
        lines = problem_lines(error.problems)
        return cls(True, f"{lines[0]} (And {len(error.problems) - 1:,} more.)" if len(lines) > 1 else lines[0])


@dataclass(eq=False)
class Outcomes:
    """What was found at each of many points. It is kept in columns, since a solution may be large.

    Amounts are in the goal's terms. A missing number is NaN, and `policy_of` is UNSOLVED where there is no answer.
    """

    policy_of: Ints
    numbers: dict[str, Floats]  # objective, error_bound, and the solutions' figures
    policies: list[Decisions] = field(default_factory=list)  # only a sweep lists their decisions
    failures: dict[int, Failure] = field(default_factory=dict)
    warnings: dict[WarningKey, tuple[Diagnostic, int]] = field(default_factory=dict)  # each with its first point
    recommended: Mapping[str, str] = field(default_factory=dict)  # the decisions with which draws are compared
    stays: Floats = field(default_factory=lambda: np.zeros(0))  # for each of those, in how many draws it is best
    compared: list[int] = field(default_factory=list)  # the points of `put_compared`, in its order
    whole: dict[int, Solution | MaintoptError] = field(default_factory=dict)  # of the points that are scenarios
    is_rough: bool = False  # the numbers are interpolated between some points, to no stated accuracy
    _known: dict[Decisions, int] = field(default_factory=dict, repr=False)

    @classmethod
    def empty(cls, size: int, recommended: Mapping[str, str] | None = None) -> Outcomes:
        numbers = {name: np.full(size, math.nan) for name in ("objective", "error_bound")}
        policy_of, recommended = np.full(size, UNSOLVED, dtype=np.int32), recommended or {}
        return cls(policy_of, numbers, recommended=recommended, stays=np.zeros(len(recommended)))

    @property
    def objective(self) -> Floats:
        return self.numbers["objective"]

    @property
    def resolution(self) -> Floats:
        """How closely each objective is known. A simulated one is known better than its distance from the optimum."""
        return self.numbers.get("standard_error", self.numbers["error_bound"])

    def column(self, name: str) -> Floats:
        return self.numbers[name] if name in self.numbers else np.full(len(self.policy_of), math.nan)

    def untried(self) -> list[int]:
        """The points with neither an answer nor a failure."""
        return [point for point in np.flatnonzero(self.policy_of == UNSOLVED).tolist() if point not in self.failures]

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

    def put_swept(self, point: int, solution: Solution) -> None:
        numbers = {"objective": solution.objective, "error_bound": solution.error_bound, **solution.figures()}
        self.put(point, numbers, self.code_of(condensed(solution.brief_decisions(), solution.packed_decisions())))

    def put_solution(self, point: int, best: Solution) -> None:
        """Record an optimum and its baselines; of a draw, also its figures and decisions."""
        numbers = {"objective": best.objective, "error_bound": best.error_bound}
        # Where the best rule inspects, it is the optimum, and so not among the baselines.
        baselines = {BEST_INSPECTING: best.objective} | {rule.name: rule.objective for rule in best.baselines}
        if not best.options.is_draw:
            return self.put_compared(point, numbers, baselines, {}, ())
        numbers |= {name: math.inf if figure is None else figure for name, figure in best.figures().items()}
        return self.put_compared(point, numbers, baselines, best.decided_intervals(), [best.bare_decisions()])

    def put_compared(
        self,
        where: int | Ints,
        numbers: Mapping[str, Floats | float],
        baselines: Mapping[str, Floats | float],
        intervals: Mapping[str, Floats | float],
        decisions: Iterable[Mapping[str, str]],
    ) -> None:
        """Record optima with which the recommendation is compared. `decisions` has those of each point."""
        columns = {BASELINE.format(name): objective for name, objective in baselines.items()}
        columns |= {INTERVAL_IN.format(state): interval for state, interval in intervals.items()}
        self.put(where, {**numbers, **columns}, self.code_of(()))
        self.compared += np.atleast_1d(where).tolist()
        for best in decisions:
            self.stays += [best.get(subject) == action for subject, action in self.recommended.items()]

    def insert(self, first: int, part: Outcomes) -> None:
        """Take in a chunk of a sweep, which starts at the point `first`."""
        codes = np.array([*map(self.code_of, part.policies), UNSOLVED])
        self.put(slice(first, first + len(part.policy_of)), part.numbers, codes[part.policy_of])
        self.failures |= {first + point: failure for point, failure in part.failures.items()}
        for key, (warning, point) in part.warnings.items():
            self.warnings.setdefault(key, (warning, point if point == SOME_POINTS else first + point))

    def warn(self, warnings: Iterable[Diagnostic], point: int) -> None:
        """Record one point's warnings. A batch's are those of many points, so only the first of each sort is kept."""
        before = Counter[tuple[str, str]]()
        for warning in warnings:
            sort = warning.code, str(warning.place)
            self.warnings.setdefault((*sort, before[sort]), (warning, point))
            before[sort] += point != SOME_POINTS

    def policy(self, point: int) -> Decisions:
        return () if self.policy_of[point] == UNSOLVED else self.policies[self.policy_of[point]]


def figure_names(parts: Sequence[Outcomes]) -> list[str]:
    return list(dict.fromkeys(name for part in parts for name in part.numbers))[2:]
