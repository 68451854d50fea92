"""The solver for a system's criterion."""

from __future__ import annotations

from dataclasses import replace

from maintopt.arrays import Mask
from maintopt.kinds.system.model import Requirement, System
from maintopt.kinds.system.solver.bellman import Bellman
from maintopt.kinds.system.solver.horizon import solve_horizon
from maintopt.kinds.system.solver.settings import BoundedPolicy, Settings
from maintopt.kinds.system.solver.stationary import solve_stationary


def find_optimum(bellman: Bellman, settings: Settings) -> BoundedPolicy:
    return solve_horizon(bellman, settings) if bellman.system.horizon else solve_stationary(bellman, settings)


def each_alone(system: System, settings: Settings) -> list[Mask]:
    """For each component, the levels at which to replace one unit if it were the whole system, with all its costs."""
    needed = (Requirement((0,), 0),)
    alone = (replace(system, components=(replace(part, count=1),), requirements=needed) for part in system.components)
    return [find_optimum(Bellman(each), settings).policy.opened for each in alone]
