"""Solve a policy's equation by the cheapest method that its structure allows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from maintopt.numerics.linear import preconditioners
from maintopt.numerics.linear.equations import Equation, Iterate
from maintopt.numerics.linear.gmres import Preconditioner
from maintopt.numerics.linear.iterations import Attempt, restarted_fgmres, sweep
from maintopt.numerics.linear.matrices import one_way_share

_MIN_DAMPING = 2.0**-44  # keeps a preconditioner finite where the equation itself is singular
_SHORT_PATIENCE = 48
_LONG_PATIENCE = 20_000
_WIDEST_FACTORED_FRONT = 1500
_SWEEPS_SHRINK = 30  # where sweeps do well there is no slow mode, so a rougher evaluation guides as well
_MAX_SWEEPS_SHRINK = 0.1
_MIN_ONE_WAY_SHARE = 0.99  # from here substitution is all but exact, and sweeps are not worth a try


@dataclass(frozen=True)
class Aim:
    """Stop at a residual of size `enough`, or when it has shrunk to this share of what it was."""

    enough: float = 0.0
    shrink: float = 0.0


class Fallbacks:
    """Tries methods from the cheapest up, and remembers which have failed, since the next policy will be similar."""

    def __init__(self) -> None:
        self._failures: Counter[str] = Counter()
        self.has_needed_more = False  # than sweeps and substitution

    @property
    def order_misleads(self) -> bool:
        """Whether the order in which the states came has been of no help."""
        return self._failures["substitution"] > 0 and self._failures["band"] > 0

    def sweep(self, equation: Equation, start: Iterate, aim: Aim) -> Attempt | None:
        """None if they are too slow. A few slow sweeps gain nothing that the next method would miss."""
        if not self._failures["sweeps"] and one_way_share(equation.weights) < _MIN_ONE_WAY_SHARE:
            attempt = sweep(equation, start, aim.enough, min(_SWEEPS_SHRINK * aim.shrink, _MAX_SWEEPS_SHRINK))
            if attempt.converged:
                return attempt
        self._failures["sweeps"] += 1
        return None

    def krylov(self, equation: Equation, start: Iterate, aim: Aim) -> Attempt:
        """GMRES, with each preconditioner in turn until one converges soon enough."""
        target = max(aim.enough, aim.shrink * start.size)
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
                attempt = restarted_fgmres(equation, precondition, start, target, _SHORT_PATIENCE)
                if attempt.converged:
                    self._failures[name] = 0
                    return attempt
                start = equation.at(attempt.values)
                if attempt.decay > best_decay:
                    best, best_decay = name, attempt.decay
            self._failures[name] += 1
            self.has_needed_more = True
        precondition = builders[best]()
        assert precondition is not None
        factoring = _factoring_steps(equation, layout().front)
        attempt = restarted_fgmres(equation, precondition, start, target, factoring or _LONG_PATIENCE)
        if (
            attempt.converged
            or factoring is None
            or (precondition := preconditioners.complete(weights, diagonal)) is None
        ):
            return attempt
        return restarted_fgmres(equation, precondition, equation.at(attempt.values), target, _SHORT_PATIENCE)


def _factoring_steps(equation: Equation, front: float) -> float | None:
    """Roughly how many iterations take as long as a sparse LU, or None if that would fill in too much."""
    if front > _WIDEST_FACTORED_FRONT:
        return None
    states = equation.weights.shape[0]
    return (states * (400 + 10 * front) + 5 * front**3) / (3 * equation.weights.nnz + 15 * states)
