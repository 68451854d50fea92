"""Lives, from a table of records."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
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
from maintopt.numerics.distributions import Distribution
from maintopt.records.common import MAX_TIME, Rows, Tally, exact_tally, gauss_tally, read_times
from maintopt.scenario.tables import mark_unused

# Records of lives, and their likelihood under a law.


_WINDOW_BINS = 48


@dataclass(frozen=True, eq=False)
class Windows:
    """So many failures, each known only to lie after `starts` and no later than `ends`."""

    starts: Floats
    ends: Floats
    weights: Floats

    @classmethod
    def tallied(cls, starts: Floats, ends: Floats, weights: Floats) -> Windows:
        pairs, which = np.unique(starts + 1j * ends, return_inverse=True)
        return cls(pairs.real.copy(), pairs.imag.copy(), np.bincount(which, weights, len(pairs)).astype(float))

    def binned(self) -> Windows:
        """Like windows as one, at their mean. That is close enough to start a search from."""
        if len(self.ends) <= _WINDOW_BINS**2:
            return self
        logs = np.log(self.ends)
        by_end = (_WINDOW_BINS * (logs - logs.min()) / (np.ptp(logs) or 1)).astype(int)
        by_start = np.ceil(_WINDOW_BINS * self.starts / self.ends).astype(int)
        which = np.unique(by_end * (_WINDOW_BINS + 1) + by_start, return_inverse=True)[1]
        weights = np.bincount(which, self.weights).astype(float)
        starts, ends = (np.bincount(which, self.weights * ages) / weights for ages in (self.starts, self.ends))
        return Windows(starts, ends, weights)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The sum of log hazards at failures, less the hazard that each unit ran through while it was known to work,
    plus the log of the chance of failing within each window. Meeker and Escobar (1998), 2.4 and 11.6.
    """

    failures: Tally
    exits: Tally
    entries: Tally
    windows: Windows

    def __call__(self, distribution: Distribution) -> float:
        with np.errstate(all="ignore"):
            reached = self.exits.weights @ distribution.cumulative_hazard(self.exits.times)
            endured = reached - self.entries.weights @ distribution.cumulative_hazard(self.entries.times)
            total = self.failures.weights @ distribution.log_hazard(self.failures.times) - endured
            if len((windows := self.windows).ends):
                accrued = distribution.hazard_between(windows.starts, windows.ends - windows.starts)
                total += windows.weights @ np.log(-np.expm1(-accrued))
        # A law that puts the entries impossibly far into its tail leaves only rounding in the difference.
        return float(total) if np.isfinite(total) and endured >= 1e-9 * reached else -np.inf


@dataclass(frozen=True, eq=False)
class Lives:
    """Each row was watched from the age `entry` to the age `time`, at which it had `failed` or was still running.

    The optional arrays are by row too.
    """

    time: Floats
    failed: Mask
    entry: Floats
    rows: Rows
    count: Floats | None = None  # how many units the row stands for
    last_good: Floats | None = None  # below `time` for a failure that was found later; otherwise equal to it
    mode: Ints | None = None  # the position of each failure's mode among the law's
    machine: Ints | None = None  # rows with one number are one repairable machine's history

    @classmethod
    def of(cls, time: Floats, failed: Mask, rows: Rows) -> Lives:
        """Single units, each watched from new."""
        return cls(time, failed, np.zeros(len(time)), rows)

    def __getitem__(self, chosen: Ints) -> Lives:
        count, last_good = (None if each is None else each[chosen] for each in (self.count, self.last_good))
        mode, machine = (None if each is None else each[chosen] for each in (self.mode, self.machine))
        ages = self.time[chosen], self.failed[chosen], self.entry[chosen]
        return Lives(*ages, self.rows[chosen], count, last_good, mode, machine)

    @property
    def weights(self) -> Floats:
        return np.broadcast_to(1.0, len(self.time)) if self.count is None else self.count

    @property
    def survived(self) -> Floats:
        """The age up to which each row is known to have worked."""
        return self.time if self.last_good is None else self.last_good

    @cached_property
    def found(self) -> Mask:
        """The failures whose age is known only to within a window."""
        return self.survived < self.time

    @cached_property
    def failures(self) -> int:
        return self._units(self.failed)

    @property
    def counts(self) -> dict[str, int]:
        counts = {
            "rows": len(self.time),
            "failures": self.failures,
            "still_running": self._units(~self.failed),
            "late_entries": self._units(self.entry > 0),
        }
        if self.machine is not None:
            youngest = np.lexsort((self.entry, self.machine))
            firsts = youngest[np.append(True, np.diff(self.machine[youngest]) != 0)]
            counts |= {"late_entries": self._units(firsts[self.entry[firsts] > 0]), "machines": self._units(firsts)}
        elif self.count is not None:
            counts["units"] = round(self.count.sum())
        return counts | ({"failures_found_later": self._units(self.found)} if self.found.any() else {})

    def of_mode(self, mode: int) -> Lives:
        """As one mode sees them: the others' failures only end the watch. Those in windows end it halfway."""
        own = self.failed & (self.mode == mode)
        time = np.where(own, self.time, (self.survived + self.time) / 2)
        last_good = None if self.last_good is None else np.where(own, self.last_good, time)
        return replace(self, time=time, failed=own, last_good=last_good, mode=None)

    @cached_property
    def exact(self) -> Likelihood:
        survived, found = self.survived, self.found
        watched = survived > self.entry
        return Likelihood(
            self.tally(self.time, self.failed & ~found),
            self.tally(survived, watched),
            self.tally(self.entry, watched & (self.entry > 0)),
            Windows.tallied(survived[found], self.time[found], self.weights[found]),
        )

    @cached_property
    def condensed(self) -> Likelihood:
        exact = self.exact
        failures, exits, entries = map(gauss_tally, (exact.failures, exact.exits, exact.entries))
        return Likelihood(failures, exits, entries, exact.windows.binned())

    def tally(self, ages: Floats, chosen: Mask) -> Tally:
        return exact_tally(ages[chosen], None if self.count is None else self.count[chosen])

    def _units(self, chosen: Mask | Ints) -> int:
        return round(self.weights[chosen].sum())


# Ages from columns that hold numbers, or dates that count from `installed`.


_EARLIEST_YEAR = 1800


@dataclass(frozen=True, eq=False)
class AgeColumns:
    """`installed` is read only if something needs it. A blank cell gives NaN."""

    table: DataTable
    time_unit: str
    date_order: str | None
    as_of: Moment | None

    def ages(self, name: str) -> Floats:
        table, ages = self.table, np.full(len(self.table), math.nan)
        if name not in table:
            return ages
        column, dated = table.columns[name], self._dated_rows(name)
        if not dated.any():
            ages = read_times(table, name, math.nan)
        else:
            ages[~dated] = read_times(table.take(~dated), name, math.nan) if not dated.all() else ()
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
        """Of units that are still running, at `as_of`."""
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
        return read_times(self.table, "installed", math.nan)

    @cached_property
    def latest(self) -> float | None:
        """The latest date in the file, before `where`."""
        if not self.are_dates:
            return None
        names = [name for name in ("time", "last_good", "entry") if name in self.table and self._is_dated(name)]
        return max(latest_date(self.table, name, self.date_order) for name in ("installed", *names))

    @property
    def today(self) -> float:
        if self.as_of and self.as_of.is_date != self.are_dates:
            ours, theirs = ("a date", "numbers") if self.as_of.is_date else ("a time", "dates")
            raise InputError.at(self.as_of.place, f"`as_of` is {ours}, and `installed` has {theirs}. Make them alike.")
        if (today := self.as_of.value if self.as_of else self.latest) is None:
            message = "a blank `time` means still running today, but `installed` has numbers, not dates. Add `as_of`."
            remedy = 'If they are years, add `date_format: "%Y"`; if a spreadsheet\'s day numbers, save them as dates.'
            raise InputError.at(Place(self.table.file), f"{message} {remedy}")
        return today

    def today_note(self) -> str:
        day = datetime.date.fromordinal(int(self.today))
        latest = f"{day}, the latest date in {self.table.file}"
        return f"Units without a `time` are taken as running on {latest}. Set `as_of` for another day."

    def doubts(self) -> list[Diagnostic]:
        """Where `time` holds numbers that look like dates, or dates past today."""
        table, found = self.table, []
        if "installed" not in table:
            return []
        with suppress(InputError):  # a faulty cell is reported where it is needed
            if self._is_dated("time"):
                if self.as_of and self.as_of.is_date and latest_date(table, "time", self.date_order) >= self.today + 1:
                    found.append(
                        Diagnostic.warning(
                            "after-today",
                            self.as_of.place,
                            f"{table.file} has dates after `as_of`. They are used.",
                            option="as_of",
                        )
                    )
            elif self._times_look_like_dates():
                message = (
                    f"column {quoted(table.columns['time'].header)} is read as ages, as numbers always are, but it "
                    'looks like dates. If so, say how they are written beside `file`, as in `date_format: "%Y"`.'
                )
                found.append(
                    Diagnostic.warning("times-look-like-dates", Place(table.file), message, option="date_format")
                )
        return found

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
        table.refuse(
            "installed",
            is_missing,
            lambda row: (
                f"{quoted(column[row]) if column[row] else 'an empty cell'} is no date, and `{name}` counts from it. "
                "Give the date on which the unit was new."
            ),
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


# Did the unit fail? The `event` column, or the flag that holds its opposite.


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


def event_meaning(cell: str) -> int:
    whole, _, decimals = folded(cell).replace(",", ".").partition(".")
    return UNKNOWN if decimals.strip("0") or cell.startswith("-") else _MEANINGS.get(whole, UNKNOWN)


def read_events(table: DataTable, timed: Mask, reader: Reader, *, has_modes: bool) -> Ints:
    """RUNNING, FAILED, LEFT or INTERVAL by row. The rows that are not `timed` have a blank `time`."""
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


# The columns of a table of lives, as arrays.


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
    return Lives(time, failed, entry, Rows(table.file, table.lines), counts, windows)


def _check(table: DataTable, time: Floats, failed: Mask, entry: Floats, last_good: Floats, unbounded: Mask) -> None:
    problems = Diagnostics()
    with problems.collecting():
        table.refuse(
            "time",
            failed & (time < 1 / MAX_TIME),
            lambda row: (
                "a failure at age 0 has no place in a lifetime law. Give its real age, however small, "
                "or remove the row if the unit never worked."
            ),
        )
    with problems.collecting():
        table.refuse(
            "entry",
            entry > time,
            lambda row: (
                f"watching began at the age {entry[row]:g}, after it ended at {time[row]:g}. "
                "`entry` and `time` are both ages of the unit, counted from new."
            ),
        )
    with problems.collecting():
        table.refuse(
            "last_good",
            last_good > time,
            lambda row: f"the unit still worked at the age {last_good[row]:g}, after its `time` of {time[row]:g}.",
        )
    with problems.collecting():
        table.refuse("time", unbounded, lambda row: "the failure lies in an interval, so the row needs a `last_good`.")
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
        problems.warn(
            "blank-id", nameless.place, f"a row without an `id` is taken as a machine of its own ({nameless})."
        )
    order = np.lexsort((~lives.failed, lives.time, machine))
    before = np.empty(len(order))
    before[order] = np.where(np.append(False, np.diff(machine[order]) == 0), np.roll(lives.time[order], 1), 0.0)
    entry = np.where(table.blanks("entry"), before, lives.entry) if "entry" in table else before
    if len(overlapping := lives.rows[entry < before]):
        message = f"`entry` is before the machine's previous `time` ({overlapping}), so those ages count twice."
        problems.warn("entry-doubtful", overlapping.place, f"{message} Leave it blank to watch from the row before.")
    last_good = None if lives.last_good is None else np.maximum(lives.last_good, entry)
    return replace(lives, entry=entry, last_good=last_good, machine=machine)


def machines_of(table: DataTable) -> Ints:
    """A number for each `id`, within its group. An id that was installed anew is another machine."""
    blank = table.blanks("id")
    machine = np.where(blank, len(table) + np.arange(len(table)), table.columns["id"].codes)
    for name in ("group", "installed"):
        if name in table and not table.blanks(name).any():
            machine = np.unique(machine * len(table) + table.columns[name].codes, return_inverse=True)[1]
    return machine


# What the records say of each unit today, for a work list.


@dataclass(frozen=True, eq=False)
class RecordedUnits:
    """Each unit's last row. All arrays are by unit."""

    table: DataTable
    rows: Ints  # of `table`
    ids: Sequence[str]
    running: Mask  # its last row is no failure
    ages: Floats  # at that row, in the scenario's time unit
    installed: Floats  # a day's number if `are_dates`, else a time; NaN where it is not given
    are_dates: bool
    latest: float | None  # the latest date in the file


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
        rows = order[np.append(np.diff(unit[order]) != 0, True)]
        names = [column[row] for row in rows.tolist()]
    ids = [name or f"line {line}" for name, line in zip(names, table.lines[rows].tolist(), strict=True)]
    figures = ~lives.failed[rows], lives.time[rows], installed[rows]
    return RecordedUnits(table, rows, ids, *figures, columns.are_dates, columns.latest)
