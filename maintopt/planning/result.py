"""The answer of `plan`: what to do to each asset, and when."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.blocks import Block
from maintopt.base.results import Result
from maintopt.planning.calendar import Calendar
from maintopt.planning.columns import Labels, WorkColumn
from maintopt.planning.load import Load, load_by_month

if TYPE_CHECKING:
    pass

_ROWS_AT_ONCE = 8192


class WorkRow(Mapping[str, Any]):
    """One asset. Its fields depend on the kind, and are read as attributes or as keys."""

    def __init__(self, cells: Mapping[str, Any]) -> None:
        vars(self).update(cells)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a work list cannot be changed")

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"WorkRow({', '.join(f'{name}={value!r}' for name, value in self.items())})"


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkPlan(Result):
    """Arrays are in the register's order, and `order` puts the most urgent first."""

    shown_as = "plan"

    objective: float  # of the policy that the list follows
    objective_unit: str
    rule: str = ""  # that policy, in words
    calendar: Calendar = field(repr=False)
    columns: Mapping[str, WorkColumn] = field(repr=False)
    carried: Mapping[str, Labels] = field(repr=False)  # the register's other columns, for CSV
    order: Ints = field(repr=False)
    due: Floats | None = field(repr=False)  # None where all work is for now
    has_job: Mask = field(repr=False)
    is_overdue: Mask = field(repr=False)
    cost: Floats = field(repr=False)
    details: Sequence[Block] = field(default=(), repr=False)
    more_fields: Mapping[str, Any] = field(default_factory=dict, repr=False)  # a kind's own; attributes too

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(self.more_fields)

    @property
    def as_of(self) -> datetime.date | float | None:
        return None if self.calendar.today is None else self.calendar.cells(np.array([self.calendar.today]))[0]

    @property
    def overdue(self) -> int:
        return int(self.is_overdue.sum())

    @cached_property
    def work(self) -> tuple[WorkRow, ...]:
        return tuple(WorkRow(dict(zip(self.columns, row, strict=True))) for row in self.rows(self.columns))

    @cached_property
    def load(self) -> tuple[Load, ...]:
        if self.due is None:
            return ()
        coming = self.has_job & ~self.is_overdue
        return tuple(load_by_month(self.calendar, self.due[coming], self.cost[coming]))

    def rows(self, columns: Mapping[str, WorkColumn], rows: Ints | None = None) -> Iterator[tuple[Any, ...]]:
        rows = self.order if rows is None else rows
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = rows[first : first + _ROWS_AT_ONCE]
            yield from zip(*(column.cells(part, self.calendar) for column in columns.values()), strict=True)
