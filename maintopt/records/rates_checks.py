"""Whether a condition history can determine the rates of wear, and whether constant rates describe it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import FITS_POORLY, Estimate
from maintopt.errors import Diagnostic, Diagnostics, InputError, Place, quoted
from maintopt.numerics.mle import Maximum
from maintopt.records.rates_data import Spells, Wear, spell_totals

_SIGNIFICANCE = 0.05
# In a large file any flaw is significant, so a count must also be off by this share.
_MIN_MISS = 0.1
_WIDE_INTERVAL = 10


@dataclass(frozen=True)
class StateCount:
    """How often a unit left in `start` was next found in `found`, and how often the fitted rates expect it."""

    start: str
    found: str
    observed: int
    expected: float
    announced: bool = False  # `found` names the announced failures, which are counted together


def with_unrecorded_work(wear: Wear, spells: Spells) -> Spells:
    """The spells with a warning about those that wear cannot explain. One from an announced failure tells nothing."""
    unexplained = ~wear.explains(spells)
    if not unexplained.any():
        return spells
    kept, count = spells[~wear.announced[spells.start]], int(unexplained.sum())
    warning = Diagnostic.warning(
        "unrecorded-work",
        spells.rows[unexplained].place,
        f"{_changes(wear, spells[unexplained])}. That is {count:,} of the {len(unexplained):,} pairs of visits. They "
        "are put down to work that nobody recorded and to ratings that are one state off. The rates of wear allow "
        "for both, and the forecast has no such work in it.",
        option="on_improvement",
    )
    counts = {"spells": len(kept.length), "dated_failures": int(wear.announced[kept.found].sum()), "unexplained": count}
    return replace(kept, counts=spells.counts | counts, warnings=(*spells.warnings, warning))


def _changes(wear: Wear, spells: Spells) -> str:
    first = int(spells.rows.lines.argmin())
    start, found = (quoted(wear.states[side[first]]) for side in (spells.start, spells.found))
    change = f"a unit left in {start} is next found in {found}"
    if len(spells.length) == 1:
        return f"{change} ({spells.rows}), a change that `rates` forbids"
    return f"{change}, one of {len(spells.length):,} changes that `rates` forbids ({spells.rows})"


def check_records(wear: Wear, spells: Spells) -> None:
    """Refuse changes of state that the model forbids, and rates that no spell can have used."""
    problems = Diagnostics()
    if not len(spells.length):
        message = "no unit was visited at two different times, so the records show no wear."
        raise InputError.at(spells.rows.place, message)
    seen, reaches = spell_totals(wear, spells) > 0, np.isfinite(wear.distance)
    if (unexplained := ~wear.explains(spells)).any():
        problems.error(
            spells.rows[unexplained].place,
            f"{_changes(wear, spells[unexplained])}. If work was done, put the state in which it left the unit under "
            "`after` on the earlier visit; or add `on_improvement: skip` beside `records`, to allow for work "
            "that nobody recorded and for ratings that waver. Else correct the row, or add the rate.",
        )
    sudden = (spells.length == 0) & (wear.distance[spells.start, spells.found] > 1) & ~unexplained
    if len(rows := spells.rows[sudden]):
        problems.error(
            rows.place,
            f"a unit fails at the very time it was seen in a state with no rate to that failure ({rows}). "
            "Correct the row, or give the failure a later time.",
        )
    problems.raise_errors()
    for (source, target), name in zip(wear.free, wear.names, strict=True):
        if wear.announced[source] or not seen[np.ix_(reaches[:, source], reaches[target])].any():
            _refuse_unused(wear, spells, source, name, problems)
    problems.raise_errors()


def _refuse_unused(wear: Wear, spells: Spells, source: int, name: str, problems: Diagnostics) -> None:
    state, stayed = quoted(wear.states[source]), (spells.start == source) & (spells.found == source)
    if stayed.any():
        rows = spells.rows[stayed]
        # With no event in a time T, a rate above 3 / T is ruled out at 95%.
        cause = (
            f"units stayed in {state} ({rows}), but none made this change, which only shows that it is below "
            f"{3 / spells.length[stayed].sum():.2g} (at 95%)"
        )
    else:
        rows = spells.rows
        cause = f"no visit ({rows}) finds a unit that can have made this change from {state}"
    problems.error(
        rows.place,
        f"the records cannot determine the rate {quoted(name)}: {cause}. Add records, or a number in place of `fit`.",
    )


def check_determined(wear: Wear, spells: Spells, maximum: Maximum, guess: Floats) -> None:
    """Refuse the rates along which the likelihood is flat, with the cause that their move from `guess` suggests."""
    problems, moved = Diagnostics(), maximum.point - guess
    for index in np.flatnonzero(maximum.undetermined):
        source = wear.free[index][0]
        rows, state = spells.rows[_passing_through(wear, spells, source)], quoted(wear.states[source])
        if moved[index] < -2:
            cause = "they are best explained without this change. Remove the rate, or write"
        elif moved[index] > 1:
            cause = f"units leave {state} too fast for the visits to see them there. "
            cause += "Merge it with another state, or write"
        else:
            cause = "other rates explain them just as well. Write"
        problems.error(
            rows.place,
            f"the records ({rows}) cannot determine the rate {quoted(wear.names[index])}: {cause} a number in place "
            "of `fit`.",
        )
    problems.raise_errors()


def uncertain_rates(wear: Wear, spells: Spells, estimates: Sequence[Estimate]) -> Iterator[Diagnostic]:
    for (source, _), rate in zip(wear.free, estimates, strict=True):
        if rate.high > _WIDE_INTERVAL * rate.low:
            rows = spells.rows[_passing_through(wear, spells, source)]
            message = (
                f"the records ({rows}) say little about the rate {quoted(rate.name)}: its 95% interval runs from "
                f"{rate.low:.2g} to {rate.high:.2g}, and is itself rough. Add records if you can."
            )
            yield Diagnostic.warning("rate-uncertain", rows.place, message)


def _passing_through(wear: Wear, spells: Spells, state: int) -> Mask:
    return np.isfinite(wear.distance[spells.start, state] + wear.distance[state, spells.found])


@dataclass(frozen=True)
class Comparison:
    """One count, among the spells that `among` describes. `trials` is None for failures, whose count is Poisson's."""

    among: str
    count: StateCount
    trials: int | None

    @property
    def p_value(self) -> float:
        """The two-sided p-value, from the root of the deviance with a continuity correction."""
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


def misfit(spells: Spells, counts_of: Callable[[Mask | None], Sequence[StateCount]]) -> Iterator[Diagnostic]:
    """A warning if some count is further from its expectation than chance explains.

    The counts are those of each state left and state found: in all spells; in short and long ones; and in those whose
    unit had, or had not, stayed in that state through the spell before. A Markov chain forgets that, and wear with a
    memory does not. The smallest p-value is compared with 5% over their number (Bonferroni). A sum of unequal
    Bernoulli trials varies less than a binomial count, and fitting narrows the differences, so the test is cautious.
    """
    comparisons = list(_comparisons(spells, counts_of))
    worst = min((each for each in comparisons if each.is_material), key=lambda each: each.p_value, default=None)
    if worst is None or worst.p_value * len(comparisons) >= _SIGNIFICANCE:
        return
    count = worst.count
    found = "stayed there" if count.found == count.start else f"were next found in {quoted(count.found)}"
    yield Diagnostic.warning(
        FITS_POORLY,
        Place(spells.rows.file),
        f"the wear model fits poorly: of the units left in {quoted(count.start)}{worst.among}, {count.observed:,} "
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
