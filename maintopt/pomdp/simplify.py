"""The best rule for a POMDP, between two proven figures, and a short rule that can be followed.

`find_rule` runs a search, in long steps where wear is slow, and drops the nodes that save next to nothing. `simplified`
drops more, at a small cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.base.options import Progress
from maintopt.mdp.process import Option
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.lower_bound import bracket
from maintopt.pomdp.process import NO_NODE, Controller, HiddenProcess, RuleChain, normalised, sums_by
from maintopt.pomdp.search import HorizonSearch, StationarySearch, ending, horizon_cost, joined, unrolled_visits
from maintopt.pomdp.upper_bound import UNAVAILABLE, Backups, Effort, Evaluation, Nodes, Witnesses, worth_keeping

_FEW = 14  # nodes, up to which every removal is tried and mended
_TRIED = 6
_POLISHES = 6

_MIN_WAIT = 4
_MAX_WAIT = 400
_MAX_OUTCOMES = 30_000  # options times readings times states

DEFAULT_EFFORT = 1e10
_SIMPLE_MARGIN = 0.01
_SHRINKING_EFFORT = 2e9
_LONG_HORIZON = 20
_PATIENCE = 12  # rounds in which the gap does not narrow


class _Shrinker:
    """Removes nodes greedily while the cost stays under a ceiling: ranked by first-order loss, judged exactly."""

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self._process, self._effort, self._backups = process, effort, Backups(process, effort)

    def evaluated(self, controller: Controller) -> Evaluation:
        return Evaluation(self._process, controller.trimmed(), self._effort)

    def shrunk(self, controller: Controller, ceiling: float, *, thorough: bool) -> Controller:
        current = self.evaluated(controller)
        while not self._effort.is_used_up:
            smaller = self._many_fewer(current, ceiling) or (self._one_fewer(current, ceiling) if thorough else None)
            if smaller is None:
                break
            current = smaller
        return self.polished(current).controller.merged()

    def _many_fewer(self, current: Evaluation, ceiling: float) -> Evaluation | None:
        losses, heirs = _removals(current, self._backups)
        order = np.argsort(losses, kind="stable")[: (len(losses) + 2) // 3]
        room = (ceiling - current.objective) / (2 if len(losses) > _FEW else 20)
        dropped = _independent(order[np.cumsum(losses[order]) <= room], current.controller, heirs)
        while len(dropped):
            smaller = self.evaluated(_without(current.controller, dropped, heirs))
            if smaller.objective <= current.objective + room:
                return smaller
            dropped = dropped[: len(dropped) // 2]
        return None

    def _one_fewer(self, current: Evaluation, ceiling: float) -> Evaluation | None:
        losses, heirs = _removals(current, self._backups)
        order = np.argsort(losses, kind="stable")
        order, is_few = order[losses[order] < UNAVAILABLE**0.5], len(losses) <= _FEW
        for nodes in (order[:_TRIED], order[_TRIED : 4 * _TRIED]):
            tried = [self.evaluated(_without(current.controller, node, heirs)) for node in nodes[:, None]]
            tried.sort(key=lambda each: each.objective)
            if is_few or (tried and tried[0].objective > ceiling):
                tried = sorted(map(self.polished, tried[: _TRIED if is_few else 2]), key=lambda each: each.objective)
            if tried and tried[0].objective <= ceiling:
                return tried[0]
        return None

    def polished(self, current: Evaluation) -> Evaluation:
        """Give nodes the best option and edges for the beliefs that they really meet, while that saves anything."""
        for _ in range(_POLISHES):
            changed = map(self.evaluated, self._changes(current))
            least = current.objective - 1e-9 * abs(current.objective)
            if (better := next((each for each in changed if each.objective < least), None)) is None:
                break
            current = better
        return current

    def _changes(self, current: Evaluation) -> Iterator[Controller]:
        """All the changes that promise a saving; then, as they may not go together, the best few alone."""
        process, old, nodes = self._process, current.controller, current.nodes
        available = process.is_available[old.options]
        beliefs = normalised(current.visits + 1e-200 * available)
        # A node may serve several groups. Its option must stay available wherever its edges in may lead.
        candidates = (1.0 * _entered(process, old) @ ~process.is_available.T) == 0
        # Nor may it lead to a group for which the rule has no node.
        candidates &= ~process.transitions[:, :, ~available.any(axis=0)].any(axis=(1, 2))
        new = self._backups.backed_up(nodes, beliefs, candidates, current.gain)
        saving = np.einsum("ns,ns->n", current.visits, nodes.values - new.values)
        order = np.argsort(-saving, kind="stable")[: np.count_nonzero(saving > 1e-7 * abs(current.objective))]
        for chosen in [order, *order[:3, None]] if len(order) > 1 else order[:, None]:
            options, edges = old.options.copy(), old.edges.copy()
            options[chosen], edges[chosen] = new.options[chosen], new.edges[chosen]
            changed = Controller(options, edges, old.first)
            if not (_entered(process, changed) & ~process.is_available[options]).any():
                yield changed


def _entered(process: HiddenProcess, controller: Controller) -> Mask:
    """(nodes, states): where the edges into each node can find the asset."""
    entered = np.zeros((len(controller) + 1, process.state_count), dtype=bool)
    np.logical_or.at(entered, controller.first, process.starts > 0)
    np.logical_or.at(entered, controller.edges, process.by_reading[controller.options] > 0)
    return entered[:-1]


def _removals(current: Evaluation, backups: Backups) -> tuple[Floats, Ints]:
    """By node, the loss if it goes. By edge, the starts last, the node that would then take its place."""
    process, controller = current.process, current.controller
    mass = current.visits.sum(axis=1)
    flows = backups.successors(normalised(current.visits), controller.options).reshape(-1, process.state_count)
    weights = np.append(np.repeat(mass, len(process.readings)) * flows.sum(axis=1), process.starts.sum(axis=1))
    if process.damping:
        weights[-len(process.starts) :] *= 1e-6 * mass.sum()  # on average the start counts for next to nothing
    targets, values = np.append(controller.edges, controller.first), backups.barred(current.nodes)
    costs, each = normalised(np.vstack([flows, process.starts])) @ values.T, np.arange(len(targets))
    own, costs[each, targets] = costs[each, targets], np.inf
    heirs, real = costs.argmin(axis=1), targets != NO_NODE
    extra = costs[each, heirs] - np.where(real, own, 0)
    losses = np.where(extra < UNAVAILABLE / 2, weights * np.clip(extra, 0, UNAVAILABLE), UNAVAILABLE)
    backups.effort.spend(calls=50, elements=2 * costs.size, products=costs.size * process.state_count)
    return sums_by(targets[real], losses[real], len(controller)), heirs


def _independent(nodes: Ints, controller: Controller, heirs: Ints) -> Ints:
    """Those of the nodes that can go together: none takes the place of another."""
    targets, dropped, needed = np.append(controller.edges, controller.first), list[int](), set[int]()
    for node in nodes.tolist():
        own = set(heirs[targets == node].tolist())
        if node not in needed and own.isdisjoint(dropped):
            dropped.append(node)
            needed |= own
    return np.array(dropped, dtype=int)


def _without(controller: Controller, nodes: Ints, heirs: Ints) -> Controller:
    targets, size = np.append(controller.edges, controller.first), controller.edges.size
    targets = np.where(np.isin(targets, nodes), heirs, targets)
    return Controller(controller.options, targets[:size].reshape(controller.edges.shape), targets[size:])


def _shrunk_by_decision(process: HiddenProcess, controller: Controller, allowed: float, effort: Effort) -> Controller:
    """Under a horizon: from the last decision to the first, drop nodes at a loss of about `allowed` in all.

    The visits of a decision do not depend on later ones, so each loss is exact when it is incurred.
    """
    backups, after, layers = Backups(process, effort), ending(process), list[Nodes]()
    stages = unrolled_visits(process, controller)[:-1]
    for left, (nodes, visits) in zip(range(len(stages), 0, -1), reversed(stages), strict=True):
        options = controller.options[nodes]
        beliefs = normalised(visits + 1e-200 * process.is_available[options])
        new = backups.valued(after, options, backups.edges(after, beliefs, options), 0.0)
        witnesses = Witnesses(beliefs, visits.sum(axis=1), np.zeros((0, 0), dtype=bool))
        after = new.take(worth_keeping(backups, new, witnesses, allowed / left, len(new)))
        allowed -= float(witnesses.weights @ (backups.best(after, beliefs)[1] - backups.best(new, beliefs)[1]))
        layers.append(after)
    return joined(layers[::-1], backups.best(after, normalised(process.starts))[0]).merged()


@dataclass(frozen=True, eq=False)
class Waits:
    """Slow wear, solved in long steps: so many turns of an option that shows nothing, and then any other option.

    Every rule is a sequence of such steps, so the optimum is the same. But the bound then needs beliefs only where
    something is read, and not at each of the hundreds of turns between.

    Option k of `process` is `turns[k]` turns of `idle`, and then `last[k]`. An announced state cuts it short.
    """

    process: HiddenProcess
    plain: HiddenProcess
    idle: int
    turns: Ints
    last: Ints

    def unrolled(self, controller: Controller) -> Controller:
        """The same rule for the plain process."""
        turns = self.turns[controller.options]
        firsts = starts_of(turns + 1)
        entry, lasts = np.append(firsts[:-1], NO_NODE), firsts[1:] - 1
        options, edges = np.full(firsts[-1], self.idle), np.repeat(entry[controller.edges], turns + 1, axis=0)
        options[lasts] = self.last[controller.options]
        waiting = np.setdiff1d(np.arange(firsts[-1]), lasts)
        edges[waiting, _silence(self.plain, self.idle).argmax()] = waiting + 1
        edges[~self.plain.possible[options]] = NO_NODE
        return Controller(options, edges, entry[controller.first]).merged()


def _hidden(process: HiddenProcess) -> Mask:
    return np.bincount(process.group)[process.group] > 1


def _silence(process: HiddenProcess, option: int) -> Mask:
    """The readings that hidden states give after this option."""
    return process.likelihood[option, _hidden(process)].sum(axis=0) > 0


def _with_waits(process: HiddenProcess, seen_options: Ints, visits: Floats) -> Waits | None:
    """The process in long steps, or None where there is little waiting.

    `seen_options` and `visits` are those of the best policy were every state seen.
    """
    hidden = _hidden(process)
    if not hidden.any() or np.ptp(process.group[hidden]):
        return None
    idle = int(sums_by(seen_options[hidden], visits[hidden] + 1e-300).argmax())
    if _silence(process, idle).sum() != 1:
        return None
    others = np.flatnonzero(process.is_available[:, hidden.argmax()] & (np.arange(process.option_count) != idle))
    room = _MAX_OUTCOMES // (max(len(others), 1) * len(process.readings) * process.state_count)
    longest = idle_turns(process.transitions[idle], hidden & (seen_options == idle), 0.25, min(room, _MAX_WAIT))
    if longest < _MIN_WAIT:
        return None
    turns = np.concatenate([np.zeros(process.option_count, int), np.repeat(np.arange(1, longest), len(others))])
    last = np.concatenate([np.arange(process.option_count), np.tile(others, longest - 1)])
    turns, last = np.append(turns, longest - 1), np.append(last, idle)
    available = np.where(turns[:, None] > 0, hidden, process.is_available[last])
    available[idle] &= ~hidden
    return Waits(_stepped(process, idle, turns, last, available), process, idle, turns, last)


def idle_turns(moves: Floats, content: Mask, share: float, most: int) -> int:
    """The turns, up to `most`, until under that share of new assets are still in the states that are left alone."""
    chances = np.eye(len(moves))[content.argmax()]
    for turn in range(most):
        if (chances := (chances @ moves) * content).sum() < share:
            return turn + 1
    return most


def _stepped(process: HiddenProcess, idle: int, turns: Ints, last: Ints, available: Mask) -> HiddenProcess:
    """The process whose options are the long steps."""
    seen, hidden = process.seen, _hidden(process)
    states, options = np.nonzero(available.T)

    def powers(moves: Floats) -> Floats:
        """By the number of idle turns, the chance of each hidden state after them."""
        return np.array([*accumulate([moves[idle] * hidden] * turns.max(), np.matmul, initial=np.eye(len(hidden)))])

    def by_row(going: Floats, amounts: Floats, counted: Mask | bool = True) -> Floats:
        """The sum of an amount over each step, whose last axis is kept. In idle turns only part may be `counted`."""
        passed = np.cumsum(np.concatenate([0 * going[:1], going[:-1]]) @ (amounts[idle] * counted), axis=0)
        return (passed[turns] + going[turns] @ amounts[last])[options, states]

    def amount(going: Floats, given: Floats) -> Floats:
        return by_row(going, process.by_option(given)[:, :, None])[:, 0]

    present, plain = powers(process.kernel), powers(process.transitions)
    stepped = replace(
        seen,
        options=[Option(str(number)) for number in range(len(turns))],
        first_row=starts_of(available.sum(axis=0)),
        option_of=options,
        transitions=SparseRows.from_dense(by_row(plain, process.transitions, ~hidden)),
        kernel=SparseRows.from_dense(by_row(present, process.kernel, ~hidden)),
        factor=1.0,
        discount_loss=amount(present, seen.discount_loss),
        cost=amount(present, seen.cost),
        sojourn=amount(plain, seen.sojourn),
        downtime=amount(plain, seen.downtime),
        failures=amount(plain, seen.failures),
        cost_parts={},
        occupancy=None,
        accuracy=(turns.max() + 1) * (seen.accuracy + (len(hidden) + 2) * EPSILON),
    )
    return replace(process, seen=stepped, likelihood=process.likelihood[last])


@dataclass(frozen=True, eq=False)
class Goal:
    tolerance: float
    effort: float = DEFAULT_EFFORT
    max_rounds: int = 100_000
    progress: Progress | None = None
    subject: str = "the best rule"
    may_wait: bool = True  # a step may be many turns of an option that shows nothing
    rival: float = np.inf  # the cost of a rule of another sort: the search ends once it cannot beat that


@dataclass(frozen=True, eq=False)
class SearchResult:
    """A rule of `searched`, which is the process that was given or the same in long steps. All figures are costs."""

    searched: HiddenProcess
    waits: Waits | None
    rule: Controller
    cost: float
    onward: Nodes  # steps that may follow a first one, from any belief
    gain: float  # what their values are relative to
    bound: float
    work: float  # counted as `Effort` does
    history: tuple[tuple[float, float], ...]  # the bound and the cost after each round, not yet proven

    @property
    def controller(self) -> Controller:
        """The rule, for the process that was given."""
        return self.waits.unrolled(self.rule) if self.waits else self.rule

    def best_options(self, beliefs: Floats, candidates: Mask) -> Ints:
        """The best option of `searched` at each belief, by one backup: no worse than the rule's own best step."""
        backups = Backups(self.searched, Effort(np.inf))
        return backups.backed_up(self.onward, beliefs, candidates, self.gain).options

    def values(self, beliefs: Floats, options: Ints, process: HiddenProcess) -> Floats:
        """The cost of these options of `process`, which has the same states, and then of each reading's best step."""
        successors, padding = process.successors(beliefs, options), self.searched.state_count - process.state_count
        flat = np.pad(successors.reshape(-1, process.state_count), ((0, 0), (0, padding)))
        onward = Backups(self.searched, Effort(np.inf)).best(self.onward, normalised(flat))[1] * flat.sum(axis=1)
        own = beliefs * (process.cost - self.gain * process.effective_time)[options]
        return own.sum(axis=1) + onward.reshape(successors.shape[:2]).sum(axis=1)


def rule_cost(process: HiddenProcess, controller: Controller) -> float:
    """The exact cost of a controller, rounded up."""
    if process.seen.criterion.horizon:
        return horizon_cost(process, controller)
    return bracket(RuleChain(process, controller).weighed)[1]


def find_rule(process: HiddenProcess, goal: Goal) -> SearchResult:
    """Improve the rule and refine the bound in turn, until they are within the tolerance or the effort is spent.

    Whenever it stops, `cost` is that of the rule, and no rule costs less than `bound`.
    """
    effort, waits = Effort(goal.effort), None
    search: StationarySearch | HorizonSearch
    if process.seen.criterion.horizon:
        search = HorizonSearch(process, effort)
    else:
        search = StationarySearch(process, effort)
        corners = search.bound.policy[: process.state_count], search.bound.visits[: process.state_count]
        if goal.may_wait and (waits := _with_waits(process, *corners)):
            search = StationarySearch(waits.process, effort)
    history = _narrow(search, goal, effort)
    searched, rule, bound = search.process, search.controller, search.proven_bound()
    # Steps that save a hundredth of the tolerance are not worth reading.
    target, gap = goal.tolerance * abs(search.upper), search.upper - bound
    spare = 0.01 * target if gap > target else min(0.01 * target, (target - gap) / 2)
    rule = _shrunk(searched, rule, search.upper, spare, thorough=False)
    cost = rule_cost(searched, rule)
    return SearchResult(searched, waits, rule, cost, *search.onward, bound, effort.spent, tuple(history))


def _narrow(search: StationarySearch | HorizonSearch, goal: Goal, effort: Effort) -> list[tuple[float, float]]:
    history: list[tuple[float, float]] = []
    floor = 1e-13 * search.process.cost_scale
    target, gap = goal.tolerance * abs(search.lower), abs(search.lower)
    while True:
        enough = 0.01 * min(max(gap, target), 30 * target) + floor
        if history:
            search.refine_bound(max(enough, 0.01 * min(gap, abs(search.lower))))
        search.improve_rule(enough)
        history.append((search.lower, search.upper))
        target, gap = 0.95 * goal.tolerance * abs(search.upper), search.upper - search.lower
        if goal.progress:
            apart = f"within {gap / abs(search.upper):.2%}" if gap < abs(search.upper) else "far from proven"
            goal.progress(f"{goal.subject}: round {len(history)}, {apart}", min(effort.spent / effort.allowed, 1))
        earlier = history[max(len(history) - 1 - _PATIENCE, 0)]
        is_stalled = len(history) > _PATIENCE and gap > 0.999 * (earlier[1] - earlier[0])
        is_over = effort.is_used_up or is_stalled or len(history) >= goal.max_rounds or search.lower > goal.rival
        if gap <= max(target, floor) or is_over:
            return history


def simplified(result: SearchResult) -> SearchResult:
    """A short rule that costs at most 1% more."""
    searched, allowed = result.searched, 0.999 * _SIMPLE_MARGIN * abs(result.cost)
    if (searched.seen.criterion.horizon or 0) >= _LONG_HORIZON and (steady := _steady(result, allowed)):
        return steady
    rule = _shrunk(searched, result.rule, result.cost, allowed, thorough=True)
    simple = replace(result, rule=rule, cost=rule_cost(searched, rule))
    return simple if simple.cost <= result.cost + _SIMPLE_MARGIN * abs(result.cost) else result


def _steady(result: SearchResult, allowed: float) -> SearchResult | None:
    """Over a long horizon, a rule that ignores the calendar may do nearly as well, and is far shorter."""
    process, seen = result.searched, result.searched.seen
    kept = 1 - 1 / (seen.criterion.horizon or 1)
    loss, criterion = 1 - kept * (1 - seen.discount_loss), replace(seen.criterion, name="discounted", horizon=None)
    endless = replace(seen, factor=kept * seen.factor, discount_loss=loss, criterion=criterion, terminal=None)
    full = find_rule(replace(process, seen=endless), Goal(_SIMPLE_MARGIN / 3, _SHRINKING_EFFORT))
    for share in (1, 0.3, 0.0):
        rule = _shrunk(full.searched, full.rule, full.cost, share * _SIMPLE_MARGIN * abs(full.cost), thorough=True)
        cost = horizon_cost(process, replace(full, rule=rule).controller)
        if cost <= result.cost + allowed and len(rule) < len(result.rule):
            return replace(full, rule=rule, cost=cost)
    return None


def _shrunk(process: HiddenProcess, rule: Controller, cost: float, allowed: float, *, thorough: bool) -> Controller:
    effort = Effort(_SHRINKING_EFFORT)
    if not process.seen.criterion.horizon:
        return _Shrinker(process, effort).shrunk(rule, cost + allowed, thorough=thorough)
    return _shrunk_by_decision(process, rule, allowed, effort)
