"""Cost against availability for a decision process."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from maintopt.base.front import Front
from maintopt.mdp.solution import Corner

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyFront(Front):
    """The corner points, least available first. Mixing two neighbours gives the line between them."""

    shown_as = "policy front"

    goal: str
    objective_unit: str
    error_bound: float  # the most by which any policy can lie below the lines between the corners
    front: tuple[Corner, ...]
