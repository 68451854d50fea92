"""Where a result came from, and the units that it is in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from maintopt.errors import Problem


@dataclass(frozen=True)
class Units:
    """Both are the user's labels, and empty if not given."""

    time: str = ""
    money: str = ""

    @property
    def time_name(self) -> str:
        return self.time or "time unit"

    def amount(self, *, per_time: bool) -> str:
        """The unit of an objective, such as `EUR/day`."""
        if not per_time:
            return self.money or "in total"
        return f"{self.money}/{self.time_name}" if self.money else f"per {self.time_name}"


@dataclass(frozen=True)
class Context:
    kind: str
    source: str  # the file or example, as the user named it
    digest: str | Callable[[], str]  # hashing a large model's arrays takes longer than solving it, so that can wait
    name: str = ""
    description: str = ""
    units: Units = Units()
    parameters: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[Problem, ...] = ()  # from reading and building the scenario
    data_files: tuple[str, ...] = ()
    data_up_to: str = ""  # `as_of`, or else the latest date in the data, in words
    unused_columns: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # how the files were understood

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"digest": self.input_sha256}

    @property
    def data_words(self) -> str:
        files = f"From {', '.join(self.data_files)}" if self.data_files else f"Every number is from {self.source}"
        return f"{files}, up to {self.data_up_to}." if self.data_up_to else f"{files}."

    @property
    def title(self) -> str:
        return self.name or self.source

    @property
    def input_sha256(self) -> str:
        return self.digest if isinstance(self.digest, str) else self.digest()
