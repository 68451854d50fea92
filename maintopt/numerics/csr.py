"""What large solves need of a scipy CSR matrix and its public methods do not give: products, rows and reorderings.

scipy's compiled loops, called directly, write into arrays that the caller owns. That saves temporaries, and gives
substitution at the speed of a product if input and output are one array. They are private, so pyproject.toml allows
only the versions of scipy that tests/numerics has passed with.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse._sparsetools import csr_matvec, csr_row_index

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.sparse import SparseRows, in_pieces, spans

Matrix: TypeAlias = Any
_ROWS_SAMPLED = 500


def as_matrix(rows: SparseRows) -> Matrix:
    """A scipy matrix of these rows, with the narrowest indices that fit, sorted in each row. `rows` is not changed."""
    index = np.int32 if max(len(rows.data), len(rows), rows.width) < 2**31 else np.int64
    arrays = rows.data, rows.indices.astype(index, copy=False), rows.indptr.astype(index, copy=False)
    matrix = csr_array(arrays, shape=(len(rows), rows.width))
    return matrix if matrix.has_sorted_indices else matrix.sorted_indices()


def add_product(matrix: Matrix, vector: Floats, total: Floats) -> Floats:
    """total += matrix @ vector, in place."""

    def add(first: int, stop: int) -> None:
        piece = total[first:stop]
        csr_matvec(len(piece), len(vector), matrix.indptr[first:], matrix.indices, matrix.data, vector, piece)

    in_pieces(add, len(total), len(matrix.data))
    return total


def substitute(matrix: Matrix, values: Floats) -> Floats:
    """Add the product with `values` to its own last entries, so that each row sees the results of those before it."""
    if matrix.nnz:
        count = matrix.shape[0]
        csr_matvec(count, len(values), matrix.indptr, matrix.indices, matrix.data, values, values[-count:])
    return values


def take_rows(matrix: Matrix, rows: Ints, lengths: Ints | None = None) -> Matrix:
    """The matrix of these rows. `lengths` are theirs, if the caller has them."""
    index = matrix.indptr.dtype
    starts = np.zeros(len(rows) + 1, index)
    lengths = matrix.indptr[1:].take(rows) - matrix.indptr.take(rows) if lengths is None else lengths
    np.cumsum(lengths, out=starts[1:], dtype=index)
    del lengths
    columns, weights = np.empty(starts[-1], index), np.empty(starts[-1])

    def copy(first: int, stop: int) -> None:
        piece, out = rows[first:stop].astype(index, copy=False), slice(starts[first], None)
        csr_row_index(len(piece), piece, matrix.indptr, matrix.indices, matrix.data, columns[out], weights[out])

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
    """A number for each row, repeated for each of its entries."""
    return np.repeat(by_row, np.diff(matrix.indptr))


def entry_rows(matrix: Matrix) -> Ints:
    return by_entry(matrix, np.arange(matrix.shape[0], dtype=matrix.indices.dtype))


def reweighted(matrix: Matrix, weights: Floats) -> Matrix:
    return csr_array((weights, matrix.indices, matrix.indptr), shape=matrix.shape)


def only(matrix: Matrix, marked: Mask) -> Matrix:
    """The entries marked, less any that are zero."""
    weights = np.where(marked, matrix.data, 0)
    part = csr_array((weights, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    part.eliminate_zeros()
    return part


def one_way_share(matrix: Matrix) -> float:
    """Roughly the share of rows that lead only up or only down. Columns must be sorted."""
    rows = np.linspace(0, matrix.shape[0] - 1, _ROWS_SAMPLED).astype(int)
    first, stop = matrix.indptr[rows], matrix.indptr[rows + 1]
    if (first == stop).all():
        return 1.0
    lowest, highest = matrix.indices.take(first, mode="clip"), matrix.indices.take(stop - 1)
    return float(np.mean((first == stop) | (lowest >= rows) | (highest <= rows)))


def triangles(matrix: Matrix) -> tuple[Matrix, Floats, Matrix]:
    """The entries below the diagonal, those on it, and those above it with the states in reverse order.

    Columns must be sorted. Each row is then three runs of entries, which can be taken as if they were rows.
    """
    count, first, stop = matrix.shape[0], matrix.indptr[:-1], matrix.indptr[1:]
    if not matrix.nnz:
        return matrix, np.zeros(count), matrix
    states, middle = np.arange(count, dtype=first.dtype), first.astype(np.intp)
    reached = matrix.indices.take(middle, mode="clip")
    if len(rows := np.flatnonzero((reached < states) & (first < stop))):
        falling = matrix if len(rows) == count else take_rows(matrix, rows)
        is_below = falling.indices < by_entry(falling, states[rows])
        middle[rows] += np.add.reduceat(is_below, falling.indptr[:-1], dtype=first.dtype)
        reached[rows] = matrix.indices.take(middle[rows], mode="clip")
    stays = (reached == states) & (middle < stop)
    diagonal = np.where(stays, matrix.data.take(middle, mode="clip"), 0)
    if not len(rows):
        # Leaving zeros in place of the diagonal is quicker than taking it out.
        above = mirrored(matrix)
        above.data[::-1][middle[stays]] = 0
        return csr_array(matrix.shape), diagonal, above
    cuts = np.empty(3 * count + 1, first.dtype)
    cuts[::3], cuts[1::3], cuts[2::3] = matrix.indptr, middle, middle + stays
    runs = csr_array((matrix.data, matrix.indices, cuts), shape=(3 * count, count))
    above = take_rows(runs, 3 * states[::-1] + 2, (stop - cuts[2::3])[::-1])
    np.subtract(count - 1, above.indices, out=above.indices)
    return take_rows(runs, 3 * states, cuts[1::3] - first), diagonal, above


def mirrored(matrix: Matrix) -> Matrix:
    """A square matrix with its states in reverse order."""
    columns, starts = matrix.shape[0] - 1 - matrix.indices[::-1], matrix.indptr[-1] - matrix.indptr[::-1]
    return csr_array((matrix.data[::-1].copy(), columns, starts), shape=matrix.shape)


def reordered(matrix: Matrix, order: Ints) -> Matrix:
    """A square matrix with state `order[i]` in place i."""
    place = np.empty(len(order), matrix.indices.dtype)
    place[order] = np.arange(len(order))
    taken = take_rows(matrix, order)
    moved = csr_array((taken.data, place.take(taken.indices), taken.indptr), shape=matrix.shape)
    moved.sort_indices()
    return moved
