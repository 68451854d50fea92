"""CSV at full precision, in which no name can run as a spreadsheet formula."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from maintopt.base.view import Sheet

_FORMULA = re.compile(r"[\t\r]|\s*[=@]|\s*[-+](?!([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\Z)")


def as_text(name: str) -> str:
    """A leading apostrophe makes a spreadsheet show the rest as text."""
    return f"'{name}" if _FORMULA.match(name) else name


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return str(value).lower() if isinstance(value, bool) else value


def write_csv(sheet: Sheet, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(as_text, sheet.header))
    writer.writerows(sheet.rows if sheet.is_clean else (map(_cell, row) for row in sheet.rows))


def stacked(sheets: Sequence[tuple[str, Sheet]]) -> Sheet:
    """Several scenarios' sheets as one, with a `scenario` column and every column that any of them has."""
    columns = list(dict.fromkeys(name for _, sheet in sheets for name in sheet.header))

    def rows() -> Iterator[list[Any]]:
        for scenario, sheet in sheets:
            for row in sheet.rows:
                cells = dict(zip(sheet.header, row, strict=True))
                yield [scenario, *map(cells.get, columns)]

    return Sheet(["scenario", *columns], rows())
