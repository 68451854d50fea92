"""The three inner loops of a large solve, on the arrays of a CSR matrix.

scipy's compiled loops, called directly, write into arrays that the caller owns. That saves temporaries, and gives
substitution at the speed of a product if input and output are one array. They are private, so they are used only if
they agree with the public route on a small matrix; otherwise that route serves, a few times slower.
"""

from __future__ import annotations

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from maintopt.arrays import Floats, Ints

Matrix: TypeAlias = Any


class PublicKernels:
    def add_product(self, matrix: Matrix, first: int, vector: Floats, total: Floats) -> None:
        """total += matrix @ vector, for as many rows from `first` on as `total` has."""
        total += matrix[first : first + len(total)] @ vector

    def substitute(self, matrix: Matrix, values: Floats) -> None:
        """Add the product with `values` to its own last entries, each row seeing the results of those before it."""
        from scipy.sparse import eye_array, tril
        from scipy.sparse.linalg import spsolve_triangular

        known = len(values) - matrix.shape[0]
        earlier = tril(matrix[:, known:], -1, format="csr")
        amounts = values[known:] + matrix[:, :known] @ values[:known] + (matrix[:, known:] - earlier) @ values[known:]
        values[known:] = spsolve_triangular(eye_array(len(amounts), format="csr") - earlier, amounts)

    def copy_rows(self, matrix: Matrix, rows: Ints, indices: Ints, data: Floats) -> None:
        """Write the entries of these rows to the start of `indices` and `data`."""
        taken = matrix[rows]
        indices[: taken.nnz], data[: taken.nnz] = taken.indices, taken.data


class PrivateKernels(PublicKernels):
    def __init__(self) -> None:
        from scipy.sparse._sparsetools import csr_matvec, csr_row_index

        self._matvec, self._row_index = csr_matvec, csr_row_index

    def add_product(self, matrix: Matrix, first: int, vector: Floats, total: Floats) -> None:
        self._matvec(len(total), len(vector), matrix.indptr[first:], matrix.indices, matrix.data, vector, total)

    def substitute(self, matrix: Matrix, values: Floats) -> None:
        self.add_product(matrix, 0, values, values[len(values) - matrix.shape[0] :])

    def copy_rows(self, matrix: Matrix, rows: Ints, indices: Ints, data: Floats) -> None:
        rows = rows.astype(matrix.indptr.dtype, copy=False)
        self._row_index(len(rows), rows, matrix.indptr, matrix.indices, matrix.data, indices, data)


@cache
def kernels() -> PublicKernels:
    try:
        private = PrivateKernels()
        if works(private):
            return private
    except (ImportError, TypeError, ValueError):
        pass
    return PublicKernels()


def works(candidate: PublicKernels) -> bool:
    """Whether it gives the known results. In the substitution, each row needs the one before it."""
    matrix = csr_array(np.array([[2.0, 0, 0, 0], [1, 3, 0, 0], [0, 0, 5, 1]]))
    total, values = np.ones(2), np.ones(4)
    indices, data = np.zeros(3, matrix.indices.dtype), np.zeros(3)
    candidate.add_product(matrix, 1, np.arange(4.0), total)
    candidate.substitute(matrix, values)
    candidate.copy_rows(matrix, np.array([2, 0]), indices, data)
    return np.concatenate([total, values, indices, data]).tolist() == [4, 14, 1, 3, 11, 57, 2, 3, 0, 5, 1, 2]
