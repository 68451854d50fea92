"""Rates of wear, fitted to a condition history by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import FITS_POORLY, Context, Estimate, Fit
from maintopt.errors import Diagnostic, Diagnostics, InputError, NoAnswerError, quoted
from maintopt.inputs.schema import Reader
from maintopt.inputs.yaml import Node
from maintopt.numerics.expm import TransitionMatrices
from maintopt.numerics.mle import Maximum, NotConvergedError, log_estimate, maximise
from maintopt.records.common import CachedFit, FitCache, RateSpec, shared_tally
from maintopt.records.rates_data import (
    VISIT_COLUMNS,
    LastVisits,
    Spells,
    in_order,
    last_visits,
    pair_visits,
    read_ratings,
    read_visits,
)
from maintopt.scenario.parameters import BuildContext, UnevenBatchError
from maintopt.scenario.tables import read_table_node

# Wear rates fitted to records, with the counts that show how well they match.


if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class StateCount:
    """How often a unit left in `start` was next found in `found`, and how often the fitted rates expect it."""

    start: str
    found: str
    observed: int
    expected: float
    announced: bool = False  # `found` names the announced failures, which are counted together


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit(Fit):
    shown_as = "rate fit"

    states: tuple[StateCount, ...]


# The wear model whose rates are to be fitted, and what can be said about it and the records before any search.


@dataclass(frozen=True, eq=False)
class Wear:
    """`fixed` holds the rates given as numbers, `free` the (from, to) of the others. `announced` states end a run."""

    states: tuple[str, ...]
    announced: Mask
    fixed: Floats
    free: tuple[tuple[int, int], ...]

    @property
    def names(self) -> list[str]:
        return [f"{self.states[source]}->{self.states[target]}" for source, target in self.free]

    @cached_property
    def free_cells(self) -> tuple[Ints, Ints]:
        sources, targets = np.array(self.free).T
        return sources, targets

    def rates(self, fitted: Floats) -> Floats:
        rates = self.fixed.astype(float)
        rates[self.free_cells] = fitted
        rates[self.announced] = 0
        return rates

    @cached_property
    def distance(self) -> Floats:
        """The fewest changes that lead from one state to another; infinite where none do."""
        distance = np.where(self.rates(np.ones(len(self.free))) > 0, 1.0, np.inf)
        np.fill_diagonal(distance, 0)
        for middle in range(len(distance)):
            distance = np.minimum(distance, distance[:, middle, None] + distance[middle])
        return distance


def spell_totals(wear: Wear, spells: Spells, amounts: Floats | None = None) -> Floats:
    """The number of spells, or the sum of their `amounts`, by start and state found."""
    size = len(wear.states)
    return np.bincount(spells.start * size + spells.found, amounts, size * size).reshape(size, size).astype(float)


def without_unexplained(wear: Wear, spells: Spells) -> Spells:
    """The spells that wear can explain, with a warning about the others."""
    explained = np.isfinite(wear.distance[spells.start, spells.found])
    if explained.all():
        return spells
    kept, count = spells[explained], int((~explained).sum())
    warning = Diagnostic.warning(
        "unrecorded-work",
        spells.rows[~explained].place,
        f"{_changes(wear, spells[~explained])}. That is taken as work that nobody recorded, which leaves out "
        f"{count:,} of the {len(explained):,} pairs of visits. Wear before such work goes unseen, and a rating that "
        "only wavers counts as wear, so many such pairs distort the rates.",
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
        problems.error(spells.rows.place, "no unit was visited at two different times, so the records show no wear.")
        problems.raise_errors()
    seen, reaches = spell_totals(wear, spells) > 0, np.isfinite(wear.distance)
    if (unexplained := ~reaches[spells.start, spells.found]).any():
        problems.error(
            spells.rows[unexplained].place,
            f"{_changes(wear, spells[unexplained])}. If work was done, put the state in which it left the unit under "
            "`after` on the earlier visit; or add `on_improvement: skip` beside `records`, to leave out each such "
            "pair of visits as work that nobody recorded. Else correct the row, or add the rate.",
        )
    sudden = (
        (spells.length == 0) & (wear.distance[spells.start, spells.found] > 1) & reaches[spells.start, spells.found]
    )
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


def first_guess(wear: Wear, spells: Spells) -> Floats:
    """Changes over time spent, as if each spell took a shortest path and shared its time evenly along it."""
    counts, lengths = spell_totals(wear, spells), spell_totals(wear, spells, spells.length)
    distance, changes, spent = wear.distance, np.zeros_like(counts), np.zeros(len(counts))
    for start, found in np.argwhere(counts):
        on_path = distance[start] + distance[:, found] == distance[start, found]
        spent += on_path * lengths[start, found] / on_path.sum()
        changes += counts[start, found] * (
            (distance == 1) & (distance[start, :, None] + 1 + distance[:, found] == distance[start, found])
        )
    spent = np.where(spent > 0, spent, spells.length.mean() or 1.0)
    return ((changes + 0.5) / spent[:, None])[wear.free_cells]


# Whether constant rates describe the records: the states found at visits, against those that the rates expect.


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


def misfit(spells: Spells, counts_of: Callable[[Mask | None], Sequence[StateCount]]) -> Diagnostic | None:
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
    return Diagnostic.warning(
        FITS_POORLY,
        spells.rows[np.empty(0, int)].place,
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


# Wear rates from the states seen at irregular visits, and from exactly dated failures.


_STRETCH_WIDTHS = (1 / 4, 1 / 8, 1 / 32, 1 / 128)
_MIN_CHANCE = 1e-280
_WIDE_INTERVAL = 10


class _Terms(NamedTuple):
    """P; the matrix E that makes P E the chance or density of each ending; and P E."""

    matrices: TransitionMatrices
    ending: Floats
    likelihoods: Floats


def _times(stack: Floats, matrix: Floats) -> Floats:
    """As `stack @ matrix`, in one large product."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


class SpellLikelihood:
    """The log-likelihood of the spells, as a function of the logs of the free rates.

    A spell of length t from i adds log P_ij(t) if it ends with a visit that finds j. If it ends with entry to the
    announced failure j, it adds the log of the density sum_k P_ik(t) q_kj.
    """

    def __init__(self, wear: Wear, spells: Spells, width: float) -> None:
        self._wear, size = wear, len(wear.states)
        timed, sorts = spells.length > 0, spells.start * size + spells.found
        tally = shared_tally(spells.length[timed], sorts[timed], size * size, width)
        self.times = np.append(tally.times, 0.0)
        self.weights = np.vstack([tally.weights, np.bincount(sorts[~timed], minlength=size * size)])
        self.weights = self.weights.reshape(-1, size, size)
        self._latest: tuple[Floats, _Terms] | None = None

    def terms(self, point: Floats) -> _Terms:
        # A search asks for the value and then the gradient at the same point.
        if self._latest is None or not np.array_equal(self._latest[0], point):
            rates = self._wear.rates(np.exp(point))
            matrices = TransitionMatrices(rates, self.times)
            ending = np.where(self._wear.announced, rates, np.eye(len(rates)))
            likelihoods = np.maximum(_times(matrices.chances, ending), _MIN_CHANCE)
            self._latest = point.copy(), _Terms(matrices, ending, likelihoods)
        return self._latest[1]

    def log_likelihood(self, point: Floats) -> float:
        return float(np.vdot(self.weights, np.log(self.terms(point).likelihoods)))

    def gradient(self, point: Floats) -> Floats:
        matrices, ending, likelihoods = self.terms(point)
        adjoints = np.where(likelihoods > _MIN_CHANCE, self.weights / likelihoods, 0.0)
        by_ending = np.tensordot(matrices.chances, adjoints, ((0, 1), (0, 1))) * self._wear.announced
        return (matrices.gradient(_times(adjoints, ending.T)) + by_ending)[self._wear.free_cells] * np.exp(point)


@dataclass(frozen=True, eq=False)
class RatesFit:
    """The most likely rates, in the order of `wear.free`."""

    wear: Wear
    spells: Spells
    likelihood: SpellLikelihood
    maximum: Maximum

    @property
    def rates(self) -> Floats:
        return np.exp(self.maximum.point)

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        errors = np.sqrt(np.diag(self.maximum.covariance))
        return tuple(map(log_estimate, self.wear.names, self.rates.tolist(), errors.tolist()))

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        found = list(self.spells.warnings)
        for (source, _), rate in zip(self.wear.free, self.estimates, strict=True):
            if rate.high > _WIDE_INTERVAL * rate.low:
                rows = self.spells.rows[_passing_through(self.wear, self.spells, source)]
                message = (
                    f"the records ({rows}) say little about the rate {quoted(rate.name)}: its 95% interval runs from "
                    f"{rate.low:.2g} to {rate.high:.2g}, and is itself rough. Add records if you can."
                )
                found.append(Diagnostic.warning("rate-uncertain", rows.place, message))
        if poor := misfit(self.spells, self.state_counts):
            found.append(poor)
        return tuple(found)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """Sets of rates as likely as the records make them, a row each."""
        return np.exp(self.maximum.draw(random, count))

    def state_counts(self, among: Mask | None = None) -> tuple[StateCount, ...]:
        """Observed against expected endings of the spells from each state: of all, or of those `among`.

        A visit is expected to find j with chance P_ij(t) / S_i(t), where S is the chance of no announced failure.
        Announced failures are counted together: their expected number is the hazard run through, -log S_i(t).
        """
        spells = self.spells if among is None else self.spells[among]
        likelihood = self.likelihood if among is None else SpellLikelihood(self.wear, spells, _STRETCH_WIDTHS[0])
        states, announced, weights = self.wear.states, self.wear.announced, likelihood.weights
        running = likelihood.terms(self.maximum.point).matrices.chances * ~announced
        survival = np.maximum(running.sum(axis=2), _MIN_CHANCE)
        expected = np.einsum("ti,tij->ij", weights @ ~announced / survival, running)
        failures = (weights.sum(axis=2) * -np.log(survival)).sum(axis=0)
        observed, reaches = spell_totals(self.wear, spells), np.isfinite(self.wear.distance)
        counts = []
        for start in np.flatnonzero(observed.any(axis=1)):
            counts += [
                StateCount(states[start], states[found], int(observed[start, found]), float(expected[start, found]))
                for found in np.flatnonzero(reaches[start] & ~announced)
            ]
            if name := " or ".join(states[found] for found in np.flatnonzero(reaches[start] & announced)):
                failed = int(observed[start] @ announced)
                counts.append(StateCount(states[start], name, failed, float(failures[start]), announced=True))
        return tuple(counts)


def fit_rates(spells: Spells, wear: Wear) -> RatesFit:
    """Maximise the likelihood of the spells over the free rates. Visit times are taken not to depend on unseen wear.

    The likelihood is that of Kalbfleisch and Lawless (1985) for panel data, and the search is Newton's method on the
    logs of the rates, with an exact gradient. It runs on condensed spell lengths, and its answer is accepted once a
    finer condensing gives the same log-likelihood to 9 digits. Raises InputError if the records break the model or
    cannot determine a rate, and NoAnswerError if the search did not converge.
    """
    check_records(wear, spells)
    guess = np.log(first_guess(wear, spells))
    point, maximum = guess, None
    try:
        for width in _STRETCH_WIDTHS:
            likelihood = SpellLikelihood(wear, spells, width)
            if maximum and math.isclose(likelihood.log_likelihood(point), maximum.log_likelihood, rel_tol=1e-9):
                return RatesFit(wear, spells, likelihood, maximum)
            maximum = maximise(likelihood.log_likelihood, likelihood.gradient, point)
            point = maximum.point
            _check_possible(wear, spells, likelihood, point)
            _check_determined(wear, spells, maximum, guess)
    except NotConvergedError:
        _check_possible(wear, spells, likelihood, point)
    raise NoAnswerError(
        f"{spells.rows.file}: the fit of the rates to the records ({spells.rows}) did not converge, so there is no "
        "estimate. Write numbers for some of the rates, or merge states that are seldom seen."
    )


def _passing_through(wear: Wear, spells: Spells, state: int) -> Mask:
    return np.isfinite(wear.distance[spells.start, state] + wear.distance[state, spells.found])


def _check_possible(wear: Wear, spells: Spells, likelihood: SpellLikelihood, point: Floats) -> None:
    """Refuse spells whose chance is too small for a float, since they would otherwise be left out unnoticed."""
    vanished = (likelihood.terms(point).likelihoods <= _MIN_CHANCE) & (likelihood.weights != 0)
    if vanished.any():
        moment, start, found = np.argwhere(vanished)[0]
        alike = np.flatnonzero((spells.start == start) & (spells.found == found))
        row = alike[np.argmin(np.abs(spells.length[alike] - likelihood.times[moment]))]
        raise InputError.at(
            spells.rows[np.array([row])].place,
            f"a unit left in {quoted(wear.states[start])} is found in {quoted(wear.states[found])} a time of "
            f"{spells.length[row]:g} later, which the rates make all but impossible. Check the time of this visit and "
            "of the one before, and the unit of any rate given as a number.",
        )


def _check_determined(wear: Wear, spells: Spells, maximum: Maximum, guess: Floats) -> None:
    problems, moved = Diagnostics(), maximum.point - guess
    for index in np.flatnonzero(maximum.undetermined):
        source = wear.free[index][0]
        rows, state = spells.rows[_passing_through(wear, spells, source)], quoted(wear.states[source])
        if moved[index] < -2:
            cause = "they are best explained without this change. Remove the rate, or write"
        elif moved[index] > 1:
            cause = (
                f"units leave {state} too fast for the visits to see them there. Merge it with another state, or write"
            )
        else:
            cause = "other rates explain them just as well. Write"
        problems.error(
            rows.place,
            f"the records ({rows}) cannot determine the rate {quoted(wear.names[index])}: {cause} a number in place "
            "of `fit`.",
        )
    problems.raise_errors()


# A scenario's wear rates, at their estimates or at a draw from them.


class FittedWear:
    """The spells between visits, and the rates of the scenario in file order."""

    def __init__(
        self,
        states: tuple[str, ...],
        announced: Mask,
        specs: Sequence[RateSpec],
        spells: Spells,
        last_visits: LastVisits,
        *,
        skip_unexplained: bool,
    ) -> None:
        self._states, self._announced, self._specs, self._spells = states, announced, specs, spells
        self.last_visits, self._skip_unexplained = last_visits, skip_unexplained
        self._free = np.array([spec.rate is None for spec in specs])
        self._fits = FitCache[RatesFit](0)

    def rates(self, fixed: Floats, context: BuildContext) -> Floats:
        """Every rate, from those that are given as numbers."""
        kept, rates = self._fit(fixed, context), np.array(fixed, dtype=float)
        rates[self._free] = kept.fit.rates if context.draw is None else kept.draws[context.draw]
        return rates

    def _fit(self, fixed: Floats, context: BuildContext) -> CachedFit[RatesFit]:
        if np.ndim(fixed) != 1:
            raise UnevenBatchError
        return self._fits.at(fixed[~self._free].tolist(), context, lambda: self._search(self._wear(fixed)))

    def _search(self, wear: Wear) -> RatesFit:
        return fit_rates(without_unexplained(wear, self._spells) if self._skip_unexplained else self._spells, wear)

    def _wear(self, fixed: Floats) -> Wear:
        given = np.zeros((len(self._states),) * 2)
        for spec, rate in zip(self._specs, fixed, strict=True):
            given[spec.source, spec.target] = 0.0 if spec.rate is None else rate
        free = tuple((spec.source, spec.target) for spec in self._specs if spec.rate is None)
        return Wear(self._states, self._announced, given, free)

    def result(self, context: Context, build_context: BuildContext) -> RateFit:
        fixed = np.array(
            [math.nan if spec.rate is None else spec.rate.value(build_context.values) for spec in self._specs]
        )
        fit = self._fit(fixed, build_context).fit
        return RateFit(
            context=context,
            estimates=fit.estimates,
            log_likelihood=fit.maximum.log_likelihood,
            counts=fit.spells.counts,
            states=fit.state_counts(),
        )


# From the table under `records:` to the spells between visits.


MAX_STATES = 50
MAX_FITTED_RATES = 200


def wear_records(
    keys: Mapping[str, Node], states: tuple[str, ...], announced: Mask, rates: Sequence[RateSpec], reader: Reader
) -> FittedWear | None:
    free = sum(spec.rate is None for spec in rates)
    if len(states) > MAX_STATES or free > MAX_FITTED_RATES:
        reader.problems.error(
            keys["records"].place,
            f"a fit may have {MAX_STATES} states and {MAX_FITTED_RATES} rates given as `fit`, and this one has "
            f"{len(states):,} and {free:,}. Merge neighbouring states into grades.",
        )
        return None
    faults = reader.problems.error_count
    ratings = read_ratings(keys.get("bands"), states, reader)
    skip = reader.word(keys.get("on_improvement"), "`on_improvement`", ("refuse", "skip")) == "skip"
    table = read_table_node(keys["records"], reader, VISIT_COLUMNS)
    if table is None or reader.problems.error_count > faults:
        return None
    with reader.problems.collecting():
        visits, table, times = read_visits(table, ratings, reader.time_unit, reader.date_order, reader.problems)
        order = in_order(visits, states, announced)
        spells, last = pair_visits(visits, order, announced), last_visits(visits, order, table, times)
        for warning in spells.warnings:
            reader.problems.add(warning)
        return FittedWear(states, announced, rates, spells, last, skip_unexplained=skip)
    return None
