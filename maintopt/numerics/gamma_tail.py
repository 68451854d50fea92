"""Hazards of the gamma law of scale 1, including the tail in which scipy's incomplete gamma function underflows."""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import Floats

# Below this survival, the continued fraction needs fewer terms than it is given, whatever the shape.
_FAR_SURVIVAL = 1e-30
_FRACTION_TERMS = 40


def hazards(shape: float, age: Floats) -> tuple[Floats, Floats]:
    """The cumulative hazard, and the log of the hazard."""
    from scipy.special import gammainc, gammaincc, xlogy

    failed, surviving = gammainc(shape, age), gammaincc(shape, age)
    log_density = np.asarray(xlogy(shape - 1, age) - age - math.lgamma(shape))
    accrued = np.where(failed < 0.5, -np.log1p(-failed), -np.log(surviving))
    log_hazard = np.array(log_density + accrued)
    far = (surviving < _FAR_SURVIVAL) & np.isfinite(age)
    if far.any():
        log_hazard[far] = np.log(_far_hazard(shape, np.asarray(age)[far]))
        accrued[far] = log_hazard[far] - log_density[far]
    return accrued, log_hazard


def _far_hazard(shape: float, age: Floats) -> Floats:
    """Legendre's continued fraction for the upper incomplete gamma function, summed from its end."""
    rest = np.zeros_like(age)
    for term in range(_FRACTION_TERMS, 0, -1):
        rest = term * (shape - term) / (age - shape + 2 * term + 1 + rest)
    return (age - shape + 1 + rest) / age


def age_at(shape: float, accrued: Floats) -> Floats:
    """The age at which the cumulative hazard reaches `accrued`."""
    from scipy.special import gammainccinv, gammaincinv

    age = np.empty_like(accrued)
    young = accrued < math.log(2)
    age[young] = gammaincinv(shape, -np.expm1(-accrued[young]))
    age[~young] = gammainccinv(shape, np.exp(-np.minimum(accrued[~young], 600)))
    far = (accrued > 600) & np.isfinite(accrued)
    if far.any():
        # The cumulative hazard is convex or concave throughout, so Newton's method closes in from one side.
        guess, target = age[far], accrued[far]
        for _ in range(50):
            reached, log_hazard = hazards(shape, guess)
            step = (target - reached) * np.exp(-log_hazard)
            guess = guess + step
            if np.all(np.abs(step) < 1e-12 * guess):
                break
        age[far] = guess
    return np.where(np.isposinf(accrued), np.inf, age)
