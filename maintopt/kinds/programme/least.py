"""The least level budget that keeps the target."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.base.options import SolveOptions
from maintopt.errors import NoAnswerError
from maintopt.kinds.programme.bound import peak_uses, poor_limits
from maintopt.kinds.programme.classes import Block, classify
from maintopt.kinds.programme.delivery import Delivery, deliver
from maintopt.kinds.programme.model import Programme
from maintopt.numerics.linear_programme import minimise

PRECISION = 0.005  # of the search


@dataclass(frozen=True)
class Floor:
    """What is proved about a target."""

    budget: float | None  # no rule keeps it with a lower level budget; None if no budget does
    share: float | None = None  # in that case, the least target that could be kept


def proved_floor(programme: Programme) -> Floor:
    """From the linear programme in expected sizes by period, state and action, in which no budget bars a job.

    Cost plays no part, so criticality does not either, and the programme is small whatever the register.
    """
    from scipy import sparse

    free = replace(programme.with_budget(np.inf), criticality=np.zeros(len(programme)))
    parts = [_rows(block, programme.horizon) for block in classify(free).blocks]
    flows = sparse.block_diag([part[0] for part in parts], format="csr")
    starts = np.concatenate([part[1] for part in parts]) / programme.total_size
    uses = sparse.hstack([part[2] for part in parts], format="csr")
    limits = np.column_stack([free.limits / programme.total_size, poor_limits(programme)])
    scales = np.append(np.where((peak := peak_uses(programme)) > 0, peak / programme.total_size, 1.0), 1.0)

    def least(column: int, rows: Any) -> float | None:
        """The least level for this column of the limits, in these periods."""
        is_level = np.zeros(limits.shape, dtype=bool)
        is_level[rows, column] = True
        sides = (np.where(is_level, 0.0, limits) / scales).ravel()
        held = np.flatnonzero(np.isfinite(sides))
        scaled = sparse.diags_array(1 / np.tile(scales, len(limits))) @ uses
        within = sparse.hstack([scaled, -is_level.reshape(-1, 1).astype(float)], format="csr")[held]
        balanced = sparse.hstack([flows, sparse.csr_array((flows.shape[0], 1))])
        found = minimise(
            np.append(np.zeros(flows.shape[1]), 1.0),
            sparse.vstack([within, balanced], format="csr"),
            lower=np.append(np.full(len(held), -np.inf), starts),
            upper=np.append(sides[held], starts),
        )
        if found.is_infeasible:
            return None
        if not found.is_optimal:
            raise NoAnswerError(f"The least budget for the target could not be found: {found.status}")
        return max(found.value, 0.0) * scales[column]

    if (budget := least(0, slice(None))) is not None:
        return Floor(max(budget * programme.total_size, programme.min_budget))
    return Floor(None, least(-1, np.isfinite(limits[:, -1])))


def _rows(block: Block, horizon: int) -> tuple[Any, Any, Any]:
    """Flow balance and its right side, and the use of each limit. Columns are by period, action, state and class."""
    from scipy import sparse

    kind, classes, periods = block.kind, sparse.eye_array(len(block)), sparse.eye_array(horizon)
    onward = kind.effect.to_scipy() @ kind.wear.to_scipy()
    present = sparse.kron(np.ones((1, len(kind.actions))), sparse.eye_array(block.start.size))
    arriving = sparse.kron(onward.T, classes)
    flows = sparse.kron(periods, present) - sparse.kron(sparse.eye_array(horizon, k=-1), arriving)
    amounts = np.vstack([kind.uses.reshape(len(kind.uses), -1), onward @ kind.poor.astype(float)])
    uses = sparse.kron(periods, sparse.csr_array(np.repeat(amounts, len(block), axis=1)))
    shape = (*kind.offered.shape, len(block))
    allowed = np.flatnonzero(~np.concatenate([np.broadcast_to(barred, shape).ravel() for barred in block.barred]))
    starts = np.append(block.start.ravel(), np.zeros((horizon - 1) * block.start.size))
    return flows.tocsc()[:, allowed], starts, uses.tocsc()[:, allowed]


def least_delivery(programme: Programme, floor: float, options: SolveOptions) -> Delivery | None:
    """Search upward from `floor`, then bisect. Solving at the budget found gives this very answer."""

    def attempt(budget: float) -> Delivery | None:
        progress = options.progress
        if progress is None:
            return deliver(programme.with_budget(budget), options)
        trying = replace(options, progress=lambda doing, done: progress(f"budget {budget:,.6g}: {doing}", done))
        return deliver(programme.with_budget(budget), trying)

    ample, step = float(peak_uses(programme)[0]), min(max(1 / math.sqrt(len(programme)), PRECISION), 0.5)
    low = floor
    # The floor itself can be enough where commitments set it, or where nothing is left to chance.
    if (floor == programme.min_budget or _is_round(floor)) and (found := attempt(float(f"{floor:.12g}"))):
        return found
    while True:
        high = _roundest(low * (1 + step / 2), low * (1 + step)) if low else _roundest(ample / 2000, ample / 1000)
        if found := attempt(high):
            return _bisected(attempt, low, high, found)
        if high >= ample:
            return None
        low, step = high, 2 * step


def _bisected(attempt: Callable[[float], Delivery | None], low: float, high: float, found: Delivery) -> Delivery:
    while high - low > PRECISION * high:
        middle = _roundest(low + (high - low) / 4, high - (high - low) / 4)
        if trial := attempt(middle):
            high, found = middle, trial
        else:
            low = middle
    last = _roundest(low * (1 + 1e-9), high)
    return (attempt(last) if last < high and _is_round(last) else None) or found


def _roundest(low: float, high: float) -> float:
    """A number in this range with the fewest digits."""
    middle = (low + high) / 2
    return next((found for digits in range(1, 17) if low <= (found := float(f"{middle:.{digits}g}")) <= high), high)


def _is_round(value: float) -> bool:
    return math.isclose(value, float(f"{value:.3g}"), rel_tol=1e-9)
