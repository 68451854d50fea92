"""maintopt check"""

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_scenario
from maintopt.kinds.registry import kind_of
from maintopt.reports.presenting import Presentation
from maintopt.studies.presenting import present


def command(
    scenarios: flags.Scenarios = None,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    discount: flags.Discount = None,
    start: flags.Start = None,
    form: flags.Format = None,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Validate scenarios without solving, and list what they offer."""
    delivery = Delivery(form, output, None, quiet)

    def answer(source: str) -> Presentation:
        scenario = open_scenario(source, settings, budget=budget, discount=discount, start=start)
        delivery.spare(scenario.files)
        return present(kind_of(scenario).outline(scenario))

    delivery.deliver_each(scenarios or [default_source(quiet)], answer)
