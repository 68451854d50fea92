"""Where the policy changes between neighbouring points, and closing in on that by bisection."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.outcomes import UNSOLVED, Decisions, differences
from maintopt.studies.sweeping.result import Part, Switch

MAX_BRACKETS = 100_000
_MIN_ALLOWED = 200  # brackets that refinement may always grow to

# Solves some points, which all name the same parameters.
Probe = Callable[[Sequence[Mapping[str, float]]], Part]


@dataclass(frozen=True)
class Bracket:
    parameter: str
    low: float
    high: float
    before: Decisions
    after: Decisions
    where: Mapping[str, float]  # every swept parameter, at the low end

    @property
    def middle(self) -> float:
        return float(f"{self.low / 2 + self.high / 2:.15g}")

    def switches(self) -> Iterator[Switch]:
        others = {name: value for name, value in self.where.items() if name != self.parameter}
        for state, before, after in differences(self.before, self.after):
            yield Switch(self.parameter, self.middle, state, before, after, self.low, self.high, others)


def find_brackets(part: Part) -> list[Bracket]:
    return [] if part.grid.listed else list(islice(_brackets(part), MAX_BRACKETS))


def has_too_many(part: Part) -> bool:
    return not part.grid.listed and sum(len(found[-1]) for found in _changes(part)) > MAX_BRACKETS


def _changes(part: Part) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
    """By axis: its ascending order, the policies on both sides of each step along it, and where those differ."""
    codes = part.outcomes.policy_of.reshape(part.grid.shape)
    for axis, values in enumerate(part.grid.axes.values()):
        order = np.argsort(values)
        lines = np.moveaxis(codes.take(order, axis), axis, -1)
        before, after = lines[..., :-1], lines[..., 1:]
        yield order, before, after, np.argwhere((before != after) & (before != UNSOLVED) & (after != UNSOLVED))


def _brackets(part: Part) -> Iterator[Bracket]:
    grid, found = part.grid, part.outcomes
    for axis, (order, before, after, steps) in enumerate(_changes(part)):
        name, values = list(grid.axes.items())[axis]
        for *others, step in steps[:MAX_BRACKETS].tolist():
            indices = (*others[:axis], order[step], *others[axis:])
            where = {key: float(each[at]) for (key, each), at in zip(grid.axes.items(), indices, strict=True)}
            old, new = (found.policies[ends[(*others, step)]] for ends in (before, after))
            yield Bracket(name, where[name], float(values[order[step + 1]]), old, new, where)


def narrowed(brackets: Sequence[Bracket], probe: Probe, tolerance: float) -> tuple[list[Bracket], bool]:
    """Also says whether all were narrowed to the tolerance. A third policy in the middle splits a bracket in two."""
    floors = {at.parameter: 1e-6 * (at.high - at.low) for at in brackets}  # for a switch at 0
    found, stuck, most = list(brackets), set(), max(4 * len(brackets), _MIN_ALLOWED)

    def is_wide(at: Bracket) -> bool:
        size = max(abs(at.low), abs(at.high), floors[at.parameter])
        return at.high - at.low > tolerance * size and at.low < at.middle < at.high and id(at) not in stuck

    while (wide := list(filter(is_wide, found))) and len(found) <= most:
        middles = probe([{**at.where, at.parameter: at.middle} for at in wide]).outcomes
        halves = {}
        for index, at in enumerate(wide):
            if policy := middles.policy(index):
                both = replace(at, high=at.middle, after=policy), replace(at, low=at.middle, before=policy)
                halves[id(at)] = [half for half in both if half.before != half.after]
            else:
                stuck.add(id(at))
        found = [half for at in found for half in halves.get(id(at), [at])]
    return found, not wide and not stuck
