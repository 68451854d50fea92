"""maintopt plan"""

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_groups, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.studies.plan import plan
from maintopt.studies.presenting import present
from maintopt.studies.solve import solve


def command(
    scenario: flags.OneScenario = None,
    register: flags.Register = None,
    as_of: flags.AsOf = None,
    by: flags.By = None,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    discount: flags.Discount = None,
    start: flags.Start = None,
    criterion: flags.Criterion = None,
    horizon: flags.Horizon = None,
    form: flags.Format = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """List the work for named assets, most urgent first."""
    delivery = Delivery(form, output, plot, quiet)
    source = scenario or default_source(quiet, "work-orders")
    keys = {"register": register, "as_of": as_of, "budget": budget, "discount": discount, "start": start}
    if by:
        from maintopt.studies.grouping.answers import plan_groups
        from maintopt.studies.grouping.plot import present_groups

        groups = open_groups(source, by, settings, criterion, horizon, **keys)
        delivery.spare(groups.files)
        with showing_progress(quiet) as progress:
            plans = plan_groups(groups, solve, progress)
        delivery.deliver(present_groups(plans))
        return
    loaded = open_scenario(source, settings, criterion, horizon, **keys)
    delivery.spare(loaded.files)
    with showing_progress(quiet) as progress:
        work = plan(loaded, progress=progress)
    delivery.deliver(present(work))
