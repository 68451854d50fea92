"""Doing without inspections: the best rule by age alone, and the cost of an asset that is watched all the time.

One job at a steady interval is searched over all intervals. Then the solver for readings, given none, tries every
other schedule, such as two services and then a replacement, and proves the bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.inspection.baselines import NO_ACTION
from maintopt.kinds.inspection.latent import LatentModel, Method
from maintopt.kinds.inspection.model import Action, Asset
from maintopt.pomdp.baselines import Point, best_fixed_interval
from maintopt.pomdp.process import NO_NODE, NO_READING, Controller, HiddenProcess, distinct_rows
from maintopt.pomdp.simplify import Goal, SearchResult, find_rule, rule_cost
from maintopt.pomdp.upper_bound import UNAVAILABLE, Backups, Effort, Evaluation

IDLE = 0  # the first action of `unseen`

_AN_INSTANT = 1e-10  # of the shortest stay in a stage
_BRIEF = 0.01  # of the shortest stay in a state
_AGES = 33
_FAR_OFF = 0.25  # of the rival's cost
_AGE_ERROR = 3e-7  # of the cost, after four grids of ages; the search passes over savings of a third of this
_ROUGH_ERROR = 3e-4  # after two
_STEPS_IN_A_LIFE, _STEPS_IN_AN_AGE = 150, 12
_FEW_STEPS, _FINER = 2, 5
_MAX_WAITS, _MIN_WAITS = 400, 50
_WAIT_WORK = 4_000_000  # waits times stages times stages, between those two


def unseen(latent: LatentModel, waits: Floats) -> LatentModel:
    """The asset with no readings and no price for a visit. One free action stands for all that change nothing."""
    given, live, nothing = latent.given, ~latent.given.announced, np.zeros(len(latent.given.states))
    idle = [
        action
        for action, staged in zip(given.actions, latent.asset.actions, strict=True)
        if staged.changes_nothing[staged.is_available].all() and not action.is_available[~live].any()
    ]
    name = next((action.name for action in idle if not (action.cost.any() or action.duration.any())), NO_ACTION)
    actions = [Action.idle(name, live), *(action for action in given.actions if action not in idle)]
    blind = Method(None, nothing, nothing, np.ones((len(nothing), 1)))
    given, renewing = replace(given, actions=actions, intervals=waits), {*latent.renewing} - {name}
    return replace(latent, given=given, methods=[blind], readings=[NO_READING], renewing=renewing, is_state_seen=False)


def watched(latent: LatentModel) -> HiddenProcess:
    """The process with a decision after every instant, for nothing."""
    return unseen(latent, np.array([_AN_INSTANT * _stays(latent.asset).min()])).process


def _stays(asset: Asset) -> Floats:
    """The mean stay in each state that wear leaves."""
    leaving = asset.rates.sum(axis=1)
    return 1 / leaving[leaving > 0] if leaving.any() else np.ones(1)


def shortest_wait(latent: LatentModel) -> float:
    """Without a floor, work that is free on a sound asset would go on without pause, which nobody can follow."""
    stays = _stays(latent.given)
    return float(min(_BRIEF * max(stays.min(), _BRIEF * stays.sum()), latent.given.intervals[0]))


def is_far_off(cost: float, goal: Goal) -> bool:
    return cost > goal.rival + _FAR_OFF * abs(goal.rival)


@dataclass(frozen=True)
class Schedule:
    """Numbered steps. Each is an action of `unseen`, a wait, and the step that follows if nothing is announced."""

    latent: LatentModel = field(compare=False)
    steps: Sequence[tuple[int, float, int]]
    first: Sequence[int]  # the step for each start
    repairs: Sequence[int]  # the step for each announced state

    @cached_property
    def own(self) -> LatentModel:
        """The model with just the schedule's waits."""
        return unseen(self.latent, np.unique([wait for _, wait, _ in self.steps]))

    @cached_property
    def cost(self) -> float:
        return rule_cost(self.own.process, self.controller(self.own))

    @property
    def age(self) -> float | None:
        """The time after which the steps repeat, if nothing fails."""
        path = [self.first[0]]
        while path[-1] not in path[:-1]:
            path.append(self.steps[path[-1]][2])
        waits = [self.steps[step][1] for step in path[:-1]]
        return sum(waits[path.index(path[-1]) :]) if math.isfinite(sum(waits)) else None

    def controller(self, latent: LatentModel) -> Controller:
        process, waits, lost = latent.process, latent.given.intervals, len(self.steps)
        options = [latent.option(action, int(waits.searchsorted(wait)), 0) for action, wait, _ in self.steps]
        options.append(process.option_count - 1)  # that of an asset which nobody will see again
        announced = [*self.repairs, *[lost] * process.seen.internal_states]
        edges = np.array([[onward, *announced] for onward in (*(step[2] for step in self.steps), lost)])
        edges = np.where(process.possible[options], edges, NO_NODE)
        return Controller(np.array(options), edges, np.array(self.first)).trimmed()

    def as_search(self) -> SearchResult:
        """The schedule with its values. The bound is that of a rough search, and covers only steady rules."""
        process, rule = self.own.process, self.controller(self.own).merged()
        values, bound = Evaluation(process, rule, Effort(math.inf)), self.cost - _ROUGH_ERROR * abs(self.cost)
        return SearchResult(process, None, rule, self.cost, values.nodes, values.gain, bound, 0.0, ())


def _steady(latent: LatentModel, wait: float, job: int, *repairs: int) -> Schedule:
    """One job, done whenever this long has passed since the last work."""
    announced, starts = latent.given.announced, latent.name_of[latent.process.starts.argmax(axis=1)]
    steps = [(action, wait, 1) for action in (IDLE, job, *repairs)]
    return Schedule(latent, steps, ((1 + np.cumsum(announced)) * announced)[starts].tolist(), range(2, len(steps)))


def _best_steady(latent: LatentModel, waits: Floats, start: Point | None) -> tuple[float, Point]:
    own = unseen(latent, waits)
    announced, is_available = own.given.announced, own.blind.is_available
    jobs = np.flatnonzero(is_available[:, ~announced].any(axis=1)).tolist()[1:] or [IDLE]
    repairs = [np.flatnonzero(offered).tolist() for offered in is_available.T[announced]]
    return best_fixed_interval(
        own.process,
        lambda point: _steady(own, waits[point[0]], *point[1:]).controller(own),
        [range(len(waits)), jobs, *repairs],
        [start] if start else [(len(waits) * 3 // 4, job, *(each[0] for each in repairs)) for job in jobs],
    )


def best_steady(latent: LatentModel, goal: Goal, *, is_rough: bool) -> Schedule:
    """The best job and interval, on ever finer grids; or no planned job, if that does as well.

    The first grid is the last where the cost comes nowhere near that of the goal's rival.
    """
    waits = np.geomspace(shortest_wait(latent), 10 * _stays(latent.asset).sum(), _AGES)
    cost, point = _best_steady(latent, waits, None)
    if is_far_off(cost, goal):
        return _steady(latent, float(waits[point[0]]), *point[1:])
    for _ in range(1 if is_rough else 3):
        waits = np.geomspace(waits[max(point[0] - 1, 0)], waits[min(point[0] + 1, _AGES - 1)], _AGES)
        point = _best_steady(latent, waits, (_AGES // 2, *point[1:]))[1]
    steady = _steady(latent, float(waits[point[0]]), *point[1:])
    never = _steady(latent, math.inf, IDLE, *_best_steady(latent, np.array([math.inf]), (0, *point[1:]))[1][2:])
    return never if never.cost <= steady.cost + _AGE_ERROR * abs(steady.cost) / 3 else steady


def _in_jobs(latent: LatentModel, controller: Controller) -> Schedule:
    """A rule that decides after every short wait, as a step for each job."""
    actions, onward = latent.parts(controller.options)[0].tolist(), controller.edges[:, 0].tolist()
    numbers, steps = {NO_NODE: NO_NODE}, list[tuple[int, float, int]]()

    def number(node: int) -> int:
        return numbers.setdefault(node, len(numbers) - 1)

    first, repairs = ([*map(number, nodes.tolist())] for nodes in (controller.first, controller.edges[:, 1:].max(0)))
    while len(steps) < len(numbers) - 1:
        node = list(numbers)[len(steps) + 1]
        after, turns = onward[node], 1
        while after != NO_NODE and actions[after] == IDLE and turns <= len(actions):
            after, turns = onward[after], turns + 1
        ends, wait = after == NO_NODE or actions[after] == IDLE, turns * float(latent.given.intervals[0])
        steps.append((actions[node], math.inf if ends else wait, number(node if ends else after)))
    return Schedule(latent, steps, first, repairs)


def best_schedule(steady: Schedule, goal: Goal) -> tuple[Schedule, SearchResult, float]:
    """The best of all schedules, its search, and the time of which the waits that the bound covers are multiples."""
    shortest = shortest_wait(steady.latent)
    step = max(float(_stays(steady.latent.asset).sum()) / _STEPS_IN_A_LIFE, shortest)
    if age := steady.age:
        step = age / min(max(round(age / step), _STEPS_IN_AN_AGE), int(age / shortest) or 1)
    best, search = _best_in_steps(steady, goal, step)
    # A short wait, such as one between two jobs, may gain from finer steps. But they make a harder search.
    has_short_wait = best != steady and best.own.given.intervals[0] <= _FEW_STEPS * step
    if has_short_wait and search.bound <= goal.rival and (short := max(step / _FINER, shortest)) < step:
        finer, other = _best_in_steps(steady, goal, short)
        if other.cost < search.cost:
            return finer, other, short
    return best, search, step


def _best_in_steps(steady: Schedule, goal: Goal, step: float) -> tuple[Schedule, SearchResult]:
    """The steady rule, if that is within the tolerance; or else the best whose waits are multiples of the step."""
    stepped, cost = unseen(steady.latent, np.array([step])), steady.cost
    found = find_rule(stepped.process, goal)
    bound = min(found.bound, cost) - _AGE_ERROR * abs(cost)
    is_enough = cost - bound <= goal.tolerance * abs(cost) or cost <= found.cost + _AGE_ERROR * abs(cost)
    best = steady if is_enough else _in_jobs(stepped, found.controller)
    return best, replace(best.as_search(), bound=bound, work=found.work, history=found.history)


class Timing:
    """When work is cheapest for an asset with given chances of each stage, if a rule by age is followed after it."""

    def __init__(self, latent: LatentModel, search: SearchResult) -> None:
        self._latent, self._gain, process = latent, search.gain, latent.process
        stages, backups = np.eye(process.state_count)[: len(latent.name_of)], Backups(process, Effort(math.inf))
        actions, waits, _ = latent.parts(np.arange(process.option_count))
        is_job = (actions != IDLE) | np.isinf(latent.given.intervals[waits])
        # The jobs to choose from are the rule's own, and the best for each stage.
        jobs = backups.backed_up(search.onward, stages, np.tile(is_job, (len(stages), 1)), search.gain)
        jobs = jobs.joined(search.onward)
        distinct = distinct_rows(np.column_stack([jobs.options, jobs.edges]))[0]
        jobs = jobs.take(distinct[is_job[jobs.options[distinct]]])
        self.actions, self._now = actions[jobs.options], backups.barred(jobs)[:, : len(stages)]

    def _after(self, waits: Floats) -> Floats:
        """By wait, job and stage, the cost of waiting and then doing the job. An announced failure cannot wait."""
        given, announced = self._latent.given, self._latent.asset.announced
        waiting = replace(given, actions=[Action.idle("", np.ones(len(given.states), dtype=bool))], intervals=waits)
        process, ending = replace(self._latent, given=waiting).process, self._now.copy()
        ending[:, announced] = ending[:, announced].min(axis=0)
        costs = (process.cost - self._gain * process.effective_time)[:, None] + ending @ process.kernel.swapaxes(1, 2)
        return np.where(announced, UNAVAILABLE, costs[: len(waits)])

    def cheapest(self, beliefs: Floats) -> tuple[Ints, Floats]:
        """Each belief's job, and the wait for it. A belief lies on one announced state, or on none."""
        own, life = self._latent.given.intervals, _stays(self._latent.asset).sum()
        own, count = own[np.isfinite(own)], max(min(_WAIT_WORK // beliefs.shape[1] ** 2, _MAX_WAITS), _MIN_WAITS)
        longest = own.max(initial=0) or life
        near, far = np.linspace(0, longest, count + 1), np.geomspace(longest, 10 * life + longest, count // 2)
        waits = np.unique([*near, *own, *far])
        costs = np.concatenate([self._now[None], self._after(waits[1:])])
        # A job that is so far off that it makes no difference is no job.
        costs[:, self.actions == IDLE] -= _AGE_ERROR * np.abs(self._now[self._now < UNAVAILABLE]).max()
        costs, (first, kind) = costs.reshape(-1, beliefs.shape[1]), distinct_rows(beliefs.view(np.int64))
        parts = np.array_split(beliefs[first], 1 + len(first) * len(costs) // _WAIT_WORK)
        best = np.concatenate([(part @ costs.T).argmin(axis=1) for part in parts])[kind]
        which, jobs = np.divmod(best, len(self.actions))
        return jobs, np.where(self.actions[jobs] == IDLE, math.inf, waits[which])

    def delay_costs(self, beliefs: Floats, jobs: Ints, delay: float | None) -> Floats:
        """What it costs to put each job off, from the beliefs at its time. NaN where it cannot wait."""
        if delay is None:
            return np.full(len(jobs), math.nan)
        extra = (beliefs * (self._after(np.array([delay]))[0] - self._now)[jobs]).sum(axis=1)
        return np.where(beliefs @ self._latent.asset.announced > 0, math.nan, extra)
