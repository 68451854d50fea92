"""The lower bound of a POMDP: a finite process on a set of beliefs, in which each successor is a mix of the set.

Writing a belief as a mix amounts to telling the planner which part of the mix is the true one. More knowledge never
costs more (the optimal value is concave), so the finite process costs no more than the best rule, whichever mixes are
used. Lovejoy (1991), Operations Research 39(1); Yu and Bertsekas (2004) for the average criterion.

The figures that are reported come from `bracket`, as a plain decision process's optimum with its bound on rounding.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.errors import NoAnswerError
from maintopt.mdp.bounds import BoundedPolicy, Log
from maintopt.mdp.evaluate import Valuation
from maintopt.mdp.methods import find_optimum
from maintopt.mdp.process import DecisionProcess
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.mixes import Mixes, Stops, best_mixes, fitted
from maintopt.pomdp.process import HiddenProcess, normalised, sums_by, times_each
from maintopt.pomdp.upper_bound import Effort

_MAX_BELIEFS = 2000
_MAX_OUTCOMES = 20_000_000  # beliefs times options times the more of readings and states
_MAX_NUMBERS = 25_000_000  # mixes times states
_MARGIN = 30  # times what is of no interest: how much dearer than the best an option is made, where it can be
_NEGLIGIBLE = 1e-11  # a chance that a belief of the set leaves out; it stays with the corners
_KEY_BITS = 38  # of each chance, in which beliefs must agree to count as one

_MAX_IMPROVEMENTS = 40
_MAX_TIGHTENINGS = 4
_TOLERANCES = (1e-10, 1e-7, 1e-4, 0.1)
_OVERRUN = 1.3  # times the effort allowed
_NUMBERS_AT_ONCE, _MIN_AT_ONCE = 4_000_000, 100  # in the successors of some beliefs; and beliefs
_CELLS_AT_ONCE = 1_000_000


class Relaxation:
    """The set of beliefs, the corners first, and the mixes of their successors.

    A successor is by belief, option and reading. Most are never looked at and lie on the corners, so only the others
    have a slot among the stored mixes. Slot 0 is empty.
    """

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self._effort = process, effort
        count, options, readings = process.state_count, process.option_count, len(process.readings)
        room = _MAX_OUTCOMES // (options * max(readings, count))
        self.capacity = min(_MAX_BELIEFS, max(room, 3 * count + len(process.starts)))
        # Pages of these are not touched, and so take no memory, until they are filled.
        shape = (self.capacity, options, readings)
        self._slots, self._settled = np.zeros(shape, np.int32), np.zeros(shape, dtype=bool)
        size, self._filled = (min(_MAX_NUMBERS // count, self._slots.size) + 1, count), 1
        self._stored = Mixes(np.zeros(size, np.int16), np.zeros(size), np.zeros(size))
        self._stored.basis[0] = np.arange(count)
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
        numbers, new, room = [], [], self.capacity if self._filled < len(self._stored.rest) else 0
        for index, key in enumerate(_belief_keys(beliefs)):
            if key not in self._numbers and len(self._numbers) < room:
                self._numbers[key] = len(self._numbers)
                new.append(index)
            numbers.append(self._numbers.get(key, -1))
        self._append(beliefs[new])
        return np.array(numbers, dtype=int)

    def _append(self, beliefs: Floats) -> None:
        process, part = self.process, slice(len(self), len(self) + len(beliefs))
        available = process.available_at(beliefs)
        reachable = 1.0 * (beliefs @ process.kernel > 0) @ (1.0 * (process.likelihood > 0))
        self._settled[part] = (reachable.transpose(1, 0, 2) < 2) | ~available[:, :, None]
        self.beliefs = np.vstack([self.beliefs, beliefs])
        self.cost = np.vstack([self.cost, np.where(available, beliefs @ process.cost.T, np.inf)])
        self.effective_time = np.vstack([self.effective_time, beliefs @ process.effective_time.T])
        self._effort.spend(calls=20, elements=4 * reachable.size, products=2 * reachable.size * process.state_count)

    def mixes(self, beliefs: Ints, options: Ints) -> Mixes:
        """By decision and reading."""
        slots, stored = self._slots[beliefs, options], self._stored
        rest = np.where(slots[..., None], stored.rest[slots], self.process.successors(self.beliefs[beliefs], options))
        return Mixes(stored.basis[slots], stored.weights[slots], rest)

    def _store(self, index: tuple[Ints, ...], mixes: Mixes) -> Mask:
        """Gives those for which there was room."""
        slots, stored = self._slots[index], self._stored
        new = np.flatnonzero(slots == 0)[: len(stored.rest) - self._filled]
        slots[new], self._filled = self._filled + np.arange(len(new)), self._filled + len(new)
        self._slots[index], kept = slots, slots > 0
        for array, own in zip(vars(stored).values(), vars(mixes).values(), strict=True):
            array[slots[kept]] = own[kept]
        return kept

    def settle(self, index: tuple[Ints, Ints, Ints], successors: Floats, members: Ints) -> None:
        """Let these successors, which are in the set, stand for themselves for good.

        A mix of equal value would hide the member, whose own successors would then never be refined.
        """
        basis, weights = np.zeros(successors.shape, dtype=int), np.zeros_like(successors)
        basis[:, 0], weights[:, 0] = members, successors.sum(axis=1)
        self._settled[index] |= self._store(index, fitted(successors, self.beliefs, basis, weights))

    def is_settled(self, beliefs: Ints, options: Ints) -> Mask:
        """By reading, whether no other mix will ever be tried."""
        return self._settled[beliefs, options]

    def _gains(self, values: Floats) -> Floats:
        """By belief, what its value is above that of its corners."""
        return values - self.beliefs @ values[: self.process.state_count]

    def _gained(self, gains: Floats, slots: Ints) -> Floats:
        """What the mix in each of these slots adds to the value of the corners."""
        used, gained = np.flatnonzero(slots), np.zeros(slots.shape)
        basis, weights = self._stored.basis[slots.take(used)], self._stored.weights[slots.take(used)]
        gained.put(used, np.einsum("ns,ns->n", weights, gains.take(basis)))
        self._effort.spend(calls=10, elements=2 * slots.size + 6 * weights.size)
        return gained

    def expected(self, values: Floats, beliefs: Ints, options: Ints) -> Floats:
        """The mixes' values, by decision and reading."""
        corners = self.process.successors(self.beliefs[beliefs], options) @ values[: self.process.state_count]
        return corners + self._gained(self._gains(values), self._slots[beliefs, options])

    def option_values(self, values: Floats, gain: float, beliefs: Ints | None = None) -> Floats:
        index, process = slice(len(self)) if beliefs is None else beliefs, self.process
        corners = self.beliefs[index] @ (process.kernel @ values[: process.state_count]).T
        onward = corners + self._gained(self._gains(values), self._slots[index]).sum(axis=2)
        return self.cost[index] - gain * self.effective_time[index] + onward

    def matrix(self, beliefs: Ints, options: Ints) -> Floats:
        """The weight that each of these decisions puts on each belief of the set."""
        process, stored, size, count = self.process, self._stored, len(self), self.process.state_count
        slots = self._slots[beliefs, options]
        rows, used = np.nonzero(slots)[0][:, None] * size, slots[slots > 0]
        cells = np.append(rows + stored.basis[used], rows + np.arange(count))
        matrix = sums_by(cells, np.append(stored.weights[used], stored.rest[used]), len(slots) * size).reshape(-1, size)
        unmixed = times_each(1.0 * (slots == 0), process.by_reading, options)
        matrix[:, :count] += times_each(self.beliefs[beliefs], process.kernel, options) * unmixed
        self._effort.spend(calls=30, elements=2 * matrix.size + 6 * cells.size, products=2 * unmixed.size * count)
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
        rows, readings = np.nonzero(is_open := ~self._settled[beliefs, options])
        gains = self._gains(values)
        if not len(rows) or not gains.max() > 0:
            return np.zeros(len(beliefs))
        index = beliefs[rows], options[rows], readings
        targets, slots = self.process.some_successors(self.beliefs[beliefs], options, is_open), self._slots[index]
        before = self._gained(gains, slots)
        stops = Stops(enough, rows, sums_by(rows, before, len(beliefs)) + needed)
        new = best_mixes(targets, self.beliefs, gains, self._stored.basis[slots], stops, self._effort)
        rise = (new.weights * gains[new.basis]).sum(axis=1) - before
        better = rise > 0
        improved = Mixes(new.basis[better], new.weights[better], new.rest[better])
        better[better] = self._store(tuple(axis[better] for axis in index), improved)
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
            # A round may cost several times all those before it, so the least visited are left if it runs far over.
            wanted = wanted[np.argsort(-self.visits[wanted], kind="stable")]
            size = max(_NUMBERS_AT_ONCE // self.relaxation.process.likelihood.size, _MIN_AT_ONCE)
            for first in range(0, len(wanted), size):
                if self._effort.spent < _OVERRUN * self._effort.allowed:
                    self.admit(wanted[first : first + size], enough)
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
