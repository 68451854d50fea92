"""A policy's choices as a column of a work list."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Ints
from maintopt.mdp.process import Option
from maintopt.planning.worklist import labels
from maintopt.reports.tables import Column


def choices_columns(options: Sequence[Option], chosen: Ints) -> list[Column]:
    """The `choices` of the chosen options, where the scenario offers any."""
    if not any(option.choices for option in options):
        return []
    used, codes = np.unique(chosen, return_inverse=True)
    return [labels("choices", "With", [dict(options[index].choices) or None for index in used.tolist()], codes)]
