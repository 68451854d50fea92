"""The checks on records and registers: input that can be read, but whose answer would be wrong.

Each `refuse_` raises an InputError with a code of its own, and shows the keys that settle it. Each `doubt_` gives a
warning, for a sign that sound input can show too. The triggers are narrow, so that sound files pass.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, option_name, quoted
from maintopt.inputs.cells import is_number
from maintopt.inputs.dates import is_dated
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.table import Column, DataTable, as_yaml, folded
from maintopt.records.common import ON_FAILURE_UNSAID, YEARS, are_years, lie_within, same_as_before, these

if TYPE_CHECKING:
    from maintopt.records.lives import Lives

IN_SERVICE = ("inservice", "inuse", "working", "operating", "active", "alive", "survived")
_DAY_NUMBERS = (20_000, 60_000)  # spreadsheets count days from 1900, so these are the years 1954 to 2064
_ENOUGH_DATES = 8
# From so many different days, the longest silence may be so many times the fourth longest.
_USUAL_SILENCES = ((50, 3.5), (20, 6), (_ENOUGH_DATES, 30))
_ENOUGH_LIVES = 20
_MOST_UNDATED = 0.05
_TWO_UNITS = 2.01  # two years of the calendar may be a day or two longer than twice 365.25 days
_FIRST_LINES = 50  # `unused` holds the cells of at least so many lines
_ODDS_OF_HISTORIES = 10_000
_MAX_CELLS_SHOWN = 8
_COUNTS = ("freq", "frequency", "pieces", "pcs")
_LIKE_A_COUNT = re.compile(r"n|weights?|num(ber)?|units|(no\.?|number)of(units|items|failures)")
_LIKE_A_METER = re.compile(r"hour|mile|cycle|meter|metre|(?<![a-z])(hrs?|h|kms?|odo|smr|smu)(?![a-z])", re.IGNORECASE)
_LIKE_A_COMPONENT = re.compile(r"component|part\b|system|assembly", re.IGNORECASE)


def _error(table: DataTable, column: Column, cause: str, code: str, option: str, row: int = 0) -> InputError:
    """The fault of a column as a whole, which need not be one that is read."""
    return InputError.at(table.place(row), f"column {quoted(column.header)} {cause}", code, option)


def as_typed(moment: float, *, is_date: bool) -> str:
    return datetime.date.fromordinal(max(int(moment), 1)).isoformat() if is_date else f"{moment:.12g}"


# Dates and ages


def refuse_dates_as_numbers(table: DataTable, name: str, time_unit: str, as_of: Moment | None) -> None:
    """Years, or a spreadsheet's day numbers, in a column of moments that would be read in another unit."""
    if (day := length_in(time_unit, "day")) is None or (as_of and not as_of.is_date):
        return
    if table.columns[name].scale != 1:  # its header says what the numbers are
        return
    numbers = table.numbers(name, blank=math.nan)
    is_days = day < 1 and lie_within(numbers, _DAY_NUMBERS)
    if not is_days and not (length_in(time_unit, "year") != 1 and are_years(numbers)):
        return
    if not len(table.left_out):  # the numbers of one group may lie in such a range by chance
        with suppress(InputError):
            numbers = table.whole.numbers(name, blank=math.nan)
    if lie_within(numbers, _DAY_NUMBERS if is_days else YEARS):
        what, form = ("a spreadsheet's numbers for days", "excel") if is_days else ("years", '"%Y"')
        cause = (
            f"looks like {what}, but would be read as times in {time_unit}s. Add `date_format: {form}` beside `file`. "
            f"If they are such times, give today's as a number, as in `as_of: {np.nanmax(numbers):.12g}`."
        )
        row = int(table.blanks(name).argmin())
        raise _error(table, table.columns[name], cause, "dates-as-numbers", "date_format", row)


def doubt_dates_as_numbers(table: DataTable, name: str, unit: str, as_of: Moment | None, problems: Diagnostics) -> None:
    """Day numbers that may as well be a meter's hours, and numbers too large for days, such as 202403."""
    numbers, day = table.numbers(name, blank=math.nan), length_in(unit or "hour", "day")
    if day and not as_of and lie_within(numbers, _DAY_NUMBERS if day > 1 else (100_000, math.inf)):
        message = (
            f"column {quoted(table.columns[name].header)} is read as times in the scenario's unit, but may hold dates. "
            "If so, say how they are written beside `file`, as in `date_format: excel` for a spreadsheet's day numbers."
        )
        problems.warn("times-look-like-dates", table.place(0), message, option="date_format")


def refuse_meter_as_date(table: DataTable, as_of: Moment | None) -> None:
    """Each machine's meter is a clock of its own, so the largest reading in a log is not today for the others."""
    if as_of is None and _LIKE_A_METER.search((column := table.columns["date"]).header):
        cause = (
            "looks like each machine's own meter, but would be read as one clock for all. Add "
            f"`columns: {{reading: {as_yaml(column.header)}}}` beside `file` in the place of `date`, and `meters: "
            "FILE` with each machine's latest reading. If all machines do share this clock, give today's as `as_of`."
        )
        raise _error(table, column, cause, "meter-as-date", "meters")


def refuse_ends_as_ages(table: DataTable, installed: Floats, time: Floats) -> None:
    """Lives whose `time` is no age, but the year or the day's number at which each ended."""
    both = np.isfinite(installed + time)
    if both.any() and np.all((installed > YEARS[0]) & (installed <= time), where=both):
        form = '"%Y"' if are_years(time) else '"%Y%m%d"' if lie_within(time, (18e6, 21e6)) else "excel"
        cause = (
            "would be read as ages, as numbers always are, but it looks like dates that follow `installed`. Say how "
            f"they are written beside `file`, as in `date_format: {form}`. If they are ages, add "
            "`columns: {installed: null}`."
        )
        raise _error(table, table.columns["time"], cause, "ends-as-ages", "date_format", int(both.argmax()))


def refuse_year_as_age(table: DataTable, ages: Floats, time_unit: str) -> None:
    if (column := table.columns.get("age")) is None:
        return
    # Years of the calendar under a header such as `Year built` have not been converted.
    is_in_years = column.scale == 1 and column.origin != "made" and "year" in folded(column.header)
    years = ages if is_in_years else ages / (length_in(time_unit, "year") or math.nan)
    if (rows := (years >= YEARS[0]) & (years <= YEARS[1])).any():
        keys = f"`columns: {{installed: {as_yaml(column.header)}, age: null}}`"
        remedy = f"If the column says when each was installed, add {keys} beside `file`. Otherwise mend the cell."
        fault = "is a year of the calendar, not an age."
        table.refuse("age", rows, lambda row: f"{years[row]:g} {fault} {remedy}", "year-as-age", "columns")


def refuse_two_ages(table: DataTable, ages: Floats, by_date: Floats) -> None:
    """An `age` that is too far from the time since `installed` for rounding to explain. NaN is not given."""
    unit = max(table.columns["age"].scale, 1) if "age" in table else 1  # that of its header, if it is longer
    table.refuse(
        "age",
        np.abs(by_date - ages) > np.maximum(_TWO_UNITS * unit, 0.1 * np.maximum(ages, by_date)),
        lambda row: (
            f"the age is {ages[row]:.6g}, but `installed` makes it {by_date[row]:.4g} today. Keep one of them, with "
            "`columns: {age: null}` or `columns: {installed: null}` beside `file`."
        ),
        "two-ages",
        "columns",
    )


def refuse_no_today(table: DataTable, installed: Floats, *, are_dates: bool) -> None:
    """For a register whose ages count from `installed`, where nothing says what today is."""
    newest = int(np.nanargmax(installed))
    cause = (
        f"says when each asset was new, but nothing says what today is. Add it to the scenario, as in "
        f"`as_of: {as_typed(installed[newest], is_date=are_dates)}` if the newest was installed today; or give "
        f"{option_name('as_of', 'DATE')}."
    )
    raise _error(table, table.columns["installed"], cause, "no-today", "as_of", int(np.isnan(installed).argmin()))


def _long_gap(gaps: Floats, year: float) -> float:
    """The length beyond which a gap between dates is far longer than the usual ones."""
    return max(year, 10 * float(np.sort(gaps)[-4]))


def _strays(dates: Mapping[str, Floats], year: float) -> tuple[Mask, float] | None:
    """The few rows that come after a long gap, and the last date before it."""
    every = np.concatenate(list(dates.values()))
    marks = np.unique(every[np.isfinite(every)])
    if len(marks) < _ENOUGH_DATES:
        return None
    gaps, latest = np.diff(marks), np.fmax.reduce(list(dates.values()))
    for edge in marks[:-1][gaps > _long_gap(gaps, year)].tolist():
        if (rows := latest > edge).sum() <= max(2, 0.01 * np.isfinite(latest).sum()):
            return rows, edge
    return None


def refuse_late_dates(whole: DataTable, dates: Mapping[str, Floats], year: float, *, are_dates: bool) -> None:
    """A stray date that would be taken for today. `dates` are by column, of the rows before `where`."""
    if found := _strays(dates, year):
        rows, edge = found
        name = next(name for name, days in dates.items() if days[rows.argmax()] > edge)
        last, column = as_typed(edge, is_date=are_dates), whole.columns[name]
        cause = (
            f"is long after the other dates, which end at {last}. It would be taken for today, and the units in "
            f"service to have run until then. Mend the date, or say when the records end, as in `as_of: {last}`."
        )
        whole.refuse(name, dates[name] > edge, lambda row: f"{quoted(column[row])} {cause}", "late-date", "as_of")


def refuse_early_orders(table: DataTable, days: Floats, every_day: Floats, year: float, *, are_dates: bool) -> None:
    """A stray date that would begin a very long life. `every_day` has those that `where` left out too."""
    if found := _strays({"date": -every_day}, year):
        column = table.columns["date"]  # `where` compares its cells as they stand
        first = as_typed(-found[1] / column.scale, is_date=are_dates)
        cause = (
            f"is long before the other orders, which begin at {first}, and the unit would be taken to have run "
            f"without a failure in between. Mend the date, or add `where: {{date: {{min: {first}}}}}` beside `file`."
        )
        table.refuse("date", days < -found[1], lambda row: f"{quoted(column[row])} {cause}", "early-date", "where")


def refuse_unread(table: DataTable, name: str, otherwise: str, is_like: Callable[[str, Sequence[str]], bool]) -> None:
    """An unused column that looks like an optional one, by its header and cells. `otherwise` says what is lost."""
    for header, cells in table.unused.items() if name not in (*table.columns, *table.declined) else ():
        if is_like(header, list(filter(None, cells))):
            message = (
                f"column {quoted(header)} is not read, so {otherwise}. Add `columns: {{{name}: {as_yaml(header)}}}` "
                f"beside `file`; or `columns: {{{name}: null}}` if it means something else."
            )
            raise InputError.at(Place(table.file), message, "unread-column", "columns")


# Work orders


def refuse_hole_in_log(
    table: DataTable, days: Floats, starts: Floats, ends: Floats, year: float, *, are_dates: bool
) -> None:
    """Years that are missing from a log. `starts` and `ends` are those of the lives that an order ended.

    A fleet that was renewed all at once is silent for a long time too, but not for longer than most lives last.
    One that is worked on only in shutdowns has other such gaps.
    """
    marks = np.unique(days)
    if len(gaps := np.diff(marks)) < 2 * _ENOUGH_DATES:
        return
    longest = int(gaps.argmax())
    (before, after), gap = marks[longest : longest + 2], gaps[longest]
    is_inside = min(longest + 1, len(gaps) - longest) >= _ENOUGH_DATES
    if not is_inside or gap <= max(_long_gap(gaps, year), 3 * np.sort(gaps)[-2]):
        return
    others = (ends - starts)[(ends <= before) | (starts >= after)]
    if _ENOUGH_LIVES <= len(others) < len(starts) and gap > np.median(others):
        last, first = (as_typed(each / table.columns["date"].scale, is_date=are_dates) for each in (before, after))
        cause = (
            f"has no order between {last} and {first}, which is longer than most lives last, so a part of the log "
            f"seems to be missing. Add that part; or keep what follows it, with `where: {{date: {{min: {first}}}}}` "
            "beside `file`."
        )
        raise _error(table, table.columns["date"], cause, "hole-in-log", "where", int((days == after).argmax()))


def doubt_silence(table: DataTable, days: Floats, today: float, problems: Diagnostics, *, are_dates: bool) -> None:
    """A gap that may be real, as after a whole fleet was renewed, or up to a late `as_of`."""
    marks = np.unique(np.append(days, today))
    gaps = np.diff(marks)
    if (most := next((times for least, times in _USUAL_SILENCES if len(marks) >= least), None)) is None:
        return
    longest = int(gaps.argmax())
    if gaps[longest] <= max(most * np.sort(gaps)[-4], 0.1 * (gaps.sum() - gaps[longest])):
        return
    ends = marks[longest : longest + 2]
    start, end = (as_typed(each, is_date=are_dates) for each in ends)
    is_to_today, is_late = longest + 1 == len(gaps), 2 * longest >= len(gaps)
    check = "`as_of` (by default the file's latest date)" if is_to_today else "those dates"
    row = int((days == (ends[1] if is_late and ends[1] <= days.max() else ends[0])).argmax())
    problems.warn(
        "gap-in-log",
        table.place(row),
        f"there is no order between {start} and {end}, far longer than anywhere else in the log. The units in service "
        f"are taken to have run through it without a failure. Check {check}, and that the export is whole.",
    )


def refuse_undated_failures(table: DataTable, undated: Mask, is_corrective: Mask) -> None:
    if (rows := undated & is_corrective).sum() > _MOST_UNDATED * is_corrective.sum():
        cause = (
            f"{rows.sum():,} of the {is_corrective.sum():,} corrective orders have no date, and lives come out too "
            "long without them. Fill in the dates; or, if those jobs were never done, add "
            "`where: {date: {not: null}}` beside `file`."
        )
        table.refuse("date", rows, lambda row: cause, "undated-failures", "where")


def refuse_several_components(table: DataTable) -> None:
    columns = [table.columns["component"]] if "component" in table else []
    if headers := table.alternatives.get("component"):
        columns += [column for column in table.unused_cells() if column.header in headers]
    for column in columns:
        if (others := column.codes != column.codes[0]).any():
            name = "component" if folded(column.header) == "component" else column.header
            cause = (
                f"names several components ({listing(column.take(slice(None)).distinct, 6)}), which have lives of "
                f"their own. Use {option_name('by', as_yaml(name))} to answer for each, or keep one with "
                f"`where: {{{as_yaml(name)}: {as_yaml(column[0])}}}` beside `file`. If every order renews the whole "
                "unit, add `columns: {component: null}`."
            )
            raise _error(table, column, cause, "several-components", "by", int(others.argmax()))


def doubt_components(table: DataTable, problems: Diagnostics) -> None:
    if like := [header for header, cells in table.unused.items() if cells[1:] and _LIKE_A_COMPONENT.search(header)]:
        message = (
            f"all orders of a unit are taken to renew one component, though {listing(like)} may name several. "
            f"If so, use {option_name('by')} {quoted(like[0])}; if not, `columns: {{component: null}}` says so."
        )
        problems.warn("components-pooled", Place(table.file), message, option="by")


def doubt_repeats(
    table: DataTable, among: Mask, days: Floats, is_corrective: Mask, cost: Floats, problems: Diagnostics
) -> None:
    """Orders that differ only in what is not read, such as their numbers. The lives are not harmed, only the costs."""
    keys = (cost, is_corrective.astype(np.int8), days, table.columns["id"].codes)
    order = np.flatnonzero(among)[np.lexsort([key[among] for key in keys])]
    if len(rows := np.sort(order[same_as_before(order, *keys) & (cost[order] != 0)])):
        problems.warn(
            "recorded-twice",
            table.place(int(rows[0])),
            f"orders that repeat another's unit, date, type and cost ({these(table, rows)}) differ from it elsewhere, "
            "so they add to the cost of their job. If they were booked twice, remove them.",
        )


# Lives


def refuse_several_groups(table: DataTable) -> None:
    if "group" in table and len((column := table.columns["group"]).distinct) > 1:
        cause = (
            f"names several groups ({listing(column.distinct, 4)}), and one law would suit none of them. Use "
            f"{option_name('by', 'group')} to answer for each. If they are alike, add `columns: {{group: null}}` "
            "beside `file`."
        )
        raise _error(table, column, cause, "several-groups", "by", int((column.codes > 0).argmax()))


def refuse_unread_survivors(table: DataTable, timed: Mask) -> None:
    """Units that are said to be in service, in records without an `event`, where each `time` would be a failure."""
    for column in (*table.unused_cells(), *([table.columns["mode"]] if "mode" in table else [])):
        if (rows := timed & column.holding(lambda cell: len(cell) < 12 and folded(cell) in IN_SERVICE)).any():
            others = column.cells_in(timed & ~rows, _MAX_CELLS_SHOWN + 1)
            codes = [f"{as_yaml(cell)}: failed" for cell in others[:_MAX_CELLS_SHOWN]]
            codes += ["..."] * (len(others) > len(codes))
            values = f" and `values: {{event: {{{', '.join(codes)}}}}}`" if codes else ""
            cause = (
                f"says {quoted(column[row := int(rows.argmax())])}, but with no column 'event' every row would be a "
                f"failure. Add `columns: {{event: {as_yaml(column.header)}}}`{values} beside `file`; or "
                "`columns: {event: null}` if every row is one."
            )
            raise _error(table, column, cause, "survivors-not-read", "columns", row)


def refuse_unread_events(table: DataTable, header: str) -> None:
    """For records without an `event`, where the column under this header has the name or the codes of one."""
    message = (
        f"there is no column 'event', but {quoted(header)} may say which units failed. Add beside `file` "
        f"`columns: {{event: {as_yaml(header)}}}`, with `values` for its codes if need be; or "
        "`columns: {event: null}` if every row is a failure."
    )
    raise InputError.at(table.place(0), message, "events-not-read", "columns")


def refuse_unclear_flag(table: DataTable, name: str, flags: Mask, is_yes: Mask) -> None:
    """0 and 1 under a header such as censor."""
    column = table.columns[name]
    sides = ((is_yes, "running"), (~is_yes, "failed"))
    pairs = ", ".join(f"{as_yaml(cell)}: {word}" for rows, word in sides for cell in column.cells_in(flags & rows, 4))
    cause = (
        "has a header under which 1 means failed in some files and running in others. Say which beside `file`: "
        f"`values: {{{name}: {{{pairs}}}}}`, or the reverse."
    )
    raise _error(table, column, cause, "unclear-flag", "values", int(flags.argmax()))


def refuse_two_events(table: DataTable, disagree: Mask) -> None:
    event, flag = table.columns["event"], table.columns["censored"]
    table.refuse(
        "censored",
        disagree,
        lambda row: (
            f"{quoted(flag[row])} disagrees with {quoted(event[row])} under {quoted(event.header)} on whether the unit "
            "failed. Keep one of them, with `columns: {censored: null}` or `columns: {event: null}` beside `file`."
        ),
        "two-events",
        "columns",
    )


def refuse_unread_count(table: DataTable) -> None:
    if any(folded(header) in _COUNTS for header in table.unused):
        for column in (each for each in table.unused_cells() if folded(each.header) in _COUNTS):
            if (rows := column.holding(lambda cell: cell != "1" and is_number(cell))).any():
                cause = (
                    "looks like the number of units that a row stands for, but each would be taken as one. Add "
                    f"`columns: {{count: {as_yaml(column.header)}}}` beside `file`; or `columns: {{count: null}}` if "
                    "it means something else."
                )
                raise _error(table, column, cause, "count-not-read", "columns", int(rows.argmax()))


def doubt_count(table: DataTable, problems: Diagnostics) -> None:
    """Headers that name a count in some files, and a row's number or a mass in others."""
    for header, cells in table.unused.items():
        if _LIKE_A_COUNT.fullmatch(folded(header)) and all(map(str.isdigit, cells)) and set(cells) - {"1"}:
            message = (
                f"column {quoted(header)} is not used, so each row is one unit. If it says how many a row stands for, "
                f"add `columns: {{count: {as_yaml(header)}}}` beside `file`."
            )
            problems.warn("column-not-read", Place(table.file), message, option="columns")


def refuse_nameless_machines(table: DataTable) -> None:
    """Under minimal repair, rows that say neither whose history they continue nor from what age they were watched."""
    fault = "would be taken as a machine of its own, watched from new."
    if "id" in table:
        cause = f"the cell is empty, so the row {fault} Name its machine, or add `where: {{id: {{not: null}}}}`"
        rows = table.blanks("id") & ("entry" not in table)
        table.refuse("id", rows, lambda row: f"{cause} beside `file`.", "machine-not-named", "where")
    elif "entry" not in table and "id" not in table.declined:
        message = (
            f"there is no column 'id' or 'entry', so each row {fault} Beside `file`, name the machines' column, as in "
            "`columns: {id: YOUR HEADER}`; or add `set: {id: machine}` if all rows are of one machine, or "
            "`columns: {id: null}` if each is of its own."
        )
        raise InputError.at(table.place(0), message, "machine-not-named", "columns")


def refuse_overlaps(table: DataTable, entry: Floats, before: Floats) -> None:
    """Under minimal repair, an `entry` below the age `before` at which the machine's previous row ended."""
    table.refuse(
        "entry",
        entry < before * (1 - 1e-9),
        lambda row: (
            f"watching begins at the age {entry[row]:g}, but the machine's previous row runs to {before[row]:g}, so "
            "those ages would count twice. Leave `entry` blank on all but a machine's first row; or, if all were "
            "watched from new, add `columns: {entry: null}` beside `file`."
        ),
        "overlapping-entry",
        "columns",
    )


def refuse_failures_in_window(table: DataTable, rows: Mask) -> None:
    cause = (
        "several failures of one machine are known only to lie after `last_good`, which the fit cannot take. "
        "Add `columns: {last_good: null}` beside `file`, to count them at the `time` when they were found."
    )
    table.refuse("count", rows, lambda row: cause, "failures-in-window", "columns")


def repeated_failures(table: DataTable, advice: str) -> Diagnostic | None:
    """The fault of a log of dated failures, some of one asset, where lives are wanted."""
    if "id" not in table or {"installed", "event"} & table.columns.keys():
        return None
    codes = table.columns["id"].codes
    is_again = (np.bincount(codes)[codes] > 1) & ~table.blanks("id")
    if not (is_again.any() and (is_dated(table, "time") or are_years(table.whole.loose_numbers("time")))):
        return None
    row = int(is_again.argmax())
    return _histories(
        table, table.columns["id"], f"{table.rows[codes == codes[row]]} are of one asset", row, advice
    ).problems[0]


def _histories(table: DataTable, column: Column, sign: str, row: int, advice: str) -> InputError:
    if advice:
        cause = f"shows that an asset fails more than once, though a failure would leave it new: {sign}. {advice}"
        return _error(table, column, cause, ON_FAILURE_UNSAID, "on_failure", row)
    key = "" if column is table.columns.get("id") else f", with `columns: {{id: {as_yaml(column.header)}}}`"
    cause = (
        f"shows the histories of machines that were repaired, but each row would be taken as a life from new: {sign}. "
        f"Use `strategy: minimal-repair` in kind lifetime{key}. If each row is a life of its own, add "
        "`columns: {id: null}` beside `file`."
    )
    return _error(table, column, cause, "repair-histories", "strategy", row)


def refuse_shared_installation(table: DataTable, lives: Lives, machine: Ints, advice: str) -> None:
    """Rows of one unit, installed once. With `entry` they may be parts of one life, if only the last is a failure."""
    order = np.lexsort((lives.entry, lives.time, machine))
    goes_on = order[:-1][same_as_before(order, machine)[1:]]
    if len(rows := goes_on[(lives.failed[goes_on] | ("entry" not in table)) & ~table.blanks("installed")[goes_on]]):
        shared = machine == machine[rows.min()]
        sign = f"{table.rows[shared]} have the same `id` and `installed`"
        raise _histories(table, table.columns["id"], sign, int(shared.argmax()), advice)


def refuse_histories(table: DataTable, lives: Lives, advice: str, *, in_unused: bool) -> None:
    """A column that splits the rows into sets, each with one running row, which is its oldest.

    Among separate lives, the running one of n is the oldest about once in n times.
    """
    time, running = lives.time, ~lives.failed
    if time[running].max(initial=0) < time.max() or running.all():
        return
    # Such a column has a cell of its own for each running row, so its first cells can spare reading the rest.
    early = running[table.lines <= _FIRST_LINES].sum()
    in_unused = in_unused and any(early <= len({"", *cells}) for cells in table.unused.values())
    for column in (*([table.columns["id"]] if "id" in table else []), *(table.unused_cells() if in_unused else [])):
        sizes = np.bincount(sets := column.codes)
        if (np.bincount(sets, running) == (sizes > 0)).all():
            ends = np.bincount(sets, time * running)
            if (time <= ends[sets]).all() and np.log(sizes[sizes > 0]).sum() >= math.log(_ODDS_OF_HISTORIES - 0.5):
                sign = "each of its values has one running row, which is the oldest"
                raise _histories(table, column, sign, int((sizes[sets] > 1).argmax()), advice)


# Ratings and sizes


def has_stray_zeros(index: Floats) -> bool:
    """Whether 0 stands apart from the rest of an index, as where it means no rating."""
    others = index[np.isfinite(index) & (index != 0)]
    if len(values := np.unique(others)) < 2 or (index == 0).sum() <= 3 * (others < values[-1] / 5).sum():
        return False
    return bool(values[0] > 2 * np.median(np.diff(values)))


def refuse_stray_zeros(table: DataTable, index: Floats, instead: str) -> None:
    """`index` has the numbers under `state`, and NaN at its other cells. `instead` stands for no rating."""
    column = table.columns["state"]
    index = index if column.recoded is None else np.where(column.recoded & (index == 0), math.nan, index)
    if has_stray_zeros(index):
        zeros = list(map(as_yaml, column.cells_in(index == 0, _MAX_CELLS_SHOWN)))
        unrated, real = (", ".join(f"{zero}: {ours}" for zero in zeros) for ours in (instead, "0"))
        cause = (
            "an index of 0 is far below the rest, as where it stands for no rating. Say what it means beside `file`, "
            f"as in `values: {{state: {{{unrated}}}}}`; or `values: {{state: {{{real}}}}}` if it is real."
        )
        table.refuse("state", index == 0, lambda row: cause, "stray-zeros", "values")


def refuse_blank_sizes(table: DataTable, type_of: Ints) -> None:
    blank = table.blanks("size")
    cause = (
        "the cell is empty, though other assets of its type have a size, and its costs would be those of size 1. "
        'Fill it in, or give all blanks a size beside `file`, as in `values: {size: {"": 1}}`.'
    )
    table.refuse("size", blank & np.isin(type_of, type_of[~blank]), lambda row: cause, "blank-size", "values")


def refuse_unread_size(table: DataTable, unread: Collection[Column]) -> None:
    for column in unread:
        if re.search("length|area", column.header, re.IGNORECASE):
            rows = column.holding(is_number)
            if 2 * rows.sum() > column.holding(bool).sum():
                cause = (
                    "looks like each asset's size, but there is no `size`, so all would cost the same. Add "
                    f"`columns: {{size: {as_yaml(column.header)}}}` beside `file`; or `columns: {{size: null}}` if "
                    "the costs are per asset."
                )
                raise _error(table, column, cause, "size-not-read", "columns", int(rows.argmax()))
