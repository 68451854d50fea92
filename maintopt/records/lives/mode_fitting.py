"""Competing failure modes from records that say how each unit failed.

Where every failure's age is known, the likelihood is a product over the modes, so each is fitted alone, with the
others' failures as survivals. A failure found within a window ties them together: its chance is the integral of the
mode's hazard times the survival of all. Then the separate fits are only the start of a joint search.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.estimate import Estimate
from maintopt.errors import InputError, NoAnswerError, Problem
from maintopt.numerics.laws import Law, gauss_rule
from maintopt.numerics.maximum import Maximum, NotConvergedError, maximise, numerical_gradient
from maintopt.numerics.modes import Competing
from maintopt.records.lives.fitting import at_points
from maintopt.records.lives.goodness import Goodness, goodness_of_fit
from maintopt.records.lives.law_fit import LifetimeFit, misfit_warning
from maintopt.records.lives.lives import Likelihood, Lives, Windows


@dataclass(frozen=True, eq=False)
class ModesFit:
    law: Competing
    lives: Lives
    parts: Mapping[str, LifetimeFit]  # the modes that have something fitted
    log_likelihood: float
    subject: str
    joint: Maximum | None = None

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        return tuple(replace(at, name=f"{mode}.{at.name}") for mode, fit in self.parts.items() for at in fit.estimates)

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @cached_property
    def goodness(self) -> Goodness | None:
        """Of all modes together, where they cannot be tested one by one."""
        return None if self.joint is None else goodness_of_fit(self.lives, self.law)

    @property
    def fits_poorly(self) -> bool:
        return bool(self.goodness and self.goodness.fits_poorly) or any(at.fits_poorly for at in self.parts.values())

    @property
    def inconclusive(self) -> bool:
        return any(fit.inconclusive for fit in self.parts.values())

    @cached_property
    def warnings(self) -> tuple[Problem, ...]:
        found = tuple(warning for fit in self.parts.values() for warning in fit.warnings)
        if self.goodness and self.goodness.fits_poorly:
            remedy = "Try other laws. "
            return *found, misfit_warning(self.goodness, self.lives, "the sum of the modes", self.subject, remedy)
        return found

    def draw(self, random: np.random.Generator, count: int) -> list[Law]:
        if self.joint is not None:
            return [self.law_at(point) for point in self.joint.draw(random, count)]
        drawn = zip(*(fit.draw(random, count) for fit in self.parts.values()), strict=True)
        return [self._with(dict(zip(self.parts, laws, strict=True))) for laws in drawn]

    @property
    def blocks(self) -> dict[str, slice]:
        """Where each fitted mode's coordinates lie in a joint point."""
        ends = np.cumsum([0, *(len(fit.maximum.point) for fit in self.parts.values())]).tolist()
        return dict(zip(self.parts, map(slice, ends, ends[1:]), strict=True))

    def law_at(self, point: Floats) -> Competing:
        return self._with({mode: self.parts[mode].nearest_law(point[block]) for mode, block in self.blocks.items()})

    def _with(self, changed: Mapping[str, Law]) -> Competing:
        return Competing(self.law.names, tuple(map(changed.get, self.law.names, self.law.laws)))


def fit_modes(lives: Lives, modes: Mapping[str, Law | Callable[[Lives], LifetimeFit]], subject: str) -> ModesFit:
    """Each mode is a known law, or the means to fit one."""
    laws, parts, total = [], {}, 0.0
    for index, (name, mode) in enumerate(modes.items()):
        own = lives.of_mode(index)
        if isinstance(mode, Law):
            laws.append(mode)
        else:
            parts[name] = mode(own)
            laws.append(parts[name].law)
        total += own.exact(laws[-1])
    apart = ModesFit(Competing(tuple(modes), tuple(laws)), lives, parts, total, subject)
    return _jointly(apart) if lives.found.any() else apart


def _jointly(apart: ModesFit) -> ModesFit:
    lives, where = apart.lives, f"{apart.subject} ({apart.lives.rows})"
    log_likelihood = at_points(_joint_likelihood(lives, len(apart.law.laws)), apart.law_at)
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
        parts[mode] = replace(fit, law=fit.nearest_law(point), maximum=marginal, is_tested=False)
    return ModesFit(apart.law_at(joint.point), lives, parts, joint.log_likelihood, apart.subject, joint)


def _joint_likelihood(lives: Lives, count: int) -> Callable[[Law], float]:
    owns = [lives.of_mode(mode).exact for mode in range(count)]
    nothing = Windows(*np.zeros((3, 0)))
    outside = [Likelihood(own.failures, lives.exact.exits, lives.exact.entries, nothing) for own in owns]

    def likelihood(law: Law) -> float:
        assert isinstance(law, Competing)
        total = sum(part(mode) for part, mode in zip(outside, law.laws, strict=True))
        total += sum(_within_windows(law, mode, own.windows) for mode, own in enumerate(owns) if len(own.windows.ends))
        return total if math.isfinite(total) else -math.inf

    return likelihood


def _within_windows(law: Competing, mode: int, windows: Windows) -> float:
    """The log chance that this mode strikes first within each window.

    That is the chance that it would strike there, times the mean survival of the others to when it does.
    """
    nodes, weights = gauss_rule(32)
    # Crowding the nodes at both ends takes care of hazards that are singular at 0.
    shares, weights = nodes**3 * (10 - 15 * nodes + 6 * nodes**2), weights * 30 * (nodes * (1 - nodes)) ** 2
    own, starts = law.laws[mode], windows.starts[:, None]
    with np.errstate(all="ignore"):
        chances = -np.expm1(-own.hazard_between(windows.starts, windows.ends - windows.starts))
        ages = own.age_at(own.cumulative_hazard(starts) - np.log1p(-chances[:, None] * shares))
        others = (other for index, other in enumerate(law.laws) if index != mode)
        accrued = sum((at.cumulative_hazard(ages) - at.cumulative_hazard(starts) for at in others), np.zeros_like(ages))
        return float(windows.weights @ np.log(chances * (np.exp(-accrued) @ weights)))
