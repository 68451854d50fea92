"""Each asset's next job and its forecast, from its readings. A plan from states does not load their solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, quoted
from maintopt.forecast.simulator import Simulation
from maintopt.kinds.inspection.by_age import IDLE, Timing
from maintopt.kinds.inspection.latent import ONLY_TECHNIQUE, LatentModel
from maintopt.kinds.inspection.plan import Wear, left_waiting
from maintopt.kinds.inspection.simulate import AssetSimulator, Routine
from maintopt.kinds.inspection.today import resumed
from maintopt.planning.worklist import WHEN_CHEAPEST, WorkPlan, labels, work_plan
from maintopt.pomdp.beliefs import BLANK, BY_CHANCES, BeliefFilter, Histories, mean_price
from maintopt.pomdp.process import HiddenModel, distinct_rows, normalised
from maintopt.pomdp.simplify import SearchResult
from maintopt.pomdp.simulate import BY_LAST_READING, answer_from, baseline_from
from maintopt.pomdp.solution import RuleSolution
from maintopt.reports.tables import coded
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
        self._wear = Wear(
            asset, float(np.nanmax([np.ptp(histories.seen) / histories.calendar.scale, *self.ages])) or 1.0
        )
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
        return self._wear.after(beliefs, gaps)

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

    def outlook(self, beliefs: Floats, wait: Floats) -> tuple[Floats, Floats]:
        """For jobs so long after each last row, the beliefs then or today, and the chance of a failure on the way.

        Both are for an asset that has announced no failure since that row.
        """
        histories, asset = self.histories, self.model.latent.asset
        elapsed = np.maximum(histories.calendar.since(histories.seen[histories.last]), 0)
        until = np.maximum(elapsed, np.where(np.isfinite(wait), wait, 0))
        wear = Wear(asset, float(until.max()) or 1.0)
        then = wear.after(normalised(wear.after(beliefs, elapsed)), until - elapsed)
        is_coming = np.isfinite(wait) & (wait > 0) & ~histories.calendar.is_past(self.due(wait))
        at_job = np.where(then.any(axis=1, keepdims=True), normalised(then), beliefs)
        return at_job, np.where(is_coming, np.clip(1 - then @ ~asset.failed, 0, 1), math.nan)

    def settled(self, beliefs: Floats) -> Floats:
        """Each belief on its likeliest announced state, if it is probably in one, and otherwise on none."""
        likeliest, is_down = np.eye(beliefs.shape[1])[beliefs.argmax(axis=1)], beliefs @ self.is_announced > 0.5
        return np.where(is_down[:, None], likeliest, normalised(beliefs * ~self.is_announced))

    def due(self, wait: Floats) -> Floats:
        return self.histories.calendar.after(self.histories.seen[self.histories.last], wait)

    def warnings(self) -> Iterator[Diagnostic]:
        yield from super().warnings()
        if len(rows := self.histories.lines[self._is_unmended]):
            yield Diagnostic.warning(
                "action-assumed",
                rows.place,
                f"a failure has no `action` ({rows}), so the rule's own is taken to have been done.",
            )


def plan_from_readings(scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
    latent, histories = solution.model.latent, Histories(scenario)
    tracker, calendar, asset = (
        _WearFilter(scenario.model, solution.inspecting, histories),
        histories.calendar,
        latent.asset,
    )
    beliefs, done = tracker.last_beliefs(), tracker.done[histories.last]
    action_names, names = asset.action_names, [method.name for method in latent.methods]
    prices = np.array([(action.chances * action.cost).sum(axis=1) for action in asset.actions])
    left = tracker.moved(beliefs, done)
    if solution.by_age:
        timing = Timing(latent, solution.search)
        choices, wait = timing.cheapest(after := tracker.settled(left))
        at_job, chance = tracker.outlook(after, wait)
        actions, interval, methods = timing.actions[choices], np.full(len(wait), math.inf), np.zeros_like(choices)
        costs, delay = prices[actions], timing.delay_costs(at_job, choices, calendar.month)
        jobs = labels("job", None, ["replace"], methods)
    else:
        options = tracker.options(beliefs, done)
        actions, intervals, methods = latent.parts(options)
        interval = asset.intervals[intervals]
        acts = (done == BLANK) & ~_is_idle(latent)[actions]
        wait, inspects = np.where(acts, 0, interval), ~acts & np.isfinite(interval)
        at_job, chance = tracker.outlook(tracker.moved(beliefs, actions), wait)
        at_job = np.where(inspects[:, None], at_job, beliefs)
        costs = np.where(inspects[:, None], latent.inspection_cost[methods], prices[actions])
        delay = _hidden_delay_costs(latent, solution.search, calendar.month, at_job, options, inspects)
        looks = [f"inspect by {name}" if name else "inspect" for name in names]
        jobs = labels("job", None, [*action_names, *looks], np.where(inspects, len(action_names) + methods, actions))
        actions = np.where(done == BLANK, actions, len(action_names))
    has_job = np.isfinite(wait)
    return work_plan(
        solution,
        histories.register,
        action=coded([*action_names, "none"], actions),
        has_job=has_job,
        due=tracker.due(wait),
        cost=np.where(has_job, mean_price(costs, at_job), math.nan),
        failure_chance=chance,
        delay_cost=np.where(has_job, delay, math.nan),
        urgency=(left if solution.by_age else beliefs) @ latent.name_of,
        columns=[
            calendar.column("next_inspection", None, tracker.due(interval)),
            labels("technique", None, [*names, None], np.where(np.isfinite(interval), methods, len(names))),
            jobs,
            *tracker.columns(left, None),
        ],
        notes=tracker.notes("each asset's last row", WHEN_CHEAPEST if solution.by_age else BY_CHANCES),
        warnings=tracker.warnings(),
        fields={"by_age": solution.by_age},
    )


def _is_idle(latent: LatentModel) -> Mask:
    return np.array([action.changes_nothing[action.is_available].all() for action in latent.asset.actions])


def from_readings(
    scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None, from_new: Simulation
) -> Simulation:
    """The forecast, with each asset's state drawn from its chances today."""
    histories, latent = Histories(scenario), solution.model.latent
    tracker = _WearFilter(scenario.model, solution.inspecting, histories)
    elapsed = histories.calendar.since(histories.seen[histories.last])
    beliefs, done = tracker.last_beliefs(), tracker.done[histories.last]
    left = tracker.settled(tracker.moved(beliefs, done))
    is_down = left @ tracker.is_announced > 0
    actions, intervals, _ = latent.parts(np.arange(solution.process.option_count))
    by_action = np.vstack([actions == np.arange(len(latent.asset.actions))[:, None], np.ones(len(actions), bool)])
    if is_timed := solution.by_age and baseline is None:
        jobs, wait = (timing := Timing(latent, solution.search)).cheapest(left)
        by_action[IDLE] &= np.isinf(latent.given.intervals[intervals])
        chain, nodes = answer_from(solution, tracker.outlook(left, wait)[0], by_action, timing.actions[jobs])
    elif baseline is None:
        chain, nodes = answer_from(
            solution, np.where(is_down[:, None], left, beliefs), by_action, np.where(is_down, BLANK, done)
        )
    else:
        chain, nodes, latent = baseline_from(solution, baseline, tracker.last_readings, left)
    routine = Routine.of_controller(latent, chain)
    if is_timed:
        # Each node gets a twin that waits, reads nothing, and then leads to it.
        edges, acts, nodes = routine.edges, is_down, nodes + len(routine.edges) * ~is_down
        twins = np.where(chain.hidden.is_announcement, edges, np.arange(len(edges))[:, None])
        routine = replace(routine, edges=np.vstack([edges, twins]), methods=np.tile(routine.methods, 2))
    else:
        actions, intervals, _ = latent.parts(chain.controller.options[nodes])
        acts, wait = (done == BLANK) & ~_is_idle(latent)[actions], latent.asset.intervals[intervals]
    today = tracker.outlook(left, np.zeros(len(left)))[0]
    forecast = resumed(AssetSimulator(routine), histories.register, today, nodes, acts, wait - np.maximum(elapsed, 0))
    warnings = *histories.register.all_warnings, *tracker.warnings()
    return from_new.started(forecast, warnings, *[BY_LAST_READING] * bool(baseline))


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
