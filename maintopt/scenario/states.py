"""A scenario's `states`, and the keys that name some of them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from maintopt.arrays import Mask
from maintopt.base.states import NumberedStates
from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.yaml.nodes import ListNode, Node, Scalar, describe, is_blank
from maintopt.inputs.yaml.reader import Reader


class States(Collection[str]):
    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._positions = None if isinstance(names, NumberedStates) else {name: at for at, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return self.position(str(name)) is not None

    def position(self, name: str) -> int | None:
        if self._positions is not None:
            return self._positions.get(name)
        is_number = name.isascii() and name.isdigit() and len(name) < 12 and name == str(int(name))
        return int(name) if is_number and int(name) < len(self) else None

    def find(self, name: str, place: Place, reader: Reader) -> int | None:
        """The state's position. An unknown name is noted."""
        if (found := self.position(name)) is None:
            reader.known(name, place, "state", self)
        return found

    def quoted(self, state: int | np.integer) -> str:
        return quoted(self.names[int(state)])

    def subset(self, node: Node | None, reader: Reader) -> Mask:
        """From a list of names, or one name."""
        chosen = np.zeros(len(self), dtype=bool)
        for item in node.items if isinstance(node, ListNode) else [node] if node else []:
            name = reader.text(item, "a state")
            if name and (state := self.find(name, item.place, reader)) is not None:
                chosen[state] = True
        return chosen


def read_states(node: Node | None, reader: Reader, most: int) -> States:
    """Nothing else can be read without them, so a fault that leaves none raises InputError."""
    if node is None:
        reader.problems.raise_errors()
    assert node is not None
    if isinstance(node, ListNode):
        names: dict[str, None] = {}
        for item in node.items:
            name = reader.text(item, "the name of a state")
            if name in names:
                reader.problems.error(item.place, f"the state {quoted(name)} is listed twice. Keep one.")
            elif name:
                names[name] = None
            elif isinstance(item, Scalar) and not is_blank(item):
                reader.problems.error(item.place, "a state's name cannot be empty. Give it one.")
        _check_count(len(names), most, node.place)
        return States(tuple(names))
    digits = node.text.replace("_", "").strip() if isinstance(node, Scalar) else ""
    count = reader.number(node) if digits[:1].isdigit() or digits in reader.names else None
    if count is None or count.names:
        message = f"`states` is a list of names, such as [good, worn], or a fixed count; not {describe(node)}."
        raise InputError.at(node.place, message)
    if not count.text:
        reader.problems.raise_errors()
    _check_count(count.value({}), most, node.place)
    return States(NumberedStates(int(count.value({}))))


def _check_count(count: float, most: int, place: Place) -> None:
    if count > most:
        raise InputError.at(place, f"{count:,.0f} states are past the limit of {most:,}. Use a coarser scale.")
    if count < 1 or count % 1:
        raise InputError.at(place, f"there are {count:g} states. Give a list of names, or a whole number from 1.")
