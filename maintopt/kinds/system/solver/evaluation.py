"""What it costs to follow a given policy, and what that means in the long run."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints
from maintopt.base.indicators import Indicators
from maintopt.errors import NoAnswerError
from maintopt.kinds.system.model import System
from maintopt.kinds.system.solver.bellman import magnitude
from maintopt.kinds.system.solver.chain import PolicyChain
from maintopt.kinds.system.solver.horizon import periods_worth
from maintopt.kinds.system.solver.linear import PolicyEquations
from maintopt.kinds.system.solver.wear import merged_wear

_LEAK = 1e-7  # keeps the equations regular whatever the chain's classes; each round removes most of its effect
_MAX_ROUNDS = 60
_TIGHTER = 1e-2  # than the tolerance, so that a saving is as good as the optimum


class Following:
    def __init__(self, system: System, policy: Ints, heartbeat: Callable[[], None] = lambda: None) -> None:
        self._system, self._policy, self._heartbeat = system, policy, heartbeat
        after = system.states_after(policy)
        self.chain = PolicyChain(system, merged_wear(system), after)
        self._equations = PolicyEquations(heartbeat)

    def _prices(self) -> Floats:
        system = self._system
        prices = system.sum_over(self._policy, [part.replace_cost for part in system.components])
        return np.add(prices, system.setup_cost, out=prices, where=self._policy != 0)

    def _kept_amounts(self, amounts: list[Floats]) -> Floats:
        system, total = self._system, np.zeros(self.chain.size)
        for amount, stride in zip(amounts, system.strides, strict=True):
            total += amount[self.chain.kept // stride % len(amount)]
        return total

    @cached_property
    def _running(self) -> Floats:
        return self._kept_amounts([part.running_cost for part in self._system.components])

    @cached_property
    def _down(self) -> Floats:
        return 1.0 * (self._kept_amounts([1.0 * flags for flags in self._system.failed_flags()]) > self._system.spare)

    def cost(self, tolerance: float, *, summed: bool = False) -> float:
        """From all new, or summed over all states. The Bellman residual bounds its error. Raises NoAnswerError."""
        system, prices = self._system, self._prices()
        now = self._running + system.outage_cost * self._down
        step = now + system.discount * self.chain.expected(prices)
        if system.criterion == "average":
            return self._rate(step, tolerance * _TIGHTER)
        opening = float(prices.sum() if summed else prices[0])
        del prices
        ahead = self._for_horizon(now, step) if system.horizon else self._for_ever(step, tolerance * _TIGHTER)
        if not summed:
            return opening + float(ahead[0])
        return opening + float(np.bincount(system.states_after(self._policy))[self.chain.kept] @ ahead)

    def _for_horizon(self, now: Floats, step: Floats) -> Floats:
        discount = self._system.discount
        values = now + discount * self._system.terminal_cost
        for left in reversed(range((self._system.horizon or 1) - 1)):
            self._heartbeat()
            change = step + discount * self.chain.backward(values) - values
            values += change
            if np.ptp(change) <= 16 * EPSILON * magnitude(values):
                return values + float(change.mean()) * discount * periods_worth(discount, left)
        return values

    def _for_ever(self, step: Floats, tolerance: float) -> Floats:
        discount, values = self._system.discount, np.zeros(self.chain.size)
        for _ in range(_MAX_ROUNDS):
            residual = step + discount * self.chain.backward(values) - values
            if _is_level(residual, values, tolerance):
                return values + float(residual.max() + residual.min()) / 2 / (1 - discount)
            values += self._equations.values(self.chain, discount, residual, tolerance / 10)
        raise _unsettled()

    def _rate(self, step: Floats, tolerance: float) -> float:
        values = np.zeros(self.chain.size)
        for _ in range(_MAX_ROUNDS):
            residual = step + self.chain.backward(values) - values
            if _is_level(residual, values, tolerance):
                return float(residual.max() + residual.min()) / 2
            if magnitude(self.chain.backward(residual) - residual) <= 1e-9 * np.ptp(residual) + _noise(values):
                # Each closed class has its own rate, and the start decides how much each counts.
                return float(self.shares @ residual)
            values += self._equations.values(self.chain, 1 - _LEAK, residual, tolerance / 10)
        raise _unsettled()

    @cached_property
    def shares(self) -> Floats:
        """Of the periods, in the long run from all new, by the state that their replacements leave."""
        shares = np.eye(1, self.chain.size)[0]
        for _ in range(_MAX_ROUNDS):
            imbalance = (1 - _LEAK) * (self.chain.forward(shares) - shares)
            imbalance -= imbalance.sum() * shares  # rounding, which the small leak would magnify
            if (size := np.abs(imbalance).sum()) < 1e-15:
                break
            change = self._equations.shares(self.chain, 1 - _LEAK, imbalance, 1e-7)
            shares = np.maximum(shares + change, 0)
            shares /= shares.sum()
            if np.abs(change).sum() < (1e-8 if size > 1e-12 else 1e-5):
                break
        else:
            raise _unsettled()
        return shares

    @cached_property
    def seen(self) -> tuple[Ints, Floats]:
        """States, and the long-run share of periods that start in each."""
        shares = self.chain.worn(self.shares)
        return self.chain.seen()[shares > 0], shares[shares > 0]

    def indicators(self) -> Indicators:
        system, (states, shares) = self._system, self.seen
        subsets, down = self._policy[states], min(float(self.shares @ self._down), 1.0)
        rates = {"any replacement": float(shares[subsets != 0].sum())}
        costs = {"setup": system.setup_cost * rates["any replacement"]}
        for axis, (part, stride) in enumerate(zip(system.components, system.strides, strict=True)):
            by_level = np.bincount(states // stride % part.levels, shares * (subsets >> axis & 1), part.levels)
            rates[f"replace {part.name}"] = float(by_level.sum())
            costs[f"action: replace {part.name}"] = float(by_level @ part.replace_cost)
        costs |= {"state": float(self.shares @ self._running), "outage": system.outage_cost * down}
        failing = self._kept_amounts([np.append(part.wear[:-1, -1], 0) for part in system.components])
        return Indicators(
            1 - down, float(self.shares @ failing), rates, costs, {"working": 1 - down, "down": down}.copy
        )


def _noise(values: Floats) -> float:
    return 64 * EPSILON * magnitude(values)


def _is_level(residual: Floats, values: Floats, tolerance: float) -> bool:
    return bool(np.ptp(residual) <= tolerance * magnitude(residual) + _noise(values))


def _unsettled() -> NoAnswerError:
    return NoAnswerError(
        "The long-run figures of a policy did not settle, as some levels are left too rarely. "
        "Use a longer period, or --format csv, which needs only the policy."
    )
