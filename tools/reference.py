"""Write docs/reference.md from the JSON Schema."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from maintopt.scenario.tables import TABLE_FILE
from maintopt.studies.api import scenario_schema

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"
Schema = dict[str, Any]


def _objects(shape: Schema, path: str) -> Iterator[tuple[str, Schema]]:
    """The mappings with fixed keys that a value may be, each with its path."""
    if "properties" in shape:
        yield path, shape
    for other in shape.get("anyOf", ()):
        yield from _objects(other, path)
    if isinstance(inner := shape.get("additionalProperties"), dict):
        yield from _objects(inner, f"{path}.NAME")


def _rows(keys: Schema, required: list[str], prefix: str = "") -> Iterator[str]:
    for name, shape in keys.items():
        link = " See [a table](#a-table)." * any("$ref" in each for each in (shape, *shape.get("anyOf", ())))
        yield f"| `{prefix}{name}`{' *' * (name in required)} | {shape['description']}{link} |"
        for path, inner in _objects(shape, prefix + name):
            yield from _rows(inner["properties"], inner["required"], f"{path}.")


def reference() -> str:
    kinds = scenario_schema()["anyOf"]
    first = kinds[0]["properties"]
    common = {name: shape for name, shape in first.items() if all(at["properties"].get(name) == shape for at in kinds)}
    head = ["", "| key | meaning |", "| --- | --- |"]
    lines = [
        "# Scenario reference",
        "",
        "Generated from `maintopt schema` by `tools/reference.py`. A star marks a key that its mapping needs.",
        "[Writing scenarios](scenarios.md) has the rules for numbers, names and files,",
        "and [the kinds](kinds.md) describes the models.",
        "",
        "## Every kind",
        *head,
        *_rows(common, []),
    ]
    for kind in kinds:
        own = {name: shape for name, shape in kind["properties"].items() if name not in common}
        about = own.pop("kind")
        lines += ["", f"## kind: {about['enum'][0]}", "", about["description"], *head, *_rows(own, kind["required"])]
    table = TABLE_FILE.schema()
    about = (
        "A table is a path, a list of rows in place, or a mapping with these keys. [Tables](tables.md) explains them."
    )
    lines += ["", "## A table", "", about, *head, *_rows(table["properties"], table["required"])]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
