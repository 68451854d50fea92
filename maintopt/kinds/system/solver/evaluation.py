"""What it costs to follow a given policy, and what that means in the long run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask, max_norm
from maintopt.errors import NoAnswerError
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.solver.chain import PolicyChain
from maintopt.kinds.system.solver.horizon import periods_worth
from maintopt.kinds.system.solver.linear import PolicyEquations
from maintopt.kinds.system.solver.wear import Factor

# Keeps the equations regular whatever the chain's classes; each round removes most of its effect.
_NEARLY_ONE = 1 - 1e-7
_MAX_ROUNDS = 60
_TIGHTER = 1e-2  # than the tolerance, so that a saving is as good as the optimum
_BALANCED = 1e-10  # the net flow between the states of a large chain, summed
_SURE_SHARE = 1e-9  # far above the noise in the stationary distribution


class PolicyEvaluation:
    """Solves v = c + discount * M v, or g + v = c + M v on average, on the policy's post-decision states.

    Iterative refinement: each round solves for the residual, until its span is within the tolerance. The value then
    lies between the residual's least and greatest entry, over 1 - discount (Puterman 2005, 6.6.3 and 8.5.5).
    """

    def __init__(self, policy: Policy, factors: Sequence[Factor], heartbeat: Callable[[], None] = lambda: None) -> None:
        self._system, self.policy, self._heartbeat = policy.system, policy, heartbeat
        self.chain = PolicyChain(policy.system, factors, policy.after)
        self._equations = PolicyEquations(heartbeat)

    def after_decision(self, by_level: Sequence[Floats]) -> Floats:
        """By post-decision state, the sum over the units of an amount given for each component's levels."""
        grid, states = self._system.grid, self.chain.post_states
        totals = [part.counts.total(own) for part, own in zip(self._system.components, by_level, strict=True)]
        by_row, by_column = grid.halves(totals)
        rows = states // grid.shape[1]
        return by_row[rows, 0] + by_column[states - rows * grid.shape[1]]

    def cost(self, tolerance: float, *, summed: bool = False, guess: Floats | None = None) -> float:
        """From all new, or summed over all listed states. Raises NoAnswerError.

        `guess` holds the post-decision values of a similar policy, at `chain.post_states`.
        """
        system, opening = self._system, self.policy.opening_costs()
        now = self.after_decision([part.running_cost for part in system.components])
        now[system.down[self.chain.post_states]] += system.outage_cost
        step = now + system.discount * self.chain.expected(opening)
        values = np.zeros(self.chain.size) if guess is None else guess - guess[0]
        if system.criterion == "average":
            return self._gain(step, values, tolerance * _TIGHTER)
        first = system.sum_over_listed(opening) if summed else float(opening[0])
        del opening
        values = self._for_horizon(now, step) if system.horizon else self._for_ever(step, values, tolerance * _TIGHTER)
        if not summed:
            return first + float(values[0])
        arrivals = np.bincount(self.policy.after, system.arrangements() if system.is_counted else None)
        return first + float(arrivals[self.chain.post_states] @ values)

    def _for_horizon(self, now: Floats, step: Floats) -> Floats:
        discount = self._system.discount
        values = now + discount * self._system.terminal_cost
        for left in reversed(range((self._system.horizon or 1) - 1)):
            self._heartbeat()
            change = step + discount * self.chain.backward(values) - values
            values += change
            if np.ptp(change) <= 16 * EPSILON * max_norm(values):
                return values + float(change.mean()) * discount * periods_worth(discount, left)
        return values

    def _for_ever(self, step: Floats, values: Floats, tolerance: float) -> Floats:
        discount = self._system.discount
        for _ in range(_MAX_ROUNDS):
            residual = step + discount * self.chain.backward(values) - values
            if _is_level(residual, values, tolerance):
                return values + float(residual.max() + residual.min()) / 2 / (1 - discount)
            values += self._equations.values(self.chain, discount, residual, self._reduction(residual, tolerance))
        raise _unsettled()

    def _gain(self, step: Floats, values: Floats, tolerance: float) -> float:
        for _ in range(_MAX_ROUNDS):
            residual = step + self.chain.backward(values) - values
            if _is_level(residual, values, tolerance):
                return float(residual.max() + residual.min()) / 2
            if max_norm(self.chain.backward(residual) - residual) <= 1e-9 * np.ptp(residual) + _noise(values):
                # Each closed class has its own gain, and the start decides how much each counts.
                return float(self.shares @ residual)
            values += self._equations.values(self.chain, _NEARLY_ONE, residual, self._reduction(residual, tolerance))
        raise _unsettled()

    @property
    def _mixes_fast(self) -> bool:
        """Large, and so far without slow modes that a rough solve would miss."""
        return self.chain.has_rough_products and not self._equations.direct

    def _reduction(self, residual: Floats, tolerance: float) -> float:
        """By how much the residual's 2-norm must fall for its span to be within the tolerance, with a margin."""
        needed = 0.1 * tolerance * abs(float(np.median(residual))) / float(np.ptp(residual)) if self._mixes_fast else 0
        return min(max(needed, tolerance / 10), 0.03)

    @cached_property
    def shares(self) -> Floats:
        """The limiting distribution from all new, over the post-decision states."""
        shares = np.eye(1, self.chain.size)[0]
        for _ in range(_MAX_ROUNDS):
            imbalance = _NEARLY_ONE * (self.chain.forward(shares) - shares)
            imbalance -= imbalance.sum() * shares  # rounding, which a discount so near 1 would magnify
            if (size := np.abs(imbalance).sum()) < 1e-15:
                break
            if self._mixes_fast and size < _BALANCED:
                break
            reduction = min(max(0.3 * _BALANCED / size, 1e-5), 0.1) if self._mixes_fast else 1e-7
            change = self._equations.shares(self.chain, _NEARLY_ONE, imbalance, reduction)
            shares = np.maximum(shares + change, 0)
            shares /= shares.sum()
            if np.abs(change).sum() < (1e-8 if size > 1e-12 else 1e-5):
                break
        else:
            raise _unsettled()
        return shares

    def recurrent_shares(self) -> Floats:
        """`shares`, with exactly 0 in the states that do not recur, where the solve leaves a little noise."""
        recurs = self.shares > _SURE_SHARE
        frontier = recurs
        while frontier.any():
            self._heartbeat()
            frontier = (self.chain.forward(frontier.astype(float)) > 0) & ~recurs
            recurs = recurs | frontier
        return np.where(recurs, self.shares, 0)

    def occupancy(self, discount: float) -> Floats:
        """Roughly, the discounted share of the periods from all new, by post-decision state."""
        inflow = np.eye(1, self.chain.size)[0]
        visits = np.maximum(self._equations.shares(self.chain, discount, inflow, 1e-3 * (1 - discount)), 0)
        return visits / visits.sum()

    def before_decision(self, shares: Floats, among: Mask | None = None) -> tuple[Ints, Floats]:
        """Given shares of the post-decision states: the states in which the next period opens, and their shares."""
        worn = self.chain.worn(shares)
        wanted = worn > 0
        if among is not None:
            wanted &= self.chain.at_pre_states(among)
        worn = worn[wanted]
        return self.chain.pre_states()[wanted], worn


def _noise(values: Floats) -> float:
    return 64 * EPSILON * max_norm(values)


def _is_level(residual: Floats, values: Floats, tolerance: float) -> bool:
    return bool(np.ptp(residual) <= tolerance * max_norm(residual) + _noise(values))


def _unsettled() -> NoAnswerError:
    return NoAnswerError(
        "The long-run figures of a policy did not settle, as some levels are left too rarely. "
        "Use a longer period, or --format csv, which needs only the policy."
    )
