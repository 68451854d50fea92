"""One fitted law: its estimates, its rivals, the reasons to doubt it, and draws from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.estimate import Estimate
from maintopt.base.uncertainty import CANNOT_TELL, FITS_POORLY
from maintopt.errors import Problem
from maintopt.numerics.laws import LAWS, Exponential, Law
from maintopt.numerics.maximum import NORMAL_95, Maximum, log_estimate, numerical_gradient
from maintopt.records.lives.evidence import p_text
from maintopt.records.lives.goodness import Goodness, goodness_of_fit, rounding_step
from maintopt.records.lives.lives import Lives
from maintopt.records.lives.reparameterisations import SIGNED, Reparameterisation

_FEW_FAILURES = 10


@dataclass(frozen=True)
class Candidate:
    """One law among those compared, with its share of the evidence. `aic` is None if no maximum was found."""

    law: str
    aic: float | None
    weight: float
    passed_over: str | None = None  # why a law with a maximum cannot be used


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    """The most likely law. If it was chosen among all laws, `rivals` holds the others that could be used."""

    law: Law
    lives: Lives
    coordinates: Reparameterisation
    maximum: Maximum
    subject: str
    rivals: tuple[LifetimeFit, ...] | None = None
    flawed: tuple[LifetimeFit, ...] = ()
    stand_ins: tuple[LifetimeFit, ...] = ()  # for the draws, where only the exponential law has a maximum
    is_tested: bool = True

    @property
    def log_likelihood(self) -> float:
        return self.maximum.log_likelihood

    @property
    def aic(self) -> float:
        return 2 * len(self.coordinates.free) - 2 * self.log_likelihood

    @property
    def flaw(self) -> str | None:
        """Why no interval should rest on this law, to follow "its"."""
        if self.law.name == "lognormal" and self.lives.machine is not None:
            return "hazard dies away at great ages, so a machine that is only ever repaired would cost nothing"
        return self.law.flaw

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        if self.rivals is None:
            return ()
        fits = (self, *self.rivals)
        weights = _akaike_weights([fit.aic for fit in fits])
        found = [Candidate(fit.law.name, fit.aic, weight) for fit, weight in zip(fits, weights, strict=True)]
        found += [Candidate(fit.law.name, fit.aic, 0.0, f"its {fit.flaw}") for fit in self.flawed]
        return (*found, *(Candidate(name, None, 0.0) for name in LAWS if all(at.law != name for at in found)))

    @cached_property
    def estimates(self) -> tuple[Estimate, ...]:
        """The free parameters, with Wald's intervals: on the log scale, but for `mu`, which is a logarithm already."""
        return tuple(self._estimate(name) for name in self.law.parameter_names() if name in self.coordinates.free)

    def _estimate(self, name: str) -> Estimate:
        def measure(point: Floats) -> float:
            value = self.coordinates.parameters(point)[name]
            return value if name in SIGNED else math.log(value)

        gradient = numerical_gradient(measure)(self.maximum.point)
        value, error = self.law.parameters[name], math.sqrt(gradient @ self.maximum.covariance @ gradient)
        if name in SIGNED:
            return Estimate(name, value, value - NORMAL_95 * error, value + NORMAL_95 * error)
        return log_estimate(name, value, error)

    def bounds(self, measure: Callable[[Law], Floats]) -> tuple[Floats, Floats]:
        """Pointwise 95% bounds on positive figures of the law, by the delta method on their logarithms."""
        point, steps = self.maximum.point, 1e-4 * np.eye(len(self.maximum.point))
        with np.errstate(all="ignore"):
            ratios = [measure(self.nearest_law(point + at)) / measure(self.nearest_law(point - at)) for at in steps]
            gradients = np.log(ratios) / 2e-4
            factor = np.exp(NORMAL_95 * np.sqrt((gradients * (self.maximum.covariance @ gradients)).sum(axis=0)))
            return measure(self.law) / factor, measure(self.law) * factor

    @cached_property
    def goodness(self) -> Goodness | None:
        return goodness_of_fit(self.lives, self.law) if self.is_tested else None

    @property
    def fits_poorly(self) -> bool:
        return self.goodness is not None and self.goodness.fits_poorly

    @property
    def inconclusive(self) -> bool:
        return self._open_question is not None

    @cached_property
    def _open_question(self) -> str | None:
        """Why the records cannot tell whether the hazard rises, if they cannot."""
        name, free = self.law.name, self.coordinates.free
        if self.stand_ins:
            return "only the exponential law can be fitted"
        if name in ("weibull", "gamma") and "shape" in free:
            return self._shape_holds_one()
        if name == "exponential":
            weibull = next((fit for fit in self.rivals or () if fit.law.name == "weibull"), None)
            return weibull._shape_holds_one() if weibull else None
        if len(free) == 2 and (name == "gompertz" or self.rivals is not None) and not self._beats_constant_hazard():
            return "a constant hazard fits about as well"
        return None

    def _shape_holds_one(self) -> str | None:
        shape = self.estimates[0]
        if not shape.low <= 1 <= shape.high:
            return None
        return f"the 95% interval of the {self.law.name} shape, {shape.low:.3g} to {shape.high:.3g}, holds 1"

    def _beats_constant_hazard(self) -> bool:
        lives = self.lives
        mean = lives.weights @ ((lives.survived + lives.time) / 2 - lives.entry) / lives.failures
        factors = np.geomspace(0.25, 4, 141) if lives.found.any() else [1.0]
        constant = max(lives.condensed(Exponential(float(mean * factor))) for factor in factors)
        return 2 * (lives.condensed(self.law) - constant) > NORMAL_95**2

    @cached_property
    def warnings(self) -> tuple[Problem, ...]:
        return tuple(self._warnings())

    def _warnings(self) -> Iterator[Problem]:
        lives, whose = self.lives, "" if self.subject == "the records" else f" to {self.subject}"
        if lives.failures < _FEW_FAILURES:
            rows, count = lives.rows[lives.failed], "1 failure" if lives.failures == 1 else f"{lives.failures} failures"
            message = f"the fit{whose} rests on {count} ({rows}), so it and its 95% intervals are rough."
            yield Problem(rows.place, f"{message} Add records if you can.")
        for fit in self.flawed:
            if fit.aic < self.aic:
                message = f"the {fit.law.name} law is passed over in the fit{whose}, though it has a lower AIC"
                yield Problem(lives.rows.place, f"{message}: its {fit.flaw}.")
        if self.goodness and self.fits_poorly:
            law = f"the {self.law.name} law" + ("" if self.rivals is None else ", the best of those tried,")
            remedy = "Try another law, or `lifetime: fit`. " if self.rivals is None else ""
            yield misfit_warning(self.goodness, lives, law, self.subject, remedy)
        if self._open_question:
            yield Problem(
                lives.rows.place,
                f"{self.subject} {CANNOT_TELL} whether the hazard rises with age: {self._open_question}. "
                "Add records, or give the shape a number that is known for such units.",
            )

    def draw(self, random: np.random.Generator, count: int) -> list[Law]:
        """Laws as likely as the records make them. Rivals share the draws by weight, as the choice is unsure too."""
        fits = (self, *(self.rivals or ()))
        # The stand-ins together count as one law, with a parameter more.
        aics = [fit.aic for fit in fits] + [fit.aic + 2 + 2 * math.log(len(self.stand_ins)) for fit in self.stand_ins]
        shares = np.diff(np.round(count * np.cumsum(_akaike_weights(aics))), prepend=0).astype(int)
        laws = [
            fit.nearest_law(point)
            for fit, share in zip((*fits, *self.stand_ins), shares, strict=True)
            for point in fit.maximum.draw(random, share)
        ]
        return [laws[index] for index in random.permutation(count)]

    def nearest_law(self, point: Floats) -> Law:
        while (law := self.coordinates.law(point)) is None:
            point = point + (self.maximum.point - point) / 10
        return law


def misfit_warning(test: Goodness, lives: Lives, law: str, subject: str, remedy: str) -> Problem:
    if (rounding_step(lives) or 0) > lives.time.max() / 30:
        remedy += "If failures were only found at these ages, give `last_good`. "
    ages = f"above the age {_rounded(test.low)}"
    if test.high is not None:
        high = _rounded(test.high)
        ages = f"between the ages {_rounded(test.low)} and {high}" if test.low else f"below the age {high}"
    return Problem(
        lives.rows.place,
        f"{law} {FITS_POORLY}: {ages} it expects {_rounded(test.expected, 2)} failures, and {subject} hold "
        f"{test.observed:,.0f} ({p_text(test.p_value)}). An answer that rests on it may be far out. {remedy}"
        "If failures have several causes, or the units differ, fit each apart, with `modes` or --by. "
        "`maintopt fit --plot` shows the misfit.",
    )


def _rounded(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= value < 1e15 else f"{value:.{digits}g}"


def _akaike_weights(aics: list[float]) -> list[float]:
    odds = [math.exp((min(aics) - aic) / 2) for aic in aics]
    return [each / sum(odds) for each in odds]
