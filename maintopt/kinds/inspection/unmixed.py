"""The inspection policy that keeps limits with no random choice. In a continuous range, its intervals are tuned."""

from __future__ import annotations

import warnings
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.inspection.build import among_options, choices_of, policy_of
from maintopt.kinds.inspection.model import AssetStack
from maintopt.kinds.inspection.template import InspectionModel
from maintopt.mdp.bounds import Log
from maintopt.mdp.constrained import COST, Blend, figures_of, keeps
from maintopt.mdp.evaluate import LongRun
from maintopt.mdp.process import Policy
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.unmixed import best_unmixed

_MAX_TUNED = 12  # past so many states, neighbours' intervals are scaled together


def unmixed_policy(model: InspectionModel, blend: Blend, log: Log) -> tuple[Policy | None, bool]:
    """The best policy met, and whether it is proved that none is better."""
    asset, before = model.asset, log.options.warm_start
    # A draw in which the recommendation does better than the best policy counts as one in which it breaks a limit.
    known = [before.taken] if log.options.is_draw and isinstance(before, PolicySolution) else []
    best, is_proved = best_unmixed(blend, log, [] if asset.continuous else known)
    taken, cost = (best.run.taken, best.figures[COST]) if best else (None, np.inf)
    if not asset.continuous:
        return taken, is_proved
    enough = blend.cost + log.options.tolerance * abs(blend.cost)
    for start in [*([taken] if taken else []), *known, *(point.run.taken for _, point in blend.parts)]:
        if cost > enough:
            pairs, intervals = choices_of(asset, start.process, start.rows)
            tuned_cost, intervals = _tuned(AssetStack.of(asset), pairs, intervals, blend)
            if tuned_cost < cost:
                taken, cost = among_options(asset, model, pairs, intervals), tuned_cost
    return taken, cost <= enough


def _tuned(stack: AssetStack, pairs: Ints, intervals: Floats, blend: Blend) -> tuple[float, Floats]:
    """The cost and the intervals at a local optimum within the limits. The cost is infinite if none is found."""
    from scipy.optimize import minimize

    shortest, longest = stack.asset.intervals[[0, -1]]
    group = np.arange(len(pairs)) * min(len(pairs), _MAX_TUNED) // len(pairs)
    groups = [intervals[group == each] for each in range(group[-1] + 1)]
    capped, caps, met = list(blend.caps), np.array(list(blend.caps.values())), [(np.inf, intervals)]

    @cache
    def figures(*logarithms: float) -> Floats:
        scaled = np.clip(intervals * np.exp(logarithms)[group], shortest, longest)
        found = figures_of(LongRun(policy_of(stack, pairs, scaled)))
        if keeps(found, blend.caps):
            met.append((found[COST], scaled))
        return found

    with warnings.catch_warnings(action="ignore"):  # of steps that scipy itself takes outside the bounds
        minimize(
            lambda at: figures(*at)[COST] / (abs(blend.cost) or 1),
            np.zeros(len(groups)),
            method="SLSQP",
            bounds=[np.log([shortest / each.max(), longest / each.min()]) for each in groups],
            constraints={"type": "ineq", "fun": lambda at: 1 - figures(*at)[capped] / np.maximum(caps, 1e-300)},
            options={"ftol": 1e-10, "maxiter": 50},
        )
    return min(met, key=lambda each: each[0])
