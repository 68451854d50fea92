"""A rule as a person follows it: numbered steps, and the next step for each reading."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from maintopt.pomdp.controller import NO_NODE
from maintopt.pomdp.model import Look
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.solver.search import Found


@dataclass(frozen=True)
class Wait:
    """An action that shows nothing, taken so many times over. An announced state ends the wait."""

    action: str
    times: int
    choices: Mapping[str, float] | None = None


@dataclass(frozen=True)
class RuleStep:
    """After any `wait`, do `action`; inspect after `interval`, by `technique`; then go to the step in `next`.

    `next` is by reading or announced state, and has only those that can come. It is empty where the rule ends.
    """

    step: int  # from 1
    action: str
    next: Mapping[str, int]
    choices: Mapping[str, float] | None = None
    interval: float | None = None  # None also for never
    technique: str | None = None
    wait: Wait | None = None
    start: tuple[str, ...] = ()  # the starting states for which this is the first step


@dataclass(frozen=True)
class SimpleRule:
    objective: float  # exact
    extra_cost: float  # what it does worse than the full rule
    steps: tuple[RuleStep, ...]


def steps_of(found: Found, process: HiddenProcess, names: list[str]) -> tuple[RuleStep, ...]:
    """`process` is the scenario's own, and `names` are by its states."""
    rule, waits, all_options = found.rule.pruned(found.searched), found.waits, process.seen.options
    # What follows only an announced failure comes last, so that the everyday steps stand together.
    everyday = replace(rule, edges=np.where(process.is_announcement, NO_NODE, rule.edges)).reached_from(rule.first)
    rule = rule if found.searched.seen.criterion.horizon else rule.take(rule.reached_from(everyday))
    options = waits.last[rule.options] if waits else rule.options
    turns = waits.turns[rule.options].tolist() if waits else [0] * len(rule)
    # A state in which nobody will see the asset again has a node, but there is nothing to do in it.
    nodes = [node for node, option in enumerate(options.tolist()) if all_options[option].action]
    number = {node: index for index, node in enumerate(nodes, 1)} | {NO_NODE: 0}
    steps = []
    for node in nodes:
        option, wait = all_options[options[node]], None
        if waits and turns[node]:
            idle = all_options[waits.idle]
            wait = Wait(idle.action, turns[node], dict(idle.choices) or None)
        onward = zip(process.readings, rule.edges[node].tolist(), strict=True)
        starting = np.flatnonzero(process.starts[rule.first == node].any(axis=0)).tolist()
        steps.append(
            RuleStep(
                step=number[node],
                action=option.action,
                next={reading: number[target] for reading, target in onward if number.get(target)},
                choices=dict(option.choices) or None,
                interval=None if option.interval == math.inf else option.interval,
                technique=option.technique if isinstance(option, Look) else None,
                wait=wait,
                start=tuple(dict.fromkeys(names[state] for state in starting)),
            )
        )
    return tuple(steps)
