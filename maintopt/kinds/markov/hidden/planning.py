"""Each asset's chances of each state today, from its readings, and the action that is best for them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.markov.hidden.plant import Plant
from maintopt.planning.columns import Dates, Labels, Numbers, WorkColumn
from maintopt.planning.listing import work_plan
from maintopt.planning.result import WorkPlan
from maintopt.pomdp.controller import distinct_rows
from maintopt.pomdp.histories import (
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
from maintopt.pomdp.model import HiddenModel
from maintopt.pomdp.process import normalised, times_each
from maintopt.pomdp.solution import RuleSolution
from maintopt.pomdp.solver.search import Found, Goal, find_rule
from maintopt.pomdp.solving import long_run_arrivals
from maintopt.scenario.scenario import Scenario

_STEPS_FROM_ZERO = 100  # a first row within so many steps of time 0 counts from there
_STARTS_SOLVED_FOR = 40
_MAX_STEPS = 2.0**60


class _Tracker:
    """Between two rows come the first one's `action`, then idle steps, and then the second one's `technique`."""

    def __init__(self, model: HiddenModel[Plant], found: Found, histories: Histories) -> None:
        self._model, self._found, self._histories = model, found, histories
        plant, process, readings = model.plant, model.process, histories.readings
        options, self._hidden = process.seen.options, ~plant.announced
        names = [option.label for option in options]
        # Where a technique is left blank, one that does no work is meant.
        looks = np.argsort(~plant.twins(plant.idle), kind="stable")
        is_read = (readings != BLANK) & ~process.is_announcement[readings]
        techniques = histories.techniques([names[look] for look in looks.tolist()], process.likelihood[looks], is_read)
        self._looks, self.done = np.where(is_read, looks[techniques], plant.idle), histories.column("action", names)
        unread = np.tile(self._hidden[:, None], (len(options), 1, 1))
        self._likelihood: Floats = np.concatenate([process.likelihood, unread], axis=2)
        self._moves = process.transitions + np.eye(process.state_count) * ~process.offered[:, :, None]
        self._lengths = process.by_option(process.seen.sojourn)[:, self._hidden].mean(axis=1)
        self._idle_length = float(self._lengths[plant.idle]) or 1.0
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
        idle = np.full(len(done), self._model.plant.idle)
        today = self._moved(beliefs, done, histories.calendar.since(seen[histories.last]), idle) * self._hidden
        return np.where((waits | ~today.any(axis=1))[:, None], beliefs, normalised(today))

    def _priors(self, rows: Ints) -> Floats:
        process, is_known = self._model.process, ~np.isnan(self.ages)
        start, nothing = np.tile(process.seen.start, (len(rows), 1)), np.full(len(rows), BLANK)
        priors = self._moved(start, nothing, np.where(is_known, self.ages, 0), self._looks[rows])
        if not is_known.all():
            priors[~is_known] = long_run_arrivals(self._model, self._found, self._model.plant.reads)
        return priors

    def _moved(self, beliefs: Floats, done: Ints, gaps: Floats, looks: Ints) -> Floats:
        """An announced state with no action, which the asset has since left, had the one that is best there."""
        plant = self._model.plant
        done = np.where(
            (done == BLANK) & (beliefs @ self._hidden < 0.5), plant.seen_options[beliefs.argmax(axis=1)], done
        )
        acts = done != BLANK
        beliefs = np.where(acts[:, None], times_each(beliefs, self._moves, np.maximum(done, 0)), beliefs)
        left = gaps - np.where(acts, self._lengths[done], 0)
        has_own_step = left >= self._lengths[looks] / 2
        turns = np.rint(np.clip((left - self._lengths[looks]) / self._idle_length, 0, _MAX_STEPS)).astype(np.int64)
        power = self._moves[plant.idle] * self._hidden * self._hidden[:, None]
        while turns.any():
            odd = np.flatnonzero(turns & 1)
            beliefs[odd] = normalised(beliefs[odd] @ power)
            turns, power = turns >> 1, power @ power
            power /= power.max() or 1.0
        return np.where(has_own_step[:, None], times_each(beliefs * self._hidden, self._moves, looks), beliefs)


def plan(scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution) -> WorkPlan:
    model, histories = scenario.model, read_histories(scenario)
    process, plant, found = model.process, model.plant, solution.found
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
        has_job=(options != plant.idle) | (beliefs @ (plant.failed & plant.announced) > 0.5),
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
            f"{FROM_CHANCES} They are as of today, with {actions[plant.idle]} wherever no action is recorded.",
            *prior_note(np.isnan(tracker.ages)),
        ),
        warnings=(*tracker.filter.warnings(), *calendar.future_warnings(histories.seen, histories.rows, "seen")),
    )
