"""Rates of wear by maximum likelihood, from the states seen at irregular visits and from exactly dated failures."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Estimate
from maintopt.errors import Diagnostic, InputError, NoAnswerError, quoted
from maintopt.numerics.expm import TransitionMatrices
from maintopt.numerics.mle import Maximum, NotConvergedError, maximise
from maintopt.records.rates_checks import StateCount, check_determined, check_records, misfit, uncertain_rates
from maintopt.records.rates_data import Spells, Wear, spell_totals
from maintopt.records.tally import shared_tally

_STRETCH_WIDTHS = (1 / 4, 1 / 8, 1 / 32, 1 / 128)
MIN_CHANCE = 1e-280


class _Terms(NamedTuple):
    """P; the matrix E that makes P E the chance or density of each ending; and P E."""

    matrices: TransitionMatrices
    ending: Floats
    likelihoods: Floats


def _times(stack: Floats, matrix: Floats) -> Floats:
    """The product `stack @ matrix`, as one large product."""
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
            likelihoods = np.maximum(_times(matrices.chances, ending), MIN_CHANCE)
            self._latest = point.copy(), _Terms(matrices, ending, likelihoods)
        return self._latest[1]

    def log_likelihood(self, point: Floats) -> float:
        return float(np.vdot(self.weights, np.log(self.terms(point).likelihoods)))

    def gradient(self, point: Floats) -> Floats:
        matrices, ending, likelihoods = self.terms(point)
        adjoints = np.where(likelihoods > MIN_CHANCE, self.weights / likelihoods, 0.0)
        by_ending = np.tensordot(matrices.chances, adjoints, ((0, 1), (0, 1))) * self._wear.announced
        return (matrices.gradient(_times(adjoints, ending.T)) + by_ending)[self._wear.free_cells] * np.exp(point)


@dataclass(frozen=True, eq=False)
class RatesFit:
    """The most likely rates, in the order of `wear.free`."""

    wear: Wear
    spells: Spells
    maximum: Maximum

    @property
    def misrating(self) -> float | None:
        """None where the ratings are taken as true."""
        return None

    @property
    def other_numbers(self) -> int:
        """How many were fitted beside the rates."""
        return 0

    @property
    def value(self) -> Floats:
        return np.exp(self.maximum.point)

    @property
    def log_likelihood(self) -> float:
        return self.maximum.log_likelihood

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        return self.maximum.log_estimates(self.wear.names)

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        uncertain = uncertain_rates(self.wear, self.spells, self.estimates)
        return (*self.spells.warnings, *uncertain, *misfit(self.spells, self.state_counts))

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """Sets of rates as likely as the records make them, a row each."""
        return np.exp(self.maximum.draw(random, count))

    def expected(self, among: Mask | None) -> tuple[Floats, Floats]:
        """The visits that find each state after each, and the announced failures from each: of all spells, or of some.

        A visit is expected to find j with chance P_ij(t) / S_i(t), where S is the chance of no announced failure.
        Announced failures are counted together: their expected number is the hazard run through, -log S_i(t).
        """
        likelihood = SpellLikelihood(
            self.wear, self.spells if among is None else self.spells[among], _STRETCH_WIDTHS[0]
        )
        running = likelihood.terms(self.maximum.point).matrices.chances * ~self.wear.announced
        survival, weights = np.maximum(running.sum(axis=2), MIN_CHANCE), likelihood.weights
        visits = np.einsum("ti,tij->ij", weights @ ~self.wear.announced / survival, running)
        return visits, (weights.sum(axis=2) * -np.log(survival)).sum(axis=0)

    def state_counts(self, among: Mask | None = None) -> tuple[StateCount, ...]:
        """Observed against expected endings of the spells from each state: of all, or of those `among`."""
        states, announced, (expected, failures) = self.wear.states, self.wear.announced, self.expected(among)
        observed = spell_totals(self.wear, self.spells if among is None else self.spells[among])
        reaches = np.isfinite(self.wear.distance) | (observed > 0) | (expected > 0.5)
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
    if not wear.free:  # typed rates, in a backtest
        return RatesFit(wear, spells, Maximum(guess, math.nan, np.zeros((0, 0)), guess > 0))
    try:
        for width in _STRETCH_WIDTHS:
            likelihood = SpellLikelihood(wear, spells, width)
            if maximum and math.isclose(likelihood.log_likelihood(point), maximum.log_likelihood, rel_tol=1e-9):
                return RatesFit(wear, spells, maximum)
            maximum = maximise(likelihood.log_likelihood, likelihood.gradient, point)
            point = maximum.point
            _check_possible(wear, spells, likelihood, point)
            check_determined(wear, spells, maximum, guess)
    except NotConvergedError:
        _check_possible(wear, spells, likelihood, point)
    raise not_converged(spells)


def not_converged(spells: Spells) -> NoAnswerError:
    return NoAnswerError(
        f"{spells.rows.file}: the fit of the rates to the records ({spells.rows}) did not converge, so there is no "
        "estimate. Write numbers for some of the rates, or merge states that are seldom seen."
    )


def _check_possible(wear: Wear, spells: Spells, likelihood: SpellLikelihood, point: Floats) -> None:
    """Refuse spells whose chance is too small for a float, since they would otherwise be left out unnoticed."""
    vanished = (likelihood.terms(point).likelihoods <= MIN_CHANCE) & (likelihood.weights != 0)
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


def first_guess(wear: Wear, spells: Spells) -> Floats:
    """Rates as changes over time spent, as if each spell took a shortest path and shared its time evenly along it."""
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
