"""The cost of a policy under which each unit looks only at itself, as in run to failure.

The units then stay independent, so each period's cost follows from their own distributions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.system.model import System

_NEGLIGIBLE = 1e-14
_MAX_NUMBERS = 20_000_000  # periods times levels
_MAX_LEVELS = 2000


def independent_cost(system: System, flags: Sequence[Mask]) -> float | None:
    """From all new, if each component's units are replaced at its flagged levels. None if this way would be slow.

    It sums the periods' expected costs until the discount is under 1e-14, or takes the limit of the distributions.
    """
    if max(part.levels for part in system.components) > _MAX_LEVELS:
        return None
    chains = [np.where(flag[:, None], at.wear[0], at.wear) for flag, at in zip(flags, system.components, strict=True)]
    if system.criterion == "average":
        settled = [_settled(chain) for chain in chains]
        # Components with fixed lives stay in step with each other, and then no one period is typical.
        is_still = all(np.abs(at @ chain - at).max() < _NEGLIGIBLE for at, chain in zip(settled, chains, strict=True))
        return float(_costs(system, flags, settled)[0]) if is_still else None
    discount, most_spare = system.discount, max(each.spare for each in system.requirements)
    periods = system.horizon or math.ceil(math.log(_NEGLIGIBLE) / math.log(max(discount, _NEGLIGIBLE)))
    if periods * (sum(map(len, flags)) + len(system.units) * (most_spare + 1) // 10) > _MAX_NUMBERS:
        return None
    total = _costs(system, flags, [_distributions(chain, periods) for chain in chains]) @ discount ** np.arange(periods)
    return float(total) + (system.terminal_cost * discount**periods if system.horizon else 0.0)


def _squared(chain: Floats) -> Floats:
    chain = chain @ chain
    chain[chain < 1e-150] = 0  # products of these would be subnormal, and slow
    return chain / chain.sum(axis=1, keepdims=True)


def _settled(chain: Floats) -> Floats:
    for _ in range(80):
        before, chain = chain, _squared(chain)
        if np.allclose(chain[0], before[0], rtol=_NEGLIGIBLE, atol=1e-100):
            break
    return chain[:1]


def _distributions(chain: Floats, periods: int) -> Floats:
    """By period, the chance of each level."""
    seen: Floats = np.eye(1, len(chain))
    while len(seen) < periods:
        seen, chain = np.vstack([seen, seen[: periods - len(seen)] @ chain]), _squared(chain)
    return seen


def _costs(system: System, flags: Sequence[Mask], seen: Sequence[Floats]) -> Floats:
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
    """By period, given the chance that a unit of each component is failed."""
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
