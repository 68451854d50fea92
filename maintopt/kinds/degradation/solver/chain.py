"""Following a policy on the grid. Wear only grows, so its equations are triangular, and each interval's are Toeplitz.

A policy is `shares`, by interval and node; what is missing from 1 at a node is replacement. The nodes are halved until
a block can be solved densely, and one half acts on the other by FFT, which takes n log² n.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.degradation.model import REPLACE, Rule
from maintopt.kinds.degradation.solver.steps import TIME, Grid

_BLOCK = 64


def convolve(first: Floats, second: Floats, size: int) -> Floats:
    """Along the last axis, circular with period `size`."""
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)


def look_ahead(grid: Grid, values: Floats) -> Floats:
    """The expected, discounted value at the next node reached, by interval and node."""
    cells, found = grid.cells, np.zeros_like(grid.costs)
    found[:, :-1] = convolve(grid.kernel, values[-2::-1], 2 * cells)[:, cells - 1 :: -1] + grid.to_last * values[-1]
    return found


def totals_from(grid: Grid, shares: Floats, amounts: Floats) -> Floats:
    """Solve v = amounts + P v for each row of `amounts`: what accrues from each node until the unit is new again."""
    totals = amounts.copy()
    totals[:, :-1] += (shares[:, :-1] * grid.to_last).sum(axis=0) * totals[:, -1:]

    def solve(first: int, size: int) -> None:
        if not shares[:, first : first + size].any():
            return
        if size <= _BLOCK:
            block = totals[:, first : first + size]
            block[:] = np.linalg.solve(_block(grid, shares, first, size), block.T).T
            return
        half, middle = size // 2, first + size // 2
        solve(middle, half)
        used = np.flatnonzero(shares[:, first:middle].any(axis=1))
        ahead = convolve(grid.kernel[used, :size], totals[:, None, first + size - 1 : middle - 1 : -1], size)
        totals[:, first:middle] += (ahead[..., : half - 1 : -1] * shares[used, first:middle]).sum(axis=1)
        solve(first, half)

    solve(0, grid.cells)
    return totals


def visits_from(grid: Grid, shares: Floats, start: Floats) -> Floats:
    """Solve u = start + u P: the discounted chance of reaching each node before the unit is new again."""
    visits = start.copy()

    def solve(first: int, size: int) -> None:
        if not shares[:, first : first + size].any():
            return
        if size <= _BLOCK:
            block = visits[first : first + size]
            block[:] = np.linalg.solve(_block(grid, shares, first, size).T, block)
            return
        half, middle = size // 2, first + size // 2
        solve(first, half)
        used = np.flatnonzero(shares[:, first:middle].any(axis=1))
        sent = convolve(grid.kernel[used, :size], shares[used, first:middle] * visits[first:middle], size)
        visits[middle : first + size] += sent[:, half:].sum(axis=0)
        solve(middle, half)

    solve(0, grid.cells)
    visits[-1] += (shares[:, :-1] * grid.to_last).sum(axis=0) @ visits[:-1]
    return visits


def _block(grid: Grid, shares: Floats, first: int, size: int) -> Floats:
    """I - P among `size` nodes."""
    moves = shares[:, first : first + size].T @ -grid.kernel[:, :size]
    block = moves.take(_offsets(size))
    np.fill_diagonal(block, 1.0)
    return block


@cache
def _offsets(size: int) -> Ints:
    """Where entry (i, j) is in a table by node and distance. No step stays, so distance 0 serves below the diagonal."""
    nodes = np.arange(size)
    return nodes[:, None] * size + np.maximum(nodes - nodes[:, None], 0)


def shares_of(grid: Grid, rule: Rule) -> Floats:
    """A node near the edge of a band follows each side for its share of the levels that the node stands for."""
    shares, edges = np.zeros_like(grid.costs), np.clip((np.arange(grid.cells + 2) - 0.5) / grid.cells, 0, 1)
    rows, widths = np.searchsorted(grid.intervals, rule.intervals), edges[1:] - edges[:-1]
    for row, start, end, interval in zip(rows, rule.starts, rule.ends, rule.intervals, strict=True):
        if interval != REPLACE:
            within = np.minimum(np.maximum(edges, start), end)
            shares[row] += (within[1:] - within[:-1]) / widths
    return shares


def long_run_on(grid: Grid, rule: Rule) -> Floats:
    """The five amounts from new to new, over the time that this takes."""
    shares, first = shares_of(grid, rule), np.searchsorted(grid.intervals, rule.intervals[0])
    # A new unit takes its first step whatever the rule says of one that is found unworn.
    leaving = grid.leaving[first]
    start = leaving * np.append(grid.kernel[first], grid.to_last[first, 0])
    start[0] = 1 - leaving
    visits = visits_from(grid, shares, start)
    amounts = np.tensordot(grid.amounts, shares * visits, 2) + leaving * grid.amounts[:, first, 0]
    replaced = 0.0 if rule.limit is None else visits @ (1 - shares.sum(axis=0))
    return np.maximum(np.append(amounts, replaced), 0) / amounts[TIME]
