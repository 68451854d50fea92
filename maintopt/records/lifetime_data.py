"""Lives, from a table of records: the ages, whether each unit failed, and which rows are one machine."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostics, InputError, Place, quoted
from maintopt.inputs.expressions import Moment
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, folded
from maintopt.records import checks
from maintopt.records.common import (
    MAX_TIME,
    is_all_groups,
    is_one_group,
    last_of_each,
    read_counts,
    same_as_before,
    these,
    time_in,
    varies_within,
)
from maintopt.records.conversions import years_note
from maintopt.records.evidence import Span
from maintopt.records.lifetime_ages import AGES, AgeColumns
from maintopt.records.lives import Lives, Timeline
from maintopt.scenario.tables import mark_unused

# What a cell of `event`, or of a flag that holds its opposite, can mean.
UNKNOWN, RUNNING, FAILED, LEFT, INTERVAL, YES, NO = range(7)
# Headers under which yes means still running, and those under which it may mean either.
RUNNING_HEADERS = ("censored", "suspended", "running", "is censored", "right censored", "still running", "suspension")
UNCLEAR_HEADERS = ("censoring", "censor", "cens", "censoring indicator", "censor flag")
_WORDS = {
    YES: "1 yes true y",
    NO: "0 no false n",
    FAILED: "failed failure fail f exact",
    RUNNING: "running censored suspended suspension s c right rightcensored " + " ".join(checks.IN_SERVICE),
    LEFT: "left leftcensored",
    INTERVAL: "interval intervalcensored",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_EVENT_HEADERS = re.compile(
    r"status|state|outcome|result|fail(ed|ure)?(flag|indicator)?|.*event(type|code)?|.*censor.*"
)
_MAX_EVENT_CODES = 4
_SMALL_GROUP = 20  # times as many rows are in the file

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
    events = _events_in(table, name, reader.problems)
    events[table.blanks(name) & ~timed] = RUNNING

    def cause(row: int) -> str:
        fault = f"{quoted(column[row])} does not say whether the unit failed" if column[row] else "the cell is empty"
        return f"{fault}. Write failed or F; running, censored, suspended or S; or left, for found failed."

    table.refuse(name, events == UNKNOWN, cause, codes=True)
    if name == "event" and "censored" in table and table.columns["censored"].header != column.header:
        others = _events_in(table, "censored", Diagnostics())
        checks.refuse_two_events(table, np.isin(events, (RUNNING, FAILED)) & (others == RUNNING + FAILED - events))
    return events


def _events_in(table: DataTable, name: str, problems: Diagnostics) -> Ints:
    """What each cell says. Under some headers, a yes or no of the file's own answers "is it still running?"."""
    column = table.columns[name]
    events = np.array([event_meaning(cell) for cell in column.distinct], np.int8)[column.codes]
    header, means_failed = folded(column.header), events == YES
    if (theirs := (events >= YES) & (True if column.recoded is None else ~column.recoded)).any():
        if name == "censoring" or header in map(folded, UNCLEAR_HEADERS):
            checks.refuse_unclear_flag(table, name, theirs, means_failed)
        if name == "censored" or header in map(folded, RUNNING_HEADERS):
            problems.note(f"In column {quoted(column.header)} of {table.file}, yes, true and 1 mean still running.")
            means_failed ^= theirs
    return np.where(events >= YES, np.where(means_failed, FAILED, RUNNING), events)


def _failed_without_event(table: DataTable, timed: Mask, reader: Reader, has_modes: bool) -> Mask:
    for name in ("censored", "censoring"):
        if name in table.alternatives:
            table.require(name, "some column must say which units failed")
    if has_modes and "mode" in table:
        reader.problems.note(f"{table.file} has no column 'event', so a row with a mode is taken as a failure.")
        return ~table.blanks("mode")
    if "event" in table.declined:
        return timed
    if not is_one_group(reader):
        checks.refuse_unread_survivors(table, timed)
    suspects = [header for header, cells in table.unused.items() if _looks_like_events(header, cells)]
    if "mode" in table and (table.blanks("mode") & timed).any() and not table.blanks("mode").all():
        suspects.append(table.columns["mode"].header)
    if suspects:
        checks.refuse_unread_events(table, suspects[0])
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
    # A word such as "active" has its own check, which lets it pass in rows that have no `time`.
    meanings = [UNKNOWN if folded(cell) in checks.IN_SERVICE else event_meaning(cell) for cell in filled]
    has_word = any(each in (FAILED, RUNNING) and len(cell) > 1 for each, cell in zip(meanings, filled, strict=True))
    return UNKNOWN not in meanings or has_word or bool(_EVENT_HEADERS.fullmatch(folded(header)))


def counts_failures(table: DataTable) -> bool:
    """Whether `count` varies within a machine's history. It is then of failures, and not of like machines."""
    if "id" not in table or (counts := read_counts(table, blank=0)) is None:
        return False
    return varies_within(machines_of(table), counts)


def read_lives(columns: AgeColumns, reader: Reader, *, has_modes: bool, of_failures: bool) -> Lives:
    """Each row as a life of its own, as it stood today. With `of_failures`, that is what `count` counts."""
    table, problems = columns.table, Diagnostics()
    timed, ages = ~table.blanks("time"), {}
    for name in AGES:
        with problems.collecting():
            ages[name] = columns.ages(name)
    with problems.collecting():
        events = read_events(table, timed, reader, has_modes=has_modes)
    with problems.collecting():
        counts = read_counts(table, math.nan if of_failures else None)
    problems.raise_errors()
    failed, entry, last_good = events != RUNNING, np.nan_to_num(ages["entry"]), ages["last_good"]
    if of_failures and counts is not None:
        table.refuse("count", failed & np.isnan(counts), lambda row: "the cell is empty. Say how many failures it was.")
        failed &= counts > 0
    table.refuse("time", failed & ~timed, lambda row: "the cell is empty, but the unit failed. Say when.")
    if not is_one_group(reader):
        columns.check_numbers()
    time = np.where(timed, ages["time"], last_good)
    if (running_today := np.isnan(time)).any():
        if not is_one_group(reader):
            columns.check_today(columns.as_of)
        time[running_today] = columns.ages_today(running_today)
        if not columns.as_of:
            reader.problems.note(columns.today_note())
    if columns.years is not None and (columns.dated or running_today.any()):
        reader.problems.note(years_note(table))
    _check(table, time, failed, entry, last_good, (events == INTERVAL) & np.isnan(last_good))
    was_never_good = (events == LEFT) & ~(last_good < time)
    last_good = np.where(was_never_good, 0.0, np.where(np.isnan(last_good), time, last_good))
    last_good = np.where(failed, np.maximum(last_good, entry), time)
    if (later := columns.after_today("time") | (columns.after_today("last_good") & ~timed)).any():
        # A failure that was found after today may have come before it, so that life is known only up to `last_good`.
        known = np.minimum(last_good[later], columns.ages_today(later))
        time[later] = last_good[later] = np.maximum(known, entry[later])
        failed &= ~later
        reader.problems.note(
            f"Lives in {table.file} that end after `as_of` are taken as still running then ({these(table, later)})."
        )
    return Lives(time, failed, entry, table.rows, counts, last_good if (last_good < time).any() else None)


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


def as_histories(lives: Lives, table: DataTable, reader: Reader, *, of_failures: bool) -> Lives:
    """Rows with one `id` as one machine, each watched from the row before unless it gives `entry`."""
    if "id" in table.alternatives:
        table.require("id", "under minimal repair a machine's rows are one history")
    checks.refuse_nameless_machines(table)
    if "id" not in table:
        return lives
    machine = machines_of(table)
    order = np.lexsort((lives.entry, ~lives.failed, lives.time, machine))
    before = np.empty(len(order))
    before[order] = np.where(same_as_before(order, machine), np.roll(lives.time[order], 1), 0.0)
    entry = np.where(table.blanks("entry"), before, lives.entry) if "entry" in table else before
    if not is_all_groups(reader):  # one id may have a history in each group
        checks.refuse_overlaps(table, entry, before)
        if of_failures:
            checks.refuse_failures_in_window(table, lives.found & (lives.weights > 1))
    last_good = None if lives.last_good is None else np.maximum(lives.last_good, entry)
    return replace(lives, entry=entry, last_good=last_good, machine=machine)


def check_single_lives(lives: Lives, table: DataTable, reader: Reader, if_repaired: str = "") -> None:
    """Refuse rows that are the histories of repaired machines, with the advice `if_repaired` if there is any."""
    if "id" in table and "installed" in table and not is_all_groups(reader):
        checks.refuse_shared_installation(table, lives, machines_of(table, always_by="installed"), if_repaired)
    if lives.count is None and "id" not in table.declined:
        # The unused columns are taken from the whole file, which is too dear for each of many small groups.
        is_small = is_one_group(reader) and _SMALL_GROUP * len(table) < len(table.whole)
        checks.refuse_histories(table, lives, if_repaired, in_unused=not is_small)


def with_modes(lives: Lives, columns: AgeColumns, rows: Ints, modes: Sequence[str], problems: Diagnostics) -> Lives:
    if not modes:
        return lives
    table = columns.table
    column = table.require("mode", "the lifetime has `modes`")
    mode = np.full(len(rows), -1)
    if lives.failed.any():
        mode[lives.failed] = table.take(rows[lives.failed]).indices("mode", modes, "mode")
    has_mode = column.holding(set(modes).__contains__) & ~columns.after_today("time")
    if len(odd := lives.rows[has_mode[rows] & ~lives.failed]):
        message = f"a unit that is still running has a mode ({odd}). It is taken as running."
        problems.warn("running-with-mode", odd.place, message)
    return replace(lives, mode=mode)


def without_empty_rows(table: DataTable, reader: Reader) -> DataTable:
    counts = read_counts(table)
    if counts is None and "count" not in table.declined:
        if not is_one_group(reader):
            checks.refuse_unread_count(table)
        checks.doubt_count(table, reader.problems)
    if counts is None or counts.all():
        return table
    if not counts.any():
        raise InputError.at(Place(table.file), "every count is 0, so the records hold no unit.")
    lines = table.rows[counts == 0]
    reader.problems.note(f"{table.file}: rows with a count of 0 are left out: {len(lines):,} ({lines}).")
    return table.take(counts > 0)


def without_later_units(columns: AgeColumns, problems: Diagnostics) -> AgeColumns:
    """The rows that were installed, and watched, by `as_of`."""
    table, later = columns.table, columns.after_today("installed") | columns.after_today("entry")
    if later.all():
        raise InputError.at(table.place(0), "every life begins after `as_of`. Give a later one.", option="as_of")
    if later.any():
        problems.note(f"Lives in {table.file} that begin after `as_of` are left out ({these(table, later)}).")
    return replace(columns, table=table.take(~later)) if later.any() else columns


def machines_of(table: DataTable, always_by: str = "") -> Ints:
    """A number for each `id`, within its group. An id that was installed anew is another machine.

    A column with blanks tells no machines apart, unless it is `always_by`.
    """
    blank = table.blanks("id")
    machine = np.where(blank, len(table) + np.arange(len(table)), table.columns["id"].codes)
    for name in ("group", "installed"):
        if name in table and (name == always_by or not table.blanks(name).any()):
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
    is_read: bool = False  # each age is that at its meter's last reading
    check_today: Callable[[Moment | None], None] | None = None  # for a work list to call, with its own today


def last_rows(columns: AgeColumns, lives: Lives) -> RecordedUnits:
    """A unit's last row is its latest installation, and of that the one still running, or else the latest.

    Without an `id`, each row is a unit, named by its line.
    """
    table, installed = columns.table, columns.began(columns.today) if columns.years is not None else columns.installed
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
    return RecordedUnits(
        table, rows, ids, *figures, columns.are_dates, columns.latest, counts, check_today=columns.check_today
    )


def timeline_of(columns: AgeColumns, lives: Lives) -> Timeline:
    """The lives on the calendar. The records begin when the first was watched."""
    table = columns.table
    why = "a backtest cuts the lives at a date, so it needs to know when each began"
    table.require("installed", why)
    table.refuse("installed", np.isnan(columns.installed), lambda row: f"the cell is empty, but {why}.")
    columns.check_today(columns.as_of)
    clock = columns.clock(np.ones(len(table), bool)) if columns.are_dates else None
    scale = time_in(table, "installed", columns.time_unit) if columns.are_dates and not clock else 1.0
    began = columns.began(columns.dated.get("time", math.inf))
    # An age that is a number may run on past the latest date.
    pace = np.where(clock.usage > 0, clock.usage, math.inf) if clock else scale
    ends = began + lives.time / pace * (not clock or "time" not in columns.dated)
    today = columns.today if columns.as_of else max(float(ends.max()), columns.latest or -math.inf)
    return Timeline(Span(float((began + lives.entry / pace).min()), today, columns.are_dates, scale), began, clock)
