"""Lives and costs, from a log of work orders."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import DRAWS, Context, Estimate
from maintopt.errors import Diagnostics, InputError, Place, quoted
from maintopt.inputs.dates import is_dated, latest_date, read_dates
from maintopt.inputs.expressions import length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, as_yaml, folded, id_key
from maintopt.inputs.yaml import Node
from maintopt.numerics.mle import NORMAL_95
from maintopt.records import checks
from maintopt.records.common import (
    check_as_of,
    is_all_groups,
    is_one_group,
    last_of_each,
    read_times,
    refuse_blank_ids,
    same_as_before,
    these,
    time_in,
    varies_within,
    year_of,
)
from maintopt.records.conversions import every_moment, read_records, where_headers, without_cancelled
from maintopt.records.lifetime import DistributionFit, FittedLives
from maintopt.records.lifetime_data import RecordedUnits
from maintopt.records.lives import Lives
from maintopt.scenario.distributions import DistributionSpec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused

ORDER_COLUMNS = Columns(
    ("id", "date", "type"),
    ("component", "cost"),
    labels=("id", "date", "type", "component"),
    aliases={"id": ID_HEADERS},
    drops_repeats=True,
    merges_ids=True,
)
IS_CORRECTIVE = dict.fromkeys(("preventive", "pm", "planned"), False)
IS_CORRECTIVE |= dict.fromkeys(("corrective", "cm", "breakdown"), True)
_SEEDS = {"preventive_cost": 101, "failure_cost": 102}
_COST_TYPES = {"preventive_cost": False, "failure_cost": True}
_COMPONENT_HEADERS = ("part", "assembly")
_FEW_JOBS = 5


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
    of_order: Ints  # the job of each order

    @classmethod
    def of(cls, unit: Ints, day: Floats, is_corrective: Mask, cost: Floats) -> Jobs:
        """A unit's orders of one day are one job: corrective if any is, at the sum of their costs."""
        order = np.lexsort((day, unit))
        is_first, of_order = ~same_as_before(order, unit, day), np.empty_like(order)
        firsts, of_order[order] = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        unit, day, cost = unit[order], day[order], cost[order]
        is_priced = np.logical_or.reduceat(~np.isnan(cost), firsts)
        total = np.where(is_priced, np.add.reduceat(np.nan_to_num(cost), firsts), math.nan)
        last_rows = order[np.append(firsts[1:], len(order)) - 1]
        is_corrective = np.logical_or.reduceat(is_corrective[order], firsts)
        return cls(unit[firsts], day[firsts], is_corrective, total, last_rows, of_order)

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

    picks_ids = False  # whether `where` or the split into groups goes by `id`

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
        running = np.ones(len(rows), bool)
        return RecordedUnits(self._table, rows, names, running, ages, renewed, days.are_dates, days.today)

    def unplanned(self) -> tuple[str, ...]:
        """The ids that `where` or the split into groups left out only because their orders are for other components.

        Without a `component`, a column that picks rows names one if it varies within a unit, as a site does not.
        """
        table, whole = self._table, self._table.whole
        ids, of_component, of_fleet = whole.columns["id"], np.ones(len(whole), bool), ~whole.blanks("id")
        for name in set(whole.columns).intersection(table.columns) - {"id", "date", "type", "cost"}:
            column = whole.columns[name]
            is_component = name == "component" if "component" in table else varies_within(ids.codes, column.codes)
            kept = of_component if is_component else of_fleet
            keys = set(map(id_key, table.columns[name].distinct))  # the groups may have been respelt
            kept &= np.array([id_key(cell) in keys for cell in column.distinct])[column.codes]
        planned = set(ids.cells_in(of_component, len(whole)) if self.picks_ids else table.columns["id"].distinct)
        return tuple(name for name in ids.cells_in(of_fleet & ~of_component, len(whole)) if name not in planned)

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
    columns, by = ORDER_COLUMNS, reader.grouping.columns if reader.grouping else ("component",)
    if "component" in by and not where_headers(node).intersection(_COMPONENT_HEADERS):
        columns = replace(columns, aliases={**columns.aliases, "component": _COMPONENT_HEADERS})
    if (table := read_records(node, reader, columns, without_cancelled)) is None:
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
        if not is_all_groups(reader):
            checks.refuse_several_components(table)
    if problems.error_count > faults:
        return None
    with problems.collecting():
        later = days.values > days.today
        checks.refuse_undated_failures(table, np.isnan(days.values), is_corrective & ~later)
        if is_all_groups(reader):
            return None
        rows = _rows_used(table, days, is_corrective, problems)
        dates, is_corrective, cost = days.values[rows], is_corrective[rows], cost[rows]
        table = table if len(rows) == len(table) else table.take(rows)
        jobs = Jobs.of(table.columns["id"].codes, dates, is_corrective, cost)
        if distribution.needs_fit and (jobs.day == days.today).all():
            message = "every order is of the last day, so no life has begun. Export a longer stretch of the log."
            raise InputError.at(Place(table.file), message)
        starts, ends = jobs.day[~jobs.is_last], np.roll(jobs.day, -1)[~jobs.is_last]
        year = year_of(reader.time_unit, are_dates=days.are_dates)
        checks.refuse_hole_in_log(table, dates, starts, ends, year, are_dates=days.are_dates)
        checks.doubt_silence(table, dates, days.today, problems, are_dates=days.are_dates)
        if "component" not in (*table.columns, *table.declined) and (reader.grouping or not len(table.left_out)):
            checks.doubt_components(table, problems)
        if fitted_costs and len(jobs.day) < len(rows):
            checks.doubt_repeats(table, dates, is_corrective, cost, problems)
        jobs = _priced(jobs, table, cost, problems) if fitted_costs else jobs
        means = {name: _mean_cost(name, place, jobs, problems) for name, place in fitted_costs.items()}
        orders = FittedOrders(table, jobs, days, distribution, means)
        picking = where_headers(node).union(reader.grouping.keys if reader.grouping else ())
        orders.picks_ids = bool(picking & {"id", folded(table.columns["id"].header)})
        return orders
    return None


def _days(table: DataTable, reader: Reader) -> _Days:
    as_of, unit, order = reader.as_of, reader.time_unit, reader.date_order
    are_dates = is_dated(table, "date", compact=length_in(unit, "day") is not None)
    if not are_dates and not is_one_group(reader):
        checks.refuse_dates_as_numbers(table, "date", unit, as_of)
    check_as_of(as_of, f"column {quoted(table.columns['date'].header)}", are_dates=are_dates)
    if are_dates:
        length, values = time_in(table, "date", unit), np.floor(read_dates(table, "date", order, blank=math.nan))
        latest = np.floor(latest_date(table, "date", order))
    else:
        length, values = 1.0, read_times(table, "date")
        latest = np.nanmax(every_moment(table, "date", order, are_dates=False), initial=0)
        checks.doubt_dates_as_numbers(table, "date", unit, as_of, reader.problems)
    if not is_one_group(reader):
        every, year = every_moment(table, "date", order, are_dates=are_dates), year_of(unit, are_dates=are_dates)
        checks.refuse_early_orders(table, values, every, year, are_dates=are_dates)
        if not as_of:
            checks.refuse_late_dates(table.whole, {"date": every}, year, are_dates=are_dates)
    return _Days(values, as_of.value if as_of else float(latest), are_dates, length)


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


def _rows_used(table: DataTable, days: _Days, is_corrective: Mask, problems: Diagnostics) -> Ints:
    undated, later = np.isnan(days.values), days.values > days.today
    for rows, which in ((undated & ~is_corrective, "Preventive orders with no date"), (later, "Orders after `as_of`")):
        if rows.any():
            problems.note(f"{which} in {table.file} are left out ({these(table, rows)}).")
    if (rows := undated & is_corrective).any():
        message = f"corrective orders with no date are left out ({these(table, rows)})."
        problems.warn("orders-left-out", table.place(int(rows.argmax())), message)
    if (undated | later).all():
        raise InputError.at(Place(table.file), "no order has a date up to `as_of`.")
    return np.flatnonzero(~(undated | later))


def _priced(jobs: Jobs, table: DataTable, cost: Floats, problems: Diagnostics) -> Jobs:
    """The jobs, without a cost where it comes to 0, unless `values` says that this is what an order cost."""
    if (blank := np.isnan(cost)).any():
        message = f"orders with no cost ({these(table, blank)}) add nothing to their job, and a job with none"
        problems.warn("cost-left-out", table.place(int(blank.argmax())), f"{message} is left out of the mean.")
    column = table.columns["cost"]
    is_said = np.zeros(len(cost), bool) if column.recoded is None else column.recoded & (cost == 0)
    is_unbooked = (jobs.cost == 0) & (np.bincount(jobs.of_order, is_said) == 0)
    if (rows := is_unbooked[jobs.of_order]).any():
        zeros = ", ".join(f"{as_yaml(cell)}: 0" for cell in column.cells_in(rows & (cost == 0), 4))
        remedy = f" If they were free, add `values: {{cost: {{{zeros}}}}}` beside `file`." if zeros else ""
        problems.note(f"Jobs in {table.file} that cost 0 are left out of the means ({table.rows[rows]}).{remedy}")
    return replace(jobs, cost=np.where(is_unbooked, math.nan, jobs.cost))


def _mean_cost(name: str, place: Place, jobs: Jobs, problems: Diagnostics) -> MeanCost:
    sort = "corrective" if _COST_TYPES[name] else "preventive"
    of_sort = jobs.is_corrective == _COST_TYPES[name]
    if not (chosen := of_sort & ~np.isnan(jobs.cost)).any():
        lack = f"no {sort} job has a cost other than 0" if of_sort.any() else f"there is no {sort} job"
        raise InputError.at(place, f"{lack}, so `{name}` cannot be fitted. Give it a number.")
    if (cost := MeanCost.of(jobs.cost[chosen])).mean <= 0:
        raise InputError.at(place, f"the {sort} jobs cost {cost.mean:g} on average. Give `{name}` a number.")
    if cost.jobs < _FEW_JOBS:
        message = f"`{name}` rests on only {cost.jobs} {sort} job{'s' if cost.jobs > 1 else ''}."
        problems.warn("few-jobs", place, message)
    return cost
