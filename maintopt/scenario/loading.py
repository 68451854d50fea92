"""From a file to a Scenario: the keys that every kind has, then the kind's own."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from maintopt.base.context import Context, Units
from maintopt.errors import InputError, Problems, quoted, suggestion
from maintopt.inputs.files import Files
from maintopt.inputs.text import decode
from maintopt.inputs.time_units import calendar_unit
from maintopt.inputs.yaml.document import parse_document
from maintopt.inputs.yaml.keys import NAME, Key, Section, one_word_of
from maintopt.inputs.yaml.nodes import MapNode, Node, describe, is_null
from maintopt.inputs.yaml.reader import Reader
from maintopt.scenario.format import Format
from maintopt.scenario.objective import OBJECTIVE, read_objective
from maintopt.scenario.parameters import PARAMETERS, read_parameters
from maintopt.scenario.scenario import Scenario

FORMAT_VERSION = 1
DEFAULT_KIND = "markov"

UNITS = Section(
    "the units",
    Key("time", NAME, "The unit of all times and rates: hour, day, week, month, quarter, year, or a label such as km."),
    Key("money", NAME, "A label for amounts, such as EUR."),
)
COMMON_KEYS = (
    Key("version", {"enum": [FORMAT_VERSION]}, "The version of the format: 1, also if left out."),
    Key("name", NAME, "A title for tables and reports."),
    Key("description", NAME, "Free text."),
    Key("units", UNITS, "The units of time and money."),
    Key("parameters", PARAMETERS, "Named numbers for use in expressions. One may be an expression of others."),
    Key("objective", OBJECTIVE, "What is optimised."),
)


def scenario_section(kind: str, own: Format) -> Section:
    kind_key = Key("kind", one_word_of(kind), own.summary, required=kind != DEFAULT_KIND)
    return Section(f"a scenario of kind {kind}", kind_key, *COMMON_KEYS, *own.keys)


def load_scenario(
    source: str,
    kinds: Collection[str],
    format_of: Callable[[str], Format],
    parameters: Mapping[str, float | str] | None,
    criterion: str | None,
    horizon: int | None,
) -> Scenario:
    files, problems = Files(source), Problems()
    with problems.collecting():
        root = parse_document(files.name, decode(files.name, files.scenario), problems)
        if not isinstance(root, MapNode):
            message = f"a scenario is a mapping of keys such as `states:`, not {describe(root)}."
            raise InputError.at(root.place, f"{message} `maintopt init` writes one to start from.")
        reader = Reader(files, problems)
        _check_version(root.entries.get("version"), reader)
        kind = _read_kind(root.entries.get("kind"), kinds, reader)
        unbuilt = _read_scenario(root, kind, format_of(kind), reader)
        del root  # a large matrix's nodes outweigh its model
        return unbuilt.changed(parameters, criterion=criterion, horizon=horizon, problems=problems)
    problems.raise_errors()
    raise AssertionError("an input error was collected, so it has been raised")


def _check_version(node: Node | None, reader: Reader) -> None:
    if node is None or is_null(node):
        return
    version = reader.number(node).value({})
    if version > FORMAT_VERSION:
        message = f"this file is in format version {version:g}, and this maintopt reads up to {FORMAT_VERSION}."
        raise InputError.at(node.place, f"{message} Please upgrade maintopt.")
    if version < FORMAT_VERSION:
        reader.problems.error(node.place, f"there is no format version {version:g}. Write `version: 1`.")


def _read_kind(node: Node | None, kinds: Collection[str], reader: Reader) -> str:
    if node is None or is_null(node):
        return DEFAULT_KIND
    kind = reader.text(node, "a kind")
    if kind not in kinds:
        raise InputError.at(node.place, f"there is no kind {quoted(kind)}. {suggestion(kind, kinds)}")
    return kind


def _read_scenario(root: MapNode, kind: str, own: Format, reader: Reader) -> Scenario:
    keys = scenario_section(kind, own).read(root, reader.problems)
    unit_keys = UNITS.read(keys["units"], reader.problems) if "units" in keys else {}
    time = reader.text(unit_keys.get("time"), "a unit")
    units = Units(calendar_unit(time) or time, reader.text(unit_keys.get("money"), "a unit"))
    reader = replace(reader, time_unit=units.time)
    definitions = read_parameters(keys.get("parameters"), reader)
    reader = reader.with_names(definitions.definitions)
    objective, objective_keys = read_objective(keys.get("objective"), reader, kind, own.refused)
    name, description = (reader.text(keys.get(key), "text").strip() for key in ("name", "description"))
    template = own.read(keys, objective_keys, reader)
    context = Context(kind, reader.files.name, reader.files.sha256, name, description, units)
    files = tuple(reader.files.named)
    return Scenario(
        context=context,
        definitions=definitions,
        objective=objective,
        template=template,
        files=files,
        reading_warnings=reader.problems.warnings,
    )
