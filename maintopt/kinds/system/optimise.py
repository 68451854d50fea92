"""The optimal policy of a system, with a proven bound on its error.

`find_optimum` uses backward induction under a horizon, and policy or value iteration otherwise.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask, max_norm
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.base.results import Criterion
from maintopt.errors import NoAnswerError, option_name
from maintopt.kinds.system.bellman import Bellman, Step, spread_minimum
from maintopt.kinds.system.evaluate import PolicyChain, PolicyEquations, periods_worth
from maintopt.kinds.system.model import Component, Requirement, System, by_state, slices
from maintopt.kinds.system.policy import Policy
from maintopt.numerics.sparse import SparseRows, closed_classes

_MAX_SWEEPS = 1_000_000
_MAX_SWEEPS_IF_SMALL = 2000
_MAX_IDLE_SWEEPS = 20_000
_MAX_IDLE_EVALUATIONS = 60
_FIRST_DISCOUNT_LOSS, _MIN_DISCOUNT_LOSS = 1e-4, 1e-14
_SHORT_SIGHT = (0.9, 0.97)  # the first policies are poor, and following them for ever would overshoot
_AVERAGE_STEP = 0.9  # a whole step would swing for ever on a periodic chain


@dataclass(frozen=True, eq=False)
class BellmanIteration:
    """One Bellman step: its number, the estimate at the start, its bound, and the states that it leads to."""

    number: int
    start: float
    bound: float
    after: Ints


@dataclass(frozen=True)
class SolverSettings:
    """What a solve is asked to do. `watch` hears of every iteration, and `heartbeat` is called within long ones."""

    sweeps_only: bool = False
    tolerance: float = 1e-6
    max_iterations: int | None = None
    watch: Callable[[BellmanIteration], None] = lambda iteration: None
    heartbeat: Callable[[], None] = lambda: None
    guess: Floats | None = None  # the `relative_values` of a similar system


@dataclass(frozen=True, eq=False)
class BoundedPolicy:
    """Costs by state, each within `error_bound` of the optimum, and the policy (its first period, under a horizon).

    The policy is greedy for `relative_values`: the values less a constant, or on average the bias.
    `has_one_gain` is false when the average cost depends on the start; `relative_values` is then no bias.
    """

    values: Floats
    policy: Policy
    relative_values: Floats
    error_bound: float
    iterations: int
    has_one_gain: bool = True


def find_optimum(bellman: Bellman, settings: SolverSettings) -> BoundedPolicy:
    """The optimal policy under the system's criterion. Raises NoAnswerError if the tolerance cannot be met."""
    if bellman.system.horizon:
        return _backward_induction(bellman, settings)
    return _StationarySolver(bellman, settings).run()


def each_alone(system: System, settings: SolverSettings) -> list[Mask]:
    """For each component, the levels at which to replace one unit if it were the whole system, with all its costs."""
    needed = (Requirement((0,), 0),)
    alone = (replace(system, components=(replace(part, count=1),), requirements=needed) for part in system.components)
    return [find_optimum(Bellman(each), settings).policy.opened for each in alone]


def _backward_induction(bellman: Bellman, settings: SolverSettings) -> BoundedPolicy:
    """Backward induction (Puterman 2005, 4.5): v(n) = T v(n - 1), from the terminal cost.

    It is exact but for rounding, which the bound covers.
    Once v(n) - v(n - 1) is the same in every state, so is each later difference, discounted, and the policy no longer
    changes. The periods that remain are then summed in one go.
    """
    system = bellman.system
    horizon, discount = system.horizon or 0, system.discount
    for stage in _stages(bellman):
        start = float(stage.step.values[0]) + stage.shift
        settings.watch(BellmanIteration(stage.remaining, start, stage.error, stage.step.after))
        left = horizon - stage.remaining
        if (rate := _settled_gain(stage) if left else (0.0, 0.0)) is not None:
            break
        if stage.remaining == settings.max_iterations:
            raise NoAnswerError(
                f"A horizon of {horizon:,} periods needs more than {stage.remaining:,} iterations. "
                f"Raise {option_name('max_iterations')}."
            )
    assert rate is not None
    weight = discount * periods_worth(discount, left)
    shift = stage.shift * discount**left + weight * rate[0]
    values = stage.step.values + shift
    bound = stage.error + weight * rate[1] + 8 * EPSILON * (abs(stage.shift) + weight * abs(rate[0]))
    if settings.tolerance * max(max_norm(values), system.smallest_cost) < bound:
        raise NoAnswerError(
            f"The tolerance of {settings.tolerance:g} was not met: rounding allows an error of {bound:.2g}. "
            f"Raise {option_name('tolerance')}."
        )
    return BoundedPolicy(values, bellman.policy(stage.step.after), stage.next_values, bound, stage.remaining)


def all_stages(bellman: Bellman, terms: Criterion) -> Sequence[tuple[Policy, Floats]]:
    """The policy and the values of every period, in the goal's terms, the first period first."""
    return [
        (bellman.policy(stage.step.after), terms.sign * (stage.step.values + stage.shift) + 0.0)
        for stage in _stages(bellman)
    ][::-1]


@dataclass(frozen=True, eq=False)
class _Stage:
    """One stage of backward induction: with `remaining` periods left, costs are `step.values + shift` ± `error`."""

    remaining: int
    next_values: Floats
    step: Step
    shift: float
    error: float


def _stages(bellman: Bellman) -> Iterator[_Stage]:
    """Backward induction, last period first. The common part of the values is kept apart, which limits rounding."""
    system = bellman.system
    next_values, shift, error = np.zeros(system.state_count), system.terminal_cost, 0.0
    for remaining in range(1, (system.horizon or 0) + 1):
        step = bellman.step(next_values, precise=True)
        shift *= system.discount
        error = system.discount * error + step.error + 2 * EPSILON * abs(shift)
        yield _Stage(remaining, next_values, step, shift, error)
        next_values, shift = step.values - step.values[0], shift + float(step.values[0])
        del step


def _settled_gain(stage: _Stage) -> tuple[float, float] | None:
    """The amount that one more period adds to every state, and its error; None while the states differ in it."""
    residual = stage.step.values - stage.next_values
    low, high = float(residual.min()), float(residual.max())
    return ((low + high) / 2, 2 * stage.step.error) if high - low <= 2 * stage.step.error else None


@dataclass(frozen=True, eq=False)
class _Estimate:
    """The optimal values, to within `bound`: `base + shift`. `floor` is the part of the bound due to arithmetic."""

    base: Floats | None
    shift: float
    bound: float
    floor: float

    @property
    def start(self) -> float:
        return self.shift + (0.0 if self.base is None else float(self.base[0]))

    @property
    def largest(self) -> float:
        if self.base is None:
            return abs(self.shift)
        return max(float(self.base.max()) + self.shift, -float(self.base.min()) - self.shift)

    @property
    def is_exact(self) -> bool:
        """Whether no decision improves on the policy by more than rounding."""
        return self.bound <= 2 * self.floor


class _Bounds:
    """Proves bounds on the optimum from one Bellman step. With d = T v - v between `low` and `high` in every state:

    - discounted, the optimal values lie in T v + discount / (1 - discount) * [low, high];
    - on average, the optimal cost per period lies in [low, high].

    Both hold for any v and any chain structure (Puterman 2005, 6.6.3 and 8.5.5). The second cannot close if the
    gain depends on the start. That needs levels that a new unit never reaches and wear never leaves; see `_by_class`.
    """

    def __init__(self, bellman: Bellman) -> None:
        self._bellman = bellman
        system = bellman.system
        average = system.criterion == "average"
        self._classes = [_LevelClasses.of(component) for component in system.components] if average else []
        self.gains_may_differ = any(classes.has_other_classes for classes in self._classes)

    def estimate(self, step: Step, residual: Floats, *, from_start: bool) -> _Estimate:
        """The bounds from one step.

        `from_start` centres them on the start's own residual, which keeps a small objective right to rounding.
        """
        discount = self._bellman.system.discount
        low, high = float(residual.min()), float(residual.max())
        centre = float(residual[0]) if from_start else (low + high) / 2
        spread = max(high - centre, centre - low)
        if discount < 1:
            weight = discount / (1 - discount)
            floor = (1 + weight) * step.error + 4 * EPSILON * weight * abs(centre)
            return _Estimate(step.values, weight * centre, weight * spread + floor, floor)
        estimate = _Estimate(None, centre, spread + step.error, step.error)
        if estimate.is_exact or not self.gains_may_differ:
            return estimate
        by_class = self._by_class(step, residual)
        return by_class if by_class.bound < estimate.bound / 2 else estimate

    def _by_class(self, step: Step, residual: Floats) -> _Estimate:
        """Bounds on a gain that depends on the start.

        Let g be d made constant over states whose units are in the same classes of levels.
        A policy's cost per period is at least the long-run mean of d, and the greedy policy's equals it. The mean of
        g can drift only when a unit leaves an unreached level by replacement, once each, or wears between
        classes, for a limited expected time. So the optimum is within max |d - g|, plus those drifts, of g.
        """
        system = self._bellman.system
        low, high = residual.copy(), residual.copy()
        for classes, size, stride in zip(self._classes, system.shape, system.strides, strict=True):
            for states in classes.alike:
                lows, highs = low.reshape(-1, size, stride), high.reshape(-1, size, stride)
                lows[:, states] = lows[:, states].min(axis=1, keepdims=True)
                highs[:, states] = highs[:, states].max(axis=1, keepdims=True)
        high -= low
        spread = float(high.max()) / 2
        gains = low + high / 2
        del low, high
        drift = self._bellman.wear.times(gains) - gains
        by_wear = max(-float(drift.min()), float(drift[step.after].max()), 0)
        del drift
        lowest = gains.copy()
        spread_minimum(lowest, system.components)
        by_replacing = max(float((gains - lowest).max()), float((gains[step.after] - gains).max()))
        periods = sum(classes.periods_between for classes in self._classes)
        replacements = sum(classes.unreached_units for classes in self._classes)
        floor = step.error + step.choice_error + periods * self._bellman.relative_rounding * max_norm(gains)
        bound = spread + periods * by_wear + replacements * by_replacing + floor
        return _Estimate(gains, 0.0, bound, floor + replacements * step.error)


@dataclass(frozen=True, eq=False)
class _LevelClasses:
    """The closed classes of a unit's levels: all that a new unit can reach, and any others beyond.

    `alike` holds the sets of the component's states that have the same number of units in each class.
    `periods_between` is the longest expected time at transient levels, summed over the units.
    """

    alike: list[Ints]
    has_other_classes: bool
    unreached_units: int
    periods_between: float

    @classmethod
    def of(cls, component: Component) -> _LevelClasses:
        from_new, others = _reached_from_new(component.wear > 0), []
        if not from_new.all():
            labels = closed_classes(SparseRows.from_dense(component.wear))
            others = [np.flatnonzero(labels == label) for label in np.unique(labels[~from_new]) if label >= 0]
        transient = ~from_new
        for levels in others:
            transient[levels] = False
        periods = 0.0
        if transient.any():
            staying = component.wear[np.ix_(transient, transient)]
            # Summing what leaves each level is exact where 1 - stay would round to nothing.
            leaving = (component.wear * (1 - np.eye(component.levels)))[transient].sum(axis=1)
            equations = -staying
            np.fill_diagonal(equations, leaving)
            periods = float(np.linalg.solve(equations, np.ones(len(leaving))).max())
        alike = _alike_states(component, [np.flatnonzero(from_new), *others])
        return cls(alike, bool(others), 0 if from_new.all() else component.count, component.count * periods)


def _alike_states(component: Component, classes: list[Ints]) -> list[Ints]:
    if component.count == 1:
        return [levels for levels in classes if len(levels) > 1]
    if len(classes[0]) == component.levels:
        return [np.arange(component.counts.size)]
    merged = component.counts.table.copy()
    for levels in classes:
        merged[:, levels[0]] = merged[:, levels].sum(axis=1)
        merged[:, levels[1:]] = 0
    labels = component.counts.index(merged)
    order = np.argsort(labels, kind="stable")
    return [states for states in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(states) > 1]


def _reached_from_new(moves: Mask) -> Mask:
    reached = np.arange(len(moves)) == 0
    frontier = reached.copy()
    while frontier.any():
        frontier = moves[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def _first_guess(system: System) -> Floats:
    """The sum of each unit's own short-term values, when it bears a part of the set-up cost."""
    parts = []
    for axis, component in enumerate(system.components):
        prices = component.replace_cost + system.setup_cost / math.sqrt(len(system.units))
        running, forced = component.running_cost.copy(), np.zeros(component.levels)
        if not system.requirement_of(axis).spare:
            running[-1] += system.outage_cost
            forced[-1] = system.forced_cost
        values, wear = np.zeros(component.levels), system.discount * component.wear
        for _ in range(10):
            post = running + wear @ values
            values = forced + np.minimum(post, prices + post[0])
        parts.append(component.counts.total(values - values[0]))
    return by_state(parts)


class _StationarySolver:
    """Solves v = T v, or g + v = T v on average, by inexact policy iteration or by value iteration.

    Policy iteration adds to v the solution e of e = (T v - v) + discount * P e for the greedy policy's P, solved
    only as closely as the step deserves. On average the discount is just under 1. That keeps the equations
    regular whatever the policy's classes and periods, and does not move the fixed point.

    It stops when `_Bounds` proves every value to within the tolerance, which does not rest on any of the above.
    Up to 2,000 states it then goes on, with exact evaluations, until no decision improves by more than rounding.
    Puterman (2005), 6.4 to 6.6 and 8.5.
    """

    def __init__(self, bellman: Bellman, settings: SolverSettings) -> None:
        self._bellman, self._system, self._settings = bellman, bellman.system, settings
        self._bounds = _Bounds(bellman)
        self._equations = PolicyEquations(settings.heartbeat)
        self._small = self._system.state_count <= EXACT_FINISH_STATES
        self._precise = self._small
        self._sweeping = settings.sweeps_only
        self._discount_loss = _FIRST_DISCOUNT_LOSS
        self._best = self._previous = math.inf
        self._idle = 0
        self._fingerprint = -1
        self._depth = max(part.count * part.levels for part in self._system.components)

    def run(self, first: int = 1) -> BoundedPolicy:
        values = self._first_values()
        for number in itertools.count(first):
            step = self._bellman.step(values, precise=self._precise)
            residual: Floats = step.values - values
            estimate = self._bounds.estimate(step, residual, from_start=self._small)
            goal = self._settings.tolerance * max(estimate.largest - estimate.bound, 0)
            self._settings.watch(BellmanIteration(number, estimate.start, estimate.bound, step.after))
            if self._is_done(estimate, goal, values):
                del residual
                return self._result(values, step, estimate, number)
            if self._precise and estimate.is_exact and self._bounds.gains_may_differ and not self._settings.sweeps_only:
                # Evaluations drive classes of unlike gain far apart, until rounding swamps the bound. Sweeps do not.
                del values, step, residual, estimate
                anew = replace(self._settings, sweeps_only=True, guess=None)
                return _StationarySolver(self._bellman, anew).run(number + 1)
            self._adapt(step, estimate, goal, number)
            if self._sweeping:
                values += residual * (1 if self._system.discount < 1 else _AVERAGE_STEP)
            else:
                del values
                chain = PolicyChain(self._system, self._bellman.factors, step.after)
                residual = chain.expected(residual)
                values = self._evaluated(chain, step, residual, self._reduction(estimate, goal, number), number)
                del chain
            values -= values[0]
            del step, residual, estimate
        raise AssertionError

    def _first_values(self) -> Floats:
        if self._settings.guess is not None:
            return self._settings.guess.copy()
        return np.zeros(self._system.state_count) if self._sweeping else _first_guess(self._system)

    def _is_done(self, estimate: _Estimate, goal: float, values: Floats) -> bool:
        if not (self._precise and estimate.is_exact):
            return estimate.bound <= goal and not self._small
        # Values that are all zero have no size for the tolerance to be relative to, but the costs avoided do.
        if estimate.largest <= estimate.bound:
            goal = self._settings.tolerance * max(max_norm(values), self._system.smallest_cost)
        return estimate.bound <= goal

    def _adapt(self, step: Step, estimate: _Estimate, goal: float, number: int) -> None:
        """Take more care where the bound has stopped falling, and give up when there is no more care to take."""
        self._idle = 0 if estimate.bound < (0.999 if self._sweeping else 0.7) * self._best else self._idle + 1
        if not self._idle:
            self._best = estimate.bound
        if self._precise and estimate.is_exact:
            raise self._no_answer("rounding allows no better", estimate)
        if number >= (self._settings.max_iterations or _MAX_SWEEPS):
            raise self._no_answer(f"the limit of {number:,} iterations was reached", estimate, "max_iterations")
        if self._idle > (_MAX_IDLE_SWEEPS if self._sweeping else _MAX_IDLE_EVALUATIONS + self._depth):
            raise self._no_answer("the bound has stopped falling", estimate)
        self._precise |= estimate.bound < 8 * estimate.floor
        if self._small and (estimate.bound <= goal or number >= _MAX_SWEEPS_IF_SMALL):
            self._sweeping, self._equations.direct = False, True
        if self._system.discount == 1 and not self._sweeping:
            fingerprint = int(step.after.sum())
            unmoved = fingerprint == self._fingerprint and estimate.bound > self._previous / 4
            if unmoved or self._idle % 8 == 7:
                self._discount_loss = max(self._discount_loss / 10, _MIN_DISCOUNT_LOSS)
            self._fingerprint, self._previous = fingerprint, estimate.bound

    def _reduction(self, estimate: _Estimate, goal: float, number: int) -> float:
        """By how much an evaluation must shrink the residual. Early policies are soon replaced, so little will do."""
        if self._idle > 2:
            return 1e-8
        wanted = 0 if self._small else 0.2 * goal / estimate.bound
        head_start = 0 if self._settings.guess is None else 3
        return min(max(wanted, 0.3 ** (number + head_start) / 3, 1e-8), 0.1)

    def _evaluated(self, chain: PolicyChain, step: Step, residual: Floats, reduction: float, number: int) -> Floats:
        discount = self._system.discount if self._system.discount < 1 else 1 - self._discount_loss
        if number <= len(_SHORT_SIGHT) and not self._small and self._settings.guess is None:
            discount *= _SHORT_SIGHT[number - 1]
        correction = self._equations.values(chain, discount, residual, reduction)
        corrections = np.empty(self._system.state_count)
        corrections[chain.post_states] = discount * correction
        values = step.values
        for part in slices(len(values)):
            values[part] += corrections.take(step.after[part])
        return values

    def _result(self, relative_values: Floats, step: Step, estimate: _Estimate, iterations: int) -> BoundedPolicy:
        if estimate.base is None:
            values = np.broadcast_to(estimate.shift, relative_values.shape)
        else:
            values = estimate.base
            values += estimate.shift
        has_one_gain = self._system.discount < 1 or estimate.base is None
        return BoundedPolicy(
            values, self._bellman.policy(step.after), relative_values, estimate.bound, iterations, has_one_gain
        )

    def _no_answer(self, cause: str, estimate: _Estimate, option: str = "tolerance") -> NoAnswerError:
        remedy = f"Raise {option_name(option)}" + (
            f", or use {option_name('method', 'auto')}." if self._sweeping else "."
        )
        reached = estimate.bound / max(estimate.largest, estimate.bound)
        if reached <= self._settings.tolerance:
            return NoAnswerError(f"The policy was not yet proved the best when {cause}. {remedy}")
        return NoAnswerError(
            f"The tolerance of {self._settings.tolerance:g} was not met: the error bound is {reached:.2g} of the "
            f"largest value, and {cause}. {remedy}"
        )
