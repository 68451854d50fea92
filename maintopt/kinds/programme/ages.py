"""A type with a lifetime, as a chain whose state is the age in whole periods."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.states import NumberedStates
from maintopt.errors import InputError, Place, quoted
from maintopt.kinds.programme.model import NONE, AssetType
from maintopt.numerics.laws import Law
from maintopt.numerics.sparse import SparseRows

MAX_AGES = 5000
_NEGLIGIBLE = 1e-10


def aged_type(
    name: str, place: Place, law: Law, uses: Floats, failure_cost: float, poor_age: float, oldest: int, discount: float
) -> AssetType:
    """At age a it fails with p = 1 - S(a + 1) / S(a), and then starts the next period new.

    Ages stop where the discounted chance that even the oldest asset gets there is negligible, or where nothing
    changes any more. The last age stands for all later ones.
    """
    ages = np.arange(MAX_AGES + 1.0)
    hazard = np.nan_to_num(law.hazard_between(ages, np.ones(1)), nan=math.inf, posinf=math.inf)
    chance, poor = -np.expm1(-hazard), ages >= poor_age - 1e-9
    with np.errstate(over="ignore"):
        lost = np.cumsum(np.where(ages < oldest, 0.0, hazard - math.log(discount)))
    is_steady = np.logical_and.accumulate(
        (np.isclose(chance, chance[-1], rtol=1e-11, atol=0) & (poor == poor[-1]))[::-1]
    )
    enough = np.flatnonzero(((lost > -math.log(_NEGLIGIBLE)) | is_steady[::-1]) & (ages >= oldest))
    if not len(enough) or (count := max(int(enough[0]) + 2, 2)) > MAX_AGES:
        message = f"type {quoted(name)} needs more than {MAX_AGES:,} ages, as a period is so short a part of its life."
        raise InputError.at(place, f"{message} Use a longer time unit, such as `units: {{time: year}}`.")
    states, chance = np.arange(count), chance[:count]
    onward, new = np.minimum(states + 1, count - 1), np.zeros(count, dtype=int)
    return AssetType(
        name=name,
        states=NumberedStates(count),
        actions=(NONE, "replace"),
        offered=np.ones((2, count), dtype=bool),
        uses=uses[:, None, None] * np.array([0.0, 1.0])[:, None] * np.ones(count),
        effect=SparseRows.from_entries(
            np.arange(2 * count), np.append(states, new), np.ones(2 * count), (2 * count, count)
        ),
        wear=SparseRows.from_entries(
            np.tile(states, 2), np.append(new, onward), np.append(chance, 1 - chance), (count, count)
        ),
        risk=chance * failure_cost,
        poor=poor[:count],
        by_age=True,
    )
