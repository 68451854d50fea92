"""Short names for array types, and the small functions that the solvers share."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)


def max_norm(numbers: Floats) -> float:
    """The largest absolute value, without a temporary array."""
    return max(float(numbers.max()), -float(numbers.min()))


def min_positive(numbers: Floats) -> float:
    """The least number above 0; or the largest, if none is."""
    return float(numbers.min(where=numbers > 0, initial=numbers.max()))


def inner(first: Floats, second: Floats) -> float:
    """The inner product, without BLAS, whose result depends on its number of threads."""
    return float(np.einsum("i,i", first, second))


def spaced(count: int, most: int) -> Ints:
    """At `most` so many evenly spaced positions among `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def bisected(holds: Callable[[Floats], Mask], low: Floats, high: Floats, steps: int) -> tuple[Floats, Floats]:
    """Each bracket, halved so many times towards the point up to which something `holds`."""
    for _ in range(steps):
        is_low = holds(middle := (low + high) / 2)
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low, high


def discounted_time(time: Floats | float, discount: float) -> Floats:
    """The present value of 1 per time unit, paid for this long."""
    return -np.expm1(-discount * np.asarray(time)) / discount if discount else np.asarray(time)


@cache
def reuse_freed_memory() -> None:
    """Free one large block, after which glibc reuses smaller ones and stops mapping every temporary afresh."""
    np.empty(31 * 2**20, np.uint8)


def finite_or_none(value: float) -> float | None:
    """A figure as results hold it, where None stands for never or for unbounded."""
    return value if math.isfinite(value) else None
