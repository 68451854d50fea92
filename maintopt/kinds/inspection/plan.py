"""Each asset's next job and inspection, from its last state or its readings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, quoted
from maintopt.inputs.table import DataTable
from maintopt.kinds.inspection.build import compile_asset
from maintopt.kinds.inspection.model import Action, Asset, InspectionModel, runs
from maintopt.kinds.inspection.readings import LatentModel
from maintopt.kinds.inspection.template import InspectionTemplate
from maintopt.mdp.plan import decision_columns, mix_notes, row_of_each
from maintopt.mdp.process import ACTION_PART
from maintopt.mdp.solution import PolicySolution
from maintopt.planning.worklist import (
    Calendar,
    Dates,
    Labels,
    Moments,
    WorkPlan,
    other_columns,
    read_moments,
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
from maintopt.pomdp.simplify import SearchResult
from maintopt.pomdp.solution import RuleSolution, long_run_arrivals
from maintopt.records.common import Rows
from maintopt.scenario.scenario import Scenario

# What may have become of an asset since it was seen, and what it costs to put its next job off.


_BITS = 40  # of each time, as a share of the longest
_NUMBERS_AT_ONCE = 1 << 20
_AN_INSTANT = 1e-9  # of the delay


@dataclass(frozen=True, eq=False)
class Outlook:
    """Assets with one finding and one history share a case."""

    case_of: Ints
    chances: Floats  # by case: of each state when the job comes, given no announced failure by then
    failing: Floats  # by case

    @property
    def failure_chance(self) -> Floats:
        return self.failing[self.case_of]

    def mean(self, by_state: Floats) -> Floats:
        return (self.chances @ by_state)[self.case_of]


def chances_after(asset: Asset, states: Ints, survived: Floats, until: Floats) -> Outlook:
    """For assets seen in `states` that have lasted `survived` since, with a job `until` after they were seen."""
    first, case_of = _cases(states, survived, until)
    if not len(first):
        return Outlook(case_of, np.zeros((0, len(asset.states))), np.zeros(0))
    wear = Wear(asset, float(until.max()))
    chances, failing = np.empty((len(first), len(asset.states))), np.empty(len(first))
    for part in np.array_split(np.arange(len(first)), -(-chances.size // _NUMBERS_AT_ONCE)):
        rows = first[part]
        now = _given_no_failure(wear.after(np.eye(len(asset.states))[states[rows]], survived[rows]))
        then = wear.after(now, until[rows] - survived[rows])
        chances[part], failing[part] = _given_no_failure(then), np.clip(1 - then @ ~asset.failed, 0, 1)
    return Outlook(case_of, chances, failing)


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
        lengths = longest * 2.0 ** np.arange(-_BITS, 1)
        self._longest, self._steps = longest, [run.inspected for run in runs(replace(asset, intervals=lengths))]

    def after(self, chances: Floats, times: Floats) -> Floats:
        """Times the transition matrix of each row's own time, as a product over that time's binary digits."""
        chances, ticks = chances.copy(), np.rint(times / self._longest * 2.0**_BITS).astype(np.int64)
        for bit, step in enumerate(self._steps):
            rows = np.flatnonzero(ticks >> bit & 1)
            chances[rows] = chances[rows] @ step
        return chances


def _given_no_failure(chances: Floats) -> Floats:
    total = chances.sum(axis=1, keepdims=True)
    return chances / np.where(total > 0, total, math.nan)


@dataclass(frozen=True, eq=False)
class DelayCosts:
    """By true state: of leaving the asset for the delay and then inspecting, over working or inspecting now."""

    of_work: Floats
    of_inspection: Floats


def delay_costs(asset: Asset, solution: PolicySolution, delay: float) -> DelayCosts | None:
    """None where the long-run cost depends on the state, so that a delay has no one price."""
    sign, count = asset.criterion.sign, len(asset.states)
    gain, values = 0.0, sign * solution.values
    if solution.relative_values is not None:
        if np.ptp(values):
            return None
        gain, values = float(values[0]), sign * solution.relative_values
    leave = Action("", np.eye(count), np.zeros((count, count)), np.zeros((count, count)))
    process = compile_asset(replace(asset, works=[leave], intervals=np.array([_AN_INSTANT, 1.0]) * delay))
    at_once, later = (process.cost - gain * process.sojourn + process.kernel @ values).reshape(count, 2).T
    # An announced failure waits as downtime, without wear.
    waited = float(asset.present_length(np.asarray(delay)))
    down = (asset.downtime_cost_rate - gain - asset.discount_rate * values) * waited
    of_work = np.where(asset.announced, down if asset.downtime_cost_rate else math.nan, later - values)
    return DelayCosts(of_work, later - at_once)


# The work that each asset's last finding calls for, and its next inspection.


@dataclass(frozen=True, eq=False)
class _Findings:
    ids: Sequence[str]
    states: Ints
    seen: Moments
    rows: Rows
    carried: Mapping[str, Labels]


def plan(scenario: Scenario[InspectionModel], solution: PolicySolution) -> WorkPlan:
    asset, process = scenario.model.asset, solution.process
    found = _findings(scenario)
    calendar, states, seen = Calendar.of(scenario, found.seen), found.states, found.seen.values
    chosen = row_of_each(solution, np.arange(len(asset.states)))
    options, works = [process.option(row) for row in chosen.tolist()], {work.name: work for work in asset.works}
    is_work = np.array([works[option.action].chances[state, state] < 1 for state, option in enumerate(options)])[states]
    interval = np.array([option.interval for option in options], dtype=float)[states]
    next_inspection, elapsed = calendar.after(seen, interval), np.maximum(calendar.since(seen), 0)
    due = np.where(is_work, seen, next_inspection)
    is_look = ~is_work & np.isfinite(interval)

    # Both figures are for an asset that has announced no failure since it was seen.
    ahead = chances_after(
        asset, states[is_look], np.minimum(elapsed, interval)[is_look], np.maximum(elapsed, interval)[is_look]
    )
    chance, delay, cost = np.full((3, len(states)), math.nan)
    chance[is_look], cost[is_look] = ahead.failure_chance, ahead.mean(asset.inspection_cost)
    chance[calendar.is_past(due)] = math.nan
    cost[is_work] = process.cost_parts[ACTION_PART][chosen][states[is_work]]
    if calendar.month and (extra := delay_costs(asset, solution, calendar.month)) is not None:
        delay[is_work], delay[is_look] = extra.of_work[states[is_work]], ahead.mean(extra.of_inspection)

    action, details = decision_columns(solution, states, chosen[states])
    jobs = Labels([*(option.action for option in options), "inspect"], np.where(is_look, len(options), states))
    return work_plan(
        solution,
        calendar,
        ids=found.ids,
        action=action,
        has_job=is_work | is_look,
        due=due,
        cost=cost,
        failure_chance=chance,
        delay_cost=delay,
        urgency=np.where(asset.failed[states], math.inf, delay),
        columns={
            "next_inspection": Dates(next_inspection),
            "job": jobs,
            "state": Labels(asset.states, states, "Found"),
            "seen": Dates(seen),
            **details,
        },
        carried=found.carried,
        notes=mix_notes(solution, states),
        warnings=calendar.future_warnings(seen, found.rows, "seen"),
    )


def _findings(scenario: Scenario[InspectionModel]) -> _Findings:
    template = scenario.template
    if scenario.register is not None or not (isinstance(template, InspectionTemplate) and template.records):
        return _from_register(scenario, register_of(scenario, "`state` and `seen`"))
    # Work done at the last visit is done, so the plan starts from the state in which it left the unit.
    last = template.records.last_visits
    table, seen = last.table, Moments(last.seen, last.are_dates, last.table.place(0))
    carried = other_columns(table, ("time", "state", "after"), informing=table.columns)
    return _Findings(table.texts("id"), last.left, seen, Rows(table.file, table.lines), carried)


def _from_register(scenario: Scenario[InspectionModel], table: DataTable) -> _Findings:
    """As in the records, `after` is the state in which work at that visit left the asset."""
    known, carried = scenario.model.asset.states, other_columns(table, ("state", "seen", "after"))
    states, seen = table.indices("state", known, "state"), read_moments(table, "seen", scenario)
    if "after" in table:
        states = np.where(table.blanks("after"), states, table.indices("after", known, "state", blank=0))
    return _Findings(table.ids("id"), states, seen, Rows(table.file, table.lines), carried)


# From an inspected asset's readings and work to its chance of each state.


class Tracker:
    def __init__(self, model: HiddenModel[LatentModel], found: SearchResult, histories: Histories) -> None:
        self._model, self._found, self._histories, self._latent = model, found, histories, model.latent
        latent, process, asset = model.latent, model.process, model.latent.asset
        self._count, readings = len(asset.states), histories.readings
        if latent.is_state_seen:
            message = "the cell is empty. Give the state that was found."
            histories.table.refuse(histories.reading_column, readings == BLANK, lambda row: message)
        likelihood = process.likelihood[: len(latent.methods), : self._count]
        is_read = (readings != BLANK) & ~process.is_announcement[readings]
        self.methods = histories.techniques([at.name or "inspection" for at in latent.methods], likelihood, is_read)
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
        repairs = is_unread & ~(self._offered @ ~self._latent.asset.announced)[done]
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
        asset, is_known = self._latent.asset, ~np.isnan(self.ages)
        priors = self.wear.after(np.tile(asset.start, (len(self.ages), 1)), np.where(is_known, self.ages, 0))
        if not is_known.all():
            every = np.ones(self._model.process.option_count, dtype=bool)
            priors[~is_known] = long_run_arrivals(self._model, self._found, every)[: self._count]
        return priors

    def _worked(self, beliefs: Floats, rows: Ints) -> Floats:
        """After the rows' actions. An announced failure with none must have been mended, since the asset went on."""
        done = self.done[rows].copy()
        unmended = (done == BLANK) & (beliefs @ self._latent.asset.announced > 0.5)
        if unmended.any():
            done[unmended] = self._latent.parts(self.options(beliefs[unmended], done[unmended]))[0]
            self._unmended[rows[unmended]] = True
        return self.moved(beliefs, done)

    def moved(self, beliefs: Floats, works: Ints) -> Floats:
        return np.where(works[:, None] == BLANK, beliefs, times_each(beliefs, self._moves, np.maximum(works, 0)))

    def options(self, beliefs: Floats, done: Ints) -> Ints:
        """The best for each belief; among those with the action that was done, if one was."""
        process = self._model.process
        first, kind = distinct_rows(np.column_stack([beliefs, done]).view(np.int64))
        works = self._latent.parts(np.arange(process.option_count))[0]
        whole = np.pad(beliefs[first], ((0, 0), (0, process.state_count - self._count)))
        return self._found.best_options(whole, (done[first, None] == BLANK) | (done[first, None] == works))[kind]

    def warnings(self) -> Iterator[Diagnostic]:
        yield from self._filter.warnings()
        if len(rows := self._histories.rows[self._unmended]):
            yield Diagnostic.warning(
                "action-assumed",
                rows.place,
                f"a failure has no `action` ({rows}), so the rule's own is taken to have been done.",
            )


# The step that is best for each asset's chances of each state.


def plan_from_readings(scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
    model, latent, histories = scenario.model, scenario.model.latent, read_histories(scenario)
    tracker, calendar, asset = Tracker(model, solution.found, histories), histories.calendar, latent.asset
    beliefs, seen, done = tracker.beliefs(), histories.seen[histories.last], tracker.done[histories.last]
    options = tracker.options(beliefs, done)
    works, intervals, methods = latent.parts(options)
    interval, after = asset.intervals[intervals], tracker.moved(beliefs, works)
    is_idle = np.array([(np.diag(work.chances) == 1)[work.offered].all() for work in asset.works])
    is_work = (done == BLANK) & ~is_idle[works]
    is_look, next_inspection = ~is_work & np.isfinite(interval), calendar.after(seen, interval)
    due, wait = np.where(is_work, seen, next_inspection), np.where(is_look, interval, 0)

    # These are for an asset that has announced no failure since it was seen.
    elapsed = np.maximum(calendar.since(seen), 0)
    then = tracker.wear.after(normalised(tracker.wear.after(after, np.minimum(elapsed, wait))), np.abs(wait - elapsed))
    at_job = np.where(is_look[:, None], normalised(then), beliefs)
    look_costs = np.array([method.cost[latent.name_of] for method in latent.methods])
    work_costs = np.array([(work.chances * work.cost).sum(axis=1) for work in asset.works])
    costs = np.where(is_look[:, None], look_costs[methods], work_costs[works])
    delay = _delay_costs(latent, solution.found, calendar.month, at_job, options, is_look)

    names = [method.name for method in latent.methods]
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
        urgency=beliefs @ latent.name_of,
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
    latent: LatentModel, found: SearchResult, month: float | None, beliefs: Floats, options: Ints, is_look: Mask
) -> Floats:
    """Of leaving the asset for a month and then inspecting, over inspecting now or doing the work of its option."""
    if month is None:
        return np.full(len(beliefs), math.nan)
    leave = Action("", np.eye(len(latent.given.states)), *np.zeros((2, *latent.given.rates.shape)))
    given = replace(latent.given, works=[leave], intervals=np.array([_AN_INSTANT, 1.0]) * month)
    waiting, methods = replace(latent, given=given).process, latent.parts(options)[2]
    whole = np.pad(beliefs, ((0, 0), (0, latent.process.state_count - beliefs.shape[1])))
    now = np.where(is_look, found.values(beliefs, methods, waiting), found.values(whole, options, latent.process))
    extra = found.values(beliefs, len(latent.methods) + methods, waiting) - now
    # An announced failure cannot wait. Where the long-run cost depends on the state, a delay has no one price.
    has_price = (beliefs @ latent.asset.announced < 0.5) & (np.abs(extra) < 1e4 * np.abs(latent.process.cost).max())
    return np.where(has_price, extra, math.nan)
