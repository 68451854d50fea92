"""The keys that hide an inspected asset's state: `readings`, `techniques` and staged moves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Units
from maintopt.errors import Diagnostic, listing, quoted
from maintopt.inputs.schema import Entries, Reader
from maintopt.inputs.table import as_yaml
from maintopt.kinds.inspection.by_age import best_schedule, best_steady, is_far_off, shortest_wait, unseen, watched
from maintopt.kinds.inspection.latent import LatentModel, Method, Reaction, added_baselines, planned, techniques
from maintopt.kinds.inspection.model import Action, Asset
from maintopt.kinds.inspection.template import ActionSpec, InspectionTemplate, StagedSpec
from maintopt.mdp.process import MAX_HIDDEN_STATES
from maintopt.mdp.schema import HidingTemplate, SharedKeys, refuse_standstill
from maintopt.pomdp.baselines import with_added
from maintopt.pomdp.process import HiddenModel, HiddenProcess, NamedRule, Technique, refuse_too_large
from maintopt.pomdp.schema import ReadingSpec, read_readings, refuse_what_needs_sight
from maintopt.pomdp.simplify import Goal
from maintopt.pomdp.solution import DEFAULT_TOLERANCE, AgeRule, InspectedModel
from maintopt.records.schema import WearRecords
from maintopt.reports.format import duration
from maintopt.scenario.amounts import IndexedValues, flat, read_state_amounts
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.transitions import States

MAX_INTERVALS = 400
_GRID_RATIO = 1.12  # between neighbours; a cost is flat near its least, so this loses under about 0.2%
_MAX_GRID, _MIN_GRID = 60, 20
_GRID_WORK = 300  # intervals times states, between those two
_AT_THE_FLOOR = (
    "The rule uses the shortest wait allowed, since its work costs next to nothing on a sound asset. Check the `cost` "
    "there. A still shorter value among the `intervals` would allow a shorter wait."
)


@dataclass(frozen=True, eq=False)
class MethodSpec:
    name: str | None
    readings: ReadingSpec
    amounts: Mapping[str, IndexedValues]  # its own cost and duration, where it has them


def read_methods(inspection: Entries, states: States, announced: Mask, reader: Reader) -> list[MethodSpec]:
    """The ways to inspect. There are none where `inspection` has neither `readings` nor `techniques`."""
    node, named, methods = inspection["readings"], inspection["techniques"], []
    if "techniques" not in inspection:
        return [MethodSpec(None, read_readings(node, "the inspection", states, announced, reader), {})] if node else []
    if node:
        reader.problems.error(node.place, "with `techniques`, each has its own `readings`. Move these there.")
    if "" in named:
        reader.problems.error(named.key_place(""), "a technique's name cannot be empty. Give it one.")
    if "" in named or not named.given:
        reader.problems.raise_errors()
    for name, keys in named.items():
        amounts = read_state_amounts(keys, states, reader, f"{name}.")
        if "readings" in keys:
            readings = read_readings(keys["readings"], quoted(name), states, announced, reader)
            methods.append(MethodSpec(name, readings, amounts))
    return methods


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenInspectionModel(InspectedModel[LatentModel]):
    plans: Sequence[Reaction]  # the user's baselines
    units: Units

    def rules(self) -> Iterator[NamedRule[LatentModel]]:
        added = (each.rule(self.latent) for each in added_baselines(self.latent, self.units))
        return with_added([plan.rule(self.latent) for plan in self.plans], added)

    def without(self, technique: Technique) -> HiddenProcess:
        return self.process.only(~technique.options)

    def unseen(self, waits: Floats) -> HiddenProcess:
        return unseen(self.latent, waits).process

    def by_age(self, goal: Goal, *, may_mix: bool = True) -> AgeRule:
        steady = best_steady(self.latent, goal, is_rough=not may_mix and goal.tolerance > DEFAULT_TOLERANCE)
        schedule, search, step = best_schedule(steady, goal) if may_mix else (steady, steady.as_search(), 0.0)
        own, is_mixed = schedule.own, schedule != steady and not is_far_off(search.cost, goal)
        notes = [_AT_THE_FLOOR] if own.given.intervals[0] <= shortest_wait(self.latent) else []
        if is_mixed:
            notes.append(f"This schedule and its bound are for waits in steps of {duration(step, self.units)}.")
        model = replace(self, process=own.process, latent=own, techniques=(), plans=(), notes=tuple(notes))
        return AgeRule(model, search, schedule.age, is_mixed)

    def watched(self) -> HiddenProcess:
        return watched(self.latent)


@dataclass(frozen=True, eq=False)
class HiddenTemplate(HidingTemplate):
    plain: InspectionTemplate
    methods: Sequence[MethodSpec]
    staged: Sequence[StagedSpec]

    @property
    def records(self) -> WearRecords | None:
        return self.plain.records

    def check_prices(self, context: BuildContext) -> None:
        self.plain.check_prices(context)

    def build(self, context: BuildContext) -> HiddenModel[LatentModel]:
        latent, notes = self._latent(context)
        plans = [planned(rule, latent, context) for rule in self.plain.rules if context.with_baselines]
        self._refuse_free_renewal(latent, context)
        context.problems.raise_errors()
        refuse_standstill(latent.process.seen, self.plain.shared.actions_place, "duration")
        return HiddenInspectionModel(
            process=latent.process,
            latent=latent,
            names=latent.given.states,
            name_of=latent.name_of,
            failed=latent.given.failed,
            techniques=tuple(techniques(latent)),
            plans=plans,
            units=context.units,
            must_inspect=self.plain.must_inspect or latent.is_state_seen,
            notes=(*notes, *(note for plan in plans for note in plan.notes)),
        )

    def _latent(self, context: BuildContext) -> tuple[LatentModel, list[str]]:
        count = len(self.plain.hidden)
        readings = list(dict.fromkeys(name for spec in self.methods for name in spec.readings.names))
        likelihoods = [spec.readings.likelihood(context, readings)[0] for spec in self.methods]
        own = [{key: flat(amount, context, count) for key, amount in spec.amounts.items()} for spec in self.methods]
        means = [context.value(spec.mean) for spec in self.staged]
        stages = [context.value(spec.stages) for spec in self.staged]
        asset = self.plain.asset(context)
        built = list(zip(self.plain.actions, asset.actions, strict=True))
        for given, action in built if self.methods else ():
            _refuse_amounts_left_out(given, action, asset, context)
        rates, (intervals, notes) = asset.rates.copy(), _grid(asset, count + sum(stages) - len(stages))
        for spec, mean in zip(self.staged, means, strict=True):
            rates[spec.source, spec.target] = 1 / mean
        costs = [amounts.get("cost", asset.inspection_cost) for amounts in own]
        durations = [amounts.get("duration", asset.inspection_duration) for amounts in own]
        methods = list(map(Method, [spec.name for spec in self.methods], costs, durations, likelihoods))
        if not methods:
            live = np.flatnonzero(~asset.announced)
            readings = [asset.states[state] for state in live.tolist()]
            methods = [Method(None, asset.inspection_cost, asset.inspection_duration, np.eye(count)[:, live])]
        latent = LatentModel(
            given=replace(asset, rates=rates, intervals=intervals, continuous=False),
            staged_moves={spec.source: (spec.target, many) for spec, many in zip(self.staged, stages, strict=True)},
            renewing={spec.name for spec, action in built if spec.has_rows and action.is_available[0]},
            methods=methods,
            readings=readings,
            is_state_seen=not self.methods,
        )
        place = self.staged[0].place if len(latent.name_of) > MAX_HIDDEN_STATES else self.plain.intervals.place
        options = len(asset.actions) * len(intervals) * len(methods)
        outcomes = len(readings) + int(asset.announced.sum())
        refuse_too_large(len(latent.name_of), options, outcomes, place, "Use fewer stages, intervals or actions.")
        return latent, notes

    def _refuse_free_renewal(self, latent: LatentModel, context: BuildContext) -> None:
        """Refuse an action that would renew the first state for nothing, unless a `cost` of 0 says that it does."""
        first, has_stages = latent.given.states[0], (latent.name_of == 0).sum() > 1
        for spec, action in zip(self.plain.actions, latent.given.actions, strict=True):
            is_free = action.chances[0, 0] and not action.cost[0, 0] and not action.duration[0, 0]
            is_idle = action.changes_nothing[action.is_available].all()
            is_meant = "cost" in spec.amounts and (not is_idle or spec.amounts["cost"].cells is not None)
            if has_stages and action.name in latent.renewing and is_free and not is_meant:
                cause = f"{quoted(spec.name)} would take {quoted(first)} back to its first stage at no cost."
                remedy = f"If it changes nothing there, take `{as_yaml(first)}` out of its `transitions`."
                if is_idle:
                    remedy = f"If it changes nothing, write `{as_yaml(spec.name)}: {{}}`."
                message = f"{cause} {remedy} If it does renew, give it `cost: {{{as_yaml(first)}: AMOUNT, ...}}`."
                context.problems.add(Diagnostic(spec.place, message, "action-changes-state", option="transitions"))


def _refuse_amounts_left_out(spec: ActionSpec, action: Action, asset: Asset, context: BuildContext) -> None:
    """Refuse a cost by state that omits a state in which the action can be done; or a priced duration, in vain."""
    usual, count = action.is_available & ~asset.announced, len(asset.states)
    blind = action.also_in(~asset.announced & usual.any())
    is_priced = bool(asset.downtime_cost_rate and action.duration[usual].any())
    for key, needed in (
        ("cost", blind.is_available),
        ("duration", blind.is_available & ~action.is_available & is_priced),
    ):
        if key not in spec.amounts or (cells := spec.amounts[key].cells) is None:
            continue
        is_given = (cells.reshape(count, count) >= 0).any(axis=1)
        if lacking := [asset.states[state] for state in np.flatnonzero(needed & ~is_given).tolist()]:
            shown = ", ".join(f"{as_yaml(state)}: AMOUNT" for state in lacking)
            message = (
                f"the `{key}` of {quoted(spec.name)} leaves out {listing(lacking)}, where a wrong reading can call "
                f"for it. Give it there too, if only as 0: `{key}: {{{shown}, ...}}`."
            )
            context.problems.add(Diagnostic(spec.place, message, "cost-not-given", option=key))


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


def refuse_what_cannot_be_hidden(
    keys: Entries, shared: SharedKeys, staged: Sequence[StagedSpec], reader: Reader
) -> None:
    refuse_what_needs_sight(shared, keys, reader)
    if staged and "records" in keys:
        message = "rates cannot be fitted beside a staged move, since the fit takes every stay as memoryless."
        reader.problems.error(keys["records"].place, f"{message} Run `maintopt fit` without it, and type in the rates.")
