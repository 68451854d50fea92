"""The keys of a lifetime distribution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from maintopt.errors import Place, quoted, suggestion
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import NUMBER, Key, Reader, Section, any_of, mapping_of, one_word_of
from maintopt.inputs.yaml import MapNode, Node, Scalar, describe, is_word
from maintopt.numerics.distributions import LAWS, Competing, Law
from maintopt.scenario.parameters import BuildContext

FIT = "fit"
# Beyond this, exp(mu) would leave the range that every other number keeps to.
_MAX_MU = 230
MAX_MODES = 30

_MEANINGS = {
    "weibull": (
        "Cumulative hazard `(t/scale)**shape`.",
        "The shape, often called beta: above 1 for wear-out.",
        "The age by which 63% have failed, often called eta.",
    ),
    "exponential": ("A constant hazard.", "The mean life."),
    "gamma": ("Mean life `shape*scale`.", "The shape: above 1 for wear-out.", "The mean life divided by the shape."),
    "lognormal": (
        "The natural log of the life is normal.",
        "The mean of the natural log of the life, which is the log of the median life.",
        "The standard deviation of the natural log of the life.",
    ),
    "gompertz": (
        "Cumulative hazard `shape*(exp(rate*t)-1)`.",
        "The hazard of a new unit divided by the rate.",
        "How fast the hazard grows, per time unit.",
    ),
}


def _section(law: type[Law]) -> Section:
    meanings = zip(law.parameter_names(), _MEANINGS[law.name][1:], strict=True)
    return Section(f"the {law.name} law", *(Key(name, NUMBER, meaning, required=True) for name, meaning in meanings))


_SECTIONS = {name: _section(law) for name, law in LAWS.items()}
_LAW_KEYS = tuple(Key(name, any_of(one_word_of(FIT), _SECTIONS[name]), _MEANINGS[name][0]) for name in LAWS)
_MODES = Key(
    "modes",
    mapping_of(any_of(one_word_of(FIT), Section("a failure mode", *_LAW_KEYS))),
    "Independent failure modes by name, each with its own law. The first to strike ends the life.",
)
LIFETIME = any_of(one_word_of(FIT), Section("a lifetime", *_LAW_KEYS, _MODES))


@dataclass(frozen=True)
class LawSpec:
    place: Place
    law: type[Law] | None  # None for `lifetime: fit`, and for modes
    parameters: Mapping[str, Expression | None]  # None for `fit`
    modes: Mapping[str, LawSpec] = field(default_factory=dict)

    @classmethod
    def broken(cls, place: Place) -> LawSpec:
        """Stands in for a law whose fault is already reported."""
        return cls(place, LAWS["exponential"], {"mean": Expression.broken(place)})

    @property
    def needs_fit(self) -> bool:
        if self.modes:
            return any(mode.needs_fit for mode in self.modes.values())
        return self.law is None or None in self.parameters.values()

    def fixed(self, setting: BuildContext) -> dict[str, float]:
        """The parameters that are not fitted. A faulty one is noted, and is NaN."""
        if self.modes:
            modes = self.modes.items()
            return {f"{mode}.{name}": value for mode, spec in modes for name, value in spec.fixed(setting).items()}
        return {name: self._checked(name, given, setting) for name, given in self.parameters.items() if given}

    def build(self, setting: BuildContext) -> Law:
        """The law, when nothing is to be fitted."""
        return self.at(self.fixed(setting))

    def at(self, values: Mapping[str, float], prefix: str = "") -> Law:
        """The law with these parameters, named as by `fixed`."""
        if self.modes:
            return Competing(tuple(self.modes), tuple(spec.at(values, f"{mode}.") for mode, spec in self.modes.items()))
        assert self.law is not None
        return self.law(**{name: values[prefix + name] for name in self.parameters})

    def _checked(self, name: str, given: Expression, setting: BuildContext) -> float:
        assert self.law is not None
        what = f"the {self.law.name} {name}"
        if name != "mu":
            return setting.number(given, what, above=0, at_least=1e-100)
        if setting.invalid is not None:
            return setting.number(given, what, at_least=-_MAX_MU, at_most=_MAX_MU)
        value = setting.number(given, what)
        if abs(value) > _MAX_MU:
            message = f"{what} is {value:g}, but it is the log of the median life. Did you mean `log({abs(value):g})`?"
            setting.problems.error(given.place, message)
            return math.nan
        return value


def read_law(node: Node, reader: Reader) -> LawSpec:
    if is_word(node, FIT):
        return LawSpec(node.place, None, {})
    if not isinstance(node, MapNode) or len(node.entries) != 1:
        reader.problems.error(node.place, _not_one_law(node))
        return LawSpec.broken(node.place)
    [(name, given)] = node.entries.items()
    if name == "modes":
        return _read_modes(given, reader)
    if name not in LAWS:
        remedy = suggestion(name, [*LAWS, "modes"])
        reader.problems.error(node.key_place(name), f"there is no law {quoted(name)}. {remedy}")
        return LawSpec.broken(node.place)
    names = LAWS[name].parameter_names()
    if is_word(given, FIT):
        return LawSpec(node.place, LAWS[name], dict.fromkeys(names))
    found = _SECTIONS[name].read(given, reader.problems)
    return LawSpec(node.place, LAWS[name], {key: _parameter(found.get(key), node.place, reader) for key in names})


def _read_modes(node: Node, reader: Reader) -> LawSpec:
    if not isinstance(node, MapNode) or not 0 < len(node.entries) <= MAX_MODES or "" in node.entries:
        example = "{wear: {weibull: fit}, shock: {exponential: fit}}"
        reader.problems.error(node.place, f"`modes` names 1 to {MAX_MODES} modes, each with its law, as in {example}.")
        return LawSpec.broken(node.place)
    modes = {name: read_law(law, reader) for name, law in node.entries.items()}
    for name, mode in modes.items():
        if mode.modes:
            reader.problems.error(mode.place, f"the mode {quoted(name)} has modes of its own. List them all together.")
            return LawSpec.broken(node.place)
    return LawSpec(node.place, None, {}, modes)


def _parameter(node: Node | None, place: Place, reader: Reader) -> Expression | None:
    if node is None:
        return Expression.broken(place)
    return None if is_word(node, FIT) else reader.number(node)


def _not_one_law(node: Node) -> str:
    law = LAWS.get(node.text if isinstance(node, Scalar) else "", LAWS["weibull"])
    example = "{" + law.name + ": {" + ", ".join(f"{name}: ..." for name in law.parameter_names()) + "}}"
    found = f"a mapping of {len(node.entries)} keys" if isinstance(node, MapNode) else describe(node)
    return f"a lifetime is one law with its parameters, such as {example}, or the word `fit`; not {found}."
