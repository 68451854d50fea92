"""A dated list of work. Each kind says what its assets need; the rest is here."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import Context, Result, Solution
from maintopt.errors import Diagnostic, InputError, Place, listing, option_name, quoted
from maintopt.inputs.dates import is_dated, read_dates
from maintopt.inputs.expressions import length_in
from maintopt.inputs.table import DataTable
from maintopt.records.common import Rows
from maintopt.reports.tables import MAX_ROWS_SHOWN, Block, omitted, untyped_table
from maintopt.scenario.scenario import Scenario

# Today, and the dates or times of a work list.


_LAST_DAY = datetime.date.max.toordinal()
_ROUNDING = 1e-6  # of a day, so that a sum that should be a whole day is not rounded down to the one before
_DISGUISES = (
    ((1900, 2100), "year", "years", 'add `date_format: "%Y"` beside `file`'),
    ((20_000, 55_000), "day", "a spreadsheet's day numbers", "format the cells as dates and save again"),
)


@dataclass(frozen=True, eq=False)
class Moments:
    """Days' numbers if `are_dates`, else times. NaN is not known, and infinity is never."""

    values: Floats
    are_dates: bool
    place: Place
    warnings: tuple[Diagnostic, ...] = ()


def read_moments(table: DataTable, name: str, scenario: Scenario, *, blank: float | None = None) -> Moments:
    """A column of dates, or of times. An empty cell is `blank`, or else a fault."""
    if is_dated(table, name, compact=length_in(scenario.context.units.time, "day") is not None):
        return Moments(read_dates(table, name, scenario.date_order, blank=blank), True, table.place(0))
    times = table.numbers(name, blank=blank)
    return Moments(times, False, table.place(0), tuple(_dates_in_disguise(table, name, times, scenario)))


def _dates_in_disguise(table: DataTable, name: str, times: Floats, scenario: Scenario) -> Iterator[Diagnostic]:
    """Years, or a spreadsheet's day numbers, where the scenario counts in another unit of the calendar."""
    unit, times = scenario.context.units.time, times[~np.isnan(times)]
    for (least, most), own_unit, what, remedy in _DISGUISES:
        if length_in(unit, own_unit) not in (None, 1) and len(times) and least <= times.min() and times.max() <= most:
            message = f"column {quoted(table.columns[name].header)} is read as times in {unit}s, but looks like {what}."
            yield Diagnostic.warning(
                "times-look-like-dates", table.place(0), f"{message} If so, {remedy}.", option="date_format"
            )


@dataclass(frozen=True)
class Calendar:
    """Moments are days' numbers if `is_dated`, else times. `today` is None where nothing says what it is."""

    is_dated: bool
    today: float | None
    scale: float  # moments per time unit
    month: float | None  # in time units, if those are of the calendar
    warnings: tuple[Diagnostic, ...] = ()

    @classmethod
    def of(cls, scenario: Scenario, data: Moments | None = None) -> Calendar:
        """Today is `as_of`, or else the latest moment in the data; never the clock."""
        as_of, unit = scenario.as_of, scenario.context.units.time
        if scenario.latest_day and not as_of and (data is None or data.are_dates):
            latest = np.append(data.values if data else [], scenario.latest_day)
            data = Moments(latest, True, data.place if data else Place(scenario.context.source))
        if as_of and data and as_of.is_date != data.are_dates:
            theirs, ours = ("dates", "a time") if data.are_dates else ("times", "a date")
            mismatch = Diagnostic(
                as_of.place, f"`as_of` is {ours}, and {data.place.file} has {theirs}. Make them alike."
            )
            raise InputError([mismatch, *data.warnings])
        has_dates = as_of.is_date if as_of else bool(data and data.are_dates)
        if (day := length_in(unit, "day")) is None and has_dates:
            have = (
                f"a time in {quoted(unit)} cannot be put on the calendar" if unit else "the scenario has no time unit"
            )
            raise InputError.at(
                data.place if data else as_of.place if as_of else None,
                f"this is a date, but {have}. Add `units: {{time: day}}` (or hour, week, month, quarter, year), or "
                "give times in the place of dates.",
            )
        today = as_of.value if as_of else float(np.nanmax(data.values)) if data else None
        scale = 1 / day if day and has_dates else 1.0
        return cls(has_dates, today, scale, length_in(unit, "month"), data.warnings if data else ())

    @classmethod
    def undated(cls, scenario: Scenario) -> Calendar:
        """For a list whose work is all for today, so that no time need be put on the calendar."""
        as_of, month = scenario.as_of, length_in(scenario.context.units.time, "month")
        return cls(bool(as_of and as_of.is_date), as_of.value if as_of else None, 1.0, month)

    @property
    def now(self) -> float:
        return self.today or 0.0

    def after(self, moments: Floats | float, durations: Floats | float) -> Floats:
        return np.asarray(moments + np.asarray(durations) * self.scale)

    def since(self, moments: Floats) -> Floats:
        """The time from each moment to today."""
        return (self.now - moments) / self.scale

    def rounded(self, moments: Floats) -> Floats:
        """Dates down to the day. One past the year 9999 is never."""
        if not self.is_dated:
            return moments
        return np.where(moments > _LAST_DAY, math.inf, np.maximum(np.floor(moments + _ROUNDING), 1))

    def is_past(self, moments: Floats) -> Mask:
        return self.rounded(moments) < self.rounded(np.asarray(self.now))

    def cells(self, moments: Floats) -> list[datetime.date | float | None]:
        """As results give them: dates, or times; None for never."""
        values = self.rounded(moments).tolist()
        if self.is_dated:
            return [datetime.date.fromordinal(int(day)) if math.isfinite(day) else None for day in values]
        return [time if math.isfinite(time) else None for time in values]

    def future_warnings(self, moments: Floats, rows: Rows, column: str) -> tuple[Diagnostic, ...]:
        if not len(later := rows[self.rounded(moments) > self.now]):
            return ()
        message = f"`{column}` is after `as_of` ({later}). The work is planned from it; check both dates."
        return (Diagnostic.warning("after-today", later.place, message, option="as_of"),)


# The columns of a work list. They stay arrays until rows are read, since a register may have millions.


@dataclass(frozen=True, eq=False)
class Labels:
    """Row r holds `distinct[codes[r]]`: text, or anything that JSON can hold. Without codes, `distinct[r]`."""

    distinct: Sequence[Any]
    codes: Ints | None = None
    heading: str = ""  # in the terminal and the report; a column without one is only in the files
    is_used: bool = False  # of a carried column: whether it had a part in the answer

    def cells(self, rows: Ints, calendar: Calendar) -> list[Any]:
        return list(map(self.distinct.__getitem__, (rows if self.codes is None else self.codes[rows]).tolist()))


@dataclass(frozen=True, eq=False)
class Numbers:
    """NaN where the number has no meaning."""

    values: Floats
    heading: str = ""
    style: Literal["number", "money", "chance", "duration"] = "number"

    def cells(self, rows: Ints, calendar: Calendar) -> list[Any]:
        return [value if math.isfinite(value) else None for value in self.values[rows].tolist()]


@dataclass(frozen=True, eq=False)
class Dates:
    """Moments of the list's calendar; infinity is never."""

    values: Floats
    heading: str = ""

    def cells(self, rows: Ints, calendar: Calendar) -> list[Any]:
        return calendar.cells(self.values[rows])


WorkColumn: TypeAlias = Labels | Numbers | Dates


# How much work falls due in each month.


_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Load:
    """The jobs due from `start` up to, but not at, `end`. Each asset counts once, with its next job."""

    start: datetime.date | float
    end: datetime.date | float
    jobs: int
    cost: float


def load_by_month(calendar: Calendar, due: Floats, cost: Floats) -> Iterator[Load]:
    """Only months with work are given. Where the time unit has no months, a round tenth of the list's span is used."""
    due = calendar.rounded(due)
    due, cost = due[np.isfinite(due)], np.nan_to_num(cost[np.isfinite(due)])
    if not len(due):
        return
    width = calendar.month or 10.0 ** math.ceil(math.log10((due.max() - calendar.now) / 20 or 1))
    if not calendar.is_dated and calendar.month and width < 1 and not ((due - calendar.now) % 1).any():
        width = 1.0  # the list is in whole years, or quarters
    if calendar.is_dated:
        numbers = (due - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(int)
    else:
        numbers = np.floor((due - calendar.now) / width + 1e-9)
    months, month_of = np.unique(numbers, return_inverse=True)
    totals = zip(months.tolist(), np.bincount(month_of).tolist(), np.bincount(month_of, cost).tolist(), strict=True)
    for month, jobs, spent in totals:
        if calendar.is_dated:
            yield Load(_first_day(month), _first_day(month + 1), jobs, spent)
        else:
            yield Load(calendar.now + month * width, calendar.now + (month + 1) * width, jobs, spent)


def _first_day(months_since_1970: int) -> datetime.date:
    years, month = divmod(months_since_1970, 12)
    return datetime.date(1970 + years, month + 1, 1) if years < 8030 else datetime.date.max


# The answer of `plan`: what to do to each asset, and when.


if TYPE_CHECKING:
    pass

_ROWS_AT_ONCE = 8192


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


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkPlan(Result):
    """Arrays are in the register's order, and `order` puts the most urgent first."""

    shown_as = "plan"

    objective: float  # of the policy that the list follows
    objective_unit: str
    rule: str = ""  # that policy, in words
    calendar: Calendar = field(repr=False)
    columns: Mapping[str, WorkColumn] = field(repr=False)
    carried: Mapping[str, Labels] = field(repr=False)  # the register's other columns, for CSV
    order: Ints = field(repr=False)
    due: Floats | None = field(repr=False)  # None where all work is for now
    has_job: Mask = field(repr=False)
    is_overdue: Mask = field(repr=False)
    cost: Floats = field(repr=False)
    details: Sequence[Block] = field(default=(), repr=False)
    more_fields: Mapping[str, Any] = field(default_factory=dict, repr=False)  # a kind's own; attributes too

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(self.more_fields)

    @property
    def as_of(self) -> datetime.date | float | None:
        return None if self.calendar.today is None else self.calendar.cells(np.array([self.calendar.today]))[0]

    @property
    def overdue(self) -> int:
        return int(self.is_overdue.sum())

    @cached_property
    def work(self) -> tuple[WorkRow, ...]:
        return tuple(WorkRow(dict(zip(self.columns, row, strict=True))) for row in self.rows(self.columns))

    @cached_property
    def load(self) -> tuple[Load, ...]:
        if self.due is None:
            return ()
        coming = self.has_job & ~self.is_overdue
        return tuple(load_by_month(self.calendar, self.due[coming], self.cost[coming]))

    def rows(self, columns: Mapping[str, WorkColumn], rows: Ints | None = None) -> Iterator[tuple[Any, ...]]:
        rows = self.order if rows is None else rows
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = rows[first : first + _ROWS_AT_ONCE]
            yield from zip(*(column.cells(part, self.calendar) for column in columns.values()), strict=True)


# What a kind calls to make its work list.


def register_of(scenario: Scenario, columns: str) -> DataTable:
    """Raises InputError if there is none. `columns` says, in words, what it needs besides `id`."""
    if scenario.register is None:
        message = (
            f"a plan needs the assets. Give {option_name('register', 'FILE')}, or `register: FILE`: a table with "
            f"`id` and {columns}."
        )
        raise InputError.at(Place(scenario.context.source), message)
    return scenario.register


def other_columns(
    table: DataTable, used: Collection[str], rows: Ints | None = None, *, informing: Collection[str] = ()
) -> dict[str, Labels]:
    """Those to carry into the CSV, by header; at `rows`, where not every row is an asset.

    Those `informing` the answer, as a count does a fit, are carried too, but are not called idle.
    """
    kept = [(column, name in informing) for name, column in table.columns.items() if name != "id" and name not in used]
    return {
        column.header: Labels(column.distinct, column.codes if rows is None else column.codes[rows], is_used=is_used)
        for column, is_used in (*kept, *((column, False) for column in table.unused_cells()))
    }


def work_plan(
    solution: Solution,
    calendar: Calendar,
    *,
    ids: Sequence[str],
    action: Labels,
    has_job: Mask,
    due: Floats | None = None,
    cost: Floats | None = None,
    failure_chance: Floats | None = None,
    delay_cost: Floats | None = None,
    urgency: Floats | None = None,
    columns: Mapping[str, WorkColumn] | None = None,
    carried: Mapping[str, Labels] | None = None,
    notes: Iterable[str] = (),
    warnings: Iterable[Diagnostic] = (),
    details: Sequence[Block] = (),
    fields: Mapping[str, Any] | None = None,
) -> WorkPlan:
    """Every array has a row per asset, with NaN where a number has no meaning.

    `has_job` is false where nothing is to be done, not even an inspection. `due` is the moment of the next job, and
    None where all work is for now. Rows go by `due`, then jobs first, then by `urgency` (default: `delay_cost`).
    `columns` are the kind's own. `details` are shown, and `fields` join the JSON, beside the list.
    """
    unknown = np.full(len(ids), math.nan)
    is_overdue = np.zeros(len(ids), dtype=bool) if due is None else has_job & calendar.is_past(due)
    listed: dict[str, WorkColumn] = {
        "id": Labels(ids, heading="Asset"),
        "action": Labels(action.distinct, action.codes, "Do"),
        **({} if due is None else {"due": Dates(due, "Due")}),
        "overdue": Labels((False, True), is_overdue.astype(np.int8)),
        **(columns or {}),
        "cost": Numbers(unknown if cost is None else cost, "Cost", "money"),
        "failure_chance": Numbers(unknown if failure_chance is None else failure_chance, "Fails first", "chance"),
        "delay_cost": Numbers(unknown if delay_cost is None else delay_cost, "A month's delay", "money"),
    }
    pressing = next((each for each in (urgency, delay_cost) if each is not None), unknown)
    keys = [-np.nan_to_num(pressing), ~has_job, *([] if due is None else [calendar.rounded(due)])]
    taken = {*listed, "group", "warnings"}  # the last two may join the CSV later
    carried = {f"register.{name}" if name in taken else name: column for name, column in (carried or {}).items()}
    idle = [name for name, column in carried.items() if not column.is_used]
    unused = [f"Also in the CSV, and of no effect on the plan: {listing(idle)}."] if idle else []
    return WorkPlan(
        context=solution.context,
        notes=(*notes, *unused, *solution.notes),
        own_warnings=(*solution.own_warnings, *calendar.warnings, *warnings),
        objective=solution.objective,
        objective_unit=solution.objective_unit,
        calendar=calendar,
        columns=listed,
        carried=carried,
        order=np.lexsort(keys),
        due=due,
        has_job=has_job,
        is_overdue=is_overdue,
        cost=unknown if cost is None else cost,
        details=details,
        more_fields=fields or {},
    )


# Several work lists as one.


def merged(plans: Mapping[str, WorkPlan], heading: str, context: Context) -> WorkPlan:
    """Most urgent first, with a column `group`. The lists share their kind and their today."""
    each, sizes = list(plans.values()), [len(plan.order) for plan in plans.values()]
    names = dict.fromkeys(name for plan in each for name in plan.columns)
    group = Labels(list(plans), np.repeat(np.arange(len(each)), sizes), heading)
    columns = {name: _joined([plan.columns.get(name) for plan in each], sizes) for name in names if name != "group"}
    has_job, cost = np.concatenate([plan.has_job for plan in each]), np.concatenate([plan.cost for plan in each])
    due = None if each[0].due is None else np.concatenate([np.asarray(plan.due) for plan in each])
    places = np.concatenate([np.argsort(plan.order) for plan in each])
    carried = [name for name in each[0].carried if name.removeprefix("register.") != heading]
    rules = [[name, plan.rule] for name, plan in list(plans.items())[:MAX_ROWS_SHOWN]]
    return replace(
        each[0],
        context=context,
        notes=tuple(note for note in each[0].notes if all(note in plan.notes for plan in each)),
        rule="",
        columns={"id": columns.pop("id"), "group": group, **columns},
        carried={name: _joined_labels([plan.carried.get(name) for plan in each], sizes) for name in carried},
        order=np.lexsort([places, ~has_job, *([] if due is None else [each[0].calendar.rounded(due)])]),
        due=due,
        has_job=has_job,
        is_overdue=np.concatenate([plan.is_overdue for plan in each]),
        cost=cost,
        details=[
            untyped_table(
                "The rules behind it", [heading, "Rule"], rules, "ll", omitted(len(rules), len(each), "groups")
            )
        ],
    )


def _joined(parts: Sequence[WorkColumn | None], sizes: Sequence[int]) -> WorkColumn:
    first = next(part for part in parts if part)
    if isinstance(first, Labels):
        return _joined_labels([part if isinstance(part, Labels) else None for part in parts], sizes)
    values = [
        np.full(size, math.nan) if part is None or isinstance(part, Labels) else part.values
        for part, size in zip(parts, sizes, strict=True)
    ]
    return replace(first, values=np.concatenate(values))


def _joined_labels(parts: Sequence[Labels | None], sizes: Sequence[int]) -> Labels:
    distinct: list[object] = []
    codes = []
    for part, size in zip(parts, sizes, strict=True):
        own = np.zeros(size, int) if part is None else np.arange(size) if part.codes is None else part.codes.astype(int)
        codes.append(own + len(distinct))
        distinct += [None] if part is None else part.distinct
    return Labels(distinct, np.concatenate(codes), next(part.heading for part in parts if part))
