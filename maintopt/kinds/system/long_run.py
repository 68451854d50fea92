"""The long-run figures of a system under a policy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import Indicators
from maintopt.kinds.system.evaluate import PolicyEvaluation
from maintopt.kinds.system.model import System

_MAY_BE_NOISE = 1e-9


@dataclass(frozen=True)
class LongRun:
    """Means per period. `replacements` and `prices` are by component, for all its units together."""

    openings: float
    replacements: tuple[float, ...]
    prices: tuple[float, ...]
    running_cost: float
    failures: float
    opens_down: float  # the share of periods that open with the system not working
    stays_down: float  # and in which it still does not work after the replacements
    downtime: float

    def indicators(self, system: System) -> Indicators:
        rates, costs = {"any replacement": self.openings}, {"setup": system.setup_cost * self.openings}
        for part, rate, price in zip(system.components, self.replacements, self.prices, strict=True):
            rates[f"replace {part.name}"] = rate
            costs[f"action: replace {part.name}"] = price
        costs |= {"state": self.running_cost, "outage": system.outage_cost * self.stays_down}
        if system.forced_cost:
            costs["forced outages"] = system.forced_cost * self.opens_down
        shares = 1 - self.downtime, self.downtime
        return Indicators(1 - self.downtime, self.failures, rates, costs, ("working", "down"), shares)


def long_run(evaluation: PolicyEvaluation) -> LongRun:
    means = _means(evaluation, evaluation.shares)
    rates = (means.openings, *means.replacements, means.failures, means.opens_down, means.stays_down)
    if any(0 < rate < _MAY_BE_NOISE for rate in rates):
        return _means(evaluation, evaluation.recurrent_shares())
    return means


def _means(evaluation: PolicyEvaluation, post_shares: Floats) -> LongRun:
    policy, system = evaluation.policy, evaluation.policy.system
    states, shares = evaluation.before_decision(post_shares)
    opens_down = min(float(shares[system.down[states]].sum()), 1.0)
    stays_down = min(float(post_shares[system.down[evaluation.chain.post_states]].sum()), 1.0)
    opened = policy.opened[states]
    states, shares = states[opened].astype(np.int32), shares[opened]
    after, new = policy.after[states], policy.new_replaced(states)
    taken = []
    for axis, part in enumerate(system.components):
        taken.append(part.counts.taken(system.part_of(states, axis), system.part_of(after, axis), shares))
        taken[-1][0] = shares @ new[axis]
    failing = [np.append(part.wear[:-1, -1], 0) for part in system.components]
    return LongRun(
        openings=float(shares.sum()),
        replacements=tuple(float(by_level.sum()) for by_level in taken),
        prices=tuple(float(own @ part.replace_cost) for own, part in zip(taken, system.components, strict=True)),
        running_cost=float(post_shares @ evaluation.after_decision([part.running_cost for part in system.components])),
        failures=float(post_shares @ evaluation.after_decision(failing)),
        opens_down=opens_down,
        stays_down=stays_down,
        downtime=stays_down + system.forced_duration * max(opens_down - stays_down, 0),
    )
