"""Files that hold a number per state, or per pair of states: which reader serves each, and the binary formats.

Those are numpy's .npy arrays and scipy's sparse .npz matrices. Nothing is unpickled, and no stored index is trusted.
"""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.files import member_bytes, open_archive, refusing_damage

if TYPE_CHECKING:
    import zipfile

_Entries: TypeAlias = tuple[Ints, Ints | None, Floats]

_MAX_HEADER_BYTES = 2**14
_EXPECTED = ("a numpy array or a sparse matrix", "Write it with numpy.save or scipy.sparse.save_npz.")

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
    digits: Ints | None = None  # the significant digits with which each entry is written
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
        return StateArray(*_read_binary(file, data, states, keep_zeros), None)
    if suffix in ("mat", "pkl", "pickle", "parquet"):
        raise InputError.at(Place(file), f"a .{suffix} file cannot be read. Save it as .csv, .xlsx, .npy or .npz.")
    from maintopt.inputs.matrix_sheets import read_sheet

    return StateArray(*read_sheet(file, data, states, keep_zeros, may_be_long))


def square_size(file: str, data: bytes, most: int) -> int:
    """The number of states of a matrix whose file alone must tell it."""
    if file.lower().endswith(("npy", "npz")):
        return max(_stored_shape(file, data), default=0)
    from maintopt.inputs.sheets import open_sheets

    counts = (sum(any(cells) for _, cells in islice(sheet.rows(), 2 * most)) for sheet in open_sheets(file, data, None))
    lines = max(counts, default=0)
    # Any lines beyond the matrix are titles and labels.
    for size in range(lines, max(lines - _MAX_TITLE_LINES, 1), -1):
        if size > most:
            return size
        with suppress(InputError):
            array = read_state_array(file, data, [*map(str, range(size))], keep_zeros=False, may_be_long=False)
            if array.columns is not None:
                return size
    raise InputError.at(
        Place(file), "no square matrix was found here. Give the component's `levels`, by name or count."
    )


def read_plain_rows(file: str, data: bytes, size: int) -> tuple[Ints, Ints, Floats] | None:
    """`indptr`, `indices` and `data` of a square CSR matrix that is in order, with finite entries above 0.

    That is how large models come, and it spares them a row number for each entry. None for any other file.
    """
    if not data.startswith(b"PK"):
        return None
    with refusing_damage(file, *_EXPECTED), np.errstate(all="ignore"):
        archive = open_archive(file, data)

        def part(name: str) -> NDArray[Any]:
            return _array(file, member_bytes(archive, data, f"{name}.npy"))

        if not {f"{name}.npy" for name in ("format", "shape", "indptr", "indices", "data")} <= set(archive.namelist()):
            return None
        if part("format").astype(str).item() != "csr" or part("shape").tolist() != [size, size]:
            return None
        starts, columns, values = part("indptr"), part("indices"), _real(file, part("data")).astype(float)
        if not (starts.dtype.kind == columns.dtype.kind == "i" and starts.shape == (size + 1,)):
            return None
        if not (starts[0] == 0 and columns.shape == values.shape == (starts[-1],) and np.diff(starts).min() >= 0):
            return None
        if not (len(values) and 0 <= columns.min() <= columns.max() < size):
            return None
        if not 0 < values.min() <= values.max() < np.inf:
            return None
    columns, ascends = columns.astype(np.int32), np.empty(len(columns) + 1, dtype=bool)
    np.greater(columns[1:], columns[:-1], out=ascends[1:-1])
    ascends[starts] = True
    return (starts.astype(np.int32), columns, values) if ascends.all() else None


def _stored_shape(file: str, data: bytes) -> tuple[int, ...]:
    with refusing_damage(file, *_EXPECTED):
        if not data.startswith(b"PK"):
            return _array(file, data).shape
        archive = open_archive(file, data)
        if "shape.npy" in archive.namelist():
            return tuple(map(int, _array(file, archive.read("shape.npy"))[:2]))
        return _array(file, archive.read(archive.namelist()[0])).shape


def _read_binary(file: str, data: bytes, states: Sequence[str], keep_zeros: bool) -> _Entries:
    with refusing_damage(file, *_EXPECTED), np.errstate(all="ignore"):
        if data.startswith(b"PK"):
            rows, columns, values = _archive_entries(file, open_archive(file, data), len(states), keep_zeros)
        else:
            rows, columns, values = _dense_entries(file, _array(file, data), len(states), keep_zeros)
    if not (sound := values > -np.inf if keep_zeros else np.isfinite(values)).all():
        bad = int(np.argmin(sound))
        where = quoted(states[rows[bad]]) + ("" if columns is None else f" to {quoted(states[columns[bad]])}")
        raise InputError.at(Place(file), f"the entry for {where} is {values[bad]}. Make every entry a finite number.")
    return rows, columns, values


def _array(file: str, data: bytes | memoryview) -> NDArray[Any]:
    """A view of the bytes of a .npy file. Unlike numpy.load, it allocates nothing on the header's word."""
    stream: IO[bytes] = io.BytesIO(data[:_MAX_HEADER_BYTES])
    major, _ = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, column_major, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError.at(
            Place(file),
            "this file holds Python objects, which are not safe to load. "
            "Save an array of numbers with numpy.save, or a sparse matrix with scipy.sparse.save_npz.",
        )
    flat = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return flat.reshape(shape, order="F" if column_major else "C")


def _real(file: str, array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "biuf":
        raise InputError.at(Place(file), f"the entries are of type {array.dtype}. Save real numbers.")
    return array


def _check_shape(file: str, shape: tuple[int, ...], size: int) -> None:
    if shape not in ((size, size), (size,), (size, 1), (1, size)):
        held = {0: "a single number", 1: f"{math.prod(shape):,} numbers"}.get(len(shape), " x ".join(map(str, shape)))
        remedy = f"Save {size} x {size} numbers, or one for each state."
        raise InputError.at(Place(file), f"the array is {held}, and there are {size:,} states. {remedy}")


def _dense_entries(file: str, array: NDArray[Any], size: int, keep_zeros: bool) -> _Entries:
    _check_shape(file, array.shape, size)
    is_matrix = array.shape == (size, size)
    grid = _real(file, array).reshape(size, -1)
    if keep_zeros and not is_matrix:
        return np.arange(size, dtype=np.int32), None, grid.ravel().astype(float)
    kept = np.broadcast_to(True, grid.shape) if keep_zeros else grid != 0
    rows = np.repeat(np.arange(size, dtype=np.int32), kept.sum(axis=1))
    columns = np.broadcast_to(np.arange(size, dtype=np.int32), grid.shape)[kept] if is_matrix else None
    return rows, columns, grid[kept].astype(float, copy=False)


def _archive_entries(file: str, archive: zipfile.ZipFile, size: int, keep_zeros: bool) -> _Entries:
    parts = {name.removesuffix(".npy"): _array(file, archive.read(name)) for name in archive.namelist()}
    if "format" not in parts:
        if len(parts) == 1:
            return _dense_entries(file, parts.popitem()[1], size, keep_zeros)
        raise InputError.at(
            Place(file), f"this archive holds {len(parts)} arrays. Save one matrix with scipy.sparse.save_npz."
        )
    shape = tuple(parts["shape"].tolist())
    _check_shape(file, shape, size)
    values = _real(file, parts["data"])
    rows, columns, values = _coordinates(parts["format"].astype(str).item(), parts, shape, values)
    for indices, length in zip((rows, columns), (*shape, 1), strict=False):
        if len(indices) != len(values) or indices.dtype.kind not in "iu" or indices.ndim != 1:
            raise ValueError("indices do not match the entries")
        if len(indices) and not 0 <= indices.min() <= indices.max() < length:
            raise ValueError("an index is out of range")
    rows, columns, values = _canonical(rows.astype(np.int32, copy=False), columns.astype(np.int32), values)
    if not keep_zeros and not values.all():
        kept = values != 0
        rows, columns, values = rows[kept], columns[kept], values[kept]
    return (rows, columns, values) if shape == (size, size) else (rows + columns, None, values)


def _coordinates(
    layout: str, parts: dict[str, NDArray[Any]], shape: tuple[int, ...], values: NDArray[Any]
) -> tuple[Ints, Ints, NDArray[Any]]:
    """Row, column and value of each stored entry, for each layout that scipy saves."""
    if layout == "coo":
        rows, *columns = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        return rows, columns[0] if columns else np.zeros_like(rows), values.ravel()
    if layout == "dia":
        columns_held = np.broadcast_to(np.arange(values.shape[1]), values.shape)
        rows = columns_held - parts["offsets"][:, None]
        # Diagonals are padded with zeros, which were never entries.
        kept = (rows >= 0) & (rows < shape[0]) & (columns_held < shape[1]) & (values != 0)
        return rows[kept], columns_held[kept], values[kept]
    starts, minor = parts["indptr"].astype(np.int64), parts["indices"]
    counts = starts[1:] - starts[:-1]
    if layout not in ("csr", "csc", "bsr") or starts[0] != 0 or counts.min() < 0 or starts[-1] > len(minor):
        raise ValueError("the row starts are not in order")
    major = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    minor, values = minor[: len(major)], values[: len(major)]
    if layout == "bsr":
        down, across = np.indices(values.shape[1:])
        rows = major[:, None, None].astype(np.int64) * values.shape[1] + down
        return rows.ravel(), (minor[:, None, None].astype(np.int64) * values.shape[2] + across).ravel(), values.ravel()
    return (major, minor, values.ravel()) if layout == "csr" and len(shape) == 2 else (minor, major, values.ravel())


def _canonical(rows: Ints, columns: Ints, values: NDArray[Any]) -> tuple[Ints, Ints, Floats]:
    """The entries sorted, with duplicates added up as scipy does."""
    values = values.astype(float)
    same_row = rows[1:] == rows[:-1]
    if np.where(same_row, columns[1:] > columns[:-1], rows[1:] > rows[:-1]).all():
        return rows, columns, values
    order = np.argsort((rows.astype(np.int64) << 32) | columns, kind="stable")
    rows, columns = rows[order], columns[order]
    first = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])])
    return rows[first], columns[first], np.add.reduceat(values[order], first)
