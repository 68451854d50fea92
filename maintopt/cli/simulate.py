"""maintopt simulate"""

from typing import Annotated

import typer

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.studies.presenting import present
from maintopt.studies.simulate import simulate


def command(
    scenario: flags.OneScenario = None,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    discount: flags.Discount = None,
    start: flags.Start = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="How far ahead, such as '5 years'.")] = None,
    period: Annotated[str | None, typer.Option(metavar="TIME", help="The length of a period.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="How many futures to simulate (2,000).")] = None,
    assets: Annotated[int, typer.Option(metavar="N", help="Sum over so many independent assets.")] = 1,
    seed: flags.Seed = 0,
    baseline: Annotated[str | None, typer.Option(metavar="NAME", help="Follow this rule, not the optimum.")] = None,
    criterion: flags.Criterion = None,
    horizon: flags.Horizon = None,
    form: flags.Format = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Forecast cost, failures and availability by period, with percentiles."""
    delivery = Delivery(form, output, plot, quiet)
    loaded = open_scenario(
        scenario or default_source(quiet), settings, criterion, horizon, budget=budget, discount=discount, start=start
    )
    delivery.spare(loaded.files)
    with showing_progress(quiet) as progress:
        forecast = simulate(
            loaded,
            duration=duration,
            period=period,
            runs=runs,
            assets=assets,
            seed=seed,
            baseline=baseline,
            progress=progress,
        )
    delivery.deliver(present(forecast))
