"""The large sparse linear equations of one policy, solved by the cheapest iteration that their structure allows.

`Fallbacks` tries successive approximation, and then GMRES with one preconditioner after another. Each preconditioner
inverts (diagonal - weights) exactly, or nearly, for one kind of structure. Each iteration gives up as soon as it sees
that it would need too many steps.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from maintopt.arrays import EPSILON, Floats, Ints, inner, max_norm, min_positive
from maintopt.numerics import csr
from maintopt.numerics.sparse import IllConditionedError, Operator, fgmres

_ROUNDING = 4 * EPSILON
_WIDEST_SPARSE_BAND = 48
_STRAY_ENTRIES = 4  # a diagonal with no more than these does not widen the band
_MIN_SHARE_IN_BAND = 0.5

_SLOW_SWEEP = 0.85
_FIRST_CYCLE = 16
_LONGEST_CYCLE = 256
_MAX_STORED = 2**25  # numbers kept by one cycle: 256 MB

_MIN_DAMPING = 2.0**-44  # keeps a preconditioner finite where the equation itself is singular
_SHORT_PATIENCE = 48
_LONG_PATIENCE = 20_000
_WIDEST_FACTORED_FRONT = 1500
_SWEEPS_SHRINK = 30  # where sweeps do well there is no slow mode, so a rougher evaluation guides as well
_MAX_SWEEPS_SHRINK = 0.1
_MIN_ONE_WAY_SHARE = 0.99  # from here substitution is all but exact, and sweeps are not worth a try


@dataclass(frozen=True, eq=False)
class Iterate:
    """Some values with what one product tells of them, so that it is not taken twice."""

    values: Floats
    residual: Floats
    size: float  # of the residual
    gain: float  # that fits them best, where the equation has one


@dataclass(frozen=True, eq=False)
class Equation:
    """(1 + damping) x - weights @ x = amounts, where the weights are not negative."""

    weights: csr.Matrix
    amounts: Floats
    damping: float = 0.0

    def iterate_at(self, values: Floats, shortfall: Floats | None = None) -> Iterate:
        """These values with their residual. Uses up `shortfall`, if given: amounts + weights @ x - (1 + damping) x."""
        if shortfall is None:
            shortfall = self.amounts - (values * (1 + self.damping) if self.damping else values)
            csr.add_product(self.weights, values, shortfall)
        gain = self._take_gain(shortfall)
        return Iterate(values, shortfall, self.size(shortfall), gain)

    def matvec(self, step: Floats) -> Floats:
        """What adding this step to the values adds to the residual."""
        change = csr.add_product(self.weights, step, step * -(1 + self.damping))
        self._take_gain(change)
        return change

    def _take_gain(self, residual: Floats) -> float:
        """Take from the residual, in place, what a gain can account for."""
        return 0.0

    def normalised(self, step: Floats) -> Floats:
        """The step less any part that the equation leaves free. Works in place."""
        return step

    def size(self, residual: Floats) -> float:
        return max_norm(residual)

    def noise(self, values: Floats) -> float:
        """The size of residual that rounding alone can cause."""
        return self._rounding * (max_norm(values) + self._largest_amount)

    @cached_property
    def _rounding(self) -> float:
        # Read backwards, a reset from every state is one very long row, whose sum rounds more.
        return _ROUNDING * max(1.0, float(np.diff(self.weights.indptr).max(initial=0)) ** 0.5 / 4)

    @cached_property
    def _largest_amount(self) -> float:
        return max_norm(self.amounts)


@dataclass(frozen=True, eq=False, kw_only=True)
class GainBiasEquation(Equation):
    """(1 + damping) x - weights @ x + gain * time = amounts, with x[0] = 0 and the gain unknown too.

    With each row's discount loss as its time, x + gain is the discounted value. With its sojourn, the gain is the
    long-run average and x the bias. Either way the slowest mode, a shift of all values, is out of the iteration.
    """

    time: Floats | float

    def _take_gain(self, residual: Floats) -> float:
        if isinstance(self.time, float):
            gain = float(residual.mean()) / self.time
        else:
            gain = inner(residual, self.time) / self._time_square
        residual -= gain * self.time
        return gain

    def normalised(self, step: Floats) -> Floats:
        step -= step[0]
        return step

    def size(self, residual: Floats) -> float:
        """The size of a residual in the gain's terms, as the error bound is."""
        if isinstance(self.time, float):
            return max_norm(residual) / self.time
        return max_norm(residual * self._per_time)

    def noise(self, values: Floats) -> float:
        return super().noise(values) * self._max_per_time

    @cached_property
    def _time_square(self) -> float:
        return max(inner(np.asarray(self.time), np.asarray(self.time)), 1e-300)

    @cached_property
    def _per_time(self) -> Floats:
        # A step that takes no time is held to the standard of the shortest that does.
        time = np.atleast_1d(self.time)
        return 1 / np.maximum(time, min_positive(time))

    @cached_property
    def _max_per_time(self) -> float:
        return float(self._per_time.max())


def _two_way_substitution(weights: csr.Matrix, diagonal: float) -> Operator:
    """Symmetric Gauss-Seidel: one pass up the states and one down.

    Its only error comes from a move down followed by a move up. Where wear goes one way, over jumps of any length,
    that happens only at a reset or where repair meets running: a term of low rank.
    """
    down, staying, up = csr.triangles(weights)
    scale = 1 / (diagonal - staying)
    for part, order in ((down, 1), (up, -1)):
        if part.nnz:
            part.data *= csr.by_entry(part, scale[::order])

    def precondition(residual: Floats) -> Floats:
        step = csr.substitute(down, residual * scale)
        if up.nnz:
            step[::-1] = csr.substitute(up, step[::-1].copy())
        return step

    return precondition


def _banded(weights: csr.Matrix, diagonal: float) -> Operator | None:
    """LU of the entries near the diagonal, leaving out resets and long jumps. None if most weight is elsewhere."""
    count = weights.shape[0]
    widest = min(max(_WIDEST_SPARSE_BAND, 2 * weights.nnz // count), count)
    rows = csr.entry_rows(weights).astype(np.intp)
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


def _complete(weights: csr.Matrix, diagonal: float) -> Operator | None:
    """Sparse LU of everything. None if rounding makes the matrix singular."""
    from scipy.sparse.linalg import splu

    matrix = (diagonal * eye_array(weights.shape[0], format="csr") - weights).tocsc()
    try:
        # Diagonal pivots are safe in an M-matrix, and keep the fill to what the ordering planned.
        return splu(matrix, diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return None


@dataclass(frozen=True)
class _Layout:
    """An order of the states that keeps neighbours close (reverse Cuthill-McKee), whatever order they came in."""

    order: Ints
    front: float  # how far back a state's neighbours then reach, as a root mean square

    @classmethod
    def of(cls, weights: csr.Matrix) -> _Layout:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        links = (weights + weights.T).tocsr()
        # The target of many resets is everyone's neighbour, and would hide the structure.
        degree = np.diff(links.indptr)
        ordinary = degree <= 16 + 4 * np.median(degree)
        links = csr.only(links, csr.by_entry(links, ordinary) & ordinary.take(links.indices))
        order = reverse_cuthill_mckee(links, symmetric_mode=True)
        links = csr.reordered(links, order)
        reach = np.zeros(len(order), links.indices.dtype)
        rows = csr.entry_rows(links)
        np.maximum.at(reach, rows, rows - links.indices)
        return cls(order, float(np.sqrt(np.mean(np.square(reach, dtype=float)))) + int((~ordinary).sum()) ** 0.5)

    def banded(self, weights: csr.Matrix, diagonal: float) -> Operator | None:
        if self.front > max(_WIDEST_SPARSE_BAND, 2 * weights.nnz / len(self.order)):
            return None
        if (in_order := _banded(csr.reordered(weights, self.order), diagonal)) is None:
            return None

        def precondition(residual: Floats) -> Floats:
            step = np.empty_like(residual)
            step[self.order] = in_order(residual.take(self.order))
            return step

        return precondition


@dataclass(frozen=True)
class Attempt:
    values: Floats
    gain: float
    converged: bool
    decay: float = 0.0  # fall in the residual's logarithm per step


def _successive_approximation(equation: Equation, start: Iterate, target: float, shrink: float) -> Attempt:
    """Successive approximation, x += residual, for as long as every two steps shrink the residual well."""
    now, target, sizes = start, max(target, shrink * start.size), [math.inf, math.inf]
    while True:
        values = equation.normalised(now.values + now.residual)
        if now.size <= target:
            return Attempt(values, now.gain, True)
        if not now.size < _SLOW_SWEEP**2 * sizes[-2]:
            return Attempt(values, now.gain, now.size <= equation.noise(values))
        sizes.append(now.size)
        now = equation.iterate_at(values)


def _restarted_fgmres(
    equation: Equation, precondition: Operator, now: Iterate, target: float, patience: float
) -> Attempt:
    """Restarted flexible GMRES, until the residual is within the target or within rounding.

    If the preconditioner is exact but for a term of rank k, such as k states to which a replacement leads,
    k + 1 steps solve the equation. It gives up when the decay in a cycle foretells more than `patience` steps in all.
    """

    def direction(residual: Floats) -> Floats:
        return equation.normalised(precondition(residual))

    longest = max(min(_LONGEST_CYCLE, _MAX_STORED // (2 * len(now.values))), _FIRST_CYCLE)
    length, steps, decay = _FIRST_CYCLE, 0, math.inf
    while now.size > target and now.size > (noise := equation.noise(now.values)):
        goal = max(target, noise)
        if not decay > 0 or steps + math.log(now.size / goal) / decay > patience:
            if decay > 0 and 2 * length <= min(longest, patience - steps):
                length *= 2  # a few slow modes stall a short cycle, and not a longer one
            else:
                return Attempt(now.values, now.gain, now.size <= 16 * noise, decay)
        before = inner(now.residual, now.residual)
        step, _, taken = fgmres(equation.matvec, now.residual.copy(), goal, length, direction, equation.size)
        later = equation.iterate_at(np.subtract(now.values, step, out=step))
        after, taken = inner(later.residual, later.residual), max(taken, 1)
        decay, steps = math.log(before / after) / (2 * taken) if 0 < after < math.inf else 0.0, steps + taken
        if not (after < before or later.size <= equation.noise(later.values) < math.inf):
            return Attempt(now.values, now.gain, now.size <= 16 * noise)
        now = later
    return Attempt(now.values, now.gain, math.isfinite(now.size), decay)


@dataclass(frozen=True)
class Aim:
    """Stop at a residual of size `enough`, or when it has shrunk to this share of what it was."""

    enough: float = 0.0
    shrink: float = 0.0


class Fallbacks:
    """Tries methods from the cheapest up, and remembers which have failed, since the next policy will be similar."""

    def __init__(self) -> None:
        self._failures: Counter[str] = Counter()
        self.has_needed_more = False  # than sweeps and substitution

    @property
    def order_misleads(self) -> bool:
        """Whether the order in which the states came has been of no help."""
        return self._failures["substitution"] > 0 and self._failures["band"] > 0

    def sweep(self, equation: Equation, start: Iterate, aim: Aim) -> Attempt | None:
        """Sweeps, or None if they are too slow. A few slow ones gain nothing that the next method would miss."""
        if not self._failures["sweeps"] and csr.one_way_share(equation.weights) < _MIN_ONE_WAY_SHARE:
            shrink = min(_SWEEPS_SHRINK * aim.shrink, _MAX_SWEEPS_SHRINK)
            attempt = _successive_approximation(equation, start, aim.enough, shrink)
            if attempt.converged:
                return attempt
        self._failures["sweeps"] += 1
        return None

    def krylov(self, equation: Equation, start: Iterate, aim: Aim) -> Attempt:
        """GMRES, with each preconditioner in turn until one converges soon enough."""
        target = max(aim.enough, aim.shrink * start.size)
        weights, diagonal = equation.weights, 1 + max(equation.damping, _MIN_DAMPING)
        layout = cache(lambda: _Layout.of(weights))
        builders: dict[str, Callable[[], Operator | None]] = {
            "substitution": cache(lambda: _two_way_substitution(weights, diagonal)),
            "band": cache(lambda: _banded(weights, diagonal)),
            "reordered band": cache(lambda: layout().banded(weights, diagonal)),
        }
        best, best_decay = "substitution", 0.0
        for name, build in builders.items():
            if self._failures[name] >= 2:
                continue
            precondition = build()
            if precondition is not None:
                attempt = _restarted_fgmres(equation, precondition, start, target, _SHORT_PATIENCE)
                if attempt.converged:
                    self._failures[name] = 0
                    return attempt
                start = equation.iterate_at(attempt.values)
                if attempt.decay > best_decay:
                    best, best_decay = name, attempt.decay
            self._failures[name] += 1
            self.has_needed_more = True
        precondition = builders[best]()
        assert precondition is not None
        factoring = _factoring_steps(equation, layout().front)
        attempt = _restarted_fgmres(equation, precondition, start, target, factoring or _LONG_PATIENCE)
        if attempt.converged or factoring is None or (precondition := _complete(weights, diagonal)) is None:
            return attempt
        return _restarted_fgmres(equation, precondition, equation.iterate_at(attempt.values), target, _SHORT_PATIENCE)


def _factoring_steps(equation: Equation, front: float) -> float | None:
    """Roughly how many iterations take as long as a sparse LU, or None if that would fill in too much."""
    if front > _WIDEST_FACTORED_FRONT:
        return None
    states = equation.weights.shape[0]
    return (states * (400 + 10 * front) + 5 * front**3) / (3 * equation.weights.nnz + 15 * states)


def iterative_solvers(
    rows: Ints, columns: Ints, moves: Floats, leave: Floats, time: Floats | None
) -> tuple[Operator, Operator]:
    """Solvers, to rounding, of a large `linear.Block` and its transpose. With a `time` it is one closed class."""
    count = len(leave)
    jumps = csr_array((moves / leave[rows], (rows, columns)), shape=(count, count))
    backwards = cache(lambda: jumps.T.tocsr())
    fallbacks = Fallbacks(), Fallbacks()

    def solved(equation: Equation, guess: Floats, fallback: Fallbacks) -> Floats:
        start = equation.iterate_at(guess)
        attempt = fallback.sweep(equation, start, Aim()) or fallback.krylov(equation, start, Aim())
        if not attempt.converged:
            raise IllConditionedError
        return attempt.values

    def solve(amounts: Floats) -> Floats:
        if time is None:
            return solved(Equation(jumps, amounts / leave), np.zeros(count), fallbacks[0])
        equation = GainBiasEquation(jumps, amounts / leave, time=time / leave)
        bias = solved(equation, np.zeros(count), fallbacks[0])
        bias[0] = equation.iterate_at(bias).gain
        return bias

    def solve_transposed(inflow: Floats) -> Floats:
        if time is None:
            return solved(Equation(backwards(), inflow), np.zeros(count), fallbacks[1]) / leave
        visits = solved(Equation(backwards(), np.zeros(count)), np.ones(count), fallbacks[1]) / leave
        return visits * (inflow[0] / (visits * time).sum())

    return solve, solve_transposed
