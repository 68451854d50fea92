"""Which points a sweep visits."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.outcomes import Grid
from maintopt.errors import InputError, Place, Problem, Problems, listing, quoted, suggestion
from maintopt.inputs.files import MAX_DATA_BYTES, read_bytes
from maintopt.inputs.yaml.document import ambiguous_comma
from maintopt.inputs.yaml.expression_parser import parse_expression
from maintopt.inputs.yaml.ranges import stepped
from maintopt.scenario.scenario import Scenario

MAX_POINTS = 10_000_000
MAX_PARAMETERS = 24
VALUES_WITHOUT_STEP = 21

Parameters: TypeAlias = str | Sequence[str] | Mapping[str, str | Iterable[float] | None]
Points: TypeAlias = str | os.PathLike[str] | Sequence[Mapping[str, float]]

_PARAM = Place("--param")
_OUTER_COMMA = re.compile(r",(?![^()]*\))")
_THOUSANDS = re.compile(r"(?<![\w.])[0-9]{1,3},0[0-9]{2}(?![0-9])")


def grid_of(scenario: Scenario, parameters: Parameters) -> Grid:
    """From `b`, `b=0:1:0.01` or `p=0.25,0.5`; or from a mapping of names to such text, to values or to None."""
    if isinstance(parameters, Mapping):
        given = list(parameters.items())
    else:
        texts = [parameters] if isinstance(parameters, str) else parameters
        given = [(name.strip(), values if sign else None) for name, sign, values in (at.partition("=") for at in texts)]
    axes: dict[str, Floats] = {}
    for name, values in given:
        scenario.definitions.check_name(name, _PARAM)
        if name in axes:
            raise InputError.at(_PARAM, f"{quoted(name)} is given twice. Keep one.")
        axes[name] = _own_range(scenario, name) if values is None else _values(scenario, name, values)
        if (size := math.prod(map(len, axes.values()))) > MAX_POINTS or len(axes) > MAX_PARAMETERS:
            limit = f"{MAX_POINTS:,} points in {MAX_PARAMETERS} parameters"
            message = f"the grid has at least {size:,} points, and the limit is {limit}."
            raise InputError.at(_PARAM, f"{message} Use larger steps, and --refine to close in.")
    return Grid(axes)


def grids_in_turn(scenario: Scenario) -> list[Grid]:
    if not scenario.definitions.ranges:
        example = next(iter(scenario.parameters), None)
        remedy = f"Give one, as in --param {example}=MIN:MAX:STEP." if example else "Add `parameters`, and use them."
        raise InputError.at(Place(scenario.context.source), f"no parameter has a range to sweep. {remedy}")
    grids = [grid_of(scenario, {name: None}) for name in scenario.definitions.ranges]
    if sum(grid.size for grid in grids) > MAX_POINTS:
        raise InputError.at(_PARAM, f"the ranges have over {MAX_POINTS:,} points, which is the limit. Name one.")
    return grids


def _own_range(scenario: Scenario, name: str) -> Floats:
    if (found := scenario.definitions.ranges.get(name)) is None:
        message = f"{quoted(name)} has no range in the scenario. Give one, as in --param {name}=MIN:MAX:STEP."
        raise InputError.at(_PARAM, message)
    values = found.values(scenario.parameters)
    return _evenly(values) if found.is_continuous else values


def _evenly(ends: Floats) -> Floats:
    return np.unique([float(f"{value:.14g}") for value in np.linspace(ends[0], ends[-1], VALUES_WITHOUT_STEP)])


def _values(scenario: Scenario, name: str, given: Any) -> Floats:
    def number(text: str) -> float:
        if not text.strip():
            raise InputError.at(_PARAM, f"a value is missing. Write {name}=MIN:MAX:STEP, or {name}=0.25,0.5.")
        parsed = parse_expression(text.strip(), _PARAM, scenario.parameters, scenario.context.units.time)
        return parsed.value(scenario.parameters)

    if not isinstance(given, str):
        values = _finite(given, name, _PARAM)
    elif ":" in given:
        low, high, *step = map(number, given.split(":"))
        if len(step) > 1:
            raise InputError.at(_PARAM, f"{quoted(given)} has too many parts. Write {name}=MIN:MAX:STEP.")
        return stepped(low, high, step[0], _PARAM) if step else _evenly(stepped(low, high, None, _PARAM))
    elif group := _THOUSANDS.search(given):
        raise InputError.at(_PARAM, ambiguous_comma(group.group()))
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


def listed_points(scenario: Scenario, points: Points) -> tuple[Grid, tuple[Problem, ...]]:
    """The cases of a table or of a list of mappings, and any warnings."""
    if isinstance(points, str | os.PathLike):
        return _from_table(scenario, Path(points))
    place, names = Place("points"), list(dict.fromkeys(name for case in points for name in case))
    if not names:
        raise InputError.at(place, "there are no cases. Give a mapping from parameters to values for each.")
    for name in names:
        scenario.definitions.check_name(name, place)
    return Grid({name: _finite([case.get(name) for case in points], name, place) for name in names}, listed=True), ()


def _from_table(scenario: Scenario, path: Path) -> tuple[Grid, tuple[Problem, ...]]:
    from maintopt.inputs.tables.columns import folded
    from maintopt.inputs.tables.reading import Columns, read_table

    file, known, problems = str(path), scenario.parameters, Problems()
    # Headers match in any case, unless that would confuse two parameters such as t and T.
    loose = [folded(name) for name in known]
    wanted = tuple(name for name in known if loose.count(folded(name)) == 1)
    table = read_table(file, read_bytes(path, MAX_DATA_BYTES, Place(file)), Columns(optional=wanted, others=True))
    axes = {}
    for name, column in table.columns.items():
        if name in known:
            with problems.collecting():
                axes[name] = table.numbers(name)
        elif (hint := suggestion(name, known)).startswith("Did you mean") or _holds_numbers(name, column.distinct):
            problems.error(Place(file, 1), f"the column {quoted(name)} is not a parameter. {hint}")
        else:
            problems.warn(Place(file), f"the column {quoted(name)} is not a parameter, so it is not used.")
    if not axes and not problems.error_count:
        problems.error(Place(file), f"no column is a parameter. Head the columns with some of {listing(known)}.")
    problems.raise_errors()
    return Grid({name: axes[name] for name in known if name in axes}, listed=True), (
        *table.warnings,
        *problems.warnings,
    )


def _holds_numbers(header: str, cells: Sequence[str]) -> bool:
    """Such a column was probably meant as a parameter, unless it only numbers the cases."""
    from maintopt.inputs.tables.cell_numbers import is_number

    return header.casefold() not in ("id", "case", "name", "no", "#") and all(map(is_number, cells[:20]))
