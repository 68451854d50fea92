"""maintopt fit"""

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_groups, open_scenario
from maintopt.cli.progress import showing_progress
from maintopt.reports.presenting import Presentation
from maintopt.studies.fit import fit
from maintopt.studies.presenting import present


def command(
    scenarios: flags.Scenarios = None,
    by: flags.By = None,
    settings: flags.Set = None,
    form: flags.Format = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Estimate lifetimes or wear rates from records, with intervals and diagnostics."""
    delivery = Delivery(form, output, plot, quiet)

    def answer(source: str) -> Presentation:
        if by:
            from maintopt.studies.grouping.answers import fit_groups
            from maintopt.studies.grouping.plot import present_groups

            groups = open_groups(source, by, settings)
            delivery.spare(groups.files)
            with showing_progress(quiet) as progress:
                return present_groups(fit_groups(groups, progress))
        scenario = open_scenario(source, settings)
        delivery.spare(scenario.files)
        return present(fit(scenario))

    delivery.deliver_each(scenarios or [default_source(quiet, "lifetime-records")], answer)
