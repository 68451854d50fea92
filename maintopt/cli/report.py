"""maintopt report"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.messages import warn
from maintopt.cli.opening import default_source, open_groups, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.errors import InputError, Place
from maintopt.reports.html.page import render_page
from maintopt.studies.report import compile_dossier


def command(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.html", help="The page to write.")],
    scenario: flags.OneScenario = None,
    assets: Annotated[int | None, typer.Option(metavar="N", min=1, help="Give the saving for so many assets.")] = None,
    register: flags.Register = None,
    as_of: flags.AsOf = None,
    by: flags.By = None,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    criterion: flags.Criterion = None,
    horizon: flags.Horizon = None,
    discount: flags.Discount = None,
    start: flags.Start = None,
    seed: flags.Seed = 0,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Write one self-contained page for the person who signs the budget."""
    if output.suffix.lower() not in (".html", ".htm") and output != Path("-"):
        raise InputError.at(Place(str(output)), "a report is a web page. End the name in .html; print it for a PDF.")
    if by and assets:
        raise InputError.at(Place("--assets"), "with --by, each group's units are counted. Leave it out.")
    delivery = Delivery("table", output, None, quiet)
    source = scenario or default_source(quiet)
    keys = {"register": register, "as_of": as_of, "budget": budget, "discount": discount, "start": start}
    given = [
        *(("set", text) for text in settings or ()),
        *{**keys, "assets": assets, "by": by, "criterion": criterion, "horizon": horizon, "seed": seed}.items(),
    ]
    words = [word for name, value in given if value for word in (f"--{name.replace('_', '-')}", str(value))]
    with showing_progress(quiet) as progress:
        if by:
            from maintopt.studies.grouping.report import compile_group_dossier

            groups = open_groups(source, by, settings, criterion, horizon, **keys)
            delivery.spare(groups.files)
            dossier, said = compile_group_dossier(groups, seed, progress), groups.context.warnings
        else:
            loaded = open_scenario(source, settings, criterion, horizon, **keys)
            delivery.spare(loaded.files)
            dossier, said = compile_dossier(loaded, seed, progress, assets), loaded.warnings
        # The page does not depend on its own name, so the same input gives the same bytes.
        page, warnings = render_page(dossier, shlex.join(["maintopt", "report", source, *words, "-o", "report.html"]))
    known = set(map(str, said))
    warn([*(text for text in dossier.warnings if text not in known), *warnings])
    with delivery.stream() as stream:
        stream.write(page)
