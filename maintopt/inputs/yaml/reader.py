"""Typed values from nodes. A fault is noted and reading goes on, so that all faults are reported together."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from maintopt.errors import InputError, Place, Problems, quoted, suggestion
from maintopt.inputs.files import Files
from maintopt.inputs.moments import Moment
from maintopt.inputs.yaml.document import ambiguous_comma
from maintopt.inputs.yaml.expression_parser import parse_expression
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.nodes import ListNode, MapNode, Node, Scalar, describe, is_blank

if TYPE_CHECKING:
    from maintopt.inputs.tables.grouping import Grouping

_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2},([0-9]{3})(?![0-9])[^,]*$")
_DECIMAL_COMMA = re.compile(r"^[-+]?[0-9]+,[0-9]")


@dataclass(frozen=True)
class Reader:
    files: Files
    problems: Problems
    time_unit: str = ""
    names: Collection[str] = ()  # the parameters that an expression may use
    as_of: Moment | None = None
    date_order: str | None = None
    grouping: Grouping | None = None
    _parsed: dict[str, Expression] = field(default_factory=dict, init=False)

    def with_names(self, names: Collection[str]) -> Reader:
        return replace(self, names=dict.fromkeys([*self.names, *names]))

    def number(self, node: Node) -> Expression:
        """A number or expression; a broken one (NaN) after a fault."""
        try:
            if not isinstance(node, Scalar) or is_blank(node):
                raise InputError.at(node.place, f"a number is needed here, not {describe(node)}.")
            if node.text not in self._parsed:
                self._parsed[node.text] = parse_expression(node.text.strip(), node.place, self.names, self.time_unit)
            parsed = self._parsed[node.text]
            return Expression(parsed.text, node.place, parsed.steps)
        except InputError as error:
            self.problems.error(node.place, error.problems[0].message)
            return Expression.broken(node.place)

    def optional_number(self, node: Node | None, default: float) -> Expression:
        return Expression.constant(default, Place(self.files.name)) if node is None else self.number(node)

    def number_items(self, node: ListNode, *, any_length: bool = False) -> list[Node]:
        """The items of a list of numbers, refusing [1,000] and the like.

        A comma with no space after it is taken as a separator only where the list as a whole shows it to be one.
        In a list of `any_length`, no count of items would give away a decimal comma, so that is refused too.
        """
        spaced_elsewhere = len(node.tight_commas) < len(node.items) - 1
        for index in node.tight_commas:
            before, after = node.items[index - 1], node.items[index]
            if not (isinstance(before, Scalar) and isinstance(after, Scalar) and before.bare and after.bare):
                continue
            typed = f"{before.text},{after.text}"
            group = _THOUSANDS.search(typed)
            doubtful = spaced_elsewhere or len(node.items) == 2
            thousands = (group and doubtful) or re.fullmatch(r"[-+]?[0-9]+,0[0-9]{2}(\.[0-9]*)?", typed)
            if thousands or (any_length and spaced_elsewhere and _DECIMAL_COMMA.match(typed)):
                self.problems.error(after.place, ambiguous_comma(typed))
        return node.items

    def text(self, node: Node | None, what: str = "a name") -> str:
        """Text exactly as typed; empty if the node is left out or is no text."""
        if isinstance(node, Scalar) and (node.text == "~" or not is_blank(node)):
            return node.text
        if node is not None:
            self.problems.error(node.place, f"{what} is needed here, not {describe(node)}. Put it in quotes.")
        return ""

    def word(self, node: Node | None, what: str, words: Sequence[str]) -> str:
        """One of some fixed words; the first if the node is left out or wrong."""
        if isinstance(node, Scalar) and node.text in words:
            return node.text
        if node is not None:
            remedy = suggestion(node.text if isinstance(node, Scalar) else "", words)
            self.problems.error(node.place, f"{what} cannot be {describe(node)}. {remedy}")
        return words[0]

    def mapping(self, node: Node | None, what: str) -> MapNode:
        """A mapping whose keys are the user's own names; an empty one if the node is left out or wrong."""
        if isinstance(node, MapNode):
            return node
        if node is not None and not is_blank(node):
            self.problems.error(node.place, f"{what} must be a mapping, such as {{name: ...}}, not {describe(node)}.")
        return MapNode(self.files.name, node.line if node else 1)

    def known(self, name: str, place: Place, what: str, names: Collection[str]) -> bool:
        """Is this the name of a state, action or the like? If not, that is noted."""
        if name not in names:
            # Finding the nearest name is slow, and only the first faults are shown.
            remedy = suggestion(name, names) if self.problems.error_count < 200 else ""
            if ":" in name:
                remedy = "Put a space after the colon."
            self.problems.error(place, f"there is no {what} {quoted(name)}. {remedy}")
        return name in names

    def file(self, node: Scalar) -> tuple[str, bytes]:
        """The name to show, and the content, of the file at this path. Raises InputError."""
        return self.files.read(node.text, node.place)
