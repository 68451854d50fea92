"""Reading a scenario of any kind."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

from maintopt.errors import InputError, Place, Problems
from maintopt.inputs.files import Files
from maintopt.kinds.registry import KIND_NAMES, get_kind
from maintopt.scenario.loading import read_scenario
from maintopt.scenario.scenario import Origin, Scenario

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
    return load_with(source, {}, parameters, criterion=criterion, horizon=horizon)


def load_with(
    source: Source,
    keys: Mapping[str, object],
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
) -> Scenario:
    """As `load`, with `keys` in the place of the file's top-level ones. Those that are None are left as they are."""
    problems = Problems()
    with problems.collecting():
        return unbuilt(source, keys, problems).changed(
            parameters, criterion=criterion, horizon=horizon, problems=problems
        )
    problems.raise_errors()
    raise AssertionError("an input error was collected, so it has been raised")


def unbuilt(source: Source, keys: Mapping[str, object], problems: Problems) -> Scenario:
    texts = {name: str(value) for name, value in keys.items() if value is not None}
    if not isinstance(source, Scenario):
        return _read(Origin(Files(os.fspath(source)), texts), problems)
    if not texts:
        return source
    if source.origin is None:
        raise InputError.at(Place(next(iter(texts))), "this needs a scenario that was read from a file.")
    again = _read(Origin(source.origin.files, {**source.origin.keys, **texts}), problems)
    return replace(again, definitions=source.definitions, objective=source.objective)


def _read(origin: Origin, problems: Problems) -> Scenario:
    return read_scenario(origin, KIND_NAMES, lambda kind: get_kind(kind).format, problems)
