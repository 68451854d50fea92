"""What every result has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol, runtime_checkable

from maintopt.base.context import Context
from maintopt.base.deferred import Deferred
from maintopt.errors import Problem
from maintopt.version import __version__

if TYPE_CHECKING:
    pass


ReportName = Literal[
    "lifetime",
    "degradation",
    "system",
    "fleet",
    "fleet front",
    "programme",
    "programme forecast",
    "programme front",
    "programme fits",
    "policy",
    "policy front",
    "controller",
    "plan",
    "forecast",
    "lifetime fit",
    "rate fit",
    "gamma fit",
    "sweep",
    "outline",
]


@runtime_checkable
class HasObjective(Protocol):
    @property
    def objective_unit(self) -> str: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Deferred):
    """Plain data. The `Report` that `shown_as` names turns it into text, tables and a plot."""

    shown_as: ClassVar[ReportName]
    context: Context = field(repr=False)
    notes: tuple[str, ...] = ()  # what a reader should know about the answer, a sentence or two each
    own_warnings: tuple[Problem, ...] = field(default=(), repr=False)  # beyond those of the scenario
    lists_unused_columns: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.context.notes:
            object.__setattr__(self, "notes", tuple(dict.fromkeys([*self.notes, *self.context.notes])))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt the answer, from reading the files to the last step of the work."""
        return tuple(dict.fromkeys(map(str, self.all_warnings())))

    def all_warnings(self) -> tuple[Problem, ...]:
        return *self.context.warnings, *self.own_warnings

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headers of the columns, in any table of the scenario, that have no part in the answer."""
        return self.context.unused_columns

    @property
    def maintopt(self) -> str:
        return __version__

    @property
    def kind(self) -> str:
        return self.context.kind

    @property
    def input_sha256(self) -> str:
        return self.context.input_sha256

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.context.parameters
