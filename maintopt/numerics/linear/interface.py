"""What the solvers of linear systems have in common."""

from __future__ import annotations

from collections.abc import Callable

from maintopt.arrays import Floats

Solve = Callable[[Floats], Floats]


class IllConditionedError(Exception):
    """Rounding makes this policy's equations singular, or their iteration stalls."""
