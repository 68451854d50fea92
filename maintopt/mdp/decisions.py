"""A policy's rows in words and in fields, for every view that shows one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.solution import PolicyRow
from maintopt.mdp.policy_rows import PolicyRows, main_rows, no_ties
from maintopt.mdp.process import DecisionProcess, Policy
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


def each_row_fields(rows: PolicyRows) -> Iterator[dict[str, Any]]:
    """As `row_fields`, but states with one option and nothing more to say share the work."""
    timed, shared = has_intervals(rows.taken.process), {}
    for state, name, option, value, relative in rows.cells():
        if rows.taken.shares is not None or rows.ties(state):
            yield row_fields(rows[state], timed)
            continue
        if option not in shared:
            shared[option] = row_fields(rows[state], timed)
        fields = shared[option].copy()
        fields["state"], fields["value"] = name, value
        if relative is not None:
            fields["relative_value"] = relative
        yield fields


def action_words(action: str, choices: Any) -> str:
    details = ", ".join(f"{name} = {number(value)}" for name, value in (choices or {}).items())
    return f"{action} ({details})" if details else action


def interval_words(interval: float | None, digits: int = 5) -> str:
    return "never" if interval is None or math.isinf(interval) else number(interval, digits)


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


def run_starts(taken: Policy) -> Ints:
    """The first state of each run with one decision, and then the number of states. A mixed decision stands alone."""
    process = taken.process
    options = process.option_of[main_rows(taken)[: process.shown_count]]
    is_new = options[1:] != options[:-1]
    if taken.shares is not None:
        is_mixed = np.diff(taken.first_choice)[: process.shown_count] > 1
        is_new |= is_mixed[1:] | is_mixed[:-1]
    return np.concatenate([[0], np.flatnonzero(is_new) + 1, [process.shown_count]])


def runs_of(rows: PolicyRows, starts: Ints | None = None) -> Iterator[StateRun]:
    """Only the ends of each run are made into rows, and ties are looked up only for a state that stands alone."""
    untied = replace(rows, ties=no_ties)
    for first, stop in pairwise(map(int, run_starts(rows.taken) if starts is None else starts)):
        ends = rows if stop - first == 1 else untied
        yield StateRun(ends[first], ends[stop - 1], stop - first)


def policy_words(rows: PolicyRows, most: int | None = None) -> str:
    """`good to worn: wait; failed: replace`"""
    timed, runs = has_intervals(rows.taken.process), runs_of(rows)
    parts = [f"{run.states}: {decision_words(run.first, timed)}" for run in islice(runs, most)]
    return "; ".join([*parts, "..."] if next(runs, None) else parts)
