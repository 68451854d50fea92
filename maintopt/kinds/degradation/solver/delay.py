"""What it costs to do a job later than the rule says."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, Rule
from maintopt.kinds.degradation.solver.chain import look_ahead, shares_of, totals_from
from maintopt.kinds.degradation.solver.optimum import Optimum
from maintopt.kinds.degradation.solver.steps import INSPECTIONS, TIME, Grid, build_grid

_MAX_TIMES = 100


def delay_costs(
    model: DegradationModel, best: Optimum, wear: Floats, replaces: Mask, times: Floats, delay: float
) -> Floats:
    """For units read at `wear`: the extra cost of their job at `times + delay` over that at `times`, as seen then.

    The job is a replacement where `replaces`, and else an inspection, after which the rule is kept. With very many
    different times, the cost is interpolated between some of them.
    """
    cells, times = max(best.rough_cells, 256), np.maximum(times, 1e-9 * delay)
    knots = np.unique(times)
    if len(knots) > _MAX_TIMES:
        spread = np.geomspace(knots[0] + delay, knots[-1] + delay, _MAX_TIMES)[1:-1] - delay
        knots = np.unique([knots[0], knots[-1], *spread, *np.intersect1d(knots, best.rule.intervals)])
    position = np.interp(times, knots, np.arange(len(knots)))
    bias, nodes, found = _bias(model, best.rule, best.rate, cells), np.linspace(0, 1, cells + 1), np.zeros(len(wear))
    for index, knot in enumerate(knots):
        if not len(near := np.flatnonzero(np.abs(position - index) < 1)):
            continue
        grid = build_grid(model, np.array([knot, knot + delay]), cells)
        looking = np.diff(_one_step(grid, grid.costs, best.rate, bias), axis=0)[0]
        unseen = grid.costs - model.inspection_cost * grid.amounts[INSPECTIONS]
        replacing = np.diff(_one_step(grid, unseen, best.rate, np.full(cells + 1, model.preventive_cost)), axis=0)[0]
        at = [np.interp(wear[near], nodes[:-1], curve) for curve in (replacing, looking)]
        found[near] += (1 - np.abs(position[near] - index)) * np.where(replaces[near], *at)
    return found


def _bias(model: DegradationModel, rule: Rule, rate: float, cells: int) -> Floats:
    grid = build_grid(model, np.setdiff1d(rule.intervals, REPLACE), cells)
    shares = shares_of(grid, rule)
    steps = (shares * (grid.costs - rate * grid.amounts[TIME])).sum(axis=0)
    return totals_from(grid, shares, (steps + model.preventive_cost * (1 - shares.sum(axis=0)))[None])[0]


def _one_step(grid: Grid, costs: Floats, rate: float, values: Floats) -> Floats:
    """The grid's steps are repeated until they leave their node. This is one of them, from each node but the last."""
    repeated, leaving = costs - rate * grid.amounts[TIME] + look_ahead(grid, values), grid.leaving[:, None]
    return (leaving * repeated + (1 - leaving) * values)[:, :-1]
