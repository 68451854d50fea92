"""Columns that do not stand in a file as they are used: set, computed, joined, or converted to the time unit."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place, listing, quoted
from maintopt.inputs.cells import StoredDate, StoredNumber, is_nothing, plain_number
from maintopt.inputs.dates import is_dated, loose_dates, parse_dates
from maintopt.inputs.expressions import HOURS_IN, calendar_unit, is_of_calendar, length_in
from maintopt.inputs.sheets import unit_of
from maintopt.inputs.table import SOURCE, TIMES, Column, Columns, DataTable, Origin, as_yaml, id_key, whole_number

NAME_JOINT = " / "
# All but the product pass over NaN, which stands for a blank.
OPERATIONS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "sum": lambda total, term: np.nan_to_num(total) + np.nan_to_num(term),
    "min": np.fmin,
    "max": np.fmax,
    "product": np.multiply,
}

_DURATION = re.compile(r"(-?)(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# As in `Hours x1000`, `Life (1000 h)`, `Hours ('000)` and `kHours`, but not in `Hours (1000 rpm)`.
_THOUSAND = re.compile(
    r"(?i)(\bx|[\xd7/(\[]) ?1[,.]?000s?[)\]]?$|^1[,.]?000(?!\d)|'000|\bk(?=h(ou)?r)"
    r"|(?<!\d)1[,.]?000s? ?(?=(of )?([hdy]|km|mi|cy)[a-z]*[)\]]?$)"
)
_MULTIPLES = {"hundred": 100.0, "thousand": 1e3, "million": 1e6}
_IN_BRACKETS = {"h": "hour", "d": "day", "y": "year", "min": "minute", "mins": "minute", "mo": "month"}
_CALENDAR_YEAR = re.compile(r"(?:1[89]\d\d|20\d\d|2100)(?:[.,]0+)?")
_CELLS_SAMPLED = 200


@dataclass(frozen=True)
class Computed:
    """An entry of `columns` that is made from several. Without an `operation`, their cells make up one name."""

    entries: tuple[str, ...]
    operation: str | None = None


def constant(header: str, cell: str, count: int, origin: Origin = "made") -> Column:
    """A column of one cell, as typed in the scenario, and so not in the file's style of numbers or dates."""
    if (value := plain_number(cell)) is not None:
        cell = StoredNumber(cell, value)
    elif re.match(r"\d{4}-\d\d-\d\d", cell):
        cell = StoredDate(cell)
    return Column(header, [cell], np.zeros(count, np.int32), origin)


def computed(table: DataTable, name: str, formula: Computed, kept: Mask, date_order: str | None) -> Column:
    """The column for all rows. A bad cell is refused only in a row that is `kept`."""
    sources = [SOURCE + entry for entry in formula.entries if SOURCE + entry in table]
    if formula.operation is None:
        cells, codes = combinations([table.columns[source] for source in sources])
        names = [NAME_JOINT.join(each) if any(each) else "" for each in cells]
        return Column(name, names, codes, "made").merged()
    may_be_dates = name in TIMES and formula.operation in ("min", "max")
    are_dates = may_be_dates and any(is_dated(table, source) for source in sources)
    terms = [_term(table, source, kept, are_dates, date_order) for source in sources]
    is_blank = np.isnan(terms).all(axis=0) if terms else False
    terms += [np.full(len(table), float(entry)) for entry in formula.entries if SOURCE + entry not in table]
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.where(is_blank, math.nan, reduce(OPERATIONS[formula.operation], terms))
    distinct, codes = np.unique(values, return_inverse=True)
    shown = [(_as_date if are_dates else _as_number)(value) if value == value else "" for value in distinct.tolist()]
    return Column(name, shown, codes.astype(np.int32), "made").merged().take(slice(None))


def _term(table: DataTable, source: str, kept: Mask, are_dates: bool, date_order: str | None) -> Floats:
    values = loose_dates(table, source, date_order) if are_dates else table.loose_numbers(source)
    if (filled := kept & ~table.columns[source].holding(is_nothing))[np.isnan(values)].any():
        strict = table.take(filled)  # reading it words the fault
        values[filled] = parse_dates(strict, source, date_order) if are_dates else strict.numbers(source)
    return values


def _as_number(value: float) -> str:
    text = f"{value + 0.0:.15g}"
    return StoredNumber(text, float(text)) if math.isfinite(value) else text


def _as_date(day: float) -> str:
    moment = datetime.datetime.min + datetime.timedelta(seconds=round((max(day, 1) - 1) * 86400))
    return StoredDate(str(moment).removesuffix(" 00:00:00"))


def combinations(columns: Sequence[Column]) -> tuple[list[tuple[str, ...]], Ints]:
    """The different rows of these columns, in the order of first appearance, and each row's number among them."""
    first = first_alike([column.codes for column in columns])
    rows, codes = np.unique(first, return_inverse=True)
    cells = (map(column.distinct.__getitem__, column.codes[rows].tolist()) for column in columns)
    return list(zip(*cells, strict=True)), codes.astype(np.int32)


def first_alike(columns: Sequence[Ints]) -> Ints:
    """For each row, the first that has the same code in every one of the columns."""
    first = columns[0].astype(np.int64)
    for codes in columns[1:] or columns:
        pairs = first * (int(codes.max(initial=0)) + 1) + codes
        _, rows, sets = np.unique(pairs, return_index=True, return_inverse=True)
        first = rows[sets]
    return first


@dataclass(frozen=True, eq=False)
class Join:
    """Another table, whose columns are added to each row. `on` maps headers here to those of its key."""

    table: DataTable
    on: Mapping[str, str]
    may_be_missing: bool = False

    @cached_property
    def _sets(self) -> tuple[dict[Hashable, int], Ints]:
        """The number of each key's set of rows, and each row's set: all by their keys as they stand, then as ids."""
        keys, codes = combinations([self.table.columns[SOURCE + header] for header in self.on.values()])
        numbering: dict[Hashable, int] = {key: index for index, key in enumerate(keys)}
        loose = [numbering.setdefault(_as_ids(key), len(numbering)) for key in keys]
        return numbering, np.concatenate([codes, np.array(loose)[codes]])

    def added(self, table: DataTable, wanted: Mapping[str, str], used: Collection[str], kept: Mask) -> DataTable:
        """The table with our columns, which `wanted` gives by their keys in both. Only `kept` rows need a match."""
        names = [SOURCE + header if SOURCE + header in table else table.key(header) for header in self.on]
        keys, codes = combinations([table.columns[name] for name in names])
        numbering, sets = self._sets
        found = [numbering.get(key, numbering.get(_as_ids(key), -1)) if any(key) else -1 for key in keys]
        match = np.array(found)[codes]
        if (missing := kept & (match < 0)).any():
            table = self._without_match(table, names[0], missing, lambda row: keys[codes[row]])
        rows, columns = np.tile(np.arange(len(self.table)), 2), {}
        firsts = rows[np.unique(sets, return_index=True)[1]]
        for name, own in wanted.items():
            column = self._settled(own)
            alike = column.codes if name in table.labels else column.merged(_by_value).codes
            differs = alike[rows] != alike[firsts[sets]]
            if name in used and (wrong := differs & np.isin(sets, match[kept])).any():
                self._refuse_disagreement(own, rows[wrong], firsts[sets[wrong]])
            # A column that is only carried is left blank where the rows of a key disagree.
            by_set = np.append(column.codes[firsts], blank := len(column.distinct))
            by_set[sets[differs]] = blank
            padded = replace(table.columns[name], distinct=[*column.distinct, ""], codes=by_set[match])
            typed = None if column.recoded is None else np.append(column.recoded[firsts], False)[match]
            columns[name] = replace(padded, recoded=typed, joined_from=self.table.file).merged().take(slice(None))
        return table.with_columns(columns)

    def _settled(self, name: str) -> Column:
        """A column whose numbers are read by its own file's decimal mark, and so say nothing of the other's."""
        column = self.table.columns[name]
        with suppress(InputError):
            if re.search("[.,]", "".join(column.distinct)):
                pairs = zip(column.distinct, self.table.distinct_numbers(name).tolist(), strict=True)
                cells = [cell if math.isnan(value) else StoredNumber(cell, value) for cell, value in pairs]
                return replace(column, distinct=cells)
        return column

    def _without_match(
        self, table: DataTable, name: str, rows: Mask, key: Callable[[int], tuple[str, ...]]
    ) -> DataTable:
        def cause(row: int) -> str:
            cells, file = key(row), self.table.file
            fault = f"{quoted(NAME_JOINT.join(cells))} is not in" if any(cells) else "an empty cell has no match in"
            return f"{fault} {file}. Mend either file, or add `missing: blank` beside `on` to give such rows blanks."

        if not self.may_be_missing:
            table.refuse(name, rows, cause, "key-not-found", "missing")
        return table.with_note(
            f"Rows of {table.file} with no match in {self.table.file} have blank cells in its columns: "
            f"{rows.sum():,} of {len(table):,} ({table.rows[rows]})."
        )

    def _refuse_disagreement(self, name: str, rows: Ints, firsts: Ints) -> None:
        table, column, row, first = self.table, self.table.columns[name], rows.min(), firsts[rows.argmin()]
        key = NAME_JOINT.join(table.columns[SOURCE + header][row] for header in self.on.values())
        raise InputError.at(
            table.place(row),
            f"column {quoted(column.header)}: {quoted(key)} has {quoted(column[row])} here, and "
            f"{quoted(column[first])} on {table.rows.line(first)}. Keep one row, with `where` beside `on` if need be, "
            "or join on more columns.",
            "key-twice",
            "join",
        )


def _by_value(cell: str) -> Hashable:
    return cell.value if isinstance(cell, StoredNumber) else cell


def _as_ids(key: tuple[str, ...]) -> str:
    return "\0".join(id_key(whole_number(cell)) for cell in key)


def in_time_unit(table: DataTable, wanted: Columns, time_unit: str) -> DataTable:
    """The table with its times in the scenario's unit, where a header or a cell such as 1250:30 gives another."""
    units: dict[str, str] = {}
    for name in filter(table.__contains__, wanted.names):
        column = table.columns[name]
        is_time = name in (*TIMES, *wanted.times)
        unit, multiple = _header_unit(table, name, time_unit) if is_time else (None, 1.0)
        if wanted.may_be_times and not unit:
            unit = calendar_unit(unit_of(column.header))
        if unit and not time_unit:
            units[unit] = column.header
        if length := unit and length_in(time_unit, unit):
            table = _scaled(table, name, length * multiple, time_unit)
        elif column.origin in ("header", "alias") and unit_of(column.header):
            reading = f"is read as {quoted(name)}, in the scenario's units: none is converted."
            table = table.with_warning("unit-in-header", Place(table.file), f"column {quoted(column.header)} {reading}")
        if is_time and name not in ("date", "installed"):
            table = _with_durations(table, name, time_unit)
    if len(units) > 1:
        message = f"the columns {listing(units.values())} are in different units. Add `units: {{time: {min(units)}}}`."
        raise InputError.at(Place(table.file), message, "units-differ", "units")
    return table


def refuse_calendar_headers(table: DataTable, names: Collection[str], time_unit: str) -> None:
    """Where time is running time, a header such as `Age (years)` does not say how much of them the asset ran."""
    for name in filter(table.__contains__, names):
        if is_of_calendar(unit := _header_unit(table, name, time_unit)[0] or "", time_unit):
            header = table.columns[name].header
            message = (
                f"column {quoted(header)} is in {unit}s, but with a usage, ages are running time. Give them in "
                f"{quoted(time_unit)}, or give the date under `installed`."
            )
            raise InputError.at(table.place(0), message, "calendar-in-running-time", "units")


def _header_unit(table: DataTable, name: str, time_unit: str) -> tuple[str | None, float]:
    """The one unit that the header of a time names, and its multiple, as in `Thousands of hours`."""
    column = table.columns[name]
    if column.origin in ("made", "periods"):
        return None, 1.0
    header = _THOUSAND.sub(" thousand ", column.header)
    words = [word.lower() for word in _WORD.findall(header)]
    # A lone letter is a unit only in brackets or at the end, and `second` is more often a rank.
    clear = [word for word in words if len(word) > 1 and word != "second"]
    clear += [_IN_BRACKETS.get(unit_of(column.header).lstrip("x01,."), ""), *re.findall(r"[ _]([hd])$", header)]
    units = {calendar_unit(word) or time_unit for word in clear if calendar_unit(word) or length_in(time_unit, word)}
    if len(units) != 1:
        return None, 1.0
    cells = [cell for cell in column.distinct[:_CELLS_SAMPLED] if not is_nothing(cell)]
    are_years = units == {"year"} and 2 * sum(bool(_CALENDAR_YEAR.fullmatch(cell)) for cell in cells) >= len(cells)
    if are_years or is_dated(table, name, compact=True):
        return time_unit or None, 1.0
    return units.pop(), math.prod(_MULTIPLES.get(word.removesuffix("s"), 1.0) for word in words)


def _scaled(table: DataTable, name: str, scale: float, time_unit: str) -> DataTable:
    if scale == 1:
        return table
    column, own = table.columns[name], f"{time_unit}s" if time_unit in HOURS_IN else time_unit
    ceilings = {key: bound * scale if key == name else bound for key, bound in table.ceilings.items()}
    return replace(table.with_columns({name: replace(column, scale=scale)}), ceilings=ceilings).with_note(
        f"Column {quoted(column.header)} of {column.joined_from or table.file} is converted to {own}: 1 in it is "
        f"{scale:,.6g}. `columns: {{{name}: {{product: [{as_yaml(column.header)}, 1]}}}}` takes it as it stands."
    )


def _with_durations(table: DataTable, name: str, time_unit: str) -> DataTable:
    column = table.columns[name]
    if ":" not in "".join(column.distinct) or not any(map(_DURATION.fullmatch, column.distinct)):
        return table
    about, hour = f"column {quoted(column.header)} holds hours and minutes", length_in(time_unit or "hour", "hour")
    if hour is None:
        raise InputError.at(table.place(0), f"{about}, but times are in {quoted(time_unit)}. Make them alike.")
    cells = [_in_units(cell, hour / column.scale) for cell in column.distinct]
    table = table.with_columns({name: replace(column, distinct=cells)})
    if time_unit:
        return table.with_note(f"In {table.file}, {about}; they are read in {time_unit}s.")
    message = f"{about}, which are read as hours. Add `units: {{time: hour}}`, or the unit of the other times."
    return table.with_warning("unit-in-header", Place(table.file), message)


def _in_units(cell: str, hour: float) -> str:
    if not (parts := _DURATION.fullmatch(cell)):
        return cell
    hours = int(parts[2]) + int(parts[3]) / 60 + float((parts[4] or "0").replace(",", ".")) / 3600
    return StoredNumber(cell, (-hours if parts[1] else hours) * hour)
