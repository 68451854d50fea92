"""Whether the records support a change from today's practice, and what it would save.

The optimum of a fitted law follows every accident of the fit, and may lie at ages that no unit reached. So the
candidate stays near the ages on record, and is advised only if it wins in nearly all draws and wear-out is seen.
docs/advice.md has the rule, and how it fares on plants whose truth is known.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, finite_or_none
from maintopt.base.results import DRAWS, Advice, Today, Units
from maintopt.errors import NoAnswerError
from maintopt.kinds.lifetime.batch import COST
from maintopt.kinds.lifetime.draws import Draws
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.optimise import (
    BestInterval,
    cheapest_up_to,
    curve_of,
    quietly,
    why_never,
    why_out_of_reach,
)
from maintopt.numerics.distributions import cumulative_hazards
from maintopt.numerics.mle import central_range
from maintopt.records.evidence import Evidence
from maintopt.records.lifetime_fit import FEW_FAILURES
from maintopt.reports.format import counted, duration, percent

_MOST_OUTLIVING = 0.1  # the reach, for records that reach far
_STEP = 1.25  # times the reach
_LEAST_CHANCE, _LEAST_SAVING = 0.975, 0.02
_WEAR_SEEN, _WEAR_NOT_RULED_OUT = 0.95, 0.05  # shares of the draws; the second serves where the records reach far
_JUST_AFTER = 1 + 1e-6

_ONE_STEP = (
    "This is one step, as far as the ages on record allow. A longer interval may be cheaper still, so fit again once "
    "units have reached this one."
)
_KEEPING_TO_IT = (
    "The interval is near today's usual one. The saving comes from keeping to it, since many units are now renewed "
    "much earlier or later."
)
_UNLIKE_JOBS = (
    "In the log a failure costs no more than a planned job, so the two are not the same renewal. Class small repairs "
    "and visits under `jobs`, or give the whole cost of a failure as `failure_cost`."
)
_NO_WEAR = "The records do not show that failures come more often with age, so planned work may prevent none of them."
_NO_WEAR_BEHIND_WORK = (
    "The records show no wear-out. The planned work may be needless, or it may be visits that renew nothing, or it "
    "may be what hides the wear-out. Try the candidate on a few units: their failures will show whether it is safe."
)
_UNSURE = (
    f"A change looks cheaper, but it must win in {_LEAST_CHANCE:.1%} of the draws from the fit, and does not. Try the "
    "candidate on a few units: their failures will show whether the gain is real."
)
_NO_GAIN = f"No interval that the records reach would save {_LEAST_SAVING:.0%}."


@dataclass(frozen=True, eq=False)
class Verdict:
    """The tests of a candidate against today's practice. `best` is the optimum of the law, unless that is rejected."""

    draws: Draws
    evidence: Evidence
    best: BestInterval | None
    has_fitted_cost: bool
    units: Units

    @property
    def model(self) -> LifetimeModel:
        return self.draws.model

    @cached_property
    def today(self) -> IntervalRule:
        return self.model.rules[0]

    @cached_property
    def todays_rate(self) -> float:
        return curve_of(self.model.under(self.today)).rate(self.today.timing)[0]

    @cached_property
    def is_incomparable(self) -> bool:
        """Whether today's practice is to mend for ever, whose cost lies wholly at ages that no record shows."""
        mends_for_ever = self.today.is_never and not self.model.under(self.today).strategy_class.failure_renews
        return mends_for_ever and not (self.model.discount_rate and math.isfinite(self.todays_rate))

    @cached_property
    def breaks_limit(self) -> bool:
        return not curve_of(self.model.under(self.today)).allows(self.today.timing)

    @cached_property
    def bound(self) -> float:
        """The longest interval that may be advised; infinite where the records reach far."""
        reach, model = self.evidence.reach, self.model
        reaches_far = model.strategy_class.failure_renews and model.distribution.survival(reach) <= _MOST_OUTLIVING
        return math.inf if reaches_far else _STEP * reach

    @cached_property
    def candidate(self) -> IntervalRule:
        curve, best = curve_of(self.model), self.best
        interval = best.interval if best and best.interval <= self.bound else cheapest_up_to(curve, self.bound)
        if interval is None and not self.breaks_limit:
            return self.today
        # A limit comes before the bound.
        if (interval := interval or (best.interval if best else cheapest_up_to(curve, math.inf))) is None:
            raise NoAnswerError(why_out_of_reach(curve, curve.grid()))
        return IntervalRule("the candidate", interval)

    @cached_property
    def _rates(self) -> tuple[Floats, Floats]:
        """By draw, the cost rate of today's practice and what the candidate saves on it, where both are known."""
        today, candidate = (rates[COST] for rates in self.draws.rates(self.today, self.candidate))
        with np.errstate(invalid="ignore"):
            savings = today - candidate
        if not (is_known := np.isfinite(savings)).any():
            raise NoAnswerError(f"The cost of today's practice, {self.today.name!r}, overflows. Check its interval.")
        return today[is_known], savings[is_known]

    @cached_property
    def chance_of_gain(self) -> float:
        today, savings = self._rates
        return float((savings > 1e-9 * today).sum() / DRAWS)

    @cached_property
    def share_saved(self) -> float:
        today, savings = self._rates
        return float(savings.sum() / (today.sum() or 1))

    @cached_property
    @quietly
    def shows_wear(self) -> bool:
        """Whether the hazard just after the candidate, or the reach, exceeds its mean before then."""
        age = min(self.candidate.interval, self.evidence.reach)
        by_then, soon_after = cumulative_hazards(self.draws.distributions, age * np.array([1, _JUST_AFTER])).T
        share = np.mean(soon_after > by_then * _JUST_AFTER * (1 + 1e-12))
        return bool(share >= (_WEAR_NOT_RULED_OUT if math.isinf(self.bound) else _WEAR_SEEN))

    @property
    def are_jobs_unlike(self) -> bool:
        """Whether the log's failures cost no more than its planned jobs, and so cannot be the same renewal."""
        curve = curve_of(self.model)
        is_compared = self.has_fitted_cost and self.model.strategy_class.failure_renews
        return is_compared and curve.failure_price <= curve.planned_price

    @cached_property
    def is_change(self) -> bool:
        if self.breaks_limit:
            return True
        if self.is_incomparable:
            return self.shows_wear and self.candidate is not self.today
        is_gain = self.chance_of_gain >= _LEAST_CHANCE and self.share_saved >= _LEAST_SAVING
        return is_gain and self.shows_wear and not self.are_jobs_unlike

    @property
    def rule(self) -> IntervalRule:
        return self.candidate if self.is_change else self.today

    @property
    def priced_in(self) -> LifetimeModel:
        """A unit that is to be mended for ever, as no wear-out is seen, goes on failing as often as it has."""
        return self.draws.steadied().model if self.is_incomparable and not self.is_change else self.model

    def _todays_figures(self, sign: float) -> Today:
        rule, curve = self.today, curve_of(self.priced_in.under(self.today))
        if self.is_change and self.is_incomparable:
            return Today(rule.name, None, None, None)
        objective = finite_or_none(sign * curve.objective(curve.rate(rule.timing)[0]))
        failure_rate = finite_or_none(curve.long_run(rule.timing).failure_rate)
        return Today(rule.name, finite_or_none(rule.interval), objective, failure_rate, varies=bool(rule.practice))

    def advice(self, sign: float) -> Advice:
        """`sign` turns a cost into the goal's terms."""
        is_priced = self.is_change and not self.is_incomparable
        worth = curve_of(self.model).objective(1.0)
        savings = self._rates[1] * worth if is_priced else np.zeros(1)
        figures = (None,) * 3 if self.is_change and not is_priced else _promised(savings, self.todays_rate * worth)
        return Advice(
            verdict="change" if self.is_change else "keep",
            interval=finite_or_none(self.rule.interval),
            saving=figures[0],
            low=figures[1],
            high=figures[2],
            candidate=finite_or_none(self.candidate.interval),
            chance_of_gain=None if self.is_incomparable else self.chance_of_gain,
            reach=self.evidence.reach,
            basis="bands" if self.evidence.fits_poorly else "law",
            today=self._todays_figures(sign),
            failures=self.evidence.failures,
            data=self._state_of_data(),
            is_fixed=not self.is_change or self.candidate.interval == self.bound < math.inf,
            is_worth_trying=self.is_worth_trying,
            reason=self._reason(),
            why=self.why,
            savings=savings,
        )

    def _state_of_data(self) -> str:
        if self.evidence.failures < FEW_FAILURES:
            return f"only {counted(self.evidence.failures, 'failure')}"
        if self.are_jobs_unlike:
            return "planned jobs cost more"
        # Where the records reach far, the test asks only that wear-out is not ruled out.
        if not self.shows_wear or self.candidate.is_never:
            return "no wear-out seen"
        if self.evidence.fits_poorly:
            return "law rejected; wear-out seen"
        if self.evidence.inconclusive:
            return "wear-out is unsure"
        return "wear-out seen; few old lives" if self.candidate.interval == self.bound else "wear-out seen"

    @property
    def is_worth_trying(self) -> bool:
        """Whether the candidate is turned down for a doubt that a trial would settle."""
        if self.is_change or self.is_incomparable or self.are_jobs_unlike or self.candidate.timing == self.today.timing:
            return False
        return self.share_saved >= _LEAST_SAVING if self.shows_wear else self._has_work_to_spare

    @property
    def _has_work_to_spare(self) -> bool:
        """Whether most units are renewed by plan today, or the candidate would end what planned work there is."""
        return math.isfinite(self.today.interval) or (self.candidate.is_never and not self.today.is_never)

    @cached_property
    def why(self) -> str | None:
        """Why today's practice is kept, or why a change is no plain optimum, in words that groups can share."""
        ends_in_never = (self.best.interval if self.best else self.candidate.interval) == math.inf
        if self.rule.is_never and ends_in_never:
            return why_never(curve_of(self.model), self.best, self.evidence)
        if self.is_change:
            is_near = self.today.practice and 1 / _STEP < self.candidate.interval / self.today.interval < _STEP
            return _ONE_STEP if self.candidate.interval == self.bound else _KEEPING_TO_IT if is_near else None
        if self.are_jobs_unlike:
            return _UNLIKE_JOBS
        if not self.shows_wear:
            return _NO_WEAR_BEHIND_WORK if self._has_work_to_spare else _NO_WEAR
        return _UNSURE if self.is_worth_trying else _NO_GAIN

    def _reason(self) -> str | None:
        if self.is_change:
            return self.why
        candidate = (
            "to do no planned work" if self.candidate.is_never else duration(self.candidate.interval, self.units)
        )
        chance = f", and it wins in {percent(self.chance_of_gain)} of the draws" if self.why == _UNSURE else ""
        return f"{self.why} The candidate is {candidate}{chance}." if self.is_worth_trying else self.why


def _promised(savings: Floats, todays_cost: float) -> tuple[float, float, float]:
    """The mean and the range. The median stands in for a mean that a few wild draws carry past all sense."""
    mean, (low, high) = float(savings.mean()), central_range(savings)
    return mean if low <= mean <= min(high, todays_cost) else float(np.median(savings)), low, high
