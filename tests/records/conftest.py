import pytest
import yaml
from record_tables import SORTS


@pytest.fixture
def run(write):
    """Reads a table, whose rows are parted by " / ", with some top-level `keys` and lines of YAML as `remedies`."""

    def call(sort, text, keys=None, remedies=()):
        key, scenario, reads = SORTS[sort]
        table, keys = {"file": write(text.replace(" / ", "\n") + "\n", "t.csv")}, dict(keys or {})
        table |= keys.pop("table", {})
        for remedy in remedies:
            (keys if remedy.startswith(("as_of", "strategy")) else table).update(yaml.safe_load(remedy))
        return reads(write(scenario | keys | {key: table}))

    return call
