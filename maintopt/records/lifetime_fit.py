"""Lifetime distributions by maximum likelihood, from failures, units still running and units first watched late."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import INCONCLUSIVE, Estimate
from maintopt.errors import Diagnostic, InputError, NoAnswerError
from maintopt.numerics.distributions import DISTRIBUTIONS, Competing, Distribution, Exponential, gauss_rule
from maintopt.numerics.mle import (
    NORMAL_95,
    LogLikelihood,
    Maximum,
    NotConvergedError,
    log_estimate,
    maximise,
    numerical_gradient,
)
from maintopt.records.lifetime_checks import Goodness, check_spread, goodness_of_fit, misfit_warning
from maintopt.records.lives import Likelihood, Lives, Windows

_FORMS_TRIED = (-3.0, -1.5, 0.0, 1.5, 3.0, 6.0)
_POSITIONS_TRIED = (0.0, 2.0, 6.0, -4.0, 30.0, 150.0)
SIGNED = ("mu",)
FEW_FAILURES = 10
# Where no distribution with a shape has a maximum, these Weibull shapes stand for what the records leave open.
_OPEN_SHAPES = (0.5, 0.75, 1.5, 2.0, 3.0, 4.0)
# The parameters that only stretch a distribution, by whether they lengthen the life.
_LENGTHENS = {("weibull", "scale"): True, ("gamma", "scale"): True, ("exponential", "mean"): True}
_LENGTHENS |= {("lognormal", "mu"): True, ("gompertz", "shape"): False, ("gompertz", "rate"): False}

Measure: TypeAlias = Callable[[Distribution], Floats]


def _weibull(form: float, position: float, age: float) -> dict[str, float]:
    return {"shape": np.exp(form), "scale": age * np.exp(position * np.exp(-form))}


def _exponential(form: float, position: float, age: float) -> dict[str, float]:
    return {"mean": age * np.exp(position)}


def _gamma(form: float, position: float, age: float) -> dict[str, float]:
    shape = np.exp(form)
    return {"shape": shape, "scale": age / shape * np.exp(position * np.sqrt(shape + 1) / shape)}


def _lognormal(form: float, position: float, age: float) -> dict[str, float]:
    return {"mu": np.log(age) + position * np.exp(form), "sigma": np.exp(form)}


def _gompertz(form: float, position: float, age: float) -> dict[str, float]:
    return {"shape": np.exp(-position) / np.expm1(np.exp(form)), "rate": np.exp(form) / age}


# Per distribution: its parameters at a point, the one that `form` sets, and the one that `position` sets.
_FORMULAS: dict[str, tuple[Callable[[float, float, float], dict[str, float]], str | None, str]] = {
    "weibull": (_weibull, "shape", "scale"),
    "exponential": (_exponential, None, "mean"),
    "gamma": (_gamma, "shape", "scale"),
    "lognormal": (_lognormal, "sigma", "mu"),
    "gompertz": (_gompertz, "rate", "shape"),
}


@dataclass(frozen=True)
class Reparameterisation:
    """The distributions called `name` that keep the `fixed` parameters, in coordinates with a near-normal likelihood.

    `form` is the log of the parameter that sets the spread of lives. `position` says how far the bulk of lives lies
    beyond a typical recorded failure, in units of that spread. Neither depends on the unit of time. When most units are
    still running, the likelihood is a bent ridge in the parameters but not in these, so normal draws stay on it.
    """

    name: str
    fixed: Mapping[str, float]
    typical_age: float

    @property
    def free(self) -> tuple[str, ...]:
        """The parameter that each coordinate sets."""
        return tuple(name for name in _FORMULAS[self.name][1:] if name is not None and name not in self.fixed)

    def parameters(self, point: Floats) -> dict[str, float]:
        return {name: float(value) for name, value in self._parameters(point).items()}

    def _parameters(self, point: Floats) -> dict[str, float]:
        """With a column for each of many points, the parameters that are not fixed are arrays."""
        formulas, form_name, position_name = _FORMULAS[self.name]
        given = dict(zip(self.free, point, strict=True))
        form = given.get(form_name or "", 0.0)
        if form_name and form_name in self.fixed:
            form = np.log(self.fixed[form_name]) - np.log(formulas(0.0, 0.0, self.typical_age)[form_name])
        with np.errstate(all="ignore"):
            values = formulas(form, given.get(position_name, 0.0), self.typical_age)
        return {name: self.fixed.get(name, value) for name, value in values.items()}

    def distribution(self, point: Floats) -> Distribution | None:
        """The distribution at a point, or None where a parameter is too large or too small for a float."""
        values = self.parameters(point)
        sound = all(abs(value) < 1e300 and (name in SIGNED or value > 1e-300) for name, value in values.items())
        return DISTRIBUTIONS[self.name](**values) if sound else None

    def distributions(self, points: Floats) -> list[Distribution | None]:
        """As `distribution`, for a row each."""
        values = self._parameters(points.T)
        table = np.column_stack(np.broadcast_arrays(*values.values()))
        sound = ((np.abs(table) < 1e300) & ((table > 1e-300) | [name in SIGNED for name in values])).all(axis=1)
        family = DISTRIBUTIONS[self.name]
        return [family(*row) if is_sound else None for row, is_sound in zip(table.tolist(), sound, strict=True)]

    def starts(self) -> Floats:
        tried = [_FORMS_TRIED if name == _FORMULAS[self.name][1] else _POSITIONS_TRIED for name in self.free]
        return np.stack(np.meshgrid(*tried), axis=-1).reshape(-1, len(tried))


@dataclass(frozen=True)
class Candidate:
    """A distribution that was compared, with its share of the evidence. `aic` is None if no maximum was found."""

    law: str
    aic: float | None
    weight: float
    passed_over: str | None = None  # why one with a maximum cannot be used


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    """The most likely distribution. If it was chosen among all, `alternatives` are the others that could be used."""

    distribution: Distribution
    lives: Lives
    coordinates: Reparameterisation
    maximum: Maximum
    subject: str
    alternatives: tuple[LifetimeFit, ...] | None = None
    flawed: tuple[LifetimeFit, ...] = ()
    stand_ins: tuple[LifetimeFit, ...] = ()  # for the draws, where only the exponential has a maximum
    is_tested: bool = True

    @property
    def value(self) -> Distribution:
        return self.distribution

    @property
    def log_likelihood(self) -> float:
        return self.maximum.log_likelihood

    @property
    def aic(self) -> float:
        return 2 * len(self.coordinates.free) - 2 * self.log_likelihood

    @property
    def flaw(self) -> str | None:
        """Why no interval should rest on this distribution, to follow "its"."""
        if self.distribution.name == "lognormal" and self.lives.machine is not None:
            return "hazard dies away at great ages, so a machine that is only ever repaired would cost nothing"
        return self.distribution.flaw

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        if self.alternatives is None:
            return ()
        fits = (self, *self.alternatives)
        weights = _akaike_weights([fit.aic for fit in fits])
        tried = [Candidate(fit.distribution.name, fit.aic, weight) for fit, weight in zip(fits, weights, strict=True)]
        tried += [Candidate(fit.distribution.name, fit.aic, 0.0, f"its {fit.flaw}") for fit in self.flawed]
        names = {candidate.law for candidate in tried}
        return (*tried, *(Candidate(name, None, 0.0) for name in DISTRIBUTIONS if name not in names))

    @cached_property
    def estimates(self) -> tuple[Estimate, ...]:
        """The free parameters, with Wald's intervals: on the log scale, but for `mu`, which is a logarithm already."""
        names = self.distribution.parameter_names()
        return tuple(self._estimate(name) for name in names if name in self.coordinates.free)

    def _estimate(self, name: str) -> Estimate:
        def measure(point: Floats) -> float:
            value = self.coordinates.parameters(point)[name]
            return value if name in SIGNED else math.log(value)

        gradient = numerical_gradient(measure)(self.maximum.point)
        value, error = self.distribution.parameters[name], math.sqrt(gradient @ self.maximum.covariance @ gradient)
        if name in SIGNED:
            return Estimate(name, value, value - NORMAL_95 * error, value + NORMAL_95 * error)
        return log_estimate(name, value, error)

    def bounds(self, measure: Measure) -> tuple[Floats, Floats]:
        """Pointwise 95% bounds on positive figures of the distribution, by the delta method on their logarithms."""
        return _delta_bounds(measure, self.nearest_distribution, self.maximum.point, self.maximum.covariance)

    @cached_property
    def goodness(self) -> Goodness | None:
        return goodness_of_fit(self.lives, self.distribution) if self.is_tested else None

    @property
    def fits_poorly(self) -> bool:
        return self.goodness is not None and self.goodness.fits_poorly

    @property
    def inconclusive(self) -> bool:
        return self._open_question is not None

    @cached_property
    def _open_question(self) -> str | None:
        """Why the records cannot tell whether the hazard rises, if they cannot."""
        name, free = self.distribution.name, self.coordinates.free
        if self.stand_ins:
            return "only the exponential law can be fitted"
        if name in ("weibull", "gamma") and "shape" in free:
            return self._shape_holds_one()
        if name == "exponential":
            weibull = next((fit for fit in self.alternatives or () if fit.distribution.name == "weibull"), None)
            return weibull._shape_holds_one() if weibull else None
        may_be_flat = len(free) == 2 and (name == "gompertz" or self.alternatives is not None)
        if may_be_flat and not self._beats_constant_hazard():
            return "a constant hazard fits about as well"
        return None

    def _shape_holds_one(self) -> str | None:
        shape = self._estimate("shape")
        if not shape.low <= 1 <= shape.high:
            return None
        return f"the 95% interval of the {self.distribution.name} shape, {shape.low:.3g} to {shape.high:.3g}, holds 1"

    def _beats_constant_hazard(self) -> bool:
        lives = self.lives
        mean = lives.weights @ (lives.ends - lives.entry) / lives.failures
        factors = np.geomspace(0.25, 4, 141) if lives.found.any() else [1.0]
        constant = max(lives.condensed(Exponential(float(mean * factor))) for factor in factors)
        return 2 * (lives.condensed(self.distribution) - constant) > NORMAL_95**2

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(self._warnings())

    def _warnings(self) -> Iterator[Diagnostic]:
        lives, whose = self.lives, "" if self.subject == "the records" else f" to {self.subject}"
        if lives.failures < FEW_FAILURES:
            rows, count = lives.rows[lives.failed], "1 failure" if lives.failures == 1 else f"{lives.failures} failures"
            message = f"the fit{whose} rests on {count} ({rows}), so it and its 95% intervals are rough."
            yield Diagnostic.warning("few-failures", rows.place, f"{message} Add records if you can.")
        for fit in self.flawed:
            if fit.aic < self.aic:
                message = f"the {fit.distribution.name} law is passed over in the fit{whose}, though it has a lower AIC"
                yield Diagnostic.warning("distribution-left-out", lives.rows.place, f"{message}: its {fit.flaw}.")
        if self.goodness and self.fits_poorly:
            law, remedy = f"the {self.distribution.name} law", "Try another law, or `lifetime: fit`. "
            if self.alternatives is not None:
                law, remedy = f"{law}, the best of those tried,", ""
            yield misfit_warning(self.goodness, lives, law, self.subject, remedy)
        if self._open_question:
            yield Diagnostic.warning(
                INCONCLUSIVE,
                lives.rows.place,
                f"{self.subject} cannot tell whether the hazard rises with age: {self._open_question}. "
                "Add records, or give the shape a number that is known for such units.",
            )

    def draw(self, random: np.random.Generator, count: int) -> list[Distribution]:
        """Distributions as likely as the records make them. Alternatives share by weight, as the choice is unsure."""
        fits = (self, *(self.alternatives or ()))
        # The stand-ins together count as one distribution, with a parameter more.
        aics = [fit.aic for fit in fits] + [fit.aic + 2 + 2 * math.log(len(self.stand_ins)) for fit in self.stand_ins]
        shares = np.diff(np.round(count * np.cumsum(_akaike_weights(aics))), prepend=0).astype(int)
        distributions = []
        for fit, share in zip((*fits, *self.stand_ins), shares.tolist(), strict=True):
            drawn = fit.coordinates.distributions(points := fit.maximum.draw(random, share))
            distributions += [each or fit.nearest_distribution(points[row]) for row, each in enumerate(drawn)]
        return [distributions[index] for index in random.permutation(count).tolist()]

    def nearest_distribution(self, point: Floats) -> Distribution:
        while (distribution := self.coordinates.distribution(point)) is None:
            point = point + (self.maximum.point - point) / 10
        return distribution


@np.errstate(all="ignore")
def _delta_bounds(
    measure: Measure, distribution_at: Callable[[Floats], Distribution], point: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    steps = 1e-4 * np.eye(len(point))
    ratios = [measure(distribution_at(point + step)) / measure(distribution_at(point - step)) for step in steps]
    gradients = np.log(ratios) / 2e-4
    factor = np.exp(NORMAL_95 * np.sqrt((gradients * (covariance @ gradients)).sum(axis=0)))
    values = measure(distribution_at(point))
    return values / factor, values * factor


def _akaike_weights(aics: list[float]) -> list[float]:
    odds = [math.exp((min(aics) - aic) / 2) for aic in aics]
    return [each / sum(odds) for each in odds]


def fit_distribution(lives: Lives, name: str, fixed: Mapping[str, float], subject: str = "the records") -> LifetimeFit:
    """Maximise the `Likelihood` of the records over the parameters that are not `fixed`.

    The search runs on condensed records, and goes on over every row if the two likelihoods differ at its end.
    Raises InputError if the records cannot determine the parameters, and NoAnswerError if the search did not converge.
    """
    _check_enough(lives, subject, name, fixed)
    typical_age = float(np.average(lives.ends[lives.failed], weights=lives.weights[lives.failed]))
    coordinates = Reparameterisation(name, fixed, typical_age)
    if len(coordinates.free) > 1:
        check_spread(lives, subject)
    try:
        maximum = _search(lives, coordinates)
    except NotConvergedError:
        raise NoAnswerError(
            f"{lives.rows.file}: the {name} fit to {subject} ({lives.rows}) did not converge, so there is no estimate. "
            f"Try another law, or {'check the number held fixed' if fixed else 'give one parameter a number'}."
        ) from None
    distribution = coordinates.distribution(maximum.point)
    if distribution is None or maximum.undetermined.any():
        names = " and ".join(np.array(coordinates.free)[maximum.undetermined | (distribution is None)])
        raise InputError.at(
            lives.rows.place,
            f"{subject} ({lives.rows}) cannot determine the {name} {names}: the likelihood levels off and has no "
            "maximum. Try another law, or write a number in place of `fit`.",
        )
    return LifetimeFit(distribution, lives, coordinates, maximum, subject)


def choose_distribution(lives: Lives, subject: str = "the records", *, sound: bool = False) -> LifetimeFit:
    """The fit with the lowest AIC, among those whose likelihood has a maximum and, if `sound`, that have no flaw."""
    _check_enough(lives, subject, "", {})
    converged = []
    for name in DISTRIBUTIONS:
        with suppress(InputError, NoAnswerError):  # `candidates` names those left out
            converged.append(fit_distribution(lives, name, {}, subject))
    converged.sort(key=lambda fit: fit.aic)
    flawed = tuple(fit for fit in converged if sound and fit.flaw)
    if not (fits := [fit for fit in converged if fit not in flawed]):
        raise NoAnswerError(f"{lives.rows.file}: no law could be fitted to {subject} ({lives.rows}). Check the times.")
    stand_ins = []
    for shape in _OPEN_SHAPES if [fit.distribution.name for fit in converged] == ["exponential"] else ():
        with suppress(InputError, NoAnswerError):
            stand_ins.append(fit_distribution(lives, "weibull", {"shape": shape}, subject))
    return replace(fits[0], alternatives=tuple(fits[1:]), flawed=flawed, stand_ins=tuple(stand_ins))


def _search(lives: Lives, coordinates: Reparameterisation) -> Maximum:
    is_plain = coordinates.name == "weibull" and not coordinates.fixed
    if is_plain and (found := lives.exact.weibull_maximum(coordinates.typical_age)):
        return found
    quick, exact = (at_points(likelihood, coordinates.distribution) for likelihood in (lives.condensed, lives.exact))
    maximum = maximise(quick, numerical_gradient(quick), max(coordinates.starts(), key=quick))
    if math.isclose(exact(maximum.point), maximum.log_likelihood, rel_tol=1e-10, abs_tol=1e-8):
        return maximum
    return maximise(exact, numerical_gradient(exact), maximum.point)


def at_points(
    likelihood: Callable[[Distribution], float], distribution_at: Callable[[Floats], Distribution | None]
) -> LogLikelihood:
    def log_likelihood(point: Floats) -> float:
        distribution = distribution_at(point)
        return -math.inf if distribution is None else likelihood(distribution)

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
    """The shortest-lived distribution under which no failure at all still has a chance of 5%, in words."""
    if not name or not (lives.time > lives.entry).any():
        return None
    coordinates = Reparameterisation(name, fixed, float(lives.time.max()))
    if len(coordinates.free) > 1 or (name, free := coordinates.free[0]) not in _LENGTHENS:
        return None
    log_likelihood, towards_long = at_points(lives.exact, coordinates.distribution), -1 if free == "rate" else 1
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


@dataclass(frozen=True, eq=False)
class ModesFit:
    """Competing failure modes, fitted to records that say how each unit failed."""

    distribution: Competing
    lives: Lives
    parts: Mapping[str, LifetimeFit]  # the modes that have something fitted
    log_likelihood: float
    subject: str
    joint: Maximum | None = None

    @property
    def value(self) -> Distribution:
        return self.distribution

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        return tuple(estimate for mode, fit in self.parts.items() for estimate in named_within(mode, fit.estimates))

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @cached_property
    def goodness(self) -> Goodness | None:
        """The test of all modes together, where they cannot be tested one by one."""
        return None if self.joint is None else goodness_of_fit(self.lives, self.distribution)

    @property
    def fits_poorly(self) -> bool:
        tests = (self.goodness, *(fit.goodness for fit in self.parts.values()))
        return any(test and test.fits_poorly for test in tests)

    @property
    def inconclusive(self) -> bool:
        return any(fit.inconclusive for fit in self.parts.values())

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        warnings = tuple(warning for fit in self.parts.values() for warning in fit.warnings)
        if self.goodness and self.goodness.fits_poorly:
            remedy = "Try other laws. "
            return *warnings, misfit_warning(self.goodness, self.lives, "the sum of the modes", self.subject, remedy)
        return warnings

    def draw(self, random: np.random.Generator, count: int) -> list[Competing]:
        if self.joint is not None:
            return [self.distribution_at(point) for point in self.joint.draw(random, count)]
        drawn = zip(*(fit.draw(random, count) for fit in self.parts.values()), strict=True)
        return [self.distribution.with_modes(dict(zip(self.parts, each, strict=True))) for each in drawn]

    def bounds(self, measure: Measure) -> tuple[Floats, Floats]:
        """As for one distribution. Modes that were fitted apart have independent estimates."""
        maxima = [fit.maximum for fit in self.parts.values()]
        point = np.concatenate([each.point for each in maxima])
        covariance = np.zeros((len(point), len(point)))
        for block, each in zip(self.blocks.values(), maxima, strict=True):
            covariance[block, block] = each.covariance
        return _delta_bounds(measure, self.distribution_at, point, self.joint.covariance if self.joint else covariance)

    @property
    def blocks(self) -> dict[str, slice]:
        """Where each fitted mode's coordinates lie in a joint point."""
        ends = np.cumsum([0, *(len(fit.maximum.point) for fit in self.parts.values())]).tolist()
        return dict(zip(self.parts, map(slice, ends, ends[1:]), strict=True))

    def distribution_at(self, point: Floats) -> Competing:
        modes = {mode: self.parts[mode].nearest_distribution(point[block]) for mode, block in self.blocks.items()}
        return self.distribution.with_modes(modes)


def fit_modes(
    lives: Lives, modes: Mapping[str, Distribution | Callable[[Lives], LifetimeFit]], subject: str
) -> ModesFit:
    """Fit competing modes, each of which is a known distribution or the means to fit one.

    Where every failure's age is known, the likelihood is a product over the modes, so each is fitted alone, with the
    others' failures as survivals. A failure found within a window ties them together: its chance is the integral of the
    mode's hazard times the survival of all. Then the separate fits are only the start of a joint search.
    """
    distributions, parts, total = [], {}, 0.0
    for index, (name, mode) in enumerate(modes.items()):
        own = lives.of_mode(index)
        if isinstance(mode, Distribution):
            distributions.append(mode)
        else:
            parts[name] = mode(own)
            distributions.append(parts[name].distribution)
        total += own.exact(distributions[-1])
    apart = ModesFit(Competing(tuple(modes), tuple(distributions)), lives, parts, total, subject)
    return _jointly(apart) if lives.found.any() else apart


def _jointly(apart: ModesFit) -> ModesFit:
    lives, where = apart.lives, f"{apart.subject} ({apart.lives.rows})"
    log_likelihood = at_points(_joint_likelihood(lives, len(apart.distribution.distributions)), apart.distribution_at)
    start = np.concatenate([fit.maximum.point for fit in apart.parts.values()])
    try:
        joint = maximise(log_likelihood, numerical_gradient(log_likelihood), start)
    except NotConvergedError:
        message = f"the fit of the modes to {where} did not converge. Try other laws, or give a parameter a number."
        raise NoAnswerError(f"{lives.rows.file}: {message}") from None
    if joint.undetermined.any():
        message = f"{where} cannot determine all the modes together. Write a number in place of some `fit`."
        raise InputError.at(lives.rows.place, message)
    parts = {}
    for mode, block in apart.blocks.items():
        fit, point = apart.parts[mode], joint.point[block]
        marginal = replace(fit.maximum, point=point, information=np.linalg.inv(joint.covariance[block, block]))
        parts[mode] = replace(fit, distribution=fit.nearest_distribution(point), maximum=marginal, is_tested=False)
    return ModesFit(apart.distribution_at(joint.point), lives, parts, joint.log_likelihood, apart.subject, joint)


def _joint_likelihood(lives: Lives, count: int) -> Callable[[Distribution], float]:
    owns = [lives.of_mode(mode).exact for mode in range(count)]
    nothing = Windows(*np.zeros((3, 0)))
    outside = [Likelihood(own.failures, lives.exact.exits, lives.exact.entries, nothing) for own in owns]

    def likelihood(distribution: Distribution) -> float:
        assert isinstance(distribution, Competing)
        total = sum(part(mode) for part, mode in zip(outside, distribution.distributions, strict=True))
        total += sum(
            _within_windows(distribution, mode, own.windows) for mode, own in enumerate(owns) if len(own.windows.ends)
        )
        return total if math.isfinite(total) else -math.inf

    return likelihood


def _within_windows(distribution: Competing, mode: int, windows: Windows) -> float:
    """The log chance that this mode strikes first within each window.

    That is the chance that it would strike there, times the mean survival of the others to when it does.
    """
    nodes, weights = gauss_rule(32)
    # Crowding the nodes at both ends takes care of hazards that are singular at 0.
    shares, weights = nodes**3 * (10 - 15 * nodes + 6 * nodes**2), weights * 30 * (nodes * (1 - nodes)) ** 2
    own, starts = distribution.distributions[mode], windows.starts[:, None]
    with np.errstate(all="ignore"):
        chances = -np.expm1(-own.hazard_between(windows.starts, windows.ends - windows.starts))
        ages = own.age_at(own.cumulative_hazard(starts) - np.log1p(-chances[:, None] * shares))
        others = (other for index, other in enumerate(distribution.distributions) if index != mode)
        hazards = (other.cumulative_hazard(ages) - other.cumulative_hazard(starts) for other in others)
        accrued = sum(hazards, np.zeros_like(ages))
        return float(windows.weights @ np.log(chances * (np.exp(-accrued) @ weights)))


def named_within(prefix: str | None, estimates: Iterable[Estimate]) -> list[Estimate]:
    """The estimates of a mode or a group, with its name before theirs."""
    return [each if prefix is None else replace(each, name=f"{prefix}.{each.name}") for each in estimates]
