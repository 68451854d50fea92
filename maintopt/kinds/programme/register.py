"""A programme's assets and its committed jobs."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostics, InputError, Place, listing, quoted
from maintopt.inputs.cells import is_nothing
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, as_yaml, folded
from maintopt.inputs.yaml import Node
from maintopt.kinds.programme.model import FREE, MAX_AGES, AssetType, Commitments, Programme
from maintopt.kinds.programme.types import AgeType, ConditionType
from maintopt.planning.register import Moments, Register
from maintopt.records import checks
from maintopt.records.common import lie_within, only
from maintopt.records.conversions import bare_years, where_headers
from maintopt.records.rates_data import UNRATED
from maintopt.reports.format import number
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import NumberColumn, read_table_node

MAX_ASSETS = 5_000_000
_OPTIONAL = ("type", "state", "age", "installed", "size", "criticality")
_ID_HEADERS = (*ID_HEADERS, *(f"{word} id" for word in ID_HEADERS))
_COLUMNS = Columns(
    ("id",), _OPTIONAL, others=True, labels=("id", "type", "state"), aliases={"id": _ID_HEADERS}, drops_repeats=True
)
READ_COLUMNS = _COLUMNS.names
_COMMITMENT_COLUMNS = Columns(("id", "period", "treatment"), labels=("id", "treatment"))
_YEARS = (1500, 2500)  # a whole number between these, under `installed`, is a year of the calendar


@dataclass(frozen=True, eq=False)
class Assets:
    """The table `assets`: each one's type, state or age, size and criticality."""

    register: Register
    type_of: Ints
    state: Ints  # 0 for a type by age
    has_age: Mask  # the rows whose type goes by age, and that give an `age`
    age: NumberColumn | None  # at those rows
    installed: Moments | None  # at the rows by age that have no `age`, and NaN elsewhere
    also_installed: Moments | None  # at those that have both, if these cells can be read
    size: NumberColumn
    criticality: NumberColumn
    aged: float  # since each `age` was true

    @property
    def table(self) -> DataTable:
        return self.register.table

    @property
    def ids(self) -> Sequence[str]:
        return self.register.ids

    @property
    def other_columns(self) -> Mapping[str, tuple[Sequence[str], Ints]]:
        """The columns that are only carried: by header, the distinct cells and each row's."""
        others = (column for name, column in self.table.columns.items() if name not in READ_COLUMNS)
        return {column.header: (column.distinct, column.codes) for column in others}

    def states(self, context: BuildContext, first_period: int) -> Ints:
        """Each asset's state, with ages rounded down to whole periods. Raises InputError."""
        register = replace(self.register, warnings=[])
        ages, is_typed = self._ages(register, context, first_period)
        late = ~is_typed & (ages < 0)
        self.table.refuse("installed", late, lambda row: "it is after today, so the asset has no age. Check `as_of`.")
        for warning in register.warnings:
            context.problems.add(warning)
        if (ages >= MAX_AGES - 1).any():
            row = int(np.nanargmax(ages))
            message = f"an age of {ages[row]:,.0f} periods is past the limit of {MAX_AGES:,}. Use a longer time unit."
            raise InputError.at(self.table.place(row), message)
        return self.state + np.floor(np.nan_to_num(np.maximum(ages, 0)) + 1e-9).astype(np.int32)

    def _ages(self, register: Register, context: BuildContext, first_period: int) -> tuple[Floats, Mask]:
        """Each asset's age, or NaN for a type by condition; and where that is the `age` as typed."""
        ages, is_typed = np.full(len(self.table), np.nan), self.has_age
        if self.age is not None:
            ages[is_typed] = self.age.values(context, at_least=0)
            checks.refuse_year_as_age(self.table, ages, register.time_unit)
            ages += round(self.aged, 2)  # so that 365 days are a year
        if self.installed is not None:
            ages = np.where(is_typed, ages, _ages_since(self.installed, register, first_period))
        if self.also_installed is not None:
            # Only a sound date overrules an age: not one that is in doubt, is after today, or counts from a guess.
            trial, by_date = replace(register, warnings=[]), np.full(len(ages), np.nan)
            with suppress(InputError):
                by_date = _ages_since(self.also_installed, trial, first_period)
            by_date = np.where((by_date < 0) | bool(trial.warnings), np.nan, by_date)
            checks.refuse_two_ages(self.table, ages, by_date)
            # An age goes stale as today moves on. It is often in whole units, so it may be off by one.
            is_stale = np.abs(by_date - ages) > np.maximum(1, 0.01 * ages)
            ages, is_typed = np.where(is_stale, by_date, ages), is_typed & ~is_stale
        return ages, is_typed


def _ages_since(installed: Moments, register: Register, first_period: int) -> Floats:
    """The time since each moment. Without `as_of`, today is the start of the first period, if that is a year."""
    as_of, values, unit = register.as_of, installed.values, register.time_unit
    if as_of is None and unit == "year" and _YEARS[0] <= first_period <= _YEARS[1]:
        today = datetime.date(first_period, 1, 1).toordinal() if installed.are_dates else first_period
        as_of = Moment(today, installed.are_dates, Place(register.table.file))
    elif as_of is None:
        checks.refuse_no_today(register.table, values, are_dates=installed.are_dates)
    are_years = not installed.are_dates and lie_within(values, _YEARS)
    if as_of and as_of.is_date and are_years and (year := length_in(unit, "year")):
        return (datetime.date.fromordinal(int(as_of.value)).year - values) * year
    calendar = replace(register, as_of=as_of).find_today(installed)
    register.warnings += installed.warnings
    ages = calendar.since(values)
    # Ten years can be half a day short of ten times 365.25 days.
    return np.where(ages < 0, ages, ages + (0.75 / calendar.scale if calendar.scale > 10 else 0))


def read_register(node: Node, types: Sequence[ConditionType | AgeType], reader: Reader) -> Assets | None:
    """The table `assets`; None after a fault that leaves the assets or their types unknown."""
    if (table := read_table_node(node, reader, _COLUMNS)) is None:
        return None
    if len(table) > MAX_ASSETS:
        raise InputError.at(table.place(MAX_ASSETS), f"a programme may have {MAX_ASSETS:,} assets. Split the register.")
    ids, type_of = None, None
    with reader.problems.collecting():
        ids = table.ids("id")
    with reader.problems.collecting():
        type_of = _types(table, types)
    known = _known_types(table, types) if type_of is None else type_of
    with reader.problems.collecting():
        _check_factors(table, known, where_headers(node), reader.problems)
    size, criticality = (NumberColumn.read(table, name, reader, blank=1.0) for name in ("size", "criticality"))
    by_age = np.array([isinstance(kind, AgeType) for kind in types] + [False])[known]
    state: Ints = np.zeros(len(table), dtype=np.int32)
    register = Register(table, reader.time_unit, reader.today, reader.date_order, ids=ids or ())
    has_age, age, installed, also_installed = by_age & register.filled("age"), None, None, None
    with reader.problems.collecting():
        state = _states(table, types, known, ~by_age & (known >= 0), reader)
    with reader.problems.collecting():
        age = NumberColumn.read(only(table, "age", has_age), "age", reader) if has_age.any() else None
        installed = _installed(register, by_age & ~has_age)
    with suppress(InputError):  # these assets have an age, so they can do without their dates
        also_installed = _installed(register, has_age & register.filled("installed"))
    _note_unused(register, by_age, has_age, reader.problems)
    if ids is None or type_of is None:
        return None
    return Assets(register, type_of, state, has_age, age, installed, also_installed, size, criticality, reader.aged)


def _note_unused(register: Register, by_age: Mask, has_age: Mask, problems: Diagnostics) -> None:
    """Name the cells that say something else of an asset by age, and lose to its age."""
    table, lines = register.table, register.lines
    if len(rows := lines[has_age & register.filled("installed")]):
        problems.note(
            f"Where an asset in {table.file} has `age` and `installed` ({rows}), `age` is used, unless the date "
            "makes it differ by more than a period."
        )
    if "state" in table and len(rows := lines[by_age & ~table.columns["state"].holding(is_nothing)]):
        problems.note(f"A type with a `lifetime` goes by age, so its `state` in {table.file} ({rows}) is not used.")


def _types(table: DataTable, types: Sequence[ConditionType | AgeType]) -> Ints:
    if "type" in table:
        return table.indices("type", [kind.name for kind in types], "type")
    if len(types) > 1:
        message = "there are several types, so the register needs a column `type`. Add it, or name it in `columns`."
        raise InputError.at(Place(table.file, 1), message)
    return np.zeros(len(table), dtype=np.int32)


def _known_types(table: DataTable, types: Sequence[ConditionType | AgeType]) -> Ints:
    """Each row's type, with -1 for the unknown, so that the other rows can still be checked."""
    if "type" not in table:
        return np.full(len(table), -1)
    position, column = {kind.name: index for index, kind in enumerate(types)}, table.columns["type"]
    return np.array([position.get(cell, -1) for cell in column.distinct])[column.codes]


def _check_factors(table: DataTable, type_of: Ints, picking: set[str], problems: Diagnostics) -> None:
    """The blanks under `size` and `criticality`. A row that is written in place leaves a key out on purpose."""
    if "criticality" in table and not table.in_place and len(rows := table.rows[table.blanks("criticality")]):
        message = f"a blank `criticality` is taken as 1 ({rows}). Fill it in if that is wrong."
        problems.warn("blank-taken-as-one", rows.place, message)
    if table.in_place or "size" in table.declined:
        return
    if "size" in table and not table.blanks("size").all():
        checks.refuse_blank_sizes(table, type_of)
    else:
        unread = (each for name, each in table.columns.items() if name not in READ_COLUMNS)
        checks.refuse_unread_size(table, [each for each in unread if folded(each.header) not in picking])


def _states(
    table: DataTable, types: Sequence[ConditionType | AgeType], type_of: Ints, wanted: Mask, reader: Reader
) -> Ints:
    state = np.zeros(len(table), dtype=np.int32)
    if not wanted.any():
        return state
    if "state" not in table:
        name = types[type_of[wanted.argmax()]].name
        message = f"type {quoted(name)} goes by condition, so the register needs a column `state`."
        raise InputError.at(table.place(int(wanted.argmax())), f"{message} Add it, or name it in `columns`.")
    for index, kind in enumerate(types):
        if isinstance(kind, ConditionType) and (rows := type_of == index).any():
            with reader.problems.collecting():
                state[rows] = kind.ratings.read(own := only(table, "state", rows), "state")
                checks.refuse_stray_zeros(own, kind.ratings.index(own), as_yaml(kind.ratings.states[0]))
    cause = "the asset has no rating, and none is ever left out. Give it a state, if only a guess."
    table.refuse("state", state == UNRATED, lambda row: cause, codes=True)
    return state


def _installed(register: Register, rows: Mask) -> Moments | None:
    """The `installed` of these rows, and NaN at the others; None if there are no such rows."""
    if not rows.any():
        return None
    table, values = register.table, np.full(len(rows), np.nan)
    if (lacking := rows & ~register.filled("installed")).any():
        cause = "this asset's type has a `lifetime`, so it needs an `age`, or the date when it was `installed`."
        if name := next((name for name in ("age", "installed") if name in table), None):
            table.refuse(name, lacking, lambda row: f"the cell is empty, but {cause}")
        raise InputError.at(table.place(int(lacking.argmax())), f"{cause} Add one of those columns.")
    own = only(table, "installed", rows)
    if register.calendar.is_dated and (years := bare_years(own)) is not None:
        moments = Moments(years, False, own.place(0))  # a programme counts whole years
    else:
        moments = replace(register, table=own).moments("installed")
    values[rows] = moments.values
    return replace(moments, values=values)


@dataclass(frozen=True, eq=False)
class CommittedRows:
    table: DataTable
    asset: Ints
    action: Ints
    period: NumberColumn

    def periods(self, context: BuildContext, count: int, first_period: int) -> Ints:
        """The period of each row, from 0. Raises InputError."""
        given = self.period.values(context)
        period = period_index(given, count, first_period)
        self.table.refuse(
            "period",
            (period < 0) & ~np.isnan(given),
            lambda row: f"there is no period {given[row]:g}. {period_remedy(count, first_period)}",
        )
        _, first, index = np.unique(self.asset * np.int64(count) + period, return_index=True, return_inverse=True)
        self.table.refuse(
            "id",
            (first[index] != np.arange(len(period))) & (period >= 0),
            lambda row: (
                f"{quoted(self.table.columns['id'][row])} has work in this period on "
                f"{self.table.rows.line(first[index[row]])} too. An asset gets one treatment a period, so keep one."
            ),
        )
        return period


def period_index(given: Floats, count: int, first_period: int) -> Ints:
    """A period's index from its label or, failing that, a number from 1. It is -1 for neither."""
    index = np.where((given >= first_period) & (given < first_period + count), given - first_period, given - 1)
    return np.where((index >= 0) & (index < count) & (index == np.floor(index)), index, -1).astype(np.intp)


def period_remedy(count: int, first_period: int) -> str:
    labels = "" if first_period == 1 else f", or {first_period} to {first_period + count - 1}"
    return f"Give 1 to {count}{labels}."


def read_committed(
    node: Node, ids: Sequence[str], type_of: Ints, actions: Sequence[Sequence[str]], reader: Reader
) -> CommittedRows | None:
    """The table `committed`: work that is forced. None after a fault."""
    if (table := read_table_node(node, reader, _COMMITMENT_COLUMNS)) is None:
        return None
    period = NumberColumn.read(table, "period", reader)
    with reader.problems.collecting():
        asset, names = table.indices("id", ids, "asset"), table.texts("treatment")
        known = [actions[kind] for kind in type_of[asset].tolist()]
        action = np.array([own.index(name) if name in own else -1 for name, own in zip(names, known, strict=True)])
        table.refuse(
            "treatment",
            action < 0,
            lambda row: (
                f"{quoted(ids[asset[row]])} has no treatment {quoted(names[row])}. Use one of {listing(known[row])}."
            ),
        )
        return CommittedRows(table, asset, action, period)
    return None


def with_commitments(programme: Programme, rows: CommittedRows, period: Ints, problems: Diagnostics) -> Programme:
    """Note any commitment that is not offered in some state that the asset could be in, or could break a limit."""
    committed = Commitments(rows.asset, period, rows.action)
    most = np.zeros((len(committed), programme.limits.shape[1]))
    for row, states in _possible_states(programme, committed):
        asset, action = committed.asset[row], committed.action[row]
        kind = programme.types[programme.type_of[asset]]
        if len(lacking := np.flatnonzero(states & ~kind.available[action])):
            names = listing(kind.states[state] for state in lacking.tolist())
            problems.error(
                rows.table.place(row),
                f"{quoted(kind.actions[action])} is not offered in {names}, "
                f"where {quoted(programme.ids[asset])} {'could be by then' if period[row] else 'is now'}. "
                "Give the treatment a row of `transitions` there, or commit another.",
            )
        most[row] = programme.size[asset] * kind.uses[:, action, states].max(axis=1)
    use = np.zeros(programme.limits.shape)
    np.add.at(use, period, most)
    for index, limit in np.argwhere(use > ROUNDING * programme.limits).tolist():
        rows_then = np.flatnonzero(period == index)
        rows_then = rows_then[np.argsort(-most[rows_then, limit], kind="stable")]
        what = f"the limit on {quoted(programme.resources[limit - 1])}" if limit else "the budget"
        problems.error(
            rows.table.place(int(rows_then[0])),
            f"the work committed in period {programme.first_period + index} "
            f"({listing((programme.ids[asset] for asset in committed.asset[rows_then].tolist()), 5)}) could take "
            f"{number(use[index, limit], 10)}, but {what} is {number(programme.limits[index, limit], 10)}. "
            "Raise it, or move some of that work to another period.",
        )
    return replace(programme, committed=committed, committed_use=use)


def _possible_states(programme: Programme, committed: Commitments) -> list[tuple[int, Mask]]:
    """For each commitment, the states that wear and any earlier work could have left the asset in."""
    by_asset: dict[int, list[int]] = {}
    for row, asset in enumerate(committed.asset.tolist()):
        by_asset.setdefault(asset, []).append(row)
    largest = [programme.max_sizes(kind) for kind in programme.types]
    thresholds = [np.unique(sizes) for sizes in largest]
    known: dict[tuple[object, ...], list[Mask]] = {}
    possible = []
    for asset, rows in by_asset.items():
        index, size = int(programme.type_of[asset]), programme.size[asset]
        schedule = np.full(committed.period[rows].max(), FREE)
        for row in rows:
            schedule[committed.period[row] : committed.period[row] + 1] = committed.action[row]
        key = (index, programme.state[asset], np.searchsorted(thresholds[index], size), schedule.tobytes())
        if key not in known:
            known[key] = _reachable(programme.types[index], programme.state[asset], size <= largest[index], schedule)
        possible += [(row, known[key][committed.period[row]]) for row in rows]
    return possible


def _reachable(kind: AssetType, start: int, fits: Mask, schedule: Ints) -> list[Mask]:
    reached = [np.arange(len(kind.states)) == start]
    for period, forced in enumerate(schedule.tolist()):
        allowed = kind.available & fits[period] if forced == FREE else np.arange(len(kind.actions))[:, None] == forced
        states = (allowed & reached[-1]).ravel()
        for matrix in (kind.effect, kind.wear):
            targets = matrix.indices[states[matrix.entry_rows] & (matrix.data > 0)]
            states = np.bincount(targets, minlength=len(kind.states)) > 0
        reached.append(states)
    return reached
