"""How a solve converged."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from maintopt.base.blocks import Table, thinned
from maintopt.base.indicators import Iteration
from maintopt.base.view import Sheet
from maintopt.reports.wording import number

_MAX_VALUES_SHOWN = 4
_MAX_VALUE_COLUMNS = 200


def trace_fields(trace: Sequence[Iteration]) -> Iterator[dict[str, Any]]:
    for step in trace:
        changes = [{"state": change.state, "from": change.before, "to": change.after} for change in step.changes]
        yield vars(step) | {"changes": changes}


def trace_table(trace: Sequence[Iteration], states: Sequence[str]) -> Table:
    shown = [*trace[:10], *thinned(trace[10:], 20)]
    columns = list(states) if len(states) <= _MAX_VALUES_SHOWN else []
    rows = [
        [
            str(step.iteration),
            *(
                [number(value) for value in step.values]
                if columns and step.values is not None
                else [number(step.objective, 8)]
            ),
            "-" if step.error_bound is None else f"{step.error_bound:.2g}",
            _changes(step, 2),
        ]
        for step in shown
    ]
    header = ["Step", *(columns or ["Objective"]), "Error bound", "Policy changes"]
    caption = "--format json gives every iteration's values." if len(shown) < len(trace) or not columns else ""
    return Table("Convergence", header, rows, "r" * (len(header) - 1) + "l", caption)


def trace_sheet(trace: Sequence[Iteration], states: Sequence[str]) -> Sheet:
    columns = [f"value.{state}" for state in states] if len(states) <= _MAX_VALUE_COLUMNS else []
    rows = (
        [step.iteration, step.step, step.objective, step.error_bound, step.changed, _changes(step, len(step.changes))]
        + ([None] * len(columns) if step.values is None else step.values[: len(columns)].tolist())
        for step in trace
    )
    return Sheet(["iteration", "step", "objective", "error_bound", "changed", "changes", *columns], rows)


def _changes(step: Iteration, most: int) -> str:
    if step.changed > min(most, len(step.changes)):
        return f"{step.changed:,} states"
    return "; ".join(f"{change.state}: {change.before} -> {change.after}" for change in step.changes)
