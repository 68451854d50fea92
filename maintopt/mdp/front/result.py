"""Cost against availability for a decision process."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from maintopt.core.policy_solution import Corner
from maintopt.core.results import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyFront(Result):
    """The corner points, least available first. Mixing two neighbours gives the line between them."""

    view: ClassVar[str] = "front"

    goal: str
    objective_unit: str
    error_bound: float  # the most by which any policy can lie below the lines between the corners
    front: tuple[Corner, ...]
