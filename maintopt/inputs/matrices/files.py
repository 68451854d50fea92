"""Files that hold a number per state, or per pair of states."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place

_MAX_TITLE_LINES = 8


@dataclass(frozen=True)
class StateArray:
    """Entries, sorted by row and then column, with no duplicates.

    `columns` is None where the file holds one number per state. `lines[state]` is the line of that state's row (the
    first line of data, for a state that has none); binary files have no lines.
    """

    rows: Ints
    columns: Ints | None
    values: Floats
    lines: Ints | None
    unused_columns: Sequence[str] = ()


def read_state_array(
    file: str, data: bytes, states: Sequence[str], *, keep_zeros: bool, may_be_long: bool = True
) -> StateArray:
    """Read a text file, workbook, .npy or scipy sparse .npz file that messages call `file`.

    Empty cells, and what a sparse file does not store, are never entries. Zeros are entries only with `keep_zeros`,
    which is meant for amounts, where a zero differs from the default. Amounts may also be +inf.
    """
    suffix = file.lower().rpartition(".")[2]
    if suffix in ("npy", "npz") or data.startswith(b"\x93NUMPY"):
        from maintopt.inputs.matrices.binary import read_binary

        return StateArray(*read_binary(file, data, states, keep_zeros), None)
    if suffix in ("mat", "pkl", "pickle", "parquet"):
        raise InputError.at(Place(file), f"a .{suffix} file cannot be read. Save it as .csv, .xlsx, .npy or .npz.")
    from maintopt.inputs.matrices.sheets import read_sheet

    return StateArray(*read_sheet(file, data, states, keep_zeros, may_be_long))


def square_size(file: str, data: bytes, most: int) -> int:
    """The number of states of a matrix whose file alone must tell it."""
    if file.lower().endswith(("npy", "npz")):
        from maintopt.inputs.matrices.binary import stored_shape

        return max(stored_shape(file, data), default=0)
    from maintopt.inputs.tables.sheets import open_sheets

    counts = (sum(any(cells) for _, cells in islice(sheet.rows(), 2 * most)) for sheet in open_sheets(file, data, None))
    lines = max(counts, default=0)
    # Any lines beyond the matrix are titles and labels.
    for size in range(lines, max(lines - _MAX_TITLE_LINES, 1), -1):
        with suppress(InputError):
            if (
                size > most
                or read_state_array(file, data, [*map(str, range(size))], keep_zeros=False, may_be_long=False).columns
                is not None
            ):
                return size
    raise InputError.at(
        Place(file), "no square matrix was found here. Give the component's `levels`, by name or count."
    )
