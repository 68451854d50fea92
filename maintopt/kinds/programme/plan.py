"""A programme's first period as a work list."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.report import BENEFIT, gap_sentence, later_table, least_sentence, unused_note
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.planning.worklist import Calendar, Labels, Numbers, WorkPlan, work_plan
from maintopt.reports.format import money
from maintopt.reports.tables import Paragraph
from maintopt.scenario.scenario import Scenario


def plan(scenario: Scenario[Programme], solution: ProgrammeSolution) -> WorkPlan:
    """Greatest benefit first; then the other assets, by when they are likely to need work."""
    programme, work_list = solution.programme, solution.work_list
    outlook, has_job, labels = solution.result.paths.outlook, work_list.actions > 0, work_list.labels
    urgency = np.empty(len(programme))
    urgency[work_list.order] = -np.arange(len(programme))
    budget = f"The budget is {money(solution.budget, solution.context.units, 8)}. "
    names = ("lower_bound", "standard_error", "gap", "budget", "budget_lower_bound")
    return work_plan(
        replace(solution, notes=tuple(note for note in solution.notes if note not in unused_note(programme))),
        Calendar.undated(scenario),
        ids=programme.ids,
        action=Labels(*labels["action"]),
        has_job=has_job,
        cost=work_list.cost,
        urgency=urgency,
        columns={
            "type": Labels(*labels["type"], "Type"),
            "state": Labels(*labels["state"], "State"),
            "benefit": Numbers(np.where(has_job, work_list.benefit, math.nan), "Benefit", "money"),
            "committed": Labels((False, True), work_list.is_committed.astype(np.int8)),
            "later_chance": Numbers(outlook.chance, style="chance"),
            "likeliest_period": Labels(*labels["likeliest_period"]),
            "likeliest_action": Labels(*labels["likeliest_action"]),
        },
        carried={name: Labels(*column) for name, column in programme.other_columns.items()},
        details=[
            Paragraph(f"{least_sentence(solution) or budget}{gap_sentence(solution)} {BENEFIT}"),
            *later_table(solution),
        ],
        fields={name: getattr(solution, name) for name in names} | {"period": programme.first_period},
    )
