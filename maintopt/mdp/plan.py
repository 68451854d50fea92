"""A policy's decisions as the columns of a work list."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Ints
from maintopt.mdp.process import DecisionProcess, Option
from maintopt.planning.worklist import labels
from maintopt.reports.tables import CodedValues, Column, coded


def choices_columns(options: Sequence[Option], chosen: Ints) -> list[Column]:
    """The `choices` of the chosen options, where the scenario offers any."""
    if not any(option.choices for option in options):
        return []
    used, codes = np.unique(chosen, return_inverse=True)
    return [labels("choices", "With", [dict(options[index].choices) or None for index in used.tolist()], codes)]


def decision_columns(process: DecisionProcess, rows: Ints) -> tuple[CodedValues, list[Column]]:
    """The action of each asset, and any column of its `choices`."""
    options, chosen = process.options, process.option_of[rows]
    return coded([option.action for option in options], chosen), choices_columns(options, chosen)
