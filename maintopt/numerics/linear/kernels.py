"""The inner loops of a large solve, on the arrays of a CSR matrix.

scipy's compiled loops, called directly, write into arrays that the caller owns. That saves temporaries, and gives
substitution at the speed of a product if input and output are one array. They are private, so pyproject.toml allows
only the versions of scipy that tests/numerics has passed with.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from scipy.sparse._sparsetools import csr_matvec, csr_row_index

from maintopt.arrays import Floats, Ints

Matrix: TypeAlias = Any


def add_row_products(matrix: Matrix, first: int, vector: Floats, total: Floats) -> None:
    """total += matrix @ vector, one row after another, for as many rows from `first` on as `total` has."""
    csr_matvec(len(total), len(vector), matrix.indptr[first:], matrix.indices, matrix.data, vector, total)


def copy_rows(matrix: Matrix, rows: Ints, indices: Ints, data: Floats) -> None:
    """Write the entries of these rows to the start of `indices` and `data`."""
    rows = rows.astype(matrix.indptr.dtype, copy=False)
    csr_row_index(len(rows), rows, matrix.indptr, matrix.indices, matrix.data, indices, data)
