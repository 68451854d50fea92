"""What `check` shows where the state is hidden."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from maintopt.errors import listing
from maintopt.mdp.model import ProcessModel
from maintopt.mdp.outline import outline as seen_outline
from maintopt.pomdp.model import NO_READING, HiddenModel
from maintopt.reports.outline import Outline
from maintopt.reports.wording import counted
from maintopt.scenario.scenario import Scenario


def outline(scenario: Scenario[HiddenModel[Any]]) -> Outline:
    model, process = scenario.model, scenario.model.process
    untyped: Scenario[Any] = scenario
    seen = replace(untyped, built=ProcessModel(process=process.seen, failed=model.failed[model.name_of]))
    stages = f" in {len(model.name_of):,} stages" if len(model.name_of) > len(model.names) else ""
    readings = [name for name, told in zip(process.readings, process.is_announcement, strict=True) if not told]
    readings = [name for name in readings if name != NO_READING]
    known = f"known only by the readings {listing(readings)}" if readings else "with no readings"
    options = counted(sum(1 for option in process.seen.options if option.action), "option")
    summary = f"{counted(len(model.names), 'state')}{stages}, {known}; {options}, {scenario.criterion.name} criterion."
    return replace(seen_outline(seen), summary=summary)
