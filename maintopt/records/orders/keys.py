"""`work_orders:`. The code that reads them is imported only when there are some."""

from maintopt.inputs.yaml.keys import Key
from maintopt.scenario.table_keys import TABLE

WORK_ORDERS = Key(
    "work_orders",
    TABLE,
    "In place of `records`, a log of jobs: `id`, `date`, `type` (preventive or corrective), and optionally "
    '`component` and `cost`. It gives the lives, each cost that is `fit`, and the baseline "as recorded".',
)
