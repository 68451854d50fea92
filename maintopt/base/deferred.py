"""Parts of a result that are found when first read, and how they cross to another process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from maintopt.errors import MaintoptError


class Deferred:
    """A field `find_x` is a function that gives the cached property `x`.

    Such a function is often a closure over a solver, so a pickle holds what it finds instead.
    """

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        for name, find in list(state.items()):
            if name.startswith("find_") and find is not None:
                known = name.removeprefix("find_")
                is_cached = known in state and known not in self.__dataclass_fields__  # type: ignore[attr-defined]
                state[name] = _Found(state[known]) if is_cached else _Found.by(find)
        return state


@dataclass(frozen=True)
class _Found:
    value: Any
    error: MaintoptError | None = None

    @classmethod
    def by(cls, find: Callable[[], Any]) -> _Found:
        try:
            value = find()
            return cls(tuple(value) if isinstance(value, Iterator) else value)
        except MaintoptError as error:
            return cls(None, error)

    def __call__(self) -> Any:
        if self.error:
            raise self.error
        return self.value
