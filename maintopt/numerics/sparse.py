"""Compressed sparse rows on numpy alone, so that a small model never pays for importing scipy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints

_DENSE_FROM_FILL = 0.2


def starts_of(lengths: Ints) -> Ints:
    """Where each of several consecutive runs starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def spans(firsts: Ints, lengths: Ints) -> Ints:
    """The indices first, first + 1, ... of every run, end to end."""
    starts = starts_of(lengths)
    indices = np.repeat(firsts - starts[:-1], lengths)
    indices += np.arange(starts[-1])
    return indices


def run_sums(values: Floats, starts: Ints) -> Floats:
    """Sums along the last axis over consecutive runs, none of them empty."""
    if len(starts) == 1:
        return values[..., :0]
    return np.add.reduceat(values, starts[:-1], axis=-1)


@dataclass(frozen=True, eq=False)
class SparseRows:
    """A matrix in CSR form. No row is empty, and no column comes twice in a row."""

    indptr: Ints
    indices: Ints
    data: Floats
    width: int

    @classmethod
    def from_dense(cls, matrix: Floats) -> SparseRows:
        present = matrix != 0
        present[~present.any(axis=1), 0] = True
        columns = np.broadcast_to(np.arange(matrix.shape[1], dtype=np.int32), matrix.shape)[present]
        rows = cls(starts_of(present.sum(axis=1)), columns, matrix[present], matrix.shape[1])
        rows.__dict__["_dense"] = matrix
        return rows

    @classmethod
    def from_entries(cls, rows: Ints, columns: Ints, weights: Floats, shape: tuple[int, int]) -> SparseRows:
        """Entries in any order; those at one position add up."""
        positions, slot = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
        lengths = np.bincount(positions // shape[1], minlength=shape[0])
        return cls(starts_of(lengths), positions % shape[1], np.bincount(slot, weights).astype(float), shape[1])

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @property
    def lengths(self) -> Ints:
        return np.diff(self.indptr)

    @property
    def entry_rows(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.lengths)

    def sums(self, entry_values: Floats) -> Floats:
        """Add up a number per entry into a number per row."""
        return run_sums(entry_values, self.indptr)

    def __matmul__(self, vector: Floats) -> Floats:
        if self._dense is not None:
            return self._dense @ vector
        return self.sums(self.data * vector[self.indices])

    def take(self, rows: Ints) -> SparseRows:
        firsts = self.indptr.take(rows)
        lengths = self.indptr[1:].take(rows) - firsts
        entries = spans(firsts, lengths)
        return SparseRows(starts_of(lengths), self.indices.take(entries), self.data.take(entries), self.width)

    def without(self, columns: Ints, factor: float) -> SparseRows:
        """Times a factor, and with a zero at the given column of each row."""
        weights = self.data * factor
        weights[self.indices == np.repeat(columns.astype(self.indices.dtype), self.lengths)] = 0
        rest = SparseRows(self.indptr, self.indices, weights, self.width)
        if (dense := self.__dict__.get("_dense")) is not None:
            rest.__dict__["_dense"] = dense = dense * factor
            dense[np.arange(len(self)), columns] = 0
        return rest

    def to_dense(self) -> Floats:
        matrix = np.zeros((len(self), self.width))
        matrix[self.entry_rows, self.indices] = self.data
        return matrix

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.data, self.indices, self.indptr), shape=(len(self), self.width))

    @cached_property
    def _dense(self) -> Floats | None:
        return self.to_dense() if len(self.data) >= _DENSE_FROM_FILL * len(self) * self.width else None
