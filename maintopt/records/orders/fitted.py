"""What a log of jobs gives a scenario: its law, its costs, and the rates at which work was really done."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from maintopt.base.context import Context
from maintopt.base.uncertainty import DRAWS
from maintopt.inputs.tables.cells import Table
from maintopt.records.lives.fitted import FittedLives
from maintopt.records.lives.lives import Lives
from maintopt.records.lives.result import LawFit
from maintopt.records.lives.units import RecordedUnits
from maintopt.records.orders.jobs import Jobs, MeanCost
from maintopt.records.rows import Rows
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.setting import Setting

_SEEDS = {"preventive_cost": 101, "failure_cost": 102}


class FittedOrders(FittedLives):
    """`today` and the jobs' days are in the file's terms; `day` is the length of one in time units."""

    def __init__(
        self,
        table: Table,
        jobs: Jobs,
        law: LawSpec,
        costs: Mapping[str, MeanCost],
        today: float,
        day: float,
        *,
        are_dates: bool,
    ) -> None:
        length, failed, rows = jobs.lives(today)
        begun = length > 0
        lives = Lives.of(day * length[begun], failed[begun], Rows(table.file, table.lines[rows[begun]]))
        super().__init__({None: law}, {None: lives} if law.needs_fit else {})
        self._table, self._jobs, self._today, self._day, self._are_dates = table, jobs, today, day, are_dates
        self.costs, self.time_watched = costs, day * float(length.sum())
        self.failures, self.planned_jobs = int(failed.sum()), int((~failed & ~jobs.is_last).sum())

    def cost(self, name: str, setting: Setting) -> float:
        """The mean, or the setting's draw from it."""
        if setting.draw is None:
            return self.costs[name].mean
        return self.costs[name].at(float(np.random.default_rng(_SEEDS[name]).standard_normal(DRAWS)[setting.draw]))

    def units(self) -> RecordedUnits:
        is_last, ids = self._jobs.is_last, self._table.columns["id"]
        rows, renewed = self._jobs.row[is_last], self._jobs.day[is_last]
        names, ages = [ids[row] for row in rows.tolist()], self._day * (self._today - renewed)
        return RecordedUnits(
            self._table, rows, names, np.ones(len(rows), bool), ages, renewed, self._are_dates, self._today
        )

    def result(self, context: Context, setting: Setting) -> LawFit:
        fit, jobs = super().result(context, setting), self._jobs
        counts = {
            "rows": len(self._table),
            "jobs": len(jobs.day),
            "units": int(jobs.is_last.sum()),
            "failures": self.failures,
            "replaced_by_plan": self.planned_jobs,
            "running": int(jobs.is_last.sum()),
        }
        return replace(fit, counts=counts, costs=tuple(cost.estimate(name) for name, cost in self.costs.items()))
