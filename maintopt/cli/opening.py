"""Choosing and loading the scenario that a command works on."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from maintopt.cli.flags import assignments
from maintopt.cli.messages import notice, warn
from maintopt.cli.progress import doing
from maintopt.errors import InputError, Place
from maintopt.scenario.scenario import Scenario
from maintopt.studies.load import load_with

if TYPE_CHECKING:
    from maintopt.studies.grouping.loading import GroupScenarios

LOCAL_SCENARIO = "scenario.yaml"


def default_source(quiet: bool, example: str = "telecom-line") -> str:
    if os.path.lexists(LOCAL_SCENARIO):
        return LOCAL_SCENARIO
    notice(f"There is no {LOCAL_SCENARIO} here, so this is the bundled example {example}.", quiet)
    return example


def open_scenario(
    source: str, settings: list[str] | None, criterion: str | None = None, horizon: int | None = None, **keys: object
) -> Scenario:
    """Load it with the `--set` values and any flags that stand for top-level `keys`, and print its warnings."""
    source = _only(source)
    scenario = load_with(source, keys, assignments("--set", settings), criterion=criterion, horizon=horizon)
    warn(scenario.warnings)
    return scenario


def expanded(sources: Sequence[str]) -> list[str]:
    """With `*.yaml` and the like spelt out, which the shells of Windows leave to the program."""
    found = []
    for source in sources:
        is_pattern = any(mark in source for mark in "*?") and not os.path.lexists(source)
        found += (sorted(glob.glob(source)) if is_pattern else []) or [source]
    return found


def open_groups(
    source: str,
    column: str,
    settings: list[str] | None,
    criterion: str | None = None,
    horizon: int | None = None,
    **keys: object,
) -> GroupScenarios:
    """As `open_scenario`, for `--by`."""
    from maintopt.studies.grouping.loading import load_groups

    groups = load_groups(
        _only(source), column, assignments("--set", settings), criterion=criterion, horizon=horizon, **keys
    )
    warn(groups.context.warnings)
    return groups


def _only(source: str) -> str:
    doing("reading")
    found, *others = expanded([source])
    if others:
        raise InputError.at(Place(source), f"{len(others) + 1:,} files match, and this command takes one. Name it.")
    return found
