"""The answers for each value of a column of the records, as `--by` asks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from maintopt.base.results import Result
from maintopt.errors import Problem


@dataclass(frozen=True, eq=False)
class Member:
    """One group. Without a `result`, `error` says why. `fields` join its JSON document."""

    group: str
    result: Result | None
    error: str | None = None
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups(Result):
    column: str
    members: Sequence[Member]

    def all_warnings(self) -> tuple[Problem, ...]:
        """Those of the whole file, and then each group's own under its name."""
        shared = super().all_warnings()
        own = [
            Problem(each.place, f"for {member.group}: {each.message}")
            for member in self.members
            for each in (member.result.all_warnings() if member.result else ())
            if each not in shared
        ]
        return *shared, *own
