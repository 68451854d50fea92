"""An inspection scenario with its parameters still open, and how its model is built."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.solution import RUN_TO_FAILURE
from maintopt.errors import InputError
from maintopt.inputs.yaml.ranges import Range
from maintopt.kinds.inspection import rules as inspection_rules
from maintopt.kinds.inspection.actions import WorkSpec
from maintopt.kinds.inspection.model import Asset, AssetRule, InspectionModel
from maintopt.kinds.inspection.process import compile_asset
from maintopt.kinds.inspection.rules import SHORTEST_INTERVAL, CalendarRule, ConditionRule, Plan
from maintopt.mdp import keys as process_keys
from maintopt.records.wear.keys import WearRecords
from maintopt.records.wear.rate_spec import RateSpec
from maintopt.scenario.amounts import Picked, flat
from maintopt.scenario.setting import Setting

MAX_INTERVALS = 100_000
MAX_ENTRIES = 100_000_000  # offered actions times intervals times states
MAX_RATE_RATIO = 1e30
_FIRST_INTERVALS = 24  # from which the search in a continuous range starts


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
        asset = self.asset(setting)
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

    def asset(self, setting: Setting) -> Asset:
        shared, count = self.shared, len(self.shared.states)
        works = [spec.build(setting) for spec in self.works]
        shared.require_actions(np.any([work.offered for work in works], axis=0)[None], setting)
        cost_rate, entry = (flat(shared.amounts.get(key), setting, count) for key in ("state_cost_rate", "entry_cost"))
        self._refuse_announced_rates(cost_rate, setting)
        given = [math.nan if at.rate is None else setting.number(at.rate, "a rate", at_least=0) for at in self.rates]
        numbers = {
            "inspection_cost": flat(self.inspection.get("cost"), setting, count),
            "inspection_duration": flat(self.inspection.get("duration"), setting, count, signed=False),
            "intervals": self.allowed_intervals(setting),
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

    def allowed_intervals(self, setting: Setting) -> Floats:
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
