"""`records:`, which lets the word `fit` stand for a number. The fitting code is imported only when it is needed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from maintopt.base.context import Context
from maintopt.base.results import Result
from maintopt.inputs.yaml.keys import Key
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.numerics.laws import Law
from maintopt.records.keys import has_work
from maintopt.records.lives.evidence import Evidence
from maintopt.scenario.law_keys import LawSpec
from maintopt.scenario.setting import Setting
from maintopt.scenario.table_keys import TABLE

if TYPE_CHECKING:
    from maintopt.records.lives.units import RecordedUnits

RECORD_KEYS = (
    Key(
        "records",
        TABLE,
        "A table of lives, from which each `fit` is estimated: `time`, `event` (failed or running), and optionally "
        "`count`, `installed`, `last_good`, `mode`, `id`, and `entry`, the age at which watching began. "
        "In a fleet, a `group` column splits the records.",
    ),
)


class LifetimeRecords(Protocol):
    def law(self, group: str | None, setting: Setting) -> Law:
        """The group's law at the estimates, or at the setting's draw. Raises InputError or NoAnswerError."""

    def evidence(self, group: str | None, setting: Setting) -> Evidence | None:
        """None for a group that has nothing fitted."""

    def units(self) -> RecordedUnits | None:
        """Each unit's last row. Raises InputError if the records do not name their units."""

    def result(self, context: Context, setting: Setting) -> Result: ...


def read_lifetime_records(
    keys: Mapping[str, Node], laws: Mapping[str | None, LawSpec], reader: Reader, *, repairable: bool = False
) -> LifetimeRecords | None:
    """`laws` holds each group's law, or the only law under None. None if nothing is fitted, or after a fault.

    The rows of one `repairable` machine are one history.
    """
    if not has_work(keys, [law.place for law in laws.values() if law.needs_fit], "`time` and `event`", reader):
        return None
    from maintopt.records.lives.reading import lifetime_records

    return lifetime_records(keys["records"], laws, reader, repairable=repairable)
