"""What `check` shows of a decision process."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from maintopt.mdp.model import ProcessModel
from maintopt.mdp.process import DecisionProcess
from maintopt.reports.outline import Outline
from maintopt.scenario.scenario import Scenario


class _OptionRows(Sequence[tuple[str | float | None, ...]]):
    """Made when read, since a model may have millions."""

    def __init__(self, process: DecisionProcess) -> None:
        self._process = process

    def __len__(self) -> int:
        return int(self._process.first_row[self._process.shown_count])

    def __getitem__(self, index: Any) -> Any:
        process, row = self._process, range(len(self))[index]
        if isinstance(row, range):
            return [self[each] for each in row]
        cost = sum(float(part[row]) for part in process.cost_parts.values())
        times = float(process.sojourn[row]), float(process.downtime[row])
        return process.states[process.state_of[row]], process.option(row).label, cost, *times


def outline(scenario: Scenario[ProcessModel]) -> Outline:
    process = scenario.model.process
    rows = _OptionRows(process)
    summary = f"{process.shown_count:,} states, {len(rows):,} options, {scenario.criterion.name} criterion."
    columns = ("state", "option", "net_cost", "sojourn", "downtime")
    return Outline(context=scenario.context, summary=summary, columns=columns, rows=rows)
