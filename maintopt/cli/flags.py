"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from maintopt.errors import InputError, Place, quoted
from maintopt.version import __version__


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
