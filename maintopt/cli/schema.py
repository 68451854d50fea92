"""maintopt schema"""

import json

from maintopt.cli import flags
from maintopt.cli.delivery import Delivery
from maintopt.studies.examples import scenario_schema


def command(output: flags.Output = None, quiet: flags.Quiet = False, version: flags.Version = False) -> None:
    """Print the JSON Schema of a scenario, for editors."""
    with Delivery("json", output, None, quiet).stream() as stream:
        stream.write(json.dumps(scenario_schema(), indent=2) + "\n")
