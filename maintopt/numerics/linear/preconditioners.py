"""Preconditioners for (diagonal - weights), each exact, or nearly, for one kind of structure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from maintopt.arrays import Floats, Ints
from maintopt.numerics.linear.gmres import Preconditioner
from maintopt.numerics.linear.matrices import Matrix, by_entry, entry_rows, only, reordered, substitute, triangles

_WIDEST_SPARSE_BAND = 48
_STRAY_ENTRIES = 4  # a diagonal with no more than these does not widen the band
_MIN_SHARE_IN_BAND = 0.5


def two_way_substitution(weights: Matrix, diagonal: float) -> Preconditioner:
    """Symmetric Gauss-Seidel: one pass up the states and one down.

    Its only error comes from a move down followed by a move up. Where wear goes one way, over jumps of any length,
    that happens only at a reset or where repair meets running: a term of low rank.
    """
    down, staying, up = triangles(weights)
    scale = 1 / (diagonal - staying)
    for part, order in ((down, 1), (up, -1)):
        if part.nnz:
            part.data *= by_entry(part, scale[::order])

    def precondition(residual: Floats) -> Floats:
        step = substitute(down, residual * scale)
        if up.nnz:
            step[::-1] = substitute(up, step[::-1].copy())
        return step

    return precondition


def banded(weights: Matrix, diagonal: float) -> Preconditioner | None:
    """LU of the entries near the diagonal, leaving out resets and long jumps. None if most weight is elsewhere."""
    count = weights.shape[0]
    widest = min(max(_WIDEST_SPARSE_BAND, 2 * weights.nnz // count), count)
    rows = entry_rows(weights).astype(np.intp)
    offsets = weights.indices - rows
    filled = np.bincount(np.clip(offsets + widest + 1, 0, 2 * widest + 2), minlength=2 * widest + 3)[1:-1]
    used = np.append(np.flatnonzero(filled > _STRAY_ENTRIES) - widest, 0)
    below, above = -int(used.min()), int(used.max())
    near = (offsets >= -below) & (offsets <= above)
    moving = np.where(offsets != 0, weights.data, 0)
    if not moving.sum(where=near) > _MIN_SHARE_IN_BAND * moving.sum():
        return None

    from scipy.linalg.lapack import dgbtrf, dgbtrs

    # LAPACK is given the transpose: a row here is then a column there, and contiguous.
    band = np.zeros((count, 2 * above + below + 1))
    band.ravel()[(rows * band.shape[1] + offsets + (above + below))[near]] = -weights.data[near]
    band[:, above + below] += diagonal
    factors, pivots, singular = dgbtrf(band.T, above, below, overwrite_ab=True)
    return None if singular else lambda residual: dgbtrs(factors, above, below, residual, pivots, trans=1)[0]


def complete(weights: Matrix, diagonal: float) -> Preconditioner | None:
    """Sparse LU of everything. None if rounding makes the matrix singular."""
    from scipy.sparse.linalg import splu

    matrix = (diagonal * sparse.eye_array(weights.shape[0], format="csr") - weights).tocsc()
    try:
        # Diagonal pivots are safe in an M-matrix, and keep the fill to what the ordering planned.
        return splu(matrix, diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return None


@dataclass(frozen=True)
class Layout:
    """An order of the states that keeps neighbours close (reverse Cuthill-McKee), whatever order they came in."""

    order: Ints
    front: float  # how far back a state's neighbours then reach, as a root mean square

    @classmethod
    def of(cls, weights: Matrix) -> Layout:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        links = (weights + weights.T).tocsr()
        # The target of many resets is everyone's neighbour, and would hide the structure.
        degree = np.diff(links.indptr)
        ordinary = degree <= 16 + 4 * np.median(degree)
        links = only(links, by_entry(links, ordinary) & ordinary.take(links.indices))
        order = reverse_cuthill_mckee(links, symmetric_mode=True)
        links = reordered(links, order)
        reach = np.zeros(len(order), links.indices.dtype)
        rows = entry_rows(links)
        np.maximum.at(reach, rows, rows - links.indices)
        return cls(order, float(np.sqrt(np.mean(np.square(reach, dtype=float)))) + int((~ordinary).sum()) ** 0.5)

    def banded(self, weights: Matrix, diagonal: float) -> Preconditioner | None:
        if self.front > max(_WIDEST_SPARSE_BAND, 2 * weights.nnz / len(self.order)):
            return None
        if (in_order := banded(reordered(weights, self.order), diagonal)) is None:
            return None

        def precondition(residual: Floats) -> Floats:
            step = np.empty_like(residual)
            step[self.order] = in_order(residual.take(self.order))
            return step

        return precondition
