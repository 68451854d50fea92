"""The flags that several commands share, and the scenarios that they name."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maintopt.cli.output import doing, expanded, notice, warn
from maintopt.errors import InputError, Place, quoted
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import load_with
from maintopt.version import __version__

if TYPE_CHECKING:
    from maintopt.studies.groups import GroupScenarios


# The arguments and flags that several commands share.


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
AsOf = Annotated[str | None, typer.Option("--as-of", metavar="DATE", help="Today: a date, or a time.")]
Budget = Annotated[
    str | None, typer.Option("--budget", metavar="B", help="Programmes: each period's budget, or least.")
]
Discount = Annotated[
    str | None, typer.Option("--discount", metavar="X", help="A discount factor per decision, over the file's.")
]
Start = Annotated[str | None, typer.Option("--start", metavar="STATE", help="The state to start in, over the file's.")]
By = Annotated[
    str | None, typer.Option("--by", metavar="COLUMN", help="Answer for each value of this column of the records.")
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="The same seed gives the same forecast.")]


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """NAME=VALUE texts as a mapping."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError.at(Place(flag), f"{quoted(text)} is not of the form NAME=VALUE.")
        if name in found:
            raise InputError.at(Place(flag), f"{quoted(name)} is given twice. Keep one.")
        found[name] = value
    return found


# Choosing and loading the scenario that a command works on.


LOCAL_SCENARIO = "scenario.yaml"


def default_source(quiet: bool, example: str = "telecom-line") -> str:
    if os.path.lexists(LOCAL_SCENARIO):
        return LOCAL_SCENARIO
    notice(f"There is no {LOCAL_SCENARIO} here, so this is the bundled example {example}.", quiet)
    return example


def open_scenario(
    source: str, settings: list[str] | None, criterion: str | None = None, horizon: int | None = None, **keys: object
) -> Scenario:
    """Load it with the `--set` values and any flags that stand for top-level `keys`, and print its warnings."""
    source = _only(source)
    scenario = load_with(source, keys, assignments("--set", settings), criterion=criterion, horizon=horizon)
    warn(scenario.warnings)
    return scenario


def open_groups(
    source: str,
    column: str,
    settings: list[str] | None,
    criterion: str | None = None,
    horizon: int | None = None,
    **keys: object,
) -> GroupScenarios:
    """As `open_scenario`, for `--by`."""
    from maintopt.studies.groups import load_groups

    groups = load_groups(
        _only(source), column, assignments("--set", settings), criterion=criterion, horizon=horizon, **keys
    )
    warn(groups.context.warnings)
    return groups


def _only(source: str) -> str:
    doing("reading")
    found, *others = expanded([source])
    if others:
        raise InputError.at(Place(source), f"{len(others) + 1:,} files match, and this command takes one. Name it.")
    return found
