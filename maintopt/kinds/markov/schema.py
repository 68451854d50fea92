"""The keys of kind markov, and the scenario that arrays give in their place."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Context, Criterion, NumberedStates
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, listing
from maintopt.inputs.digits import past_rounding
from maintopt.inputs.expressions import MAX_NUMBER, Expression
from maintopt.inputs.schema import NAME, NUMBER, AnyOf, Entries, Key, ListOf, Named, Reader, Unread
from maintopt.kinds.markov.template import (
    ACTION,
    CYCLE,
    MAX_STATES_TIMES_ACTIONS,
    VARIABLE_RANGE,
    MarkovModel,
    MarkovTemplate,
    read_action,
)
from maintopt.mdp.process import ACTION_PART, MAX_ENTRIES, MAX_STATES, Assembly, DecisionProcess, Option
from maintopt.mdp.schema import (
    COST_KEYS,
    STATE_KEYS,
    STATE_RULE,
    named_actions,
    read_shared_keys,
    read_state_rule,
    refuse_standstill,
    register_for,
)
from maintopt.numerics.sparse import SparseRows, run_sums, starts_of
from maintopt.scenario.amounts import ByState
from maintopt.scenario.objective import DISCOUNT, Objective, refuse_idle_downtime
from maintopt.scenario.parameters import BuildContext, Parameters
from maintopt.scenario.scenario import Baselines, Format, RegisterFormat, Scenario, Template
from maintopt.scenario.transitions import EXACT_SUM, SOME_STATES, TYPED_ROUNDING

_SOURCE = "<arrays>"

_KEYS = (
    STATE_KEYS[0]._replace(required=False, meaning=f"{STATE_KEYS[0].meaning} Required, unless there are `variables`."),
    Key(
        "variables",
        AnyOf(Named(AnyOf(VARIABLE_RANGE, ListOf(NAME)))),
        "In place of `states`: each is the whole numbers `{min, max}`, or a list of words. Amounts are then "
        "expressions, and `failed` and `announced` are conditions.",
    ),
    Key(
        "lookups",
        AnyOf(Named(AnyOf(ListOf(Unread()), Named(Unread())))),
        "With `variables`, each is called like a function: a list, which counts from 0; a table's column of that "
        "name, as `{file, by: COLUMN}`; or a lifetime law, which gives the chance of surviving to an age.",
    ),
    Key("formulas", AnyOf(Named(NUMBER)), "With `variables`, named expressions. They may use choices and each other."),
    *STATE_KEYS[1:],
    Key(
        "announced",
        SOME_STATES,
        "The states that are always seen. Giving this key, even as `[]`, hides every other state; so do `readings`.",
    ),
    Key("actions", Named(ACTION, may_be_empty=False), "What can be done, by name. Every state needs an action.", True),
    Key("state_cost", ByState(), "Cost of each decision in each state."),
    *COST_KEYS,
    Key(
        "baselines",
        Baselines(AnyOf(CYCLE, STATE_RULE)),
        "Named rules, such as today's, from state to action: `{action: NAME, t: 500}` where it has choices. "
        "States with one option may be left out. With `variables`, from action to condition, or to `{when: CONDITION, "
        "t: 500}`. With readings, also `{every: 3, do: test, if_found: {bad: replace}}`.",
    ),
)


def _read(keys: Entries, objective_keys: Entries, reader: Reader) -> Template[Any]:
    if "variables" in keys:
        from maintopt.kinds.markov.formulas.schema import read_formulas

        return read_formulas(keys, objective_keys, reader)
    _check_written_out(keys, reader)
    shared = read_shared_keys(keys, objective_keys, reader, MAX_STATES)
    given, states = named_actions(keys, reader), shared.states
    if len(given.parsed) * len(states) > MAX_STATES_TIMES_ACTIONS:
        message = f"states times actions are past the limit of {MAX_STATES_TIMES_ACTIONS:,}. Use fewer."
        raise InputError.at(given.place, message)
    actions = [read_action(name, given.key_place(name), own, states, reader) for name, own in given.items()]
    if not shared.failed.any() and not any("downtime" in spec.amounts for spec in actions):
        remedy = (
            "List the states in which the asset is down, with `failed: [STATE]`, or give an action `downtime: TIME`."
        )
        refuse_idle_downtime(keys, reader, "downtime", remedy)
    if "announced" in keys or any(spec.readings is not None for spec in actions):
        from maintopt.kinds.markov.readings import read_hidden

        return read_hidden(keys, shared, actions, reader)
    named, details = keys["baselines"], {spec.name: spec.choices for spec in actions}
    rules = [
        read_state_rule(name, named.key_place(name), node, states, details, reader) for name, node in named.items()
    ]
    return MarkovTemplate(shared, actions, rules)


def _check_written_out(keys: Entries, reader: Reader) -> None:
    """Note what a scenario without `variables` lacks, and the keys that need those."""
    if "states" not in keys:
        message = "a scenario of kind markov needs `states`, as a list of names or a count; or `variables`."
        reader.problems.error(keys.place, message)
    for own in (keys, *keys["actions"].parsed.values()):
        for key in own.given.keys() & {"lookups", "formulas", "when", "next"}:
            reader.problems.error(own.key_place(key), f"`{key}` needs `variables`, which take the place of `states`.")
        if own is not keys and own.is_sound and not own.given.keys() & {"transitions", "next"}:
            reader.problems.error(own.place, f"an action needs `transitions`. {ACTION.keys['transitions'].meaning}")


def _register_for(template: Template[Any]) -> RegisterFormat | None:
    return register_for(template) or getattr(template, "register", None)


FORMAT: Format[Any] = Format(
    "What to do in each state, from transition probabilities, costs and sojourn times.",
    _KEYS,
    _read,
    register=RegisterFormat(
        "`state`, or a column for each variable; or, with readings, a row for each `reading` with when it was `seen`",
        ("state",),
    ),
    other_register=_register_for,
)


@dataclass(frozen=True, eq=False)
class ArraysTemplate:
    process: DecisionProcess
    records: None = None

    def build(self, context: BuildContext) -> MarkovModel:
        context.problems.raise_errors()
        criterion, process = context.criterion, self.process
        discount_loss = np.broadcast_to(1 - criterion.factor, process.row_count)
        process = replace(process, criterion=criterion, factor=criterion.factor, discount_loss=discount_loss)
        return MarkovModel(process=process, failed=np.zeros(process.state_count, dtype=bool), rule_rows={}, source=None)

    @cached_property
    def sha256(self) -> str:
        process, digest = self.process, hashlib.sha256()
        rows = process.transitions
        for part in (rows.indptr, rows.indices, rows.data, process.option_of, process.cost, process.sojourn):
            digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()


def scenario_from_arrays(transitions: Sequence[Any], cost: Any, sojourn: Any, discount: float | None) -> Scenario:
    """A markov scenario from arrays. Large models come this way, so nothing is copied more than once."""
    problems = Diagnostics()
    template = ArraysTemplate(_process(transitions, cost, sojourn, problems))
    place = Place("discount")
    numbers = {}
    if discount is not None:
        numbers["discount"] = DISCOUNT.of(Expression.constant(_numbers(discount, place, ()).item(), place))
    return Scenario(
        context=Context("markov", _SOURCE, lambda: template.sha256),
        definitions=Parameters({}, {}, ()),
        objective=Objective("markov", {}, place, numbers=numbers),
        template=template,
        reading_warnings=problems.warnings,
    ).changed(problems=problems)


def _numbers(given: Any, place: Place, shape: tuple[int, ...] | None = None) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError.at(place, "this must hold real numbers only, in rows of one length.") from None
    if shape is not None and numbers.shape != shape and numbers.ndim:
        wanted = f"{shape}: states by actions" if shape else "one number"
        raise InputError.at(place, f"its shape is {numbers.shape}, but must be {wanted}.")
    return numbers


def _process(transitions: Sequence[Any], cost: Any, sojourn: Any, problems: Diagnostics) -> DecisionProcess:
    if hasattr(transitions, "tocsr") or not hasattr(transitions, "__len__") or not len(transitions):
        raise InputError.at(Place("transitions"), "give a list with one square matrix for each action.")
    actions = [_Action(matrix, Place(f"transitions[{index}]"), problems) for index, matrix in enumerate(transitions)]
    count = actions[0].count
    if sizes := {action.count for action in actions} - {count}:
        raise InputError.at(Place("transitions"), f"one matrix has {count:,} states, and another {min(sizes):,}.")
    if count > MAX_STATES or sum(len(action.weights) for action in actions) > MAX_ENTRIES:
        raise InputError.at(Place("transitions"), f"the limits are {MAX_STATES:,} states, {MAX_ENTRIES:,} entries.")
    assembly = Assembly(count, [action.states for action in actions], [action.lengths for action in actions])
    if len(lacking := np.flatnonzero(np.diff(assembly.first_row) == 0)):
        message = f"no action is offered in the states {listing(map(str, lacking[:13]))}: every row there is all zero."
        problems.error(Place("transitions"), message)
    costs, times = (
        _by_row(given, Place(name), actions, assembly, least, problems)
        for name, given, least in (("cost", cost, -MAX_NUMBER), ("sojourn", 1 if sojourn is None else sojourn, 0))
    )
    problems.raise_errors()
    columns, weights = assembly.by_entry([each.columns for each in actions], [each.weights for each in actions])
    rows, nothing = SparseRows(assembly.starts, columns, weights, count), np.broadcast_to(0.0, len(costs))
    process = DecisionProcess(
        states=NumberedStates(count),
        options=[Option(str(index)) for index in range(len(actions))],
        first_row=assembly.first_row,
        option_of=assembly.by_row(list(range(len(actions))), np.min_scalar_type(len(actions))),
        transitions=rows,
        kernel=rows,
        factor=1.0,
        discount_loss=nothing,
        cost=costs,
        sojourn=times,
        downtime=nothing,
        failures=nothing,
        cost_parts={ACTION_PART: costs},
        criterion=Criterion(),
        start=np.eye(1, count)[0],
    )
    refuse_standstill(process, Place("sojourn"), "sojourn")
    return process


class _Action:
    """One matrix, as its rows in which the action is available."""

    def __init__(self, matrix: Any, place: Place, problems: Diagnostics) -> None:
        starts, self.columns, self.weights = _compressed(matrix, place)
        self.count, lengths = len(starts) - 1, np.diff(starts)
        self.states: Ints = np.flatnonzero(lengths)
        self.lengths: Ints = lengths if len(self.states) == self.count else lengths[self.states]
        if not len(self.states):
            return
        starts = starts if len(self.states) == self.count else starts_of(self.lengths)
        if not (self.weights.min() >= 0 and self.weights.max() < np.inf):
            entry = np.argmin((self.weights >= 0) & (self.weights < np.inf))
            state = self.states[np.searchsorted(starts, entry, side="right") - 1]
            problems.error(place, f"row {state} holds {self.weights[entry]:g}, which is not a probability.")
            return
        sums = run_sums(self.weights, starts)
        misses = np.abs(sums - 1)
        wrong = (misses > TYPED_ROUNDING + 1e-12) | past_rounding(self.weights, starts, misses)
        worst = wrong.argmax() if wrong.any() else misses.argmax()
        miss, about = misses[worst], f"row {self.states[worst]} sums to {sums[worst]:.12g}"
        if wrong.any():
            remedy = "Mend it, or make it all zero where the action is not offered."
            problems.add(Diagnostic(place, f"{about}, not 1. {remedy}", "row-sum"))
        elif miss > EXACT_SUM:
            problems.warn("rows-rescaled", place, f"{about}. Every row was rescaled to 1.")
        if miss > 1e-15:  # less is the rounding of the sum itself
            self.weights = self.weights / np.repeat(sums, self.lengths)


def _compressed(matrix: Any, place: Place) -> tuple[Ints, Ints, Floats]:
    is_sparse = hasattr(matrix, "tocsr")
    matrix = matrix.tocsr() if is_sparse else _numbers(matrix, place)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError.at(place, f"its shape is {matrix.shape}. Give one square matrix for each action.")
    if not is_sparse:
        present = matrix != 0
        return starts_of(present.sum(axis=1)), np.nonzero(present)[1], matrix[present]
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix.indptr, matrix.indices, _numbers(matrix.data, place)


def _by_row(
    given: Any, place: Place, actions: Sequence[_Action], assembly: Assembly, least: float, problems: Diagnostics
) -> Floats:
    numbers = _numbers(given, place, (actions[0].count, len(actions)))
    if numbers.size == assembly.first_row[-1] and numbers.ndim:
        amounts = numbers.flatten()
    else:
        each = [
            numbers[action.states, index] if numbers.ndim else float(numbers) for index, action in enumerate(actions)
        ]
        amounts = assembly.by_row(each)
    if len(amounts) and not (amounts.min() >= least and amounts.max() <= MAX_NUMBER):
        row = np.argmin((amounts >= least) & (amounts <= MAX_NUMBER))
        state = np.searchsorted(assembly.first_row, row, side="right") - 1
        message = f"it is {amounts[row]:g} in state {state}, but must be from {least:g} to {MAX_NUMBER:g}."
        problems.error(place, f"{message} To withhold an action, make its row of transitions all zero.")
    return amounts
