"""Solve a policy's equation by the cheapest method that its structure allows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from maintopt.arrays import Floats
from maintopt.numerics.linear import preconditioners
from maintopt.numerics.linear.equations import Equation
from maintopt.numerics.linear.gmres import Preconditioner
from maintopt.numerics.linear.iterations import Attempt, restarted_fgmres, sweep

_MIN_DAMPING = 2.0**-44  # keeps a preconditioner finite where the equation itself is singular
_SHORT_PATIENCE = 48
_LONG_PATIENCE = 20_000
_WIDEST_FACTORED_FRONT = 1500
_SWEEPS_SHRINK = 30  # where sweeps do well there is no slow mode, so a rougher evaluation guides as well


@dataclass(frozen=True)
class Aim:
    """Stop at a residual of size `enough`, or when it has shrunk to this share of what it was."""

    enough: float = 0.0
    shrink: float = 0.0


class Fallbacks:
    """Tries methods from the cheapest up, and remembers which have failed, since the next policy will be similar."""

    def __init__(self) -> None:
        self._failures: Counter[str] = Counter()

    @property
    def order_misleads(self) -> bool:
        """Whether the order in which the states came has been of no help."""
        return self._failures["substitution"] > 0 and self._failures["band"] > 0

    @property
    def mixes_slowly(self) -> bool:
        return self._failures["sweeps"] > 0

    def sweep(self, equation: Equation, values: Floats, aim: Aim) -> Attempt:
        if self.mixes_slowly:
            return Attempt(values, False)
        attempt = sweep(equation, values, aim.enough, min(_SWEEPS_SHRINK * aim.shrink, 0.5))
        self._failures["sweeps"] += not attempt.converged
        # A few slow sweeps gain nothing that the next method would miss, and keeping them costs memory.
        return attempt if attempt.converged else Attempt(values, False)

    def krylov(self, equation: Equation, values: Floats, aim: Aim) -> Attempt:
        """GMRES, with each preconditioner in turn until one converges soon enough."""
        target = max(aim.enough, aim.shrink * equation.size(equation.residual(values)))
        weights, diagonal = equation.weights, 1 + max(equation.damping, _MIN_DAMPING)
        layout = cache(lambda: preconditioners.Layout.of(weights))
        builders: dict[str, Callable[[], Preconditioner | None]] = {
            "substitution": cache(lambda: preconditioners.two_way_substitution(weights, diagonal)),
            "band": cache(lambda: preconditioners.banded(weights, diagonal)),
            "reordered band": cache(lambda: layout().banded(weights, diagonal)),
        }
        best, best_decay = "substitution", 0.0
        for name, build in builders.items():
            if self._failures[name] >= 2:
                continue
            precondition = build()
            if precondition is not None:
                attempt = restarted_fgmres(equation, precondition, values, target, _SHORT_PATIENCE)
                if attempt.converged:
                    self._failures[name] = 0
                    return attempt
                values = attempt.values
                if attempt.decay > best_decay:
                    best, best_decay = name, attempt.decay
            self._failures[name] += 1
        precondition = builders[best]()
        assert precondition is not None
        factoring = _factoring_steps(equation, layout().front)
        attempt = restarted_fgmres(equation, precondition, values, target, factoring or _LONG_PATIENCE)
        if (
            attempt.converged
            or factoring is None
            or (precondition := preconditioners.complete(weights, diagonal)) is None
        ):
            return attempt
        return restarted_fgmres(equation, precondition, attempt.values, target, _SHORT_PATIENCE)


def _factoring_steps(equation: Equation, front: float) -> float | None:
    """Roughly how many iterations take as long as a sparse LU, or None if that would fill in too much."""
    if front > _WIDEST_FACTORED_FRONT:
        return None
    states = equation.weights.shape[0]
    return (states * (400 + 10 * front) + 5 * front**3) / (3 * equation.weights.nnz + 15 * states)
