"""Coordinates for each lifetime law in which its likelihood is close to that of a normal law.

`form` is the log of the parameter that sets the spread of lives. `position` says how far the bulk of lives lies beyond
a typical recorded failure, in units of that spread. Neither depends on the unit of time. When most units are still
running, the likelihood is a bent ridge in the laws' own parameters but not in these, so normal draws stay on it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics.laws import LAWS, Law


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


# Per law: its parameters at a point, the one that `form` sets, and the one that `position` sets.
_FORMULAS: dict[str, tuple[Callable[[float, float, float], dict[str, float]], str | None, str]] = {
    "weibull": (_weibull, "shape", "scale"),
    "exponential": (_exponential, None, "mean"),
    "gamma": (_gamma, "shape", "scale"),
    "lognormal": (_lognormal, "sigma", "mu"),
    "gompertz": (_gompertz, "rate", "shape"),
}
_FORMS_TRIED = (-3.0, -1.5, 0.0, 1.5, 3.0, 6.0)
_POSITIONS_TRIED = (0.0, 2.0, 6.0, -4.0, 30.0, 150.0)
SIGNED = ("mu",)


@dataclass(frozen=True)
class Reparameterisation:
    """The laws called `name` that keep the `fixed` parameters, each as a point with a coordinate per free one."""

    name: str
    fixed: Mapping[str, float]
    typical_age: float

    @property
    def free(self) -> tuple[str, ...]:
        """The parameter that each coordinate sets."""
        return tuple(name for name in _FORMULAS[self.name][1:] if name is not None and name not in self.fixed)

    def parameters(self, point: Floats) -> dict[str, float]:
        formulas, form_name, position_name = _FORMULAS[self.name]
        given = dict(zip(self.free, point, strict=True))
        form = given.get(form_name or "", 0.0)
        if form_name and form_name in self.fixed:
            form = np.log(self.fixed[form_name]) - np.log(formulas(0.0, 0.0, self.typical_age)[form_name])
        with np.errstate(all="ignore"):
            found = formulas(form, given.get(position_name, 0.0), self.typical_age)
        return {name: float(self.fixed.get(name, value)) for name, value in found.items()}

    def law(self, point: Floats) -> Law | None:
        """None where a parameter is too large or too small for a float."""
        values = self.parameters(point)
        sound = all(abs(value) < 1e300 and (name in SIGNED or value > 1e-300) for name, value in values.items())
        return LAWS[self.name](**values) if sound else None

    def starts(self) -> Floats:
        tried = [_FORMS_TRIED if name == _FORMULAS[self.name][1] else _POSITIONS_TRIED for name in self.free]
        return np.stack(np.meshgrid(*tried), axis=-1).reshape(-1, len(tried))
