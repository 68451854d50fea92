"""The columns that a caller wants, and a column as it was found."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from maintopt.arrays import Ints, Mask

Origin: TypeAlias = Literal["header", "alias", "mapped", "periods"]
_UNSEEN = {0xA0: " ", 0x2007: " ", 0x2009: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}
ID_HEADERS = ("unit", "asset", "equipment", "machine", "tag", "serial")


@dataclass(frozen=True)
class Columns:
    """The columns that a caller wants.

    `aliases` are other headers under which a column is taken, if none has its own name. `also` must be there, and go
    by a wanted name or by their header. `others` keeps further columns under their own headers: all of them, or those
    whose header it accepts. `labels` hold names, so that an id such as 1.10 is no sign of the file's decimal mark.
    """

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    others: bool | Callable[[str], bool] = False
    labels: tuple[str, ...] = ("id", "group", "state", "after", "component", "type", "mode")
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    also: tuple[str, ...] = ()
    wide: tuple[str, str] | None = None  # a time and a value, for which a column per year or date may stand

    @property
    def names(self) -> tuple[str, ...]:
        return self.required + self.optional

    def keeps(self, header: str) -> bool:
        return self.others(header) if callable(self.others) else self.others


@dataclass(frozen=True)
class Column:
    """Row `r` holds `distinct[codes[r]]`. Cells repeat, so this saves memory, and each is parsed only once.

    `distinct` is in the order of first appearance. `recoded` marks the rows whose cell is a result of `values`.
    """

    header: str
    distinct: Sequence[str]
    codes: Ints
    origin: Origin = "header"
    recoded: Mask | None = None

    def __getitem__(self, row: int) -> str:
        return self.distinct[self.codes[row]]

    def holding(self, accepts: Callable[[str], bool]) -> Mask:
        """The rows whose cell is accepted."""
        return np.fromiter(map(accepts, self.distinct), bool, len(self.distinct))[self.codes]

    def cells_in(self, rows: Mask, most: int) -> list[str]:
        """The first few different cells of these rows."""
        return [self.distinct[code] for code in np.unique(self.codes[rows])[:most]]

    def take(self, rows: Ints | Mask | slice) -> Column:
        kept, first, codes = np.unique(self.codes[rows], return_index=True, return_inverse=True)
        order = np.argsort(first)
        return replace(
            self,
            distinct=list(map(self.distinct.__getitem__, kept[order].tolist())),
            codes=np.argsort(order).astype(np.int32)[codes],
            recoded=None if self.recoded is None else self.recoded[rows],
        )

    def unified(self) -> Column:
        """With cells that look alike all spelt as the plainest of them."""
        if "".join(self.distinct).isascii():
            return self
        first = {cell: cell for cell in self.distinct if as_seen(cell) == cell}
        others = {cell: kept for cell in self.distinct if (kept := first.setdefault(as_seen(cell), cell)) != cell}
        return replace(self.recode(others), recoded=self.recoded) if others else self

    def recode(self, ours: Mapping[str, str]) -> Column:
        """With each cell that is a key of `ours` replaced."""
        numbering: dict[str, int] = {}
        codes = [numbering.setdefault(ours.get(cell, cell), len(numbering)) for cell in self.distinct]
        recoded = self.holding(ours.__contains__)
        return replace(self, distinct=list(numbering), codes=np.array(codes, np.int32)[self.codes], recoded=recoded)


def as_seen(cell: str) -> str:
    """The same for cells that look alike: an accent may be saved in two ways, and a space in several."""
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_UNSEEN))


@lru_cache(maxsize=4096)
def folded(label: str) -> str:
    """A label without the case, spaces and underscores in which headers differ."""
    return re.sub(r"^#|[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", label).casefold())
