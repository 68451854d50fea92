"""Solving some points of a sweep. A job holds all that this needs, so it can be sent to a worker with no disk."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.core.options import SolveOptions
from maintopt.core.results import Solution
from maintopt.core.sweep import UNSOLVED, Failure, Outcomes, condensed
from maintopt.errors import InputError, MaintoptError, problem_lines
from maintopt.kinds.scenario import Scenario
from maintopt.kinds.setting import UnevenBatchError
from maintopt.studies.registry import KINDS

_FEWEST_IN_A_CHUNK, _MOST_IN_A_CHUNK = 4, 16


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    options: SolveOptions
    batch_size: int

    @classmethod
    def of(cls, scenario: Scenario, options: SolveOptions) -> Job:
        batch = KINDS[scenario.kind].batch
        return cls(replace(scenario, model=None), options, batch.batch_size(scenario, options) if batch else 0)

    def chunk_size(self, points: int) -> int:
        """It depends on the sweep alone, so the digits are the same however the chunks are shared out."""
        return self.batch_size or min(max(points // 16, _FEWEST_IN_A_CHUNK), _MOST_IN_A_CHUNK)

    def solve(self, columns: Mapping[str, Floats]) -> Outcomes:
        """Raises InputError for a fault that is in the options, and so would be at every point."""
        outcomes, kind = Outcomes.empty(len(next(iter(columns.values())))), KINDS[self.scenario.kind]
        if self.batch_size and kind.batch:
            with suppress(UnevenBatchError, InputError):
                kind.batch.solve_batch(self.scenario, columns, self.options, outcomes)
        neighbour: Solution | None = None
        for point in np.flatnonzero(outcomes.policy_of == UNSOLVED).tolist():
            try:
                values = {name: float(column[point]) for name, column in columns.items()}
                scenario = self.scenario.changed(values, with_baselines=False)
                neighbour = kind.study.solve(scenario, replace(self.options, warm_start=neighbour))
                numbers = {
                    "objective": neighbour.objective,
                    "error_bound": neighbour.error_bound,
                    **neighbour.figures(),
                }
                outcomes.put(point, numbers, outcomes.code_of(condensed(neighbour.brief_decisions())))
            except MaintoptError as error:
                outcomes.failures[point] = _failure(error)
        return outcomes


def _failure(error: MaintoptError) -> Failure:
    if not isinstance(error, InputError):
        return Failure(False, str(error))
    if any(problem.place and problem.place.file == "--method" for problem in error.problems):
        raise error
    lines = problem_lines(error.problems)
    return Failure(True, lines[0] + f" (And {len(error.problems) - 1:,} more.)" * (len(lines) > 1))
