"""What is to be done to each asset, and when?"""

from __future__ import annotations

import datetime
import os
from dataclasses import replace

from maintopt.base.options import Progress
from maintopt.base.solution import Solution
from maintopt.kinds.registry import kind_of
from maintopt.planning.result import WorkPlan
from maintopt.scenario.scenario import Scenario
from maintopt.studies.load import Source, load_with
from maintopt.studies.presenting import present
from maintopt.studies.solve import solve


def plan(
    scenario: Source,
    *,
    register: str | os.PathLike[str] | None = None,
    as_of: datetime.date | float | str | None = None,
    criterion: str | None = None,
    horizon: int | None = None,
    progress: Progress | None = None,
) -> WorkPlan:
    """The optimal policy as a work list for named assets, most urgent first.

    `register` and `as_of` override the scenario's. With records and no register, it plans for the units in the
    records. Raises InputError and NoAnswerError.
    """
    loaded = load_with(scenario, {"register": register, "as_of": as_of}, criterion=criterion, horizon=horizon)
    return plan_under(loaded, solve(loaded, progress=progress))


def plan_under(scenario: Scenario, solution: Solution) -> WorkPlan:
    """The work list that follows this solution, with its rule in words."""
    work = kind_of(scenario).plan(scenario, solution)
    return replace(work, rule=present(solution).brief_recommendation)
