"""A .pomdp file as the located nodes of a markov scenario, which is then checked like any other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, Place, Problems, listing, quoted
from maintopt.inputs.pomdp_file.parsing import PomdpFile
from maintopt.inputs.yaml.nodes import ListNode, MapNode, Node, Scalar


def parse_pomdp(file: str, text: str, problems: Problems) -> MapNode:
    """Raises InputError."""
    parsed = PomdpFile(file, text, problems)
    _require_rows(parsed, problems)
    nodes, settings = _Nodes(parsed), parsed.settings
    sense = settings["values"].values[0] if "values" in settings else "reward"
    if sense not in ("reward", "cost"):
        raise InputError.at(Place(file, settings["values"].line), f"`values:` is reward or cost, not {quoted(sense)}.")
    if "values" not in settings:
        problems.warn(
            Place(file, 1), "there is no `values:` line, so R is taken as rewards. For costs add `values: cost`."
        )
    objective: dict[str, Node] = {
        "goal": nodes.text("profit" if sense == "reward" else "cost", 1),
        "start": nodes.row(parsed.start(), "states", settings["start"].line if "start" in settings else 1),
    }
    if given := settings.get("discount"):
        objective["discount"] = nodes.text(repr(float(parsed.numbers(given, signed=True)[0])), given.line)
    states = ListNode(file, settings["states"].line)
    states.items = [nodes.text(name, states.line) for name in parsed.names["states"]]
    actions = {name: nodes.action(number, sense) for name, number in parsed.names["actions"].items()}
    keys: dict[str, Node] = {"states": states, "announced": ListNode(file, 1), "objective": nodes.mapping(objective, 1)}
    return nodes.mapping(keys | {"actions": nodes.mapping(actions, settings["actions"].line)}, 1)


def _require_rows(parsed: PomdpFile, problems: Problems) -> None:
    states = list(parsed.names["states"])
    for head, what in (("T", "where it leads from"), ("O", "what is observed on reaching")):
        for action, number in parsed.names["actions"].items():
            if len(lacking := np.flatnonzero(~parsed.arrays[head][number].any(axis=1)).tolist()):
                line = int(parsed.lines[head][number, lacking[0]]) or parsed.settings["actions"].line
                message = f"for {quoted(action)}, nothing says {what} {listing(states[state] for state in lacking)}."
                problems.error(
                    Place(parsed.file, line), f"{message} Add `{head}: {action} : {states[lacking[0]]}` and a row."
                )
    problems.raise_errors()


class _Nodes:
    def __init__(self, parsed: PomdpFile) -> None:
        self._parsed, self._names = parsed, {axis: list(names) for axis, names in parsed.names.items()}

    def text(self, text: str, line: int) -> Scalar:
        return Scalar(self._parsed.file, line, text, bare=False)

    def mapping(self, entries: Mapping[str, Node], line: int) -> MapNode:
        node = MapNode(self._parsed.file, line)
        node.entries, node.key_lines = dict(entries), {name: each.line for name, each in entries.items()}
        return node

    def row(self, numbers: Floats, axis: str, line: int) -> MapNode:
        names, values = self._names[axis], numbers.tolist()
        return self.mapping({names[at]: self.text(repr(values[at]), line) for at in np.flatnonzero(numbers)}, line)

    def _by_state(self, rows: Iterable[Node]) -> MapNode:
        entries = dict(zip(self._names["states"], rows, strict=True))
        return self.mapping(entries, min(row.line for row in entries.values()))

    def _matrix(self, head: str, action: int, axis: str) -> MapNode:
        rows = zip(self._parsed.arrays[head][action], self._parsed.lines[head][action].tolist(), strict=True)
        return self._by_state(self.row(numbers, axis, line) for numbers, line in rows)

    def action(self, number: int, sense: str) -> MapNode:
        """An observation that is the same from every state says nothing, so the action has no readings."""
        arrays, lines = self._parsed.arrays, self._parsed.lines["R"][number].clip(min=1).tolist()
        observing, rewards = arrays["O"][number], arrays["R"][number]
        keys: dict[str, Node] = {"transitions": self._matrix("T", number, "states")}
        if np.ptp(observing, axis=0).any() or abs(observing[0].sum() - 1) > 1e-4:
            keys["readings"] = self._matrix("O", number, "observations")
        mean = rewards[:, :, 0]
        if np.ptp(rewards, axis=2).any():
            mean = (rewards * observing).sum(axis=2) / observing.sum(axis=1)
        keys[sense] = self._by_state(
            self.row(row * (moves > 0), "states", line) if np.ptp(row) else self.text(repr(float(row[0])), line)
            for row, moves, line in zip(mean, arrays["T"][number], lines, strict=True)
        )
        return self.mapping(keys, keys["transitions"].line)
