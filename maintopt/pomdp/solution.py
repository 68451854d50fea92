"""The answer where the state is hidden: a rule in numbered steps, its exact cost, and a proven limit on all others."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.base.results import BEST_INSPECTING, IF_REQUIRED, Baseline, Criterion, Indicators, Iteration, Solution
from maintopt.errors import Diagnostic, NoAnswerError, listing, option_name
from maintopt.mdp.evaluate import LongRun
from maintopt.mdp.solution import details_of, option_table
from maintopt.pomdp.baselines import with_added
from maintopt.pomdp.lower_bound import bracket
from maintopt.pomdp.process import (
    NO_NODE,
    NO_READING,
    HiddenModel,
    HiddenProcess,
    InspectionOption,
    Latent,
    NamedRule,
    RuleChain,
    Technique,
)
from maintopt.pomdp.simplify import DEFAULT_EFFORT, Goal, SearchResult, find_rule, rule_cost, simplified
from maintopt.reports.format import counted
from maintopt.reports.sections import Outline
from maintopt.scenario.scenario import Scenario

DEFAULT_TOLERANCE = 1e-3
_MORE_EFFORT = 5  # where the user asks for a tolerance
_LARGE, _LARGE_EFFORT = 64, 4  # past so many states, the usual effort ends before the rule has settled
_DRAW = Goal(5e-3, DEFAULT_EFFORT / 100)
_A_TIE = 1e-9
_SHORT_SCHEDULE = 8  # steps; shortening such a one would only drop the first, which spares a new asset its job


@dataclass(frozen=True, eq=False)
class AgeRule:
    """A rule that never inspects. Its intervals are the waits between jobs."""

    model: HiddenModel[Any]  # in which nothing is read
    search: SearchResult
    age: float | None  # after which its jobs repeat, if nothing fails; None where they come to an end
    is_mixed: bool  # it beats every steady rule, and comes near the goal's rival


@dataclass(frozen=True, eq=False, kw_only=True)
class InspectedModel(HiddenModel[Latent]):
    """A hidden model that wears between inspections, and so could do without them."""

    must_inspect: bool

    @abstractmethod
    def unseen(self, waits: Floats) -> HiddenProcess:
        """The process in which each of these waits ends with nothing read, and nothing paid."""

    @abstractmethod
    def by_age(self, goal: Goal, *, may_mix: bool = True) -> AgeRule:
        """The best rule that never inspects; or, far more quickly, the best with one job at one interval."""

    @abstractmethod
    def watched(self) -> HiddenProcess:
        """The process whose `perfect_cost` is that of seeing every change of state or stage at once, for nothing."""


@dataclass(frozen=True)
class Wait:
    """An action that shows nothing, taken so many times over. An announced state ends the wait."""

    action: str
    times: int
    choices: Mapping[str, float] | None = None


@dataclass(frozen=True)
class RuleStep:
    """After any `wait`, do `action`; inspect after `interval`, by `technique`; then go to the step in `next`.

    `next` is by reading or announced state, and has only those that can come. It is empty where the rule ends.
    """

    step: int  # from 1
    action: str
    next: Mapping[str, int]
    choices: Mapping[str, float] | None = None
    interval: float | None = None  # None also for never; in a rule by age, the wait for the next step
    technique: str | None = None
    wait: Wait | None = None
    start: tuple[str, ...] = ()  # the starting states for which this is the first step


@dataclass(frozen=True)
class SimpleRule:
    objective: float  # exact
    extra_cost: float  # what it does worse than the full rule
    steps: tuple[RuleStep, ...]


def steps_of(search: SearchResult, model: HiddenModel[Any]) -> tuple[RuleStep, ...]:
    """A rule as a person follows it."""
    process, names = model.process, [model.names[name] for name in model.name_of.tolist()]
    rule, waits, all_options = search.rule.pruned(search.searched), search.waits, process.seen.options
    # What follows only an announced failure comes last, so that the everyday steps stand together.
    everyday = replace(rule, edges=np.where(process.is_announcement, NO_NODE, rule.edges)).reached_from(rule.first)
    rule = rule if search.searched.seen.criterion.horizon else rule.take(rule.reached_from(everyday))
    options = waits.last[rule.options] if waits else rule.options
    turns = waits.turns[rule.options].tolist() if waits else [0] * len(rule)
    # A state in which nobody will see the asset again has a node, but there is nothing to do in it.
    nodes = [node for node, option in enumerate(options.tolist()) if all_options[option].action]
    number = {node: index for index, node in enumerate(nodes, 1)} | {NO_NODE: 0}
    steps = []
    for node in nodes:
        option, wait = all_options[options[node]], None
        if waits and turns[node]:
            idle = all_options[waits.idle]
            wait = Wait(idle.action, turns[node], dict(idle.choices) or None)
        choices, interval = details_of(option)
        onward = zip(process.readings, rule.edges[node].tolist(), strict=True)
        starting = np.flatnonzero(process.starts[rule.first == node].any(axis=0)).tolist()
        steps.append(
            RuleStep(
                step=number[node],
                action=option.action,
                next={reading: number[target] for reading, target in onward if number.get(target)},
                choices=choices,
                interval=interval,
                technique=option.technique if isinstance(option, InspectionOption) else None,
                wait=wait,
                start=tuple(dict.fromkeys(names[state] for state in starting)),
            )
        )
    return tuple(steps)


@dataclass(frozen=True)
class TechniqueWorth:
    """`without` is the exact cost of the best rule found without it; the true best is within `error_bound`."""

    name: str
    without: float
    worth: float
    error_bound: float
    used: bool  # by the full rule


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleSolution(Solution):
    """`values` has the objective at the starting state, if that is known, and NaN elsewhere."""

    shown_as = "controller"

    scenario: Scenario[HiddenModel[Any]] = field(repr=False)
    bound: float  # no rule does better, in the goal's terms
    tolerance: float
    perfect_readings: float  # the optimum were the true state seen at every decision
    used_techniques: Mapping[str, bool] = field(repr=False)
    trace: Sequence[Iteration] = field(default=(), repr=False)
    inspecting: SearchResult = field(repr=False)  # the best rule among the scenario's own options
    age_rule: AgeRule | None = field(repr=False)  # its rival, if one is allowed; rough unless it wins
    by_age: bool

    @cached_property
    def replacement_age(self) -> float | None:
        """That of the answer; or else of the best single job with no inspection. None for never, and in kind markov."""
        if self.age_rule and (self.by_age or self.options.is_draw):
            return self.age_rule.age
        if isinstance(model := self.scenario.model, InspectedModel) and model.techniques:
            return model.by_age(_goal(self.options), may_mix=False).age
        return None

    @property
    def search(self) -> SearchResult:
        return self.age_rule.search if self.age_rule and self.by_age else self.inspecting

    @property
    def model(self) -> HiddenModel[Any]:
        """The model whose options the answer takes."""
        return self.age_rule.model if self.age_rule and self.by_age else self.scenario.model

    @property
    def process(self) -> HiddenProcess:
        return self.model.process

    @cached_property
    def watched(self) -> float | None:
        """The optimum were every change of state or stage seen at once, for nothing. None in kind markov."""
        if not isinstance(model := self.scenario.model, InspectedModel):
            return None
        return self.scenario.criterion.in_goal_terms(min(sum(perfect_cost(model.watched())) / 2, self.search.cost))

    @property
    def lower_bound(self) -> float:
        return min(self.bound, self.objective)

    @property
    def upper_bound(self) -> float:
        return max(self.bound, self.objective)

    @property
    def is_within_tolerance(self) -> bool:
        return is_within(self.error_bound, self.objective, self.tolerance, self.process)

    @cached_property
    def rule(self) -> tuple[RuleStep, ...]:
        return steps_of(self.search, self.model)

    @cached_property
    def simple_rule(self) -> SimpleRule:
        simple = self.search if self.by_age and len(self.rule) <= _SHORT_SCHEDULE else simplified(self.search)
        objective = self.scenario.criterion.in_goal_terms(simple.cost)
        return SimpleRule(objective, simple.cost - self.search.cost, steps_of(simple, self.model))

    @cached_property
    def techniques(self) -> tuple[TechniqueWorth, ...]:
        return tuple(map(self._worth, self.scenario.model.techniques))

    def _worth(self, technique: Technique) -> TechniqueWorth:
        model, name = self.scenario.model, technique.name
        cost, gap = self.search.cost, self.error_bound
        if is_used := self.used_techniques[name]:
            goal = _goal(self.options)
            goal = replace(goal, effort=goal.effort / max(len(model.techniques), 2), subject=f"without {name}")
            if isinstance(model, InspectedModel) and len(model.techniques) == 1:
                searches = [model.by_age(goal).search]
            else:
                searches = [find_rule(model.without(technique), goal)]
                if age_rule := _rival_by_age(model, searches[0], goal):
                    searches.append(age_rule.search)
            cost = min(each.cost for each in searches)
            gap = cost - min(each.bound for each in searches)
        objective = self.scenario.criterion.in_goal_terms(cost)
        return TechniqueWorth(name, objective, cost - self.search.cost, max(gap, 0.0), is_used)

    @cached_property
    def indicators(self) -> Indicators | None:  # type: ignore[override]
        """The long-run figures of the full rule. None under a horizon, after which it ends."""
        if self.scenario.criterion.horizon:
            return None
        model, chain = self.model, RuleChain(self.process, self.search.controller)
        run = LongRun(chain.policy)
        return replace(run.indicators, states=model.names, shares=model.by_name(chain.time_share(run.rates)))

    def baseline_rules(self) -> Iterator[NamedRule[Any]]:
        own = [rule for rule in self._model_rules if not rule.is_added]
        return with_added(own, [*self._beaten, *self._model_rules[len(own) :]])

    @cached_property
    def _beaten(self) -> list[NamedRule[Any]]:
        """The best rule that inspects, where that is not the answer."""
        model, rule = self.scenario.model, self.inspecting.controller
        is_never = np.array([option.interval == np.inf for option in model.process.seen.options])
        if not self.by_age or np.isinf(model.process.seen.intervals[0]):
            return []
        if is_never[rule.options[rule.first]].all():
            rule = find_rule(model.process.only(~is_never), replace(_goal(self.options), may_wait=False)).controller
        return [NamedRule(BEST_INSPECTING, model.process, rule, model.latent)]

    @cached_property
    def _model_rules(self) -> tuple[NamedRule[Any], ...]:
        return tuple(self.scenario.model.rules())

    @cached_property
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        """The user's baselines, and then the nearest of the others first: the headline should not name a straw man."""
        given, added = (
            [self.compare(rule.name, _cost_of, rule) for rule in self.baseline_rules() if rule.is_added == is_added]
            for is_added in (False, True)
        )

        def distance(each: Baseline | Diagnostic) -> float:
            if not isinstance(each, Baseline):
                return np.inf
            return each.saving - self.tolerance * abs(each.objective) * (each.name == BEST_INSPECTING)

        return *given, *sorted(added, key=distance)

    @cached_property
    def baseline_notes(self) -> tuple[str, ...]:
        """What the baselines do, where their names do not say it."""
        return tuple(rule.note for rule in self._model_rules if rule.note)

    def all_warnings(self) -> tuple[Diagnostic, ...]:
        rough = (
            Diagnostic.warning(
                "worth-uncertain",
                None,
                f"the best rule without {each.name!r} is known only to within {each.error_bound:.2g} "
                f"{self.objective_unit}, so that technique may be worth so much less than is shown.",
            )
            for each in self.techniques
            if each.used and not is_within(each.error_bound, each.without, self.tolerance, self.process)
        )
        return *super().all_warnings(), *rough

    def decisions(self) -> Mapping[str, str]:
        """Rules that cost nearly the same differ in their steps, so only what is stable is compared."""
        first, unused = self.rule[0], "do not use; work by age" if self.by_age else "do not use"
        used = {f"technique {name}": "use" if is_used else unused for name, is_used in self.used_techniques.items()}
        return {"at the start": first.wait.action if first.wait else first.action} | used

    def level_rate(self, criterion: Criterion) -> float | None:
        step = self.process.seen.sojourn
        if criterion.discount is None or criterion.horizon or criterion.is_summed or np.ptp(step):
            return super().level_rate(criterion)
        return (1 - criterion.discount) / float(step[0])

    def figures(self) -> Mapping[str, float | None]:
        figures: dict[str, float | None] = {"upper_bound" if self.goal == "profit" else "lower_bound": self.bound}
        has_age = self.by_age or (self.age_rule and self.options.is_draw)  # so that a range is over all draws
        figures |= {"replacement_age": self.replacement_age} if has_age else {}
        if self.indicators is not None:
            long_run = {"availability": self.indicators.availability, "failure_rate": self.indicators.failure_rate}
            return long_run | figures
        return figures


def is_within(gap: float, objective: float, tolerance: float, process: HiddenProcess) -> bool:
    """An objective of 0 has no size for the tolerance to be relative to. There, only rounding may be left."""
    return gap <= max(tolerance * abs(objective), 1e-10 * process.cost_scale if abs(objective) <= gap else 0)


def _goal(options: SolveOptions) -> Goal:
    if options.is_draw:
        return _DRAW
    effort = DEFAULT_EFFORT * (_MORE_EFFORT if options.asked_tolerance else 1)
    return Goal(options.asked_tolerance or DEFAULT_TOLERANCE, effort, options.max_iterations, options.progress)


def _rival_by_age(model: HiddenModel[Any], found: SearchResult, goal: Goal, *, may_mix: bool = True) -> AgeRule | None:
    """The rule by age alone, if it is allowed. Its search ends once it cannot beat the rule found."""
    if not isinstance(model, InspectedModel) or model.must_inspect:
        return None
    return model.by_age(replace(goal, subject="the rule by age", rival=found.cost), may_mix=may_mix)


def solve(scenario: Scenario[HiddenModel[Any]], options: SolveOptions) -> RuleSolution:
    model, criterion, process = scenario.model, scenario.criterion, scenario.model.process
    goal = _goal(options)
    effort = goal.effort * (_LARGE_EFFORT if process.state_count > _LARGE and not options.is_draw else 1)
    # A step with an interval is already a long one.
    found = find_rule(process, replace(goal, effort=effort, may_wait=not process.seen.has_intervals))
    perfect = perfect_cost(process)
    found = replace(found, bound=min(max(found.bound, perfect[0]), found.cost))
    # Trying every schedule is most of the work, so a draw does that only where it paid at the estimates.
    near = options.warm_start.age_rule if options.is_draw and isinstance(options.warm_start, RuleSolution) else None
    age_rule = _rival_by_age(model, found, goal, may_mix=not near or near.is_mixed)
    rival = age_rule.search if age_rule else found
    by_age = rival.cost < found.cost - _A_TIE * abs(found.cost)
    search = replace(rival if by_age else found, bound=min(found.bound, rival.bound))
    objective, gap, warnings = criterion.in_goal_terms(search.cost), search.cost - search.bound, []
    if not is_within(gap, objective, goal.tolerance, process):
        shortfall = _shortfall(search, goal, scenario)
        if options.asked_tolerance and not options.is_draw:
            more = option_name("max_iterations" if len(search.history) >= goal.max_rounds else "tolerance")
            raise NoAnswerError(f"{shortfall[0].upper()}{shortfall[1:]} Raise {more}, or leave it out.")
        warnings.append(
            Diagnostic.warning(
                "tolerance-not-met",
                None,
                f"{shortfall} Asking for a tolerance allows {_MORE_EFFORT} times the work.",
                option="tolerance",
            )
        )
    taken = found.controller.pruned(process).options
    used = {each.name: not by_age and bool(each.options[taken].any()) for each in model.techniques}
    notes = (*age_rule.model.notes, IF_REQUIRED) if age_rule and by_age else _interval_notes(process, taken)
    return RuleSolution(
        scenario=scenario,
        options=options,
        notes=(*model.notes, *notes),
        own_warnings=tuple(warnings),
        method="point-based",
        iterations=len(search.history),
        objective=objective,
        error_bound=gap,
        values=np.where(
            (model.by_name(process.starts.sum(axis=0)) == 1) & (not criterion.is_summed), objective, np.nan
        ),
        bound=criterion.in_goal_terms(search.bound),
        tolerance=goal.tolerance,
        perfect_readings=criterion.in_goal_terms(min(sum(perfect) / 2, search.cost)),
        used_techniques=used,
        trace=tuple(_trace(search, criterion.sign)),
        inspecting=found,
        age_rule=age_rule,
        by_age=by_age,
    )


def evaluate(scenario: Scenario[HiddenModel[Any]], solution: RuleSolution) -> float:
    model, process, own = scenario.model, scenario.model.process, solution.process
    if solution.by_age and isinstance(model, InspectedModel):
        process = model.unseen(own.seen.intervals)
    is_alike = list(process.seen.options) == list(own.seen.options) and list(process.readings) == list(own.readings)
    if not (
        is_alike and np.array_equal(process.is_available, own.is_available) and len(process.starts) == len(own.starts)
    ):
        raise NoAnswerError("The rule's options are not all offered here.")
    if (process.possible & ~own.possible).any():
        raise NoAnswerError("The rule has no step for a reading that can come here.")
    return scenario.criterion.in_goal_terms(rule_cost(process, solution.search.controller))


def perfect_cost(process: HiddenProcess) -> tuple[float, float]:
    return bracket(replace(process.seen, start=process.starts.sum(axis=0)))


def _shortfall(search: SearchResult, goal: Goal, scenario: Scenario[HiddenModel[Any]]) -> str:
    cost, bound = (scenario.criterion.in_goal_terms(each) for each in (search.cost, search.bound))
    apart = f", which is {abs(1 - bound / cost):.2g} of it away" if cost else ""
    return (
        f"the tolerance of {goal.tolerance:g} was not met: the best rule found gives {cost:.7g} "
        f"{scenario.objective_unit}, and the proven limit on all rules is {bound:.7g}{apart}."
    )


def _trace(search: SearchResult, sign: float) -> Iterator[Iteration]:
    for number, (bound, cost) in enumerate(search.history, 1):
        yield Iteration(number, "backups", sign * cost, max(cost - bound, 0.0), 0)


def _interval_notes(process: HiddenProcess, taken: Ints) -> Iterator[str]:
    allowed, used = process.seen.intervals, {process.seen.options[option].interval for option in taken.tolist()}
    ends = [(allowed[0], "shortest", "shorter"), (allowed[-1], "longest", "longer")] if len(allowed) > 1 else []
    for end, word, other in ends:
        if end in used and np.isfinite(end):
            yield f"The full rule uses the {word} interval allowed: a {other} one may pay."


def _cost_of(rule: NamedRule[Any]) -> float:
    return rule_cost(rule.process, rule.controller)


def long_run_arrivals(model: HiddenModel[Any], search: SearchResult, options: Mask) -> Floats:
    """By state, where these options leave the asset in the long run; where the rule takes none, where any does."""
    process = model.process
    chain = RuleChain(process, search.controller.restarting(process))
    rates, taken = LongRun(chain.policy).rates, chain.controller.options[chain.nodes]
    rates = rates * options[taken] if (rates * options[taken]).any() else rates
    # A little of every state, so that a reading of one that the rule never meets is still understood.
    return rates @ process.transitions[taken, chain.states] / rates.sum() + 1e-9


def outline(scenario: Scenario[HiddenModel[Any]]) -> Outline:
    model, process = scenario.model, scenario.model.process
    stages = f" in {len(model.name_of):,} stages" if len(model.name_of) > len(model.names) else ""
    readings = [name for name, told in zip(process.readings, process.is_announcement, strict=True) if not told]
    readings = [name for name in readings if name != NO_READING]
    known = f"known only by the readings {listing(readings)}" if readings else "with no readings"
    options = counted(sum(1 for option in process.seen.options if option.action), "option")
    summary = f"{counted(len(model.names), 'state')}{stages}, {known}; {options}, {scenario.criterion.name} criterion."
    return Outline(context=scenario.context, summary=summary, table=option_table(process.seen, scenario.context.units))
