"""The step that is best for each asset's chances of each state."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.inspection.hidden.plant import Plant
from maintopt.kinds.inspection.hidden.tracking import Tracker
from maintopt.kinds.inspection.model import Work
from maintopt.planning.columns import Dates, Labels
from maintopt.planning.listing import work_plan
from maintopt.planning.result import WorkPlan
from maintopt.pomdp.histories import (
    BLANK,
    FROM_CHANCES,
    chance_columns,
    mean_price,
    prior_note,
    read_histories,
)
from maintopt.pomdp.model import HiddenModel
from maintopt.pomdp.process import normalised
from maintopt.pomdp.solution import RuleSolution
from maintopt.pomdp.solver.search import Found
from maintopt.scenario.scenario import Scenario

_AN_INSTANT = 1e-9  # of a delay


def plan(scenario: Scenario[HiddenModel[Plant]], solution: RuleSolution) -> WorkPlan:
    model, plant, histories = scenario.model, scenario.model.plant, read_histories(scenario)
    tracker, calendar, asset = Tracker(model, solution.found, histories), histories.calendar, plant.asset
    beliefs, seen, done = tracker.beliefs(), histories.seen[histories.last], tracker.done[histories.last]
    options = tracker.options(beliefs, done)
    works, intervals, methods = plant.parts(options)
    interval, after = asset.intervals[intervals], tracker.moved(beliefs, works)
    is_idle = np.array([(np.diag(work.chances) == 1)[work.offered].all() for work in asset.works])
    is_work = (done == BLANK) & ~is_idle[works]
    is_look, next_inspection = ~is_work & np.isfinite(interval), calendar.after(seen, interval)
    due, wait = np.where(is_work, seen, next_inspection), np.where(is_look, interval, 0)

    # These are for an asset that has announced no failure since it was seen.
    elapsed = np.maximum(calendar.since(seen), 0)
    then = tracker.wear.after(normalised(tracker.wear.after(after, np.minimum(elapsed, wait))), np.abs(wait - elapsed))
    at_job = np.where(is_look[:, None], normalised(then), beliefs)
    look_costs = np.array([method.cost[plant.name_of] for method in plant.methods])
    work_costs = np.array([(work.chances * work.cost).sum(axis=1) for work in asset.works])
    costs = np.where(is_look[:, None], look_costs[methods], work_costs[works])
    delay = _delay_costs(plant, solution.found, calendar.month, at_job, options, is_look)

    names = [method.name for method in plant.methods]
    jobs = [*(work.name for work in asset.works), *(f"inspect by {name}" if name else "inspect" for name in names)]
    return work_plan(
        solution,
        calendar,
        ids=histories.ids,
        action=Labels([*(work.name for work in asset.works), "none"], np.where(done == BLANK, works, len(asset.works))),
        has_job=is_work | is_look,
        due=due,
        cost=np.where(is_work | is_look, mean_price(costs, at_job), math.nan),
        failure_chance=np.where(is_look & ~calendar.is_past(due), np.clip(1 - then @ ~asset.failed, 0, 1), math.nan),
        delay_cost=np.where(is_work | is_look, delay, math.nan),
        urgency=beliefs @ plant.name_of,
        columns={
            "next_inspection": Dates(next_inspection),
            "technique": Labels([*names, None], np.where(np.isfinite(interval), methods, len(names))),
            "job": Labels(jobs, np.where(is_look, len(asset.works) + methods, works)),
            "reading": Labels([*model.process.readings, None], histories.readings[histories.last]),
            "seen": Dates(seen),
            **chance_columns(model, np.where(done[:, None] == BLANK, beliefs, after)),
        },
        carried=histories.carried(),
        notes=(f"{FROM_CHANCES} They are as of each asset's last row.", *prior_note(np.isnan(tracker.ages))),
        warnings=(*tracker.warnings(), *calendar.future_warnings(histories.seen, histories.rows, "seen")),
    )


def _delay_costs(
    plant: Plant, found: Found, month: float | None, beliefs: Floats, options: Ints, is_look: Mask
) -> Floats:
    """Of leaving the asset for a month and then inspecting, over inspecting now or doing the work of its option."""
    if month is None:
        return np.full(len(beliefs), math.nan)
    leave = Work("", np.eye(len(plant.given.states)), *np.zeros((2, *plant.given.rates.shape)))
    given = replace(plant.given, works=[leave], intervals=np.array([_AN_INSTANT, 1.0]) * month)
    waiting, methods = replace(plant, given=given).process, plant.parts(options)[2]
    whole = np.pad(beliefs, ((0, 0), (0, plant.process.state_count - beliefs.shape[1])))
    now = np.where(is_look, found.values(beliefs, methods, waiting), found.values(whole, options, plant.process))
    extra = found.values(beliefs, len(plant.methods) + methods, waiting) - now
    # An announced failure cannot wait. Where the long-run cost depends on the state, a delay has no one price.
    has_price = (beliefs @ plant.asset.announced < 0.5) & (np.abs(extra) < 1e4 * np.abs(plant.process.cost).max())
    return np.where(has_price, extra, math.nan)
