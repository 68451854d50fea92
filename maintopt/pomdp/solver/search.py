"""The best rule for a hidden process, between two proven figures."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import Progress
from maintopt.pomdp.chain import RuleChain
from maintopt.pomdp.controller import Controller
from maintopt.pomdp.process import HiddenProcess, normalised
from maintopt.pomdp.solver.backups import Backups, Nodes
from maintopt.pomdp.solver.certificates import proven_cost
from maintopt.pomdp.solver.effort import Effort
from maintopt.pomdp.solver.horizon import HorizonSearch, horizon_cost
from maintopt.pomdp.solver.shrinking import Shrinker, shrunk_by_decision
from maintopt.pomdp.solver.stationary import StationarySearch
from maintopt.pomdp.solver.waits import Waits, with_waits

DEFAULT_EFFORT = 1e10
SIMPLE_MARGIN = 0.01
_SHRINKING_EFFORT = 2e9
_LONG_HORIZON = 20
_PATIENCE = 12  # rounds in which the gap does not narrow


@dataclass(frozen=True, eq=False)
class Goal:
    tolerance: float
    effort: float = DEFAULT_EFFORT
    max_rounds: int = 100_000
    progress: Progress | None = None
    subject: str = "the best rule"
    may_wait: bool = True  # a step may be many turns of an option that shows nothing


@dataclass(frozen=True, eq=False)
class Found:
    """A rule of `searched`, which is the process that was given or the same in long steps. All figures are costs."""

    searched: HiddenProcess
    waits: Waits | None
    rule: Controller
    cost: float
    onward: Nodes  # steps that may follow a first one, from any belief
    gain: float  # what their values are relative to
    bound: float
    work: float  # counted as `Effort` does
    history: tuple[tuple[float, float], ...]  # the bound and the cost after each round, not yet proven

    @property
    def controller(self) -> Controller:
        """For the process that was given."""
        return self.waits.unrolled(self.rule) if self.waits else self.rule

    def best_options(self, beliefs: Floats, candidates: Mask) -> Ints:
        """Of `searched`, by one backup. That is no worse than the best of the rule's own steps."""
        backups = Backups(self.searched, Effort(np.inf))
        return backups.backed_up(self.onward, beliefs, candidates, self.gain).options

    def values(self, beliefs: Floats, options: Ints, process: HiddenProcess) -> Floats:
        """Of taking these options of `process`, which has the same states, and then the best step for each reading."""
        successors, padding = process.successors(beliefs, options), self.searched.state_count - process.state_count
        flat = np.pad(successors.reshape(-1, process.state_count), ((0, 0), (0, padding)))
        onward = Backups(self.searched, Effort(np.inf)).best(self.onward, normalised(flat))[1] * flat.sum(axis=1)
        own = beliefs * (process.cost - self.gain * process.effective_time)[options]
        return own.sum(axis=1) + onward.reshape(successors.shape[:2]).sum(axis=1)


def rule_cost(process: HiddenProcess, controller: Controller) -> float:
    """Exact, with rounding counted against it."""
    if process.seen.criterion.horizon:
        return horizon_cost(process, controller)
    return proven_cost(RuleChain(process, controller))


def find_rule(process: HiddenProcess, goal: Goal) -> Found:
    """Improve the rule and refine the bound in turn, until they are within the tolerance or the effort is spent.

    Whenever it stops, `cost` is that of the rule, and no rule costs less than `bound`.
    """
    effort, waits = Effort(goal.effort), None
    search: StationarySearch | HorizonSearch
    if process.seen.criterion.horizon:
        search = HorizonSearch(process, effort)
    else:
        search = StationarySearch(process, effort)
        corners = search.bound.policy[: process.state_count], search.bound.visits[: process.state_count]
        if goal.may_wait and (waits := with_waits(process, *corners)):
            search = StationarySearch(waits.process, effort)
    history = _narrow(search, goal, effort)
    searched, rule, bound = search.process, search.controller, search.proven_bound()
    # Steps that save a hundredth of the tolerance are not worth reading.
    target, gap = goal.tolerance * abs(search.upper), search.upper - bound
    spare = 0.01 * gap if gap > target else min(0.01 * target, (target - gap) / 2)
    rule = _shrunk(searched, rule, search.upper, spare, thorough=False)
    return Found(searched, waits, rule, rule_cost(searched, rule), *search.onward, bound, effort.spent, tuple(history))


def _narrow(search: StationarySearch | HorizonSearch, goal: Goal, effort: Effort) -> list[tuple[float, float]]:
    history: list[tuple[float, float]] = []
    floor = 1e-13 * search.process.cost_scale
    target, gap = goal.tolerance * abs(search.lower), abs(search.lower)
    while True:
        enough = 0.01 * min(max(gap, target), 30 * target) + floor
        if history:
            search.refine_bound(max(enough, 0.01 * min(gap, abs(search.lower))))
        search.improve_rule(enough)
        history.append((search.lower, search.upper))
        target, gap = 0.95 * goal.tolerance * abs(search.upper), search.upper - search.lower
        if goal.progress:
            apart = f"within {gap / abs(search.upper):.2%}" if gap < abs(search.upper) else "far from proven"
            goal.progress(f"{goal.subject}: round {len(history)}, {apart}", min(effort.spent / effort.allowed, 1))
        earlier = history[max(len(history) - 1 - _PATIENCE, 0)]
        is_stalled = len(history) > _PATIENCE and gap > 0.999 * (earlier[1] - earlier[0])
        if gap <= max(target, floor) or effort.is_used_up or is_stalled or len(history) >= goal.max_rounds:
            return history


def simplified(found: Found) -> Found:
    """A short rule that costs at most 1% more."""
    searched, allowed = found.searched, 0.999 * SIMPLE_MARGIN * abs(found.cost)
    if (searched.seen.criterion.horizon or 0) >= _LONG_HORIZON and (steady := _steady(found, allowed)):
        return steady
    rule = _shrunk(searched, found.rule, found.cost, allowed, thorough=True)
    simple = replace(found, rule=rule, cost=rule_cost(searched, rule))
    return simple if simple.cost <= found.cost + SIMPLE_MARGIN * abs(found.cost) else found


def _steady(found: Found, allowed: float) -> Found | None:
    """Over a long horizon, a rule that never looks at the calendar may do nearly as well, and is far shorter."""
    process, seen = found.searched, found.searched.seen
    kept = 1 - 1 / (seen.criterion.horizon or 1)
    loss, criterion = 1 - kept * (1 - seen.discount_loss), replace(seen.criterion, name="discounted", horizon=None)
    endless = replace(seen, factor=kept * seen.factor, discount_loss=loss, criterion=criterion, terminal=None)
    full = find_rule(replace(process, seen=endless), Goal(SIMPLE_MARGIN / 3, _SHRINKING_EFFORT))
    for share in (1, 0.3, 0.0):
        rule = _shrunk(full.searched, full.rule, full.cost, share * SIMPLE_MARGIN * abs(full.cost), thorough=True)
        cost = horizon_cost(process, replace(full, rule=rule).controller)
        if cost <= found.cost + allowed and len(rule) < len(found.rule):
            return replace(full, rule=rule, cost=cost)
    return None


def _shrunk(process: HiddenProcess, rule: Controller, cost: float, allowed: float, *, thorough: bool) -> Controller:
    effort = Effort(_SHRINKING_EFFORT)
    if not process.seen.criterion.horizon:
        return Shrinker(process, effort).shrunk(rule, cost + allowed, thorough=thorough)
    return shrunk_by_decision(process, rule, allowed, effort)
