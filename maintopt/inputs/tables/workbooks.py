"""The cells of an xlsx workbook, as text."""

from __future__ import annotations

import datetime
import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

from maintopt.errors import InputError, Place
from maintopt.inputs.archives import open_archive, refusing_damage
from maintopt.inputs.tables.cell_numbers import StoredDate, StoredNumber

MAX_SHEET_ROWS = 1_048_576
MAX_SHEET_CELLS = 50_000_000
_ROWS_AT_ONCE = 128
_PADDED_FORMAT = re.compile(r"(0{1,30})(?:\.(0{1,15}))?")


class Workbook:
    def __init__(self, file: str, data: bytes) -> None:
        self._file, self._data = file, data
        with self._reading():
            open_archive(file, data)
            self._as_typed = self._load(data_only=False)
            self.names = [sheet.title for sheet in self._as_typed.worksheets]
            self.visible_names = [sheet.title for sheet in self._as_typed.worksheets if sheet.sheet_state == "visible"]

    def rows(self, name: str) -> Iterator[tuple[int, list[str]]]:
        rows = self._numbered_rows(name)
        while True:
            # The guard must not stay in force while the caller runs.
            with self._reading():
                batch = list(islice(rows, _ROWS_AT_ONCE))
            if not batch:
                return
            yield from batch

    def _numbered_rows(self, name: str) -> Iterator[tuple[int, list[str]]]:
        # Formulas are read first, so that one with no saved value is not taken for an empty cell.
        computed: Iterator[tuple[int, Any]] | None = None
        cell_count = 0
        for line, cells in _cell_rows(self._as_typed[name]):
            cell_count += len(cells)
            if line > MAX_SHEET_ROWS or cell_count > MAX_SHEET_CELLS:
                raise InputError.at(
                    Place(self._file, line),
                    f"a sheet may have {MAX_SHEET_ROWS:,} rows and {MAX_SHEET_CELLS:,} cells. Save it as .csv.",
                )
            if any(cell.data_type == "f" for cell in cells):
                computed = computed or _cell_rows(self._as_computed[name])
                results = next(row for number, row in computed if number == line)
                cells = [
                    typed if result.value is None and result.data_type == "n" else result
                    for typed, result in zip(cells, results, strict=True)
                ]
            yield line, [_shown(cell) for cell in cells]

    @cached_property
    def _as_computed(self) -> Any:
        return self._load(data_only=True)

    def _load(self, *, data_only: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with refusing_damage(self._file, "an .xlsx workbook", "Save it again as .xlsx or .csv."):  # noqa: SIM117
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
                yield


def _cell_rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some writers state too small a size, and rows past it would be lost.
    return enumerate(sheet.iter_rows(), start=1)


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float) and math.isfinite(value):
        return StoredNumber(_shown_number(value, cell.number_format), float(value))
    if isinstance(value, datetime.datetime):
        return StoredDate(value.isoformat(sep=" ").removesuffix(" 00:00:00"))
    return str(getattr(value, "text", value)).strip()


def _shown_number(value: float, number_format: str | None) -> str:
    """Ids such as 007 and 1.10 are often numbers with a format that pads them."""
    if padded := _PADDED_FORMAT.fullmatch(number_format or ""):
        text = f"{value:0{len(padded[0])}.{len(padded[2] or '')}f}"
        if float(text) == value:
            return text
    return repr(value).removesuffix(".0")
