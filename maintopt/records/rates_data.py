"""A condition history: its ratings, its visits paired into spells, and the model of wear that is fitted to them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise, permutations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, InputError, quoted
from maintopt.inputs.cells import is_nothing, is_number
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, Rows
from maintopt.inputs.yaml import Node
from maintopt.records.checks import refuse_stray_zeros
from maintopt.records.common import is_one_group, last_of_each, only, same_as_before
from maintopt.records.evidence import Span
from maintopt.records.visits import Visits, VisitTimes, read_visits, without_blanks

VISIT_COLUMNS = Columns(("id", "time", "state"), ("after",), aliases={"id": ID_HEADERS}, wide=("time", "state"))
UNRATED = -1
_MANY_VALUES = 20
_MAX_AT_ONE_TIME = 5


@dataclass(frozen=True, eq=False)
class Spells:
    """A unit left in `start` was found in `found` after `length`. `rows` are those of the later visit.

    A unit has `lingered` if it stayed in `start` through the spell before. Each unit's spells are together, in turn.
    """

    start: Ints
    found: Ints
    length: Floats
    lingered: Mask
    unit: Ints
    end: Floats  # the moment of the later visit
    is_exact: Mask  # `start` is where work left the unit, and no rating
    goes_on: Mask  # `start` is the rating that ended the spell before
    are_dates: bool
    rows: Rows
    counts: dict[str, int]
    warnings: tuple[Diagnostic, ...]

    def __getitem__(self, kept: Mask) -> Spells:
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray | Rows)}
        arrays["goes_on"] = self.goes_on & np.roll(kept, 1)
        return replace(self, **{name: value[kept] for name, value in arrays.items()})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Wear:
    """`fixed` holds the rates given as numbers, `free` the (from, to) of the others. `announced` states end a run."""

    states: tuple[str, ...]
    announced: Mask
    fixed: Floats
    free: tuple[tuple[int, int], ...]

    @property
    def names(self) -> list[str]:
        return [f"{self.states[source]}->{self.states[target]}" for source, target in self.free]

    @cached_property
    def free_cells(self) -> tuple[Ints, Ints]:
        sources, targets = np.array(self.free, dtype=int).reshape(-1, 2).T
        return sources, targets

    def rates(self, fitted: Floats) -> Floats:
        rates = self.fixed.astype(float)
        rates[self.free_cells] = fitted
        rates[self.announced] = 0
        return rates

    @cached_property
    def distance(self) -> Floats:
        """The fewest changes that lead from one state to another; infinite where none do."""
        distance = np.where(self.rates(np.ones(len(self.free))) > 0, 1.0, np.inf)
        np.fill_diagonal(distance, 0)
        for middle in range(len(distance)):
            distance = np.minimum(distance, distance[:, middle, None] + distance[middle])
        return distance

    def explains(self, spells: Spells) -> Mask:
        """Whether wear alone can lead from each spell's start to what was found."""
        return np.isfinite(self.distance[spells.start, spells.found])


def spell_totals(wear: Wear, spells: Spells, amounts: Floats | None = None) -> Floats:
    """The number of spells, or the sum of their `amounts`, by start and state found."""
    size = len(wear.states)
    return np.bincount(spells.start * size + spells.found, amounts, size * size).reshape(size, size).astype(float)


@dataclass(frozen=True, eq=False)
class LastVisits:
    """Each unit's last rated visit: its row of `table`, when it was `seen`, and the states `found` and `left`."""

    table: DataTable
    seen: Floats
    are_dates: bool
    found: Ints
    left: Ints


@dataclass(frozen=True)
class Ratings:
    """How cells name `states`. `bands` holds the least index of some states, with their positions, ascending."""

    states: tuple[str, ...]
    bands: tuple[tuple[float, int], ...] = ()

    def unrated(self, table: DataTable, name: str) -> Mask:
        return table.columns[name].holding(lambda cell: cell not in self.states and is_nothing(cell))

    def read(self, table: DataTable, name: str) -> Ints:
        """Each cell's state, or UNRATED. Raises InputError."""
        index, states = self.index(table, name), np.full(len(table), UNRATED, np.int32)
        if (indexed := ~np.isnan(index)).any():
            least, banded = (np.array(side) for side in zip(*self.bands, strict=True))
            cause = f"is below every one of `bands`. Lower the {least[0]:g}."
            table.refuse(name, index < least[0], lambda row: f"{quoted(table.columns[name][row])} {cause}", codes=True)
            states[indexed] = banded[np.searchsorted(least, index[indexed], side="right") - 1]
        if (named := ~self.unrated(table, name) & ~indexed).any():
            states[named] = self._named(only(table, name, named), name)
        return states

    def index(self, table: DataTable, name: str = "state") -> Floats:
        """The numbers that `bands` cuts, and NaN at the other cells."""
        index = np.full(len(table), math.nan)
        if self.bands and (rows := table.columns[name].holding(is_number)).any():
            index[rows] = only(table, name, rows).numbers(name)
        return index

    def _named(self, table: DataTable, name: str) -> Ints:
        cells = table.columns[name].distinct
        if len(cells) > max(_MANY_VALUES, len(self.states)) and all(map(is_number, cells[:_MANY_VALUES])):
            example = ", ".join(f"{state}: ..." for state in self.states[:3])
            raise InputError.at(
                table.place(0),
                f"column {quoted(table.columns[name].header)} holds an index with {len(cells):,} values, not states. "
                f"Cut it into states beside `records`, by the least value of each: `bands: {{{example}}}`.",
            )
        return table.indices(name, self.states, "state")


def read_ratings(bands: Node | None, states: tuple[str, ...], reader: Reader) -> Ratings:
    """The states with any `bands`. Faults go to the reader's problems."""
    given, starts = reader.mapping(bands, "`bands`"), dict[float, int]()
    for name, node in given.entries.items():
        least = math.nan
        with reader.problems.collecting():
            least = replace(reader, names=()).number(node).value({})
        if least in starts:
            message = f"{quoted(states[starts[least]])} also starts at {least:g}. Give each state its own least value."
            reader.problems.error(node.place, message)
        elif reader.known(name, given.key_place(name), "state", states):
            starts[least] = states.index(name)
    return Ratings(states, tuple(sorted(starts.items())))


@dataclass(frozen=True, eq=False)
class History:
    spells: Spells  # between the rated visits
    last_visits: LastVisits
    index: Floats  # by visit, the number that `bands` cut; NaN where there is none
    span: Span


def read_history(table: DataTable, ratings: Ratings, announced: Mask, reader: Reader) -> History:
    """Raises InputError."""
    units = sum(map(bool, table.columns["id"].distinct))  # rated or not
    blank = ratings.unrated(table, "state") & (ratings.unrated(table, "after") if "after" in table else True)
    table = without_blanks(table, blank, table.columns["state"], "rating", reader.problems)
    visits, times = read_visits(table, "state", partial(ratings.read, table), lambda state: state == UNRATED, reader)
    index = ratings.index(table)
    if not is_one_group(reader):
        refuse_stray_zeros(table, index, "null")
    order = in_order(visits, ratings.states, announced)
    spells = pair_visits(replace(visits, left_out=int(blank.sum())), order, announced, times)
    for warning in spells.warnings:
        reader.problems.add(warning)
    spells, span = (
        replace(spells, counts=spells.counts | {"units": units}),
        Span.of(times.moments, times.are_dates, times.scale),
    )
    return History(spells, last_visits(visits, order, table, times), index[order], span)


def in_order(visits: Visits[Ints], states: tuple[str, ...], announced: Mask) -> Ints:
    """The order that has each unit's visits together and in turn, without copies."""
    order = np.lexsort((visits.after, visits.found, visits.time, visits.unit))
    order = order[~same_as_before(order, visits.unit, visits.time, visits.found, visits.after)]
    _order_simultaneous(order, visits, states, announced)
    return order


def pair_visits(visits: Visits[Ints], order: Ints, announced: Mask, times: VisitTimes | None = None) -> Spells:
    """The spells from pairing each visit with the one before it at its unit. Every row is counted exactly once."""
    follows = np.flatnonzero(same_as_before(order, visits.unit))
    earlier, later = order[follows - 1], order[follows]
    start, found, length = visits.after[earlier], visits.found[later], visits.time[later] - visits.time[earlier]
    idle = (start == found) & ((length == 0) | announced[start])
    used = ~idle & (found >= 0)
    lingered = np.zeros(len(order), bool)
    lingered[follows] = used & (start == found) & (found == visits.after[later])
    counts = {
        "rows": len(visits.unit) + visits.left_out,
        "units": len(order) - len(follows),
        "spells": int(used.sum()),
        "repeats": len(visits.unit) - len(order) + int(idle.sum()),
        "dated_failures": int(announced[found[used]].sum()),
        "repairs": int((visits.after != visits.found)[order].sum()),
        "unrated": visits.left_out + int((found < 0).sum()),
        "unexplained": 0,
    }
    times, is_exact = times or VisitTimes(visits.time, visits.time), start != visits.found[earlier]
    return Spells(
        start,
        found,
        length,
        lingered[follows - 1],
        unit=visits.unit[later],
        end=times.moments[later],
        is_exact=is_exact,
        goes_on=(np.diff(follows, prepend=-1) == 1) & ~is_exact,
        are_dates=times.are_dates,
        rows=visits.rows[later],
        counts=counts,
        warnings=visits.warnings(order, "visit"),
    )[used]


def _order_simultaneous(order: Ints, visits: Visits[Ints], states: tuple[str, ...], announced: Mask) -> None:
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
        turns = sequence(tuple(zip(visits.found[group].tolist(), visits.after[group].tolist(), strict=True)))
        if turns is None:
            clashes.append(group)
        else:
            group[:] = group[turns]
    if clashes:
        rows, found = visits.rows[clashes[0]], visits.found[clashes[0]]
        seen = " and ".join(dict.fromkeys(quoted(states[state]) for state in found[found >= 0]))
        more = f" This happens {len(clashes):,} times ({visits.rows[np.concatenate(clashes)]})." if clashes[1:] else ""
        raise InputError.at(
            rows.place,
            f"one unit has rows that disagree at the same time ({rows}: {seen}).{more} Keep one row, with the state "
            "found under `state` and the state in which work left it under `after`.",
        )


def last_visits(visits: Visits[Ints], order: Ints, table: DataTable, times: VisitTimes) -> LastVisits:
    """The last visits, from an `order` that has each unit's visits together, in turn."""
    rows = order[last_of_each(visits.unit[order])]
    left = visits.after[rows]
    found = np.where(visits.found[rows] == UNRATED, left, visits.found[rows])
    return LastVisits(table.take(rows), times.moments[rows], times.are_dates, found, left)
