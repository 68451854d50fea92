"""The keys that the kinds with readings share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, listing, quoted
from maintopt.inputs.schema import Entries, Reader
from maintopt.inputs.yaml import MapNode, Node, Scalar, describe, is_blank, is_word
from maintopt.mdp.process import MAX_HIDDEN_STATES
from maintopt.mdp.schema import SharedKeys
from maintopt.pomdp.process import MAX_READINGS
from maintopt.scenario.parameters import Validator
from maintopt.scenario.transitions import CellCollector, States, Transitions, from_entries


@dataclass(frozen=True, eq=False)
class ReadingSpec:
    """The chances of readings, as typed. The names of `rows` are the states and then the readings."""

    names: tuple[str, ...]
    rows: Transitions

    def likelihood(self, validator: Validator, all_names: Sequence[str]) -> Floats:
        """(choices, states, all readings). An announced state's row is 0."""
        rows, count = self.rows, len(self.rows.names) - len(self.names)
        chances, is_given = rows.evaluate(validator)
        message = "the chances of the readings in {} sum to 0, not 1. Every state gives some reading."
        validator.refuse_each(
            ~is_given,
            lambda index: (rows.row_place(index[-1]), message.format(rows.names.quoted(rows.states[index[-1]]))),
        )
        likelihood = np.zeros((chances.shape[1], count, len(all_names)))
        numbers = np.array([all_names.index(name) for name in self.names], dtype=int)
        likelihood[:, rows.sources(), numbers[rows.columns - count]] = chances[0]
        return likelihood


def read_readings(node: Node, owner: str, states: States, announced: Mask, reader: Reader) -> ReadingSpec:
    """The `readings` of an action or a technique, which `owner` names in messages."""
    given, cells, count = reader.mapping(node, f"the `readings` of {owner}"), CellCollector(reader), len(states)
    names: dict[str, int] = {}
    entries: list[tuple[int, int, bool]] = []
    lines = np.zeros(count, dtype=np.int32)
    named = {states.find(name, given.key_place(name), reader): name for name in given.entries}
    for state, name in sorted((state, name) for state, name in named.items() if state is not None):
        lines[state] = given.key_lines[name]
        if announced[state]:
            message = (
                f"these readings have no effect: {quoted(name)} is announced, so it is always seen for what it is."
            )
            reader.problems.warn("no-effect", given.key_place(name), message)
            continue
        for reading, is_rest in _read_row(given.entries[name], cells, reader):
            entries.append((state, count + names.setdefault(reading, len(names)), is_rest))
        if len(names) > MAX_READINGS:
            raise InputError.at(node.place, f"there are over {MAX_READINGS} readings, which is the limit. Merge some.")
    if isinstance(node, MapNode) and None not in named and (lacking := ~announced & (lines == 0)).any():
        _refuse_lacking([states.names[state] for state in np.flatnonzero(lacking).tolist()], owner, names, node, reader)
    sources, columns, is_rest = np.array(entries, dtype=int).reshape(-1, 3).T
    subject, everything = f"of the readings of {owner} in {{}}", States((*states.names, *names))
    rows = from_entries(sources, columns, cells.cells(), lines, subject, everything)
    return ReadingSpec(tuple(names), replace(rows, rest=np.flatnonzero(is_rest)))


def _read_row(node: Node, cells: CellCollector, reader: Reader) -> list[tuple[str, bool]]:
    """Each reading that the row names, and whether it gets the rest."""
    if isinstance(node, Scalar) and not is_blank(node) and node.text and not _is_a_chance(node.text):
        cells.add_constant(1.0, node.line)
        return [(node.text, False)]
    if not isinstance(node, MapNode) or not node.entries or "" in node.entries:
        example = "such as {alarm: 80%, quiet: rest}, or the name of the one reading that it always gives"
        reader.problems.error(node.place, f"a state needs its readings' chances, {example}; not {describe(node)}.")
        cells.add_constant(math.nan, node.line)
        return [("", False)]
    is_rest = [is_word(cell, "rest") for cell in node.entries.values()]
    if sum(is_rest) > 1:
        reader.problems.error(node.place, "this row has `rest` more than once. Give a number for all but one.")
    for (reading, cell), takes_rest in zip(node.entries.items(), is_rest, strict=True):
        if takes_rest:
            cells.add_constant(0.0 if sum(is_rest) == 1 else math.nan, node.key_lines[reading])
        else:
            cells.add(cell)
    return list(zip(node.entries, is_rest, strict=True))


def _is_a_chance(text: str) -> bool:
    """Whether the text is a chance: `defect: 80%` is a slip, and not a reading of that name."""
    return text.endswith("%") or (text.startswith(("0.", ".")) and text.replace(".", "", 1).isdigit())


def _refuse_lacking(lacking: list[str], owner: str, names: dict[str, int], node: Node, reader: Reader) -> None:
    example = ", ".join(f"{name}: ..." for name in list(names)[:3]) or "READING: ..."
    message = f"the `readings` of {owner} have no row for {listing(lacking)}."
    reader.problems.error(node.place, f"{message} Add one, such as `{lacking[0]}: {{{example}}}`.")


def refuse_limits(keys: Entries, reader: Reader) -> None:
    if "limits" in keys:
        remedy = "Raise `downtime_cost_rate` or the cost of a failure until the rule keeps them; `sweep` finds where."
        reader.problems.error(keys.place_of("limits"), f"`limits` cannot be kept where the state is hidden. {remedy}")


def refuse_what_needs_sight(shared: SharedKeys, keys: Entries, reader: Reader) -> None:
    """Refuse what cannot be done where the state is hidden: limits, and too many states."""
    refuse_limits(keys, reader)
    if (count := len(shared.states)) > MAX_HIDDEN_STATES:
        message = f"there are {count:,} states. Where the state is hidden, the limit is {MAX_HIDDEN_STATES}."
        raise InputError.at(keys["states"].place, f"{message} Use a coarser scale.")
