"""Did the unit fail? The `event` column, or the flag that holds its opposite."""

from __future__ import annotations

import re

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.tables.cells import Table, as_yaml
from maintopt.inputs.tables.columns import folded
from maintopt.inputs.yaml.reader import Reader
from maintopt.scenario.table_keys import mark_unused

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


def meaning(cell: str) -> int:
    whole, _, decimals = folded(cell).replace(",", ".").partition(".")
    return UNKNOWN if decimals.strip("0") or cell.startswith("-") else _MEANINGS.get(whole, UNKNOWN)


def read_events(table: Table, timed: Mask, reader: Reader, *, has_modes: bool) -> Ints:
    """RUNNING, FAILED, LEFT or INTERVAL by row. The rows that are not `timed` have a blank `time`."""
    names = [name for name in ("event", "censored", "censoring") if name in table]
    if not names:
        return np.where(timed & _failed_without_event(table, timed, reader, has_modes), FAILED, RUNNING)
    for name in names[1:]:
        mark_unused(table, name, reader)
    column = table.columns[name := names[0]]
    events = np.array([meaning(cell) for cell in column.distinct], np.int8)[column.codes]
    events[table.blanks(name) & ~timed] = RUNNING
    reversed_rows = _reversed(table, name, (events == YES) | (events == NO), reader)
    events = np.where(events >= YES, np.where((events == YES) != reversed_rows, FAILED, RUNNING), events)

    def cause(row: int) -> str:
        fault = f"{quoted(column[row])} does not say whether the unit failed" if column[row] else "the cell is empty"
        return f"{fault}. Write failed or F; running, censored, suspended or S; or left, for found failed."

    table.refuse(name, events == UNKNOWN, cause, codes=True)
    return events


def _reversed(table: Table, name: str, flags: Mask, reader: Reader) -> Mask:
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
        pairs = ", ".join(f"{as_yaml(cell)}: {'running' if meaning(cell) == YES else 'failed'}" for cell in cells)
        values = f"`values: {{{as_yaml(column.header)}: {{{pairs}}}}}`"
        start = f"under a header such as {quoted(column.header)}, 1 means failed in some files and running in others."
        if name == "censoring":
            message = f"{start} Say which beside `file`: {values}, or the reverse."
            raise InputError.at(table.place(int(theirs.argmax())), message)
        message = f"{start} It is read as failed. For the reverse, add beside `file`: {values}."
        reader.problems.warn(Place(table.file), message)
    return nowhere


def _failed_without_event(table: Table, timed: Mask, reader: Reader, has_modes: bool) -> Mask:
    for name in ("censored", "censoring"):
        if name in table.rivals:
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
        Place(table.file),
        "there is no column 'event', so every row that has a `time` is taken as a failure. If units that are still "
        "running are left out, lives come out too short. `columns: {event: null}` says that this is meant.",
    )
    return timed


def _looks_like_events(header: str, cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if cell]
    if not 0 < len(filled) <= 2 * _MAX_EVENT_CODES:
        return False
    meanings = [meaning(cell) for cell in filled]
    has_word = any(each in (FAILED, RUNNING) and len(cell) > 1 for each, cell in zip(meanings, filled, strict=True))
    return UNKNOWN not in meanings or has_word or bool(_EVENT_HEADERS.fullmatch(folded(header)))
