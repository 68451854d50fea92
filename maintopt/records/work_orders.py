"""Lives and costs, from a log of work orders."""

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
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing, option_name, quoted, some_lines
from maintopt.inputs.dates import is_dated, latest_date, read_dates
from maintopt.inputs.expressions import length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, as_yaml
from maintopt.inputs.yaml import Node
from maintopt.numerics.mle import NORMAL_95
from maintopt.records.common import Rows, read_times, same_as_before
from maintopt.records.lifetime import DistributionFit, FittedLives
from maintopt.records.lifetime_data import Lives, RecordedUnits
from maintopt.scenario.distributions import DistributionSpec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused, read_table_node

# From orders to jobs, and from jobs to lives.


@dataclass(frozen=True, eq=False)
class Jobs:
    """In order of unit and day. Each leaves its unit as new."""

    unit: Ints
    day: Floats
    is_corrective: Mask
    cost: Floats  # NaN where no order of the job has one
    row: Ints  # of its last order

    @classmethod
    def of(cls, unit: Ints, day: Floats, is_corrective: Mask, cost: Floats) -> Jobs:
        """A unit's orders of one day are one job: corrective if any is, at the sum of their costs."""
        order = np.lexsort((day, unit))
        unit, day, cost = unit[order], day[order], cost[order]
        firsts = np.flatnonzero(np.append(True, (np.diff(unit) != 0) | (np.diff(day) != 0)))
        is_priced = np.logical_or.reduceat(~np.isnan(cost), firsts)
        total = np.where(is_priced, np.add.reduceat(np.nan_to_num(cost), firsts), math.nan)
        last_rows = order[np.append(firsts[1:], len(order)) - 1]
        return cls(unit[firsts], day[firsts], np.logical_or.reduceat(is_corrective[order], firsts), total, last_rows)

    @property
    def is_last(self) -> Mask:
        return np.append(np.diff(self.unit) != 0, True)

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
        """One job says nothing of the spread, which is then taken to equal its cost."""
        spread = float(costs.std(ddof=1)) if len(costs) > 1 else abs(float(costs[0]))
        return cls(float(costs.mean()), spread / math.sqrt(len(costs)), len(costs))

    def at(self, deviate: float) -> float:
        """So many standard errors away on the log scale, since costs are skewed and cannot fall below 0."""
        return self.mean * math.exp(min(deviate * self.standard_error / self.mean, 50)) if self.mean > 0 else self.mean

    def estimate(self, name: str) -> Estimate:
        return Estimate(name, self.mean, self.at(-NORMAL_95), self.at(NORMAL_95))


# Signs that a log is not what it seems. Each would change the answer, and none is certain enough to refuse.


# From so many different days, the longest silence may be so many times the fourth longest.
_USUAL_SILENCES = ((50, 3.5), (20, 6), (8, 30))
_MIN_SILENCE = 0.1  # of the rest of the log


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
    """As where two exports overlap. The lives are not harmed, but the costs are."""
    keys = (cost, is_corrective.astype(np.int8), days, table.columns["id"].codes)
    order = np.lexsort(keys)
    if len(rows := np.sort(order[same_as_before(order, *keys) & (cost[order] != 0)])):
        yield Diagnostic.warning(
            "recorded-twice",
            table.place(int(rows[0])),
            f"orders that repeat another's unit, date, type and cost ({len(rows):,} of {len(table):,}: "
            f"{some_lines(table.lines[rows])}) add to the cost of their job. If they were exported twice, remove them.",
        )


def long_silence(table: DataTable, days: Floats, today: float, *, are_dates: bool) -> Iterator[Diagnostic]:
    """A mistyped year, a stand-in such as 1900-01-01, years left out, or an `as_of` long after the export."""
    marks = np.unique(np.append(days, today))
    gaps = np.diff(marks)
    if (most := next((times for least, times in _USUAL_SILENCES if len(marks) >= least), None)) is None:
        return
    at = int(gaps.argmax())
    if gaps[at] <= max(most * np.sort(gaps)[-4], _MIN_SILENCE * (gaps.sum() - gaps[at])):
        return
    start, end = (datetime.date.fromordinal(int(each)) if are_dates else f"{each:g}" for each in marks[at : at + 2])
    is_to_today, is_late = at + 1 == len(gaps), 2 * at >= len(gaps)
    check = "`as_of` (by default the file's latest date)" if is_to_today else "those dates"
    row = int((days == marks[at + 1 if is_late and marks[at + 1] <= days.max() else at]).argmax())
    yield Diagnostic.warning(
        "gap-in-log",
        table.place(row),
        f"there is no order between {start} and {end}, far longer than anywhere else in the log. The units in service "
        f"are taken to have run through it without a failure. Check {check}, and that the export is whole.",
    )


# What a log of jobs gives a scenario: its law, its costs, and the rates at which work was really done.


_SEEDS = {"preventive_cost": 101, "failure_cost": 102}


class FittedOrders(FittedLives):
    """`today` and the jobs' days are in the file's terms; `day` is the length of one in time units."""

    def __init__(
        self,
        table: DataTable,
        jobs: Jobs,
        distribution: DistributionSpec,
        costs: Mapping[str, MeanCost],
        today: float,
        day: float,
        *,
        are_dates: bool,
    ) -> None:
        length, failed, rows = jobs.lives(today)
        begun = length > 0
        lives = Lives.of(day * length[begun], failed[begun], Rows(table.file, table.lines[rows[begun]]))
        super().__init__({None: distribution}, {None: lives} if distribution.needs_fit else {})
        self._table, self._jobs, self._today, self._day, self._are_dates = table, jobs, today, day, are_dates
        self.costs, self.time_watched = costs, day * float(length.sum())
        self.failures, self.planned_jobs = int(failed.sum()), int((~failed & ~jobs.is_last).sum())

    def cost(self, name: str, context: BuildContext) -> float:
        """The mean, or the setting's draw from it."""
        if context.draw is None:
            return self.costs[name].mean
        return self.costs[name].at(float(np.random.default_rng(_SEEDS[name]).standard_normal(DRAWS)[context.draw]))

    def units(self) -> RecordedUnits:
        is_last, ids = self._jobs.is_last, self._table.columns["id"]
        rows, renewed = self._jobs.row[is_last], self._jobs.day[is_last]
        names, ages = [ids[row] for row in rows.tolist()], self._day * (self._today - renewed)
        return RecordedUnits(
            self._table, rows, names, np.ones(len(rows), bool), ages, renewed, self._are_dates, self._today
        )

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


# The table under `work_orders:`.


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


def read_orders(
    node: Node, distribution: DistributionSpec, fitted_costs: Mapping[str, Place], reader: Reader
) -> FittedOrders | None:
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
            problems.warn("cost-left-out", table.place(int(blank.argmax())), f"{message} is left out of the mean.")
        if distribution.needs_fit and (jobs.day == days.today).all():
            message = "every order is of the last day, so no life has begun. Export a longer stretch of the log."
            raise InputError.at(Place(table.file), message)
        found = [
            *spelt_alike(table, "id", "two units"),
            *long_silence(table, days.values[rows], days.today, are_dates=days.are_dates),
        ]
        if fitted_costs and len(jobs.day) < len(rows):
            found += repeated_orders(table, days.values[rows], is_corrective[rows], cost[rows])
        for doubt in found:
            problems.add(doubt)
        means = {name: _mean_cost(name, place, jobs, table, problems) for name, place in fitted_costs.items()}
        return FittedOrders(table, jobs, distribution, means, days.today, days.length, are_dates=days.are_dates)
    return None


def _these(table: DataTable, rows: Mask) -> str:
    return f"{int(rows.sum()):,} of {len(table):,}: {some_lines(table.lines[rows])}"


def _days(table: DataTable, reader: Reader) -> _Days:
    as_of, length, header = reader.as_of, length_in(reader.time_unit, "day"), quoted(table.columns["date"].header)
    are_dates = is_dated(table, "date", compact=length is not None)
    if as_of and as_of.is_date != are_dates:
        theirs, ours = ("dates", "a time") if are_dates else ("numbers", "a date")
        raise InputError.at(as_of.place, f"`as_of` is {ours}, and column {header} has {theirs}. Make them alike.")
    if not are_dates:
        times = read_times(table, "date", math.nan)
        if length is not None or not reader.time_unit:  # km or cycles are never dates
            reader.problems.warn(
                "times-look-like-dates",
                Place(table.file),
                f"column {header} holds numbers, which are read as times in the scenario's unit. If they are dates, "
                "add `date_format` beside `file`, or format the cells as dates and save again.",
                option="date_format",
            )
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
    return read_times(table, "cost", math.nan)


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
            problems.warn(
                "orders-left-out",
                table.place(int(rows.argmax())),
                f"orders {which} are left out ({_these(table, rows)}).",
            )
    if (undated | later).all():
        raise InputError.at(Place(table.file), "no order has a date up to `as_of`.")
    return np.flatnonzero(~(undated | later))


def _mean_cost(name: str, place: Place, jobs: Jobs, table: DataTable, problems: Diagnostics) -> MeanCost:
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
        problems.warn(
            "few-jobs", place, f"`{name}` rests on only {found.jobs} {sort} job{'s' if found.jobs > 1 else ''}."
        )
    if free.sum() > _MANY_FREE * found.jobs:
        problems.warn(
            "zero-costs",
            table.place(int(jobs.row[free].min())),
            f"{int(free.sum()):,} of {found.jobs:,} {sort} jobs cost 0, which lowers `{name}`. If 0 means that no "
            "cost was booked, add `values: {cost: {0: null}}`.",
            option="values",
        )
    return found
