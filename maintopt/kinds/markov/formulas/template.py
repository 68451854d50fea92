"""A model by formula: the states that can be reached, and the decision process on them."""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, reuse_freed_memory
from maintopt.base.variables import Variable, VariableStates
from maintopt.errors import Diagnostics, InputError, Place, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import Bounded
from maintopt.kinds.markov.formulas.baselines import ConditionRule
from maintopt.kinds.markov.formulas.cases import NEGATIVE, Cases, Next
from maintopt.kinds.markov.formulas.names import Declared
from maintopt.kinds.markov.steps import DEFAULT_AMOUNTS, Gathered, StateNumbers, Steps
from maintopt.kinds.markov.template import DOWNTIME_SLACK, LONG_DOWNTIME, MAX_STATES_TIMES_ACTIONS, Action, MarkovModel
from maintopt.mdp.process import MAX_ENTRIES
from maintopt.mdp.schema import limits_of, refuse_standstill
from maintopt.numerics.sparse import in_pieces, reached_from, starts_of
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import RegisterFormat
from maintopt.scenario.transitions import Layout

_CASES_AT_ONCE, _OUTCOMES_AT_ONCE = 1 << 15, 1 << 18  # what stays in a processor's cache
_STEP_WORK = 20_000  # outcomes that take as long as a step of the search with none
_MAX_STEPS = 20_000
_ROW_PARTS = ("states", "choice_of", "lengths", "columns", "chances")


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaAction(Action):
    when: Expression | None
    next: Next
    amounts: Mapping[str, Expression]

    def amounts_in(self, cases: Cases) -> dict[str, Floats]:
        """Those that are given."""
        amounts = {key: cases.number(expression) for key, expression in self.amounts.items()}
        for key in amounts.keys() & {"sojourn", "downtime"}:
            cause = partial(_negative, key, amounts[key])
            cases.refuse(amounts[key] < 0, self.amounts[key].place, cause)
        if "downtime" in amounts:
            down, whole = np.broadcast_arrays(amounts["downtime"], amounts.get("sojourn", DEFAULT_AMOUNTS["sojourn"]))
            wrong, place = (down > whole * DOWNTIME_SLACK) & (whole >= 0), self.amounts["downtime"].place
            cases.refuse(wrong, place, lambda case: LONG_DOWNTIME.format("the downtime", down[case], whole[case]))
        return amounts


def _negative(key: str, amounts: Floats, case: int) -> str:
    return NEGATIVE.format(f"the `{key}`", amounts[case])


def _added_up(targets: Ints, chances: Floats) -> tuple[Ints, Ints, Floats]:
    """From outcomes by case to sparse rows: their lengths, their targets ascending, and those targets' chances."""
    width, count = targets.shape
    order = np.argsort(targets.T, axis=1, kind="stable") * count + np.arange(count)[:, None]
    targets, is_first = targets.take(order), np.ones((count, width), dtype=bool)
    is_first[:, 1:] = targets[:, 1:] != targets[:, :-1]
    firsts = np.flatnonzero(is_first)
    sums = np.add.reduceat(chances.take(order).ravel(), firsts)
    firsts, sums = firsts[sums > 0], sums[sums > 0]
    return np.bincount(firsts // width, minlength=count).astype(np.int32), targets.take(firsts), sums


class Offer:
    """An action with its options at the present parameters."""

    def __init__(self, action: FormulaAction, context: BuildContext) -> None:
        self.action = action
        self.options, validator = action.with_choices(context)
        self.choices = {name: validator.values[name].ravel() for name in action.choices}
        self.distributions = action.distributions(validator)
        self._step = max(_CASES_AT_ONCE // len(self.options), 1)

    def cases(self, states: VariableStates, context: BuildContext) -> Iterator[Cases]:
        """These states under each option that is offered there, a few at a time."""
        when, size = self.action.when, max(_OUTCOMES_AT_ONCE // self.action.next.width, 1)
        for first in range(0, len(states), self._step):
            cases = Cases.of(states.only(slice(first, first + self._step)), context)
            cases = cases.under_each(self.options, self.choices)
            offered = np.flatnonzero(cases.holds(when)) if when else np.arange(len(cases))
            yield from (cases.take(offered[start : start + size]) for start in range(0, len(offered), size))

    def _rows(self, states: VariableStates, context: BuildContext) -> dict[str, Any]:
        """The arrays of `_ROW_PARTS` and of the amounts. Raises InputError for the first states at fault."""
        action, pieces = self.action, {}
        number_of = np.empty(states.codes[-1] + 1, np.int32)
        number_of[states.codes] = np.arange(len(states))

        def work(first: int, stop: int) -> None:
            parts, problems = pieces[first] = list[dict[str, Any]](), Diagnostics()
            own = states.only(slice(first * self._step, stop * self._step))
            for cases in self.cases(own, replace(context, problems=problems)):
                outcomes, amounts = action.next.evaluate(cases), action.amounts_in(cases)
                if problems.error_count:
                    return
                lengths, targets, chances = _added_up(*outcomes)
                arrays = number_of[cases.states.codes], cases.choice_of, lengths, number_of[targets], chances
                parts.append(dict(zip(_ROW_PARTS, arrays, strict=True)) | amounts)

        in_pieces(work, math.ceil(len(states) / self._step), len(states) * len(self.options) * action.next.width)
        parts = []
        for _, (own, problems) in sorted(pieces.items()):
            problems.raise_errors()
            parts += own
            for warning in problems.warnings:
                context.problems.add(warning)
        names, nothing = (*_ROW_PARTS, *action.amounts), np.zeros(0, np.int32)
        return {name: np.concatenate([nothing, *(part.pop(name) for part in parts)]) for name in names}

    def steps(self, states: VariableStates, numbers: StateNumbers, context: BuildContext) -> Steps:
        """The action's rows, with only the options that are offered somewhere. Raises InputError."""
        action, whole = self.action, self._rows(states, context)
        if not len(whole["states"]):
            message = f"{quoted(action.name)} is offered in no state that can be reached. Check its `when`."
            context.problems.warn("no-effect", action.place, message)
        given: dict[str, Any] = DEFAULT_AMOUNTS | {key: whole[key][None, None] for key in action.amounts}
        if "downtime" not in action.amounts and numbers.failed.any():
            given["downtime"] = numbers.failed[whole["states"]] * given["sojourn"]
        used = np.flatnonzero(np.bincount(whole["choice_of"])).tolist() or [0]
        return Steps(
            rows=Layout(whole["states"], starts_of(whole["lengths"]), whole["columns"]),
            options=[self.options[choice] for choice in used],
            chances=np.asarray(whole["chances"], float)[None, None],
            is_available=np.ones((1, 1, 1), dtype=bool),
            given=given,
            closing_cost=None,
            distributions=[self.distributions[each] for each in used] if self.distributions[1:] else self.distributions,
            choice_of=np.searchsorted(used, whole["choice_of"]).astype(np.int32),
            states=numbers,
            criterion=context.criterion,
        )


class _Search:
    """Finds the states that some policy can reach. It passes over faults: those that matter are met again."""

    def __init__(self, grid: Sequence[Variable], offers: Sequence[Offer], place: Place, context: BuildContext) -> None:
        self._grid, self._offers, self._place, self._context = grid, offers, place, context
        self._seen = np.zeros([variable.size for variable in grid], dtype=bool).ravel()
        self._cases = self._outcomes = 0

    def from_start(self, frontier: Ints) -> Ints:
        """Their codes. Step by step is quickest where few are reached, and all combinations at once for a long chain.

        So steps are taken until they have cost as much as the other way would.
        """
        seen, width = self._seen, sum(len(offer.options) * offer.action.next.width for offer in self._offers)
        seen[frontier] = True
        for _ in range(min(len(seen) * width // _STEP_WORK, _MAX_STEPS)):
            found = [frontier[:0]]
            for _, targets in self._new_moves(frontier):
                found.append(np.unique(targets))
                seen[targets] = True
            if not len(frontier := np.sort(np.concatenate(found))):
                return np.flatnonzero(seen).astype(np.int32)
        moves = [(frontier[:0],) * 2, *self._new_moves(np.append(frontier, np.flatnonzero(~seen)).astype(np.int32))]
        sources, targets = map(np.concatenate, zip(*moves, strict=True))
        seen[reached_from(frontier, sources, targets, len(seen))] = True
        return np.flatnonzero(seen).astype(np.int32)

    def _new_moves(self, codes: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The sources and targets of the moves from these states to those not yet seen."""
        states, context = VariableStates(self._grid, codes), replace(self._context, problems=Diagnostics())
        self._cases += len(codes) * sum(len(offer.options) for offer in self._offers)
        self._hold_to(self._cases, MAX_STATES_TIMES_ACTIONS, "states times options")
        for offer in self._offers:
            for cases in offer.cases(states, context):
                self._outcomes += len(cases) * offer.action.next.width
                self._hold_to(self._outcomes, MAX_ENTRIES, "outcomes")
                targets, chances = offer.action.next.evaluate(cases)
                is_new = (chances > 0) & ~self._seen[targets]
                yield np.broadcast_to(cases.states.codes, targets.shape)[is_new], targets[is_new]

    def _hold_to(self, count: int, most: int, what: str) -> None:
        if count > most:
            message = f"the model is past the limit of {most:,} {what}. Use narrower ranges, or fewer choices."
            raise InputError.at(self._place, message)


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaTemplate:
    declared: Declared
    actions: Sequence[FormulaAction]
    actions_place: Place
    start: Next
    failed: Expression | None
    state_amounts: Mapping[str, Expression]  # of `state_cost`, `state_cost_rate` and `terminal`, those given
    entry_costs: Sequence[tuple[Expression, Expression]]  # each a condition and an amount
    downtime_cost_rate: Bounded
    limit_numbers: Mapping[str, Bounded]
    rules: Sequence[ConditionRule] = ()
    records: None = None
    _reached: dict[bytes, Ints] = field(default_factory=dict, repr=False)  # the last search, by what it rested on

    @property
    def register(self) -> RegisterFormat:
        return RegisterFormat("`state`, or a column for each variable", optional=("state", *self.declared.variables))

    def build(self, context: BuildContext) -> MarkovModel:
        reuse_freed_memory()
        criterion, limits = context.criterion, limits_of(self.limit_numbers, context)
        grid, context = self.declared.grid(context), self.declared.with_lookups(context)
        offers = [Offer(action, context) for action in self.actions]
        first = Cases.of(VariableStates(grid, np.zeros(1, np.int32)), context)
        codes, chances = (each.ravel() for each in self.start.evaluate(replace(first, is_start=True)))
        context.problems.raise_errors()
        codes, chances = codes[chances > 0], chances[chances > 0]
        states = VariableStates(grid, self._reachable(grid, offers, np.unique(codes), context))
        start = np.bincount(np.searchsorted(states.codes, codes), chances, len(states)).astype(float)
        source = partial(self._steps, states, offers, context)
        terminal = self.state_amounts.get("terminal")
        ending = None if terminal is None else criterion.sign * Cases.of(states, context).number(terminal)
        actions = source()
        process, failed = Gathered(actions, states).process(criterion, start, ending), actions[0].states.failed
        del actions
        with context.problems.collecting():
            refuse_standstill(process, self.actions_place, "sojourn")
        rules = {rule.name: rule.rows(process, context) for rule in self.rules if context.with_baselines}
        return MarkovModel(process=process, failed=failed, limits=limits, rule_rows=rules, source=source)

    def _reachable(self, grid: Sequence[Variable], offers: Sequence[Offer], start: Ints, context: BuildContext) -> Ints:
        """The codes of the states. A sweep searches again only if something that `when` or `next` uses has changed."""
        moving = [each for action in self.actions for each in (action.when, *action.next.expressions()) if each]
        used = [context.values.get(name) for name in sorted({name for each in moving for name in each.names})]
        grounds = pickle.dumps((repr(grid), [offer.choices for offer in offers], start, used))
        if (codes := self._reached.get(grounds)) is None:
            codes = _Search(grid, offers, self.actions_place, context).from_start(start)
            self._reached.clear()
            self._reached[grounds] = codes
        return codes

    def _steps(self, states: VariableStates, offers: Sequence[Offer], context: BuildContext) -> list[Steps]:
        cases, actions = Cases.of(states, context), []
        cost, rate = (
            cases.number(self.state_amounts[key])[None, None] if key in self.state_amounts else None
            for key in ("state_cost", "state_cost_rate")
        )
        numbers = StateNumbers(cases.holds(self.failed), cost, rate, context.value(self.downtime_cost_rate))
        is_covered, faults = np.zeros(len(states), dtype=bool), context.problems.error_count
        for offer in offers:
            with context.problems.collecting():
                steps = offer.steps(states, numbers, context)
                is_covered[steps.rows.states] = True
                actions.append(replace(steps, closing_cost=self._entry_cost(steps.rows, cases)))
        if context.problems.error_count == faults:
            cause = "no action is offered. Widen some action's `when`, or add one for such states, such as `wait`."
            cases.refuse(~is_covered, self.actions_place, lambda state: cause)
        context.problems.raise_errors()
        return actions

    def _entry_cost(self, rows: Layout, cases: Cases) -> Floats | None:
        """By entry, the amounts of the conditions that the move makes true."""
        if not self.entry_costs:
            return None
        total = np.zeros(len(rows.columns))
        for condition, amount in self.entry_costs:
            holds, is_entered = cases.holds(condition), np.zeros(len(cases), dtype=bool)
            entering = np.flatnonzero(holds[rows.columns] & ~holds[rows.states].repeat(rows.lengths))
            is_entered[rows.columns[entering]] = True
            total[entering] += cases.number(amount, is_entered)[rows.columns[entering]]
        return total[None, None]
