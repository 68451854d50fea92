"""How sure a recommendation is, when its scenario was fitted to records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from maintopt.base.context import Context

DRAWS = 200
# A warning with these words says that the draws rest on a model that the records reject, or that they leave open.
FITS_POORLY = "fits poorly"
CANNOT_TELL = "cannot tell"


@dataclass(frozen=True, kw_only=True)
class Drawn:
    """One draw's own best policy, and how the recommendation fares there. Amounts are in the goal's terms."""

    followed: float  # the objective of keeping to the recommendation
    objective: float | None = None  # None if no best policy was found, and then the rest is empty
    error_bound: float = 0.0
    baselines: Mapping[str, float] = field(default_factory=dict)  # the objective of each
    figures: Mapping[str, float | None] = field(default_factory=dict)
    decisions: Mapping[str, str] = field(default_factory=dict)  # as `Solution.bare_decisions`
    intervals: Mapping[str, float] = field(default_factory=dict)  # as `Solution.decided_intervals`
    breaks_limit: bool = False  # the recommendation is known to


@dataclass(frozen=True)
class Spread:
    """A figure at the estimates, and the range that holds 95% of its draws. None is unbounded, or not known."""

    name: str
    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Stability:
    """The share of draws in which the `action` recommended for a state (or an asset) stays best.

    Where a time to the next inspection is decided with it, `interval` has the range of the best one.
    """

    state: str
    action: str
    stays_best: float
    interval: Spread | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """`objective` and `savings` are those of keeping to the recommendation, whichever draw is the truth.

    `expected_loss` is the mean of what that costs over each draw's own best policy, and `figures` describe those
    policies. Of the `draws`, `unsolved` have no best policy, and count only towards `objective`.
    Where the model `fits_poorly`, all of this understates the doubt.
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
    fits_poorly: bool = False
    inconclusive: bool = False  # the records cannot tell whether the hazard rises
