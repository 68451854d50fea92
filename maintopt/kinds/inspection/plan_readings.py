"""Each asset's next job and inspection, from its readings. A plan from states does not load their solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, quoted
from maintopt.kinds.inspection.by_age import IDLE, Timing
from maintopt.kinds.inspection.latent import ONLY_TECHNIQUE, LatentModel
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.plan import Wear, left_waiting
from maintopt.planning.worklist import WorkPlan, labels, work_plan
from maintopt.pomdp.beliefs import BLANK, BeliefFilter, Histories, mean_price
from maintopt.pomdp.process import HiddenModel, distinct_rows, normalised
from maintopt.pomdp.simplify import SearchResult
from maintopt.pomdp.solution import RuleSolution
from maintopt.reports.tables import TEXT, Column, coded
from maintopt.scenario.scenario import Scenario


class _WearFilter(BeliefFilter[HiddenModel[LatentModel]]):
    """The beliefs of inspected assets. Between two rows come the first one's `action`, at once, and then wear."""

    def __init__(self, model: HiddenModel[LatentModel], search: SearchResult, histories: Histories) -> None:
        latent, asset = model.latent, model.latent.asset
        if latent.is_state_seen:
            message = "the cell is empty. Give the state that was found."
            histories.register.table.refuse(histories.reading_column, histories.readings == BLANK, lambda row: message)
        likelihood = model.process.likelihood[: len(latent.methods), : len(asset.states)]
        finite = asset.intervals[np.isfinite(asset.intervals)]
        super().__init__(
            model,
            search,
            histories,
            start=asset.start,
            is_announced=asset.announced,
            likelihood=likelihood,
            actions=asset.action_names,
            transitions=np.array([action.chances for action in asset.actions]),
            is_available=asset.is_available,
            inspects=np.ones(model.process.option_count, dtype=bool),
            longest_step=float(finite.max(initial=0)),
        )
        names = [method.name or ONLY_TECHNIQUE for method in latent.methods]
        self.techniques = histories.techniques(names, likelihood, self.is_read)
        waited = histories.calendar.since(histories.seen).max(), np.ptp(histories.seen) / histories.calendar.scale
        self.wear = Wear(asset, float(np.nanmax([0, *waited, *self.ages, *finite])) or 1.0)
        self._is_unmended = np.zeros(len(self.done), dtype=bool)
        outcomes = (self.moves[offered, state] for state, offered in enumerate(asset.is_available.T))
        self._has_choice = np.array([np.ptp(each, axis=0).any() for each in outcomes])  # it matters what was done

    def arrive(self, beliefs: Floats, before: Ints | None, gaps: Floats, rows: Ints) -> Floats:
        if before is not None:
            # An announced failure with no action must have been mended, since the asset went on.
            done = self.done[before]
            if (unmended := (done == BLANK) & (beliefs @ self.is_announced > 0.5)).any():
                done[unmended] = self.model.latent.parts(self.options(beliefs[unmended], done[unmended]))[0]
                self._is_unmended[before[unmended]] = self._has_choice[beliefs[unmended].argmax(axis=1)]
            beliefs = self.moved(beliefs, done)
        return self.wear.after(beliefs, gaps)

    def likelihood_at(self, rows: Ints) -> Floats:
        """The chance of what each row says. An action that is available only in announced failures tells of one."""
        likelihood, done, table = super().likelihood_at(rows), self.done[rows], self.histories.register.table
        is_unread = (self.histories.readings[rows] == BLANK) & (done != BLANK)
        repairs = is_unread & ~(self.is_available @ ~self.is_announced)[done]
        likelihood[repairs] = self.is_available[done[repairs]]
        self.tells_of_announced[rows[repairs]] = True
        wrong = np.zeros(len(self.done), dtype=bool)
        wrong[rows] = (done != BLANK) & ~(self.is_available[done] & (likelihood > 0)).any(axis=1)
        table.refuse(
            "action", wrong, lambda row: f"{quoted(table.columns['action'][row])} is not offered on this finding."
        )
        return likelihood

    def options(self, beliefs: Floats, done: Ints) -> Ints:
        """The best option for each belief; among those with the action that was done, if one was."""
        process = self.model.process
        first, kind = distinct_rows(np.column_stack([beliefs, done]).view(np.int64))
        actions = self.model.latent.parts(np.arange(process.option_count))[0]
        whole = np.pad(beliefs[first], ((0, 0), (0, process.state_count - beliefs.shape[1])))
        return self.search.best_options(whole, (done[first, None] == BLANK) | (done[first, None] == actions))[kind]

    def warnings(self) -> Iterator[Diagnostic]:
        yield from super().warnings()
        if len(rows := self.histories.lines[self._is_unmended]):
            yield Diagnostic.warning(
                "action-assumed",
                rows.place,
                f"a failure has no `action` ({rows}), so the rule's own is taken to have been done.",
            )


def plan_from_readings(scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
    model, latent, histories = scenario.model, scenario.model.latent, Histories(scenario)
    tracker, calendar, asset = _WearFilter(model, solution.inspecting, histories), histories.calendar, latent.asset
    beliefs, seen, done = tracker.last_beliefs(), histories.seen[histories.last], tracker.done[histories.last]
    if solution.by_age:
        return _plan_by_age(solution, tracker, tracker.moved(beliefs, done))
    options = tracker.options(beliefs, done)
    actions, intervals, methods = latent.parts(options)
    interval, after = asset.intervals[intervals], tracker.moved(beliefs, actions)
    is_idle = np.array([action.changes_nothing[action.is_available].all() for action in asset.actions])
    acts = (done == BLANK) & ~is_idle[actions]
    inspects, next_inspection = ~acts & np.isfinite(interval), calendar.after(seen, interval)
    due, wait = np.where(acts, seen, next_inspection), np.where(inspects, interval, 0)

    # These are for an asset that has announced no failure since it was seen.
    elapsed = np.maximum(calendar.since(seen), 0)
    then = tracker.wear.after(normalised(tracker.wear.after(after, np.minimum(elapsed, wait))), np.abs(wait - elapsed))
    at_job = np.where(inspects[:, None], normalised(then), beliefs)
    costs = np.where(inspects[:, None], latent.inspection_cost[methods], _action_costs(asset)[actions])
    delay = _hidden_delay_costs(latent, solution.search, calendar.month, at_job, options, inspects)

    action_names, names = asset.action_names, [method.name for method in latent.methods]
    jobs = [*action_names, *(f"inspect by {name}" if name else "inspect" for name in names)]
    return work_plan(
        solution,
        histories.register,
        action=coded([*action_names, "none"], np.where(done == BLANK, actions, len(action_names))),
        has_job=acts | inspects,
        due=due,
        cost=np.where(acts | inspects, mean_price(costs, at_job), math.nan),
        failure_chance=np.where(inspects & ~calendar.is_past(due), np.clip(1 - then @ ~asset.failed, 0, 1), math.nan),
        delay_cost=np.where(acts | inspects, delay, math.nan),
        urgency=beliefs @ latent.name_of,
        columns=[
            calendar.column("next_inspection", None, next_inspection),
            labels("technique", None, [*names, None], np.where(np.isfinite(interval), methods, len(names))),
            labels("job", None, jobs, np.where(inspects, len(action_names) + methods, actions)),
            *tracker.columns(np.where(done[:, None] == BLANK, beliefs, after), None),
        ],
        notes=tracker.notes("each asset's last row"),
        warnings=tracker.warnings(),
        fields={"by_age": False},
    )


def _action_costs(asset: Asset) -> Floats:
    return np.array([(action.chances * action.cost).sum(axis=1) for action in asset.actions])


def _plan_by_age(solution: RuleSolution, tracker: _WearFilter, beliefs: Floats) -> WorkPlan:
    """The work list with no inspections. `beliefs` are those after each asset's last row and any work in it."""
    latent, histories, calendar = solution.model.latent, tracker.histories, tracker.histories.calendar
    asset, timing, seen = latent.asset, Timing(latent, solution.search), histories.seen[histories.last]
    likeliest, is_down = np.eye(beliefs.shape[1])[beliefs.argmax(axis=1)], beliefs @ asset.announced > 0.5
    left = np.where(is_down[:, None], likeliest, normalised(beliefs * ~asset.announced))
    jobs, wait = timing.cheapest(left)
    actions, has_job, due = timing.actions[jobs], np.isfinite(wait), calendar.after(seen, wait)

    # These are for an asset that has announced no failure since it was seen.
    elapsed = np.maximum(calendar.since(seen), 0)
    until = np.maximum(elapsed, np.where(has_job, wait, 0))
    wear = Wear(asset, float(until.max()) or 1.0)
    then = wear.after(normalised(wear.after(left, elapsed)), until - elapsed)
    runs = (then.sum(axis=1) > 0) & ~is_down
    at_job, is_coming = np.where(runs[:, None], normalised(then), left), until > elapsed

    # Where a schedule has several sorts of job, only one that renews is called a replacement.
    is_mixed = len(set(timing.actions.tolist()) & set(np.flatnonzero(asset.is_available @ ~asset.announced))) > 1
    renews = [bool((action.chances[action.is_available, 0] == 1).all()) for action in latent.given.actions]
    names = ["replace" if does or not is_mixed else name for name, does in zip(asset.action_names, renews, strict=True)]
    names[IDLE], action = asset.action_names[IDLE], coded(asset.action_names, actions)
    return work_plan(
        solution,
        histories.register,
        action=action,
        has_job=has_job,
        due=due,
        cost=np.where(has_job, mean_price(_action_costs(asset)[actions], at_job), math.nan),
        failure_chance=np.where(is_coming, np.clip(1 - then @ ~asset.failed, 0, 1), math.nan),
        delay_cost=np.where(has_job, timing.delay_costs(at_job, jobs, calendar.month), math.nan),
        urgency=beliefs @ latent.name_of,
        columns=[
            calendar.column("next_inspection", None, np.full(len(due), math.inf)),
            labels("technique", None, [None], np.zeros_like(jobs)),
            labels("job", None, names, actions),
            Column(None, "Action", TEXT, action),
            *tracker.columns(beliefs, None),
        ],
        notes=tracker.notes("each asset's last row"),
        warnings=tracker.warnings(),
        fields={"by_age": True},
    )


def _hidden_delay_costs(
    latent: LatentModel, search: SearchResult, month: float | None, beliefs: Floats, options: Ints, inspects: Mask
) -> Floats:
    """The cost of leaving each asset for a month and then inspecting, over inspecting or acting now."""
    if month is None:
        return np.full(len(beliefs), math.nan)
    waiting, methods = replace(latent, given=left_waiting(latent.given, month)).process, latent.parts(options)[2]
    whole = np.pad(beliefs, ((0, 0), (0, latent.process.state_count - beliefs.shape[1])))
    now = np.where(inspects, search.values(beliefs, methods, waiting), search.values(whole, options, latent.process))
    extra = search.values(beliefs, len(latent.methods) + methods, waiting) - now
    # An announced failure cannot wait. Where the long-run cost depends on the state, a delay has no one price.
    has_price = (beliefs @ latent.asset.announced < 0.5) & (np.abs(extra) < 1e4 * np.abs(latent.process.cost).max())
    return np.where(has_price, extra, math.nan)
