"""Closing the gap between the rule and the bound, without a horizon."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.pomdp.controller import Controller
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.solver import refining
from maintopt.pomdp.solver.backups import Nodes
from maintopt.pomdp.solver.certificates import proven_bound
from maintopt.pomdp.solver.effort import Effort
from maintopt.pomdp.solver.lower import LowerBound
from maintopt.pomdp.solver.relaxation import Relaxation
from maintopt.pomdp.solver.upper import UpperBound

_DEPTH = 4  # generations of successors that may join the set in one round


class StationarySearch:
    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self.relaxation = process, Relaxation(process, effort)
        self.bound = LowerBound(self.relaxation, effort)
        self._rule = UpperBound(process, self.bound.policy[: process.state_count], effort)

    @property
    def lower(self) -> float:
        return self.bound.objective

    @property
    def upper(self) -> float:
        return self._rule.best.objective

    @property
    def controller(self) -> Controller:
        return self._rule.best.controller.merged()

    @property
    def onward(self) -> tuple[Nodes, float]:
        return self._rule.best.nodes, self._rule.best.gain

    def proven_bound(self) -> float:
        return proven_bound(self.relaxation, self.bound.policy)

    def improve_rule(self, enough: float) -> None:
        bound, used = self.bound, np.flatnonzero(self.bound.in_use)
        own = self._rule.latest.visits
        self._rule.improve(
            refining.witnesses(self.relaxation, used, bound.visits[used], bound.option_values[used], own), enough
        )

    def refine_bound(self, enough: float) -> None:
        bound, relaxation, rule = self.bound, self.relaxation, self._rule
        parents: Ints = np.flatnonzero(bound.in_use)
        visits: Floats = bound.visits[parents]
        least, each_step = 0.0, enough / bound.visits.sum()
        for _ in range(_DEPTH):
            options = bound.policy[parents]
            errors = refining.interpolation_errors(relaxation, rule.backups, rule.latest.nodes, parents, options)
            errors *= visits[:, None]
            least = least or max(refining.threshold(errors, len(relaxation)), 1e-4 * enough, 1e-300)
            parents, visits = refining.admitted(relaxation, parents, options, visits, errors >= least)
            if not len(parents):
                break
            bound.admit(parents, each_step)
            bound.visits[parents] += visits
        bound.tighten(each_step)
