"""The bundled examples, and the schema that every scenario keeps to."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.inputs.files import example_paths
from maintopt.inputs.yaml.keys import json_schema
from maintopt.kinds.registry import KIND_NAMES, get_kind
from maintopt.scenario.loading import DEFAULT_KIND, scenario_section
from maintopt.scenario.table_keys import TABLE
from maintopt.studies.load import load


def list_examples() -> list[tuple[str, str, str]]:
    """Each one's name, kind and summary, which is the comment on its first line."""
    found = []
    for name, path in example_paths().items():
        lines = path.read_text(encoding="utf-8").splitlines()
        kind = next((line.split()[1] for line in lines if line.startswith("kind:")), DEFAULT_KIND)
        found.append((name, kind, lines[0].removeprefix("# ")))
    return found


def example_files(name: str) -> tuple[Path, ...]:
    """The scenario, and then the data files that it names."""
    if name not in (paths := example_paths()):
        raise InputError.at(Place("init"), f"there is no example {quoted(name)}. {suggestion(name, paths)}")
    return load(paths[name]).files


def scenario_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "maintopt scenario, format version 1",
        "anyOf": [json_schema(scenario_section(name, get_kind(name).format, TABLE)) for name in KIND_NAMES],
    }
