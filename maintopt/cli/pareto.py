"""maintopt pareto"""

from pathlib import Path
from typing import Annotated

import typer

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.errors import InputError, Place
from maintopt.studies.pareto import pareto
from maintopt.studies.presenting import present


def command(
    scenario: flags.OneScenario = None,
    settings: flags.Set = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="auto, exact, supported, naive or composite.")] = "auto",
    grid: Annotated[int | None, typer.Option(metavar="N", help="Grid values of naive and composite (100).")] = None,
    weight: Annotated[float | None, typer.Option(metavar="W", help="Choose by maintenance + W x failure cost.")] = None,
    budget: Annotated[float | None, typer.Option(metavar="B", help="Choose the least failure cost within B.")] = None,
    max_risk: Annotated[float | None, typer.Option(metavar="R", help="Choose the cheapest plan within R.")] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Show the grid methods beside the exact front.")] = False,
    worklist: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each asset's chosen plan.")] = None,
    plans: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every front point's plans.")] = None,
    form: flags.Format = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Show what each extra unit of money buys: less failure cost, or more availability."""
    for path in filter(None, (worklist, plans)):
        if path.suffix.lower() not in (".csv", ".xlsx", ".txt", ""):
            raise InputError.at(Place(str(path)), "this is a table. End the name in .csv or .xlsx.")
    delivery = Delivery(form, output, plot, quiet, also=(worklist, plans))
    loaded = open_scenario(scenario or default_source(quiet, "fleet"), settings)
    delivery.spare(loaded.files)
    with showing_progress(quiet) as progress:
        choice = {"weight": weight, "budget": budget, "max_risk": max_risk}
        front = pareto(loaded, method=method, grid=grid, compare=compare, progress=progress, **choice)
    shown, sheets = present(front), {}
    for name, asked in (("worklist", worklist), ("plans", plans)):
        if asked:
            if name not in shown.report.attachments:
                raise InputError.at(Place(f"--{name}"), "this is for kind fleet. --format csv gives every point.")
            sheets[asked] = shown.report.attachments[name](front)
    delivery.deliver(shown)
    for path, sheet in sheets.items():
        delivery.write_sheet(sheet, path, shown)
