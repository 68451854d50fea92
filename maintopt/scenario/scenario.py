"""A checked scenario: its model at the present parameters, and the means to build it at others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Generic

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.context import Context
from maintopt.base.criterion import Criterion
from maintopt.errors import Problem, Problems
from maintopt.inputs.files import Files
from maintopt.inputs.moments import Moment
from maintopt.scenario.format import ModelT, Records, Template
from maintopt.scenario.objective import Objective
from maintopt.scenario.parameters import Parameters
from maintopt.scenario.setting import Checks, Setting

if TYPE_CHECKING:
    from maintopt.inputs.tables.cells import Table
    from maintopt.inputs.tables.grouping import Grouping


@dataclass(frozen=True, eq=False)
class Origin:
    """What a scenario was read from, so that it can be read again with other top-level `keys`."""

    files: Files
    keys: Mapping[str, str]
    grouping: Grouping | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario(Generic[ModelT]):
    """What `load` and `from_arrays` return, and every study takes."""

    context: Context
    definitions: Parameters = field(repr=False)
    objective: Objective = field(repr=False)
    template: Template[ModelT] = field(repr=False)
    files: tuple[Path, ...] = field(default=(), repr=False)  # all that were read
    origin: Origin | None = field(default=None, repr=False)
    register: Table | None = field(default=None, repr=False)
    as_of: Moment | None = field(default=None, repr=False)
    latest_day: float | None = field(default=None, repr=False)  # in the records
    date_order: str | None = field(default=None, repr=False)
    reading_warnings: tuple[Problem, ...] = field(default=(), repr=False)  # these hold at any parameters
    criterion: Criterion = field(default=Criterion(), repr=False)
    built: ModelT | None = field(default=None, repr=False)
    batch_problems: Problems | None = field(default=None, repr=False)  # where a sweep collects a batch's warnings

    @property
    def model(self) -> ModelT:
        return self.changed().model if self.built is None else self.built

    @property
    def records(self) -> Records | None:
        return self.template.records

    @property
    def warnings(self) -> tuple[Problem, ...]:
        return self.context.warnings

    @property
    def kind(self) -> str:
        return self.context.kind

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.context.parameters

    @property
    def objective_unit(self) -> str:
        return self.context.units.amount(per_time=self.criterion.is_average)

    def changed(
        self,
        parameters: Mapping[str, float | str] | None = None,
        *,
        criterion: str | None = None,
        horizon: int | None = None,
        draw: int | None = None,
        with_baselines: bool = True,
        problems: Problems | None = None,
    ) -> Scenario[ModelT]:
        """The scenario built again with these changes, without reading any file. Raises InputError."""
        if self.built is not None and not parameters and (criterion, horizon, draw) == (None, None, None):
            return self
        problems = problems or Problems()
        definitions = self.definitions.with_values(parameters or {}, problems)
        objective, model = self.objective, None
        with problems.collecting():
            objective = objective.overridden(criterion, horizon)
        setting = self._setting(objective, Checks(definitions.values(problems), problems), draw)
        with problems.collecting():
            model = self.template.build(replace(setting, with_baselines=with_baselines))
        problems.raise_errors()
        if self.batch_problems:
            for warning in problems.warnings:
                self.batch_problems.warn(warning.place, warning.message)
        warnings = tuple(dict.fromkeys([*self.reading_warnings, *problems.warnings]))
        return replace(
            self,
            context=replace(self.context, parameters=setting.values, warnings=warnings),
            definitions=definitions,
            objective=objective,
            criterion=setting.criterion,
            built=model,
        )

    def setting(self) -> Setting:
        """The setting in which the present model was built."""
        return self._setting(self.objective, Checks(self.parameters, Problems()))

    def batch_setting(self, swept: Mapping[str, Floats]) -> Setting:
        """A setting for many points at once, from an array of values for each swept parameter."""
        values = self.definitions.arrays({name: column.reshape(-1, 1, 1) for name, column in swept.items()})
        invalid = np.zeros(len(next(iter(swept.values()))), dtype=bool)
        for value in values.values():
            invalid |= ~np.isfinite(value).ravel()
        return self._setting(self.objective, Checks(values, self.batch_problems or Problems(), invalid))

    def _setting(self, objective: Objective, checks: Checks, draw: int | None = None) -> Setting:
        criterion = objective.build(checks)
        units = self.context.units
        return Setting(checks.values, checks.problems, checks.invalid, criterion=criterion, units=units, draw=draw)
