"""The keys of a lifetime distribution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from maintopt.errors import Place, quoted, suggestion
from maintopt.inputs.expressions import FIT, Expression
from maintopt.inputs.schema import NUMBER, AnyOf, Bounded, Custom, Key, Named, Number, Reader, Section, Word
from maintopt.inputs.yaml import MapNode, Node, Scalar, describe, is_word
from maintopt.numerics.distributions import DISTRIBUTIONS, Competing, Distribution
from maintopt.scenario.parameters import BuildContext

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


_PARAMETER = Number(above=0, at_least=1e-100, word=FIT)
_MU = Number(
    at_least=-_MAX_MU,
    at_most=_MAX_MU,
    word=FIT,
    fault="{what} is {value:g}, but it is the log of the median life. Did you mean `log({size:g})`?",
)


def _section(distribution: type[Distribution]) -> Section:
    keys = (
        Key(name, replace(_MU if name == "mu" else _PARAMETER, what=f"the {distribution.name} {name}"), meaning, True)
        for name, meaning in zip(distribution.parameter_names(), _MEANINGS[distribution.name][1:], strict=True)
    )
    return Section(f"the {distribution.name} law", *keys, word=FIT)


_SECTIONS = {name: _section(distribution) for name, distribution in DISTRIBUTIONS.items()}
_DISTRIBUTION_KEYS = tuple(Key(name, section, _MEANINGS[name][0]) for name, section in _SECTIONS.items())
_MODES = Key(
    "modes",
    Named(AnyOf(Word(FIT), Section("a failure mode", *_DISTRIBUTION_KEYS))),
    "Independent failure modes by name, each with its own law. The first to strike ends the life.",
)


@dataclass(frozen=True)
class DistributionSpec:
    place: Place
    distribution: type[Distribution] | None  # None for `lifetime: fit`, and for modes
    parameters: Mapping[str, Bounded | None]  # None for `fit`
    modes: Mapping[str, DistributionSpec] = field(default_factory=dict)

    @classmethod
    def broken(cls, place: Place) -> DistributionSpec:
        """Stands in for a law whose fault is already reported."""
        return cls(place, DISTRIBUTIONS["exponential"], {"mean": NUMBER.of(Expression.broken(place))})

    @property
    def needs_fit(self) -> bool:
        if self.modes:
            return any(mode.needs_fit for mode in self.modes.values())
        return self.distribution is None or None in self.parameters.values()

    def fixed(self, context: BuildContext) -> dict[str, float]:
        """The parameters that are not fitted. A faulty one is noted, and is NaN."""
        if self.modes:
            modes = self.modes.items()
            return {f"{mode}.{name}": value for mode, spec in modes for name, value in spec.fixed(context).items()}
        return {name: context.value(given) for name, given in self.parameters.items() if given}

    def build(self, context: BuildContext) -> Distribution:
        """The law, when nothing is to be fitted."""
        return self.at(self.fixed(context))

    def at(self, values: Mapping[str, float], prefix: str = "") -> Distribution:
        """The law with these parameters, named as by `fixed`."""
        if self.modes:
            return Competing(tuple(self.modes), tuple(spec.at(values, f"{mode}.") for mode, spec in self.modes.items()))
        assert self.distribution is not None
        return self.distribution(**{name: values[prefix + name] for name in self.parameters})


def _read_distribution(node: Node, reader: Reader) -> DistributionSpec:
    if is_word(node, FIT):
        return DistributionSpec(node.place, None, {})
    if not isinstance(node, MapNode) or len(node.entries) != 1:
        reader.problems.error(node.place, _not_one_distribution(node))
        return DistributionSpec.broken(node.place)
    [(name, given)] = node.entries.items()
    if name == "modes":
        return _read_modes(given, reader)
    if name not in DISTRIBUTIONS:
        remedy = suggestion(name, [*DISTRIBUTIONS, "modes"])
        reader.problems.error(node.key_place(name), f"there is no law {quoted(name)}. {remedy}")
        return DistributionSpec.broken(node.place)
    return DistributionSpec(node.place, DISTRIBUTIONS[name], _SECTIONS[name].read(given, reader).parsed)


def _read_modes(node: Node, reader: Reader) -> DistributionSpec:
    if not isinstance(node, MapNode) or not 0 < len(node.entries) <= MAX_MODES or "" in node.entries:
        example = "{wear: {weibull: fit}, shock: {exponential: fit}}"
        reader.problems.error(node.place, f"`modes` names 1 to {MAX_MODES} modes, each with its law, as in {example}.")
        return DistributionSpec.broken(node.place)
    modes = {name: _read_distribution(distribution, reader) for name, distribution in node.entries.items()}
    for name, mode in modes.items():
        if mode.modes:
            reader.problems.error(mode.place, f"the mode {quoted(name)} has modes of its own. List them all together.")
            return DistributionSpec.broken(node.place)
    return DistributionSpec(node.place, None, {}, modes)


def _not_one_distribution(node: Node) -> str:
    distribution = DISTRIBUTIONS.get(node.text if isinstance(node, Scalar) else "", DISTRIBUTIONS["weibull"])
    example = (
        "{" + distribution.name + ": {" + ", ".join(f"{name}: ..." for name in distribution.parameter_names()) + "}}"
    )
    typed = f"a mapping of {len(node.entries)} keys" if isinstance(node, MapNode) else describe(node)
    return f"a lifetime is one law with its parameters, such as {example}, or the word `fit`; not {typed}."


LIFETIME = Custom(
    _read_distribution, Word(FIT), Section("a lifetime", *_DISTRIBUTION_KEYS, _MODES), absent=DistributionSpec.broken
)
