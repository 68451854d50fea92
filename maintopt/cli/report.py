"""maintopt report"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.errors import InputError, Place
from maintopt.reports.page import render_page
from maintopt.studies.report import compile_dossier


def command(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.html", help="The page to write.")],
    scenario: flags.OneScenario = None,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    discount: flags.Discount = None,
    start: flags.Start = None,
    criterion: flags.Criterion = None,
    horizon: flags.Horizon = None,
    seed: flags.Seed = 0,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Write one self-contained page for the person who signs the budget."""
    if output.suffix.lower() not in (".html", ".htm") and output != Path("-"):
        raise InputError.at(Place(str(output)), "a report is a web page. End the name in .html; print it for a PDF.")
    delivery = Delivery("table", output, None, quiet)
    source = scenario or default_source(quiet)
    loaded = open_scenario(source, settings, criterion, horizon, budget=budget, discount=discount, start=start)
    delivery.spare(loaded.files)
    given = [
        *(("--set", text) for text in settings or ()),
        ("--criterion", criterion),
        ("--horizon", horizon),
        ("--budget", budget),
        ("--seed", seed),
    ]
    words = [str(word) for flag, value in given if value for word in (flag, value)]
    with showing_progress(quiet) as progress:
        # The page does not depend on its own name, so the same input gives the same bytes.
        again = shlex.join(["maintopt", "report", source, *words, "-o", "report.html"])
        page = render_page(compile_dossier(loaded, seed, progress), again)
    with delivery.stream() as stream:
        stream.write(page)
