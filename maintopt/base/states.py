"""States that are named by number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class NumberedStates(Sequence[str]):
    """The names "0", "1", ... without a string for each."""

    def __init__(self, count: int) -> None:
        self._numbers = range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        picked = self._numbers[index]
        return tuple(map(str, picked)) if isinstance(picked, range) else str(picked)
