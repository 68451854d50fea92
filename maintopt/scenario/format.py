"""What a kind of scenario provides to the loader."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Protocol

from maintopt.base.context import Context
from maintopt.base.results import Result
from maintopt.errors import InputError
from maintopt.inputs.yaml.keys import Key
from maintopt.inputs.yaml.nodes import MapNode, Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.scenario.setting import Setting

MAX_BASELINES = 1000


if TYPE_CHECKING:
    from typing_extensions import TypeVar  # for the default, which lets a caller write a bare `Scenario`

    ModelT = TypeVar("ModelT", covariant=True, default=Any)
else:
    from typing import TypeVar

    ModelT = TypeVar("ModelT", covariant=True)


class Records(Protocol):
    def result(self, context: Context, setting: Setting) -> Result:
        """What `fit` returns."""


class Template(Protocol[ModelT]):
    """A scenario's own part, read once, with its parameters still open. It can be pickled."""

    @property
    def records(self) -> Records | None:
        """What each `fit` is estimated from; None if nothing is fitted."""

    def build(self, setting: Setting) -> ModelT:
        """The model. It is also called after faults in reading, to find the rest.

        So it checks its numbers first, and then calls `setting.problems.raise_errors()` before any real work.
        """


@dataclass(frozen=True)
class RegisterFormat:
    """The columns besides `id`. Every other column is kept too, under its own header."""

    about: str
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


@dataclass(frozen=True)
class Format(Generic[ModelT]):
    summary: str
    keys: tuple[Key, ...]
    # From the top-level keys and the objective's keys that were found. A required one may be missing, which is
    # already noted; where nothing more can be read, call `reader.problems.raise_errors()`.
    read: Callable[[Mapping[str, Node], Mapping[str, Node], Reader], Template[ModelT]]
    # Objective keys (`discount`) or values (`criterion: horizon`) without meaning here, each with what to use instead.
    refused: Mapping[str, str] = field(default_factory=dict)
    # What `plan` reads of each asset under the key `register`; None if the kind lists its own `assets`.
    register: RegisterFormat | None = None
    # For a scenario whose keys call for other columns, those.
    other_register: Callable[[Template[Any]], RegisterFormat | None] = lambda template: None


def read_baseline_names(keys: Mapping[str, Node], reader: Reader) -> MapNode:
    named = reader.mapping(keys.get("baselines"), "`baselines`")
    if len(named.entries) > MAX_BASELINES:
        raise InputError.at(named.place, f"there are over {MAX_BASELINES:,} baselines. Keep those that are in use.")
    return named
