"""Whether readings can be true, whether they show wear that can be forecast, and whether noise explains setbacks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import FITS_POORLY
from maintopt.errors import Diagnostic, InputError, Place, quoted
from maintopt.inputs.table import DataTable, Rows, as_yaml
from maintopt.records.gamma_data import Paths

_FAR_BETTER = 0.2  # than new, as a share of the way to failure
_WILD_GAP = 3  # times the way to failure
_MAX_CELLS_NAMED = 8
# A history shows an onset if it has so many readings, wore so far, and had so little of that in half of its time.
_ONSET_READINGS, _ONSET_WEAR, _FLAT = 5, 0.25, 0.05


def check_readings(paths: Paths, unknowns: int) -> None:
    place = Place(paths.rows.file)
    if unknowns and not len(paths.later):
        message = (
            "no location has two readings, so the records show no wear. Check the `id` column; or say when each was "
            "new, in a column `installed`, or how old it was at its reading, in a column `age`."
        )
        raise InputError.at(place, message, "no-changes", "columns")
    if (count := len(paths.later)) < unknowns:
        message = f"the fit needs at least {unknowns} changes between a unit's readings, and the records have {count}."
        raise InputError.at(place, f"{message} Check the `id` column, or write numbers for `mean` and `sd`.")
    if unknowns:
        _check_direction(paths)


def _check_direction(paths: Paths) -> None:
    if paths.changes.sum() <= 0:
        raise InputError.at(
            Place(paths.rows.file),
            "taken together, these levels do not move from `new` towards `failed`. Check that those two are the right "
            "way round, and give the level that any work left under `after`.",
        )


def _robust_sd(paths: Paths) -> float:
    return 1.48 * float(np.median(np.abs(paths.changes - np.median(paths.changes)))) if len(paths.later) else 0.0


def large_steps_back(paths: Paths) -> Mask:
    """The points that neither wear nor the gauge can have brought so far back."""
    back = np.zeros(len(paths.starts), dtype=bool)
    back[paths.later] = -paths.changes > np.maximum(0.1 * paths.span[paths.later], 6 * _robust_sd(paths))
    return back


def refuse_steps_back(paths: Paths) -> None:
    if len(rows := paths.rows[back := large_steps_back(paths)]):
        if np.median(paths.changes) < 0:
            _check_direction(paths)
        message = (
            f"a level moves back towards `new` by up to {paths.setbacks[back].max():.3g} ({rows}), which is far more "
            "than other readings vary. If work was done, give the level it left under `after`; if not, check the "
            "reading."
        )
        raise InputError.at(rows.place, message, "level-moves-back", "after")


def refuse_sudden_onset(paths: Paths) -> None:
    """Refuse levels that are flat and then run away: no rate from before the onset says when it will come."""
    starts = paths.starts | large_steps_back(paths)
    history, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    last = np.append(first[1:], len(starts)) - 1
    elapsed = (paths.time - paths.time[first][history]) / np.maximum(paths.time[last] - paths.time[first], 1e-300)[
        history
    ]
    early = np.interp(2 * np.arange(len(first)) + 0.5, 2 * history + elapsed, paths.wear) - paths.wear[first]
    worn = paths.wear[last] - paths.wear[first]
    tested = (last - first + 1 >= _ONSET_READINGS) & (worn > _ONSET_WEAR * paths.span[first])
    count = int((flat := tested & (early < _FLAT * worn)).sum())
    if count >= 3 and 2 * count > tested.sum() and 10 * (early[flat] <= 0).sum() >= count:
        message = (
            f"in {count:,} of the {tested.sum():,} histories that wore far, the level is flat and then runs away "
            f"(they end at {paths.rows[last[flat]]}). A rate of wear cannot tell when that starts. Use kind "
            "inspection, with a state for the defect and the P-F interval as the time from it to failure."
        )
        raise InputError.at(Place(paths.rows.file), message, "sudden-onset", "kind")


def refuse_far_levels(table: DataTable, name: str, levels: Floats, limits: Floats, leeway: float = 1) -> None:
    """Refuse the levels, by row, that a wide gap parts from their `limits` and from all levels nearer to them.

    Wear that has run on past `failed` leaves no such gap. There the gap must be `leeway` times as wide.
    """
    wear = _shares(levels, limits)
    outside = np.where(levels == 0, 0, np.maximum(-wear, (wear - 1) / leeway))  # a wall can really be worn through
    ranked = np.append(0, np.sort(outside[outside > 0]))
    if len(gaps := np.flatnonzero(np.diff(ranked) > _WILD_GAP * (1 + ranked[:-1]))):
        _refuse_wild(table, name, outside > ranked[gaps[0]], levels, limits, "far outside")


def _shares(levels: Floats, limits: Floats) -> Floats:
    return (levels - limits[0]) / (limits[1] - limits[0])


def refuse_lone_levels(table: DataTable, levels: Floats, paths: Paths, limits: Floats) -> None:
    """Refuse a reading outside the scale that its own unit's readings before and after it contradict."""
    large = np.maximum(paths.span / 2, 6 * _robust_sd(paths))
    into = np.where(paths.starts, math.nan, np.diff(paths.wear, prepend=0))
    onward, wear = np.roll(into, -1), paths.wear / paths.span
    too_good = (wear < -_FAR_BETTER) & (np.fmin(-into, onward) > large)
    too_bad = (wear > 1) & (np.fmin(into, -onward) > large) & (onward < 0)
    is_lone = (too_good | too_bad) & (paths.level == levels[paths.row])
    wild = np.isin(np.arange(len(table)), paths.row[is_lone])
    _refuse_wild(table, "level", wild, levels, limits, "far from its unit's other readings, and outside")


def _refuse_wild(table: DataTable, name: str, wild: Mask, levels: Floats, limits: Floats, how: str) -> None:
    column = table.columns[name]
    if column.recoded is not None:
        wild = wild & ~column.recoded

    def cause(row: int) -> str:
        new, failed = limits[:, row]
        fault = f"{quoted(column[row])} is {how} the levels from `new`, {new:g}, to `failed`, {failed:g}."
        sound, cells = levels[~wild & ~np.isnan(levels)], column.cells_in(wild, _MAX_CELLS_NAMED + 1)
        if table.in_place or len(sound) < wild.sum():
            return f"{fault} Correct it, or write the scale in its unit, as in `level: {{new: ..., failed: ...}}`."
        kept, cell = f"not: [{', '.join(map(as_yaml, cells))}]", as_yaml(column[row])
        if len(cells) > _MAX_CELLS_NAMED:
            kept = f"min: {sound.min()}, max: {sound.max()}"
        return (
            f"{fault} Correct it, or leave it out with `where: {{{name}: {{{kept}}}}}` beside `file`. If it is right, "
            f"say so there with `values: {{{name}: {{{cell}: {cell}}}}}`."
        )

    table.refuse(name, wild, cause, "wild-reading", "where")


def stray_levels(levels: Floats, limits: Floats, rows: Rows, error: float, outcome: str) -> Iterator[Diagnostic]:
    """Warnings for readings outside their limits. `outcome` says what becomes of one that is beyond `failed`."""
    wear = _shares(levels, limits)
    if len(beyond := rows[wear > 1]):
        worst = np.nanargmax(wear)
        fault = f"a reading is beyond `failed`, {limits[1, worst]:g} ({beyond}; the worst is {levels[worst]:g})"
        message = f"{fault}. {outcome} If the unit still worked, check `failed`."
        yield Diagnostic.warning("level-past-failure", beyond.place, message, option="failed")
    if len(before := rows[wear < -_FAR_BETTER - 5 * error / np.abs(limits[1] - limits[0])]):
        best = np.nanargmin(wear)
        fault = f"a reading is far better than `new`, {limits[0, best]:g} ({before}; up to {levels[best]:g})"
        message = f"{fault}. Check `new`, and that all rows are of one design and unit."
        yield Diagnostic.warning("level-before-new", before.place, message, option="new")


def setback(paths: Paths, which: Mask, error: float) -> Diagnostic:
    rows = paths.rows[which]
    return Diagnostic.warning(
        "level-moves-back",
        rows.place,
        f"a level moves back towards `new` by up to {paths.setbacks[which].max():.3g} ({rows}), which a "
        f"`reading_error` of {error:.3g} does not explain. If work was done, give the level it left under `after`; "
        "if not, check the reading.",
        option="reading_error",
    )


def _usual_error(paths: Paths) -> float:
    """A bound on the error that most readings show. Unrecorded work inflates a fitted one, but not this."""
    residuals = paths.changes - np.median(paths.changes / paths.lengths) * paths.lengths
    scatter = max(np.median(np.abs(residuals)) / 0.6745 * paths.scale.span, least_step(paths))
    return float(scatter / math.sqrt(2) * (1.1 + 5 / math.sqrt(len(residuals))))


def least_step(paths: Paths) -> float:
    """The least difference between two levels, which is the step to which they may have been rounded."""
    return float(np.diff(np.unique(paths.level)).min(initial=paths.scale.span))


def unexplained_setbacks(paths: Paths, error: float) -> Iterator[Diagnostic]:
    if not (error and len(paths.later)):
        return
    # Two readings differ by more than this in fewer than one sound set of records in a thousand.
    unlikely, usual = 2 * math.sqrt(math.log(100 * len(paths.later))), _usual_error(paths)
    far = np.zeros(len(paths.starts), dtype=bool)
    far[paths.later] = -paths.changes * paths.scale.span > unlikely * usual
    if usual < error and far.any():
        problem = setback(paths, far, usual)
        message = f"the wear fits poorly, and may be far too slow: {problem.message}"
        yield replace(problem, code=FITS_POORLY, message=message)
    elif (far := paths.setbacks > unlikely * error).any():
        yield setback(paths, far, error)
