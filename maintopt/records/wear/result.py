"""Wear rates fitted to records, with the counts that show how well they match."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from maintopt.records.result import Fit

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class StateCount:
    """How often a unit left in `start` was next found in `found`, and how often the fitted rates expect it."""

    start: str
    found: str
    observed: int
    expected: float
    announced: bool = False  # `found` names the announced failures, which are counted together


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit(Fit):
    shown_as = "rate fit"

    states: tuple[StateCount, ...]
