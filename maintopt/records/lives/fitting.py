"""A lifetime law from records of failures, of units still running and of units first watched at a later age."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, NoAnswerError
from maintopt.numerics.laws import LAWS, Law
from maintopt.numerics.maximum import LogLikelihood, Maximum, NotConvergedError, maximise, numerical_gradient
from maintopt.records.lives.law_fit import LifetimeFit
from maintopt.records.lives.lives import Lives
from maintopt.records.lives.reparameterisations import Reparameterisation

# Where no law with a shape has a maximum, Weibull laws of these shapes stand for what the records leave open.
_OPEN_SHAPES = (0.5, 0.75, 1.5, 2.0, 3.0, 4.0)
# The parameters that only stretch a law, by whether they lengthen the life.
_LENGTHENS = {("weibull", "scale"): True, ("gamma", "scale"): True, ("exponential", "mean"): True}
_LENGTHENS |= {("lognormal", "mu"): True, ("gompertz", "shape"): False, ("gompertz", "rate"): False}


def fit_law(lives: Lives, name: str, fixed: Mapping[str, float], subject: str = "the records") -> LifetimeFit:
    """Maximise the `Likelihood` of the records over the parameters that are not `fixed`.

    The search runs on condensed records, and goes on over every row if the two likelihoods differ at its end.
    Raises InputError if the records cannot determine the law, and NoAnswerError if the search did not converge.
    """
    _check_enough(lives, subject, name, fixed)
    middles = (lives.survived + lives.time)[lives.failed] / 2
    coordinates = Reparameterisation(name, fixed, float(np.average(middles, weights=lives.weights[lives.failed])))
    if len(coordinates.free) > 1:
        _check_spread(lives, subject)
    try:
        maximum = _search(lives, coordinates)
    except NotConvergedError:
        raise NoAnswerError(
            f"{lives.rows.file}: the {name} fit to {subject} ({lives.rows}) did not converge, so there is no estimate. "
            f"Try another law, or {'check the number held fixed' if fixed else 'give one parameter a number'}."
        ) from None
    law = coordinates.law(maximum.point)
    if law is None or maximum.undetermined.any():
        names = " and ".join(np.array(coordinates.free)[maximum.undetermined | (law is None)])
        raise InputError.at(
            lives.rows.place,
            f"{subject} ({lives.rows}) cannot determine the {name} {names}: the likelihood levels off and has no "
            "maximum. Try another law, or write a number in place of `fit`.",
        )
    return LifetimeFit(law, lives, coordinates, maximum, subject)


def choose_law(lives: Lives, subject: str = "the records", *, sound: bool = False) -> LifetimeFit:
    """The law with the lowest AIC, among those whose likelihood has a maximum and, if `sound`, that have no flaw."""
    _check_enough(lives, subject, "", {})
    found = []
    for name in LAWS:
        with suppress(InputError, NoAnswerError):  # `candidates` names the laws left out
            found.append(fit_law(lives, name, {}, subject))
    found.sort(key=lambda fit: fit.aic)
    flawed = tuple(fit for fit in found if sound and fit.flaw)
    if not (fits := [fit for fit in found if fit not in flawed]):
        raise NoAnswerError(f"{lives.rows.file}: no law could be fitted to {subject} ({lives.rows}). Check the times.")
    stand_ins = []
    for shape in _OPEN_SHAPES if [fit.law.name for fit in found] == ["exponential"] else ():
        with suppress(InputError, NoAnswerError):
            stand_ins.append(fit_law(lives, "weibull", {"shape": shape}, subject))
    return replace(fits[0], rivals=tuple(fits[1:]), flawed=flawed, stand_ins=tuple(stand_ins))


def _search(lives: Lives, coordinates: Reparameterisation) -> Maximum:
    quick, exact = (at_points(likelihood, coordinates.law) for likelihood in (lives.condensed, lives.exact))
    maximum = maximise(quick, numerical_gradient(quick), max(coordinates.starts(), key=quick))
    if math.isclose(exact(maximum.point), maximum.log_likelihood, rel_tol=1e-10, abs_tol=1e-8):
        return maximum
    return maximise(exact, numerical_gradient(exact), maximum.point)


def at_points(likelihood: Callable[[Law], float], law_at: Callable[[Floats], Law | None]) -> LogLikelihood:
    def log_likelihood(point: Floats) -> float:
        law = law_at(point)
        return -math.inf if law is None else likelihood(law)

    return log_likelihood


def _check_enough(lives: Lives, subject: str, name: str, fixed: Mapping[str, float]) -> None:
    if not lives.failed.any():
        remedy = "Add the failures, or write numbers in place of `fit`."
        raise InputError.at(
            lives.rows.place,
            f"{subject} ({lives.rows}) hold no failure: every unit is still running, so they cannot say how long one "
            f"lasts. {_lower_limit(lives, name, fixed) or remedy}",
        )
    if not (lives.time > lives.entry).any():
        raise InputError.at(
            lives.rows.place,
            f"in {subject} ({lives.rows}) `entry` always equals `time`, so no unit was watched at all. "
            "`entry` is the age at which watching began: 0 for a unit watched from new.",
        )
    if not (lives.survived > lives.entry).any():
        raise InputError.at(
            lives.rows.place,
            f"in {subject} ({lives.rows}) no unit is known to have worked at any age: all were found failed at their "
            "first inspection. Add the units that were found working, or give `last_good`.",
        )


def _lower_limit(lives: Lives, name: str, fixed: Mapping[str, float]) -> str | None:
    """The shortest-lived law under which no failure at all still has a chance of 5%, in words."""
    if not name or not (lives.time > lives.entry).any():
        return None
    coordinates = Reparameterisation(name, fixed, float(lives.time.max()))
    if len(coordinates.free) > 1 or (name, free := coordinates.free[0]) not in _LENGTHENS:
        return None
    log_likelihood, towards_long = at_points(lives.exact, coordinates.law), -1 if free == "rate" else 1
    low, high = -60.0, 60.0
    for _ in range(60):
        middle = (low + high) / 2
        is_likely = log_likelihood(np.array([towards_long * middle])) > math.log(0.05)
        low, high = (low, middle) if is_likely else (middle, high)
    if abs(high) > 59:
        return None
    value = coordinates.parameters(np.array([towards_long * high]))[free]
    return (
        f"With 95% confidence the {free} is at {'least' if _LENGTHENS[name, free] else 'most'} {value:.5g}. "
        "Write that in place of `fit` for a cautious answer, or add the failures."
    )


def _check_spread(lives: Lives, subject: str) -> None:
    if (first := lives.time[lives.failed].min()) >= lives.survived.max():
        failures, is_at = lives.rows[lives.failed], "could be at" if lives.found.any() else "is at"
        raise InputError.at(
            failures.place,
            f"every failure in {subject} {is_at} the age {first:g} ({failures}) and no unit ran longer, so they cannot "
            "determine how much lives vary. Add records, give one parameter a number, or use the exponential law.",
        )
