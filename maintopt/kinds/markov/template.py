"""A markov scenario with its parameters still open, and how its model is built."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.base.solution import RUN_TO_FAILURE
from maintopt.errors import InputError
from maintopt.kinds.markov.actions import ActionSpec
from maintopt.kinds.markov.assembly import Gathered, gather_batch
from maintopt.kinds.markov.model import Events, MarkovModel
from maintopt.kinds.markov.steps import StateNumbers, Steps
from maintopt.mdp import keys as process_keys
from maintopt.mdp.assembly import MAX_ENTRIES
from maintopt.mdp.model import ProcessBatch, Rule
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.run_to_failure import run_to_failure
from maintopt.mdp.state_rules import StateRule
from maintopt.scenario.setting import Checks, Setting, UnevenBatchError


@dataclass(frozen=True, eq=False)
class MarkovTemplate:
    shared: process_keys.SharedKeys
    actions: Sequence[ActionSpec]
    rules: Sequence[StateRule]
    records: None = None

    def build(self, setting: Setting) -> MarkovModel:
        shared, criterion = self.shared, setting.criterion
        actions = self._steps(setting)
        start, terminal, limits = shared.start(setting)[0], shared.amount("terminal", setting), shared.limits(setting)
        setting.problems.raise_errors()
        gathered = Gathered(actions, shared.states.names)
        process = gathered.process(criterion, start, None if terminal is None else criterion.sign * terminal[0, 0])
        with setting.problems.collecting():
            process_keys.refuse_standstill(process, shared.actions_place, "sojourn")
        rules = {rule.name: rule.rows(process, setting) for rule in self.rules if setting.with_baselines}
        return MarkovModel(
            process=process,
            failed=shared.failed,
            limits=limits,
            find_rules=partial(_rules, process, rules, shared.failed),
            find_events=partial(self._events, setting, process.states),
        )

    def _events(self, setting: Setting, states: Sequence[str]) -> Events:
        return Gathered(self._steps(setting), states).events(self.shared.price(setting))

    def build_batch(self, setting: Setting) -> ProcessBatch:
        """Raises UnevenBatchError. Points that need a closer look are marked in `setting.invalid`."""
        shared, criterion = self.shared, setting.criterion
        if shared.limit_numbers or setting.invalid is None:
            raise UnevenBatchError
        actions, terminal = self._steps(setting), shared.amount("terminal", setting)
        terminal = np.zeros((1, 1)) if terminal is None else criterion.sign * terminal[:, 0]
        start, points = shared.start(setting), len(setting.invalid)
        return gather_batch(actions, shared.states.names, criterion, start, terminal, points)

    def _steps(self, setting: Setting) -> list[Steps]:
        shared, checks = self.shared, Checks(setting.values, setting.problems, setting.invalid)
        cost, rate, entry = (shared.amount(key, checks) for key in ("state_cost", "state_cost_rate", "entry_cost"))
        states = StateNumbers(shared.failed, cost, rate, entry, shared.price(checks))
        actions, entries = [], 0
        covered = np.zeros((1 if checks.invalid is None else len(checks.invalid), len(shared.states)), dtype=bool)
        for spec in self.actions:
            numbers = spec.evaluate(checks, shared.failed)
            offered_in = spec.transitions.states
            covered[:, slice(None) if len(offered_in) == len(shared.states) else offered_in] |= numbers.offered.any(
                axis=1
            )
            actions.append(Steps(numbers, states, setting.criterion))
            entries += len(numbers.options) * len(spec.transitions.columns)
            if entries > MAX_ENTRIES:
                raise InputError.at(spec.place, f"the model is past the limit of {MAX_ENTRIES:,} transitions.")
        shared.require_actions(covered, checks)
        return actions


def _rules(process: DecisionProcess, rules: Mapping[str, Ints], failed: Mask) -> Iterator[Rule]:
    for name, rows in rules.items():
        yield Rule(name, process, rows)
    if RUN_TO_FAILURE not in rules:
        yield from run_to_failure(process, failed)
