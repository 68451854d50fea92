"""A policy's rows in words and in fields, for every view that shows one."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

from maintopt.base.solution import PolicyRow
from maintopt.mdp.process import DecisionProcess
from maintopt.reports.wording import number

MAX_STATES_LISTED = 30  # past this, a policy is shown as runs of states


def has_intervals(process: DecisionProcess) -> bool:
    return process.options[0].interval is not None


def row_fields(row: PolicyRow, with_interval: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"state": row.state, "action": row.action, "value": row.value}
    if with_interval:
        fields["interval"] = row.interval
    optional = {"choices": row.choices, "ties": row.ties or None, "mix": row.mix, "relative_value": row.relative_value}
    return fields | {name: value for name, value in optional.items() if value is not None}


def action_words(action: str, choices: Any) -> str:
    details = ", ".join(f"{name} = {number(value)}" for name, value in (choices or {}).items())
    return f"{action} ({details})" if details else action


def interval_words(interval: float | None) -> str:
    return "never" if interval is None or math.isinf(interval) else number(interval, 5)


def decision_words(row: PolicyRow, with_interval: bool) -> str:
    words = action_words(row.action, row.choices)
    if not with_interval:
        return words
    return f"{words}, " + ("never inspect" if row.interval is None else f"inspect after {number(row.interval, 5)}")


@dataclass(frozen=True)
class StateRun:
    """Neighbouring states with one decision."""

    first: PolicyRow
    last: PolicyRow
    count: int

    @property
    def states(self) -> str:
        between = " or " if self.count == 2 else " to "
        return self.first.state if self.count == 1 else self.first.state + between + self.last.state


def runs_of(rows: Iterable[PolicyRow], *, merge: bool = True) -> Iterator[StateRun]:
    if not merge:
        yield from (StateRun(row, row, 1) for row in rows)
        return
    for _, group in groupby(rows, lambda row: (row.action, row.choices, row.interval, row.mix and row.state)):
        numbered = enumerate(group, 1)
        first = next(numbered)
        count, last = deque(chain([first], numbered), maxlen=1)[0]
        yield StateRun(first[1], last, count)


def policy_words(rows: Sequence[PolicyRow], with_interval: bool, most: int | None = None) -> str:
    """`good to worn: wait; failed: replace`"""
    parts = [f"{run.states}: {decision_words(run.first, with_interval)}" for run in runs_of(rows)]
    return "; ".join(parts if most is None or len(parts) <= most else [*parts[:most], "..."])
