"""What happens to an asset between the end of an action and the next decision."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.numerics.classes import closed_classes
from maintopt.numerics.exponentials import CTMC, TransientSolution
from maintopt.numerics.sparse import SparseRows


@dataclass(frozen=True, eq=False)
class Run:
    """From each start: time running in each state, the chance of being inspected there, and of stopping there."""

    time: Floats
    present_time: Floats
    inspected: Floats
    discount_factor: Floats | float  # at the inspection
    stopped: Floats
    present_stopped: Floats


def chain_within(asset: Asset, moving: Mask) -> CTMC:
    rates = asset.rates[moving]
    return CTMC(rates[:, moving], rates[:, ~moving].sum(axis=1), asset.discount_rate)


def unseen_for_ever(asset: Asset) -> Mask:
    """The states among which an asset that is never inspected can stay for good, with no announced failure."""
    moves = SparseRows.from_dense(np.where(asset.announced[:, None], 0, asset.rates))
    return (closed_classes(moves) >= 0) & ~asset.announced


def runs(asset: Asset) -> Iterator[Run]:
    """One per interval, from each state."""
    for run in stacked_runs(AssetStack.of(asset), asset.intervals[None]):
        factor = float(np.ravel(run.discount_factor)[0])
        yield Run(run.time[0], run.present_time[0], run.inspected[0], factor, run.stopped[0], run.present_stopped[0])


def stacked_runs(stack: AssetStack, intervals: Floats) -> Iterator[Run]:
    """`intervals` has a row for each point, or one for all, and only its last column may be infinite.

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
    """Each row of `starts` weighs the states, and has a finite interval of its own."""
    live = ~stack.asset.announced
    span = stack.live_chain.from_each(starts[..., live], intervals[..., None])
    return _run(stack, live, starts, span, np.ones(starts.shape[-2], dtype=bool))


def _run(stack: AssetStack, moving: Mask, starts: Floats, span: TransientSolution, rows: Mask) -> Run:
    """`span` covers only the moving states, and the `rows` of `starts`."""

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
