"""The optimum of a decision process under any criterion and within any limits: how it is found, and the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import starmap
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.base.results import Baseline, Criterion, Front, Indicators, Iteration, PolicyRow, Solution, Units
from maintopt.base.variables import packed
from maintopt.errors import Diagnostic, NoAnswerError, quoted
from maintopt.mdp.bounds import BoundedPolicy, Comparison, Log, Residuals, checked
from maintopt.mdp.evaluate import LongRun, Valuation
from maintopt.mdp.methods import all_stages, best_effort, find_optimum, solve_horizon
from maintopt.mdp.process import DecisionProcess, Limits, Option, Policy, ProcessModel, RestrictionRule
from maintopt.mdp.regions import PolicyRegions
from maintopt.reports.tables import Column, Table, measured_in
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.mdp.constrained import Limited

_STATES_AT_ONCE = 4096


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


def find_answer(process: DecisionProcess, log: Log, start: BoundedPolicy | None = None) -> Answer:
    if process.criterion.horizon:
        optimum, comparison = solve_horizon(process, log)
        checked(process, log, optimum)
    else:
        optimum, comparison = find_optimum(process, log, start), None
    return Answer(Policy(process, optimum.rows), optimum.valuation, optimum.error_bound, comparison)


def answer_within(process: DecisionProcess, limits: Limits, log: Log, near: Limited | None = None) -> Answer:
    from maintopt.mdp.constrained import Pricer, solve_limited

    limited = solve_limited(Pricer(process, log), limits, near.blend if near else None)
    taken, proof = limited.run.taken, limited.certificate
    own = _own_values(taken, log)
    bound = own.error_bound + limited.gap
    at_rounding = proof.optimum.at_rounding and limited.gap <= 4 * proof.optimum.error_bound
    checked(process, log, replace(own, error_bound=bound, at_rounding=at_rounding))
    comparison = Residuals(proof.priced, proof.optimum.valuation).comparison(proof.optimum.rows)
    if limited.prices[1:].any():
        # An option that ties at the limits' prices need not keep the limits.
        comparison = replace(comparison, tied=np.isin(np.arange(process.row_count), taken.rows))
    return Answer(taken, own.valuation, bound, comparison, limited)


def _own_values(taken: Policy, log: Log) -> BoundedPolicy:
    alone = taken.as_process()
    return checked(alone, log, best_effort(alone, log.aside(log.options.tolerance / 4)))


def unmixed_answer(taken: Policy, optimum: Answer, log: Log) -> Answer:
    """A policy in the place of the optimum within limits. Its error bound covers the optimum's cost too."""
    own = _own_values(taken, log)
    comparison = Residuals(taken.process, own.valuation).comparison(taken.rows)
    # An option that costs the same need not keep the limits.
    comparison = replace(comparison, tied=np.isin(np.arange(taken.process.row_count), taken.rows))
    # Within the tolerance the policy passes for the optimum, so what it misses that by is an error.
    cost = taken.process.score(own.valuation.values(taken.process))
    gap = abs(cost - optimum.limited.cost) if optimum.limited else 0.0
    bound = max(own.error_bound, optimum.error_bound + gap * (gap <= log.options.tolerance * abs(cost)))
    return Answer(taken, own.valuation, bound, comparison, optimum.limited)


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


def main_rows(taken: Policy) -> Ints:
    """By state, the row taken most often."""
    if taken.shares is None:
        return taken.rows
    return taken.rows[np.lexsort((-taken.shares, taken.process.state_of[taken.rows]))[taken.first_choice[:-1]]]


def no_ties(state: int) -> tuple[str, ...]:
    return ()


@dataclass(frozen=True, eq=False)
class PolicyRows:
    """A row for each state that is shown, made when it is read, since there may be millions."""

    taken: Policy
    values: Floats
    relative: Floats | None = None
    ties: Callable[[int], tuple[str, ...]] = no_ties

    @cached_property
    def _rows(self) -> Ints:
        return main_rows(self.taken)

    def __getitem__(self, state: int) -> PolicyRow:
        process = self.taken.process
        relative = None if self.relative is None else float(self.relative[state])
        option = int(process.option_of[self._rows[state]])
        return self._row(state, process.states[state], option, float(self.values[state]), relative)

    def __iter__(self) -> Iterator[PolicyRow]:
        return starmap(self._row, self.cells())

    def cells(self) -> Iterator[tuple[int, str, int, float, float | None]]:
        """Each state's number, name, option, value and relative value."""
        process = self.taken.process
        for first in range(0, process.shown_count, _STATES_AT_ONCE):
            part = slice(first, min(first + _STATES_AT_ONCE, process.shown_count))
            options = process.option_of[self._rows[part]].tolist()
            relative = [None] * len(options) if self.relative is None else self.relative[part].tolist()
            numbers = range(first, part.stop)
            yield from zip(numbers, process.states[part], options, self.values[part].tolist(), relative, strict=True)

    def _row(self, state: int, name: str, option: int, value: float, relative: float | None) -> PolicyRow:
        chosen = self.taken.process.options[option]
        return PolicyRow(
            name, chosen.action, value, *details_of(chosen), self.ties(state), _mix(self.taken, state), relative
        )


def details_of(option: Option) -> tuple[Mapping[str, float] | None, float | None]:
    return dict(option.choices) or None, None if option.interval == math.inf else option.interval


def _mix(taken: Policy, state: int) -> dict[str, float] | None:
    """By action; or by action and choices, where one action comes twice."""
    if taken.shares is None:
        return None
    part = slice(*taken.first_choice[state : state + 2])
    options = [taken.process.option(row) for row in taken.rows[part]]
    actions = [option.action for option in options]
    names = actions if len(set(actions)) == len(actions) else [option.label for option in options]
    return dict(zip(names, taken.shares[part].tolist(), strict=True)) if len(options) > 1 else None


@dataclass(frozen=True, slots=True)
class Alternative:
    """Taking this option once, and the best ones after. `extra_rate` is any lasting rise in the long-run cost."""

    state: str
    action: str
    choices: Mapping[str, float] | None
    interval: float | None
    extra_cost: float
    extra_rate: float


@dataclass(frozen=True, slots=True)
class Region:
    """A box of states with one decision. `low` and `high` have each variable's least and greatest value there."""

    action: str
    choices: Mapping[str, float] | None
    low: Mapping[str, int | str]
    high: Mapping[str, int | str]


@dataclass(frozen=True)
class Stage:
    decision: int  # from 1
    remaining: int
    policy: tuple[PolicyRow, ...]


@dataclass(frozen=True)
class Corner:
    """A policy that mixes nothing, with its long-run figures."""

    objective: float
    availability: float
    failure_rate: float
    taken: Policy = field(repr=False, compare=False)
    values: Floats = field(repr=False, compare=False)

    @cached_property
    def policy(self) -> tuple[PolicyRow, ...]:
        return tuple(self.policy_rows())

    def policy_rows(self) -> PolicyRows:
        return PolicyRows(self.taken, self.values)


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicySolution(Solution):
    """A policy, its values, and what it means in the long run."""

    shown_as = "policy"
    left_out = "the baseline {name} is left out, as it could not be evaluated. {why}"

    scenario: Scenario[ProcessModel] = field(repr=False)
    relative_values: Floats | None = field(default=None, repr=False)
    trace: Sequence[Iteration] = field(default=(), repr=False)
    bound: float | None = None  # under limits: the objective of the best mix, where this policy mixes nothing
    followed: PolicySolution | None = field(default=None, repr=False)  # beside a mixed policy, the one to act on
    searched: int = field(default=0, repr=False)  # as in `Log`
    limit_prices: Mapping[str, float] = field(default_factory=dict)  # the cost of tightening each limit by 1
    continuous: bool = False  # the intervals were chosen from a continuous range
    fitted_rates: tuple[float, ...] = field(default=(), repr=False)  # of wear, where records gave any of them
    taken: Policy = field(repr=False)
    valuation: Valuation = field(repr=False)
    solver_comparison: Comparison | None = field(repr=False)  # as `Answer.comparison`

    @property
    def process(self) -> DecisionProcess:
        return self.taken.process

    @property
    def lower_bound(self) -> float | None:
        return self.bound if self.goal == "cost" else None

    @property
    def named_bound(self) -> dict[str, float]:
        return {} if self.bound is None else {"lower_bound" if self.goal == "cost" else "upper_bound": self.bound}

    @cached_property
    def unmixed(self) -> Corner | None:
        """Where limits bind, the best policy met that keeps them with no random choice."""
        own = self.followed or self
        if own.bound is None or not (self.limit_prices or self.followed):
            return None
        return Corner(own.objective, own.indicators.availability, own.indicators.failure_rate, own.taken, own.values)

    @cached_property
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        return tuple(self.compare(rule.name, self._cost_of, rule) for rule in self.scenario.model.rules())

    def _cost_of(self, rule: RestrictionRule) -> float:
        return least_cost(rule.process.restricted(rule.rows), self.options)[0]

    @cached_property
    def indicators(self) -> Indicators:
        return LongRun(self.taken).indicators

    @cached_property
    def by_region(self) -> PolicyRegions | None:
        """This policy, where its states have variables."""
        return PolicyRegions.of(self.taken, partial(getattr, self, "indicators"))

    @cached_property
    def regions(self) -> tuple[Region, ...] | None:
        """Those of the policy to act on. None where there is none, or the states have no variables."""
        own = self.followed or self
        if own.taken.shares is not None or not (shown := own.by_region):
            return None
        boxes, options = shown.boxes, (shown.options(region)[0] for region in range(len(shown.boxes)))
        return tuple(
            Region(
                option.action,
                details_of(option)[0],
                *(boxes.corner(each, region) for each in (boxes.lows, boxes.highs)),
            )
            for region, option in enumerate(options)
        )

    @cached_property
    def comparison(self) -> Comparison:
        return self.solver_comparison or Residuals(self.process, self.valuation).comparison(self.taken.rows)

    @cached_property
    def stage_arrays(self) -> tuple[Ints, Floats] | None:
        """Under a horizon: the rows and the values (as costs) of every decision, the first decision first."""
        return all_stages(self.process) if self.process.criterion.horizon else None

    @cached_property
    def policy(self) -> tuple[PolicyRow, ...]:
        return tuple(self.policy_rows())

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        return tuple(self.each_stage())

    @cached_property
    def explain(self) -> tuple[Alternative, ...]:
        return tuple(self.alternatives())

    def policy_rows(self) -> PolicyRows:
        return PolicyRows(self.taken, self.values, self.relative_values, self.ties_in)

    @cached_property
    def _tied(self) -> tuple[Mask, frozenset[int]]:
        """The rows that are as good as those taken, and the states that have any."""
        tied = self.comparison.tied.copy()
        tied[self.taken.rows] = False
        states = np.searchsorted(self.process.first_row, np.flatnonzero(tied), side="right") - 1
        return tied, frozenset(states.tolist())

    def ties_in(self, state: int) -> tuple[str, ...]:
        """The options not taken that are as good. Neighbours in a continuous range are left out."""
        process, (tied, states) = self.process, self._tied
        if state not in states:
            return ()
        options = [process.option(row) for row in range(*process.first_row[state : state + 2]) if tied[row]]
        if not self.continuous:
            return tuple(dict.fromkeys(option.label for option in options))
        taken = process.option(main_rows(self.taken)[state]).action
        return tuple(dict.fromkeys(option.action for option in options if option.action != taken))

    def each_stage(self) -> Iterator[Stage]:
        if self.stage_arrays is None:
            return
        sign, count = self.process.criterion.sign, len(self.stage_arrays[0])
        for index, (rows, values) in enumerate(zip(*self.stage_arrays, strict=True)):
            yield Stage(index + 1, count - index, tuple(PolicyRows(Policy(self.process, rows), sign * values + 0.0)))

    def alternatives(self) -> Iterator[Alternative]:
        process, comparison = self.process, self.comparison
        for row in range(process.first_row[process.shown_count]):
            option, tied = process.option(row), comparison.tied[row]
            drift = 0.0 if comparison.drift is None or tied else float(comparison.drift[row])
            state, extra = process.states[process.state_of[row]], 0.0 if tied else float(comparison.extra[row])
            yield Alternative(state, option.action, *details_of(option), extra, drift)

    def decisions(self) -> Mapping[str, str]:
        return self._decisions(timed=not self.continuous)

    def brief_decisions(self) -> Mapping[str, str]:
        return self.by_region.listed() if self.by_region else self.decisions()

    def packed_decisions(self) -> str:
        if not self.by_region:
            return ""
        numbers, decisions = self.taken.decisions
        used, numbers = np.unique(numbers, return_inverse=True)
        words = [" or ".join(option.label for option in decisions[each]) for each in used.tolist()]
        return packed(self.by_region.boxes.states, numbers, words)

    def bare_decisions(self) -> Mapping[str, str]:
        return self._decisions(timed=False)

    def decided_intervals(self) -> Mapping[str, float]:
        process = self.process
        options = map(process.option, main_rows(self.taken)[: process.shown_count].tolist())
        pairs = zip(process.states, options, strict=False)
        return {state: option.interval for state, option in pairs if option.interval is not None}

    def _decisions(self, *, timed: bool) -> Mapping[str, str]:
        process, (numbers, decisions) = self.process, self.taken.decisions
        names = [
            " or ".join(dict.fromkeys((each if timed else replace(each, interval=None)).label for each in options))
            for options in decisions
        ]
        return dict(zip(process.states[: process.shown_count], map(names.__getitem__, numbers.tolist()), strict=False))

    def figures(self) -> Mapping[str, float | None]:
        figures = {"availability": self.indicators.availability, "failure_rate": self.indicators.failure_rate}
        intervals = {f"interval.{row.state}": row.interval for row in self.policy} if self.continuous else {}
        return {**figures, **intervals, **self.named_bound}

    def level_rate(self, criterion: Criterion) -> float | None:
        """A discount or a horizon that counts decisions has a rate only where all steps are of one length."""
        steps, factor = self.process.sojourn, criterion.factor
        if criterion.is_average or criterion.is_summed or criterion.discount_rate or np.ptp(steps):
            return super().level_rate(criterion)
        if factor == 1:
            return 1 / float(steps[0] * (criterion.horizon or math.inf)) or None
        return (1 - factor) / (1 - factor ** (criterion.horizon or math.inf)) / float(steps[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyFront(Front):
    """The corner points, least available first. Mixing two neighbours gives the line between them."""

    shown_as = "policy front"

    goal: str
    objective_unit: str
    error_bound: float  # the most by which any policy can lie below the lines between the corners
    front: tuple[Corner, ...]
