"""What each part of a plant costs from today on, where planned jobs wait for shutdowns whose limits have prices.

Equation: backward induction, in which a part's state is the day on which it was last new. That is a shutdown, or the
middle of a cell of the gap between two, in which a failure renewed it; within a gap, those values obey a renewal
equation. The part that is in place today has a row of its own, at its own age and usage. Its successors share their
values with a class of parts of one type and nearly one usage.

Guarantee: none but the grid's. Cells are at most a twentieth of a life, which errs by under 0.1%.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.allocation.prices import GROUPS
from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place
from maintopt.kinds.lifetime.model import LifetimeModel

HOURS, BUDGET = range(2)
MAX_CHANCES = 80_000_000  # that the induction keeps

_CELLS_IN_A_LIFE = 20
_MAX_EXACT_CLASSES, _USAGE_STEP = 500, 0.02  # past so many, usages within this share of each other are one class
_FIRST_CUTS = 0.5 ** np.arange(4, 0, -1)
_GONE = 25.0  # the cumulative hazard past which a successor is not followed
_CLOSING_HAZARDS = np.geomspace(1e-9, 600, 3000)


@dataclass(frozen=True, eq=False)
class PartType:
    """The parts of one group. A `fixed` type is replaced by its `interval`, and any other when that is cheapest."""

    model: LifetimeModel
    hours: float
    cost_rate: float  # in the long run, without shutdowns
    interval: float
    is_fixed: bool

    @cached_property
    def cell(self) -> float:
        """The running time that a cell may last. Lives that are nearly equal, or often very brief, need less."""
        early, late = self.model.distribution.quantile(np.array([0.1, 0.9]))
        usual = min(self.model.distribution.mean, 2 * float(late - early)) / _CELLS_IN_A_LIFE
        return float(np.clip(2 * early, usual / 4, usual))

    def failure_costs(self, ages: Floats) -> Floats | float:
        model = self.model
        return model.mean_failure_costs(ages) + model.downtime_cost_rate * model.failure_duration

    def closing_values(self, ages: Floats) -> Floats:
        """The least cost of ending the present life, less what its running time is worth at the long-run rate."""
        return np.interp(ages, *self._closing)

    @cached_property
    def _closing(self) -> tuple[Floats, Floats]:
        law = self.model.distribution
        ages = np.concatenate([law.age_at(_CLOSING_HAZARDS), np.linspace(0, law.age_at(3.0), 1000), law.jumps])
        ages = np.unique(ages[np.isfinite(ages) & (law.cumulative_hazard(ages) <= _CLOSING_HAZARDS[-1])])
        surviving, accrued = law.survival(ages), np.diff(law.cumulative_hazard(ages))
        failing = surviving[:-1] * -np.expm1(-accrued)
        running = np.diff(ages) * np.divide(failing, accrued, out=surviving[:-1].copy(), where=accrued > 0)
        net = failing * self.failure_costs((ages[:-1] + ages[1:]) / 2) - self.cost_rate * running
        # Sums from the far end keep their digits, however few parts get so far.
        to_failure = np.cumsum(np.append(net, surviving[-1] * self.failure_costs(ages[-1:]))[::-1])[::-1]
        by_plan = np.minimum.accumulate((self.model.preventive_cost * surviving - to_failure)[::-1])[::-1]
        return ages, (to_failure + np.minimum(by_plan, 0)) / surviving


@dataclass(frozen=True, eq=False)
class Plant:
    """Parts, in order of their type, and the shutdowns that they share. Days count from today."""

    types: Sequence[PartType]
    type_of: Ints
    ages: Floats
    usage: Floats
    days: Floats  # of each shutdown, and last the end of the plan
    limits: Floats  # (shutdowns, 2): crew hours and budget; infinite for none

    def __len__(self) -> int:
        return len(self.ages)

    def _each(self, figure: Callable[[PartType], float]) -> Floats:
        return np.array(list(map(figure, self.types)))[self.type_of]

    @cached_property
    def uses(self) -> Floats:
        """(2, parts): the crew hours and the cost of a planned job."""
        return np.array(
            [self._each(lambda each: each.hours), self._each(lambda each: each.model.preventive_cost)], float
        )

    @cached_property
    def intervals(self) -> Floats:
        return self._each(lambda each: each.interval)

    @cached_property
    def is_fixed(self) -> Mask:
        return self._each(lambda each: each.is_fixed) > 0

    def by_type(self, parts: Ints, function: Callable[..., Floats | float], *arrays: Floats) -> Floats:
        """`function(type, *arrays)`, where the arrays have a row for each of these parts, in order of type."""
        values, types = np.empty(arrays[0].shape), self.type_of[parts]
        for start, stop in pairwise([*np.flatnonzero(np.diff(types, prepend=-1)).tolist(), len(parts)]):
            values[start:stop] = function(self.types[types[start]], *(each[start:stop] for each in arrays))
        return values

    def charges(self, shutdown: int, prices: Floats | None) -> Floats:
        """By part, what a job there pays for its use of the limits: infinite if it cannot fit. Without `prices`, there
        are no limits. A fixed type pays nothing, as its jobs are not chosen."""
        if prices is None:
            return np.zeros(len(self))
        fits = (self.uses <= ROUNDING * self.limits[shutdown, :, None]).all(axis=0)
        return np.where(self.is_fixed, 0.0, np.where(fits, prices[shutdown] @ self.uses, math.inf))


@dataclass(frozen=True, eq=False)
class _Lives:
    """Some lives through one gap: the chance of failing in each cell, of lasting through all, and the mean cost."""

    failing: Floats
    lasting: Floats
    cost: Floats

    @classmethod
    def at(cls, plant: Plant, parts: Ints, ages: Floats) -> _Lives:
        """From the ages at the cells' edges, which are the last axis."""
        hazards = plant.by_type(parts, lambda kind, own: kind.model.distribution.cumulative_hazard(own), ages)
        hazards = np.minimum(hazards, 1e300)
        surviving = np.exp(np.where(hazards[..., 1:] < 1e300, hazards[..., :1] - hazards[..., 1:], -math.inf))
        failing = -np.diff(surviving, prepend=1)
        costs = plant.by_type(parts, PartType.failure_costs, (ages[..., 1:] + ages[..., :-1]) / 2)
        return cls(failing, surviving[..., -1].copy(), (failing * costs).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class _Gap:
    """The time up to a shutdown, or to the end. `earlier` and `cells` are positions among a block's `births`."""

    earlier: slice  # the last of them is the shutdown that opens the gap
    cells: slice
    present: _Lives  # (parts, cells)
    old: _Lives  # (classes, earlier, cells)
    new: _Lives  # (classes, cells, cells), whose `failing` is turned into the mean number of births in each cell


class Block:
    """The classes that share one grid. Its `parts` are in order of class, and `heads` has the first of each."""

    def __init__(self, plant: Plant, parts: Ints, heads: Ints, counts: Ints) -> None:
        sizes = np.diff(heads, append=len(parts))
        self.plant, self.parts, self.heads, self.examples = plant, parts, heads, parts[heads]
        self.class_of = np.repeat(np.arange(len(heads)), sizes)
        self._usage = np.add.reduceat(plant.usage[parts], heads) / sizes
        self._edges = [
            np.linspace(*ends, count + 1)
            for ends, count in zip(pairwise([0, *plant.days]), counts.tolist(), strict=True)
        ]
        # A part that is far past its life fails at once, so the first cell is cut finer.
        first = self._edges[opening := int(plant.days[0] == 0)]
        self._edges[opening] = np.insert(first, 1, first[1] * _FIRST_CUTS)
        counts = np.array([len(edges) - 1 for edges in self._edges])
        self.births = np.concatenate([[*(edges[:-1] + edges[1:]) / 2, edges[-1]] for edges in self._edges])
        oldest = plant.by_type(self.examples, lambda kind, _: kind.model.distribution.age_at(_GONE), self._usage)
        with np.errstate(divide="ignore"):
            lasts = np.searchsorted(self.births, np.append(0, plant.days[:-1]) - (oldest / self._usage).max())
        starts = np.cumsum(counts + 1) - counts - 1
        self._spans = np.column_stack([np.minimum(lasts, np.maximum(starts - 1, 0)), starts, starts + counts]).tolist()

    @property
    def size(self) -> int:
        return sum(
            (len(self.parts) + len(self.heads) * (stop - first)) * (stop - start) for first, start, stop in self._spans
        )

    def _ages(self, days: Floats, births: Floats) -> Floats:
        return self._usage[:, None, None] * np.maximum(days - births[:, None], 0)

    @cached_property
    def gaps(self) -> list[_Gap]:
        plant, parts, gaps = self.plant, self.parts, []
        for edges, (first, start, stop) in zip(self._edges, self._spans, strict=True):
            spans = slice(first, start), slice(start, stop)
            present = _Lives.at(plant, parts, plant.ages[parts, None] + plant.usage[parts, None] * edges)
            old, new = (_Lives.at(plant, self.examples, self._ages(edges, self.births[span])) for span in spans)
            new.failing[:] = np.linalg.inv(np.eye(stop - start) - new.failing)
            gaps.append(_Gap(*spans, present, old, new))
        return gaps

    @cached_property
    def _closing(self) -> tuple[Floats, Floats]:
        plant, parts = self.plant, self.parts
        own = plant.by_type(parts, PartType.closing_values, plant.ages[parts] + plant.usage[parts] * plant.days[-1])
        return own, plant.by_type(
            self.examples, PartType.closing_values, self._ages(plant.days[-1:], self.births)[..., 0]
        )

    def values(self, charges: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """Each part's least cost, where jobs pay `charges` by shutdown and part. And for each shutdown, what a job
        there saves before its charge: for the parts now in place, and by class and birth."""
        own, later = (each.copy() for each in self._closing)
        cost, benefits = self.plant.uses[BUDGET, self.examples], []
        for shutdown, gap in reversed(list(enumerate(self.gaps, -1))):
            born = _times(gap.new.failing, gap.new.cost + gap.new.lasting * later[:, gap.cells])
            own = (
                gap.present.cost
                + gap.present.lasting * own
                + np.einsum("pc,pc->p", gap.present.failing, born[self.class_of])
            )
            if shutdown >= 0:
                kept = gap.old.cost + gap.old.lasting * later[:, gap.earlier] + _times(gap.old.failing, born)
                renewed, charge = cost + kept[:, -1], charges[shutdown, self.examples]
                benefits.append((own - renewed[self.class_of], kept - renewed[:, None]))
                own = np.minimum(own, (renewed + charge)[self.class_of])
                later[:, gap.earlier] = np.minimum(kept, (renewed + charge)[:, None])
        return own, benefits[::-1]

    def jobs(self, charges: Floats, benefits: Sequence[tuple[Floats, Floats]]) -> Floats:
        """By shutdown and class, the mean number of jobs, if each is done that saves more than its charge."""
        own, later = np.ones(len(self.parts)), np.zeros((len(self.heads), len(self.births)))
        jobs = np.zeros((len(benefits), len(self.heads)))
        for shutdown, gap in enumerate(self.gaps, -1):
            old = later[:, gap.earlier]
            if shutdown >= 0:
                charge, (of_own, of_old) = charges[shutdown, self.examples], benefits[shutdown]
                first, others = own * (of_own > charge[self.class_of]), old * (of_old > charge[:, None])
                jobs[shutdown] = np.add.reduceat(first, self.heads) + others.sum(axis=1)
                own -= first
                old -= others
                old[:, -1] = jobs[shutdown]
            failed = (
                np.add.reduceat(own[:, None] * gap.present.failing, self.heads) + (old[:, None] @ gap.old.failing)[:, 0]
            )
            later[:, gap.cells] = (failed[:, None] @ gap.new.failing)[:, 0] * gap.new.lasting
            own *= gap.present.lasting
            old *= gap.old.lasting
        return jobs


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def blocks_of(plant: Plant) -> list[Block]:
    """The plant's parts in classes, and those in blocks. Raises InputError if the induction would be too large."""
    usage, lengths = plant.usage, np.diff(plant.days, prepend=0)
    if len(np.unique(plant.type_of + 1j * usage)) > _MAX_EXACT_CLASSES:
        usage = np.exp(_USAGE_STEP * np.round(np.log(usage + 1e-300) / _USAGE_STEP))
    alike = np.unique(plant.type_of + 1j * usage, return_inverse=True)[1]
    # Each class gives the price search a cut, so a few large ones are split, by age.
    class_of = alike * GROUPS + np.argsort(np.argsort(plant.ages)) * max(GROUPS // (alike.max() + 1), 1) // len(plant)
    cells_a_day = np.maximum(usage / np.array([each.cell for each in plant.types])[plant.type_of], 0.5 / lengths.max())
    levels, layouts = np.ceil(np.log2(cells_a_day)), []
    for level in np.unique(levels).tolist():
        parts = np.flatnonzero(levels == level)
        parts = parts[np.argsort(class_of[parts], kind="stable")]
        counts = np.maximum(np.ceil(lengths * 2.0**level), 1)
        _check_size(float(counts @ counts))
        layouts.append((parts, np.flatnonzero(np.diff(class_of[parts], prepend=-1)), counts.astype(np.intp)))
    blocks = [Block(plant, *layout) for layout in layouts]
    _check_size(sum(block.size for block in blocks))
    return blocks


def _check_size(chances: float) -> None:
    if chances > MAX_CHANCES:
        message = (
            f"this schedule needs {chances:.2g} chances of failure, past the limit of {MAX_CHANCES:,}. List fewer "
            "shutdowns, or leave out the parts that wear out many times between two."
        )
        raise InputError.at(Place("shutdowns"), message, "schedule-too-large", "shutdowns")


class Valuation:
    """The parts' values at some prices, by shutdown and limit; or, at None, with no limits at all."""

    def __init__(self, blocks: Sequence[Block], prices: Floats | None) -> None:
        self.plant, self.blocks, self.prices = (plant := blocks[0].plant), blocks, prices
        self.charges = np.array([plant.charges(shutdown, prices) for shutdown in range(len(plant.limits))])
        self.values, self._own = np.empty(len(plant)), np.empty(self.charges.shape)
        self._benefits = []
        for block in blocks:
            self.values[block.parts], benefits = block.values(self.charges)
            self._own[:, block.parts] = [own for own, _ in benefits]
            self._benefits.append(benefits)

    def response(self) -> tuple[Floats, Floats]:
        """For each class that is not fixed, its priced cost; and its mean use, by shutdown, limit and class."""
        costs, uses = [], []
        for block, benefits in zip(self.blocks, self._benefits, strict=True):
            is_free = ~self.plant.is_fixed[block.examples]
            costs.append(np.add.reduceat(self.values[block.parts], block.heads)[is_free])
            uses.append(
                (block.jobs(self.charges, benefits)[:, None] * self.plant.uses[:, block.examples])[..., is_free]
            )
        return np.concatenate(costs), np.concatenate(uses, axis=2)

    def benefits(self, shutdown: int, born: Floats) -> Floats:
        """What a job saves, net of its cost, by path and part. `born` is NaN for the part that is in place today."""
        benefits = np.tile(self._own[shutdown], (len(born), 1))
        for block, tables in zip(self.blocks, self._benefits, strict=True):
            path, member = np.nonzero(~np.isnan(born[:, block.parts]))
            births, table, part = (
                block.births[block.gaps[shutdown + 1].earlier],
                tables[shutdown][1],
                block.parts[member],
            )
            place = np.interp(born[path, part], births, np.arange(len(births)))
            before = np.minimum(place.astype(np.intp), max(len(births) - 2, 0))
            cell = block.class_of[member] * len(births) + before
            lower = table.take(cell)
            benefits[path, part] = lower + (place - before) * (table.take(cell + 1, mode="clip") - lower)
        return benefits
