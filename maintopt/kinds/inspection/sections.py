"""The keys under `inspection`, and the staged moves among the `rates`."""

from __future__ import annotations

from dataclasses import dataclass

from maintopt.arrays import Mask
from maintopt.errors import Place, quoted
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NUMBER, Key, Section, any_of, mapping_of
from maintopt.inputs.yaml.nodes import MapNode, Node
from maintopt.inputs.yaml.ranges import INTERVALS
from maintopt.inputs.yaml.reader import Reader
from maintopt.pomdp.shapes import READINGS, READINGS_EXAMPLE
from maintopt.scenario.amounts import BY_STATE
from maintopt.scenario.states import States

TECHNIQUE = Section(
    "a technique",
    Key("readings", READINGS, f"The chance of each reading, by true state: {READINGS_EXAMPLE}.", required=True),
    Key("cost", BY_STATE, "The cost of one inspection by this technique (default: that of `inspection`)."),
    Key("duration", BY_STATE, "Its downtime (default: that of `inspection`)."),
)
INSPECTION = Section(
    "the inspection",
    INTERVALS,
    Key("cost", BY_STATE, "The cost of one inspection (default 0): one number, or one per state found."),
    Key("duration", BY_STATE, "The downtime of one inspection (default 0)."),
    Key("readings", READINGS, f"Each reading's chance, by true state: {READINGS_EXAMPLE}. They hide the state."),
    Key("techniques", mapping_of(TECHNIQUE), "Several ways to inspect, by name. The rule picks one for each visit."),
)
STAGED = Section(
    "a staged move",
    Key("mean", NUMBER, "The mean time that the move takes, such as a P-F interval.", required=True),
    Key("stages", NUMBER, "Its equal, unseen stages. The time's spread is `mean / sqrt(stages)`.", required=True),
)
STAGED_RATES = mapping_of(mapping_of(any_of(NUMBER, STAGED)))


@dataclass(frozen=True)
class StagedSpec:
    source: int
    target: int
    mean: Expression
    stages: Expression
    place: Place


def split_staged(
    rates: Node | None, states: States, announced: Mask, reader: Reader
) -> tuple[Node | None, list[StagedSpec]]:
    """The rates without their staged moves, and those moves."""
    if not isinstance(rates, MapNode):
        return rates, []
    rows, staged = dict(rates.entries), list[StagedSpec]()
    for name, row in rates.entries.items():
        if not isinstance(row, MapNode):
            continue
        moves = [target for target, cell in row.entries.items() if isinstance(cell, MapNode)]
        rows[name] = _with(row, {target: cell for target, cell in row.entries.items() if target not in moves})
        for target in moves[1:]:
            message = f"{quoted(name)} already has a staged move, to {quoted(moves[0])}. Give this one a plain rate."
            reader.problems.error(row.key_place(target), message)
        if moves and (source := states.position(name)) is not None:
            staged += _read_staged(source, moves[0], row, states, announced, reader)
    return _with(rates, rows), staged


def _with(node: MapNode, entries: dict[str, Node]) -> MapNode:
    changed = MapNode(node.file, node.line)
    changed.entries, changed.key_lines = entries, node.key_lines
    return changed


def _read_staged(
    source: int, name: str, row: MapNode, states: States, announced: Mask, reader: Reader
) -> list[StagedSpec]:
    place, keys = row.key_place(name), STAGED.read(row.entries[name], reader.problems)
    target, numbers = states.find(name, place, reader), {key: reader.number(node) for key, node in keys.items()}
    if target == source:
        reader.problems.error(place, f"a move from {quoted(name)} to itself has no meaning. Leave it out.")
    elif announced[source]:
        message = (
            f"{states.quoted(source)} is an announced failure, in which the asset never runs. Leave this move out."
        )
        reader.problems.error(place, message)
    elif target is not None and len(numbers) == len(STAGED.keys):
        return [StagedSpec(source, target, numbers["mean"], numbers["stages"], place)]
    return []
