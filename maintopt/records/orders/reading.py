"""The table under `work_orders:`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place, Problems, listing, quoted, some_lines
from maintopt.inputs.tables.cells import Table, as_yaml
from maintopt.inputs.tables.columns import ID_HEADERS, Columns
from maintopt.inputs.tables.dates import is_dated, latest_date, read_dates
from maintopt.inputs.time_units import length_in
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.orders import doubts
from maintopt.records.orders.fitted import FittedOrders
from maintopt.records.orders.jobs import Jobs, MeanCost
from maintopt.records.times import read_times
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.table_keys import mark_unused, read_table_node

ORDER_COLUMNS = Columns(
    ("id", "date", "type"),
    ("component", "cost"),
    labels=("id", "date", "type", "component"),
    aliases={"id": ID_HEADERS},
)
IS_CORRECTIVE = dict.fromkeys(("preventive", "pm", "planned"), False) | dict.fromkeys(
    ("corrective", "cm", "breakdown"), True
)
_COST_TYPES = {"preventive_cost": False, "failure_cost": True}
_LIKE_A_COMPONENT = re.compile(r"component|part\b|system|assembly", re.IGNORECASE)
_FEW_JOBS = 5
_MANY_FREE = 0.1


@dataclass(frozen=True, eq=False)
class _Days:
    values: Floats  # NaN where blank
    today: float
    are_dates: bool
    length: float  # of a day, in time units; 1 for times


def read_orders(node: Node, law: LawSpec, fitted_costs: Mapping[str, Place], reader: Reader) -> FittedOrders | None:
    """`fitted_costs` are the keys given as `fit`. None after a fault, which goes to the reader's problems."""
    if (table := read_table_node(node, reader, ORDER_COLUMNS)) is None:
        return None
    problems, faults = reader.problems, reader.problems.error_count
    with problems.collecting():
        table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the unit on each of its orders.")
    with problems.collecting():
        days = _days(table, reader)
    with problems.collecting():
        is_corrective = _types(table)
    with problems.collecting():
        cost = _costs(table, bool(fitted_costs), reader)
    with problems.collecting():
        _refuse_pooling(table, reader)
    if problems.error_count > faults or (reader.grouping and reader.grouping.is_whole):
        return None
    with problems.collecting():
        rows = _rows_used(table, days, problems)
        jobs = Jobs.of(table.columns["id"].codes[rows], days.values[rows], is_corrective[rows], cost[rows])
        table = table if len(rows) == len(table) else table.take(rows)
        if fitted_costs and (blank := np.isnan(cost[rows])).any():
            message = f"orders with no cost ({_these(table, blank)}) add nothing to their job, and a job with none"
            problems.warn(table.place(int(blank.argmax())), f"{message} is left out of the mean.")
        if law.needs_fit and (jobs.day == days.today).all():
            message = "every order is of the last day, so no life has begun. Export a longer stretch of the log."
            raise InputError.at(Place(table.file), message)
        found = [
            *doubts.spelt_alike(table, "id", "two units"),
            *doubts.long_silence(table, days.values[rows], days.today, are_dates=days.are_dates),
        ]
        if fitted_costs and len(jobs.day) < len(rows):
            found += doubts.repeated_orders(table, days.values[rows], is_corrective[rows], cost[rows])
        for doubt in found:
            problems.warn(doubt.place, doubt.message)
        means = {name: _mean_cost(name, place, jobs, table, problems) for name, place in fitted_costs.items()}
        return FittedOrders(table, jobs, law, means, days.today, days.length, are_dates=days.are_dates)
    return None


def _these(table: Table, rows: Mask) -> str:
    return f"{int(rows.sum()):,} of {len(table):,}: {some_lines(table.lines[rows])}"


def _days(table: Table, reader: Reader) -> _Days:
    as_of, length, header = reader.as_of, length_in(reader.time_unit, "day"), quoted(table.columns["date"].header)
    are_dates = is_dated(table, "date", compact=length is not None)
    if as_of and as_of.is_date != are_dates:
        theirs, ours = ("dates", "a time") if are_dates else ("numbers", "a date")
        raise InputError.at(as_of.place, f"`as_of` is {ours}, and column {header} has {theirs}. Make them alike.")
    if not are_dates:
        times = read_times(table, "date", math.nan)
        if length is not None or not reader.time_unit:  # km or cycles are never dates
            reader.problems.warn(
                Place(table.file),
                f"column {header} holds numbers, which are read as times in the scenario's unit. If they are dates, "
                "add `date_format` beside `file`, or format the cells as dates and save again.",
            )
        return _Days(times, as_of.value if as_of else _latest_time(table.whole, times), False, 1.0)
    if length is None:
        message = f"column {header} holds dates, so the scenario must say in what unit it counts time."
        raise InputError.at(table.place(0), f"{message} Add `units: {{time: day}}`, or hour, week, month or year.")
    days = np.floor(read_dates(table, "date", reader.date_order, blank=math.nan))
    today = as_of.value if as_of else latest_date(table, "date", reader.date_order)
    return _Days(days, float(np.floor(today)), True, length)


def _latest_time(whole: Table, times: Floats) -> float:
    with suppress(InputError):  # a fault in rows that `where` left out
        times = whole.numbers("date", blank=math.nan)
    return float(np.nanmax(times, initial=0))


def _types(table: Table) -> Mask:
    column = table.columns["type"]
    known = [IS_CORRECTIVE.get(cell.casefold()) for cell in column.distinct]

    def cause(row: int) -> str:
        fault = f"{quoted(column[row])} does not say what sort of job it was" if column[row] else "the cell is empty"
        return f"{fault}. Use preventive (or PM, planned) and corrective (or CM, breakdown)."

    table.refuse("type", np.array([each is None for each in known])[column.codes], cause, codes=True)
    return np.array(known, dtype=bool)[column.codes]


def _costs(table: Table, is_needed: bool, reader: Reader) -> Floats:
    if not is_needed:
        mark_unused(table, "cost", reader)
        return np.full(len(table), math.nan)
    table.require("cost", "a cost is given as `fit`")
    return read_times(table, "cost", math.nan)


def _refuse_pooling(table: Table, reader: Reader) -> None:
    if reader.grouping and reader.grouping.is_whole:
        return
    if "component" not in table:
        like = [header for header, cells in table.unused.items() if len(cells) > 1 and _LIKE_A_COMPONENT.search(header)]
        if like and not reader.grouping and not len(table.left_out):
            reader.problems.warn(
                Place(table.file),
                f"all orders of a unit are taken to renew one component, though {listing(like)} may name several. "
                f"If so, use --by {quoted(like[0])}.",
            )
        return
    column = table.columns["component"]
    if len(column.distinct) > 1:
        raise InputError.at(
            Place(table.file),
            f"the orders are for several components ({listing(column.distinct, 6)}), which have lives of their own. "
            f"Use --by component to answer for each, or keep one with `where: {{component: {as_yaml(column[0])}}}`.",
        )


def _rows_used(table: Table, days: _Days, problems: Problems) -> Ints:
    undated, later = np.isnan(days.values), days.values > days.today
    for rows, which in ((undated, "with no date"), (later, "dated after `as_of`")):
        if rows.any():
            problems.warn(table.place(int(rows.argmax())), f"orders {which} are left out ({_these(table, rows)}).")
    if (undated | later).all():
        raise InputError.at(Place(table.file), "no order has a date up to `as_of`.")
    return np.flatnonzero(~(undated | later))


def _mean_cost(name: str, place: Place, jobs: Jobs, table: Table, problems: Problems) -> MeanCost:
    sort = "corrective" if _COST_TYPES[name] else "preventive"
    chosen = (jobs.is_corrective == _COST_TYPES[name]) & ~np.isnan(jobs.cost)
    if not chosen.any():
        lack = (
            f"no {sort} job has a cost"
            if (jobs.is_corrective == _COST_TYPES[name]).any()
            else f"there is no {sort} job"
        )
        raise InputError.at(place, f"{lack}, so `{name}` cannot be fitted. Give it a number.")
    found, free = MeanCost.of(jobs.cost[chosen]), chosen & (jobs.cost == 0)
    if found.mean <= 0:
        raise InputError.at(place, f"the {sort} jobs cost {found.mean:g} on average. Give `{name}` a number.")
    if found.jobs < _FEW_JOBS:
        problems.warn(place, f"`{name}` rests on only {found.jobs} {sort} job{'s' if found.jobs > 1 else ''}.")
    if free.sum() > _MANY_FREE * found.jobs:
        problems.warn(
            table.place(int(jobs.row[free].min())),
            f"{int(free.sum()):,} of {found.jobs:,} {sort} jobs cost 0, which lowers `{name}`. If 0 means that no "
            "cost was booked, add `values: {cost: {0: null}}`.",
        )
    return found
