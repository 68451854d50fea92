"""`records:`, which lets the word `fit` stand for a number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from maintopt.errors import Place
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader


def has_work(keys: Mapping[str, Node], fitted: Sequence[Place], columns: str, reader: Reader) -> bool:
    if fitted and "records" not in keys:
        message = f"`fit` needs records. Add `records: FILE`, a table with the columns {columns}; or write a number."
        reader.problems.error(fitted[0], message)
    elif "records" in keys and not fitted:
        message = "`records` has no effect, as nothing is to be fitted. Write `fit` for a number to estimate it."
        reader.problems.warn(keys["records"].place, message)
    return bool(fitted) and "records" in keys
