"""The cost of a policy under which each component looks only at itself, as in run to failure.

The components then stay independent, so each period's cost follows from their own distributions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.model import System

_NEGLIGIBLE = 1e-14
_MAX_NUMBERS = 20_000_000  # periods times levels
_MAX_LEVELS = 2000


def independent_cost(system: System, policy: Ints) -> float | None:
    """From all new. None if the policy is not of that sort, or if this way would be slow."""
    sides = zip(system.shape, system.strides, strict=True)
    flags = [policy[np.arange(size) * stride] >> axis & 1 == 1 for axis, (size, stride) in enumerate(sides)]
    if max(system.shape) > _MAX_LEVELS or not np.array_equal(policy, system.bits_where(flags)):
        return None
    chains = [np.where(flag[:, None], at.wear[0], at.wear) for flag, at in zip(flags, system.components, strict=True)]
    if system.criterion == "average":
        settled = [_settled(chain) for chain in chains]
        # Components with fixed lives stay in step with each other, and then no one period is typical.
        is_still = all(np.abs(at @ chain - at).max() < _NEGLIGIBLE for at, chain in zip(settled, chains, strict=True))
        return float(_costs(system, flags, settled)[0]) if is_still else None
    discount = system.discount
    periods = system.horizon or math.ceil(math.log(_NEGLIGIBLE) / math.log(max(discount, _NEGLIGIBLE)))
    if periods * sum(system.shape) > _MAX_NUMBERS:
        return None
    total = _costs(system, flags, [_seen(chain, periods) for chain in chains]) @ discount ** np.arange(periods)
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


def _seen(chain: Floats, periods: int) -> Floats:
    """By period, the chance of each level."""
    seen: Floats = np.eye(1, len(chain))
    while len(seen) < periods:
        seen, chain = np.vstack([seen, seen[: periods - len(seen)] @ chain]), _squared(chain)
    return seen


def _costs(system: System, flags: Sequence[Mask], seen: Sequence[Floats]) -> Floats:
    costs, opened = np.zeros((2, len(seen[0])))
    failed = np.zeros((len(costs), system.spare + 2))  # by how many are failed; the last column is an outage
    failed[:, 0] = 1
    for part, flag, chances in zip(system.components, flags, seen, strict=True):
        costs += chances @ np.where(flag, part.replace_cost + part.running_cost[0], part.running_cost)
        opened += (1 - opened) * (chances @ flag)
        moving = failed[:, :-1] * (chances[:, -1:] * ~flag[-1])
        failed[:, :-1] -= moving
        failed[:, 1:] += moving
    return costs + system.setup_cost * opened + system.outage_cost * failed[:, -1]
