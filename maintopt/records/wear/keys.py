"""`records:` as visits. The fitting code is imported only when it is needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from maintopt.arrays import Floats, Mask
from maintopt.base.context import Context
from maintopt.base.results import Result
from maintopt.inputs.yaml.keys import NUMBER, Key, mapping_of, one_word_of
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.records.keys import has_work
from maintopt.records.wear.rate_spec import RateSpec
from maintopt.scenario.setting import Setting
from maintopt.scenario.table_keys import TABLE

if TYPE_CHECKING:
    from maintopt.records.wear.columns import LastVisits

WEAR_RECORD_KEYS = (
    Key(
        "records",
        TABLE,
        "A table of visits, from which each rate given as `fit` is estimated: `id`, `time` (a number or a date), "
        "`state`, and optionally `after`, the state in which work done at that visit left the asset. "
        "Or `id` and a column per year or date.",
    ),
    Key("bands", mapping_of(NUMBER), "Cuts an index in the records into states: `{state: its least value}`."),
    Key(
        "on_improvement",
        one_word_of("refuse", "skip"),
        "`skip` takes a change in the records that wear cannot explain as work that nobody recorded, and leaves out "
        "that pair of visits. Default: `refuse`.",
    ),
)


class WearRecords(Protocol):
    @property
    def last_visits(self) -> LastVisits: ...

    def rates(self, fixed: Floats, setting: Setting) -> Floats:
        """Every rate in file order, from those given as numbers; what `fixed` holds for the others is not read."""

    def result(self, context: Context, setting: Setting) -> Result: ...


def read_wear_records(
    keys: Mapping[str, Node], states: Sequence[str], announced: Mask, rates: Sequence[RateSpec], reader: Reader
) -> WearRecords | None:
    """`rates` are all those of the scenario, in file order. None if nothing is fitted, or after a fault."""
    for key in ("bands", "on_improvement"):
        if key in keys and "records" not in keys:
            reader.problems.warn(keys[key].place, f"`{key}` has no effect without `records`.")
    if not has_work(keys, [spec.place for spec in rates if spec.rate is None], "`id`, `time` and `state`", reader):
        return None
    from maintopt.records.wear.reading import wear_records

    return wear_records(keys, tuple(states), announced, rates, reader)
