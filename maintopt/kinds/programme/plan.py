"""A programme's first period as a work list."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.register import READ_COLUMNS
from maintopt.kinds.programme.report import (
    MONEY_FIELDS,
    benefit_words,
    gap_sentence,
    later_table,
    name_columns,
    target_sentences,
    unused_note,
)
from maintopt.kinds.programme.schema import ProgrammeTemplate
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.planning.register import Register
from maintopt.planning.worklist import WorkPlan, labels, work_plan
from maintopt.reports.format import money
from maintopt.reports.tables import FLAG, LABEL, SHARE, Column, Paragraph, coded, measured_in
from maintopt.scenario.scenario import Scenario


def plan(scenario: Scenario[Programme, ProgrammeTemplate], solution: ProgrammeSolution) -> WorkPlan:
    """Greatest benefit first; then the other assets, by when they are likely to need work."""
    programme, work_list = solution.programme, solution.work_list
    outlook, has_job, named = solution.result.paths.outlook, work_list.actions > 0, work_list.labels
    urgency = np.empty(len(programme))
    urgency[work_list.order] = -np.arange(len(programme))
    budget = f"The budget is {money(solution.budget, solution.context.units, 8)}. "
    assert scenario.template.register
    table = replace(scenario.template.register.table, unused={})  # the list carries the same columns as `solve`
    informing = [name for name, column in table.columns.items() if column.header not in programme.idle_columns]
    benefit = np.where(has_job, work_list.benefit, math.nan)
    return work_plan(
        replace(solution, notes=tuple(note for note in solution.notes if note not in unused_note(programme))),
        Register.over(scenario, table, programme.ids, READ_COLUMNS, informing=informing),
        action=coded(*named["action"]),
        has_job=has_job,
        cost=work_list.cost,
        urgency=urgency,
        names=name_columns(programme, np.arange(len(programme))),
        columns=[
            labels("type", "Type" if len(programme.types) > 1 else None, *named["type"]),
            labels("state", "State", *named["state"]),
            Column("benefit", "Benefit", measured_in(solution.context.units.money), benefit),
            Column("committed", None, FLAG, work_list.is_committed),
            Column("later_chance", None, SHARE, outlook.chance),
            Column("likeliest_period", None, LABEL, coded(*named["likeliest_period"])),
            labels("likeliest_action", None, *named["likeliest_action"]),
        ],
        details=[
            Paragraph(f"{budget}{target_sentences(solution)}{gap_sentence(solution)} {benefit_words(solution)}"),
            *later_table(solution),
        ],
        fields={name: getattr(solution, name) for name in MONEY_FIELDS} | {"period": programme.first_period},
    )
