"""One sweep, from its grids to its result."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from maintopt.base.options import Progress, SolveOptions
from maintopt.base.outcomes import SOME_POINTS, Grid, Outcomes
from maintopt.errors import InputError, Place, Problem, listing
from maintopt.scenario.scenario import Scenario
from maintopt.studies.sweeping import best, design, switches
from maintopt.studies.sweeping.checkpoint import Checkpoint
from maintopt.studies.sweeping.job import Job
from maintopt.studies.sweeping.result import Part, Sweep, SweepPoint, Switch
from maintopt.studies.sweeping.workers import MAX_JOBS, Runner, local_workers


@dataclass(frozen=True, eq=False)
class Request:
    scenario: Scenario
    options: SolveOptions
    grids: Sequence[Grid]
    in_turn: bool
    refine: bool
    warnings: tuple[Problem, ...] = ()

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        options: SolveOptions,
        parameters: design.Parameters | None,
        points: design.Points | None,
        refine: bool,
    ) -> Request:
        if points is None:
            grids = [design.grid_of(scenario, parameters)] if parameters else design.grids_in_turn(scenario)
            return cls(scenario, options, grids, not parameters, refine)
        if parameters or refine:
            message = "listed cases make no grid, so --param and --refine do not go with them. Drop one."
            raise InputError.at(Place("--points"), message)
        grid, warnings = design.listed_points(scenario, points)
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
    sizes = checkpoint.begin(request.scenario.context, request.question, sizes)
    with workers as runner:
        parts = _solved(request, sizes, runner, checkpoint, progress)
        return _result(request, parts, partial(_probe, job, runner, progress))


def _workers(job: Job, jobs: int, scheduler: str | None) -> AbstractContextManager[Runner]:
    if jobs not in range(1, MAX_JOBS + 1):
        raise InputError.at(Place("--jobs"), f"give a whole number from 1 to {MAX_JOBS}.")
    if scheduler is None:
        return local_workers(job, jobs)
    if jobs > 1:
        raise InputError.at(Place("--jobs"), "with --scheduler, the cluster's workers do the work. Drop one.")
    from maintopt.studies.sweeping.cluster import cluster_workers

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
    for found, (part, first, stop) in zip(checkpoint.restored(), chunks, strict=False):
        part.outcomes.insert(first, found)
        restored, done = restored + 1, done + stop - first
    total, left = sum(grid.size for grid in request.grids), chunks[restored:]
    results = runner(part.grid.columns(np.arange(first, stop)) for part, first, stop in left)
    for (part, first, stop), found in zip(left, results, strict=True):
        checkpoint.add(found)
        part.outcomes.insert(first, found)
        done += stop - first
        if progress:
            progress(f"{done:,} of {total:,} points", done / total)
    return parts


def _probe(job: Job, runner: Runner, progress: Progress | None, points: Sequence[Mapping[str, float]]) -> Part:
    if progress:
        progress("refining", None)
    grid = Grid({name: np.array([point[name] for point in points]) for name in points[0]}, listed=True)
    outcomes, firsts = Outcomes.empty(grid.size), range(0, grid.size, job.chunk_size(grid.size))
    chunks = (grid.columns(np.arange(first, min(first + firsts.step, grid.size))) for first in firsts)
    for first, found in zip(firsts, runner(chunks), strict=True):
        outcomes.insert(first, found)
    return Part(grid, outcomes)


def _result(request: Request, parts: list[Part], solve: switches.Probe) -> Sweep:
    doubted: list[Part] = []

    def probe(points: Sequence[Mapping[str, float]]) -> Part:
        if (part := solve(points)).outcomes.warnings:
            doubted.append(part)
        return part

    scenario, tolerance, notes = request.scenario, request.options.tolerance, []
    sign, candidates, brackets = scenario.criterion.sign, [], []
    for part in parts:
        point = best.best_point(part, sign)
        if switches.has_too_many(part):
            notes.append(f"Only the first {switches.MAX_BRACKETS:,} changes of policy are listed as switches.")
        if point and request.refine and not part.grid.listed:
            point = best.refined_best(part, point, sign, probe, tolerance)
            found, complete = switches.narrowed(switches.find_brackets(part), probe, tolerance)
            brackets += found
            notes += [] if complete else [_NOT_NARROWED]
        candidates += [(point, part)] if point else []
    winner, part = min(candidates, key=lambda pair: sign * (pair[0].objective or 0), default=(None, parts[0]))
    on_edge = best.edges(part, winner) if winner else ()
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
        find_switches=partial(_switches, parts, brackets if request.refine else None),
        in_turn=request.in_turn,
        parts=parts,
    )
    if not request.in_turn:
        return result
    effects = sorted((best.effect(part) for _, part in candidates), key=lambda effect: -effect.swing)
    name = result.swept[0]
    return replace(result, effects=tuple(effects), base=probe([{name: scenario.parameters[name]}]).point(0).objective)


_NOT_NARROWED = (
    "Some switches were not narrowed to the tolerance: there are too many, or no answer between the grid points. "
    "Each lies between its `low` and `high`."
)


def _point_warnings(parts: Sequence[Part]) -> list[Problem]:
    """Warnings that differ only in their numbers are given once, as they first arose."""
    alike: dict[str, list[str]] = {}
    for part in parts:
        for text, point in part.outcomes.warnings.items():
            values = {} if point == SOME_POINTS else part.grid.point(point)
            where = ", ".join(f"{name}={value:.10g}" for name, value in values.items())
            place, _, message = text.partition(": ")
            found = alike.setdefault(place + re.sub(r"[-+]?\d[\d.,e+-]*", "", message), [])
            found.append(f"first at {where}: {text}" if where else f"at some points: {text}")
    return [Problem(None, texts[0]) for texts in alike.values()]


def _switches(parts: Sequence[Part], narrowed: Sequence[switches.Bracket] | None) -> Iterator[Switch]:
    for bracket in chain.from_iterable(map(switches.find_brackets, parts)) if narrowed is None else narrowed:
        yield from bracket.switches()


def _notes(request: Request, part: Part, winner: SweepPoint | None, on_edge: Sequence[str]) -> Iterator[str]:
    objective = part.outcomes.objective
    resolution = np.nan_to_num(part.outcomes.resolution).max(initial=0)
    if winner and part.grid.size > 1 and np.nanmax(objective) - np.nanmin(objective) <= 2 * resolution:
        yield "The objective is the same at every point with an answer."
    elif on_edge and not request.in_turn:
        yield f"The best point lies on the edge of the range of {listing(on_edge)}: a wider range may do better."
