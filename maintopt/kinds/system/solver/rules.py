"""Two levels per component that sum up a policy, and the policy that such levels give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from maintopt.arrays import Ints
from maintopt.kinds.system.model import System
from maintopt.kinds.system.solution import LevelRule
from maintopt.kinds.system.solver.bellman import Bellman
from maintopt.kinds.system.solver.horizon import solve_horizon
from maintopt.kinds.system.solver.optimum import Optimum, Settings
from maintopt.kinds.system.solver.stationary import solve_stationary


def find_optimum(bellman: Bellman, settings: Settings) -> Optimum:
    return solve_horizon(bellman, settings) if bellman.system.horizon else solve_stationary(bellman, settings)


def summarise(system: System, policy: Ints) -> Iterator[LevelRule]:
    """`alone` is read where all the others are new. `when_open` fits best where another is replaced."""
    for axis, (part, stride) in enumerate(zip(system.components, system.strides, strict=True)):
        bit = policy.dtype.type(1 << axis)
        alone = np.flatnonzero(policy[np.arange(part.levels) * stride] & bit)
        first = int(alone[0]) if len(alone) else part.levels
        by_level = policy.reshape(-1, part.levels, stride)
        opened = np.array([np.count_nonzero(by_level[:, level] & ~bit) for level in range(part.levels)])
        own = [np.count_nonzero(((at := by_level[:, level]) & bit != 0) & (at != bit)) for level in range(part.levels)]
        misses = np.append(0, np.cumsum(2 * np.array(own) - opened))[: first + 1]
        when_open = first - int(misses[::-1].argmin())
        yield LevelRule(part.name, *(None if level == part.levels else level for level in (first, when_open)))


def policy_of(system: System, rules: Sequence[LevelRule]) -> Ints:
    def bits(levels: list[int | None]) -> Ints:
        pairs = zip(system.shape, levels, strict=True)
        return system.bits_where([np.arange(size) >= (size if level is None else level) for size, level in pairs])

    due = bits([rule.alone for rule in rules])
    return due | bits([rule.when_open for rule in rules]) * (due != 0)


def run_to_failure(system: System) -> Ints:
    return system.bits_where([flags > 0 for flags in system.failed_flags()])


def each_alone(system: System) -> Ints:
    """Every component by the policy that would be best if it were the whole system, with its set-up and outage cost."""
    alone = (Bellman(replace(system, components=(part,), needs=1)) for part in system.components)
    return system.bits_where([find_optimum(bellman, Settings()).policy > 0 for bellman in alone])
