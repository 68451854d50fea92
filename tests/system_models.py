"""Small systems of many structures, and a flat model of them that shares no code with the solver."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np

from maintopt.kinds.system.model import Component, Requirement, System

STRUCTURES = ["gradual", "jumps", "dense", "fixed life", "never wears", "unreachable", "traps", "slow"]


def wear_matrix(structure, levels, rng):
    if structure in ("gradual", "slow"):
        rates = rng.uniform(0.05, 0.4, levels - 1) * (1e-4 if structure == "slow" else 1)
        return np.diag(np.append(1 - rates, 1)) + np.diag(rates, 1)
    if structure == "fixed life":
        return np.eye(levels)[np.minimum(np.arange(levels) + 1, levels - 1)]
    if structure == "never wears":
        return np.eye(levels)
    weights = rng.uniform(0.1, 1, (levels, levels))
    if structure != "dense":
        weights = np.triu(weights)
    if structure == "unreachable":
        weights[0, 1:] = 0
    if structure in ("unreachable", "traps") and levels > 2:
        weights[-2] = np.eye(levels)[-2]
    return weights / weights.sum(axis=1, keepdims=True)


def random_system(seed, shape=None, structures=STRUCTURES, costs=None, counts=None, **objective):
    """With `counts`, the components have like units, spares of their own or in common, and forced outages."""
    rng = np.random.default_rng(seed)
    shape = shape or rng.integers(2, 5, rng.integers(1, 4))
    costs = costs or rng.choice(["rising", "any", "negative", "whole"])

    def amounts(count, scale):
        if costs == "whole":  # many ties
            return rng.integers(0, 3, count).astype(float)
        drawn = rng.uniform(-0.5 * scale if costs == "negative" else 0, scale, count)
        return np.sort(drawn) if costs == "rising" else drawn

    components = tuple(
        Component(f"c{axis}", wear_matrix(rng.choice(structures), size, rng), amounts(size, 20), amounts(size, 5))
        for axis, size in enumerate(shape)
    )
    requirements = (Requirement(tuple(range(len(shape))), len(shape) - int(rng.integers(1, len(shape) + 1))),)
    setup, outage = float(amounts(1, 30)[0]), float(amounts(1, 100)[0])
    if counts is None:
        return System(components, requirements, setup, outage, **objective)
    components = tuple(replace(part, count=count) for part, count in zip(components, counts, strict=True))
    requirements = tuple(Requirement((axis,), int(rng.integers(count))) for axis, count in enumerate(counts))
    if seed % 3 == 0:
        requirements = (Requirement(tuple(range(len(shape))), int(rng.integers(sum(counts)))),)
    return System(components, requirements, setup, outage, abs(float(amounts(1, 60)[0])), rng.random(), **objective)


def counted_system(seed, **objective):
    shape, counts = [((3,), (4,)), ((4, 2), (2, 2)), ((2, 3), (3, 1)), ((2, 3, 2), (1, 2, 2)), ((4,), (3,))][seed % 5]
    return random_system(seed, shape, counts=counts, **objective)


class Flat:
    """Every listed state against every subset of the units, with the joint matrix written out."""

    def __init__(self, system):
        self.system = system
        axes = [axis for axis, part in enumerate(system.components) for _ in range(part.count)]
        parts = self.parts = [system.components[axis] for axis in axes]
        self.states = list(itertools.product(*(range(len(part.wear)) for part in parts)))
        number = {state: at for at, state in enumerate(self.states)}
        self.wear = reduce(np.kron, [part.wear for part in parts])
        self.rows = np.arange(len(self.states))
        self.levels = np.array(self.states).T
        failed = self.levels == np.array([[len(part.wear) - 1] for part in parts])
        self.down = np.any(
            [failed[np.isin(axes, at.axes)].sum(axis=0) > at.spare for at in system.requirements], axis=0
        )
        self.cost = np.zeros((len(self.states), 2 ** len(parts)))
        self.after = np.zeros(self.cost.shape, dtype=int)
        for (row, state), subset in itertools.product(enumerate(self.states), range(2 ** len(parts))):
            after = tuple(0 if subset >> axis & 1 else level for axis, level in enumerate(state))
            self.after[row, subset] = number[after]
            self.cost[row, subset] = (
                system.setup_cost * (subset > 0)
                + system.forced_cost * self.down[row]
                + sum(part.replace_cost[state[axis]] for axis, part in enumerate(parts) if subset >> axis & 1)
                + sum(part.running_cost[after[axis]] for axis, part in enumerate(parts))
                + system.outage_cost * self.down[number[after]]
            )

    def options(self, values):
        return self.cost + self.system.discount * (self.wear @ values)[self.after]

    def chain(self, policy):
        return self.wear[self.after[self.rows, policy]], self.cost[self.rows, policy]

    def limit(self, policy):
        matrix = (self.chain(policy)[0] + np.eye(len(policy))) / 2
        for _ in range(45):
            matrix = matrix @ matrix
            matrix /= matrix.sum(axis=1, keepdims=True)
        return matrix

    def evaluate(self, policy):
        """`policy` is one array, or under a horizon a list of them, last period first."""
        system = self.system
        if system.horizon:
            values = np.full(len(self.states), system.terminal_cost)
            for stage in policy if isinstance(policy, list) else [policy] * system.horizon:
                values = self.options(values)[self.rows, stage]
            return values
        matrix, cost = self.chain(policy)
        if system.discount < 1:
            return np.linalg.solve(np.eye(len(cost)) - system.discount * matrix, cost)
        return self.limit(policy) @ cost

    def optimum(self):
        system = self.system
        if system.horizon:
            values = np.full(len(self.states), system.terminal_cost)
            for _ in range(system.horizon):
                values = self.options(values).min(axis=1)
            return values
        if system.discount == 1:
            return self._least_rates()
        policy = self.cost.argmin(axis=1)
        while True:
            values = self.evaluate(policy)
            options = self.options(values)
            better = options.min(axis=1) < options[self.rows, policy] - 1e-13 * (1 + np.abs(values).max())
            if not better.any():
                return values
            policy = np.where(better, options.argmin(axis=1), policy)

    def _least_rates(self):
        """Howard's policy iteration for several classes: improve the rate first, and only then the bias."""
        policy = self.cost.argmin(axis=1)
        while True:
            (matrix, cost), limit = self.chain(policy), self.limit(policy)
            rates = limit @ cost
            bias = np.linalg.solve(np.eye(len(cost)) - matrix + limit, cost - rates)
            options = (self.wear @ rates)[self.after]
            slack = 1e-12 * (1 + np.abs(rates).max())
            if (options.min(axis=1) >= rates - slack).all():
                options = np.where(options <= rates[:, None] + slack, self.options(bias), np.inf)
                slack = 1e-12 * (1 + np.abs(bias).max())
            better = options.min(axis=1) < options[self.rows, policy] - slack
            if not better.any():
                return rates
            policy = np.where(better, options.argmin(axis=1), policy)


def followed(summary, system, levels):
    """The subset that a person would replace, from the words of the summary alone."""
    units, is_due, subset = iter(enumerate(levels)), False, 0
    working = {}
    for part, rule in zip(system.components, summary.rules, strict=True):
        own, spared = list(itertools.islice(units, part.count)), 0
        worst = sorted((level for _, level in own), reverse=True)
        working[part.name] = sum(level < part.levels - 1 for level in worst)
        for at in rule.triggers:
            is_due |= worst[at.at_least - 1] >= at.level and worst[at.at_least + at.others - 1] >= at.others_level
        for unit, level in own:
            if level == part.levels - 1 and spared < rule.leave_failed:
                spared += 1
            elif rule.when_open is not None and level >= rule.when_open:
                subset |= 1 << unit
    is_due |= any(sum(working[name] for name in at.components) <= at.working for at in summary.shared)
    return subset if is_due else 0
