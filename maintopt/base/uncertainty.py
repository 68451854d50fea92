"""How sure a recommendation is, when its scenario was fitted to records."""

from __future__ import annotations

from dataclasses import dataclass, field

from maintopt.base.context import Context

DRAWS = 200


@dataclass(frozen=True)
class Spread:
    """A figure at the estimates, and the range that holds 95% of its draws. None is unbounded, or not known."""

    name: str
    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Stability:
    """The share of draws in which the `action` recommended for a state (or an asset) stays best."""

    state: str
    action: str
    stays_best: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """`objective` and `savings` are those of keeping to the recommendation, whichever draw is the truth.

    `expected_loss` is the mean of what that costs over each draw's own best policy, and `figures` describe those
    policies. Of the `draws`, `unsolved` have no best policy, and count only towards `objective`.
    """

    context: Context = field(repr=False)
    goal: str
    objective_unit: str
    draws: int
    unsolved: int
    objective: Spread
    savings: tuple[Spread, ...]
    figures: tuple[Spread, ...]
    decisions: tuple[Stability, ...]
    expected_loss: float | None
    notes: tuple[str, ...] = ()
