"""YAML text to located nodes, straight from the parser's events: no type guessing, and many times quicker."""

from __future__ import annotations

import gc
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import yaml

from maintopt.errors import InputError, Place, Problems, quoted
from maintopt.inputs.yaml.nodes import ListNode, MapNode, Node, Scalar, is_blank

MAX_NESTING = 32
MAX_VALUES = 5_000_000  # with every alias expanded

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map"))}
_SHORTEST_LONG_ROW = 200
_NUMBER_ROW = re.compile(r"( *- )\[([0-9.eE+\-, ]+)\] *")
_HINTS = (
    ("found character that cannot start", "Indent with spaces, not tabs, and quote text that starts with % @ or `."),
    ("tab character", "Indent with spaces, not tabs."),
    ("mapping values are not allowed", "Check the indentation, and quote text that holds a colon."),
    ("',' or", "Close each bracket, and put a comma between items."),
    ("escape", "Inside double quotes a backslash starts an escape: use single quotes, or / in a path."),
)


def parse_document(file: str, text: str, problems: Problems) -> Node:
    """Duplicate keys go to `problems`; a fault that stops the reading is raised."""
    collecting = gc.isenabled()
    gc.disable()  # the collector would scan a large matrix's nodes again and again
    try:
        root = _without_long_rows(file, text, problems) or _Builder(file, problems).build(_LOADER(text))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(file, text, error) from None
    except yaml.YAMLError:
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, found.start()) + 1 if found else None
        raise InputError.at(Place(file, line), "this holds a control character. Remove it.") from None
    finally:
        if collecting:
            gc.enable()
    if root is None or is_blank(root):
        raise InputError.at(Place(file, 1), "the file is empty. `maintopt init` writes a scenario to start from.")
    return root


def _without_long_rows(file: str, text: str, problems: Problems) -> Node | None:
    """A matrix row of plain numbers on a line of its own is split here, at a third of the parser's time.

    None if there is no such row, or if one turns out to be part of some text or of a faulty file.
    """
    lines, rows = text.split("\n"), {}
    for index, line in enumerate(lines):
        if len(line) > _SHORTEST_LONG_ROW and (found := _NUMBER_ROW.fullmatch(line)):
            cells = found[2].split(", ")
            if all(cells) and "-" not in cells and found[2].count(",") == found[2].count(" ") == len(cells) - 1:
                lines[index], rows[index + 1] = f"{found[1]}[]", cells
    if not rows or any(mark in text for mark in "\x85\u2028\u2029"):  # the parser counts these as line breaks
        return None
    with suppress(yaml.YAMLError):
        root = _Builder(file, problems, rows).build(_LOADER("\n".join(lines)))
        return None if rows else root
    return None


def _syntax_error(file: str, text: str, error: yaml.MarkedYAMLError) -> InputError:
    problem = error.problem or "it cannot be read"
    line = min(error.problem_mark.line, text.rstrip().count("\n")) + 1 if error.problem_mark else None
    opened = error.context_mark.line + 1 if error.context_mark else line
    within = f" ({error.context} from line {opened})" if opened != line else ""
    hint = next((hint for cue, hint in _HINTS if cue in problem), "Check the indentation, quotes and brackets.")
    return InputError.at(Place(file, line), f"this is not valid YAML: {problem}{within}. {hint}")


@dataclass
class _Open:
    """A list or mapping whose end has not come yet."""

    node: ListNode | MapNode
    anchor: str | None
    values_before: int
    key: Scalar | None = None
    key_is_tight: bool = False
    merged: Node | None = None


class _Builder:
    def __init__(self, file: str, problems: Problems, rows: dict[int, list[str]] | None = None) -> None:
        self.rows = rows or {}  # by line, the cells of a list that was emptied; each is removed once it is put back
        self.file = file
        self.problems = problems
        self.stack: list[_Open] = []
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.values = 0
        self.root: Node | None = None

    def build(self, parser: Any) -> Node | None:
        file, next_event = self.file, parser.get_event
        current_list: ListNode | None = None
        tight_index = -1
        while (event := next_event()) is not None:
            if type(event) is not yaml.ScalarEvent:
                self._structure(event)
                top = self.stack[-1].node if self.stack else None
                current_list = top if isinstance(top, ListNode) else None
                tight_index = -1
                continue
            mark: Any = event.start_mark
            node = Scalar(file, mark.line + 1, event.value, not event.style and event.tag is None)
            tight = mark.index == tight_index
            tight_index = event.end_mark.index + 1  # type: ignore[union-attr]
            self.values += 1
            if event.anchor or event.tag or self.values > MAX_VALUES:
                self._check(event)
                self._remember(event.anchor, node, 1)
            if current_list is None:
                self._attach(node, tight)
            else:
                if tight:
                    current_list.tight_commas.append(len(current_list.items))
                current_list.items.append(node)
        return self.root

    def _structure(self, event: Any) -> None:
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.CollectionStartEvent):
            self._check(event)
            if len(self.stack) >= MAX_NESTING:
                raise self._fault(line, f"lists and mappings nest more than {MAX_NESTING} deep. Flatten them.")
            node_type = ListNode if isinstance(event, yaml.SequenceStartEvent) else MapNode
            self.stack.append(_Open(node_type(self.file, line), event.anchor, self.values))
            self.values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = self.stack.pop()
            if isinstance(closed.node, ListNode) and line == closed.node.line in self.rows and not closed.node.items:
                self.values += len(cells := self.rows.pop(line))
                self._check(event)
                closed.node.items = [Scalar(self.file, line, cell, True) for cell in cells]
            if isinstance(closed.node, MapNode) and closed.merged is not None:
                self._merge(closed.node, closed.merged)
            self._remember(closed.anchor, closed.node, self.values - closed.values_before)
            self._attach(closed.node)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._fault(line, f"*{event.anchor} refers to no finished &{event.anchor}. Define it first.")
            node, size = self.anchors[event.anchor]
            self.values += size
            self._check(event)
            self._attach(node)

    def _check(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if getattr(event, "tag", None) not in _HARMLESS_TAGS:
            raise self._fault(line, f"the YAML tag {quoted(event.tag)} has no meaning here. Remove it, or quote it.")
        if self.values > MAX_VALUES:
            raise self._fault(
                line,
                f"with its aliases expanded the file holds more than the limit of {MAX_VALUES:,} values. "
                "Put large matrices in .csv or .npz files.",
            )

    def _remember(self, anchor: str | None, node: Node, size: int) -> None:
        if anchor:
            self.anchors[anchor] = (node, size)

    def _attach(self, node: Node, tight: bool = False) -> None:
        if not self.stack:
            if self.root is None or is_blank(self.root):
                self.root = node
            elif not is_blank(node):
                raise self._fault(node.line, "a second YAML document starts here. Keep one scenario to a file.")
            return
        top = self.stack[-1]
        if isinstance(top.node, ListNode):
            top.node.items.append(node)
        elif top.key is not None:
            self._add_entry(top, top.node, top.key, node)
            top.key = None
        elif isinstance(node, Scalar):
            top.key, top.key_is_tight = node, tight
        else:
            raise self._fault(node.line, "a key must be a name. Put it in quotes if it holds brackets.")

    def _add_entry(self, top: _Open, mapping: MapNode, key: Scalar, value: Node) -> None:
        if top.key_is_tight and mapping.entries and is_blank(value) and re.match(r"\d", key.text):
            before = next(reversed(mapping.entries.values()))
            typed = f"{before.text if isinstance(before, Scalar) else ''},{key.text}"
            self.problems.error(key.place, ambiguous_comma(typed))
        elif key.text == "<<" and key.bare and top.merged is None:
            top.merged = value
        elif key.text in mapping.entries or (key.text == "<<" and key.bare):
            first = mapping.key_lines.get(key.text, mapping.line)
            self.problems.error(key.place, f"{quoted(key.text)} comes twice (first on line {first}). Keep one.")
        else:
            mapping.entries[key.text] = value
            mapping.key_lines[key.text] = key.line

    def _merge(self, mapping: MapNode, merged: Node) -> None:
        for source in merged.items if isinstance(merged, ListNode) else [merged]:
            if not isinstance(source, MapNode):
                raise self._fault(mapping.line, "`<<` merges mappings only. Give it the alias of a mapping.")
            for key, value in source.entries.items():
                mapping.entries.setdefault(key, value)
                mapping.key_lines.setdefault(key, source.key_lines[key])

    def _fault(self, line: int, message: str) -> InputError:
        return InputError.at(Place(self.file, line), message)


def ambiguous_comma(typed: str) -> str:
    return (
        f"{quoted(typed)} is ambiguous. Write a number with no thousands mark and with a point for decimals; "
        "between two items, put a space after the comma."
    )
