"""A solution's amounts as a budget holder counts them: per year, where the criterion and the time unit allow."""

from __future__ import annotations

from dataclasses import dataclass

from maintopt.base.criterion import Criterion
from maintopt.base.solution import Baseline, Solution
from maintopt.reports.wording import counted, per_year


@dataclass(frozen=True)
class Yearly:
    """An objective times `factor` is an amount `span`, such as "a year"."""

    factor: float
    span: str
    remark: str = ""

    @classmethod
    def of(cls, solution: Solution, criterion: Criterion) -> Yearly:
        units, rate = solution.context.units, solution.level_rate(criterion)
        if rate is None:
            span = f"over {counted(criterion.horizon, 'decision')}" if criterion.horizon else "at present value"
            return cls(1.0, f"{span}, summed over states" if criterion.is_summed else span)
        is_discounted = criterion.discount_rate or criterion.discount
        remark = "Amounts are the steady ones that have the same present value." if is_discounted else ""
        if (yearly := per_year(rate, units)) is None:
            return cls(rate, f"per {units.time_name}", remark)
        return cls(yearly, "a year", remark)


def todays_practice(solution: Solution) -> Baseline | None:
    """The first baseline: the user's own, or else the nearest rival."""
    return next(iter(solution.baselines), None)


def saving_of(rule: Baseline, solution: Solution) -> float:
    """0 where the difference is no more than rounding."""
    return rule.saving if abs(rule.saving) > 1e-9 * abs(solution.objective) else 0.0
