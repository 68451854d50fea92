"""Visits in any order, paired into spells: a unit was left in one state, and some time later found in another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import pairwise, permutations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Problem, Problems, quoted
from maintopt.records.rows import Rows, same_as_before

_MAX_AT_ONE_TIME = 5


@dataclass(frozen=True, eq=False)
class Visits:
    """At `time`, `unit` was found in `state` and left in `after`. Units and states are numbered from 0."""

    unit: Ints
    time: Floats
    state: Ints
    after: Ints
    rows: Rows


@dataclass(frozen=True, eq=False)
class Spells:
    """A unit left in `start` was found in `found` after `length`. `rows` are those of the later visit."""

    start: Ints
    found: Ints
    length: Floats
    rows: Rows
    counts: dict[str, int]
    warnings: tuple[Problem, ...]


def pair_visits(visits: Visits, states: tuple[str, ...], announced: Mask) -> Spells:
    """Each visit with the one before it at the same unit. Every row is counted under exactly one heading."""
    order = np.lexsort((visits.after, visits.state, visits.time, visits.unit))
    repeated = same_as_before(order, visits.unit, visits.time, visits.state, visits.after)
    copies, order = order[repeated], order[~repeated]
    _order_simultaneous(order, visits, states, announced)
    follows = np.flatnonzero(same_as_before(order, visits.unit))
    earlier, later = order[follows - 1], order[follows]
    start, found, length = visits.after[earlier], visits.state[later], visits.time[later] - visits.time[earlier]
    idle = (start == found) & ((length == 0) | announced[start])
    counts = {
        "rows": len(visits.unit),
        "units": len(order) - len(follows),
        "spells": int((~idle).sum()),
        "repeats": len(copies) + int(idle.sum()),
        "dated_failures": int(announced[found[~idle]].sum()),
        "repairs": int((visits.after != visits.state)[order].sum()),
    }
    warnings = []
    if len(rows := visits.rows[copies]):
        warnings.append(Problem(rows.place, f"a visit is recorded twice ({rows}), and is counted once."))
    if len(rows := visits.rows[order[np.bincount(visits.unit[order])[visits.unit[order]] == 1]]):
        message = f"a unit with only one visit ({rows}) says nothing about wear. If it has others, check its `id`."
        warnings.append(Problem(rows.place, message))
    return Spells(start[~idle], found[~idle], length[~idle], visits.rows[later[~idle]], counts, tuple(warnings))


def _order_simultaneous(order: Ints, visits: Visits, states: tuple[str, ...], announced: Mask) -> None:
    """Put the rows that a unit has at one time into the order in which each takes up where the last left off."""

    @cache
    def sequence(changes: tuple[tuple[int, int], ...]) -> list[int] | None:
        def breaks(turns: tuple[int, ...]) -> float:
            # Only an announced failure can come between two rows of one time.
            links = [(changes[first][1], changes[second][0]) for first, second in pairwise(turns)]
            return sum(1 if announced[found] else np.inf for left, found in links if left != found)

        if len(changes) > _MAX_AT_ONE_TIME:
            return None
        best = min(permutations(range(len(changes))), key=breaks)
        return list(best) if np.isfinite(breaks(best)) else None

    tied = same_as_before(order, visits.unit, visits.time)
    edges = np.flatnonzero(np.diff(tied, append=False))
    problems = Problems()
    for first, last in edges.reshape(-1, 2):
        group = order[first : last + 1]
        turns = sequence(tuple(zip(visits.state[group].tolist(), visits.after[group].tolist(), strict=True)))
        if turns is not None:
            group[:] = group[turns]
            continue
        rows, seen = visits.rows[group], " and ".join(dict.fromkeys(quoted(states[at]) for at in visits.state[group]))
        problems.error(
            rows.place,
            f"one unit has rows that disagree at the same time ({rows}: {seen}). Keep one row, with the state found "
            "under `state` and the state in which work left it under `after`.",
        )
    problems.raise_errors()
