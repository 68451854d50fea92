"""What to do to each asset, and its forecast, from its readings. A plan from states does not load their solver."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.simulator import Entry, Runs, Simulation, Today, drawn_each
from maintopt.kinds.markov.readings import LatentModel
from maintopt.kinds.markov.simulate import rule_simulator
from maintopt.mdp.plan import choices_columns
from maintopt.mdp.process import ACTION_PART
from maintopt.planning.counts import asset_counts
from maintopt.planning.worklist import WorkPlan, labels, work_plan
from maintopt.pomdp.beliefs import BLANK, BeliefFilter, Histories, mean_price
from maintopt.pomdp.process import HiddenModel, distinct_rows, normalised, sums_by, times_each
from maintopt.pomdp.simplify import SearchResult
from maintopt.pomdp.simulate import BY_LAST_READING, answer_from, baseline_from, solved_from
from maintopt.pomdp.solution import RuleSolution
from maintopt.reports.tables import COUNT, Column, coded
from maintopt.scenario.scenario import Scenario

_STEPS_FROM_ZERO = 100  # a first row within so many steps of time 0 counts from there
_MAX_STEPS = 2.0**60


class _StepFilter(BeliefFilter[HiddenModel[LatentModel]]):
    """Beliefs in steps. Between two rows come the first one's `action`, idle steps, and the second's `technique`."""

    def __init__(self, model: HiddenModel[LatentModel], search: SearchResult, histories: Histories) -> None:
        latent, process = model.latent, model.process
        names, self._hidden = [option.label for option in process.seen.options], ~latent.announced
        taken_in = np.where(latent.is_offered[:, None], self._hidden, process.is_available)
        total = (process.by_option(process.seen.sojourn) * taken_in).sum(axis=1)
        self._lengths = total / np.maximum(taken_in.sum(axis=1), 1)
        self._idle_length = float(self._lengths[latent.idle]) or 1.0
        super().__init__(
            model,
            search,
            histories,
            start=process.seen.start,
            is_announced=latent.announced,
            likelihood=process.likelihood,
            actions=names,
            transitions=process.transitions,
            is_available=process.is_available,
            inspects=latent.reads,
            longest_step=_STEPS_FROM_ZERO * self._idle_length,
        )
        # Where a technique is left blank, one that changes nothing is meant.
        order = np.argsort(~latent.twins(latent.idle), kind="stable")
        named = histories.techniques([names[option] for option in order], process.likelihood[order], self.is_read)
        self.techniques = np.where(self.is_read, order[named], latent.idle)

    def arrive(self, beliefs: Floats, before: Ints | None, gaps: Floats, rows: Ints) -> Floats:
        done = np.full(len(rows), BLANK) if before is None else self.done[before]
        return self._stepped(beliefs, done, gaps, self.techniques[rows])

    def beliefs_today(self) -> Floats:
        histories, beliefs, done = self.histories, self.last_beliefs(), self.done[self.histories.last]
        waits = (done == BLANK) & (beliefs @ self._hidden < 0.5)
        gaps = histories.calendar.since(histories.seen[histories.last])
        today = self._stepped(beliefs, done, gaps, np.full(len(done), self.model.latent.idle)) * self._hidden
        return np.where((waits | ~today.any(axis=1))[:, None], beliefs, normalised(today))

    def _stepped(self, beliefs: Floats, done: Ints, gaps: Floats, techniques: Ints) -> Floats:
        """The beliefs after `gaps`. An announced state that was left with no action had the one that is best there."""
        latent = self.model.latent
        is_unmended = (done == BLANK) & (beliefs @ self._hidden < 0.5)
        done = np.where(is_unmended, latent.seen_options[beliefs.argmax(axis=1)], done)
        beliefs, left = self.moved(beliefs, done), gaps - np.where(done == BLANK, 0, self._lengths[done])
        own_length = self._lengths[techniques]
        has_own_step = left >= own_length / 2
        turns = np.rint(np.clip((left - own_length) / self._idle_length, 0, _MAX_STEPS)).astype(np.int64)
        power = self.moves[latent.idle] * self._hidden * self._hidden[:, None]
        while turns.any():
            odd = np.flatnonzero(turns & 1)
            beliefs[odd] = normalised(beliefs[odd] @ power)
            turns, power = turns >> 1, power @ power
            power /= power.max() or 1.0
        return np.where(has_own_step[:, None], times_each(beliefs * self._hidden, self.moves, techniques), beliefs)


def plan_from_readings(scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution) -> WorkPlan:
    model, search, histories = scenario.model, solution.search, Histories(scenario)
    process, latent, tracker = model.process, model.latent, _StepFilter(model, search, histories)
    beliefs = tracker.beliefs_today()
    first, kind = distinct_rows(beliefs.view(np.int64))
    if scenario.criterion.horizon:
        search = solved_from(solution, beliefs)[0]
    chosen = search.best_options(beliefs[first], np.ones((len(first), search.searched.option_count), dtype=bool))[kind]
    actions = [option.action for option in process.seen.options]
    options, then, turns = chosen, chosen, np.zeros_like(chosen)
    if waits := search.waits:
        then, turns = waits.last[chosen], waits.turns[chosen]
        options = np.where(turns > 0, waits.idle, then)
    prices = process.by_option(process.seen.cost_parts[ACTION_PART])
    return work_plan(
        solution,
        histories.register,
        action=coded(actions, options),
        has_job=(options != latent.idle) | (beliefs @ (latent.failed & latent.announced) > 0.5),
        cost=mean_price(prices[options], beliefs),
        urgency=beliefs @ np.arange(process.state_count),
        columns=[
            *tracker.columns(beliefs, "Last read"),
            labels("then", None, [*actions, None], np.where(turns > 0, then, len(actions))),
            Column("after_steps", None, COUNT, np.where(turns > 0, turns, np.nan)),
            *choices_columns(process.seen.options, options),
        ],
        trailing=["then", "after_steps"],
        notes=tracker.notes(f"today, with {actions[latent.idle]} wherever no action is recorded"),
        warnings=tracker.warnings(),
    )


def from_readings(
    scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None, from_new: Simulation
) -> Simulation:
    """The forecast, with each asset's state drawn from its chances today."""
    tracker, latent = _StepFilter(scenario.model, solution.search, Histories(scenario)), scenario.model.latent
    beliefs, register = tracker.beliefs_today(), tracker.histories.register
    if baseline is None:
        every_option = np.ones((1, solution.search.searched.option_count), dtype=bool)
        chain, nodes = answer_from(solution, beliefs, every_option, np.zeros(len(beliefs), int))
    else:
        chain, nodes, latent = baseline_from(solution, baseline, tracker.last_readings, beliefs)
    simulator, pairs, counts = rule_simulator(chain, latent)[0], chain.pair[nodes], asset_counts(register)
    beliefs = normalised(beliefs * (pairs >= 0))
    start = sums_by(pairs[pairs >= 0], (beliefs * counts[:, None])[pairs >= 0], len(chain.rows)) / max(counts.sum(), 1)
    today = Today(counts, lambda rows, random: Entry(simulator.enter(pairs[rows, drawn_each(beliefs[rows], random)])))
    warnings = *register.all_warnings, *tracker.warnings()
    return from_new.started(Runs(simulator, start, today), warnings, *[BY_LAST_READING] * bool(baseline))
