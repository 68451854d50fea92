"""The answer of `plan`: what to do to each asset, and when. Each kind says what its assets need; the rest is here.

A register may have millions of rows. So each column stays an array, or coded, in the register's order, and its cells
are made a slice at a time as they are written.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import Context, Result, Solution
from maintopt.errors import Diagnostic, listing
from maintopt.inputs.derived import NAME_JOINT
from maintopt.planning.counts import Load, asset_counts, load_by_month
from maintopt.planning.register import Calendar, Register
from maintopt.planning.schedule import Schedule, StockMonth
from maintopt.reports.tables import (
    COUNT,
    FLAG,
    SHARE,
    TEXT,
    Block,
    CodedValues,
    Column,
    LazyValues,
    Table,
    coded,
    measured_in,
)

Item = TypeVar("Item")

WHEN_CHEAPEST = "Each job is due when it is cheapest, given what was last seen."
_MAX_DANGERS = 5  # that a headline names
_DIGITS_SHOWN = 3


class WorkRow(Mapping[str, Any]):
    """One asset. Its fields depend on the kind, and are read as attributes or as keys."""

    def __init__(self, cells: Mapping[str, Any]) -> None:
        vars(self).update(cells)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a work list cannot be changed")

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"WorkRow({', '.join(f'{name}={value!r}' for name, value in self.items())})"


class Danger(NamedTuple):
    """One of the assets that are nearest to failure. The least `rank` comes first, and `words` follow its name."""

    rank: tuple[bool, float]
    asset: str
    words: str


class Risks(NamedTuple):
    """By asset: whether it is in danger, the moment by which it may have failed, and its `words`."""

    in_danger: Mask
    may_fail_by: Floats
    words: Callable[[int], str]


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkPlan(Result):
    """A work list. Its arrays and columns are in the register's order, and `order` puts the most urgent first."""

    shown_as = "plan"

    objective: float  # of the policy that the list follows
    objective_unit: str
    rule: str = ""  # that policy, in words
    calendar: Calendar = field(repr=False)
    columns: Mapping[str, Column] = field(repr=False)
    carried: Mapping[str, Column] = field(repr=False)  # the register's other columns, for CSV
    trailing: Sequence[str] = field(repr=False)  # the names of the `columns` that CSV has after those
    order: Ints = field(repr=False)
    due: Floats | None = field(repr=False)  # None where all work is for now
    has_job: Mask = field(repr=False)
    is_overdue: Mask = field(repr=False)
    cost: Floats = field(repr=False)  # for one unit
    counts: Ints = field(repr=False)  # the units that each row stands for
    assets: int = field(repr=False)  # all the units, each counted once
    details: Sequence[Block] = field(default=(), repr=False)
    more_fields: Mapping[str, Any] = field(default_factory=dict, repr=False)  # a kind's own; attributes too
    dangers: Sequence[Danger] = field(default=(), repr=False)  # where the kind knows each asset's remaining life
    in_danger: int = field(default=0, repr=False)  # units, of which those are the first
    has_register: bool = field(default=True, repr=False)  # or else the `carried` columns are of the last records
    stocks: Mapping[str, Sequence[StockMonth]] = field(default_factory=dict, repr=False)  # by group, or under ""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(self.more_fields)

    @property
    def as_of(self) -> datetime.date | float | None:
        return None if self.calendar.today is None else self.calendar.cells(np.array([self.calendar.today]))[0]

    @property
    def timetable(self) -> Schedule | None:
        """The field `schedule`, which a list has only if it follows shutdowns."""
        return self.more_fields.get("schedule")

    @property
    def overdue(self) -> int:
        return int(self.counts[self.is_overdue].sum())

    @cached_property
    def work(self) -> tuple[WorkRow, ...]:
        return tuple(map(WorkRow, self.table(self.columns.values()).records()))

    @cached_property
    def load(self) -> tuple[Load, ...]:
        if self.due is None:
            return ()
        coming = self.has_job & ~self.is_overdue
        return tuple(load_by_month(self.calendar, self.due[coming], self.cost[coming], self.counts[coming]))

    def table(self, columns: Iterable[Column], rows: Ints | None = None, **more: Any) -> Table:
        """These columns at these rows; by default at all, most urgent first. The other arguments are the table's."""
        rows = self.order if rows is None else rows
        return Table([replace(column, values=_at_rows(column.values, rows)) for column in columns], **more)


def _at_rows(values: Any, rows: Ints) -> LazyValues:
    return LazyValues(len(rows), lambda start, stop: values[rows[start:stop]])


def labels(name: str, heading: str | None, distinct: Sequence[Any], codes: Ints) -> Column:
    """A column whose row r holds `distinct[codes[r]]`: text, or anything that JSON can hold."""
    return Column(name, heading, TEXT, coded(distinct, codes))


def work_plan(
    solution: Solution,
    register: Register,
    *,
    action: CodedValues,
    has_job: Mask,
    due: Floats | None = None,
    is_overdue: Mask | None = None,
    cost: Floats,
    failure_chance: Floats | None = None,
    delay_cost: Floats | None = None,
    urgency: Floats,
    columns: Iterable[Column],
    names: Iterable[Column] = (),
    trailing: Sequence[str] = (),
    counts: Ints | None = None,
    rows: Ints | None = None,
    notes: Iterable[str] = (),
    warnings: Iterable[Diagnostic] = (),
    details: Sequence[Block] = (),
    fields: Mapping[str, Any] | None = None,
    risks: Risks | None = None,
) -> WorkPlan:
    """A kind's work list. Every array has a row per asset, with NaN where a number has no meaning.

    `has_job` is false where nothing is to be done, not even an inspection. `due` is the moment of the next job, and
    None where all work is for now. Rows go by `due`, then jobs first, then by `urgency`.
    `columns` are the kind's own, and `trailing` names those of them that CSV puts last, so that the others keep their
    places. `details` are shown, and `fields` join the JSON, beside the list. `counts` take the place of the register's.
    Where an asset may have several jobs, `rows` has the asset of each, and the arrays go by those. `names` are the
    columns that people see beside the id.
    """
    rows = np.arange(len(register.ids)) if rows is None else rows
    calendar, count, money = register.calendar, len(rows), measured_in(solution.context.units.money)
    unknown, shown_counts = np.full(count, math.nan), []
    units: Ints = np.ones(count, np.int64)
    if solution.assets_covered() is None:  # or else the solution has priced each row as one asset
        units = asset_counts(register) if counts is None else counts
        has_job, shown_counts = has_job & (units > 0), [_count_column(units)]
        trailing = [*dict.fromkeys([*trailing, "count"])]
    if is_overdue is None:
        is_overdue = np.zeros(count, dtype=bool) if due is None else calendar.is_past(due)
    is_overdue = is_overdue & has_job
    own = [
        labels("id", "Asset", register.ids, rows),
        *names,
        *shown_counts,
        Column("action", "Do", TEXT, action),
        *([] if due is None else [calendar.column("due", "Due", due)]),
        Column("overdue", None, FLAG, is_overdue),
        *columns,
        Column("cost", "Cost", money, cost),
        Column("failure_chance", "Fails first", SHARE, unknown if failure_chance is None else failure_chance),
        Column("delay_cost", "A month's delay", money, unknown if delay_cost is None else delay_cost),
    ]
    listed = {str(column.name): _rounded_for_people(column) for column in own}
    taken = {*listed, "group", "warnings"}  # the last two may join the CSV later
    carried, idle = {}, dict[str, None]()
    for column, informs in register.carried(rows):
        name = f"register.{column.name}" if column.name in taken else str(column.name)
        carried[name] = replace(column, name=name)
        idle |= {} if informs else {name: None}
    unused = [f"Also in the CSV, and of no effect on the plan: {listing(idle)}."] if idle else []
    return WorkPlan(
        context=solution.context,
        notes=(*notes, *register.notes, *unused, *solution.notes),
        own_warnings=(*solution.own_warnings, *register.today_warnings, *warnings, *register.warnings),
        objective=solution.objective,
        objective_unit=solution.objective_unit,
        calendar=calendar,
        columns=listed,
        carried=carried,
        trailing=trailing,
        order=_order(calendar, due, has_job, -np.nan_to_num(urgency)),
        due=due,
        has_job=has_job,
        is_overdue=is_overdue,
        cost=cost,
        counts=units,
        assets=int(units.sum()),
        has_register=isinstance(register.rows, slice),
        details=details,
        more_fields=fields or {},
        dangers=_dangers(risks, register.ids, units) if risks else (),
        in_danger=int(units[risks.in_danger].sum()) if risks else 0,
    )


def _dangers(risks: Risks, ids: Sequence[str], units: Ints) -> list[Danger]:
    rows = np.lexsort([risks.may_fail_by, ~risks.in_danger, units == 0])[:_MAX_DANGERS].tolist()
    return [
        Danger((not risks.in_danger[row], risks.may_fail_by[row]), ids[row], risks.words(row))
        for row in rows
        if units[row]
    ]


def _count_column(counts: Ints) -> Column:
    return Column("count", "Count" if (counts != 1).any() else None, COUNT, counts)


def _rounded_for_people(column: Column) -> Column:
    return replace(column, digits=column.digits or _DIGITS_SHOWN) if column.quantity.form == "number" else column


def _order(calendar: Calendar, due: Floats | None, has_job: Mask, rank: Floats | Ints) -> Ints:
    return np.lexsort([rank, ~has_job, *([] if due is None else [calendar.rounded(due)])])


def in_common(lists: Sequence[Sequence[Item]]) -> tuple[Item, ...]:
    return tuple(item for item in lists[0] if all(item in own for own in lists))


def merged(plans: Mapping[str, WorkPlan], heading: str, context: Context) -> WorkPlan:
    """Several work lists as one, with a column `group`. The lists share their kind and their today."""
    each, sizes = list(plans.values()), [len(plan.order) for plan in plans.values()]
    first, group = each[0], labels("group", heading, list(plans), np.repeat(np.arange(len(each)), sizes))
    names = dict.fromkeys(name for plan in each for name in plan.columns if name != "group")
    columns = {name: _joined([plan.columns.get(name) for plan in each], sizes) for name in names}
    grouped_by = (heading, *heading.split(NAME_JOINT))
    carried = [name for name in first.carried if name.removeprefix("register.") not in grouped_by]
    has_job, counts = np.concatenate([plan.has_job for plan in each]), np.concatenate([plan.counts for plan in each])
    unplanned = tuple(
        f"{asset} {name}" for name, plan in plans.items() for asset in plan.more_fields.get("unplanned", ())
    )
    due = None if first.due is None else np.concatenate([np.asarray(plan.due) for plan in each])
    dangers = [one._replace(asset=f"{one.asset} {name}") for name, plan in plans.items() for one in plan.dangers]
    rules = [Column(None, heading, TEXT, list(plans)), Column(None, "Rule", TEXT, [plan.rule for plan in each])]
    return replace(
        first,
        context=context,
        notes=in_common([plan.notes for plan in each]),
        rule="",
        columns={"id": columns.pop("id"), "group": group, **columns, "count": _count_column(counts)},
        carried={name: _joined([plan.carried.get(name) for plan in each], sizes) for name in carried},
        order=_order(first.calendar, due, has_job, np.concatenate([np.argsort(plan.order) for plan in each])),
        due=due,
        has_job=has_job,
        is_overdue=np.concatenate([plan.is_overdue for plan in each]),
        cost=np.concatenate([plan.cost for plan in each]),
        counts=counts,
        assets=sum(plan.assets for plan in each),
        more_fields={"unplanned": unplanned} | ({"schedule": first.timetable} if first.timetable else {}),
        stocks={name: own for name, plan in plans.items() for own in plan.stocks.values()},
        dangers=sorted(dangers)[:_MAX_DANGERS],
        in_danger=sum(plan.in_danger for plan in each),
        details=[Table(rules, "The rules behind it").first(rows_are="groups")],
    )


def _joined(parts: Sequence[Column | None], sizes: Sequence[int]) -> Column:
    """The parts in turn as one column, which is empty where a list does not have it."""
    first = next(part for part in parts if part)
    if len(arrays := [part.values for part in parts if part and isinstance(part.values, np.ndarray)]) == len(parts):
        return replace(first, values=np.concatenate(arrays))
    distinct: list[object] = []
    codes = []
    for part, size in zip(parts, sizes, strict=True):
        values = part.values if part else coded([None], np.zeros(size, int))
        own = values if isinstance(values, CodedValues) else coded(list(values[:]), np.arange(size))
        codes.append(own.codes.astype(int) + len(distinct))
        distinct += own.distinct
    return replace(first, values=coded(distinct, np.concatenate(codes)))
