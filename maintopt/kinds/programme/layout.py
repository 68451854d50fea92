"""All types' states, and all classes' cells, laid end to end, so that a register is stepped without a loop on types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.programme.classes import Classes
from maintopt.kinds.programme.model import Programme
from maintopt.numerics.alias import AliasSampler
from maintopt.numerics.sparse import SparseRows, starts_of


class _Moves:
    """Draws the next state from the rows of several matrices, each with its own range of states."""

    def __init__(self, matrices: Sequence[SparseRows], offsets: Sequence[int]) -> None:
        lengths = np.concatenate([matrix.lengths for matrix in matrices])
        self._sampler = AliasSampler(starts_of(lengths), np.concatenate([matrix.data for matrix in matrices]))
        states = np.concatenate([matrix.indices + offset for matrix, offset in zip(matrices, offsets, strict=True)])
        self._states = states[self._sampler.entries]

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        return self._states.take(self._sampler.outcomes(self._sampler.tickets.take(rows), random), mode="clip")


class StateTables:
    """A `state` here counts through every type's states, and a `job` is action * states + state."""

    def __init__(self, programme: Programme) -> None:
        types, actions = programme.types, programme.action_count
        self.offsets = starts_of(np.array([len(kind.states) for kind in types]))
        self.count = int(self.offsets[-1])
        self.start = self.offsets[programme.type_of] + programme.state
        self.risk = np.concatenate([kind.risk for kind in types])
        self.poor = np.concatenate([kind.poor for kind in types]).astype(float)
        # A failure is a step into a poor state from one that is not; by age, it is a step back to new.
        self.is_failure = np.concatenate([np.arange(len(k.states)) == 0 if k.by_age else k.poor for k in types])
        self.can_fail = np.concatenate([~kind.poor | kind.by_age for kind in types])
        self.uses = np.concatenate(
            [np.pad(kind.uses, ((0, 0), (0, actions - len(kind.actions)), (0, 0))) for kind in types], axis=2
        )
        offsets = self.offsets[:-1].tolist()
        self.wear = _Moves([kind.wear for kind in types], offsets)
        effects = [
            kind.effect.take(np.arange(len(kind.states)) + len(kind.states) * min(action, len(kind.actions) - 1))
            for action in range(actions)
            for kind in types
        ]
        self.effect = _Moves(effects, offsets * actions)
        # By job, the chance of ending the period poor.
        chances = [effect @ kind.ends_poor for effect, kind in zip(effects, list(types) * actions, strict=True)]
        self.ends_poor = np.concatenate(chances)


@dataclass(frozen=True, eq=False)
class Cells:
    """Finds an asset's entry in a table by cell. Adding the asset's state to its `lower` or `upper` gives the cell."""

    lower: Ints
    upper: Ints
    upper_share: Floats | None

    @classmethod
    def of(cls, programme: Programme, classes: Classes) -> Cells:
        states = np.array([len(kind.states) for kind in programme.types])
        starts = starts_of(np.array([block.start.size for block in classes.blocks]))
        base, stride = (starts - starts_of(states))[programme.type_of], states[programme.type_of]
        return cls(base + classes.lower * stride, base + classes.upper * stride, classes.upper_share)

    def look_up(self, table: Floats, assets: Ints | slice, shift: Ints) -> Floats:
        """From the table's last axis, between the asset's two classes."""
        found = table.take(self.lower[assets] + shift, axis=-1)
        if self.upper_share is not None:
            found += self.upper_share[assets] * (table.take(self.upper[assets] + shift, axis=-1) - found)
        return found


def by_cell(tables: Sequence[Floats]) -> Floats:
    """Blocks' arrays of (states, classes) as one table by cell."""
    return np.concatenate([table.T.ravel() for table in tables])
