"""Visits in any order, paired into spells: a unit was left in one state, and some time later found in another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, permutations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Problem, quoted
from maintopt.records.rows import Rows, same_as_before

_MAX_AT_ONE_TIME = 5


@dataclass(frozen=True, eq=False)
class Visits:
    """At `time`, `unit` was found in `state` and left in `after`. Units and states are numbered from 0.

    `state` is negative where only the work is known. `unrated` counts the rows that were left out for saying nothing.
    """

    unit: Ints
    time: Floats
    state: Ints
    after: Ints
    rows: Rows
    unrated: int = 0


@dataclass(frozen=True, eq=False)
class Spells:
    """A unit left in `start` was found in `found` after `length`. `rows` are those of the later visit.

    A unit has `lingered` if it stayed in `start` through the spell before.
    """

    start: Ints
    found: Ints
    length: Floats
    lingered: Mask
    rows: Rows
    counts: dict[str, int]
    warnings: tuple[Problem, ...]

    def __getitem__(self, kept: Mask) -> Spells:
        start, found, length, lingered = self.start[kept], self.found[kept], self.length[kept], self.lingered[kept]
        return replace(self, start=start, found=found, length=length, lingered=lingered, rows=self.rows[kept])


def in_order(visits: Visits, states: tuple[str, ...], announced: Mask) -> Ints:
    """Each unit's visits together and in turn, without copies."""
    order = np.lexsort((visits.after, visits.state, visits.time, visits.unit))
    order = order[~same_as_before(order, visits.unit, visits.time, visits.state, visits.after)]
    _order_simultaneous(order, visits, states, announced)
    return order


def pair_visits(visits: Visits, order: Ints, announced: Mask) -> Spells:
    """Each visit with the one before it at the same unit. Every row is counted under exactly one heading."""
    is_copy = np.ones(len(visits.unit), bool)
    is_copy[order] = False
    copies = np.flatnonzero(is_copy)
    follows = np.flatnonzero(same_as_before(order, visits.unit))
    earlier, later = order[follows - 1], order[follows]
    start, found, length = visits.after[earlier], visits.state[later], visits.time[later] - visits.time[earlier]
    idle = (start == found) & ((length == 0) | announced[start])
    used = ~idle & (found >= 0)
    lingered = np.zeros(len(order), bool)
    lingered[follows] = used & (start == found) & (found == visits.after[later])
    counts = {
        "rows": len(visits.unit) + visits.unrated,
        "units": len(order) - len(follows),
        "spells": int(used.sum()),
        "repeats": len(copies) + int(idle.sum()),
        "dated_failures": int(announced[found[used]].sum()),
        "repairs": int((visits.after != visits.state)[order].sum()),
        "unrated": visits.unrated + int((found < 0).sum()),
        "unexplained": 0,
    }
    warnings = []
    if len(rows := visits.rows[copies]):
        warnings.append(Problem(rows.place, f"a visit is recorded twice ({rows}), and is counted once."))
    if len(rows := visits.rows[order[np.bincount(visits.unit[order])[visits.unit[order]] == 1]]):
        message = f"a unit with only one visit ({rows}) says nothing about wear. If it has others, check its `id`."
        warnings.append(Problem(rows.place, message))
    return Spells(start, found, length, lingered[follows - 1], visits.rows[later], counts, tuple(warnings))[used]


def _order_simultaneous(order: Ints, visits: Visits, states: tuple[str, ...], announced: Mask) -> None:
    """Put the rows that a unit has at one time into the order in which each takes up where the last left off."""

    @cache
    def sequence(changes: tuple[tuple[int, int], ...]) -> list[int] | None:
        def breaks(turns: tuple[int, ...]) -> float:
            # Only an announced failure can come between two rows of one time.
            links = [(changes[first][1], changes[second][0]) for first, second in pairwise(turns)]
            return sum(1 if announced[found] else np.inf for left, found in links if left != found >= 0)

        if len(changes) > _MAX_AT_ONE_TIME:
            return None
        best = min(permutations(range(len(changes))), key=breaks)
        return list(best) if np.isfinite(breaks(best)) else None

    tied = same_as_before(order, visits.unit, visits.time)
    edges = np.flatnonzero(np.diff(tied, append=False))
    clashes = []
    for first, last in edges.reshape(-1, 2):
        group = order[first : last + 1]
        turns = sequence(tuple(zip(visits.state[group].tolist(), visits.after[group].tolist(), strict=True)))
        if turns is None:
            clashes.append(group)
        else:
            group[:] = group[turns]
    if clashes:
        rows, found = visits.rows[clashes[0]], visits.state[clashes[0]]
        seen = " and ".join(dict.fromkeys(quoted(states[at]) for at in found[found >= 0]))
        more = f" This happens {len(clashes):,} times ({visits.rows[np.concatenate(clashes)]})." if clashes[1:] else ""
        raise InputError.at(
            rows.place,
            f"one unit has rows that disagree at the same time ({rows}: {seen}).{more} Keep one row, with the state "
            "found under `state` and the state in which work left it under `after`.",
        )
