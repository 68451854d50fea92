"""The backtest of a condition history: how many ratings fall after a cut, and how many the earlier visits foretell."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics.mle import NotConvergedError, central_range
from maintopt.records.evidence import Prediction
from maintopt.records.misrating import Histories, MisratedFit, Model, Process
from maintopt.records.rates_data import Spells
from maintopt.records.rates_fit import MIN_CHANCE, RatesFit, not_converged

_DRAWS, _COUNTS_PER_DRAW = 100, 100


def predict_falls(fit: RatesFit, spells: Spells, starts: Floats, scale: float) -> Prediction:
    """The falls in periods that start so, from the fit to the `spells` that end before the first.

    A pair of visits adds its chance of a fall, given the unit's earlier ratings and that this one is no better. So the
    work that goes unrecorded hardly counts, and its rates after the cut are fitted afresh. An announced failure ends
    its own spell, so each spell adds the hazard of one that it ran through. `scale` is a moment in time units.
    """
    wear, random = fit.wear, np.random.default_rng(0)
    era_starts, (known, *drawn) = _processes(fit, random)
    model = Model(wear, spells, np.append(era_starts, starts[0]), (), known)
    try:
        work = model.maximum(model.usual).point
    except NotConvergedError:
        raise not_converged(spells) from None
    is_held = (spells.end >= starts[0]) & wear.explains(spells)
    held = spells[is_held]
    distance, is_visit = wear.distance[held.start], ~wear.announced[held.found]
    is_no_better = np.isfinite(distance)

    # A spell that reaches over the cut has had no announced failure before it.
    until_cut = np.clip(spells.length - (spells.end - starts[0]) * scale, 0, spells.length)
    earlier = (
        Histories(replace(spells, length=until_cut), wear.announced, model.era_starts) if wear.announced.any() else None
    )

    def chances(known: Process) -> tuple[Floats, Floats]:
        running = model.histories.foreseen(process := model.process(work, known))[is_held]
        no_better = np.maximum((running * is_no_better).sum(axis=1), MIN_CHANCE)
        falls = is_visit * (running * (is_no_better & (distance > 0))).sum(axis=1) / no_better
        if earlier is None:
            return falls, 0 * falls
        lasted = np.where(until_cut > 0, earlier.foreseen(process).sum(axis=1), 1.0)[is_held]
        return falls, -np.log(np.clip(running.sum(axis=1) / lasted, MIN_CHANCE, 1))

    period = np.searchsorted(starts, held.end, side="right") - 1
    observed, expected = (
        np.bincount(period, each, len(starts)) for each in (held.start != held.found, sum(chances(known)))
    )
    low, high = central_range(np.concatenate([_counts(*chances(each), random) for each in drawn]))
    return Prediction("falls", observed.astype(float), expected.astype(float), math.floor(low), math.ceil(high))


def _processes(fit: RatesFit, random: np.random.Generator) -> tuple[Floats, list[Process]]:
    """Where the fit's eras start, and its process: at the estimates, and then at draws from them."""
    if isinstance(fit, MisratedFit):
        points = [fit.whole.point, *fit.whole.draw(random, _DRAWS)]
        return fit.model.era_starts, [fit.model.process(point) for point in points]
    values = [fit.value, *(fit.draw(random, _DRAWS) if fit.wear.free else [fit.value] * _DRAWS)]
    rates, size = [fit.wear.rates(each)[None] for each in values], len(fit.wear.states)
    return np.zeros(0), [Process(each, 0 * each, 0.0, np.full(size, 1 / size)) for each in rates]


def _counts(chances: Floats, hazards: Floats, random: np.random.Generator) -> Floats:
    """Some totals, in which a binomial count of the same mean and variance stands for the sum of unequal trials."""
    mean = float(chances.sum())
    trials = int(np.ceil(mean**2 / (chances @ chances))) if mean > 1e-100 else 1
    totals = random.binomial(trials, min(mean / trials, 1), _COUNTS_PER_DRAW) + random.poisson(
        hazards.sum(), _COUNTS_PER_DRAW
    )
    return totals.astype(float)
