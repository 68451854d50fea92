"""The three forms of any result, each made by the result's module in `reports.views`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from maintopt.core.results import Result
from maintopt.reports.blocks import Block, Note


@dataclass(frozen=True)
class Sheet:
    """The content of a CSV file. `rows` may be a generator; cells are text, numbers, booleans or None."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    is_clean: bool = (
        False  # text has been through `as_text`, and numbers are finite or None; a long sheet saves time so
    )


def view_of(result: Result) -> Any:
    return import_module(f"maintopt.reports.views.{result.view}")


def blocks(result: Result) -> list[Block]:
    return [*view_of(result).blocks(result), *map(Note, result.notes)]


def document(result: Result) -> dict[str, Any]:
    """The JSON fields. A value may be a dataclass or an array; one that is an iterator is streamed as a list."""
    return {
        "maintopt": result.maintopt,
        "kind": result.kind,
        "name": result.context.name,
        "input_sha256": result.input_sha256,
        "parameters": result.parameters,
        **view_of(result).document(result),
        "notes": result.notes,
    }


def sheet(result: Result) -> Sheet:
    return view_of(result).sheet(result)
