"""A YAML document as a tree of nodes that know their lines.

libyaml composes the tree, and no value's type is guessed: each is still the text that was typed.
"""

from __future__ import annotations

import gc
import re
from typing import Any, TypeAlias

import yaml

from maintopt.errors import Diagnostics, InputError, Place, quoted

MAX_NESTING = 32
MAX_VALUES = 5_000_000  # with every alias expanded

_HARMLESS_TAGS = {None, *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map"))}
_ANCHOR = re.compile(r"&(?<!\w&)([\w-]+)", re.ASCII)
_TOO_DEEP = f"lists and mappings nest more than {MAX_NESTING} deep. Flatten them."
_HINTS = (
    ("found character that cannot start", "Indent with spaces, not tabs, and quote text that starts with % @ or `."),
    ("tab character", "Indent with spaces, not tabs."),
    ("mapping values are not allowed", "Check the indentation, and quote text that holds a colon."),
    ("',' or", "Close each bracket, and put a comma between items."),
    ("escape", "Inside double quotes a backslash starts an escape: use single quotes, or / in a path."),
)

OPEN = "<fill in>"  # a value that `init` leaves for the user to settle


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


def parse_document(file: str, text: str, problems: Diagnostics) -> Node:
    """Duplicate keys go to `problems`; a fault that stops the reading is raised."""
    collecting = gc.isenabled()
    gc.disable()  # the collector would scan a large matrix's nodes again and again
    try:
        text = _with_distinct_anchors(text)
        roots = map(_Converter(text, file, problems).convert, yaml.compose_all(text, _Loader))
        filled = (root for root in roots if not is_blank(root))
        root, second = next(filled, None), next(filled, None)
    except _RefusedError as error:
        raise InputError.at(Place(file, error.line), error.message) from None
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(file, text, error) from None
    except yaml.YAMLError:
        control = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        raise InputError.at(Place(file, line), "this holds a control character. Remove it.") from None
    finally:
        if collecting:
            gc.enable()
    if root is None:
        raise InputError.at(Place(file, 1), "the file is empty. `maintopt init` writes a scenario to start from.")
    if second is not None:
        raise InputError.at(second.place, "a second YAML document starts here. Keep one scenario to a file.")
    return root


class _RefusedError(Exception):
    """Valid YAML that cannot be a scenario."""

    def __init__(self, source: yaml.Node, message: str) -> None:
        self.line, self.message = source.start_mark.line + 1, message


class _Loader(yaml.CBaseLoader):
    """The composer recurses in C and builds the whole tree, so the limits are held in its hooks around each node."""

    depth = values = 0

    def descend_resolver(self, parent: Any, index: object) -> None:
        if self.depth > MAX_NESTING:
            raise _RefusedError(parent, _TOO_DEEP)
        if self.values >= MAX_VALUES and parent is not None:
            raise _RefusedError(parent, _too_many())
        self.depth += 1
        self.values += 1

    def ascend_resolver(self) -> None:
        self.depth -= 1

    def resolve(self, kind: object, value: object, implicit: object) -> Any:
        """A node has a tag only where one was typed."""


class _Converter:
    def __init__(self, text: str, file: str, problems: Diagnostics) -> None:
        self.text, self.file, self.problems = text, file, problems
        self.values = 0
        self.open: list[yaml.Node] = []
        # An alias is the same composed node again: here is what it became, and how many values it holds.
        self.done: dict[yaml.Node, tuple[Node, int]] = {}

    def convert(self, source: yaml.Node, key: yaml.Node | None = None) -> Node:
        """An alias has no position of its own, so its faults are told at its `key`, or else at its list."""
        if source.tag not in _HARMLESS_TAGS:
            raise _RefusedError(
                source, f"the YAML tag {quoted(source.tag)} has no meaning here. Remove it, or quote it."
            )
        if isinstance(source, yaml.ScalarNode):
            self.values += 1
            return Scalar(self.file, source.start_mark.line + 1, source.value, not (source.style or source.tag))
        if source in self.open:
            name = _ANCHOR.findall(self.text, source.start_mark.index)[0]
            raise _RefusedError(key or self.open[-1], _no_anchor(name))
        if source not in self.done:
            return self._collection(source)
        node, size = self.done[source]
        self.values += size
        if self.values > MAX_VALUES:
            raise _RefusedError(key or self.open[-1], _too_many())
        return node

    def _collection(self, source: yaml.Node) -> Node:
        if len(self.open) == MAX_NESTING:  # the loader's hook does not see into an empty one
            raise _RefusedError(source, _TOO_DEEP)
        before = self.values
        self.values += 1
        self.open.append(source)
        node = self._list(source) if isinstance(source, yaml.SequenceNode) else self._mapping(source)
        self.open.pop()
        if self.values > MAX_VALUES:
            raise _RefusedError(source, _too_many())
        self.done[source] = node, self.values - before
        source.value.clear()  # so that a large matrix is not held twice
        return node

    def _list(self, source: yaml.Node) -> ListNode:
        node, items = ListNode(self.file, source.start_mark.line + 1), source.value
        node.items = [self.convert(item) for item in items]
        node.tight_commas = [index for index in range(1, len(items)) if _is_tight(items[index - 1], items[index])]
        return node

    def _mapping(self, source: yaml.Node) -> MapNode:
        node, merged, previous = MapNode(self.file, source.start_mark.line + 1), None, None
        for key_source, value_source in source.value:
            key = self.convert(key_source)
            if not isinstance(key, Scalar):
                raise _RefusedError(key_source, "a key must be a name. Put it in quotes if it holds brackets.")
            value, is_merge = self.convert(value_source, key_source), key.bare and key.text == "<<"
            if previous and _is_tight(previous, key_source) and is_blank(value) and re.match(r"\d", key.text):
                self.problems.error(key.place, ambiguous_comma(f"{previous.value},{key.text}"))
            elif is_merge and merged is None:
                merged = value
            elif is_merge or key.text in node.entries:
                first = node.key_lines.get(key.text, node.line)
                self.problems.error(key.place, f"{quoted(key.text)} comes twice (first on line {first}). Keep one.")
            else:
                node.entries[key.text], node.key_lines[key.text] = value, key.line
            previous = value_source
        if merged is not None:
            _merge(node, merged)
        return node


def _merge(mapping: MapNode, merged: Node) -> None:
    for source in merged.items if isinstance(merged, ListNode) else [merged]:
        if not isinstance(source, MapNode):
            raise InputError.at(mapping.place, "`<<` merges mappings only. Give it the alias of a mapping.")
        for key, value in source.entries.items():
            mapping.entries.setdefault(key, value)
            mapping.key_lines.setdefault(key, source.key_lines[key])


def _is_tight(before: yaml.Node, after: yaml.Node) -> bool:
    """Are these two scalars with nothing but a comma between them?"""
    return after.start_mark.index == before.end_mark.index + 1 and type(before) is type(after) is yaml.ScalarNode


def _with_distinct_anchors(text: str) -> str:
    """YAML lets an anchor be defined again, as in a block that was copied. The composer needs a new name for it."""
    written = _ANCHOR.findall(text)
    if len(set(written)) == len(written):
        return text
    suffixes: dict[str, str] = {}
    pieces: list[str] = []
    copied = depth = 0
    token: Any
    for token in yaml.scan(text, _Loader):
        depth += (token.id in ("[", "{")) - (token.id in ("]", "}"))
        if abs(depth) > MAX_NESTING:
            break  # the composer refuses it, and scanning on would take quadratic time
        if token.id in ("<anchor>", "<alias>"):
            end = token.end_mark.index
            if token.id == "<anchor>":
                suffixes[token.value] = f"--{end}" if token.value in suffixes else ""
            pieces += text[copied:end], suffixes.get(token.value, "")
            copied = end
    return "".join(pieces) + text[copied:]


def _syntax_error(file: str, text: str, error: yaml.MarkedYAMLError) -> InputError:
    problem, mark = error.problem or "it cannot be read", error.problem_mark
    line = min(mark.line, text.rstrip().count("\n")) + 1 if mark else None
    if mark and "undefined alias" in problem:
        return InputError.at(Place(file, line), _no_anchor(re.split(r"[^\w-]", text[mark.index + 1 :], maxsplit=1)[0]))
    if "nesting depth" in problem:  # libyaml looks ahead, and may meet its own limit first
        return InputError.at(Place(file, line), _TOO_DEEP)
    opened = error.context_mark.line + 1 if error.context_mark else line
    within = f" ({error.context} from line {opened})" if opened != line else ""
    hint = next((hint for cue, hint in _HINTS if cue in problem), "Check the indentation, quotes and brackets.")
    return InputError.at(Place(file, line), f"this is not valid YAML: {problem}{within}. {hint}")


def _no_anchor(name: str) -> str:
    return f"*{name} refers to no finished &{name}. Define it first."


def _too_many() -> str:
    return (
        f"with its aliases expanded the file holds more than the limit of {MAX_VALUES:,} values. "
        "Put large matrices in .csv or .npz files."
    )


def ambiguous_comma(typed: str) -> str:
    return (
        f"{quoted(typed)} is ambiguous. Write a number with no thousands mark and with a point for decimals; "
        "between two items, put a space after the comma."
    )


def refuse_open_items(root: Node, text: str) -> None:
    """Refuse each value that is still OPEN. The message repeats the comment on its line, which says what is wanted."""
    if OPEN not in text:
        return
    problems, lines, pending = Diagnostics(), text.split("\n"), [("a value", root)]
    while pending:
        key, node = pending.pop()
        if isinstance(node, MapNode):
            pending += ((f"`{name}`", value) for name, value in node.entries.items())
        elif isinstance(node, ListNode):
            pending += ((key, item) for item in node.items)
        elif node.bare and node.text == OPEN:
            wanted = "".join(lines[node.line - 1 : node.line]).partition(OPEN)[2].partition("# ")[2].rstrip(". ")
            problems.error(node.place, f"{key} is still to be filled in{f': {wanted}' if wanted else ''}.")
    problems.raise_errors()
