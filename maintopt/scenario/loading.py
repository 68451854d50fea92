"""From a file to a Scenario: the keys that every kind has, then the kind's own."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from maintopt.base.context import Context, Units
from maintopt.errors import InputError, Place, Problems, quoted, suggestion
from maintopt.inputs.files import Files
from maintopt.inputs.text import decode
from maintopt.inputs.time_units import calendar_unit
from maintopt.inputs.yaml.document import parse_document
from maintopt.inputs.yaml.keys import NAME, Key, Section, one_word_of
from maintopt.inputs.yaml.nodes import MapNode, Node, Scalar, describe, is_null
from maintopt.inputs.yaml.open_items import refuse_open_items
from maintopt.inputs.yaml.reader import Reader
from maintopt.scenario.format import Format, RegisterFormat
from maintopt.scenario.objective import OBJECTIVE, override_objective, read_objective
from maintopt.scenario.parameters import PARAMETERS, read_parameters
from maintopt.scenario.scenario import Origin, Scenario
from maintopt.scenario.today import TODAY_KEYS, data_up_to, latest_day, with_today

if TYPE_CHECKING:
    from maintopt.inputs.tables.cells import Table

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
    *TODAY_KEYS,
)


_REGISTER = "For `plan`, a table of assets: `id`, and"


def scenario_section(kind: str, own: Format, table: Any = NAME) -> Section:
    """`table` is the schema of a table. Reading needs only the keys, and so is spared importing the table reader."""
    kind_key = Key("kind", one_word_of(kind), own.summary, required=kind != DEFAULT_KIND)
    register = [Key("register", table, f"{_REGISTER} {own.register.about}.")] if own.register else []
    return Section(f"a scenario of kind {kind}", kind_key, *COMMON_KEYS, *own.keys, *register)


def read_scenario(
    origin: Origin, kinds: Collection[str], format_of: Callable[[str], Format], problems: Problems
) -> Scenario:
    """The scenario with its model not yet built. Faults that leave something to build go to `problems`."""
    files = origin.files.afresh(repr(sorted(origin.keys.items())) if origin.keys else "")
    with problems.collecting():
        root = _parse(files, problems)
        if not isinstance(root, MapNode):
            message = f"a scenario is a mapping of keys such as `states:`, not {describe(root)}."
            raise InputError.at(root.place, f"{message} `maintopt init` writes one to start from.")
        reader = Reader(files, problems)
        _check_version(root.entries.get("version"), reader)
        kind = _read_kind(root.entries.get("kind"), kinds, reader)
        own = format_of(kind)
        for name, text in origin.keys.items():
            _override(root, name, text, kind, own, files)
        if origin.grouping:
            origin.grouping.node = _records_node(root)
        return _read_scenario(root, kind, own, replace(reader, grouping=origin.grouping), origin)
    problems.raise_errors()
    raise AssertionError("an input error was collected, so it has been raised")


def _parse(files: Files, problems: Problems) -> Node:
    text = decode(files.name, files.scenario)
    if not files.name.lower().endswith(".pomdp"):
        root = parse_document(files.name, text, problems)
        refuse_open_items(root, text)
        return root
    from maintopt.inputs.pomdp_file.document import parse_pomdp

    return parse_pomdp(files.name, text, problems)


def _records_node(root: MapNode) -> Node:
    for name in ("records", "work_orders"):
        if name in root.entries:
            return root.entries[name]
    raise InputError.at(Place("--by"), "this splits the scenario's `records` or `work_orders`, and it has neither.")


def _override(root: MapNode, name: str, text: str, kind: str, own: Format, files: Files) -> None:
    """Put a flag's value in the place of a top-level key, or of one under `objective`."""
    flag = f"--{name.replace('_', '-')}"
    if name in OBJECTIVE.keys:
        override_objective(root, name, Scalar(flag, 0, text, bare=False))
        return
    if name == "register":
        # A flag's path starts from the working folder, and a key's from the scenario's.
        name, text = "register" if own.register else "assets", text if files.folder == Path() else os.path.abspath(text)
        if isinstance(described := root.entries.get(name), MapNode) and "file" in described.entries:
            root, name = described, "file"  # the scenario's `columns` and the like still hold
    if name != "file" and name not in scenario_section(kind, own).keys:
        raise InputError.at(Place(flag), f"kind {kind} does not take this. Leave it out.")
    root.entries[name], root.key_lines[name] = Scalar(flag, 0, text, bare=False), 0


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


def _read_scenario(root: MapNode, kind: str, own: Format, reader: Reader, origin: Origin) -> Scenario:
    keys = scenario_section(kind, own).read(root, reader.problems)
    unit_keys = UNITS.read(keys["units"], reader.problems) if "units" in keys else {}
    time = reader.text(unit_keys.get("time"), "a unit")
    units = Units(calendar_unit(time) or time, reader.text(unit_keys.get("money"), "a unit"))
    reader = replace(reader, time_unit=units.time)
    definitions = read_parameters(keys.get("parameters"), reader)
    reader = with_today(keys, reader.with_names(definitions.definitions))
    objective, objective_keys = read_objective(keys.get("objective"), reader, kind, own.refused)
    name, description = (reader.text(keys.get(key), "text").strip() for key in ("name", "description"))
    template = own.read(keys, objective_keys, reader)
    columns = own.other_register(template) or own.register
    register = _read_register(keys["register"], columns, reader) if columns and "register" in keys else None
    context = Context(kind, reader.files.name, reader.files.sha256, name, description, units)
    unused = tuple(dict.fromkeys(reader.files.unused_columns))
    context = replace(context, unused_columns=unused, notes=reader.problems.notes)
    files = tuple(reader.files.named)
    context = replace(context, data_files=_data_files(reader.files), data_up_to=data_up_to(reader))
    return Scenario(
        context=context,
        definitions=definitions,
        objective=objective,
        template=template,
        files=files,
        origin=origin,
        register=register,
        as_of=reader.as_of,
        date_order=reader.date_order,
        latest_day=latest_day(reader),
        reading_warnings=reader.problems.warnings,
    )


def _read_register(node: Node, own: RegisterFormat, reader: Reader) -> Table | None:
    from maintopt.inputs.tables.columns import ID_HEADERS, Columns
    from maintopt.scenario.table_keys import read_table_node

    grouping = reader.grouping
    if grouping and grouping.register is not None:
        return None  # it has been read, and each group is given its part
    columns = Columns(("id", *own.required), own.optional, others=True, aliases={"id": ID_HEADERS})
    if (table := read_table_node(node, reader, columns)) is not None and grouping and grouping.records is not None:
        grouping.split_register(table)
    return table


def _data_files(files: Files) -> tuple[str, ...]:
    return tuple(dict.fromkeys(path.name for path in files.named[0 if files.name == "<stdin>" else 1 :]))
