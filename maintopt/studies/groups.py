"""A scenario for each value of a column of the records."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np

from maintopt.base.results import Context, Solution
from maintopt.errors import (
    Diagnostic,
    Diagnostics,
    InputError,
    MaintoptError,
    NoAnswerError,
    Place,
    listing,
    option_name,
    quoted,
    suggestion,
)
from maintopt.inputs.grouping import BLANK, Grouping, group_names, spellings
from maintopt.inputs.table import DataTable, as_yaml, folded, id_key
from maintopt.kinds.registry import kind_of
from maintopt.planning.counts import counts_by_id
from maintopt.planning.worklist import in_common
from maintopt.records.common import varies_within
from maintopt.records.lifetime import FittedLives
from maintopt.records.lives import Lives
from maintopt.records.work_orders import FittedOrders
from maintopt.reports.format import abridged, counted
from maintopt.scenario.scenario import HAS_GROUPS, Origin, Scenario
from maintopt.studies.api import Source, built, opened, read, with_changes_of

_OUTCOMES_OF_LIVES = ("event", "censored", "censoring")
_MAX_MODES_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Group:
    """One value of the column. `error` says why it has no answer, and `units` how many assets are in service."""

    name: str
    ids: Sequence[str] = field(repr=False)  # of those assets. One may stand for several units
    units: int
    scenario: Scenario | None
    error: MaintoptError | None = None
    solution: Solution | None = None
    work: DataTable | None = field(default=None, repr=False)  # its work orders, if the records are such


@dataclass(frozen=True, eq=False)
class GroupScenarios:
    context: Context  # with the warnings and notes that all groups share
    column: str
    groups: Sequence[Group]
    files: tuple[Path, ...]
    has_register: bool
    without_records: Sequence[Group]  # those that only the register has
    whole: Scenario = field(repr=False)  # all groups as one, read but not built


def load_groups(
    source: Source,
    by: str | Sequence[str] | None = None,
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
    **keys: object,
) -> GroupScenarios:
    """A scenario for each value of the records' column or columns `by`, or of those of the key `by`.

    The other arguments are those of `load`. A group whose records are too few keeps its reason.
    A fault in the files, or no answer for any, is raised.
    """
    return solvable(read_groups(source, by, parameters, criterion, horizon, keys))


def solvable(scenarios: GroupScenarios) -> GroupScenarios:
    """Where a scenario has no register but its own `assets`, each group's answer would be for all of them."""
    scenario = next(group.scenario for group in scenarios.groups if group.scenario)
    if kind_of(scenario).format.register is None:
        message = (
            f"kind {scenario.kind} plans all its `assets` together, so it is not split. Name each value under "
            f"`groups`, and add `columns: {{group: {as_yaml(scenarios.column)}}}` beside the `file` of both tables."
        )
        raise InputError.at(Place.of_option("by"), message, "assets-not-split", "groups")
    return scenarios


def only_group(scenarios: GroupScenarios) -> Scenario:
    """The scenario for a study that takes no groups, where the key `by` has made just one."""
    first, *others = solvable(scenarios).groups
    if others or first.scenario is None:
        message = (
            f"`by` makes {len(others) + 1:,} groups ({listing((each.name for each in scenarios.groups), 4)}), and this "
            "command takes one. Keep one with `where`, beside `file`."
        )
        raise InputError.at(Place(scenarios.context.source), message, HAS_GROUPS, "where")
    return first.scenario


def read_groups(
    source: Source,
    by: str | Sequence[str] | None,
    parameters: Mapping[str, float | str] | None,
    criterion: str | None,
    horizon: int | None,
    keys: Mapping[str, object],
    study: str = "",
) -> GroupScenarios:
    """As `load_groups`, but also for a scenario whose groups can only be fitted."""
    grouping, groups = Grouping((by,) if isinstance(by, str) else tuple(by or ())), []
    with opened(source, keys, study) as origin:
        first = _check_files(origin := replace(origin, grouping=grouping), grouping)
        register = grouping.register
        for name, part in grouping.parts.items():
            grouping.value, problems, unbuilt, scenario, fault = name, Diagnostics(), None, None, None
            try:
                unbuilt = with_changes_of(source, _as_given(read(origin, problems), first, grouping), keys)
                scenario = built(
                    unbuilt, problems, {**grouping.parameters.get(name, {}), **(parameters or {})}, criterion, horizon
                )
            except MaintoptError as error:
                fault = error
            assets = _listed(register.get(name)) if register is not None else _in_service(unbuilt, part)
            groups.append(Group(name, *assets, scenario, fault, work=part if part.parsed else None))
        raise_if_none([(group.name, group.error) for group in groups])
    lack = "there are no records of this group."
    others = [
        Group(name, *_listed(table), None, NoAnswerError(f"{lack} {suggestion(name, grouping.parts)}"))
        for name, table in (register or {}).items()
        if name not in grouping.parts
    ]
    context = _shared(first, groups, grouping, others)
    return GroupScenarios(context, grouping.heading, groups, first.files, register is not None, others, first)


def _check_files(origin: Origin, grouping: Grouping) -> Scenario:
    """All rows are read together once, so that a bad column is one message, and not one for each group."""
    problems, grouping.is_whole = Diagnostics(), True
    scenario, grouping.is_whole = read(origin, problems), False
    problems.raise_errors()
    if grouping.records is None:
        raise InputError.at(
            Place.of_option("by"), "the records are not used, as nothing is `fit`. There is nothing to split."
        )
    _refuse_outcomes(grouping.records, grouping.keys, _lives(scenario))
    return scenario


def _as_given(scenario: Scenario, first: Scenario, grouping: Grouping) -> Scenario:
    """The files were read for `first`, so it has their names and their hash."""
    own, whole = scenario.context, first.context
    register = grouping.register.get(grouping.value or "") if grouping.register else None
    name = f"{whole.title}: {grouping.value}"
    context = replace(own, name=name, digest=whole.digest, data_files=whole.data_files, data_up_to=whole.data_up_to)
    return replace(scenario, context=context, files=first.files, register=register, origin=None)


def _listed(register: DataTable | None) -> tuple[Sequence[str], int]:
    return (register.columns["id"].distinct, int(counts_by_id(register).sum())) if register else ((), 0)


def _in_service(scenario: Scenario | None, table: DataTable) -> tuple[Sequence[str], int]:
    """The ids and the units that a group's records show in service. Where they show none, the answer is for one."""
    records = scenario.records if scenario and isinstance(scenario.records, FittedLives) else None
    if isinstance(records, FittedOrders):
        return records.in_service, len(records.in_service)
    if "id" not in table:
        return (), sum(each.counts["still_running"] for each in _lives(scenario)) or 1
    if records:
        ids, counts = records.units_in_service()
        return ids, int(len(ids) if counts is None else counts.sum()) or 1
    others = spellings(table.columns["id"], id_key)
    ids = [name for name in table.columns["id"].distinct if name and name not in others]
    return ids, len(ids) or 1


def _lives(scenario: Scenario | None) -> list[Lives]:
    records = scenario and scenario.records
    return [each.lives for each in records.groups.values()] if isinstance(records, FittedLives) else []


def _tells_failures(table: DataTable, key: str, *, are_lives: bool) -> bool:
    if are_lives or "time" in table or "date" not in table:
        return are_lives and key in _OUTCOMES_OF_LIVES and key not in table.declined
    # A mode that stays with its unit, such as tram or bus, is no mode of failure.
    return key == "type" or (
        folded(key) == "mode" and varies_within(table.columns["id"].codes, table.columns[key].codes)
    )


def _refuse_outcomes(table: DataTable, keys: Sequence[str], fitted: Sequence[Lives]) -> None:
    """Columns that say how a life ended would part the failures from the lives that lasted."""
    if key := next((key for key in keys if _tells_failures(table, key, are_lives=bool(fitted))), None):
        message = (
            f"column {quoted(table.columns[key].header)} says which lives ended in a failure, and a fit needs the "
            f"others too. Leave out {option_name('by')} for it."
        )
        raise InputError.at(table.place(0), message, "by-outcome", "by")
    failed, running = np.zeros((2, len(table)), bool)
    for lives in fitted:
        failed |= np.isin(table.lines, lives.rows.lines[lives.failed])
        running |= np.isin(table.lines, lives.rows.lines[~lives.failed])
    if event := table.columns.get("event"):  # a failure after `as_of` counts as running, but still has its cause
        running &= ~np.isin(event.codes, event.codes[failed])
    for some in dict.fromkeys([*zip(keys), tuple(keys)]) if fitted else ():  # each alone, and then together
        names, is_known = group_names(table, some), some == ("mode",) and "mode" not in table.declined
        failing, lasting = (np.bincount(names.codes, rows) > 0 for rows in (failed, running))
        if is_known or (failing.sum() > 1 and lasting.any() and not (failing & lasting).any()):
            causes = [
                f"{as_yaml(name)}: {{weibull: fit}}" for name in compress(names.distinct, failing) if name != BLANK
            ]
            headers = ", ".join(as_yaml(table.columns[key].header) for key in some)
            sign = "" if is_known else ", since no group with failures has a running unit"
            message = (
                f"column {quoted(names.header)} names causes of failure{sign}. Each cause needs all the lives, or they "
                f"come out too short. In the place of {option_name('by')}, add "
                f"`columns: {{mode: {f'[{headers}]' if some[1:] else headers}}}` beside `file`, and write "
                f"`lifetime: {{modes: {{{abridged(causes, _MAX_MODES_SHOWN)}}}}}`."
            )
            raise InputError.at(table.place(0), message, "by-mode", "modes")


def _shared(first: Scenario, groups: Sequence[Group], grouping: Grouping, unknown: Sequence[Group]) -> Context:
    contexts = [group.scenario.context for group in groups if group.scenario]
    warnings = (*in_common([each.warnings for each in contexts]), *grouping.warnings, *_doubts(grouping, unknown))
    notes = (*in_common([each.notes for each in contexts]), *grouping.notes)
    parameters = dict(in_common([list(each.parameters.items()) for each in contexts]))
    return replace(first.context, parameters=parameters, warnings=warnings, notes=notes)


def _doubts(grouping: Grouping, unknown: Sequence[Group]) -> Iterator[Diagnostic]:
    """Of the register's groups that are `unknown` to the records, and of rows that are filed under no name."""
    if unknown:
        count, names = counted(sum(each.units for each in unknown), "asset"), listing(each.name for each in unknown)
        message = f"there is no answer for {count} of the register: there are no records of {names}."
        yield Diagnostic.warning("group-without-records", None, message)
    table = grouping.records
    assert table is not None
    for key in grouping.keys:
        if 0 < len(rows := table.rows[table.blanks(key)]) < len(table):
            which = f"rows with no {quoted(table.columns[key].header)} ({len(rows):,} of {len(table):,}: {rows})"
            message = f"{which} are grouped as {BLANK}. They may be missing from their own."
            yield Diagnostic.warning("blank-group", rows.place, message)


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
    raise InputError([Diagnostic(None, f"for {listing(names, 6)}: {why}") for why, names in alike.items()])
