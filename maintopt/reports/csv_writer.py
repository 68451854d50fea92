"""CSV at full precision, in which no name can run as a spreadsheet formula."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Sequence
from typing import IO, Any

from maintopt.base.view import Sheet
from maintopt.reports.wording import printable

_FORMULA = re.compile(r"[\t\r]|\s*[=@]|\s*[-+](?!([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\Z)")


def as_text(name: str) -> str:
    """A leading apostrophe makes a spreadsheet show the rest as text."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """The name that `as_text` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    return str(value).lower() if isinstance(value, bool) else value


class _Shown:
    """Spells out control characters, so that a name cannot steer a terminal."""

    def __init__(self, stream: IO[str]) -> None:
        self._write = stream.write

    def write(self, row: str) -> None:
        self._write(row if row[:-1].isprintable() else printable(row.replace("\r\n", "\n")))


def write_csv(sheet: Sheet, stream: IO[str], *, is_shown: bool = False) -> None:
    """`is_shown` is for standard output, which may end on a terminal. A named file keeps names exactly."""
    writer = csv.writer(_Shown(stream) if is_shown or stream.isatty() else stream, lineterminator="\n")
    writer.writerow(map(as_text, sheet.header))
    writer.writerows(sheet.rows if sheet.is_clean else (map(_cell, row) for row in sheet.rows))


def stacked(sheets: Sequence[tuple[str, Sheet]], name: str = "scenario") -> Sheet:
    """Several scenarios' sheets as one, with a column that tells them apart and every column that any of them has."""
    columns = list(dict.fromkeys(column for _, sheet in sheets for column in sheet.header))
    columns.sort(key=lambda column: (column == "warnings", column == "error"))

    def rows() -> Iterator[list[Any]]:
        for scenario, sheet in sheets:
            for row in sheet.rows:
                cells = dict(zip(sheet.header, row, strict=True))
                yield [scenario, *map(cells.get, columns)]

    return Sheet([name, *columns], rows(), title=sheets[0][1].title if sheets else "")
