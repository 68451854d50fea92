"""The flags that several commands share, and the scenarios that they name."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from maintopt.base.results import Groups, Result
from maintopt.cli.messages import doing, notice
from maintopt.cli.output import Destination, expanded
from maintopt.errors import InputError, MaintoptError, Place, quoted
from maintopt.inputs.files import Files
from maintopt.reports.tables import Presentation
from maintopt.scenario.scenario import HAS_GROUPS, Scenario
from maintopt.studies.api import load_with
from maintopt.studies.presenting import present
from maintopt.version import __version__

if TYPE_CHECKING:
    from maintopt.studies.groups import GroupScenarios

Answer = TypeVar("Answer")
Opened = TypeVar("Opened", Scenario, "GroupScenarios")

LOCAL_SCENARIO = "scenario.yaml"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"maintopt {__version__}")
        raise typer.Exit


_SCENARIO_HELP = "A path, - for standard input, or a bundled example's name. Default: ./scenario.yaml."

Version = Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")]
OneScenario = Annotated[str | None, typer.Argument(metavar="[SCENARIO]", help=_SCENARIO_HELP, show_default=False)]
Scenarios = Annotated[
    list[str] | None, typer.Argument(metavar="[SCENARIO]...", help=_SCENARIO_HELP, show_default=False)
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")]
Format = Annotated[str | None, typer.Option("--format", metavar="FORMAT", help="table (default), csv, json or xlsx.")]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write to a file; its suffix gives the format.")
]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="No notices or progress. Warnings and errors still show.")]

Method = Annotated[
    str,
    typer.Option("--method", metavar="NAME", help="auto, value-iteration, policy-iteration, smdp or linear-program."),
]
Criterion = Annotated[
    str | None, typer.Option("--criterion", metavar="NAME", help="horizon, discounted or average, over the file's.")
]
Horizon = Annotated[int | None, typer.Option("--horizon", metavar="N", help="Optimise over this many decisions.")]
Tolerance = Annotated[
    float | None,
    typer.Option(
        "--tolerance",
        metavar="X",
        help="Largest error bound, relative to the largest value. Default: 1e-6, or the kind's own.",
    ),
]
MaxIterations = Annotated[int, typer.Option("--max-iterations", metavar="N", help="Give up after so many iterations.")]
Register = Annotated[
    Path | None, typer.Option("--register", metavar="FILE", help="A table of the assets, over the scenario's.")
]
AsOf = Annotated[
    str | None, typer.Option("--as-of", metavar="DATE", help="Today, for the work list: a date, or a time.")
]
Budget = Annotated[
    str | None,
    typer.Option("--budget", metavar="B", help="Programmes: each period's budget, an option's name, or least."),
]
Discount = Annotated[
    str | None, typer.Option("--discount", metavar="X", help="A discount factor per decision, over the file's.")
]
Start = Annotated[str | None, typer.Option("--start", metavar="STATE", help="The state to start in, over the file's.")]
By = Annotated[
    list[str] | None,
    typer.Option("--by", metavar="COLUMN", help="Answer for each value of this column of the records. Repeatable."),
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="The same seed gives the same forecast.")]


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """NAME=VALUE texts as a mapping."""
    values: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError.at(Place(flag), f"{quoted(text)} is not of the form NAME=VALUE.")
        if name in values:
            raise InputError.at(Place(flag), f"{quoted(name)} is given twice. Keep one.")
        values[name] = value
    return values


def default_source(quiet: bool, example: str = "telecom-line") -> str:
    if os.path.lexists(LOCAL_SCENARIO):
        return LOCAL_SCENARIO
    notice(f"There is no {LOCAL_SCENARIO} here, so this is the bundled example {example}.", quiet)
    return example


def one_path(source: str) -> str:
    doing("reading")
    path, *others = expanded([source])
    if others:
        raise InputError.at(Place(source), f"{len(others) + 1:,} files match, and this command takes one. Name it.")
    return path


class Opener:
    """Opens scenarios as a command's flags say, and studies each whole or in the groups of `--by` or `by`."""

    purpose = ""  # the `study` of a reader, where the records are not read as for a fit
    open_path: Callable[[str], Files] = Files

    def __init__(
        self,
        destination: Destination,
        settings: list[str] | None,
        criterion: str | None = None,
        horizon: int | None = None,
        by: list[str] | None = None,
        **keys: object,
    ) -> None:
        """`settings` are the `--set` values, and `keys` the flags that stand for a scenario's top-level keys."""
        self._destination, self._by, self._keys = destination, list(filter(None, by or ())), keys
        self._parameters, self._criterion, self._horizon = assignments("--set", settings), criterion, horizon

    def study(
        self,
        source: str,
        of_one: Callable[[Scenario], Answer],
        of_groups: Callable[[GroupScenarios], Answer] | None = None,
    ) -> Answer:
        files, keys = self.open_path(one_path(source)), self._keys
        parameters, criterion, horizon = self._parameters, self._criterion, self._horizon
        if not self._by:
            try:
                loaded = load_with(files, keys, parameters, criterion=criterion, horizon=horizon, study=self.purpose)
            except InputError as error:
                if all(problem.code != HAS_GROUPS for problem in error.problems):
                    raise
            else:
                return self._run(of_one, loaded)
        from maintopt.studies.groups import only_group, read_groups

        groups = read_groups(files, self._by, parameters, criterion, horizon, keys, self.purpose)
        return self._run(of_groups, groups) if of_groups else self._run(of_one, only_group(groups))

    def present(
        self,
        source: str,
        of_one: Callable[[Scenario], Result],
        of_groups: Callable[[GroupScenarios], Result] | None = None,
    ) -> Presentation:
        """The result of `study`, with its report."""
        result = self.study(source, of_one, of_groups)
        if not isinstance(result, Groups):
            return present(result)
        from maintopt.studies.groups_report import present_groups

        return present_groups(result)

    def _run(self, study: Callable[[Opened], Answer], opened: Opened) -> Answer:
        # Records bring many warnings, which would bury the answer. Others come before the work, which may be long.
        if isinstance(opened, Scenario) and opened.records is None:
            self._destination.warn_of_result(opened.context.warnings)
        self._destination.spare(opened.files)
        doing("working")
        try:
            return study(opened)
        except MaintoptError:
            self._destination.warn(opened.context.warnings)  # no table will give them
            raise
