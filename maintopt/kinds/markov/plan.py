"""What to do to each asset, from its state or its readings."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.markov.model import MarkovModel
from maintopt.kinds.markov.readings import LatentModel
from maintopt.mdp.plan import decision_columns, mix_notes, row_of_each
from maintopt.mdp.process import ACTION_PART
from maintopt.mdp.solution import PolicySolution
from maintopt.planning.worklist import (
    Calendar,
    Dates,
    Labels,
    Numbers,
    WorkColumn,
    WorkPlan,
    other_columns,
    register_of,
    work_plan,
)
from maintopt.pomdp.beliefs import (
    BLANK,
    FROM_CHANCES,
    Filter,
    Histories,
    ages_at_first_visit,
    chance_columns,
    mean_price,
    prior_note,
    read_histories,
)
from maintopt.pomdp.process import HiddenModel, distinct_rows, normalised, times_each
from maintopt.pomdp.simplify import Goal, SearchResult, find_rule
from maintopt.pomdp.solution import RuleSolution, long_run_arrivals
from maintopt.scenario.scenario import Scenario

# What to do to each asset, from the state that it is in.


def plan(scenario: Scenario[MarkovModel], solution: PolicySolution) -> WorkPlan:
    """A scenario does not say which action is waiting, so that is taken to be the cheapest in a working state."""
    table, process, failed = register_of(scenario, "`state`"), solution.process, scenario.model.failed
    calendar, ids, states = Calendar.undated(scenario), table.ids("id"), table.indices("state", process.states, "state")
    rows, price = row_of_each(solution, states), process.cost_parts[ACTION_PART]
    waiting = process.best_rows(
        np.where(price == process.least(price)[process.state_of], solution.comparison.extra, np.inf)
    )[states]
    is_dearer = price[rows] > price[waiting]
    is_forced = (np.diff(process.first_row)[states] == 1) & (price[rows] > process.least(price).min())
    has_job = is_dearer | is_forced | failed[states]
    drift = solution.comparison.drift
    has_price = is_dearer if drift is None else is_dearer & (drift[waiting] <= 0)
    waiting_cost = np.where(has_price, np.maximum(solution.comparison.extra[waiting], 0), math.nan)
    is_a_month = np.isclose(process.sojourn[waiting], calendar.month or math.nan, rtol=0.02)
    action, details = decision_columns(solution, states, rows)
    return work_plan(
        solution,
        calendar,
        ids=ids,
        action=action,
        has_job=has_job,
        cost=price[rows],
        delay_cost=np.where(is_a_month, waiting_cost, math.nan),
        urgency=np.where(failed[states] | is_forced, math.inf, waiting_cost),
        columns={
            "state": Labels(process.states, states, "State"),
            **details,
            "waiting_cost": Numbers(waiting_cost, "" if is_a_month[has_price].all() else "Waiting one step", "money"),
        },
        carried=other_columns(table, ("state",)),
        notes=mix_notes(solution, states),
    )


# Each asset's chances of each state today, from its readings, and the action that is best for them.


_STEPS_FROM_ZERO = 100  # a first row within so many steps of time 0 counts from there
_STARTS_SOLVED_FOR = 40
_MAX_STEPS = 2.0**60


class _Tracker:
    """Between two rows come the first one's `action`, then idle steps, and then the second one's `technique`."""

    def __init__(self, model: HiddenModel[LatentModel], found: SearchResult, histories: Histories) -> None:
        self._model, self._found, self._histories = model, found, histories
        latent, process, readings = model.latent, model.process, histories.readings
        options, self._hidden = process.seen.options, ~latent.announced
        names = [option.label for option in options]
        # Where a technique is left blank, one that does no work is meant.
        looks = np.argsort(~latent.twins(latent.idle), kind="stable")
        is_read = (readings != BLANK) & ~process.is_announcement[readings]
        techniques = histories.techniques([names[look] for look in looks.tolist()], process.likelihood[looks], is_read)
        self._looks, self.done = np.where(is_read, looks[techniques], latent.idle), histories.column("action", names)
        unread = np.tile(self._hidden[:, None], (len(options), 1, 1))
        self._likelihood: Floats = np.concatenate([process.likelihood, unread], axis=2)
        self._moves = process.transitions + np.eye(process.state_count) * ~process.offered[:, :, None]
        self._lengths = process.by_option(process.seen.sojourn)[:, self._hidden].mean(axis=1)
        self._idle_length = float(self._lengths[latent.idle]) or 1.0
        self.ages = ages_at_first_visit(histories, _STEPS_FROM_ZERO * self._idle_length)
        self.filter = Filter(histories, process, process.state_count)

    def beliefs(self) -> Floats:
        """Today."""
        histories, seen, scale = self._histories, self._histories.seen, self._histories.calendar.scale
        for assets, rows, before in histories.visits():
            if before is None:
                arrived = self._priors(rows)
            else:
                gaps = (seen[rows] - seen[before]) / scale
                arrived = self._moved(self.filter.beliefs[assets], self.done[before], gaps, self._looks[rows])
            self.filter.update(assets, rows, arrived, self._likelihood[self._looks[rows], :, histories.readings[rows]])
        beliefs, done = self.filter.beliefs, self.done[histories.last]
        waits = (done == BLANK) & (beliefs @ self._hidden < 0.5)
        idle = np.full(len(done), self._model.latent.idle)
        today = self._moved(beliefs, done, histories.calendar.since(seen[histories.last]), idle) * self._hidden
        return np.where((waits | ~today.any(axis=1))[:, None], beliefs, normalised(today))

    def _priors(self, rows: Ints) -> Floats:
        process, is_known = self._model.process, ~np.isnan(self.ages)
        start, nothing = np.tile(process.seen.start, (len(rows), 1)), np.full(len(rows), BLANK)
        priors = self._moved(start, nothing, np.where(is_known, self.ages, 0), self._looks[rows])
        if not is_known.all():
            priors[~is_known] = long_run_arrivals(self._model, self._found, self._model.latent.reads)
        return priors

    def _moved(self, beliefs: Floats, done: Ints, gaps: Floats, looks: Ints) -> Floats:
        """An announced state with no action, which the asset has since left, had the one that is best there."""
        latent = self._model.latent
        done = np.where(
            (done == BLANK) & (beliefs @ self._hidden < 0.5), latent.seen_options[beliefs.argmax(axis=1)], done
        )
        acts = done != BLANK
        beliefs = np.where(acts[:, None], times_each(beliefs, self._moves, np.maximum(done, 0)), beliefs)
        left = gaps - np.where(acts, self._lengths[done], 0)
        has_own_step = left >= self._lengths[looks] / 2
        turns = np.rint(np.clip((left - self._lengths[looks]) / self._idle_length, 0, _MAX_STEPS)).astype(np.int64)
        power = self._moves[latent.idle] * self._hidden * self._hidden[:, None]
        while turns.any():
            odd = np.flatnonzero(turns & 1)
            beliefs[odd] = normalised(beliefs[odd] @ power)
            turns, power = turns >> 1, power @ power
            power /= power.max() or 1.0
        return np.where(has_own_step[:, None], times_each(beliefs * self._hidden, self._moves, looks), beliefs)


def plan_from_readings(scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
    model, histories = scenario.model, read_histories(scenario)
    process, latent, found = model.process, model.latent, solution.found
    tracker = _Tracker(model, found, histories)
    beliefs = tracker.beliefs()
    first, kind = distinct_rows(beliefs.view(np.int64))
    if scenario.criterion.horizon:
        # The scenario's own rule has steps only for what can follow its start.
        spread = first[np.argsort(beliefs[first] @ np.arange(process.state_count), kind="stable")]
        starts = beliefs[spread[np.unique(np.linspace(0, len(spread) - 1, _STARTS_SOLVED_FOR).astype(int))]]
        found = find_rule(replace(process, summed=starts), Goal(solution.tolerance))
    chosen = found.best_options(beliefs[first], np.ones((len(first), found.searched.option_count), dtype=bool))[kind]
    actions = [option.action for option in process.seen.options]
    options, then, turns = chosen, chosen, np.zeros_like(chosen)
    if waits := found.waits:
        then, turns = waits.last[chosen], waits.turns[chosen]
        options = np.where(turns > 0, waits.idle, then)
    columns: dict[str, WorkColumn] = {
        "then": Labels([*actions, None], np.where(turns > 0, then, len(actions))),
        "after_steps": Numbers(np.where(turns > 0, turns, np.nan)),
    }
    if any(option.choices for option in process.seen.options):
        columns["choices"] = Labels([dict(option.choices) or None for option in process.seen.options], options, "With")
    prices = process.by_option(process.seen.cost_parts["action"])
    last, calendar = histories.last, histories.calendar
    return work_plan(
        solution,
        calendar,
        ids=histories.ids,
        action=Labels(actions, options),
        has_job=(options != latent.idle) | (beliefs @ (latent.failed & latent.announced) > 0.5),
        cost=mean_price(prices[options], beliefs),
        urgency=beliefs @ np.arange(process.state_count),
        columns={
            "reading": Labels([*process.readings, None], histories.readings[last], "Last read"),
            "seen": Dates(histories.seen[last]),
            **chance_columns(model, beliefs),
            **columns,
        },
        carried=histories.carried(),
        notes=(
            f"{FROM_CHANCES} They are as of today, with {actions[latent.idle]} wherever no action is recorded.",
            *prior_note(np.isnan(tracker.ages)),
        ),
        warnings=(*tracker.filter.warnings(), *calendar.future_warnings(histories.seen, histories.rows, "seen")),
    )
