"""A scenario for each group."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from maintopt.base.context import Context
from maintopt.errors import InputError, MaintoptError, Place, Problem, Problems, listing, quoted, some_lines
from maintopt.inputs.files import Files
from maintopt.inputs.tables.grouping import Grouping
from maintopt.records.orders.doubts import spelt_alike
from maintopt.reports.wording import counted
from maintopt.scenario.scenario import Origin, Scenario
from maintopt.studies.load import Source, built, read

_BLANK = "(blank)"


@dataclass(frozen=True, eq=False)
class Group:
    """Without a `scenario`, `error` says why. `units` is how many assets it has, if the records tell."""

    name: str
    units: int | None
    scenario: Scenario | None
    error: MaintoptError | None = None


@dataclass(frozen=True, eq=False)
class GroupScenarios:
    context: Context  # with the warnings and notes that all groups share
    column: str
    groups: Sequence[Group]
    files: tuple[Path, ...]
    has_register: bool
    assets: Mapping[str, Sequence[str]]  # the ids in each group: of the register, or else of the records


def load_groups(
    source: Source,
    by: str,
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
    **keys: object,
) -> GroupScenarios:
    """A scenario for each value of the column `by` of the records. The other arguments are those of `load`.

    A group whose records are too few keeps its reason. A fault in the files, or no answer for any, is raised.
    """
    grouping, texts = Grouping(by), {name: str(value) for name, value in keys.items() if value is not None}
    origin = _origin(source, texts, grouping)
    try:
        first = _check_files(origin, grouping)
        groups = []
        for value in grouping.parts:
            grouping.value, problems = value, Problems()
            try:
                scenario = _as_given(read(origin, problems), source, first, grouping)
                scenario = built(scenario, problems, parameters, criterion, horizon)
                groups.append(Group(value or _BLANK, _units(grouping), scenario))
            except MaintoptError as error:
                groups.append(Group(value or _BLANK, _units(grouping), None, error))
        raise_if_none([(group.name, group.error) for group in groups])
    except MaintoptError as error:
        error.inputs = origin.files.mentioned()
        raise
    header = grouping.records.columns[grouping.records.key(by)].header if grouping.records else by
    tables = grouping.parts if grouping.register is None else grouping.register
    assets = {value or _BLANK: table.columns["id"].distinct for value, table in tables.items() if "id" in table}
    context = _shared(first, groups, grouping)
    return GroupScenarios(context, header, groups, first.files, grouping.register is not None, assets)


def _origin(source: Source, texts: Mapping[str, str], grouping: Grouping) -> Origin:
    if not isinstance(source, Scenario):
        return Origin(Files(os.fspath(source)), texts, grouping)
    if source.origin is None:
        raise InputError.at(Place("--by"), "this needs a scenario that was read from a file.")
    return Origin(source.origin.files, {**source.origin.keys, **texts}, grouping)


def _check_files(origin: Origin, grouping: Grouping) -> Scenario:
    """All rows are read together once, so that a bad column is one message, and not one for each group."""
    problems, grouping.is_whole = Problems(), True
    scenario, grouping.is_whole = read(origin, problems), False
    problems.raise_errors()
    if grouping.records is None:
        raise InputError.at(Place("--by"), "the records are not used, as nothing is `fit`. There is nothing to split.")
    return scenario


def _as_given(scenario: Scenario, source: Source, first: Scenario, grouping: Grouping) -> Scenario:
    """The files were read for `first`, so it has their names and their hash."""
    own, whole = scenario.context, first.context
    register = grouping.register.get(grouping.value or "") if grouping.register else None
    name = f"{whole.title}: {grouping.value or _BLANK}"
    context = replace(own, name=name, digest=whole.digest, data_files=whole.data_files, data_up_to=whole.data_up_to)
    scenario = replace(scenario, context=context, files=first.files, register=register, origin=None)
    if isinstance(source, Scenario):
        return replace(scenario, definitions=source.definitions, objective=source.objective)
    return scenario


def _units(grouping: Grouping) -> int | None:
    value = grouping.value or ""
    if grouping.register is not None:
        return len(grouping.register[value]) if value in grouping.register else 0
    table = grouping.parts[value]
    if "id" not in table:
        return None
    ids = table.columns["id"]
    counts = np.zeros(len(ids.distinct))
    with suppress(InputError):
        np.maximum.at(counts, ids.codes, table.numbers("count", blank=1) if "count" in table else 1)
    return int(counts.sum())


def _shared(first: Scenario, groups: Sequence[Group], grouping: Grouping) -> Context:
    contexts = [group.scenario.context for group in groups if group.scenario]
    warnings = [each for each in contexts[0].warnings if all(each in other.warnings for other in contexts)]
    if stray := [name or _BLANK for name in grouping.register or () if name not in grouping.parts]:
        count = sum(len(part) for name, part in (grouping.register or {}).items() if name not in grouping.parts)
        assets = f"{counted(count, 'asset')} of the register"
        message = f"there is no answer for {assets}: there are no records of {listing(stray)}."
        warnings.append(Problem(None, message))
    warnings += _doubts_about_names(grouping)
    notes = tuple(note for note in contexts[0].notes if all(note in other.notes for other in contexts))
    return replace(first.context, parameters=contexts[0].parameters, warnings=tuple(warnings), notes=notes)


def _doubts_about_names(grouping: Grouping) -> Iterator[Problem]:
    """A row that is filed under the wrong name is also missing from its own group's history."""
    assert grouping.records is not None
    table, name = grouping.records, grouping.records.key(grouping.column)
    yield from spelt_alike(table, name, "two groups")
    if len(grouping.parts) > 1 and (blank := grouping.parts.get("")):
        yield Problem(
            blank.place(0),
            f"rows with no {quoted(table.columns[name].header)} ({len(blank):,} of {len(table):,}: "
            f"{some_lines(blank.lines)}) make the group {_BLANK}. They may be missing from their own.",
        )


def reason(error: MaintoptError) -> str:
    return " ".join(problem.message for problem in error.problems[:2]) if isinstance(error, InputError) else str(error)


def raise_if_none(outcomes: Sequence[tuple[str, MaintoptError | None]]) -> None:
    errors = [(name, error) for name, error in outcomes if error]
    if len(errors) < len(outcomes):
        return
    if len({str(error) for _, error in errors}) == 1 or not isinstance(errors[0][1], InputError):
        raise errors[0][1]
    each = [set(error.problems) if isinstance(error, InputError) else set() for _, error in errors]
    if common := [problem for problem in errors[0][1].problems if all(problem in own for own in each)]:
        raise InputError(common)
    alike = defaultdict(list)
    for name, error in errors:
        alike[reason(error)].append(name)
    raise InputError([Problem(None, f"for {listing(names, 6)}: {why}") for why, names in alike.items()])
