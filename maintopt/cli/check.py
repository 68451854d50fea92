"""maintopt check"""

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.cli.opening import default_source, open_scenario
from maintopt.kinds.registry import get_kind
from maintopt.reports.outline import Outline


def command(
    scenarios: flags.Scenarios = None,
    settings: flags.Set = None,
    budget: flags.Budget = None,
    form: flags.Format = None,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Validate scenarios without solving, and list what they offer."""
    delivery = Delivery(form, output, None, quiet)

    def answer(source: str) -> Outline:
        scenario = open_scenario(source, settings, budget=budget)
        delivery.spare(scenario.files)
        return get_kind(scenario.kind).outline(scenario)

    delivery.deliver_each(scenarios or [default_source(quiet)], answer)
