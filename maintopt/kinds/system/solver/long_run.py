"""What a policy means in the long run, from all new."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.system.findings import LongRun
from maintopt.kinds.system.solver.evaluation import PolicyEvaluation

_MAY_BE_NOISE = 1e-9


def long_run(evaluation: PolicyEvaluation) -> LongRun:
    found = _means(evaluation, evaluation.shares)
    rates = (found.openings, *found.replacements, found.failures, found.opens_down, found.stays_down)
    if any(0 < rate < _MAY_BE_NOISE for rate in rates):
        return _means(evaluation, evaluation.recurrent_shares())
    return found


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
        running_cost=float(post_shares @ evaluation.after_decision([at.running_cost for at in system.components])),
        failures=float(post_shares @ evaluation.after_decision(failing)),
        opens_down=opens_down,
        stays_down=stays_down,
        downtime=stays_down + system.forced_duration * max(opens_down - stays_down, 0),
    )
