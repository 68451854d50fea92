"""A belief as the most valuable mix of a set of others: many small linear programmes, solved together."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.pomdp.process import sums_by
from maintopt.pomdp.upper_bound import Effort

_PIVOT = 1e-9  # the least pivot, once rows and columns are scaled to 1
_OVERSHOOT = 1e-11  # how far a weight may fall below 0 for the sake of a larger pivot
_FLOOR = 1e-40  # stands for a chance of 0 where it divides
_ELEMENTS_AT_ONCE = 150_000  # what stays in a processor's cache


@dataclass(frozen=True, eq=False)
class Mixes:
    """target = weights @ beliefs[basis] + rest, where `rest` lies on the corners. Nothing is negative."""

    basis: Ints
    weights: Floats
    rest: Floats


def fitted(targets: Floats, beliefs: Floats, basis: Ints, weights: Floats) -> Mixes:
    """Scale the weights down until they fit within the target. So a mix is sound however its weights were found."""
    count = targets.shape[1]
    weights = np.where(basis < count, 0.0, np.maximum(weights, 0))
    used = np.zeros_like(targets)
    for place in np.flatnonzero(weights.any(axis=0)).tolist():
        rows = np.flatnonzero(weights[:, place])
        used[rows] += weights[rows, place, None] * beliefs[basis[rows, place]]
    share = np.divide(targets, used, out=np.ones_like(used), where=used > targets).min(axis=1, keepdims=True)
    rest = targets - share * used
    return Mixes(basis, weights * share, np.where(rest > 4 * count * EPSILON * targets, rest, 0.0))


@dataclass(frozen=True, eq=False)
class Stops:
    """A programme stops once no belief would add more than `enough` for each unit of its target's mass; or once the
    gains of all that share its owner, which stand together, come to that owner's `sufficient`."""

    enough: float
    owners: Ints
    sufficient: Floats


def best_mixes(targets: Floats, beliefs: Floats, gains: Floats, basis: Ints, stops: Stops, effort: Effort) -> Mixes:
    """For each target y, maximise gains @ w subject to w @ beliefs = y and w >= 0, by the revised simplex method.

    The first beliefs are the corners, whose gain is 0. Each programme starts from its own `basis`.
    """
    count = targets.shape[1]
    columns = np.flatnonzero((gains > 0) | (np.arange(len(gains)) < count))
    basis, weights = basis.copy(), np.empty_like(targets)
    size = max(_ELEMENTS_AT_ONCE // (len(columns) + count**2), 32)
    for first in range(0, len(targets), size):
        part = slice(first, first + size)
        mass, owners = targets[part].sum(axis=1), stops.owners[part]
        own = Stops(stops.enough, owners - owners[0], stops.sufficient[owners[0] : owners[-1] + 1])
        simplex = _Simplex(targets[part] / mass[:, None], beliefs, gains, basis[part], effort)
        basis[part], weights[part] = simplex.solve(columns, mass, own)
        weights[part] *= mass[:, None]
    return fitted(targets, beliefs, basis, weights)


class _Simplex:
    """Many programmes at once. Each row is divided by the target's chance, so small chances are matched as closely."""

    def __init__(self, targets: Floats, beliefs: Floats, gains: Floats, basis: Ints, effort: Effort) -> None:
        self._beliefs, self._gains, self._effort = beliefs, gains, effort
        self._rows = 1 / np.maximum(targets, _FLOOR)
        count = targets.shape[1]
        self._basis, self._scales = np.tile(np.arange(count), (len(targets), 1)), self._rows.copy()
        self._inverse = np.tile(np.eye(count), (len(targets), 1, 1))
        warm = np.flatnonzero((basis != self._basis).any(axis=1))
        with suppress(np.linalg.LinAlgError):
            self._start_from(warm, basis[warm])

    def _start_from(self, programmes: Ints, basis: Ints) -> None:
        columns = self._beliefs[basis] * self._rows[programmes, None, :]
        scales = columns.max(axis=2)
        inverse = np.linalg.inv((columns / scales[:, :, None]).transpose(0, 2, 1))
        self._effort.spend(calls=10, elements=14 * inverse.size, products=4 * inverse.size * basis.shape[1])
        sound = (inverse.sum(axis=2).min(axis=1) > -1e-7) & (np.abs(inverse).max(axis=(1, 2)) < 1e9)
        kept = programmes[sound]
        self._basis[kept], self._scales[kept], self._inverse[kept] = basis[sound], scales[sound], inverse[sound]

    def solve(self, columns: Ints, mass: Floats, stops: Stops) -> tuple[Ints, Floats]:
        candidates, gains, count = self._beliefs[columns], self._gains[columns], self._basis.shape[1]
        priced = np.vstack([-candidates.T, gains])
        # About the most of each belief that fits in the target. Pricing by it takes far fewer pivots.
        room = 1 / np.sqrt(self._rows**2 @ (candidates**2).T)
        rows, basis, scales, inverse = self._rows, self._basis.copy(), self._scales.copy(), self._inverse
        levels = np.maximum(inverse.sum(axis=2), 0)
        weights, live = levels / scales, np.arange(len(basis))
        reached = np.zeros(len(basis))
        self._effort.spend(calls=10, elements=5 * room.size)
        for _ in range(4 * count + 20):
            duals = np.ones((len(live), count + 1))
            own_gains = self._gains[basis] / scales
            duals[:, :-1] = (own_gains[:, None, :] @ inverse)[:, 0] * rows
            reached[live] = np.einsum("ns,ns->n", own_gains, levels)
            is_short = sums_by(stops.owners, reached * mass) < stops.sufficient
            reduced = duals @ priced
            reduced *= room
            entering, each = reduced.argmax(axis=1), np.arange(len(live))
            going = (reduced[each, entering] > stops.enough) & is_short[stops.owners[live]]
            self._effort.spend(calls=40, elements=2 * reduced.size + 4 * inverse.size, products=reduced.size * count)
            if not going.any():
                break
            if going.mean() < 0.75:
                live, entering, rows, basis, scales, inverse, levels, room = (
                    array[going] for array in (live, entering, rows, basis, scales, inverse, levels, room)
                )
                each, going = np.arange(len(live)), going[going]
            column = candidates[entering] * rows
            scale = column.max(axis=1)
            leaving = _pivot(inverse, levels, column / scale[:, None], going)
            moved = each[going], leaving[going]
            basis[moved], scales[moved] = columns[entering[going]], scale[going]
            self._basis[live], weights[live] = basis, levels / scales
        return self._basis, weights


def _pivot(inverse: Floats, levels: Floats, column: Floats, going: Mask) -> Ints:
    """Bring in the column by Harris's ratio test, in place. `going` is cleared where no pivot is large enough."""
    direction, each = (inverse @ column[:, :, None])[:, :, 0], np.arange(len(levels))
    rising = np.maximum(direction, 1e-300)
    limit = np.where(direction > _PIVOT, (levels + _OVERSHOOT) / rising, 1e100).min(axis=1, keepdims=True)
    leaving = np.where(levels <= limit * direction, direction, 0).argmax(axis=1)
    going &= direction[each, leaving] > _PIVOT
    direction /= np.where(going, direction[each, leaving], np.inf)[:, None]
    pivots = (inverse[each, leaving] * column).sum(axis=1)
    direction[each, leaving] -= np.divide(1, pivots, out=np.zeros_like(pivots), where=going)
    inverse -= np.einsum("ni,nj->nij", direction, inverse[each, leaving])
    levels -= direction * levels[each, leaving][:, None]
    np.maximum(levels, 0, out=levels)
    return leaving
