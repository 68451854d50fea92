"""What every result has: its context, its criterion, and the fields of solutions, fronts and groups."""

from __future__ import annotations

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, TypeVar

from maintopt.arrays import Floats
from maintopt.base.options import SolveOptions
from maintopt.errors import Diagnostic, NoAnswerError, Place, gathered, quoted
from maintopt.version import __version__

CRITERIA = ("horizon", "discounted", "average")
RUN_TO_FAILURE = "run to failure"
BEST_INSPECTING = "best rule that inspects"
IF_REQUIRED = "Inspections do not pay here. If they are compulsory, add `required: true` under `inspection`."

DRAWS = 200  # from the estimates of a fitted scenario
# The codes of the warnings that the draws rest on a model that the records reject, or that they leave open.
FITS_POORLY = "fits-poorly"
INCONCLUSIVE = "inconclusive"
WEAR_CHANGED = "wear-changed"  # and of the warning that only the later records give the rates

RuleT = TypeVar("RuleT")
ReportName = Literal[
    "lifetime",
    "degradation",
    "system",
    "fleet",
    "fleet front",
    "programme",
    "programme forecast",
    "programme front",
    "programme fits",
    "policy",
    "policy front",
    "controller",
    "plan",
    "forecast",
    "lifetime fit",
    "rate fit",
    "break fit",
    "gamma fit",
    "sweep",
    "backtest",
    "orders",
    "outline",
]


@dataclass(frozen=True)
class Units:
    """The units of time and money. Both are the user's labels, and empty if not given."""

    time: str = ""
    money: str = ""
    is_running: bool = False  # time is, or may well be, running time and not that of the calendar
    usage: float | None = None  # the time that an asset runs in a day, on average, where that is known

    @property
    def a_year(self) -> str:
        return "a year of running" if self.is_running and self.usage is None else "a year"

    @property
    def time_name(self) -> str:
        return self.time or "time unit"

    def amount(self, *, per_time: bool) -> str:
        """The unit of an objective, such as `EUR/day`."""
        if not per_time:
            return self.money or "in total"
        return f"{self.money}/{self.time_name}" if self.money else f"per {self.time_name}"


@dataclass(frozen=True)
class Context:
    """Where a result came from, and the units that it is in."""

    kind: str
    source: str  # the file or example, as the user named it
    digest: str | Callable[[], str]  # hashing a large model's arrays takes longer than solving it, so that can wait
    name: str = ""
    description: str = ""
    units: Units = Units()
    parameters: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[Diagnostic, ...] = ()  # from reading and building the scenario
    data_files: tuple[str, ...] = ()
    data_up_to: str = ""  # `as_of`, or else the latest date in the data, in words
    unused_columns: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # how the files were understood

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"digest": self.input_sha256}

    @property
    def data_words(self) -> str:
        files = f"From {', '.join(self.data_files)}" if self.data_files else f"Every number is from {self.source}"
        return f"{files}, up to {self.data_up_to}." if self.data_up_to else f"{files}."

    @property
    def title(self) -> str:
        return self.name or self.source

    @property
    def input_sha256(self) -> str:
        return self.digest if isinstance(self.digest, str) else self.digest()


@dataclass(frozen=True)
class Criterion:
    """What is optimised. Models hold costs less rewards, and `sign` turns such a figure into the goal's terms."""

    name: str = "average"
    goal: str = "cost"
    discount: float | None = None  # per decision
    discount_rate: float | None = None  # continuous, per time unit
    horizon: int | None = None
    score: str = "start"

    @property
    def sign(self) -> float:
        return -1.0 if self.goal == "profit" else 1.0

    @property
    def is_average(self) -> bool:
        return self.name == "average"

    @property
    def factor(self) -> float:
        """The discount per decision; 1 if there is none."""
        return 1.0 if self.discount is None else self.discount

    @property
    def is_summed(self) -> bool:
        """The objective is the sum over all states, not the value at the start."""
        return self.score == "sum" and not self.is_average

    def in_goal_terms(self, cost: float) -> float:
        return self.sign * float(cost) + 0.0  # adding zero turns -0.0 into 0.0


class NumberedStates(Sequence[str]):
    """The names "0", "1", ... without a string for each."""

    def __init__(self, count: int) -> None:
        self._numbers = range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        picked = self._numbers[index]
        return tuple(map(str, picked)) if isinstance(picked, range) else str(picked)


@dataclass(frozen=True)
class Estimate:
    """A fitted number and its 95% interval."""

    name: str
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Plain data. The `Report` that `shown_as` names turns it into text, tables and a plot."""

    shown_as: ClassVar[ReportName]
    context: Context = field(repr=False)
    notes: tuple[str, ...] = ()  # what a reader should know about the answer, a sentence or two each
    own_warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)  # beyond those of the scenario
    lists_unused_columns: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.context.notes:
            object.__setattr__(self, "notes", tuple(dict.fromkeys([*self.notes, *self.context.notes])))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt the answer, from reading the files to the last step of the work."""
        return tuple(map(str, self.diagnostics))

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The `warnings`, in the same order, each with its code, its place and the option that mends it."""
        return tuple({str(each): each for each in self.all_warnings()}.values())

    def all_warnings(self) -> tuple[Diagnostic, ...]:
        return *self.context.warnings, *self.own_warnings

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The headers of the columns, in any table of the scenario, that have no part in the answer."""
        return self.context.unused_columns

    @property
    def maintopt(self) -> str:
        return __version__

    @property
    def kind(self) -> str:
        return self.context.kind

    @property
    def input_sha256(self) -> str:
        return self.context.input_sha256

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.context.parameters


class LongRunFigures(Protocol):
    """What the `indicators` of every kind have. A rate is None where it grows without limit."""

    @property
    def availability(self) -> float: ...
    @property
    def failure_rate(self) -> float | None: ...
    @property
    def time_share(self) -> Mapping[str, float]: ...
    @property
    def action_rate(self) -> Mapping[str, float | None]: ...
    @property
    def cost_breakdown(self) -> Mapping[str, float | None]: ...


@dataclass(frozen=True, eq=False)
class Indicators:
    """Long-run figures from the start, undiscounted. Rates and costs are per time unit; rewards count below zero."""

    availability: float
    failure_rate: float
    action_rate: Mapping[str, float]
    cost_breakdown: Mapping[str, float]
    states: Sequence[str] = field(default=(), repr=False)
    shares: Floats | Sequence[float] = field(default=(), repr=False)  # of time; any past the last state are internal
    turns: Floats | Sequence[float] = field(default=(), repr=False, compare=False)  # decisions per time unit, by state

    @cached_property
    def time_share(self) -> Mapping[str, float]:
        return dict(zip(self.states, map(float, self.shares), strict=False))


@dataclass(frozen=True)
class Change:
    state: str
    before: str
    after: str


@dataclass(frozen=True, eq=False)
class Iteration:
    """One step of a solver. `values` and `changes` are kept only when a trace was asked for."""

    iteration: int
    step: str  # "sweep", "evaluation" or "linear programme"
    objective: float
    error_bound: float | None  # None while there is none
    changed: int  # states whose decision changed
    values: Floats | None = None
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class Spread:
    """A figure at the estimates, and the range that holds 95% of its draws. None is unbounded, or not known."""

    name: str
    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Stability:
    """The share of draws in which the `action` recommended for a state (or an asset) stays best.

    Where a time to the next inspection is decided with it, `interval` has the range of the best one.
    """

    state: str
    action: str
    stays_best: float
    interval: Spread | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """`objective` and `savings` are those of keeping to the recommendation, whichever draw is the truth.

    `expected_loss` is the mean of what that costs over each draw's own best policy, and `figures` describe those
    policies. Of the `draws`, `unsolved` have no best policy, and count only towards `objective`.
    Where the model `fits_poorly`, all of this understates the doubt.
    """

    context: Context = field(repr=False)
    goal: str
    objective_unit: str
    draws: int
    unsolved: int
    objective: Spread
    savings: tuple[Spread, ...]
    figures: tuple[Spread, ...]
    decisions: tuple[Stability, ...]
    expected_loss: float | None
    notes: tuple[str, ...] = ()
    fits_poorly: bool = False
    inconclusive: bool = False  # the records cannot tell whether the hazard rises


@dataclass(frozen=True)
class Baseline:
    """A rule evaluated beside the optimum. `saving` is how much better the optimum is."""

    name: str
    objective: float
    saving: float

    @property
    def saving_percent(self) -> float | None:
        return 100 * self.saving / abs(self.objective) if self.objective else None


@dataclass(frozen=True)
class Today:
    """Today's practice. Its figures are None where they grow without limit, and its `interval` for never."""

    name: str
    interval: float | None
    objective: float | None
    failure_rate: float | None
    varies: bool = False  # the planned age does, and `interval` is its median


@dataclass(frozen=True, eq=False, kw_only=True)
class Advice:
    """What the records support: to `change` to the `candidate`, or to `keep` today's practice.

    An interval is None for never. The `saving` is the mean of the `savings` in the draws, for one unit, with its 95%
    range. It is None where today's practice has no finite cost.
    """

    verdict: Literal["change", "keep"]
    interval: float | None
    saving: float | None
    low: float | None
    high: float | None
    candidate: float | None
    chance_of_gain: float | None
    reach: float
    basis: Literal["law", "bands"]
    today: Today
    failures: int  # on record
    data: str  # the state of the records, in a phrase
    is_fixed: bool  # the records support this interval and no other, so a schedule must keep to it
    is_worth_trying: bool  # the candidate is turned down for a doubt that a trial would settle
    reason: str | None = field(repr=False)
    why: str | None = field(repr=False)  # the reason without its figures, which groups can share
    savings: Floats = field(repr=False)


class SolvedScenario(Protocol):
    """What a solution needs of any scenario. Each kind's solution names the type of its own."""

    @property
    def context(self) -> Context: ...
    @property
    def criterion(self) -> Criterion: ...
    @property
    def objective_unit(self) -> str: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Result, ABC):
    """The optimum of a scenario of any kind.

    It holds the scenario, the options and what the solver found, and computes from them what is dear when that is
    first read. A private cached property is working state, which a pickle leaves out.
    """

    subject: ClassVar[str] = "asset"  # what the objective is the cost of
    # The warning for a baseline that cannot be evaluated, and whether it starts with the scenario's name.
    left_out: ClassVar[str] = "the baseline {name} is left out. {why}"
    places_left_out: ClassVar[bool] = False

    scenario: SolvedScenario = field(repr=False)
    options: SolveOptions = field(repr=False)
    context: Context = field(init=False, repr=False)
    method: str
    iterations: int
    objective: float
    error_bound: float
    values: Floats = field(repr=False)  # by state, in the goal's terms
    advice: Advice | None = field(default=None, repr=False)  # where it is given, the solution follows it
    # The study behind `uncertainty`. It lies above the kinds, and is a module's function, which pickles by name.
    assess: Callable[[Any], Uncertainty] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "context", self.scenario.context)
        if self.options.warm_start:  # or each point of a sweep would keep all before it alive
            object.__setattr__(self, "options", replace(self.options, warm_start=None))
        super().__post_init__()

    def __getstate__(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | {"options": replace(self.options, progress=None)}

    @property
    def criterion(self) -> str:
        return self.scenario.criterion.name

    @property
    def goal(self) -> str:
        return self.scenario.criterion.goal

    @property
    def objective_unit(self) -> str:
        return self.scenario.objective_unit

    @property
    def traced(self) -> bool:
        return self.options.trace

    @property
    def explained(self) -> bool:
        return self.options.explain

    if TYPE_CHECKING:

        @property
        def policy(self) -> Sequence[PolicyRow]:
            """For the kinds that have states: markov, inspection and system; and fleet, by asset."""

        @property
        def indicators(self) -> LongRunFigures:
            """For the kinds that have a long run: all but fleet and programme."""

    @cached_property
    @abstractmethod
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        """The baselines, with a warning in the place of each that cannot be evaluated."""

    def compare(self, name: str, cost_of: Callable[[RuleT], float], rule: RuleT) -> Baseline | Diagnostic:
        """A rule beside the optimum. If `cost_of` raises NoAnswerError, that costs a warning and not the answer."""
        criterion = self.scenario.criterion
        try:
            objective = criterion.in_goal_terms(cost_of(rule))
        except NoAnswerError as error:
            place = Place(self.context.source) if self.places_left_out else None
            return Diagnostic.warning("baseline-left-out", place, self.left_out.format(name=quoted(name), why=error))
        return Baseline(name, objective, criterion.sign * (objective - self.objective) + 0.0)

    @cached_property
    def baselines(self) -> tuple[Baseline, ...]:
        return tuple(each for each in self.comparisons if isinstance(each, Baseline))

    def all_warnings(self) -> tuple[Diagnostic, ...]:
        return *super().all_warnings(), *(each for each in self.comparisons if isinstance(each, Diagnostic))

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        """How sure the answer is, where the scenario was fitted to records."""
        return self.assess(self) if self.assess else None

    @abstractmethod
    def decisions(self) -> Mapping[str, str]:
        """What is decided, as {state or other subject: what to do}. Two answers with equal mappings have one policy.

        A quantity that moves continuously with the input belongs in `figures`, not here.
        """

    def bare_decisions(self) -> Mapping[str, str]:
        """As `decisions`, without the time to the next inspection."""
        return self.decisions()

    def decided_intervals(self) -> Mapping[str, float]:
        """The time to the next inspection, for each subject of `decisions` that has one. Infinite for never."""
        return {}

    def assets_covered(self) -> int | None:
        """The size of the register, where the objective is that of all its assets and not of one."""
        return None

    def level_rate(self, criterion: Criterion) -> float | None:
        """The steady amount per time unit that is worth 1 of the objective; None where there is no such thing."""
        if criterion.is_average:
            return 1.0
        return None if criterion.horizon or criterion.is_summed else criterion.discount_rate

    def brief_decisions(self) -> Mapping[str, str]:
        """As `decisions`, in a form that a sweep can keep for every point."""
        return self.decisions()

    def packed_decisions(self) -> str:
        """Where `brief_decisions` are regions: each state's decision, as `variables.packed` gives it."""
        return ""

    @abstractmethod
    def figures(self) -> Mapping[str, float | None]:
        """The single numbers that describe the policy, such as availability, by their JSON names."""


@dataclass(frozen=True, slots=True)
class PolicyRow:
    """What to do in one state. In a mixed decision, `action` is the likeliest and `mix` has them all."""

    state: str
    action: str
    value: float
    choices: Mapping[str, float] | None = None
    interval: float | None = None  # None also for never
    ties: tuple[str, ...] = ()
    mix: Mapping[str, float] | None = None
    relative_value: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Front(Result):
    """The points between which there is a trade-off. Their fields depend on the kind."""

    if TYPE_CHECKING:

        @property
        def front(self) -> Sequence[Any]: ...


@dataclass(frozen=True, eq=False)
class Member:
    """One group. Without a `result`, `error` says why. `fields` join its JSON document."""

    group: str
    result: Result | None
    error: str | None = None
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups(Result):
    """The answers for each value of a column of the records, as `--by` asks."""

    column: str
    members: Sequence[Member]

    def all_warnings(self) -> tuple[Diagnostic, ...]:
        """Those of the whole file, and then the groups' own."""
        shared = super().all_warnings()
        own = {each.group: each.result.all_warnings() for each in self.members if each.result}
        return *shared, *gathered({name: [each for each in found if each not in shared] for name, found in own.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Result):
    """What `fit` returns. `counts` says what the rows of the records were used as."""

    lists_unused_columns = True

    estimates: tuple[Estimate, ...]
    log_likelihood: float
    counts: Mapping[str, int]

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood


@dataclass(frozen=True)
class BacktestPeriod:
    start: datetime.date | float
    observed: int
    expected: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest(Result):
    """`low` and `high` are a 95% range for the count, for chance and the fit's error together."""

    shown_as = "backtest"

    cut: datetime.date | float  # the first date or time that is held out
    quantity: str
    observed: int
    expected: float
    low: float
    high: float
    periods: tuple[BacktestPeriod, ...] = field(repr=False)
    today: datetime.date | float = field(repr=False)
    top_share: float | None = None  # of the breaks, on the 5% of size with the highest predicted rate
    types: Mapping[str, Backtest] = field(default_factory=dict, repr=False)  # of a programme, where it has several
    left_out: tuple[str, ...] = ()  # the types whose records have no dates

    @property
    def holds(self) -> bool:
        return self.low <= self.observed <= self.high
