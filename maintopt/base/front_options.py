"""How a front is to be found, and which point of it is to be chosen."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from maintopt.base.options import Progress
from maintopt.errors import InputError, Place, quoted, suggestion

FRONT_METHODS = ("auto", "exact", "supported", "naive", "composite")
GRID_METHODS = ("naive", "composite")
DEFAULT_GRID = 100
_MAX_TARGET = 1e100

FrontOption = Literal["grid", "weight", "budget", "max-risk", "compare"]


@dataclass(frozen=True, kw_only=True)
class ParetoOptions:
    method: str = "auto"
    grid: int | None = None
    weight: float | None = None
    budget: float | None = None
    max_risk: float | None = None
    compare: bool = False
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.method not in FRONT_METHODS:
            message = f"there is no method {quoted(str(self.method))}. {suggestion(str(self.method), FRONT_METHODS)}"
            raise InputError.at(Place("--method"), message)
        if self.grid is not None and not (self.grid >= 2 and self.grid % 1 == 0):
            raise InputError.at(Place("--grid"), "give the number of grid values, a whole number of at least 2.")
        targets = {"--weight": self.weight, "--budget": self.budget, "--max-risk": self.max_risk}
        given = {flag: value for flag, value in targets.items() if value is not None}
        if len(given) > 1:
            first, *others = given
            raise InputError.at(Place(first), f"this and {' and '.join(others)} each choose a plan. Give only one.")
        for flag, value in given.items():
            if math.isnan(value) or abs(value) > _MAX_TARGET:
                raise InputError.at(Place(flag), f"it is {value:g}. Give a finite number, below {_MAX_TARGET:g}.")
        if self.weight is not None and self.weight < 0:
            raise InputError.at(Place("--weight"), f"it is {self.weight:g}, but must be at least 0.")

    def given(self) -> list[FrontOption]:
        numbers: dict[FrontOption, float | None] = {
            "grid": self.grid,
            "weight": self.weight,
            "budget": self.budget,
            "max-risk": self.max_risk,
            "compare": self.compare or None,
        }
        return [name for name, value in numbers.items() if value is not None]
