"""A checked scenario, and what a kind provides to have one read."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from types import GenericAlias
from typing import TYPE_CHECKING, Any, Generic, Protocol

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import Context, Criterion, Result, Units
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, quoted, suggestion
from maintopt.inputs.expressions import DATE_ORDERS, Moment, Vocabulary, calendar_unit, length_in
from maintopt.inputs.files import Files, decode
from maintopt.inputs.schema import (
    NAME,
    PATH,
    UNLABELLED,
    AnyOf,
    Entries,
    Key,
    Label,
    ListOf,
    Named,
    Reader,
    Section,
    Shape,
    Text,
    Word,
)
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, describe, is_null, parse_document, refuse_open_items
from maintopt.reports.format import per_year
from maintopt.scenario.objective import OBJECTIVE, Objective, override_objective, read_objective
from maintopt.scenario.parameters import (
    PARAMETERS,
    BuildContext,
    Parameters,
    Validator,
    data_up_to,
    latest_day,
    read_parameters,
    read_today,
)

if TYPE_CHECKING:
    from typing_extensions import TypeVar  # for the default, which lets a caller write a bare `Scenario`

    from maintopt.inputs.grouping import Grouping
    from maintopt.inputs.table import DataTable

    ModelT = TypeVar("ModelT", covariant=True, default=Any)
    TemplateT = TypeVar("TemplateT", bound="Template[Any]", covariant=True, default=Any)
else:
    from typing import TypeVar

    ModelT = TypeVar("ModelT", covariant=True)
    TemplateT = TypeVar("TemplateT", covariant=True)

FORMAT_VERSION = 1
DEFAULT_KIND = "markov"
MAX_BASELINES = 1000
HAS_GROUPS = "has-groups"  # the code of the refusal to read as one a scenario that has `by`


class _Version(Shape):
    def schema(self) -> dict[str, Any]:
        return {"enum": [FORMAT_VERSION]}


_UNIT = Text("a unit")
_UNITS = Section(
    "the units",
    Key(
        "time", _UNIT, "The unit of all times and rates: hour, day, week, month, quarter, year, or a label such as km."
    ),
    Key("money", _UNIT, "A label for amounts, such as EUR."),
)
# Numbers depend on the units and the parameters, so the keys that hold any stay nodes at first.
_COMMON = Section(
    "every scenario",
    Key("version", _Version(), "The version of the format: 1, also if left out."),
    Key("name", Text("text"), "A title for tables and reports."),
    Key("description", Text("text"), "Free text."),
    Key("units", _UNITS, "The units of time and money."),
    Key("parameters", PARAMETERS, "Named numbers for use in expressions. One may be an expression of others."),
    Key("objective", AnyOf(OBJECTIVE), "What is optimised."),
    Key("as_of", AnyOf(NAME), "Today: a date such as 2026-06-30, or a time. Default: the latest date in the data."),
    Key("date_order", Word(*DATE_ORDERS), "How to read a date such as 03/04/2024, where no other date settles it."),
)
_BY = Key("by", AnyOf(NAME, ListOf(NAME)), "The column or columns of the records whose values are each answered apart.")
_GROUP_PARAMETERS = (
    "A table with a row per group: some or all of the columns of `by`, and a column per parameter. "
    "A blank cell or a missing row keeps the scenario's value."
)


class Records(Protocol):
    def result(self, context: Context, build_context: BuildContext) -> Result:
        """What `fit` returns."""


class Template(Protocol[ModelT]):
    """A scenario's own part, read once, with its parameters still open. It can be pickled."""

    @property
    def records(self) -> Records | None:
        """What each `fit` is estimated from; None if nothing is fitted."""

    def build(self, context: BuildContext) -> ModelT:
        """The model. It is also called after faults in reading, to find the rest.

        So it checks its numbers first, and then calls `context.problems.raise_errors()` before any real work.
        """


@dataclass(frozen=True)
class RegisterFormat:
    """The columns besides `id`. Every other column is kept too, under its own header."""

    about: str
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


@dataclass(frozen=True)
class Format(Generic[ModelT]):
    summary: str
    keys: tuple[Key, ...]
    # From the kind's keys and the objective's. A required one may be missing, which is already noted; where nothing
    # more can be read, call `reader.problems.raise_errors()`.
    read: Callable[[Entries, Entries, Reader], Template[ModelT]]
    # Objective keys (`discount`) or values (`criterion: horizon`) without meaning here, each with what to use instead.
    refused: Mapping[str, str] = field(default_factory=dict)
    # What `plan` reads of each asset under the key `register`; None if the kind lists its own `assets`.
    register: RegisterFormat | None = None
    # For a scenario whose keys call for other columns, those.
    other_register: Callable[[Template[Any]], RegisterFormat | None] = lambda template: None


class Baselines(Named):
    """A kind's named rules. Where a rule is a section, an `example` helps the user who left out its name."""

    def __init__(self, rule: Shape, example: str = "") -> None:
        super().__init__(rule, most=MAX_BASELINES)
        self.example = example

    def read(self, node: Node, reader: Reader, label: Label = UNLABELLED) -> Entries:
        first_key = next(iter(self.item.keys)) if isinstance(self.item, Section) else None
        if first_key and isinstance(node, MapNode) and isinstance(node.entries.get(first_key), Scalar):
            raise InputError.at(node.place, f"a baseline needs a name, as in `{self.example}`.")
        return super().read(node, reader, label)


@dataclass(frozen=True, eq=False)
class Origin:
    """What a scenario was read from, so that it can be read again with other top-level `keys`."""

    files: Files
    keys: Mapping[str, str]
    grouping: Grouping | None = None
    study: str = ""  # as for a `Reader`
    is_cut_short: bool = False  # the records run past the `as_of` among the `keys`, and are read up to it


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario(Generic[ModelT, TemplateT]):
    """What `load` and `from_arrays` return, and every study takes. Code that reads the template names its type too."""

    __class_getitem__ = classmethod(GenericAlias)  # type: ignore[var-annotated]  # Python 3.11 knows no defaults

    context: Context
    definitions: Parameters = field(repr=False)
    objective: Objective = field(repr=False)
    template: TemplateT = field(repr=False)
    files: tuple[Path, ...] = field(default=(), repr=False)  # all that were read
    origin: Origin | None = field(default=None, repr=False)
    register: DataTable | None = field(default=None, repr=False)
    as_of: Moment | None = field(default=None, repr=False)  # today, for the work list
    stated_as_of: Moment | None = field(default=None, repr=False)  # the file's own
    ages_as_of: Moment | None = field(default=None, repr=False)  # the moment of a register's `age`
    latest_day: float | None = field(default=None, repr=False)  # in the records
    date_order: str | None = field(default=None, repr=False)
    reading_warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)  # these hold at any parameters
    criterion: Criterion = field(default=Criterion(), repr=False)
    built: ModelT | None = field(default=None, repr=False)
    draw: int | None = field(default=None, repr=False)  # from the estimates, if the model was built at one
    batch_problems: Diagnostics | None = field(default=None, repr=False)  # collects the warnings of a batch

    @property
    def model(self) -> ModelT:
        return self.changed().model if self.built is None else self.built

    @property
    def records(self) -> Records | None:
        return self.template.records

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self.context.warnings

    @property
    def kind(self) -> str:
        return self.context.kind

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.context.parameters

    @property
    def objective_unit(self) -> str:
        return self.context.units.amount(per_time=self.criterion.is_average)

    def changed(
        self,
        parameters: Mapping[str, float | str] | None = None,
        *,
        criterion: str | None = None,
        horizon: int | None = None,
        draw: int | None = None,
        with_baselines: bool = True,
        problems: Diagnostics | None = None,
    ) -> Scenario[ModelT, TemplateT]:
        """The scenario built again with these changes, without reading any file. Raises InputError."""
        if self.built is not None and not parameters and (criterion, horizon, draw) == (None, None, None):
            return self
        problems = problems or Diagnostics()
        definitions = self.definitions.with_values(parameters or {}, problems)
        objective, model = self.objective, None
        with problems.collecting():
            objective = objective.overridden(criterion, horizon)
        validator = Validator(definitions.values(problems), problems)
        context = replace(self, objective=objective, definitions=definitions)._build_context(validator, draw)
        with problems.collecting():
            model = self.template.build(replace(context, with_baselines=with_baselines))
        problems.raise_errors()
        if self.batch_problems:
            for warning in problems.warnings:
                self.batch_problems.add(warning)
        warnings = tuple(dict.fromkeys([*self.reading_warnings, *problems.warnings]))
        return replace(
            self,
            context=replace(self.context, units=context.units, parameters=context.values, warnings=warnings),
            definitions=definitions,
            objective=objective,
            criterion=context.criterion,
            built=model,
            draw=draw,
        )

    def build_context(self) -> BuildContext:
        """The context in which the present model was built."""
        return self._build_context(Validator(self.parameters, Diagnostics()))

    def batch_context(self, swept: Mapping[str, Floats]) -> BuildContext:
        """A context for many points at once, from an array of values for each swept parameter."""
        values = self.definitions.arrays({name: column.reshape(-1, 1, 1) for name, column in swept.items()})
        invalid = np.zeros(len(next(iter(swept.values()))), dtype=bool)
        for value in values.values():
            invalid |= ~np.isfinite(value).ravel()
        return self._build_context(Validator(values, self.batch_problems or Diagnostics(), invalid))

    def _build_context(self, validator: Validator, draw: int | None = None) -> BuildContext:
        units = self.context.units
        if hasattr(self.template, "units"):  # it may count in running time
            units = self.template.units(units, validator, self.definitions)
        criterion = self.objective.build(validator, per_year(1.0, units))
        return BuildContext(
            validator.values, validator.problems, validator.invalid, criterion=criterion, units=units, draw=draw
        )


def scenario_section(kind: str, own: Format, table: Shape = PATH) -> Section:
    """A kind's top-level keys. Reading needs no shape for a `table`, and so is spared importing the table reader."""
    keys = [Key("kind", Word(kind), own.summary, required=kind != DEFAULT_KIND), *_COMMON.keys.values(), *own.keys]
    if any(key.name == "records" for key in own.keys):
        keys += [_BY, Key("group_parameters", table, _GROUP_PARAMETERS)]
    if own.register:
        keys.append(
            Key("register", table, f"For `plan` and `simulate`, a table of assets: `id`, and {own.register.about}.")
        )
    return Section(f"a scenario of kind {kind}", *keys)


def read_scenario(
    origin: Origin, kinds: Collection[str], format_of: Callable[[str], Format], problems: Diagnostics
) -> Scenario:
    """The scenario with its model not yet built. Faults that leave something to build go to `problems`."""
    files = origin.files.afresh(repr(sorted(origin.keys.items())) if origin.keys else "")
    with problems.collecting():
        root = _parse(files, problems)
        if not isinstance(root, MapNode):
            message = f"a scenario is a mapping of keys such as `states:`, not {describe(root)}."
            raise InputError.at(root.place, f"{message} `maintopt init` writes one to start from.")
        reader = Reader(files, problems, study=origin.study)
        _check_version(root.entries.get("version"), reader)
        kind = _read_kind(root.entries.get("kind"), kinds, reader)
        own = format_of(kind)
        for name, text in origin.keys.items():
            if name != "as_of":
                _override(root, name, text, kind, own, files)
        _settle_groups(root, origin.grouping, reader)
        return _read_scenario(root, kind, own, replace(reader, grouping=origin.grouping), origin)
    problems.raise_errors()
    raise AssertionError("an input error was collected, so it has been raised")


def _parse(files: Files, problems: Diagnostics) -> Node:
    text = decode(files.name, files.scenario)
    if not files.name.lower().endswith(".pomdp"):
        root = parse_document(files.name, text, problems)
        refuse_open_items(root, text)
        return root
    from maintopt.inputs.pomdp_file import parse_pomdp

    return parse_pomdp(files.name, text, problems)


def _settle_groups(root: MapNode, grouping: Grouping | None, reader: Reader) -> None:
    """Tell a grouping its table, and its columns if it has none. Without one, a scenario with groups is refused."""
    given = None if (node := root.entries.get("by")) is None or is_null(node) else node
    if grouping is None:
        if given:
            message = "`by` splits this scenario into groups, which `load_groups` opens."
            raise InputError.at(given.place, message, HAS_GROUPS, "by")
        return
    items = given.items if isinstance(given, ListNode) else [given] if given else []
    grouping.stated = tuple(reader.text(item, "a column") for item in items)
    if reader.study == "orders" and "work_orders" not in root.entries:
        raise InputError.at(
            Place(reader.files.name), "there are no `work_orders` to list. Name the log under that key."
        )
    grouping.columns, grouping.node = grouping.columns or grouping.stated, _records_node(root)
    if not (all(grouping.columns) and (grouping.columns or reader.study == "orders")):
        raise InputError.at(given.place if given else Place.of_option("by"), "this names no column. Name one or more.")


def _records_node(root: MapNode) -> Node:
    for name in ("records", "work_orders"):
        if name in root.entries:
            return root.entries[name]
    if "types" in root.entries:
        message = (
            "a programme shares one budget, so it is not split. Give each group its own entry under `types`, as in "
            "`types: {NAME: {records: {file: FILE, where: {COLUMN: VALUE}}, ...}}`."
        )
        raise InputError.at(Place.of_option("by"), message, "programme-not-split", "types")
    raise InputError.at(
        Place.of_option("by"), "this splits the scenario's `records` or `work_orders`, and it has neither."
    )


def _override(root: MapNode, name: str, text: str, kind: str, own: Format, files: Files) -> None:
    """Put a flag's value in the place of a top-level key, or of one under `objective`."""
    flag = Place.of_option(name).file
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
    given = scenario_section(kind, own).given(root, reader)
    keys = _COMMON.parse(given, reader)
    units = Units(calendar_unit(time := keys["units"]["time"]) or time, keys["units"]["money"])
    vocabulary = _vocabulary(given.entries.get("variables"))
    reader = replace(reader, time_unit=units.time, date_order=keys["date_order"], vocabulary=vocabulary)
    definitions = read_parameters(keys["parameters"], reader)
    reader = reader.with_names(definitions.definitions)
    stated, asked = read_today(keys["as_of"], reader), origin.keys.get("as_of", "")
    today = read_today(Scalar(Place.of_option("as_of").file, 0, asked, bare=False), reader) or stated
    # A later today ages the work list. The records tell nothing of the time between, so it is not watched.
    reader, ages_as_of = replace(reader, as_of=today if origin.is_cut_short else stated, today=today), today
    if stated and today and stated.is_date == today.is_date and "register" not in origin.keys:
        step = length_in(units.time, "day") if today.is_date else 1.0
        reader, ages_as_of = replace(reader, aged=(today.value - stated.value) * (step or 0)), stated
    objective, objective_keys = read_objective(keys["objective"], reader, kind, own.refused)
    name, description = keys["name"].strip(), keys["description"].strip()
    read_register = cache(partial(_read_register, keys.given.get("register"), reader))
    reader = replace(reader, register=partial(read_register, own.register))
    template = own.read(Section(kind, *own.keys).parse(given, reader), objective_keys, reader)
    register = read_register(own.other_register(template) or own.register)
    if register is not None and reader.grouping and reader.grouping.keys:
        reader.grouping.split_register(register)
    if "group_parameters" in keys:
        _read_group_parameters(keys.given["group_parameters"], reader)
    context = Context(
        kind,
        reader.files.name,
        reader.files.sha256,
        name,
        description,
        units,
        unused_columns=tuple(
            each for each in dict.fromkeys(reader.files.unused_columns) if each not in reader.files.used_columns
        ),
        notes=reader.problems.notes,
        data_files=_data_files(reader.files),
        data_up_to=data_up_to(reader),
    )
    return Scenario(
        context=context,
        definitions=definitions,
        objective=objective,
        template=template,
        files=tuple(reader.files.named),
        origin=origin,
        register=register,
        as_of=today,
        stated_as_of=stated,
        ages_as_of=ages_as_of,
        date_order=reader.date_order,
        latest_day=latest_day(reader),
        reading_warnings=reader.problems.warnings,
    )


def _vocabulary(variables: Node | None) -> Vocabulary | None:
    """The variables' words, which any number may use, even a parameter. The kind checks them."""
    if not isinstance(variables, MapNode):
        return None
    lists = {name: node.items if isinstance(node, ListNode) else [] for name, node in variables.entries.items()}
    return Vocabulary({name: [each.text for each in own if isinstance(each, Scalar)] for name, own in lists.items()})


def _read_group_parameters(node: Node, reader: Reader) -> None:
    from maintopt.inputs.table import Columns
    from maintopt.scenario.tables import read_table_node

    if not ((grouping := reader.grouping) and grouping.columns):
        message = "`group_parameters` has a row for each group, but there are no groups. Name their column under `by`."
        reader.problems.add(Diagnostic(node.place, message, option="by"))
    elif grouping.is_whole and grouping.records is not None:
        table = read_table_node(node, reader, replace(Columns.named_by(reader.names), may_be_times=True))
        with reader.problems.collecting():
            if table is not None:
                reader.files.unused_columns.extend(grouping.split_parameters(table, reader.names))


def _read_register(node: Node | None, reader: Reader, own: RegisterFormat | None) -> DataTable | None:
    if node is None or own is None:
        return None
    from maintopt.inputs.table import ID_HEADERS, Columns
    from maintopt.scenario.tables import read_table_node

    grouping = reader.grouping
    if grouping and grouping.register is not None:
        return None  # it has been read, and each group is given its part
    aliases = {"id": ID_HEADERS, "count": ("quantity", "qty")}
    if "count" in own.optional:  # the kind has its own meaning for it
        del aliases["count"]
    optional = tuple(dict.fromkeys([*own.optional, "count"]))
    columns = Columns(("id", *own.required), optional, others=True, aliases=aliases, drops_repeats=True)
    return read_table_node(node, reader, columns)


def _data_files(files: Files) -> tuple[str, ...]:
    return tuple(dict.fromkeys(path.name for path in files.named[files.is_on_disk :]))
