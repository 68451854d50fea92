"""What is looked for in every table once it has been read: totals, errors, durations and hidden rows."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from maintopt.errors import InputError, Place, Problem, Problems, quoted, some_lines
from maintopt.inputs.special_cells import StoredNumber, UnsavedFormula
from maintopt.inputs.tables.cell_numbers import read_cells, why_not_a_number
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.columns import Column, folded
from maintopt.inputs.tables.sheets import Sheet
from maintopt.inputs.time_units import length_in

_TOTAL_WORDS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal", "ukupno"}
_NAMES = ("id", "group", "component", "type", "mode")
_TIMES = ("time", "entry", "last_good", "age", "seen")
# As Excel and LibreOffice show them, in English, German, French, Spanish, Portuguese, Italian and Dutch.
_ERROR = re.compile(r"#[¡¿]?[A-ZÚ/]{3,12}0?[!?]|#N/[ABD]|#NV|#{3,}|Err:5\d\d")
_DURATION = re.compile(r"(-?)(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII)


def refuse_unsaved_formulas(table: Table, names: Iterable[str]) -> None:
    problems = Problems()
    for name in names:
        if UnsavedFormula in set(map(type, (column := table.columns[name]).distinct)):
            with problems.collecting():
                rows = column.holding(lambda cell: isinstance(cell, UnsavedFormula))
                table.refuse(name, rows, lambda row: why_not_a_number(column[row], ""))
    problems.raise_errors()


def refuse_errors_as_names(table: Table, also: Iterable[str]) -> None:
    """Rows whose name was lost would all be taken for one unit."""
    for name in filter(table.__contains__, (*_NAMES, *also)):
        joined = "\n".join((column := table.columns[name]).distinct)
        if "#" in joined or "Err:" in joined:
            table.refuse(
                name,
                column.holding(lambda cell: bool(_ERROR.fullmatch(cell))),
                lambda row: f"{quoted(column[row])} is a spreadsheet's error, not a name. Mend the cell.",
            )


def with_hidden_rows_named(table: Table, sheet: Sheet) -> Table:
    marks = sheet.grid().marks if sheet.grid else None
    if not (marks and len(lines := np.intersect1d(table.lines, np.array(marks.hidden_rows, int) + 1))):
        return table
    message = (
        f"{'a filter hides' if marks.is_filtered else 'the sheet hides'} {len(lines):,} of these rows "
        f"({some_lines(lines)}), and they are read all the same. To leave rows out, use `where` beside `file`."
    )
    return replace(table, warnings=(*table.warnings, Problem(Place(table.file, int(lines[0])), message)))


def with_durations(table: Table, time_unit: str) -> Table:
    """With cells such as 1250:30, hours and minutes, as numbers in the scenario's time unit."""
    for name in filter(table.__contains__, _TIMES):
        column = table.columns[name]
        if ":" not in "".join(column.distinct) or not any(map(_DURATION.fullmatch, column.distinct)):
            continue
        about, hour = f"column {quoted(column.header)} holds hours and minutes", length_in(time_unit or "hour", "hour")
        if hour is None:
            raise InputError.at(table.place(0), f"{about}, but times are in {quoted(time_unit)}. Make them alike.")
        cells = [_in_units(cell, hour) for cell in column.distinct]
        table = replace(table, columns={**table.columns, name: replace(column, distinct=cells)})
        if not time_unit:
            message = f"{about}, which are read as hours. Add `units: {{time: hour}}`, or the unit of the other times."
            table = replace(table, warnings=(*table.warnings, Problem(Place(table.file), message)))
        else:
            table = replace(table, notes=(*table.notes, f"In {table.file}, {about}; they are read in {time_unit}s."))
    return table


def _in_units(cell: str, hour: float) -> str:
    if not (parts := _DURATION.fullmatch(cell)):
        return cell
    hours = int(parts[2]) + int(parts[3]) / 60 + float((parts[4] or "0").replace(",", ".")) / 3600
    return StoredNumber(cell, (-hours if parts[1] else hours) * hour)


def without_totals(table: Table, last_row: Sequence[str]) -> Table:
    """Leave out a last row that is called Total and does add up a column, and say so."""
    label = next(cell for cell in last_row if cell)
    if len(table) < 3 or folded(label).rstrip(":") not in _TOTAL_WORDS:
        return table
    if not any(_ends_in_its_sum(column) for name, column in table.columns.items() if name not in table.labels):
        return table
    columns = {name: column.take(slice(-1)) for name, column in table.columns.items()}
    warning = Problem(table.place(-1), f"the row {quoted(label)} adds up those above it, so it is not read as data.")
    return replace(table, lines=table.lines[:-1], columns=columns, warnings=(*table.warnings, warning))


def _ends_in_its_sum(column: Column) -> bool:
    readings = read_cells(column.distinct)
    with np.errstate(over="ignore", invalid="ignore"):
        both = (readings.values(mark)[column.codes] for mark in ".,")
        return any(values[-1] and math.isclose(np.nansum(values[:-1]), values[-1], rel_tol=1e-3) for values in both)
