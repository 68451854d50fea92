"""A gamma variable seen through a normal error: the density of what is seen, and what that says of the variable.

In units of the error's sd, all of it comes from I(a, z), the integral of u^(a-1) exp(z u - u²/2) over u > 0. Laplace's
method in log u gives that in closed form, and a table holds what the method misses, which is much for a small shape a.
The log-density is good to 0.005, and the moments to about 1%.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints

# The table's axes: log a, and the logarithm of the integrand's mode over the root of a.
_LOG_SHAPES, _LOG_MODES = np.linspace(-11.5, 4.1, 196), np.linspace(-9, 9, 451)
_FURTHEST = 30.0  # z. Beyond it, and beyond the largest shape, what Laplace's method misses has its limiting form.


def seen_through_error(shape: Floats, scale: Floats, seen: Floats, error: Floats) -> tuple[Floats, Floats, Floats]:
    """The log-density of gamma + normal at `seen`; and given that, the gamma variable's mean and variance."""
    least = math.exp(_LOG_SHAPES[0])
    shape, score, steepness = np.maximum(shape, least), seen / error, error / scale
    mode, curvature = _mode(shape, score - steepness)
    missed = _looked_up(np.log(shape), np.log(mode * mode / shape) / 2)
    ratio = mode * steepness / shape
    log_density = shape * (np.log(ratio) + 1 - ratio) + missed[0] / (1 + shape)
    log_density += (np.log(shape / (2 * math.pi * curvature * error**2)) - (score - mode) ** 2) / 2
    mean = mode * error
    fading = 1 / (1 + curvature)
    return log_density, mean * np.exp(missed[1] * fading), mean * mean / curvature * np.exp(missed[2] * fading)


def _mode(shape: Floats, tilt: Floats) -> tuple[Floats, Floats]:
    """The mode u of the integrand over log u, and the curvature of its logarithm there."""
    larger = (np.abs(tilt) + np.sqrt(tilt * tilt + 4 * shape)) / 2
    mode = np.where(tilt > 0, larger, shape / larger)
    return mode, mode * mode + shape


def _looked_up(log_shape: Floats, log_mode: Floats) -> list[Floats]:
    (row, down), (column, across) = _cell(log_shape, _LOG_SHAPES), _cell(log_mode, _LOG_MODES)
    corners = _table().take(row * (len(_LOG_MODES) - 1) + column, axis=1, mode="clip").reshape(3, 4, *column.shape)
    return [level + down * by_row + across * (by_column + down * twist) for level, by_row, by_column, twist in corners]


def _cell(values: Floats, axis: Floats) -> tuple[Ints, Floats]:
    position = np.clip((values - axis[0]) / (axis[1] - axis[0]), 0, len(axis) - 1.000001)
    index = position.astype(np.intp)
    return index, position - index


@cache
def _table() -> Floats:
    """For the three results in turn, each cell's four bilinear coefficients, by the trapezoid rule in log u."""
    from scipy.special import gammaln

    step, shapes = 0.045, np.exp(_LOG_SHAPES)[:, None]
    logs, tilts = np.arange(-16, 3.8, step), 0.002 * np.sinh(np.linspace(-1, 1, 825) * math.asinh(_FURTHEST / 0.002))
    nodes, peaks = np.exp(logs)[:, None], np.maximum(tilts, 0) ** 2 / 2
    kernel, powers = np.exp(np.maximum(tilts * nodes - nodes**2 / 2 - peaks, -600)), step * np.exp(shapes * logs)
    powers[:, :1] /= -np.expm1(-shapes * step)  # the nodes below the first are a geometric series
    whole, first, second = (np.maximum(powers * nodes.T**order, 1e-100) @ kernel for order in range(3))
    mode, curvature = _mode(shapes, tilts)
    laplace = shapes * (np.log(mode / shapes) + 1) + mode * (tilts - mode / 2) + np.log(shapes / curvature) / 2
    missed = [
        (np.log(whole) + peaks - gammaln(shapes) - laplace) * (1 + shapes),
        np.log(first / whole / mode) * (1 + curvature),
        np.log((second / whole - (first / whole) ** 2) * curvature / mode**2) * (1 + curvature),
    ]
    log_modes = np.log(mode**2 / shapes) / 2
    values = np.array([[np.interp(_LOG_MODES, *row) for row in zip(log_modes, part, strict=True)] for part in missed])
    by_row, by_column = np.diff(values, axis=1), np.diff(values, axis=2)
    parts = [values[:, :-1, :-1], by_row[..., :-1], by_column[:, :-1], np.diff(by_row, axis=2)]
    return np.stack(parts, axis=1, dtype=np.float32).reshape(12, -1)
