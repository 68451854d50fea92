"""Each asset's next job and inspection, from its last state."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.inspection.build import compile_asset
from maintopt.kinds.inspection.model import Action, Asset, AssetStack, stacked_runs
from maintopt.kinds.inspection.template import InspectionModel, InspectionTemplate
from maintopt.mdp.process import ACTION_PART
from maintopt.mdp.solution import PolicySolution
from maintopt.planning.register import Moments, Register
from maintopt.planning.worklist import WorkPlan, labels, work_plan
from maintopt.reports.tables import coded
from maintopt.scenario.scenario import Scenario

_BITS = 40  # of each time, as a share of the longest
_NUMBERS_AT_ONCE = 1 << 20
_AN_INSTANT = 1e-9  # of the delay


def chances_at_job(asset: Asset, states: Ints, survived: Floats, until: Floats) -> tuple[Ints, Floats, Floats]:
    """The outlook of assets seen in `states`, which have lasted `survived` and have a job at `until` since then.

    Assets with one finding and one history share a case. This gives each asset's case; and by case, the chances of
    each state when the job comes, given no announced failure by then, and the chance of a failure.
    """
    first, case_of = _cases(states, survived, until)
    chances, failing = np.empty((len(first), len(asset.states))), np.empty(len(first))
    if len(first):
        wear = Wear(asset, float(until.max()) or 1.0)
        for part in np.array_split(np.arange(len(first)), -(-chances.size // _NUMBERS_AT_ONCE)):
            rows = first[part]
            now = _given_no_failure(wear.after(np.eye(len(asset.states))[states[rows]], survived[rows]))
            then = wear.after(now, until[rows] - survived[rows])
            chances[part], failing[part] = _given_no_failure(then), np.clip(1 - then @ ~asset.failed, 0, 1)
    return case_of, chances, failing


def _cases(*columns: Ints | Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct combination, and each row's combination."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, codes = np.unique(column, return_inverse=True)
        _, first, key = np.unique(key * len(distinct) + codes, return_index=True, return_inverse=True)
    return first, key


class Wear:
    """The chances of each state after any time up to `longest`. What announces a failure on the way is left out."""

    def __init__(self, asset: Asset, longest: float) -> None:
        runs = stacked_runs(AssetStack.of(asset), longest * 2.0 ** np.arange(-_BITS, 1)[None])
        self._longest, self._steps = longest, [run.inspected[0] for run in runs]

    def after(self, chances: Floats, times: Floats) -> Floats:
        """Each row times the transition matrix of its own time, as a product over that time's binary digits."""
        chances, ticks = chances.copy(), np.rint(times / self._longest * 2.0**_BITS).astype(np.int64)
        for bit, step in enumerate(self._steps):
            rows = np.flatnonzero(ticks >> bit & 1)
            chances[rows] = chances[rows] @ step
        return chances


def _given_no_failure(chances: Floats) -> Floats:
    total = chances.sum(axis=1, keepdims=True)
    return chances / np.where(total > 0, total, math.nan)


def left_waiting(asset: Asset, delay: float) -> Asset:
    """The asset left alone, and inspected either at once or after the delay."""
    leave = Action.idle("", np.ones(len(asset.states), dtype=bool))
    return replace(asset, actions=[leave], intervals=np.array([_AN_INSTANT, 1.0]) * delay)


def _delay_costs(asset: Asset, solution: PolicySolution, delay: float) -> tuple[Floats, Floats]:
    """By true state, the cost of waiting and then inspecting, over acting now and over inspecting now.

    Both are NaN where the long-run cost depends on the state, so that a delay has no one price.
    """
    sign, count = asset.criterion.sign, len(asset.states)
    gain, values = 0.0, sign * solution.values
    if solution.relative_values is not None:
        if np.ptp(values):
            return np.full(count, math.nan), np.full(count, math.nan)
        gain, values = float(values[0]), sign * solution.relative_values
    process = compile_asset(left_waiting(asset, delay))
    at_once, later = (process.cost - gain * process.sojourn + process.kernel @ values).reshape(count, 2).T
    # An announced failure waits as downtime, without wear.
    waited = AssetStack.of(asset).present_length(np.asarray(delay)).item()
    down = (asset.downtime_cost_rate - gain - asset.discount_rate * values) * waited
    of_action = np.where(asset.announced, down if asset.downtime_cost_rate else math.nan, later - values)
    return of_action, later - at_once


def plan(scenario: Scenario[InspectionModel], solution: PolicySolution) -> WorkPlan:
    asset, process = scenario.model.asset, solution.process
    register, states, seen = findings(scenario)
    calendar = register.calendar
    chosen = solution.taken.rows[: len(asset.states)]
    options = [process.option(row) for row in chosen.tolist()]
    moves = {action.name: action.chances for action in asset.actions}
    acts = np.array([moves[option.action][state, state] < 1 for state, option in enumerate(options)])[states]
    interval = np.array([option.interval for option in options], dtype=float)[states]
    next_inspection, elapsed = calendar.after(seen, interval), np.maximum(calendar.since(seen), 0)
    due = np.where(acts, seen, next_inspection)
    inspects = ~acts & np.isfinite(interval)

    # Both figures are for an asset that has announced no failure since it was seen.
    survived, until = np.minimum(elapsed, interval), np.maximum(elapsed, interval)
    case_of, at_job, failing = chances_at_job(asset, states[inspects], survived[inspects], until[inspects])
    chance, delay, cost = np.full((3, len(states)), math.nan)
    chance[inspects], cost[inspects] = failing[case_of], (at_job @ asset.inspection_cost)[case_of]
    chance[calendar.is_past(due)] = math.nan
    cost[acts] = process.cost_parts[ACTION_PART][chosen][states[acts]]
    if calendar.month:
        of_action, of_inspection = _delay_costs(asset, solution, calendar.month)
        delay[acts], delay[inspects] = of_action[states[acts]], (at_job @ of_inspection)[case_of]

    jobs = [*(option.action for option in options), "inspect"]
    return work_plan(
        solution,
        register,
        action=coded(jobs[:-1], states),
        has_job=acts | inspects,
        due=due,
        cost=cost,
        failure_chance=chance,
        delay_cost=delay,
        urgency=np.where(asset.failed[states], math.inf, delay),
        columns=[
            calendar.column("next_inspection", None, next_inspection),
            labels("job", None, jobs, np.where(inspects, len(options), states)),
            labels("state", "Found", asset.states, states),
            calendar.column("seen", None, seen),
        ],
    )


def findings(scenario: Scenario[InspectionModel, InspectionTemplate]) -> tuple[Register, Ints, Floats]:
    """The assets, the state in which each was left, and when. An action at the last visit, under `after`, is done."""
    template, known = scenario.template, scenario.model.asset.states
    if scenario.register is None and template.records:
        last = template.records.last_visits
        table, used = last.table, ("time", "state", "after")
        register = Register.over(scenario, table, table.texts("id"), used, informing=table.columns)
        return register, last.left, register.seen(moments=Moments(last.seen, last.are_dates, table.place(0)))
    register = Register.of(scenario, "`state` and `seen`")
    states = register.indices_or(register.indices("state", known, "state"), "after", known, "state")
    return register, states, register.seen()
