"""How the answer moves with a parameter."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.batch import SOME_POINTS, Outcomes, ParameterGrid, WarningKey
from maintopt.base.options import DEFAULT_MAX_ITERATIONS, Progress, SolveOptions
from maintopt.errors import (
    Diagnostic,
    Diagnostics,
    InputError,
    Place,
    listing,
    option_name,
    quoted,
    suggestion,
)
from maintopt.inputs.expressions import parse_expression
from maintopt.inputs.files import MAX_DATA_BYTES, read_bytes
from maintopt.inputs.schema import stepped
from maintopt.inputs.yaml import ambiguous_comma
from maintopt.kinds.registry import kind_of
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import Source, load
from maintopt.studies.sweep_result import (
    MAX_BRACKETS,
    Part,
    Probe,
    Sweep,
    SweepPoint,
    best_point,
    edges,
    effect,
    find_brackets,
    first_best,
    has_too_many,
    narrowed,
    refined_best,
)
from maintopt.studies.sweep_workers import MAX_JOBS, Checkpoint, Job, Runner, cluster_workers, local_workers

MAX_POINTS = 10_000_000
MAX_PARAMETERS = 24
VALUES_WITHOUT_STEP = 21

Parameters: TypeAlias = str | Sequence[str] | Mapping[str, str | Iterable[float] | None]
Points: TypeAlias = str | os.PathLike[str] | Sequence[Mapping[str, float]]

_OUTER_COMMA = re.compile(r",(?![^()]*\))")
_THOUSANDS = re.compile(r"(?<![\w.])[0-9]{1,3},0[0-9]{2}(?![0-9])")
_CASE_LABELS = ("id", "case", "name", "no", "#")  # headers of numbers that only count the cases
_NOT_NARROWED = (
    "Some switches were not narrowed to the tolerance: there are too many, or no answer between the grid points. "
    "Each lies between its `low` and `high`."
)


def _bad_param(message: str) -> InputError:
    return InputError.at(Place.of_option("param"), message)


def grid_of(scenario: Scenario, parameters: Parameters) -> ParameterGrid:
    """The grid of `b`, `b=0:1:0.01` or `p=0.25,0.5`; or of a mapping of names to such text, to values or to None."""
    if isinstance(parameters, Mapping):
        given = list(parameters.items())
    else:
        texts = [parameters] if isinstance(parameters, str) else parameters
        parts = (text.partition("=") for text in texts)
        given = [(name.strip(), values if sign else None) for name, sign, values in parts]
    axes: dict[str, Floats] = {}
    for name, values in given:
        scenario.definitions.check_name(name, Place.of_option("param"))
        if name in axes:
            raise _bad_param(f"{quoted(name)} is given twice. Keep one.")
        axes[name] = _own_range(scenario, name) if values is None else _values(scenario, name, values)
        if (size := math.prod(map(len, axes.values()))) > MAX_POINTS or len(axes) > MAX_PARAMETERS:
            limit = f"{MAX_POINTS:,} points in {MAX_PARAMETERS} parameters"
            message = f"the grid has at least {size:,} points, and the limit is {limit}."
            raise _bad_param(f"{message} Use larger steps, and {option_name('refine')} to close in.")
    return ParameterGrid(axes)


def grids_in_turn(scenario: Scenario) -> list[ParameterGrid]:
    if not scenario.definitions.ranges:
        example = next(iter(scenario.parameters), None)
        remedy = (
            f"Give one, as in {option_name('param')} {example}=MIN:MAX:STEP."
            if example
            else "Add `parameters`, and use them."
        )
        raise InputError.at(Place(scenario.context.source), f"no parameter has a range to sweep. {remedy}")
    grids = [grid_of(scenario, {name: None}) for name in scenario.definitions.ranges]
    if sum(grid.size for grid in grids) > MAX_POINTS:
        raise _bad_param(f"the ranges have over {MAX_POINTS:,} points, which is the limit. Name one.")
    return grids


def _own_range(scenario: Scenario, name: str) -> Floats:
    if (own := scenario.definitions.ranges.get(name)) is None:
        message = (
            f"{quoted(name)} has no range in the scenario. Give one, as in {option_name('param')} {name}=MIN:MAX:STEP."
        )
        raise _bad_param(message)
    values = own.values(scenario.parameters)
    return _evenly(values) if own.is_continuous else values


def _evenly(ends: Floats) -> Floats:
    return np.unique([float(f"{value:.14g}") for value in np.linspace(ends[0], ends[-1], VALUES_WITHOUT_STEP)])


def _values(scenario: Scenario, name: str, given: Any) -> Floats:
    place = Place.of_option("param")

    def number(text: str) -> float:
        if not text.strip():
            raise _bad_param(f"a value is missing. Write {name}=MIN:MAX:STEP, or {name}=0.25,0.5.")
        parsed = parse_expression(text.strip(), place, scenario.parameters, scenario.context.units.time)
        return parsed.value(scenario.parameters)

    if not isinstance(given, str):
        values = _finite(given, name, place)
    elif ":" in given:
        low, high, *step = map(number, given.split(":"))
        if len(step) > 1:
            raise _bad_param(f"{quoted(given)} has too many parts. Write {name}=MIN:MAX:STEP.")
        return stepped(low, high, step[0], place) if step else _evenly(stepped(low, high, None, place))
    elif group := _THOUSANDS.search(given):
        raise _bad_param(ambiguous_comma(group.group()))
    else:
        values = np.array([number(text) for text in _OUTER_COMMA.split(given)])
    return values[np.sort(np.unique(values, return_index=True)[1])]


def _finite(given: Any, name: str, place: Place) -> Floats:
    try:
        values = np.array(given if isinstance(given, np.ndarray) else list(given), dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError.at(place, f"the values of {quoted(name)} must be a list of finite numbers.")
    return values


def listed_points(scenario: Scenario, points: Points) -> tuple[ParameterGrid, tuple[Diagnostic, ...]]:
    """The cases of a table or of a list of mappings, and any warnings."""
    if isinstance(points, str | os.PathLike):
        return _from_table(scenario, Path(points))
    place, names = Place("points"), list(dict.fromkeys(name for case in points for name in case))
    if not names:
        raise InputError.at(place, "there are no cases. Give a mapping from parameters to values for each.")
    for name in names:
        scenario.definitions.check_name(name, place)
    return ParameterGrid(
        {name: _finite([case.get(name) for case in points], name, place) for name in names}, listed=True
    ), ()


def _from_table(scenario: Scenario, path: Path) -> tuple[ParameterGrid, tuple[Diagnostic, ...]]:
    from maintopt.inputs.read_table import read_table
    from maintopt.inputs.table import Columns

    file, known, problems = str(path), scenario.parameters, Diagnostics()
    table = read_table(file, read_bytes(path, MAX_DATA_BYTES, Place(file)), Columns.named_by(known))
    axes = {}
    for name, column in table.columns.items():
        if name in known:
            with problems.collecting():
                axes[name] = table.numbers(name)
        elif name.casefold() not in _CASE_LABELS and column.looks_like_one_of(known):
            problems.error(Place(file, 1), f"the column {quoted(name)} is not a parameter. {suggestion(name, known)}")
        else:
            problems.warn(
                "column-not-read", Place(file), f"the column {quoted(name)} is not a parameter, so it is not used."
            )
    if not axes and not problems.error_count:
        problems.error(Place(file), f"no column is a parameter. Head the columns with some of {listing(known)}.")
    problems.raise_errors()
    return ParameterGrid({name: axes[name] for name in known if name in axes}, listed=True), (
        *table.warnings,
        *problems.warnings,
    )


@dataclass(frozen=True, eq=False)
class Request:
    scenario: Scenario
    options: SolveOptions
    grids: Sequence[ParameterGrid]
    in_turn: bool
    refine: bool
    warnings: tuple[Diagnostic, ...] = ()

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        options: SolveOptions,
        parameters: Parameters | None,
        points: Points | None,
        refine: bool,
    ) -> Request:
        if points is None:
            grids = [grid_of(scenario, parameters)] if parameters else grids_in_turn(scenario)
            return cls(scenario, options, grids, not parameters, refine)
        if parameters or refine:
            message = (
                f"listed cases make no grid, so {option_name('param')} and {option_name('refine')} do not go with "
                f"them. Drop one."
            )
            raise InputError.at(Place.of_option("points"), message)
        grid, warnings = listed_points(scenario, points)
        return cls(scenario, options, [grid], False, False, warnings)

    @property
    def question(self) -> str:
        """A hash of all that the numbers depend on, but for the files."""
        objective, options = self.scenario.objective, self.options
        asked = [
            {name: expression.text for name, expression in self.scenario.definitions.definitions.items()},
            [
                objective.name,
                self.scenario.criterion.horizon,
                options.method,
                options.tolerance,
                options.max_iterations,
            ],
            [[grid.listed, {name: len(values) for name, values in grid.axes.items()}] for grid in self.grids],
        ]
        digest = hashlib.sha256(json.dumps(asked).encode())
        for values in (values for grid in self.grids for values in grid.axes.values()):
            digest.update(values.astype("<f8").tobytes())
        return digest.hexdigest()


def run_sweep(
    request: Request, checkpoint: Checkpoint, jobs: int, scheduler: str | None, progress: Progress | None
) -> Sweep:
    job = Job.of(request.scenario, request.options)
    workers = _workers(job, jobs, scheduler)
    sizes = [job.chunk_size(grid.size) for grid in request.grids]
    sizes = checkpoint.begin(request.scenario.context, request.question, request.options.asked_tolerance, sizes)
    with workers as runner:
        parts = _solved(request, sizes, runner, checkpoint, progress)
        return _result(request, parts, partial(_probe, job, runner, progress))


def _workers(job: Job, jobs: int, scheduler: str | None) -> AbstractContextManager[Runner]:
    if jobs not in range(1, MAX_JOBS + 1):
        raise InputError.at(Place.of_option("jobs"), f"give a whole number from 1 to {MAX_JOBS}.")
    if scheduler is None:
        return local_workers(job, jobs)
    if jobs > 1:
        raise InputError.at(
            Place.of_option("jobs"), f"with {option_name('scheduler')}, the cluster's workers do the work. Drop one."
        )
    return cluster_workers(job, scheduler)


def _solved(
    request: Request, sizes: Sequence[int], runner: Runner, checkpoint: Checkpoint, progress: Progress | None
) -> list[Part]:
    definitions, values = request.scenario.definitions, request.scenario.parameters
    # One that is an expression of others moves with them, so it has no one value to show.
    held = {
        name: values[name] for name in definitions.ranges if request.in_turn and not definitions.definitions[name].names
    }
    parts = [Part(grid, Outcomes.empty(grid.size), held) for grid in request.grids]
    chunks = [
        (part, first, min(first + size, part.grid.size))
        for part, size in zip(parts, sizes, strict=True)
        for first in range(0, part.grid.size, size)
    ]
    restored = done = 0
    kind = kind_of(request.scenario)
    for chunk, (part, first, stop) in zip(checkpoint.restored(), chunks, strict=False):
        kind.migrate(request.scenario, ParameterGrid(part.grid.columns(np.arange(first, stop)), listed=True), chunk)
        part.outcomes.insert(first, chunk)
        restored, done = restored + 1, done + stop - first
    total, left = sum(grid.size for grid in request.grids), chunks[restored:]
    results = runner(part.grid.columns(np.arange(first, stop)) for part, first, stop in left)
    for (part, first, stop), chunk in zip(left, results, strict=True):
        checkpoint.add(chunk)
        part.outcomes.insert(first, chunk)
        done += stop - first
        if progress:
            progress(f"{done:,} of {total:,} points", done / total)
    return parts


def _probe(job: Job, runner: Runner, progress: Progress | None, points: Sequence[Mapping[str, float]]) -> Part:
    if progress:
        progress("refining", None)
    grid = ParameterGrid({name: np.array([point[name] for point in points]) for name in points[0]}, listed=True)
    outcomes, firsts = Outcomes.empty(grid.size), range(0, grid.size, job.chunk_size(grid.size))
    chunks = (grid.columns(np.arange(first, min(first + firsts.step, grid.size))) for first in firsts)
    for first, chunk in zip(firsts, runner(chunks), strict=True):
        outcomes.insert(first, chunk)
    return Part(grid, outcomes)


def _result(request: Request, parts: list[Part], solve: Probe) -> Sweep:
    doubted: list[Part] = []

    def probe(points: Sequence[Mapping[str, float]]) -> Part:
        if (part := solve(points)).outcomes.warnings:
            doubted.append(part)
        return part

    scenario, tolerance, notes = request.scenario, request.options.tolerance, []
    sign, candidates, brackets = scenario.criterion.sign, [], []
    for part in parts:
        point = best_point(part, sign)
        if has_too_many(part):
            notes.append(f"Only the first {MAX_BRACKETS:,} changes of policy are listed as switches.")
        if point and request.refine and not part.grid.listed:
            point = refined_best(part, point, sign, probe, tolerance)
            narrow, complete = narrowed(find_brackets(part), probe, tolerance)
            brackets += narrow
            notes += [] if complete else [_NOT_NARROWED]
        candidates += [(point, part)] if point else []
    winner, part = candidates[first_best([point for point, _ in candidates], sign)] if candidates else (None, parts[0])
    on_edge = edges(part, winner) if winner else ()
    result = Sweep(
        context=scenario.context,
        own_warnings=(*request.warnings, *_point_warnings([*parts, *doubted])),
        notes=tuple(dict.fromkeys([*notes, *_notes(request, part, winner, on_edge)])),
        criterion=scenario.criterion.name,
        goal=scenario.criterion.goal,
        objective_unit=scenario.objective_unit,
        refined=request.refine,
        best=winner,
        on_edge=on_edge,
        narrowed=brackets if request.refine else None,
        in_turn=request.in_turn,
        parts=parts,
    )
    if not request.in_turn:
        return result
    effects = sorted((effect(part) for _, part in candidates), key=lambda effect: -effect.swing)
    name = result.swept[0]
    return replace(result, effects=tuple(effects), base=probe([{name: scenario.parameters[name]}]).point(0).objective)


def _point_warnings(parts: Sequence[Part]) -> list[Diagnostic]:
    """Each of the points' warnings once, as it first arose."""
    firsts: dict[WarningKey, Diagnostic] = {}
    for part in parts:
        for key, (warning, point) in part.outcomes.warnings.items():
            values = {} if point == SOME_POINTS else part.grid.point(point)
            where = ", ".join(f"{name}={value:.10g}" for name, value in values.items())
            message = f"first at {where}: {warning}" if where else f"at some points: {warning}"
            firsts.setdefault(key, replace(warning, place=None, message=message))
    return list(firsts.values())


def _notes(request: Request, part: Part, winner: SweepPoint | None, on_edge: Sequence[str]) -> Iterator[str]:
    if kind_of(request.scenario).gives_advice(request.scenario):
        yield "Each point is the optimum of the fitted law. `maintopt solve` says whether the records support it."
    objective = part.outcomes.objective
    resolution = np.fmax.reduce(part.outcomes.resolution, initial=0)
    if winner and part.grid.size > 1 and np.nanmax(objective) - np.nanmin(objective) <= 2 * resolution:
        yield "The objective is the same at every point with an answer."
    elif on_edge and not request.in_turn:
        yield f"The best point lies on the edge of the range of {listing(on_edge)}: a wider range may do better."


def sweep(
    scenario: Source,
    parameters: Parameters | None = None,
    *,
    points: Points | None = None,
    refine: bool = False,
    method: str = "auto",
    criterion: str | None = None,
    horizon: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Solve at every point of a grid, or of `points`; with neither, over each ranged parameter in turn.

    `parameters` is what `--param` takes, a list of those, or a mapping from names to values (None for the scenario's
    range). `points` is a table's path or a list of mappings. A point without an answer has its reason in `error`.
    """
    if resume and checkpoint is None:
        raise InputError.at(Place("resume"), "give the `checkpoint` to resume from.")
    options = SolveOptions(method=method, asked_tolerance=tolerance, max_iterations=max_iterations)
    request = Request.of(load(scenario, criterion=criterion, horizon=horizon), options, parameters, points, refine)
    with Checkpoint(None if checkpoint is None else Path(checkpoint), resume) as kept:
        return run_sweep(request, kept, jobs, scheduler, progress)
