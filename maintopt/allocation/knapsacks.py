"""One period's jobs within its limits, on many sample paths at once: a knapsack, or for a baseline a ranking."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from maintopt.arrays import Floats, Ints, Mask

# Jobs that add up to a limit exactly must fit, although 0.1 + 0.2 > 0.3 in binary.
ROUNDING = 1 + 1e-12

_REWEIGHTINGS = (2.0, 1.5, 1.25, 1.12, 1.06, 1.03)
_LISTED_CORE, _LISTED_ROUNDS = 16, 8
_SIMULATED_CORE = 10
_MAX_ASSETS_FOR_CORE = 500  # past it, greedy alone loses nothing that can be measured


@dataclass(frozen=True, eq=False)
class Knapsacks:
    """A multiple-choice knapsack with several capacities for each sample path.

    Items are in order of their path. Option 0 is to do nothing, at no gain and no use.
    """

    path: Ints  # (items,)
    gain: Floats  # (options, items); not above 0 where there is no such option
    use: Floats  # (limits, options, items)
    capacity: Floats  # (limits, paths), finite

    @property
    def path_count(self) -> int:
        return self.capacity.shape[1]

    def taken(self, table: Floats, choice: Ints) -> Floats:
        """The entries of `gain` or `use` for these options."""
        flat = table.reshape(*table.shape[:-2], -1)
        return flat.take(choice * len(choice) + np.arange(len(choice)), axis=-1)

    def room(self, choice: Ints) -> Floats:
        return self.capacity - totals_by_path(self.path, self.taken(self.use, choice), self.path_count)

    def total_gain(self, choice: Ints) -> Floats:
        return np.bincount(self.path, self.taken(self.gain, choice), self.path_count).astype(float)


@dataclass(frozen=True, eq=False)
class _Greedy:
    choice: Ints
    margin: Floats  # by path: the gain per weight of the first step that did not fit; 0 if all did
    exceeded: Mask  # (limits, paths): what that step would have exceeded


def priced_choice(sacks: Knapsacks, prices: Floats, limits: Floats, assets: int, *, is_listed: bool) -> Ints:
    """The `best_choice`, with each limit weighed by its price. A list that `is_listed` for people gets more care."""
    shares = limit_shares(limits)
    # A limit that has no price on average may still bind on this path.
    weights = prices + 0.05 * (prices @ limits) / len(limits) * shares if prices.any() else shares
    if is_listed:
        return best_choice(sacks, weights, _LISTED_CORE, _LISTED_ROUNDS)
    return best_choice(sacks, weights, _SIMULATED_CORE if assets <= _MAX_ASSETS_FOR_CORE else 0)


def limit_shares(limits: Floats) -> Floats:
    """Weights that count a job by the shares of the limits that it takes."""
    return 1 / np.where(limits > 0, limits, 1.0)


def best_choice(sacks: Knapsacks, weights: Floats, core: int, rounds: int = 1) -> Ints:
    """Each item's option, for nearly the greatest gain. No capacity is ever exceeded.

    Greedy on the upper concave hull of each item's options, passing over what does not fit. `weights` make the limits
    one, for ranking. Each round then tries all 2 ** core combinations of the changes nearest the margin (the core of
    Balas and Zemel, 1980).
    """
    by_path = _balanced(sacks, np.repeat(weights[:, None], sacks.path_count, axis=1))
    greedy = _greedy(sacks, by_path)
    choice, margin = greedy.choice, greedy.margin
    for _ in range(rounds if core and margin.any() else 0):
        improved = _best_in_core(sacks, choice, margin * by_path, core)
        if np.array_equal(improved, choice):
            break
        choice = _greedy(sacks, by_path, improved).choice
    return choice


def ranked_choice(sacks: Knapsacks, weights: Floats, priority: Floats | None = None) -> Ints:
    """Each item's option, by incremental gain over weight; or, in order of `priority`, its best that still fits."""
    return _greedy(sacks, np.repeat(weights[:, None], sacks.path_count, axis=1), priority=priority).choice


def _balanced(sacks: Knapsacks, weights: Floats) -> Floats:
    """Weights by limit and path, shifted on each path towards the limit that runs out first there."""
    if len(weights) == 1:
        return weights
    best, most = weights, np.full(sacks.path_count, -1.0)
    for factor in (*_REWEIGHTINGS, 1.0):
        trial = _greedy(sacks, weights, fill=False)
        gain = sacks.total_gain(trial.choice)
        best, most = np.where(gain > most, weights, best), np.maximum(gain, most)
        if not trial.exceeded.any():
            break
        weights = np.where(trial.exceeded, factor * weights, weights)
    return best


def totals_by_path(path: Ints, amounts: Floats, path_count: int) -> Floats:
    """The sums of each row of amounts over each path's entries, with shape (rows, paths)."""
    return np.array([np.bincount(path, row, path_count) for row in amounts], dtype=float)


def _greedy(
    sacks: Knapsacks, weights: Floats, start: Ints | None = None, priority: Floats | None = None, fill: bool = True
) -> _Greedy:
    """The greedy choice. Each round takes the ranked steps up to the first that does not fit, and ranks the rest."""
    items, path, gain, use = np.arange(len(sacks.path)), sacks.path, sacks.gain, sacks.use
    choice: Ints = np.zeros(len(items), dtype=np.intp)
    room = sacks.capacity
    if start is not None:
        choice, room = start.copy(), sacks.room(start)
        gain, use = gain - sacks.taken(gain, start), use - sacks.taken(use, start)[:, None]
    margin, exceeded, is_first = np.zeros(sacks.path_count), np.zeros(room.shape, dtype=bool), True
    has_freed = False
    while True:
        fits = (gain > 0) & (use <= np.maximum(room, 0).take(path, axis=1)[:, None]).all(axis=0)
        live = np.flatnonzero(fits.any(axis=0))
        if not len(live):
            # A step can give back some of one limit, and so make room for a job that was passed over.
            return _Greedy(_greedy(sacks, weights, choice, priority).choice if has_freed else choice, margin, exceeded)
        if len(live) < len(items):
            items, path = items[live], path[live]
            gain, use, fits = gain.take(live, axis=1), use.take(live, axis=2), fits.take(live, axis=1)
        gain = np.where(fits, gain, 0.0)
        if priority is None:
            item, option, before, rank = _hull_steps(gain, (use * weights.take(path, axis=1)[:, None]).sum(axis=0))
        else:
            item, option, before, rank = np.arange(len(items)), _best(gain)[0], choice[items], priority[items]
        count, flat = len(items), use.reshape(len(use), -1)
        before = np.where(before < 0, choice[items[item]], before)
        order = _by_path_and_rank(path[item], rank)
        item, option, owner = item[order], option[order], path[item[order]]
        extra = flat.take(option * count + item, axis=1) - flat.take(before[order] * count + item, axis=1)
        taken, stops, over = _prefix(owner, extra, room)
        if is_first:
            margin[owner[stops]], exceeded[:, owner[stops]], is_first = rank[order[stops]], over, False
        room = room - totals_by_path(owner[taken], extra[:, taken], sacks.path_count)
        has_freed = has_freed or (len(room) > 1 and bool((extra[:, taken] < 0).any()))
        last = np.full(count, -1)
        np.maximum.at(last, item[taken], taken)
        moved = np.flatnonzero(last >= 0)
        choice[items[moved]] = option[last[moved]]
        if not fill:
            return _Greedy(choice, margin, exceeded)
        now = choice[items] * count + np.arange(count)
        gain, use = gain - gain.take(now), use - flat.take(now, axis=1)[:, None]


def _by_path_and_rank(path: Ints, rank: Floats) -> Ints:
    """The order of the steps: by path, and there from the highest rank. Many short rows sort quicker than one long."""
    order, counts = np.argsort(path.astype(np.min_scalar_type(path.max())), kind="stable"), np.bincount(path)
    is_step = np.arange(counts.max()) < counts[:, None]
    rows = np.full(is_step.shape, np.inf)
    rows[is_step] = np.minimum(-rank[order], np.finfo(float).max)
    return order[(np.argsort(rows, axis=1) + (np.cumsum(counts) - counts)[:, None])[is_step]]


def _best(table: Floats) -> tuple[Ints, Floats]:
    """argmax and max along the short first axis, which numpy does slowly."""
    option, best = np.zeros(table.shape[1], dtype=np.intp), table[0].copy()
    for index in range(1, len(table)):
        np.putmask(option, table[index] > best, index)
        np.maximum(best, table[index], out=best)
    return option, best


def _hull_steps(gain: Floats, weight: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """For each step along each item's hull: the item, its new option, its option before (-1 at first), the slope."""
    steps = []
    items, before, ceiling = np.arange(gain.shape[1]), np.full(gain.shape[1], -1), np.full(gain.shape[1], np.inf)
    while len(items):
        # The floor gives free work a slope that is vast but finite.
        option, slope = _best(np.maximum(gain, 0) / np.maximum(weight, 1e-30 * np.abs(gain) + 1e-300))
        slope = np.minimum(slope, ceiling * (1 - 1e-12))
        steps.append((items, option, before, slope))
        cell = option * len(items) + np.arange(len(items))
        reached, spent = gain.take(cell), weight.take(cell)
        more = np.flatnonzero(gain.max(axis=0) > reached)
        gain, weight = gain.take(more, axis=1) - reached[more], weight.take(more, axis=1) - spent[more]
        items, before, ceiling = items[more], option[more], slope[more]
    item, option, before, slope = (np.concatenate(part) for part in zip(*steps, strict=True))
    return item, option, before, slope


def _runs(owner: Ints) -> tuple[Ints, Ints]:
    """The start and the length of each run of equal entries."""
    heads = np.flatnonzero(np.append(True, owner[1:] != owner[:-1]))
    return heads, np.diff(heads, append=len(owner))


def _prefix(owner: Ints, extra: Floats, room: Floats) -> tuple[Ints, Ints, Mask]:
    """The steps before each path's first that does not fit; those first ones; and the limits that they exceed."""
    heads, lengths = _runs(owner)
    # Each path's sum starts again from nothing, so that rounding does not grow with the number of paths.
    restarted = extra.copy()
    restarted[:, heads[1:]] -= np.add.reduceat(extra, heads, axis=1)[:, :-1]
    over = np.cumsum(restarted, axis=1) > room.take(owner, axis=1)
    over[:, heads] = False  # known to fit
    positions = np.arange(len(owner))
    stops = np.minimum.reduceat(np.where(over.any(axis=0), positions, len(owner)), heads)
    taken = np.flatnonzero(positions < np.repeat(stops, lengths))
    stops = stops[stops < len(owner)]
    return taken, stops, over[:, stops]


@cache
def _subsets(count: int) -> Floats:
    return ((np.arange(1 << count) >> np.arange(count)[:, None]) & 1).astype(float)


def _best_in_core(sacks: Knapsacks, choice: Ints, prices: Floats, core: int) -> Ints:
    """Try every combination of the changes whose gain, net of the marginal prices, is nearest to nothing."""
    path, count = sacks.path, len(choice)
    gain = sacks.gain - sacks.taken(sacks.gain, choice)
    use = sacks.use - sacks.taken(sacks.use, choice)[:, None]
    is_option = sacks.gain > 0
    is_option[0] = True
    is_option[choice, np.arange(count)] = False
    item, option = np.nonzero((is_option & (prices.sum(axis=0) > 0)[path]).T)
    if not len(item):
        return choice
    change, owner = option * count + item, path[item]
    gain, use = gain.take(change), use.reshape(len(use), -1).take(change, axis=1)
    heads, lengths = _runs(owner)
    distance = np.full((len(heads), lengths.max()), np.inf)
    distance[np.arange(lengths.max()) < lengths[:, None]] = np.abs(
        gain - (use * prices.take(owner, axis=1)).sum(axis=0)
    )
    core = min(core, distance.shape[1])
    columns = np.argpartition(distance, core - 1, axis=1)[:, :core]
    is_real = columns < lengths[:, None]
    nearest: Ints = np.where(is_real, columns, 0) + heads[:, None]
    subsets = _subsets(core)
    value = np.where(is_real, gain[nearest], 0.0) @ subsets
    allowed = np.ones(value.shape, dtype=bool)
    for amounts, room in zip(use, np.maximum(sacks.room(choice), 0), strict=True):
        allowed &= np.where(is_real, amounts[nearest], 0.0) @ subsets <= room[owner[heads], None]
    first, second = np.triu_indices(core, 1)
    clash = (item[nearest[:, first]] == item[nearest[:, second]]) & is_real[:, first] & is_real[:, second]
    if len(pairs := np.flatnonzero(clash.any(axis=0))):
        both = (subsets[first[pairs]] * subsets[second[pairs]]).astype(np.float32)
        allowed &= clash[:, pairs].astype(np.float32) @ both == 0
    chosen = nearest[(subsets.T[np.where(allowed, value, -1.0).argmax(axis=1)] > 0) & is_real]
    improved = choice.copy()
    improved[item[chosen]] = option[chosen]
    return improved
