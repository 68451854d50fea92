"""A matrix, or a number per state, from a CSV or TSV file or a workbook."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, Problem, listing, quoted
from maintopt.inputs.matrices.entries import read_entries, why_no_entry
from maintopt.inputs.matrices.layout import Layout, LayoutFinder, StateLabels
from maintopt.inputs.matrices.long_form import read_long_form
from maintopt.inputs.matrices.margins import rearranged
from maintopt.inputs.tables.cell_numbers import is_number
from maintopt.inputs.tables.sheets import Sheet, open_sheets

MAX_CELLS = 50_000_000
_CELLS_AT_ONCE = 1 << 15
_MAX_BAD_CELLS = 10


def read_sheet(
    file: str, data: bytes, states: Sequence[str], keep_zeros: bool, may_be_long: bool
) -> tuple[Ints, Ints | None, Floats, Ints, list[str]]:
    """The fields of a `StateArray`."""
    sheets, labels = open_sheets(file, data, for_matrix=True), StateLabels(states)
    if may_be_long and (long := read_long_form(sheets, labels, keep_zeros)):
        return long
    layout, unused = _find_among_remarks(sheets, labels, amounts=keep_zeros)
    if len(layout.lines) * len(layout.positions) > MAX_CELLS:
        raise InputError.at(
            Place(file), f"a matrix in a sheet may have {MAX_CELLS:,} cells. Save it with scipy.sparse.save_npz."
        )
    cells, values = _read_values(layout, states, keep_zeros)
    down, across = np.divmod(cells, np.int32(len(layout.positions)))
    sides = [
        np.array(side, np.int32)[index]
        for side, index in ((layout.row_states, down), (layout.column_states, across))
        if side is not None
    ]
    order = np.lexsort(sides[::-1])
    lines = np.full(len(states), layout.lines[0], np.int32)
    if layout.row_states is not None:
        lines[layout.row_states] = layout.lines
    return sides[0][order], sides[1][order] if len(sides) > 1 else None, values[order], lines, unused


def _find_among_remarks(sheets: Sequence[Sheet], labels: StateLabels, *, amounts: bool) -> tuple[Layout, list[str]]:
    try:
        return _find_layout(sheets, labels, amounts=amounts), []
    except InputError:
        tidied = [found for sheet in sheets if (found := rearranged(sheet, labels))]
        if len(tidied) != 1:
            raise
    return _find_layout([tidied[0][0]], labels, amounts=amounts), tidied[0][1]


def _find_layout(sheets: Sequence[Sheet], labels: StateLabels, *, amounts: bool) -> Layout:
    """The one worksheet that fits; or, of the separators, the likeliest that does."""
    layouts: list[Layout] = []
    faults: list[InputError] = []
    for sheet in sorted(sheets, key=_likelihood, reverse=True):
        if faults and _splits_labels_from_numbers(sheet, sheets):
            continue
        try:
            layouts.append(LayoutFinder(sheet, labels, amounts=amounts).layout())
        except InputError as error:
            faults.append(error)
        if layouts and sheet.name is None:
            break
    if len(layouts) > 1:
        names = listing(layout.sheet.name or "" for layout in layouts)
        raise InputError.at(Place(sheets[0].file), f"the sheets {names} each hold such numbers. Save one to a file.")
    if not layouts:
        raise faults[0]
    return layouts[0]


def _likelihood(sheet: Sheet) -> int:
    return sum(is_number(cell) for _, cells in sheet.head[:5] + sheet.head[-5:] for cell in cells[:20])


def _splits_labels_from_numbers(sheet: Sheet, sheets: Sequence[Sheet]) -> bool:
    """Whether `1,10` and `2,20`, which `sheet` would read with decimal commas, are rather numbered rows."""
    if sheets[-1].separator != "," or any(len(cells) > 1 and is_number(cells[-1]) for _, cells in sheet.head):
        return False
    firsts = [cells[0] for _, cells in sheets[-1].head if len(cells) == 2]
    counting = [[str(number) for number in range(start, start + len(firsts))] for start in (0, 1)]
    return len(firsts) > 1 and (firsts in counting or not is_number(firsts[0]))


def _cells(layout: Layout) -> Iterator[str]:
    """The cells of data, row by row."""
    wanted, positions = set(layout.lines), layout.positions
    for line, cells in layout.sheet.rows():
        if line in wanted:
            cells += [""] * (positions[-1] + 1 - len(cells))
            yield from map(cells.__getitem__, positions)


def _read_values(layout: Layout, states: Sequence[str], keep_zeros: bool) -> tuple[Ints, Floats]:
    """The entries, and the number of each one's cell in reading order."""
    skipped = ("",) if keep_zeros else ("", "0")
    numbers: list[Ints] = []

    def batches() -> Iterator[list[str]]:
        cells = _cells(layout)
        while batch := list(islice(cells, _CELLS_AT_ONCE)):
            filled = [index for index, cell in enumerate(batch) if cell not in skipped]
            numbers.append(np.array(filled, np.int32) + len(numbers) * _CELLS_AT_ONCE)
            yield [batch[index] for index in filled]

    values = read_entries(batches(), layout.sheet.separator, amounts=keep_zeros)
    where = np.concatenate(numbers)
    if np.isnan(values).any():
        raise _bad_cells(layout, states, where[np.isnan(values)])
    return (where, values) if keep_zeros else (where[values != 0], values[values != 0])


def _bad_cells(layout: Layout, states: Sequence[str], bad: Ints) -> InputError:
    shown, problems = set(bad[:_MAX_BAD_CELLS].tolist()), []
    for number, cell in enumerate(islice(_cells(layout), max(shown) + 1)):
        if number in shown:
            down, across = divmod(number, len(layout.positions))
            sides = ((layout.row_states, down), (layout.column_states, across))
            where = " to ".join(quoted(states[side[index]]) for side, index in sides if side is not None)
            message = f"column {layout.positions[across] + 1} ({where}): {why_no_entry(cell)}"
            problems.append(Problem(Place(layout.sheet.file, layout.lines[down]), message))
    if len(bad) > len(shown):
        problems.append(Problem(problems[-1].place, f"and {len(bad) - len(shown):,} more such cells below."))
    return InputError(problems)
