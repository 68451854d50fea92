"""Solving some points of a sweep. A job holds all that this needs, so it can be sent to a worker with no disk."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from maintopt import caller
from maintopt.arrays import Floats
from maintopt.base.options import SolveOptions
from maintopt.base.outcomes import SOME_POINTS, UNSOLVED, Failure, Outcomes, condensed
from maintopt.base.solution import Solution
from maintopt.errors import InputError, MaintoptError, Problem, Problems, problem_lines
from maintopt.kinds.registry import kind_of
from maintopt.scenario.scenario import Scenario
from maintopt.scenario.setting import UnevenBatchError

_MIN_IN_A_CHUNK, _MAX_IN_A_CHUNK = 4, 16


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    options: SolveOptions
    batch_size: int
    is_command_line: bool  # a worker words its faults for whoever asked

    @classmethod
    def of(cls, scenario: Scenario, options: SolveOptions) -> Job:
        kind = kind_of(scenario)
        kind.check_options(scenario, options)
        return cls(
            replace(scenario, built=None, origin=None, register=None),
            options,
            kind.batch_size(scenario, options),
            caller.is_command_line(),
        )

    def chunk_size(self, points: int) -> int:
        """It depends on the sweep alone, so the digits are the same however the chunks are shared out."""
        return self.batch_size or min(max(points // 16, _MIN_IN_A_CHUNK), _MAX_IN_A_CHUNK)

    def solve(self, columns: Mapping[str, Floats]) -> Outcomes:
        with caller.from_command_line(self.is_command_line):
            return self._solve(columns)

    def _solve(self, columns: Mapping[str, Floats]) -> Outcomes:
        outcomes, kind = Outcomes.empty(len(next(iter(columns.values())))), kind_of(self.scenario)
        if self.batch_size:
            with suppress(UnevenBatchError, InputError):
                problems = Problems()
                kind.solve_batch(replace(self.scenario, batch_problems=problems), columns, self.options, outcomes)
                self._note(problems.warnings, SOME_POINTS, outcomes)
        neighbour: Solution | None = None
        for point in np.flatnonzero(outcomes.policy_of == UNSOLVED).tolist():
            try:
                values = {name: float(column[point]) for name, column in columns.items()}
                scenario = self.scenario.changed(values, with_baselines=False)
                neighbour = kind.solve(scenario, replace(self.options, warm_start=neighbour))
                numbers = {
                    "objective": neighbour.objective,
                    "error_bound": neighbour.error_bound,
                    **neighbour.figures(),
                }
                outcomes.put(point, numbers, outcomes.code_of(condensed(neighbour.brief_decisions())))
                self._note([*scenario.warnings, *neighbour.own_warnings], point, outcomes)
            except MaintoptError as error:
                outcomes.failures[point] = _failure(error)
        return outcomes

    def _note(self, warnings: Iterable[Problem], point: int, outcomes: Outcomes) -> None:
        for warning in warnings:
            if warning not in self.scenario.warnings:
                outcomes.warn(str(warning), point)


def _failure(error: MaintoptError) -> Failure:
    if not isinstance(error, InputError):
        return Failure(False, str(error))
    if any(problem.place and problem.place.file in ("--method", "method") for problem in error.problems):
        raise error
    lines = problem_lines(error.problems)
    return Failure(True, f"{lines[0]} (And {len(error.problems) - 1:,} more.)" if len(lines) > 1 else lines[0])
