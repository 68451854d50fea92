"""maintopt solve"""

from typing import Annotated

import typer

from maintopt.base.options import DEFAULT_MAX_ITERATIONS
from maintopt.base.solution import Solution
from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_groups, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.kinds.registry import kind_of
from maintopt.reports.presenting import Presentation
from maintopt.scenario.scenario import Scenario
from maintopt.studies.presenting import present
from maintopt.studies.solve import solve


def command(
    scenarios: flags.Scenarios = None,
    by: flags.By = None,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    discount: flags.Discount = None,
    start: flags.Start = None,
    method: flags.Method = "auto",
    criterion: flags.Criterion = None,
    horizon: flags.Horizon = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = DEFAULT_MAX_ITERATIONS,
    trace: Annotated[bool, typer.Option("--trace", help="Show how the iteration converges.")] = False,
    explain: Annotated[bool, typer.Option("--explain", help="Show what every other option would cost.")] = False,
    at: Annotated[
        str | None,
        typer.Option("--at", metavar="NAME=LEVEL,...", help="Systems: what to do at these levels."),
    ] = None,
    form: flags.Format = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Find the best policy, what it costs and what it saves."""
    delivery = Delivery(form, output, plot, quiet)
    levels = None if at is None else flags.assignments("--at", at.split(","))

    shows_uncertainty = delivery.form == "json" or (delivery.form != "csv" and by is None)

    def solved(scenario: Scenario) -> Solution:
        if delivery.form == "json":
            kind_of(scenario).check_json(scenario)
        with showing_progress(quiet) as progress:
            solution = solve(
                scenario,
                method=method,
                tolerance=tolerance,
                max_iterations=max_iterations,
                trace=trace,
                explain=explain,
                at=levels,
                progress=progress,
            )
            # These can be long work too, so they are found while the progress line is up.
            _ = solution.warnings, solution.uncertainty if shows_uncertainty else None
        return solution

    def answer(source: str) -> Presentation:
        keys = {"budget": budget, "discount": discount, "start": start}
        if by is None:
            scenario = open_scenario(source, settings, criterion, horizon, **keys)
            delivery.spare(scenario.files)
            return present(solved(scenario))
        from maintopt.studies.grouping.answers import solve_groups
        from maintopt.studies.grouping.plot import present_groups

        groups = open_groups(source, by, settings, criterion, horizon, **keys)
        delivery.spare(groups.files)
        with showing_progress(quiet) as progress:
            return present_groups(solve_groups(groups, solved, progress))

    delivery.deliver_each(scenarios or [default_source(quiet)], answer)
