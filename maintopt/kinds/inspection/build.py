"""From an inspected asset to a decision process, with intervals that are listed or free in a range.

The process has a row for each state, action and next interval. Under `never`, the asset may reach states in which
nobody will see it again. Each of these has an internal twin, with one row and no decision, so that the rest of time is
valued like any other part of the process.

A pair is a state-action pair: a row of `asset.available`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask, reuse_freed_memory
from maintopt.errors import NoAnswerError
from maintopt.kinds.inspection.model import Asset, AssetStack, Run, run_from, stacked_runs, unseen_for_ever
from maintopt.mdp.bounds import BoundedPolicy, Log, checked
from maintopt.mdp.evaluate import Valuation
from maintopt.mdp.process import ACTION_PART, DecisionProcess, Limits, Option, Policy, ProcessModel
from maintopt.mdp.solution import Answer, answer_within, find_answer
from maintopt.numerics.expm import TransientSolution
from maintopt.numerics.sparse import SparseRows, starts_of

RUN_AMOUNTS = ("sojourn", "downtime", "failures", "state", "entry", "inspection", "cost", "length")
_MAX_CELL_NUMBERS = 2_000_000
_MIN_CELLS_PER_STATE = 16
_MAX_LEVELS = 200
_CLOSE_ENOUGH = 1e-4  # of an improvement, since the search is repeated after it
_RESIDUAL, _SLOPE, _CURVATURE = range(3)
_MAX_REFINEMENTS = 100
_MAX_SHARED_ENTRIES = 100_000

Choice = tuple[int, float]  # a pair and its interval
Prices = Floats | tuple[float, ...]  # of cost, downtime and failures


@dataclass(frozen=True, eq=False)
class Rows:
    """What an action and the run after it lead to, cost and take. A row is a pair with an interval.

    Arrays are by point, row and state. The occupancy and the amounts leave out the action itself.
    """

    pairs: Ints
    intervals: Floats
    transitions: Floats
    kernel: Floats  # the same object, if nothing is discounted
    occupancy: Floats
    amounts: Floats  # in the order of RUN_AMOUNTS

    @property
    def row_of(self) -> dict[Choice, int]:
        return {choice: row for row, choice in enumerate(_paired(self.pairs, self.intervals))}

    def only(self, rows: Ints) -> Rows:
        arrays = self.intervals, self.transitions, self.kernel, self.occupancy, self.amounts
        return Rows(self.pairs[rows], *(array[:, rows] for array in arrays))

    def with_those_of(self, other: Rows) -> Rows:
        """The rows of both at one point, in order of pair and then of interval."""
        pairs = np.append(self.pairs, other.pairs)
        order = np.lexsort((np.append(self.intervals, other.intervals), pairs))
        places = np.argsort(order)

        def merged(own: Floats, theirs: Floats) -> Floats:
            both = np.empty((1, len(order), *own.shape[2:]))
            both[:, places[: len(self.pairs)]], both[:, places[len(self.pairs) :]] = own, theirs
            return both

        transitions = merged(self.transitions, other.transitions)
        kernel = transitions if self.kernel is self.transitions else merged(self.kernel, other.kernel)
        rest = merged(self.occupancy, other.occupancy), merged(self.amounts, other.amounts)
        return Rows(pairs[order], merged(self.intervals, other.intervals), transitions, kernel, *rest)


def grid_rows(stack: AssetStack, intervals: Floats) -> Rows:
    """Every pair with every interval. `intervals` has a row for each point, or one for all."""
    reuse_freed_memory()
    count, per_pair = len(stack.asset.available.states), intervals.shape[1]
    arrays: list[Floats] = []
    for index, run in enumerate(stacked_runs(stack, intervals)):
        plain = [stack.chances @ part for part in _plain(stack, run)]
        parts = _joined(plain, [stack.present_chances @ part for part in _present(stack, run)])
        arrays = arrays or [np.empty((len(part), count * per_pair, part.shape[2])) for part in parts]
        for array, part in zip(arrays, parts, strict=True):
            array[:, index::per_pair] = part
    return _rows(np.repeat(np.arange(count), per_pair), np.tile(intervals, count), arrays)


def paired_rows(stack: AssetStack, pairs: Ints, intervals: Floats) -> Rows:
    """Each of these pairs with its own finite interval, at the cost of a few matrix products for them all."""
    run = run_from(stack, stack.chances[:, pairs], intervals)
    present = run_from(stack, stack.present_chances[:, pairs], intervals) if stack.is_discounted else run
    return _rows(pairs, intervals, _joined(_plain(stack, run), _present(stack, present)))


def totals(stack: AssetStack, pairs: Ints, amounts: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The amounts of a decision process, and the parts of its cost. Rows past the last of `pairs` have no action."""

    def by_row(by_pair: Floats) -> Floats:
        padded = np.zeros((len(by_pair), amounts.shape[1]))
        padded[:, : len(pairs)] = by_pair[:, pairs]
        return padded

    run = dict(zip(RUN_AMOUNTS, np.moveaxis(amounts, -1, 0).copy(), strict=True))
    duration, price = by_row(stack.action_mean(stack.duration)), by_row(stack.action_mean(stack.cost))
    present_duration = by_row(stack.action_mean(stack.present_length(stack.duration)))
    downtime, downtime_price = run["downtime"] + duration, stack.downtime_cost_rate[:, 0]
    whole = {
        "discount_loss": stack.discount_rate[:, 0] * (run["length"] + present_duration),
        "cost": run["cost"] + price + downtime_price * present_duration,
        "sojourn": run["sojourn"] + duration,
        "downtime": downtime,
        "failures": run["failures"] + by_row(stack.failures_by_action),
    }
    parts = {name: run[name] for name in ("inspection", "state", "entry")}
    return whole, {ACTION_PART: price, **parts, "downtime": downtime_price * downtime}


def accuracy(states: int, intervals: int) -> float:
    """The relative error of the rows' numbers: an allowance for rounding in sums of terms of one sign."""
    return EPSILON * (64 + 2 * states + 4 * intervals**0.5)


def _rows(pairs: Ints, intervals: Floats, arrays: Sequence[Floats]) -> Rows:
    transitions, occupancy, amounts, *kernel = arrays
    return Rows(pairs, intervals, transitions, kernel[0] if kernel else transitions, occupancy, amounts)


def _joined(plain: Sequence[Floats], present: Sequence[Floats]) -> list[Floats]:
    """Transitions, occupancy, all the amounts, and any kernel."""
    return [*plain[:2], _side_by_side(plain[2], present[0]), *present[1:]]


def _side_by_side(*blocks: Floats) -> Floats:
    points = max(map(len, blocks))
    return np.concatenate([np.broadcast_to(block, (points, *block.shape[1:])) for block in blocks], axis=-1)


def _weighed(by_state: Floats, weights: Floats) -> Floats:
    """The weighted sum over states, as one column."""
    return by_state @ weights.swapaxes(-1, -2)


def _plain(stack: AssetStack, run: Run) -> list[Floats]:
    """Transitions, occupancy and the undiscounted amounts."""
    inspecting = _weighed(run.inspected, stack.inspection_duration)
    amounts = _side_by_side(
        run.time.sum(axis=-1, keepdims=True) + inspecting,
        (run.time @ stack.asset.hidden)[..., None] + inspecting,
        _weighed(run.time, stack.failure_rate),
        _weighed(run.time, stack.state_cost_rate),
        _weighed(run.time, stack.entry_cost_rate),
        _weighed(run.inspected, stack.inspection_cost),
    )
    return [run.stopped + run.inspected, run.time + run.inspected * stack.inspection_duration, amounts]


def _present(stack: AssetStack, run: Run) -> list[Floats]:
    """The discounted amounts, and any kernel."""
    inspecting, inspected = stack.present_length(stack.inspection_duration), run.discount_factor * run.inspected
    inspection_cost = stack.inspection_cost + stack.downtime_cost_rate * inspecting
    amounts = _side_by_side(
        _weighed(run.present_time, stack.running_cost_rate) + _weighed(inspected, inspection_cost),
        run.present_time.sum(axis=-1, keepdims=True) + _weighed(inspected, inspecting),
    )
    if not stack.is_discounted:
        return [amounts]
    return [amounts, run.present_stopped + inspected * np.exp(-stack.discount_rate * stack.inspection_duration)]


def compile_asset(asset: Asset) -> DecisionProcess:
    stack = AssetStack.of(asset)
    return process_of(stack, grid_rows(stack, asset.intervals[None]))


def process_of(stack: AssetStack, rows: Rows) -> DecisionProcess:
    """The process at one point, from rows in order of their pairs. It takes over their occupancy, and changes it."""
    asset, (intervals, which) = stack.asset, np.unique(rows.intervals[0], return_inverse=True)
    states, actions = asset.available.states[rows.pairs], asset.available.actions[rows.pairs]
    rows.occupancy[0, np.arange(len(states)), states] += stack.action_mean(stack.duration)[0, rows.pairs]
    twins = np.flatnonzero(unseen_for_ever(asset)) if np.isinf(intervals[-1]) else np.zeros(0, dtype=int)
    if len(twins):
        rows = _with_twins(stack, rows, twins)
    amounts, parts = totals(stack, rows.pairs, rows.amounts)
    options = [Option(action.name, interval=interval) for action in asset.actions for interval in intervals.tolist()]
    transitions = SparseRows.from_dense(rows.transitions[0])
    return DecisionProcess(
        states=(*asset.states, *(f"{asset.states[state]} (unseen)" for state in twins.tolist())),
        options=[*options, Option("")],
        first_row=starts_of(np.append(np.bincount(states), np.ones(len(twins), dtype=int))),
        option_of=np.append(actions * len(intervals) + which, np.full(len(twins), len(options))),
        transitions=transitions,
        kernel=SparseRows.from_dense(rows.kernel[0]) if stack.is_discounted else transitions,
        factor=1.0,
        **{name: amount[0] for name, amount in amounts.items()},
        cost_parts={name: part[0] for name, part in parts.items()},
        criterion=asset.criterion,
        start=np.append(asset.start, np.zeros(len(twins))),
        occupancy=rows.occupancy[0],
        internal_states=len(twins),
        accuracy=accuracy(len(asset.states), len(intervals)),
    )


def _with_twins(stack: AssetStack, rows: Rows, twins: Ints) -> Rows:
    """Lead the `never` rows to the twins, and give each twin its row: one step of the uniformised chain."""
    asset, never = stack.asset, np.flatnonzero(np.isinf(rows.intervals[0]))[:, None]
    shown, rates = len(asset.states), asset.rates[np.ix_(twins, twins)]
    leaving = rates.sum(axis=1)
    rate = float(leaving.max()) or float(asset.rates.sum(axis=1).max()) or 1.0
    jump, factor = (rates + np.diag(rate - leaving)) / rate, rate / (rate + asset.discount_rate)

    def widened(matrix: Floats, own: Floats) -> Floats:
        wide = np.pad(matrix[0], (0, len(twins)))
        wide[never, shown + np.arange(len(twins))], wide[never, twins] = wide[never, twins], 0
        wide[-len(twins) :, shown:] = own
        return wide[None]

    stay = np.eye(shown)[None, twins] / rate
    step, transitions = Run(stay, stay * factor, 0 * stay, 0.0, 0 * stay, 0 * stay), widened(rows.transitions, jump)
    amounts = _joined(_plain(stack, step), _present(stack, step))[2]
    return replace(
        rows,
        transitions=transitions,
        kernel=widened(rows.kernel, factor * jump) if stack.is_discounted else transitions,
        occupancy=np.concatenate([rows.occupancy, stay], axis=1),
        amounts=np.concatenate([rows.amounts, amounts], axis=1),
    )


def policy_of(stack: AssetStack, pairs: Ints, intervals: Floats) -> Policy:
    """The policy with a pair and a finite interval for each state, in a process that has no other rows."""
    return Policy(process_of(stack, paired_rows(stack, pairs, intervals[None])), np.arange(len(pairs)))


def choices_of(asset: Asset, process: DecisionProcess, rows: Ints) -> tuple[Ints, Floats]:
    """The pair and the interval of each of these rows, which are of states that are shown."""
    intervals, available, count = process.intervals, asset.available, len(asset.actions)
    action, which = np.divmod(process.option_of[rows], len(intervals))
    pairs = np.searchsorted(available.states * count + available.actions, process.state_of[rows] * count + action)
    return pairs, intervals[which]


@dataclass(frozen=True, eq=False)
class Search:
    intervals: Floats  # by point and pair: one that would improve on the policy, or else NaN
    shortfall: Floats  # by point: the most by which any interval in the range could lower the values


def search_intervals(stack: AssetStack, ends: Floats, gain: Floats, bias: Floats, prices: Prices = (1, 0, 0)) -> Search:
    """The best intervals in a continuous range, by branch and bound on each pair's Bellman residual.

    By point, `gain` and `bias` are optimal among some intervals that include both `ends` of the range.

    As a function of the interval t, a run's residual f has f' = exp((Q - r) t) w for a fixed vector w, and f'' is
    carried along by the same exponential, which has no negative entry. Over a cell of width h, f lies below its chord
    by at most h / 4 times the integral of the positive part of f'', and the exponential's own integral bounds that. A
    cell is halved until it cannot hold an improvement of more than rounding. That is a proof for the whole range, not
    only for a grid.
    """
    intervals, shortfall = np.full((len(bias), len(stack.asset.available.states)), np.nan), np.zeros(len(bias))
    if stack.asset.announced.all():
        return Search(intervals, shortfall)
    residuals, chain = _Residuals(stack, gain[:, None, None], bias[:, None], *prices), stack.live_chain
    starts, width = np.broadcast_to(ends[:, :1, None], (len(bias), 1, 1)), np.diff(ends)[..., None]
    shortest, span = chain.over(ends[:, :1, None]), chain.over(width)
    left, min_time = _advanced(residuals.at_zero, shortest), residuals.effective_time(shortest)
    residuals.keep(min_time.min(axis=0) < np.inf)
    lefts, rights = residuals.by_pair(left), residuals.by_pair(_advanced(left, span))
    best, noise, states = np.zeros(intervals.shape), residuals.noise, stack.asset.available.states
    firsts = np.flatnonzero(np.diff(states, prepend=-1))
    max_cells = max(_MIN_CELLS_PER_STATE * len(firsts), _MAX_CELL_NUMBERS // (best.size + residuals.at_zero.size))
    for _ in range(_MAX_LEVELS):
        pairs, of_state = residuals.pairs, np.minimum.reduceat(best, firsts, axis=1)[:, states]
        floor = np.minimum(lefts, rights) - residuals.sag(left, span) * (width / 4)
        is_open = floor < (of_state + np.minimum(_CLOSE_ENOUGH * of_state, -noise))[:, None, pairs]
        is_open &= width > 1e-9 * starts
        depths, splits, goes_on = floor / -min_time[:, None, pairs], is_open.any(axis=2), is_open.any(axis=(0, 1))
        # Every point splits as many cells as the one that needs most.
        order = np.argsort(np.where(splits, -depths.max(axis=2, initial=0), np.inf), axis=1)
        cells = np.arange(len(bias))[:, None], order[:, : min(splits.sum(axis=1).max(), max_cells // 2)]
        depths[cells] = np.where(goes_on, 0, depths[cells])
        shortfall = np.maximum(shortfall, depths.max(axis=(1, 2), initial=0))
        if not splits.any():
            break
        pairs, width = residuals.keep(goes_on), width / 2
        starts, span = starts[cells], chain.over(width)
        left, lefts, rights = left[:, cells[0], cells[1]], lefts[cells][..., goes_on], rights[cells][..., goes_on]
        middle = _advanced(left, span)
        middles = residuals.by_pair(middle)
        least, where = middles.min(axis=1), (starts + width)[cells[0], middles.argmin(axis=1), 0]
        intervals[:, pairs] = np.where(least < best[:, pairs], where, intervals[:, pairs])
        best[:, pairs] = np.minimum(least, best[:, pairs])
        starts, left = np.concatenate([starts, starts + width], axis=1), np.concatenate([left, middle], axis=2)
        lefts, rights = np.concatenate([lefts, middles], axis=1), np.concatenate([middles, rights], axis=1)
    else:
        shortfall += np.inf
    improves = (best < -2 * noise) & (best <= of_state)
    return Search(np.where(improves, intervals, np.nan), shortfall + (noise / min_time).max(axis=1))


def _advanced(cells: Floats, span: TransientSolution) -> Floats:
    """The vectors of each cell, this much later. They are by kind of vector, point, cell and state."""
    later = np.empty_like(cells)
    later[_RESIDUAL] = cells[_RESIDUAL] + cells[_SLOPE] @ span.present_time.swapaxes(-1, -2)
    later[_SLOPE:] = span.discount_factor * (cells[_SLOPE:] @ span.ending.swapaxes(-1, -2))
    return later


class _Residuals:
    """The Bellman residuals of the `pairs` that are still searched, from the vectors of a run."""

    def __init__(
        self, stack: AssetStack, gain: Floats, bias: Floats, money: float, downtime_price: float, failure_price: float
    ) -> None:
        asset, rate, live = stack.asset, stack.discount_rate, ~stack.asset.announced
        self._per_time = rate if stack.is_discounted else np.ones((1, 1, 1))

        def derivative(vector: Floats) -> Floats:
            return (stack.rates * (vector - vector.swapaxes(1, 2))).sum(axis=2)[:, None] - rate * vector

        charge, length = gain * self._per_time, stack.inspection_duration  # the charge is per unit of present time
        stopped = money * stack.downtime_cost_rate + downtime_price - charge
        seen = money * stack.inspection_cost + stopped * stack.present_length(length) + np.exp(-rate * length) * bias
        ending = np.where(live, seen, bias)
        running = money * stack.running_cost_rate + np.where(asset.hidden, downtime_price, 0)
        slope = np.where(live, running + failure_price * stack.failure_rate - charge + derivative(ending), 0)
        self.at_zero = np.array([ending, slope, derivative(slope)])[..., live]

        self._duration = stack.action_mean(stack.present_length(stack.duration))
        terms = [
            money * stack.action_mean(stack.cost),
            stopped[:, 0] * self._duration,
            failure_price * stack.failures_by_action,
            (stack.present_chances * np.where(live, 0, bias)).sum(axis=2),
        ]
        self._fixed = sum(terms) - bias[:, 0, asset.available.states]
        self.noise = 256 * EPSILON * (sum(map(np.abs, terms)) + np.abs(ending).max(axis=2) + np.abs(bias).max(axis=2))
        self._chances = stack.present_chances[..., live].swapaxes(1, 2)
        self.pairs: Ints = np.arange(len(asset.available.states))

    def keep(self, wanted: Mask) -> Ints:
        self.pairs = self.pairs[wanted]
        self._fixed, self._chances = self._fixed[:, wanted], self._chances[..., wanted]
        return self.pairs

    def by_pair(self, cells: Floats) -> Floats:
        return self._fixed[:, None] + cells[_RESIDUAL] @ self._chances

    def sag(self, cells: Floats, span: TransientSolution) -> Floats:
        """An upper bound on the integral of the positive part of f'' over the span."""
        return np.maximum(cells[_CURVATURE], 0) @ span.present_time.swapaxes(-1, -2) @ self._chances

    def effective_time(self, span: TransientSolution) -> Floats:
        """By point and pair, a lower bound on the effective time of a row with any longer interval.

        Where the asset cannot run after the action the interval plays no part, and the time is given as infinite.
        """
        running = (span.present_time.sum(axis=2)[:, None] @ self._chances)[:, 0]
        return np.where(running > 0, self._per_time[:, 0] * (self._duration + running), np.inf)


def answer_over_range(asset: Asset, model: ProcessModel, log: Log) -> Answer:
    """The optimum when the next inspection may come after any interval in a range.

    It is policy iteration in which each improvement searches the whole range, and adds what it finds to the options.
    It stops when the search finds nothing new or, in a draw under limits, at the tolerance. The bound is that over the
    options tried, plus what `search_intervals` proves of the rest.
    """
    options, limits, start, limited = _Options(asset, model.process), model.limits, None, None
    if limits:
        _add_safest_intervals(options, limits, log)
    for _ in range(_MAX_REFINEMENTS):
        first, process = len(log.iterations), options.process
        answer = answer_within(process, limits, log, limited) if limits else find_answer(process, log, start)
        limited = answer.limited
        valuation = limited.certificate.optimum.valuation if limited else answer.valuation
        if valuation.gains is not None:
            raise NoAnswerError(
                "The long-run cost depends on the starting state, and then no bound covers a continuous range of "
                "intervals. Give `intervals` a `step`."
            )
        fresh, shortfall = options.search(valuation, limited.prices if limited else (1, 0, 0))
        # The bounds so far held only for the intervals tried.
        log.iterations[first:] = [replace(step, error_bound=None) for step in log.iterations[first:]]
        if math.isfinite(bound := answer.error_bound + shortfall):
            log.iterations[-1] = replace(log.iterations[-1], error_bound=bound)
        if not fresh or (limited and log.options.is_draw and bound <= log.options.tolerance * abs(limited.cost) / 2):
            break
        used = _paired(*choices_of(asset, process, answer.taken.rows))
        options.add({*(options.added if limited else used), *fresh})
        start = None if limited else BoundedPolicy(options.rows_of(used), valuation, math.inf)
    at_rounding = not fresh and shortfall <= 1e4 * answer.error_bound
    checked(process, log, BoundedPolicy(answer.taken.rows, answer.valuation, bound, True, at_rounding))
    return replace(answer, error_bound=bound)


def among_options(asset: Asset, model: ProcessModel, pairs: Ints, intervals: Floats) -> Policy:
    """As `policy_of`, in a process that has the range's first grid too."""
    options, choices = _Options(asset, model.process), _paired(pairs, intervals)
    if not np.isin(intervals, asset.intervals).all():
        options.add(set(choices))
    return Policy(options.process, options.rows_of(choices))


class _Options:
    """The first grid of intervals, and those that have been added to it."""

    def __init__(self, asset: Asset, process: DecisionProcess) -> None:
        self._asset, self._stack = asset, AssetStack.of(asset)
        self._grid = grid_rows(self._stack, asset.intervals[None])
        self.process, self._row_of = process, self._grid.row_of
        self.added: set[Choice] = set()

    def search(self, valuation: Valuation, prices: Prices) -> tuple[list[Choice], float]:
        """The choices that are new and would improve on these values, and the most that any could."""
        ends = self._asset.intervals[None, [0, -1]]
        search = search_intervals(self._stack, ends, np.array([valuation.gain]), valuation.bias[None], prices)
        pairs = np.flatnonzero(np.isfinite(search.intervals[0]))
        better = _paired(pairs, search.intervals[0, pairs])
        return [choice for choice in better if choice not in self._row_of], float(search.shortfall[0])

    def add(self, choices: set[Choice]) -> None:
        asset, grid = self._asset, set(self._asset.intervals.tolist())
        self.added = {choice for choice in choices if choice[1] not in grid}
        lengths, count = {length for _, length in self.added}, len(asset.available.states)
        # Where that is cheap, every state gets every interval, so that the other options can be compared at them.
        is_small = count * len(lengths) * len(asset.states) <= _MAX_SHARED_ENTRIES
        pairs, intervals = zip(*sorted(product(range(count), lengths) if is_small else self.added), strict=True)
        rows = self._grid.with_those_of(paired_rows(self._stack, np.array(pairs), np.array([intervals])))
        self.process, self._row_of = process_of(self._stack, rows), rows.row_of

    def rows_of(self, choices: list[Choice]) -> Ints:
        return np.array([self._row_of[choice] for choice in choices])


def _paired(pairs: Ints, intervals: Floats) -> list[Choice]:
    return list(zip(pairs.tolist(), intervals.ravel().tolist(), strict=True))


def _add_safest_intervals(options: _Options, limits: Limits, log: Log) -> None:
    """Add the intervals with least downtime and fewest failures, so that a limit is refused only if none keeps it."""
    from maintopt.mdp.constrained import Pricer

    for weights, limit in (((0, 1, 0), limits.min_availability), ((0, 0, 1), limits.max_failure_rate)):
        for _ in range(0 if limit is None else _MAX_REFINEMENTS):
            valuation = Pricer(options.process, log).best(weights).optimum.valuation
            if valuation.gains is not None or not (fresh := options.search(valuation, weights)[0]):
                break
            options.add({*options.added, *fresh})
