"""A policy's decisions as the columns of a work list."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Ints
from maintopt.mdp.solution import PolicySolution, main_rows
from maintopt.planning.worklist import Labels, WorkColumn
from maintopt.reports.format import counted


def row_of_each(solution: PolicySolution, states: Ints) -> Ints:
    """Where a decision is mixed, the likeliest."""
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


def decision_columns(solution: PolicySolution, states: Ints, rows: Ints) -> tuple[Labels, dict[str, WorkColumn]]:
    """The action; its `choices`, where the scenario offers any; and its `mix`."""
    process, details = solution.process, dict[str, WorkColumn]()
    used, option_of = np.unique(process.option_of[rows], return_inverse=True)
    options = [process.options[at] for at in used.tolist()]
    if any(option.choices for option in process.options):
        details["choices"] = Labels([dict(option.choices) or None for option in options], option_of, "With")
    if solution.taken.shares is None:
        details["mix"] = Labels([None], np.zeros_like(states), "Choose at random")
    else:
        mixes = [row.mix and {name: round(share, 6) for name, share in row.mix.items()} for row in solution.policy]
        details["mix"] = Labels(mixes, states, "Choose at random")
    return Labels([option.action for option in options], option_of), details
