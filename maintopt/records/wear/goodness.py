"""Whether constant rates describe the records: the states found at visits, against those that the rates expect."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Mask
from maintopt.base.uncertainty import FITS_POORLY
from maintopt.errors import Problem, quoted
from maintopt.records.wear.result import StateCount
from maintopt.records.wear.visits import Spells

LEVEL = 0.05
# In a large file any flaw is significant, so a count must also be off by this share.
_MIN_MISS = 0.1


@dataclass(frozen=True)
class Comparison:
    """One count, among the spells that `among` describes. `trials` is None for failures, whose count is Poisson's."""

    among: str
    count: StateCount
    trials: int | None

    @property
    def p_value(self) -> float:
        """Two-sided, from the root of the deviance with a continuity correction."""
        expected = self.count.expected
        if abs(miss := self.count.observed - expected) <= 0.5:
            return 1.0
        observed = self.count.observed - math.copysign(0.5, miss)
        if self.trials is None:
            half_deviance = _log_ratio(observed, expected) - (observed - expected)
        else:
            half_deviance = _log_ratio(observed, expected) + _log_ratio(self.trials - observed, self.trials - expected)
        return math.erfc(math.sqrt(max(half_deviance, 0)))

    @property
    def is_material(self) -> bool:
        observed, expected = self.count.observed, self.count.expected
        return abs(observed - expected) > _MIN_MISS * max(observed, expected)


def misfit(spells: Spells, counts_of: Callable[[Mask | None], Sequence[StateCount]]) -> Problem | None:
    """A warning if some count is further from its expectation than chance explains.

    The counts are those of each state left and state found: in all spells; in short and long ones; and in those whose
    unit had, or had not, stayed in that state through the spell before. A Markov chain forgets that, and wear with a
    memory does not. The smallest p-value is compared with LEVEL over their number (Bonferroni). A sum of unequal
    Bernoulli trials varies less than a binomial count, and fitting narrows the differences, so the test is cautious.
    """
    comparisons = list(_comparisons(spells, counts_of))
    worst = min((each for each in comparisons if each.is_material), key=lambda each: each.p_value, default=None)
    if worst is None or worst.p_value * len(comparisons) >= LEVEL:
        return None
    count = worst.count
    found = "stayed there" if count.found == count.start else f"were next found in {quoted(count.found)}"
    return Problem(
        spells.rows[np.empty(0, int)].place,
        f"the wear model {FITS_POORLY}: of the units left in {quoted(count.start)}{worst.among}, {count.observed:,} "
        f"{found}, where the rates expect {count.expected:,.1f}. Treat the answer as rough. A missing rate, unlike "
        "units in one file, or wear that speeds up with age can each cause this; `fit` shows the counts.",
    )


def _comparisons(spells: Spells, counts_of: Callable[[Mask | None], Sequence[StateCount]]) -> Iterator[Comparison]:
    parts: list[tuple[str, Mask | None, bool]] = [("", None, True)]
    if spells.lingered.any() and not spells.lingered.all():
        parts.append((" that had been in it since the visit before", spells.lingered, True))
        parts.append((" that had not been in it since the visit before", ~spells.lingered, True))
    short = spells.length <= (middle := float(np.median(spells.length)))
    if not short.all():
        # A failure ends its own spell, so failures cannot be sorted by length.
        parts.append((f" and seen again within a time of {middle:.3g}", short, False))
        parts.append((f" and not seen for a time of {middle:.3g}", ~short, False))
    for among, rows, with_failures in parts:
        counts, trials = counts_of(rows), dict[str, int]()
        for count in counts:
            if not count.announced:
                trials[count.start] = trials.get(count.start, 0) + count.observed
        for count in counts:
            if count.announced and with_failures:
                yield Comparison(among, count, None)
            elif not count.announced and 0 < count.expected < trials[count.start] - 1e-9:
                yield Comparison(among, count, trials[count.start])


def _log_ratio(observed: float, expected: float) -> float:
    return observed * math.log(observed / max(expected, 1e-300)) if observed > 0 else 0.0
