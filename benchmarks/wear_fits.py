"""Fits to simulated condition histories: how near the truth they come, and how often they are said to fit poorly."""

from pathlib import Path

import numpy as np

import maintopt
from benchmarks.measure import Line, saved
from maintopt.base.results import FITS_POORLY
from maintopt.errors import MaintoptError
from maintopt.inputs.table import Rows
from maintopt.records.rates_data import Wear, in_order, pair_visits
from maintopt.records.rates_fit import fit_rates
from maintopt.records.visits import Visits
from tests.simulated_ratings import RATES, SCENARIO, simulate_ratings

_STATES, _VISITS = ("good", "worn", "poor", "failed"), 7


def is_called_poor(seed, units, shape, is_announced):
    """Each stay is Weibull, so constant rates are right for the shape 1. None if the records allow no fit."""
    random = np.random.default_rng(seed)
    changes = np.cumsum([3.3, 4.0, 2.5] * random.weibull(shape, (units, 3)), axis=1)
    times = np.cumsum(random.uniform(0.5, 3, (units, _VISITS)) * (np.arange(_VISITS) > 0), axis=1)
    if is_announced:
        times = np.minimum(times, changes[:, -1:])
    states = (times[:, :, None] >= changes[:, None, :]).sum(axis=2).ravel()
    rows = Rows("simulated", np.arange(len(states)))
    visits = Visits(np.repeat(np.arange(units), _VISITS), times.ravel(), states, states, rows)
    announced = np.array([False, False, False, is_announced])
    spells = pair_visits(visits, in_order(visits, _STATES, announced), announced)
    try:
        fit = fit_rates(spells, Wear(_STATES, announced, np.zeros((4, 4)), ((0, 1), (1, 2), (2, 3))))
    except MaintoptError:
        return None
    return any(warning.code == FITS_POORLY for warning in fit.warnings)


def wear_fits(runs=200):
    for shape, sizes in ((1, (10, 100, 1000)), (2, (100,))):
        for units in sizes:
            found = [is_called_poor(seed, units, shape, seed % 2 == 1) for seed in range(runs)]
            fitted = [each for each in found if each is not None]
            share, is_right = sum(fitted) / len(fitted), shape == 1
            yield Line(
                f"'fits poorly', {units:,} units, {'constant rates' if is_right else 'Weibull stays of shape 2'}",
                f"{sum(fitted)} of {len(fitted)} fits",
                "",
                f"{share:.1%}",
                "at most 5%" if is_right else "at least 50%",
                share <= 0.05 if is_right else share >= 0.5,
            )


def _history(*given, **named):
    Path("ratings.csv").write_text(simulate_ratings(*given, **named))
    return saved(SCENARIO)


def ratings(runs=40):
    """Simulated ratings of 1,000 units: the rate into the worst state, and the backtest."""
    years = list(range(2004, 2024, 2))
    for name, visits, plant in (
        ("unrecorded repairs, two-yearly visits", years[:6], {}),
        ("two visits, ten years apart", years[::5], {}),
        ("10% misrated", years[:6], {"repairs": 0, "misrating": 0.1}),
        ("both", years[:6], {"misrating": 0.1}),
    ):
        rates = [maintopt.fit(_history(seed, 1000, visits, **plant)).estimates[1] for seed in range(runs)]
        ratio = np.median([each.value for each in rates]) / RATES[1]
        covered = f"{sum(each.low < RATES[1] < each.high for each in rates)} of {runs} cover it"
        yield Line(name, f"{ratio:.2f} of the true rate", "", covered, "0.85 to 1.15", abs(ratio - 1) < 0.15)
    for name, change in (("steady", (1, 1)), ("sixfold repairs", (1, 6)), ("wear 50% faster", (1.5, 1))):
        names = (_history(seed, 1000, years, misrating=0.05, change=(2014, *change)) for seed in range(runs))
        held, is_sound = sum(maintopt.backtest(name, from_=2016).holds for name in names), change[0] == 1
        met = held >= 0.85 * runs if is_sound else held <= 0.1 * runs
        yield Line(f"backtest, {name}", f"holds in {held} of {runs}", "", "", "most" if is_sound else "few", met)


SUITES = {"wear-fits": wear_fits, "ratings": ratings}
