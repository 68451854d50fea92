"""Choosing and loading the scenario that a command works on."""

from __future__ import annotations

import os

from maintopt.cli.flags import assignments
from maintopt.cli.messages import notice, warn
from maintopt.scenario.scenario import Scenario
from maintopt.studies.load import load_with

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
    scenario = load_with(source, keys, assignments("--set", settings), criterion=criterion, horizon=horizon)
    warn(scenario.warnings)
    return scenario
