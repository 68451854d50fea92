"""Lives and costs, from a log of work orders."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import DRAWS, Context, Estimate
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing
from maintopt.inputs.schema import Entries, Reader
from maintopt.inputs.table import DataTable, as_yaml, folded, id_key
from maintopt.numerics.distributions import Distribution
from maintopt.numerics.mle import NORMAL_95
from maintopt.records import checks
from maintopt.records.common import NO_ASSETS, is_all_groups, these, varies_within
from maintopt.records.conversions import where_headers
from maintopt.records.evidence import Practice, Span
from maintopt.records.jobs import Jobs, leaving
from maintopt.records.lifetime import DistributionFit, FittedGroup, FittedLives
from maintopt.records.lifetime_checks import recorded_practice
from maintopt.records.lifetime_data import RecordedUnits
from maintopt.records.lives import Timeline
from maintopt.records.order_log import CORRECTIVE, PREVENTIVE, REPAIR, RETIRED, OrderLog, read_log
from maintopt.records.schema import ORDER_TYPES
from maintopt.records.usage import NONE_METERED, UNMETERED, Usage
from maintopt.reports.format import counted
from maintopt.scenario.distributions import DistributionSpec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import mark_unused

_SEEDS = {"preventive_cost": 101, "failure_cost": 102}
_COST_TYPES = {"preventive_cost": PREVENTIVE, "failure_cost": CORRECTIVE}
_FEW_JOBS = 5
_MOST_FAILURES_UNSEEN = 10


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

    def shifted(self, deviates: Floats) -> Floats:
        """The mean so many standard errors away on the log scale, as costs are skewed and cannot fall below 0."""
        return self.mean * np.exp(np.minimum(deviates * self.standard_error / self.mean, 50))

    def estimate(self, name: str) -> Estimate:
        return Estimate(name, self.mean, *self.shifted(np.array([-NORMAL_95, NORMAL_95])).tolist())


@cache
def _deviates(name: str) -> Floats:
    return np.random.default_rng(_SEEDS[name]).standard_normal(DRAWS)


class FittedOrders(FittedLives):
    """What a log gives a scenario: its distribution, its costs, and the practice that it shows."""

    picks_ids = False  # whether `where` or the split into groups goes by `id`

    def __init__(
        self, table: DataTable, jobs: Jobs, spec: DistributionSpec, costs: Mapping[str, MeanCost | InputError]
    ) -> None:
        super().__init__({None: spec}, {None: jobs.lives})
        self.orders, self.jobs, self._costs = table, jobs, costs
        # For each group, the law that it was last asked for under, and what `watched` found then.
        self._watched: dict[FittedGroup, tuple[Distribution | None, FittedGroup, Diagnostic | None]] = {}

    def cost(self, name: str) -> MeanCost:
        """Raises InputError where no job has one. That waits until now, since the lives are of use without it."""
        if isinstance(cost := self._costs[name], InputError):
            raise cost
        return cost

    def drawn_costs(self, name: str) -> Floats:
        return self.cost(name).shifted(_deviates(name))

    @cached_property
    def timeline(self) -> Timeline:
        jobs, log = self.jobs, self.jobs.log
        if log.by_reading:
            message = "a backtest cuts the lives at a date, but these orders go by `reading`. Give each its `date`."
            raise InputError.at(Place(log.table.file), message, "no-backtest")
        return Timeline(Span(log.first, jobs.today, log.are_dates, log.scale), jobs.day[jobs.origin], jobs.clock)

    @property
    def has_dates(self) -> bool:
        return self.jobs.log.are_dates

    def watched(self, group: FittedGroup, context: BuildContext) -> FittedGroup:
        """If many failures were due before the first on record, they were not being recorded yet."""
        jobs, log = self.jobs, self.jobs.log
        if group.spec.needs_fit and not len(group.lives.time):
            renewal = "job" if jobs.log.failure_renews else "preventive job, which alone renews a unit,"
            message = f"no life has begun, as there is no {renewal} before the last day. Export more of the log."
            raise InputError.at(Place(log.table.file), NONE_METERED if jobs.unmetered.any() else message)
        law = group.distribution(replace(context, problems=Diagnostics(), draw=None)) if log.day else None
        if group not in self._watched or self._watched[group][0] != law:
            self._watched[group] = law, *self._from_first_failure(group, law)
        _, watched, warning = self._watched[group]
        if warning:
            context.problems.add(warning)
        return watched

    def _from_first_failure(
        self, group: FittedGroup, law: Distribution | None
    ) -> tuple[FittedGroup, Diagnostic | None]:
        jobs, log = self.jobs, self.jobs.log
        if law is None or not len(failures := np.flatnonzero(jobs.type == CORRECTIVE)):
            return group, None
        first = failures[jobs.day[failures].argmin()]
        before, after = self.timeline.split(group.lives, jobs.day[first] - (log.day or 0))
        if not (expected := before.expected_failures([law])[0]) > _MOST_FAILURES_UNSEEN or not len(after.time):
            return group, None
        message = (
            f"the first corrective order is of {checks.as_typed(jobs.day[first], is_date=log.are_dates)}, though about "
            f"{expected:,.0f} failures were due before it. So failures are taken to be recorded only from then, and "
            "the lives are watched from the day before."
        )
        warning = Diagnostic.warning("failures-recorded-late", log.table.place(int(jobs.row[first])), message)
        return replace(group, lives=after), warning

    def practice(self, context: BuildContext) -> Practice | None:
        """The ages at which units were renewed by plan; None if the log is too short to show them."""
        jobs, lives = self.jobs, self.watched(self.groups[None], context).lives
        if not len(lives.time):
            return None
        planned, failed = ((jobs.type == sort).sum() for sort in (PREVENTIVE, CORRECTIVE))
        is_the_rule = bool(planned > (failed if jobs.log.failure_renews else 0))
        renewals = replace(lives, failed=jobs.next_is(PREVENTIVE)[lives.position])
        practice = recorded_practice(renewals, leaves_none=is_the_rule)
        return None if is_the_rule and practice.shares[-1] > 0.5 + 1e-12 else practice

    @cached_property
    def in_service(self) -> list[str]:
        """The ids that have orders, but for the machines that have retired."""
        jobs, ids = self.jobs, self.jobs.log.table.columns["id"].distinct
        return [ids[machine] for machine in np.setdiff1d(jobs.log.machine[self.orders.positions], jobs.gone).tolist()]

    def units_in_service(self) -> tuple[Sequence[str], Floats | None]:
        return self.in_service, None

    def units(self) -> RecordedUnits:
        jobs, ids = self.jobs, self.orders.columns["id"]
        if not (is_listed := jobs.is_current).any():
            message = (
                "no machine in service has a job that renewed it, so there is none to plan for. Give a `register`."
            )
            raise InputError.at(Place(self.orders.file), message, NO_ASSETS, "register")
        rows = np.searchsorted(self.orders.positions, jobs.row[is_listed])
        log, names, ages = jobs.log, [ids[row] for row in rows.tolist()], jobs.ages_at(jobs.today)[is_listed]
        renewed = jobs.day[jobs.origin[is_listed]] + (math.nan if log.by_reading else 0.0)
        figures = np.ones(len(rows), bool), ages, renewed, log.are_dates, jobs.today
        return RecordedUnits(self.orders, rows, names, *figures, is_read=log.by_reading)

    def unplanned(self) -> tuple[str, ...]:
        """The machines in service whose age is not known: their orders are only repairs, or for other components.

        Without a `component`, a column that picks rows names one if it varies within a unit, as a site does not.
        """
        table, whole = self.orders, self.orders.whole
        ids, of_component, of_fleet = whole.columns["id"], np.ones(len(whole), bool), ~whole.blanks("id")
        for name in set(whole.columns).intersection(table.columns) - {"id", "date", "type", "cost", "reading"}:
            column = whole.columns[name]
            is_component = name == "component" if "component" in table else varies_within(ids.codes, column.codes)
            kept = of_component if is_component else of_fleet
            keys = set(map(id_key, table.columns[name].distinct))  # the groups may have been respelt
            kept &= np.array([id_key(cell) in keys for cell in column.distinct])[column.codes]
        planned = set(ids.cells_in(of_component, len(whole)) if self.picks_ids else table.columns["id"].distinct)
        jobs = self.jobs
        of_fleet &= ~np.isin(ids.codes, leaving(jobs.log, np.unique(ids.codes[of_fleet]), jobs.today).gone)
        others = [name for name in ids.cells_in(of_fleet & ~of_component, len(whole)) if name not in planned]
        renewed = {ids.distinct[machine] for machine in jobs.machine[jobs.is_current].tolist()}
        return *others, *(name for name in self.in_service if name not in renewed)

    def result(self, context: Context, build_context: BuildContext) -> DistributionFit:
        fit, jobs = super().result(context, build_context), self.jobs
        lives = self.watched(self.groups[None], build_context).lives
        counts = {
            "rows": len(self.orders),
            "jobs": int((jobs.type != RETIRED).sum()),
            "units": len(self.orders.columns["id"].distinct),
            "failures": lives.failures,
            "replaced_by_plan": int(jobs.next_is(PREVENTIVE)[lives.position].sum()),
            "running": len(self.in_service),
        }
        return replace(fit, counts=counts, costs=tuple(self.cost(name).estimate(name) for name in self._costs))


def read_orders(
    keys: Entries, fitted_costs: Mapping[str, Place], reader: Reader, usage: Usage | None, *, failure_renews: bool
) -> FittedOrders | None:
    """The log under `work_orders`, or None after a fault. `fitted_costs` are the keys that use `fit`."""
    problems, faults = reader.problems, reader.problems.error_count
    if (table := read_log(keys, reader, usage, failure_renews=failure_renews)) is None:
        return None
    log: OrderLog = table.parsed
    today = log.today(reader.as_of)
    days, failed = log.days[table.positions], log.types[table.positions] == CORRECTIVE
    with problems.collecting():
        if fitted_costs:
            table.require("cost", "a cost is given as `fit`")
            _ = log.costs
        else:
            mark_unused(table, "cost", reader)
    with problems.collecting():
        if not is_all_groups(reader):
            checks.refuse_several_components(table)
    if problems.error_count > faults:
        return None
    with problems.collecting():
        checks.refuse_undated_failures(table, np.isnan(days), failed & ~(days > today))
        if is_all_groups(reader):
            if usage and log.are_dates:  # so that a machine with no usage is one fault, and not one for some groups
                Jobs.of(log, table.positions[days <= today], today, usage)
            return None
        rows = _rows_used(table, days, today, failed, problems)
        table = table if len(rows) == len(table) else table.take(rows)
        jobs = Jobs.of(log, table.positions, today, usage)
        _check_log(table, jobs, reader)
        tell_of_rules(jobs, table.positions, problems)
        totals = _job_costs(table, jobs, problems) if fitted_costs else np.zeros(0)
        means = {name: _mean_cost(name, place, jobs, totals, problems) for name, place in fitted_costs.items()}
        orders = FittedOrders(table, jobs, keys["lifetime"], means)
        picking = where_headers(keys["work_orders"]).union(reader.grouping.keys if reader.grouping else ())
        orders.picks_ids = bool(picking & {"id", folded(table.columns["id"].header)})
        return orders
    return None


def _check_log(table: DataTable, jobs: Jobs, reader: Reader) -> None:
    log, days = jobs.log, jobs.log.days[table.positions]
    is_ended = jobs.next_is(PREVENTIVE) | jobs.next_is(CORRECTIVE)
    starts, ends = jobs.day[is_ended], jobs.day[jobs.following[is_ended]]
    # The watch ends early if every machine has left.
    end = jobs.today if (jobs.type[jobs.is_last] != RETIRED).any() else float(days.max())
    if not log.by_reading:
        checks.refuse_hole_in_log(table, days, starts, ends, log.year, are_dates=log.are_dates)
        checks.doubt_silence(table, days, end, reader.problems, are_dates=log.are_dates)
    if "component" not in (*table.columns, *table.declined) and (reader.grouping or not len(table.left_out)):
        checks.doubt_components(table, reader.problems)


def tell_of_rules(jobs: Jobs, rows: Ints, problems: Diagnostics) -> None:
    """Say what the rules for logs have made of a group's rows."""
    log, whole, ids = jobs.log, jobs.log.table, jobs.log.table.columns["id"].distinct
    if jobs.log.failure_renews and len(repairs := whole.rows[rows[log.types[rows] == REPAIR]]):
        problems.note(
            f"Repairs renew nothing, so they are left out of the fit and the costs ({len(repairs):,}: {repairs})."
        )
    if len(joined := whole.rows[jobs.orders[jobs.is_follow_up]]):
        window = f"{jobs.follow_up:.3g} {'day' if log.are_dates else jobs.log.time_unit or 'time unit'}s"
        message = (
            f"orders within {window} of a job are taken as part of it ({len(joined):,} of {len(rows):,}: {joined}), "
            "and lives are watched from that age. `follow_up` sets that time, and 0 keeps them apart."
        )
        problems.warn("follow-ups", joined.place, message, "follow_up")
    if len(early := whole.rows[jobs.row[jobs.unmetered]]):
        problems.note(f"{UNMETERED} ({len(early):,}: {early}). One that still runs is aged at the mean rate.")
    if len(jobs.silent):
        message = (
            f"{counted(len(jobs.silent), 'machine')} ({listing((ids[each] for each in jobs.silent.tolist()), 6)}) had "
            "no order for far longer than usual. Each is taken to have left service at its last order, unless a "
            "`register` lists it."
        )
        problems.warn("silent-machines", Place(whole.file), message, "register")
    if listed := [ids[each] for each in jobs.gone[log.is_registered(jobs.gone)].tolist()]:
        message = f"the log retires {listing(listed, 6)}, but the register lists them, so they are counted and planned."
        problems.warn("retired-but-registered", Place(whole.file), message, "register")


def _rows_used(table: DataTable, days: Floats, today: float, is_corrective: Mask, problems: Diagnostics) -> Ints:
    undated, later = np.isnan(days), days > today
    for rows, which in ((undated & ~is_corrective, "Preventive orders with no date"), (later, "Orders after `as_of`")):
        if rows.any():
            problems.note(f"{which} in {table.file} are left out ({these(table, rows)}).")
    if (rows := undated & is_corrective).any():
        message = f"corrective orders with no date are left out ({these(table, rows)})."
        problems.warn("orders-left-out", table.place(int(rows.argmax())), message)
    if (undated | later).all():
        raise InputError.at(Place(table.file), "no order has a date up to `as_of`.")
    return np.flatnonzero(~(undated | later))


def _job_costs(table: DataTable, jobs: Jobs, problems: Diagnostics) -> Floats:
    """Each job's cost; NaN where it comes to 0, unless `values` says that this is what an order cost."""
    log, orders = jobs.log, jobs.orders
    table = table if len(orders) == len(table) else table.take(np.isin(table.positions, orders))
    totals = jobs.totals(cost := log.costs[orders])
    if (is_shared := np.bincount(jobs.job_of)[jobs.job_of] > 1).any():
        checks.doubt_repeats(table, is_shared, log.days[orders], log.types[orders] != PREVENTIVE, cost, problems)
    if (blank := np.isnan(cost)).any():
        message = f"orders with no cost ({these(table, blank)}) add nothing to their job, and a job with none"
        problems.warn("cost-left-out", table.place(int(blank.argmax())), f"{message} is left out of the mean.")
    column = table.columns["cost"]
    is_said = np.zeros(len(cost), bool) if column.recoded is None else column.recoded & (cost == 0)
    is_unbooked = (totals == 0) & (np.bincount(jobs.job_of, is_said, len(totals)) == 0)
    if (rows := is_unbooked[jobs.job_of]).any():
        zeros = ", ".join(f"{as_yaml(cell)}: 0" for cell in column.cells_in(rows & (cost == 0), 4))
        remedy = f" If they were free, add `values: {{cost: {{{zeros}}}}}` beside `file`." if zeros else ""
        problems.note(f"Jobs in {table.file} that cost 0 are left out of the means ({table.rows[rows]}).{remedy}")
    return np.where(is_unbooked, math.nan, totals)


def _mean_cost(name: str, place: Place, jobs: Jobs, totals: Floats, problems: Diagnostics) -> MeanCost | InputError:
    sort, of_sort = ORDER_TYPES[_COST_TYPES[name]], jobs.type == _COST_TYPES[name]
    if not (chosen := of_sort & ~np.isnan(totals)).any():
        lack = f"no {sort} job has a cost other than 0" if of_sort.any() else f"there is no {sort} job"
        return InputError.at(place, f"{lack}, so `{name}` cannot be fitted. Give it a number.")
    if (cost := MeanCost.of(totals[chosen])).mean <= 0:
        return InputError.at(place, f"the {sort} jobs cost {cost.mean:g} on average. Give `{name}` a number.")
    if cost.jobs < _FEW_JOBS:
        message = f"`{name}` rests on only {cost.jobs} {sort} job{'s' if cost.jobs > 1 else ''}."
        problems.warn("few-jobs", place, message)
    return cost
