"""A measured level, simulated from one inspection to the next. The level is drawn exactly, on no grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, discounted_time
from maintopt.errors import NoAnswerError
from maintopt.forecast.simulator import COST, DOWNTIME, TIME, AccruingStep, Estimate, Report, Simulator, Step
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, HalfLife, InspectionRule, Policy, rate_weights

MAX_INSPECTIONS_IN_A_LIFE = 30_000
EVENT_BUDGET = 20_000_000
_LIVES_PER_RUN, _MAX_LIVES, _FIRST_LIVES, _MIN_LIVES_AT_A_RATE = 20, 200_000, 20_000, 8
_HALVINGS = 20
_AN_INSTANT = 1e-9  # of a life
# What a replication holds. Of its location: the position of its rate, that rate, and a new unit's wear and interval.
_RATE, _PACE, _NEW, _FIRST = range(4)
# Of its unit: the wear, the age and the last straight reading; the time from that reading to the start of the interval,
# and the interval; and the downtime still to pass before a hidden failure is found.
_WEAR, _AGE, _READING, _UNSEEN, _INTERVAL, _WAITING = range(4, 10)


class LevelSimulator(Simulator):
    """A replication starts in the position of its relative rate, with the chances `weights`, and keeps that rate."""

    def __init__(self, model: DegradationModel, policy: Policy | HalfLife) -> None:
        scores = np.array(list(policy)) if isinstance(policy, dict) else model.scores(1 / 16)
        self.model, self.weights, self._paces = model, rate_weights(scores), np.exp(model.spread * scores)
        self.rules = list(policy.values()) if isinstance(policy, dict) else [policy]
        firsts = [
            min(model.mean_life / 2, rule.cap) if isinstance(rule, HalfLife) else rule.intervals[0]
            for rule in self.rules
        ]
        self._firsts = np.broadcast_to(firsts, scores.shape)
        is_blind = isinstance(policy, InspectionRule) and policy.blind
        self._inspection_cost = 0.0 if is_blind else model.inspection_cost
        # A failure that is never found passes in steps of this length.
        self._stride = max(model.mean_life, 1 / model.discount_rate if model.discount_rate else 0)

    @property
    def steps(self) -> Floats:
        """About how often the rule acts in one life, by rate."""

        def pace(rule: InspectionRule | HalfLife) -> float:
            if isinstance(rule, HalfLife):
                return 1 / rule.cap + 5 / self.model.mean_life
            bands = zip(rule.starts, rule.ends, rule.intervals, strict=True)
            inspections = sum((end - start) / time for start, end, time in bands if time != REPLACE)
            return 1 / rule.intervals[0] if rule.blind else inspections  # a forecast lasts about a life in any case

        return 1 + np.array(list(map(pace, self.rules))) * self.model.mean_life / self._paces

    def enter(self, states: Ints) -> Floats:
        return self.renewed(np.column_stack([states, self._paces[states], 0 * states, self._firsts[states]]))

    def renewed(self, replications: Floats) -> Floats:
        """The same locations, each with a new unit."""
        units = np.zeros((len(replications), _WAITING + 1))
        units[:, :_WEAR], units[:, _INTERVAL] = replications[:, :_WEAR], replications[:, _FIRST]
        if (new := replications[:, _NEW]).any():
            units[:, _WEAR], units[:, _READING] = new, self.model.scale.curve.straight(new)
        return units

    def resumed(
        self, paces: Floats, new: Floats, wear: Floats, ages: Floats, found: Floats, unseen: Floats, left: Floats
    ) -> Floats:
        """Units that were `found` so at these ages, have been `unseen` since, and have time `left` to their job."""
        states = np.searchsorted(np.sqrt(self._paces[1:] * self._paces[:-1]), paces)
        firsts, left = self._firsts[states], np.maximum(left, _AN_INSTANT * self.model.mean_life)
        for position, rule in enumerate(self.rules):
            if isinstance(rule, InspectionRule) and not rule.blind:
                own = (new > 0) & ((states == position) | (len(self.rules) == 1))
                firsts[own] = np.maximum(rule.at(new[own]), min(filter(None, rule.intervals)))
        reading, waiting = self.model.scale.curve.straight(found), np.where(wear >= 1, left, 0)
        return np.column_stack(
            [states, paces, new, firsts, np.where(wear >= 1, 0, wear), ages, reading, unseen, left, waiting]
        )

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        model, process = self.model, self.model.process
        pace, wear, interval, waiting = replications[:, [_PACE, _WEAR, _INTERVAL, _WAITING]].T
        is_down = waiting > 0
        clock = np.where(is_down, 0.0, np.minimum(interval * pace, 2 * model.longest_life))
        change = random.gamma(process.shape_rate * clock, 1 / process.rate)
        fails = wear + change >= 1
        clock[fails] = self._failure_time(clock[fails], change[fails], 1 - wear[fails], random)
        running, is_seen = np.where(fails | is_down | np.isinf(interval), clock / pace, interval), ~is_down & ~fails
        after, replaced = self.renewed(replications), np.zeros(len(pace), dtype=bool)
        seen = self._inspected(replications[is_seen], change[is_seen], random)
        replaced[is_seen] = seen[:, _INTERVAL] == REPLACE
        after[is_seen & ~replaced] = seen[~replaced[is_seen]]
        is_found = is_down & np.isfinite(waiting)
        is_mended = is_found if model.hidden else fails
        prices = np.array([self._inspection_cost, model.preventive_cost, model.failure_cost])
        cost = prices @ np.array([is_seen | is_found, replaced, is_mended])
        downtime = np.where(np.isfinite(waiting), waiting, self._stride)
        if model.hidden:
            after[fails, _WAITING] = np.maximum(interval - running, np.finfo(float).tiny)[fails]
            after[is_down & ~is_found, _WAITING] = math.inf
        step = Step.of(
            running + downtime,
            closing=cost,
            failures=fails,
            downtime=downtime,
            downtime_price=model.downtime_cost_rate,
            decides=replaced | is_mended,
            basis=(cost, 1 - wear, pace, is_down, fails),
        )
        return step, after

    def _inspected(self, units: Floats, change: Floats, random: np.random.Generator) -> Floats:
        """These replications at the end of their interval, with the next one that their reading gets."""
        model, curve = self.model, self.model.scale.curve
        states, _, new, _, wear, age, before, unseen, interval, _ = units.T
        wear += change
        age += unseen + interval
        reading = curve.straight(wear) + (random.normal(0, model.error, len(wear)) if model.error else 0.0)
        found = np.minimum(curve.bent(reading) if model.error else wear, 1 - 1e-16)  # it is seen to be working
        for position, rule in enumerate(self.rules):
            if isinstance(rule, HalfLife):
                rates = (reading - curve.straight(new)) / age, (reading - before) / (unseen + interval)
                interval[:] = rule.wait(1 - reading, *rates, model.intervals.values[0])
            else:
                own = states == position if len(self.rules) > 1 else slice(None)
                interval[own] = rule.at(np.abs(found[own]) if rule.blind else found[own])
        before[:], unseen[:] = reading, 0
        return units

    def expected(self, step: Step) -> Step:
        """The step with its failure replaced by the cumulative hazard. A hidden one is paid for later, as drawn."""
        cost, margin, pace, is_down, fails = step.basis
        price = 0.0 if self.model.hidden else self.model.failure_cost

        def hazard(some: Ints | slice, elapsed: Floats) -> Floats:
            runs = (elapsed > 0) & ~is_down[some]
            surviving, failing = self.model.process.chances(np.where(runs, elapsed * pace[some], 1.0), margin[some])
            with np.errstate(divide="ignore"):
                return np.where(runs, -np.where(failing < 0.5, np.log1p(-failing), np.log(surviving)), 0.0)

        planned = Step.of(
            step.totals[:, TIME],
            closing=np.where(fails, cost - price, cost),
            downtime=step.totals[:, DOWNTIME],
            downtime_price=step.downtime_price,
            decides=step.decides,
        )
        return AccruingStep.over(planned, hazard, price, like=step)

    def _failure_time(self, length: Floats, change: Floats, margin: Floats, random: np.random.Generator) -> Floats:
        """Given a span's whole change, the share of it in the first half is beta distributed."""
        start = np.zeros(len(length))
        for _ in range(_HALVINGS if len(length) else 0):
            length = length / 2
            shape = self.model.process.shape_rate * length
            first = change * random.beta(shape, shape)
            is_later = first < margin
            start, margin = np.where(is_later, start + length, start), np.where(is_later, margin - first, margin)
            change = np.where(is_later, change - first, first)
        return start + length / 2


@dataclass(frozen=True, eq=False)
class LifeEstimate(Estimate):
    """Under either criterion the objective at one rate is a ratio of means over a life: its cost and discounted length.

    A life may hold thousands of inspections, so each is a run of its own, and gives its pull on the mean of the ratios.
    """

    simulator: LevelSimulator

    @property
    def max_lives(self) -> int:
        return int(EVENT_BUDGET / (self.simulator.weights @ self.simulator.steps))

    def samples(self, runs: int, random: np.random.Generator, report: Report, bounded: bool) -> Floats:
        return self._pulls(min(runs * _LIVES_PER_RUN, _MAX_LIVES, self.max_lives), random)

    def objective(self, accuracy: float) -> float:
        """The objective to within this share of it, which is 2.5 standard errors. Raises NoAnswerError."""
        count, random = min(_FIRST_LIVES, self.max_lives), np.random.default_rng(0)
        while count <= self.max_lives and self.simulator.steps.max() <= MAX_INSPECTIONS_IN_A_LIFE:
            pulls = self._pulls(count, random)
            if (needed := (2.5 * pulls.std() / (accuracy * pulls.mean() or 1)) ** 2) <= len(pulls):
                return float(pulls.mean())
            count = int(1.3 * needed)
        raise NoAnswerError(f"Simulating it to {accuracy:.0%} would take over {EVENT_BUDGET:,} inspections.")

    def _pulls(self, count: int, random: np.random.Generator) -> Floats:
        simulator, model, shares = self.simulator, self.simulator.model, self.simulator.weights
        sizes = np.maximum(np.round(count * shares), _MIN_LIVES_AT_A_RATE).astype(np.intp)
        is_left = np.array(
            [model.never_ends and math.inf in getattr(rule, "intervals", ()) for rule in simulator.rules]
        )
        states, rate = np.repeat(np.arange(len(sizes)), sizes), model.discount_rate
        # Where a failure is never found, the long run is nothing but downtime.
        lengths = np.broadcast_to(is_left, sizes.shape)[states].astype(float)
        costs, going = model.downtime_cost_rate * lengths, np.flatnonzero(lengths == 0)
        replications, weights = simulator.enter(states[going]), np.ones(len(going))
        while len(going):
            step, replications = simulator.step(replications, 0, random)
            cost = step.present_value(slice(None), rate) if rate else simulator.expected(step).totals[:, COST]
            costs[going] += weights * cost
            lengths[going] += weights * discounted_time(step.totals[:, TIME], rate)
            weights = weights * np.exp(-rate * step.totals[:, TIME])
            goes_on = ~np.asarray(step.decides) & (weights > 1e-12)
            going, replications, weights = going[goes_on], replications[goes_on], weights[goes_on]
        ratios = np.bincount(states, costs) / (whole := np.bincount(states, lengths))
        pulls = (costs - ratios[states] * lengths) * (shares / whole * len(states))[states]
        return (shares @ ratios + pulls) * model.objective(1.0)
