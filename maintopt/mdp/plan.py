"""A policy's decisions as the columns of a work list."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Ints
from maintopt.mdp.process import Option
from maintopt.mdp.solution import PolicySolution, main_rows
from maintopt.planning.worklist import labels
from maintopt.reports.format import counted
from maintopt.reports.tables import CodedValues, Column, coded


def row_of_each(solution: PolicySolution, states: Ints) -> Ints:
    """The row that the policy takes in each state; where a decision is mixed, the likeliest."""
    return main_rows(solution.taken)[states]


def mix_notes(solution: PolicySolution, states: Ints) -> list[str]:
    if solution.taken.shares is None:
        return []
    if not (count := int((np.diff(solution.taken.first_choice) > 1)[states].sum())):
        return []
    return [
        f"For {counted(count, 'asset')} the policy keeps its limit by choosing at random. The list gives the likeliest "
        "choice, and always taking that may break the limit: `mix`, in the CSV, has the shares."
    ]


def choices_columns(options: Sequence[Option], chosen: Ints) -> list[Column]:
    """The `choices` of the chosen options, where the scenario offers any."""
    if not any(option.choices for option in options):
        return []
    used, codes = np.unique(chosen, return_inverse=True)
    return [labels("choices", "With", [dict(options[index].choices) or None for index in used.tolist()], codes)]


def decision_columns(solution: PolicySolution, states: Ints, rows: Ints) -> tuple[CodedValues, list[Column]]:
    """The action of each asset, and the columns of its `choices` and its `mix`."""
    options, chosen = solution.process.options, solution.process.option_of[rows]
    mixes: list[object] = [None] * solution.process.state_count
    if solution.taken.shares is not None:
        mixes = [row.mix and {name: round(share, 6) for name, share in row.mix.items()} for row in solution.policy]
    columns = [*choices_columns(options, chosen), labels("mix", "Choose at random", mixes, states)]
    return coded([option.action for option in options], chosen), columns
