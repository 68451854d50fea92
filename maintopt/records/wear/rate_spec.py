"""A rate as a scenario gives it."""

from __future__ import annotations

from dataclasses import dataclass

from maintopt.errors import Place
from maintopt.inputs.yaml.expressions import Expression


@dataclass(frozen=True)
class RateSpec:
    """A rate between two states, by their positions. `rate` is None for `fit`."""

    source: int
    target: int
    rate: Expression | None
    place: Place
