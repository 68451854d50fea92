"""Are a repairable machine's failures getting more frequent?"""

from __future__ import annotations

import math

import numpy as np

from maintopt.records.lives.evidence import Trend
from maintopt.records.lives.lives import Lives


def laplace_trend(lives: Lives) -> Trend | None:
    """U = sum(t - T/2) / sqrt(sum(T**2 / 12)) over the failures, where T is the time that its machine was watched.

    At a steady rate, which may differ by machine, each failure is uniform over T. A failure that ends the watch
    only marks T. Gaps in the watch are cut out, and a failure found later is put in the middle of its window.
    None unless the rows are histories with some failure to test.
    """
    if lives.machine is None:
        return None
    ordered = lives[np.lexsort((lives.entry, lives.time, lives.machine))]
    assert ordered.machine is not None
    is_last = np.append(np.diff(ordered.machine) != 0, True)
    machine = np.cumsum(is_last) - is_last
    watched = np.cumsum(ordered.time - ordered.entry)
    watched -= np.append(0.0, watched[is_last])[machine]
    totals = watched[is_last][machine]
    weights = np.where(ordered.failed & ~is_last, ordered.weights, 0.0)
    variance = float(weights @ totals**2) / 12
    if not variance > 0:
        return None
    statistic = float(weights @ (watched - (ordered.time - ordered.survived) / 2 - totals / 2)) / math.sqrt(variance)
    p_value = math.erfc(abs(statistic) / math.sqrt(2))
    return Trend(statistic, p_value, "none" if p_value >= 0.05 else "rising" if statistic > 0 else "falling")
