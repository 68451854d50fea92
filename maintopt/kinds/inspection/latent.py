"""An asset whose state is hidden: its stages of wear, the actions that may be taken blind, and its hidden process."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.inspection.build import compile_asset
from maintopt.kinds.inspection.model import Action, Asset
from maintopt.mdp.process import ROW_AMOUNTS, DecisionProcess
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.baselines import believed_states
from maintopt.pomdp.process import NO_READING, HiddenProcess, InspectionOption, Technique, hide

_STEPS_IN_A_LIFE = 150
_ONLY_TECHNIQUE = "inspection"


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
        yield Technique(method.name or _ONLY_TECHNIQUE, uses)


def never_inspecting(latent: LatentModel) -> HiddenProcess:
    """The process in which nothing is read or paid for inspecting. It may act at any multiple of one short step."""
    given, nothing = latent.given, np.zeros(len(latent.given.states))
    leaving = given.rates.sum(axis=1)
    step = float((1 / leaving[leaving > 0]).sum()) / _STEPS_IN_A_LIFE or 1.0
    if np.isfinite(shortest := given.intervals[0]):
        step = shortest * max(math.floor(step / shortest), 1)
    blind = Method(None, nothing, nothing, np.ones((len(nothing), 1)))
    given = replace(given, intervals=np.array([step]))
    return replace(latent, given=given, methods=[blind], readings=[NO_READING]).process
