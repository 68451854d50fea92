"""Sparse rows on numpy alone: their products, their closed classes of states, draws from them, and GMRES.

Importing scipy takes longer than most models take to solve, so only large ones pay for it.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, inner

Operator = Callable[[Floats], Floats]  # returns a new array

_MIN_WORK = 400_000  # numbers; less takes about as long as starting a thread
_MAX_THREADS = 8
_DENSE_FROM_FILL = 0.2  # the share of entries from which a product is quicker dense
_MAX_STATES_WITHOUT_SCIPY = 600
_MAX_EDGES_WITHOUT_SCIPY = 50_000
_MAX_WALKED_SHARE = 1 / 2000  # of the states cubed, which is what squaring the matrix costs
_MAX_WIDTH_TOGETHER = 16  # of rows whose alias tables are built together


class IllConditionedError(Exception):
    """Rounding makes this policy's equations singular, or their iteration stalls."""


def _thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, _MAX_THREADS, int(allowed) if allowed.isdecimal() and int(allowed) else cores)


def in_pieces(task: Callable[[int, int], object], count: int, size: int) -> None:
    """Call task(first, stop) in threads, on pieces that cover range(count). All of it touches `size` numbers.

    Each piece writes its own part, so the result does not depend on the number of threads.
    """
    pieces = min(size // _MIN_WORK, count)
    if pieces < 2 or (pieces := min(pieces, _thread_count())) < 2:
        task(0, count)
        return
    from concurrent.futures import ThreadPoolExecutor

    own, *others = pairwise(count * piece // pieces for piece in range(pieces + 1))
    # The pool is not kept, as it would not survive the fork of a sweep's workers.
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(task, *span) for span in others]
        task(*own)
        for future in futures:
            future.result()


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
        """A matrix from entries in any order. Those at one position add up."""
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
        """The matrix times a factor, with a zero at the given column of each row."""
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


def closed_classes(chain: SparseRows) -> Ints:
    """By state, the first state of its closed class, or -1 if the chain leaves it for good."""
    count = len(chain)
    if count > _MAX_STATES_WITHOUT_SCIPY:
        from scipy.sparse.csgraph import connected_components

        graph = chain.to_scipy()
        if not chain.data.all():
            graph = graph.copy()
            graph.eliminate_zeros()
        return _closed(connected_components(graph, connection="strong")[1], graph.indptr, graph.indices)
    if len(chain.data) <= _MAX_WALKED_SHARE * count**3:
        targets = np.where(chain.data > 0, chain.indices, chain.entry_rows)
        return _closed(_strong_components(chain.indptr.tolist(), targets.tolist()), chain.indptr, targets)
    reach = (chain.to_dense() > 0) | np.eye(count, dtype=bool)
    while not reach.all():
        as_numbers = reach.astype(np.float32)
        further = as_numbers @ as_numbers > 0
        if np.array_equal(further, reach):
            break
        reach = further
    return np.where((reach <= reach.T).all(axis=1), reach.argmax(axis=1), -1)


def reached_from(roots: Ints, sources: Ints, targets: Ints, count: int) -> Ints:
    """The nodes that the roots lead to along these edges, themselves included. There are `count` in all."""
    if len(sources) > _MAX_EDGES_WITHOUT_SCIPY:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        # One more node leads to every root.
        edges = np.append(sources, np.full_like(roots, count)), np.append(targets, roots)
        graph = csr_array((np.ones(len(edges[0]), dtype=bool), edges), shape=(count + 1, count + 1))
        return breadth_first_order(graph, count, return_predecessors=False)[1:]
    onward, order = dict[int, list[int]](), roots.tolist()
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        onward.setdefault(source, []).append(target)
    for node in order:
        order += onward.pop(node, ())
    return np.unique(order)


def closed_prefix(reach: Ints) -> int:
    """How many of the first states it takes to hold every move upward, given the highest that each can reach."""
    rising = reach > np.arange(len(reach), dtype=reach.dtype)
    return int(reach.max(where=rising, initial=0)) + 1


def _closed(component: Ints, indptr: Ints, indices: Ints) -> Ints:
    source = np.repeat(component, np.diff(indptr))
    first = np.empty(component.max() + 1, dtype=np.intp)
    first[component[::-1]] = np.arange(len(component))[::-1]
    first[source[source != component[indices]]] = -1
    return first[component]


def _strong_components(indptr: list[int], indices: list[int]) -> Ints:
    """By state, the root of its component. Tarjan's algorithm, without recursion."""
    count = len(indptr) - 1
    number, low, root, cursor = [0] * count, [0] * count, [-1] * count, indptr[:-1]
    waiting: list[int] = []
    seen = 0
    for origin in range(count):
        path = [] if number[origin] else [origin]
        while path:
            state = path[-1]
            if not number[state]:
                number[state] = low[state] = seen = seen + 1
                waiting.append(state)
            if cursor[state] == indptr[state + 1]:
                path.pop()
                while low[state] == number[state] and root[state] < 0:
                    root[waiting.pop()] = state
            elif not number[target := indices[cursor[state]]]:
                path.append(target)
            else:
                cursor[state] += 1
                if root[target] < 0:
                    low[state] = min(low[state], low[target])
    return np.array(root)


class AliasSampler:
    """Draws from many distributions at once, each in constant time, by Walker's alias method.

    Each row of `chances`, delimited by `starts`, is a distribution. A ticket says which row a run draws from.
    """

    def __init__(self, starts: Ints, chances: Floats) -> None:
        widths = np.diff(starts)
        is_even = len(widths) * int(widths.max()) <= 4 * len(chances) + 10_000
        self._width = int(widths.max()) if is_even else 0
        slots = np.full(len(widths), self._width) if is_even else widths
        self.tickets = starts_of(slots)[:-1].astype(float)
        self._widths = np.repeat(slots, slots) if not is_even else None
        if 0 < self._width <= _MAX_WIDTH_TOGETHER:
            shares, aliases = _aliased_together(starts, chances, self._width)
        else:
            rows = zip(starts[:-1].tolist(), starts[1:].tolist(), slots.tolist(), strict=True)
            tables = [_aliased(chances[first:stop], size) for first, stop, size in rows]
            shares, aliases = (np.concatenate(part) for part in zip(*tables, strict=True))
        own = np.where(shares > 0, spans(0 * slots, slots), aliases)
        self._thresholds = np.arange(len(shares)) + shares
        self.entries = (np.stack([own, aliases], axis=1) + np.repeat(starts[:-1], slots)[:, None]).ravel()  # by outcome

    def outcomes(self, tickets: Floats, random: np.random.Generator) -> Ints:
        spot = random.random(len(tickets))
        spot *= self._width if self._widths is None else self._widths[tickets.astype(np.intp)]
        spot += tickets
        slots = spot.astype(np.intp)
        aliased = spot >= self._thresholds.take(slots, mode="clip")
        slots += slots
        slots += aliased
        return slots

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        """The entry drawn from each of these rows."""
        return self.entries.take(self.outcomes(self.tickets[rows], random), mode="clip")


class MatrixSampler:
    """Draws a column from rows of a dense matrix. A row of zeros gives its own number."""

    def __init__(self, weights: Floats) -> None:
        weights = np.where(weights.any(axis=1, keepdims=True), weights, np.eye(*weights.shape))
        self._columns = np.nonzero(weights)[1]
        self._sampler = AliasSampler(starts_of(np.count_nonzero(weights, axis=1)), weights[weights != 0])

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        return self._columns[self._sampler.draw(rows, random)]


def _aliased_together(starts: Ints, chances: Floats, width: int) -> tuple[Floats, Ints]:
    """The tables of `_aliased` for many short rows: each row's poorest open slot is filled from its richest."""
    lengths, rows = np.diff(starts), np.arange(len(starts) - 1)
    shares = np.zeros((len(rows), width))
    shares[np.arange(width) < lengths[:, None]] = chances
    shares *= width / shares.sum(axis=1, keepdims=True)
    aliases, is_open = np.tile(np.arange(width), (len(rows), 1)), np.ones(shares.shape, dtype=bool)
    for _ in range(width - 1):
        poor = np.where(is_open, shares, np.inf).argmin(axis=1)
        is_open[rows, poor] = False
        aliases[rows, poor] = rich = np.where(is_open, shares, -np.inf).argmax(axis=1)
        shares[rows, rich] -= 1 - shares[rows, poor]
    return np.clip(shares, 0, 1).ravel(), aliases.ravel()


def _aliased(chances: Floats, size: int) -> tuple[list[float], list[int]]:
    """For each of `size` equal slots, the share that stays its own, and the entry that gets the rest."""
    shares = (chances * (size / chances.sum())).tolist() + [0.0] * (size - len(chances))
    aliases = [int(chances.argmax())] * size
    small = [slot for slot, share in enumerate(shares) if share < 1]
    large = [slot for slot, share in enumerate(shares) if share >= 1]
    while small and large:
        slot = small.pop()
        aliases[slot] = large[-1]
        shares[large[-1]] -= 1 - shares[slot]
        if shares[large[-1]] < 1:
            small.append(large.pop())
    return [min(max(share, 0.0), 1.0) for share in shares], aliases


class Cycle(NamedTuple):
    solution: Floats
    residual_size: float  # by the recurrence, so rounding may have left the true one larger
    steps: int


def fgmres(
    matvec: Operator,
    rhs: Floats,
    goal: float,
    length: int,
    precondition: Operator = np.copy,
    size: Callable[[Floats], float] | None = None,
) -> Cycle:
    """One cycle of GMRES from zero for matvec(x) = rhs. Overwrites `rhs`, and holds two vectors for each step taken.

    Stops when size(residual), by default its 2-norm, is at most `goal`, or after `length` steps. No combination of the
    preconditioned directions has a smaller 2-norm of residual. This is the flexible form of the adaptive simpler GMRES
    of Jiránek and Rozložník (2010), which has the residual at hand after every step.
    """
    directions: list[Floats] = []
    basis = np.empty((length, len(rhs)))  # orthonormal; memory is not claimed until it is written
    triangle, weights = np.zeros((length, length)), np.zeros(length)
    residual = source = rhs
    square, left = inner(residual, residual), None
    for count in range(length):
        direction = precondition(source)
        image = matvec(direction)
        triangle[:count, count], norm = _orthogonalise(image, basis[:count])
        if not 0 < norm < math.inf:
            break
        directions.append(direction)
        triangle[count, count] = norm
        np.multiply(image, 1 / norm, out=basis[count])
        weights[count] = inner(basis[count], residual)
        image *= weights[count] / norm
        residual -= image
        del image
        earlier, square = square, inner(residual, residual)
        if (left := size(residual) if size else math.sqrt(square)) <= goal:
            break
        source = residual if square < 0.8 * earlier else basis[count]
    if left is None:
        left = size(residual) if size else math.sqrt(square)
    solution = residual
    solution[:] = 0
    for index in reversed(range(len(directions))):
        weight = weights[index] / triangle[index, index]
        weights -= weight * triangle[:, index]
        directions[index] *= weight
        solution += directions[index]
    return Cycle(solution, left, len(directions))


def _orthogonalise(vector: Floats, basis: Floats) -> tuple[Floats, float]:
    """Take the basis out of the vector, in place. Returns how much of each there was, and the length left."""
    parts, square = np.zeros(len(basis)), inner(vector, vector)
    for _ in range(2 if len(basis) else 0):
        projections = np.einsum("ij,j->i", basis, vector)
        vector -= np.einsum("i,ij->j", projections, basis)
        parts += projections
        earlier, square = square, inner(vector, vector)
        if square > 1e-6 * earlier:
            break
    return parts, math.sqrt(square)
