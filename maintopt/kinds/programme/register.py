"""A programme's register: each asset's type, size and criticality, and its age or its rating."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostics, InputError, Place, quoted
from maintopt.inputs.cells import is_nothing
from maintopt.inputs.expressions import Moment, length_in
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, as_yaml, folded
from maintopt.inputs.yaml import Node
from maintopt.kinds.programme.chains import MAX_AGES
from maintopt.planning.register import Moments, Register
from maintopt.records import checks
from maintopt.records.common import lie_within, only
from maintopt.records.conversions import bare_years, where_headers
from maintopt.records.rates_data import UNRATED, Ratings
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import NumberColumn, read_table_node

MAX_ASSETS = 5_000_000
_OPTIONAL = ("type", "state", "age", "installed", "size", "criticality")
_ID_HEADERS = (*ID_HEADERS, *(f"{word} id" for word in ID_HEADERS))
_COLUMNS = Columns(
    ("id",),
    (*_OPTIONAL, "seen", "name"),
    others=True,
    labels=("id", "type", "state", "name"),
    aliases={"id": _ID_HEADERS},
    drops_repeats=True,
)
READ_COLUMNS = ("id", *_OPTIONAL)  # all others are carried into the work list
_NAMES_SAMPLED = 200
_QUOTED = re.compile(r"(?<!\S)'(.*?)'(?= / |$)")  # as the US bridge inventory writes a name
_YEARS = (1500, 2500)  # a whole number between these, under `installed`, is a year of the calendar


class TypeSpec(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def ratings(self) -> Ratings | None:
        """None for a type by age."""


@dataclass(frozen=True, eq=False)
class Assets:
    """The table `assets`: each one's type, state or age, size and criticality."""

    register: Register
    type_of: Ints
    state: Ints  # 0 for a type by age
    index: Floats  # the number that `bands` cut into that state; NaN where there is none
    seen: Moments | None  # when it was rated; NaN for a type by age, and where a row leaves it out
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

    def idle_columns(self, used: Collection[str], reader: Reader) -> list[str]:
        """Of the columns that are carried, those that nothing reads: no other table, and nothing that is `used`."""
        read = {
            *used,
            *self.table.consulted,
            self.name_column,
            self.table.columns["seen"].header if self.seen else None,
        }
        reader.files.used_columns |= {each for each in self.other_columns if each in read}
        return [each for each in self.other_columns if each not in reader.files.used_columns]

    @cached_property
    def name_column(self) -> str | None:
        """The header of `name`, or else of the first carried column whose cells are mostly words, and often differ."""
        if "name" in self.table or "name" in self.table.declined:
            return self.table.columns["name"].header if "name" in self.table else None
        for header, (cells, _) in self.other_columns.items():
            sample = cells[:_NAMES_SAMPLED]
            worded = sum(2 * sum(map(str.isalpha, cell)) > max(len("".join(cell.split())), 4) for cell in sample)
            if 2 * worded > len(sample) and len(cells) > min(len(self.table) / 2, _NAMES_SAMPLED):
                return header
        return None

    @cached_property
    def names(self) -> tuple[Sequence[str], Ints] | None:
        """The cells of that column on one line each, and each asset's."""
        if self.name_column is None:
            return None
        cells, codes = self.other_columns[self.name_column]
        return [" ".join(_QUOTED.sub(r"\1", cell).split()) for cell in cells], codes

    def today(self, first_period: int) -> Moment | None:
        """`as_of`, or else the start of the first period, if that is a year."""
        return _today(self.register, first_period, is_date=False)

    def whole_periods(self, context: BuildContext, first_period: int) -> Ints:
        """Each asset's age or, for a type by condition, the age of its rating, rounded down. Raises InputError."""
        ages = self.ages(context, first_period)
        if self.seen is not None:
            ages = np.fmax(ages, self._rating_ages(self.seen, first_period))
        if (ages >= MAX_AGES - 1).any():
            row = int(np.nanargmax(ages))
            message = f"an age of {ages[row]:,.0f} periods is past the limit of {MAX_AGES:,}. Use a longer time unit."
            raise InputError.at(self.table.place(row), message)
        return np.floor(np.nan_to_num(np.maximum(ages, 0)) + 1e-9).astype(np.int32)

    def _rating_ages(self, seen: Moments, first_period: int) -> Floats:
        if self.today(first_period) is None:
            message = (
                "`seen` says when each asset was rated, but nothing says what today is. Add `as_of`, or a year as "
                "`first_period`. To take every rating as current, add `columns: {seen: null}` beside `file`."
            )
            raise InputError.at(seen.place, message, "no-today", "as_of")
        ages = _ages_since(seen, replace(self.register, warnings=[]), first_period)
        late = "it is over a period after today. Check it, and `as_of` or `first_period`."
        self.table.refuse("seen", ages < -1, lambda row: late)
        return ages

    def ages(self, context: BuildContext, first_period: int) -> Floats:
        """Each asset's age today, or NaN for a type by condition. Raises InputError."""
        register = replace(self.register, warnings=[])
        ages, is_typed = self._ages(register, context, first_period)
        late = ~is_typed & (ages < 0)
        self.table.refuse("installed", late, lambda row: "it is after today, so the asset has no age. Check `as_of`.")
        for warning in register.warnings:
            context.problems.add(warning)
        return ages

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


def _today(register: Register, first_period: int, *, is_date: bool) -> Moment | None:
    if register.as_of is None and register.time_unit == "year" and _YEARS[0] <= first_period <= _YEARS[1]:
        today = datetime.date(first_period, 1, 1).toordinal() if is_date else first_period
        return Moment(today, is_date, Place(register.table.file))
    return register.as_of


def _ages_since(installed: Moments, register: Register, first_period: int) -> Floats:
    """The time from each moment to today."""
    values, unit = installed.values, register.time_unit
    as_of = _today(register, first_period, is_date=installed.are_dates)
    if as_of is None:
        checks.refuse_no_today(register.table, values, are_dates=installed.are_dates)
    are_years = not installed.are_dates and lie_within(values, _YEARS)
    if as_of and as_of.is_date and are_years and (year := length_in(unit, "year")):
        return (datetime.date.fromordinal(int(as_of.value)).year - values) * year
    calendar = replace(register, as_of=as_of).find_today(installed)
    register.warnings += installed.warnings
    ages = calendar.since(values)
    # Ten years can be half a day short of ten times 365.25 days.
    return np.where(ages < 0, ages, ages + (0.75 / calendar.scale if calendar.scale > 10 else 0))


def read_register(node: Node, types: Sequence[TypeSpec], reader: Reader) -> Assets | None:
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
    by_age = np.array([kind.ratings is None for kind in types] + [False])[known]
    state: Ints = np.zeros(len(table), dtype=np.intp)
    index: Floats = np.full(len(table), np.nan)
    seen = None
    register = Register(table, reader.time_unit, reader.today, reader.date_order, ids=ids or ())
    has_age, age, installed, also_installed = by_age & register.filled("age"), None, None, None
    with reader.problems.collecting():
        state, index = _states(table, types, known, ~by_age & (known >= 0), reader)
    with reader.problems.collecting():
        seen = _seen(register, ~by_age)
    with reader.problems.collecting():
        age = NumberColumn.read(only(table, "age", has_age), "age", reader) if has_age.any() else None
        installed = _installed(register, by_age & ~has_age)
    with suppress(InputError):  # these assets have an age, so they can do without their dates
        also_installed = _installed(register, has_age & register.filled("installed"))
    _note_unused(register, by_age, has_age, reader.problems)
    if ids is None or type_of is None:
        return None
    ages = has_age, age, installed, also_installed
    return Assets(register, type_of, state, index, seen, *ages, size, criticality, reader.aged)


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


def _types(table: DataTable, types: Sequence[TypeSpec]) -> Ints:
    if "type" in table:
        return table.indices("type", [kind.name for kind in types], "type")
    if len(types) > 1:
        message = "there are several types, so the register needs a column `type`. Add it, or name it in `columns`."
        raise InputError.at(Place(table.file, 1), message)
    return np.zeros(len(table), dtype=np.int32)


def _known_types(table: DataTable, types: Sequence[TypeSpec]) -> Ints:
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
    table: DataTable, types: Sequence[TypeSpec], type_of: Ints, wanted: Mask, reader: Reader
) -> tuple[Ints, Floats]:
    """Each asset's state, and the index that gave it."""
    state, index = np.zeros(len(table), dtype=np.intp), np.full(len(table), np.nan)
    if not wanted.any():
        return state, index
    if "state" not in table:
        name = types[type_of[wanted.argmax()]].name
        message = f"type {quoted(name)} goes by condition, so the register needs a column `state`."
        raise InputError.at(table.place(int(wanted.argmax())), f"{message} Add it, or name it in `columns`.")
    for position, kind in enumerate(types):
        if kind.ratings and (rows := type_of == position).any():
            with reader.problems.collecting():
                state[rows] = kind.ratings.read(own := only(table, "state", rows), "state")
                index[rows] = kind.ratings.index(own)
                checks.refuse_stray_zeros(own, index[rows], as_yaml(kind.ratings.states[0]))
    cause = "the asset has no rating, and none is ever left out. Give it a state, if only a guess."
    table.refuse("state", state == UNRATED, lambda row: cause, codes=True)
    return state, index


def _seen(register: Register, rated: Mask) -> Moments | None:
    """When the assets that are `rated` were; None if no cell says."""
    if not (rows := rated & register.filled("seen")).any():
        return None
    if not register.table.in_place:  # where a row that leaves the key out is meant as current
        cause = (
            "the cell is empty, so the rating's age is not known. Give its date or year, if only a guess. To take "
            "every rating as current, add `columns: {seen: null}` beside `file`."
        )
        register.table.refuse("seen", rated & ~rows, lambda row: cause, option="columns")
    return _moments(register, "seen", rows)


def _installed(register: Register, rows: Mask) -> Moments | None:
    """The `installed` of these rows, and NaN at the others; None if there are no such rows."""
    if not rows.any():
        return None
    table = register.table
    if (lacking := rows & ~register.filled("installed")).any():
        cause = "this asset's type has a `lifetime`, so it needs an `age`, or the date when it was `installed`."
        if name := next((name for name in ("age", "installed") if name in table), None):
            table.refuse(name, lacking, lambda row: f"the cell is empty, but {cause}")
        raise InputError.at(table.place(int(lacking.argmax())), f"{cause} Add one of those columns.")
    return _moments(register, "installed", rows)


def _moments(register: Register, name: str, rows: Mask) -> Moments:
    own, values = only(register.table, name, rows), np.full(len(rows), np.nan)
    if register.calendar.is_dated and (years := bare_years(own, name)) is not None:
        moments = Moments(years, False, own.place(0))  # a programme counts whole years
    else:
        moments = replace(register, table=own).moments(name)
    values[rows] = moments.values
    return replace(moments, values=values)
