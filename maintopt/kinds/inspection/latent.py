"""An asset whose state is hidden: its stages of wear, its hidden process, and the baselines that read it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.base.results import RUN_TO_FAILURE, Units
from maintopt.errors import Diagnostic, listing, quoted
from maintopt.inputs.expressions import NEVER
from maintopt.inputs.table import as_yaml
from maintopt.kinds.inspection.baselines import CalendarRule, Choice, ConditionRule, Plan, run_to_failure
from maintopt.kinds.inspection.build import compile_asset
from maintopt.kinds.inspection.model import Action, Asset
from maintopt.mdp.process import ROW_AMOUNTS, DecisionProcess
from maintopt.mdp.solution import evaluate_rule
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.baselines import BELIEVE, FIXED_INTERVAL, Point, believed_states, best_fixed_interval, reactive
from maintopt.pomdp.lower_bound import seen_options
from maintopt.pomdp.process import Controller, HiddenProcess, InspectionOption, NamedRule, Technique, hide
from maintopt.reports.format import duration
from maintopt.scenario.parameters import Validator

ONLY_TECHNIQUE = "inspection"


@dataclass(frozen=True, eq=False)
class Method:
    """A way to inspect. Arrays are by the user's states, and `likelihood` also by reading."""

    name: str | None
    cost: Floats
    duration: Floats
    likelihood: Floats

    @property
    def gives(self) -> Mask:
        """By reading, whether the method can give it."""
        return self.likelihood.sum(axis=0) > 0


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentModel:
    """An asset with its stages of wear and its readings. `given` is as typed, with a staged move at its mean rate."""

    given: Asset
    staged_moves: Mapping[int, tuple[int, int]]  # by state: the state that it leads to, and the number of stages
    renewing: Collection[str]  # the actions with a row of their own for the first state
    methods: Sequence[Method]
    readings: Sequence[str]
    is_state_seen: bool  # only the stage is hidden

    @cached_property
    def name_of(self) -> Ints:
        stages = [self.staged_moves.get(state, (0, 1))[1] for state in range(len(self.given.states))]
        return np.repeat(np.arange(len(stages)), stages)

    @cached_property
    def entries(self) -> Ints:
        """Each state's first stage."""
        return starts_of(np.bincount(self.name_of))[:-1]

    @cached_property
    def inspection_cost(self) -> Floats:
        """(methods, stages)."""
        return np.array([method.cost[self.name_of] for method in self.methods])

    @cached_property
    def inspection_duration(self) -> Floats:
        """(methods, stages)."""
        return np.array([method.duration[self.name_of] for method in self.methods])

    @cached_property
    def blind(self) -> Asset:
        """The asset as typed. Where the state is not seen, an action may be taken in vain where it has no row."""
        if self.is_state_seen:
            return self.given
        live = ~self.given.announced
        actions = [each.also_in(live) if each.is_available[live].any() else each for each in self.given.actions]
        return replace(self.given, actions=actions)

    @cached_property
    def asset(self) -> Asset:
        """The asset with a state for each stage. Its inspection is the first method's."""
        given, name_of = self.given, self.name_of
        stage = np.arange(len(name_of)) - self.entries[name_of]
        states = [
            f"{given.states[name]} (stage {number + 1})" if name in self.staged_moves else given.states[name]
            for name, number in zip(name_of.tolist(), stage.tolist(), strict=True)
        ]
        return replace(
            given,
            states=states,
            rates=self._staged_rates(),
            failed=given.failed[name_of],
            hidden=given.hidden[name_of],
            entry_cost=np.where(stage == 0, given.entry_cost[name_of], 0.0),
            state_cost_rate=given.state_cost_rate[name_of],
            inspection_cost=self.inspection_cost[0],
            inspection_duration=self.inspection_duration[0],
            actions=[self._staged_action(action) for action in self.blind.actions],
            start=self._entering(given.start),
        )

    def _entering(self, by_name: Floats) -> Floats:
        """Numbers by state on the last axis, put on each state's first stage."""
        by_stage = np.zeros((*by_name.shape[:-1], len(self.name_of)))
        by_stage[..., self.entries] = by_name
        return by_stage

    def _staged_rates(self) -> Floats:
        rates = self._entering(self.given.rates[self.name_of])
        for state, (target, count) in self.staged_moves.items():
            stages, rate = self.entries[state] + np.arange(count), count * self.given.rates[state, target]
            rates[stages, self.entries[target]] = 0
            rates[stages, np.append(stages[1:], self.entries[target])] = rate
        return rates

    def _staged_action(self, action: Action) -> Action:
        name_of, pairs = self.name_of, np.ix_(self.name_of, self.name_of)
        keeps = np.diag(action.chances).copy()
        keeps[0] = 0 if action.name in self.renewing else keeps[0]
        chances = self._entering((action.chances - np.diag(keeps))[name_of]) + np.diag(keeps[name_of])
        return Action(action.name, chances, action.cost[pairs], action.duration[pairs])

    def believed(self, method: int) -> list[int]:
        """The state that each reading is taken to mean."""
        given, likelihood = self.given, self.methods[method].likelihood
        return believed_states(list(given.states), self.readings, likelihood, given.announced).tolist()

    def option(self, action: int, interval: int, method: int) -> int:
        """The number of an option. Where nothing is inspected, the first method stands for all."""
        method = 0 if math.isinf(self.given.intervals[interval]) else method
        return (action * len(self.given.intervals) + interval) * len(self.methods) + method

    def parts(self, options: Ints) -> tuple[Ints, Ints, Ints]:
        """The action, interval and method of each option. An asset lost from sight has an action past the last."""
        rest, methods = np.divmod(options, len(self.methods))
        return *np.divmod(rest, len(self.given.intervals)), methods

    @cached_property
    def process(self) -> HiddenProcess:
        seen, name_of = self._seen(), self.name_of
        likelihood = np.zeros((len(self.methods), seen.state_count, len(self.readings)))
        likelihood[:, : len(name_of)] = [method.likelihood[name_of] for method in self.methods]
        likelihood = np.tile(likelihood, (len(seen.options) // len(self.methods), 1, 1))
        announced = np.append(self.asset.announced, np.ones(seen.internal_states, dtype=bool))
        process = hide(seen, self.readings, likelihood, announced, self.entries)
        if not self.is_state_seen:
            return process
        return replace(process, group=np.append(name_of, len(self.given.states) + np.arange(seen.internal_states)))

    def _seen(self) -> DecisionProcess:
        """The processes of the methods, row by row in turn."""
        each = [
            compile_asset(replace(self.asset, inspection_cost=cost, inspection_duration=duration))
            for cost, duration in zip(self.inspection_cost, self.inspection_duration, strict=True)
        ]
        first, count = each[0], len(each)
        inspects = np.array([option.interval not in (None, math.inf) for option in first.options])
        rows, methods = np.nonzero(inspects[first.option_of, None] | (np.arange(count) == 0))

        def merged(by_method: Sequence[Floats | None]) -> Floats:
            return np.array(by_method)[methods, rows]

        transitions = SparseRows.from_dense(merged([process.transitions.to_dense() for process in each]))
        kernel = transitions
        if first.kernel is not first.transitions:
            kernel = SparseRows.from_dense(merged([process.kernel.to_dense() for process in each]))
        return replace(
            first,
            options=[
                InspectionOption(option.action, (), option.interval, method.name if is_inspected else None)
                for option, is_inspected in zip(first.options, inspects, strict=True)
                for method in self.methods
            ],
            first_row=starts_of(np.bincount(first.state_of[rows])),
            option_of=first.option_of[rows] * count + methods,
            transitions=transitions,
            kernel=kernel,
            cost_parts={name: merged([process.cost_parts[name] for process in each]) for name in first.cost_parts},
            occupancy=merged([process.occupancy for process in each]),
            **{name: merged([getattr(process, name) for process in each]) for name in ROW_AMOUNTS},  # type: ignore[arg-type]
        )


def techniques(latent: LatentModel) -> Iterator[Technique]:
    if latent.is_state_seen:
        return
    options = latent.process.seen.options
    inspects = np.array([option.interval not in (None, math.inf) for option in options])
    for number, method in enumerate(latent.methods):
        uses = inspects & (latent.parts(np.arange(len(options)))[2] == number)
        yield Technique(method.name or ONLY_TECHNIQUE, uses)


@dataclass(frozen=True, eq=False)
class Reaction:
    """A choice for each state that is announced or is the start, and for each reading."""

    name: str
    actions: Sequence[Action]
    method: int
    by_state: Sequence[Choice]
    by_reading: Sequence[Choice]
    note: str = ""
    notes: tuple[str, ...] = ()  # for the answer as a whole

    def rule(self, latent: LatentModel) -> NamedRule[LatentModel]:
        intervals = np.unique([interval for _, interval in (*self.by_state, *self.by_reading)])
        given = replace(latent.given, actions=self.actions, intervals=intervals)
        own = replace(latent, given=given, methods=[latent.methods[self.method]])
        return NamedRule(self.name, own.process, replace(self, method=0).controller(own), own, self.note)

    def controller(self, latent: LatentModel) -> Controller:
        process, intervals = latent.process, latent.given.intervals
        choices = *self.by_state, *self.by_reading
        options = [latent.option(action, int(intervals.searchsorted(time)), self.method) for action, time in choices]
        by_state, by_reading = np.split(np.array(options), [len(self.by_state)])
        lost = np.full(process.seen.internal_states, len(latent.blind.actions) * len(intervals) * len(latent.methods))
        after = np.concatenate([by_reading, by_state[latent.given.announced], lost])
        return reactive(process, after, by_state[latent.name_of[process.starts.argmax(axis=1)]])


def _believing(name: str, latent: LatentModel, method: int, by_state: Sequence[Choice]) -> Reaction:
    """The reaction that takes each reading as a state. Its note says which, unless the readings are named so."""
    believed = latent.believed(method)
    cases = zip(latent.readings, believed, latent.methods[method].gives, strict=True)
    meant = [(reading, latent.given.states[state]) for reading, state, is_given in cases if is_given]
    meanings = ", ".join(f"{reading} as {state}" for reading, state in meant if reading != state)
    note = f'"{name}" takes {meanings}.' if meanings else ""
    return Reaction(name, latent.blind.actions, method, by_state, [by_state[state] for state in believed], note)


def planned(rule: CalendarRule | ConditionRule, latent: LatentModel, validator: Validator) -> Reaction:
    """A user's baseline, checked, as a reaction to readings."""
    names = [method.name for method in latent.methods]
    wanted = rule.technique if isinstance(rule, CalendarRule) else None
    method = names.index(wanted) if wanted in names else 0
    if rule.if_found.keys() <= set(latent.given.states):
        reaction = _on_states(rule, latent, method, validator)
    elif isinstance(rule, CalendarRule):
        reaction = _on_calendar(rule, latent, method, validator)
    else:
        reaction = _on_condition(rule, latent, method, validator)
    if len(names) > 1 and wanted is None:
        return replace(reaction, note=f'"{rule.name}" uses the first technique, {names[0]}. {reaction.note}'.strip())
    return reaction


def _on_states(rule: CalendarRule | ConditionRule, latent: LatentModel, method: int, validator: Validator) -> Reaction:
    """The reaction of a rule that speaks only of states."""
    plan = rule.plan(latent.given, validator)
    reaction = _believing(rule.name, latent, method, plan.choices)
    if any(math.isfinite(interval) for _, interval in plan.choices):
        _refuse_work_never_done(rule, plan, reaction, latent, validator)
    note = reaction.note if len(set(reaction.by_reading)) > 1 else ""
    return replace(reaction, actions=plan.asset.actions, note=note, notes=plan.notes)


def _refuse_work_never_done(
    rule: CalendarRule | ConditionRule, plan: Plan, reaction: Reaction, latent: LatentModel, validator: Validator
) -> None:
    """Refuse a rule by state that no reading would set off. Readings that are named as states leave no such doubt."""
    given, likelihood = latent.given, latent.methods[reaction.method].likelihood
    telling = likelihood / np.maximum(likelihood.sum(axis=0), 1e-300) * ~np.isin(latent.readings, given.states)
    done = {action for action, _ in reaction.by_reading}
    for state, (name, (action, interval)) in enumerate(zip(given.states, plan.choices, strict=True)):
        others = (plan.asset.actions[each] for each in done if name not in rule.if_found)
        is_mended = any(each.is_available[state] and not each.changes_nothing[state] for each in others)
        if action in done or is_mended or not telling[state].any():
            continue
        reading, work = as_yaml(latent.readings[telling[state].argmax()]), as_yaml(plan.asset.action_names[action])
        line = f"if_found: {{{reading}: {work}}}"
        if isinstance(rule, ConditionRule):
            line = f"{reading}: {{action: {work}, interval: {interval if math.isfinite(interval) else NEVER}}}"
        message = (
            f"no reading points to {quoted(name)}, so the baseline {quoted(rule.name)} would never do its work there. "
            f"Say what it does on a reading, such as `{line}`. The readings are {listing(latent.readings)}."
        )
        validator.problems.add(Diagnostic(rule.place, message, "baseline-sees-state", option="baselines"))
        return


def _on_calendar(rule: CalendarRule, latent: LatentModel, method: int, validator: Validator) -> Reaction:
    """The reaction of a calendar rule. Only an announced failure is mended unasked, since no other is known."""
    given, names, gives = latent.given, latent.given.action_names, latent.methods[method].gives
    blind = replace(latent.blind, failed=given.announced, hidden=np.zeros_like(given.hidden))
    by_state = {name: decision for name, decision in rule.if_found.items() if name in given.states}
    plan = replace(rule, if_found=by_state).plan(blind, validator)
    by_reading = [plan.choices[state] for state in latent.believed(method)]
    for reading, name in enumerate(latent.readings):
        if (decision := rule.if_found.get(name)) is None:
            continue
        by_reading[reading] = names.index(decision.action), plan.choices[0][1]
        if not latent.blind.is_available[names.index(decision.action), ~given.announced].any():
            message = f"{quoted(decision.action)} is offered only after an announced failure."
            validator.problems.error(decision.place, message)
        if not gives[reading] and (able := [each.name for each in latent.methods if each.name and each.gives[reading]]):
            cause = f"this baseline's technique never reads {quoted(name)}."
            if np.isin(latent.readings, list(rule.if_found))[gives].any():  # another reading sets off its work
                validator.problems.warn("no-effect", decision.place, cause, option="technique")
            else:
                message = f"{cause} Name one that does: `technique: {as_yaml(able[0])}`."
                validator.problems.add(Diagnostic(decision.place, message, "reading-never-given", option="technique"))
    return Reaction(rule.name, plan.asset.actions, method, plan.choices, by_reading)


def _on_condition(rule: ConditionRule, latent: LatentModel, method: int, validator: Validator) -> Reaction:
    """The reaction of a rule by reading. A state without a decision takes that of its likeliest reading."""
    given, likelihood = latent.given, latent.methods[method].likelihood
    by_reading = [
        rule.choice(latent.blind, state, name, validator)
        if likelihood[:, reading].any()
        else (int(latent.blind.is_available[:, state].argmax()), float(given.intervals[0]))
        for reading, (name, state) in enumerate(zip(latent.readings, latent.believed(method), strict=True))
    ]
    by_state = [
        rule.choice(latent.blind, state, name, validator)
        if given.announced[state] or name in rule.if_found
        else by_reading[likelihood[state].argmax()]
        for state, name in enumerate(given.states)
    ]
    return Reaction(rule.name, latent.blind.actions, method, by_state, by_reading)


def added_baselines(latent: LatentModel, units: Units) -> Iterator[Reaction]:
    believing = [_believe(latent, method) for method in range(len(latent.methods))]
    yield from [] if latent.is_state_seen else believing
    if len(intervals := latent.given.intervals[np.isfinite(latent.given.intervals)]):
        best = min((_best_fixed(latent, start, intervals) for start in believing), key=itemgetter(0))[1]
        method = latent.methods[best.method]
        names, cases = latent.given.action_names, zip(latent.readings, best.by_reading, method.gives, strict=True)
        doing = ", ".join(f"{names[action]} on {reading}" for reading, (action, _), is_given in cases if is_given)
        how = f"{method.name} " if method.name else ""
        yield replace(best, note=f'"{FIXED_INTERVAL}" is {how}every {duration(best.by_state[0][1], units)}: {doing}.')
    for rule in () if latent.given.hidden.any() else run_to_failure(latent.given):
        names, rows = latent.given.action_names, evaluate_rule(rule, SolveOptions())[1].rows.tolist()
        by_state = [(names.index(rule.process.option(row).action), math.inf) for row in rows[: len(rule.asset.states)]]
        yield replace(_believing(RUN_TO_FAILURE, latent, 0, by_state), note="")


def _believe(latent: LatentModel, method: int) -> Reaction:
    """The policy that would be best if each reading were the state, and wear had no stages."""
    plain, own = replace(latent, staged_moves={}, methods=[latent.methods[method]]), latent.methods[method].name
    actions, intervals, _ = plain.parts(seen_options(plain.process.seen)[: len(latent.given.states)])
    by_state = list(zip(actions.tolist(), latent.given.intervals[intervals].tolist(), strict=True))
    return _believing(f"{BELIEVE} ({own})" if len(latent.methods) > 1 else BELIEVE, latent, method, by_state)


def _best_fixed(latent: LatentModel, start: Reaction, intervals: Floats) -> tuple[float, Reaction]:
    """The best interval and action for each reading, searched from believing the reading; and its cost."""
    count, announced = len(latent.readings), np.flatnonzero(latent.given.announced).tolist()
    believed, likelihood = latent.believed(start.method), latent.methods[start.method].likelihood

    def reaction(point: Point) -> Reaction:
        interval, actions = float(intervals[point[0]]), dict(zip(announced, point[1 + count :], strict=True))
        by_reading = [(action, interval) for action in point[1 : 1 + count]]
        by_state = [
            (actions[state], interval) if state in actions else by_reading[likelihood[state].argmax()]
            for state in range(len(likelihood))
        ]
        return Reaction(FIXED_INTERVAL, latent.blind.actions, start.method, by_state, by_reading)

    available = [np.flatnonzero(latent.blind.is_available[:, state]).tolist() for state in (*believed, *announced)]
    actions = [action for action, _ in (*start.by_reading, *(start.by_state[state] for state in announced))]
    cost, best = best_fixed_interval(
        latent.process,
        lambda point: reaction(point).controller(latent),
        [range(len(intervals)), *available],
        [(first, *actions) for first in sorted({0, len(intervals) // 2, len(intervals) - 1})],
    )
    return cost, reaction(best)
