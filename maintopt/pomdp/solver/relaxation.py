"""The lower bound: a finite process on a set of beliefs, in which each successor is a mix of the set.

Writing a belief as a mix amounts to telling the planner which part of the mix is the true one. More knowledge never
costs more (the optimal value is concave), so the finite process costs no more than the best rule, whichever mixes
are used. Lovejoy (1991), Operations Research 39(1); Yu and Bertsekas (2004) for the average criterion.
"""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.pomdp.process import HiddenProcess, normalised, sums_by
from maintopt.pomdp.solver.effort import Effort
from maintopt.pomdp.solver.mixes import Mixes, Stops, best_mixes, fitted

MAX_BELIEFS = 2000
_MAX_NUMBERS = 8_000_000  # beliefs times options times readings times states
_MARGIN = 30  # times what is of no interest: how much dearer than the best an option is made, where it can be
_NEGLIGIBLE = 1e-11  # a chance that a belief of the set leaves out; it stays with the corners


class Relaxation:
    """The first beliefs are the corners. Arrays of mixes are by belief, option, reading and state."""

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self._effort = process, effort
        count, options, readings = process.state_count, process.option_count, len(process.readings)
        self.capacity = min(
            MAX_BELIEFS, max(_MAX_NUMBERS // (options * readings * count), 3 * count + len(process.starts))
        )
        shape = (self.capacity, options, readings, count)
        # Pages of these are not touched, and so take no memory, until beliefs are added.
        self._basis, self._weights, self._rest = np.zeros(shape, np.int16), np.zeros(shape), np.zeros(shape)
        self._settled = np.zeros(shape[:3], dtype=bool)
        self._numbers: dict[bytes, int] = {}
        self.beliefs, self.cost, self.effective_time = (
            np.zeros((0, count)),
            np.zeros((0, options)),
            np.zeros((0, options)),
        )
        self.add(np.eye(count))
        self.first = self.add(normalised(process.starts), exactly=True)
        self.masses = process.starts.sum(axis=1)

    def __len__(self) -> int:
        return len(self.beliefs)

    @property
    def start(self) -> Floats:
        return sums_by(self.first, self.masses, len(self))

    def add(self, beliefs: Floats, *, exactly: bool = False) -> Ints:
        """The number of each in the set; -1 for those for which there is no room."""
        if not exactly:
            beliefs = normalised(np.where(beliefs > _NEGLIGIBLE, beliefs, 0.0))
        numbers, new = [], []
        for index, key in enumerate(belief_keys(beliefs)):
            if key not in self._numbers and len(self._numbers) < self.capacity:
                self._numbers[key] = len(self._numbers)
                new.append(index)
            numbers.append(self._numbers.get(key, -1))
        self._append(beliefs[new])
        return np.array(numbers, dtype=int)

    def _append(self, beliefs: Floats) -> None:
        process, part = self.process, slice(len(self), len(self) + len(beliefs))
        offered = process.offered_at(beliefs)
        reached = (beliefs @ process.kernel).transpose(1, 0, 2)
        self._rest[part] = reached[:, :, None, :] * process.likelihood.transpose(0, 2, 1)
        self._basis[part] = np.arange(process.state_count)
        self._settled[part] = (np.count_nonzero(self._rest[part], axis=3) < 2) | ~offered[:, :, None]
        self.beliefs = np.vstack([self.beliefs, beliefs])
        self.cost = np.vstack([self.cost, np.where(offered, beliefs @ process.cost.T, np.inf)])
        self.effective_time = np.vstack([self.effective_time, beliefs @ process.effective_time.T])
        self._effort.spend(calls=20, elements=6 * self._rest[part].size)

    def mixes(self, *index: Ints | slice) -> Mixes:
        return Mixes(self._basis[index], self._weights[index], self._rest[index])

    def _store(self, index: tuple[Ints, ...], mixes: Mixes) -> None:
        self._basis[index], self._weights[index], self._rest[index] = mixes.basis, mixes.weights, mixes.rest

    def pin(self, index: tuple[Ints, Ints, Ints], successors: Floats, members: Ints) -> None:
        """Let these successors, which are in the set, stand for themselves for good.

        A mix of equal value would hide the member, whose own successors would then never be refined.
        """
        basis, weights = np.zeros(successors.shape, dtype=int), np.zeros_like(successors)
        basis[:, 0], weights[:, 0] = members, successors.sum(axis=1)
        self._store(index, fitted(successors, self.beliefs, basis, weights))
        self._settled[index] = True

    def is_settled(self, beliefs: Ints, options: Ints) -> Mask:
        """By reading, whether no other mix will ever be tried."""
        return self._settled[beliefs, options]

    def expected(self, values: Floats, *index: Ints | slice) -> Floats:
        """The mixes' values: by reading, after whatever `index` leaves of beliefs and options."""
        mixes = self.mixes(*index)
        self._effort.spend(calls=5, elements=5 * mixes.rest.size)
        corners = mixes.rest.reshape(-1, mixes.rest.shape[-1]) @ values[: self.process.state_count]
        return np.einsum("...s,...s", mixes.weights, values.take(mixes.basis)) + corners.reshape(mixes.rest.shape[:-1])

    def option_values(self, values: Floats, gain: float, beliefs: Ints | None = None) -> Floats:
        index = slice(len(self)) if beliefs is None else beliefs
        return self.cost[index] - gain * self.effective_time[index] + self.expected(values, index).sum(axis=2)

    def matrix(self, beliefs: Ints, options: Ints) -> Floats:
        """The weight that each of these decisions puts on each belief of the set."""
        mixes, size = self.mixes(beliefs, options), len(self)
        cells = mixes.basis + (np.arange(len(beliefs)) * size)[:, None, None]
        matrix = sums_by(cells.ravel(), mixes.weights.ravel(), len(beliefs) * size).reshape(-1, size)
        matrix[:, : self.process.state_count] += mixes.rest.sum(axis=1)
        self._effort.spend(calls=10, elements=2 * matrix.size + 6 * cells.size)
        return matrix

    def tighten(self, beliefs: Ints, values: Floats, gain: float, enough: float) -> Floats:
        """Find better mixes at these beliefs, until the best option of each has fresh ones. Gives `option_values`.

        Fresh mixes only make an option dearer, so one that is already dearer than the best is left alone.
        """
        found = self.option_values(values, gain, beliefs)
        fresh = np.zeros(found.shape, dtype=bool)
        for attempt in range(3):
            least = found.min(axis=1, where=fresh, initial=np.inf)
            wanted = found < least[:, None]
            if attempt < 2:
                wanted &= np.arange(found.shape[1]) == found.argmin(axis=1)[:, None]
            rows, options = np.nonzero(wanted & ~fresh)
            if len(rows):
                needed = least[rows] - found[rows, options] + _MARGIN * enough if attempt == 2 else np.inf
                found[rows, options] += self._remix(beliefs[rows], options, values, enough, needed)
                fresh[rows, options] = True
        return found

    def _remix(self, beliefs: Ints, options: Ints, values: Floats, enough: float, needed: Floats | float) -> Floats:
        """Gives what each decision's value rose by. No more is sought than is `needed`."""
        rows, readings = np.nonzero(~self._settled[beliefs, options])
        gains = values - self.beliefs @ values[: self.process.state_count]
        if not len(rows) or not gains.max() > 0:
            return np.zeros(len(beliefs))
        index = beliefs[rows], options[rows], readings
        targets, old = self.process.successors(self.beliefs[beliefs], options)[rows, readings], self.mixes(*index)
        before = (old.weights * gains[old.basis]).sum(axis=1)
        stops = Stops(enough, rows, sums_by(rows, before, len(beliefs)) + needed)
        new = best_mixes(targets, self.beliefs, gains, old.basis, stops, self._effort)
        rise = (new.weights * gains[new.basis]).sum(axis=1) - before
        better = rise > 0
        self._store(tuple(at[better] for at in index), Mixes(new.basis[better], new.weights[better], new.rest[better]))
        return sums_by(rows[better], rise[better], len(beliefs))


def belief_keys(beliefs: Floats, bits: int = 38) -> list[bytes]:
    """Equal for beliefs whose chances agree in their first bits, however small they are."""
    dropped = 52 - bits
    rounded = (np.ascontiguousarray(beliefs).view(np.int64) + (1 << (dropped - 1))) >> dropped
    return rounded.view(f"V{8 * beliefs.shape[1]}").ravel().tolist()
