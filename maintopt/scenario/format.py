"""What a kind of scenario provides to the loader."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from maintopt.inputs.keys import Key
from maintopt.inputs.nodes import Node
from maintopt.inputs.reader import Reader
from maintopt.kinds.setting import Setting

MOST_BASELINES = 1000


class Template(Protocol):
    """A scenario's own part, read once, with its parameters still open. It can be pickled."""

    def build(self, setting: Setting) -> Any:
        """The model. It is also called after faults in reading, to find the rest.

        So it checks its numbers first, and then calls `setting.problems.raise_errors()` before any real work.
        """


@dataclass(frozen=True)
class Format:
    summary: str
    keys: tuple[Key, ...]
    # From the top-level keys and the objective's keys that were found. A required one may be missing, which is
    # already noted; where nothing more can be read, call `reader.problems.raise_errors()`.
    read: Callable[[Mapping[str, Node], Mapping[str, Node], Reader], Template]
    # Objective keys (`discount`) or values (`criterion: horizon`) without meaning here, each with what to use instead.
    refused: Mapping[str, str] = field(default_factory=dict)
