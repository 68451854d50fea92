"""maintopt sweep"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from maintopt.base.options import DEFAULT_MAX_ITERATIONS, SolveOptions
from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.messages import BAD_INPUT, NO_ANSWER, notice, say
from maintopt.cli.opening import default_source, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.studies.presenting import present
from maintopt.studies.sweeping.checkpoint import Checkpoint
from maintopt.studies.sweeping.running import Request, run_sweep

_PARAM_HELP = "b (its range in the scenario), b=0:1:0.01 or b=0.25,0.5. Several make a grid. Default: each in turn."


def command(
    scenario: flags.OneScenario = None,
    param: Annotated[list[str] | None, typer.Option(metavar="NAME[=VALUES]", help=_PARAM_HELP)] = None,
    points: Annotated[Path | None, typer.Option(metavar="FILE", help="A table with a row per case.")] = None,
    refine: Annotated[bool, typer.Option("--refine", help="Locate the best point and each switch.")] = False,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    discount: flags.Discount = None,
    start: flags.Start = None,
    method: flags.Method = "auto",
    criterion: flags.Criterion = None,
    horizon: flags.Horizon = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = DEFAULT_MAX_ITERATIONS,
    jobs: Annotated[int, typer.Option(metavar="N", help="Use so many local processes.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a dask.distributed cluster.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint of a broken run.")] = False,
    checkpoint: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: OUTPUT.checkpoint.")] = None,
    form: flags.Format = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Solve over parameter values: the best point, and where the policy changes."""
    delivery = Delivery(form, output, plot, quiet, also=[checkpoint])
    source = scenario or default_source(quiet)
    loaded = open_scenario(source, settings, criterion, horizon, budget=budget, discount=discount, start=start)
    delivery.spare([*loaded.files, *filter(None, [points])])
    options = SolveOptions(method=method, asked_tolerance=tolerance, max_iterations=max_iterations)
    request = Request.of(loaded, options, param, points, refine)
    beside = delivery.output
    if beside is None or (beside.exists() and not beside.is_file()) or beside.is_relative_to("/dev"):
        beside = Path(f"{'stdin' if source == '-' else Path(source).stem}.sweep")
    with Checkpoint(checkpoint or Path(f"{beside}.checkpoint"), resume, partial(notice, quiet=quiet)) as kept:
        with showing_progress(quiet) as progress:
            result = run_sweep(request, kept, jobs, scheduler, progress)
        if result.size > 100_000:  # writing these takes long enough to be interrupted too
            kept.save()
        delivery.deliver(present(result))
    if failures := result.failures:
        is_invalid = any(failure.is_invalid for failure in failures)
        say(f"error: {len(failures):,} of {result.size:,} points have no answer. The first: {failures[0].reason}")
        raise typer.Exit(BAD_INPUT if is_invalid else NO_ANSWER)
