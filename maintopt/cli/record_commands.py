"""The commands that look at records and solve nothing, each with its flags."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from maintopt.base.results import Groups
from maintopt.cli.flags import (
    By,
    Format,
    OneScenario,
    Opener,
    Output,
    Plot,
    Quiet,
    Scenarios,
    Set,
    Version,
    default_source,
    one_path,
)
from maintopt.cli.output import Destination
from maintopt.studies.presenting import present

if TYPE_CHECKING:
    from maintopt.studies.groups import GroupScenarios


def fit_command(
    scenarios: Scenarios = None,
    by: By = None,
    age: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="Give the reliability there. Repeatable.")
    ] = None,
    settings: Set = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Estimate lifetimes or wear rates from records, with intervals and diagnostics. It also takes a table of lives."""
    from maintopt.studies.fit import as_scenario, fit

    destination, study = Destination(form, output, plot, quiet), partial(fit, age=age or ())

    def of_groups(groups: "GroupScenarios") -> Groups:
        from maintopt.studies.group_answers import GroupFits, answer_groups

        return answer_groups(groups, study, destination.progress, GroupFits)

    opener = Opener(destination, settings, by=by)
    opener.open_path = as_scenario
    answer = partial(opener.present, of_one=study, of_groups=of_groups)
    destination.deliver_each(scenarios or [default_source(quiet, "lifetime-records")], answer)


def backtest_command(
    scenario: OneScenario = None,
    cut: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="The first date or time to predict. Default: two thirds of the way."
        ),
    ] = None,
    by: By = None,
    settings: Set = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Fit to the earlier records, and compare what that predicts with what happened later."""
    from maintopt.studies.backtest import backtest
    from maintopt.studies.group_answers import backtest_groups

    destination = Destination(form, output, plot, quiet)
    opener, source = Opener(destination, settings, by=by), scenario or default_source(quiet, "work-orders")
    opener.purpose = "backtest"
    of_groups = partial(backtest_groups, given=cut, progress=destination.progress)
    destination.deliver(opener.present(source, partial(backtest, from_=cut), of_groups))


def orders_command(
    scenario: OneScenario = None,
    by: By = None,
    form: Format = None,
    output: Output = None,
    plot: Plot = None,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Show how each work order was classed, and rank the machines and components that cost most."""
    from maintopt.studies.orders import list_orders

    destination = Destination(form, output, plot, quiet)
    orders = list_orders(one_path(scenario or default_source(quiet, "work-orders")), list(filter(None, by or ())))
    destination.spare(orders.files)
    destination.deliver(present(orders))
