"""What happens to an asset between the end of an action and the next decision."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.inspection.model import Asset
from maintopt.numerics.classes import closed_classes
from maintopt.numerics.exponentials import CTMC, TransientSolution
from maintopt.numerics.sparse import SparseRows


@dataclass(frozen=True, eq=False)
class Run:
    """From each state: time running in each state, the chance of being inspected there, and of stopping there."""

    time: Floats
    present_time: Floats
    inspected: Floats
    discount_factor: float  # at the inspection
    stopped: Floats
    present_stopped: Floats


def chain_within(asset: Asset, moving: Mask) -> CTMC:
    rates = asset.rates[moving]
    return CTMC(rates[:, moving], rates[:, ~moving].sum(axis=1), asset.discount_rate)


def unseen_for_ever(asset: Asset) -> Mask:
    """The states among which an asset that is never inspected can stay for good, with no announced failure."""
    moves = SparseRows.from_dense(asset.rates * ~asset.announced[:, None])
    return (closed_classes(moves) >= 0) & ~asset.announced


def runs(asset: Asset) -> Iterator[Run]:
    """One per interval. With no inspection, a run also stops where the asset would stay unseen for ever."""
    finite, live = np.isfinite(asset.intervals), ~asset.announced
    if finite.any():
        for span in chain_within(asset, live).over_each(asset.intervals[finite]):
            yield _run(asset, live, span)
    if not finite.all():
        transient = live & ~unseen_for_ever(asset)
        yield _run(asset, transient, chain_within(asset, transient).until_stopped())


def _run(asset: Asset, moving: Mask, span: TransientSolution) -> Run:
    matrices = np.zeros((3, len(moving), len(moving)))
    matrices[:, moving[:, None] & moving] = np.reshape([span.time, span.present_time, span.ending], (3, -1))
    time, present_time, inspected = matrices
    exits, at_once = asset.rates * ~moving, np.diag(1.0 * ~moving)
    stopped = time @ exits + at_once
    present_stopped = present_time @ exits + at_once if asset.discount_rate else stopped
    return Run(time, present_time, inspected, span.discount_factor, stopped, present_stopped)
