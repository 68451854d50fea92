"""What large solves need of a scipy CSR matrix and its public methods do not give."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.linear.kernels import Matrix as Matrix
from maintopt.numerics.linear.kernels import kernels
from maintopt.numerics.sparse import SparseRows, spans
from maintopt.numerics.threads import in_pieces

_ROWS_AT_ONCE = 1 << 14


def as_matrix(rows: SparseRows) -> Matrix:
    """With the narrowest indices that fit, sorted within each row. The rows themselves are left as they are."""
    index = np.int32 if max(len(rows.data), len(rows), rows.width) < 2**31 else np.int64
    arrays = rows.data, rows.indices.astype(index, copy=False), rows.indptr.astype(index, copy=False)
    matrix = csr_array(arrays, shape=(len(rows), rows.width))
    return matrix if matrix.has_sorted_indices else matrix.sorted_indices()


def add_product(matrix: Matrix, vector: Floats, total: Floats) -> Floats:
    """total += matrix @ vector, in place."""

    def add(first: int, stop: int) -> None:
        kernels().add_product(matrix, first, vector, total[first:stop])

    in_pieces(add, len(total), len(matrix.data))
    return total


def substitute(matrix: Matrix, values: Floats) -> Floats:
    """Add the product with `values` to its own last entries, so that each row sees the results of those before it."""
    if matrix.nnz:
        kernels().substitute(matrix, values)
    return values


def take_rows(matrix: Matrix, rows: Ints) -> Matrix:
    index = matrix.indptr.dtype
    starts = np.zeros(len(rows) + 1, index)
    np.cumsum(matrix.indptr[1:].take(rows) - matrix.indptr.take(rows), out=starts[1:], dtype=index)
    columns, weights = np.empty(starts[-1], index), np.empty(starts[-1])

    def copy(first: int, stop: int) -> None:
        kernels().copy_rows(matrix, rows[first:stop], columns[starts[first] :], weights[starts[first] :])

    in_pieces(copy, len(rows), len(weights))
    return csr_array((weights, columns, starts), shape=(len(rows), matrix.shape[1]))


def replace_rows(taken: Matrix, matrix: Matrix, before: Ints, rows: Ints, factor: float) -> bool:
    """Make factor * take_rows(matrix, before) that of `rows`, in place, if few change and each keeps its length."""
    changed = np.flatnonzero(before != rows)
    if len(changed) > len(rows) // 8:
        return False
    fresh, firsts = take_rows(matrix, rows[changed]), taken.indptr[changed]
    lengths = np.diff(fresh.indptr)
    if not np.array_equal(lengths, taken.indptr[changed + 1] - firsts):
        return False
    entries = spans(firsts, lengths)
    taken.data[entries], taken.indices[entries] = fresh.data * factor, fresh.indices
    return True


def row_range(matrix: Matrix, first: int, stop: int, width: int) -> Matrix:
    """Consecutive rows, which have no entry from column `width` on."""
    starts = matrix.indptr[first : stop + 1]
    entries = slice(starts[0], starts[-1])
    return csr_array((matrix.data[entries], matrix.indices[entries], starts - starts[0]), shape=(stop - first, width))


def by_entry(matrix: Matrix, by_row: Any) -> Any:
    return np.repeat(by_row, np.diff(matrix.indptr))


def entry_rows(matrix: Matrix) -> Ints:
    return by_entry(matrix, np.arange(matrix.shape[0], dtype=matrix.indices.dtype))


def reweighted(matrix: Matrix, weights: Floats) -> Matrix:
    return csr_array((weights, matrix.indices, matrix.indptr), shape=matrix.shape)


def only(matrix: Matrix, marked: Mask) -> Matrix:
    """The entries marked, less any that are zero."""
    part = csr_array(
        (np.where(marked, matrix.data, 0), matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape
    )
    part.eliminate_zeros()
    return part


def triangle(matrix: Matrix, scale: Floats, *, upper: bool) -> Matrix:
    """The entries below the diagonal, or those above it with the states in reverse order; each row times its scale."""
    count, lengths, order = len(scale), np.diff(matrix.indptr), slice(None, None, -1 if upper else 1)
    blocks = [slice(first, min(first + _ROWS_AT_ONCE, count)) for first in range(0, count, _ROWS_AT_ONCE)]
    # Pages that are never written cost no memory, so there is room for every entry.
    data, columns, starts = (
        np.empty_like(matrix.data),
        np.empty_like(matrix.indices),
        np.zeros(count + 1, matrix.indptr.dtype),
    )
    rows_done = done = 0
    for rows in blocks[order]:
        entries, sizes = slice(*matrix.indptr[[rows.start, rows.stop]]), lengths[rows][order]
        own = np.arange(rows.start, rows.stop, dtype=columns.dtype)[order].repeat(sizes)
        targets = matrix.indices[entries][order]
        marked = targets > own if upper else targets < own
        if not (done or marked.any()):
            rows_done += len(sizes)
            continue
        counts = np.append(0, marked).cumsum(dtype=starts.dtype)[sizes.cumsum()]
        starts[rows_done + 1 : rows_done + 1 + len(sizes)] = done + counts
        if size := counts[-1]:
            columns[done : done + size] = count - 1 - targets[marked] if upper else targets[marked]
            data[done : done + size] = (matrix.data[entries][order] * scale[rows][order].repeat(sizes))[marked]
        rows_done, done = rows_done + len(sizes), done + size
    return csr_array((data[:done], columns[:done], starts), shape=matrix.shape)


def mirrored(matrix: Matrix) -> Matrix:
    """A square matrix with its states in reverse order."""
    columns, starts = matrix.shape[0] - 1 - matrix.indices[::-1], matrix.indptr[-1] - matrix.indptr[::-1]
    return csr_array((matrix.data[::-1].copy(), columns, starts), shape=matrix.shape)


def reordered(matrix: Matrix, order: Ints) -> Matrix:
    """A square matrix with state `order[i]` in place i."""
    place = np.empty(len(order), matrix.indices.dtype)
    place[order] = np.arange(len(order))
    taken = take_rows(matrix, order)
    return csr_array((taken.data, place.take(taken.indices), taken.indptr), shape=matrix.shape)
