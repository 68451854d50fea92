"""A YAML document in which every value is still the text that was typed, and knows its line."""

from __future__ import annotations

from typing import TypeAlias

from maintopt.errors import Place, quoted


class _Located:
    __slots__ = ("file", "line")
    file: str
    line: int

    @property
    def place(self) -> Place:
        return Place(self.file, self.line)


class Scalar(_Located):
    __slots__ = ("bare", "text")

    def __init__(self, file: str, line: int, text: str, bare: bool) -> None:
        self.file = file
        self.line = line
        self.text = text
        self.bare = bare


class ListNode(_Located):
    __slots__ = ("items", "tight_commas")

    def __init__(self, file: str, line: int) -> None:
        self.file = file
        self.line = line
        self.items: list[Node] = []
        # The items that follow a comma with no space after it, as the 000 of [1,000] does.
        self.tight_commas: list[int] = []


class MapNode(_Located):
    __slots__ = ("entries", "key_lines")

    def __init__(self, file: str, line: int) -> None:
        self.file = file
        self.line = line
        self.entries: dict[str, Node] = {}
        self.key_lines: dict[str, int] = {}

    def key_place(self, key: str) -> Place:
        return Place(self.file, self.key_lines[key])


Node: TypeAlias = Scalar | ListNode | MapNode


def is_word(node: Node | None, word: str) -> bool:
    """Is this one of the format's own words, such as `rest`, `fit` or `never`?"""
    return isinstance(node, Scalar) and node.text == word


def is_null(node: Node) -> bool:
    return isinstance(node, Scalar) and node.bare and node.text in ("null", "~")


def is_blank(node: Node) -> bool:
    """A bare `null` or `~`, or nothing at all after the colon."""
    return isinstance(node, Scalar) and node.bare and node.text in ("null", "~", "")


def describe(node: Node) -> str:
    if isinstance(node, Scalar):
        return "nothing" if is_blank(node) else quoted(node.text)
    return "a list" if isinstance(node, ListNode) else "a mapping"
