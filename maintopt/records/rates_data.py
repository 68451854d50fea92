"""Visits and ratings, from a condition history."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, permutations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, quoted
from maintopt.inputs.cells import is_dash, is_number, read_cells
from maintopt.inputs.dates import first_days, is_dated, read_dates
from maintopt.inputs.expressions import length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, as_yaml
from maintopt.inputs.yaml import Node
from maintopt.records.common import Rows, read_times, same_as_before

# Visits in any order, paired into spells: a unit was left in one state, and some time later found in another.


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
    warnings: tuple[Diagnostic, ...]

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
        warnings.append(
            Diagnostic.warning(
                "recorded-twice", rows.place, f"a visit is recorded twice ({rows}), and is counted once."
            )
        )
    if len(rows := visits.rows[order[np.bincount(visits.unit[order])[visits.unit[order]] == 1]]):
        message = f"a unit with only one visit ({rows}) says nothing about wear. If it has others, check its `id`."
        warnings.append(Diagnostic.warning("single-visit", rows.place, message))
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


# From the cells of a column of ratings to states.


UNRATED = -1
_NO_RATING = frozenset(["", "n", "na", "n/a", "#n/a", "nan", "null"])
_MANY_VALUES = 20


def is_no_rating(cell: str) -> bool:
    return cell.casefold() in _NO_RATING or is_dash(cell)


def has_stray_zeros(index: Floats) -> bool:
    """Whether 0 is far commoner than the low values near it, as where it stands for no rating."""
    zeros, low = int((index == 0).sum()), int(((index > 0) & (index < index.max(initial=0) / 5)).sum())
    return 3 * low + 2 < zeros < len(index) / 2


@dataclass(frozen=True)
class Ratings:
    """`bands` holds the least index of some states, with their positions, ascending."""

    states: tuple[str, ...]
    bands: tuple[tuple[float, int], ...] = ()

    def unrated(self, table: DataTable, name: str) -> Mask:
        return table.columns[name].holding(lambda cell: cell not in self.states and is_no_rating(cell))

    def read(self, table: DataTable, name: str) -> Ints:
        """Each cell's state, or UNRATED. Raises InputError."""
        found, rated = np.full(len(table), UNRATED, np.int32), ~self.unrated(table, name)
        alone = replace(table, columns={name: table.columns[name]}, taken_from=table.whole)
        indexed = table.columns[name].holding(is_number) if self.bands else np.zeros(len(table), bool)
        if indexed.any():
            found[indexed] = self._banded(alone.take(indexed), name)
        if (named := rated & ~indexed).any():
            found[named] = self._named(alone if named.all() else alone.take(named), name)
        return found

    def doubts(self, table: DataTable, name: str) -> list[Diagnostic]:
        column = table.columns[name]
        index = read_cells(column.distinct).values(".")[column.codes] if self.bands else np.empty(0)
        if not has_stray_zeros(index[np.isfinite(index)]):
            return []
        zero, rows = column.cells_in(index == 0, 1)[0], Rows(table.file, table.lines[index == 0])
        message = (
            f"the index is 0 at {len(rows):,} visits ({rows}), far below the rest. If that means no rating, add "
            f"`values: {{{name}: {{{as_yaml(zero)}: null}}}}` beside `file`."
        )
        return [Diagnostic.warning("zero-rating", rows.place, message, option="values")]

    def _banded(self, table: DataTable, name: str) -> Ints:
        least, states = (np.array(side) for side in zip(*self.bands, strict=True))
        band = np.searchsorted(least, table.numbers(name), side="right") - 1
        table.refuse(
            name,
            band < 0,
            lambda row: f"{quoted(table.columns[name][row])} is below every one of `bands`. Lower the {least[0]:g}.",
            codes=True,
        )
        return states[band]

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
    """Faults go to the reader's problems."""
    given, found = reader.mapping(bands, "`bands`"), dict[float, int]()
    for name, node in given.entries.items():
        least = math.nan
        with reader.problems.collecting():
            least = replace(reader, names=()).number(node).value({})
        if least in found:
            message = f"{quoted(states[found[least]])} also starts at {least:g}. Give each state its own least value."
            reader.problems.error(node.place, message)
        elif reader.known(name, given.key_place(name), "state", states):
            found[least] = states.index(name)
    return Ratings(states, tuple(sorted(found.items())))


# The columns of a table of visits, as arrays.


VISIT_COLUMNS = Columns(("id", "time", "state"), ("after",), aliases={"id": ID_HEADERS}, wide=("time", "state"))

# Spreadsheets count days from 1900, so these are the years 1968 to 2064.
_SPREADSHEET_DAYS = (25_000, 60_000)
_YEARS = (1950, 2050)


@dataclass(frozen=True, eq=False)
class VisitTimes:
    """`time` is in the scenario's unit. `moments` are days' numbers if `are_dates`, and else the same."""

    time: Floats
    moments: Floats
    are_dates: bool = False


@dataclass(frozen=True, eq=False)
class LastVisits:
    """Each unit's last rated visit: its row of `table`, when it was `seen`, and the states `found` and `left`."""

    table: DataTable
    seen: Floats
    are_dates: bool
    found: Ints
    left: Ints


def read_visits(
    table: DataTable, ratings: Ratings, time_unit: str, date_order: str | None, problems: Diagnostics
) -> tuple[Visits, DataTable, VisitTimes]:
    """The visits that say anything, with their rows and times. Warnings go to `problems`."""
    blank = ratings.unrated(table, "state") & (ratings.unrated(table, "after") if "after" in table else True)
    if blank.all():
        raise InputError.at(table.place(0), f"column {quoted(table.columns['state'].header)} holds no rating.")
    if len(rows := Rows(table.file, table.lines[blank])):
        cells = listing(table.columns["state"].cells_in(blank, 5), 4)
        problems.warn(
            "visits-left-out",
            rows.place,
            f"visits without a rating ({cells}) are left out, and those before and after are paired: "
            f"{len(rows):,} of {len(table):,} ({rows}).",
        )
        table = table.take(~blank)
    faults = Diagnostics()
    with faults.collecting():
        table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the unit on each of its rows.")
    with faults.collecting():
        times = visit_times(table, time_unit, date_order, problems)
    with faults.collecting():
        state = ratings.read(table, "state")
    with faults.collecting():
        after = ratings.read(table, "after") if "after" in table else np.array(UNRATED)
    faults.raise_errors()
    for doubt in ratings.doubts(table, "state"):
        problems.add(doubt)
    left, kept = np.where(after == UNRATED, state, after), Rows(table.file, table.lines)
    return Visits(table.columns["id"].codes, times.time, state, left, kept, len(rows)), table, times


def last_visits(visits: Visits, order: Ints, table: DataTable, times: VisitTimes) -> LastVisits:
    """`order` has each unit's visits together, in turn."""
    rows = order[np.append(~same_as_before(order, visits.unit)[1:], True)]
    left = visits.after[rows]
    found = np.where(visits.state[rows] == UNRATED, left, visits.state[rows])
    return LastVisits(replace(table.take(rows), taken_from=None), times.moments[rows], times.are_dates, found, left)


def visit_times(table: DataTable, time_unit: str, date_order: str | None, problems: Diagnostics) -> VisitTimes:
    column, day = table.columns["time"], length_in(time_unit, "day")
    if is_dated(table, "time", compact=day is not None):
        days = read_dates(table, "time", date_order)
        if day is None:
            raise _no_calendar_unit(table, "dates")
        return VisitTimes((days - days.min()) * day, days, True)
    times, year = read_times(table, "time", None), length_in(time_unit, "year")
    if column.origin == "periods" and time_unit and year != 1:
        if year is None:
            raise _no_calendar_unit(table, "years")
        return VisitTimes((times - times.min()) * year, first_days(times), True)
    looks_like = None
    if (day or 1) < 1 and _SPREADSHEET_DAYS[0] < times.min() and times.max() < _SPREADSHEET_DAYS[1]:
        looks_like = "a spreadsheet's numbers for days. If it is, format the cells as dates and save again"
    elif (year or 1) > 1 and _YEARS[0] < times.min() and times.max() < _YEARS[1]:
        looks_like = 'years. If it is, add `date_format: "%Y"` beside `file`'
    if looks_like:
        message = f"column {quoted(column.header)} is read in the scenario's time unit, but looks like {looks_like}."
        problems.warn("times-look-like-dates", Place(table.file), message, option="date_format")
    return VisitTimes(times, times)


def _no_calendar_unit(table: DataTable, what: str) -> InputError:
    return InputError.at(
        table.place(0),
        f"column {quoted(table.columns['time'].header)} holds {what}, so the scenario must say in what unit its rates "
        "and intervals are. Add `units: {time: year}`, or hour, day, week, month or quarter.",
    )
