"""The keys of the format. The reader, the JSON Schema and the reference page all come from these definitions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from maintopt.errors import Problems, quoted, suggestion
from maintopt.inputs.yaml.nodes import MapNode, Node, describe, is_blank, is_null

# A piece of JSON Schema, in which a Section may stand for an object.
Shape = Any

NUMBER: Shape = {"type": ["number", "string"]}
# YAML editors guess types, so they see names such as `no` and `007` as booleans and numbers.
NAME: Shape = {"type": ["string", "number", "boolean"]}
NOTHING: Shape = {"type": "null"}


def list_of(shape: Shape) -> Shape:
    return {"type": "array", "items": shape}


def mapping_of(shape: Shape) -> Shape:
    return {"type": "object", "additionalProperties": shape}


def any_of(*shapes: Shape) -> Shape:
    return {"anyOf": list(shapes)}


def one_word_of(*words: str) -> Shape:
    return {"enum": list(words)}


@dataclass(frozen=True)
class Key:
    name: str
    shape: Shape
    meaning: str
    required: bool = False


class Section:
    """A mapping with fixed keys. The title names it in messages, as in "an action"."""

    def __init__(self, title: str, *keys: Key) -> None:
        self.title = title
        self.keys = {key.name: key for key in keys}

    def read(self, node: Node, problems: Problems) -> dict[str, Node]:
        """The known keys that have a value. Unknown, empty and missing ones go to `problems`."""
        if not isinstance(node, MapNode):
            if not is_blank(node):
                example = next(iter(self.keys))
                problems.error(
                    node.place, f"{self.title} must be a mapping, such as {{{example}: ...}}, not {describe(node)}."
                )
                return {}
            node = MapNode(node.file, node.line)
        found = {}
        for name, value in node.entries.items():
            if name not in self.keys:
                remedy = "Put a space after the colon." if ":" in name else suggestion(name, self.keys)
                problems.error(node.key_place(name), f"{quoted(name)} is not a key of {self.title}. {remedy}")
            elif not is_blank(value):
                found[name] = value
            elif self.keys[name].required or not is_null(value):
                problems.error(node.key_place(name), f"`{name}` has no value. {self.keys[name].meaning}")
        for key in self.keys.values():
            if key.required and key.name not in node.entries:
                problems.error(node.place, f"{self.title} needs `{key.name}`. {key.meaning}")
        return found


def json_schema(shape: Shape) -> Any:
    if isinstance(shape, Section):
        keys = shape.keys.values()
        return {
            "title": shape.title,
            "type": "object",
            "properties": {key.name: {**json_schema(key.shape), "description": key.meaning} for key in keys},
            "required": [key.name for key in keys if key.required],
            "additionalProperties": False,
        }
    if isinstance(shape, dict):
        return {name: json_schema(part) for name, part in shape.items()}
    return [json_schema(part) for part in shape] if isinstance(shape, list) else shape
