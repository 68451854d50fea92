"""The level and its wear as a scenario writes them. The word `fit` may stand for any number of the wear."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import Problem
from maintopt.inputs.yaml.expressions import Expression
from maintopt.records.levels.scale import Scale
from maintopt.records.rows import Rows
from maintopt.scenario.setting import Setting

_MIN_SIZE = 1e-50


@dataclass(frozen=True)
class Spec:
    """None is `fit`."""

    new: Expression
    failed: Expression
    unit: str
    mean: Expression | None
    sd: Expression | None
    reading_error: Expression | None

    def scale(self, setting: Setting) -> Scale:
        scale = Scale(setting.number(self.new, "`new`"), setting.number(self.failed, "`failed`"), self.unit)
        if scale.span <= max(1e-12 * abs(scale.new), _MIN_SIZE):
            message = f"`new` and `failed` are both {scale.new:g}, so the unit would start failed."
            setting.problems.error(self.failed.place, f"{message} Give the level at which it fails, above or below.")
            return Scale(math.nan, math.nan)
        return scale

    def given(self, setting: Setting) -> Floats:
        """`mean`, `sd` and `reading_error`, with NaN for `fit`, and after a fault."""
        mean = sd = error = math.nan
        if self.mean:
            what = "the wear's `mean`, which is the size of the change whether the level falls or rises,"
            mean = setting.number(self.mean, what, above=0, at_least=_MIN_SIZE)
        if self.sd:
            sd = setting.number(self.sd, "the wear's `sd`", above=0, at_least=_MIN_SIZE)
        if self.reading_error:
            error = setting.number(self.reading_error, "`reading_error`", at_least=0)
        return np.array([mean, sd, error])


def stray_levels(scale: Scale, levels: Floats, rows: Rows, error: float, outcome: str) -> list[Problem]:
    """Warnings for readings outside the scale. `outcome` says what becomes of one that is beyond `failed`."""
    wear, found = scale.wear(levels), []
    if len(beyond := rows[wear > 1]):
        message = (
            f"a reading is beyond `failed`, {scale.failed:g} ({beyond}; the worst is {levels[np.nanargmax(wear)]:g})."
        )
        found.append(Problem(beyond.place, f"{message} {outcome} If the unit still worked, check `failed`."))
    if len(before := rows[wear < -0.2 - 5 * error / scale.span]):
        message = f"a reading is far better than `new`, {scale.new:g} ({before}; up to {levels[np.nanargmin(wear)]:g})."
        found.append(Problem(before.place, f"{message} Check `new`, and that all rows are of one design and unit."))
    return found
