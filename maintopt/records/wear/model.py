"""The wear model whose rates are to be fitted, and what can be said about it and the records before any search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Problem, Problems, quoted
from maintopt.records.wear.visits import Spells


@dataclass(frozen=True, eq=False)
class Wear:
    """`fixed` holds the rates given as numbers, `free` the (from, to) of the others. `announced` states end a run."""

    states: tuple[str, ...]
    announced: Mask
    fixed: Floats
    free: tuple[tuple[int, int], ...]

    @property
    def names(self) -> list[str]:
        return [f"{self.states[source]}->{self.states[target]}" for source, target in self.free]

    @cached_property
    def free_cells(self) -> tuple[Ints, Ints]:
        sources, targets = np.array(self.free).T
        return sources, targets

    def rates(self, fitted: Floats) -> Floats:
        rates = self.fixed.astype(float)
        rates[self.free_cells] = fitted
        rates[self.announced] = 0
        return rates

    @cached_property
    def distance(self) -> Floats:
        """The fewest changes that lead from one state to another; infinite where none do."""
        distance = np.where(self.rates(np.ones(len(self.free))) > 0, 1.0, np.inf)
        np.fill_diagonal(distance, 0)
        for middle in range(len(distance)):
            distance = np.minimum(distance, distance[:, middle, None] + distance[middle])
        return distance


def spell_totals(wear: Wear, spells: Spells, amounts: Floats | None = None) -> Floats:
    """The number of spells, or the sum of their `amounts`, by start and state found."""
    size = len(wear.states)
    return np.bincount(spells.start * size + spells.found, amounts, size * size).reshape(size, size).astype(float)


def without_unexplained(wear: Wear, spells: Spells) -> Spells:
    """The spells that wear can explain, with a warning about the others."""
    explained = np.isfinite(wear.distance[spells.start, spells.found])
    if explained.all():
        return spells
    kept, count = spells[explained], int((~explained).sum())
    warning = Problem(
        spells.rows[~explained].place,
        f"{_changes(wear, spells[~explained])}. That is taken as work that nobody recorded, which leaves out "
        f"{count:,} of the {len(explained):,} pairs of visits. Wear before such work goes unseen, and a rating that "
        "only wavers counts as wear, so many such pairs distort the rates.",
    )
    counts = {"spells": len(kept.length), "dated_failures": int(wear.announced[kept.found].sum()), "unexplained": count}
    return replace(kept, counts=spells.counts | counts, warnings=(*spells.warnings, warning))


def _changes(wear: Wear, spells: Spells) -> str:
    first = int(spells.rows.lines.argmin())
    start, found = (quoted(wear.states[side[first]]) for side in (spells.start, spells.found))
    change = f"a unit left in {start} is next found in {found}"
    if len(spells.length) == 1:
        return f"{change} ({spells.rows}), a change that `rates` forbids"
    return f"{change}, one of {len(spells.length):,} changes that `rates` forbids ({spells.rows})"


def check_records(wear: Wear, spells: Spells) -> None:
    """Refuse changes of state that the model forbids, and rates that no spell can have used."""
    problems = Problems()
    if not len(spells.length):
        problems.error(spells.rows.place, "no unit was visited at two different times, so the records show no wear.")
        problems.raise_errors()
    seen, reaches = spell_totals(wear, spells) > 0, np.isfinite(wear.distance)
    if (unexplained := ~reaches[spells.start, spells.found]).any():
        problems.error(
            spells.rows[unexplained].place,
            f"{_changes(wear, spells[unexplained])}. If work was done, put the state in which it left the unit under "
            "`after` on the earlier visit; or add `on_improvement: skip` beside `records`, to leave out each such "
            "pair of visits as work that nobody recorded. Else correct the row, or add the rate.",
        )
    sudden = (
        (spells.length == 0) & (wear.distance[spells.start, spells.found] > 1) & reaches[spells.start, spells.found]
    )
    if len(rows := spells.rows[sudden]):
        problems.error(
            rows.place,
            f"a unit fails at the very time it was seen in a state with no rate to that failure ({rows}). "
            "Correct the row, or give the failure a later time.",
        )
    problems.raise_errors()
    for (source, target), name in zip(wear.free, wear.names, strict=True):
        if wear.announced[source] or not seen[np.ix_(reaches[:, source], reaches[target])].any():
            _refuse_unused(wear, spells, source, name, problems)
    problems.raise_errors()


def _refuse_unused(wear: Wear, spells: Spells, source: int, name: str, problems: Problems) -> None:
    state, stayed = quoted(wear.states[source]), (spells.start == source) & (spells.found == source)
    if stayed.any():
        rows = spells.rows[stayed]
        # With no event in a time T, a rate above 3 / T is ruled out at 95%.
        cause = (
            f"units stayed in {state} ({rows}), but none made this change, which only shows that it is below "
            f"{3 / spells.length[stayed].sum():.2g} (at 95%)"
        )
    else:
        rows = spells.rows
        cause = f"no visit ({rows}) finds a unit that can have made this change from {state}"
    problems.error(
        rows.place,
        f"the records cannot determine the rate {quoted(name)}: {cause}. Add records, or a number in place of `fit`.",
    )


def first_guess(wear: Wear, spells: Spells) -> Floats:
    """Changes over time spent, as if each spell took a shortest path and shared its time evenly along it."""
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
