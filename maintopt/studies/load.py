"""Reading a scenario of any kind."""

from __future__ import annotations

import os
from collections.abc import Mapping

from maintopt.kinds.registry import KIND_NAMES, get_kind
from maintopt.scenario.loading import load_scenario
from maintopt.scenario.scenario import Scenario

# Every study takes a loaded scenario, or what `load` takes.
Source = Scenario | str | os.PathLike[str]


def load(
    source: Source,
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
) -> Scenario:
    """Read and check a scenario: a path, `-` for standard input, or the name of a bundled example.

    `parameters`, `criterion` and `horizon` override the file. Given a Scenario, it returns a copy with those changes.
    Raises InputError, with every fault found.
    """
    if isinstance(source, Scenario):
        return source.changed(parameters, criterion=criterion, horizon=horizon)
    return load_scenario(
        os.fspath(source), KIND_NAMES, lambda kind: get_kind(kind).format, parameters, criterion, horizon
    )
