"""The lower bound of a POMDP: a finite process on a set of beliefs, in which each successor is a mix of the set.

Writing a belief as a mix amounts to telling the planner which part of the mix is the true one. More knowledge never
costs more (the optimal value is concave), so the finite process costs no more than the best rule, whichever mixes are
used. Lovejoy (1991), Operations Research 39(1); Yu and Bertsekas (2004) for the average criterion.

The mixes come from many small linear programmes, solved together. The figures that are reported come from `bracket`, as
a plain decision process's optimum with its bound on rounding.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.errors import NoAnswerError
from maintopt.mdp.bounds import BoundedPolicy, Log
from maintopt.mdp.evaluate import Valuation
from maintopt.mdp.methods import find_optimum
from maintopt.mdp.process import DecisionProcess
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.process import HiddenProcess, normalised, sums_by
from maintopt.pomdp.upper_bound import Effort

_PIVOT = 1e-9  # the least pivot, once rows and columns are scaled to 1
_OVERSHOOT = 1e-11  # how far a weight may fall below 0 for the sake of a larger pivot
_FLOOR = 1e-40  # stands for a chance of 0 where it divides
_ELEMENTS_AT_ONCE = 150_000  # what stays in a processor's cache

_MAX_BELIEFS = 2000
_MAX_NUMBERS = 8_000_000  # beliefs times options times readings times states
_MARGIN = 30  # times what is of no interest: how much dearer than the best an option is made, where it can be
_NEGLIGIBLE = 1e-11  # a chance that a belief of the set leaves out; it stays with the corners
_KEY_BITS = 38  # of each chance, in which beliefs must agree to count as one

_MAX_IMPROVEMENTS = 40
_MAX_TIGHTENINGS = 4
_TOLERANCES = (1e-10, 1e-7, 1e-4, 0.1)
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Mixes:
    """target = weights @ beliefs[basis] + rest, where `rest` lies on the corners. Nothing is negative."""

    basis: Ints
    weights: Floats
    rest: Floats


def _fitted(targets: Floats, beliefs: Floats, basis: Ints, weights: Floats) -> Mixes:
    """Scale the weights down until they fit within the target. So a mix is sound however its weights were found."""
    count = targets.shape[1]
    weights = np.where(basis < count, 0.0, np.maximum(weights, 0))
    used = (weights[:, None, :] @ beliefs[basis])[:, 0]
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
    return _fitted(targets, beliefs, basis, weights)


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


class Relaxation:
    """The set of beliefs, the corners first, and their successors' mixes by belief, option, reading and state."""

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self._effort = process, effort
        count, options, readings = process.state_count, process.option_count, len(process.readings)
        room = _MAX_NUMBERS // (options * readings * count)
        self.capacity = min(_MAX_BELIEFS, max(room, 3 * count + len(process.starts)))
        shape = (self.capacity, options, readings, count)
        # Pages of these are not touched, and so take no memory, until beliefs are added.
        self._basis, self._weights, self._rest = np.zeros(shape, np.int16), np.zeros(shape), np.zeros(shape)
        self._settled = np.zeros(shape[:3], dtype=bool)
        self._numbers: dict[bytes, int] = {}
        self.beliefs = np.zeros((0, count))
        self.cost, self.effective_time = np.zeros((0, options)), np.zeros((0, options))
        self.add(np.eye(count))
        self.first = self.add(normalised(process.starts), exactly=True)
        self.masses = process.starts.sum(axis=1)

    def __len__(self) -> int:
        return len(self.beliefs)

    @property
    def start(self) -> Floats:
        return sums_by(self.first, self.masses, len(self))

    def add(self, beliefs: Floats, *, exactly: bool = False) -> Ints:
        """Add beliefs to the set. Gives the number of each, or -1 where there is no room."""
        if not exactly:
            beliefs = normalised(np.where(beliefs > _NEGLIGIBLE, beliefs, 0.0))
        numbers, new = [], []
        for index, key in enumerate(_belief_keys(beliefs)):
            if key not in self._numbers and len(self._numbers) < self.capacity:
                self._numbers[key] = len(self._numbers)
                new.append(index)
            numbers.append(self._numbers.get(key, -1))
        self._append(beliefs[new])
        return np.array(numbers, dtype=int)

    def _append(self, beliefs: Floats) -> None:
        process, part = self.process, slice(len(self), len(self) + len(beliefs))
        available = process.available_at(beliefs)
        reached = (beliefs @ process.kernel).transpose(1, 0, 2)
        self._rest[part] = reached[:, :, None, :] * process.likelihood.transpose(0, 2, 1)
        self._basis[part] = np.arange(process.state_count)
        self._settled[part] = (np.count_nonzero(self._rest[part], axis=3) < 2) | ~available[:, :, None]
        self.beliefs = np.vstack([self.beliefs, beliefs])
        self.cost = np.vstack([self.cost, np.where(available, beliefs @ process.cost.T, np.inf)])
        self.effective_time = np.vstack([self.effective_time, beliefs @ process.effective_time.T])
        self._effort.spend(calls=20, elements=6 * self._rest[part].size)

    def mixes(self, *index: Ints | slice) -> Mixes:
        return Mixes(self._basis[index], self._weights[index], self._rest[index])

    def _store(self, index: tuple[Ints, ...], mixes: Mixes) -> None:
        self._basis[index], self._weights[index], self._rest[index] = mixes.basis, mixes.weights, mixes.rest

    def settle(self, index: tuple[Ints, Ints, Ints], successors: Floats, members: Ints) -> None:
        """Let these successors, which are in the set, stand for themselves for good.

        A mix of equal value would hide the member, whose own successors would then never be refined.
        """
        basis, weights = np.zeros(successors.shape, dtype=int), np.zeros_like(successors)
        basis[:, 0], weights[:, 0] = members, successors.sum(axis=1)
        self._store(index, _fitted(successors, self.beliefs, basis, weights))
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
        option_values = self.option_values(values, gain, beliefs)
        fresh = np.zeros(option_values.shape, dtype=bool)
        for attempt in range(3):
            least = option_values.min(axis=1, where=fresh, initial=np.inf)
            wanted = option_values < least[:, None]
            if attempt < 2:
                wanted &= np.arange(option_values.shape[1]) == option_values.argmin(axis=1)[:, None]
            rows, options = np.nonzero(wanted & ~fresh)
            if len(rows):
                needed = least[rows] - option_values[rows, options] + _MARGIN * enough if attempt == 2 else np.inf
                option_values[rows, options] += self._remix(beliefs[rows], options, values, enough, needed)
                fresh[rows, options] = True
        return option_values

    def _remix(self, beliefs: Ints, options: Ints, values: Floats, enough: float, needed: Floats | float) -> Floats:
        """Find better mixes for these decisions. Gives what each value rose by; no more is sought than is `needed`."""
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
        improved = Mixes(new.basis[better], new.weights[better], new.rest[better])
        self._store(tuple(axis[better] for axis in index), improved)
        return sums_by(rows[better], rise[better], len(beliefs))


def _belief_keys(beliefs: Floats) -> list[bytes]:
    """Keys that are equal for beliefs whose chances agree in their first bits, however small they are."""
    dropped = 52 - _KEY_BITS
    rounded = (np.ascontiguousarray(beliefs).view(np.int64) + (1 << (dropped - 1))) >> dropped
    return rounded.view(f"V{8 * beliefs.shape[1]}").ravel().tolist()


class LowerBound:
    """Policy iteration on the finite process, while its mixes are tightened and its beliefs grow.

    It solves cost - gain * time + mixes @ bias = (1 + damping * time) * bias, as `upper_bound.Evaluation` does.
    """

    def __init__(self, relaxation: Relaxation, effort: Effort) -> None:
        self.relaxation, self._effort = relaxation, effort
        self.gain, self.bias, self.visits = 0.0, np.zeros(len(relaxation)), np.zeros(len(relaxation))
        self.policy = (relaxation.cost / np.maximum(relaxation.effective_time, 1e-30)).argmin(axis=1)
        self.option_values: Floats = relaxation.cost
        self._solve(0.0)

    @property
    def objective(self) -> float:
        """The finite process's cost at the start, which is not yet a proven bound."""
        return self.gain * float(self.relaxation.masses.sum())

    def admit(self, members: Ints, enough: float) -> None:
        """Give a value and an option to beliefs that have joined the set, or have come back into use."""
        relaxation, known = self.relaxation, len(self.bias)
        corners = relaxation.beliefs[known:] @ self.bias[: relaxation.process.state_count]
        self.bias = np.append(self.bias, corners)
        self.policy = np.append(self.policy, np.zeros(len(corners), dtype=int))
        self.visits = np.append(self.visits, np.zeros(len(corners)))
        option_values = relaxation.tighten(members, self.bias, self.gain, enough)
        self.policy[members] = option_values.argmin(axis=1)
        kept = 1 + relaxation.process.damping * relaxation.effective_time[members, self.policy[members]]
        self.bias[members] = option_values.min(axis=1) / kept

    def tighten(self, enough: float) -> None:
        """Fresh mixes for every belief in use, and for each that comes into use on the way."""
        fresh = np.zeros(len(self.bias), dtype=bool)
        for _ in range(_MAX_TIGHTENINGS):
            wanted = np.flatnonzero(self.in_use & ~fresh)
            if fresh.any() and self.visits[wanted].sum() <= 1e-4 * self.visits.sum():
                break
            self.admit(wanted, enough)
            fresh[wanted] = True
            self._solve(enough)

    @property
    def in_use(self) -> Mask:
        used = self.visits > 1e-9 * self.visits.sum()
        used[self.relaxation.first] = True
        return used

    def _solve(self, enough: float) -> None:
        relaxation, each = self.relaxation, np.arange(len(self.bias))
        for _ in range(_MAX_IMPROVEMENTS):
            equations = self._evaluate()
            values = relaxation.option_values(self.bias, self.gain)
            values -= relaxation.process.damping * relaxation.effective_time * self.bias[:, None]
            self.option_values = values
            better, own = values.argmin(axis=1), values[each, self.policy]
            noise = 256 * EPSILON * (np.abs(own) + np.abs(relaxation.cost[each, self.policy]))
            changed = values[each, better] < own - noise - enough
            if not changed.any():
                break
            self.policy = np.where(changed, better, self.policy)
        visits = np.maximum(np.linalg.solve(equations.T, relaxation.start), 0)
        self.visits = visits * (relaxation.masses.sum() / (visits @ relaxation.effective_time[each, self.policy]))

    def _evaluate(self) -> Floats:
        relaxation, each = self.relaxation, np.arange(len(self.bias))
        cost, time = relaxation.cost[each, self.policy], relaxation.effective_time[each, self.policy]
        equations = -relaxation.matrix(each, self.policy)
        equations[each, each] += 1 + relaxation.process.damping * time
        bias, level = np.linalg.solve(equations, np.column_stack([cost - self.gain * time, time])).T
        shift = float(relaxation.start @ bias / (relaxation.start @ level))
        self.gain, self.bias = self.gain + shift, bias - shift * level
        self._effort.spend(calls=30, elements=6 * equations.size, products=0.7 * len(each) ** 3)
        return equations


def bracket(process: DecisionProcess, rows: Ints | None = None) -> tuple[float, float]:
    """Bounds on the optimal cost at the start. `rows` is a policy to start from. Raises NoAnswerError."""
    optimum = _solved(process, rows)
    cost, error = float(process.start @ optimum.valuation.values(process)), optimum.error_bound * process.start.sum()
    return float(cost - error), float(cost + error)


def seen_options(process: DecisionProcess) -> Ints:
    """The best option in each state, were it seen."""
    return process.option_of[_solved(process, None).rows]


def _solved(process: DecisionProcess, rows: Ints | None) -> BoundedPolicy:
    start = None if rows is None else BoundedPolicy(rows, Valuation(0.0, np.zeros(process.state_count)), np.inf)
    for tolerance in _TOLERANCES:
        with suppress(NoAnswerError):
            return find_optimum(process, Log(SolveOptions(asked_tolerance=tolerance, max_iterations=5000)), start)
    raise NoAnswerError(
        "Rounding hides the cost of this model's rules: some states are left too rarely, or the discount is too close "
        "to 1. Set the smallest probabilities to 0, or use the average criterion."
    )


def proven_bound(relaxation: Relaxation, policy: Ints) -> float:
    """The optimum of the finite process, rounded down. Its mixes are exact for a model within rounding of ours."""
    seen, count = relaxation.process.seen, relaxation.process.state_count
    beliefs, options = np.nonzero(np.isfinite(relaxation.cost))
    time, cost = relaxation.effective_time[beliefs, options], relaxation.cost[beliefs, options]
    kernel, nothing = _sparse_matrix(relaxation, beliefs, options), np.zeros(len(beliefs))
    finite = DecisionProcess(
        states=[""] * len(relaxation),
        options=seen.options,
        first_row=starts_of(np.bincount(beliefs)),
        option_of=options,
        transitions=kernel,
        kernel=kernel,
        factor=1.0,
        discount_loss=nothing if seen.criterion.is_average else time,
        cost=cost,
        sojourn=time,
        downtime=nothing,
        failures=nothing,
        cost_parts={},
        criterion=seen.criterion,
        start=relaxation.start,
        accuracy=seen.accuracy + 8 * (count + 2) * EPSILON,
    )
    return bracket(finite, np.flatnonzero(options == policy[beliefs]))[0]


def _sparse_matrix(relaxation: Relaxation, beliefs: Ints, options: Ints) -> SparseRows:
    """`Relaxation.matrix` as sparse rows, made a piece at a time to save memory."""
    size = max(_CELLS_AT_ONCE // len(relaxation), 1)
    pieces = (slice(first, first + size) for first in range(0, len(beliefs), size))
    parts = (SparseRows.from_dense(relaxation.matrix(beliefs[piece], options[piece])) for piece in pieces)
    lengths, indices, data = zip(*((part.lengths, part.indices, part.data) for part in parts), strict=True)
    starts = starts_of(np.concatenate(lengths))
    return SparseRows(starts, np.concatenate(indices), np.concatenate(data), len(relaxation))
