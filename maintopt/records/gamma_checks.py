"""Whether readings can be true and show wear, whether noise explains those that move back, and if units wear alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import FITS_POORLY
from maintopt.errors import Diagnostic, InputError, Place, quoted
from maintopt.inputs.table import DataTable, Rows, as_yaml
from maintopt.records.evidence import Scale
from maintopt.records.gamma_data import Paths

_SIGNIFICANT = 0.01
_FAR_BETTER = 0.2  # than new, as a share of the way to failure
_WILD_GAP = 3  # times the way to failure
_MAX_CELLS_NAMED = 8


@dataclass(frozen=True)
class UnitSpread:
    """The test of whether all units wear alike: its p-value, and the 10th and 90th percentiles of their own rates."""

    p_value: float
    slow: float
    fast: float

    @property
    def is_significant(self) -> bool:
        return self.p_value < _SIGNIFICANT


def check_readings(paths: Paths, unknowns: int) -> None:
    place, needed = Place(paths.rows.file), max(unknowns, 1)
    if (count := int((paths.lengths > 0).sum())) < needed:
        message = f"the fit needs at least {needed} changes between a unit's readings, and the records have {count}."
        raise InputError.at(place, f"{message} Check the `id` column, or write numbers for `mean` and `sd`.")
    if paths.changes.sum() <= 0:
        raise InputError.at(
            place,
            "taken together, these levels do not move from `new` towards `failed`. Check that those two are the right "
            "way round, and give the level that any work left under `after`.",
        )


def refuse_far_levels(table: DataTable, name: str, levels: Floats, scale: Scale, leeway: float = 1) -> None:
    """Refuse the levels, by row, that a wide gap parts from the scale and from all levels nearer to it.

    Wear that has run on past `failed` leaves no such gap. There the gap must be `leeway` times as wide.
    """
    wear = scale.wear(levels)
    outside = np.where(levels == 0, 0, np.maximum(-wear, (wear - 1) / leeway))  # a wall can really be worn through
    ranked = np.append(0, np.sort(outside[outside > 0]))
    if len(gaps := np.flatnonzero(np.diff(ranked) > _WILD_GAP * (1 + ranked[:-1]))):
        _refuse_wild(table, name, outside > ranked[gaps[0]], levels, scale, "far outside")


def refuse_lone_levels(table: DataTable, levels: Floats, paths: Paths, scale: Scale) -> None:
    """Refuse a reading outside the scale that its own unit's readings before and after it contradict."""
    if not len(changes := paths.changes):
        return
    large = max(scale.span / 2, 9 * float(np.median(np.abs(changes - np.median(changes)))))  # six robust sds
    into = np.where(paths.starts, math.nan, np.diff(paths.wear, prepend=0))
    onward, wear = np.roll(into, -1), scale.wear(scale.direction * paths.wear)
    too_good = (wear < -_FAR_BETTER) & (np.fmin(-into, onward) > large)
    too_bad = (wear > 1) & (np.fmin(into, -onward) > large) & (onward < 0)
    is_lone = (too_good | too_bad) & (scale.direction * paths.wear == levels[paths.row])
    wild = np.isin(np.arange(len(table)), paths.row[is_lone])
    _refuse_wild(table, "level", wild, levels, scale, "far from its unit's other readings, and outside")


def _refuse_wild(table: DataTable, name: str, wild: Mask, levels: Floats, scale: Scale, how: str) -> None:
    column = table.columns[name]
    if column.recoded is not None:
        wild = wild & ~column.recoded

    def cause(row: int) -> str:
        fault = f"{quoted(column[row])} is {how} the levels from `new`, {scale.new:g}, to `failed`, {scale.failed:g}."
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


def stray_levels(scale: Scale, levels: Floats, rows: Rows, error: float, outcome: str) -> Iterator[Diagnostic]:
    """Warnings for readings outside the scale. `outcome` says what becomes of one that is beyond `failed`."""
    wear = scale.wear(levels)
    if len(beyond := rows[wear > 1]):
        worst = levels[np.nanargmax(wear)]
        fault = f"a reading is beyond `failed`, {scale.failed:g} ({beyond}; the worst is {worst:g})"
        message = f"{fault}. {outcome} If the unit still worked, check `failed`."
        yield Diagnostic.warning("level-past-failure", beyond.place, message, option="failed")
    if len(before := rows[wear < -_FAR_BETTER - 5 * error / scale.span]):
        fault = f"a reading is far better than `new`, {scale.new:g} ({before}; up to {levels[np.nanargmin(wear)]:g})"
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


def unit_spread(paths: Paths, scores_of: Callable[[], Floats]) -> UnitSpread | None:
    """One-way analysis of variance, by unit, of scores that are uncorrelated and alike if one process holds."""
    from scipy.special import fdtrc

    units = paths.unit[paths.later]
    sizes = np.bincount(units)
    if (count := np.count_nonzero(sizes)) < 2 or len(units) == count:
        return None
    scores = scores_of()
    means = (np.bincount(units, scores) / np.maximum(sizes, 1))[units]
    between, within = np.sum((means - scores.mean()) ** 2) / (count - 1), np.sum((scores - means) ** 2)
    p_value = fdtrc(count - 1, len(units) - count, between / max(within / (len(units) - count), 1e-300))
    change, time = np.bincount(units, paths.changes), np.bincount(units, paths.lengths)
    return UnitSpread(float(p_value), *np.quantile(change[time > 0] / time[time > 0], [0.1, 0.9]).tolist())


def _usual_error(paths: Paths) -> float:
    """A bound on the error that most readings show. Unrecorded work inflates a fitted one, but not this."""
    timed = paths.lengths > 0
    residuals = paths.changes - np.median(paths.changes[timed] / paths.lengths[timed]) * paths.lengths
    scatter = max(np.median(np.abs(residuals)) / 0.6745, np.diff(np.unique(paths.wear)).min())
    return float(scatter / math.sqrt(2) * (1.1 + 5 / math.sqrt(len(residuals))))


def doubts(paths: Paths, error: float, spread: UnitSpread | None) -> Iterator[Diagnostic]:
    if error:
        # Two readings differ by more than this in fewer than one sound set of records in a thousand.
        unlikely, usual = 2 * math.sqrt(math.log(100 * len(paths.later))), _usual_error(paths)
        far = np.zeros(len(paths.starts), dtype=bool)
        far[paths.later] = -paths.changes > unlikely * usual
        if usual < error and far.any():
            problem = setback(paths, far, usual)
            message = f"the wear fits poorly, and may be far too slow: {problem.message}"
            yield replace(problem, code=FITS_POORLY, message=message)
        elif (far := paths.setbacks > unlikely * error).any():
            yield setback(paths, far, error)
    if spread and spread.is_significant:
        chance = f"p = {spread.p_value:.1g}" if spread.p_value > 1e-6 else "p < 1e-6"
        yield Diagnostic.warning(
            FITS_POORLY,
            Place(paths.rows.file),
            f"the wear fits poorly: the units differ more than one gamma process allows ({chance}). A tenth wear at "
            f"under {spread.slow:.3g} per time unit, and a tenth at over {spread.fast:.3g}. So the fast ones will fail "
            "sooner than this model says, and its ranges are too narrow. Fit like units apart, or set `mean` to the "
            "fast rate.",
        )
