"""What each level of budget buys."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from maintopt.base.front import Front
from maintopt.kinds.programme.model import Programme

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class BudgetPoint:
    """`budget`, `spend` and `risk` are means over the shown periods; `poor` and `backlog` are those of the last."""

    budget: float
    objective: float
    standard_error: float
    lower_bound: float
    gap: float | None
    spend: float
    risk: float
    poor: float
    backlog: float
    keeps_target: bool | None  # where it cannot be kept, the point is solved without it


@dataclass(frozen=True, eq=False, kw_only=True)
class BudgetFront(Front):
    shown_as = "programme front"

    points: tuple[BudgetPoint, ...]  # least budget first
    budget: float  # the scenario's own
    objective_unit: str
    programme: Programme = field(repr=False)

    @property
    def front(self) -> tuple[BudgetPoint, ...]:
        return self.points
