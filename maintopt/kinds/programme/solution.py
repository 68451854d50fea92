"""The answer for a programme."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.criterion import Criterion
from maintopt.base.outcomes import MAX_SUBJECTS_LISTED
from maintopt.base.solution import Solution
from maintopt.kinds.programme.baselines import Rival
from maintopt.kinds.programme.delivery import Delivery
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.periods import PeriodFigures, period_figures, target_met
from maintopt.kinds.programme.work import AssetOutlook, BarredJob, Job, WorkList

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgrammeSolution(Solution):
    """`objective` is the simulated cost of the rule delivered. The optimum lies between it and `lower_bound`."""

    shown_as = "programme"

    lower_bound: float
    standard_error: float
    gap: float | None  # (objective - lower_bound) / lower_bound
    budget: float  # of the first period
    budget_lower_bound: float | None = None  # under `budget: least`: no rule keeps the target with less
    work_list: WorkList = field(repr=False)

    @property
    def delivery(self) -> Delivery:
        return self.work_list.delivery

    @property
    def programme(self) -> Programme:
        return self.delivery.programme

    @property
    def runs(self) -> int:
        return len(self.delivery.futures)

    @property
    def rivals(self) -> list[Rival]:
        return [rule for rule in self.baselines if isinstance(rule, Rival)]

    @property
    def target_met(self) -> float | None:
        return target_met(self.programme, self.delivery.futures, self.programme.periods)

    @cached_property
    def periods(self) -> tuple[PeriodFigures, ...]:
        return period_figures(self.programme, self.delivery.futures, self.delivery.bound.prices)

    @cached_property
    def work(self) -> tuple[Job, ...]:
        return tuple(self.work_list.jobs())

    @cached_property
    def assets(self) -> tuple[AssetOutlook, ...]:
        return tuple(AssetOutlook(*row) for row in self.work_list.rows(self.work_list.order))

    @cached_property
    def not_offered(self) -> tuple[BarredJob, ...]:
        return tuple(self.work_list.barred())

    def assets_covered(self) -> int:
        return len(self.programme)

    def level_rate(self, criterion: Criterion) -> float:
        """An amount paid at the start of every period, for ever."""
        return 1 - self.programme.discount

    def decisions(self) -> Mapping[str, str]:
        return {row[0]: row[3] for row in self.work_list.rows(np.arange(len(self.programme)))}

    def brief_decisions(self) -> Mapping[str, str]:
        if len(self.programme) <= MAX_SUBJECTS_LISTED:
            return self.decisions()
        found = {}
        for kind, assets in zip(self.programme.types, self.programme.members, strict=True):
            counts = np.bincount(self.work_list.actions[assets], minlength=len(kind.actions)).tolist()
            done = [f"{count:,} {name}" for name, count in zip(kind.actions[1:], counts[1:], strict=True) if count]
            found[kind.name] = ", ".join(done) or kind.actions[0]
        return found

    def figures(self) -> Mapping[str, float | None]:
        first, last = self.periods[0], self.periods[-1]
        return {
            "lower_bound": self.lower_bound,
            "standard_error": self.standard_error,
            "gap": self.gap,
            "first_budget": self.budget,
            "first_spend": first.spend.mean,
            "final_poor": last.poor.mean,
            "final_backlog": last.backlog.mean,
        }
