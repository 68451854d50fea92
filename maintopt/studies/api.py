"""The studies that take a scenario and give one result: load, solve, plan and pareto."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from maintopt.base.options import DEFAULT_MAX_ITERATIONS, ParetoOptions, Progress, SolveOptions
from maintopt.base.results import Front, Solution
from maintopt.errors import Diagnostic, Diagnostics, InputError, MaintoptError, Place, quoted, suggestion
from maintopt.inputs.expressions import parse_expression
from maintopt.inputs.files import Files, example_paths
from maintopt.kinds.registry import KIND_NAMES, get_kind, kind_of
from maintopt.scenario.scenario import DEFAULT_KIND, Origin, Scenario, read_scenario, scenario_section
from maintopt.studies.presenting import present

if TYPE_CHECKING:
    from maintopt.planning.worklist import WorkPlan


# Every study takes a loaded scenario, or what `load` takes.
Source = Scenario | str | os.PathLike[str] | Files


def load(
    source: Source,
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
    discount: float | None = None,
    start: str | None = None,
    budget: float | str | None = None,
    register: str | os.PathLike[str] | None = None,
    as_of: datetime.date | float | str | None = None,
) -> Scenario:
    """Read and check a scenario: a path, `-` for standard input, or the name of a bundled example.

    The path may be that of a .pomdp file. The other arguments override the file. Given a Scenario, it returns a copy
    with those changes. Raises InputError, with every fault found.
    """
    keys = {"discount": discount, "start": start, "budget": budget, "register": register, "as_of": as_of}
    return load_with(source, keys, parameters, criterion=criterion, horizon=horizon)


def load_with(
    source: Source,
    keys: Mapping[str, object],
    parameters: Mapping[str, float | str] | None = None,
    *,
    criterion: str | None = None,
    horizon: int | None = None,
    study: str = "",
) -> Scenario:
    """As `load`, with `keys` in the place of the file's top-level ones. Those that are None are left as they are."""
    problems = Diagnostics()
    if isinstance(source, Scenario) and all(value is None for value in keys.values()) and not study:
        return built(source, problems, parameters, criterion, horizon)
    with opened(source, keys, study) as origin:
        return built(with_changes_of(source, read(origin, problems), keys), problems, parameters, criterion, horizon)


@contextmanager
def opened(source: Source, keys: Mapping[str, object], study: str = "") -> Iterator[Origin]:
    """What to read for `source` with these `keys`. An error in the block learns which files are inputs."""
    texts = {name: str(value) for name, value in keys.items() if value is not None}
    if not isinstance(source, Scenario):
        origin = Origin(source if isinstance(source, Files) else Files(os.fspath(source)), texts, study=study)
    elif source.origin:
        origin = replace(source.origin, keys={**source.origin.keys, **texts}, study=study)
    else:
        raise InputError.at(
            Place.of_option(next(iter(texts), "by")), "this needs a scenario that was read from a file."
        )
    try:
        yield origin
    except MaintoptError as error:
        error.inputs = origin.files.mentioned()
        raise


def built(
    scenario: Scenario,
    problems: Diagnostics,
    parameters: Mapping[str, float | str] | None,
    criterion: str | None,
    horizon: int | None,
) -> Scenario:
    """With its model. Any faults of building are raised together with those of reading."""
    with problems.collecting():
        return scenario.changed(parameters, criterion=criterion, horizon=horizon, problems=problems)
    problems.raise_errors()
    raise AssertionError("an input error was collected, so it has been raised")


def with_changes_of(given: Source, again: Scenario, keys: Mapping[str, object]) -> Scenario:
    """`again`, which is `given` read with other `keys`, with any parameters and criterion that `given` had."""
    if not isinstance(given, Scenario):
        return again
    objective = given.objective if keys.get("discount") is None else given.objective.discounted_as(again.objective)
    return replace(again, definitions=given.definitions, objective=replace(objective, start=again.objective.start))


def read(origin: Origin, problems: Diagnostics) -> Scenario:
    """The scenario, not yet built. An `as_of` among the keys can end its records early, but never extends them."""
    reading = partial(read_scenario, kinds=KIND_NAMES, format_of=lambda kind: get_kind(kind).format)
    if not origin.keys.get("as_of"):
        return reading(origin, problems=problems)
    try:
        scenario = reading(origin, problems=(trial := Diagnostics()))
        trial.raise_errors()
    except InputError as error:
        if not any(each.option == "as_of" and each.place != Place.of_option("as_of") for each in error.problems):
            raise
        hint = "this only ages the work list. The end of the records is the key `as_of`, in the scenario."
        raise InputError([*error.problems, Diagnostic(Place.of_option("as_of"), hint, "as-of-not-stated")]) from None
    if _records_run_past_today(scenario) and not (origin.grouping and origin.grouping.is_whole):
        return reading(replace(origin, is_cut_short=True), problems=problems)
    return scenario


def _records_run_past_today(scenario: Scenario) -> bool:
    today, stated = scenario.as_of, scenario.stated_as_of
    if today is None or scenario.records is None:
        return False
    if stated:
        return today.is_date == stated.is_date and today.value < stated.value
    if today.is_date or scenario.latest_day:
        return today.is_date and today.value < math.floor(scenario.latest_day or 0)
    from maintopt.records.work_orders import FittedOrders

    # Of the records whose times are numbers, only a log runs on to today, and so could be extended.
    return not isinstance(scenario.records, FittedOrders) or today.value < scenario.records.jobs.today


def time_option(given: float | str, option: str, scenario: Scenario, unit: str = "") -> float:
    """The value of an option that is a time above 0, which may be text such as "5 years", in this unit if any."""
    place, unit = Place.of_option(option), unit or scenario.context.units.time
    parsed = parse_expression(str(given).strip(), place, scenario.parameters, unit)
    if not 1e-100 < (time := scenario.definitions.value_in(unit, parsed)) < 1e100:
        raise InputError.at(place, f"it is {time:g}. Give a time above 0, such as 10 or '5 years'.")
    return time


def from_arrays(transitions: Sequence[Any], cost: Any, sojourn: Any = None, discount: float | None = 0.99) -> Scenario:
    """A `markov` scenario whose states and actions are named 0, 1, ...

    `transitions` has one dense or scipy sparse matrix per action; the action is not offered where a row is all zero.
    `cost` and `sojourn` are (states, actions). `discount` is per decision; None means the long-run average.
    Raises InputError.
    """
    from maintopt.kinds.markov.schema import scenario_from_arrays

    return scenario_from_arrays(transitions, cost, sojourn, discount)


def solve(
    scenario: Source,
    *,
    method: str = "auto",
    criterion: str | None = None,
    horizon: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    trace: bool = False,
    explain: bool = False,
    at: Mapping[str, int | str] | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The optimal policy, with an `error_bound` of at most `tolerance` times the largest value.

    Without a `tolerance`, each kind has its own.
    Raises InputError for bad input, and NoAnswerError if the tolerance or the scenario's limits cannot be met.
    """
    options = SolveOptions(
        method=method,
        asked_tolerance=tolerance,
        max_iterations=max_iterations,
        trace=trace,
        explain=explain,
        at=at,
        progress=progress,
    )
    return solve_with(load(scenario, criterion=criterion, horizon=horizon), options)


def solve_with(scenario: Scenario, options: SolveOptions) -> Solution:
    kind = kind_of(scenario)
    kind.check_options(scenario, options)
    return assessable(scenario, kind.solve(scenario, options))


def assessable(scenario: Scenario, solution: Solution) -> Solution:
    """The solution, with the study behind its `uncertainty` where the scenario has records."""
    if scenario.records is None or solution.assess:
        return solution
    from maintopt.studies.uncertainty import assess

    assessed = replace(solution, assess=assess)
    vars(assessed).update(vars(solution) | {"assess": assess})  # with what it has worked out so far
    return assessed


def plan(
    scenario: Source,
    *,
    register: str | os.PathLike[str] | None = None,
    as_of: datetime.date | float | str | None = None,
    criterion: str | None = None,
    horizon: int | None = None,
    progress: Progress | None = None,
) -> WorkPlan:
    """The optimal policy as a work list for named assets, most urgent first.

    `register` overrides the scenario's. `as_of` is today: it ages the assets, and never extends the records. With
    records and no register, it plans for the units in the records. Raises InputError and NoAnswerError.
    """
    loaded = load_with(scenario, {"register": register, "as_of": as_of}, criterion=criterion, horizon=horizon)
    refuse_one_of_several(loaded)
    return plan_under(loaded, solve(loaded, progress=progress), progress)


def refuse_one_of_several(scenario: Scenario) -> None:
    """Alone, a group would have the whole crew to itself."""
    if (shutdowns := getattr(scenario.template, "shutdowns", None)) and shutdowns.is_shared:
        message = "this group shares the `shutdowns` with others, so it has no list of its own. Use `plan_groups`."
        raise InputError.at(shutdowns.place, message, "shutdowns-shared")


def plan_under(scenario: Scenario, solution: Solution, progress: Progress | None = None) -> WorkPlan:
    """The work list that follows this solution."""
    return kind_of(scenario).plan_together([(scenario, solution, plan_alone(scenario, solution))], progress)[0]


def plan_alone(scenario: Scenario, solution: Solution) -> WorkPlan:
    """The work list before any shutdowns, with its rule in words."""
    work = kind_of(scenario).plan(scenario, solution)
    return replace(work, rule=present(solution).brief_recommendation)


def pareto(
    scenario: Source,
    *,
    method: str = "auto",
    grid: int | None = None,
    weight: float | None = None,
    budget: float | None = None,
    max_risk: float | None = None,
    compare: bool = False,
    progress: Progress | None = None,
) -> Front:
    """For a fleet, maintenance cost against failure cost; for markov and inspection, cost against availability.

    All options but `progress` are for fleets. Raises InputError, and NoAnswerError if the target cannot be met.
    """
    options = ParetoOptions(
        method=method, grid=grid, weight=weight, budget=budget, max_risk=max_risk, compare=compare, progress=progress
    )
    loaded = load(scenario)
    kind = kind_of(loaded)
    kind.check_front_options(loaded, options)
    return kind.front(loaded, options)


def list_examples() -> list[tuple[str, str, str]]:
    """Each bundled example's name, kind and summary, which is the comment on its first line."""
    examples = []
    for name, path in example_paths().items():
        lines = path.read_text(encoding="utf-8").splitlines()
        kind = next((line.split()[1] for line in lines if line.startswith("kind:")), DEFAULT_KIND)
        examples.append((name, kind, lines[0].removeprefix("# ")))
    return examples


def example_files(name: str) -> tuple[Path, ...]:
    """The scenario, and then the data files that it names."""
    if name not in (paths := example_paths()):
        raise InputError.at(Place("init"), f"there is no example {quoted(name)}. {suggestion(name, paths)}")
    from maintopt.inputs.grouping import Grouping

    try:
        return load(paths[name]).files
    except InputError:  # it has groups
        return read(Origin(Files(os.fspath(paths[name])), {}, Grouping((), is_whole=True)), Diagnostics()).files


def scenario_schema() -> dict[str, Any]:
    from maintopt.scenario.tables import ANY_TABLE, TABLE

    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "maintopt scenario, format version 1",
        "anyOf": [scenario_section(name, get_kind(name).format, TABLE).schema() for name in KIND_NAMES],
        "$defs": {TABLE.name: ANY_TABLE.schema()},
    }
