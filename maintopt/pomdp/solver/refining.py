"""Where the bound and the rule learn from each other: which beliefs join the set, and where the rule is improved."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.pomdp.process import normalised, sums_by
from maintopt.pomdp.solver.backups import Backups, Nodes
from maintopt.pomdp.solver.relaxation import Relaxation
from maintopt.pomdp.solver.upper import Witnesses

SHARE = 0.9  # of the error of interpolation, which one round of refining takes on
_CANDIDATES = 4


def interpolation_errors(
    relaxation: Relaxation, backups: Backups, nodes: Nodes, parents: Ints, options: Ints
) -> Floats:
    """By reading, what the knowledge that a mix gives away is worth to the rule.

    Summed over the visits of the bound's policy, this is the gap, but for what backups can still save.
    """
    successors = relaxation.process.successors(relaxation.beliefs[parents], options)
    is_open = ~relaxation.is_settled(parents, options)
    exact = np.zeros(is_open.shape)
    exact[is_open] = backups.best(nodes, normalised(successors[is_open]))[1] * successors[is_open].sum(axis=1)
    mixed = relaxation.expected(backups.best(nodes, relaxation.beliefs)[1], parents, options)
    return np.where(is_open, np.maximum(exact - mixed, 0), 0.0)


def threshold(errors: Floats, beliefs: int) -> float:
    """The least error that earns a successor its place in a set of so many beliefs."""
    ordered = np.sort(errors, axis=None)[::-1]
    return float(ordered[min(np.searchsorted(np.cumsum(ordered), SHARE * ordered.sum()), 20 + beliefs // 4)])


def admitted(relaxation: Relaxation, parents: Ints, options: Ints, visits: Floats, wanted: Mask) -> tuple[Ints, Floats]:
    """Let the wanted successors join the set. Gives their numbers and their visits."""
    successors = relaxation.process.successors(relaxation.beliefs[parents], options)
    rows, readings = np.nonzero(wanted)
    members = relaxation.add(normalised(successors[rows, readings]))
    rows, readings, members = rows[members >= 0], readings[members >= 0], members[members >= 0]
    relaxation.pin((parents[rows], options[rows], readings), successors[rows, readings], members)
    distinct = np.flatnonzero(np.bincount(members))
    return distinct, sums_by(members, visits[rows] * successors[rows, readings].sum(axis=1))[distinct]


def witnesses(relaxation: Relaxation, used: Ints, visits: Floats, option_values: Floats, own: Floats) -> Witnesses:
    """The starts, the beliefs in use, their successors, and the rows of `own`, which are the rule's visits by node.

    `visits` and `option_values` are those of the beliefs in use. Each witness tries the options that the bound
    finds best at the nearest of them.
    """
    process, least, policy = relaxation.process, 1e-7 * visits.sum(), option_values.argmin(axis=1)
    successors = process.successors(relaxation.beliefs[used], policy) * visits[:, None, None]
    others = np.vstack([successors[~relaxation.is_settled(used, policy)], own])
    others = others[others.sum(axis=1) > least]
    beliefs = normalised(np.vstack([process.starts, relaxation.beliefs[used], others]))
    weights = np.concatenate([np.full(len(process.starts), least), visits, others.sum(axis=1)])
    if process.option_count <= _CANDIDATES:
        return Witnesses(beliefs, weights, np.ones((len(beliefs), process.option_count), dtype=bool))
    nearest = (np.sqrt(beliefs) @ np.sqrt(relaxation.beliefs[used]).T).argmax(axis=1)
    best = np.zeros(option_values.shape, dtype=bool)
    np.put_along_axis(best, np.argsort(option_values, axis=1, kind="stable")[:, :_CANDIDATES], True, axis=1)
    return Witnesses(beliefs, weights, best[nearest])
