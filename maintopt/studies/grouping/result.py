"""The answers for all groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from maintopt.base.groups import Groups
from maintopt.planning.result import WorkPlan

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Rank:
    """`total` is the saving over `baseline`, for all the group's `units`, `span` (such as "a year")."""

    law: str
    recommendation: str
    units: int | None
    multiple: float  # from the objective's unit to that of `total`
    total: float | None
    baseline: str | None
    span: str


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSolutions(Groups):
    ranks: Mapping[str, Rank] = field(repr=False)
    units_are: str = field(default="", repr=False)  # how they were counted, where that is not plain


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupFits(Groups):
    """Each member has a `Fit`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupPlans(Groups):
    together: WorkPlan = field(repr=False)
