"""An inspection model whose state is seen only through readings: its keys and its baselines."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.base.results import RUN_TO_FAILURE, Units
from maintopt.errors import InputError, listing, quoted
from maintopt.inputs.schema import Reader
from maintopt.inputs.yaml import Node
from maintopt.kinds.inspection.baselines import CalendarRule, ConditionRule, run_to_failure
from maintopt.kinds.inspection.build import compile_asset
from maintopt.kinds.inspection.model import Action, Asset
from maintopt.kinds.inspection.template import TECHNIQUE, InspectionTemplate, StagedSpec, WorkSpec
from maintopt.mdp.process import ROW_AMOUNTS, DecisionProcess
from maintopt.mdp.schema import HidingTemplate, SharedKeys, refuse_standstill
from maintopt.mdp.solve import evaluate_rule
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.baselines import BELIEVE, FIXED_INTERVAL, Descent, believed_states, reactive, rough_cost
from maintopt.pomdp.lower_bound import seen_options
from maintopt.pomdp.process import (
    MAX_HIDDEN_STATES,
    NO_READING,
    Controller,
    HiddenModel,
    HiddenProcess,
    InspectionOption,
    NamedRule,
    Technique,
    hide,
    refuse_too_large,
)
from maintopt.pomdp.schema import ReadingSpec, read_readings, refuse_what_needs_sight
from maintopt.records.schema import WearRecords
from maintopt.reports.format import duration
from maintopt.scenario.amounts import IndexedValues, flat, read_state_amount
from maintopt.scenario.parameters import BuildContext, Validator
from maintopt.scenario.transitions import States

# An asset whose state is hidden: its stages of wear, the work that may be done blind, and its hidden process.


@dataclass(frozen=True, eq=False)
class Method:
    """A way to inspect. Arrays are by the user's states, and `likelihood` also by reading."""

    name: str | None
    cost: Floats
    duration: Floats
    likelihood: Floats

    @property
    def gives(self) -> Mask:
        """By reading."""
        return self.likelihood.sum(axis=0) > 0


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentModel:
    """`given` is the asset as typed, with a staged move at the rate of its mean."""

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
    def works(self) -> Sequence[Action]:
        """Without sight of the state, an action may be taken where it has no row. It is then spent in vain."""
        if self.is_state_seen:
            return self.given.works
        live = ~self.given.announced
        return [
            replace(work, chances=work.chances + np.diag(1.0 * (live & ~work.offered)))
            if work.offered[live].any()
            else work
            for work in self.given.works
        ]

    @cached_property
    def asset(self) -> Asset:
        """With a state for each stage. Its inspection is the first method's."""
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
            inspection_cost=self.methods[0].cost[name_of],
            inspection_duration=self.methods[0].duration[name_of],
            works=[self._staged_work(work) for work in self.works],
            start=self._entering(given.start),
        )

    def _entering(self, by_name: Floats) -> Floats:
        """Puts the last axis on each state's first stage."""
        found = np.zeros((*by_name.shape[:-1], len(self.name_of)))
        found[..., self.entries] = by_name
        return found

    def _staged_rates(self) -> Floats:
        rates = self._entering(self.given.rates[self.name_of])
        for state, (target, count) in self.staged_moves.items():
            stages, rate = self.entries[state] + np.arange(count), count * self.given.rates[state, target]
            rates[stages, self.entries[target]] = 0
            rates[stages, np.append(stages[1:], self.entries[target])] = rate
        return rates

    def _staged_work(self, work: Action) -> Action:
        name_of, pairs = self.name_of, np.ix_(self.name_of, self.name_of)
        keeps = np.diag(work.chances).copy()
        keeps[0] = 0 if work.name in self.renewing else keeps[0]
        chances = self._entering((work.chances - np.diag(keeps))[name_of]) + np.diag(keeps[name_of])
        return Action(work.name, chances, work.cost[pairs], work.duration[pairs])

    def option(self, work: int, interval: int, method: int) -> int:
        """Where nothing is inspected, the first method stands for all."""
        method = 0 if math.isinf(self.given.intervals[interval]) else method
        return (work * len(self.given.intervals) + interval) * len(self.methods) + method

    def parts(self, options: Ints) -> tuple[Ints, Ints, Ints]:
        """The work, interval and method of each. The option of an asset that is lost from sight is past all works."""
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
        name_of, count = self.name_of, len(self.methods)
        each = [
            compile_asset(
                replace(self.asset, inspection_cost=at.cost[name_of], inspection_duration=at.duration[name_of])
            )
            for at in self.methods
        ]
        first = each[0]
        inspects = np.array([option.interval not in (None, math.inf) for option in first.options])
        rows, methods = np.nonzero(inspects[first.option_of, None] | (np.arange(count) == 0))

        def merged(by_method: Sequence[Floats | None]) -> Floats:
            return np.array(by_method)[methods, rows]

        transitions = SparseRows.from_dense(merged([at.transitions.to_dense() for at in each]))
        is_plain = first.kernel is first.transitions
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
            kernel=transitions if is_plain else SparseRows.from_dense(merged([at.kernel.to_dense() for at in each])),
            cost_parts={name: merged([at.cost_parts[name] for at in each]) for name in first.cost_parts},
            occupancy=merged([at.occupancy for at in each]),
            **{name: merged([getattr(at, name) for at in each]) for name in ROW_AMOUNTS},  # type: ignore[arg-type]
        )


# The baselines of an inspection scenario whose state is hidden. Each acts on the last reading alone.


Choice = tuple[int, float]  # an action and an interval


@dataclass(frozen=True, eq=False)
class Reaction:
    """A choice for each state that is announced or is the start, and for each reading."""

    name: str
    works: Sequence[Action]
    method: int
    by_state: Sequence[Choice]
    by_reading: Sequence[Choice]
    note: str = ""
    notes: tuple[str, ...] = ()  # for the answer as a whole

    def rule(self, latent: LatentModel) -> NamedRule[LatentModel]:
        intervals = np.unique([interval for _, interval in (*self.by_state, *self.by_reading)])
        given = replace(latent.given, works=self.works, intervals=intervals)
        own = replace(latent, given=given, methods=[latent.methods[self.method]])
        return NamedRule(self.name, own.process, _controller(own, 0, self.by_state, self.by_reading), own, self.note)


def _controller(
    latent: LatentModel, method: int, by_state: Sequence[Choice], by_reading: Sequence[Choice]
) -> Controller:
    process, intervals = latent.process, latent.given.intervals

    def options(choices: Sequence[Choice]) -> Ints:
        return np.array([latent.option(work, int(intervals.searchsorted(time)), method) for work, time in choices], int)

    lost = np.full(process.seen.internal_states, len(latent.works) * len(intervals) * len(latent.methods))
    known = options(by_state)
    after = np.concatenate([options(by_reading), known[latent.given.announced], lost])
    return reactive(process, after, known[latent.name_of[process.starts.argmax(axis=1)]])


def _believed(latent: LatentModel, method: int) -> list[int]:
    """A reading that this method never gives is taken as the first state that is not announced."""
    likelihood = latent.methods[method].likelihood
    found = believed_states(list(latent.given.states), latent.readings, likelihood)
    return np.where(latent.methods[method].gives, found, latent.given.announced.argmin()).tolist()


def _meanings(latent: LatentModel, method: int) -> str:
    """Empty where the readings are named as the states are."""
    given = latent.methods[method].gives
    pairs = zip(latent.readings, _believed(latent, method), given, strict=True)
    meant = [(reading, latent.given.states[state]) for reading, state, is_given in pairs if is_given]
    return ", ".join(f"{reading} as {state}" for reading, state in meant if reading != state)


def planned(rule: CalendarRule | ConditionRule, latent: LatentModel, validator: Validator) -> Reaction:
    names = [method.name for method in latent.methods]
    wanted = rule.technique if isinstance(rule, CalendarRule) else None
    method = names.index(wanted) if wanted in names else 0
    if rule.findings <= set(latent.given.states):
        found = _believing(rule, latent, method, validator)
    elif isinstance(rule, CalendarRule):
        found = _on_calendar(rule, latent, method, validator)
    else:
        found = _on_condition(rule, latent, method, validator)
    if len(names) > 1 and wanted is None:
        return replace(found, note=f'"{rule.name}" uses the first technique, {names[0]}. {found.note}'.strip())
    return found


def _believing(rule: CalendarRule | ConditionRule, latent: LatentModel, method: int, validator: Validator) -> Reaction:
    """A rule that speaks of states, as it did before there were readings."""
    plan, believed = rule.plan(latent.given, validator), _believed(latent, method)
    by_state = list(zip(plan.works, plan.intervals.tolist(), strict=True))
    by_reading = [by_state[state] for state in believed]
    missed = [
        name
        for state, name in enumerate(latent.given.states)
        if not latent.given.announced[state] and by_state[state][0] not in {work for work, _ in by_reading}
    ]
    if missed:
        message = (
            f"no reading points to {listing(missed)}, so the baseline {quoted(rule.name)} never does its work there."
        )
        validator.problems.warn(
            "baseline-sees-state", rule.place, f"{message} Name a reading in its place: {listing(latent.readings)}."
        )
    meanings = _meanings(latent, method) if len(set(by_reading)) > 1 else ""
    note = f'"{rule.name}" takes {meanings}.' if meanings else ""
    return Reaction(rule.name, plan.asset.works, method, by_state, by_reading, note, plan.notes)


def _on_calendar(rule: CalendarRule, latent: LatentModel, method: int, validator: Validator) -> Reaction:
    """Only an announced failure is mended unasked, since no other is known."""
    given, names = latent.given, [work.name for work in latent.works]
    blind = replace(given, works=latent.works, failed=given.announced, hidden=np.zeros_like(given.hidden))
    by_state = {name: found for name, found in rule.if_found.items() if name in given.states}
    plan = replace(rule, if_found=by_state).plan(blind, validator)
    choices = list(zip(plan.works, plan.intervals.tolist(), strict=True))
    by_reading = [choices[state] for state in _believed(latent, method)]
    for reading, name in enumerate(latent.readings):
        if (found := rule.if_found.get(name)) is not None:
            by_reading[reading] = names.index(found.action), choices[0][1]
            if not latent.works[names.index(found.action)].offered[~given.announced].any():
                validator.problems.error(
                    found.place, f"{quoted(found.action)} is offered only after an announced failure."
                )
            if not latent.methods[method].gives[reading]:
                validator.problems.warn(
                    "no-effect",
                    found.place,
                    f"this baseline's technique never reads {quoted(name)}. Set `technique`.",
                    option="technique",
                )
    return Reaction(rule.name, plan.asset.works, method, choices, by_reading)


def _on_condition(rule: ConditionRule, latent: LatentModel, method: int, validator: Validator) -> Reaction:
    """A decision for each reading. A state that has none takes that of its likeliest reading."""
    given, likelihood, decisions = latent.given, latent.methods[method].likelihood, rule.given.decisions
    blind = replace(given, works=latent.works)
    by_reading = [
        rule.choice(blind, state, name, validator)
        if likelihood[:, reading].any()
        else (int(np.argmax([work.offered[state] for work in latent.works])), float(given.intervals[0]))
        for reading, (name, state) in enumerate(zip(latent.readings, _believed(latent, method), strict=True))
    ]
    by_state = [
        rule.choice(blind, state, name, validator)
        if given.announced[state] or state in decisions
        else by_reading[likelihood[state].argmax()]
        for state, name in enumerate(given.states)
    ]
    return Reaction(rule.name, latent.works, method, by_state, by_reading)


def rules(latent: LatentModel, plans: Sequence[Reaction], units: Units) -> Iterator[NamedRule[LatentModel]]:
    """The user's, and then those that are added."""
    yield from (plan.rule(latent) for plan in plans)
    believing = [_believe(latent, method) for method in range(len(latent.methods))]
    added = [
        *([] if latent.is_state_seen else believing),
        *_fixed_interval(latent, units, believing),
        *_run_to_failure(latent),
    ]
    taken = {plan.name for plan in plans}
    yield from (replace(each.rule(latent), is_added=True) for each in added if each.name not in taken)


def _believe(latent: LatentModel, method: int) -> Reaction:
    """The policy that would be best if each reading were the state, and wear had no stages."""
    plain, own = replace(latent, staged_moves={}, methods=[latent.methods[method]]), latent.methods[method].name
    works, intervals, _ = plain.parts(seen_options(plain.process.seen)[: len(latent.given.states)])
    by_state = list(zip(works.tolist(), latent.given.intervals[intervals].tolist(), strict=True))
    name, meanings = f"{BELIEVE} ({own})" if len(latent.methods) > 1 else BELIEVE, _meanings(latent, method)
    by_reading = [by_state[state] for state in _believed(latent, method)]
    return Reaction(name, latent.works, method, by_state, by_reading, f'"{name}" takes {meanings}.' if meanings else "")


def _fixed_interval(latent: LatentModel, units: Units, believing: Sequence[Reaction]) -> Iterator[Reaction]:
    intervals = latent.given.intervals[np.isfinite(latent.given.intervals)]
    if len(intervals) and believing:
        best = min((_best_fixed(latent, start, intervals) for start in believing), key=lambda found: found[0])[1]
        method = latent.methods[best.method]
        pairs = zip(latent.readings, best.by_reading, method.gives, strict=True)
        doing = ", ".join(f"{latent.works[work].name} on {name}" for name, (work, _), is_given in pairs if is_given)
        how = f"{method.name} " if method.name else ""
        yield replace(best, note=f'"{FIXED_INTERVAL}" is {how}every {duration(best.by_state[0][1], units)}: {doing}.')


def _best_fixed(latent: LatentModel, start: Reaction, intervals: Floats) -> tuple[float, Reaction]:
    """By a local search from believing the reading, over the interval and the action for each reading."""
    count, announced = len(latent.readings), np.flatnonzero(latent.given.announced).tolist()
    believed, likelihood = _believed(latent, start.method), latent.methods[start.method].likelihood

    def reaction(point: tuple[int, ...]) -> Reaction:
        interval, works = float(intervals[point[0]]), dict(zip(announced, point[1 + count :], strict=True))
        by_reading = [(work, interval) for work in point[1 : 1 + count]]
        by_state = [
            (works[state], interval) if state in works else by_reading[likelihood[state].argmax()]
            for state in range(len(likelihood))
        ]
        return Reaction(FIXED_INTERVAL, latent.works, start.method, by_state, by_reading)

    def cost(point: tuple[int, ...]) -> float:
        found = reaction(point)
        return rough_cost(latent.process, _controller(latent, start.method, found.by_state, found.by_reading))

    offered = [[at for at, work in enumerate(latent.works) if work.offered[state]] for state in (*believed, *announced)]
    descent = Descent(cost, [range(len(intervals)), *offered])
    works = [work for work, _ in (*start.by_reading, *(start.by_state[state] for state in announced))]
    ends = [descent.best_from((first, *works)) for first in sorted({0, len(intervals) // 2, len(intervals) - 1})]
    best = min(ends, key=descent.cost)
    return descent.cost(best), reaction(best)


def _run_to_failure(latent: LatentModel) -> Iterator[Reaction]:
    if latent.given.hidden.any():
        return
    names, count = [work.name for work in latent.works], len(latent.given.states)
    for rule in run_to_failure(latent.given):
        rows = evaluate_rule(rule, SolveOptions())[1].rows[:count].tolist()
        by_state = [(names.index(rule.process.option(row).action), math.inf) for row in rows]
        yield Reaction(RUN_TO_FAILURE, latent.works, 0, by_state, [by_state[state] for state in _believed(latent, 0)])


# The keys that hide an inspected asset's state: `readings`, `techniques` and staged moves.


MAX_TECHNIQUES = 20
MAX_INTERVALS = 400
_GRID_RATIO = 1.12  # between neighbours; a cost is flat near its least, so this loses under about 0.2%
_MAX_GRID, _MIN_GRID = 60, 20
_GRID_WORK = 300  # intervals times states, between those two
_STEPS_IN_A_LIFE = 150
_ONLY_TECHNIQUE = "inspection"


@dataclass(frozen=True, eq=False)
class MethodSpec:
    name: str | None
    readings: ReadingSpec
    amounts: Mapping[str, IndexedValues]  # its own cost and duration, where it has them


def reading_names(methods: Sequence[MethodSpec]) -> list[str]:
    return list(dict.fromkeys(name for method in methods for name in method.readings.names))


def read_methods(looks: Mapping[str, Node], states: States, announced: Mask, reader: Reader) -> list[MethodSpec]:
    """From the keys of `inspection`. There are none where it has neither `readings` nor `techniques`."""
    if "techniques" not in looks:
        given = [looks["readings"]] if "readings" in looks else []
        return [
            MethodSpec(None, read_readings(node, "the inspection", states, announced, reader), {}) for node in given
        ]
    if "readings" in looks:
        reader.problems.error(
            looks["readings"].place, "with `techniques`, each has its own `readings`. Move these there."
        )
    named, methods = reader.mapping(looks["techniques"], "`techniques`"), []
    if not 0 < len(named.entries) <= MAX_TECHNIQUES or "" in named.entries:
        raise InputError.at(named.place, f"give from 1 to {MAX_TECHNIQUES} techniques, each under its name.")
    for name, node in named.entries.items():
        keys = TECHNIQUE.read(node, reader.problems)
        amounts = {
            key: read_state_amount(keys[key], f"{name}.{key}", states, reader) for key in keys if key != "readings"
        }
        if "readings" in keys:
            readings = read_readings(keys["readings"], quoted(name), states, announced, reader)
            methods.append(MethodSpec(name, readings, amounts))
    return methods


@dataclass(frozen=True, eq=False)
class HiddenTemplate(HidingTemplate):
    plain: InspectionTemplate
    methods: Sequence[MethodSpec]
    staged: Sequence[StagedSpec]

    @property
    def records(self) -> WearRecords | None:
        return self.plain.records

    def build(self, context: BuildContext) -> HiddenModel[LatentModel]:
        latent, notes = self._latent(context)
        plans = [planned(rule, latent, context) for rule in self.plain.rules if context.with_baselines]
        context.problems.raise_errors()
        refuse_standstill(latent.process.seen, self.plain.shared.actions_place, "duration")
        self._warn_of_free_renewal(latent, context)
        return HiddenModel(
            process=latent.process,
            latent=latent,
            names=latent.given.states,
            name_of=latent.name_of,
            failed=latent.given.failed,
            techniques=tuple(_techniques(latent)),
            find_rules=partial(rules, latent, plans, context.units),
            notes=(*notes, *(note for plan in plans for note in plan.notes)),
            is_draw=context.draw is not None,
        )

    def _latent(self, context: BuildContext) -> tuple[LatentModel, list[str]]:
        count, readings = len(self.plain.hidden), reading_names(self.methods)
        likelihoods = [spec.readings.likelihood(context, readings)[0] for spec in self.methods]
        own = [
            {key: flat(amount, context, count, signed=key == "cost") for key, amount in spec.amounts.items()}
            for spec in self.methods
        ]
        means = [context.number(spec.mean, "the `mean` time", at_least=1e-50, at_most=1e50) for spec in self.staged]
        stages = [context.count(spec.stages, "the number of `stages`", most=MAX_HIDDEN_STATES) for spec in self.staged]
        asset = self.plain.asset(context)
        if self.methods:
            for given, work in zip(self.plain.works, asset.works, strict=True):
                _warn_if_free_in_vain(given, work, asset, context)
        rates, (intervals, notes) = asset.rates.copy(), _grid(asset, count + sum(stages) - len(stages))
        for spec, mean in zip(self.staged, means, strict=True):
            rates[spec.source, spec.target] = 1 / mean
        methods = [
            Method(
                spec.name, at.get("cost", asset.inspection_cost), at.get("duration", asset.inspection_duration), chances
            )
            for spec, at, chances in zip(self.methods, own, likelihoods, strict=True)
        ]
        if not methods:
            live = np.flatnonzero(~asset.announced)
            readings = [asset.states[state] for state in live.tolist()]
            methods = [Method(None, asset.inspection_cost, asset.inspection_duration, np.eye(count)[:, live])]
        latent = LatentModel(
            given=replace(asset, rates=rates, intervals=intervals, continuous=False),
            staged_moves={spec.source: (spec.target, many) for spec, many in zip(self.staged, stages, strict=True)},
            renewing={
                spec.name
                for spec, work in zip(self.plain.works, asset.works, strict=True)
                if spec.has_rows and work.offered[0]
            },
            methods=methods,
            readings=readings,
            is_state_seen=not self.methods,
        )
        place = self.staged[0].place if len(latent.name_of) > MAX_HIDDEN_STATES else self.plain.intervals.place
        options, outcomes = len(asset.works) * len(intervals) * len(methods), len(readings) + int(asset.announced.sum())
        refuse_too_large(len(latent.name_of), options, outcomes, place, "Use fewer stages, intervals or actions.")
        return latent, notes

    def _warn_of_free_renewal(self, latent: LatentModel, context: BuildContext) -> None:
        for spec, work in zip(self.plain.works, latent.given.works, strict=True):
            is_free = work.chances[0, 0] and not work.cost[0, 0] and not work.duration[0, 0]
            if 0 in latent.staged_moves and work.name in latent.renewing and is_free:
                message = (
                    f"{quoted(work.name)} takes {quoted(latent.given.states[0])} back to its first stage at no cost."
                )
                context.problems.warn(
                    "action-changes-state", spec.place, f"{message} If it changes nothing, leave out its `transitions`."
                )


def _warn_if_free_in_vain(spec: WorkSpec, work: Action, asset: Asset, context: BuildContext) -> None:
    """An amount by state may leave out a state in which the work was never offered. It counts as 0 there."""
    usual = work.offered & ~asset.announced
    for key, amounts in (("cost", work.cost), ("duration", work.duration)):
        if key not in spec.amounts or (cells := spec.amounts[key].cells) is None or not amounts[usual].any():
            continue
        if lacking := np.flatnonzero(~work.offered & ~asset.announced & (cells[:: len(usual) + 1] < 0)).tolist():
            context.problems.warn(
                "cost-not-given",
                spec.place,
                f"{quoted(work.name)} may be done by mistake in {listing(asset.states[at] for at in lacking)}, for "
                f"which it has no `{key}`. That counts as 0, so the rule may do it blindly. Give one there too.",
            )


def _grid(asset: Asset, states: int) -> tuple[Floats, list[str]]:
    """The intervals to choose from, and a note if they are not all that the user allowed."""
    intervals = asset.intervals
    if not asset.continuous and len(intervals) <= MAX_INTERVALS:
        return intervals, []
    finite = intervals[np.isfinite(intervals)]
    count = min(
        math.ceil(math.log(finite[-1] / finite[0], _GRID_RATIO)) + 2, _MAX_GRID, max(_GRID_WORK // states, _MIN_GRID)
    )
    wanted = np.geomspace(finite[0], finite[-1], max(count, 8))[1:-1]
    if asset.continuous:
        inner = np.clip([float(f"{each:.{2 if count >= 8 else 3}g}") for each in wanted], finite[0], finite[-1])
    else:
        inner = finite[np.searchsorted(finite, wanted).clip(max=len(finite) - 1)]
    grid = np.unique([finite[0], *inner, *intervals[len(finite) - 1 :]])
    note = (
        f"Where the state is hidden, the interval is chosen from a grid: here {len(grid)} values from {finite[0]:g} to "
        f"{finite[-1]:g}. The bound covers only that grid. Up to {MAX_INTERVALS} listed `intervals` are all used."
    )
    return grid, [note]


def _techniques(latent: LatentModel) -> Iterator[Technique]:
    if latent.is_state_seen:
        return
    options = latent.process.seen.options
    inspects = np.array([option.interval not in (None, math.inf) for option in options])
    for number, method in enumerate(latent.methods):
        uses = inspects & (latent.parts(np.arange(len(options)))[2] == number)
        without = partial(latent.process.only, ~uses) if len(latent.methods) > 1 else partial(_never_looking, latent)
        yield Technique(method.name or _ONLY_TECHNIQUE, uses, without)


def _never_looking(latent: LatentModel) -> HiddenProcess:
    """Nothing is read, and nothing is paid for looking. Work may be done at any multiple of one short step."""
    given, nothing = latent.given, np.zeros(len(latent.given.states))
    leaving = given.rates.sum(axis=1)
    step = float((1 / leaving[leaving > 0]).sum()) / _STEPS_IN_A_LIFE or 1.0
    if np.isfinite(shortest := given.intervals[0]):
        step = shortest * max(math.floor(step / shortest), 1)
    blind, given = (
        Method(None, nothing, nothing, np.ones((len(nothing), 1))),
        replace(given, intervals=np.array([step])),
    )
    return replace(latent, given=given, methods=[blind], readings=[NO_READING]).process


def refuse_what_cannot_be_hidden(
    keys: Mapping[str, Node], shared: SharedKeys, staged: Sequence[StagedSpec], reader: Reader
) -> None:
    refuse_what_needs_sight(shared, keys, reader)
    if staged and "records" in keys:
        message = "rates cannot be fitted beside a staged move, since the fit takes every stay as memoryless."
        reader.problems.error(keys["records"].place, f"{message} Run `maintopt fit` without it, and type in the rates.")
