"""How a solve or a search for a front is to be done, and the memory that it may use."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from maintopt.errors import InputError, Place, option_name, quoted, suggestion

DEFAULT_TOLERANCE = 1e-6
METHODS = ("auto", "value-iteration", "policy-iteration", "smdp", "linear-program")
DEFAULT_MAX_ITERATIONS = 100_000

# Up to this many states, every method ends by evaluating its policy exactly.
EXACT_FINISH_STATES = 2000

# Called now and then during long work: what is being done, and the share done if that is known.
Progress = Callable[[str, float | None], None]
SolveOption = Literal["trace", "explain", "at"]

FRONT_METHODS = ("auto", "exact", "supported", "naive", "composite")
GRID_METHODS = ("naive", "composite")
DEFAULT_GRID = 100
_MAX_TARGET = 1e100

FrontOption = Literal["grid", "weight", "budget", "max_risk", "compare"]


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    """How a solve is to be done."""

    method: str = "auto"
    asked_tolerance: float | None = None
    max_iterations: int = DEFAULT_MAX_ITERATIONS
    trace: bool = False
    explain: bool = False
    at: Mapping[str, int | str] | None = None
    progress: Progress | None = None
    warm_start: object = None  # the solution of a neighbouring problem; a solver that knows its type may start from it
    unmixed: bool = False  # the answer is to be acted on, so it may not keep its limits by choosing at random
    is_draw: bool = False  # one of many draws from a fit's estimates, which may be solved more roughly
    is_swept: bool = False  # one point of a sweep: it has no baselines, and a failure gets no search for its remedy

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            message = f"there is no method {quoted(str(self.method))}. {suggestion(str(self.method), METHODS)}"
            raise InputError.at(Place.of_option("method"), message)
        if not (math.isfinite(self.tolerance) and 0 < self.tolerance < 1):
            message = f"the tolerance is {self.tolerance:g}. Give a number above 0 and below 1, such as 1e-6."
            raise InputError.at(Place.of_option("tolerance"), message)
        if self.max_iterations < 1:
            raise InputError.at(Place.of_option("max_iterations"), "give a whole number of at least 1.")

    @property
    def tolerance(self) -> float:
        """The tolerance of a kind with no default of its own."""
        return DEFAULT_TOLERANCE if self.asked_tolerance is None else self.asked_tolerance

    def given(self) -> list[SolveOption]:
        """The options asked for that not every kind takes."""
        asked: dict[SolveOption, bool] = {"trace": self.trace, "explain": self.explain, "at": self.at is not None}
        return [name for name, is_asked in asked.items() if is_asked]


@dataclass(frozen=True, kw_only=True)
class ParetoOptions:
    """How a front is to be found, and which point of it is to be chosen."""

    method: str = "auto"
    grid: int | None = None
    weight: float | None = None
    budget: float | None = None
    max_risk: float | None = None
    compare: bool = False
    progress: Progress | None = None
    known: object = None  # the scenario's own solution, which a kind that knows its type need not find again

    def __post_init__(self) -> None:
        if self.method not in FRONT_METHODS:
            message = f"there is no method {quoted(str(self.method))}. {suggestion(str(self.method), FRONT_METHODS)}"
            raise InputError.at(Place.of_option("method"), message)
        if self.grid is not None and not (self.grid >= 2 and self.grid % 1 == 0):
            raise InputError.at(
                Place.of_option("grid"), "give the number of grid values, a whole number of at least 2."
            )
        targets = {"weight": self.weight, "budget": self.budget, "max_risk": self.max_risk}
        given = {name: value for name, value in targets.items() if value is not None}
        if len(given) > 1:
            first, *others = given
            raise InputError.at(
                Place.of_option(first),
                f"this and {' and '.join(map(option_name, others))} each choose a plan. Give only one.",
            )
        for name, value in given.items():
            if math.isnan(value) or abs(value) > _MAX_TARGET:
                raise InputError.at(
                    Place.of_option(name), f"it is {value:g}. Give a finite number, below {_MAX_TARGET:g}."
                )
        if self.weight is not None and self.weight < 0:
            raise InputError.at(Place.of_option("weight"), f"it is {self.weight:g}, but must be at least 0.")

    def given(self) -> list[FrontOption]:
        numbers: dict[FrontOption, float | None] = {
            "grid": self.grid,
            "weight": self.weight,
            "budget": self.budget,
            "max_risk": self.max_risk,
            "compare": self.compare or None,
        }
        return [name for name, value in numbers.items() if value is not None]


def available_bytes() -> float:
    import psutil  # a small solve never asks

    return psutil.virtual_memory().available


def silently(activity: str, share: float | None) -> None:
    """A `Progress` that tells nobody."""
