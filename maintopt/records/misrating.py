"""Rates of wear from ratings that also improve: a hidden Markov model, with unrecorded work and with misrating.

To leave out the pairs of visits that improve is no remedy. The wear before a repair goes unseen, and a rating that only
wavers counts as wear on its way down. So the true state is taken as hidden (Jackson and others, 2003).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import WEAR_CHANGED
from maintopt.errors import Diagnostic, InputError, Place, listing, quoted
from maintopt.numerics.expm import TransitionMatrices
from maintopt.numerics.mle import Maximum, NotConvergedError, maximise
from maintopt.records.checks import as_typed
from maintopt.records.rates_checks import check_determined, check_records
from maintopt.records.rates_data import Spells, Wear, spell_totals
from maintopt.records.rates_fit import MIN_CHANCE, RatesFit, first_guess, not_converged

MAX_CHANGES = 100  # sorts of unrecorded work
_MAX_VISITS = 100  # in a row; a longer history starts afresh, which loses little and keeps the passes short
_SIGNIFICANCE = 0.01
_MAX_MISRATING, _USUAL_MISRATING = 0.5, 0.03
# Of a normal prior on the logarithm of each number that is not wear. It keeps those finite that the records leave open.
_PRIOR_SD = 2.0


class Process(NamedTuple):
    """The rates are (eras, states, states). `shares` are those of the true states at a unit's first visit."""

    wear: Floats
    work: Floats
    misrating: float
    shares: Floats


class _Pass(NamedTuple):
    """By node: the chances of the true states before its rating and after it, and the chance of that rating."""

    before: Floats
    after: Floats
    chance: Floats
    matrices: list[TransitionMatrices]
    ending: Floats  # (eras, found, true): the chance of each rating, or the rate of each announced failure


class Histories:
    """The spells as a tree, in which units that share a history so far share a node. Each spell lies in one era.

    The first nodes are the starts: a rating of each state, and each state as known. The others follow by depth.
    """

    def __init__(self, spells: Spells, announced: Mask, era_starts: Floats) -> None:
        size, count, self._announced = len(announced), len(spells.start), announced
        self.era = np.searchsorted(era_starts, spells.end, side="right")
        steps, step = np.unique(self.era + 1j * spells.length, return_inverse=True)
        self._lengths = [(era, steps.imag[steps.real == era]) for era in np.unique(self.era).tolist()]
        depth = (np.arange(count) - np.maximum.accumulate(np.where(spells.goes_on, 0, np.arange(count)))) % _MAX_VISITS
        roots, self.node = spells.start + size * spells.is_exact, np.zeros(count, dtype=np.int64)
        keys: list[Ints] = [np.zeros(2 * size, dtype=np.int64)]
        self._ends = [2 * size]
        for level in range(depth.max() + 1):
            rows = np.flatnonzero(depth == level)
            parent = self.node[rows - 1] if level else roots[rows].astype(np.int64)
            own, node = np.unique((parent * len(steps) + step[rows]) * size + spells.found[rows], return_inverse=True)
            self.node[rows] = self._ends[-1] + node
            keys.append(own)
            self._ends.append(self._ends[-1] + len(own))
        self._parent, self._step, self._found = np.unravel_index(
            np.concatenate(keys), (self._ends[-1], len(steps), size)
        )
        self._node_era = steps.real.astype(int)[self._step]
        self._weights = np.bincount(np.append(self.node, roots[depth == 0])).astype(float)
        runs = np.outer(~announced, ~announced) * (np.eye(size, k=1) + np.eye(size, k=-1)) / 2
        self._slip = runs - np.diag(runs.sum(axis=1))  # the chances of the ratings move by this times `misrating`

    def _rated(self, process: Process) -> Floats:
        """The chance of each rating in each true state."""
        return np.eye(len(self._slip)) + process.misrating * self._slip

    def _forward(self, process: Process) -> _Pass:
        size, rates = len(self._announced), process.wear + process.work
        matrices = [TransitionMatrices(rates[era], lengths) for era, lengths in self._lengths]
        chances = np.concatenate([each.chances for each in matrices])
        rated = self._rated(process)
        ending = np.where(self._announced[:, None], rates.swapaxes(1, 2), rated)
        before, after, chance = *np.zeros((2, self._ends[-1], size)), np.zeros(self._ends[-1])
        for start, stop in zip([0, *self._ends], self._ends, strict=False):
            own = slice(start, stop)
            if start:
                before[own] = np.einsum("ni,nij->nj", after[self._parent[own]], chances[self._step[own]])
            joint = (
                before[own] * self._seen(ending, own) if start else np.vstack([rated * process.shares, np.eye(size)])
            )
            chance[own] = np.maximum(joint.sum(axis=1), MIN_CHANCE)
            after[own] = joint / chance[own, None]
        return _Pass(before, after, chance, matrices, ending)

    def _seen(self, ending: Floats, nodes: slice) -> Floats:
        return ending[self._node_era[nodes], self._found[nodes]]

    def log_likelihood(self, process: Process) -> float:
        return float(self._weights @ np.log(self._forward(process).chance))

    def gradient(self, process: Process) -> tuple[Floats, float, Floats]:
        """By each era's rates, by `misrating` and by the shares, from running the calculation backwards."""
        (before, after, chance, matrices, ending), size = self._forward(process), len(self._announced)
        chances, by_after, by_joint = np.concatenate([each.chances for each in matrices]), 0 * after, 0 * after
        for start, stop in reversed(list(zip([0, *self._ends], self._ends, strict=False))):
            own = slice(start, stop)
            rest = self._weights[own] - (by_after[own] * after[own]).sum(axis=1)
            by_joint[own] = (by_after[own] + rest[:, None]) / chance[own, None]
            if start:
                back = np.einsum("nij,nj->ni", chances[self._step[own]], by_joint[own] * self._seen(ending, own))
                heads = np.flatnonzero(np.diff(self._parent[own], prepend=-1))
                by_after[self._parent[own][heads]] = np.add.reduceat(back, heads)
        later = slice(2 * size, None)
        by_before, earlier = by_joint[later] * self._seen(ending, later), after[self._parent[later]]
        by_chances = np.stack(
            [_sums(self._step[later], each[:, None] * by_before, len(chances)) for each in earlier.T], 1
        )
        by_ending = _sums(self._node_era * size + self._found, by_joint * before, len(ending) * size).reshape(
            ending.shape
        )
        by_rates, first = (by_ending * self._announced[:, None]).swapaxes(1, 2), 0
        for (era, lengths), own_matrices in zip(self._lengths, matrices, strict=True):
            by_rates[era] += own_matrices.gradient(by_chances[first : (first := first + len(lengths))])
        by_rated, rated = by_ending.sum(axis=0) + by_joint[:size] * process.shares, self._rated(process)
        return by_rates, float(np.vdot(by_rated, self._slip)), (by_joint[:size] * rated).sum(axis=0)

    def foreseen(self, process: Process) -> Floats:
        """By spell, the chance of each rating given the unit's earlier ones. An announced failure takes the rest."""
        rated = self._rated(process) * ~self._announced
        return (self._forward(process).before @ rated)[self.node]


def _sums(bins: Ints, rows: Floats, count: int) -> Floats:
    return np.column_stack([np.bincount(bins, column, count) for column in rows.T])


class Model:
    """The likelihood as a function of a point, which holds the logarithms of what is fitted.

    It has the free rates of wear, for each era in `wear_of`; then each era's work; and then the misrating and the
    shares. Beside a `known` process, which has every era but the last, it has only the work of the last.
    """

    def __init__(
        self, wear: Wear, spells: Spells, era_starts: Floats, wear_of: tuple[int, ...], known: Process | None = None
    ) -> None:
        self.wear, self.era_starts, self.histories = wear, era_starts, Histories(spells, wear.announced, era_starts)
        self._wear_of, self._known, eras = wear_of, known, range(len(era_starts) + 1)
        self.wear_count = len(wear.free) * len(set(wear_of))
        parts = [spells[self.histories.era == era] for era in eras]
        seen = np.array([spell_totals(wear, each) for each in parts])
        is_open = np.isinf(wear.distance) & (seen[-1] if known else seen.sum(axis=0)).astype(bool)
        self._work = np.nonzero(is_open & (np.array(eras) >= (eras[-1] if known else 0))[:, None, None])
        spent = np.array([spell_totals(wear, each, each.length).sum(axis=1) for each in parts]) + spells.length.mean()
        usual = [np.log(((seen + 0.5) / 2 / spent[:, :, None])[self._work])]
        if not known:
            firsts = np.bincount(spells.start[~spells.goes_on & ~spells.is_exact], minlength=len(wear.states))
            usual += [np.log([_USUAL_MISRATING / (_MAX_MISRATING - _USUAL_MISRATING)]), np.log(firsts + 0.5)]
        self.usual = np.concatenate(usual)

    def process(self, point: Floats, known: Process | None = None) -> Process:
        """At this point; with another `known` process, if one is given."""
        known, amounts = known or self._known, np.exp(point)
        wear, work, rest = np.split(amounts, [self.wear_count, self.wear_count + len(self._work[0])])
        if known:
            process = known._replace(
                wear=np.concatenate([known.wear, known.wear[-1:]]),
                work=np.concatenate([known.work, 0 * known.work[:1]]),
            )
        else:
            by_era = np.split(wear, len(set(self._wear_of)))
            rates, shares = np.array([self.wear.rates(by_era[each]) for each in self._wear_of]), rest[1:]
            process = Process(rates, 0 * rates, _MAX_MISRATING * rest[0] / (1 + rest[0]), shares / shares.sum())
        process.work[self._work] = work
        return process

    def _departures(self, point: Floats) -> Floats:
        return np.append(np.zeros(self.wear_count), (point[self.wear_count :] - self.usual) / _PRIOR_SD)

    def _log_posterior(self, point: Floats) -> float:
        return self.histories.log_likelihood(self.process(point)) - float((self._departures(point) ** 2).sum()) / 2

    def _gradient(self, point: Floats) -> Floats:
        process = self.process(point)
        by_rates, by_misrating, by_shares = self.histories.gradient(process)
        by_wear = np.zeros((len(set(self._wear_of)), len(self.wear.free)))
        for era, own in enumerate(self._wear_of):
            by_wear[own] += (by_rates[era] * process.wear[era])[self.wear.free_cells]
        parts = [by_wear.ravel(), (by_rates * process.work)[self._work]]
        if not self._known:
            slope = process.misrating * (1 - process.misrating / _MAX_MISRATING)
            parts += [np.array([by_misrating * slope]), process.shares * (by_shares - by_shares @ process.shares)]
        return np.concatenate(parts) - self._departures(point) / _PRIOR_SD

    def maximum(self, start: Floats) -> Maximum:
        """Raises NotConvergedError."""
        return maximise(self._log_posterior, self._gradient, start)


@dataclass(frozen=True, eq=False)
class MisratedFit(RatesFit):
    """`maximum` is that of the latest wear alone, with the doubt about all else taken into its information."""

    model: Model
    whole: Maximum
    changed: tuple[Diagnostic, ...]

    @classmethod
    def of(cls, model: Model, spells: Spells, whole: Maximum) -> MisratedFit:
        own = np.zeros(len(whole.point), dtype=bool)
        own[model.wear_count - len(model.wear.free) : model.wear_count] = True
        across, rest = whole.information[own][:, ~own], whole.information[~own][:, ~own]
        information = whole.information[own][:, own] - across @ np.linalg.pinv(rest) @ across.T
        log_likelihood = model.histories.log_likelihood(model.process(whole.point))
        maximum = Maximum(whole.point[own], log_likelihood, information, whole.undetermined[own])
        return cls(model.wear, spells, maximum, model, whole, ())

    @property
    def misrating(self) -> float:
        return float(self.model.process(self.whole.point).misrating)

    @property
    def other_numbers(self) -> int:
        return len(self.whole.point) - len(self.wear.free) - 1  # the shares sum to 1

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return *self.changed, *super().warnings

    @cached_property
    def _foreseen(self) -> Floats:
        return self.model.histories.foreseen(self.model.process(self.whole.point))

    def expected(self, among: Mask | None) -> tuple[Floats, Floats]:
        rows, size = slice(None) if among is None else among, len(self.wear.states)
        start, running = self.spells.start[rows], self._foreseen[rows]
        survival, is_visit = np.maximum(running.sum(axis=1), MIN_CHANCE), ~self.wear.announced[self.spells.found[rows]]
        visits = _sums(start, running * (is_visit / survival)[:, None], size)
        return visits, np.bincount(start, -np.log(survival), size).astype(float)


def fit_misrated(spells: Spells, wear: Wear) -> MisratedFit:
    """The most likely wear. Where the earlier and the later half of the spells differ in it, that of the later.

    Each half has its own rates of work in any case, since those change with budgets. Raises InputError if the records
    cannot determine a rate, and NoAnswerError if the search did not converge.
    """
    explained = spells[wear.explains(spells)]
    check_records(wear, explained)
    if (count := int((np.isinf(wear.distance) & (spell_totals(wear, spells) > 0)).sum())) > MAX_CHANGES:
        message = f"the records show {count:,} sorts of change that `rates` forbids, and a fit may have {MAX_CHANGES}."
        raise InputError.at(spells.rows.place, f"{message} Merge neighbouring states into grades.")
    guess, middle = np.log(first_guess(wear, explained)), _middle(spells)
    model = Model(wear, spells, middle, (0,) * (len(middle) + 1))
    try:
        fit = MisratedFit.of(model, spells, model.maximum(np.append(guess, model.usual)))
    except NotConvergedError:
        raise not_converged(spells) from None
    check_determined(wear, spells, fit.maximum, guess)
    return (_later_half(fit) if len(middle) and wear.free else None) or fit


def _middle(spells: Spells) -> Floats:
    """The first moment after the median end of a spell, if most units have three or more visits; or else nothing."""
    by_unit, ends = np.unique(spells.unit, return_counts=True)[1], np.unique(spells.end)
    if len(ends) < 2 or 2 * (by_unit > 1).sum() <= len(by_unit):
        return np.zeros(0)
    return ends.take([np.searchsorted(ends, np.median(spells.end), side="right")], mode="clip")


def _later_half(steady: MisratedFit) -> MisratedFit | None:
    """The fit with a wear of its own for each half, if the likelihood ratio shows that they differ.

    Raises InputError if they do, and the later half cannot determine a rate.
    """
    from scipy.special import chdtrc

    wear, spells, [middle] = steady.wear, steady.spells, steady.model.era_starts
    model = Model(wear, spells, steady.model.era_starts, (0, 1))
    try:
        fit = MisratedFit.of(model, spells, model.maximum(np.append(steady.maximum.point, steady.whole.point)))
    except NotConvergedError:
        return None
    gain = max(fit.log_likelihood - steady.log_likelihood, 0)
    if chdtrc(len(wear.free), 2 * gain) >= _SIGNIFICANCE:
        return None
    place, cut = Place(spells.rows.file), as_typed(middle, is_date=spells.are_dates)
    differ = f"the rates of wear differ between the visits before {cut} and those since"
    if fit.maximum.undetermined.any():
        names = listing(compress(wear.names, fit.maximum.undetermined))
        message = (
            f"{differ}, which alone cannot determine {names}. For each of those, write a number in place of `fit`."
        )
        raise InputError.at(place, message, WEAR_CHANGED, "rates")
    # An earlier rate that the records leave open is not used, but the draws of a backtest need it to stay finite.
    whole = replace(fit.whole, information=fit.whole.information + np.diag(fit.whole.undetermined))
    rates = zip(wear.names, np.exp(fit.whole.point).tolist(), fit.value.tolist(), strict=False)
    both = "; ".join(f"{quoted(name)} {earlier:.3g} and then {later:.3g}" for name, earlier, later in rates)
    message = f"{differ} ({both}). The later ones are used. Wear or the way of rating has changed, and may do so again."
    return replace(fit, whole=whole, changed=(Diagnostic.warning(WEAR_CHANGED, place, message),))
