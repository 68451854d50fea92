"""Reading a scenario of any kind."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from dataclasses import replace

from maintopt.errors import InputError, MaintoptError, Place, Problems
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
    discount: float | None = None,
    start: str | None = None,
    budget: float | str | None = None,
    register: str | os.PathLike[str] | None = None,
    as_of: datetime.date | float | str | None = None,
) -> Scenario:
    """Read and check a scenario: a path, `-` for standard input, or the name of a bundled example.

    The path may be that of a .pomdp file. The other arguments override the file. Given a Scenario, it returns a copy
    with those changes. Raises InputError, with every fault found.
    """
    keys = {"discount": discount, "start": start, "budget": budget, "register": register, "as_of": as_of}
    return load_with(source, keys, parameters, criterion=criterion, horizon=horizon)


def load_with(
    source: Source,
    keys: Mapping[str, object],
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
) -> Scenario:
    """As `load`, with `keys` in the place of the file's top-level ones. Those that are None are left as they are."""
    problems, texts = Problems(), {name: str(value) for name, value in keys.items() if value is not None}
    if isinstance(source, Scenario):
        return built(source if not texts else _again(source, texts, problems), problems, parameters, criterion, horizon)
    origin = Origin(Files(os.fspath(source)), texts)
    try:
        return built(read(origin, problems), problems, parameters, criterion, horizon)
    except MaintoptError as error:
        error.inputs = origin.files.mentioned()
        raise


def built(
    scenario: Scenario,
    problems: Problems,
    parameters: Mapping[str, float | str] | None,
    criterion: str | None,
    horizon: int | None,
) -> Scenario:
    """With its model. Any faults of building are raised together with those of reading."""
    with problems.collecting():
        return scenario.changed(parameters, criterion=criterion, horizon=horizon, problems=problems)
    problems.raise_errors()
    raise AssertionError("an input error was collected, so it has been raised")


def _again(scenario: Scenario, texts: Mapping[str, str], problems: Problems) -> Scenario:
    if scenario.origin is None:
        raise InputError.at(Place(next(iter(texts))), "this needs a scenario that was read from a file.")
    again = read(replace(scenario.origin, keys={**scenario.origin.keys, **texts}), problems)
    objective = scenario.objective.discounted_as(again.objective) if "discount" in texts else scenario.objective
    return replace(again, definitions=scenario.definitions, objective=objective)


def read(origin: Origin, problems: Problems) -> Scenario:
    return read_scenario(origin, KIND_NAMES, lambda kind: get_kind(kind).format, problems)
