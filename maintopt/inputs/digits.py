"""How closely a number was written, and so how far a row of rounded probabilities may miss 1."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.sparse import run_sums, spans, starts_of

EXACT = 17  # the digits of a number that is computed, such as 1/3
_ALWAYS_ALLOWED = 1e-6
_MAX_DIGITS_SEEN = 7  # single precision keeps no more


def digits_of(text: str) -> int:
    """The significant digits of a number as it is written: 0.090, 9,0% and 9.0e-2 all have 2."""
    digits = text.lower().partition("e")[0].rstrip("% ").lstrip("+-0.,")
    return len(digits) - ("." in digits or "," in digits) if len(digits) < EXACT else EXACT


def past_rounding(numbers: Floats, starts: Ints, miss: Floats, digits: Ints | None = None) -> Mask:
    """By row, whether its `miss` is more than a unit in the last digit of each non-zero entry, summed.

    An entry has the `digits` with which it was written, and at least those that its value shows.
    """
    suspect = miss > _ALWAYS_ALLOWED
    if not len(rows := np.flatnonzero(suspect.any(axis=tuple(range(miss.ndim - 1))))):
        return suspect
    lengths = np.diff(starts)[rows]
    entries = spans(starts[rows], lengths)
    is_given = numbers[..., entries] > 1e-100
    values = np.where(is_given, numbers[..., entries], 1)
    leading = 10 ** np.floor(np.log10(values) + 1e-7)
    units = leading / 10.0 ** (0 if digits is None else np.maximum(digits[entries], 1) - 1)
    for place in range(_MAX_DIGITS_SEEN - 1):
        unit = leading / 10**place
        goes_on = np.abs(values - np.round(values / unit) * unit) > 1e-7 * values
        units = np.where(goes_on, np.minimum(units, unit / 10), units)
    suspect[..., rows] &= miss[..., rows] > run_sums(units * is_given, starts_of(lengths)) + 1e-12
    return suspect
