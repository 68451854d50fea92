"""What all fits to records share."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import DRAWS
from maintopt.errors import Diagnostic, Place, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import DataTable
from maintopt.inputs.yaml import Node
from maintopt.scenario.parameters import BuildContext, UnevenBatchError

# Naming the rows of the records in a message.


_MAX_NAMED = 6


@dataclass(frozen=True, eq=False)
class Rows:
    """The line of `file` that each record came from."""

    file: str
    lines: Ints

    def __getitem__(self, chosen: Ints | Mask) -> Rows:
        return Rows(self.file, self.lines[chosen])

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def place(self) -> Place:
        return Place(self.file, int(self.lines.min()) if len(self) else None)

    def __str__(self) -> str:
        lines = np.unique(self.lines)
        if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
            return f"lines {lines[0]} to {lines[-1]}"
        more = f" and {len(lines) - _MAX_NAMED:,} more" if len(lines) > _MAX_NAMED else ""
        return f"{'line' if len(lines) == 1 else 'lines'} {', '.join(map(str, lines[:_MAX_NAMED]))}{more}"


def same_as_before(order: Ints, *columns: Ints | Floats) -> Mask:
    """For the rows in this order, whether each agrees with the one before in all the columns."""
    same = np.arange(len(order)) > 0
    for column in columns:
        ordered = column[order]
        same[1:] &= ordered[1:] == ordered[:-1]
    return same


# Times and ages in the columns of records.


MAX_TIME = 1e30


def read_times(table: DataTable, name: str, blank: float | None) -> Floats:
    times, column = table.numbers(name, blank=blank), table.columns[name]
    table.refuse(
        name,
        np.abs(times) > MAX_TIME,
        lambda row: f"{quoted(column[row])} is above the limit of {MAX_TIME:g}. Use a longer unit of time.",
    )
    return times


# Many times as a few weighted ones, so that a step of a fit costs the same for any number of rows.
#
# A log-likelihood is a sum of smooth functions of the logarithm of time, and a quadrature rule built from the rows sums
# those almost exactly. Callers check the result at their maximum.


_GAUSS_BINS = 512
_CHEBYSHEV_POINTS = 8


@dataclass(frozen=True, eq=False)
class Tally:
    """Positive times, and how many rows each stands for."""

    times: Floats
    weights: Floats


def exact_tally(times: Floats, weights: Floats | None = None) -> Tally:
    if weights is not None:
        distinct, which = np.unique(times, return_inverse=True)
        return Tally(distinct, np.bincount(which, weights, len(distinct)).astype(float))
    distinct, counts = np.unique(times, return_counts=True)
    return Tally(distinct, counts.astype(float))


def gauss_tally(exact: Tally) -> Tally:
    """Two times for each narrow bin, which match its first four moments. Weights stay positive."""
    if len(exact.times) <= 2 * _GAUSS_BINS:
        return exact
    logs = np.log(exact.times)
    edges = np.linspace(logs[0], logs[-1], _GAUSS_BINS, endpoint=False)
    starts = np.unique(np.searchsorted(logs, edges))
    counts = np.add.reduceat(exact.weights, starts)
    means = np.add.reduceat(exact.weights * logs, starts) / counts
    offsets = logs - np.repeat(means, np.diff(starts, append=len(logs)))
    squares = exact.weights * offsets * offsets
    variances = np.maximum(np.add.reduceat(squares, starts) / counts, 1e-100)
    skews = np.add.reduceat(squares * offsets, starts) / counts / variances / 2
    reach = np.sqrt(variances + skews * skews)
    upper_share = (1 - skews / reach) / 2
    times = np.exp(np.concatenate([means + skews - reach, means + skews + reach]))
    return Tally(times, np.concatenate([counts * (1 - upper_share), counts * upper_share]))


def shared_tally(times: Floats, sorts: Ints, sort_count: int, width: float) -> Tally:
    """One set of times for several sorts of row, with a column of weights per sort.

    Each row is spread over the Chebyshev points of its stretch of log time, `width` long, by polynomial interpolation.
    Some weights are negative. Times that are few already are kept as they are.
    """
    distinct, which = np.unique(times, return_inverse=True)
    scaled = np.log(distinct) / width
    stretches, stretch_of = np.unique(np.floor(scaled), return_inverse=True)
    if len(distinct) <= _CHEBYSHEV_POINTS * len(stretches):
        counts = np.bincount(which * sort_count + sorts, minlength=len(distinct) * sort_count)
        return Tally(distinct, counts.reshape(-1, sort_count).astype(float))
    positions, cells = (2 * (scaled - np.floor(scaled)) - 1)[which], stretch_of[which] * sort_count + sorts
    moments = np.empty((_CHEBYSHEV_POINTS, len(stretches) * sort_count))
    before, polynomial = positions, np.ones_like(positions)
    for moment in moments:
        moment[:] = np.bincount(cells, polynomial, len(moment))
        before, polynomial = polynomial, 2 * positions * polynomial - before
    points = np.polynomial.chebyshev.chebpts1(_CHEBYSHEV_POINTS)
    weights = np.linalg.solve(np.polynomial.chebyshev.chebvander(points, _CHEBYSHEV_POINTS - 1).T, moments)
    nodes = np.exp(width * (stretches + (points[:, None] + 1) / 2))
    return Tally(nodes.ravel(), weights.reshape(-1, sort_count))


# `records:`, which lets the word `fit` stand for a number.


def has_work(keys: Mapping[str, Node], fitted: Sequence[Place], columns: str, reader: Reader) -> bool:
    if fitted and "records" not in keys:
        message = f"`fit` needs records. Add `records: FILE`, a table with the columns {columns}; or write a number."
        reader.problems.error(fitted[0], message)
    elif "records" in keys and not fitted:
        message = "`records` has no effect, as nothing is to be fitted. Write `fit` for a number to estimate it."
        reader.problems.warn("no-effect", keys["records"].place, message)
    return bool(fitted) and "records" in keys


# A scenario's records are fitted once for each set of the numbers that are held fixed.


_MAX_FITS_KEPT = 256


class Drawable(Protocol):
    @property
    def warnings(self) -> Sequence[Diagnostic]: ...

    def draw(self, random: np.random.Generator, count: int, /) -> Any:
        """So many draws from the estimates' distribution."""


Found = TypeVar("Found", bound=Drawable)


@dataclass(frozen=True, eq=False)
class CachedFit(Generic[Found]):
    fit: Found
    seed: int

    @cached_property
    def draws(self) -> Any:
        return self.fit.draw(np.random.default_rng(self.seed), DRAWS)


@dataclass(frozen=True, eq=False)
class FitCache(Generic[Found]):
    """The latest fits to one set of records, by the numbers held fixed."""

    seed: int
    kept: dict[Hashable, CachedFit[Found]] = field(default_factory=dict)

    def at(self, fixed: Iterable[Any], context: BuildContext, find: Callable[[], Found]) -> CachedFit[Found]:
        key = tuple(fixed)
        if any(map(np.ndim, key)):
            raise UnevenBatchError
        if any(map(math.isnan, key)):
            context.problems.raise_errors()
            raise UnevenBatchError  # in a batch, a faulty number is not among the problems
        if key not in self.kept:
            self.kept[key] = CachedFit(find(), self.seed)
            if len(self.kept) > _MAX_FITS_KEPT:
                del self.kept[next(iter(self.kept))]
        for warning in self.kept[key].fit.warnings:
            context.problems.add(warning)
        return self.kept[key]


# A rate as a scenario gives it.


@dataclass(frozen=True)
class RateSpec:
    """A rate between two states, by their positions. `rate` is None for `fit`."""

    source: int
    target: int
    rate: Expression | None
    place: Place
