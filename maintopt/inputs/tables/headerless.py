"""A table without a header, whose columns the scenario names in order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from maintopt.errors import Place, Problems, listing
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.tables.columns import Columns, folded
from maintopt.inputs.tables.headers import Header, filled_sheets, refuse_rivals, width_of
from maintopt.inputs.tables.sheets import Sheet


def assume_header(sheets: Sequence[Sheet], names: Sequence[str], columns: Columns, problems: Problems) -> Header:
    """The header of a file that has none, from the names of its columns in order."""
    sheets = filled_sheets(sheets)
    sheet = max(sheets, key=lambda sheet: _count_data_rows(sheet, len(names)))
    refuse_rivals([other for other in sheets if _count_data_rows(other, len(names))])
    rows = sheet.head
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_title(cells, names)), 0)
    for line, cells in rows[:start]:
        problems.warn(Place(sheet.file, line), f"{listing(filter(None, cells), 4)} is taken as a title, not as data.")
    indent = min(next(index for index, cell in enumerate(cells) if cell) for _, cells in rows[start:])
    width = Counter(width_of(cells) for _, cells in rows[start:]).most_common(1)[0][0]
    if width - indent < len(names):
        indent = max(width - len(names), 0)
    if unnamed := max(width - indent - len(names), 0):
        problems.warn(
            Place(sheet.file),
            f"'columns' names {len(names)} columns and the rows have {len(names) + unnamed}. The rest are not read.",
        )
    positions = {name: indent + at for at, name in enumerate(names) if columns.keeps(name) or name in columns.names}
    cells = [""] * indent + list(names) + [""] * unnamed
    return Header(sheet, rows[start][0] - 1, cells, positions, dict.fromkeys(positions, "mapped"))


def _is_title(cells: Sequence[str], names: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not any(map(is_number, filled)) and (len(filled) < len(names) or folded(filled[0]) == folded(names[0]))


def _count_data_rows(sheet: Sheet, width: int) -> int:
    return sum(len(cells) >= width and any(map(is_number, cells)) for _, cells in sheet.head)
