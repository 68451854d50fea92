"""The optimum of a decision process under any criterion and within any limits, and the cost of a given policy."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import SolveOptions
from maintopt.base.results import Units
from maintopt.errors import NoAnswerError, quoted
from maintopt.mdp.bounds import BoundedPolicy, Comparison, Log, Residuals, checked
from maintopt.mdp.evaluate import Valuation
from maintopt.mdp.methods import best_effort, find_optimum, solve_horizon
from maintopt.mdp.process import DecisionProcess, Limits, Policy, RestrictionRule
from maintopt.reports.tables import Column, Table, measured_in

if TYPE_CHECKING:
    from maintopt.mdp.constrained import Limited


@dataclass(frozen=True, eq=False)
class Answer:
    """An optimal policy. It has a `comparison` under a horizon or limits, where `valuation` alone cannot give one."""

    taken: Policy
    valuation: Valuation
    error_bound: float
    comparison: Comparison | None = None
    limited: Limited | None = None

    @property
    def values(self) -> Floats:
        return self.valuation.values(self.taken.process)


def find_answer(process: DecisionProcess, limits: Limits, log: Log, start: BoundedPolicy | None = None) -> Answer:
    if limits:
        return _within(process, limits, log)
    if process.criterion.horizon:
        optimum, comparison = solve_horizon(process, log)
        checked(process, log, optimum)
    else:
        optimum, comparison = find_optimum(process, log, start), None
    return Answer(Policy(process, optimum.rows), optimum.valuation, optimum.error_bound, comparison)


def _within(process: DecisionProcess, limits: Limits, log: Log) -> Answer:
    from maintopt.mdp.constrained import Pricer, solve_limited

    limited = solve_limited(Pricer(process, log), limits)
    taken, proof = limited.run.taken, limited.certificate
    alone = taken.as_process()
    own = checked(alone, log, best_effort(alone, log.aside(log.options.tolerance / 4)))
    bound = own.error_bound + limited.gap
    at_rounding = proof.optimum.at_rounding and limited.gap <= 4 * proof.optimum.error_bound
    checked(process, log, replace(own, error_bound=bound, at_rounding=at_rounding))
    comparison = Residuals(proof.priced, proof.optimum.valuation).comparison(proof.optimum.rows)
    if limited.prices[1:].any():
        # An option that ties at the limits' prices need not keep the limits.
        comparison = replace(comparison, tied=np.isin(np.arange(process.row_count), taken.rows))
    return Answer(taken, own.valuation, bound, comparison, limited)


def least_cost(process: DecisionProcess, options: SolveOptions) -> tuple[float, BoundedPolicy]:
    """The optimal cost and policy of a side problem, by the default method and with no trace."""
    plain = SolveOptions(asked_tolerance=options.tolerance, progress=options.progress, max_iterations=10**7)
    optimum = find_optimum(process, Log(plain))
    return process.score(optimum.valuation.values(process)), optimum


def evaluate_rule(rule: RestrictionRule, options: SolveOptions) -> tuple[float, Policy]:
    """A baseline's objective, and its policy in `rule.process`."""
    try:
        cost, optimum = least_cost(rule.process.restricted(rule.rows), options)
    except NoAnswerError as error:
        raise NoAnswerError(f"For the baseline {quoted(rule.name)}: {error}") from None
    return rule.process.criterion.in_goal_terms(cost), Policy(rule.process, rule.rows[optimum.rows])


def objective_of(taken: Policy) -> float:
    return taken.process.criterion.in_goal_terms(least_cost(taken.as_process(), SolveOptions())[0])


def option_table(process: DecisionProcess, units: Units) -> Table:
    """What `check` shows of a decision process. The rows are made when read, since a model may have millions."""
    count = int(process.first_row[process.shown_count])

    def rows() -> Iterator[tuple[str | float, ...]]:
        for row in range(count):
            cost = sum(float(part[row]) for part in process.cost_parts.values())
            times = float(process.sojourn[row]), float(process.downtime[row])
            yield process.states[process.state_of[row]], process.option(row).label, cost, *times

    columns = [
        Column("state", "State"),
        Column("option", "Option"),
        Column("net_cost", "Net cost", measured_in(units.money)),
        Column("sojourn", "Sojourn", measured_in(units.time)),
        Column("downtime", "Downtime", measured_in(units.time)),
    ]
    return Table.from_stream(columns, count, rows)
