"""`limits` on the long-run availability and failure rate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NUMBER, Key, Section
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.scenario.setting import MAX_NUMBER, Setting

_BOUNDS = {
    "availability": Section("the limit", Key("min", NUMBER, "The least share of time working, such as 92%.", True)),
    "failure_rate": Section("the limit", Key("max", NUMBER, "The most failures per time unit.", True)),
}
LIMITS = Section(
    "the limits",
    Key("availability", _BOUNDS["availability"], "`{min: 0.92}`: the least long-run availability."),
    Key("failure_rate", _BOUNDS["failure_rate"], "`{max: 0.01}`: the most failures per time unit, in the long run."),
)


def read_limits(node: Node | None, reader: Reader) -> dict[str, Expression]:
    return {
        name: reader.number(bound)
        for name, limit in (LIMITS.read(node, reader.problems) if node else {}).items()
        for bound in _BOUNDS[name].read(limit, reader.problems).values()
    }


def limit_values(limits: Mapping[str, Expression], setting: Setting) -> dict[str, Any]:
    if limits and not setting.criterion.is_average:
        message = "`limits` are long-run figures, so they need the average criterion. Use --criterion average."
        setting.problems.error(next(iter(limits.values())).place, message)
    return {
        name: setting.number(
            given, f"the limit on {name}", at_least=0, at_most=1 if name == "availability" else MAX_NUMBER
        )
        for name, given in limits.items()
    }
