"""maintopt fit"""

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_scenario
from maintopt.records.result import Fit
from maintopt.studies.fit import fit


def command(
    scenarios: flags.Scenarios = None,
    settings: flags.Set = None,
    form: flags.Format = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Estimate lifetimes or wear rates from records, with intervals and diagnostics."""
    delivery = Delivery(form, output, plot, quiet)

    def answer(source: str) -> Fit:
        scenario = open_scenario(source, settings)
        delivery.spare(scenario.files)
        return fit(scenario)

    delivery.deliver_each(scenarios or [default_source(quiet, "lifetime-records")], answer)
