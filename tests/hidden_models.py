"""Made-up hidden processes, built from arrays."""

from dataclasses import replace

import numpy as np

from maintopt.base.results import Criterion
from maintopt.mdp.process import DecisionProcess, Option
from maintopt.numerics.sparse import SparseRows
from maintopt.pomdp.process import HiddenProcess


def hidden(moves, likelihood, cost, *, discount=None, horizon=None, start=None, sojourn=None, terminal=None):
    """`moves` is by option, state and state reached; `likelihood` by option, state reached and reading."""
    moves, likelihood, cost = (np.array(each, dtype=float) for each in (moves, likelihood, cost))
    options, count = cost.shape
    name = "horizon" if horizon else "discounted" if discount else "average"
    criterion = Criterion(name, discount=discount, horizon=horizon)
    rows, nothing = SparseRows.from_dense(moves.transpose(1, 0, 2).reshape(-1, count)), np.zeros(cost.size)
    seen = DecisionProcess(
        states=[f"s{state}" for state in range(count)],
        options=[Option(f"a{option}") for option in range(options)],
        first_row=np.arange(count + 1) * options,
        option_of=np.tile(np.arange(options), count),
        transitions=rows,
        kernel=rows,
        factor=criterion.factor,
        discount_loss=nothing + (1 - criterion.factor),
        cost=cost.T.ravel(),
        sojourn=nothing + 1 if sojourn is None else np.array(sojourn, dtype=float).T.ravel(),
        downtime=nothing,
        failures=nothing,
        cost_parts={},
        criterion=criterion,
        start=np.eye(count)[0] if start is None else np.array(start, dtype=float),
        terminal=terminal,
    )
    readings = [f"r{reading}" for reading in range(likelihood.shape[2])]
    return HiddenProcess(seen=seen, readings=readings, likelihood=likelihood, group=np.zeros(count, dtype=int))


def at_random(seed, states=3, options=3, readings=2, **objective):
    """Sparse enough for some to have several closed classes, and readings that cannot come."""
    random = np.random.default_rng(seed)

    def chances(*shape):
        weights = random.random(shape) ** 3 * (random.random(shape) < 0.7)
        weights[..., 0] += weights.sum(axis=-1) == 0
        return weights / weights.sum(axis=-1, keepdims=True)

    moves, likelihood = chances(options, states, states), chances(options, states, readings)
    return hidden(moves, likelihood, 1 + 9 * random.random((options, states)), start=chances(states), **objective)


def wear(states, *, life=25.0, noise=(0.25, 0.08), prices=(0.5, 1.5), announced=True, failure=100.0, **objective):
    """Run, two inspections with three readings, and replace. Failure comes after about `life` steps."""
    level, pace = np.arange(states) / (states - 1), (states - 1) / life
    jumps = np.cumprod(np.append(np.exp(-pace), pace / np.arange(1, states)))
    run = np.zeros((states, states))
    for state in range(states):
        run[state, state:-1] = jumps[: states - 1 - state]
        run[state, -1] = max(1 - run[state].sum(), 0)
    likelihood = np.zeros((4, states, 4))
    likelihood[[0, 3], :, 0] = 1
    for option, spread in enumerate(noise, 1):
        weights = np.exp(-0.5 * ((level[:, None] - [0.15, 0.5, 0.85]) / spread) ** 2)
        likelihood[option, :, :3] = weights / weights.sum(axis=1, keepdims=True)
    if announced:
        likelihood[:, -1] = [0, 0, 0, 1]
    running = np.append(4 * level[:-1] ** 2 * 25 / life, 60 if announced else 20)
    cost = [running, running + prices[0], running + prices[1], 30 + failure * (level == 1)]
    process = hidden([run, run, run, np.tile(run[0], (states, 1))], likelihood, cost, **objective)
    return replace(process, group=1 * (announced & (level == 1)))
