"""A log of work orders, with each order classed. It is read once, for all its groups."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import Result
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.dates import is_dated, latest_date, read_dates
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.schema import Bounded, Entries, Reader
from maintopt.inputs.selection import Keep, Selection
from maintopt.inputs.table import ID_HEADERS, Column, Columns, DataTable, folded, id_key
from maintopt.inputs.yaml import ListNode, Node
from maintopt.records import checks
from maintopt.records.common import (
    check_as_of,
    last_of_each,
    only,
    read_times,
    refuse_blank_ids,
    these,
    time_in,
    year_of,
)
from maintopt.records.conversions import cancelled_orders, every_moment, read_records, where_headers
from maintopt.records.schema import CALENDAR_TIME, JOB_RULE, ORDER_TYPES
from maintopt.records.usage import Usage
from maintopt.scenario.parameters import Validator
from maintopt.scenario.tables import mark_unused, read_condition

PREVENTIVE, CORRECTIVE, REPAIR, RETIRED, IGNORE = range(5)
TYPE_WORDS = {word: code for code, word in enumerate(ORDER_TYPES)}
TYPE_WORDS |= {"pm": PREVENTIVE, "planned": PREVENTIVE, "cm": CORRECTIVE, "breakdown": CORRECTIVE}
_UNCLASSED = -1
# Why an order has its type. The rules of `jobs` are numbered on from these.
CAUSES = ("its type", "`where` leaves it out", "it repeats another row", "it was cancelled")
_BY_TYPE, _LEFT_OUT, _REPEATED, _CANCELLED = range(4)

ORDER_COLUMNS = Columns(
    ("id", "date", "type"),
    ("component", "cost", "reading"),
    labels=("id", "date", "type", "component"),
    aliases={"id": ID_HEADERS},
    stand_ins={"date": "reading"},
    times=("reading",),
    drops_repeats=True,
    merges_ids=True,
)
_COMPONENT_HEADERS = ("part", "assembly")
_ENOUGH_GAPS = 20
_SILENCE_OVER_GAP = 1.5


@dataclass(frozen=True)
class JobRule:
    where: tuple[Keep, ...]
    type: int
    place: Place


@dataclass(frozen=True, eq=False)
class Machines:
    """By machine: the day of its last order of any sort, and the number and the longest of the gaps between them."""

    last: Floats
    gaps: Ints
    longest: Floats

    @classmethod
    def of(cls, machine: Ints, day: Floats, count: int) -> Machines:
        order = np.lexsort((day, machine))
        machine, day = machine[order], day[order]
        is_last, last, longest = last_of_each(machine), np.full(count, math.nan), np.zeros(count)
        gaps = np.where(is_last, 0, np.diff(day, append=0))
        last[machine[is_last]] = day[is_last]
        longest[machine[is_last]] = np.maximum.reduceat(gaps, np.flatnonzero(np.roll(is_last, 1)))
        return cls(last, np.bincount(machine[gaps > 0], minlength=count), longest)

    def are_silent(self, group: Ints, today: float, year: float) -> Mask:
        """Which of a group's machines have had no order for far longer than is usual."""
        silence, is_known = today - self.last[group], self.gaps[group] >= _ENOUGH_GAPS
        usual = np.where(is_known, self.longest[group], self.longest[group].max())
        is_silent = (silence > year / 2) & (silence > _SILENCE_OVER_GAP * usual)
        can_borrow = self.gaps[group].sum() >= _ENOUGH_GAPS and 2 * (is_silent & ~is_known).sum() <= len(group)
        return np.asarray(is_silent & (is_known | can_borrow))


@dataclass(frozen=True, eq=False)
class OrderLog:
    """Every row of the file. The arrays are by row, and days are days' numbers if `are_dates`, else times.

    Where orders go `by_reading`, each machine has a clock of its own, which is set so that its last reading is 0.
    """

    table: DataTable
    types: Ints
    causes: Ints  # a position in `CAUSES`, or after them among the rules
    days: Floats  # NaN where there is none
    are_dates: bool
    scale: float  # a day in time units; 1 for times, and where a usage turns days into lives
    latest: float  # today, unless `as_of` says otherwise
    time_unit: str
    failure_renews: bool
    follow_up: float | None  # in time units, or in days under a usage; None for the default
    by_reading: bool = False
    registered: set[str] = field(default_factory=set)  # the register's ids, as `id_key` spells them

    @property
    def machine(self) -> Ints:
        return self.table.columns["id"].codes

    @property
    def day(self) -> float | None:
        """The length of a day among the `days`, if they are of the calendar."""
        return 1.0 if self.are_dates else None if self.by_reading else length_in(self.time_unit, "day")

    @property
    def year(self) -> float:
        return math.inf if self.by_reading else year_of(self.time_unit, are_dates=self.are_dates)

    def today(self, as_of: Moment | None) -> float:
        return as_of.value if as_of and not self.by_reading else self.latest

    def is_registered(self, machines: Ints) -> Mask:
        ids = self.table.columns["id"].distinct
        return np.array([id_key(ids[machine]) in self.registered for machine in machines.tolist()], bool)

    @cached_property
    def machines(self) -> Machines:
        counts = np.isfinite(self.days) & (self.causes != _CANCELLED)
        return Machines.of(self.machine[counts], self.days[counts], len(self.table.columns["id"].distinct))

    @cached_property
    def first(self) -> float:
        """The day of the first work on record, in any group."""
        return float(np.nanmin(self.days[self.types <= REPAIR]))

    @cached_property
    def retirements(self) -> Ints:
        return np.flatnonzero(self.types == RETIRED)

    @cached_property
    def costs(self) -> Floats:
        """NaN for a blank, and for an order that is no work. Raises InputError."""
        costs, is_work = np.full(len(self.table), math.nan), self.types <= REPAIR
        if "cost" in self.table:
            costs[is_work] = read_times(only(self.table, "cost", is_work), "cost")
        return costs


@dataclass(frozen=True)
class Share:
    """The work on one machine or component. `failures` are its corrective orders and its repairs."""

    name: str
    orders: int
    failures: int
    cost: float | None  # None where the log has no costs

    @classmethod
    def summed(cls, shares: Iterable[Share]) -> list[Share]:
        """One for each name, ranked by its cost, or else by its failures."""
        sums: dict[str, Share] = {}
        for each in shares:
            if known := sums.get(each.name):
                cost = None if each.cost is None else each.cost + (known.cost or 0)
                each = cls(each.name, each.orders + known.orders, each.failures + known.failures, cost)
            sums[each.name] = each
        return sorted(sums.values(), key=lambda each: (-(each.cost or 0), -each.failures, -each.orders))


@dataclass(frozen=True, eq=False, kw_only=True)
class Orders(Result):
    """Every row of a log. The arrays are in the file's order."""

    shown_as = "orders"
    lists_unused_columns = True

    files: tuple[Path, ...] = field(repr=False)  # that were read
    log: OrderLog = field(repr=False)
    types: Ints = field(repr=False)
    whys: Column = field(repr=False)
    lives: Floats = field(repr=False)  # the age that each order ended
    counts: Mapping[str, int]
    machines: Sequence[Share]
    components: Sequence[Share]


def read_log(keys: Entries, reader: Reader, usage: Usage | None, *, failure_renews: bool) -> DataTable | None:
    """The work that the scenario or its present group has on record, with the `OrderLog` as `parsed`."""
    node, faults = keys["work_orders"], reader.problems.error_count
    rules, picked = _read_rules(keys["jobs"], reader), where_headers(node)
    follow_up = _follow_up(
        CALENDAR_TIME.read_in("day" if usage else reader.time_unit, keys, "follow_up", reader), reader
    )
    if reader.problems.error_count > faults:
        return None
    by = reader.grouping.columns if reader.grouping else ()
    columns = replace(ORDER_COLUMNS, tested=tuple(dict.fromkeys(keep.column for rule in rules for keep in rule.where)))
    if "jobs" in keys:
        columns = replace(columns, required=("id", "date"), optional=("type", *columns.optional))
    if "component" in (by or ("component",)) and not picked.intersection(_COMPONENT_HEADERS):
        columns = replace(columns, aliases={**columns.aliases, "component": _COMPONENT_HEADERS})

    def converted(table: DataTable) -> DataTable:
        tested = {table.key(keep.column) for rule in rules for keep in rule.where}
        tested -= {*ORDER_COLUMNS.names, *(name for name in tested if folded(table.columns[name].header) in picked)}
        types, causes = _classed(table, rules, tested, reader)
        if by_reading := _goes_by_reading(table, usage):
            days = _before_last_reading(table, types, usage, reader), False, 1.0, 0.0
        else:
            days = _days(table, types, reader, is_running=usage is not None)
            mark_unused(table, "reading", reader)
        window = follow_up if days[1] or not usage else None
        log = OrderLog(table.whole, types, causes, *days, reader.time_unit, failure_renews, window, by_reading)
        # A column that only the rules look at says nothing of which machines or components were picked.
        dropped, is_work = tested - set(map(table.key, by)), types[table.positions] <= REPAIR
        table = replace(table, columns={name: each for name, each in table.columns.items() if name not in dropped})
        return replace(table if is_work.all() else table.take(is_work), parsed=log)

    table = read_records(node, reader, columns, converted)
    if table and (register := reader.register()):
        table.parsed.registered.update(map(id_key, register.columns["id"].distinct))
    return table


def _follow_up(given: Bounded | None, reader: Reader) -> float | None:
    if given is None:
        return None
    if given.names:
        reader.problems.error(given.place, "`follow_up` shapes the lives, so it takes no parameter. Write a time.")
        return None
    return float(Validator({}, reader.problems).value(given))


def _read_rules(node: Node | None, reader: Reader) -> list[JobRule]:
    if node is not None and not isinstance(node, ListNode):
        example = "[{where: {Description: {contains: grease}}, type: ignore}]"
        reader.problems.error(node.place, f"`jobs` is a list of rules, such as {example}.")
    rules = []
    for item in node.items if isinstance(node, ListNode) else ():
        if (keys := JOB_RULE.read(item, reader)).is_sound:
            where = tuple(read_condition(column, wanted, reader) for column, wanted in keys["where"].items())
            rules.append(JobRule(where, TYPE_WORDS[keys["type"]], item.place))
    return rules


def _classed(table: DataTable, rules: Sequence[JobRule], tested: Collection[str], reader: Reader) -> tuple[Ints, Ints]:
    """The `types` and `causes` of a log. `tested` are the columns that only the rules look at."""
    whole = table.whole
    causes = np.full(len(whole), _REPEATED, np.int32)
    for rows in table.left_out_by.values():
        causes[rows] = _LEFT_OUT
    causes[table.positions] = _BY_TYPE
    causes[cancelled_orders(table, [whole.columns[name] for name in tested], reader.problems.note)] = _CANCELLED
    if not ((types := _types(table, rules, causes, reader)) <= REPAIR).any():
        message = "no order is preventive, corrective or a repair, so the log shows no work. Check `jobs` and `type`."
        raise InputError.at(Place(table.file), message, "no-work", "jobs")
    return types, causes


def _types(table: DataTable, rules: Sequence[JobRule], causes: Ints, reader: Reader) -> Ints:
    """Each row's type, by the first rule that matches or else by its cell. A rule is noted among the `causes`."""
    whole, is_kept = table.whole, causes == _BY_TYPE
    # A machine's end is that of all its components, whichever of them `where` picks.
    is_beside = causes == _LEFT_OUT
    for name, rows in table.left_out_by.items():
        is_beside &= name == "component" or ~rows
    types = np.full(len(whole), _UNCLASSED, np.int8)
    for number, rule in enumerate(rules):
        selection = Selection(whole, reader.date_order)
        selection.kept = (is_kept | is_beside) & (types == _UNCLASSED)
        selection.apply(whole, rule.where)
        types[selection.kept] = rule.type
        causes[selection.kept & (is_kept | (rule.type == RETIRED))] = len(CAUSES) + number
        for doubt in selection.doubts():
            reader.problems.add(doubt)
        if not selection.kept.any():
            reader.problems.warn("rule-not-used", rule.place, "no order is classed by this rule.", "jobs")
    if column := whole.columns.get("type"):
        known = np.array([TYPE_WORDS.get(cell.casefold(), _UNCLASSED) for cell in column.distinct], np.int8)
        types = np.where(types == _UNCLASSED, known[column.codes], types)
        causes[(causes == _LEFT_OUT) & is_beside & (types == RETIRED)] = _BY_TYPE
    _refuse_unclassed(table, (is_kept & (types == _UNCLASSED))[table.positions])
    return np.where(is_kept | (is_beside & (types == RETIRED)), types, IGNORE)


def _refuse_unclassed(table: DataTable, rows: Mask) -> None:
    if (column := table.columns.get("type")) is None and rows.any():
        message = (
            f"no rule of `jobs` classes these orders ({these(table, rows)}), and there is no column 'type'. Add a "
            "rule for them; a last one such as `{type: ignore}` takes all that are left."
        )
        raise InputError.at(table.place(int(rows.argmax())), message, "order-not-classed", "jobs")

    def cause(row: int) -> str:
        assert column is not None
        fault = f"{quoted(column[row])} does not say what sort of job it was" if column[row] else "the cell is empty"
        words = "preventive (or PM, planned), corrective (or CM, breakdown), repair, retired or ignore"
        return f"{fault}. Use {words}; or class the order by a rule under `jobs`."

    table.refuse("type", rows, cause, option="jobs", codes=True)


def _used(table: DataTable, types: Ints, reader: Reader) -> DataTable:
    """The orders that count. One that is ignored may lack its id and date."""
    is_used = types != IGNORE
    used = table.whole if is_used.all() else replace(table.whole.take(is_used), left_out=table.left_out)
    with reader.problems.collecting():
        refuse_blank_ids(used, "orders")
    return used


def _goes_by_reading(table: DataTable, usage: Usage | None) -> bool:
    """Beside a date, a reading serves only if `columns` names it, or the meters have no dates to go by."""
    if (column := table.columns.get("reading")) is None:
        return False
    is_undated = bool(usage and usage.meters and not usage.given and np.isnan(usage.meters.last).all())
    return column.header == table.columns["date"].header or column.origin == "mapped" or is_undated


def _before_last_reading(table: DataTable, types: Ints, usage: Usage | None, reader: Reader) -> Floats:
    """The `days` of a log that goes by reading."""
    used, days = _used(table, types, reader), np.full(len(types), math.nan)
    if usage is None or usage.meters is None:
        message = (
            "these orders have a `reading`, so each machine's last life ends at its own latest one. Add `meters: "
            "FILE`, a table of `id` and `reading`. If the log ends at each machine's last job, name this same file."
        )
        raise InputError.at(Place(table.file), message, "no-meters", "meters")
    ids, readings = used.columns["id"], read_times(used, "reading")
    used.refuse("reading", np.isnan(readings), lambda row: "the cell is empty. Give the meter's reading at that job.")
    latest, is_gone = usage.own_clock(ids.distinct).latest[ids.codes], types[used.positions] == RETIRED
    np.maximum.at(highest := np.zeros(len(ids.distinct)), ids.codes, readings)
    latest = np.where(np.isin(ids.codes, ids.codes[is_gone]), np.fmax(latest, highest[ids.codes]), latest)
    used.refuse("id", np.isnan(latest), lambda row: f"`meters` has no reading of {quoted(ids[row])}. Add its latest.")
    cause = "Mend one; after a new meter, add what the old one read."
    used.refuse(
        "reading", readings > latest, lambda row: f"it is above the latest under `meters`, {latest[row]:,.10g}. {cause}"
    )
    days[used.positions] = readings - latest
    return days


def _days(table: DataTable, types: Ints, reader: Reader, *, is_running: bool) -> tuple[Floats, bool, float, float]:
    """The `days`, `are_dates`, `scale` and `latest` of a log."""
    whole, used = table.whole, _used(table, types, reader)
    as_of, unit, order = reader.as_of, reader.time_unit, reader.date_order
    if not (are_dates := is_dated(used, "date", compact=is_running or length_in(unit, "day") is not None)):
        checks.refuse_meter_as_date(used, as_of)
        checks.refuse_dates_as_numbers(used, "date", unit, as_of)
    check_as_of(as_of, f"column {quoted(used.columns['date'].header)}", are_dates=are_dates)
    if are_dates:
        scale = 1.0 if is_running else time_in(used, "date", unit)
        values = np.floor(read_dates(used, "date", order, blank=math.nan))
    else:
        scale, values = 1.0, read_times(used, "date")
        checks.doubt_dates_as_numbers(used, "date", unit, as_of, reader.problems)
    every, year = every_moment(used, "date", order, are_dates=are_dates), year_of(unit, are_dates=are_dates)
    checks.refuse_early_orders(used, values, every, year, are_dates=are_dates)
    if not as_of:
        checks.refuse_late_dates(whole, {"date": every}, year, are_dates=are_dates)
    latest = np.floor(latest_date(used, "date", order)) if are_dates else np.nanmax(every, initial=0)
    days = every_moment(used, "date", order, are_dates=are_dates, capped=False) if len(used) < len(every) else every
    days[used.positions] = values
    cause = "the cell is empty, but the order retires its machine. Say when."
    whole.refuse("date", (types == RETIRED) & np.isnan(days), lambda row: cause)
    return days, are_dates, scale, float(latest)
