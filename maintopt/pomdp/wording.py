"""A rule's steps in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from maintopt.base.context import Units
from maintopt.mdp.decisions import action_words, has_intervals
from maintopt.pomdp.model import NO_READING
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.steps import RuleStep
from maintopt.reports.wording import duration


@dataclass(frozen=True)
class Branch:
    readings: tuple[str, ...]  # none where the rule goes on whatever is read
    step: int

    @property
    def words(self) -> str:
        if NO_READING in self.readings:
            return "otherwise"
        *others, last = self.readings or ("",)
        return f"{', '.join(others)} or {last}" if others else last


class RuleWords:
    """`always` has the announced states that lead to one step from wherever they come. They are told once."""

    def __init__(self, steps: Sequence[RuleStep], process: HiddenProcess, units: Units) -> None:
        self.steps, self._units, self._timed = steps, units, has_intervals(process.seen)
        self._told = {name for name, is_told in zip(process.readings, process.is_announcement, strict=True) if is_told}
        leads = dict.fromkeys(edge for step in steps for edge in step.next.items() if edge[0] in self._told)
        counts = Counter(name for name, _ in leads)
        self.always = {name: step for name, step in leads if counts[name] == 1}

    def parts(self, step: RuleStep) -> list[str]:
        """What is done, in order."""
        action = action_words(step.action, step.choices)
        if wait := step.wait:
            waiting = action_words(wait.action, wait.choices)
            if waiting == action:
                return [f"{action} {wait.times + 1:,} times"]
            return [f"{waiting} {wait.times:,} times" if wait.times > 1 else f"{waiting} once", action]
        if not self._timed:
            return [action]
        if step.interval is None:
            return [action, "do not inspect"]
        how = f" ({step.technique})" if step.technique else ""
        return [action, f"inspect after {duration(step.interval, self._units, 4)}{how}"]

    def doing(self, step: RuleStep) -> str:
        return ", then ".join(self.parts(step))

    def branches(self, step: RuleStep) -> list[Branch]:
        onward = {name: target for name, target in step.next.items() if name not in self.always}
        targets = dict.fromkeys(onward.values())
        if len(targets) == 1 and not onward.keys() <= self._told:
            return [Branch((), target) for target in targets]
        branches = [Branch(tuple(name for name in onward if onward[name] == target), target) for target in targets]
        return sorted(branches, key=lambda branch: NO_READING in branch.readings)

    def beginning(self) -> str:
        firsts = [step for step in self.steps if step.start]
        if len(firsts) == 1:
            return f"Start at step {firsts[0].step}."
        return "Start " + "; ".join(f"at step {step.step} from {', '.join(step.start)}" for step in firsts) + "."

    def sentences(self) -> Iterator[str]:
        """One for each step, and then one for each state in `always`."""
        for step in self.steps:
            ways = [
                ("otherwise " if NO_READING in branch.readings else f"on {branch.words}, " if branch.readings else "")
                + ("repeat this step" if branch.step == step.step else f"go to step {branch.step}")
                for branch in self.branches(step)
            ]
            onward = "; ".join(ways) or ("" if self._timed or step.next else "that is the last decision")
            yield f"Step {step.step}: {self.doing(step)}." + (f" {onward[0].upper()}{onward[1:]}." if onward else "")
        for name, target in self.always.items():
            yield f"Whenever it is {name}, go to step {target} at once."
