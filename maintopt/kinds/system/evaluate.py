"""Policy evaluation for a system: what a given policy costs, and where it spends its time.

`PolicyChain` is the Markov chain that a policy makes, `PolicyEquations` solves its linear equations, and
`PolicyEvaluation` refines those solutions to a tolerance. `independent_cost` is a short cut for a policy under which
no unit depends on another.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask, max_norm
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.base.results import Indicators
from maintopt.errors import NoAnswerError
from maintopt.kinds.system.bellman import Factor, Kronecker, Thinnings
from maintopt.kinds.system.model import BLOCK_STATES, System, by_state, slices
from maintopt.kinds.system.policy import Policy
from maintopt.numerics.sparse import Operator, fgmres

_MIN_STATES_ROUGH = 100_000
# In single precision smaller chances, and smaller entries of a vector, would lead to subnormal numbers, which are slow.
_MIN_ROUGH_CHANCE, _MIN_ROUGH_ENTRY = 1e-12, 1e-15

_Product = Callable[[bool, Floats], Floats]  # told whether single precision will do

_ALWAYS_DENSE = 100
_MAX_TRANSITIONS = 4_000_000
_MAX_SPARSE_WORK = 5e6
_BASIS_NUMBERS = 10_000_000
_SHORTEST_BASIS, _LONGEST_BASIS = 8, 100
_MAX_RESTARTS = 12
_MAX_SMOOTHING = 256
_ROUGH_REDUCTION = 1e-4  # the most that one cycle in single precision is asked for

# Keeps the equations regular whatever the chain's classes; each round removes most of its effect.
_NEARLY_ONE = 1 - 1e-7
_MAX_ROUNDS = 60
_TIGHTER = 1e-2  # than the tolerance, so that a saving is as good as the optimum
_BALANCED = 1e-10  # the net flow between the states of a large chain, summed
_SURE_SHARE = 1e-9  # far above the noise in the stationary distribution

_NEGLIGIBLE = 1e-14
_MAX_NUMBERS = 20_000_000  # periods times levels, in `independent_cost`
_MAX_LEVELS = 2000  # likewise
_MAY_BE_NOISE = 1e-9


def periods_worth(discount: float, periods: int) -> float:
    """The annuity factor 1 + discount + discount ** 2 + ... over so many periods."""
    if discount in (0, 1):
        return float(periods if discount else min(periods, 1))
    return -math.expm1(periods * math.log(discount)) / (1 - discount)


class PolicyChain:
    """The Markov chain M that a policy makes, seen just after each period's replacements.

    A sound policy leaves the system in few of its states, often one in fifty, so vectors have shape (size,) and cover
    those alone. `post_states` lists them, and the first is all new. `pre_states` lists states among which are all that
    one period's wear can lead to from those.
    """

    def __init__(self, system: System, factors: Sequence[Factor], after: Ints) -> None:
        self.system = system
        used = np.zeros(system.state_count, dtype=bool)
        used[after] = True
        self.post_states: Ints = np.flatnonzero(used)
        self.size = len(self.post_states)
        self._parts: list[Factor] = []
        self._cells = np.zeros(self.size, dtype=np.intp)
        self._offsets: list[Ints] = []
        stride, rest = system.state_count, self.post_states
        for factor in factors:
            stride //= factor.shape[0]
            own_states = rest // stride
            rest = rest - own_states * stride
            self._add_axis(factor, own_states, stride)
        self._backward = Kronecker(self._parts, system.state_count)
        self._slots = self._slots_of(after)

    def _add_axis(self, factor: Factor, own_states: Ints, stride: int) -> None:
        """Keep only the rows of a wear matrix that are used, and the columns that they reach."""
        used = np.zeros(factor.shape[0], dtype=bool)
        used[own_states] = True
        if isinstance(factor, Thinnings):
            self._parts.append(replace(factor, rows=np.flatnonzero(used)))
            self._offsets.append(np.arange(factor.size) * stride)
        else:
            rows = factor[used]
            reached = rows.any(axis=0)
            self._parts.append(rows[:, reached])
            self._offsets.append(np.flatnonzero(reached) * stride)
        self._cells = self._cells * self._parts[-1].shape[0] + (np.cumsum(used) - 1)[own_states]

    def _slots_of(self, after: Ints) -> Ints:
        """For each pre-decision state, the position in `post_states` of the state that follows it."""
        is_small = self.system.state_count <= BLOCK_STATES
        position = np.empty(self.system.state_count, dtype=np.intp if is_small else np.min_scalar_type(self.size))
        position[self.post_states] = np.arange(self.size)
        slots = self.pre_states()
        for part in slices(len(slots)):
            slots[part] = position.take(after.take(slots[part]))
        return slots

    def pre_states(self) -> Ints:
        return by_state(self._offsets)

    def flagged_pre_states(self, flags: Mask) -> Mask:
        return flags[by_state([offsets.astype(np.int32) for offsets in self._offsets])]

    def expected(self, amounts: Floats) -> Floats:
        """From each post-decision state, the mean over the next state of an amount given for all states."""
        return self._backward.times(amounts, self.pre_states())[self._cells]

    def backward(self, amounts: Floats) -> Floats:
        """From each post-decision state, the mean of an amount over the next post-decision state."""
        return self._backward.times(amounts, self._slots).take(self._cells)

    def worn(self, shares: Floats) -> Floats:
        """The distribution over the next pre-decision states, given that over the post-decision states."""
        return self._forward.times(self._in_cells(shares))

    def _in_cells(self, shares: Floats) -> Floats:
        """The shares over every combination of the factors' rows, which is what their product takes."""
        box = np.zeros(math.prod(part.shape[0] for part in self._parts), shares.dtype)
        box[self._cells] = shares
        return box

    def forward(self, shares: Floats) -> Floats:
        """The distribution over the post-decision states, one period later."""
        return np.bincount(self._slots, self.worn(shares), self.size).astype(float, copy=False)

    @cached_property
    def _forward(self) -> Kronecker:
        return Kronecker([part.T for part in self._parts], self.system.state_count)

    @property
    def has_rough_products(self) -> bool:
        """Whether it is large enough to gain by single precision, which takes about half the time."""
        return len(self._slots) >= _MIN_STATES_ROUGH and all(isinstance(part, np.ndarray) for part in self._parts)

    @cached_property
    def _rough(self) -> tuple[Kronecker, Kronecker]:
        matrices = [part for part in self._parts if isinstance(part, np.ndarray)]
        parts = [np.where(part < _MIN_ROUGH_CHANCE, 0, part).astype(np.float32) for part in matrices]
        states = self.system.state_count
        return Kronecker(parts, states), Kronecker([part.T for part in parts], states)

    def rough_backward(self, amounts: Floats) -> Floats:
        scale, single = _in_single_precision(amounts)
        return np.multiply(self._rough[0].times(single, self._slots)[self._cells], scale, dtype=float)

    def rough_forward(self, shares: Floats) -> Floats:
        scale, single = _in_single_precision(shares)
        return scale * np.bincount(self._slots, self._rough[1].times(self._in_cells(single)), self.size)

    def _rows(self) -> list[Ints]:
        return list(np.unravel_index(self._cells, [part.shape[0] for part in self._parts]))

    def transition_count(self) -> int:
        """At least the number of moves that `transitions` lists."""
        counts = [
            np.full(self.size, part.size) if isinstance(part, Thinnings) else np.count_nonzero(part, axis=1)[rows]
            for part, rows in zip(self._parts, self._rows(), strict=True)
        ]
        return int(math.prod(counts, start=np.ones(1, dtype=int)).sum())

    def transitions(self) -> tuple[Ints, Ints, Floats]:
        """Source, target and probability of every move between post-decision states. A pair may come more than once."""
        sources, targets, chances = np.arange(self.size), np.zeros(self.size, dtype=np.intp), np.ones(self.size)
        for factor, rows in zip(self._parts, self._rows(), strict=True):
            part = factor.toarray() if isinstance(factor, Thinnings) else factor
            entry_rows, entry_columns = np.nonzero(part)
            row_counts = np.bincount(entry_rows, minlength=len(part))
            counts = row_counts[rows[sources]]
            entries = np.arange(counts.sum()) + np.repeat(row_counts.cumsum()[rows[sources]] - counts.cumsum(), counts)
            sources = np.repeat(sources, counts)
            targets = np.repeat(targets * part.shape[1], counts) + entry_columns[entries]
            chances = np.repeat(chances, counts) * part[entry_rows, entry_columns][entries]
        return sources, self._slots[targets], chances


def _in_single_precision(vector: Floats) -> tuple[float, Floats]:
    scale = max_norm(vector) or 1.0
    return scale, (vector / scale + _MIN_ROUGH_ENTRY).astype(np.float32)


class PolicyEquations:
    """Solves a policy's linear equations, x = b + discount * M x, by whatever suits its chain.

    It tries restarted GMRES (Saad and Schultz 1986) first, and remembers for the next policy what it fell back on.
    Where that stalls (long wear scales, fixed lives, very unequal rates) the chain is factorised if it is small or
    thin enough. Otherwise GMRES is preconditioned by more and more steps of the chain itself.
    On a large chain a cycle works in single precision, and the residual between cycles in double, until the two
    disagree. The answer may be rough: callers measure their own residual, and call again.
    """

    def __init__(self, heartbeat: Callable[[], None] = lambda: None) -> None:
        self.direct = False
        self._smoothing = 1
        self._trusts_rough = True
        self._heartbeat = heartbeat

    def values(self, chain: PolicyChain, discount: float, amounts: Floats, reduction: float) -> Floats:
        """Solve x = amounts + discount * M x, up to a constant, until the residual has shrunk by `reduction`."""

        def operator(is_rough: bool, vector: Floats) -> Floats:
            # Taking out the mean removes the eigenvalue 1 - discount, and changes the answer only by a constant.
            result = chain.rough_backward(vector) if is_rough else chain.backward(vector)
            result -= result.sum() / chain.size
            result *= -discount
            result += vector
            return result

        solution = self._solve(chain, discount, operator, amounts - amounts.mean(), reduction, transposed=False)
        return solution - solution[0]

    def shares(self, chain: PolicyChain, discount: float, inflow: Floats, reduction: float) -> Floats:
        """Solve x = inflow + discount * x M."""

        def operator(is_rough: bool, vector: Floats) -> Floats:
            if not is_rough:
                return vector - discount * chain.forward(vector)
            # The sum must be kept, since a discount near 1 would magnify what rounding adds to it.
            later = chain.rough_forward(vector)
            later[0] += vector.sum() - later.sum()
            return vector - discount * later

        return self._solve(chain, discount, operator, inflow, reduction, transposed=True)

    def _solve(
        self, chain: PolicyChain, discount: float, operator: _Product, rhs: Floats, reduction: float, transposed: bool
    ) -> Floats:
        scale = float(np.abs(rhs).max())
        if not scale:
            return rhs
        if (self.direct or chain.size <= _ALWAYS_DENSE) and _can_factorise(chain):
            return _factorised(chain, discount, rhs, transposed)
        solution, residual = np.zeros(chain.size), rhs / scale
        size = float(np.linalg.norm(residual))
        goal = reduction * size
        for _ in range(_MAX_RESTARTS):
            is_rough = self._trusts_rough and chain.has_rough_products
            aim = max(goal, _ROUGH_REDUCTION * size) if is_rough else goal
            change, left = self._smoothed_gmres(partial(operator, is_rough), residual, aim)
            solution += change
            if left <= goal and not is_rough:
                break
            if left > max(size / 10, aim):
                self.direct = True
                if _can_factorise(chain):
                    return _factorised(chain, discount, rhs, transposed)
                self._smoothing = min(2 * self._smoothing, _MAX_SMOOTHING)
            residual = rhs / scale - operator(False, solution)
            size = float(np.linalg.norm(residual))
            has_drifted = size > 2 * left  # rounding has taken over
            if size <= goal or (has_drifted and not is_rough):
                break
            if has_drifted and size > 10 * aim:
                self._trusts_rough = False
        return solution * scale

    def _smoothed_gmres(self, operator: Operator, rhs: Floats, goal: float) -> tuple[Floats, float]:
        def smoothed(vector: Floats) -> Floats:
            # Steps a little short of whole ones also damp the modes of a periodic chain.
            result = vector.copy()
            for _ in range(self._smoothing - 1):
                self._heartbeat()
                result = result + 0.9 * (vector - operator(result))
            self._heartbeat()
            return result

        length = min(max(_BASIS_NUMBERS // len(rhs), _SHORTEST_BASIS), _LONGEST_BASIS)
        solution, left, _ = fgmres(operator, rhs, goal, length, smoothed)
        return solution, left


def _can_factorise(chain: PolicyChain) -> bool:
    if chain.system.state_count <= EXACT_FINISH_STATES:
        return True
    count = chain.transition_count()
    # The factors fill in quickly with the number of moves out of a state.
    thin = count * (count / chain.size) <= _MAX_SPARSE_WORK
    return count <= _MAX_TRANSITIONS and (chain.size <= EXACT_FINISH_STATES or thin)


def _factorised(chain: PolicyChain, discount: float, rhs: Floats, transposed: bool) -> Floats:
    sources, targets, chances = chain.transitions()
    rows, columns = (targets, sources) if transposed else (sources, targets)
    size = chain.size
    if size <= EXACT_FINISH_STATES:
        matrix = np.bincount(rows * size + columns, -discount * chances, size * size)
        matrix[:: size + 1] += 1
        return np.linalg.solve(matrix.reshape(size, size), rhs)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    moves = sparse.csc_array((chances, (rows, columns)), shape=(size, size))
    return splu(sparse.eye_array(size, format="csc") - discount * moves).solve(rhs)


class PolicyEvaluation:
    """Solves v = c + discount * M v, or g + v = c + M v on average, on the policy's post-decision states.

    Iterative refinement: each round solves for the residual, until its span is within the tolerance. The value then
    lies between the residual's least and greatest entry, over 1 - discount (Puterman 2005, 6.6.3 and 8.5.5).
    """

    def __init__(self, policy: Policy, factors: Sequence[Factor], heartbeat: Callable[[], None] = lambda: None) -> None:
        self._system, self.policy, self._heartbeat = policy.system, policy, heartbeat
        self.chain = PolicyChain(policy.system, factors, policy.after)
        self._equations = PolicyEquations(heartbeat)

    def after_decision(self, by_level: Sequence[Floats]) -> Floats:
        """By post-decision state, the sum over the units of an amount given for each component's levels."""
        grid, states = self._system.grid, self.chain.post_states
        by_row, by_column = grid.halves(self._system.totals(by_level))
        rows = states // grid.shape[1]
        return by_row[rows, 0] + by_column[states - rows * grid.shape[1]]

    def cost(self, tolerance: float, *, summed: bool = False, guess: Floats | None = None) -> float:
        """The policy's cost from all new, or summed over all listed states. Raises NoAnswerError.

        `guess` holds the post-decision values of a similar policy, at `chain.post_states`.
        """
        system, opening, tolerance = self._system, self.policy.opening_costs(), tolerance * _TIGHTER
        now = self.after_decision([part.running_cost for part in system.components])
        now[system.down[self.chain.post_states]] += system.outage_cost
        step = now + system.discount * self.chain.expected(opening)
        values = np.zeros(self.chain.size) if guess is None else guess - guess[0]
        if system.criterion == "average":
            return self._gain(step, values, tolerance)
        first = system.sum_over_listed(opening) if summed else float(opening[0])
        del opening
        values = self._horizon_values(now, step) if system.horizon else self._discounted_values(step, values, tolerance)
        if not summed:
            return first + float(values[0])
        arrivals = np.bincount(self.policy.after, system.arrangements() if system.is_counted else None)
        return first + float(arrivals[self.chain.post_states] @ values)

    def _horizon_values(self, now: Floats, step: Floats) -> Floats:
        discount = self._system.discount
        values = now + discount * self._system.terminal_cost
        for left in reversed(range((self._system.horizon or 1) - 1)):
            self._heartbeat()
            change = step + discount * self.chain.backward(values) - values
            values += change
            if np.ptp(change) <= 16 * EPSILON * max_norm(values):
                return values + float(change.mean()) * discount * periods_worth(discount, left)
        return values

    def _discounted_values(self, step: Floats, values: Floats, tolerance: float) -> Floats:
        discount = self._system.discount
        for _ in range(_MAX_ROUNDS):
            residual = step + discount * self.chain.backward(values) - values
            if _is_level(residual, values, tolerance):
                return values + float(residual.max() + residual.min()) / 2 / (1 - discount)
            values += self._equations.values(self.chain, discount, residual, self._reduction(residual, tolerance))
        raise _unsettled()

    def _gain(self, step: Floats, values: Floats, tolerance: float) -> float:
        for _ in range(_MAX_ROUNDS):
            residual = step + self.chain.backward(values) - values
            if _is_level(residual, values, tolerance):
                return float(residual.max() + residual.min()) / 2
            if max_norm(self.chain.backward(residual) - residual) <= 1e-9 * np.ptp(residual) + _noise(values):
                # Each closed class has its own gain, and the start decides how much each counts.
                return float(self.shares @ residual)
            values += self._equations.values(self.chain, _NEARLY_ONE, residual, self._reduction(residual, tolerance))
        raise _unsettled()

    @property
    def _mixes_fast(self) -> bool:
        """Whether the chain is large, and so far without slow modes that a rough solve would miss."""
        return self.chain.has_rough_products and not self._equations.direct

    def _reduction(self, residual: Floats, tolerance: float) -> float:
        """By how much the residual's 2-norm must fall for its span to be within the tolerance, with a margin."""
        needed = 0.1 * tolerance * abs(float(np.median(residual))) / float(np.ptp(residual)) if self._mixes_fast else 0
        return min(max(needed, tolerance / 10), 0.03)

    @cached_property
    def shares(self) -> Floats:
        """The limiting distribution from all new, over the post-decision states."""
        shares = np.eye(1, self.chain.size)[0]
        for _ in range(_MAX_ROUNDS):
            imbalance = _NEARLY_ONE * (self.chain.forward(shares) - shares)
            imbalance -= imbalance.sum() * shares  # rounding, which a discount so near 1 would magnify
            if (size := np.abs(imbalance).sum()) < 1e-15:
                break
            if self._mixes_fast and size < _BALANCED:
                break
            reduction = min(max(0.3 * _BALANCED / size, 1e-5), 0.1) if self._mixes_fast else 1e-7
            change = self._equations.shares(self.chain, _NEARLY_ONE, imbalance, reduction)
            shares = np.maximum(shares + change, 0)
            shares /= shares.sum()
            if np.abs(change).sum() < (1e-8 if size > 1e-12 else 1e-5):
                break
        else:
            raise _unsettled()
        return shares

    def recurrent_shares(self) -> Floats:
        """`shares`, with exactly 0 in the states that do not recur, where the solve leaves a little noise."""
        recurs = self.shares > _SURE_SHARE
        frontier = recurs
        while frontier.any():
            self._heartbeat()
            frontier = (self.chain.forward(frontier.astype(float)) > 0) & ~recurs
            recurs = recurs | frontier
        return np.where(recurs, self.shares, 0)

    def occupancy(self, discount: float) -> Floats:
        """A rough estimate of the discounted share of the periods from all new, by post-decision state."""
        inflow = np.eye(1, self.chain.size)[0]
        visits = np.maximum(self._equations.shares(self.chain, discount, inflow, 1e-3 * (1 - discount)), 0)
        return visits / visits.sum()

    def before_decision(self, shares: Floats, among: Mask | None = None) -> tuple[Ints, Floats]:
        """The states in which the next period opens, and their shares, given those of the post-decision states."""
        worn = self.chain.worn(shares)
        wanted = worn > 0
        if among is not None:
            wanted &= self.chain.flagged_pre_states(among)
        worn = worn[wanted]
        return self.chain.pre_states()[wanted], worn


def _noise(values: Floats) -> float:
    return 64 * EPSILON * max_norm(values)


def _is_level(residual: Floats, values: Floats, tolerance: float) -> bool:
    return bool(np.ptp(residual) <= tolerance * max_norm(residual) + _noise(values))


def _unsettled() -> NoAnswerError:
    return NoAnswerError(
        "The long-run figures of a policy did not settle, as some levels are left too rarely. "
        "Use a longer period, or --format csv, which needs only the policy."
    )


def independent_cost(system: System, flags: Sequence[Mask]) -> float | None:
    """The cost from all new if each unit is replaced at its component's flagged levels. None if this way would be slow.

    The units then stay independent, as in run to failure, so each period's cost follows from their own distributions.
    It sums the periods' expected costs until the discount is under 1e-14, or takes the limit of the distributions.
    """
    if max(part.levels for part in system.components) > _MAX_LEVELS:
        return None
    pairs = zip(flags, system.components, strict=True)
    chains = [np.where(flag[:, None], part.wear[0], part.wear) for flag, part in pairs]
    if system.criterion == "average":
        settled = [_limiting_distribution(chain) for chain in chains]
        # Components with fixed lives stay in step with each other, and then no one period is typical.
        is_still = all(np.abs(p @ chain - p).max() < _NEGLIGIBLE for p, chain in zip(settled, chains, strict=True))
        return float(_period_costs(system, flags, settled)[0]) if is_still else None
    discount, most_spare = system.discount, max(each.spare for each in system.requirements)
    periods = system.horizon or math.ceil(math.log(_NEGLIGIBLE) / math.log(max(discount, _NEGLIGIBLE)))
    if periods * (sum(map(len, flags)) + len(system.units) * (most_spare + 1) // 10) > _MAX_NUMBERS:
        return None
    costs = _period_costs(system, flags, [_distributions(chain, periods) for chain in chains])
    total = float(costs @ discount ** np.arange(periods))
    return total + (system.terminal_cost * discount**periods if system.horizon else 0.0)


def _squared(chain: Floats) -> Floats:
    chain = chain @ chain
    chain[chain < 1e-150] = 0  # products of these would be subnormal, and slow
    return chain / chain.sum(axis=1, keepdims=True)


def _limiting_distribution(chain: Floats) -> Floats:
    for _ in range(80):
        before, chain = chain, _squared(chain)
        if np.allclose(chain[0], before[0], rtol=_NEGLIGIBLE, atol=1e-100):
            break
    return chain[:1]


def _distributions(chain: Floats, periods: int) -> Floats:
    """The chance of each level from new, with shape (periods, levels)."""
    seen: Floats = np.eye(1, len(chain))
    while len(seen) < periods:
        seen, chain = np.vstack([seen, seen[: periods - len(seen)] @ chain]), _squared(chain)
    return seen


def _period_costs(system: System, flags: Sequence[Mask], seen: Sequence[Floats]) -> Floats:
    costs, opened = np.zeros((2, len(seen[0])))
    for part, flag, chances in zip(system.components, flags, seen, strict=True):
        costs += part.count * chances @ np.where(flag, part.replace_cost + part.running_cost[0], part.running_cost)
        due = chances @ flag
        for _ in range(part.count):
            opened += (1 - opened) * due
    failed = [chances[:, -1] for chances in seen]
    left_failed = [0 * chance if flag[-1] else chance for chance, flag in zip(failed, flags, strict=True)]
    for price, shares in ((system.forced_cost, failed), (system.outage_cost, left_failed)):
        if price:
            costs += price * _chance_down(system, shares)
    return costs + system.setup_cost * opened


def _chance_down(system: System, failed: Sequence[Floats]) -> Floats:
    """The chance that the system is down, by period, given the chance that a unit of each component is failed."""
    down = np.zeros(len(failed[0]))
    for each in system.requirements:
        by_number = np.zeros((each.spare + 2, len(down)))  # by how many are failed; the last row is too many
        by_number[0] = 1
        for axis in each.axes:
            for _ in range(system.components[axis].count):
                moving = by_number[:-1] * failed[axis]
                by_number[:-1] -= moving
                by_number[1:] += moving
        down += (1 - down) * by_number[-1]
    return down


@dataclass(frozen=True)
class LongRun:
    """Means per period. `replacements` and `prices` are by component, for all its units together."""

    openings: float
    replacements: tuple[float, ...]
    prices: tuple[float, ...]
    running_cost: float
    failures: float
    opens_down: float  # the share of periods that open with the system not working
    stays_down: float  # and in which it still does not work after the replacements
    downtime: float

    def indicators(self, system: System) -> Indicators:
        rates, costs = {"any replacement": self.openings}, {"setup": system.setup_cost * self.openings}
        for part, rate, price in zip(system.components, self.replacements, self.prices, strict=True):
            rates[f"replace {part.name}"] = rate
            costs[f"action: replace {part.name}"] = price
        costs |= {"state": self.running_cost, "outage": system.outage_cost * self.stays_down}
        if system.forced_cost:
            costs["forced outages"] = system.forced_cost * self.opens_down
        shares = 1 - self.downtime, self.downtime
        return Indicators(1 - self.downtime, self.failures, rates, costs, ("working", "down"), shares)


def long_run(evaluation: PolicyEvaluation) -> LongRun:
    means = _means(evaluation, evaluation.shares)
    rates = (means.openings, *means.replacements, means.failures, means.opens_down, means.stays_down)
    if any(0 < rate < _MAY_BE_NOISE for rate in rates):
        return _means(evaluation, evaluation.recurrent_shares())
    return means


def _means(evaluation: PolicyEvaluation, post_shares: Floats) -> LongRun:
    policy, system = evaluation.policy, evaluation.policy.system
    states, shares = evaluation.before_decision(post_shares)
    opens_down = min(float(shares[system.down[states]].sum()), 1.0)
    stays_down = min(float(post_shares[system.down[evaluation.chain.post_states]].sum()), 1.0)
    opened = policy.opened[states]
    states, shares = states[opened].astype(np.int32), shares[opened]
    after, new = policy.after[states], policy.new_replaced(states)
    taken = []
    for axis, part in enumerate(system.components):
        taken.append(part.counts.taken(system.part_of(states, axis), system.part_of(after, axis), shares))
        taken[-1][0] = shares @ new[axis]
    failing = [np.append(part.wear[:-1, -1], 0) for part in system.components]
    return LongRun(
        openings=float(shares.sum()),
        replacements=tuple(float(by_level.sum()) for by_level in taken),
        prices=tuple(float(own @ part.replace_cost) for own, part in zip(taken, system.components, strict=True)),
        running_cost=float(post_shares @ evaluation.after_decision([part.running_cost for part in system.components])),
        failures=float(post_shares @ evaluation.after_decision(failing)),
        opens_down=opens_down,
        stays_down=stays_down,
        downtime=stays_down + system.forced_duration * max(opens_down - stays_down, 0),
    )
