"""Each asset's chances of each state from its readings, and the step that is best for them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Problem, quoted
from maintopt.kinds.inspection.hidden.plant import Plant
from maintopt.kinds.inspection.outlook import Wear
from maintopt.planning.columns import Dates, Labels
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
    prior_note,
    read_histories,
)
from maintopt.pomdp.model import HiddenModel
from maintopt.pomdp.process import normalised, times_each
from maintopt.pomdp.solution import RuleSolution
from maintopt.pomdp.solver.search import Found
from maintopt.pomdp.solving import long_run_arrivals
from maintopt.scenario.scenario import Scenario


class _Tracker:
    def __init__(self, model: HiddenModel[Plant], found: Found, histories: Histories) -> None:
        self._model, self._found, self._histories, self._plant = model, found, histories, model.plant
        plant, process, asset = model.plant, model.process, model.plant.asset
        self._count, readings = len(asset.states), histories.readings
        if plant.is_state_seen:
            message = "the cell is empty. Give the state that was found."
            histories.table.refuse(histories.reading_column, readings == BLANK, lambda row: message)
        likelihood = process.likelihood[: len(plant.methods), : self._count]
        is_read = (readings != BLANK) & ~process.is_announcement[readings]
        self.methods = histories.techniques([at.name or "inspection" for at in plant.methods], likelihood, is_read)
        # A row without a reading says only that no failure was announced.
        unread = np.tile(~asset.announced[:, None], (len(likelihood), 1, 1))
        self._likelihood: Floats = np.concatenate([likelihood, unread], axis=2)
        self.done = histories.column("action", [work.name for work in asset.works])
        self._moves = np.array([work.chances + np.diag(1.0 * ~work.offered) for work in asset.works])
        self._offered = np.array([work.offered for work in asset.works])
        finite = asset.intervals[np.isfinite(asset.intervals)]
        self.ages = ages_at_first_visit(histories, float(finite.max(initial=0)))
        waited = histories.calendar.since(histories.seen).max(), np.ptp(histories.seen) / histories.calendar.scale
        self.wear = Wear(asset, float(np.nanmax([0, *waited, *self.ages, *finite])) or 1.0)
        self._filter, self._unmended = Filter(histories, process, self._count), np.zeros(len(readings), dtype=bool)

    def beliefs(self) -> Floats:
        """At each asset's last row: after its reading, and before its action."""
        histories, seen = self._histories, self._histories.seen
        for assets, rows, before in histories.visits():
            if before is None:
                arrived = self._priors()
            else:
                gaps = (seen[rows] - seen[before]) / histories.calendar.scale
                arrived = self.wear.after(self._worked(self._filter.beliefs[assets], before), gaps)
            self._filter.update(assets, rows, arrived, self._likelihood_at(rows))
        return self._filter.beliefs

    def _likelihood_at(self, rows: Ints) -> Floats:
        """An action that is offered only after an announced failure tells of one."""
        found, done = self._likelihood[self.methods[rows], :, self._histories.readings[rows]], self.done[rows]
        is_unread = (self._histories.readings[rows] == BLANK) & (done != BLANK)
        repairs = is_unread & ~(self._offered @ ~self._plant.asset.announced)[done]
        found[repairs] = self._offered[done[repairs]]
        self._filter.expect(rows[repairs])
        wrong = np.zeros(len(self.done), dtype=bool)
        wrong[rows] = (done != BLANK) & ~(self._offered[done] & (found > 0)).any(axis=1)
        if wrong.any():
            column = self._histories.table.columns["action"]
            self._histories.table.refuse(
                "action", wrong, lambda row: f"{quoted(column[row])} is not offered on this finding."
            )
        return found

    def _priors(self) -> Floats:
        asset, is_known = self._plant.asset, ~np.isnan(self.ages)
        priors = self.wear.after(np.tile(asset.start, (len(self.ages), 1)), np.where(is_known, self.ages, 0))
        if not is_known.all():
            every = np.ones(self._model.process.option_count, dtype=bool)
            priors[~is_known] = long_run_arrivals(self._model, self._found, every)[: self._count]
        return priors

    def _worked(self, beliefs: Floats, rows: Ints) -> Floats:
        """After the rows' actions. An announced failure with none must have been mended, since the asset went on."""
        done = self.done[rows].copy()
        unmended = (done == BLANK) & (beliefs @ self._plant.asset.announced > 0.5)
        if unmended.any():
            done[unmended] = self._plant.parts(self.options(beliefs[unmended], done[unmended]))[0]
            self._unmended[rows[unmended]] = True
        return self.moved(beliefs, done)

    def moved(self, beliefs: Floats, works: Ints) -> Floats:
        return np.where(works[:, None] == BLANK, beliefs, times_each(beliefs, self._moves, np.maximum(works, 0)))

    def options(self, beliefs: Floats, done: Ints) -> Ints:
        """The best for each belief; among those with the action that was done, if one was."""
        process = self._model.process
        first, kind = distinct_rows(np.column_stack([beliefs, done]).view(np.int64))
        works = self._plant.parts(np.arange(process.option_count))[0]
        whole = np.pad(beliefs[first], ((0, 0), (0, process.state_count - self._count)))
        return self._found.best_options(whole, (done[first, None] == BLANK) | (done[first, None] == works))[kind]

    def warnings(self) -> Iterator[Problem]:
        yield from self._filter.warnings()
        if len(rows := self._histories.rows[self._unmended]):
            yield Problem(
                rows.place, f"a failure has no `action` ({rows}), so the rule's own is taken to have been done."
            )


def plan(scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution) -> WorkPlan:
    model, plant, histories = scenario.model, scenario.model.plant, read_histories(scenario)
    tracker, calendar, last, asset = (
        _Tracker(model, solution.found, histories),
        histories.calendar,
        histories.last,
        plant.asset,
    )
    beliefs, seen, done = tracker.beliefs(), histories.seen[last], tracker.done[last]
    works, intervals, methods = plant.parts(tracker.options(beliefs, done))
    interval, after = asset.intervals[intervals], tracker.moved(beliefs, works)
    is_work = (done == BLANK) & ~np.array([_is_idle(plant, number) for number in range(len(asset.works))])[works]
    is_look = ~is_work & np.isfinite(interval)
    next_inspection = calendar.after(seen, interval)
    due = np.where(is_work, seen, next_inspection)
    chance, cost = _outlook(
        tracker, plant, after, methods, np.maximum(calendar.since(seen), 0), np.where(is_look, interval, 0)
    )
    work_costs = np.array([(work.chances * work.cost).sum(axis=1) for work in asset.works])
    names = [method.name for method in plant.methods]
    jobs = [*(work.name for work in asset.works), *(f"inspect ({name})" if name else "inspect" for name in names)]
    readings = [*model.process.readings, None]
    return work_plan(
        solution,
        calendar,
        ids=histories.ids,
        action=Labels([work.name for work in asset.works] + ["none"], np.where(done == BLANK, works, len(asset.works))),
        has_job=is_work | is_look,
        due=due,
        cost=np.where(is_work, (work_costs[works] * beliefs).sum(axis=1), np.where(is_look, cost, math.nan)),
        failure_chance=np.where(is_look & ~calendar.is_past(due), chance, math.nan),
        urgency=beliefs @ plant.name_of,
        columns={
            "next_inspection": Dates(next_inspection),
            "technique": Labels([*names, None], np.where(np.isfinite(interval), methods, len(names))),
            "job": Labels(jobs, np.where(is_look, len(asset.works) + methods, works)),
            "reading": Labels(readings, histories.readings[last], "Read"),
            "seen": Dates(seen),
            **chance_columns(model, np.where(done[:, None] == BLANK, beliefs, after)),
        },
        carried=histories.carried(),
        notes=(f"{FROM_CHANCES} They are as of each asset's last row.", *prior_note(np.isnan(tracker.ages))),
        warnings=(*tracker.warnings(), *calendar.future_warnings(histories.seen, histories.rows, "seen")),
    )


def _is_idle(plant: Plant, number: int) -> bool:
    work = plant.asset.works[number]
    return bool((np.diag(work.chances) == 1)[work.offered].all())


def _outlook(
    tracker: _Tracker, plant: Plant, beliefs: Floats, methods: Ints, elapsed: Floats, interval: Floats
) -> tuple[Floats, Floats]:
    """For an asset with no announced failure so far: the chance of one before the inspection, and what that costs."""
    working: Mask = ~plant.asset.failed
    now = normalised(tracker.wear.after(beliefs, np.minimum(elapsed, interval)))
    then = tracker.wear.after(now, np.maximum(interval - elapsed, 0))
    costs = np.array([method.cost[plant.name_of] for method in plant.methods])
    return np.clip(1 - then @ working, 0, 1), (normalised(then) * costs[methods]).sum(axis=1)
