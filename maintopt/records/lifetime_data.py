"""Lives, from a table of records: the ages, whether each unit failed, and which rows are one machine."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, quoted
from maintopt.inputs.cells import is_number
from maintopt.inputs.dates import holds_dates, is_dated, latest_date, read_dates
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, as_yaml, folded
from maintopt.records.common import MAX_TIME, check_as_of, last_of_each, like_dates, read_times, same_as_before
from maintopt.records.lives import Lives
from maintopt.scenario.tables import mark_unused

_EARLIEST_YEAR = 1800

# What a cell of `event`, or of a flag that holds its opposite, can mean.
UNKNOWN, RUNNING, FAILED, LEFT, INTERVAL, YES, NO = range(7)
# Headers under which yes means still running, and those under which it may mean either.
RUNNING_HEADERS = ("censored", "suspended", "running", "is censored", "right censored", "still running", "suspension")
UNCLEAR_HEADERS = ("censoring", "censor", "cens", "censoring indicator", "censor flag")
_WORDS = {
    YES: "1 yes true y",
    NO: "0 no false n",
    FAILED: "failed failure fail f exact",
    RUNNING: "running censored suspended suspension s c right rightcensored",
    LEFT: "left leftcensored",
    INTERVAL: "interval intervalcensored",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_EVENT_HEADERS = re.compile(
    r"status|state|outcome|result|fail(ed|ure)?(flag|indicator)?|.*event(type|code)?|.*censor.*"
)
_MAX_EVENT_CODES = 4

MAX_COUNT = 10**12
LIFE_COLUMNS = Columns(
    ("time",),
    ("event", "entry", "group", "count", "installed", "last_good", "mode", "id", "censored", "censoring"),
    aliases={
        "count": ("quantity", "qty", "number in state"),
        "id": ID_HEADERS,
        "censored": RUNNING_HEADERS[1:],
        "censoring": UNCLEAR_HEADERS[1:],
    },
)
_COUNT_HEADERS = re.compile(r"n|freq(uency)?|weights?|num(ber)?|units|(no\.?|number)of(units|items|failures)")


@dataclass(frozen=True, eq=False)
class AgeColumns:
    """Ages from columns of numbers, or of dates that count from `installed`, which is read only if it is needed."""

    table: DataTable
    time_unit: str
    date_order: str | None
    as_of: Moment | None

    def ages(self, name: str) -> Floats:
        """The ages in a column, with NaN for a blank cell."""
        table, ages = self.table, np.full(len(self.table), math.nan)
        if name not in table:
            return ages
        column, dated = table.columns[name], self._dated_rows(name)
        if not dated.any():
            ages = read_times(table, name)
        else:
            ages[~dated] = read_times(table.take(~dated), name) if not dated.all() else ()
            dates = read_dates(table.take(dated) if not dated.all() else table, name, self.date_order)
            ages[dated] = self._since_installed(name, dated, dates)
        table.refuse(
            name,
            ages < 0,
            lambda row: (
                f"{quoted(column[row])} is before the unit was installed, on {quoted(table.columns['installed'][row])}."
                if dated[row]
                else f"the age {quoted(column[row])} is negative. Ages count from new."
            ),
        )
        return ages

    def ages_today(self, rows: Mask) -> Floats:
        """The ages of units that are still running, at `as_of`."""
        table = self.table
        if "installed" not in table:
            remedy = "Give the unit's age; or, if it is still running, the date on which it was `installed`."
            table.refuse("time", rows, lambda row: f"the cell is empty. {remedy}")
        column, is_missing = table.columns["installed"], rows & np.isnan(self.installed)
        table.refuse("time", is_missing, lambda row: "the cell is empty, and so is `installed`. Give one of them.")
        ages = (self.today - self.installed) * (self._day if self.are_dates else 1.0)
        table.refuse("installed", rows & (ages < 0), lambda row: f"{quoted(column[row])} is after `as_of`.")
        return ages[rows]

    @cached_property
    def are_dates(self) -> bool:
        return "installed" in self.table and is_dated(self.table, "installed", compact=True)

    @cached_property
    def installed(self) -> Floats:
        if "installed" not in self.table:
            return np.full(len(self.table), math.nan)
        if self.are_dates:
            return read_dates(self.table, "installed", self.date_order, blank=math.nan)
        return read_times(self.table, "installed")

    @cached_property
    def latest(self) -> float | None:
        """The latest date in the file, before `where`."""
        if not self.are_dates:
            return None
        names = [name for name in ("time", "last_good", "entry") if name in self.table and self._is_dated(name)]
        return max(latest_date(self.table, name, self.date_order) for name in ("installed", *names))

    @property
    def today(self) -> float:
        check_as_of(self.as_of, "`installed`", are_dates=self.are_dates)
        if (today := self.as_of.value if self.as_of else self.latest) is None:
            message = "a blank `time` means still running today, but `installed` has numbers, not dates. Add `as_of`."
            remedy = 'If they are years, add `date_format: "%Y"`; if a spreadsheet\'s day numbers, save them as dates.'
            raise InputError.at(Place(self.table.file), f"{message} {remedy}")
        return today

    def today_note(self) -> str:
        day = datetime.date.fromordinal(int(self.today))
        latest = f"{day}, the latest date in {self.table.file}"
        return f"Units without a `time` are taken as running on {latest}. Set `as_of` for another day."

    def doubts(self) -> Iterator[Diagnostic]:
        """A warning where `time` holds numbers that look like dates, or dates past today."""
        table = self.table
        if "installed" not in table:
            return
        with suppress(InputError):  # a faulty cell is reported where it is needed
            if self._is_dated("time"):
                if self.as_of and self.as_of.is_date and latest_date(table, "time", self.date_order) >= self.today + 1:
                    message = f"{table.file} has dates after `as_of`. They are used."
                    yield Diagnostic.warning("after-today", self.as_of.place, message, option="as_of")
            elif self._times_look_like_dates():
                remedy = 'If so, say how they are written beside `file`, as in `date_format: "%Y"`.'
                doubt = f"is read as ages, as numbers always are, but it looks like dates. {remedy}"
                yield like_dates(table, "time", doubt)

    def _times_look_like_dates(self) -> bool:
        if self.are_dates and is_dated(self.table, "time", compact=True):
            return True
        times = self.table.numbers("time", blank=math.nan)
        if self.are_dates:
            return False
        both = np.isfinite(times + self.installed)
        return bool(both.any() and np.all((times >= self.installed) & (self.installed > _EARLIEST_YEAR), where=both))

    def _is_dated(self, name: str) -> bool:
        return bool(self._dated_rows(name).any())

    def _dated_rows(self, name: str) -> Mask:
        table, column = self.table, self.table.columns[name]
        if not is_dated(table, name):
            with suppress(InputError):
                table.numbers(name, blank=math.nan)
                return np.zeros(len(table), dtype=bool)
            return column.holding(lambda cell: not is_number(cell) and holds_dates([cell], compact=False))
        if table.date_format and re.fullmatch(r"(%\w)+|%\w\.%\w", table.date_format):  # such dates look like numbers
            return ~table.blanks(name)
        return column.holding(lambda cell: bool(cell) and not is_number(cell))

    def _since_installed(self, name: str, rows: Mask, dates: Floats) -> Floats:
        table = self.table
        why = f"column {quoted(table.columns[name].header)} holds dates, but a life is an age, counted from `installed`"
        column = table.require("installed", why)
        is_missing = rows & (table.blanks("installed") | (not self.are_dates))
        fault = f"is no date, and `{name}` counts from it. Give the date on which the unit was new."
        table.refuse(
            "installed", is_missing, lambda row: f"{quoted(column[row]) if column[row] else 'an empty cell'} {fault}"
        )
        return (dates - self.installed[rows]) * self._day

    @property
    def _day(self) -> float:
        if (day := length_in(self.time_unit, "day")) is None:
            have = f"{quoted(self.time_unit)} is not of the calendar" if self.time_unit else "there is no time unit"
            raise InputError.at(
                Place(self.table.file),
                f"ages are to come from dates, but {have}. Add `units: {{time: day}}` (or hour, week, month, quarter, "
                "year) to the scenario.",
            )
        return day


def event_meaning(cell: str) -> int:
    whole, _, decimals = folded(cell).replace(",", ".").partition(".")
    return UNKNOWN if decimals.strip("0") or cell.startswith("-") else _MEANINGS.get(whole, UNKNOWN)


def read_events(table: DataTable, timed: Mask, reader: Reader, *, has_modes: bool) -> Ints:
    """The event of each row: RUNNING, FAILED, LEFT or INTERVAL. Rows that are not `timed` have no `time`."""
    names = [name for name in ("event", "censored", "censoring") if name in table]
    if not names:
        return np.where(timed & _failed_without_event(table, timed, reader, has_modes), FAILED, RUNNING)
    for name in names[1:]:
        mark_unused(table, name, reader)
    column = table.columns[name := names[0]]
    events = np.array([event_meaning(cell) for cell in column.distinct], np.int8)[column.codes]
    events[table.blanks(name) & ~timed] = RUNNING
    reversed_rows = _reversed(table, name, (events == YES) | (events == NO), reader)
    events = np.where(events >= YES, np.where((events == YES) != reversed_rows, FAILED, RUNNING), events)

    def cause(row: int) -> str:
        fault = f"{quoted(column[row])} does not say whether the unit failed" if column[row] else "the cell is empty"
        return f"{fault}. Write failed or F; running, censored, suspended or S; or left, for found failed."

    table.refuse(name, events == UNKNOWN, cause, codes=True)
    return events


def _reversed(table: DataTable, name: str, flags: Mask, reader: Reader) -> Mask:
    """The rows whose yes or no answers "is it still running?"."""
    column = table.columns[name]
    theirs = flags if column.recoded is None else flags & ~column.recoded
    header, nowhere = folded(column.header), np.zeros(len(table), dtype=bool)
    if not theirs.any():
        return nowhere
    if name == "censored" or header in map(folded, RUNNING_HEADERS):
        reader.problems.note(f"In column {quoted(column.header)} of {table.file}, yes, true and 1 mean still running.")
        return theirs
    if name == "censoring" or header in map(folded, UNCLEAR_HEADERS):
        cells = column.cells_in(theirs, _MAX_EVENT_CODES)
        pairs = ", ".join(f"{as_yaml(cell)}: {'running' if event_meaning(cell) == YES else 'failed'}" for cell in cells)
        values = f"`values: {{{as_yaml(column.header)}: {{{pairs}}}}}`"
        start = f"under a header such as {quoted(column.header)}, 1 means failed in some files and running in others."
        if name == "censoring":
            message = f"{start} Say which beside `file`: {values}, or the reverse."
            raise InputError.at(table.place(int(theirs.argmax())), message)
        message = f"{start} It is read as failed. For the reverse, add beside `file`: {values}."
        reader.problems.warn("event-code-assumed", Place(table.file), message, option="values")
    return nowhere


def _failed_without_event(table: DataTable, timed: Mask, reader: Reader, has_modes: bool) -> Mask:
    for name in ("censored", "censoring"):
        if name in table.alternatives:
            table.require(name, "some column must say which units failed")
    if has_modes and "mode" in table:
        reader.problems.note(f"{table.file} has no column 'event', so a row with a mode is taken as a failure.")
        return ~table.blanks("mode")
    if "event" in table.declined:
        return timed
    suspects = [header for header, cells in table.unused.items() if _looks_like_events(header, cells)]
    if "mode" in table and (table.blanks("mode") & timed).any() and not table.blanks("mode").all():
        suspects.append(table.columns["mode"].header)
    if suspects:
        raise InputError.at(
            Place(table.file),
            f"there is no column 'event', but {quoted(suspects[0])} may say which units failed. Add beside `file` "
            f"`columns: {{event: {as_yaml(suspects[0])}}}`, with `values` for its codes if need be; or "
            "`columns: {event: null}` if every row is a failure.",
        )
    reader.problems.warn(
        "no-event-column",
        Place(table.file),
        "there is no column 'event', so every row that has a `time` is taken as a failure. If units that are still "
        "running are left out, lives come out too short. `columns: {event: null}` says that this is meant.",
    )
    return timed


def _looks_like_events(header: str, cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if cell]
    if not 0 < len(filled) <= 2 * _MAX_EVENT_CODES:
        return False
    meanings = [event_meaning(cell) for cell in filled]
    has_word = any(each in (FAILED, RUNNING) and len(cell) > 1 for each, cell in zip(meanings, filled, strict=True))
    return UNKNOWN not in meanings or has_word or bool(_EVENT_HEADERS.fullmatch(folded(header)))


def read_counts(table: DataTable) -> Floats | None:
    if "count" not in table and "count" not in table.alternatives:
        return None
    column = table.require("count", "a row may stand for several units")
    if table.blanks("count").all():
        return None
    counts = table.numbers("count")
    table.refuse(
        "count",
        (counts < 0) | (counts > MAX_COUNT) | (counts != np.round(counts)),
        lambda row: (
            f"{quoted(column[row])} is not a number of units, which is whole and from 0 to {MAX_COUNT:.0e}. "
            "If the column means something else, add `columns: {count: null}` beside `file`."
        ),
    )
    return counts


def read_lives(columns: AgeColumns, reader: Reader, *, has_modes: bool = False) -> Lives:
    """Each row as a life of its own."""
    table, problems = columns.table, Diagnostics()
    timed, ages = ~table.blanks("time"), {}
    for name in ("time", "last_good", "entry"):
        with problems.collecting():
            ages[name] = columns.ages(name)
    with problems.collecting():
        events = read_events(table, timed, reader, has_modes=has_modes)
    with problems.collecting():
        counts = read_counts(table)
    problems.raise_errors()
    failed, entry, last_good = events != RUNNING, np.nan_to_num(ages["entry"]), ages["last_good"]
    table.refuse("time", failed & ~timed, lambda row: "the cell is empty, but the unit failed. Say when.")
    time = np.where(timed, ages["time"], last_good)
    if (running_today := np.isnan(time)).any():
        time[running_today] = columns.ages_today(running_today)
        if not columns.as_of:
            reader.problems.note(columns.today_note())
    _check(table, time, failed, entry, last_good, (events == INTERVAL) & np.isnan(last_good))
    for doubt in columns.doubts():
        reader.problems.add(doubt)
    last_good = np.where(np.isnan(last_good), np.where(events == LEFT, 0.0, time), last_good)
    last_good = np.where(failed, np.maximum(last_good, entry), time)
    windows = last_good if (last_good < time).any() else None
    return Lives(time, failed, entry, table.rows, counts, windows)


def _check(table: DataTable, time: Floats, failed: Mask, entry: Floats, last_good: Floats, unbounded: Mask) -> None:
    problems = Diagnostics()

    def refuse(name: str, rows: Mask, cause: Callable[[int], str]) -> None:
        with problems.collecting():
            table.refuse(name, rows, cause)

    at_zero = "a failure at age 0 has no place in a lifetime law. Give its real age, however small, or remove the row"
    refuse("time", failed & (time < 1 / MAX_TIME), lambda row: f"{at_zero} if the unit never worked.")
    refuse(
        "entry",
        entry > time,
        lambda row: (
            f"watching began at the age {entry[row]:g}, after it ended at {time[row]:g}. "
            "`entry` and `time` are both ages of the unit, counted from new."
        ),
    )
    refuse(
        "last_good",
        last_good > time,
        lambda row: f"the unit still worked at the age {last_good[row]:g}, after its `time` of {time[row]:g}.",
    )
    refuse("time", unbounded, lambda row: "the failure lies in an interval, so the row needs a `last_good`.")
    problems.raise_errors()


def as_histories(lives: Lives, table: DataTable, problems: Diagnostics) -> Lives:
    """Rows with one `id` as one machine, each watched from the row before unless it gives `entry`."""
    if "id" not in table and "id" not in table.alternatives:
        if "entry" not in table and "id" not in table.declined:
            problems.warn(
                "no-id-column",
                Place(table.file),
                "there is no column 'id', so each row is taken as a machine of its own, watched from new. If a machine "
                "has several rows, name its column beside `file`, as in `columns: {id: YOUR HEADER}`.",
            )
        return lives
    table.require("id", "under minimal repair a machine's rows are one history")
    machine = machines_of(table)
    if len(nameless := lives.rows[table.blanks("id")]):
        message = f"a row without an `id` is taken as a machine of its own ({nameless})."
        problems.warn("blank-id", nameless.place, message)
    order = np.lexsort((~lives.failed, lives.time, machine))
    before = np.empty(len(order))
    before[order] = np.where(same_as_before(order, machine), np.roll(lives.time[order], 1), 0.0)
    entry = np.where(table.blanks("entry"), before, lives.entry) if "entry" in table else before
    if len(overlapping := lives.rows[entry < before]):
        message = f"`entry` is before the machine's previous `time` ({overlapping}), so those ages count twice."
        problems.warn("entry-doubtful", overlapping.place, f"{message} Leave it blank to watch from the row before.")
    last_good = None if lives.last_good is None else np.maximum(lives.last_good, entry)
    return replace(lives, entry=entry, last_good=last_good, machine=machine)


def as_single_lives(lives: Lives, table: DataTable, problems: Diagnostics) -> Lives:
    """The lives, with a warning where one unit, installed once, has several rows: those are a history."""
    if "id" in table and "installed" in table and "entry" not in table and not table.blanks("installed").any():
        machine = machines_of(table)
        if len(repeated := lives.rows[np.bincount(machine)[machine] > 1]):
            problems.warn(
                "repeated-id",
                repeated.place,
                f"some rows share an `id` and its `installed` date ({repeated}), yet each is taken as a life of its "
                "own. For machines that are repaired, not renewed, use `strategy: minimal-repair`.",
            )
    return lives


def with_modes(lives: Lives, table: DataTable, rows: Ints, modes: Sequence[str], problems: Diagnostics) -> Lives:
    if not modes:
        return lives
    column = table.require("mode", "the lifetime has `modes`")
    mode = np.full(len(rows), -1)
    if lives.failed.any():
        mode[lives.failed] = table.take(rows[lives.failed]).indices("mode", modes, "mode")
    if len(odd := lives.rows[column.holding(set(modes).__contains__)[rows] & ~lives.failed]):
        message = f"a unit that is still running has a mode ({odd}). It is taken as running."
        problems.warn("running-with-mode", odd.place, message)
    return replace(lives, mode=mode)


def without_empty_rows(table: DataTable, problems: Diagnostics) -> DataTable:
    counts = read_counts(table)
    if counts is None and "count" not in table.declined:
        _warn_of_counts(table, problems)
    if counts is None or counts.all():
        return table
    if not counts.any():
        raise InputError.at(Place(table.file), "every count is 0, so the records hold no unit.")
    lines = table.rows[counts == 0]
    problems.note(f"{table.file}: rows with a count of 0 are left out: {len(lines):,} ({lines}).")
    return table.take(counts > 0)


def _warn_of_counts(table: DataTable, problems: Diagnostics) -> None:
    for header, cells in table.unused.items():
        if _COUNT_HEADERS.fullmatch(folded(header)) and all(map(str.isdigit, cells)) and set(cells) - {"1"}:
            problems.warn(
                "column-not-read",
                Place(table.file),
                f"column {quoted(header)} is not used, so each row is one unit. If it says how many a row stands for, "
                f"add `columns: {{count: {as_yaml(header)}}}` beside `file`.",
                option="columns",
            )


def machines_of(table: DataTable) -> Ints:
    """A number for each `id`, within its group. An id that was installed anew is another machine."""
    blank = table.blanks("id")
    machine = np.where(blank, len(table) + np.arange(len(table)), table.columns["id"].codes)
    for name in ("group", "installed"):
        if name in table and not table.blanks(name).any():
            machine = np.unique(machine * len(table) + table.columns[name].codes, return_inverse=True)[1]
    return machine


@dataclass(frozen=True, eq=False)
class RecordedUnits:
    """What each unit's last row says of it today, for a work list. All arrays are by unit."""

    table: DataTable
    rows: Ints  # of `table`
    ids: Sequence[str]
    running: Mask  # its last row is no failure
    ages: Floats  # at that row, in the scenario's time unit
    installed: Floats  # a day's number if `are_dates`, else a time; NaN where it is not given
    are_dates: bool
    latest: float | None  # the latest date in the file
    counts: Floats | None = None  # how many units each stands for; None without a `count`, or if it counts failures
    unplanned: tuple[str, ...] = ()  # the ids that have work orders, but only for other components


def last_rows(columns: AgeColumns, lives: Lives) -> RecordedUnits:
    """A unit's last row is its latest installation, and of that the one still running, or else the latest.

    Without an `id`, each row is a unit, named by its line.
    """
    table, installed = columns.table, columns.installed
    rows = np.arange(len(table))
    names = [""] * len(table)
    if "id" in table or "id" in table.alternatives:
        column = table.require("id", "a work list names each unit")
        unit = np.where(table.blanks("id"), len(table) + rows, column.codes)
        # Lives that follow each other are not ordered by age, so there the file's own order decides.
        latest = (rows, ~lives.failed) if lives.machine is None else (~lives.failed, lives.time)
        order = np.lexsort((*latest, np.nan_to_num(installed, nan=-np.inf), unit))
        rows = order[last_of_each(unit[order])]
        names = [column[row] for row in rows.tolist()]
    ids = [name or table.rows.line(row) for name, row in zip(names, rows.tolist(), strict=True)]
    figures = ~lives.failed[rows], lives.time[rows], installed[rows]
    counts = None if lives.count is None else lives.count[rows]
    return RecordedUnits(table, rows, ids, *figures, columns.are_dates, columns.latest, counts)
