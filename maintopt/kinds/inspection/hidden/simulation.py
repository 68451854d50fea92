"""An asset under a rule that sees only readings, event by event; and the exact means of its forecast."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.exact.network import Network, Place
from maintopt.forecast.simulation import Step
from maintopt.kinds.inspection.cycles import stop, wearing
from maintopt.kinds.inspection.hidden.plant import Plant
from maintopt.kinds.inspection.runs import chain_within, unseen_for_ever
from maintopt.kinds.inspection.simulation import expected_step
from maintopt.numerics.alias import MatrixSampler
from maintopt.pomdp.chain import RuleChain

# The columns of a replication. The last is the time to its inspection.
_STATE, _NODE, _PHASE, _LEFT = range(4)
_WORK, _RUN, _LOOK, _UNSEEN = range(4)


class Routine:
    """What each node of a rule does. Arrays are by node first. A node for an asset lost from sight does nothing."""

    def __init__(self, plant: Plant, chain: RuleChain) -> None:
        self.asset, self.chain, self.edges = plant.asset, chain, chain.controller.edges
        works, intervals, self.methods = plant.parts(chain.controller.options)
        self.works, self.intervals = np.minimum(works, len(self.asset.works) - 1), self.asset.intervals[intervals]
        self.likelihood = plant.process.likelihood[: len(plant.methods)]
        self.look_cost = np.array([method.cost[plant.name_of] for method in plant.methods])
        self.look_time = np.array([method.duration[plant.name_of] for method in plant.methods])

    @cached_property
    def dearest(self) -> float:
        asset, used = self.asset, [self.asset.works[work] for work in set(self.works.tolist())]
        prices = [(at.cost + asset.downtime_cost_rate * at.duration)[at.chances > 0].max(initial=0) for at in used]
        return float(max(*prices, asset.entry_cost[asset.rates.any(axis=0)].max(initial=0)))


class RuleSimulator:
    def __init__(self, routine: Routine) -> None:
        self._routine, self._asset, asset = routine, routine.asset, routine.asset
        self.downtime_price, self._count = asset.downtime_cost_rate, len(asset.states)
        chances = np.vstack([work.chances + np.diag(1.0 * ~work.offered) for work in asset.works])
        self._cost, self._duration = (
            np.vstack([at.cost for at in asset.works]),
            np.vstack([at.duration for at in asset.works]),
        )
        self._work, self._mean_work = MatrixSampler(chances), (chances * self._cost).sum(axis=1)
        self._wear, self._leaving = MatrixSampler(asset.rates), asset.rates.sum(axis=1)
        self._reading = MatrixSampler(routine.likelihood.reshape(-1, routine.likelihood.shape[2]))
        seen, self._lost = routine.chain.hidden.seen, unseen_for_ever(asset)
        self._twin_of = self._count + np.cumsum(self._lost) - 1
        self._own_of = np.append(np.arange(self._count), np.flatnonzero(self._lost))
        # An asset that nobody will see again still takes steps, as in the process, so that its runs can be counted.
        self._pace = 1 / float(seen.sojourn[-1]) if seen.internal_states else np.nan

    def enter(self, states: Ints) -> Floats:
        chain = self._routine.chain
        phases = np.where(chain.states[states] >= self._count, _UNSEEN, _WORK)
        return np.column_stack([self._own_of[chain.states[states]], chain.nodes[states], phases, np.zeros(len(states))])

    def states_of(self, replications: Floats) -> Ints:
        states, nodes, phases = replications[:, :_LEFT].astype(np.intp).T
        return self._routine.chain.pair[nodes, np.where(phases == _UNSEEN, self._twin_of[states], states)]

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        asset, routine, left = self._asset, self._routine, replications[:, _LEFT].copy()
        before, nodes, phases = replications[:, :_LEFT].astype(np.intp).T
        working, looking, unseen = phases == _WORK, phases == _LOOK, phases == _UNSEEN
        running, after, methods = ~(working | looking), before.copy(), routine.methods[nodes]
        opening = np.where(looking, routine.look_cost[methods, before], 0)
        duration = np.where(looking, routine.look_time[methods, before], 0)

        rows = routine.works[nodes[working]] * self._count + before[working]
        after[working] = outcome = self._work.draw(rows, random)
        opening[working], duration[working] = self._cost[rows, outcome], self._duration[rows, outcome]
        left[working] = routine.intervals[nodes[working]]

        leaving = self._leaving[before]
        with np.errstate(divide="ignore"):
            wait = random.standard_exponential(len(left)) / np.where(unseen, self._pace, leaving)
        moves = running & np.where(unseen, random.random(len(left)) * self._pace < leaving, wait < left)
        duration[running] = np.where(unseen, wait, np.minimum(wait, left))[running]
        after[moves] = self._wear.draw(before[moves], random)
        left -= np.where(running, duration, 0)

        phases = np.where(looking | asset.announced[after], _WORK, np.where(working | moves, _RUN, _LOOK))
        phases[unseen | ((phases == _RUN) & np.isinf(left) & self._lost[after])] = _UNSEEN
        decides, fails = (phases == _WORK) | (phases == _UNSEEN), asset.failed[after] & ~asset.failed[before]
        read = methods * routine.likelihood.shape[1] + np.where(phases == _UNSEEN, self._twin_of[after], after)
        nodes[decides] = routine.edges[nodes[decides], self._reading.draw(read[decides], random)]
        step = Step.of(
            duration,
            opening=opening,
            rate=np.where(running, asset.state_cost_rate[before], 0),
            closing=np.where(moves, asset.entry_cost[after], 0),
            failures=fails,
            downtime=np.where(~running | asset.hidden[before], duration, 0),
            downtime_price=self.downtime_price,
            decides=decides,
        )

        def expected() -> Step:
            mean_opening = opening.copy()
            mean_opening[working] = self._mean_work[rows]
            return expected_step(asset, step, before, running, mean_opening, fails & working)

        return replace(step, find_expected=expected), np.column_stack([after, nodes, phases, left])


class RuleCycles(Network):
    """As the cycles of a policy, with the rule's node in the name of each place."""

    def __init__(self, routine: Routine, duration: float) -> None:
        self._routine, self._asset, self._duration = routine, routine.asset, duration
        self._survivors: dict[float, Floats] = {}

    def from_start(self, ends: Floats) -> Floats | None:
        chain = self._routine.chain
        pairs = zip(chain.states.tolist(), chain.nodes.tolist(), chain.policy.process.start.tolist(), strict=True)
        return self.means([(("decision", state, node, 0), chance) for state, node, chance in pairs], ends)

    def place(self, name: tuple[str, int, int, int]) -> Place:
        """A name is the part of the cycle, the state, the node, and the state before any work."""
        (part, state, node, before), routine, asset = name, self._routine, self._asset
        work, method = asset.works[routine.works[node]], routine.methods[node]
        match part:
            case "decision":
                return Place(
                    (("work", at, node, state), chance) for at, chance in enumerate(work.chances[state].tolist())
                )
            case "work":
                after = [("read" if asset.announced[state] else "wear", state, node, 0)]
                if not asset.announced[state] and routine.intervals[node] < self._duration:
                    after.append(("timer", state, node, 0))
                fails = float(asset.failed[state] and not asset.failed[before])
                return stop(asset, after, work.duration[before, state], work.cost[before, state], fails)
            case "timer":
                return self._timer(state, node)
            case "look":
                return stop(
                    asset,
                    [("read", state, node, 0)],
                    routine.look_time[method, state],
                    routine.look_cost[method, state],
                )
            case "read":
                chances = zip(routine.edges[node].tolist(), routine.likelihood[method, state].tolist(), strict=True)
                return Place((("decision", state, onward, 0), chance) for onward, chance in chances if onward >= 0)
        return wearing(asset, state, lambda after: ("read" if asset.announced[after] else "wear", after, node, 0))

    def _timer(self, state: int, node: int) -> Place:
        live, interval = ~self._asset.announced, float(self._routine.intervals[node])
        if interval not in self._survivors:
            self._survivors[interval] = chain_within(self._asset, live).over(interval).ending
        found = list(zip(np.flatnonzero(live).tolist(), self._survivors[interval][live[:state].sum()], strict=True))
        signs = (("wear", -1), ("look", 1))
        return Place([((part, at, node, 0), sign * chance) for part, sign in signs for at, chance in found], interval)
