"""All that goes into a report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from maintopt.base.criterion import Criterion
from maintopt.base.results import Result
from maintopt.base.solution import Solution
from maintopt.reports.outline import Outline


@dataclass(frozen=True, eq=False)
class Dossier:
    solution: Solution
    criterion: Criterion
    outline: Outline
    ranges: Mapping[str, tuple[float, float]]
    studies: Mapping[str, Result | str]  # by heading: a result, or why there is none
