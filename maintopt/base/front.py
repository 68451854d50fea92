"""What every answer of `pareto` has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Front(Result):
    """The points between which there is a trade-off. Their fields depend on the kind."""

    if TYPE_CHECKING:

        @property
        def front(self) -> Sequence[Any]: ...

        @property
        def chosen(self) -> Any:
            """For a fleet: the point that the weight, the budget or the risk picks."""

        @property
        def worklist(self) -> Sequence[Any]:
            """For a fleet: each asset's plan at the chosen point."""
