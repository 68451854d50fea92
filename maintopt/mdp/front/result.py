"""Cost against availability for a decision process."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from maintopt.base.front import Front
from maintopt.base.view import View
from maintopt.mdp.solution import Corner

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyFront(Front):
    """The corner points, least available first. Mixing two neighbours gives the line between them."""

    goal: str
    objective_unit: str
    error_bound: float  # the most by which any policy can lie below the lines between the corners
    front: tuple[Corner, ...]

    def view(self) -> View[PolicyFront]:
        from maintopt.mdp.front import view

        return view

    def draw(self, figure: Figure) -> None:
        from maintopt.mdp.front.plot import draw

        draw(self, figure)
