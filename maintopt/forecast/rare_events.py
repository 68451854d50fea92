"""Noticing that the runs have seldom or never drawn an event that matters to the cost."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from maintopt.arrays import Floats
from maintopt.forecast.result import Simulated
from maintopt.forecast.simulation import Simulation
from maintopt.forecast.summary import Summary

_FEW = 10
_MATERIAL = 0.05  # of the mean cost
_STANDARD_ERRORS = 5
_MEANS = {
    "exact": "The means are exact and include it, but the percentiles do not show it.",
    "conditional": "The means allow for its chance in the states that were reached, but may still be off by more than "
    "their standard errors, and the percentiles do not show it. Use more --runs.",
    "sampled": "The means may be far off, and their standard errors too small. Use more --runs.",
}


def seldom_drawn(simulation: Simulation, found: Summary, check: Simulated, can_fail: Callable[[], bool]) -> str | None:
    """The warning, if one is due."""
    costs, mean = found.drawn[:, 0], found.total.cost.mean
    is_missed = _differs(float(costs.mean()), float(costs.std(ddof=1)) / len(costs) ** 0.5, mean) or _rests_on_few(
        costs
    )
    if found.means != "exact" and not is_missed:
        is_missed = _differs(check.mean, check.standard_error, simulation.exact)
        if simulation.dearest is None:
            is_missed |= float(found.drawn[:, 1].sum()) < _FEW and can_fail()
        else:
            # An event that is not seen in n runs may still have a chance of 3 / n.
            could_matter = 3 * simulation.dearest / len(costs) > _MATERIAL * abs(mean)
            is_missed |= could_matter and int(np.count_nonzero(costs >= simulation.dearest / 2)) < _FEW
    return (
        f"a dear event was seldom or never drawn in {len(costs):,} runs. {_MEANS[found.means]}" if is_missed else None
    )


def _differs(sampled: float, standard_error: float, known: float) -> bool:
    return abs(sampled - known) > max(_STANDARD_ERRORS * standard_error, _MATERIAL * abs(known), 1e-9)


def _rests_on_few(costs: Floats) -> bool:
    """Whether a few runs make most of the spread, and much of the mean."""
    if len(costs) < 10 * _FEW:
        return False
    excess = np.sort(np.abs(costs - np.median(costs)))
    few = excess[1 - _FEW :]
    return bool(few @ few > 0.8 * (excess @ excess) and few.sum() > _MATERIAL * np.abs(costs).sum())
