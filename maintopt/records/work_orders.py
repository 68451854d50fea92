"""Lives and costs, from a log of work orders.

The checks at the end warn of a log that is not what it seems: each sign would change the answer, and none is certain.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import DRAWS, Context, Estimate
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, option_name, quoted
from maintopt.inputs.dates import is_dated, latest_date, read_dates
from maintopt.inputs.expressions import length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, as_yaml
from maintopt.inputs.yaml import Node
from maintopt.numerics.mle import NORMAL_95
from maintopt.records.common import (
    check_as_of,
    last_of_each,
    like_dates,
    read_times,
    refuse_blank_ids,
    same_as_before,
    varies_within,
)
from maintopt.records.lifetime import DistributionFit, FittedLives
from maintopt.records.lifetime_data import RecordedUnits
from maintopt.records.lives import Lives
from maintopt.scenario.distributions import DistributionSpec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused, read_table_node

ORDER_COLUMNS = Columns(
    ("id", "date", "type"),
    ("component", "cost"),
    labels=("id", "date", "type", "component"),
    aliases={"id": ID_HEADERS},
    drops_repeats=True,
)
IS_CORRECTIVE = dict.fromkeys(("preventive", "pm", "planned"), False)
IS_CORRECTIVE |= dict.fromkeys(("corrective", "cm", "breakdown"), True)
# From so many different days, the longest silence may be so many times the fourth longest.
_USUAL_SILENCES = ((50, 3.5), (20, 6), (8, 30))
_MIN_SILENCE = 0.1  # of the rest of the log
_SEEDS = {"preventive_cost": 101, "failure_cost": 102}
_COST_TYPES = {"preventive_cost": False, "failure_cost": True}
_LIKE_A_COMPONENT = re.compile(r"component|part\b|system|assembly", re.IGNORECASE)
_FEW_JOBS = 5
_MANY_FREE = 0.1


@dataclass(frozen=True, eq=False)
class _Days:
    """The dates of the orders, and today, as days' numbers or as times."""

    values: Floats  # NaN where blank
    today: float
    are_dates: bool
    length: float  # of a day, in time units; 1 for times


@dataclass(frozen=True, eq=False)
class Jobs:
    """The jobs of a log, in order of unit and day. Each leaves its unit as new."""

    unit: Ints
    day: Floats
    is_corrective: Mask
    cost: Floats  # NaN where no order of the job has one
    row: Ints  # of its last order

    @classmethod
    def of(cls, unit: Ints, day: Floats, is_corrective: Mask, cost: Floats) -> Jobs:
        """A unit's orders of one day are one job: corrective if any is, at the sum of their costs."""
        order = np.lexsort((day, unit))
        firsts = np.flatnonzero(~same_as_before(order, unit, day))
        unit, day, cost = unit[order], day[order], cost[order]
        is_priced = np.logical_or.reduceat(~np.isnan(cost), firsts)
        total = np.where(is_priced, np.add.reduceat(np.nan_to_num(cost), firsts), math.nan)
        last_rows = order[np.append(firsts[1:], len(order)) - 1]
        return cls(unit[firsts], day[firsts], np.logical_or.reduceat(is_corrective[order], firsts), total, last_rows)

    @property
    def is_last(self) -> Mask:
        return last_of_each(self.unit)

    def lives(self, today: float) -> tuple[Floats, Mask, Ints]:
        """For the life that each job starts: its length, whether it ends in a failure, and the row that ends it."""
        is_last = self.is_last
        length = np.where(is_last, today, np.roll(self.day, -1)) - self.day
        return length, np.roll(self.is_corrective, -1) & ~is_last, np.where(is_last, self.row, np.roll(self.row, -1))


@dataclass(frozen=True)
class MeanCost:
    mean: float
    standard_error: float
    jobs: int

    @classmethod
    def of(cls, costs: Floats) -> MeanCost:
        """The mean of some costs. One job says nothing of the spread, which is then taken to equal its cost."""
        spread = float(costs.std(ddof=1)) if len(costs) > 1 else abs(float(costs[0]))
        return cls(float(costs.mean()), spread / math.sqrt(len(costs)), len(costs))

    def shifted(self, deviate: float) -> float:
        """The mean so many standard errors away on the log scale, as costs are skewed and cannot fall below 0."""
        return self.mean * math.exp(min(deviate * self.standard_error / self.mean, 50)) if self.mean > 0 else self.mean

    def estimate(self, name: str) -> Estimate:
        return Estimate(name, self.mean, self.shifted(-NORMAL_95), self.shifted(NORMAL_95))


class FittedOrders(FittedLives):
    """What a log gives a scenario: its distribution, its costs, and the rates at which work was really done."""

    def __init__(
        self, table: DataTable, jobs: Jobs, days: _Days, spec: DistributionSpec, costs: Mapping[str, MeanCost]
    ) -> None:
        length, failed, rows = jobs.lives(days.today)
        begun = length > 0
        lives = Lives.of(days.length * length[begun], failed[begun], table.rows[rows[begun]])
        super().__init__({None: spec}, {None: lives} if spec.needs_fit else {})
        self._table, self._jobs, self._days = table, jobs, days
        self.costs, self.time_watched = costs, days.length * float(length.sum())
        self.failures, self.planned_jobs = int(failed.sum()), int((~failed & ~jobs.is_last).sum())

    def cost(self, name: str, context: BuildContext) -> float:
        """The mean, or the context's draw from it."""
        if context.draw is None:
            return self.costs[name].mean
        deviates = np.random.default_rng(_SEEDS[name]).standard_normal(DRAWS)
        return self.costs[name].shifted(float(deviates[context.draw]))

    def units(self) -> RecordedUnits:
        days, is_last, ids = self._days, self._jobs.is_last, self._table.columns["id"]
        rows, renewed = self._jobs.row[is_last], self._jobs.day[is_last]
        names, ages = [ids[row] for row in rows.tolist()], days.length * (days.today - renewed)
        figures = np.ones(len(rows), bool), ages, renewed, days.are_dates, days.today
        return RecordedUnits(self._table, rows, names, *figures, unplanned=_with_other_components(self._table))

    def result(self, context: Context, build_context: BuildContext) -> DistributionFit:
        fit, jobs = super().result(context, build_context), self._jobs
        counts = {
            "rows": len(self._table),
            "jobs": len(jobs.day),
            "units": int(jobs.is_last.sum()),
            "failures": self.failures,
            "replaced_by_plan": self.planned_jobs,
            "running": int(jobs.is_last.sum()),
        }
        return replace(fit, counts=counts, costs=tuple(cost.estimate(name) for name, cost in self.costs.items()))


def read_orders(
    node: Node, distribution: DistributionSpec, fitted_costs: Mapping[str, Place], reader: Reader
) -> FittedOrders | None:
    """The log under `work_orders`, or None after a fault. `fitted_costs` are the keys given as `fit`."""
    if (table := read_table_node(node, reader, ORDER_COLUMNS)) is None:
        return None
    problems, faults = reader.problems, reader.problems.error_count
    with problems.collecting():
        refuse_blank_ids(table, "orders")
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
        dates, is_corrective, cost = days.values[rows], is_corrective[rows], cost[rows]
        jobs = Jobs.of(table.columns["id"].codes[rows], dates, is_corrective, cost)
        table = table if len(rows) == len(table) else table.take(rows)
        if fitted_costs and (blank := np.isnan(cost)).any():
            message = f"orders with no cost ({_these(table, blank)}) add nothing to their job, and a job with none"
            problems.warn("cost-left-out", table.place(int(blank.argmax())), f"{message} is left out of the mean.")
        if distribution.needs_fit and (jobs.day == days.today).all():
            message = "every order is of the last day, so no life has begun. Export a longer stretch of the log."
            raise InputError.at(Place(table.file), message)
        doubts = [*spelt_alike(table, "id", "two units")]
        doubts += long_silence(table, dates, days.today, are_dates=days.are_dates)
        if fitted_costs and len(jobs.day) < len(rows):
            doubts += repeated_orders(table, dates, is_corrective, cost)
        for doubt in doubts:
            problems.add(doubt)
        means = {name: _mean_cost(name, place, jobs, table, problems) for name, place in fitted_costs.items()}
        return FittedOrders(table, jobs, days, distribution, means)
    return None


def _with_other_components(table: DataTable) -> tuple[str, ...]:
    """The ids that `where` or the split into groups left out only because their orders are for other components.

    Without a `component`, a column that picks rows names one if it varies within a unit, as a site or a model does not.
    """
    whole = table.whole
    ids, of_component, of_fleet = whole.columns["id"], np.ones(len(whole), bool), ~whole.blanks("id")
    for name in set(whole.columns).intersection(table.columns) - {"id", "date", "type", "cost"}:
        column = whole.columns[name]
        is_component = name == "component" if "component" in table else varies_within(ids.codes, column.codes)
        kept = of_component if is_component else of_fleet
        kept &= column.holding(set(table.columns[name].distinct).__contains__)
    return tuple(ids.distinct[code] for code in np.setdiff1d(ids.codes[of_fleet], ids.codes[of_component]).tolist())


def _these(table: DataTable, rows: Ints | Mask) -> str:
    lines = table.rows[rows]
    return f"{len(lines):,} of {len(table):,}: {lines}"


def _days(table: DataTable, reader: Reader) -> _Days:
    as_of, length, header = reader.as_of, length_in(reader.time_unit, "day"), quoted(table.columns["date"].header)
    are_dates = is_dated(table, "date", compact=length is not None)
    check_as_of(as_of, f"column {header}", are_dates=are_dates)
    if not are_dates:
        times = read_times(table, "date")
        if length is not None or not reader.time_unit:  # km or cycles are never dates
            remedy = "If they are dates, add `date_format` beside `file`, or format the cells as dates and save again."
            doubt = f"holds numbers, which are read as times in the scenario's unit. {remedy}"
            reader.problems.add(like_dates(table, "date", doubt))
        return _Days(times, as_of.value if as_of else _latest_time(table.whole, times), False, 1.0)
    if length is None:
        message = f"column {header} holds dates, so the scenario must say in what unit it counts time."
        raise InputError.at(table.place(0), f"{message} Add `units: {{time: day}}`, or hour, week, month or year.")
    days = np.floor(read_dates(table, "date", reader.date_order, blank=math.nan))
    today = as_of.value if as_of else latest_date(table, "date", reader.date_order)
    return _Days(days, float(np.floor(today)), True, length)


def _latest_time(whole: DataTable, times: Floats) -> float:
    with suppress(InputError):  # a fault in rows that `where` left out
        times = whole.numbers("date", blank=math.nan)
    return float(np.nanmax(times, initial=0))


def _types(table: DataTable) -> Mask:
    column = table.columns["type"]
    known = [IS_CORRECTIVE.get(cell.casefold()) for cell in column.distinct]

    def cause(row: int) -> str:
        fault = f"{quoted(column[row])} does not say what sort of job it was" if column[row] else "the cell is empty"
        return f"{fault}. Use preventive (or PM, planned) and corrective (or CM, breakdown)."

    table.refuse("type", np.array([each is None for each in known])[column.codes], cause, codes=True)
    return np.array(known, dtype=bool)[column.codes]


def _costs(table: DataTable, is_needed: bool, reader: Reader) -> Floats:
    if not is_needed:
        mark_unused(table, "cost", reader)
        return np.full(len(table), math.nan)
    table.require("cost", "a cost is given as `fit`")
    return read_times(table, "cost")


def _refuse_pooling(table: DataTable, reader: Reader) -> None:
    if reader.grouping and reader.grouping.is_whole:
        return
    if "component" not in table:
        like = [header for header, cells in table.unused.items() if len(cells) > 1 and _LIKE_A_COMPONENT.search(header)]
        if like and not reader.grouping and not len(table.left_out):
            reader.problems.warn(
                "components-pooled",
                Place(table.file),
                f"all orders of a unit are taken to renew one component, though {listing(like)} may name several. "
                f"If so, use {option_name('by')} {quoted(like[0])}.",
                option="by",
            )
        return
    column = table.columns["component"]
    if len(column.distinct) > 1:
        raise InputError.at(
            Place(table.file),
            f"the orders are for several components ({listing(column.distinct, 6)}), which have lives of their own. "
            f"Use {option_name('by', 'component')} to answer for each, or keep one with `where: {{component: "
            f"{as_yaml(column[0])}}}`.",
        )


def _rows_used(table: DataTable, days: _Days, problems: Diagnostics) -> Ints:
    undated, later = np.isnan(days.values), days.values > days.today
    for rows, which in ((undated, "with no date"), (later, "dated after `as_of`")):
        if rows.any():
            message = f"orders {which} are left out ({_these(table, rows)})."
            problems.warn("orders-left-out", table.place(int(rows.argmax())), message)
    if (undated | later).all():
        raise InputError.at(Place(table.file), "no order has a date up to `as_of`.")
    return np.flatnonzero(~(undated | later))


def _mean_cost(name: str, place: Place, jobs: Jobs, table: DataTable, problems: Diagnostics) -> MeanCost:
    sort = "corrective" if _COST_TYPES[name] else "preventive"
    of_sort = jobs.is_corrective == _COST_TYPES[name]
    if not (chosen := of_sort & ~np.isnan(jobs.cost)).any():
        lack = f"no {sort} job has a cost" if of_sort.any() else f"there is no {sort} job"
        raise InputError.at(place, f"{lack}, so `{name}` cannot be fitted. Give it a number.")
    cost, free = MeanCost.of(jobs.cost[chosen]), chosen & (jobs.cost == 0)
    if cost.mean <= 0:
        raise InputError.at(place, f"the {sort} jobs cost {cost.mean:g} on average. Give `{name}` a number.")
    if cost.jobs < _FEW_JOBS:
        message = f"`{name}` rests on only {cost.jobs} {sort} job{'s' if cost.jobs > 1 else ''}."
        problems.warn("few-jobs", place, message)
    if free.sum() > _MANY_FREE * cost.jobs:
        problems.warn(
            "zero-costs",
            table.place(int(jobs.row[free].min())),
            f"{int(free.sum()):,} of {cost.jobs:,} {sort} jobs cost 0, which lowers `{name}`. If 0 means that no "
            "cost was booked, add `values: {cost: {0: null}}`.",
            option="values",
        )
    return cost


def spelt_alike(table: DataTable, name: str, outcome: str) -> Iterator[Diagnostic]:
    """Names that differ only in case, spaces or leading zeros. `outcome` says what they are taken for."""
    column, first = table.columns[name], dict[str, str]()
    pairs = [
        (cell, kept)
        for cell in filter(None, column.distinct)
        if (kept := first.setdefault(cell.casefold().replace(" ", "").lstrip("0"), cell)) != cell
    ]
    if pairs:
        (cell, kept), more = pairs[0], f", as are {len(pairs) - 1:,} more such pairs" if len(pairs) > 1 else ""
        yield Diagnostic.warning(
            "spelt-alike",
            table.place(int(column.holding(cell.__eq__).argmax())),
            f"{quoted(cell)} and {quoted(kept)} are taken for {outcome}{more}. If they are the same, add "
            f"`values: {{{as_yaml(column.header)}: {{{as_yaml(cell)}: {as_yaml(kept)}}}}}` beside `file`.",
            option="values",
        )


def repeated_orders(table: DataTable, days: Floats, is_corrective: Mask, cost: Floats) -> Iterator[Diagnostic]:
    """Orders that repeat, as where two exports overlap. The lives are not harmed, but the costs are."""
    keys = (cost, is_corrective.astype(np.int8), days, table.columns["id"].codes)
    order = np.lexsort(keys)
    if len(rows := np.sort(order[same_as_before(order, *keys) & (cost[order] != 0)])):
        yield Diagnostic.warning(
            "recorded-twice",
            table.place(int(rows[0])),
            f"orders that repeat another's unit, date, type and cost ({_these(table, rows)}) add to the cost of their "
            "job. If they were exported twice, remove them.",
        )


def long_silence(table: DataTable, days: Floats, today: float, *, are_dates: bool) -> Iterator[Diagnostic]:
    """A gap in the log: a mistyped year, a stand-in such as 1900-01-01, years left out, or a late `as_of`."""
    marks = np.unique(np.append(days, today))
    gaps = np.diff(marks)
    if (most := next((times for least, times in _USUAL_SILENCES if len(marks) >= least), None)) is None:
        return
    longest = int(gaps.argmax())
    if gaps[longest] <= max(most * np.sort(gaps)[-4], _MIN_SILENCE * (gaps.sum() - gaps[longest])):
        return
    ends = marks[longest : longest + 2]
    start, end = (datetime.date.fromordinal(int(each)) if are_dates else f"{each:g}" for each in ends)
    is_to_today, is_late = longest + 1 == len(gaps), 2 * longest >= len(gaps)
    check = "`as_of` (by default the file's latest date)" if is_to_today else "those dates"
    row = int((days == (ends[1] if is_late and ends[1] <= days.max() else ends[0])).argmax())
    yield Diagnostic.warning(
        "gap-in-log",
        table.place(row),
        f"there is no order between {start} and {end}, far longer than anywhere else in the log. The units in service "
        f"are taken to have run through it without a failure. Check {check}, and that the export is whole.",
    )
