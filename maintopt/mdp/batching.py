"""Many points of a sweep over a small markov scenario, solved together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.options import SolveOptions
from maintopt.base.outcomes import Outcomes, condensed
from maintopt.mdp.model import ProcessBatch, ProcessModel
from maintopt.mdp.solvers.batch import BatchOptimum, solve_together
from maintopt.scenario.scenario import Scenario
from maintopt.scenario.setting import Setting

MAX_BATCH_STATES = 64
MAX_BATCH_POINTS = 4096
_BATCH_NUMBERS = 1_000_000


def batch_size(model: ProcessModel, options: SolveOptions) -> int:
    process = model.process
    if options.method != "auto" or process.state_count > MAX_BATCH_STATES or model.limits:
        return 0
    fitting = _BATCH_NUMBERS // (process.row_count * process.state_count)
    return min(fitting, MAX_BATCH_POINTS) if fitting >= 16 else 0


def solve_batch(
    build: Callable[[Setting], ProcessBatch],
    scenario: Scenario[ProcessModel],
    swept: Mapping[str, Floats],
    options: SolveOptions,
    into: Outcomes,
) -> None:
    with np.errstate(all="ignore"):
        setting = scenario.batch_setting(swept)
        batch = build(setting)
    setting.problems.raise_errors()
    found = solve_together(batch, options.tolerance, options.max_iterations)
    found = replace(found, solved=found.solved & ~np.asarray(setting.invalid))
    labels, points = [option.label for option in batch.options], np.arange(len(found.solved))
    put_batch(into, points, found, batch.criterion.sign, batch.states, labels, batch.option_of[found.rows], {})


def put_batch(
    into: Outcomes,
    points: Ints,
    found: BatchOptimum,
    sign: float,
    states: Sequence[str],
    labels: Sequence[str],
    taken: Ints,
    figures: Mapping[str, Floats],
) -> None:
    """Record those of the `points` that are solved. `taken` has the number of a label, by state and point."""
    if not found.solved.any():
        return
    taken = taken[:, found.solved]
    # Neighbouring points mostly share a policy, so only the first of each run is looked up.
    is_new = np.append(True, (taken[:, 1:] != taken[:, :-1]).any(axis=0))
    code = cache(lambda at: into.code_of(condensed(dict(zip(states, map(labels.__getitem__, at), strict=True)))))
    codes = np.array([code(tuple(chosen)) for chosen in taken[:, is_new].T.tolist()])
    numbers = {"objective": sign * found.objective + 0.0, "error_bound": found.error_bound}
    numbers |= {"availability": found.availability, "failure_rate": found.failure_rate, **figures}
    into.put(
        points[found.solved], {name: each[found.solved] for name, each in numbers.items()}, codes[np.cumsum(is_new) - 1]
    )
