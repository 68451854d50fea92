"""What a fit to maintenance records gives: estimates, and the figures that show how well they match the records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from maintopt.base.estimate import Estimate
from maintopt.base.results import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Result):
    """What `fit` returns. `counts` says what the rows of the records were used as."""

    lists_unused_columns = True

    estimates: tuple[Estimate, ...]
    log_likelihood: float
    counts: Mapping[str, int]

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood
