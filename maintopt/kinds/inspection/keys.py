"""kind: inspection"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.solution import RUN_TO_FAILURE
from maintopt.errors import InputError, listing
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NAME, NOTHING, Key, Section, any_of, mapping_of
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.ranges import RANGE, Range, read_range
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.inspection import rules as inspection_rules
from maintopt.kinds.inspection.actions import WORK, WorkSpec, read_work
from maintopt.kinds.inspection.model import Asset, AssetRule, InspectionModel
from maintopt.kinds.inspection.process import compile_asset
from maintopt.kinds.inspection.rules import CALENDAR, SHORTEST_INTERVAL, CalendarRule, ConditionRule, Plan
from maintopt.mdp import keys as process_keys
from maintopt.records.wear.keys import WEAR_RECORD_KEYS, WearRecords, read_wear_records
from maintopt.records.wear.rate_keys import RATES, RATES_MEANING, read_rates
from maintopt.records.wear.rate_spec import RateSpec
from maintopt.scenario.amounts import BY_STATE, Picked, flat, read_state_amount
from maintopt.scenario.format import Format, RegisterFormat, read_baseline_names
from maintopt.scenario.setting import Setting

MAX_STATES = 500
MAX_ACTIONS = 100
MAX_INTERVALS = 100_000
MAX_ENTRIES = 100_000_000  # offered actions times intervals times states
MAX_RATE_RATIO = 1e30
_FIRST_INTERVALS = 24  # from which the search in a continuous range starts

INSPECTION = Section(
    "the inspection",
    Key(
        "intervals",
        RANGE,
        "The times to the next inspection that may be chosen: a list, which may hold `never`; `{min, max, step}`; or "
        "`{min, max}` for any value between.",
        required=True,
    ),
    Key("cost", BY_STATE, "The cost of one inspection (default 0): one number, or one per state found."),
    Key("duration", BY_STATE, "The downtime of one inspection (default 0)."),
)
_KEYS = (
    *process_keys.STATE_KEYS,
    Key("hidden", process_keys.SOME_STATES, "Failed states that only an inspection finds. The others are announced."),
    Key("rates", RATES, RATES_MEANING, True),
    Key("inspection", INSPECTION, "When the asset may be inspected, and what that takes.", True),
    Key("actions", mapping_of(any_of(WORK, NOTHING)), "What can be done on seeing the asset, by name.", True),
    *process_keys.COST_KEYS,
    Key(
        "baselines",
        mapping_of(any_of(CALENDAR, mapping_of(any_of(NAME, mapping_of(NAME))))),
        "Named rules, such as today's: from state to `{action, interval}`; `{every: 30, if_found: {defect: fix}}`; "
        "or `{every: 2500, do: PM}`.",
    ),
    *WEAR_RECORD_KEYS,
)


@dataclass(frozen=True, eq=False)
class InspectionTemplate:
    shared: process_keys.SharedKeys
    hidden: Mask
    rates: Sequence[RateSpec]
    records: WearRecords | None
    intervals: Range
    inspection: Mapping[str, Picked]
    works: Sequence[WorkSpec]
    rules: Sequence[CalendarRule | ConditionRule]

    def build(self, setting: Setting) -> InspectionModel:
        shared, limits = self.shared, self.shared.limits(setting)
        asset = self._asset(setting)
        plans = [rule.plan(asset, setting) for rule in self.rules if setting.with_baselines]
        if (entries := len(asset.offers.states) * len(asset.intervals) * len(asset.states)) > MAX_ENTRIES:
            message = f"options times states come to {entries:,}, past the limit of {MAX_ENTRIES:,}."
            setting.problems.error(self.intervals.place, f"{message} Use fewer intervals, or {{min, max}} alone.")
        setting.problems.raise_errors()
        process = compile_asset(asset)
        process_keys.refuse_standstill(process, shared.actions_place, "duration")
        return InspectionModel(
            process=process,
            failed=shared.failed,
            limits=limits,
            find_rules=partial(_rules, asset, plans),
            asset=asset,
            notes=tuple(note for plan in plans for note in plan.notes),
        )

    def _asset(self, setting: Setting) -> Asset:
        shared, count = self.shared, len(self.shared.states)
        works = [spec.build(setting) for spec in self.works]
        shared.require_actions(np.any([work.offered for work in works], axis=0)[None], setting)
        cost_rate, entry = (flat(shared.amounts.get(key), setting, count) for key in ("state_cost_rate", "entry_cost"))
        self._refuse_announced_rates(cost_rate, setting)
        given = [math.nan if at.rate is None else setting.number(at.rate, "a rate", at_least=0) for at in self.rates]
        numbers = {
            "inspection_cost": flat(self.inspection.get("cost"), setting, count),
            "inspection_duration": flat(self.inspection.get("duration"), setting, count, signed=False),
            "intervals": self._intervals(setting),
            "downtime_cost_rate": shared.price(setting),
            "start": shared.start(setting)[0],
        }
        setting.problems.raise_errors()
        return Asset(
            states=shared.states.names,
            rates=self._rate_matrix(np.array(given), setting),
            failed=shared.failed,
            hidden=self.hidden,
            entry_cost=entry,
            state_cost_rate=cost_rate,
            works=works,
            continuous=self.intervals.is_continuous and len(numbers["intervals"]) > 1,
            criterion=setting.criterion,
            **numbers,
        )

    def _rate_matrix(self, given: Floats, setting: Setting) -> Floats:
        values = self.records.rates(given, setting) if self.records else given
        if (least := values.min(where=values > 0, initial=np.inf)) < max(
            values.max(initial=0) / MAX_RATE_RATIO, 1e-100
        ):
            message = f"this rate is {least:g}, over {MAX_RATE_RATIO:g} times below another, or below 1e-100. Write 0."
            raise InputError.at(self.rates[int(np.argmax(values == least))].place, message)
        rates = np.zeros((len(self.hidden),) * 2)
        for spec, value in zip(self.rates, values, strict=True):
            rates[spec.source, spec.target] = value
        return rates

    def _refuse_announced_rates(self, cost_rate: Floats, setting: Setting) -> None:
        given = self.shared.amounts.get("state_cost_rate")
        if given is None or given.cells is None:  # one number for all states means those in which the asset runs
            return
        for state in np.flatnonzero(self.shared.failed & ~self.hidden & (np.abs(cost_rate) > 0)).tolist():
            setting.problems.error(
                given.place(state),
                f"a `state_cost_rate` in {self.shared.states.quoted(state)} would never accrue: the failure is "
                "announced, so work starts at once. Price the action's `duration` with `downtime_cost_rate`.",
            )

    def _intervals(self, setting: Setting) -> Floats:
        intervals = np.ones(1)
        with setting.problems.collecting():
            intervals = np.unique(self.intervals.values(setting.values, MAX_INTERVALS))
        longest = intervals.max(where=np.isfinite(intervals), initial=0)
        if intervals[0] < SHORTEST_INTERVAL or longest > 1 / SHORTEST_INTERVAL:
            wrong = intervals[0] if intervals[0] < SHORTEST_INTERVAL else longest
            message = f"an interval is {wrong:g}, but must be above 0, from {SHORTEST_INTERVAL:g} to 1e+50."
            setting.problems.error(self.intervals.place, f"{message} For no inspection, list `never`.")
        elif self.intervals.is_continuous and len(intervals) == 2:
            return np.unique(np.geomspace(intervals[0], intervals[1], _FIRST_INTERVALS).clip(*intervals))
        return intervals


def _rules(asset: Asset, plans: Sequence[Plan]) -> Iterator[AssetRule]:
    yield from map(Plan.rule, plans)
    if all(plan.name != RUN_TO_FAILURE for plan in plans):
        yield from inspection_rules.run_to_failure(asset)


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> InspectionTemplate:
    shared = process_keys.read_shared_keys(keys, objective_keys, reader, MAX_STATES)
    states, hidden = shared.states, shared.states.subset(keys.get("hidden"), reader)
    if (stray := hidden & ~shared.failed).any():
        names = listing(states.names[state] for state in np.flatnonzero(stray).tolist())
        reader.problems.error(keys["hidden"].place, f"{names} is `hidden` but not `failed`. List it under both.")
    announced = shared.failed & ~hidden
    rates = read_rates(keys.get("rates"), states, announced, reader)
    looks = INSPECTION.read(keys["inspection"], reader.problems) if "inspection" in keys else {}
    intervals = Range(shared.actions_place, (Expression.broken(shared.actions_place),))
    if "intervals" in looks:
        intervals = read_range(looks.pop("intervals"), reader, continuous=True, never=True)
    inspection = {key: read_state_amount(node, f"inspection.{key}", states, reader) for key, node in looks.items()}
    actions, named = process_keys.read_actions(keys, reader), read_baseline_names(keys, reader)
    if len(actions.entries) > MAX_ACTIONS:
        raise InputError.at(actions.place, f"there are over {MAX_ACTIONS} actions, which is the limit. Use fewer.")
    rules = [
        inspection_rules.read_rule(name, named.key_place(name), node, states, actions.entries, reader)
        for name, node in named.entries.items()
    ]
    on_calendar = {rule.action for rule in rules if isinstance(rule, CalendarRule)}
    works = [
        read_work(name, actions.key_place(name), node, states, shared.failed, reader, on_calendar=name in on_calendar)
        for name, node in actions.entries.items()
    ]
    records = read_wear_records(keys, states.names, announced, rates, reader)
    return InspectionTemplate(shared, hidden, rates, records, intervals, inspection, works, list(filter(None, rules)))


_BY_TIME = "Steps differ in length here, so give `discount_rate` or `interest`, or leave it out for the long-run cost."
FORMAT = Format(
    "What to do on seeing the asset, and when to look again, from wear rates, prices and durations.",
    _KEYS,
    _read,
    refused=dict.fromkeys(("discount", "horizon", "criterion: horizon", "terminal"), _BY_TIME),
    register=RegisterFormat("the `state` found when it was last `seen`", ("state", "seen")),
)
