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
    size = max(_ELEMENTS_AT_ONCE // (len(columns) + count * min(count, 10)), 32)
    for first in range(0, len(targets), size):
        part = slice(first, first + size)
        mass, owners = targets[part].sum(axis=1), stops.owners[part]
        own = Stops(stops.enough, owners - owners[0], stops.sufficient[owners[0] : owners[-1] + 1])
        simplex = _Simplex(targets[part] / mass[:, None], beliefs, gains, basis[part], effort)
        basis[part], weights[part] = simplex.solve(columns, mass, own)
        weights[part] *= mass[:, None]
    return fitted(targets, beliefs, basis, weights)


class _Inverses:
    """The inverse of each programme's basis, as the identity plus a change to a few of its columns.

    A mix has few beliefs, however many states there are. `changes` is by programme, column changed and row, and
    `places` says which columns those are, with -1 for none.
    """

    def __init__(self, places: Ints, changes: Floats) -> None:
        self.places, self.changes = places, changes

    @classmethod
    def of(cls, places: Ints, columns: Floats) -> _Inverses:
        """Of the identity with these columns in these places, by Woodbury's formula. Raises LinAlgError."""
        is_used, width = places >= 0, places.shape[1]
        added = (columns - (places[:, :, None] == np.arange(columns.shape[2]))) * is_used[:, :, None]
        inner = np.take_along_axis(added, places[:, None, :], axis=2) * is_used[:, None, :] + np.eye(width)
        return cls(places, -np.linalg.inv(inner) @ added)

    def __getitem__(self, programmes: Mask) -> _Inverses:
        return _Inverses(self.places[programmes], self.changes[programmes])

    def times(self, columns: Floats) -> Floats:
        return columns + (np.take_along_axis(columns, self.places, axis=1)[:, None, :] @ self.changes)[:, 0]

    def duals(self, gains: Floats) -> Floats:
        """The gains times the inverse, and then a 1."""
        duals = np.column_stack([gains, gains[:, 0]])
        duals[np.arange(len(gains))[:, None], self.places] += (self.changes @ gains[:, :, None])[:, :, 0]
        duals[:, -1] = 1
        return duals

    def exchange(self, leaving: Ints, step: Floats) -> None:
        """Subtract from each inverse the outer product of its `step` and its row `leaving`."""
        each = np.arange(len(step))
        self.changes -= self.changes[each, :, leaving][:, :, None] * step[:, None, :]
        is_own = self.places == leaving[:, None]
        is_own |= (self.places < 0) & ~is_own.any(axis=1, keepdims=True)
        if not is_own.any(axis=1).all():
            self.places = np.column_stack([self.places, np.full(len(each), -1)])
            self.changes = np.concatenate([self.changes, np.zeros_like(step)[:, None]], axis=1)
            is_own = np.column_stack([is_own, np.ones(len(each), dtype=bool)])
        slots = is_own.argmax(axis=1)
        self.places[each, slots] = leaving
        self.changes[each, slots] -= step


class _Simplex:
    """Many programmes at once. Each row is divided by the target's chance, so small chances are matched as closely."""

    def __init__(self, targets: Floats, beliefs: Floats, gains: Floats, basis: Ints, effort: Effort) -> None:
        self._beliefs, self._gains, self._effort = beliefs, gains, effort
        self._rows = 1 / np.maximum(targets, _FLOOR)
        size, count = targets.shape
        self._basis, self._scales = np.tile(np.arange(count), (size, 1)), self._rows.copy()
        self._inverses = _Inverses(np.full((size, 1), -1), np.zeros((size, 1, count)))
        if (is_moved := basis != self._basis).any():
            with suppress(np.linalg.LinAlgError):
                self._start_from(basis, is_moved)

    def _start_from(self, basis: Ints, is_moved: Mask) -> None:
        order = np.argsort(~is_moved, axis=1, kind="stable")[:, : is_moved.sum(axis=1).max()]
        each = np.arange(len(basis))[:, None]
        columns = self._beliefs[basis[each, order]] * self._rows[:, None, :]
        scales = columns.max(axis=2)
        warm = _Inverses.of(np.where(is_moved[each, order], order, -1), columns / scales[:, :, None])
        self._effort.spend(calls=30, elements=14 * columns.size, products=4 * columns.size * order.shape[1])
        sound = (warm.changes.sum(axis=1).min(axis=1) > -1 - 1e-7) & (np.abs(warm.changes).max(axis=(1, 2)) < 1e9)
        warm.places[~sound], warm.changes[~sound] = -1, 0
        self._basis[sound], self._scales[each[sound], order[sound]], self._inverses = basis[sound], scales[sound], warm

    def solve(self, columns: Ints, mass: Floats, stops: Stops) -> tuple[Ints, Floats]:
        candidates, gains, count = self._beliefs[columns], self._gains[columns], self._basis.shape[1]
        priced = np.vstack([-candidates.T, gains])
        # About the most of each belief that fits in the target. Pricing by it takes far fewer pivots.
        room = 1 / np.sqrt(self._rows**2 @ (candidates**2).T)
        rows, basis, scales, inverses = self._rows, self._basis.copy(), self._scales.copy(), self._inverses
        levels = np.maximum(1 + inverses.changes.sum(axis=1), 0)
        weights, live = levels / scales, np.arange(len(basis))
        reached = np.zeros(len(basis))
        self._effort.spend(calls=10, elements=5 * room.size, products=room.size * count)
        for _ in range(4 * count + 20):
            own_gains = self._gains[basis] / scales
            duals = inverses.duals(own_gains)
            duals[:, :-1] *= rows
            reached[live] = np.einsum("ns,ns->n", own_gains, levels)
            is_short = sums_by(stops.owners, reached * mass) < stops.sufficient
            reduced = duals @ priced
            reduced *= room
            entering, each = reduced.argmax(axis=1), np.arange(len(live))
            going = (reduced[each, entering] > stops.enough) & is_short[stops.owners[live]]
            elements = 2 * reduced.size + 5 * inverses.changes.size + 30 * levels.size
            self._effort.spend(calls=60, elements=elements, products=reduced.size * count)
            if not going.any():
                break
            if going.mean() < 0.75:
                live, entering, rows, basis, scales, levels, room = (
                    array[going] for array in (live, entering, rows, basis, scales, levels, room)
                )
                each, inverses, going = np.arange(len(live)), inverses[going], going[going]
            column = candidates[entering] * rows
            scale = column.max(axis=1)
            leaving = _pivot(inverses, levels, column / scale[:, None], going)
            moved = each[going], leaving[going]
            basis[moved], scales[moved] = columns[entering[going]], scale[going]
            self._basis[live], weights[live] = basis, levels / scales
        return self._basis, weights


def _pivot(inverses: _Inverses, levels: Floats, column: Floats, going: Mask) -> Ints:
    """Bring in the column by Harris's ratio test, in place. `going` is cleared where no pivot is large enough."""
    direction, each = inverses.times(column), np.arange(len(levels))
    rising = np.maximum(direction, 1e-300)
    limit = np.where(direction > _PIVOT, (levels + _OVERSHOOT) / rising, 1e100).min(axis=1, keepdims=True)
    leaving = np.where(levels <= limit * direction, direction, 0).argmax(axis=1)
    pivots = direction[each, leaving]
    going &= pivots > _PIVOT
    direction[each, leaving] -= 1
    direction /= np.where(going, pivots, np.inf)[:, None]
    inverses.exchange(leaving, direction)
    levels -= direction * levels[each, leaving][:, None]
    np.maximum(levels, 0, out=levels)
    return leaving
