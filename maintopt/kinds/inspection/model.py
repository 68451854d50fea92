"""An asset that wears in continuous time and is inspected: the model, alone and stacked for many points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import Criterion
from maintopt.mdp.process import RestrictionRule
from maintopt.numerics.expm import CTMC, TransientSolution
from maintopt.numerics.sparse import SparseRows, closed_classes


@dataclass(frozen=True, eq=False)
class Action:
    """An action's matrices, by state before and after. A row of `chances` is zero where it is not available."""

    name: str
    chances: Floats
    cost: Floats
    duration: Floats

    @classmethod
    def idle(cls, name: str, states: Mask) -> Action:
        """A free action that is available in these states, and changes nothing."""
        nothing = np.zeros((len(states), len(states)))
        return cls(name, np.diag(1.0 * states), nothing, nothing)

    @property
    def is_available(self) -> Mask:
        return self.chances.sum(axis=1) > 0

    @property
    def changes_nothing(self) -> Mask:
        return np.diag(self.chances) == 1

    def also_in(self, states: Mask) -> Action:
        """The action made available in these states too. Where it had no row, it is spent in vain."""
        return replace(self, chances=self.chances + np.diag(1.0 * (states & ~self.is_available)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Asset:
    """An asset that wears in continuous time, and is seen only at inspections and announced failures."""

    states: Sequence[str]
    rates: Floats
    failed: Mask
    hidden: Mask
    entry_cost: Floats
    state_cost_rate: Floats
    downtime_cost_rate: float
    inspection_cost: Floats  # by the state found, as is the duration
    inspection_duration: Floats
    actions: Sequence[Action]
    intervals: Floats  # ascending; infinity is never
    continuous: bool  # any interval between the first and the last is allowed
    criterion: Criterion
    start: Floats

    @property
    def announced(self) -> Mask:
        return self.failed & ~self.hidden

    @property
    def discount_rate(self) -> float:
        return self.criterion.discount_rate or 0.0

    @property
    def action_names(self) -> list[str]:
        return [action.name for action in self.actions]

    @cached_property
    def is_available(self) -> Mask:
        """(actions, states)."""
        return np.array([action.is_available for action in self.actions])

    @cached_property
    def entry_cost_rate(self) -> Floats:
        return self.rates @ self.entry_cost

    @cached_property
    def failure_rate(self) -> Floats:
        return (self.rates @ self.failed) * ~self.failed

    @property
    def running_cost_rate(self) -> Floats:
        return self.state_cost_rate + self.entry_cost_rate + self.downtime_cost_rate * self.hidden

    @cached_property
    def available(self) -> AvailableActions:
        states, actions = np.nonzero(self.is_available.T)
        matrices = (np.array([vars(each)[name] for each in self.actions]) for name in ("chances", "cost", "duration"))
        return AvailableActions(states, actions, *(matrix[actions, states] for matrix in matrices))


@dataclass(frozen=True, eq=False)
class AvailableActions:
    """A row for each state-action pair, which is a state with an action available there. Sorted by state."""

    states: Ints
    actions: Ints
    chances: Floats
    cost: Floats
    duration: Floats


@dataclass(frozen=True, eq=False)
class AssetRule(RestrictionRule):
    asset: Asset  # what `process` was compiled from


@dataclass(frozen=True, eq=False, kw_only=True)
class AssetStack:
    """An asset's numbers at one point or at many: the points of a sweep, or draws from fitted rates.

    Every array of numbers broadcasts to (points, rows, states). The shape of the model is that of `asset`.
    """

    asset: Asset
    rates: Floats  # a row for each state
    entry_cost: Floats  # one row, as have the next three
    state_cost_rate: Floats
    inspection_cost: Floats
    inspection_duration: Floats
    downtime_cost_rate: Floats  # one number, as is the next
    discount_rate: Floats
    chances: Floats  # a row for each state-action pair, as have the next two
    cost: Floats
    duration: Floats

    @classmethod
    def of(cls, asset: Asset) -> AssetStack:
        numbers = vars(asset) | vars(asset.available) | {"discount_rate": asset.discount_rate}
        arrays = {field.name: np.array(numbers[field.name], dtype=float, ndmin=3) for field in fields(cls)[1:]}
        return cls(asset=asset, **arrays)

    @property
    def is_discounted(self) -> bool:
        return bool(self.asset.discount_rate)

    def present_length(self, time: Floats) -> Floats:
        return -np.expm1(-self.discount_rate * time) / self.discount_rate if self.is_discounted else time

    def chain_within(self, moving: Mask) -> CTMC:
        rates = self.rates[:, moving]
        discount = self.discount_rate if self.is_discounted else 0.0
        return CTMC(rates[..., moving], rates[..., ~moving].sum(axis=-1), discount)

    @cached_property
    def live_chain(self) -> CTMC:
        return self.chain_within(~self.asset.announced)

    @cached_property
    def present_chances(self) -> Floats:
        """The chances, discounted over the action's duration."""
        return self.chances * np.exp(-self.discount_rate * self.duration) if self.is_discounted else self.chances

    @cached_property
    def entry_cost_rate(self) -> Floats:
        return (self.rates * self.entry_cost).sum(axis=-1)[:, None]

    @cached_property
    def failure_rate(self) -> Floats:
        return np.where(self.asset.failed, 0, self.rates @ self.asset.failed)[:, None]

    @cached_property
    def running_cost_rate(self) -> Floats:
        return self.state_cost_rate + self.entry_cost_rate + np.where(self.asset.hidden, self.downtime_cost_rate, 0)

    def action_mean(self, by_outcome: Floats) -> Floats:
        """The mean over an action's outcomes, by point and state-action pair."""
        return (self.chances * by_outcome).sum(axis=-1)

    @cached_property
    def failures_by_action(self) -> Floats:
        """By point and state-action pair, the chance that the action itself leaves a working asset failed."""
        failed = self.asset.failed
        return np.where(failed[self.asset.available.states], 0, self.chances @ failed)


@dataclass(frozen=True, eq=False)
class Run:
    """What happens to an asset between the end of an action and the next decision.

    From each start: time running in each state, the chance of being inspected there, and of stopping there.
    """

    time: Floats
    present_time: Floats
    inspected: Floats
    discount_factor: Floats | float  # at the inspection
    stopped: Floats
    present_stopped: Floats


def unseen_for_ever(asset: Asset) -> Mask:
    """The states among which an asset that is never inspected can stay for good, with no announced failure."""
    moves = SparseRows.from_dense(np.where(asset.announced[:, None], 0, asset.rates))
    return (closed_classes(moves) >= 0) & ~asset.announced


def stacked_runs(stack: AssetStack, intervals: Floats) -> Iterator[Run]:
    """A run from each state, for each interval.

    `intervals` has a row for each point, or one for all, and only its last column may be infinite.
    With no inspection, a run also stops where the asset would stay unseen for ever.
    """
    asset, finite = stack.asset, np.isfinite(intervals[0])
    live, from_each_state = ~asset.announced, np.eye(len(asset.states))
    if finite.any():
        chain, lengths = stack.live_chain, intervals[:, finite]
        spans = chain.over_each(lengths[0]) if len(lengths) == 1 else map(chain.over, lengths.T[..., None, None])
        for span in spans:
            yield _run(stack, live, from_each_state, span, live)
    if not finite.all():
        transient = live & ~unseen_for_ever(asset)
        yield _run(stack, transient, from_each_state, stack.chain_within(transient).until_stopped(), transient)


def run_from(stack: AssetStack, starts: Floats, intervals: Floats) -> Run:
    """A run from each row of `starts`, which weighs the states and has a finite interval of its own."""
    live = ~stack.asset.announced
    span = stack.live_chain.from_each(starts[..., live], intervals[..., None])
    return _run(stack, live, starts, span, np.ones(starts.shape[-2], dtype=bool))


def _run(stack: AssetStack, moving: Mask, starts: Floats, span: TransientSolution, rows: Mask) -> Run:
    """The run over all states, from a `span` that covers only the moving states and the `rows` of `starts`."""

    def whole(part: Floats) -> Floats:
        matrix = np.zeros((len(part), len(rows), len(moving)))
        matrix[:, rows[:, None] & moving] = part.reshape(len(part), -1)
        return matrix

    def stopping(time: Floats) -> Floats:
        exits = time @ stack.rates[..., ~moving]
        stopped = np.zeros((len(exits), *time.shape[1:]))
        stopped[..., ~moving] = exits + starts[..., ~moving]
        return stopped

    time = whole(span.time)
    stopped = stopping(time)
    present_time = whole(span.present_time) if stack.is_discounted else time
    present_stopped = stopping(present_time) if stack.is_discounted else stopped
    return Run(time, present_time, whole(span.ending), span.discount_factor, stopped, present_stopped)
