"""The columns of a table of lives, as arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Place, Problems, quoted
from maintopt.inputs.tables.columns import ID_HEADERS
from maintopt.inputs.tables.reading import Columns, Table
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.lives.ages import AgeColumns
from maintopt.records.lives.events import INTERVAL, LEFT, RUNNING, RUNNING_HEADERS, UNCLEAR_HEADERS, read_events
from maintopt.records.lives.lives import Lives
from maintopt.records.rows import Rows
from maintopt.records.times import MAX_TIME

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


def read_counts(table: Table) -> Floats | None:
    if "count" not in table and "count" not in table.rivals:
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
    table, problems = columns.table, Problems()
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
        reader.problems.warn(doubt.place, doubt.message)
    last_good = np.where(np.isnan(last_good), np.where(events == LEFT, 0.0, time), last_good)
    last_good = np.where(failed, np.maximum(last_good, entry), time)
    windows = last_good if (last_good < time).any() else None
    return Lives(time, failed, entry, Rows(table.file, table.lines), counts, windows)


def _check(table: Table, time: Floats, failed: Mask, entry: Floats, last_good: Floats, unbounded: Mask) -> None:
    problems = Problems()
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


def as_histories(lives: Lives, table: Table, problems: Problems) -> Lives:
    """Rows with one `id` as one machine, each watched from the row before unless it gives `entry`."""
    if "id" not in table and "id" not in table.rivals:
        if "entry" not in table and "id" not in table.declined:
            problems.warn(
                Place(table.file),
                "there is no column 'id', so each row is taken as a machine of its own, watched from new. If a machine "
                "has several rows, name its column beside `file`, as in `columns: {id: YOUR HEADER}`.",
            )
        return lives
    table.require("id", "under minimal repair a machine's rows are one history")
    machine = machines_of(table)
    if len(nameless := lives.rows[table.blanks("id")]):
        problems.warn(nameless.place, f"a row without an `id` is taken as a machine of its own ({nameless}).")
    order = np.lexsort((~lives.failed, lives.time, machine))
    before = np.empty(len(order))
    before[order] = np.where(np.append(False, np.diff(machine[order]) == 0), np.roll(lives.time[order], 1), 0.0)
    entry = np.where(table.blanks("entry"), before, lives.entry) if "entry" in table else before
    if len(overlapping := lives.rows[entry < before]):
        message = f"`entry` is before the machine's previous `time` ({overlapping}), so those ages count twice."
        problems.warn(overlapping.place, f"{message} Leave it blank to watch from the row before.")
    last_good = None if lives.last_good is None else np.maximum(lives.last_good, entry)
    return replace(lives, entry=entry, last_good=last_good, machine=machine)


def machines_of(table: Table) -> Ints:
    """A number for each `id`, within its group. An id that was installed anew is another machine."""
    blank = table.blanks("id")
    machine = np.where(blank, len(table) + np.arange(len(table)), table.columns["id"].codes)
    for name in ("group", "installed"):
        if name in table and not table.blanks(name).any():
            machine = np.unique(machine * len(table) + table.columns[name].codes, return_inverse=True)[1]
    return machine
